"""A comparison as tables and sentences, which the terminal, the page and LaTeX each lay out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING

from validation.comparison.order import by_family
from validation.methods.details import Calibrated, Contrast, Contrasts, Priors

from ..render.blocks import Table
from . import record
from .digits import Digits, difference, quoted, significant
from .wording import FLAG, KINDS, from_source, percent, probability, sentence

if TYPE_CHECKING:
    from klmodels import Measurements
    from validation import Comparison, Result

END_NAMES = {False: ("low", "high"), True: ("below", "above")}
_LONGEST_ENDPOINT = 12


def family_headings(families: Sequence[str]) -> dict[int, str]:
    """Each family's name by the position of its first row; nothing if there is only one.

    >>> family_headings(["a", "a", "b"])
    {0: 'a', 2: 'b'}
    """
    headings = {families.index(family): family for family in dict.fromkeys(families)}
    return headings if len(headings) > 1 else {}


def flagged(result: Result) -> str:
    """The method's name, marked if its result has a warning.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> flagged(found["dl/wald"])
    'dl/wald'
    """
    return f"{result.method} {FLAG}" if result.warnings else result.method


def width_of(result: Result) -> float | None:
    """What sets a result's digits: its standard error, or else half its interval."""
    low, high = result.exact["low"], result.exact["high"]
    if low is None or high is None:
        return result.se
    half = float(difference(high, low)) / 2
    # Long tails can make a posterior's standard deviation far wider than its interval.
    return result.se if result.se and result.se < 2 * half else half


def digits_for(table: Measurements, results: Iterable[Result]) -> Digits:
    """Digits that suit the most precise of `results`.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> digits_for(found.table, found)
    Digits(place=-1, exponent=0)
    """
    results = list(results)
    estimates = [result.exact["estimate"] for result in results]
    return Digits.of(table, estimates, map(width_of, results))


def with_unit(text: str, table: Measurements) -> str:
    """`text` followed by the table's unit.

    >>> from klmodels import Measurements
    >>> with_unit("1.5", Measurements([1, 2], unit="s"))
    '1.5 s'
    """
    return f"{text} {table.unit}".rstrip()


def in_unit(table: Measurements) -> str:
    """A sentence that gives the unit, if there is one, and says if the scale is logarithmic.

    >>> from klmodels import Measurements
    >>> in_unit(Measurements([1, 2], unit="s"))
    'Unit: s. '
    """
    unit = f"Unit: {table.unit}. " if table.unit else ""
    return unit + "Values are natural logarithms. " * table.log


def value_as_read(table: Measurements, row: int) -> str:
    """A row's value with every digit. A logarithm has no last digit, so its error sets one.

    >>> from klmodels import Measurements
    >>> value_as_read(Measurements([2.0918640616783, 1], [0.0753, 1], log=True), 0)
    '2.0919'
    """
    value = table.exact_values[row]
    if not table.log:
        return str(value).lower()
    error = None if table.uncertainties is None else float(table.uncertainties[row]) / 100
    return Digits.of(table, [value], [error])(value)


def styled(result: Result, table: Measurements, style: str) -> str:
    """The estimate with the errors that reach the ends of its interval, or else alone.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> styled(found["dl/wald"], found.table, "paren")
    '881.1(8)'
    """
    estimate, low, high = (result.exact[name] for name in ("estimate", "low", "high"))
    if estimate is None or low is None or high is None:
        return digits_for(table, [result])(estimate)
    return quoted(estimate, low, high, style, table)[0]


def results_table(comparison: Comparison, style: str = "pm", *, paper: bool = False) -> Table:
    """A row per method, by family. Rows share their digits, so that the columns line up.

    For a `paper`, each row is rounded on its own, and scales and records are left out. A
    `style` other than "pm" joins each estimate to its errors.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> results_table(found).rows[0][:3]
    ['dl/wald', '881.1', '0.8']
    """
    table, results = comparison.table, by_family(comparison)
    common = digits_for(table, results)
    relative = too_long(common, (result.exact["low"] for result in results))
    records, rows = record.records(comparison), []
    for result in results:
        own = digits_for(table, [result]) if width_of(result) else common
        estimate, low, high = (result.exact[name] for name in ("estimate", "low", "high"))
        digits = replace(own, short_widths=common.short_widths) if paper else common.near(own)
        if style != "pm" and estimate is not None and low is not None and high is not None:
            digits = replace(digits, place=quoted(estimate, low, high, style, table)[1].place)
        row = {"method": flagged(result)}
        if style == "pm":
            row |= {"estimate": digits(estimate), "se": digits.width(result.se)}
        else:
            row["result"] = styled(result, table, style)
        ends = endpoints(digits, estimate, (low, high), relative)
        row |= zip(END_NAMES[relative], ends, strict=True)
        row["kind"] = result.kind if result.status == "ok" else result.status
        if records and not paper:
            row["record"] = record.cell(records.get(result.method))
        if not paper and any(each.scale is not None for each in results):
            scale = f"{result.scale_name} {significant(result.scale)}"
            row["scale"] = "" if result.scale is None else scale
        rows.append(row)
    caption = f"{describe_input(table)}. " * paper + in_unit(table)
    caption += f"Intervals at {percent(comparison.settings.level)}"
    caption += ", as distances from the estimate." if relative else "."
    if style != "pm":
        caption += " A result's errors, in units of its last digit, span its interval."
    headings = family_headings([result.family for result in results])
    cells = [list(row.values()) for row in rows]
    return Table(list(rows[0]), cells, caption, headings=headings, spare=["scale", "se"])


def too_long(digits: Digits, locations: Iterable[Decimal | None]) -> bool:
    """Whether endpoints would mostly repeat the estimate's digits, and so are better relative.

    >>> too_long(Digits(-2), [Decimal("429228004229873.02")])
    True
    """
    return any(len(digits(location)) > _LONGEST_ENDPOINT for location in locations)


def endpoints(
    digits: Digits, centre: Decimal | None, ends: Iterable[Decimal | None], relative: bool
) -> list[str]:
    """The endpoints themselves, or their signed distances from `centre`.

    >>> endpoints(Digits(-1), Decimal(10), [Decimal(9), Decimal(12)], relative=True)
    ['-1.0', '+2.0']
    """
    if not relative or centre is None:
        return [digits(end) for end in ends]
    return ["" if e is None else digits.width(difference(e, centre), signed=True) for e in ends]


def legend(comparison: Comparison) -> list[str]:
    """What each kind of interval in the table is.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> legend(found)[0][:11]
    'confidence:'
    """
    shown = {result.kind for result in comparison if result.status == "ok"}
    return [f"{kind}: {meaning}." for kind, meaning in KINDS.items() if kind in shown]


def reasons(comparison: Comparison) -> list[str]:
    """Why each row without an interval has none.

    >>> from klmodels import Measurements
    >>> from validation import compare
    >>> reasons(compare(Measurements([1, 2]), "dl/wald"))
    ['dl/wald: not-applicable: the table has no uncertainties.']
    """
    return by_text((r.method, f"{r.status}: {r.reason}") for r in comparison if r.status != "ok")


def assumptions(comparison: Comparison) -> list[str]:
    """Every prior, and what each calibrated row was calibrated for."""

    def worded(found: Priors) -> str:
        return "priors: " + "; ".join(f"{name} {prior}" for name, prior in found.priors.items())

    lines = by_text((r.method, worded(found)) for r in comparison if (found := r.record(Priors)))
    calibrated = (r for r in comparison if r.record(Calibrated) and r.status == "ok")
    return lines + [f"{result.method}: {sentence(result.summary)}" for result in calibrated]


def by_text(pairs: Iterable[tuple[str, str]]) -> list[str]:
    methods: dict[str, list[str]] = {}
    for method, text in pairs:
        methods.setdefault(text, []).append(method)
    return [f"{', '.join(names)}: {sentence(text)}" for text, names in methods.items()]


def describe_input(table: Measurements) -> str:
    """How many rows, of what, from where.

    >>> from klmodels import Measurements
    >>> describe_input(Measurements([1, 2], quantity="mass"))
    '2 measurements of mass'
    """
    left_out = len(table) - len(table.consensus)
    return (
        f"{len(table.consensus):,} measurements"
        + (f" of {table.quantity}" if table.quantity else "")
        + from_source(table.source)
        + (f" ({left_out:,} more left out)" if left_out else "")
    )


def groups_table(comparison: Comparison) -> Table | None:
    """Each group's means and weight, if there are several groups.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> groups_table(found).rows[0][:2]
    ('Bottle', 14)
    """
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
