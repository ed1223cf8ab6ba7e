"""Running methods on a backtest's cases, and what each case says of each method."""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from klmodels.classical.blue import blue
from klmodels.distributions import Distribution, NormalMixture
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.shapes import DATASETS, width_for

from ..methods.failures import report_failures
from ..methods.interface import Estimates, Method, Outcome, Workspace
from ..methods.settings import Settings
from .cases import TruthCase
from .record_format import RECORDED_LEVELS, normal_score

LEVELS = (0.6827, 0.95, 0.9973)
DEFAULTS = Settings(replicates=1000, rng="jax")
# The median, and the two ends of the interval at each of the levels.
_PROBABILITIES = np.array([0.5, *((1 + side * level) / 2 for level in LEVELS for side in (-1, 1))])
# Silverman's bandwidth for 1,000 draws, in standard deviations.
_BANDWIDTH = 0.25


class Targets(NamedTuple):
    """What a batch is scored against, in its standardised units; each has shape (datasets,).

    `centre` and `internal` are the earlier rows' weighted mean and its internal error or, without
    uncertainties, their mean and its standard error.
    """

    reference: np.ndarray
    error: np.ndarray
    centre: np.ndarray
    internal: np.ndarray


def _alike(cases: Sequence[TruthCase]) -> Iterator[list[int]]:
    """The positions of the cases that can share a batch, in order of size."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for position in sorted(range(len(cases)), key=lambda k: len(cases[k].table)):
        table = cases[position].table
        # A batch has one correlation matrix, so a table with its own runs alone.
        alone = None if table.correlation is None else position
        columns = (table.uncertainties is None, table.years is None, *sorted(table.covariates))
        alike[width_for(len(table)), table.groups, columns, alone].append(position)
    for members in alike.values():
        for first in range(0, len(members), DATASETS[-1]):
            yield members[first : first + DATASETS[-1]]


def _targets(cases: Sequence[TruthCase], batch: Batch) -> Targets:
    # Measured from a row of its own table, the reference loses no digits to a large offset.
    beyond_first_row = np.array([case.distance - case.table.centred[0] for case in cases])
    reference = batch.values[:, 0] + beyond_first_row / batch.unit
    error = np.array([case.reference_error for case in cases]) / batch.unit
    if batch.uncertainties is not None:
        earlier = blue(batch)
        return Targets(reference, error, earlier.location, earlier.se)
    se = batch.values.std(axis=1, ddof=1, where=batch.mask) / np.sqrt(batch.counts)
    # Values that are all alike have no scale but the batch's unit.
    se = np.where(se > 0, se, 1.0)
    return Targets(reference, error, batch.values.mean(axis=1, where=batch.mask), se)


def interval_score(quantiles: np.ndarray, targets: Targets) -> np.ndarray:
    """The weighted interval score of a median and three intervals, on a compressed axis.

    `quantiles` has shape (datasets, 7): the median, then each level's two ends. With
    g(x) = asinh((x - centre) / internal), the score is the mean over them of
    2 (1[y <= q] - p) (g(q) - g(y)). It is proper for any increasing g that does not depend on the
    reference y, and with this one a miss by a million errors costs only about 14.
    """

    def compressed(locations: np.ndarray) -> np.ndarray:
        return np.arcsinh((locations - targets.centre[:, None]) / targets.internal[:, None])

    excess = compressed(quantiles) - compressed(targets.reference[:, None])
    return 2 * np.mean(((excess >= 0) - _PROBABILITIES) * excess, axis=1)


def needed_score(
    distribution: Distribution, median: np.ndarray, targets: Targets, level: float
) -> np.ndarray:
    """The normal score of the lowest nominal level whose interval holds the reference.

    The reference's own interval at `level` is added in quadrature. It does not grow with the
    nominal level, so it cannot stand in for a method whose range can grow no further. Where no
    level will do, the score is infinite.
    """
    distance = targets.reference - median
    allowance = normal_score(level) * targets.error
    half_width = np.sqrt(np.maximum(distance**2 - allowance**2, 0))
    below = distribution.cdf(median + np.sign(distance) * half_width)
    tail = np.where(distance > 0, 1 - below, below)
    return np.where(half_width > 0, np.maximum(-special.ndtri(np.clip(tail, 0, 1)), 0), 0.0)


def _log_density(forecast: NormalMixture, quantiles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Against an exact reference, draws stay point masses, which a kernel must make a density."""
    one_sigma = (quantiles[:, 2:3] - quantiles[:, 1:2]) / 2
    sds = np.where(forecast.sds > 0, forecast.sds, _BANDWIDTH * one_sigma)
    density = replace(forecast, sds=sds).log_density(points)
    return np.where(np.isnan(density), -np.inf, density)


def truth_measures(estimates: Estimates, targets: Targets) -> Iterator[dict[str, Any]]:
    """The forecast of the reference is the method's distribution convolved with its error.

    `pit` is the probability below the reference, and `log_score` the log-density there, in units
    of the internal error. `width_L` is the method's own width over the internal one. See also
    `interval_score`, and `needed_score` for `needed_L`.
    """
    own = estimates.distribution
    forecast, quantiles = own.mixture().widened(targets.error), own.quantile(_PROBABILITIES)
    density = _log_density(forecast, quantiles, targets.reference)
    columns = {
        "pit": forecast.cdf(targets.reference),
        "log_score": density + np.log(targets.internal),
        "interval_score": interval_score(forecast.quantile(_PROBABILITIES), targets),
    }
    for level, low, high in zip(LEVELS, quantiles.T[1::2], quantiles.T[2::2], strict=True):
        columns[f"width_{level}"] = (high - low) / (2 * normal_score(level) * targets.internal)
    for level in RECORDED_LEVELS:
        columns[f"needed_{level}"] = needed_score(own, quantiles[:, 0], targets, level)
    outcome = estimates.outcomes
    broken = ~np.isfinite(quantiles).all(axis=1) | np.isnan(columns["pit"])
    outcome = np.where((outcome == Outcome.OK) & broken, Outcome.WITHHELD, outcome)
    flagged = np.broadcast_to(estimates.rates.get("badly_sampled", False), outcome.shape) > 0
    status = np.array([code.word for code in Outcome])[outcome]
    yield {"status": status, "badly_sampled": flagged} | _where_usable(columns, outcome)


def next_measures(estimates: Estimates, targets: Targets) -> Iterator[dict[str, Any]]:
    """For each mode. Widths and densities are in units of the latest result's error."""
    forecasts = {"widened": estimates.distribution.mixture().widened(targets.error)}
    if estimates.predict is not None:
        forecasts["predictive"] = estimates.predict(targets.error)
    for mode, forecast in forecasts.items():
        columns = {
            "pit": forecast.cdf(targets.reference),
            "log_score": forecast.log_density(targets.reference) + np.log(targets.error),
        }
        for level in LEVELS:
            half_width = np.diff(forecast.interval(level))[:, 0] / 2
            columns[f"width_{level}"] = half_width / (normal_score(level) * targets.error)
        yield {"mode": mode} | _where_usable(columns, estimates.outcomes)


def _where_usable(columns: dict[str, np.ndarray], outcome: np.ndarray) -> dict[str, np.ndarray]:
    return {name: np.where(outcome == Outcome.OK, each, np.nan) for name, each in columns.items()}


def score_cases(
    cases: Sequence[TruthCase],
    methods: Sequence[Method],
    settings: Settings,
    progress: Progress = no_progress,
    measures: Callable[[Estimates, Targets], Iterator[dict[str, Any]]] = truth_measures,
    streams: Sequence[int] | None = None,
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row of `measures` per method and `case` (its position), and the report of exceptions.

    A fit with no interval has NaN scores. Each table keeps its own units, where a user's model has
    its priors. Unless `streams` numbers them, a case's random draws follow from its name, whatever
    else is scored beside it.
    """
    numbers = np.array(streams or [zlib.crc32(case.name.encode()) % 2**31 for case in cases])
    members, names = list(_alike(cases)), tuple(method.name for method in methods)
    batches = [
        replace(Batch.from_tables([cases[k].table for k in positions]), streams=numbers[positions])
        for positions in members
    ]
    frames: dict[str, list[pd.DataFrame]] = {name: [] for name in names}
    failures = []
    for number, (positions, batch) in enumerate(zip(members, batches, strict=True)):
        targets = _targets([cases[k] for k in positions], batch)
        workspace = Workspace(batch, settings, methods=names, others=lambda: batches)
        for done, method in enumerate(methods, number * len(methods) + 1):
            estimates, keys = method.run(workspace), {"method": method.name, "case": positions}
            with np.errstate(invalid="ignore", divide="ignore"):
                frames[method.name] += [
                    pd.DataFrame(keys | row) for row in measures(estimates, targets)
                ]
            for place, traceback in estimates.failures.items():
                case = cases[positions[place]]
                until = "" if np.isnan(case.cut_year) else f", in its rows up to {case.cut_year:g}"
                failures.append((method.name, f"the quantity '{case.name}'{until}", traceback))
            progress("backtest", done, len(batches) * len(methods))
    each = (pd.concat(parts).sort_values("case", kind="stable") for parts in frames.values())
    return pd.concat(each, ignore_index=True), report_failures(failures)
