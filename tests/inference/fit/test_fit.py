import tomllib

import numpy as np
import pytest

import spatialdde as sd
from spatialdde.inference.data.observations import Series
from spatialdde.inference.data.predictions import predict
from spatialdde.inference.fit import least_squares
from spatialdde.mesh import shapes

T = np.arange(1.0, 21)


def well_mixed(reaction, parameters, initial, **tables):
    model = {"model": {"reaction": reaction}, "parameters": parameters, "initial": initial}
    return sd.load(model | {"time": {"end": 20, "rtol": 1e-10}} | tables)


DECAY = well_mixed({"u": "-a*b*u"}, {"a": 0.3, "b": 1}, {"u": 2})
RAMP = well_mixed({"u": "a"}, {"a": 1}, {"u": 1})


@pytest.fixture
def table(tmp_path):
    def write(**columns):
        rows = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
        path = tmp_path / "counts.csv"
        path.write_text("\n".join([",".join(columns), *rows]).replace("nan", ""))
        return path

    return write


def test_an_exact_solution_with_gaps_gives_back_its_numbers(table):
    exact = np.where(T % 3 == 0, np.nan, 5 * np.exp(-0.1 * T))
    found = sd.fit(DECAY, ["a", "initial.u"], data=table(t=T, u=exact))
    assert found.parameters == pytest.approx({"a": 0.1, "initial.u": 5}, rel=1e-7)
    assert (found.status, found.warnings, found.counts["observations"]) == ("done", [], 14)
    assert sd.solve(found.case).totals["u"][-1] == pytest.approx(5 * np.exp(-2), rel=1e-7)


@pytest.mark.parametrize("stated", [False, True])
def test_a_straight_line_has_the_textbook_values_and_standard_errors(table, stated):
    sd_of_row = 0.1 + T / 20
    noisy = 3 + 0.5 * T + sd_of_row * np.random.default_rng(1).normal(size=20)
    series = {"column": "u", "sd": "s"} if stated else {"column": "u", "weight": "1/s^2"}
    case = RAMP.set({"data.series.u": series})
    found = sd.fit(case, ["a", "initial.u"], data=table(t=T, u=noisy, s=sd_of_row))
    line, covariance = np.polyfit(T, noisy, 1, w=1 / sd_of_row, cov="unscaled" if stated else True)
    errors = np.sqrt(np.diag(covariance))
    assert list(found.parameters.values()) == pytest.approx(line, rel=1e-6)
    assert list(found.standard_errors.values()) == pytest.approx(errors, rel=1e-6)
    assert found.correlation[0, 1] == pytest.approx(covariance[0, 1] / errors.prod())
    assert found.relative_l2["u"] == pytest.approx(
        np.linalg.norm(np.polyval(line, T) - noisy) / np.linalg.norm(noisy)
    )
    assert not found.warnings


def test_a_product_cannot_be_separated_but_the_rest_is_determined(table):
    with pytest.warns(sd.RunWarning, match="cannot separate a and b"):
        found = sd.fit(DECAY, ["a", "b", "initial.u"], data=table(t=T, u=5 * np.exp(-0.1 * T)))
    assert found.parameters["a"] * found.parameters["b"] == pytest.approx(0.1)
    assert found.inseparable == [["a", "b"]]
    assert found.standard_errors["a"] == np.inf
    assert found.standard_errors["initial.u"] < 1e-6


def test_noise_can_make_two_parameters_inseparable(table):
    late = 19 + T / 20
    noise = np.random.default_rng(2).normal(size=20)
    vague, sharp = (
        sd.fit(
            RAMP, {"a": [-99, 99], "initial.u": [-999, 999]}, data=table(t=late, u=10 + late + size * noise)
        )
        for size in (2, 1e-3)
    )
    assert (vague.inseparable, sharp.inseparable) == ([["a", "initial.u"]], [])


def test_bounds_hold_and_are_reported(table):
    data = table(t=T, u=1 - 0.5 * T)
    held = sd.fit(RAMP, "a", data=data)
    assert held.parameters["a"] == 0
    assert np.isnan(held.standard_errors["a"])
    assert "a ends at its bound 0" in held.warnings[0]
    assert sd.fit(RAMP, {"a": (-2, 2)}, data=data).parameters["a"] == pytest.approx(-0.5)
    from_case = sd.fit(RAMP.set({"fit.parameters.a": [-0.25, 2]}), "parameters.a", data=data)
    assert from_case.parameters["parameters.a"] == -0.25


def test_a_start_at_zero_finds_any_scale(table):
    found = sd.fit(RAMP.set({"parameters.a": 0}), "a", data=table(t=T, u=1 + 3e7 * T))
    assert found.parameters["a"] == pytest.approx(3e7)


def test_held_out_rows_do_not_move_the_fit(table):
    case = RAMP.set({"parameters.a": {"at": [0, 5, 15], "values": [1, 1, 2]}})
    line = 1 + 3 * np.minimum(T, 5) + 2 * np.maximum(T - 5, 0)
    found = sd.fit(case, "a", data=table(t=T, u=np.where(T > 10, 2 * line, line)), until=10)
    assert list(found.parameters.values()) == pytest.approx([3, 2, 2])
    assert found.relative_l2["u"] < 1e-7
    assert found.holdout_relative_l2["u"] == pytest.approx(0.5)
    assert found.warnings == [
        "the fitted observations do not depend on a.values.2, so its value says nothing."
    ]


def test_alike_residuals_are_reported(table):
    assert "successive residuals" in sd.fit(RAMP, "a", data=table(t=T, u=T**2)).warnings[0]


def test_a_reported_share_and_its_lag_are_fitted(table):
    series = {"reports": {"column": "n", "model": "share * (u(t - lag - 1) - u(t - lag))"}}
    case = DECAY.set({"parameters.share": 0.5, "parameters.lag": 1.2, "data.series": series})

    def exact(t):
        return 2 * np.exp(-0.2 * np.maximum(t, 0))

    found = sd.fit(case, ["a", "share", "lag"], data=table(t=T, n=0.3 * (exact(T - 2.6) - exact(T - 1.6))))
    assert found.parameters == pytest.approx({"a": 0.2, "share": 0.3, "lag": 1.6}, rel=1e-6)


BLOWING_UP = well_mixed({"u": "a*u^2"}, {"a": 0.03}, {"u": 1})  # u = 1/(1 - a t)


def test_a_trial_that_blows_up_is_a_rejected_step(table):
    found = sd.fit(BLOWING_UP, "a", data=table(t=T, u=1 / (1 - 0.049 * T)))
    assert found.counts["rejected"] > 0
    assert (found.status, found.parameters["a"]) == ("done", pytest.approx(0.049, rel=1e-7))


def test_a_search_that_is_held_up_or_cannot_start_says_so(table):
    data = table(t=T[:5], u=1 / (1 - 0.1 * T[:5]))
    found = sd.fit(BLOWING_UP.set({"fit.tolerance": 1e-3}), "a", data=data)
    assert found.status == "unconverged"
    assert "the model fails" in found.warnings[0]
    with pytest.raises(sd.SolveError, match="cannot start"):
        sd.fit(BLOWING_UP.set({"parameters.a": 1}), "a", data=data)


def test_an_interrupt_keeps_the_best_point(table, tmp_path, monkeypatch):
    trial = least_squares.Search._trial

    def impatient(search, values):
        if search.iterations:
            raise KeyboardInterrupt
        return trial(search, values)

    monkeypatch.setattr(least_squares.Search, "_trial", impatient)
    with pytest.raises(KeyboardInterrupt) as stop:
        sd.fit(DECAY, "a", data=table(t=T, u=2 * np.exp(-0.1 * T)), out=tmp_path / "fit")
    monkeypatch.undo()
    kept = sd.load(tmp_path / "fit" / "fitted.toml")
    assert stop.value.result.status == "interrupted"
    assert kept.spec.parameters["a"] == stop.value.result.parameters["a"] != 0.3
    assert sd.fit(kept).parameters["a"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"to": None}, "nothing is named to fit.*a, b, initial.u"),
        ({}, {"to": "aa"}, 'Did you mean "a"'),
        ({}, {"to": {"a": (1, 2)}}, "starts at 0.3, outside its bounds"),
        ({}, {"to": {"a": (2, 1)}}, "must be below"),
        ({}, {"to": 3}, "must be a list of names"),
        ({"parameters.a": "b * t"}, {}, r"not one number. Fit a number in it \(b\)"),
        ({}, {"until": -1}, "must come after the start"),
        ({}, {"until": "2020-03-01"}, "start_date"),
        ({}, {"to": ["a", "b"], "until": 1}, "1 observations cannot determine 2"),
        ({"time.end": 0.5}, {}, "none lies within the run"),
        ({"fit.coarse.time.end": 5}, {}, "must keep the start and the end"),
        ({"fit.coarse.time.stpe": 5}, {}, r'\[fit.coarse\].*Did you mean "step"'),
    ],
)
def test_bad_input_is_named_before_anything_is_written(table, tmp_path, changes, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.fit(DECAY.set(changes), data=table(t=T, u=T), out=tmp_path / "fit", **({"to": "a"} | options))
    assert not (tmp_path / "fit").exists()


def test_dotted_keys_need_no_quotes_in_toml():
    text = "[fit.parameters]\ninitial.u = [0, inf]\na.values.1 = { low = 1 }\nb = []"
    bounds = sd.load(DECAY.to_dict() | tomllib.loads(text)).spec.fit.parameters
    assert {name: each.low for name, each in bounds.items()} == {"initial.u": 0, "a.values.1": 1, "b": None}


def strips(cells):
    plate = shapes.rectangle([[0, 0], [3, 1]], cells)
    x = plate.points[plate.cells, 0].mean(axis=1)
    return sd.Mesh(
        plate.points, plate.cells, regions={name: np.flatnonzero(x // 1 == k) for k, name in enumerate("ABC")}
    )


@pytest.fixture(scope="module")
def plate():
    return sd.load(
        {
            "model": {
                "define": {"crowd": "u^2"},
                "reaction": {"u": "rate*u*(1 - u(t - tau))"},
                "diffusion": {"u": 0.05},
            },
            "parameters": {"rate": 0.8, "tau": 1.3, "seed": 0.4},
            "mesh": strips([24, 8]),
            "initial": {"u": "seed * exp(-4*x^2 - y^2)"},
            "history": {"u": "u * exp(t/2)"},
            "time": {"end": 10, "step": 0.1},
            "solver": {"tolerance": 1e-9},
        }
    )


TRUTH = {"rate": 0.8, "tau": 1.3, "seed": 0.4, "model.diffusion.u": 0.05}
GUESS = {"parameters.rate": 0.5, "parameters.tau": 0.7, "parameters.seed": 0.1, "model.diffusion.u": 0.15}


def test_a_delay_and_a_diffusivity_are_recovered_in_2d_from_a_coarse_start(plate, tmp_path, capsys):
    sd.solve(plate, out=tmp_path / "truth")
    sd.write_mesh(strips([12, 4]), tmp_path / "coarse.vtu")
    coarse = {"mesh": {"file": str(tmp_path / "coarse.vtu")}, "time": {"step": 0.25}}
    case = plate.set(GUESS | {"fit.coarse": coarse})
    found = sd.fit(case, list(TRUTH), data=tmp_path / "truth" / "regions.csv", progress=True)
    assert found.parameters == pytest.approx(TRUTH, rel=1e-6)
    assert found.case.spec.model.diffusion["u"] == pytest.approx(0.05)
    assert list(found.summary["relative_l2_by_region"]) == ["u in A", "u in B", "u in C"]
    lines = capsys.readouterr().err.splitlines()
    first, second = (float(line.split()[-1]) for line in lines if "start" in line)
    assert second < first / 10


def test_noisy_2d_data_give_the_truth_within_the_standard_errors(plate, table):
    times = np.arange(0.5, 10.1, 0.5)
    series = [Series("u", "u", region, times, times, times, None) for region in "ABC"]
    noisy = np.concatenate(predict(plate, series).values) + 0.01 * np.random.default_rng(3).normal(size=60)
    found = sd.fit(
        plate.set(GUESS),
        list(TRUTH),
        data=table(t=np.tile(times, 3), region=np.repeat([*"ABC"], 20), u=noisy),
    )
    for name, true in TRUTH.items():
        assert abs(found.parameters[name] - true) < 3 * found.standard_errors[name] < 0.15 * true


def test_derivatives_of_an_observed_quantity_match_differences_also_in_other_processes(plate):
    times = np.array([0.5, 3.0, 9.0])
    series = [Series("n", "rate * u(t - 2)^2 / (1 + u)", "A", times, times, times, None)]
    keys = {"parameters.rate": 0.8, "parameters.seed": 0.4}
    exact = least_squares._derivatives(plate, series, keys, workers=2).arrays["columns"]
    for column, (key, value) in enumerate(keys.items()):
        above, below = (predict(plate.set({key: value + h}), series).values[0] for h in (1e-4, -1e-4))
        assert exact[:, column] == pytest.approx((above - below) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(("model", "message"), [("crowd", "does not follow"), ("x * u", "varies in space")])
def test_what_is_no_function_of_the_totals_is_refused(plate, table, model, message):
    with pytest.raises(sd.InputError, match=message):
        sd.fit(plate.set({"data.series.n": {"column": "n", "model": model}}), "rate", data=table(t=T, n=T))
