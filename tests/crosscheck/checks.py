"""What must agree. Each check takes the tables of a case, and raises `Disagreement` or `NotApplicable`."""

import re
import tempfile
import warnings
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

import spatialdde as sd
from crosscheck import analyses, reference, variants
from crosscheck.common import (
    Disagreement,
    NotApplicable,
    Skipped,
    fields,
    gap,
    is_front,
    load,
    require,
    rng_of,
    units,
)
from crosscheck.draw import FIXED_IMPLICIT, LINEAR_SOLVERS, SCHEMES
from crosscheck.draw_space import has_a_speed, has_a_tied_value

ORDERS = {"backward-euler": 1, "bdf2": 2, "rk4": 4}
# The warnings that speak of each kind of disagreement. No other excuses it.
_OF_DERIVATIVES = "no derivative|node by node|between steps|leave out the shift"
_OF_FITS = (
    "has not converged|cannot separate|hardly determine|do not depend on|false minimum|"
    "node by node|between steps"
)
_FITTED = 0.3  # the share of the models, as a fit takes as long as all else
_runs = {}


class Outcome(NamedTuple):
    check: str
    verdict: str  # agrees, does not apply, skipped, warned or disagrees; `budget` adds two more
    detail: str = ""


def outcome_of(check, tables):
    """A drawn model has a solution, so an error is a disagreement too."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sd.RunWarning)
            CHECKS[check](tables)
    except NotApplicable:
        return Outcome(check, "does not apply")
    except Skipped:
        return Outcome(check, "skipped")
    except Disagreement as found:
        return Outcome(check, "warned" if found.is_warned_of else "disagrees", str(found))
    except Exception as error:
        return Outcome(check, "disagrees", f"{type(error).__name__}: {error}")
    return Outcome(check, "agrees")


def run(tables, **changes):
    """Several checks start from the same run."""
    given = {
        f"{table}__{key}": each for table in ("time", "solver") for key, each in tables.get(table, {}).items()
    }
    key = str((tables, {name: each for name, each in changes.items() if each != given.get(name)}))
    if key not in _runs:
        if len(_runs) > 60:
            _runs.clear()
        _runs[key] = sd.solve(load(tables, **changes))
    return _runs[key]


def totals(result):
    return np.array(list(result.totals.values()))


def fired(result):
    return [(event["t"], event["name"]) for event in result.summary.get("events", ())]


def _lateness(found, wanted, end):
    """Of each firing, as a share of the run. One that a list lacks counts as due at the end."""
    times = (
        [[t for t, own in log if own == name] for log in (found, wanted)]
        for name in sorted({name for _, name in (*found, *wanted)})
    )
    return np.array([a - b for pair in times for a, b in zip_longest(*pair, fillvalue=end)]) / end


def require_the_same(found, wanted, tables, limit, what, factors=1.0, time=1.0):
    """The fields and the times of the events. `found` may be in other units."""
    log = [(t / time, name) for t, name in fired(found)]
    late = _lateness(log, fired(wanted), tables["time"]["end"])
    require(np.abs(late).max(initial=0), limit, f"the events of {what}")
    require(abs(len(log) - len(fired(wanted))), 0, f"the numbers of events of {what}")
    require(gap(fields(found) / factors, fields(wanted), tables), limit, what)


def _same_run(tables):
    """How closely two runs agree that differ by rounding: each is within its tolerance, step by step.

    Rounding can tip an adaptive scheme's choice of a step. From there on the two runs have errors of their own, and
    a run's error may be 1000 times its rtol.
    """
    time = tables["time"]
    adaptive = 1e3 * time.get("rtol", 1e-6 if "mesh" in tables else 1e-8)
    usual = {"adaptive": adaptive, "rk4": 1e-7}.get(time["scheme"], 1e-4)
    return 2e-3 if is_front(tables) else usual


class _Truth:
    """The reference's solution, and how far a run is from it."""

    def __init__(self, tables):
        mesh, self.tables = load(tables).mesh, tables
        self.times = np.arange(0, 1.001 * tables["time"]["end"], tables["output"]["every"])
        self.wanted = reference.solve(
            tables, *((mesh.points, mesh.cells) if mesh else (None, None)), self.times
        )

    def errors(self, **changes):
        """Of the fields, and of the events' times. An output between an event's two times is left out."""
        result, wanted, soon = run(self.tables, **changes), self.wanted, self.times + reference.TOGETHER
        kept = np.minimum(np.arange(len(self.times)), len(result.times) - 1)  # a stop holds the last state
        errors = fields(result)[kept] - wanted.fields
        late = _lateness(fired(result), wanted.fired, self.times[-1])
        moments = np.sort([t for t, _ in fired(result)]), [t for t, _ in wanted.fired]
        passed, due = (np.searchsorted(each, soon) for each in moments)
        errors[(passed != due) & (np.abs(late).max(initial=0) > reference.TOGETHER)] = 0
        return errors, late

    def size(self, errors, late):
        fields = self.wanted.fields
        return max(gap(fields + errors, fields, self.tables), np.abs(late).max(initial=0))

    def size_in_totals(self, errors, late):
        shares = self.wanted.weights[:, None] / self.wanted.weights.sum()
        means = self.wanted.fields @ shares
        return max(gap(means + errors @ shares, means, self.tables), np.abs(late).max(initial=0))


def against_the_reference(tables):
    """With every scheme."""
    if is_front(tables) or has_a_tied_value(tables):
        raise NotApplicable
    truth = _Truth(tables)
    if "mesh" in tables:
        errors = truth.errors(time__scheme="adaptive", time__rtol=None)
        require(truth.size_in_totals(*errors), 1e-3, "the totals at the default rtol and the reference")
    errors = truth.errors(time__scheme="adaptive", time__rtol=1e-8 if "mesh" in tables else None)
    require(truth.size(*errors), 1e-4, "adaptive and the reference")
    for scheme in SCHEMES["mesh" in tables]:
        if scheme != "adaptive" and not (scheme == "rk4" and variants.is_stiff(tables)):
            _require_convergence(truth, scheme)


def _require_convergence(truth, scheme):
    """A fixed step must be converging on the reference: a bias stays as the step is halved."""
    coarse = truth.errors(time__scheme=scheme)
    first = error = truth.size(*coarse)
    allowed = 1e-4
    for halvings in range(1, 7):
        if error <= allowed:
            break
        fine = truth.errors(time__scheme=scheme, time__step=truth.tables["time"]["step"] / 2**halvings)
        error = left = truth.size(*fine)
        if len(fine[1]) == len(coarse[1]):  # the same events fire
            change = [new - old for new, old in zip(fine, coarse, strict=True)]
            error = truth.size(
                *(a + b / (2 ** ORDERS[scheme] - 1) for a, b in zip(fine, change, strict=True))
            )
            allowed = 1e-4 + min(truth.size(*change) / 2, 0.02)
        coarse = fine
        # Across a jump between steps the order is lower and uneven, and through a trough it shows late.
        if halvings >= 4 and (left < first / 5 or error < left / 2):
            allowed = np.inf
    require(error, allowed, f"{scheme} and the reference")


def linear_solvers(tables):
    if "mesh" not in tables:
        raise NotApplicable
    found = {name: run(tables, solver__linear=name) for name in LINEAR_SOLVERS}
    for name in LINEAR_SOLVERS:
        require_the_same(found[name], found["direct"], tables, _same_run(tables), f"{name} and direct")


def uniform_and_well_mixed(tables):
    """The adaptive scheme is another method on a mesh, so both runs must be accurate."""
    if is_front(tables) or has_a_speed(tables):
        raise NotApplicable
    scheme = tables["time"]["scheme"] if tables["time"]["scheme"] in SCHEMES[True] else "bdf2"
    if re.search(r"where\((mean|integral)", str(tables)):  # a fixed step locates it only on a mesh
        scheme = "adaptive"
    pair = (
        (variants.uniform(tables), variants.well_mixed(tables))
        if "mesh" in tables
        else (variants.on_a_mesh(tables), variants.without_mesh(tables))
    )
    spread, mixed = (run(each, time__scheme=scheme, time__rtol=1e-8, solver__tolerance=1e-8) for each in pair)
    require_the_same(spread, mixed, tables, 1e-5, "a uniform state and the well-mixed run")


def sensitivities(tables):
    """A derivative must lie between the differences from either side, up to the scheme's error."""
    keys, scheme = tables["fit"]["parameters"], tables["time"]["scheme"]
    if is_front(tables) or not keys:
        raise NotApplicable
    tables, allowed = variants.without_stops(tables), 1e-3 if scheme == "adaptive" else 0.03
    for halvings in range(1 if scheme == "adaptive" else 6):
        case = load(tables, time__step=tables["time"]["step"] / 2**halvings, solver__tolerance=1e-8)
        if scheme == "adaptive" and case.mesh:  # a difference magnifies the runs' errors 500 times
            case = case.set({"time.rtol": 1e-9})
        found, base = sd.sensitivity(case, keys), sd.solve(case)
        same = gap(fields(found.solution), fields(base), tables)
        gaps = {key: _derivative_gap(tables, base, found, key, allowed) for key in keys}
        missed = [(_is_excused(found, key), key) for key in keys if not gaps[key] <= allowed]
        # A shorter step costs twice as much, and cannot turn a derivative that is warned of into a disagreement.
        if same <= allowed / 10 and all(is_excused and halvings for is_excused, _ in missed):
            break
    require(same, allowed / 10, "the solution of `sensitivity` and that of `solve`")
    for _, key in sorted(missed):  # one without an excuse comes first
        what = f"the derivative by {key} and differences"
        require(gaps[key], allowed, what, _warnings_on(found, key), _OF_DERIVATIVES)


def _warnings_on(found, key):
    return [each for each in found.solution.warnings if key in each or "model switches" in each]


def _is_excused(found, key):
    return bool(re.search(_OF_DERIVATIVES, " ".join(_warnings_on(found, key))))


def _derivative_gap(tables, base, found, key, allowed):
    """A whole cell, or step, keeps a jump's place between the nodes, or the steps. A delay may move a jump too."""
    value, role = tables["parameters"][key], variants.role(key)
    changes = [2e-3 * value]
    if role == "X":
        changes = [tables["parameters"]["L"] / np.max(tables["mesh"]["cells"])]
    elif role in ("T", "tau") and tables["time"]["scheme"] in FIXED_IMPLICIT:
        step = base.case.to_dict()["time"]["step"]
        changes = [step] if role == "T" else changes + [step] * (step < 0.01 * value)
    gaps = []
    for change in changes:
        gaps.append(_gap_to_differences(tables, base, found, key, change))
        if gaps[-1] <= allowed:
            break
    return min(gaps)


def _gap_to_differences(tables, base, found, key, change):
    value, mesh = tables["parameters"][key], base.case.mesh
    sides = [
        (totals(sd.solve(base.case.set({f"parameters.{key}": value + d}))) - totals(base)) / d
        for d in (-change, change)
    ]
    low, high, slope = np.minimum(*sides), np.maximum(*sides), totals(found[key])
    sizes = np.maximum(
        np.abs(totals(base)).max(axis=1), 1e-9 * units(tables) * (mesh.node_sizes.sum() if mesh else 1)
    )
    typical = np.maximum(np.minimum(*np.abs(sides)).max(axis=1), 0.1 * sizes / value)
    return float((np.maximum(low - slope, slope - high).max(axis=1) / typical).max())


def is_fitted(tables):
    return rng_of(tables).random() < _FITTED


def fit_to_own_output(tables):
    keys = tables["fit"]["parameters"]
    if is_front(tables) or not keys:
        raise NotApplicable
    if not is_fitted(tables):
        raise Skipped
    tables = variants.without_stops(tables)
    case = load(tables)
    result, truth = run(tables), {key: tables["parameters"][key] for key in keys}
    if not any(np.ptp(each) for each in result.totals.values()):
        raise NotApplicable
    with tempfile.TemporaryDirectory() as folder:
        result.to_pandas().to_csv(Path(folder) / "data.csv", index=False)
        start = {f"parameters.{key}": value * 1.03 for key, value in truth.items()}
        found = sd.fit(
            case.set(start | {"data.file": f"{folder}/data.csv", "fit.max_trials": 12}), keys, workers=1
        )
    if found.misfit > 1e-5:  # or else other values fit as well
        miss = max(abs(found.parameters[key] / value - 1) for key, value in truth.items())
        require(miss, 2e-3, f"the fitted and the true {' and '.join(keys)}", found.warnings, _OF_FITS)


def other_units(tables):
    rng, names = rng_of(tables), list(tables["model"]["reaction"])
    factors, (time, length) = 10.0 ** rng.integers(-15, 10, len(names)), 2.0 ** rng.integers(-14, 14, 2)
    other = variants.in_other_units(
        tables, dict(zip(names, factors.tolist(), strict=True)), float(time), float(length)
    )
    require_the_same(
        run(other), run(tables), tables, _same_run(tables), "runs in two units", factors[:, None], time
    )
    _require_the_same_number(other, tables, "two units")
    (root, state), (wanted_root, wanted_state) = _equilibrium(other), _equilibrium(tables)
    require(np.abs((state / factors - wanted_state) / units(tables)).max(), 1e-6, "equilibria in two units")
    require(abs(root * time - wanted_root), 1e-5, "leading roots in two units")


def _equilibrium(tables):
    """Its leading root and its state, or zeros if there is none."""
    tables = variants.without_events(tables)
    try:
        found = sd.stability(
            load(variants.without_mesh(tables) if "mesh" in tables else tables), equilibrium=True, roots=1
        )
    except sd.InputError:
        return 0, 0 * units(tables)
    return found.leading or 0, np.array(list(found.state.values()))


def other_brackets(tables):
    other = variants.rebracketed(tables, rng_of(tables))
    require_the_same(run(other), run(tables), tables, _same_run(tables), "runs with other brackets")
    _require_the_same_number(other, tables, "other brackets")


def _require_the_same_number(other, tables, what):
    def number(each):
        try:
            return sd.reproduction_number(load(variants.without_events(each))).value
        except sd.InputError:  # there is none
            return -1.0

    wanted = number(tables)
    require(abs(number(other) - wanted), 1e-7 * abs(wanted), f"reproduction numbers in {what}")


def other_names_of_times(tables):
    """Dates for numbers; and an entry of a schedule for a parameter, as the key of a derivative."""
    parameters = tables["parameters"]
    schedules = [name for name, value in parameters.items() if isinstance(value, dict) and "at" in value]
    if not schedules and "T" not in map(variants.role, parameters):
        raise NotApplicable
    dated = run(variants.with_dates(tables))
    require_the_same(dated, run(tables), tables, _same_run(tables), "runs with dates and with numbers")
    tables = variants.without_stops(tables)
    for name in schedules[:1] if is_fitted(tables) else ():
        cases, keys = variants.with_a_time_as_number_and_name(tables, name), (f"{name}.at.1", "Tnamed")
        slopes = [fields(sd.sensitivity(load(each), key)[key]) for each, key in zip(cases, keys, strict=True)]
        require(gap(*slopes, tables), 1e-4, f"derivatives by {keys[0]} and by a parameter in its place")


def other_output_times(tables):
    wanted = run(tables)
    some = slice(0, -1, 3)  # the last may be that of a stop
    times = np.union1d(wanted.times[some], rng_of(tables).uniform(0, wanted.times[-1], 17))
    found = sd.solve(load(tables, output__times=times.tolist()))
    shared = fields(found)[np.isin(found.times, wanted.times[some])]
    require(gap(shared, fields(wanted)[some], tables), 1e-12, "runs with other output times")
    late = _lateness(fired(found), fired(wanted), tables["time"]["end"])
    require(np.abs(late).max(initial=0), 1e-12, "the events of runs with other output times")


def resumed(tables):
    """From any time before a stop, or from the very time of an event."""
    rng, end = rng_of(tables), float(run(tables).times[-1])
    middle = round(float(rng.uniform(0.02, 0.9)) * end, 2)
    if (moments := [t for t, _ in fired(run(tables)) if 0 < t < 0.9 * end]) and rng.random() < 0.3:
        middle = float(rng.choice(moments))
    with tempfile.TemporaryDirectory() as folder:
        whole = sd.solve(load(tables, output__checkpoints=[middle]), f"{folder}/whole")
        again = sd.resume(f"{folder}/whole", out=f"{folder}/again", at=middle)
        require_the_same(again, whole, tables, 1e-10, "a resumed and an unbroken run")
    if sorted(again.warnings) != sorted(whole.warnings):
        raise Disagreement(f"a resumed run warns {again.warnings}, and the unbroken one {whole.warnings}")


CHECKS = {
    "reference": against_the_reference,
    "linear-solvers": linear_solvers,
    "well-mixed": uniform_and_well_mixed,
    "root": analyses.root_and_growth,
    "profile": analyses.profile_and_runs,
    "seasons": analyses.seasons_and_runs,
    "speed": analyses.speed_and_run,
    "units": other_units,
    "brackets": other_brackets,
    "output-times": other_output_times,
    "resume": resumed,
    "dates": other_names_of_times,
    "sensitivity": sensitivities,  # the costliest come last, so that they use up no other's time
    "fit": fit_to_own_output,
}
