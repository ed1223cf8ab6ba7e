"""BLUE taken apart: weights and pulls, the uncertainty by source, and the scan of correlations."""

from klmodels import Measurements
from klmodels.digits import Digits, with_error
from validation import Result, figures
from validation.methods.blue import CorrelationScan, Pulls, Scan, Sources, scan_correlations
from validation.methods.details import ChiSquare, Weights

from ..render.blocks import Medium, Picture, Section, Table
from .findings import Findings
from .wording import counted

_TERMINAL_ROWS = 30


def sections(findings: Findings) -> list[Section]:
    """The parts of `gls/internal`, if it ran, and the scan of correlations, if it was asked for."""
    table, found = findings.comparison.table, []
    for result in findings.comparison:
        if sources := result.record(Sources):
            found.append(_sources(table, result, sources))
        if (pulls := result.record(Pulls)) and (weights := result.record(Weights)):
            found.append(_rows(result, weights, pulls))
    if findings.choices.scan_correlations:
        found.append(_scan(table, scan_correlations(table), findings.choices.style))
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
    correlations = ["within groups", "between"] if grouped else ["correlation"]
    header = ["source", "uncertainty", *correlations]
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
    medium = Medium.ANY if len(rows) <= _TERMINAL_ROWS else Medium.HTML
    listed = Table(["row", "weight (%)", "pull"], rows, caption)
    return Section("BLUE: weights and pulls", [listed], medium)


def _scan(table: Measurements, record: CorrelationScan, style: str) -> Section:
    scans = record.ranked()
    declared = scans[0].at(1)
    assert declared is not None and declared.se is not None
    # The moves are a fraction of the error, so they need digits finer than the error's own.
    digits = Digits.of(table, [declared.estimate], [declared.se / 3])

    def at(each: Scan, strength: float) -> str:
        point = each.at(strength)
        if point is None or point.estimate is None or point.se is None:
            return "singular"
        return with_error(point.estimate, point.se, digits, style)

    listed = Table(
        ["source", "uncorrelated", "fully correlated", "largest move"],
        [[s.name, at(s, 0), at(s, 2), digits.width(s.largest_move, signed=True)] for s in scans],
        f"With the correlations as declared, BLUE gives {at(scans[0], 1)}. Each row varies one "
        "source's from none to full, and keeps the others. Errors are internal.",
    )
    caption = (
        "BLUE and its internal error as the correlations vary, for the sources that move it most."
    )
    picture = Picture(
        lambda: figures.plot_correlation_scan(record, table.unit), caption, "correlation-scan"
    )
    return Section("BLUE: scan of the correlations", [picture, listed], data=record.entries())
