"""The linear opinion pool: the equal mixture of the rows' own distributions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...distributions import Distribution, NormalMixture, Wald
from ...notebook import ShownByFields
from ...numerics.roots import find_roots
from ...tables.batch import Batch

# At and below about 0.276 degrees of freedom, the Consensus Builder's scaling has no value.
FEWEST_DOF = 0.28
# Student's t is the normal to ten digits here, and unlike infinity it can be computed with.
_NORMAL_DOF = 1e12


@dataclass(frozen=True, eq=False)
class LinearPool(ShownByFields):
    """The pool's `distribution`, `mean` and `sd`; the last two have shape (datasets,).

    `mean` is that of the values. `sd` is NaN where a row has two degrees of freedom or fewer, and
    both are NaN where one has fewer than `FEWEST_DOF`.

    >>> batch = Batch.from_arrays([[1.0, 5.0]], 1.0)
    >>> batch.locations(linear_pool(batch).distribution.quantile([0.25, 0.75])).round(3).tolist()
    [[1.0, 5.0]]
    """

    distribution: Distribution
    mean: np.ndarray
    sd: np.ndarray


def linear_pool(batch: Batch) -> LinearPool:
    """Mix a normal for each row or, where it has degrees of freedom, a Student-t with SD u_i.

    The variance is the mean of u_i^2 + (x_i - mean)^2. It does not fall with the number of rows.

    >>> batch = Batch.from_arrays([[-4.0, 4.0]], 3.0)
    >>> batch.widths(linear_pool(batch).sd).tolist()
    [5.0]
    """
    values, errors, mask = batch.values, batch.quoted(), batch.mask
    mean = values.mean(axis=1, where=mask)
    sd = np.sqrt(values.var(axis=1, where=mask) + (errors**2).mean(axis=1, where=mask))
    if batch.dof is None or np.isinf(batch.dof).all():
        return LinearPool(NormalMixture.of(mask, values, errors), mean, sd)
    dof = np.clip(batch.dof, FEWEST_DOF, _NORMAL_DOF)
    pool = _StudentMixture(mask / batch.counts[:, None], values, errors / _t_width(dof), dof)
    fewest = batch.dof.min(axis=1)
    return LinearPool(
        pool, np.where(fewest >= FEWEST_DOF, mean, np.nan), np.where(fewest > 2, sd, np.nan)
    )


def _t_width(dof: np.ndarray) -> np.ndarray:
    """The SD of Student's t; where it has none, the NIST Consensus Builder's stand-in."""
    stand_in = 1.5 * (1 - 0.75 * (0.4668994 + 0.5331843 * (dof**-0.75 - 1))) ** (-4 / 3)
    return np.where(dof > 2, np.sqrt(dof / np.where(dof > 2, dof - 2, 1)), stand_in)


@dataclass(frozen=True, eq=False)
class _StudentMixture(Distribution):
    """Mixtures of Student-t distributions. Arrays have shape (datasets, components)."""

    weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    dof: np.ndarray

    def cdf(self, points: np.ndarray, sets: np.ndarray | slice = slice(None)) -> np.ndarray:
        scores = (np.asarray(points)[:, None] - self.centres[sets]) / self.scales[sets]
        return (self.weights[sets] * special.stdtr(self.dof[sets], scores)).sum(axis=1)

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        return np.stack([self._solve(p) for p in np.asarray(probabilities, float)], axis=1)

    def _solve(self, probability: float) -> np.ndarray:
        # A mixture's quantile lies between the smallest and the largest of its components'.
        each = self.centres + self.scales * special.stdtrit(self.dof, probability)
        real = self.weights > 0
        low = each.min(axis=1, where=real, initial=np.inf)
        high = each.max(axis=1, where=real, initial=-np.inf)
        finest = self.scales.min(axis=1, where=real, initial=np.inf)

        # Very few degrees of freedom put the ends dozens of decades apart, which asinh evens out.
        def excess(sets: np.ndarray, stretched: np.ndarray) -> np.ndarray:
            return self.cdf(finest[sets] * np.sinh(stretched), sets) - probability

        ends = np.arcsinh(low / finest), np.arcsinh(high / finest)
        return finest * np.sinh(find_roots(excess, ends, 1e-13))

    def mixture(self) -> NormalMixture:
        rows = Wald(self.centres.ravel(), self.scales.ravel(), self.dof.ravel()).mixture()
        parts = (rows.weights * self.weights.reshape(-1, 1), rows.means, rows.sds)
        return NormalMixture.of(*(part.reshape(len(self.weights), -1) for part in parts))
