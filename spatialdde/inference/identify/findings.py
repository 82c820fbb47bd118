"""From the fits to what an identification reports."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.inference.ensembles.ensemble import Ensemble, digest_of_trouble
from spatialdde.inference.ensembles.sweep_tables import QUANTILES
from spatialdde.inference.identify.result import Identification, SingleFit
from spatialdde.inference.identify.setup import Setup
from spatialdde.inference.identify.simplex import Optimum
from spatialdde.inference.identify.weight_fit import WeightFit
from spatialdde.inference.identify.weight_ranges import LEVEL, Region

if TYPE_CHECKING:
    from pandas import DataFrame

_IN_USE = 1e-3  # a smaller weight does not count towards the frequency
_OPEN = 0.1  # a weight whose interval is wider is not determined
_FEW_DRAWS = 10  # with fewer, their statistics are not worth a sentence
_POOR = 0.5  # a relative error at which the delays mean little


def reported(setup: Setup, optimum: Optimum, ensemble: Ensemble, folder: Path | None) -> Identification:
    fit, point = setup.fit, optimum.point
    single, delays = _single(fit, optimum), fit.delays({})
    done = {number: outcome.arrays for number, outcome in ensemble.outcomes.items() if not outcome.error}
    fits = list(done.values()) or [{"weights": point.weights, "values": point.values, "delays": delays}]
    weights, values, lags = (
        np.array([each[key] for each in fits]) for key in ("weights", "values", "delays")
    )
    means, errors = (weights * lags).sum(axis=1), _relative_errors(fit, values)
    low, high = np.quantile(means, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]) if done else single.mean_delay_interval
    draws = _draws(setup, done, means, errors, weights) if done else None
    notes = [*setup.notes, *_cautions(setup, single, delays), *point.warnings]
    return Identification(
        case=setup.case.set({f"kernels.{fit.kernel}.weights": weights.mean(axis=0)}),
        kernel=fit.kernel,
        fit_to=setup.fit_to,
        delays=delays,
        weights=weights.mean(axis=0),
        frequency=(weights > _IN_USE).mean(axis=0),
        mean_delay=float(means.mean()),
        mean_delay_interval=(float(low), float(high)),
        relative_l2={label: float(error.mean()) for label, error in errors.items()},
        relative_l2_min={label: float(error.min()) for label, error in errors.items()},
        relative_l2_max={label: float(error.max()) for label, error in errors.items()},
        single=single,
        draws=draws,
        failed_draws={number: each.error for number, each in ensemble.outcomes.items() if each.error},
        curves=_curves(fit, point.values, values if done else None),
        true_weights=setup.true_weights,
        findings=_findings(single, sum(fit.lengths))
        + (_findings_of_draws(setup, draws, weights, single) if draws is not None else []),
        warnings=list(dict.fromkeys(notes + digest_of_trouble(ensemble.outcomes, "draw"))),
        reused=ensemble.reused,
        folder=folder,
    )


def _single(fit: WeightFit, optimum: Optimum) -> SingleFit:
    point, delays = optimum.point, fit.delays({})
    region = Region(point, fit.lengths, fit.accuracy)
    return SingleFit(
        point.weights,
        np.array([region.range_of(unit) for unit in np.eye(len(delays))]),
        float(point.weights @ delays),
        region.range_of(delays),
        {label: float(error) for label, error in _relative_errors(fit, point.values).items()},
        point.objective,
        float(region.independent_rows),
        optimum.iterations,
        optimum.converged,
    )


def _relative_errors(fit: WeightFit, values: np.ndarray) -> dict[str, np.ndarray]:
    return {
        each.label: np.linalg.norm(model - each.values, axis=-1) / (np.linalg.norm(each.values) or np.nan)
        for each, model in zip(fit.series, fit.by_series(values), strict=True)
    }


def _draws(
    setup: Setup,
    done: Mapping[int, Mapping[str, np.ndarray]],
    means: np.ndarray,
    errors: Mapping[str, np.ndarray],
    weights: np.ndarray,
) -> DataFrame:
    import pandas

    factors = zip(setup.factor_keys, setup.factors[list(done)].T, strict=True)
    return pandas.DataFrame(
        {"draw": list(done)}
        | {f"factor.{name}": column for name, column in factors}
        | {"mean_delay": means, "objective": [float(each["objective"]) for each in done.values()]}
        | {f"relative_l2.{label}": error for label, error in errors.items()}
        | {f"weights.{k}": column for k, column in enumerate(weights.T)}
    )


def _curves(fit: WeightFit, single: np.ndarray, drawn: np.ndarray | None) -> DataFrame:
    import pandas

    columns = {
        "series": [each.label for each in fit.series for _ in each.times],
        "t": np.concatenate([each.times for each in fit.series]),
        "observed": fit.observed,
        "single": single,
    }
    if drawn is not None:
        columns |= zip(QUANTILES, np.quantile(drawn, list(QUANTILES.values()), axis=0), strict=True)
    return pandas.DataFrame(columns)


def _cautions(setup: Setup, single: SingleFit, delays: np.ndarray) -> list[str]:
    notes, place = [], f"[kernels.{setup.fit.kernel}] delays"
    if not single.converged:
        notes.append(
            f"the fit did not converge in {single.iterations} iterations, so its weights are not the best. The "
            "model may switch abruptly, or be solved too roughly: try a shorter [time] step or a lower rtol."
        )
    if single.objective > _POOR**2:
        notes.append(
            f"the best weights miss the data by {single.objective**0.5:.0%}, so the delays mean little. Check the "
            "other parameters and the initial values; `spatialdde fit` calibrates them."
        )
    if np.isnan(delays).any():
        return [
            *notes,
            f"{place}: some vary with the time, the place or the state, so there is no mean delay.",
        ]
    for end, index in (("shortest", delays.argmin()), ("longest", delays.argmax())):
        if len(delays) > 3 and delays[index] > 0 and single.weights[index] > 0.75:
            notes.append(
                f"{place}: the {end}, {delays[index]:g}, takes {single.weights[index]:.0%} of the weight. "
                "The best delay may lie beyond it: widen the range."
            )
    return notes


def _findings(single: SingleFit, rows: int) -> list[str]:
    widths = np.diff(single.weight_intervals).ravel()
    if widths.max() <= _OPEN:
        return [f"At the given parameters the data determine every weight, to within {widths.max():.2g}."]
    findings = [
        f"The data do not determine the shape of the distribution: {np.sum(widths > _OPEN)} of {len(widths)} "
        f"weights can each move by more than {_OPEN:g} (up to {widths.max():.2g}) and fit as well."
    ]
    if single.independent_rows < rows / 10 and single.objective > 1e-10:
        findings.append(
            f"The model misses the data in long runs, so {rows} observations count as only "
            f"{single.independent_rows:.0f} independent ones. That makes the intervals of one fit wide and rough."
        )
    return findings


def _findings_of_draws(setup: Setup, draws: DataFrame, weights: np.ndarray, single: SingleFit) -> list[str]:
    delays, means = setup.fit.delays({}), draws["mean_delay"].to_numpy()
    if len(draws) < _FEW_DRAWS or not means.std() > 1e-6 * np.ptp(delays):
        return []
    averaged, alone = (
        float(np.sqrt(each @ (delays - each @ delays) ** 2))
        for each in (weights.mean(axis=0), single.weights)
    )
    findings = [
        f"The averaged weights have a standard deviation of {averaged:.3g}, against {alone:.3g} at the given "
        f"parameters, and one draw uses {(weights > _IN_USE).sum(axis=1).mean():.1f} delays on average."
    ]
    if averaged**2 > 2 * alone**2:
        findings[0] += (
            " So their shape comes mostly from the draws, and is no distribution that the data show."
        )
    factors = {name: draws[f"factor.{name}"].to_numpy() for name in setup.factor_keys}
    links = {name: np.corrcoef(column, means)[0, 1] for name, column in factors.items() if np.ptp(column) > 0}
    strongest = max(links, key=lambda name: abs(links[name]))
    if abs(links[strongest]) > 0.5:
        findings.append(
            f"The mean delay follows the drawn {strongest} (correlation {links[strongest]:.2f}), so it is known "
            f"only as well as {strongest} is."
        )
    return findings
