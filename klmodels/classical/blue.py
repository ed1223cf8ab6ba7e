"""Generalised least squares: the best linear unbiased estimate (BLUE) under correlations."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve

from ..batch import Batch
from ..runtime import evaluate


class Blue(NamedTuple):
    """The estimate, its internal error, the chi-square, and each row's weight (they sum to 1)."""

    location: Any
    se: Any
    chi_square: Any
    weights: Any


@jax.jit
def _blue(values: Array, uncertainties: Array, mask: Array, correlation: Array | None) -> Blue:
    factor = None if correlation is None else cho_factor(correlation)

    def precision_times(rows: Array) -> Array:
        scaled = jnp.where(mask, rows / uncertainties, 0)
        return (scaled if factor is None else cho_solve(factor, scaled.T).T) / uncertainties

    weights = precision_times(jnp.ones_like(values))
    total = weights.sum(axis=1)
    location = (weights * values).sum(axis=1) / total
    residuals = values - location[:, None]
    chi_square = (residuals * precision_times(residuals)).sum(axis=1)
    return Blue(location, total**-0.5, chi_square, weights / total[:, None])


def blue(batch: Batch) -> Blue:
    """Weights C^-1 1 / (1' C^-1 1), with C the covariance. Without correlations, 1 / u^2."""
    result: Blue = evaluate(_blue, batch.values, batch.quoted(), batch.mask, batch.correlation)
    return result
