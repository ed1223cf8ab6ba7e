"""The tables that only the report has room for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..render.blocks import Facts, Table
from .digits import significant
from .results import in_unit, value_as_read
from .wording import counted

if TYPE_CHECKING:
    from validation import Comparison

_LISTED_ROWS = 500


def influence(comparison: Comparison) -> Facts | None:
    """How well the weighted mean fits, and how concentrated its weights are.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> influence(found).items["Birge factor"]
    '1.91 (never below 1)'
    """
    weighted = comparison.weighted
    if weighted is None:
        return None
    chance = f"p = {weighted.p_value:.2g}" if weighted.p_value > 1e-15 else "p < 1e-15"
    correlated = ", with the declared correlations" * weighted.correlated
    return Facts(
        {
            "chi-square": f"{significant(weighted.chi_square, 5)} on "
            f"{counted(len(weighted.labels) - 1, 'degree')} of freedom ({chance}){correlated}",
            "Birge factor": f"{significant(weighted.birge_factor)} (never below 1)",
            "three largest weights": f"{weighted.top_three_weight:.1%} of the total",
            "effective count": f"{significant(weighted.effective_count)}, a measure of how "
            "concentrated the weights are",
        }
    )


def measurements(comparison: Comparison) -> Table:
    """The rows as they were read, with every digit of their values.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> len(measurements(found).rows)
    21
    """
    table = comparison.table
    shown = slice(_LISTED_ROWS)
    columns: dict[str, Any] = {"row": range(1, len(table) + 1)[shown], "label": table.labels[shown]}
    columns["value"] = [value_as_read(table, row) for row in range(len(table))[shown]]
    if table.uncertainties is not None and table.minus is not None and table.plus is not None:
        columns["uncertainty"] = table.uncertainties[shown]
        if (table.minus != table.plus).any():
            columns |= {"minus": table.minus[shown], "plus": table.plus[shown]}
    for name, column in (("group", table.groups), ("dof", table.dof), ("year", table.years)):
        if column is not None:
            columns[name] = column[shown]
    if not table.included.all():
        columns["used"] = table.included[shown]
    caption = f"{in_unit(table)}The table as it was read."
    if len(table) > _LISTED_ROWS:
        caption += f" These are the first {_LISTED_ROWS} of {len(table):,} rows."
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)
