"""Random draws for one data set at a time, so that they depend on neither batch nor padding."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from ... import limits
from ...errors import InputError

# Values drawn at once: few enough to stay in the processor's cache.
_BLOCK = 2**17


class Purpose(IntEnum):
    """What draws are for. Each purpose has its own stream, so no two share their luck."""

    PERTURBED_MEDIAN = 1
    WEIGHTED_MEDIAN = 2
    SYMMETRY = 3


def generator(seed: int, stream: int, purpose: Purpose) -> np.random.Generator:
    """The generator of the data set numbered `stream`."""
    return np.random.default_rng([seed, int(stream), int(purpose)])


def blocks(replicates: int, rows: int) -> Iterator[tuple[int, int]]:
    """The shapes (replicates, rows) in which to draw, each of bounded memory."""
    if replicates * rows > limits.RESAMPLED_VALUES:
        raise InputError(
            f"{replicates:,} replicates of {rows:,} rows are over the limit of "
            f"{limits.RESAMPLED_VALUES:,} resampled values; ask for fewer replicates"
        )
    size = max(1, _BLOCK // rows)
    return ((min(size, replicates - first), rows) for first in range(0, replicates, size))
