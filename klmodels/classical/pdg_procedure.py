"""The Particle Data Group's unconstrained average, with asymmetric errors and the scale factor."""

from typing import NamedTuple

import numpy as np

from ..notebook import fields_as_html
from ..numerics.peaks import peaks_from_slope
from ..numerics.ragged import in_blocks
from ..numerics.roots import find_roots, follow_steps
from ..tables.batch import Batch
from .blue import birge_factor, sides

ITERATION_CAP = 1000
# A mean is at rest when it moves by less than this share of its error.
_TOLERANCE = 1e-10
# The search for other fixed points is thinned to about this many nodes in a long table.
_SCAN_POINTS = 4096


class PdgAverage(NamedTuple):
    """`minus` and `plus` include the scale `factor`, which comes from the rows that are `kept`.

    `kept` has shape (datasets, width), and the rest (datasets,).

    >>> pdg_average(Batch.from_arrays([[1.0, 2.0, 3.0]], [1.0, 1.0, 50.0])).kept.tolist()
    [[True, True, False]]
    """

    location: np.ndarray
    minus: np.ndarray
    plus: np.ndarray
    factor: np.ndarray
    chi_square: np.ndarray
    kept: np.ndarray
    converged: np.ndarray

    def _repr_html_(self) -> str:
        return fields_as_html(self)


def _errors(distance: np.ndarray, minus: np.ndarray, plus: np.ndarray) -> np.ndarray:
    """A row's lower error far below it, its upper error far above, and a line between."""
    return (2 * plus * minus + np.clip(distance, -minus, plus) * (plus - minus)) / (plus + minus)


def pdg_average(batch: Batch) -> PdgAverage:
    """Iterate the weighted mean with the error that each row has on the side of the mean.

    Where the iteration does not come to rest, the mean that reproduces itself is solved for.
    The scale factor is sqrt(chi-square / (N_kept - 1)), at least 1, over the rows whose error is
    below 3 sqrt(N) times the mean's. A row with an error of zero on one side has no average.

    >>> pdg_average(Batch.from_arrays([[1.0, 7.0]], [3.0, 4.0])).factor.round(9).tolist()
    [1.2]
    """
    values, mask, (minus, plus) = batch.values, batch.mask, sides(batch)

    def combined(sizes: np.ndarray, sets: np.ndarray | slice = slice(None)) -> np.ndarray:
        return (mask[sets] / sizes**2).sum(axis=1) ** -0.5

    def mean_with(sizes: np.ndarray, sets: np.ndarray | slice) -> np.ndarray:
        shares = (combined(sizes, sets)[:, None] / sizes) ** 2
        return np.asarray((mask[sets] * values[sets] * shares).sum(axis=1))

    def step(sets: np.ndarray, old: np.ndarray) -> np.ndarray:
        return mean_with(_errors(old[:, None] - values[sets], minus[sets], plus[sets]), sets) - old

    # An error of zero on one side gives NaN or 0 here, which `converged` reports.
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = mean_with((minus + plus) / 2, slice(None))
        if (minus != plus).any():
            tolerance = _TOLERANCE * combined(np.minimum(minus, plus))
            mean = follow_steps(step, mean, tolerance, cap=ITERATION_CAP)
            # Lopsided errors can make the mean hop to and fro over its resting point for ever.
            # The step is upwards at the lowest value and downwards at the highest.
            hopping = np.flatnonzero(np.isnan(mean))
            ends = values[hopping].min(axis=1), values[hopping].max(axis=1)
            mean[hopping] = find_roots(step, ends, tolerance[hopping], owners=hopping)
        distance = mean[:, None] - values
        sizes = _errors(distance, minus, plus)
        kept = mask & (sizes < (3 * np.sqrt(batch.counts) * combined(sizes))[:, None])
        chi_square = np.where(kept, (distance / sizes) ** 2, 0).sum(axis=1)
        factor = birge_factor(chi_square, kept.sum(axis=1) - 1)
        low, high = factor * combined(minus), factor * combined(plus)
    converged = (low > 0) & (high > 0) & np.isfinite(mean)
    return PdgAverage(mean, low, high, factor, chi_square, kept, converged)


def pdg_fixed_points(batch: Batch) -> np.ndarray:
    """The means at which the iteration could rest, for a batch of one; empty if it is unique.

    They are the roots at which sum (x - mean) / error(mean)^2 falls through zero. A row's term
    falls steadily unless one of its errors is over three times the other, and then it turns only
    inside its error bar. So only such bars are searched.

    >>> lopsided = Batch.from_arrays([[0.0, 50.0]], 2.0, minus=[0.2, 10], plus=[4, 10])
    >>> lopsided.locations([pdg_fixed_points(lopsided)]).round(2).tolist()
    [[0.12, 6.9]]
    """
    values, minus, plus = (rows[0, : batch.counts[0]] for rows in (batch.values, *sides(batch)))
    lopsided = np.maximum(minus, plus) > 3 * np.minimum(minus, plus)
    if not lopsided.any():
        return np.empty(0)

    def pull(_: np.ndarray, means: np.ndarray) -> np.ndarray:
        distance = means[:, None] - values
        return -(distance / _errors(distance, minus, plus) ** 2).sum(axis=1)

    # Across a bar the error changes linearly, so even steps in its logarithm resolve every turn.
    below, above = minus[lopsided], plus[lopsided]
    errors = np.geomspace(below, above, 65)
    bars = values[lopsided] + (errors * (above + below) - 2 * above * below) / (above - below)
    bars = np.sort(bars.ravel())[:: 1 + bars.size // _SCAN_POINTS]
    grid = np.unique([(values - minus).min(), *bars, (values + plus).max()])
    owners = np.zeros(len(grid), int)
    _, roots = peaks_from_slope(in_blocks(pull, len(values)), owners, grid, _TOLERANCE)
    return roots if len(roots) > 1 else np.empty(0)
