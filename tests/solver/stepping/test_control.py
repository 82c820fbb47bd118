"""A step controller is one class: the formula, the solver and the checkpoint take it as it is."""

import numpy as np
import pytest
from problems import LINE, make

import spatialdde as sd
from spatialdde.solver.algebra.failure import Kind
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping import fixed
from spatialdde.solver.stepping.control import StepControl


class ByChange(StepControl):
    """Refuses a step that changes the state by over `most`."""

    REMEMBERED = ("length", "cuts")

    def __init__(self, step, most):
        self.step, self.length, self.most, self.cuts = step, step, most, 0

    def restart(self, t):
        self.cuts = 0

    def propose(self, t):
        self.start = t
        return t + self.length

    def accept(self, formula, end, landed):
        is_small = np.abs(formula.state(-1) - formula.state()).max() <= self.most
        self.length = min(1.2 * self.length, self.step) if is_small else (end - self.start) / 2
        return is_small

    def shorten(self, t):
        return False


def delayed_decay(end):
    """u = 1 - t up to t = 1, and then 1 - t + (t - 1)^2 / 2."""
    return make(
        "-u(t - 1)",
        end,
        diffusion=1,
        mesh=LINE,
        step=0.5,
        initial={"u": 1},
        output={"every": 0.25, "checkpoints": [1.25]},
    )


def test_another_controller_keeps_the_order_and_resumes_exactly(monkeypatch, tmp_path):
    errors = []
    for most in (0.02, 0.002):
        monkeypatch.setattr(
            fixed, "control_for", lambda timeline, _, most=most: ByChange(timeline.step, most)
        )
        result = sd.solve(delayed_decay(2), tmp_path / str(most))
        exact = 1 - result.times + np.maximum(result.times - 1, 0) ** 2 / 2
        errors.append(np.abs(result.totals["u"] - exact).max())
    assert errors[0] < 1e-3 and errors[1] < errors[0] / 30
    branch = sd.resume(tmp_path / "0.002", at=1.25, out=tmp_path / "branch")
    assert branch.totals["u"] == pytest.approx(result.totals["u"], abs=1e-12)


@pytest.mark.parametrize(
    ("rate", "kind"),
    [
        ("-u(t + u)", Kind.LOOKUP),
        ("log(0.05 - t)", Kind.NOT_FINITE),
        ("100*(u - 0.99)", Kind.TOO_FAST),
        ("100*u^2", Kind.STALLED),
    ],
)
def test_a_failed_step_has_a_kind(rate, kind):
    scheme = Simulation(Problem(make(rate, step=0.1, scheme="bdf2", initial={"u": 1}))).scheme
    with np.errstate(all="ignore"):
        assert scheme._solve_step(0.1, 0.0).kind is kind
