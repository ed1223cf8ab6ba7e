"""The inverse-variance weighted mean of a table, and who carries it."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import jax
import numpy as np
from scipy import special

from .batch import Batch
from .kernels.gaussian import WeightedErrors, weighted_errors
from .measurements import Measurements
from .runtime import evaluate

_weighted_errors = jax.jit(weighted_errors)


def weigh(batch: Batch) -> WeightedErrors:
    """The weighted mean of every data set of a batch, in standardised units."""
    result: WeightedErrors = evaluate(_weighted_errors, batch.values, batch.quoted(), batch.mask)
    return result


@dataclass(frozen=True)
class GroupMean:
    """One group: its equal-status and weighted means, internal error and share of the weight."""

    name: str
    count: int
    mean: Decimal
    weighted_mean: Decimal
    se: float
    weight: float


@dataclass(frozen=True, eq=False)
class WeightedMean:
    """The weighted mean with its errors ("internal", "birge", "hc0" to "hc3") and diagnostics.

    `scale` is the curvature factor S_G, which is no calibrated multiplier of the errors.
    `leverage` is each row's share of the weight and `shifts` the move of the mean when the row is
    left out, in the order of `labels`. `effective_count`, 1 / sum h^2, measures how concentrated
    the weights are. `groups_p_value` tests the groups' weighted means against their internal
    errors, enlarged by the Birge ratio within groups; it is None with fewer than two groups.
    """

    location: float
    scale: float
    errors: dict[str, float]
    chi_square: float
    reduced_chi_square: float
    p_value: float
    birge_factor: float
    effective_count: float
    top_three_weight: float
    groups_p_value: float | None
    groups: tuple[GroupMean, ...] = field(repr=False)
    labels: tuple[str, ...] = field(repr=False)
    leverage: np.ndarray = field(repr=False)
    shifts: np.ndarray = field(repr=False)


def weighted_mean(table: Measurements) -> WeightedMean:
    """Weigh the rows of the consensus by their symmetrised uncertainties, as if independent.

    >>> weighted_mean(Measurements([1.0, 4.0], [1.0, 2.0])).leverage.tolist()
    [0.8, 0.2]
    """
    batch = Batch.from_table(table)
    result = jax.tree.map(lambda array: array[0], weigh(batch))
    unit, freedom = float(batch.unit[0]), batch.width - 1
    groups, groups_p_value = _by_group(batch, result)
    return WeightedMean(
        location=float(batch.locations([result.location])[0]),
        scale=float(result.scale),
        errors={name: unit * float(error) for name, error in result.errors.items()},
        chi_square=float(result.chi_square),
        reduced_chi_square=float(result.chi_square) / freedom,
        p_value=float(special.chdtrc(freedom, result.chi_square)),
        birge_factor=float(result.birge_factor),
        effective_count=float(1 / np.sum(result.leverage**2)),
        top_three_weight=float(np.sort(result.leverage)[-3:].sum()),
        groups_p_value=groups_p_value,
        groups=groups,
        labels=table.consensus.labels,
        leverage=result.leverage,
        shifts=unit * result.shifts,
    )


def _by_group(batch: Batch, pooled: WeightedErrors) -> tuple[tuple[GroupMean, ...], float | None]:
    if batch.groups is None:
        return (), None
    counts, shares = np.bincount(batch.groups), np.bincount(batch.groups, pooled.leverage)
    means = np.bincount(batch.groups, batch.values[0]) / counts
    weighted = np.bincount(batch.groups, pooled.leverage * batch.values[0]) / shares
    errors = pooled.errors["internal"] / np.sqrt(shares)
    columns: tuple[Any, ...] = (
        batch.group_names,
        counts.tolist(),
        map(batch.exact, means),
        map(batch.exact, weighted),
        (batch.unit[0] * errors).tolist(),
        shares.tolist(),
    )
    between = np.sum(((weighted - pooled.location) / errors) ** 2)
    # Scatter within the groups would otherwise pass for a difference between them.
    between /= max(1, (pooled.chi_square - between) / max(1, batch.width - len(counts)))
    p_value = float(special.chdtrc(len(counts) - 1, between)) if len(counts) > 1 else None
    return tuple(map(GroupMean, *columns)), p_value
