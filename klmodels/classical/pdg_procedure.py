"""The Particle Data Group's unconstrained average, with asymmetric errors and the scale factor."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..batch import Batch
from ..runtime import evaluate

ITERATION_CAP = 1000


class PdgAverage(NamedTuple):
    """`minus` and `plus` include the scale `factor`, which comes from the rows that are `kept`."""

    location: Any
    minus: Any
    plus: Any
    factor: Any
    chi_square: Any
    kept: Any
    converged: Any


@jax.jit
def _average(values: Array, minus: Array, plus: Array, mask: Array) -> PdgAverage:
    def errors(mean: Array) -> Array:
        """A row's lower error far below it, its upper error far above, and a line between."""
        distance = jnp.clip(mean[:, None] - values, -minus, plus)
        return (2 * plus * minus + distance * (plus - minus)) / (plus + minus)

    def combined(sizes: Array) -> Array:
        return jnp.where(mask, sizes**-2, 0).sum(axis=1) ** -0.5

    def mean_with(sizes: Array) -> Array:
        return jnp.where(mask, values * (combined(sizes)[:, None] / sizes) ** 2, 0).sum(axis=1)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mean, moving, count = state
        sizes = errors(mean)
        new = jnp.where(moving, mean_with(sizes), mean)
        return new, jnp.abs(new - mean) > 1e-10 * combined(sizes) + 1e-15 * jnp.abs(mean), count + 1

    start = (mean_with((minus + plus) / 2), jnp.ones(len(values), bool), jnp.array(0))
    mean, moving, _ = lax.while_loop(lambda s: s[1].any() & (s[2] < ITERATION_CAP), step, start)
    sizes = errors(mean)
    kept = mask & (sizes < (3 * jnp.sqrt(mask.sum(axis=1)) * combined(sizes))[:, None])
    chi_square = jnp.where(kept, ((values - mean[:, None]) / sizes) ** 2, 0).sum(axis=1)
    freedom = kept.sum(axis=1) - 1
    factor = jnp.where(freedom > 0, jnp.sqrt(jnp.maximum(chi_square / freedom, 1)), 1)
    low, high = factor * combined(minus), factor * combined(plus)
    return PdgAverage(mean, low, high, factor, chi_square, kept, ~moving & (low > 0) & (high > 0))


def pdg_average(batch: Batch) -> PdgAverage:
    """Iterate the weighted mean with the error that each row has on the side of the mean.

    The scale factor is sqrt(chi-square / (N_kept - 1)), at least 1, over the rows whose error is
    below 3 sqrt(N) times the mean's. A row with an error of zero on one side has no average.
    """
    batch.quoted()
    result: PdgAverage = evaluate(_average, batch.values, batch.minus, batch.plus, batch.mask)
    return result
