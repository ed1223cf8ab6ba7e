"""How much of a row's error is its own, when errors are correlated."""

import numpy as np

from .measurements import Measurements

# No row is taken to share more of its variance than this leaves.
_LEAST_OWN_VARIANCE = 1e-12
_ROUNDING = 1e-9


def own_errors(errors: np.ndarray, correlation: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The part of each error that is not shared: own_i^2 = C_ii - max_k C_ik, over other rows k.

    `errors` and `real` have shape (..., rows). This is exact for errors that are common to all
    rows or to groups of rows, and adding one common to all leaves it unchanged. Where shared errors
    differ in size, a covariance alone does not fix the parts, so the result is kept at or above
    half the variance that is left of a row once its closest companion is known.

    >>> own_errors(np.full(2, 5.0), np.array([[1, 0.64], [0.64, 1]]), np.ones(2, bool)).round(9)
    array([3., 3.])
    """
    others = real[..., None, :] & ~np.eye(len(correlation), dtype=bool)
    links = np.where(others, correlation * errors[..., None, :] * errors[..., :, None], 0.0)
    shared = links.max(axis=-1)
    left = 1 - shared / errors**2
    # Under errors common to nested groups, a row shares with any third what its closest
    # companion does, up to what the two share with each other.
    companion = np.take_along_axis(links, links.argmax(axis=-1)[..., None], axis=-2)
    third = others & (np.arange(len(correlation)) != links.argmax(axis=-1)[..., None])
    mismatch = np.abs(links - np.minimum(companion, shared[..., None])) * third
    nested = (mismatch.max(axis=-1) <= _ROUNDING * errors**2) & (left > 0)
    # The error left given one other row holds both rows' own parts: hence the half.
    floor = (1 - np.where(others, correlation**2, 0.0).max(axis=-1)) / 2
    left = np.where(nested, left, np.maximum(left, floor))
    return errors * np.sqrt(np.maximum(left, _LEAST_OWN_VARIANCE))


def less_common_error(errors: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """One table's errors without the one that every row has alike: the least covariance of two."""
    common = max(np.min(correlation * np.outer(errors, errors)), 0.0)
    return np.sqrt(np.maximum(errors**2 - common, _LEAST_OWN_VARIANCE * errors**2))


def own_errors_of(table: Measurements) -> np.ndarray:
    """Each row's own error in the table's units: as its components declare, or by `own_errors`."""
    quoted = np.asarray(table.uncertainties)
    if table.correlation is None:
        return quoted
    if not any(component.is_correlated for component in table.components):
        return own_errors(quoted, table.correlation, np.ones(len(table), bool))
    shares = [(1 - max(*c.correlations, 0)) * (c.size / quoted) ** 2 for c in table.components]
    return quoted * np.sqrt(np.maximum(np.sum(shares, axis=0), _LEAST_OWN_VARIANCE))


def error_shared_by_the_mean(errors: np.ndarray, correlation: np.ndarray, own: np.ndarray) -> float:
    """The part of the best linear estimate's error that comes from what the rows share."""
    weights = np.linalg.solve(correlation, 1 / errors) / errors
    information = weights.sum()
    variance = 1 / information - np.sum((weights * own / information) ** 2)
    return float(np.sqrt(max(variance, 0.0)))
