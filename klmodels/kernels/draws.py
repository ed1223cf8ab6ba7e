"""Making resamples."""

from __future__ import annotations

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .reductions import namespace
from .state import Arr


class Tables(NamedTuple, Generic[Arr]):
    """The data sets to draw from. What a scheme or its estimators do not need is None.

    The first four have shape (datasets, width). `frames`, of shape (datasets, 2), holds the origin
    and the unit that lead back to the user's numbers. The rest have shape (datasets,).
    """

    values: Arr
    minus: Arr | None
    plus: Arr | None
    uncertainties: Arr | None
    frames: Arr | None
    counts: Arr
    tolerance: Arr
    streams: Arr


class Samples(NamedTuple, Generic[Arr]):
    """Samples to fit, with the fields of `Tables` for each. `counts` is None without padding.

    `needed` is a single number: samples past it only fill up the shape, and need not be solved.
    """

    values: Arr
    uncertainties: Arr | None
    frames: Arr | None
    counts: Arr | None
    tolerance: Arr
    needed: Arr


def random_design(
    key: Array, streams: Array, replicates: Array, counts: Array, width: int, perturb: bool
) -> tuple[Array, Array | None]:
    """Row indices and standard normals of shape (samples, width), made on the device.

    Each sample has its own key, from its data set's stream and its replicate's number. One 64-bit
    word serves a row: its upper half picks the index, its lower half the normal. The normals are
    float32 in either precision, so both see the same resamples; they reach 5.3 standard
    deviations.
    """

    def words(stream: Array, replicate: Array) -> Array:
        own = jax.random.fold_in(jax.random.fold_in(key, stream), replicate)
        return jax.random.bits(own, (width,), jnp.uint64)

    # In this mode a row's word does not depend on the width, so padding changes nothing.
    with jax.threefry_partitionable(True):
        bits = jax.vmap(words)(streams, replicates)
    upper, lower = bits >> 32, bits.astype(jnp.uint32)
    # upper / 2^32 is uniform on [0, 1), so this is the whole part of a uniform times the count.
    indices = ((upper * counts.astype(jnp.uint64)[:, None]) >> 32).astype(jnp.int32)
    if not perturb:
        return indices, None
    # The 23 bits that a float32 holds exactly, as the midpoints of equal cells of (0, 2).
    uniform = ((lower >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) / 2**22
    return indices, 2**0.5 * jax.lax.erf_inv(uniform - 1)


def build_samples(
    tables: Tables[Arr],
    datasets: Arr,
    indices: Arr,
    normals: Arr | None,
    padded: bool,
    needed: Arr,
) -> Samples[Arr]:
    """Pick whole rows; given `normals` (HPB), move each by its lower or upper error times one.

    Sample k takes the rows `indices[k]` of data set `datasets[k]`.
    """
    xp = namespace(indices)
    rows = datasets[:, None] * tables.values.shape[1] + indices

    def pick(column: Arr) -> Arr:
        flat = column.reshape(-1)
        if isinstance(flat, np.ndarray):
            return flat.take(rows)
        # Checking positions that are always in range would add a third to the time of a draw.
        return flat.at[rows].get(mode="promise_in_bounds")

    values = pick(tables.values)
    if normals is not None and tables.minus is not None and tables.plus is not None:
        normals = normals.astype(values.dtype)
        values += normals * xp.where(normals < 0, pick(tables.minus), pick(tables.plus))
    return Samples(
        values,
        None if tables.uncertainties is None else pick(tables.uncertainties),
        None if tables.frames is None else tables.frames[datasets],
        tables.counts[datasets] if padded else None,
        tables.tolerance[datasets],
        needed,
    )
