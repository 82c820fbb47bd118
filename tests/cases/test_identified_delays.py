import pytest


def test_synthetic_weights_are_recovered_exactly_and_with_noise_their_mean(study):
    errors = study("synthetic-delays")
    assert errors[0][0] < 1e-8
    assert errors[0.001][0] > 0.05 and errors[0.001][1] < 0.1


def test_italy_is_near_the_published_errors(study, shared):
    numbers = study(
        "italy-delays", data=shared / "data" / "italy" / "dpc-covid19-ita-andamento-nazionale.csv"
    )
    # 20 draws leave a sampling error of about 8% in each mean error, and of 0.8 days in the mean delay.
    assert numbers["gap_to_table_2"] < 0.16 and numbers["mean_delay"] == pytest.approx(13.5, abs=1.6)


def test_austria_needs_a_fitted_rate_and_its_mean_delay_does_not_depend_on_the_grid(study, shared):
    numbers = study(
        "austria-delays", data=shared / "data" / "austria" / "CovidFaelle_Timeline_2021-08-31.csv"
    )
    assert round(numbers["contact"], 2) == 0.16 and 19 < numbers["printed_error"] < 20
    for size, spacing in {7: 5, 12: 3, 34: 1}.items():  # 14.4014 is the reference value for 12
        assert numbers["mean_delays"][size] == pytest.approx(14.4014, abs=spacing / 10)
