"""The optional tables of `combine`, each as records for JSON and as a table to read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from .digits import Digits, difference, significant
from .page import Table
from .views import END_NAMES, endpoints, flagged, in_unit, too_long
from .wording import percent

if TYPE_CHECKING:
    from validation import Audit, Comparison


@dataclass(frozen=True, eq=False)
class Extra:
    """`data` goes under `key` in JSON; `table` goes under `title` everywhere else."""

    key: str
    title: str
    data: Any
    table: Table


@dataclass(frozen=True, eq=False)
class Findings:
    """All that one run of `combine` has to say. `command` would run it again."""

    comparison: Comparison
    command: str = ""
    extras: Sequence[Extra] = ()
    audit: Audit | None = None


def prior_sensitivity(comparison: Comparison, frame: Any) -> Extra:
    """From `hierarchical.prior_sensitivity` of the table minus its `offset`."""
    table = comparison.table
    records = frame.reset_index().to_dict("records")
    for record in records:
        for name in ("median", "low", "high"):
            record[name] = difference(Decimal(repr(record[name])), table.offset.copy_negate())
    digits = Digits.of(table, [r["median"] for r in records], (frame["high"] - frame["low"]) / 2)
    relative = too_long(digits, (record["low"] for record in records))
    rows = [
        [
            record["prior"] + " (badly sampled)" * record["badly_sampled"],
            digits(record["median"]),
            *endpoints(digits, record["median"], (record["low"], record["high"]), relative),
            significant(record["tau"]),
            f"{record['shift']:+.2f}",
            f"{record['width_ratio']:.2f}",
        ]
        for record in records
    ]
    caption = (
        f"{in_unit(table)}The normal model's consensus and {percent(comparison.settings.level)} "
        "credible interval. Shift is in half-widths of the first row, and width is relative to it."
    )
    header = ["prior on tau", "median", *END_NAMES[relative], "tau", "shift", "width"]
    return Extra("prior_sensitivity", "Prior sensitivity", records, Table(header, rows, caption))


def equivalence(comparison: Comparison) -> Extra | None:
    """The degrees of equivalence of the first result that lists them."""
    result = next((r for r in comparison if r.details.get("degrees_of_equivalence")), None)
    if result is None:
        return None
    records = result.details["degrees_of_equivalence"]
    rows = []
    for record in records:
        width = record["uncertainty"] or record["expanded"]
        digits = Digits.of(None, [Decimal(record["expanded"])], [width])
        numbers = (digits.width(record[name]) for name in ("uncertainty", "expanded"))
        label = record["label"] + " (left out)" * (not record["included"])
        rows.append([label, digits.width(record["difference"], signed=True), *numbers])
    caption = (
        f"{in_unit(comparison.table)}Each value minus the consensus of {flagged(result)}, with "
        "the standard deviation u and the 95% half-width U95 of that difference under the model."
    )
    table = Table(["label", "difference", "u", "U95"], rows, caption)
    data = {"method": result.method, "rows": records}
    return Extra("degrees_of_equivalence", "Degrees of equivalence", data, table)
