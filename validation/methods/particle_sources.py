"""Records of BLUE taken apart for one table: by source, by row, and by assumed correlation."""

from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from klmodels.classical import Blue, sources
from klmodels.errors import InputError
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .details import LISTED_ROWS, Details

# 0 is no correlation, 1 that which was declared, and 2 full correlation.
STRENGTHS = tuple(step / 4 for step in range(9))
SCANNED_ROWS = 500


@dataclass(frozen=True)
class Source:
    """A component's part of the internal error, and its correlations within and between groups."""

    name: str
    uncertainty: float
    within: float
    between: float


@dataclass(frozen=True)
class Sources(Details):
    """The internal error by source. The two totals are given if there are sources of both kinds."""

    when_shown = "own view"

    sources: tuple[Source, ...]
    statistical: float | None = None
    systematic: float | None = None


@dataclass(frozen=True)
class Pull:
    """A row's distance from the estimate, in standard deviations of that distance."""

    label: str
    pull: float | None


@dataclass(frozen=True)
class Pulls(Details):
    """Each row's pull, taking the quoted errors and correlations as right."""

    when_shown = "own view"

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


@dataclass(frozen=True)
class CorrelationScan(Details):
    """The scan of all correlations together, and then that of each systematic source."""

    correlation_scan: tuple[Scan, ...]


def breakdown(table: Measurements, batch: Batch, fit: Blue) -> list[Details]:
    """The `Pulls` of a table that is short enough to list, and its `Sources` if it has several.

    >>> from klmodels.classical import blue
    >>> batch = Batch.from_table(table := Measurements([1.0, 6.0], [3.0, 4.0]))
    >>> [round(row.pull, 9) for row in breakdown(table, batch, blue(batch))[0].pulls]
    [-1.0, 1.0]
    """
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


def scan(table: Measurements) -> CorrelationScan:
    """How BLUE moves as the correlations go from none, through those declared, to full.

    A statistical component is left alone unless it was declared to be correlated.

    >>> table = Measurements([1, 3], 2.0).share("uncertainty", 0.5)
    >>> points = scan(table).correlation_scan[0].points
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
