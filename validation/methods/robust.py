"""The headline, with the rows that it finds wild, and the mixed model that stands in for it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from hierarchical.models.mixed import MIXED
from hierarchical.models.robust import ROBUST
from hierarchical.posterior import Posterior
from hierarchical.quadrature.driver import Solution
from hierarchical.quadrature.mixed import MixedPosterior
from hierarchical.quadrature.robust import findings
from hierarchical.quadrature.robust.grid import Grid
from hierarchical.quadrature.robust.likelihood import EVERY_SET_ROWS
from hierarchical.quadrature.robust.solution import RobustPosterior, robust_posterior
from klmodels.distributions import median_and_ends
from klmodels.levels import ONE_SIGMA
from klmodels.rounding import pdg_round
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .bayesian import integrated_method, listed_equivalences, tau_record
from .details import Clusters, Details, Mode, Modes, RowCluster, Suspect, Suspects
from .interface import Estimates, Workspace

# A row is named at odds of 9 to 1. In a long table chance alone gives such odds, so more is asked.
_LEAST_ODDS, _ODDS_PER_ROW = 9.0, 0.5
# A row that lies within this many errors is not named, though its error may be too good to be true.
_NEAR = 2.5
# More suspects would bury the answer, and refitting a longer table for each would take seconds.
_MOST_SUSPECTS, _MOST_WARNED, _MOST_REFITTED_ROWS = 20, 3, 5000
# If every row that was tried both ways is this likely to be wild, the next one may be too.
_DOUBTFUL = 0.2


@dataclass(frozen=True)
class WildRows(Details):
    """The expected number of wild rows, and the posterior SD of the consensus if it has one.

    `wild_rows_summed` is given where the correlated rows are too many to try every set of them as
    wild. It is how many were tried both ways; each of the rest is taken as what it probably is.
    """

    when_shown = "verbose"

    expected_wild_rows: float
    posterior_sd: float | None
    wild_rows_summed: int | None = None


def _records(
    workspace: Workspace, solution: Solution, posterior: Posterior | None
) -> Iterator[Details | str | None]:
    assert isinstance(solution, RobustPosterior)
    batch, grid = workspace.batch, solution.grid()
    table, chances = grid.density.tables, grid.wild_probabilities[0]
    yield tau_record(workspace, solution)
    sd, tried = float(batch.widths(solution.sd)[0]), _tried(grid)
    summed = None if tried is None else len(tried)
    yield WildRows(float(chances.sum()), sd if np.isfinite(sd) else None, summed)
    if posterior is not None:
        yield from _suspects(posterior.table, workspace, solution, grid)
    yield listed_equivalences(posterior)

    width = float(batch.unit[0] * np.median(table.errors))
    if len(peaks := findings.peaks(solution.location)) > 1:
        modes = tuple(Mode(batch.exact(place), mass) for place, mass in peaks)
        places = (f"{_rounded(mode.location, width)} ({mode.probability:.0%})" for mode in modes)
        yield Modes(modes)
        yield (
            f"the posterior has {'two' if len(modes) == 2 else len(modes)} modes, near "
            f"{' and '.join(places)}: one value and its interval describe it badly"
        )
    if found := findings.two_clusters(table.values[0], table.errors[0]):
        clusters = tuple(RowCluster(batch.exact(middle), count) for middle, count in found)
        low, high = (f"{_rounded(each.location, width)} ({each.rows:,} rows)" for each in clusters)
        yield Clusters(clusters)
        yield (
            f"the rows form two separate clusters, near {low} and {high}. If the studies "
            "differ by no more than each cluster's own scatter, the posterior has two modes, "
            "and one value may describe neither; find what sets the clusters apart"
        )
    if tried is not None and np.all((chances[tried] > _DOUBTFUL) | table.best[0, tried]):
        yield (
            "too few of the correlated rows could be tried as both regular and wild "
            f"({summed}); each of the rest is taken as what it probably is"
        )


def _tried(grid: Grid) -> np.ndarray | None:
    """The correlated rows that were tried as both regular and wild, unless all of them were."""
    sets, linked = grid.density.sets, np.flatnonzero(grid.density.tables.linked)
    if sets is None or len(linked) <= EVERY_SET_ROWS:
        return None
    return linked[sets.wild.any(axis=0) & sets.regular.any(axis=0)]


def _suspects(
    table: Measurements, workspace: Workspace, solution: RobustPosterior, grid: Grid
) -> Iterator[Details | str]:
    """The rows to name, the most probably wild first and of those the farthest, with warnings."""
    batch, rows, chances = workspace.batch, grid.density.tables, grid.wild_probabilities[0]
    median = solution.location.quantile([0.5])[0, 0]
    pulls = np.abs(rows.values[0] - median) / np.hypot(rows.own[0], solution.scale[0])
    odds = max(_LEAST_ODDS, _ODDS_PER_ROW * rows.rows)
    named = np.flatnonzero((chances > odds / (1 + odds)) & (pulls > _NEAR))
    named = named[np.lexsort((-pulls[named], -chances[named].round(6)))]
    consensus, suspects = batch.exact(median), []
    for place in named[:_MOST_SUSPECTS]:
        row, slip = int(np.flatnonzero(table.included)[place]), None
        # A factor means nothing for a logarithm.
        if consensus is not None and not table.log:
            half = np.ptp(solution.location.interval(ONE_SIGMA)) / 2
            scatter = batch.unit[0] * float(np.hypot(half, solution.scale[0]))
            error = float(np.asarray(table.uncertainties)[row])
            slip = findings.repair(table.exact_values[row], error, consensus, scatter)
        without = _without(table, row, workspace.settings.level)
        suspects.append(Suspect(table.labels[row], float(chances[place]), row, *without, slip))
    yield Suspects(tuple(suspects))
    yield from map(_about_suspect, suspects[:_MOST_WARNED])
    if len(named) > _MOST_WARNED:
        yield f"{len(named):,} rows in all are probably wild"


def _without(
    table: Measurements, row: int, level: float
) -> tuple[Decimal | None, Decimal | None, Decimal | None]:
    """The estimate and the interval without one row, unless too few or too many are left."""
    if not 2 < table.included.sum() <= _MOST_REFITTED_ROWS:
        return None, None, None
    rest = Batch.from_table(table.select(table.included & (np.arange(len(table)) != row)))
    points = robust_posterior(rest).location.quantile(median_and_ends(level))
    estimate, low, high = map(rest.exact, points[0])
    return estimate, low, high


def _rounded(value: Decimal | None, width: float) -> str:
    return "" if value is None else str(pdg_round(value, width)[0]).lower()


def _about_suspect(suspect: Suspect) -> str:
    chance = "over 99%" if suspect.probability > 0.99 else f"{suspect.probability:.0%}"
    text = f"'{suspect.label}' is probably wild ({chance}), and counts for little"
    if suspect.low_without is not None and suspect.high_without is not None:
        half = float(suspect.high_without - suspect.low_without) / 2
        ends = (_rounded(end, half) for end in (suspect.low_without, suspect.high_without))
        text += "; without it the result is {} [{}, {}]".format(
            _rounded(suspect.estimate_without, half), *ends
        )
    return text + (f"; {suspect.repair} would bring it into line" if suspect.repair else "")


_PLAIN = integrated_method(
    ROBUST,
    "The posterior when some rows may be wild, studies may differ beyond their errors, and all "
    "may share an error that none of them quotes; its priors come from real history.",
    _records,
)


def _compute(workspace: Workspace) -> Estimates:
    estimates = _PLAIN.compute(workspace)
    # Long tails make the SD a poor guide to the interval, so the interval gives the uncertainty.
    low, high = estimates.distribution.interval(ONE_SIGMA).T
    return replace(estimates, se=(high - low) / 2)


@dataclass(frozen=True)
class ErrorFactor(Details):
    """The posterior median of the factor on all quoted errors."""

    when_shown = "verbose"

    error_factor: float


def _mixed_records(
    workspace: Workspace, solution: Solution, posterior: Posterior | None
) -> Iterator[Details]:
    assert isinstance(solution, MixedPosterior)
    yield ErrorFactor(round(float(solution.factor_median[0]), 2))


METHODS = (
    replace(_PLAIN, compute=_compute, on_device=True),
    integrated_method(
        MIXED,
        "The posterior when studies may differ beyond their errors, and the errors may all be off "
        "by a common factor, with the data weighing the two.",
        _mixed_records,
    ),
)
