"""One table as the robust model sees it: what the rows share, and what is each row's own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hierarchical.models.data import NARROWEST_SIDE
from klmodels.tables.batch import Batch
from klmodels.tables.shared_errors import own_errors

# Correlations below this, once the common error is out, are what rounding leaves of none.
_UNLINKED = 1e-6
# The two sides of an own error must average to its size within this share, to be believed.
_SIDES_AGREE = 0.2
_SHARED_IF_WILD = 3.0


@dataclass(frozen=True, eq=False)
class Rows:
    """A table without padding, in standardised units. Row arrays have shape (rows,).

    `common` is the SD of the declared error that every row has alike. It tells nothing of the
    differences between rows, so it is taken out here and added to the answer whole. `errors`,
    `minus` and `plus` are what remains. Rows that are still correlated are `linked`, with the
    `covariance` among them; `own` is the part of a row's error that no other row shares.
    """

    values: np.ndarray
    errors: np.ndarray
    minus: np.ndarray
    plus: np.ndarray
    own: np.ndarray
    common: float
    linked: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, batch: Batch, dataset: int = 0) -> Rows:
        """One data set of a batch.

        >>> correlation = np.array([[1, 0.64], [0.64, 1]])
        >>> rows = Rows.of(Batch.from_arrays([[0.0, 4.0]], 5.0, correlation=correlation))
        >>> round(rows.common, 9), rows.own.round(9).tolist(), rows.linked.tolist()
        (4.0, [3.0, 3.0], [False, False])
        """
        count = int(batch.counts[dataset])
        values, errors, minus, plus = (
            np.asarray(array)[dataset, :count]
            for array in (batch.values, batch.quoted(), batch.minus, batch.plus)
        )
        common, linked, own = 0.0, np.zeros(count, bool), errors
        covariance = np.zeros((0, 0))
        if batch.correlation is not None:
            whole = batch.correlation[:count, :count] * np.outer(errors, errors)
            variance = _common_variance(whole)
            common, rest = variance**0.5, whole - variance
            errors = np.sqrt(np.diag(rest))
            rounding = _UNLINKED * np.outer(errors, errors) + 1e-14 * variance
            linked = np.count_nonzero(np.abs(rest) > rounding, axis=1) > 1
            covariance, own = rest[np.ix_(linked, linked)], errors.copy()
            correlation = covariance / np.outer(errors[linked], errors[linked])
            if linked.any():
                own[linked] = own_errors(errors[linked], correlation, linked[linked])
            minus, plus = (np.sqrt(np.maximum(side**2 - variance, 0)) for side in (minus, plus))
            # A lopsided shared error would otherwise pass for a large error of the row's own.
            sided = ~linked & (np.abs((minus + plus) / 2 - errors) < _SIDES_AGREE * errors)
            minus, plus = np.where(sided, minus, errors), np.where(sided, plus, errors)
        minus, plus = (np.maximum(side, NARROWEST_SIDE * errors) for side in (minus, plus))
        return cls(values, errors, minus, plus, own, common, linked, covariance)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def best(self) -> int:
        """The most precise row. Among equals the choice changes nothing."""
        return int(np.argmin(self.own))

    @cached_property
    def finest(self) -> np.ndarray:
        """The smallest error if the `best` row is regular, and if it is wild: shape (2,)."""
        return np.sort(np.partition(self.own, 1)[:2])

    @property
    def wild_errors(self) -> np.ndarray:
        """The errors that scale wild rows. The best row's is then not to be believed.

        A wild row loses its correlations. What it shared counts several times over, or it would
        pass for a measurement free of the shared error, and shrink that.
        """
        shared = np.sqrt(np.maximum(self.errors**2 - self.own**2, 0))
        return np.maximum(np.hypot(self.own, _SHARED_IF_WILD * shared), self.finest[1])

    @property
    def reach(self) -> float:
        """The range of the values plus the largest error, past which a table says nothing."""
        return float(np.ptp(self.values) + self.errors.max() + self.common)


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
