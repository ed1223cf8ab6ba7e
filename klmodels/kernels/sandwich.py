"""The sandwich covariance of a fitted location and scale."""

import jax.numpy as jnp
from jax import Array

from ..substitutes import Substitute, with_slope


def covariance(
    substitute: Substitute, values: Array, location: Array, scale: Array, count: Array | None = None
) -> Array:
    """A^-1 B A^-T / n for (M, S), from the first `count` of `values` of shape (n,).

    A is the mean Jacobian of the two equations and B the mean of their outer products. It is a
    large-sample result for independent rows, away from the zero-scale limit.
    """
    z = (values - location) / scale
    real = True if count is None else jnp.arange(len(values)) < count
    terms, slopes = (jnp.stack(pair) * real for pair in with_slope(substitute.equations, z))
    (a, c), (b, d) = slopes.sum(axis=1), (slopes * z).sum(axis=1)
    influence = jnp.array([[d, -b], [-c, a]]) @ terms * scale / (a * d - b * c)
    return influence @ influence.T
