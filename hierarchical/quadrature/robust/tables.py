"""Tables as the robust model sees them: what the rows share, and what is each row's own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from klmodels.numerics.densities import NARROWEST_SIDE
from klmodels.tables.batch import Batch
from klmodels.tables.shared_errors import own_errors

# Correlations below this, once the common error is out, are what rounding leaves of none.
_UNLINKED = 1e-6
# The two sides of an own error must average to its size within this share, to be believed.
_SIDES_AGREE = 0.2
# A wild row loses its correlations. What it shared counts this many times over, or it would pass
# for a measurement free of the shared error, and shrink that.
_SHARED_IF_WILD = 3.0


class Tables(NamedTuple):
    """Tables of one length, in standardised units. Row arrays have shape (tables, rows).

    `common` is the SD of the declared error that every row has alike. It tells nothing of the
    differences between rows, so it is taken out here and added to the answer whole. `errors`,
    `minus` and `plus` are what remains. Rows that are still correlated are `linked`, with the
    `covariance` among them; `own` is the part of a row's error that no other row shares.

    `best` marks the most precise row. `finest`, (tables, 2), is the smallest error if that row is
    regular, and if it is wild: its error is then not to be believed. `wild_errors` scale wild rows.
    """

    values: np.ndarray
    errors: np.ndarray
    minus: np.ndarray
    plus: np.ndarray
    own: np.ndarray
    wild_errors: np.ndarray
    best: np.ndarray
    finest: np.ndarray
    common: np.ndarray
    linked: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, batch: Batch, datasets: np.ndarray | list[int]) -> Tables:
        """Some data sets with the same number of rows; only one, if there are correlations.

        >>> correlation = np.array([[1, 0.64], [0.64, 1]])
        >>> found = Tables.of(Batch.from_arrays([[0.0, 4.0]], 5.0, correlation=correlation), [0])
        >>> found.common.round(9).tolist(), found.own.round(9).tolist(), found.linked.tolist()
        ([4.0], [[3.0, 3.0]], [[False, False]])
        """
        count = int(batch.counts[datasets[0]])
        values, errors, minus, plus = (
            np.asarray(array)[datasets, :count]
            for array in (batch.values, batch.quoted(), batch.minus, batch.plus)
        )
        common, linked, own = np.zeros(len(values)), np.zeros(values.shape, bool), errors
        covariance = np.zeros((len(values), 0, 0))
        if batch.correlation is not None:
            whole = batch.correlation[:count, :count] * np.outer(errors, errors)
            variance = _common_variance(whole)
            common, rest = np.sqrt([variance]), whole - variance
            errors = np.sqrt(np.diag(rest))[None]
            rounding = _UNLINKED * np.outer(errors, errors) + 1e-14 * variance
            linked[0] = among = np.count_nonzero(np.abs(rest) > rounding, axis=1) > 1
            covariance, own = rest[None, among][:, :, among], errors.copy()
            if linked.any():
                correlation = covariance[0] / np.outer(errors[linked], errors[linked])
                own[linked] = own_errors(errors[linked], correlation, linked[linked])
            minus, plus = (np.sqrt(np.maximum(side**2 - variance, 0)) for side in (minus, plus))
            # A lopsided shared error would otherwise pass for a large error of the row's own.
            sided = ~linked & (np.abs((minus + plus) / 2 - errors) < _SIDES_AGREE * errors)
            minus, plus = np.where(sided, minus, errors), np.where(sided, plus, errors)
        minus, plus = (np.maximum(side, NARROWEST_SIDE * errors) for side in (minus, plus))
        best, finest = np.arange(count) == own.argmin(axis=1)[:, None], np.sort(own)[:, :2]
        shared = np.sqrt(np.maximum(errors**2 - own**2, 0))
        wild = np.maximum(np.hypot(own, _SHARED_IF_WILD * shared), finest[:, 1:])
        return cls(values, errors, minus, plus, own, wild, best, finest, common, linked, covariance)

    @property
    def rows(self) -> int:
        """The length of each table."""
        return int(self.values.shape[1])

    @property
    def reach(self) -> np.ndarray:
        """The range of the values plus the largest error, past which a table says nothing."""
        return np.asarray(np.ptp(self.values, axis=1) + self.errors.max(axis=1) + self.common)


def like_tables(batch: Batch) -> Iterator[tuple[np.ndarray, Tables]]:
    """The data sets of each length, and their tables. A table with linked rows comes alone."""
    for count in np.unique(batch.counts):
        datasets = np.flatnonzero(batch.counts == count)
        if batch.correlation is None:
            yield datasets, Tables.of(batch, datasets)
            continue
        unlinked = {}
        for dataset in datasets.tolist():
            table = Tables.of(batch, [dataset])
            if table.linked.any():
                yield np.array([dataset]), table
            else:
                unlinked[dataset] = table
        if unlinked:
            arrays = map(np.concatenate, zip(*unlinked.values(), strict=True))
            yield np.array(list(unlinked)), Tables(*arrays)


def _common_variance(covariance: np.ndarray) -> float:
    """The least covariance of two rows, if taking it from every entry leaves a covariance."""
    between = covariance[~np.eye(len(covariance), dtype=bool)]
    least = float(between.min())
    if least <= 0:
        return 0.0
    if np.ptp(between) <= 1e-12 * least and least < np.diag(covariance).min():
        return least
    errors = np.sqrt(np.diag(covariance))
    precision = np.linalg.inv(covariance / np.outer(errors, errors)) / np.outer(errors, errors)
    # What is taken out comes off the variance of the GLS mean, and some of that must remain.
    remains = 1 / precision.sum() - least
    return least if remains > 0.5 / np.trace(precision) else 0.0
