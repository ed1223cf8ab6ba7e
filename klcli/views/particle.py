"""BLUE taken apart: weights and pulls, the uncertainty by source, and the scan of correlations."""

from __future__ import annotations

from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING

from klmodels.digits import Digits, difference, with_error
from validation.methods.details import ChiSquare, Weights
from validation.methods.particle_sources import CorrelationScan, Pulls, Scan, Sources, scan

from ..render.blocks import Picture, Room, Section, Table
from .wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from klmodels import Measurements
    from validation import Result

    from .findings import Findings

_TERMINAL_ROWS = 30
_DRAWN_SOURCES = 6


def sections(findings: Findings) -> list[Section]:
    """The parts of `gls/internal`, if it ran, and the scan of correlations, if it was asked for.

    >>> from klmodels import Measurements
    >>> from .findings import Choices, investigate
    >>> found = investigate(Measurements([1.0, 3.0], 1.0), Choices("gls", scan_correlations=True))
    >>> [section.title for section in sections(found)]
    ['BLUE: weights and pulls', 'BLUE: scan of the correlations']
    """
    table, found = findings.comparison.table, []
    for result in findings.comparison:
        if sources := result.record(Sources):
            found.append(_sources(table, result, sources))
        if (pulls := result.record(Pulls)) and (weights := result.record(Weights)):
            found.append(_rows(result, weights, pulls))
    if findings.choices.scan_correlations:
        found.append(_scan(table, scan(table), findings.choices.style))
    return found


def _sources(table: Measurements, result: Result, record: Sources) -> Section:
    estimate, total = result.exact["estimate"], result.se
    split = (record.statistical, record.systematic)
    digits = Digits.of(table, [estimate], [total, *split])
    lead = None
    if None not in split:
        statistical, systematic = map(digits.width, split)
        lead = f"{digits(estimate)} ± {statistical} (stat) ± {systematic} (syst) {table.unit}"
    grouped = any(source.within != source.between for source in record.sources)
    rows = [
        [source.name, digits.width(source.uncertainty), f"{source.within:g}", f"{source.between:g}"]
        for source in sorted(record.sources, key=lambda source: -source.uncertainty)
    ]
    rows.append(["total", digits.width(total), "", ""])
    header = [
        "source",
        "uncertainty",
        *(["within groups", "between"] if grouped else ["correlation"]),
    ]
    caption = (
        f"The parts of the error of {result.method}, which add in quadrature, and the correlations "
        "assumed for each."
    )
    listed = Table(header, [row[: len(header)] for row in rows], caption)
    return Section("BLUE: uncertainty by source", [lead and lead.strip(), listed])


def _rows(result: Result, weights: Weights, pulls: Pulls) -> Section:
    rows = [
        [row.label, f"{100 * row.weight:z.1f}", "" if each.pull is None else f"{each.pull:+z.2f}"]
        for row, each in zip(weights.weights, pulls.pulls, strict=True)
    ]
    caption = (
        "A pull is a row's distance from the estimate, in standard deviations of that distance."
    )
    if fit := result.record(ChiSquare):
        degrees = counted(fit.dof, "degree")
        caption += f" Chi-square is {fit.chi_square:.1f} on {degrees} of freedom."
    if any(row.weight < 0 for row in weights.weights):
        caption += " A negative weight uses a row to cancel part of a shared error."
    room = Room.ANY if len(rows) <= _TERMINAL_ROWS else Room.PAGE
    listed = Table(["row", "weight (%)", "pull"], rows, caption)
    return Section("BLUE: weights and pulls", [listed], room)


def _name(each: Scan) -> str:
    return "all together" if each.source is None else each.source


def _shifts(each: Scan, declared: Decimal) -> dict[float, float]:
    """The move of the estimate at each strength that has one."""
    known = [point for point in each.points if point.estimate is not None]
    return {
        point.strength: float(difference(point.estimate or Decimal(0), declared)) for point in known
    }


def _scan(table: Measurements, record: CorrelationScan, style: str) -> Section:
    middle = next(point for point in record.correlation_scan[0].points if point.strength == 1)
    declared, se = middle.estimate or Decimal(0), middle.se or 0.0
    # The moves are a fraction of the error, so they need digits finer than the error's own.
    digits = Digits.of(table, [declared], [se / 3])

    def largest(each: Scan) -> float:
        return max(_shifts(each, declared).values(), key=abs)

    def at(each: Scan, strength: float) -> str:
        point = next((point for point in each.points if point.strength == strength), None)
        if point is None or point.estimate is None or point.se is None:
            return "singular"
        return with_error(point.estimate, point.se, digits, style)

    scans = sorted(record.correlation_scan, key=lambda s: (s.source is not None, -abs(largest(s))))
    listed = Table(
        ["source", "uncorrelated", "fully correlated", "largest move"],
        [[_name(s), at(s, 0), at(s, 2), digits.width(largest(s), signed=True)] for s in scans],
        f"With the correlations as declared, BLUE gives {at(scans[0], 1)}. Each row varies one "
        "source's from none to full, and keeps the others. Errors are internal.",
    )
    picture = Picture(
        partial(_draw, scans[: 1 + _DRAWN_SOURCES], declared, table.unit),
        "BLUE and its internal error as the correlations vary, for the sources that move it most.",
        name="correlation-scan",
    )
    return Section("BLUE: scan of the correlations", [picture, listed], data=record.entries())


def _draw(scans: list[Scan], declared: Decimal, unit: str) -> Figure:
    from klmodels.figures import style

    figure, (moves, errors) = style.new_figure(1, 2, size=(9.0, 3.8))
    for each, marker in zip(scans, style.MARKERS, strict=False):
        shifts, label = _shifts(each, declared), style.literal(_name(each), 24)
        sizes = [point.se for point in each.points if point.se is not None]
        moves.plot(list(shifts), list(shifts.values()), marker=marker, ms=4, label=label)
        errors.plot(list(shifts), sizes, marker=marker, ms=4)
    in_unit = f" ({style.literal(unit, 20)})" if unit else ""
    for axes, name in ((moves, "move of the estimate"), (errors, "internal error")):
        axes.axvline(1, color=style.GREY, lw=0.8, zorder=0)
        axes.set_xticks([0, 1, 2], ["none", "as declared", "full"])
        axes.set(xlabel="correlations", ylabel=name + in_unit)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure
