"""The sums through which rows with normal errors enter a likelihood, for NumPy and JAX alike.

Correlated errors are independent in the eigenbasis of their covariance. If C = U diag(v) U', then
C + tau^2 I = U diag(v + tau^2) U', so one decomposition serves every tau.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from klmodels.numerics.densities import Array
from klmodels.numerics.grids import taken
from klmodels.tables.batch import Batch

# Numbers worked on at once: few enough to stay in the processor's cache.
BLOCK = 2**15
# Entries of covariance matrices that are decomposed at once, which bounds the memory.
_MATRIX_ENTRIES = 2**22
# An eigenvalue of C itself that is a smaller share of the largest has lost too many digits.
_WELL_SCALED = 1e-7


class Sums(NamedTuple):
    """The weighted mean, its precision, the chi-square about it, and the sum of log-variances."""

    mean: Array
    precision: Array
    chi_square: Array
    log_volume: Array


class Rotated(NamedTuple):
    """Independent rows, values ~ N(design mu, variances) where `real`. Each is (datasets, rows).

    The design is 0 in padding, and 1 elsewhere when there are no correlations.
    """

    values: Array
    variances: Array
    design: Array
    real: Array

    @classmethod
    def of(cls, batch: Batch) -> Rotated:
        """The rows of a batch, in the eigenbasis of each data set's covariance."""
        values, errors, design = batch.values.copy(), batch.quoted(), batch.mask.astype(float)
        variances = errors**2
        if batch.correlation is None:
            return cls(values, variances, design, batch.mask)
        for count in np.unique(batch.counts):
            members, size = np.flatnonzero(batch.counts == count), _MATRIX_ENTRIES // count**2 + 1
            for some in np.split(members, range(size, len(members), size)):
                rows = some, slice(count)
                variances[rows], basis = eigenbasis(errors[rows], batch.correlation[:count, :count])
                values[rows] = np.einsum("dij,di->dj", basis, values[rows])
                design[rows] = basis.sum(axis=1)
        return cls(values, variances, design, batch.mask)

    @property
    def finest(self) -> np.ndarray:
        """The smallest error of each data set."""
        return np.sqrt(np.where(self.real, self.variances, np.inf).min(axis=1))

    @property
    def largest(self) -> np.ndarray:
        """How far any row's error bar reaches from zero."""
        return np.where(self.real, np.abs(self.values) + np.sqrt(self.variances), 0).max(axis=1)

    def sums(self, spread: Array) -> Sums:
        """The sums with `spread`^2 added to every variance. It and they are (datasets, nodes)."""
        xp = spread.__array_namespace__()
        # Columns, so that a matrix product sums over the rows.
        values, variances, design, real = (1.0 * array[:, :, None] for array in self)
        total = variances.swapaxes(1, 2) + spread[:, :, None] ** 2
        weights = 1 / total
        precision = weights @ design**2
        mean = weights @ (design * values) / xp.where(precision > 0, precision, 1.0)
        misfits = weights * (values.swapaxes(1, 2) - mean * design.swapaxes(1, 2)) ** 2
        columns = mean, precision, misfits @ real, xp.log(total) @ real
        return Sums(*(column[:, :, 0] for column in columns))

    def sums_in_blocks(self, spread: np.ndarray) -> Sums:
        """As `sums`, for NumPy arrays of any size."""
        (datasets, nodes), width = spread.shape, self.values.shape[1]
        found = np.empty((len(Sums._fields), datasets, nodes))
        across, along = max(1, BLOCK // (nodes * width)), max(1, BLOCK // width)
        for first in range(0, datasets, across):
            for start in range(0, nodes, along):
                some, part = slice(first, first + across), slice(start, start + along)
                found[:, some, part] = taken(self, some).sums(spread[some, part])
        return Sums(*found)


def eigenbasis(errors: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of covariances, given `errors` of shape (stack, rows)."""
    variances, basis = np.linalg.eigh(errors[:, :, None] * correlation * errors[:, None, :])
    if (variances[:, 0] > _WELL_SCALED * variances[:, -1]).all():
        return variances, basis
    basis, singular, _ = np.linalg.svd(errors[:, :, None] * np.linalg.cholesky(correlation))
    return singular**2, basis
