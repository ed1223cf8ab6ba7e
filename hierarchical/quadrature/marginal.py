"""What the quadratures share: the normal likelihood with mu integrated out, and the zoom."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from klmodels.tables.batch import Batch

from .rotation import independent_rows

_BLOCK = 2**15  # Numbers worked on at once: few enough to stay in the processor's cache.
_DATASETS = 512
_MATRIX_ENTRIES = 2**22


class Rows(NamedTuple):
    """Independent rows, values ~ N(design mu, variances) where `real`. Each is (datasets, rows).

    >>> Rows.of(Batch.from_arrays([1.0, 2.0], 0.5)).variances.tolist()
    [[25.0, 25.0]]
    """

    values: np.ndarray
    variances: np.ndarray
    design: np.ndarray
    real: np.ndarray

    @classmethod
    def of(cls, batch: Batch) -> Rows:
        """The rows of a batch, rotated so that correlated errors become independent."""
        return cls(*independent_rows(batch), batch.mask)

    def take(self, datasets: np.ndarray | slice) -> Rows:
        """Some of the data sets."""
        return Rows(*(array[datasets] for array in self))

    @property
    def finest(self) -> np.ndarray:
        """The smallest error of each data set."""
        return np.sqrt(np.where(self.real, self.variances, np.inf).min(axis=1))

    @property
    def largest(self) -> np.ndarray:
        """How far any row's error bar reaches from zero."""
        return np.where(self.real, np.abs(self.values) + np.sqrt(self.variances), 0).max(axis=1)


class Sums(NamedTuple):
    """The weighted mean, its precision, the chi-square about it, and the sum of log-variances."""

    mean: np.ndarray
    precision: np.ndarray
    chi_square: np.ndarray
    log_volume: np.ndarray


def pieces(batch: Batch, datasets: np.ndarray) -> list[np.ndarray]:
    """`datasets` in runs that are short enough to be rotated and solved at once.

    >>> [len(run) for run in pieces(Batch.from_arrays([1.0, 2.0], 1.0), np.arange(600))]
    [512, 88]
    """
    entries = batch.width if batch.correlation is None else batch.width**2
    size = max(1, min(_DATASETS, _MATRIX_ENTRIES // entries))
    return np.split(datasets, range(size, len(datasets), size))


def weighted_sums(rows: Rows, spread: np.ndarray) -> Sums:
    """The sums with `spread`^2 added to every variance. It and they are (datasets, nodes).

    >>> rows = Rows.of(Batch.from_arrays([0.0, 4.0], 1.0))
    >>> [each.item() for each in weighted_sums(rows, np.ones((1, 1)))[:3]]
    [2.0, 1.0, 4.0]
    """
    (datasets, nodes), width = spread.shape, rows.values.shape[1]
    found = np.empty((4, datasets, nodes))
    across, along = max(1, _BLOCK // (nodes * width)), max(1, _BLOCK // width)
    for first in range(0, datasets, across):
        some = slice(first, first + across)
        # Columns, so that a matrix product sums over the rows. Padding has a design of 0.
        values, variances, design, real = (array[:, :, None] for array in rows.take(some))
        for start in range(0, nodes, along):
            part = slice(start, start + along)
            total = variances.swapaxes(1, 2) + spread[some, part, None] ** 2
            weights = 1 / total
            precision = weights @ design**2
            mean = weights @ (design * values) / precision
            misfits = weights * (values.swapaxes(1, 2) - mean * design.swapaxes(1, 2)) ** 2
            sums = mean, precision, misfits @ (real * 1.0), np.log(total) @ (real * 1.0)
            found[:, some, part] = np.array(sums)[..., 0]
    return Sums(*found)


def worth_keeping(
    log_density: np.ndarray, depth: float, step: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The nodes within `depth` of the highest, and those beside which such a peak may hide.

    `log_density` is (datasets, nodes), at even steps in about the logarithm of a spread. At a peak
    n rows curve it by at most 2 n, so the nearest node lies up to n step^2 / 4 below the top.

    >>> log_density, step = np.array([[0.0, -90.0, -20.0, -90.0]]), np.ones(1)
    >>> [worth_keeping(log_density, 13, step, np.array([n]))[0, 2].item() for n in (5, 100)]
    [False, True]
    """
    below = log_density.max(axis=1, keepdims=True) - log_density
    peaks = np.zeros(below.shape, bool)
    peaks[:, 1:-1] = (below[:, 1:-1] < below[:, :-2]) & (below[:, 1:-1] < below[:, 2:])
    hidden = (counts * step**2 / 4)[:, None]
    return below <= depth + np.where(peaks, hidden, 0)
