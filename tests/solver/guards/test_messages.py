"""What a run says must be true of that run."""

import pytest
from problems import LINE, make

import spatialdde as sd


def test_final_totals_are_those_of_the_time_reached(tmp_path):
    case = make(
        {"z": "5 - z(t - 2 - z^2)"}, 3, history={"z": "where(t < -1, 4.5, -0.5)"}, output={"every": 0.25}
    )
    with pytest.raises(sd.SolveError) as failure:
        sd.solve(case, tmp_path / "run")
    for result in (failure.value.result, sd.open_run(tmp_path / "run")):
        assert result.summary["time_reached"] == pytest.approx(125 / 121)
        assert result.summary["final_totals"]["z"] == pytest.approx(2 / 11)


def test_final_totals_on_a_mesh_are_those_of_the_time_reached():
    case = make("2*x", 2, diffusion="1.35 - t", mesh=LINE, step=0.1, output={"every": 1})
    with pytest.raises(sd.SolveError) as failure:
        sd.solve(case)
    assert failure.value.result.summary["final_totals"]["u"] == pytest.approx(1.3)


def test_a_quick_stiff_run_gets_no_advice():
    """The delayed Oregonator; the values are LSODA's, by the method of steps."""
    rates = {"u": "k1*A*v - k2*u*v(t-tau) + k3*A*u - 2*k4*u^2", "v": "-k1*A*v - k2*u*v(t-tau) + k3*A*u"}
    parameters = {"k1": 1.34, "k2": 1.6e9, "k3": 8000, "k4": 4e7, "A": 0.06, "tau": 0.15}
    result = sd.solve(make(rates, 100.5, parameters=parameters, initial={"u": 1e-10, "v": 1e-5}))
    assert result.summary["final_totals"] == pytest.approx(
        {"u": 2.749853e-10, "v": 3.559049e-7}, rel=1e-5, abs=0
    )
    assert result.warnings == []


@pytest.mark.parametrize(
    ("rates", "blames_a_delay"),
    [
        ({"u": "-1", "v": "u(t - 1)^2"}, False),
        ({"u": "u(t - 1)/10 - 1", "v": "0"}, False),
        ({"u": "-u(t - 1)", "v": "0"}, True),
    ],
)
def test_a_delay_is_blamed_only_for_its_own_loss(rates, blames_a_delay):
    (warning,) = sd.solve(make(rates, 3, initial={"u": 1})).warnings
    assert warning.startswith("u goes negative")
    assert ("delay" in warning) == blames_a_delay


def test_a_small_species_that_blows_up_is_the_one_named():
    with pytest.raises(sd.SolveError, match="blows up at t = 1: u has"):
        sd.solve(make({"big": "0", "u": "1e30*u^2"}, 2, initial={"big": 1e30, "u": 1e-30}))


def test_rk4_sees_a_step_that_is_too_long_for_a_small_species():
    with pytest.warns(sd.RunWarning, match="too long for rk4"):
        sd.solve(make({"big": "0", "u": "-25*u"}, scheme="rk4", step=0.1, initial={"big": 1e9, "u": 1}))


def test_ripples_of_a_consistent_mass_are_warned_of_where_they_grow():
    def run(diffusion):
        start, solver = {"u": "1 + 1e-6*cos(8*pi*x)"}, {"mass": "consistent"}
        result = sd.solve(
            make("5*u", 4, diffusion=diffusion, mesh=LINE, step=0.01, initial=start, solver=solver)
        )
        return abs(result.field("u")[0] / result.field("u")[1] - 1) > 0.1, any(
            "ripples" in w for w in result.warnings
        )

    assert (run(1e-4), run(0.1)) == ((True, True), (False, False))
