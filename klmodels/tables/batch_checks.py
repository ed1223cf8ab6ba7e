"""Checks on the arrays of a batch, which name the data set and row at fault."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from . import correlation as correlations


def as_rows(values: ArrayLike) -> np.ndarray:
    """A copy of `values`, of shape (datasets, width)."""
    try:
        table = np.atleast_2d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError("the values must be numbers, as many in each data set") from None
    if table.ndim != 2 or not table.size:
        raise InputError(f"the values must have shape (datasets, width); got {table.shape}")
    return table


def checked_counts(counts: ArrayLike | None, datasets: int, width: int) -> np.ndarray:
    """Each data set's number of rows, from 1 to `width`, which is also the default."""
    if counts is None:
        return np.full(datasets, width)
    given = np.atleast_1d(counts)
    if given.shape != (datasets,):
        raise InputError(f"there are {datasets} data sets but {given.size} counts")
    for (dataset,) in np.argwhere(~np.isin(given, np.arange(1, width + 1)))[:1]:
        raise InputError(
            f"data set {dataset + 1}: the count must be a whole number from 1 to the width, "
            f"{width}; got {given[dataset]}"
        )
    return given.astype(int)


def checked_column(array: ArrayLike, what: str, real: np.ndarray) -> np.ndarray:
    """`array` in the shape of `real`, once its real rows hold what a `what` can be."""
    try:
        column = np.broadcast_to(np.asarray(array, dtype=float), real.shape)
    except (TypeError, ValueError):
        raise InputError(f"the {what} must be numbers that fit the shape {real.shape}") from None
    finite = np.isfinite(column)
    allowed, cause = {
        "value": (finite, "is not finite"),
        "covariate": (finite, "is not finite"),
        "year": (~np.isinf(column), "is not finite"),
        "uncertainty": (finite & (column > 0), "must be above zero"),
        "degrees of freedom": (column > 0, "must be above zero"),
    }.get(what, (finite & (column >= 0), "must be finite and not negative"))
    if (wrong := real & ~allowed).any():
        dataset, row = np.argwhere(wrong)[0]
        raise InputError(f"data set {dataset + 1}, row {row + 1}: the {what} {cause}")
    return column


def checked_correlation(
    matrix: np.ndarray | None, width: int, has_uncertainties: bool
) -> np.ndarray | None:
    """`matrix`, once it is known to be a correlation matrix of shape (width, width)."""
    if matrix is None:
        return None
    if not has_uncertainties:
        raise InputError("correlations need uncertainties, and the batch has none")
    labels = [f"row {row + 1}" for row in range(width)]
    return correlations.checked(correlations.aligned(np.asarray(matrix), labels), labels)
