import pytest
from problems import LINE, make

import spatialdde as sd
from spatialdde.analysis.sensitivity.keys import key_label, key_value, resolve_keys

TABLES = {
    "parameters": {
        "a": "1/4",
        "twice": "2 * a",
        "b": {"at": list(range(11)), "values": list(range(1, 12))},
        "nu": "0.1 * (1 + t)",
    },
    "kernels": {
        "w": {"type": "weights", "delays": [1, 2], "weights": [0.4, 0.6]},
        "g": {"type": "gamma", "mean": 1, "sd": 0.5},
    },
    "initial": {"u": 1},
    "define": {"loss": "twice * b * delayed(u, w)"},
    "diffusion": "nu",
}
CASE = make({"u": "-loss", "v": "delayed(u, g)"}, **TABLES)


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        ("a", ["parameters.a"]),
        (["twice", "parameters.a", "a"], ["parameters.twice", "parameters.a"]),
        ("b", [f"parameters.b.values.{k}" for k in range(11)]),
        ("b.values[1]", ["parameters.b.values.1"]),
        ("w", ["kernels.w.weights.0", "kernels.w.weights.1"]),
        ("kernels.w.delays", ["kernels.w.delays.0", "kernels.w.delays.1"]),
        ("g", ["kernels.g.mean", "kernels.g.sd"]),
        ("initial.u", ["initial.u"]),
    ],
)
def test_names_become_keys(names, keys):
    assert list(resolve_keys(CASE, names)) == keys


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("twcie", 'Did you mean "twice"'),
        ("nu", "nothing diffuses"),
        ("u", '"initial.u"'),
        ("initial.v", r"no entry in \[initial\]"),
        ("loss", "is a definition"),
        ("b.values.11", "entries 0 to 10"),
        ("time.end", "unknown parameter"),
        ("", "unknown parameter"),
        (3, "is no name"),
    ],
)
def test_other_names_are_explained(name, message):
    with pytest.raises(sd.InputError, match=message):
        resolve_keys(CASE, [name])


def test_labels_and_values():
    assert key_label(CASE, "parameters.b.values.3") == "b.values.3 (from t = 3)"
    assert key_label(CASE, "kernels.w.weights.1") == "kernels.w.weights.1 (delay 2)"
    assert key_value(CASE, "parameters.twice") == 0.5
    assert key_value(CASE.set({"mesh": LINE, "time.step": 0.1}), "parameters.nu") is None
