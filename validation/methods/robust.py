"""The headline: the robust model by quadrature, with the rows that it finds wild."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from hierarchical.models.record import Solution
from hierarchical.models.robust import ROBUST
from hierarchical.posterior import Posterior
from hierarchical.quadrature.robust import findings
from hierarchical.quadrature.robust.grid import Nodes
from hierarchical.quadrature.robust.linked import EVERY_SET_ROWS, LinkedRows
from hierarchical.quadrature.robust.solution import RobustPosterior, robust_posterior
from klmodels.levels import ONE_SIGMA
from klmodels.rounding import pdg_round
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .bayesian import integrated_method
from .details import (
    LISTED_ROWS,
    Clusters,
    Details,
    Equivalences,
    Mode,
    Modes,
    Parameter,
    RowCluster,
    Suspect,
    Suspects,
)
from .interface import Estimates, Explanation, Workspace

# A row is named at odds of 9 to 1. In a long table chance alone gives such odds, so more is asked.
_LEAST_ODDS, _ODDS_PER_ROW = 9.0, 0.5
# A row that lies within this many errors is not named, though its error may be too good to be true.
_NEAR = 2.5
_MOST_SUSPECTS, _MOST_REFITTED_ROWS, _MOST_WARNED = 20, 5000, 3
_DOUBTFUL = 0.2


@dataclass(frozen=True)
class WildRows(Details):
    """The expected number of wild rows, and the posterior SD of the consensus if it has one.

    `wild_rows_summed` is given where the correlated rows are too many to try every set of them as
    wild. It is how many were tried both ways; each of the rest is taken as what it probably is.
    """

    expected_wild_rows: float
    posterior_sd: float | None
    wild_rows_summed: int | None = None


def _records(
    workspace: Workspace, solution: Solution, posterior: Posterior | None
) -> Iterator[Details]:
    assert isinstance(solution, RobustPosterior)
    batch, level, nodes = workspace.batch, workspace.settings.level, solution.nodes[0]
    tau = solution.tau_quantile([0.5, (1 - level) / 2, (1 + level) / 2])
    yield Parameter("tau", *batch.widths(tau)[0].tolist())
    sd, summed = float(batch.widths(solution.sd)[0]), _summed(nodes)
    yield WildRows(
        float(nodes.wild_probabilities.sum()),
        sd if np.isfinite(sd) else None,
        None if summed is None else len(summed),
    )
    if len(peaks := findings.peaks(solution.location)) > 1:
        yield Modes(tuple(Mode(batch.exact(place), mass) for place, mass in peaks))
    if clusters := findings.two_clusters(nodes.rows):
        yield Clusters(tuple(RowCluster(batch.exact(middle), count) for middle, count in clusters))
    if posterior is not None:
        rows = _wild_rows(solution)[:_MOST_SUSPECTS]
        yield Suspects(tuple(_suspect(posterior.table, workspace, solution, row) for row in rows))
        if len(posterior.table) <= LISTED_ROWS:
            yield Equivalences(tuple(posterior.equivalence_records()))


def _summed(nodes: Nodes) -> np.ndarray | None:
    """The correlated rows that were tried as both regular and wild, unless all of them were."""
    part = nodes.parts[-1]
    if not isinstance(part, LinkedRows) or len(part.members) <= EVERY_SET_ROWS:
        return None
    return part.members[part.sets.any(axis=0) & ~part.sets.all(axis=0)]


def _wild_rows(solution: RobustPosterior) -> np.ndarray:
    """The rows of the consensus to name, the most probable first, and of those the farthest."""
    nodes = solution.nodes[0]
    rows, chances = nodes.rows, nodes.wild_probabilities
    median = solution.location.quantile([0.5])[0, 0]
    pulls = np.abs(rows.values - median) / np.hypot(rows.own, solution.scale[0])
    odds = max(_LEAST_ODDS, _ODDS_PER_ROW * len(rows))
    named = np.flatnonzero((chances > odds / (1 + odds)) & (pulls > _NEAR))
    return named[np.lexsort((-pulls[named], -chances[named].round(6)))]


def _suspect(
    table: Measurements, workspace: Workspace, solution: RobustPosterior, place: int
) -> Suspect:
    batch, nodes, row = workspace.batch, solution.nodes[0], np.flatnonzero(table.included)[place]
    without: list[Decimal | None] = [None] * 3
    if 2 < len(nodes.rows) <= _MOST_REFITTED_ROWS:
        rest = Batch.from_table(table.select(table.included & (np.arange(len(table)) != row)))
        tail = (1 - workspace.settings.level) / 2
        points = robust_posterior(rest).location.quantile([0.5, tail, 1 - tail])[0]
        without = list(map(rest.exact, points))
    (low, high), median = (
        solution.location.interval(ONE_SIGMA)[0],
        solution.location.quantile([0.5]),
    )
    consensus, slip = batch.exact(median), None
    # A factor means nothing for a logarithm.
    if consensus is not None and not table.log:
        scatter = batch.unit[0] * float(np.hypot((high - low) / 2, solution.scale[0]))
        error = float(np.asarray(table.uncertainties)[row])
        slip = findings.repair(table.exact_values[row], error, consensus, scatter)
    chance = float(nodes.wild_probabilities[place])
    return Suspect(table.labels[row], chance, int(row), without[0], without[1], without[2], slip)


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


def _warnings(batch: Batch, solution: RobustPosterior, explanation: Explanation) -> Iterator[str]:
    nodes, records = solution.nodes[0], explanation.records
    suspects = next((each.suspects for each in records if isinstance(each, Suspects)), ())
    yield from map(_about_suspect, suspects[:_MOST_WARNED])
    if len(suspects) > _MOST_WARNED:
        yield f"{len(_wild_rows(solution)):,} rows in all are probably wild"

    width = float(batch.unit[0] * np.median(nodes.rows.errors))
    modes = next((each.modes for each in records if isinstance(each, Modes)), ())
    if modes:
        places = (f"{_rounded(mode.location, width)} ({mode.probability:.0%})" for mode in modes)
        yield (
            f"the posterior has {'two' if len(modes) == 2 else len(modes)} modes, near "
            f"{' and '.join(places)}: one value and its interval describe it badly"
        )
    if clusters := next((each.clusters for each in records if isinstance(each, Clusters)), ()):
        low, high = (f"{_rounded(each.location, width)} ({each.rows:,} rows)" for each in clusters)
        yield (
            f"the rows form two separate clusters, near {low} and {high}. If the studies "
            "differ by no more than each cluster's own scatter, the posterior has two modes, "
            "and one value may describe neither; find what sets the clusters apart"
        )

    summed = _summed(nodes)
    if summed is not None:
        others = summed[summed != nodes.rows.best]
        if np.all(nodes.wild_probabilities[others] > _DOUBTFUL):
            yield (
                "too few of the correlated rows could be tried as both regular and wild "
                f"({len(summed)}); each of the rest is taken as what it probably is"
            )


_PLAIN = integrated_method(
    ROBUST,
    "The posterior when some rows may be wild, studies may differ beyond their errors, and all "
    "may share an error that none of them quotes; its priors come from real history.",
    _records,
)


def _compute(workspace: Workspace) -> Estimates:
    estimates = _PLAIN.compute(workspace)

    def explain() -> Explanation:
        plain = estimates.explain()
        if plain.artifact is None:
            return plain
        fitted = plain.artifact.fitted if workspace.table is not None else plain.artifact
        more = _warnings(workspace.batch, fitted.solution, plain)
        return replace(plain, warnings=(*more, *plain.warnings))

    # Long tails make the SD a poor guide to the interval, so the interval gives the uncertainty.
    low, high = estimates.distribution.interval(ONE_SIGMA).T
    return replace(estimates, se=(high - low) / 2, explain=explain)


METHODS = (replace(_PLAIN, compute=_compute),)
