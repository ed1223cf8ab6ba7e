"""Several reductions over a sample's rows in one pass."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# LLVM vectorises across lanes only when it can unroll the loop over rows, so long samples are
# reduced in blocks. Blocks of 21 rows measured two to three times slower than blocks of 7.
_UNROLLED_ROWS = 10
_BLOCK_ROWS = 8

_OPERATIONS = {"+": (lax.add, 0.0), "<": (lax.min, np.inf), ">": (lax.max, -np.inf)}


class Sample(NamedTuple):
    """`values` of shape (n, ...), of which the first `counts` rows are real (None: all)."""

    values: Array
    counts: Array | None = None

    @property
    def size(self) -> Array | int:
        """The number of real rows."""
        return len(self.values) if self.counts is None else self.counts.astype(self.values.dtype)

    def sums(self, terms: Callable[[Array], Sequence[Array]]) -> list[Array]:
        """The sum over rows of each array in `terms(values)`."""
        return self.reduce(terms, None)

    def reduce(self, terms: Callable[[Array], Sequence[Array]], how: str | None) -> list[Array]:
        """Reduce each term by its character in `how`: + sum, < minimum, > maximum."""
        rows, lanes = len(self.values), self.values.shape[1:]

        def block(first: int, shape: tuple[int, ...]) -> list[Array]:
            count = int(np.prod(shape))
            parts = terms(self.values[first : first + count].reshape(*shape, *lanes))
            kinds = how or "+" * len(parts)
            if self.counts is not None:
                row = jnp.arange(first, first + count).reshape(*shape, *(1 for _ in lanes))
                parts = [
                    jnp.where(row < self.counts, part, _OPERATIONS[kind][1])
                    for part, kind in zip(parts, kinds, strict=True)
                ]
            for _ in shape:
                parts = _reduce(parts, kinds)
            return list(parts)

        if rows <= _UNROLLED_ROWS:
            return block(0, (rows,))
        length = next((k for k in range(_UNROLLED_ROWS, 4, -1) if rows % k == 0), _BLOCK_ROWS)
        blocks, rest = divmod(rows, length)
        totals = block(0, (length, blocks))
        if not rest:
            return totals
        ends = block(rows - rest, (rest,))
        kinds = how or "+" * len(totals)
        return [_OPERATIONS[k][0](a, b) for k, a, b in zip(kinds, totals, ends, strict=True)]


def _reduce(parts: Sequence[Array], kinds: str) -> list[Array]:
    def combine(left: Sequence[Array], right: Sequence[Array]) -> tuple[Array, ...]:
        # A comparison and a select compile to one instruction; min and max also test for NaN.
        return tuple(
            a + b if kind == "+" else lax.select(a < b if kind == "<" else a > b, a, b)
            for kind, a, b in zip(kinds, left, right, strict=True)
        )

    identities = tuple(np.array(_OPERATIONS[kind][1], parts[0].dtype) for kind in kinds)
    return list(lax.reduce(tuple(parts), identities, combine, (0,)))
