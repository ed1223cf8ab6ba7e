"""Differences between the rows of one table and a reference value, or each other.

Arrays cover the whole table, left-out rows too. `covariance` has shape (rows, rows).
"""

import numpy as np

from ...tables.batch import padded_median
from ..nuclear import sum_of_others
from .draws import Purpose, generator
from .medians import perturbed_tables

# Past this many draws of the differences, later ones are not kept.
_KEPT_DRAWS = 20_000_000


def against_mean(
    values: np.ndarray, covariance: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """d_i = x_i - sum p_j x_j, and its variance C_ii - 2 (C p)_i + p' C p.

    The `weights` p sum to 1, and are 0 for a left-out row. With inverse-variance weights the
    variance is u_i^2 - s^2, or u_i^2 + s^2 for such a row. An error common to all rows cancels.

    >>> against_mean(np.array([0.0, 2.0, 5.0]), 2 * np.eye(3), np.array([0.5, 0.5, 0.0]))
    (array([-1.,  1.,  4.]), array([1., 1., 3.]))
    """
    # Written without 1 - p_i, which is all rounding error for a row with nearly all the weight.
    contrasts = np.tile(-weights, (len(weights), 1))
    np.fill_diagonal(contrasts, sum_of_others(weights[None])[0])
    variances = np.sum((contrasts @ covariance) * contrasts, axis=1)
    return np.subtract.outer(values, values) @ weights, np.maximum(variances, 0)


def against_median(
    values: np.ndarray, covariance: np.ndarray, included: np.ndarray, replicates: int, seed: int
) -> np.ndarray:
    """Draws of x_i minus the median of the `included` rows, shape (draws, rows).

    Each draw is of the whole table, from N(x, C), as in Cox's procedure B.

    >>> draws = against_median(np.array([0.0, 50.0, 99.0]), np.eye(3), np.ones(3, bool), 10, 1)
    >>> draws[:, 1].any().item()
    False
    """
    errors = np.sqrt(np.diag(covariance))
    tables = perturbed_tables(
        values,
        errors,
        covariance / np.outer(errors, errors),
        min(replicates, _KEPT_DRAWS // len(values)),
        generator(seed, 0, Purpose.PERTURBED_MEDIAN),
    )
    return np.concatenate([block - padded_median(block[:, included])[:, None] for block in tables])


def between_rows(values: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """d_ij = x_i - x_j, and its variance u_i^2 + u_j^2 - 2 cov_ij, each (rows, rows).

    >>> differences, variances = between_rows(np.array([5.0, 2.0]), np.eye(2) + 9)
    >>> differences[0, 1].item(), variances[0, 1].item()
    (3.0, 2.0)
    """
    own = np.diag(covariance)
    return np.subtract.outer(values, values), np.maximum(np.add.outer(own, own) - 2 * covariance, 0)
