"""The largest consistent subset of a table."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from ...errors import InputError
from ...notebook import ShownByFields
from ...readers.accepting import as_table_with_warnings
from ...tables.batch import Batch
from ...tables.measurements import Measurements
from ..blue import least_squares

# Cox's criterion of consistency.
SIGNIFICANCE = 0.05
# The search takes time as the cube of the rows, and with correlations as two to their power.
MOST_ROWS = 200
MOST_CORRELATED_ROWS = 16


@dataclass(frozen=True)
class ConsistentSubset(ShownByFields):
    """The labels of the rows kept and dropped, and the weighted mean of those kept.

    The mean is no consensus: its rows were picked for agreeing, and `se` does not allow for that.

    >>> subset = largest_consistent_subset(Measurements([1.0, 3.0, 50.0], 1.0, labels="ABC"))
    >>> subset.kept, round(subset.chi_square, 9)
    (('A', 'B'), 2.0)
    """

    kept: tuple[str, ...]
    dropped: tuple[str, ...]
    mean: Decimal | None
    se: float
    chi_square: float
    p_value: float


def subset_obstacle(table: Measurements) -> str | None:
    """Why `table` cannot be searched, or None if it can."""
    rows = table.consensus
    if rows.uncertainties is None:
        return "the table has no uncertainties"
    correlated = rows.correlation is not None
    most = MOST_CORRELATED_ROWS if correlated else MOST_ROWS
    if len(rows) > most:
        kind = "correlated rows" if correlated else "rows"
        return f"the search is limited to {most} {kind}, and the table has {len(rows):,}"
    return None


def largest_consistent_subset(table: Any) -> ConsistentSubset | None:
    """The most rows whose chi-square has p >= 0.05; of equal sizes, those of least chi-square.

    `table` is a `Measurements`, or anything that `read` takes. The search is exact, and uses
    declared correlations. It is limited to `MOST_ROWS` rows, or `MOST_CORRELATED_ROWS` correlated
    ones. The result is None if no two rows agree.

    >>> largest_consistent_subset(Measurements([1.0, 1.1, 5.0], 0.1, labels="ABC")).dropped
    ('C',)
    """
    table = as_table_with_warnings(table)
    if obstacle := subset_obstacle(table):
        raise InputError(f"cannot find the largest consistent subset: {obstacle}")
    batch = Batch.from_table(table)
    values, errors, correlation = batch.values[0], batch.quoted()[0], batch.correlation
    if correlation is None:
        best = _best_independent(values, errors)
    else:
        best = _best_correlated(values, errors, correlation)
    for kept in reversed(best):
        among = None if correlation is None else correlation[np.ix_(kept, kept)]
        fit = least_squares(values[None, kept], errors[None, kept], batch.mask[:, kept], among)
        p_value = float(special.chdtrc(len(kept) - 1, fit.chi_square[0]))
        if p_value >= SIGNIFICANCE:
            labels, inside = table.consensus.labels, set(kept.tolist())
            return ConsistentSubset(
                kept=tuple(label for row, label in enumerate(labels) if row in inside),
                dropped=tuple(label for row, label in enumerate(labels) if row not in inside),
                mean=batch.exact(fit.location),
                se=float(batch.widths(fit.se)[0]),
                chi_square=float(fit.chi_square[0]),
                p_value=p_value,
            )
    return None


def _best_correlated(
    values: np.ndarray, errors: np.ndarray, correlation: np.ndarray
) -> list[np.ndarray]:
    """The subset of least chi-square of each size from 2, by trying them all."""
    best = []
    for size in range(2, len(values) + 1):
        subsets = np.array(list(combinations(range(len(values)), size)))
        inverse = np.linalg.inv(correlation[subsets[:, :, None], subsets[:, None, :]])
        weights = np.einsum("sij,sj->si", inverse, 1 / errors[subsets]) / errors[subsets]
        means = (weights * values[subsets]).sum(axis=1) / weights.sum(axis=1)
        pulls = (values[subsets] - means[:, None]) / errors[subsets]
        best.append(subsets[np.einsum("si,sij,sj->s", pulls, inverse, pulls).argmin()])
    return best


def _best_independent(values: np.ndarray, errors: np.ndarray) -> list[np.ndarray]:
    """The subset of least chi-square of each size from 2, by Cox's argument.

    The best subset of a size holds the rows with the least |x_i - mu| / u_i at its own mean mu.
    That order changes only where two rows' curves cross, so one mu between each two neighbouring
    crossings finds every candidate.
    """
    i, j = np.triu_indices(len(values), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = errors[i] / (errors[i] + np.array([[1], [-1]]) * errors[j])
        crossings = (values[i] + shares * (values[j] - values[i])).ravel()
    inside = crossings[(crossings > values.min()) & (crossings < values.max())]
    edges = np.unique(np.concatenate([inside, values]))
    trials = np.concatenate([values, (edges[:-1] + edges[1:]) / 2])
    orders = np.argsort(np.abs(values - trials[:, None]) / errors, axis=1, kind="stable")

    # Each trial's rows join one by one. Updating the mean, unlike summing squares, loses no digits.
    mean, variance, chi_square = values[orders[:, 0]], errors[orders[:, 0]] ** 2, 0.0
    best = []
    for size, joining in enumerate(orders.T[1:], start=2):
        distance, own = values[joining] - mean, errors[joining] ** 2
        chi_square = chi_square + distance**2 / (variance + own)
        gain = variance / (variance + own)
        mean, variance = mean + gain * distance, gain * own
        best.append(orders[np.argmin(chi_square), :size])
    return best
