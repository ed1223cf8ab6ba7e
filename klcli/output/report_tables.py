"""The tables that only the report has room for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .digits import significant
from .page import Facts, Table
from .views import digits_for, flagged, in_unit
from .wording import percent

if TYPE_CHECKING:
    from validation import Comparison

_LISTED_ROWS = 500


def influence(comparison: Comparison) -> Facts | None:
    """How well the weighted mean fits, and how concentrated its weights are."""
    weighted = comparison.weighted
    if weighted is None:
        return None
    chance = f"p = {weighted.p_value:.2g}" if weighted.p_value > 1e-15 else "p < 1e-15"
    independent = "" if comparison.table.correlation is None else ", ignoring the correlations"
    return Facts(
        {
            "chi-square": f"{significant(weighted.chi_square, 5)} on {len(weighted.labels) - 1:,} "
            f"degrees of freedom ({chance}){independent}",
            "Birge factor": f"{significant(weighted.birge_factor)} (never below 1)",
            "three largest weights": f"{weighted.top_three_weight:.1%} of the total",
            "effective count": f"{significant(weighted.effective_count)}, a measure of how "
            "concentrated the weights are",
        }
    )


def resampling(comparison: Comparison) -> Table | None:
    """How each method's replicates ended, and the Monte Carlo error of its endpoints."""
    counts = ("replicates", "zero_scale", "unresolved")
    rows = [
        [
            flagged(result),
            *(f"{result.details[name]:,}" for name in counts),
            *(significant(result.details.get(name), 2) for name in ("mcse_low", "mcse_high")),
        ]
        for result in comparison
        if all(name in result.details for name in counts)
    ]
    header = ["method", "replicates", "zero scale", "unresolved", "error of low", "error of high"]
    caption = (
        f"{in_unit(comparison.table)}Replicates at zero scale are used; a single unresolved one "
        "withholds the range. The errors are the Monte Carlo standard errors of the endpoints."
    )
    return Table(header, rows, caption) if rows else None


def posteriors(comparison: Comparison) -> Table | None:
    """Each posterior's scale, and where it expects a new study's true value."""
    rows = []
    for result in comparison:
        details, name = result.details, result.scale_name
        if result.kind == "credible" and {f"{name}_low", "predictive_low"} & set(details):
            digits = digits_for(comparison.table, [result])
            ends = (significant(details.get(f"{name}_{end}")) for end in ("low", "high"))
            new = digits.interval(details.get("predictive_low"), details.get("predictive_high"))
            rows.append([flagged(result), name, significant(result.scale), *ends, new])
    caption = (
        f"{in_unit(comparison.table)}The scale's posterior median, and "
        f"{percent(comparison.settings.level)} credible intervals."
    )
    header = ["method", "scale", "median", "low", "high", "a new study's true value"]
    return Table(header, rows, caption) if rows else None


def sampling(comparison: Comparison) -> Table | None:
    """The diagnostics of each sampled posterior."""

    def number(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    rows = [
        [
            flagged(result),
            "{chains} × {draws}".format(**details["sampler"]),
            number(details["rhat"], ".3f"),
            number(details["ess_bulk"], ".0f"),
            number(details["ess_tail"], ".0f"),
            details["divergences"],
            "BADLY SAMPLED" if details["badly_sampled"] else "passed",
        ]
        for result in comparison
        if "sampler" in (details := result.details)
    ]
    header = ["method", "draws", "worst R-hat", "bulk ESS", "tail ESS", "divergences", "checks"]
    return Table(header, rows, "Effective sample sizes are the consensus's.") if rows else None


def measurements(comparison: Comparison) -> Table:
    """The rows as they were read, with every digit of their values."""
    table = comparison.table
    shown = slice(_LISTED_ROWS)
    columns: dict[str, Any] = {"row": range(1, len(table) + 1)[shown], "label": table.labels[shown]}
    columns["value"] = [str(value).lower() for value in table.exact_values[shown]]
    if table.uncertainties is not None and table.minus is not None and table.plus is not None:
        columns["uncertainty"] = table.uncertainties[shown]
        if (table.minus != table.plus).any():
            columns |= {"minus": table.minus[shown], "plus": table.plus[shown]}
    for name, column in (("group", table.groups), ("dof", table.dof)):
        if column is not None:
            columns[name] = column[shown]
    if not table.included.all():
        columns["used"] = table.included[shown]
    caption = f"{in_unit(table)}The table as it was read."
    if len(table) > _LISTED_ROWS:
        caption += f" These are the first {_LISTED_ROWS} of {len(table):,} rows."
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)
