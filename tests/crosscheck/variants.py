"""The same problem posed in another way. Each function takes the tables of a case, and returns new ones."""

import ast
import datetime
import re
from copy import deepcopy

from crosscheck import formulas

_POWERS = {"k": (-1, 0), "tau": (1, 0), "T": (1, 0), "D": (-1, 2), "q": (-1, 1), "X": (0, 1), "L": (0, 1)}
_POWERS |= {"P": (1, 0), "fast": (-1, 0), "W": (0, 1)}


def role(name):
    return re.match(r"U_|[A-Za-z]+", name)[0]


def is_stiff(tables):
    return "fast" in map(role, tables["parameters"])


def in_other_units(tables, species, time, length):
    """Every amount of a species is multiplied by its entry in `species`, and so every time and length."""
    new = deepcopy(tables)
    for name, value in new["parameters"].items():
        of_time, of_length = _POWERS.get(role(name), (0, 0))
        factor = species[name[2:]] if role(name) == "U_" else time**of_time * length**of_length
        if not isinstance(value, dict):
            new["parameters"][name] = value * factor
        elif "at" in value:
            value["at"] = [each if isinstance(each, str) else each * time for each in value["at"]]
            value["values"] = [each * factor for each in value["values"]]
        elif "every" in value:
            value["every"] *= time
    for event in new.get("events", ()):
        if "at" in event:
            event["at"] = [each if isinstance(each, str) else each * time for each in event["at"]]
        elif isinstance(event.get("every"), float):
            event["every"] *= time
    new["time"] |= {key: new["time"][key] * time for key in ("end", "step") if key in new["time"]}
    new["output"]["every"] *= time
    if mesh := new.get("mesh"):
        corners = mesh["rectangle"] if "rectangle" in mesh else [mesh["interval"]]
        for corner in corners:
            corner[:] = [each * length for each in corner]
    return new


def with_dates(tables):
    """Each time of a jump as a date and a part of a day, across a leap day."""
    start = datetime.date(2020, 2, 27)

    def dated(t):
        day = start + datetime.timedelta(days=int(t))
        return day if t == int(t) else f"{day} + {t - int(t)!r}"

    new = deepcopy(tables)
    new["time"]["start_date"], parameters = start, new["parameters"]
    for name, value in parameters.items():
        if role(name) == "T":
            parameters[name] = dated(value)
        elif isinstance(value, dict) and "at" in value:
            value["at"] = [each if isinstance(each, str) else dated(each) for each in value["at"]]
    for event in (each for each in new.get("events", ()) if "at" in each):
        event["at"] = [parameters[each] if isinstance(each, str) else dated(each) for each in event["at"]]
    for table in ("reaction", "define"):
        entries = new["model"].get(table, {})
        entries |= {
            name: re.sub(r"\bT\d+", lambda found: str(parameters[found[0]]), each)
            for name, each in entries.items()
        }
    return new


def with_a_time_as_number_and_name(tables, schedule):
    """Two cases: the schedule's first change comes at a number, and at the parameter `Tnamed`."""
    number, name = deepcopy(tables), deepcopy(tables)
    time = tables["parameters"][schedule]["at"][1]
    time = number["parameters"][schedule]["at"][1] = tables["parameters"].get(time, time)
    name["parameters"][schedule]["at"][1], name["parameters"]["Tnamed"] = "Tnamed", time
    return number, name


def rebracketed(tables, rng):
    new = deepcopy(tables)
    model = [new["model"].get(table, {}) for table in ("define", "reaction", "infections")]
    for entries in (*model, *(event.get("set", {}) for event in new.get("events", ()))):
        entries |= {
            name: formulas.text(_regrouped(formulas.parse(each), rng)) for name, each in entries.items()
        }
    return new


def _regrouped(tree, rng):
    """Sums are shuffled and nested, products swapped or multiplied out, and quotients made products."""
    if isinstance(tree, ast.Call):
        tree.args = [_regrouped(each, rng) for each in tree.args]
    if not isinstance(tree, ast.BinOp) or isinstance(tree.op, ast.Pow):
        return tree
    if isinstance(tree.op, ast.Add | ast.Sub):
        terms = [(_regrouped(term, rng), negative) for term, negative in formulas.summands(tree)]
        first, *rest = (terms[k] for k in rng.permutation(len(terms)))
        return formulas.sum_of(
            [first, (formulas.sum_of((term, not negative) for term, negative in rest), True)]
        )
    left, right = _regrouped(tree.left, rng), _regrouped(tree.right, rng)
    if isinstance(tree.op, ast.Div):
        return ast.BinOp(ast.BinOp(ast.Constant(1), ast.Div(), right), ast.Mult(), left)
    if rng.random() < 0.5:
        return ast.BinOp(right, ast.Mult(), left)
    return formulas.sum_of(
        (ast.BinOp(left, ast.Mult(), term), sign) for term, sign in formulas.summands(right)
    )


def without_stops(tables):
    events = tables.get("events")
    return tables | {"events": [each for each in events if "stop" not in each]} if events else tables


def without_events(tables):
    """A switch on a total becomes one on the value at each place."""
    new = ast.literal_eval(re.sub(r"\b(mean|integral)\(", "(", repr(tables)))
    new.pop("events", None)
    return new


def for_the_first_release(tables):
    """It has no events and no noise per node, and the times of its schedules are numbers.

    Its adaptive scheme takes no mesh and no stiff model.
    """
    new = without_events(tables)
    if new["time"]["scheme"] == "adaptive" and ("mesh" in new or is_stiff(new)):
        new["time"]["scheme"] = "bdf2"
    parameters = new["parameters"]
    times = set()
    for name, value in parameters.items():
        if isinstance(value, dict) and "noise" in value:
            parameters[name] = 0.5
        elif isinstance(value, dict):
            times.update(each for each in value["at"] if isinstance(each, str))
            value["at"] = [parameters.get(each, each) for each in value["at"]]
    new["fit"]["parameters"] = [key for key in new["fit"]["parameters"] if key not in times]
    return new


def uniform(tables):
    """With nothing that differs from place to place."""
    # A delay is one for all nodes.
    new = ast.literal_eval(re.sub(r"\*\(1 \+ wave\d+\*x/L\)\)", ")", repr(tables)))
    new.pop("boundary", None)
    parameters = new["parameters"]
    parameters |= {name: 0.0 for name in parameters if role(name) == "wave"}
    parameters |= dict.fromkeys(re.findall(r"div\((q\d+)", repr(new)), 0.0)  # it would pile up at a wall
    parameters |= {name: 10 * parameters["L"] for name in parameters if role(name) == "X"}
    return new


def without_mesh(tables):
    new = {key: table for key, table in uniform(tables).items() if key != "mesh"}
    new["parameters"] |= {"x": 0.0, "y": 0.0}
    new.get("kernels", {}).get("K", {}).pop("speed", None)
    return new


def well_mixed(tables):
    """Without the mesh. Its steps still land on the diffusivities' switches, as those stay in a rate, times 0."""
    new = without_mesh(tables)
    new["parameters"]["c"], rates = 0.0, new["model"]["reaction"]
    rates[next(iter(rates))] += "".join(
        f" + c*({each})" for each in new["model"].get("diffusion", {}).values()
    )
    return new


def on_a_mesh(tables):
    new = uniform(tables) | {"mesh": {"rectangle": [[0, 0], [2, 1]], "cells": [3, 2]}}
    new["model"]["diffusion"] = dict.fromkeys(list(new["model"]["reaction"])[::2], 0.3)
    return new


def autonomous(tables):
    """Uniform, and with nothing that changes in time."""
    return timeless(uniform(tables))


def timeless(tables):
    """With nothing that changes in time."""
    new = without_events(tables)
    new.pop("history", None)
    parameters = new["parameters"]
    for name, value in parameters.items():
        if role(name) in ("amp", "z", "T"):
            parameters[name] = 1e4 if role(name) == "T" else 0.0
        elif isinstance(value, dict) and "at" in value:
            parameters[name] = {"at": [0, 1e4], "values": value["values"][:2]}
    return new
