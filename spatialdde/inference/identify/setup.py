"""From `[identify]` and the observations to a problem that is ready to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.schema.identify import IdentifySection
from spatialdde.errors import InputError, suggest
from spatialdde.inference.data.download import DataPaths
from spatialdde.inference.data.observations import Series, read_observations
from spatialdde.inference.data.predictions import predict
from spatialdde.inference.ensembles.sampling import uniform_draws
from spatialdde.inference.identify.measured_start import (
    unused_name,
    with_measured_history,
    with_measured_initial,
)
from spatialdde.inference.identify.weight_fit import WeightFit
from spatialdde.model.builtin import builtin_model
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.solver.trajectory import differentiable_keys


class Setup(NamedTuple):
    case: Case  # with its start from the data, where that is asked for
    fit: WeightFit
    fit_to: list[str]  # labels of series
    factor_keys: dict[str, str]  # each drawn parameter's factor, as a key of `fit.case`
    factors: np.ndarray  # (draws, drawn parameters)
    true_weights: np.ndarray | None  # of synthetic observations
    notes: list[str]


def set_up(case: Case, data: DataPaths) -> Setup:
    options = case.spec.identify or IdentifySection.model_validate({})
    notes = list(case.mesh.notes if case.mesh else ())
    kernel = _kernel(case, options.kernel)
    _check_spread(case, options)
    start, truth = _given_weights(case, kernel), None
    if options.history == "constant":
        case = _without_history(case)
    if options.synthetic is not None and not data:
        series: Sequence[Series] = _synthetic(case, kernel, options)
        start, truth = np.full(len(start), 1 / len(start)), start
    else:
        observations = read_observations(case, data)
        series, notes = observations.series, notes + list(observations.notes)
    if options.initial == "data":
        case = with_measured_initial(case, series)
    if options.history == "data":
        case = with_measured_history(case, series, notes)
    fit_to = _labels(series, options.fit_to)
    series = _within_run(case, series, fit_to)
    scaling, factor_keys = _with_factors(case, list(options.spread) if options.draws else [])
    fit = WeightFit(case.set({f"kernels.{kernel}.weights": start, **scaling}), kernel, series, fit_to)
    return Setup(case, fit, fit_to, factor_keys, _factors(options), truth, notes)


def _kernel(case: Case, name: str | None) -> str:
    kernels = case.spec.kernels
    names = [key for key, section in kernels.items() if section.type == "weights"]
    if not names:
        raise InputError(
            'identify needs a kernel with type = "weights" and its delays. Add [kernels.w], and use it in the '
            "model as delayed(i, w)."
        )
    if name is None and len(names) > 1:
        raise InputError(f"[identify] kernel: is missing. Choose one of {', '.join(names)}.")
    name = names[0] if name is None else name
    if name not in names:
        raise InputError(f'[identify] kernel: "{name}" is no "weights" kernel. {suggest(name, names)}')
    for other in sorted(case.equations.kernels.without_weights - {name}):
        raise InputError(f'[kernels.{other}] weights: are missing. Give them: only "{name}" is identified.')
    if not any(key.startswith(f"kernels.{name}.") for key in differentiable_keys(case)):
        raise InputError(
            f"[kernels.{name}]: the model does not use it. Write delayed(SPECIES, {name}) there."
        )
    return name


def _given_weights(case: Case, kernel: str) -> np.ndarray:
    section, equations = case.spec.kernels[kernel], case.equations
    formulas = section.weights or [1.0] * len(section.delays or ())
    roots = [equations.scope.expression(("kernels", kernel, "weights"), formula) for formula in formulas]
    weights = np.array(evaluate(roots, equations.values), dtype=float)
    return weights / weights.sum()


def _without_history(case: Case) -> Case:
    """A species that started from the end of its history keeps that value."""
    histories = case.to_dict().get("history", {})
    kept = {f"initial.{name}": value for name, value in histories.items() if name not in case.spec.initial}
    return case.set({"history": None, **kept})


def _synthetic(case: Case, kernel: str, options: IdentifySection) -> list[Series]:
    """Every species at the output times, each value times 1 + noise N(0, 1)."""
    from scipy.special import ndtri

    assert options.synthetic is not None
    if case.spec.kernels[kernel].weights is None:
        raise InputError(f"[identify] synthetic: needs the true weights. Give [kernels.{kernel}] weights.")
    times = case.timeline.outputs
    blanks = [Series(name, name, None, times, times, np.ones(len(times)), None) for name in case.species]
    noise = [ndtri(uniform_draws(f"data.{name}", len(times), options.seed)) for name in case.species]
    return [
        replace(blank, values=exact * (1 + options.synthetic.noise * normal))
        for blank, exact, normal in zip(blanks, predict(case, blanks).values, noise, strict=True)
    ]


def _labels(series: Sequence[Series], names: Sequence[str] | None) -> list[str]:
    """A name stands for its series in every region."""
    known = list(dict.fromkeys(text for each in series for text in (each.name, each.label)))
    if names is not None and not names:
        raise InputError(f"[identify] fit_to: is empty. Name some of {', '.join(known[:20])}.")
    for name in names or ():
        if name not in known:
            raise InputError(f'[identify] fit_to: [data.series] has no "{name}". {suggest(name, known)}')
    return [each.label for each in series if names is None or {each.name, each.label} & set(names)]


def _within_run(case: Case, series: Sequence[Series], fit_to: Sequence[str]) -> list[Series]:
    timeline, inside = case.timeline, []
    for each in series:
        rows = (each.times >= timeline.start) & (each.times <= timeline.end + timeline.resolution)
        if each.label in fit_to and not (each.times[rows] > timeline.start).any():
            raise InputError(
                f'[data.series] {each.name}: "{each.label}" runs from {timeline.describe(each.times[0])} to '
                f"{timeline.describe(each.times[-1])}, and has no value in the run, {timeline.start:g} to "
                f"{timeline.end:g}. Check [time] start_date, start and end."
            )
        if rows.any():
            inside.append(each.take(rows))
    return inside


def _check_spread(case: Case, options: IdentifySection) -> None:
    parameters = case.equations.scope.parameters
    for name in options.spread:
        if name not in parameters:
            raise InputError(f"[identify.spread] {name}: is no parameter. {suggest(name, parameters)}")
        if name in case.equations.unused:
            raise InputError(f'[identify.spread] {name}: nothing uses "{name}". Leave it out.')
    if options.draws and not options.spread:
        raise InputError(
            "[identify] spread: is missing, so all draws would be alike. Give relative standard deviations, as "
            f"in spread = {{ {next(iter(parameters), 'beta')} = 0.05 }}, or set draws = 0."
        )


def _with_factors(case: Case, names: Sequence[str]) -> tuple[dict[str, Any], dict[str, str]]:
    """Changes that give each parameter a factor, be it a number, an expression, a schedule or an array."""
    model = case.spec.model.name
    written: Mapping[str, Any] = builtin_model(model).get("parameters", {}) if model else {}
    written = {**written, **case.to_dict().get("parameters", {})}
    changes: dict[str, Any] = {}
    keys = {}
    for name in names:
        given, factor = (
            unused_name(case, f"{name}_as_given_in_the_case"),
            unused_name(case, f"drawn_factor_of_{name}"),
        )
        keys[name] = f"parameters.{factor}"
        changes |= {f"parameters.{given}": written[name], keys[name]: 1.0}
        changes[f"parameters.{name}"] = f"{given} * {factor}"
    return changes, keys


def _factors(options: IdentifySection) -> np.ndarray:
    from scipy.special import ndtri

    columns = [
        1 + spread * ndtri(uniform_draws(f"parameters.{name}", options.draws, options.seed))
        for name, spread in options.spread.items()
    ]
    return np.array(columns).reshape(len(columns), options.draws).T
