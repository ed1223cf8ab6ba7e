"""Several reductions over a sample's rows in one pass."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from types import ModuleType
from typing import Generic

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .state import Arr

# LLVM vectorises across lanes only when it can unroll the loop over rows, so long samples are
# reduced in blocks. Blocks of 21 rows measured two to three times slower than blocks of 7.
_UNROLLED_ROWS = 10
# A length that divides the sample leaves no remainder to reduce apart. Failing that, the last.
_BLOCK_LENGTHS, _BLOCK_ROWS = (10, 9, 8, 7, 6, 5), 8

# The lengths at which rows share divisions. Shorter samples gain nothing, and at 32 rows LLVM no
# longer unrolls the sums, which then take more than twice as long.
_PAIRED_ROWS = range(11, 25)

# What a row of padding contributes to each kind of reduction.
_NEUTRAL = {"sum": 0.0, "min": np.inf, "max": -np.inf}


def namespace(array: Array | np.ndarray) -> ModuleType:
    """NumPy for an array on the host, and `jax.numpy` for any other.

    Cheap formulas are written with it, so that a small job need not compile them.
    """
    return np if isinstance(array, np.ndarray) else jnp


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sample(Generic[Arr]):
    """`values` of shape (n, ...), of which the first `counts` rows are real (None: all).

    `form` says how its sums are taken, which changes only their rounding: in "blocks" of rows
    for a CPU; row by row ("unrolled"), so that a GPU fuses several steps into one kernel; or in
    one reduction of the "whole" sample, which compiles as quickly for any length.
    """

    values: Arr
    counts: Arr | None = None
    form: str = field(default="blocks", metadata={"static": True})

    @property
    def size(self) -> Arr | int:
        """The number of real rows."""
        return len(self.values) if self.counts is None else self.counts.astype(self.values.dtype)

    def sums(self, terms: Callable[[Arr], Sequence[Arr]]) -> list[Arr]:
        """The sum over the real rows of each array in `terms(values)`."""
        return self.reduce(terms)

    def weighted_sums(
        self, width: Arr, centre: Arr, terms: Callable[[Arr, Arr], Sequence[Arr]]
    ) -> list[Arr]:
        """The sums of `terms(w, d)`, with d = values - `centre` and w = `width` / (`width` + d²).

        A division takes a CPU longer than all else in a row. So in short samples, two rows share
        one, as 1/a = b/(ab) and 1/b = a/(ab). Only float64 has the range for such products.
        """

        def alone(x: Arr) -> Sequence[Arr]:
            distance = x - centre
            return terms(width / (width + distance**2), distance)

        def pair(x: Arr, y: Arr) -> Sequence[Arr]:
            first, second = x - centre, y - centre
            a, b = width + first**2, width + second**2
            shared = width / (a * b)
            return _merge((), terms(shared * b, first), terms(shared * a, second))

        values, rows = self.values, len(self.values)
        in_lanes = self.form == "blocks" and values.ndim == 2 and self.counts is None
        if not (in_lanes and rows in _PAIRED_ROWS and values.dtype == np.float64):
            return self.sums(alone)
        # Only a reduction gives a CPU's kernel several results, so a short one is left to do.
        depth = -(-rows // _BLOCK_ROWS)
        slabs: list[Arr] = list(values[: rows - rows % depth].reshape(-1, depth, values.shape[1]))
        parts = [*map(pair, slabs[::2], slabs[1::2]), *map(alone, slabs[len(slabs) // 2 * 2 :])]
        total = reduce(partial(_merge, ()), parts)
        total = _reduce_first_axis(total, ["sum"] * len(total), apart=False)
        rest = map(alone, values[len(slabs) * depth :])
        return list(reduce(partial(_merge, ()), rest, total))

    def reduce(self, terms: Callable[[Arr], Sequence[Arr]], kinds: Sequence[str] = ()) -> list[Arr]:
        """Reduce each array in `terms(values)` by its kind: "sum" (the default), "min" or "max"."""
        rows, lane_axes = len(self.values), self.values.ndim - 1
        xp, numbers = namespace(self.values), np.arange(rows, dtype=np.int32)

        def block(first: int, shape: tuple[int, ...]) -> list[Arr]:
            """The totals of the rows from `first` on, which are laid out in `shape`."""
            last = first + math.prod(shape)
            parts = terms(self.values[first:last].reshape(shape + self.values.shape[1:]))
            how = kinds or ["sum"] * len(parts)
            if self.counts is not None:
                row = numbers[first:last].reshape(shape + (1,) * lane_axes)
                real = row < self.counts
                parts = [xp.where(real, p, _NEUTRAL[k]) for p, k in zip(parts, how, strict=True)]
            for _ in shape:
                parts = _reduce_first_axis(parts, how, apart=self.form == "whole")
            return list(parts)

        if self.form == "unrolled":
            pieces = [block(row, ()) for row in range(rows)]
        elif self.form == "whole" or xp is np or rows <= _UNROLLED_ROWS:
            pieces = [block(0, (rows,))]
        else:
            length = next((k for k in _BLOCK_LENGTHS if rows % k == 0), _BLOCK_ROWS)
            blocks, rest = divmod(rows, length)
            pieces = [block(0, (length, blocks))]
            if rest:
                pieces.append(block(rows - rest, (rest,)))
        totals, *others = pieces
        for piece in others:
            totals = list(_merge(kinds, totals, piece))  # type: ignore[type-var,arg-type]
        return totals


def _merge(kinds: Sequence[str], left: Sequence[Arr], right: Sequence[Arr]) -> tuple[Arr, ...]:
    # A comparison and a select compile to one instruction; min and max also test for NaN.
    return tuple(
        a + b if kind == "sum" else lax.select(a < b if kind == "min" else a > b, a, b)  # type: ignore[misc]
        for kind, a, b in zip(kinds or ["sum"] * len(left), left, right, strict=True)
    )


def _reduce_first_axis(parts: Sequence[Arr], kinds: Sequence[str], apart: bool) -> Sequence[Arr]:
    # Six float64 sums in one reduction need more shared memory than a GPU's kernel may have. Given
    # them apart, XLA joins as many as fit.
    if apart or isinstance(parts[0], np.ndarray):
        return [getattr(part, kind)(axis=0) for part, kind in zip(parts, kinds, strict=True)]
    # One reduction of all the parts together evaluates what they share only once.
    neutral = tuple(np.array(_NEUTRAL[kind], parts[0].dtype) for kind in kinds)
    return lax.reduce(tuple(parts), neutral, lambda a, b: _merge(kinds, a, b), (0,))
