"""Performance measures with their Monte Carlo errors. docs/simulation.md defines each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from klmodels.distributions import Draws
from klmodels.tables.batch import padded_median

from ..methods.interface import Outcome
from .evaluation import RATES
from .scenario import Scenario

Measure = tuple[float, float]  # a value and its Monte Carlo standard error
_NONE: Measure = (np.nan, np.nan)
# The error of a ratio of medians comes from its scatter over this many sections of a study.
_SECTIONS = 20


def proportion(hits: ArrayLike) -> Measure:
    """A rate and its binomial error."""
    hits = np.asarray(hits, float)
    if not hits.size:
        return _NONE
    rate = float(hits.mean())
    return rate, float(np.sqrt(rate * (1 - rate) / hits.size))


def mean(sample: np.ndarray) -> Measure:
    """The mean of the finite values, and its standard error."""
    sample = sample[np.isfinite(sample)]
    return (sample.mean(), sample.std(ddof=1) / np.sqrt(sample.size)) if sample.size > 1 else _NONE


def _root_mean(squares: np.ndarray) -> Measure:
    average, error = mean(squares)
    return np.sqrt(average), error / (2 * np.sqrt(average)) if average else 0.0


def quantile(sample: np.ndarray, probability: float = 0.5) -> Measure:
    """A quantile of the values that are not NaN, and its standard error."""
    if np.count_nonzero(np.isfinite(sample)) < 2:
        return _NONE
    draws = Draws.of(sample[None])
    return draws.quantile([probability]).item(), draws.quantile_mcse([probability]).item()


def _moment_measures(estimate: np.ndarray, reference: np.ndarray) -> dict[str, Measure]:
    count = estimate.size
    if count < 2:
        return dict.fromkeys(("bias", "empirical_se", "rmse", "efficiency"), _NONE)
    ratio = np.mean(reference**2) / np.mean(estimate**2)
    # The delta method for a ratio of paired means.
    ratio_error = mean(reference**2 - ratio * estimate**2)[1] / np.mean(estimate**2)
    return {
        "bias": mean(estimate),
        "empirical_se": _root_mean((estimate - estimate.mean()) ** 2 * count / (count - 1)),
        "rmse": _root_mean(estimate**2),
        "efficiency": (ratio, ratio_error),
    }


def _quantile_measures(estimate: np.ndarray, reference: np.ndarray) -> dict[str, Measure]:
    measures = {"median_bias": quantile(estimate), "median_error": quantile(np.abs(estimate))}
    centre = measures["median_bias"][0]
    measures["quantile_se"] = quantile(np.abs(estimate - centre), special.erf(0.5**0.5))
    measures["quantile_efficiency"] = _NONE
    if estimate.size >= 5 * _SECTIONS:
        distances = np.abs([reference, estimate])
        whole = np.divide(*np.median(distances, axis=1)) ** 2
        # Section k has every twentieth data set from the k-th.
        padded = np.pad(distances, ((0, 0), (0, -estimate.size % _SECTIONS)))
        sections = padded.reshape(2, -1, _SECTIONS).swapaxes(1, 2)
        counts = np.bincount(np.arange(estimate.size) % _SECTIONS)
        parts = 2 * np.log(np.divide(*padded_median(sections, np.array([counts, counts]))))
        measures["quantile_efficiency"] = (whole, whole * mean(parts)[1])
    return measures


def _method_rows(
    scenario: Scenario, rows: Mapping[str, np.ndarray], levels: Sequence[float], target: Measure
) -> Iterator[dict[str, Any]]:
    outcome = rows["outcome"]
    ok, estimated = outcome == Outcome.OK, outcome <= Outcome.WITHHELD
    estimate, reference = rows["estimate"][estimated], rows["reference"][estimated]
    errors = rows["se"][ok]

    moments = _moment_measures(estimate, reference) | {"model_se": _root_mean(errors**2)}
    has_variance = scenario.tail_dof > 2
    measures = moments if has_variance else dict.fromkeys(moments, _NONE)
    measures |= _quantile_measures(estimate, reference) | {"median_model_se": quantile(errors)}
    centre = measures["bias" if has_variance else "median_bias"]
    measures["population_value"] = target
    measures["population_bias"] = (centre[0] - target[0], float(np.hypot(centre[1], target[1])))
    measures["median_scale"] = quantile(rows["scale"][estimated])
    for code in (Outcome.UNRESOLVED, Outcome.WITHHELD, Outcome.NOT_APPLICABLE):
        measures[code.name.lower()] = proportion(outcome == code)
    measures |= {name: mean(rows[name]) for name in RATES}

    for k, level in enumerate(levels):
        low, high = rows[f"low_{k}"], rows[f"high_{k}"]
        covered = (low <= 0) & (high >= 0)
        at_level = {
            "coverage": proportion(covered[ok]),
            "coverage_all": proportion(covered),
            "coverage_bias_eliminated": proportion(((low <= centre[0]) & (high >= centre[0]))[ok]),
            "width": quantile(high - low),
            "mean_width": mean(high - low) if has_variance else _NONE,
        }
        row: dict[str, Any] = {"level": level, "datasets": len(outcome), "usable": int(ok.sum())}
        for name, (value, error) in (at_level | measures).items():
            row[name], row[f"{name}_mcse"] = float(value), float(error)
        yield row


def summarise(
    scenario: Scenario,
    results: pd.DataFrame,
    levels: Sequence[float],
    population: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """One scenario's summary: a row per method and level."""
    rows = []
    columns = {name: column.to_numpy() for name, column in results.select_dtypes("number").items()}
    codes, methods = pd.factorize(results["method"])
    for code, method in enumerate(methods):
        own = np.flatnonzero(codes == code)
        group = {name: column[own] for name, column in columns.items()}
        target = (0.0, 0.0) if scenario.symmetric else _NONE
        if population is not None:
            target = mean(population.loc[population["method"] == method, "estimate"].to_numpy())
        with np.errstate(divide="ignore", invalid="ignore"):
            for row in _method_rows(scenario, group, levels, target):
                rows.append({"scenario": scenario.name, "method": method} | row)
    return pd.DataFrame(rows)
