"""Warnings that do not depend on the method: about a table, and about any interval for it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from klmodels.classical.blue import least_error
from klmodels.estimation.weighting import WeightedMean
from klmodels.tables.measurements import Measurements

from ..methods.interface import Workspace
from ..methods.sharing import batched

# A row dominates when it outweighs all the others together. Of two rows one always does, so there
# it must have twice the other's weight.
_DOMINANT_WEIGHT, _DOMINANT_OF_TWO = 0.5, 2 / 3
# Of sound tables, one in a hundred then draws each warning.
_SIGNIFICANT = 0.01
# With fewer rows, the sample's standard deviation is itself uncertain by 40% or more.
_ENOUGH_FOR_SCATTER = 5
# A 68% interval with this share of its proper width holds the truth one time in five.
_FAR_NARROWER = 0.25


def table_warnings(table: Measurements, weighted: WeightedMean | None) -> Iterator[str]:
    """The reader's doubts, then what the numbers themselves give cause to worry about.

    The tests of scatter, of groups and of dominance all use the table's correlations.
    """
    yield from map(str, table.doubts)
    if len(table.consensus) < _ENOUGH_FOR_SCATTER:
        yield (
            f"{len(table.consensus)} measurements say little about their own scatter: "
            "resampled and residual-based intervals are unreliable, and priors matter"
        )
    if weighted is None:
        yield "the table has no uncertainties, so only the equal-status methods apply"
        return
    errors = "uncertainties and correlations" if weighted.correlated else "uncertainties"
    if rows_scatter(weighted):
        dof = len(weighted.labels) - 1
        yield (
            f"the measurements scatter more than their {errors} allow: chi-square "
            f"{weighted.chi_square:.1f} on {dof} {'degree' if dof == 1 else 'degrees'} of freedom "
            f"({p_value_text(weighted.p_value)})"
        )
    if weighted.groups_p_value is not None and groups_disagree(weighted):
        ordered = sorted(weighted.groups, key=lambda group: group.weighted_mean)
        low, high = ordered[0], ordered[-1]
        yield (
            f"the groups disagree ({p_value_text(weighted.groups_p_value)}): '{high.name}' lies "
            f"{float(high.weighted_mean - low.weighted_mean):.3g} above '{low.name}', "
            "so one pooled value may describe neither"
        )
    row = int(np.argmax(weighted.leverage))
    if weighted.leverage[row] > (
        _DOMINANT_WEIGHT if len(weighted.labels) > 2 else _DOMINANT_OF_TWO
    ):
        mean = "generalised least-squares mean" if weighted.correlated else "weighted mean"
        yield (
            f"one measurement dominates: '{weighted.labels[row]}' carries "
            f"{weighted.leverage[row]:.0%} of the weight, and leaving it out moves the {mean} "
            f"by {weighted.shifts[row]:+.3g}"
        )


def rows_scatter(weighted: WeightedMean) -> bool:
    """Whether the rows scatter more than their uncertainties allow, at the 1% level."""
    return weighted.p_value < _SIGNIFICANT


def narrow_warnings(workspace: Workspace, width: float) -> Iterator[str]:
    """Say so if an interval of this standardised `width` is far narrower than any can be.

    No unbiased estimate has a smaller error than generalised least squares, if the quoted errors
    and correlations are right.
    """
    batch = workspace.batch
    if batch.uncertainties is None:
        return
    least = batched(workspace, "least error", least_error)[0]
    if width < _FAR_NARROWER * 2 * special.ndtri((1 + workspace.settings.level) / 2) * least:
        errors = "errors" if batch.correlation is None else "errors and correlations"
        yield (
            f"the interval is far narrower than the quoted {errors} allow: if they are right, no "
            f"average has a standard error below {batch.unit[0] * least:.2g}"
        )


def groups_disagree(weighted: WeightedMean | None) -> bool:
    """Whether the groups' means differ at the 1% level, so that pooling them is in doubt."""
    p_value = None if weighted is None else weighted.groups_p_value
    return p_value is not None and p_value < _SIGNIFICANT


def p_value_text(p_value: float) -> str:
    """Such as "p = 0.006". Below 1e-15, no model of the errors can be believed that far out."""
    return f"p = {p_value:.1g}" if p_value > 1e-15 else "p < 1e-15"
