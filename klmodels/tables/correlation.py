"""Correlation matrices as users give them, with checks that name the entry at fault."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError

# How far a typed or computed matrix may be from symmetric, and its diagonal from 1.
_ROUNDING = 1e-9
# Below this eigenvalue, float64 leaves the inverse fewer than four good digits.
_SINGULAR = 1e-12


def check_size(rows: int) -> None:
    """Refuse a table too long for a dense covariance matrix."""
    if rows > limits.COVARIANCE_ROWS:
        raise InputError(
            f"correlations are limited to {limits.COVARIANCE_ROWS:,} rows; the table has {rows:,}"
        )


def are_ufloats(values: Sequence[Any]) -> bool:
    """Whether any value is a number of the package `uncertainties`."""
    return any(hasattr(kind, "error_components") for kind in set(map(type, values)))


def of_ufloats(
    values: Sequence[Any], name: Callable[[int], str], matrix: Any
) -> tuple[list[float], np.ndarray, Any]:
    """Their nominal values, SDs and correlations: `matrix`, unless they share a variable."""
    for row, value in enumerate(values):
        if not (are_ufloats([value]) and 0 < value.std_dev < np.inf):
            raise InputError(f"{name(row)}: each value must be a ufloat with an error; got {value}")
    nominal, sds = [each.nominal_value for each in values], np.array([v.std_dev for v in values])
    variables = [id(v) for each in values for v, part in each.error_components().items() if part]
    if len(set(variables)) == len(variables):
        return nominal, sds, matrix
    if matrix is not None:
        raise InputError("these ufloats are correlated already; give no correlation matrix")
    check_size(len(values))
    from uncertainties import correlation_matrix

    return nominal, sds, np.asarray(correlation_matrix(values))


def aligned(
    matrix: Any, labels: Sequence[str], what: str = "correlation", needed: np.ndarray | None = None
) -> np.ndarray:
    """`matrix` as a square array in the order of `labels`.

    A DataFrame is matched by its index and columns; a plain array is taken in row order. Rows that
    are not `needed` may be absent, and are then uncorrelated with every other.

    >>> aligned([[1, 0.5], [0.5, 1]], "abc", needed=np.array([True, False, True])).tolist()
    [[1.0, 0.0, 0.5], [0.0, 1.0, 0.0], [0.5, 0.0, 1.0]]
    """
    check_size(len(labels))
    try:
        array = np.array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} matrix holds something that is not a number") from error
    needed = np.ones(len(labels), bool) if needed is None else needed
    if hasattr(matrix, "columns") and not _is_unlabelled(matrix):
        row_names, column_names = ([*map(str, axis)] for axis in (matrix.index, matrix.columns))
        present = needed | np.isin(list(labels), row_names + column_names)
        listed = [label for label, there in zip(labels, present, strict=True) if there]
        rows = _order(row_names, listed, what, "row")
        array = array[np.ix_(rows, _order(column_names, listed, what, "column"))]
    else:
        present = needed | (array.shape != (needed.sum(),) * 2)
    if array.shape != (present.sum(),) * 2:
        raise InputError(
            f"the {what} matrix has shape {array.shape}; the table has {len(labels)} rows"
        )
    given, array = array, np.eye(len(labels))
    array[np.ix_(present, present)] = given
    for row, column in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(f"the {what} of '{labels[row]}' and '{labels[column]}' is not a number")
    return array


def _is_unlabelled(frame: Any) -> bool:
    return list(frame.index) == list(frame.columns) == list(range(len(frame)))


def _order(names: list[str], labels: Sequence[str], what: str, axis: str) -> list[int]:
    for owner, items in ((f"the {what} matrix", names), ("the table", list(labels))):
        if len(set(items)) < len(items):
            twice = next(item for item in items if items.count(item) > 1)
            raise InputError(f"the {what} matrix cannot be matched: {owner} has '{twice}' twice")
    position = {name: index for index, name in enumerate(names)}
    for name in sorted(position.keys() - set(labels))[:1]:
        raise InputError(f"the {what} matrix is mislabelled: {axis} '{name}' is not in the table")
    for label in sorted(set(labels) - position.keys())[:1]:
        raise InputError(f"the {what} matrix is mislabelled: it has no {axis} for '{label}'")
    return [position[label] for label in labels]


def checked(matrix: np.ndarray, labels: Sequence[str], sources: Sequence[str] = ()) -> np.ndarray:
    """`matrix`, once it is known to be a symmetric, positive definite correlation matrix.

    `sources` names the components that it was built from, if any.
    """
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING)[:1]:
        raise InputError(
            f"the correlation matrix is not symmetric: '{labels[row]}' with '{labels[column]}' "
            f"is {matrix[row, column]:g}, the reverse is {matrix[column, row]:g}"
        )
    for (row,) in np.argwhere(np.abs(np.diag(matrix) - 1) > _ROUNDING)[:1]:
        raise InputError(
            f"the correlation of '{labels[row]}' with itself must be 1; got {matrix[row, row]:g}"
        )
    for row, column in np.argwhere(np.abs(matrix) > 1 + _ROUNDING)[:1]:
        raise InputError(
            f"the correlation matrix is not positive definite: '{labels[row]}' with "
            f"'{labels[column]}' is {matrix[row, column]:g}, outside -1 to 1"
        )
    matrix = (matrix + matrix.T) / 2
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < _SINGULAR:
        first, second = sorted(np.argsort(-np.abs(eigenvectors[:, 0]))[:2])
        origin = " from " + ", ".join(f"'{name}'" for name in sources) if sources else ""
        raise InputError(
            f"the correlation matrix{origin} is not positive definite (smallest eigenvalue "
            f"{eigenvalues[0]:.3g}); look first at '{labels[first]}' and '{labels[second]}'"
        )
    return matrix
