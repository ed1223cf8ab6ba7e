"""Draws from a user's own inference function, which may use any library."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hierarchical.sampling.sampler import inference_name
from hierarchical.sampling.tracing import TRACING
from klmodels.errors import InputError
from klmodels.runtime import limit_programs

_KEY_TAG = 0x4F574E  # Keeps these keys apart from those of our own algorithms under the same seed.


def call_inference(function: Callable[..., Any], observed: Any, seed: int, stream: int) -> Any:
    """`function(key, observed)` for one data set, in float64 and on a copy of the data.

    It is never traced, so it may draw with NumPy. The key is a `jax.random.PRNGKey`, whose two
    integers can seed any generator.
    """
    words = np.random.SeedSequence([_KEY_TAG, seed, int(stream)]).generate_state(2)
    limit_programs()
    with TRACING, jax.enable_x64(True):
        return function(jnp.asarray(words), jax.tree.map(np.array, observed))


def checked_draws(
    function: Callable[..., Any],
    answer: Any,
    shapes: Mapping[str, tuple[int, ...]],
    required: Collection[str],
    least: int,
) -> dict[str, np.ndarray]:
    """The sites of `shapes` that are in the `answer` of `function`, each as (draws, *shape)."""
    who = f"the inference function {inference_name(function)}"
    if not isinstance(answer, Mapping):
        raise InputError(
            f"{who} must return a mapping from site names to draws; got {type(answer).__name__}"
        )
    for name in required:
        if name not in answer:
            raise InputError(
                f"{who} returned no draws of the site '{name}'; it must give {', '.join(required)}"
            )
    found = {}
    for name in (name for name in shapes if name in answer):
        draws, shape = np.array(answer[name]), shapes[name]
        leading = draws.ndim - len(shape)
        if (
            draws.dtype.kind not in "biuf"
            or leading not in (1, 2)
            or draws.shape[leading:] != shape
        ):
            wanted = ", ".join(map(str, ("draws", *shape)))
            raise InputError(
                f"{who} must give numbers of shape ({wanted}) or (chains, {wanted}) for the site "
                f"'{name}'; got {draws.dtype} of shape {draws.shape}"
            )
        found[name] = draws.reshape(-1, *shape).astype(float)
    counts = {name: len(draws) for name, draws in found.items()}
    if len(set(counts.values())) > 1 or min(counts.values()) < least:
        raise InputError(
            f"{who} must give each site the same number of draws, at least {least}; got {counts}"
        )
    return found


def evenly_spaced(count: int, size: int) -> np.ndarray:
    """The positions of `size` draws that are spread over `count`."""
    return np.linspace(0, count - 1, size).round().astype(int)
