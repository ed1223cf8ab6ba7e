"""A comparison as tables and sentences, which the terminal, the page and LaTeX each lay out."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from .digits import Digits, difference, significant, with_error
from .page import Lead, Table
from .wording import KINDS, SCALES, percent, sentence

if TYPE_CHECKING:
    from klmodels import Measurements
    from validation import Comparison, Result

FLAG = "(!)"
END_NAMES = {False: ("low", "high"), True: ("below", "above")}
_LONGEST_ENDPOINT = 12


def ordered(comparison: Comparison) -> list[Result]:
    """The results, with the headline first and the methods that do not apply last."""
    first = comparison.headline
    return sorted(comparison, key=lambda r: (r is not first, r.status == "not-applicable"))


def flagged(result: Result) -> str:
    """The method's name, marked if its result has a warning."""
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
    """Digits that suit the most precise of `results`."""
    results = list(results)
    estimates = [result.exact["estimate"] for result in results]
    return Digits.of(table, estimates, map(width_of, results))


def with_unit(text: str, table: Measurements) -> str:
    """`text` followed by the table's unit."""
    return f"{text} {table.unit}".rstrip()


def in_unit(table: Measurements) -> str:
    """A sentence that gives the unit, if there is one."""
    return f"Unit: {table.unit}. " if table.unit else ""


def headline(comparison: Comparison) -> Lead | None:
    """The headline result, PDG-rounded, and what it means."""
    result, table = comparison.headline, comparison.table
    if result is None:
        return None
    estimate, low, high = (result.exact[name] for name in ("estimate", "low", "high"))
    if estimate is None or low is None or high is None:
        return None
    digits, sides = (
        digits_for(table, [result]),
        (difference(high, estimate), difference(low, estimate)),
    )
    text = with_error(estimate, sides if result.se is None else result.se, digits)
    interval = with_unit(digits.interval(low, high), table)
    noun = "range" if result.kind == "descriptive" else "interval"
    error = "posterior standard deviation" if result.kind == "credible" else "standard error"
    return Lead(
        f"{with_unit(text, table)}, by {flagged(result)}",
        f"{percent(comparison.settings.level)} {result.kind} {noun} {interval}"
        + ("" if result.se is None else f"; ± is the {error}")
        + f". {sentence(result.summary)}",
    )


def results_table(comparison: Comparison, *, row_by_row: bool = False) -> Table:
    """A row per method. All share their digits unless each is rounded `row_by_row`."""
    table, results = comparison.table, ordered(comparison)
    common = digits_for(table, results)
    relative = too_long(common, (result.exact["low"] for result in results))
    rows = []
    for result in results:
        own = digits_for(table, [result]) if width_of(result) else common
        digits = own if row_by_row else common.near(own)
        estimate, low, high = (result.exact[name] for name in ("estimate", "low", "high"))
        ends = endpoints(digits, estimate, (low, high), relative)
        kind = result.kind if result.status == "ok" else result.status
        scale = "" if result.scale is None else f"{result.scale_name} {significant(result.scale)}"
        rows.append(
            [flagged(result), digits(estimate), digits.width(result.se), *ends, kind, scale]
        )
    caption = f"{in_unit(table)}Intervals at {percent(comparison.settings.level)}"
    caption += ", as distances from the estimate." if relative else "."
    return Table(["method", "estimate", "se", *END_NAMES[relative], "kind", "scale"], rows, caption)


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


def legend(comparison: Comparison) -> list[str]:
    """What each kind of interval in the table is."""
    shown = {result.kind for result in comparison if result.status == "ok"}
    lines = [f"{kind}: {meaning}." for kind, meaning in KINDS.items() if kind in shown]
    return lines + [SCALES] * any(result.scale is not None for result in comparison)


def reasons(comparison: Comparison) -> list[str]:
    """Why each row without an interval has none."""
    return _by_text(
        (r.method, f"{r.status}: {r.details.get('reason', '')}")
        for r in comparison
        if r.status != "ok"
    )


def row_warnings(comparison: Comparison) -> list[str]:
    """The warnings behind the marked rows."""
    found = _by_text((r.method, warning) for r in comparison for warning in r.warnings)
    return [f"{FLAG} {line}" for line in found]


def assumptions(comparison: Comparison) -> list[str]:
    """Every prior, and what each calibrated row was calibrated for."""

    def priors(result: Result) -> str:
        return "priors: " + "; ".join(f"{k} {v}" for k, v in result.details["priors"].items())

    lines = _by_text((r.method, priors(r)) for r in comparison if r.details.get("priors"))
    calibrated = (r for r in comparison if "calibrated_from" in r.details and r.status == "ok")
    return lines + [f"{result.method}: {sentence(result.summary)}" for result in calibrated]


def _by_text(pairs: Iterable[tuple[str, str]]) -> list[str]:
    methods: dict[str, list[str]] = {}
    for method, text in pairs:
        methods.setdefault(text, []).append(method)
    return [f"{', '.join(names)}: {sentence(text)}" for text, names in methods.items()]


def describe_input(table: Measurements) -> str:
    """How many rows, of what, from where."""
    left_out = len(table) - len(table.consensus)
    source = "standard input" if table.source == "-" else table.source
    return (
        f"{len(table.consensus):,} measurements"
        + (f" of {table.quantity}" if table.quantity else "")
        + (f" from {source}" if source else "")
        + (f" ({left_out:,} more left out)" if left_out else "")
    )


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
    caption = f"{in_unit(comparison.table)}se takes the quoted errors as right and independent."
    return Table(["group", "rows", "mean", "weighted mean", "se", "weight (%)"], rows, caption, 100)


def contrasts_table(comparison: Comparison) -> Table | None:
    """The posterior differences between groups, if the grouped model ran."""
    result = next((r for r in comparison if r.details.get("contrasts")), None)
    if result is None:
        return None

    def row(found: dict[str, Any]) -> list[str]:
        digits = Digits.of(None, [Decimal(found["median"])], [(found["high"] - found["low"]) / 2])
        numbers = (digits(found[name]) for name in ("median", "low", "high"))
        positive = found["probability_positive"]
        chance = ">0.99" if positive > 0.99 else "<0.01" if positive < 0.01 else f"{positive:.2f}"
        return [found["contrast"], *numbers, chance]

    return Table(
        ["contrast", "median", "low", "high", "P(> 0)"],
        [row(found) for found in result.details["contrasts"]],
        f"{in_unit(comparison.table)}Differences of group means under {flagged(result)}, with "
        f"{percent(comparison.settings.level)} credible intervals.",
    )
