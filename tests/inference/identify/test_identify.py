import numpy as np
import pandas as pd
import pytest
from problems import LINE, SINE_DECAY, SINE_TOTAL, make, sine_mode
from scipy.optimize import brentq

import spatialdde as sd

DELAYS, TRUE = np.array([0.5, 1, 2]), np.array([0.3, 0, 0.7])


def growth_rate(k, weights=TRUE):
    """u = exp(z t) solves u' = k delayed(u, w) for z = k sum(w exp(-z delay))."""
    return brentq(lambda z: z - k * weights @ np.exp(-z * DELAYS), 0, 10)


def growth(**changes):
    kernels = {"w": {"type": "weights", "delays": DELAYS}}
    case = make("k * delayed(u, w)", 3, parameters={"k": 1}, kernels=kernels, initial={"u": 1})
    return case.set({key.replace("__", "."): value for key, value in changes.items()})


def written(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "data.csv", index=False)
    return folder / "data.csv"


@pytest.fixture
def early(tmp_path):
    """By the method of steps, u = 1 + t + sum(w max(t - delay, 0)^2) / 2 until twice the shortest delay."""
    t = np.linspace(0, 2, 21)
    return written(
        tmp_path, t=t, u=1 + t + np.maximum(t[:, None] - [1, 1.3, 1.6], 0) ** 2 @ [0.2, 0.5, 0.3] / 2
    )


def test_weights_are_recovered_from_an_exact_solution(early):
    result = sd.identify(growth(kernels__w__delays=[1, 1.3, 1.6]), early)
    assert result.weights == pytest.approx([0.2, 0.5, 0.3], abs=1e-6)
    assert result.mean_delay == pytest.approx(1.33) and result.relative_l2["u"] < 1e-8
    assert "determine every weight" in result.findings[0] and not result.warnings
    assert sd.solve(result.case.set({"time.end": 2})).totals["u"][-1] == pytest.approx(3.2465)


def test_weights_are_recovered_under_error_control_on_a_mesh(tmp_path):
    """Until twice the shortest delay, each delay brings back the decaying start once."""
    t, delays, weights, decay = np.linspace(0, 2, 21), [1, 1.3, 1.6], [0.2, 0.5, 0.3], 0.1 * SINE_DECAY
    ages = np.maximum(t[:, None] - delays, 0)
    height = np.exp(-decay * t) + (ages * np.exp(-decay * ages)) @ weights
    case = sine_mode("k * delayed(u, w)", kernels={"w": {"type": "weights", "delays": delays}})
    result = sd.identify(case, written(tmp_path, t=t, u=SINE_TOTAL * height))
    assert case.timeline.scheme == "adaptive"
    assert result.weights == pytest.approx(weights, abs=5e-5) and not result.warnings


def test_weights_are_recovered_through_a_dose_and_a_lockdown(early, tmp_path):
    """The dose comes back through each delay. The lockdown halves all growth, at a time that the weights decide."""
    t, u = pd.read_csv(early).to_numpy().T
    u = u + (t > 0.25) + np.maximum(t[:, None] - 0.25 - [1, 1.3, 1.6], 0) @ [0.2, 0.5, 0.3]
    events = [{"at": 0.25, "set": {"u": "u + 1"}}, {"when": "u > 3.5", "set": {"k": "k/2"}}]
    case = growth(kernels__w__delays=[1, 1.3, 1.6], events=events)
    result = sd.identify(case, written(tmp_path, t=t, u=np.minimum(u, (u + 3.5) / 2)))
    assert result.weights == pytest.approx([0.2, 0.5, 0.3], abs=1e-6) and not result.warnings


def test_a_series_may_observe_an_expression_and_rows_may_be_missing_or_discounted(early, tmp_path):
    table = pd.read_csv(early).assign(trust=1.0)
    table["seen"] = 3 * table["u"] ** 2
    table.loc[4, "seen"], table.loc[15, ["seen", "trust"]] = np.nan, [99, 0]
    series = {"square": {"column": "seen", "model": "3 * u^2", "weight": "trust"}}
    result = sd.identify(
        growth(kernels__w__delays=[1, 1.3, 1.6], data__series=series), written(tmp_path, **table)
    )
    assert result.weights == pytest.approx([0.2, 0.5, 0.3], abs=1e-6)


@pytest.mark.parametrize("mesh", [None, LINE])
def test_the_start_and_the_history_come_from_the_data(tmp_path, mesh):
    t, rate = np.arange(-100, 151) / 50, growth_rate(1)
    case = growth(identify={"initial": "data", "history": "data"}, kernels__w__delays=[0.5, 2])
    if mesh:
        case = case.set({"mesh": mesh, "time.step": 0.02, "model.diffusion.u": 0.1, "initial.u": "3 + x"})
    result = sd.identify(case, written(tmp_path, t=t, u=5 * np.exp(rate * t)), out=tmp_path / "out")
    assert result.weights == pytest.approx([0.3, 0.7], abs=2e-4)
    again = sd.solve(sd.load(tmp_path / "out" / "identified.toml"))
    np.testing.assert_allclose(again.totals["u"], 5 * np.exp(rate * again.times), rtol=1e-4)
    with pytest.raises(sd.InputError, match="needs u from t = -2, but its observations run from t = -1"):
        sd.identify(case, written(tmp_path, t=t[50:], u=np.exp(rate * t[50:])))


def test_a_constant_history_overrides_the_cases(early):
    case = growth(kernels__w__delays=[1, 1.3, 1.6], initial=None, history={"u": "exp(t)"})
    assert sd.identify(case, early).relative_l2["u"] > 0.01
    assert sd.identify(case.set({"identify.history": "constant"}), early).relative_l2["u"] < 1e-8


@pytest.mark.parametrize("k", [1, "2 * half", {"at": [0, 9], "values": [1, 0]}])
def test_each_draw_is_the_fit_at_its_own_parameters(tmp_path, k):
    t = np.linspace(0, 3, 31)
    data = written(tmp_path, t=t, u=np.exp(growth_rate(1) * t))
    case = growth(
        parameters={"k": k} | ({"half": 0.5} if k == "2 * half" else {}), history={"u": "exp(t / 2)"}
    )
    result = sd.identify(case.set({"identify": {"draws": 3, "spread": {"k": 0.05}}}), data, workers=1)
    alone = [sd.identify(case.set({"parameters.k": factor}), data) for factor in result.draws["factor.k"]]
    assert result.draws["mean_delay"].tolist() == pytest.approx([each.mean_delay for each in alone])
    assert result.weights == pytest.approx(np.mean([each.weights for each in alone], axis=0), abs=1e-6)
    assert result.frequency == pytest.approx(np.mean([each.weights > 1e-3 for each in alone], axis=0))
    assert result.relative_l2_max["u"] == pytest.approx(max(each.relative_l2["u"] for each in alone))
    assert result.draws["mean_delay"].std() > 0.01


def test_draws_are_seeded_kept_and_independent_of_the_workers(early, tmp_path):
    case = growth(kernels__w__delays=[1, 1.3, 1.6], identify={"draws": 6, "spread": {"k": 0.01}, "seed": 3})
    here = sd.identify(case, early, out=tmp_path / "out", workers=1)
    there = sd.identify(case, early, workers=2)
    pd.testing.assert_frame_equal(here.draws, there.draws, check_exact=True)
    assert sd.identify(case.set({"identify.draws": 8}), early, out=tmp_path / "out", workers=1).reused == 6
    assert sd.identify(case.set({"identify.seed": 4}), early, out=tmp_path / "out", workers=1).reused == 0
    with pytest.warns(sd.RunWarning, match="has changed"):
        assert (
            sd.identify(
                case, written(tmp_path, **pd.read_csv(early)[:-1]), out=tmp_path / "out", workers=1
            ).reused
            == 0
        )


def test_a_draw_that_changes_a_sign_is_recorded_and_not_clipped(early):
    with pytest.warns(sd.RunWarning, match="draws failed.*changed its sign"):
        result = sd.identify(growth(identify={"draws": 20, "spread": {"k": 1}}), early, workers=1)
    assert len(result.draws) + len(result.failed_draws) == 20 and result.draws["factor.k"].min() > 0


def test_data_that_say_nothing_give_full_intervals(tmp_path):
    t = np.linspace(0, 0.5, 11)  # before any delay has passed
    result = sd.identify(growth(), written(tmp_path, t=t, u=1 + t))
    assert result.mean_delay_interval == pytest.approx((0.5, 2), abs=1e-6)
    assert "do not determine" in result.findings[0]


def test_a_start_that_blows_up_is_replaced():
    kernels = {"w": {"type": "weights", "delays": [0.1, 20], "weights": [0.9, 0.1]}}
    case = make("u * (0.3 + u - 1.5 * delayed(u, w))", 12, kernels=kernels, initial={"u": 0.4})
    with pytest.raises(sd.SolveError):
        sd.solve(case.set({"kernels.w.weights": [0.5, 0.5]}))
    assert sd.identify(case.set({"identify.synthetic": {}})).weights == pytest.approx([0.9, 0.1], abs=1e-6)


def test_delays_that_vary_have_weights_but_no_mean():
    case = growth(kernels__w={"type": "weights", "delays": ["1 + t/9", 2], "weights": [0.8, 0.2]})
    with pytest.warns(sd.RunWarning, match="no mean delay"):
        result = sd.identify(case.set({"identify.synthetic": {}}))
    assert result.weights == pytest.approx([0.8, 0.2], abs=1e-6) and result.summary["mean_delay"] is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"identify.kernel": "W"}, 'Did you mean "w"'),
        ({"identify.fit_to": ["U"]}, 'Did you mean "u"'),
        ({"identify.fit_to": []}, "is empty"),
        ({"identify.draws": 5}, "spread: is missing"),
        ({"identify.draws": -1}, "draws"),
        ({"identify.spread.kk": 0.1}, 'Did you mean "k"'),
        ({"identify.history": "data"}, "needs u from t = -2"),
        ({"identify.draw": 1}, 'Did you mean "draws"'),
        ({"kernels.w": {"type": "uniform", "low": 0, "high": 1}}, 'needs a kernel with type = "weights"'),
        ({"model.reaction.u": "k"}, "does not use it"),
        ({"kernels.v": {"type": "weights", "delays": [1]}}, "Choose one of w, v"),
        ({"time.start": 2.5}, "has no value in the run"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(early, tmp_path, changes, message):
    with pytest.raises(sd.InputError, match=message):
        sd.identify(growth().set(changes), early, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
