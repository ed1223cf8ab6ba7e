"""The optional sections of `combine`: prior sensitivity, and degrees of equivalence."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal
from typing import TYPE_CHECKING

from klmodels.digits import Digits, difference, significant

from ..render.blocks import Section, Table
from .findings import Findings
from .results import END_NAMES, endpoints, flagged, in_unit, too_long
from .wording import percent

if TYPE_CHECKING:
    from validation import Comparison, PosteriorTable


def sections(findings: Findings) -> Iterator[Section]:
    """Those that were asked for."""
    if findings.sensitivity is not None:
        yield _prior_sensitivity(findings.comparison, findings.sensitivity)
    if findings.equivalence is not None:
        yield _equivalence(findings.comparison, findings.equivalence)


def _prior_sensitivity(comparison: Comparison, found: PosteriorTable) -> Section:
    table, result, scale = comparison.table, found.result, found.result.scale_name
    halves = [float(difference(row["high"], row["low"])) / 2 for row in found.rows]
    digits = Digits.of(table, [row["median"] for row in found.rows], halves)
    relative = too_long(digits, (row["low"] for row in found.rows))
    rows = [
        [
            f"{row['prior']} (poor fit)" if row["badly_sampled"] else row["prior"],
            digits(row["median"]),
            *endpoints(digits, row["median"], (row["low"], row["high"]), relative),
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
    header = ["prior", "median", *END_NAMES[relative], scale, "shift", "width"]
    data = {"prior_sensitivity": found.rows, "prior_sensitivity_method": result.method}
    shown = Table(header, rows, caption)
    return Section("Prior sensitivity", [shown], data=data)


def _equivalence(comparison: Comparison, found: PosteriorTable) -> Section:
    rows = []
    for row in found.rows:
        uncertainty, expanded = row["uncertainty"], row["expanded"]
        digits = Digits.of(None, [Decimal(expanded)], [min(uncertainty or expanded, expanded)])
        label = row["label"] if row["included"] else f"{row['label']} (left out)"
        widths = map(digits.width, (uncertainty, expanded))
        rows.append([label, digits.width(row["difference"], signed=True), *widths])
    caption = (
        f"{in_unit(comparison.table)}Each value minus the consensus of {flagged(found.result)}, "
        "with the standard deviation u and 95% half-width U95 of that difference under the model."
    )
    data = {"method": found.result.method, "rows": found.rows}
    table = Table(["label", "difference", "u", "U95"], rows, caption)
    return Section("Degrees of equivalence", [table], data={"degrees_of_equivalence": data})
