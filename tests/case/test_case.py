import copy
import datetime
import math
import pickle
import re

import numpy as np
import pytest
import skfem
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import LINE, SQUARE, make, sird

import spatialdde as sd
from spatialdde.case.bundled import bundled_cases
from spatialdde.case.overrides import parse_settings

BAD = [
    (
        {"model.reaction.i": "i(t - sigam)"},
        '[model.reaction] i: unknown name "sigam" in "i(t - sigam)". Did you mean "sigma"?',
    ),
    ({"time.stpe": 1}, '[time]: unknown key "stpe". Did you mean "step"?'),
    ({"intial.s": 1}, 'unknown key "intial". Did you mean "initial"?'),
    ({"parameters.sigam": 1}, 'nothing uses "sigam". Did you mean "sigma"?'),
    ({"parameters.alpah": 1}, 'Did you mean "alpha"?'),
    ({"parameters.sigma": None}, 'unknown name "sigma"'),
    (
        {"parameters.sigma": -1},
        "asks for the future: at t = 0 its delay is -1. A delay cannot be negative; check parameters.sigma",
    ),
    ({"parameters.sigma": "5 - t"}, "asks for the future: at t = 5.05"),
    ({"parameters.sigma": "x - 0.5"}, "its delay is -0.5 at x = 0, y = 0"),
    ({"parameters.sigma": True}, "[parameters] sigma: must be a number or an expression"),
    ({"parameters.sigma": math.nan}, "must be a finite number"),
    (
        {"parameters.phi_r": "phi_d", "parameters.phi_d": "phi_r"},
        "defined by itself (phi_r -> phi_d -> phi_r)",
    ),
    ({"parameters.s": 1}, '"s" is already in [model.reaction]'),
    ({"parameters.x": 1}, '"x" is already a coordinate'),
    ({"parameters.beta_e.at": [4, 0]}, "must increase"),
    ({"parameters.beta_e.at": [0]}, "1 times and 2 values"),
    ({"parameters.beta_e.at.1": datetime.date(2020, 3, 1)}, "needs [time] start_date"),
    ({"parameters.beta_e.values.2": 1}, "the entries 0 to 1"),
    ({"model.name": "delayed-sir"}, 'Did you mean "delayed-sird"?'),
    ({"model.reaction.d": "phi_d(i + 1)"}, 'is no time. Is a "*" missing?'),
    ({"model.reaction.d": "delayed(i, w)"}, 'unknown kernel "w"'),
    ({"model.reaction.d": "exec(1)"}, 'unknown function "exec"'),
    (
        {"model.reaction.d": "delayed(i, w)", "kernels.w": {"type": "gamma", "mean": 1}},
        "takes the keys mean and sd",
    ),
    (
        {"model.reaction.d": "delayed(i, w)", "kernels.w": {"type": "uniform", "low": 2, "high": 1}},
        "0 <= low < high",
    ),
    ({"model.diffusion.q": 1}, '[model.diffusion] q: "q" is no species'),
    ({"time.step": 0}, "[time] step: must be greater than 0"),
    ({"time.step": None, "time.scheme": "bdf2"}, "[time] step: is missing"),
    ({"time.end": -1}, "must come after the start"),
    ({"time.scheme": "rk4"}, "without a mesh only"),
    ({"solver.linear": "cg"}, "[solver] linear: must be 'auto', 'gmres-jacobi'"),
    ({"initial.i": "sqrt(x - 0.5)"}, "[initial] i: is nan at x = 0, y = 0"),
    ({"initial.s": "i"}, 'uses "i", which is not above it'),
    ({"initial.s": np.ones(3)}, "one number for each of 195 nodes"),
    ({"boundary.lft.s": 0}, 'Did you mean "left"?'),
    ({"boundary.left.s": {"flx": 1}}, 'Did you mean "flux"?'),
    ({"boundary.left.d": {"flux": 1}}, "has a flux but does not move"),
    ({"output.times": [11]}, "outside the run"),
    ({"mesh": None}, 'depends on "x", but the case has no [mesh]'),
    ({"mesh.file": "missing.msh"}, "missing.msh"),
    ({"format": 2}, "Upgrade spatialdde"),
]


@pytest.mark.parametrize(("changes", "message"), BAD, ids=[str(k) for k in range(len(BAD))])
def test_bad_input_names_place_and_cause(changes, message):
    with pytest.raises(sd.InputError, match=f"^case: .*{re.escape(message)}"):
        sird().set(changes)


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_cases_load_and_survive_a_copy(name, tmp_path):
    case = sd.load(name)
    case.save(tmp_path / "copy.toml")
    again = sd.load(tmp_path / "copy.toml")
    assert again.equations.system.rates == case.equations.system.rates
    assert again.equations.values.inputs == case.equations.values.inputs


def test_any_name_will_do():
    names = ["e", "I", "S", "gamma", "lambda", "σ", "x", "N", "pi", "import", "np", "u", "out"]
    case = make({name: f"-{name}" for name in names}, initial=dict.fromkeys(names, 1))
    assert [values[-1] for values in sd.solve(case).totals.values()] == pytest.approx(
        [1 / math.e] * len(names)
    )


def test_cases_are_immutable_and_pickle():
    start = np.ones(9)
    case = make("-k * u", mesh=LINE, step=0.5, parameters={"k": 1}, initial={"u": start})
    start[:] = 7
    case.to_dict()["parameters"]["k"] = 5
    case.set({"parameters.k": 2})
    again = pickle.loads(pickle.dumps(case))
    assert again.equations.values.inputs["parameters.k"] == 1
    assert sd.solve(again).totals["u"][0] == pytest.approx(1)


def test_python_values_equal_their_expressions():
    typed = make(
        "-k * u(t - 1)",
        mesh=SQUARE,
        step=0.25,
        parameters={"k": "1 + y"},
        initial={"u": "x * y"},
        history={"u": "x * exp(t)"},
    )
    x, y = typed.mesh.points.T
    forms = [
        {"initial.u": x * y, "parameters.k": 1 + y, "history.u": lambda t, x: x * np.exp(t)},
        {
            "initial.u": lambda a, b: a * b,
            "parameters.k": lambda y: 1 + y,
            "history.u": lambda x, t: x * math.exp(t),
        },
    ]
    for changes in forms:
        assert sd.solve(typed.set(changes)).field("u") == pytest.approx(sd.solve(typed).field("u"), abs=1e-9)


def test_a_library_mesh_serves():
    case = make("1", mesh=skfem.MeshTri.init_lshaped(), step=0.5)
    assert sd.solve(case).totals["u"][-1] == pytest.approx(3)


def test_start_values():
    case = make(
        {"a": "0", "b": "0", "c": "c(t - 1)"},
        initial={"a": 2, "c": "3 * a"},
        history={"b": "5 + t", "c": "c * -t"},
    )
    assert [values[-1] for values in sd.solve(case).totals.values()] == pytest.approx([2, 5, 6 + 3])


def test_dates_and_linear_schedules():
    rate = {"at": [datetime.date(2020, 2, 28), "2020-03-01"], "values": [1, 3], "between": "linear"}
    case = make(
        "k", parameters={"k": rate}, time={"start_date": datetime.date(2020, 2, 27), "end": "2020-03-02"}
    )
    assert sd.solve(case).totals["u"][-1] == pytest.approx(1 + 4 + 3)


def test_settings_are_toml_or_else_text():
    settings = ["a=1", "b.c=[1, 2]", "d=bdf2", "e=1/32", "f=.5", "g=2020-02-27", "h=x == 1"]
    wanted = [1, [1, 2], "bdf2", "1/32", 0.5, datetime.date(2020, 2, 27), "x == 1"]
    assert list(parse_settings(settings).values()) == wanted


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(encoding, tmp_path):
    text = tomli_w.dumps(sird(title="Città").to_dict())
    (tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert sd.load(tmp_path / "case.toml").to_dict() == sird(title="Città").to_dict()


def test_a_broken_bound_and_an_idle_parameter_are_warned_of():
    tables = sird(parameters__phi_r=0.7, time__end=0.25).to_dict()
    tables["parameters"]["spare"] = 1
    warnings = " ".join(sd.solve(sd.load(tables)).warnings)
    assert "Theorem 3.1" in warnings
    assert 'nothing uses "spare"' in warnings


def dotted(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        yield from dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


KERNEL = {"type": "weights", "delays": [1, 2], "weights": [0.5, 0.5]}
FULL = sird(
    kernels__w=KERNEL,
    model__reaction__d="delayed(i, w)",
    boundary__left__s={"flux": 1},
    history__i="exp(t)",
    output__times=[1],
)
KEYS = [
    *dotted(FULL.to_dict()),
    "time.start",
    "time.start_date",
    "time.max_delay",
    "model.define.q",
    "model.signed",
    "data",
    "exact.s",
]
WORDS = st.sampled_from(
    [
        "at",
        "values",
        "noise",
        "every",
        "seed",
        "flux",
        "type",
        "file",
        "s",
        "t",
        "x",
        "s(t)",
        "1/0",
        "gamma",
        "function",
    ]
)
ANYTHING = st.recursive(
    st.one_of(
        st.integers(),
        st.floats(),
        st.booleans(),
        st.dates(),
        st.times(),
        st.text(max_size=5),
        WORDS,
        st.none(),
    ),
    lambda parts: st.lists(parts, max_size=3) | st.dictionaries(WORDS, parts, max_size=3),
    max_leaves=5,
)


@settings(max_examples=500)
@given(st.dictionaries(st.sampled_from(KEYS), ANYTHING, max_size=2))
def test_any_change_gives_a_case_or_our_error(changes):
    try:
        assert FULL.set(copy.deepcopy(changes)).species
    except sd.InputError as error:
        assert str(error).startswith("case: ")


@given(st.integers(0, 600), st.integers(0, 30), st.binary(max_size=6))
def test_any_damage_to_a_file_gives_a_case_or_our_error(tmp_path_factory, place, cut, junk):
    text, path = tomli_w.dumps(FULL.to_dict()).encode(), tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(text[:place] + junk + text[place + cut :])
    try:
        assert sd.load(path).species
    except sd.InputError as error:
        assert str(error).startswith(str(path))
