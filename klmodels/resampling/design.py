"""Which resamples are drawn. Nothing here depends on how they are later cut into batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..errors import check_choice, check_count
from ..tables.batch import Batch

PAPER_SEED = 20260825

Block = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True)
class Design:
    """The bootstrap draws from `seed` and HPB from `seed + 1`.

    With `rng="numpy"` the draws are the paper's, made on the host. With "jax" they are made on
    the device, each from the key of its data set and replicate.

    >>> Design("hpb", 1000, seed=7).own_seed
    8
    """

    scheme: str = "bootstrap"
    replicates: int = 20_000
    seed: int = PAPER_SEED
    rng: str = "numpy"

    def __post_init__(self) -> None:
        check_choice("resampling scheme", self.scheme, ("bootstrap", "hpb"))
        check_count("the number of replicates", self.replicates, 2, limits.REPLICATES)
        check_count("the seed", self.seed, 0, limits.SEED)
        check_choice("random generator", self.rng, ("numpy", "jax"))

    @property
    def perturbs(self) -> bool:
        """Whether drawn rows are moved by their uncertainties."""
        return self.scheme == "hpb"

    @property
    def own_seed(self) -> int:
        """The seed of this scheme."""
        return self.seed + self.perturbs


def block_size(rows: int) -> int:
    """Replicates per block of NumPy draws. 4,000 gives the paper's HPB figures.

    >>> block_size(21), block_size(10_000)
    (4000, 400)
    """
    return max(1, min(4_000, 4_000_000 // rows))


def _blocks(batch: Batch, design: Design) -> Iterator[Block]:
    for rows, stream in zip(batch.counts.tolist(), batch.streams.tolist(), strict=True):
        generator = np.random.default_rng([design.own_seed, stream] if stream else design.own_seed)
        for first in range(0, design.replicates, block_size(rows)):
            shape = (min(block_size(rows), design.replicates - first), rows)
            indices = generator.integers(0, rows, shape, dtype=np.int32)
            yield indices, generator.standard_normal(shape) if design.perturbs else None


def numpy_draws(batch: Batch, design: Design, size: int, fill: bool = True) -> Iterator[Block]:
    """Row indices and normals, data set after data set, `size` replicates at a time.

    Both have shape (size, width). With `fill` the last is filled up with zeros, and otherwise it
    is shorter. The draws follow each data set's true number of rows, whatever its padding.
    """

    def empty() -> Block:
        shape = (size, batch.width)
        return np.zeros(shape, np.int32), np.zeros(shape) if design.perturbs else None

    chunk, filled = empty(), 0
    for block in _blocks(batch, design):
        used, (available, rows) = 0, block[0].shape
        while used < available:
            count = min(size - filled, available - used)
            for target, source in zip(chunk, block, strict=True):
                if target is not None and source is not None:
                    target[filled : filled + count, :rows] = source[used : used + count]
            used, filled = used + count, filled + count
            if filled == size:
                yield chunk
                chunk, filled = empty(), 0
    if filled:
        indices, normals = chunk
        last = size if fill else filled
        yield indices[:last], None if normals is None else normals[:last]
