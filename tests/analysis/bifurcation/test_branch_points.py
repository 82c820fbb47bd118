"""Points at which Newton's method is singular, or apt to land on another branch."""

import numpy as np
import pytest
from problems import HELD, line, make, whole

import spatialdde as sd


def special(diagram):
    return sorted((each.value, each.kind) for each in diagram.special)


def stable_values(diagram, is_it):
    return [each.value for each in diagram.points if each.stable and is_it(each)]


@pytest.mark.parametrize("ends", [(0.2, 3), (0.5, 4)])
@pytest.mark.parametrize("rate", ["b*u*(1 - u) - u", "b*u(t - 1)*exp(-u(t - 1)) - u", "u*(b - 1 - u^2)"])
def test_a_branch_meets_zero_at_the_threshold_and_switches_onto_it(rate, ends):
    diagram = sd.branch(make(rate, parameters={"b": 2}, initial={"u": 0.8}), "b", ends)
    assert special(diagram) == [(pytest.approx(1, abs=1e-5), "branch")] and not diagram.warnings
    assert min(stable_values(diagram, lambda each: each.largest["u"] == 0)) == ends[0]


@pytest.mark.parametrize("births", [0.05, 4e-5])
def test_the_endemic_state_branches_off_however_slow_the_births(births):
    rates = {"s": "m*(1 - s) - b*s*i", "i": "b*s*i - (0.2 + m)*i"}
    diagram = sd.branch(make(rates, parameters={"m": births, "b": 0.1}, initial={"s": 1}), "b", (0.01, 1))
    endemic = [each for each in diagram.points if each.stable and each.largest["i"] > 0]
    assert endemic[-1].value == 1 and endemic[-1].largest["s"] == pytest.approx(0.2 + births)


def test_a_secondary_branch_point_has_a_singular_jacobian():
    rates = {"u": "u_xx + 2 - (b + 1)*u + u^2*v", "v": "8*v_xx + b*u - u^2*v"}
    case = whole(rates, line(10, 40), parameters={"b": 2}, initial={"u": 2, "v": "b/2"})
    point = next(each.point for each in sd.branch(case, "b", (2, 4), cycles=0).special if each.point.branch)
    (u, v), b, of = point.fields.values(), point.value, np.diag
    second = 16 * (np.eye(41, k=1) + np.eye(41, k=-1) - 2 * np.eye(41))
    second[0, 1] = second[-1, -2] = 32
    jacobian = np.block(
        [[second + of(2 * u * v - b - 1), of(u**2)], [of(b - 2 * u * v), 8 * second - of(u**2)]]
    )
    assert np.abs(np.linalg.eigvals(jacobian)).min() < 1e-5


def test_a_branch_passes_far_above_the_branch_point_of_another():
    case = whole("u_xx + u*(1 - u)", line(1, 40), boundary=HELD)
    diagram = sd.branch(case, "mesh.interval.1", (0.316, 11.07))
    second = [each for each in diagram.points if each.smallest["u"] < 0 < each.largest["u"]]
    assert max(each.value for each in second if each.branch == second[0].branch) == 11.07


@pytest.mark.parametrize("middle", [300, 1000])
def test_folds_that_are_small_beside_the_state_are_not_leapt_over(middle):
    case = make(f"p + (u - {middle}) - (u - {middle})^3", parameters={"p": -1}, initial={"u": middle - 1.3})
    assert special(sd.branch(case, "p", (-2, 2))) == [
        (pytest.approx(each / 27**0.5), "fold") for each in (-2, 2)
    ]


def test_a_conserved_total_does_not_double_a_fold():
    rates = {"s": "i - b*s*i*(1 + 3*i)", "i": "b*s*i*(1 + 3*i) - i"}
    diagram = sd.branch(make(rates, parameters={"b": 0.5}, initial={"s": 1}), "b", (0.1, 2))
    assert [(each.value, each.multiplicity) for each in diagram.special if each.kind == "fold"] == [
        (pytest.approx(0.75), 1)
    ]


@pytest.mark.parametrize(("pace", "crowding"), [(1e-5, 1), (1, 1e16)])
def test_a_cycle_that_a_run_cannot_show_is_neither_invented_nor_left_out_quietly(pace, crowding):
    growth = f"{pace}*(p - {crowding}*(u^2 + v^2))"
    diagram = sd.branch(
        make({"u": f"{growth}*u - v", "v": f"{growth}*v + u"}, parameters={"p": -1}), "p", (-1, 1), cycles=3
    )
    assert not diagram.cycles and "no cycle is drawn at parameters.p = 0.3333, 1," in diagram.warnings[0]


@pytest.mark.parametrize("bystander", [{}, {"w": "w_xx"}])
def test_a_pattern_is_followed_through_its_tip_onto_the_uniform_state(bystander):
    rates = {"u": "u_xx + 2 - (b + 1)*u + u^2*v", "v": "8*v_xx + b*u - u^2*v"} | bystander
    initial = {"u": "2 + cos(pi*x/4)", "v": "b/2 - 0.3*cos(pi*x/4)"}
    diagram = sd.branch(
        whole(rates, line(4, 40), parameters={"b": 3.5}, initial=initial), "b", (2, 4), cycles=0
    )
    assert diagram.stretches()[0][1][-1].value == diagram.special[0].value
    square = 200 * (1 - np.cos(np.pi / 40))
    assert special(diagram) == [(pytest.approx(1.5 + square + 0.5 / square, abs=1e-5), "branch")]
    assert min(stable_values(diagram, lambda each: True)) == 2 and not diagram.warnings


def test_a_pinned_wave_is_followed_round_its_folds_as_its_total_changes():
    flow = "(v*(0.067 + u^2/(1 + u^2)) - u)"
    rates, initial = {"u": f"0.01*u_xx + {flow}", "v": f"v_xx - {flow}"}, {"u": "0.2*m", "v": "0.8*m"}
    diagram = sd.branch(
        whole(rates, line(1, 20), parameters={"m": 1.5}, initial=initial), "m", (2, 3), switches=1
    )
    assert special(diagram)[0] == (pytest.approx(2.288916), "fold") and not diagram.warnings


def test_the_root_of_a_species_that_stays_put_counts_once_for_each_node():
    rates = {"s": "i - b*s*i", "i": "0.1*i_xx + b*s*i - i"}
    diagram = sd.branch(
        whole(rates, line(1, 10), parameters={"b": 2}, initial={"s": 0.5, "i": 0.5}),
        "b",
        (0.5, 3),
        switches=0,
    )
    assert [(each.value, each.multiplicity) for each in diagram.special] == [(pytest.approx(1), 11)]
