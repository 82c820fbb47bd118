import numpy as np
import pytest
from problems import HELD, held_logistic, last, late_swing, line, make, whole

import spatialdde as sd


def marks(diagram, kind):
    return sorted(each.value for each in diagram.special if each.kind == kind)


def test_an_s_shaped_curve_is_followed_round_both_folds():
    diagram = sd.branch(make("p + u - u^3/3", parameters={"p": -1}, initial={"u": -2}), "p", (-1.5, 1.5))
    assert marks(diagram, "fold") == pytest.approx([-2 / 3, 2 / 3], abs=1e-9) and len(diagram.special) == 2
    assert [stable for stable, _ in diagram.stretches()] == [True, False, True]
    assert (diagram.points[0].value, diagram.points[-1].value, diagram.warnings) == (-1.5, 1.5, ())
    for point in diagram.points:
        u = point.largest["u"]
        assert point.value == pytest.approx(u**3 / 3 - u, abs=1e-10)
        assert point.stable == (abs(u) > 1 + 1e-6)


def test_a_closed_curve_is_followed_once():
    diagram = sd.branch(make("1 - p^2 - (u - 2)^2", parameters={"p": 0}, initial={"u": 3}), "p", (-2, 2))
    assert marks(diagram, "fold") == pytest.approx([-1, 1], abs=1e-9) and diagram.warnings == ()


def test_the_fold_of_bratus_problem():
    diagram = sd.branch(
        whole("u_xx + p*exp(u)", line(1, 200), boundary=HELD, parameters={"p": 1}), "p", (1, 4)
    )
    assert marks(diagram, "fold") == pytest.approx([3.513830719], abs=1e-4)
    assert diagram.points[-1].largest["u"] == pytest.approx(4.0914672, abs=1e-3)


def test_from_extinction_onto_the_profile_and_to_its_hopf_point():
    diagram = sd.branch(held_logistic(60, initial__u=0, parameters__tau=1.582406), "r", (0.5, 2.2), cycles=0)
    assert marks(diagram, "branch") == pytest.approx([(120 / np.pi * np.sin(np.pi / 120)) ** 2], abs=1e-7)
    (hopf,) = (each for each in diagram.special if each.kind == "hopf")
    assert (hopf.value, hopf.point.largest["u"], hopf.frequency) == pytest.approx(
        (2, 0.5813, 0.9956), abs=1e-3
    )
    assert hopf.hopf.direction == "supercritical"


def test_a_turing_pattern_is_switched_onto_and_a_run_ends_on_it():
    rates = {"u": "u_xx + 2 - (b + 1)*u + u^2*v", "v": "8*v_xx + b*u - u^2*v"}
    case = whole(rates, line(4, 40), 300, parameters={"b": 2}, initial={"u": 2, "v": "b/2"})
    diagram, k2 = sd.branch(case, "b", (2, 3.5)), (20 * np.sin(np.pi / 80)) ** 2
    assert marks(diagram, "branch") == pytest.approx([1 + k2 + 0.5 + 0.5 / k2], abs=1e-7)
    end = diagram.points[-1]
    assert (end.branch, end.value, end.stable) == (1, 3.5, True)  # its mirror image is not drawn again
    pattern = last(sd.solve(case.set({"parameters.b": 3.5, "initial.u": "2 + 0.01*cos(pi*x/4)"})))
    assert (end.smallest["u"], end.largest["u"]) == pytest.approx((pattern.min(), pattern.max()), rel=1e-5)


def test_a_conserved_total_may_be_the_parameter():
    case = make({"s": "i - s*i", "i": "s*i - i"}, parameters={"n": 0.5}, initial={"s": "n"})
    diagram = sd.branch(case, "n", (0.5, 2))
    assert marks(diagram, "branch") == pytest.approx([1], abs=1e-6)
    assert [sum(each.totals.values()) for each in diagram.points] == pytest.approx(
        [each.value for each in diagram.points], abs=1e-7
    )
    assert [each.totals["i"] for each in diagram.points if each.stable and each.value == 2] == pytest.approx(
        [1]
    )


def test_cycles_are_followed_past_a_subcritical_hopf_point():
    """r' = p r + r^3 - r^5 has the stable cycles r^2 = 1/2 + sqrt(1/4 + p)."""
    growth = "(p + (x^2 + y^2) - (x^2 + y^2)^2)"
    case = make({"x": f"{growth}*x - y", "y": f"{growth}*y + x"}, parameters={"p": -0.4})
    diagram = sd.branch(case, "p", (-0.45, 0.27), cycles=6)
    assert [(each.hopf.direction, each.value) for each in diagram.special] == [
        ("subcritical", pytest.approx(0, abs=1e-8))
    ]
    values = np.array([each.value for each in diagram.cycles])
    assert values == pytest.approx([-0.21, -0.09, 0.03, 0.15, 0.27])
    assert [each.high["x"] for each in diagram.cycles] == pytest.approx(
        np.sqrt(0.5 + np.sqrt(0.25 + values)), rel=1e-3
    )


def test_the_command_with_a_delay_from_zero(cli):
    case = held_logistic(20)
    case.save("held.toml")
    summary = cli("branch", "held.toml", "--over", "tau=0:2", "--cycles", "2", "--json").json
    assert [(each["kind"], each["direction"]) for each in summary["special"]] == [("hopf", "supercritical")]
    assert {each["stable"] for each in summary["points"] if each["value"] < 1.5} == {True}
    (cycle,) = summary["cycles"]
    swing = late_swing(case.set({"parameters.tau": 2}), 300, 12)
    assert (cycle["high"]["u"] - cycle["low"]["u"]) / 2 == pytest.approx(swing, rel=3e-3)
    assert len(sd.read_mesh("runs/held-branch/branch.vtu").point_data) == 2
    for arguments in (["tau"], ["tau=2:1"], ["tua=0:1"], ["tau=-1:1"], ["tau=0:1", "--cycles", "-1"]):
        assert cli("branch", "held.toml", "--over", *arguments).code == 2


def test_a_branch_that_runs_off_says_so():
    diagram = sd.branch(make("1 - p*u", parameters={"p": 1}, initial={"u": 1}), "p", (-1, 2))
    assert "grows without bound" in diagram.warnings[0] and diagram.special == ()
