"""Generalised least squares, the best linear unbiased estimate (BLUE), and its Birge ratio."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..notebook import fields_as_html
from ..tables.batch import Batch


class Blue(NamedTuple):
    """The estimate, its internal error and the chi-square, each of shape (datasets,).

    `weights`, of shape (datasets, width), sum to 1 in each data set, and are 0 for padding.

    >>> batch = Batch.from_arrays([[0.0, 5.0]], [3.0, 4.0])
    >>> fit = blue(batch)
    >>> batch.widths(fit.se).round(9).tolist(), fit.chi_square.round(9).tolist()
    ([2.4], [1.0])
    """

    location: np.ndarray
    se: np.ndarray
    chi_square: np.ndarray
    weights: np.ndarray

    def _repr_html_(self) -> str:
        return fields_as_html(self)


def blue(batch: Batch) -> Blue:
    """Weights C^-1 1 / (1' C^-1 1), with C the covariance. Without correlations, 1 / u^2.

    >>> blue(Batch.from_arrays([[1.0, 4.0]], [1.0, 2.0])).weights.tolist()
    [[0.8, 0.2]]
    """
    return least_squares(batch.values, batch.quoted(), batch.mask, batch.correlation)


def birge_ratio(chi_square: ArrayLike, dof: ArrayLike) -> np.ndarray:
    """sqrt(chi-square / dof), elementwise; 1 where there is no degree of freedom to judge by.

    >>> birge_ratio([8.0, 0.5, 0.0], [2, 2, 0]).tolist()
    [2.0, 0.5, 1.0]
    """
    return np.where(np.greater(dof, 0), np.sqrt(np.divide(chi_square, np.maximum(dof, 1))), 1.0)


def birge_factor(chi_square: ArrayLike, dof: ArrayLike) -> np.ndarray:
    """The Birge ratio, but at least 1: the factor by which an internal error is enlarged.

    >>> birge_factor([8.0, 0.5], 2).tolist()
    [2.0, 1.0]
    """
    return np.maximum(birge_ratio(chi_square, dof), 1.0)


def least_error(batch: Batch) -> np.ndarray:
    """The smallest error that the quoted ones leave any unbiased estimate, shape (datasets,).

    It is BLUE's, with the correlations and with the smaller side of each asymmetric error.
    """
    errors = np.minimum(*sides(batch))
    positive = np.where(errors > 0, errors, 1.0)
    se = least_squares(batch.values, positive, batch.mask, batch.correlation).se
    return np.where((errors > 0).all(axis=1, where=batch.mask), se, 0.0)


def sides(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper errors, each of shape (datasets, width)."""
    quoted = batch.quoted()
    return (
        quoted if batch.minus is None else batch.minus,
        quoted if batch.plus is None else batch.plus,
    )


def sum_of_others(terms: np.ndarray) -> np.ndarray:
    """For each row, the sum of the other rows' terms.

    >>> sum_of_others(np.array([[1e30, 1.0, 2.0]]))[0, 0].item()
    3.0
    """
    # Subtracting a term that dwarfs the rest from the total would leave only rounding error.
    datasets, largest = np.arange(len(terms)), np.abs(terms).argmax(axis=1)
    rest = terms.copy()
    rest[datasets, largest] = 0
    without_largest = rest.sum(axis=1)
    others = (without_largest + terms[datasets, largest])[:, None] - terms
    others[datasets, largest] = without_largest
    return others


def least_squares(
    values: np.ndarray, uncertainties: np.ndarray, mask: np.ndarray, correlation: np.ndarray | None
) -> Blue:
    """`blue` for arrays of shape (datasets, width). With correlations, padding must come last."""
    factor = None if correlation is None else np.linalg.cholesky(correlation)

    def solved(rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        # The Cholesky factor of a leading block is the leading block of the factor. So masking
        # after each triangular solve gives every data set the answer for its own rows alone.
        if factor is not None:
            from scipy.linalg import solve_triangular

            rows = solve_triangular(factor, rows.T, int(transposed), True, check_finite=False).T
        return np.where(mask, rows, 0.0)

    # Measured from the most precise row, that row's residual is not lost to cancellation.
    most_precise = np.where(mask, uncertainties, np.inf).argmin(axis=1)
    anchor = values[np.arange(len(values)), most_precise]
    ones, whitened = solved(1 / uncertainties), solved((values - anchor[:, None]) / uncertainties)
    precision = (ones**2).sum(axis=1)
    shift = (ones * whitened).sum(axis=1) / precision
    chi_square = ((whitened - shift[:, None] * ones) ** 2).sum(axis=1)
    weights = solved(ones, transposed=True) / uncertainties / precision[:, None]
    return Blue(anchor + shift, precision**-0.5, chi_square, weights)
