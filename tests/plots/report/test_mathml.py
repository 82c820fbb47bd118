"""The typeset formula, read back as a person reads it, must have the value of the text."""

import re
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialdde.plots.report.mathml import formula

SIGNS = {"−": "-", "⋅": "*", "×": "*"}


def read(element):
    parts = [read(child) for child in element]
    shapes = {"mfrac": "(({})/({}))", "msup": "{}**({})", "msqrt": "sqrt({})", "msub": "{}_{}"}
    if element.tag in shapes:
        return shapes[element.tag].format(*parts)
    return "".join(parts) or SIGNS.get(element.text, element.text or "")


def as_read(text):
    markup = str(formula(text)).replace("<wbr>", "").replace("&nbsp;", " ")
    return read(ElementTree.fromstring(f"<all>{markup}</all>"))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("((beta_e)) * i(t - sigma)", "β_e*i(t-σ)"),
        ("a - (b - c)", "a-(b-c)"),
        ("-a^2 + (-a)^2", "-a**(2)+(-a)**(2)"),
        ("1/2*x", "((1)/(2))*x"),
        ("3.75e-05 * lambda * Gamma", "3.75*10**(-5)*λ*Γ"),
        ("(a < b) * abs(c)", "(a<b)*|c|"),
        ("where(n <= 0, 1, sqrt(n))", "1if n≤0sqrt(n)otherwise"),
        (8.0, "8"),
    ],
)
def test_examples(text, shown):
    assert as_read(text) == shown


def combined(parts):
    joined = st.tuples(parts, st.sampled_from("+-*/"), parts).map(" ".join)
    return joined | parts.map("({})".format) | parts.map("-{}".format) | parts.map("({})^2".format)


@given(st.recursive(st.sampled_from(["1.37", "2.9", "7e-1", "1e1"]), combined, max_leaves=8))
def test_brackets_keep_the_value(text):
    shown = as_read(text)
    assert re.fullmatch(r"[-+*/().\d]+", shown)
    try:
        value = eval(text.replace("^", "**"))
    except ZeroDivisionError:
        return
    assert eval(shown) == pytest.approx(value, rel=1e-9, abs=1e-9)


def test_a_very_long_expression_is_cut():
    assert len(formula("+".join(["a/b"] * 4000))) < 3000
