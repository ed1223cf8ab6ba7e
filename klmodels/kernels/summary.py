"""The statistics from which the solvers start."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..tables.batch import padded_median
from .reductions import Sample, namespace
from .state import Arr

# A sorting network for more rows than this takes longer to compile than it saves.
_NETWORK_ROWS = 32


class Summary(NamedTuple, Generic[Arr]):
    """Statistics of each sample. `sd` divides by n; `mad` is NaN unless it was asked for.

    `at_minimum` and `at_maximum` count the rows that are tied at each end.

    >>> float(summarise(np.array([1.0, 1.0, 4.0])).at_minimum)
    2.0
    """

    minimum: Arr
    maximum: Arr
    mean: Arr
    sd: Arr
    median: Arr
    mad: Arr
    at_minimum: Arr
    at_maximum: Arr

    @property
    def reference(self) -> Array:
        """The paper's s_ref. Its third term, the SD, never exceeds the range."""
        return jnp.maximum(self.maximum - self.minimum, 1)


def summarise(
    values: Arr, counts: Arr | None = None, with_mad: bool = True, form: str = "blocks"
) -> Summary[Arr]:
    """Summarise `values` of shape (n, ...), of which the first `counts` rows are real.

    NumPy arrays are summarised on the host, with nothing to compile. `form` is a `Schedule`'s.

    >>> summary = summarise(np.array([1.0, 2.0, 6.0, 99.0]), np.array(3))
    >>> float(summary.mean), float(summary.median), float(summary.mad)
    (3.0, 2.0, 1.0)
    """
    xp = namespace(values)
    values = values.astype(xp.result_type(values, 1.0), copy=False)
    sample = Sample(values, counts, form)
    low, high, total = sample.reduce(lambda x: (x, x, x), ("min", "max", "sum"))
    # The mean of equal values must be that value, which a sum may miss by rounding.
    mean = xp.where(low == high, low, total / sample.size)
    squares, at_low, at_high = sample.sums(
        lambda x: ((x - mean) ** 2, (x == low).astype(x.dtype), (x == high).astype(x.dtype))
    )
    median = _median(sample)
    mad = _median(sample, around=median) if with_mad else xp.full_like(median, np.nan)
    return Summary(low, high, mean, xp.sqrt(squares / sample.size), median, mad, at_low, at_high)


def _median(sample: Sample[Arr], around: Arr | None = None) -> Arr:
    """The median of the values or, given a point to measure them `around`, of their distances."""
    values, counts = sample.values, sample.counts
    if not isinstance(values, np.ndarray) and len(values) <= _NETWORK_ROWS:
        # Row by row, or XLA would work out the first median again for each of the distances.
        return _median_by_network(
            [x if around is None else abs(x - around) for x in values], counts
        )
    values = values if around is None else abs(values - around)
    if isinstance(values, np.ndarray):
        return padded_median(np.moveaxis(values, 0, -1), counts)
    by = _median_by_bisection if sample.form == "blocks" else _median_by_sort
    return by(Sample(values, counts, sample.form))  # type: ignore[return-value,arg-type]


def _exchanges(rows: int) -> Iterator[tuple[int, int]]:
    """The pairs of places that Batcher's odd-even merge sort puts in order, one after another."""
    for level in range((rows - 1).bit_length()):
        run = 2**level  # Sorted runs of this length are merged in pairs.
        for gap in (run >> halvings for halvings in range(level + 1)):
            for first in range(gap % run, rows - gap, 2 * gap):
                for i in range(first, min(first + gap, rows - gap)):
                    if i // (2 * run) == (i + gap) // (2 * run):
                        yield i, i + gap


@jax.jit
def _median_by_network(rows: list[Array], counts: Array | None) -> Array:
    """A fixed series of exchanges has no branch and no loop, so all lanes take it together."""
    width, middle = len(rows), (len(rows) - 1) // 2
    count = width if counts is None else counts
    if counts is not None:
        # The padding goes to both ends, in such shares that the lower median lands in the middle.
        below = middle - (count - 1) // 2
        fills = (jnp.where(i < count + below, -np.inf, np.inf) for i in range(width))
        rows = [jnp.where(i < count, rows[i], fill) for i, fill in enumerate(fills)]
    for i, j in _exchanges(width):
        swap = rows[j] < rows[i]
        rows[i], rows[j] = lax.select(swap, rows[j], rows[i]), lax.select(swap, rows[i], rows[j])
    return (rows[middle] + jnp.where(count % 2, rows[middle], rows[min(middle + 1, width - 1)])) / 2


def _median_by_sort(sample: Sample[Array]) -> Array:
    """For a GPU, where a sort is quick, and a loop makes the host wait after every pass."""
    rows = lax.broadcasted_iota(np.int32, sample.values.shape, 0)
    count = len(rows) if sample.counts is None else sample.counts
    ordered = jnp.sort(jnp.where(rows < count, sample.values, jnp.inf), axis=0, stable=False)
    lower, upper = (jnp.where(rows == k, ordered, 0) for k in ((count - 1) // 2, count // 2))
    return (lower + upper).sum(axis=0) / 2


def _median_by_bisection(sample: Sample[Array]) -> Array:
    """The exact median, by bisecting a bracket whose ends are always values of the sample.

    XLA's sort is many times slower on a CPU. Each pass drops at least one distinct value and
    halves the bracket, so about log2(n) passes are usual and n is the cap.
    """

    def split(pivot: Array) -> list[Array]:
        """How many values are at or under `pivot`, the largest of them, and the next one up."""

        def terms(x: Array) -> tuple[Array, ...]:
            under, infinite = x <= pivot, lax.full_like(x, jnp.inf)
            counted = lax.select(under, lax.full_like(x, 1), lax.full_like(x, 0))
            return counted, lax.select(under, x, -infinite), lax.select(under, infinite, x)

        return sample.reduce(terms, ("sum", "max", "min"))

    def narrow(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, passes = carry
        middle = (low + high) / 2
        # Between neighbouring floats the middle may round up to `high`, which would split nothing.
        count, under, over = split(lax.select(middle < high, middle, low))
        is_above, is_below = count < sample.size / 2, count > sample.size / 2
        # Otherwise exactly half the sample is under the pivot: the middle values straddle it.
        centre = (under + over) / 2
        new_low = lax.select(is_above, over, lax.select(is_below, low, centre))
        new_high = lax.select(is_below, under, lax.select(is_above, high, centre))
        still_open = low < high
        return (
            lax.select(still_open, new_low, low),
            lax.select(still_open, new_high, high),
            passes + 1,
        )

    def any_open(carry: tuple[Array, Array, Array]) -> Array:
        low, high, passes = carry
        return jnp.any(low < high) & (passes < len(sample.values))

    low, high = sample.reduce(lambda x: (x, x), ("min", "max"))
    return lax.while_loop(any_open, narrow, (low, high, jnp.array(0)))[0]
