"""The bundled cases with transport and kernels, each against the theory that its script works out."""

import pytest


def test_blowflies_invade_at_their_linear_speed(study):
    found = study("blowflies")
    assert found["measured"] == pytest.approx(found["predicted"], rel=0.01)


def test_a_long_memory_sets_off_oscillations(study):
    growth = study("memory")["growth"]
    assert growth[0.95] < 0.8 and growth[1.05] > 1.25


def test_a_delay_postpones_a_pattern_as_much_as_it_slows_its_growth(study):
    (early, fast), (late, slow) = study("turing-delay").values()
    assert late > 1.5 * early and late / early == pytest.approx(fast / slow, rel=0.15)


def test_a_current_washes_a_population_out(study):
    growth = study("river")["growth"]
    assert growth[0.98] > 0.03 and growth[1.02] < -0.03


def test_travel_times_slow_a_front_of_activity(study):
    measured, predicted = study("neural-field")[1]
    assert measured == pytest.approx(predicted, rel=0.03)


def test_travel_brings_an_epidemic_to_distant_provinces_sooner(study):
    found = study("travel")
    assert found["drift"] < 1e-9
    assert all(found["peaks"][name][0] < found["peaks"][name][1] - 20 for name in ("BS", "VA", "MI"))
