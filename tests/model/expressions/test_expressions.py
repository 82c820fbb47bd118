"""Parsing, evaluating, differentiating and compiling, each against something independent."""

import math
import re

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialdde import InputError
from spatialdde.model.compile.binding import compiled
from spatialdde.model.compile.codegen import generate
from spatialdde.model.delays import lag_of, value_range
from spatialdde.model.expressions.build import build
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import SPACE, T, node, state
from spatialdde.solver.kernels.model import run_model

LEAVES = {"a": state(0), "b": state(1), "t": T, "k": node("input", value="k")}
VALUES = Values({"k": 0.7})


def graph(text):
    return build(text, lambda name: LEAVES.get(name, T))


def value(text, a=2.0, b=3.0):
    return evaluate(
        [graph(text) if isinstance(text, str) else text], VALUES, 0.5, {state(0): a, state(1): b}
    )[0]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a**-1", 0.5),
        ("1/32", 0.03125),
        ("a - b - 1", -2),
        ("12 / a / b", 2),
        ("1 < a < b", 1),
        ("(a >= b) + (a != b) + (a == 2)", 2),
        ("max(a, b, 7) − min(a, b) · 2", 3),
        ("where(a > 1, .5e1, 1/(a - 2))", 5),
        ("a +\n  b", 5),
    ],
)
def test_notation(text, wanted):
    assert value(text) == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('ls')", "not Python code"),
        ("a.real", "not Python code"),
        ("a[0]", "not Python code"),
        ("1 if a else 2", "not Python code"),
        ("2 a", '"*" missing'),
        ("0,5", "decimals with a point"),
        ("(a + b", "Close the bracket"),
        ("a *", "must stand there"),
        (" ", "empty"),
        ("exp(a, b)", "takes one argument"),
        ("1/0", "not a finite number"),
        ("1e999", "not a finite number"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        graph(text)


def test_a_long_sum_needs_no_deep_recursion():
    assert value(partials([graph("+".join(["a*b"] * 4000))], state(0))[0]) == 12000


PIECES = [*"ab+-*/^(),<=.19e_ '[t", "**", "exp", "where", "max", "σ", "²", "1e308", "\0"]


@settings(max_examples=600)
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES), max_size=12).map("".join)))
def test_any_text_gives_a_number_or_our_error(text):
    try:
        assert np.ndim(value(text)) == 0
    except InputError as error:
        assert str(error)


def formulas(functions):
    def grow(parts):
        pairs = st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts)
        return pairs | st.builds(str.format, st.sampled_from(functions), parts)

    return st.recursive(st.sampled_from(["a", "b", "k", "t", "2"]), grow, max_leaves=8)


SMOOTH = ["sin({})", "cos({})", "tanh({})", "exp(sin({}))", "-({})", "({})**2", "tan(sin({}))"]
SMOOTH += ["log(1 + ({})**2)", "sqrt(2 + sin({}))", "b / (2 + cos({}))", "a**sin({})"]


@given(formulas(SMOOTH))
def test_derivatives_agree_with_sympy_on_the_whole_expression(text):
    wanted = sympy.sympify(text).diff("a").subs({"a": 1.3, "b": -0.4, "k": 0.7, "t": 0.5})
    assert value(partials([graph(text)], state(0))[0], 1.3, -0.4) == pytest.approx(
        float(wanted), rel=1e-9, abs=1e-9
    )


@given(formulas([*SMOOTH, "abs({})", "min({}, b)", "max({}, 1)", "where(a > {}, 1, b)"]), st.floats(-3, 3))
def test_ranges_hold(text, a):
    low, high = value_range(graph(text), VALUES, (0, 1))
    assert not value(text, a) < low - 1e-9 * abs(low) - 1e-12
    assert not value(text, a) > high + 1e-9 * abs(high) + 1e-12


def test_the_longest_delay_is_derived():
    assert lag_of(graph("t - k")) is LEAVES["k"]
    assert value_range(lag_of(graph("t - 2 - tanh(a)")), VALUES, (0, 9)) == (1, 3)
    assert value_range(lag_of(graph("t/3")), VALUES, (0, 9)) == pytest.approx((0, 6))
    assert value_range(lag_of(graph("t - a")), VALUES, (0, 9))[1] == math.inf


def test_compiled_kernels_agree_with_numpy():
    texts = [each.format("a + t*k") for each in SMOOTH]
    texts += [
        "min(a, b)",
        "max(sqrt(a), b)",
        "a <= b",
        "log(a) < b",
        "where(log(a), 1, b)",
        "abs(a)^3",
        "k*0/b + (k - 0.7)/b",
    ]
    u = np.random.default_rng(0).normal(size=(2, 301))
    u[1, :5] = 0
    out, none = np.empty((len(texts), 301)), np.empty((0, 301))
    run_model(
        compiled([graph(text) for text in texts], (), VALUES, 301), 0.5, u, none, none, np.empty(0), out
    )
    assert out == pytest.approx(np.array([value(text, *u) for text in texts]), nan_ok=True)
    assert (out[-1] == 0).all(), "a coefficient of zero switches a quotient off"


def test_generated_source_holds_nothing_of_the_users():
    source = generate((node("input", value="secret") * graph("a * 1.2345"),), (), SPACE).text
    assert "secret" not in source
    assert "1.2345" not in source
