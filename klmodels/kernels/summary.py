"""The statistics from which the solvers start."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .reductions import Sample


class Summary(NamedTuple):
    """Statistics of each sample. `sd` divides by n; `mad` is NaN unless it was asked for."""

    minimum: Array
    maximum: Array
    mean: Array
    sd: Array
    median: Array
    mad: Array
    at_minimum: Array
    at_maximum: Array

    @property
    def reference(self) -> Array:
        """The paper's s_ref. Its third term, the SD, never exceeds the range."""
        return jnp.maximum(self.maximum - self.minimum, 1)


def summarise(values: Array, counts: Array | None = None, with_mad: bool = True) -> Summary:
    """Summarise `values` of shape (n, ...), of which the first `counts` rows are real."""
    sample = Sample(values, counts)
    low, high, total = sample.reduce(lambda x: (x, x, x), "<>+")
    mean = jnp.where(low == high, low, total / sample.size)
    squares, at_low, at_high = sample.sums(
        lambda x: ((x - mean) ** 2, _ones(x == low, x), _ones(x == high, x))
    )
    median = _median(sample, low, high)
    mad = jnp.full_like(median, jnp.nan)
    if with_mad:
        deviations = Sample(jnp.abs(values - median), counts)
        mad = _median(deviations, *deviations.reduce(lambda x: (x, x), "<>"))
    return Summary(low, high, mean, jnp.sqrt(squares / sample.size), median, mad, at_low, at_high)


def _ones(condition: Array, like: Array) -> Array:
    return lax.select(condition, lax.full_like(like, 1), lax.full_like(like, 0))


def _median(sample: Sample, low: Array, high: Array) -> Array:
    """The exact median, by bisecting a bracket whose ends are always values of the sample.

    XLA's sort is many times slower on a CPU. Each pass drops at least one distinct value and
    halves the bracket, so about log2(n) passes are usual and n is the cap.
    """

    def split(pivot: Array) -> list[Array]:
        def terms(x: Array) -> tuple[Array, ...]:
            under, infinite = x <= pivot, lax.full_like(x, jnp.inf)
            return _ones(under, x), lax.select(under, x, -infinite), lax.select(under, infinite, x)

        return sample.reduce(terms, "+><")

    def narrow(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, passes = carry
        middle = (low + high) / 2
        count, under, over = split(lax.select(middle < high, middle, low))
        # The two middle values straddle a pivot that has exactly half the sample under it.
        open_, half = low < high, sample.size / 2
        centre = (under + over) / 2
        new_low = lax.select(count < half, over, lax.select(count > half, low, centre))
        new_high = lax.select(count > half, under, lax.select(count < half, high, centre))
        return lax.select(open_, new_low, low), lax.select(open_, new_high, high), passes + 1

    return lax.while_loop(
        lambda carry: jnp.any(carry[0] < carry[1]) & (carry[2] < len(sample.values)),
        narrow,
        (low, high, jnp.array(0)),
    )[0]
