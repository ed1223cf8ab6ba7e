"""Generalised least squares (BLUE) as registry methods, and one table's BLUE taken apart."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np

from klmodels.classical import Blue, birge_factor, blue, iterative_blue, sources
from klmodels.digits import difference
from klmodels.errors import InputError
from klmodels.tables.batch import Batch
from klmodels.tables.components import correlation_of
from klmodels.tables.measurements import Measurements

from .classical import ANOTHER_ANSWER, BIRGE, PARTICLE_PHYSICS, printed
from .details import (
    LISTED_ROWS,
    ChiSquare,
    Details,
    OwnViewDetails,
    VerboseDetails,
    WeightedSum,
    Weights,
)
from .interface import Estimates, Explanation, Method, NotApplicableError, Workspace
from .sharing import batched

_BLUE = (
    "L. Lyons, D. Gibaut and P. Clifford, How to combine correlated estimates of a single "
    "physical quantity, Nuclear Instruments and Methods in Physics Research A 270, 110-117 (1988)",
    "A. Valassi, Combining correlated measurements of several different physical quantities, "
    "Nuclear Instruments and Methods in Physics Research A 500, 391-405 (2003)",
)
_ITERATIVE = (
    "L. Lyons, A. J. Martin and D. H. Saxon, On the determination of the B lifetime by combining "
    "the results of different experiments, Physical Review D 41, 982-985 (1990)",
    "L. Lista, The bias of the unbiased estimator: a study of the iterative application of the "
    "BLUE method, Nuclear Instruments and Methods in Physics Research A 764, 82-93 (2014), with "
    "a corrigendum in A 773, 87-96 (2015)",
)
WHOLE_UNCERTAINTY = "the whole uncertainty"
# 0 is no correlation, 1 that which was declared, and 2 full correlation.
STRENGTHS = tuple(step / 4 for step in range(9))
# A scan factorises the covariance nine times for each source.
SCANNED_ROWS = 500
# The estimate from equal values may miss them by this share of its error.
_ROUNDING = 1e-9
_PEELLE = (
    "the estimate lies outside all the values, because strong correlations make a weight negative "
    "(Peelle's puzzle); check the covariance, above all errors given as a percentage of each value"
)


@dataclass(frozen=True)
class Rescaling(VerboseDetails):
    """Which errors iterative BLUE took as relative, and how many rounds it needed."""

    rescaled: tuple[str, ...]
    iterations: int


@dataclass(frozen=True)
class Source:
    """A component's part of the internal error, and its correlations within and between groups."""

    name: str
    uncertainty: float
    within: float
    between: float


@dataclass(frozen=True)
class Sources(OwnViewDetails):
    """The internal error by source. The two totals are given if there are sources of both kinds."""

    sources: tuple[Source, ...]
    statistical: float | None = None
    systematic: float | None = None


@dataclass(frozen=True)
class Pull:
    """A row's distance from the estimate, in standard deviations of that distance."""

    label: str
    pull: float | None


@dataclass(frozen=True)
class Pulls(OwnViewDetails):
    """Each row's pull, taking the quoted errors and correlations as right."""

    pulls: tuple[Pull, ...]


@dataclass(frozen=True)
class ScanPoint:
    """BLUE at one strength of the correlations; None where the covariance is singular."""

    strength: float
    estimate: Decimal | None
    se: float | None
    chi_square: float | None


@dataclass(frozen=True)
class Scan:
    """BLUE as one source's correlations vary, or, if `source` is None, all of them together."""

    source: str | None
    points: tuple[ScanPoint, ...]

    @property
    def name(self) -> str:
        """The source, or "all together"."""
        return "all together" if self.source is None else self.source

    def at(self, strength: float) -> ScanPoint | None:
        """The point at this strength, if it was scanned and has an estimate."""
        return next((p for p in self.points if p.strength == strength and p.se is not None), None)

    def moves(self) -> dict[float, float]:
        """The estimate at each strength that has one, less that with the declared correlations."""
        known = {p.strength: p.estimate for p in self.points if p.estimate is not None}
        return {at: float(difference(estimate, known[1])) for at, estimate in known.items()}

    @property
    def largest_move(self) -> float:
        """The largest of `moves`, with its sign."""
        return max(self.moves().values(), key=abs)


@dataclass(frozen=True)
class CorrelationScan(Details):
    """The scan of all correlations together, and then that of each systematic source."""

    correlation_scan: tuple[Scan, ...]

    def ranked(self) -> list[Scan]:
        """All sources together, and then each in the order of how far it moves the estimate."""
        return sorted(
            self.correlation_scan, key=lambda s: (s.source is not None, -abs(s.largest_move))
        )


def _breakdown(table: Measurements, batch: Batch, fit: Blue) -> list[Details]:
    """The `Pulls` of a table that is short enough to list, and its `Sources` if it has several."""
    rows = table.consensus
    records: list[Details] = []
    if len(rows) <= LISTED_ROWS:
        pulls = [None if np.isnan(pull) else float(pull) for pull in sources.pulls(batch, fit)[0]]
        records.append(Pulls(tuple(map(Pull, rows.labels, pulls))))
    if len(rows.components) > 1 and sources.has_sources(rows):
        sizes = sources.contributions(rows, fit.weights[0, : len(rows)])
        pairs = zip(rows.components, sizes.tolist(), strict=True)
        listed = tuple(Source(each.name, size, *each.correlations) for each, size in pairs)
        statistical = np.array([component.is_statistical for component in rows.components])
        kinds = () if rows.systematic is None else (statistical, ~statistical)
        records.append(Sources(listed, *(float(np.linalg.norm(sizes[kind])) for kind in kinds)))
    return records


def scan_correlations(table: Measurements) -> CorrelationScan:
    """How BLUE moves as the correlations go from none, through those declared, to full.

    A statistical component is left alone unless it was declared to be correlated.

    >>> table = Measurements([1, 3], 2.0).share("uncertainty", 0.5)
    >>> points = scan_correlations(table).correlation_scan[0].points
    >>> [point.se and round(point.se**2, 9) for point in points[::4]]
    [2.0, 3.0, None]
    """
    rows = table.consensus
    if len(rows) > SCANNED_ROWS:
        raise InputError(
            f"--scan-correlations is limited to {SCANNED_ROWS} rows; the table has {len(rows):,}"
        )
    batch, by_source = Batch.from_table(rows), sources.has_sources(rows)

    def point(names: Collection[str], strength: float) -> ScanPoint:
        fit = sources.varied_blue(rows, names, strength)
        if fit is None:
            return ScanPoint(strength, None, None, None)
        se = float(batch.widths(fit.se)[0])
        return ScanPoint(strength, batch.exact(fit.location), se, float(fit.chi_square[0]))

    def along(source: str | None, names: Collection[str]) -> Scan:
        strengths = (strength for strength in STRENGTHS if by_source or strength <= 1)
        return Scan(source, tuple(point(names, strength) for strength in strengths))

    names = [c.name for c in rows.components if c.is_correlated or not c.is_statistical]
    if not by_source or len(names) < 2:
        return CorrelationScan((along(names[0] if by_source and names else None, names),))
    return CorrelationScan((along(None, names), *(along(name, [name]) for name in names)))


def _explained(
    workspace: Workspace, result: Blue, *more: Details, warnings: Iterable[str] = ()
) -> Explanation:
    """The chi-square and weights of a least-squares fit of one table, and Peelle's warning."""
    count = int(workspace.batch.counts[0])
    misfit = ChiSquare(float(result.chi_square[0]), count - 1)
    values, slack = workspace.batch.values[0, :count], _ROUNDING * result.se[0]
    if not values.min() - slack <= result.location[0] <= values.max() + slack:
        warnings = (_PEELLE, *warnings)
    weights = Weights.of(workspace.table, result.weights)
    return Explanation.of(misfit, *more, weights, warnings=warnings)


def _gls(scaled: bool, workspace: Workspace) -> Estimates:
    batch = workspace.batch
    result = batched(workspace, "gls", blue)
    factor = birge_factor(result.chi_square, batch.counts - 1)

    def explain() -> Explanation:
        table = workspace.table
        parts = [] if table is None or scaled else _breakdown(table, batch, result)
        linear = WeightedSum.of(batch, result.weights, factor=factor[0] if scaled else 1.0)
        return _explained(workspace, result, *parts, linear)

    se = result.se * (factor if scaled else 1)
    return Estimates.wald(result.location, se, scale=factor if scaled else None, explain=explain)


def _relative_correlation(table: Measurements | None) -> np.ndarray | None:
    """The correlations of the errors marked relative, where the table's sources tell them."""
    rows = None if table is None else table.consensus
    if rows is None or rows.relative is None or not any(c.is_correlated for c in rows.components):
        return None
    linked = [each for each in rows.components if each.relative and each.is_correlated]
    return correlation_of(linked, np.where(rows.relative > 0, rows.relative, 1.0), rows.groups)


def _iterative(workspace: Workspace) -> Estimates:
    batch, table = workspace.batch, workspace.table
    if table is not None and table.log:
        raise NotApplicableError(
            "errors of logarithms do not depend on the value; use gls/internal"
        )
    correlation = _relative_correlation(table)
    try:
        result = iterative_blue(batch, correlation)
    except InputError as error:
        raise NotApplicableError(str(error)) from None
    fit = result.fit

    def explain() -> Explanation:
        if not result.scalable[0]:
            return Explanation.of(reason="relative errors need values of one sign, and none zero")
        if not result.converged[0]:
            return Explanation.of(reason="the rescaling did not settle")
        marked = [c.name for c in table.components if c.relative] if table is not None else []
        rescaling = Rescaling(tuple(marked) or (WHOLE_UNCERTAINTY,), int(result.rounds[0]))
        warnings, matters = [], ANOTHER_ANSWER * fit.se[0]
        if batch.relative is None and abs(blue(batch).location[0] - fit.location[0]) > matters:
            warnings.append(
                "no error is given as a percentage, so every one was taken as proportional to its "
                "value; if that is not so, use gls/internal"
            )
        values = batch.values[0, : batch.counts[0]]
        for start in (values.min(), values.max()):
            other = iterative_blue(batch, correlation, start).fit.location[0]
            if abs(other - fit.location[0]) > matters:
                where = printed(batch, other, fit.se[0])
                warnings.append(f"from another start the rescaling settles at {where} instead")
                break
        return _explained(workspace, fit, rescaling, warnings=warnings)

    return Estimates.wald(fit.location, fit.se, explain=explain)


METHODS = (
    *(
        Method(
            f"gls/{interval}",
            "confidence",
            f"Generalised least squares (BLUE) with the given correlations, and {words}.",
            partial(_gls, scaled),
            scale_name="Birge ratio" if scaled else "",
            scale_is_factor=True,
            uses_correlations=True,
            family=PARTICLE_PHYSICS,
            references=(*_BLUE, BIRGE) if scaled else _BLUE,
        )
        for interval, scaled, words in (
            ("internal", False, "the quoted errors taken as right"),
            ("birge", True, "its error enlarged by the Birge ratio"),
        )
    ),
    Method(
        "gls/iterative",
        "confidence",
        "Iterative BLUE: errors given as percentages, or else all, rescaled to the combined value.",
        _iterative,
        uses_correlations=True,
        family=PARTICLE_PHYSICS,
        references=(*_ITERATIVE, _BLUE[0]),
    ),
)
