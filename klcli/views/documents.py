"""A comparison with every digit, for JSON and CSV."""

from typing import Any

from validation import Comparison

from ..render.blocks import Table
from ..render.strict_json import one_line
from .findings import Findings
from .record import entries
from .results import ratios

_COLUMNS = (
    *("method", "kind", "status", "estimate", "se", "low", "high", "scale", "scale_name"),
    *("level", "unit", "reason", "warnings", "table_warnings"),
)
_RATIO_COLUMNS = ("ratio", "ratio_low", "ratio_high")


def document(findings: Findings) -> dict[str, Any]:
    """`Comparison.to_dict` with the command, and each result's family, record and ratio."""
    comparison = findings.comparison
    found = comparison.to_dict()
    found.update(warnings=findings.warnings, command=findings.command)
    tracked = entries(comparison, findings.history)
    for entry, result in zip(found["results"], comparison, strict=True):
        entry["family"] = result.family
        entry.update(tracked[result.method])
        if comparison.table.log:
            entry["ratio"] = ratios(result)
    return found


def rows(comparison: Comparison) -> list[dict[str, object]]:
    """A row of CSV for each method, by the names of its columns. Its `details` are JSON."""
    table, level = comparison.table, comparison.settings.level
    return [
        result.to_dict()
        | {
            "scale_name": result.scale_name,
            "level": level,
            "unit": table.unit,
            "reason": result.reason,
            "warnings": "; ".join(result.warnings),
            "table_warnings": "; ".join(comparison.warnings),
            "details": one_line(result.details),
        }
        | (dict(zip(_RATIO_COLUMNS, ratios(result).values(), strict=True)) if table.log else {})
        for result in comparison.by_family()
    ]


def tidy(listed: list[dict[str, object]]) -> Table:
    """`rows` as one table, with a column for the quantity and the ratios if any row has them."""
    given = {name for row in listed for name in row}
    columns = ("quantity", *_COLUMNS, *_RATIO_COLUMNS, "details")
    header = [name for name in columns if name in given or name in _COLUMNS]
    return Table(header, ([row.get(name) for name in header] for row in listed))
