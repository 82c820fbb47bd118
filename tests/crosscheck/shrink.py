"""Cutting a case down for as long as a check still disagrees in the same way."""

import ast
import re
from copy import deepcopy

from crosscheck import formulas, variants
from crosscheck.checks import outcome_of


def shrink(tables, outcome, judge=outcome_of):
    """Returns the small case and its outcome. Each cut is tried once, and again only after another has held."""
    tried = set()
    while True:
        for smaller in map(_pruned, _cuts(tables)):
            if str(smaller) in tried or not _is_whole(smaller):
                continue
            tried.add(str(smaller))
            found = judge(outcome.check, smaller)
            if found.verdict == "disagrees" and _kind(found) == _kind(outcome):
                tables, outcome = smaller, found
                break
        else:
            return tables, outcome


def _kind(outcome):
    return outcome.detail.split(":")[0] if ":" in outcome.detail else ""


def _cuts(tables):
    """The largest first."""
    model = tables["model"]
    for name in model["reaction"] if len(model["reaction"]) > 1 else ():
        yield _without_species(tables, name)
    if "mesh" in tables:
        yield variants.without_mesh(tables) | {"solver": {}}
    for k in range(len(tables.get("events", ()))):
        yield _changed(tables, ("events",), k, None)
    for table in ("history", "boundary"):
        for name in tables.get(table, ()):
            yield _changed(tables, (table,), name, None)
    for table in ("diffusion", "infections"):
        for name in model.get(table, ()):
            if table == "infections" or name not in str(tables.get("boundary", "")):
                yield _changed(tables, ("model", table), name, None)
    for table in ("reaction", "define", "diffusion"):
        for name, formula in model.get(table, {}).items():
            yield from (_changed(tables, ("model", table), name, each) for each in _simpler(formula))
    for name, value in tables["parameters"].items():
        if isinstance(value, dict) and "values" in value:
            yield _changed(tables, ("parameters",), name, value["values"][0])
    keys = tables["fit"]["parameters"]
    for key in keys if len(keys) > 1 else ():
        yield _changed(tables, ("fit",), "parameters", [key])


def _simpler(formula):
    """Without one term, one delay or one switch."""
    terms = formulas.summands(formulas.parse(formula))
    for k in range(len(terms) if len(terms) > 1 else 0):
        yield formulas.text(formulas.sum_of(terms[:k] + terms[k + 1 :]))
    written = formulas.text(formulas.parse(formula))
    for call in (each for each in ast.walk(formulas.parse(formula)) if isinstance(each, ast.Call)):
        plain = (
            call.func
            if formulas.is_delay(call)
            else {"delayed": call.args[0], "where": call.args[-1]}.get(call.func.id)
        )
        if plain is not None:
            yield written.replace(formulas.text(call), f"({formulas.text(plain)})")


def _changed(tables, path, name, value):
    new = table = deepcopy(tables)
    for key in path:
        table = table[key]
    if value is None:
        del table[name]
    else:
        table[name] = value
    return new


def _without_species(tables, name):
    new = deepcopy(tables)
    model = new["model"]
    own = (
        *(model.get(key, {}) for key in ("reaction", "diffusion", "infections")),
        new["initial"],
        new.get("history", {}),
    )
    for table in (*own, *new.get("boundary", {}).values()):
        table.pop(name, None)
    return new


def _words(value):
    return set(re.findall(r"[A-Za-z]\w*", str(value)))


def _pruned(tables):
    """Without the definitions, kernels and parameters that nothing uses."""
    model = tables["model"]
    optional = [model.get("define", {}), tables.get("kernels", {}), tables["parameters"]]
    parts = [[*model.get(key, {}).values()] for key in ("reaction", "diffusion", "infections")]
    if "mesh" not in tables:
        parts[1] = model["diffusion"] = {}
    used = _words([parts, *(tables.get(key) for key in ("initial", "history", "boundary", "events"))])
    used |= {"L", *(f"U_{name}" for name in model["reaction"])}
    for table in (*optional, optional[-1]):
        used |= _words([value for name, value in table.items() if name in used])
    for table in optional:
        for name in set(table) - used:
            del table[name]
    tables["fit"] = {"parameters": [key for key in tables["fit"]["parameters"] if key in used]}
    return tables


def _is_whole(tables):
    """Whether no formula names a species that is gone."""
    model = tables["model"]
    formulas_ = [
        list(model.get(key, {}).values()) for key in ("reaction", "define", "diffusion", "infections")
    ]
    return not (_words([formulas_, tables.get("events")]) & set("uvwprs")) - set(model["reaction"])
