"""Making resamples on the device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Tables(NamedTuple):
    """The data sets to draw from: four (datasets, width) arrays, then three of (datasets,)."""

    values: Any
    minus: Any
    plus: Any
    weights: Any
    counts: Any
    tolerance: Any
    streams: Any


class Samples(NamedTuple):
    """Samples to fit, one per row. `counts` is None without padding, `weights` when unused."""

    values: Any
    weights: Any
    counts: Any
    tolerance: Any


def random_design(
    key: Array, streams: Array, replicates: Array, counts: Array, width: int, perturb: bool
) -> tuple[Array, Array | None]:
    """Row indices and standard normals, from a key of each data set's and replicate's own.

    One 64-bit word serves a row: its upper half picks the index, its lower half the normal.
    The normals are float32 in either precision, so both see the same resamples; they reach
    5.3 standard deviations.
    """

    def words(stream: Array, replicate: Array) -> Array:
        own = jax.random.fold_in(jax.random.fold_in(key, stream), replicate)
        return jax.random.bits(own, (width,), jnp.uint64)

    # In this mode a row's word does not depend on the width, so padding changes nothing.
    with jax.threefry_partitionable(True):
        bits = jax.vmap(words)(streams, replicates)
    indices = (((bits >> 32) * counts.astype(jnp.uint64)[:, None]) >> 32).astype(jnp.int32)
    if not perturb:
        return indices, None
    uniform = ((bits.astype(jnp.uint32) >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) / 2**22
    return indices, 2**0.5 * jax.lax.erf_inv(uniform - 1)


def build_samples(
    tables: Tables, datasets: Array, indices: Array, normals: Array | None, padded: bool
) -> Samples:
    """Pick whole rows; given `normals` (HPB), move each by its lower or upper error times one."""
    flat = datasets[:, None] * tables.values.shape[1] + indices

    def pick(column: Array) -> Array:
        return column.reshape(-1).at[flat].get(mode="promise_in_bounds")

    values = pick(tables.values)
    if normals is not None:
        normals = normals.astype(values.dtype)
        values += normals * jnp.where(normals < 0, pick(tables.minus), pick(tables.plus))
    return Samples(
        values,
        None if tables.weights is None else pick(tables.weights),
        tables.counts[datasets] if padded else None,
        tables.tolerance[datasets],
    )
