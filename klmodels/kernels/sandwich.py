"""The sandwich covariance of a fitted location and scale."""

import jax.numpy as jnp
from jax import Array

from .substitutes import Substitute, with_slope


def covariance(
    substitute: Substitute, values: Array, location: Array, scale: Array, count: Array | None = None
) -> Array:
    """A^-1 B A^-T / n for (M, S), from the first `count` of `values` of shape (n,).

    A is the mean Jacobian of the two equations and B the mean of their outer products. It is a
    large-sample result for independent rows, away from the zero-scale limit. For the Gaussian
    substitute, the variance of M is S^2 / n:

    >>> from klmodels import GAUSSIAN
    >>> float(covariance(GAUSSIAN, jnp.array([-1.0, 1.0]), 0.0, 1.0)[0, 0])
    0.5
    """
    z = (values - location) / scale
    real = True if count is None else jnp.arange(len(values)) < count
    # The two equations' terms and their derivatives in z, each of shape (2, n).
    terms, slopes = (
        jnp.where(real, jnp.stack(pair), 0) for pair in with_slope(substitute.equations, z)
    )
    # Since dz/dM = -1/S and dz/dS = -z/S, the matrix [[a, b], [c, d]] is -n S A.
    a, c = slopes.sum(axis=1)
    b, d = (slopes * z).sum(axis=1)
    inverse = jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
    # Column i is how far row i moves (M, S).
    influence = scale * inverse @ terms
    return influence @ influence.T
