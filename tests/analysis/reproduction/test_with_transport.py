import numpy as np
import pytest
from problems import in_space, line, whole
from scipy.special import lambertw

import spatialdde as sd

ZERO_ENDS = {"all": {"i": 0}}


def outbreak(gain, rest, mesh, **tables):
    return whole({"i": f"{gain} + {rest}"}, mesh, model={"infections": {"i": gain}}, **tables)


def river(length):
    return outbreak("25*i", "0.01*i_xx - i_x - i", line(length, 125 * length), boundary=ZERO_ENDS)


def test_a_river_has_the_eigenvalue_of_its_tridiagonal_matrix():
    least = 1 + 2 * 0.01 * 125**2 * (1 - np.sqrt(1 - 0.4**2) * np.cos(np.pi / 1250))
    assert sd.reproduction_number(river(10)).value == pytest.approx(25 / least, rel=1e-9)


@pytest.mark.parametrize("length", [13, 15, 20])
def test_a_number_that_rounding_decides_is_refused(length):
    with pytest.raises(sd.SolveError, match="hundreds of diffusion lengths"):
        sd.reproduction_number(river(length))


def test_a_kernel_does_not_hide_the_drift():
    """In open space the number is the least over a of 15 exp(a^2 sd^2 / 2) / (1 + a - 0.01 a^2)."""
    tables = {"boundary": ZERO_ENDS, "kernels": {"k": in_space("gaussian", sd=0.02)}}
    case, a = (
        outbreak("15*convolve(i, k)", "0.01*i_xx - i_x - i", line(3, 360), **tables),
        np.arange(20, 60, 0.1),
    )
    wanted = (15 * np.exp(2e-4 * a**2) / (1 + a - 0.01 * a**2)).min()
    assert sd.reproduction_number(case).value == pytest.approx(wanted, rel=0.02)


def test_a_wave_that_only_the_drift_lets_grow_is_named():
    found = sd.reproduction_number(
        outbreak("0.1*i", "0.01*i_xx - i_x - 1.2*i(t - 1)", line(10, 1000, periodic=True))
    )
    own = 0.1 - 0.01 * np.pi**2 + 1j * np.pi
    root = own + lambertw(-1.2 * np.exp(-own))
    assert found.value == pytest.approx(1 / 12)
    assert f"infected grow (root {root.real:.3f}" in found.warnings[0]


@pytest.mark.parametrize(
    ("gain", "rest", "end", "text"),
    [
        ("0.5*i", "i_xx - i", {"flux": "-3*i(t - 2)"}, "on this mesh the infected grow"),
        (
            "0.1*i",
            "1e-4*i_xx - (0.2 + 5*x)*i(t - 0.1 - 1.6*(1 - x))",
            {"flux": 0},
            "on this mesh the infected grow",
        ),
        ("0.1*i", "-(0.2 + 5*x)*i(t - 0.1 - 1.6*(1 - x))", None, "on this mesh the infected grow"),
        ("0", "i_xx - i", {"flux": "3*i"}, "on this mesh the infected grow"),
        ("0.2*i", "i_xx - i", {"flux": 1}, "enters across the boundary"),
        ("0.2*i", "i_xx - i", 1, "enters across the boundary"),
        ("0.2*i", "0.001*i_xx - i_x - i", 0, "outweighs its diffusion"),
        ("0.5*i", "i_xx - i", {"flux": "-0.1*i(t - 2)"}, None),
    ],
)
def test_what_no_single_node_shows_is_warned_of(gain, rest, end, text):
    boundary = {} if end is None else {"left": {"i": end}}
    found = sd.reproduction_number(outbreak(gain, rest, line(1, 40), boundary=boundary))
    assert [text in each for each in found.warnings] == [True] * bool(text)


@pytest.mark.parametrize(
    "heads", ["mean(s + i)", "(integral(s) + integral(i))", "(convolve(s, k) + convolve(i, k))"]
)
def test_a_nonlocal_head_count_keeps_its_value(heads):
    gain = f"2*s*i/{heads}"
    tables = {"initial": {"s": 0.5, "i": 0.5}, "kernels": {"k": in_space("gaussian", sd=0.1, edge="rescale")}}
    case = whole(
        {"s": "0", "i": f"i_xx + {gain} - i"}, line(1, 40), model={"infections": {"i": gain}}, **tables
    )
    assert sd.reproduction_number(case).value == pytest.approx(1)
