"""The few shapes for which kernels are compiled.

JAX compiles a program for every shape that it meets, which takes far longer than combining a
table. So a batch is padded up to the next rung of a short ladder, the kernel masks the padding,
and the results are trimmed. An exact shape is used only where the work repays a compilation.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np

from .batch import Batch

T = TypeVar("T")

# Rows per data set. Past the last rung the widths double.
WIDTHS = (16, 64, 256)
# Data sets per call. A longer batch takes several calls.
DATASETS = (1, 16, 256)
# What a new shape costs in tracing and compiling, in seconds of one core.
COMPILE_SECONDS = 1.5


def width_for(rows: int, seconds_per_row: float = 0.0) -> int:
    """The width at which to run data sets of at most `rows` rows.

    `seconds_per_row` is roughly what one more row would add to the whole job. Where the padding
    would cost more than a compilation, the width is `rows` itself.

    >>> [width_for(rows) for rows in (2, 16, 17, 300)]
    [16, 16, 64, 512]
    >>> width_for(21, seconds_per_row=0.5)
    21
    """
    rung = next((width for width in WIDTHS if width >= rows), power_of_two(rows))
    return rows if (rung - rows) * seconds_per_row > COMPILE_SECONDS else rung


def datasets_for(datasets: int, most: int = DATASETS[-1]) -> int:
    """How many data sets go into each call, when at most `most` fit in memory.

    >>> [datasets_for(count) for count in (1, 2, 17, 5000)], datasets_for(5000, most=100)
    ([1, 16, 256, 256], 16)
    """
    rungs = [count for count in DATASETS if count <= max(most, 1)]
    return next((count for count in rungs if count >= datasets), rungs[-1])


def power_of_two(least: int) -> int:
    """The smallest power of two that is not below `least`."""
    return 1 << (int(least) - 1).bit_length()


def on_ladder(
    function: Callable[..., T],
    batch: Batch,
    *extras: np.ndarray,
    per_row: Collection[str] = (),
    most: int = DATASETS[-1],
    seconds_per_row: float = 0.0,
) -> T:
    """`function(batch, *extras)`, computed on pieces of the batch that have the ladder's shapes.

    `function` gets a padded `Batch`, whose `mask` it must honour, and the same data sets' entries
    of each array in `extras`. It returns an array, or tuples and dicts of arrays, all with the
    data sets on the first axis. `per_row` names the fields or keys whose second axis is the rows,
    to be cut back to `batch.width`. See `datasets_for` and `width_for` for the other options.

    >>> def total(padded):
    ...     return {"sum": (padded.values * padded.mask).sum(axis=1), "mask": padded.mask}
    >>> on_ladder(total, Batch.from_arrays([[1.0, 2.0, 4.0]]), per_row=["mask"])
    {'mask': array([[ True,  True,  True]]), 'sum': array([1.])}
    """
    import jax

    size = datasets_for(len(batch), most)
    wide = batch.padded(width_for(batch.width, seconds_per_row))
    pieces = []
    for first in range(0, len(batch), size):
        # Spare places repeat the last data set, so they are as well behaved as a real one.
        chosen = np.minimum(np.arange(first, first + size), len(batch) - 1)
        pieces.append(function(wide.take(chosen), *(np.asarray(each)[chosen] for each in extras)))

    def joined(path: tuple[Any, ...], *parts: np.ndarray) -> np.ndarray:
        whole = np.concatenate(parts)[: len(batch)]
        names = {getattr(step, "name", getattr(step, "key", None)) for step in path}
        return whole[:, : batch.width] if names & set(per_row) else whole

    result: T = jax.tree.map_with_path(joined, *pieces)
    return result
