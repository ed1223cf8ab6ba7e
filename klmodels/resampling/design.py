"""Which resamples are drawn. Nothing here depends on how they are later cut into batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..errors import check_choice, check_count
from ..levels import PAPER_SEED as PAPER_SEED
from ..tables.batch import Batch

# On a CPU, JAX reads an array in place if it starts at a multiple of this many bytes.
_ALIGNMENT = 64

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


def _blocks(batch: Batch, design: Design) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
    """Each block's row indices, and the generator from which its normals must be drawn next."""
    for rows, stream in zip(batch.counts.tolist(), batch.streams.tolist(), strict=True):
        generator = np.random.default_rng([design.own_seed, stream] if stream else design.own_seed)
        for first in range(0, design.replicates, block_size(rows)):
            shape = (min(block_size(rows), design.replicates - first), rows)
            yield generator.integers(0, rows, shape, dtype=np.int32), generator


def _aligned_zeros(shape: tuple[int, int], dtype: type) -> np.ndarray:
    size = shape[0] * shape[1]
    spare: np.ndarray = np.zeros(size + _ALIGNMENT, dtype)
    first = -spare.ctypes.data % _ALIGNMENT // spare.itemsize
    return spare[first : first + size].reshape(shape)


def numpy_draws(batch: Batch, design: Design, size: int, fill: bool = True) -> Iterator[Block]:
    """Row indices and normals, data set after data set, `size` replicates at a time.

    Both have shape (size, width). With `fill` the last is filled up with zeros, and otherwise it
    is shorter. The draws follow each data set's true number of rows, whatever its padding.
    """

    def empty() -> Block:
        shape = (size, batch.width)
        normals = _aligned_zeros(shape, np.float64) if design.perturbs else None
        return _aligned_zeros(shape, np.int32), normals

    (indices, normals), filled = empty(), 0
    for block, generator in _blocks(batch, design):
        rows = block.shape[1]
        while len(block):
            count = min(size - filled, len(block))
            place = slice(filled, filled + count)
            indices[place, :rows], block = block[:count], block[count:]
            # Normals are the same whether they are drawn at once or in parts.
            if normals is not None and rows == batch.width:
                generator.standard_normal(out=normals[place])
            elif normals is not None:
                normals[place, :rows] = generator.standard_normal((count, rows))
            filled += count
            if filled == size:
                yield indices, normals
                (indices, normals), filled = empty(), 0
    if filled:
        last = size if fill else filled
        yield indices[:last], None if normals is None else normals[:last]
