"""Flat arrays for searches in which each data set needs its own number of points.

Points of all data sets lie in one flat array, beside `owners`, which says whose each is. So a hard
table costs its neighbours nothing, and no result depends on the batch that it is in.
"""

from collections.abc import Callable

import numpy as np

# Temporaries of this many numbers stay in the processor's cache.
_BLOCK = 2**15

# Takes `owners` and one point for each, and returns a number (or a column of them) for each.
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


def in_blocks(function: Function, width: int) -> Function:
    """`function`, called on so few points at a time that (points, `width`) arrays stay small."""
    size = max(1, _BLOCK // width)

    def blockwise(owners: np.ndarray, points: np.ndarray) -> np.ndarray:
        if len(owners) <= size:
            return function(owners, points)
        blocks = (slice(start, start + size) for start in range(0, len(owners), size))
        return np.concatenate([function(owners[b], points[b]) for b in blocks], axis=-1)

    return blockwise


def enumerated(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `counts` points per data set: each point's owner, and its number within that owner's.

    >>> [each.tolist() for each in enumerated(np.array([2, 1]))]
    [[0, 0, 1], [0, 1, 0]]
    """
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def least_of_each(owners: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The position of the smallest key of each owner that has any, in the owners' order.

    >>> least_of_each(np.array([0, 0, 2]), np.array([5.0, 4.0, 9.0])).tolist()
    [1, 2]
    """
    order = np.lexsort((keys, owners))
    first = np.ones(len(order), bool)
    first[1:] = owners[order[1:]] != owners[order[:-1]]
    return order[first]
