"""A comparison as tables and sentences, which the terminal, the page and LaTeX each lay out."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING

from klmodels.digits import Digits, difference, quoted
from validation.methods.details import Calibrated, Contrast, Contrasts, Priors

from ..render.blocks import Table
from . import record
from .wording import FLAG, KINDS, from_source, names_of, percent, probability, sentence

if TYPE_CHECKING:
    from klmodels import Measurements
    from validation import Comparison, Result, TrackRecord
    from validation.backtesting.track_record import Field

END_NAMES = {False: ("low", "high"), True: ("below", "above")}
# Past this many characters, the two ends of an interval are hard to tell apart.
_LONGEST_ENDPOINT = 12
# A long record is wrapped before a column is given up, but a usual one stays on its line.
_NARROWEST = len("68% of 1,290")


def family_headings(families: Sequence[str]) -> dict[int, str]:
    """Each family's name by the position of its first row; nothing if there is only one."""
    headings = {families.index(family): family for family in dict.fromkeys(families)}
    return headings if len(headings) > 1 else {}


def flagged(result: Result) -> str:
    """The method's name, marked if its result has a warning."""
    return f"{result.method} {FLAG}" if result.warnings else result.method


def digits_for(table: Measurements, results: Iterable[Result]) -> Digits:
    """Digits that suit the most precise of `results`."""
    results = list(results)
    estimates = [result.exact["estimate"] for result in results]
    return Digits.of(table, estimates, (result.width for result in results))


def with_unit(text: str, table: Measurements) -> str:
    """`text` followed by the table's unit."""
    return f"{text} {table.unit}".rstrip()


def in_unit(table: Measurements) -> str:
    """A sentence that gives the unit, if there is one, and says if the scale is logarithmic."""
    unit = f"Unit: {table.unit}. " if table.unit else ""
    return f"{unit}Values are natural logarithms. " if table.log else unit


def value_as_read(table: Measurements, row: int) -> str:
    """A row's value with every digit. A logarithm has no last digit, so its error sets one."""
    value = table.exact_values[row]
    if not table.log:
        return str(value).lower()
    error = None if table.uncertainties is None else float(table.uncertainties[row]) / 100
    return Digits.of(table, [value], [error])(value)


def results_table(
    comparison: Comparison,
    style: str = "pm",
    history: Field | None = None,
    *,
    paper: bool = False,
    brief: bool = False,
) -> Table:
    """A row per method, by family. Rows share their digits, so that the columns line up.

    For a `paper`, each row is rounded on its own, and scales and records are left out. A `brief`
    table has no scales, and no rows for methods that do not apply. A `style` other than "pm" joins
    each estimate to its errors.
    """
    table, results = comparison.table, comparison.by_family()
    if brief:
        results = [result for result in results if result.status != "not-applicable"] or results
    rows, caption = _rows(comparison, results, style, own_digits=paper)
    records = {} if paper else record.records(comparison, history)
    with_scales = not (paper or brief) and any(result.scale is not None for result in results)
    for row, result in zip(rows, results, strict=True):
        if records:
            row[record.heading(history)] = record.cell(records.get(result.method))
        if with_scales:
            row["scale"] = result.shown(table)["scale"]
    if paper:
        caption = f"{describe_input(table)}. {caption}"
    else:
        caption += _key(results, records.values(), with_scales)
    headings = family_headings([result.family for result in results])
    cells, spare = [list(row.values()) for row in rows], ["scale", "se"]
    return Table(rows[0], cells, caption, headings=headings, spare=spare, narrowest=_NARROWEST)


def _key(results: Sequence[Result], records: Collection[TrackRecord], with_scales: bool) -> str:
    """The least that keeps the columns from being misread. The legend has the rest."""
    star = " (* held out)" if any(each.held_out for each in records) else ""
    key = f" record: how often they held a later, better value{star}." if records else ""
    if any(result.kind == "descriptive" for result in results):
        key += " A descriptive range promises no coverage."
    if with_scales:
        key += " A scale is not a standard error."
    return key


def _rows(
    comparison: Comparison, results: Sequence[Result], style: str, *, own_digits: bool
) -> tuple[list[dict[str, str]], str]:
    """Each result's numbers by their columns, and a caption that says what they are."""
    table, rows = comparison.table, []
    common = digits_for(table, results)
    relative = too_long(common, (result.exact["low"] for result in results))
    for result in results:
        estimate, low, high = (result.exact[name] for name in ("estimate", "low", "high"))
        own = digits_for(table, [result]) if result.width else common
        digits = replace(own, short_widths=common.short_widths) if own_digits else common.near(own)
        row = {"method": flagged(result)}
        if style == "pm":
            row |= {"estimate": digits(estimate), "se": digits.width(result.se)}
        else:
            row["result"] = result.written(style, table)
            if estimate is not None and low is not None and high is not None:
                digits = replace(digits, place=quoted(estimate, low, high, style, table)[1].place)
        ends = endpoints(digits, estimate, (low, high), relative)
        row |= zip(END_NAMES[relative], ends, strict=True)
        rows.append(row | {"kind": result.kind if result.status == "ok" else result.status})
    caption = f"{in_unit(table)}Intervals at {percent(comparison.settings.level)}"
    caption += ", as distances from the estimate." if relative else "."
    if style != "pm":
        caption += " A result's errors, in units of its last digit, span its interval."
    return rows, caption


def too_long(digits: Digits, locations: Iterable[Decimal | None]) -> bool:
    """Whether endpoints would mostly repeat the estimate's digits, and so are better relative."""
    return any(len(digits(location)) > _LONGEST_ENDPOINT for location in locations)


def endpoints(
    digits: Digits, centre: Decimal | None, ends: Iterable[Decimal | None], relative: bool
) -> list[str]:
    """The endpoints themselves, or their signed distances from `centre`."""
    if not relative or centre is None:
        return [digits(end) for end in ends]
    return ["" if e is None else digits.width(difference(e, centre), signed=True) for e in ends]


def legend(results: Iterable[Result]) -> list[str]:
    """What each kind of interval among `results` is."""
    shown = {result.kind for result in results if result.status == "ok"}
    return [f"{kind}: {meaning}." for kind, meaning in KINDS.items() if kind in shown]


def reasons(comparison: Comparison) -> list[str]:
    """Why each row without an interval has none."""
    return by_text((r.method, f"{r.status}: {r.reason}") for r in comparison if r.status != "ok")


def priors(comparison: Comparison) -> list[str]:
    """Every prior, in words."""

    def worded(found: Priors) -> str:
        return "priors: " + "; ".join(f"{name} {prior}" for name, prior in found.priors.items())

    return by_text((r.method, worded(found)) for r in comparison if (found := r.record(Priors)))


def scales(comparison: Comparison) -> list[str]:
    """The methods' scales in words, for a table that has no column of them."""
    return by_text((r.method, r.shown()["scale"]) for r in comparison if r.scale is not None)


def calibrations(comparison: Comparison) -> list[str]:
    """What each calibrated row was calibrated for."""
    calibrated = (r for r in comparison if r.record(Calibrated) and r.status == "ok")
    return [f"{result.method}: {sentence(result.summary)}" for result in calibrated]


def by_text(pairs: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of a method and a text, a sentence for each text, after its methods."""
    return [f"{', '.join(names)}: {sentence(text)}" for text, names in names_of(pairs).items()]


def describe_input(table: Measurements) -> str:
    """How many rows, of what, from where."""
    left_out = len(table) - len(table.consensus)
    return (
        f"{len(table.consensus):,} measurements"
        + (f" of {table.quantity}" if table.quantity else "")
        + from_source(table.source)
        + (f" ({left_out:,} more left out)" if left_out else "")
    )


def reading_notes(table: Measurements) -> list[str]:
    """How the table was read, less the conversions, which stand under the answer."""
    converted = [str(conversion) for conversion in table.conversions]
    return [note for note in table.notes if not any(text.startswith(note) for text in converted)]


def groups_table(comparison: Comparison) -> Table | None:
    """Each group's means and weight, if there are several groups."""
    groups = comparison.weighted.groups if comparison.weighted else ()
    if len(groups) < 2:
        return None
    digits = Digits.of(comparison.table, [g.weighted_mean for g in groups], [g.se for g in groups])
    rows = [
        (
            group.name,
            group.count,
            digits(group.mean),
            digits(group.weighted_mean),
            digits.width(group.se),
            f"{100 * group.weight:.2f}",
        )
        for group in groups
    ]
    caption = in_unit(comparison.table) + (
        "se takes the quoted errors as right and independent."
        if comparison.table.correlation is None
        else "The weighted means come from one generalised least-squares fit with the declared "
        "correlations, and se includes errors that the groups share."
    )
    return Table(["group", "rows", "mean", "weighted mean", "se", "weight (%)"], rows, caption, 100)


def contrasts_table(comparison: Comparison) -> Table | None:
    """The posterior differences between groups, if the grouped model ran."""
    result = next((r for r in comparison if r.record(Contrasts)), None)
    if result is None or not (listed := result.record(Contrasts)) or not listed.contrasts:
        return None

    def row(found: Contrast) -> list[str]:
        digits = Digits.of(None, [Decimal(found.median)], [(found.high - found.low) / 2])
        numbers = map(digits, (found.median, found.low, found.high))
        return [found.contrast, *numbers, probability(found.probability_positive)]

    return Table(
        ["contrast", "median", "low", "high", "P(> 0)"],
        map(row, listed.contrasts),
        f"{in_unit(comparison.table)}Differences of group means under {flagged(result)}, with "
        f"{percent(comparison.settings.level)} credible intervals.",
    )
