"""How a fit moves with its data, and the sandwich covariance that follows from that."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .reductions import Sample
from .state import Solution, Status
from .substitutes import Pair, Substitute, with_slope


def with_derivatives(
    substitute: Substitute, sample: Sample[Array], iterate: Callable[[], Solution[Array]]
) -> Solution[Array]:
    """`iterate()`, with the derivatives of the root that it finds, and not those of its path.

    The equations F(M, S; data) = 0 hold for any data, so d(M, S) = -J^-1 dF, with J the Jacobian
    of F in (M, S). That is the implicit function theorem.
    """

    def equations(point: Pair) -> Pair:
        score, curvature = sample.sums(lambda x: substitute.equations((x - point[0]) / point[1]))
        return score, curvature

    def find(*_: object) -> tuple[Pair, Pair]:
        location, scale, status, iterations = iterate()
        # What `custom_root` returns beside the root must be floats as well.
        return (location, scale), (status.astype(scale.dtype), iterations.astype(scale.dtype))

    zero = jnp.zeros(sample.values.shape[1:], sample.values.dtype)

    def invert(jacobian: Callable[[Pair], Pair], change: Pair) -> Pair:
        (a, c), (b, d) = jacobian((zero + 1, zero)), jacobian((zero, zero + 1))
        (first, second), determinant = change, a * d - b * c
        return (d * first - b * second) / determinant, (a * second - c * first) / determinant

    point, counters = lax.custom_root(equations, (zero, zero), find, invert, has_aux=True)
    status, iterations = (counter.astype(jnp.int32) for counter in counters)
    factor = jnp.where(status == int(Status.CONVERGED), zero + 1, jnp.nan)
    location, scale = (_scale_derivative(each, factor) for each in point)
    return Solution(location, scale, status, iterations)


@jax.custom_jvp
def _scale_derivative(number: Array, factor: Array) -> Array:
    """`number` itself, with its derivatives multiplied by `factor`."""
    return number


@_scale_derivative.defjvp
def _scaled_tangent(primals: Pair, tangents: Pair) -> Pair:
    return _scale_derivative(*primals), tangents[0] * primals[1]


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
