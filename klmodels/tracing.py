"""Users' functions as keys of compiled programs.

`jax.jit` knows a function by its identity, and not by the globals, closures and arrays that it
reads. So a function is traced afresh at every public call, and known by what it computes.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal


@dataclass(frozen=True)
class Traced:
    """A function that equals another when both trace to one program with the same constants.

    Make one at each call, and pass it to `jax.jit` as a static argument. It cannot see through a
    function that the user has jitted, which keeps its first trace whoever calls it. `concrete` is
    false if it reads a value that the caller's own `jit` or `grad` is tracing.

    >>> factor = np.array([2.0])
    >>> before = Traced.of(lambda x: factor * x, 1.0)
    >>> before == Traced.of(lambda y: factor * y, 1.0)
    True
    >>> factor[0] = 3.0
    >>> before == Traced.of(lambda x: factor * x, 1.0)
    False
    """

    function: Callable[..., Any] = field(compare=False)
    fingerprint: str
    concrete: bool = True

    @classmethod
    def of(cls, function: Callable[..., Any], *examples: Any) -> Traced:
        """Trace in float64. `examples` are its arguments: arrays or `jax.ShapeDtypeStruct`s."""
        with jax.enable_x64(True):
            # JAX remembers the trace of a function that it has seen, so it is shown a new one.
            program = jax.make_jaxpr(lambda *arguments: function(*arguments))(*examples)
        digest = hashlib.sha256(str(program).encode())
        constants = list(_constants(program))
        for constant in constants:
            digest.update(_contents(constant))
        concrete = not any(isinstance(constant, jax.core.Tracer) for constant in constants)
        return cls(function, digest.hexdigest(), concrete)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)


def _constants(part: Any) -> Iterator[Any]:
    """The numbers in a jaxpr and in those nested in it, which its text rounds or leaves out."""
    if isinstance(part, Literal):
        yield part.val
    elif isinstance(part, tuple | list):
        for item in part:
            yield from _constants(item)
    elif hasattr(part, "eqns"):
        yield from getattr(part, "consts", ())
        for equation in part.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])


def _contents(constant: Any) -> bytes:
    if isinstance(constant, jax.core.Tracer):
        return str(id(constant)).encode()  # It has no value yet, and equals only itself.
    if isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
        constant.dtype, jax.dtypes.prng_key
    ):
        constant = jax.random.key_data(constant)
    return np.asarray(constant).tobytes()
