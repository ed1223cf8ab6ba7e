"""A comparison as tables and sentences, which the terminal, the page and LaTeX each lay out."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from decimal import Context, Decimal

from klmodels import Measurements
from klmodels.digits import Digits, difference, quoted, significant
from validation import Comparison, PosteriorTable, Result, TrackRecord
from validation.backtesting.track_record import Field
from validation.methods.details import Calibrated, Contrast, Contrasts, Priors

from ..render.blocks import Section, Table
from . import record
from .wording import FLAG, KINDS, from_source, names_of, percent, probability, sentence

_END_NAMES = {False: ("low", "high"), True: ("below", "above")}
# Past this many characters, the two ends of an interval are hard to tell apart.
_LONGEST_ENDPOINT = 12
# A long record is wrapped before a column is given up, but a usual one stays on its line.
_NARROWEST = len("68% of 1,290")
# Without traps, a ratio too large to hold becomes infinite, and is then left blank.
_CONTEXT = Context(prec=17, Emax=300, Emin=-300, traps=[])
# Ends further apart than this factor have no last digit in common that suits both.
_WIDEST_RATIO = 100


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
    return Table.of(rows, caption, headings=headings, spare=["scale", "se"], narrowest=_NARROWEST)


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
    relative = _too_long(common, (result.exact["low"] for result in results))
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
        ends = _endpoints(digits, estimate, (low, high), relative)
        row |= zip(_END_NAMES[relative], ends, strict=True)
        rows.append(row | {"kind": result.kind if result.status == "ok" else result.status})
    caption = f"{in_unit(table)}Intervals at {percent(comparison.settings.level)}"
    caption += ", as distances from the estimate." if relative else "."
    if style != "pm":
        caption += " A result's errors, in units of its last digit, span its interval."
    return rows, caption


def _too_long(digits: Digits, locations: Iterable[Decimal | None]) -> bool:
    """Whether endpoints would mostly repeat the estimate's digits, and so are better relative."""
    return any(len(digits(location)) > _LONGEST_ENDPOINT for location in locations)


def _endpoints(
    digits: Digits, centre: Decimal | None, ends: Iterable[Decimal | None], relative: bool
) -> list[str]:
    """The endpoints themselves, or their signed distances from `centre`."""
    if not relative or centre is None:
        return [digits(end) for end in ends]
    return ["" if e is None else digits.width(difference(e, centre), signed=True) for e in ends]


def ratios(result: Result) -> dict[str, Decimal | None]:
    """exp of the result's "estimate", "low" and "high". Quantiles keep their level under exp."""
    powers = {name: None if x is None else _CONTEXT.exp(x) for name, x in result.exact.items()}
    return {name: x if x is not None and x.is_finite() else None for name, x in powers.items()}


def ratio_text(result: Result, style: str = "pm") -> str:
    """The ratio with the errors that reach the ends of its interval; or else with those ends."""
    ratio, with_errors, low, high = _written(result, style)
    return with_errors or (f"{ratio} [{low}, {high}]" if low and high else ratio)


def _written(result: Result, style: str) -> tuple[str, str, str, str]:
    """The ratio alone, the ratio with its errors, and the two ends."""
    ratio, low, high = (ratios(result)[name] for name in ("estimate", "low", "high"))
    if ratio is not None and low is not None and high is not None and low < high:
        text, digits = quoted(ratio, low, high, style)
        if high <= _WIDEST_RATIO * low and digits.rounded(low):
            return digits(ratio), text, digits(low), digits(high)
    return significant(ratio), "", significant(low), significant(high)


def ratios_table(comparison: Comparison, style: str = "pm") -> Table | None:
    """If the table holds logarithms, a row for each result that has an estimate."""
    if not comparison.table.log:
        return None
    results, level = comparison.by_family(), comparison.settings.level
    written = {flagged(r): _written(r, style) for r in results if r.estimate is not None}
    rows = [[name, errors or ratio, *ends] for name, (ratio, errors, *ends) in written.items()]
    caption = f"exp of each estimate and of the ends of its {percent(level)} interval."
    return Table(["method", "ratio", "low", "high"], rows, caption)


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


def prior_sensitivity(comparison: Comparison, found: PosteriorTable) -> Section:
    """The consensus under each prior."""
    table, result, scale = comparison.table, found.result, found.result.scale_name
    halves = [float(difference(row["high"], row["low"])) / 2 for row in found.rows]
    digits = Digits.of(table, [row["median"] for row in found.rows], halves)
    relative = _too_long(digits, (row["low"] for row in found.rows))
    rows = [
        [
            f"{row['prior']} (poor fit)" if row["badly_sampled"] else row["prior"],
            digits(row["median"]),
            *_endpoints(digits, row["median"], (row["low"], row["high"]), relative),
            significant(row.get(scale)),
            f"{row['shift']:+z.2f}",
            f"{row['width_ratio']:.2f}",
        ]
        for row in found.rows
    ]
    caption = (
        f"{in_unit(table)}The consensus of {flagged(result)} and its "
        f"{percent(comparison.settings.level)} credible interval. Shift is in half-widths of the "
        "first row, and width is relative to it."
    )
    header = ["prior", "median", *_END_NAMES[relative], scale, "shift", "width"]
    data = {"prior_sensitivity": found.rows, "prior_sensitivity_method": result.method}
    return Section("Prior sensitivity", [Table(header, rows, caption)], data=data)
