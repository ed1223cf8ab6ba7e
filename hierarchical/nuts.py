"""NumPyro's NUTS kernel over many data sets in one compiled program.

A lane is one chain on one data set. Its random key depends on the seed, the data set's stream
number and the chain alone, so neither chunking nor the number of devices changes what it draws.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer import init_to_uniform
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy

from klmodels import limits
from klmodels.errors import InputError, check_count
from klmodels.runtime import Execution, Progress, no_progress

from .sampler import Sampler

Model = Callable[[Any], Any]

_CPU_LANES = 16
_GPU_LANES = 4096
_LANE_NUMBERS = 2**27  # Numbers that the lanes of one call may hold on one device.
_KEY_TAG = 0x4E555453  # Keeps these keys apart from those of resampling under the same seed.
_STATISTICS = ("diverging", "num_steps", "accept_prob", "energy")


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws by site, and the sampler's statistics, each (datasets, chains, draws, ...)."""

    sites: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


def sample(
    model: Model,
    data: Any,
    streams: np.ndarray,
    sampler: Sampler,
    *,
    seed: int = 0,
    keep: tuple[str, ...] | None = None,
    fuse: bool = False,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> Chains:
    """Run NUTS on `model(one data set)` for each data set on the first axis of the pytree `data`.

    `keep` names the sites to return; by default, all latent and deterministic ones. `fuse` makes
    each chain a single CPU kernel, which is several times faster but cannot call LAPACK or sort.
    """
    check_count("the seed", seed, 0, limits.SEED)
    execution = execution or Execution()
    devices = tuple(execution.devices())
    on_cpu = devices[0].platform == "cpu"
    schedule = execution.schedule
    if schedule == "auto":
        schedule = "cpu" if on_cpu else "gpu"
    if schedule == "cpu":
        schedule = "fused" if fuse and on_cpu else "cpu"
    total = len(streams) * sampler.chains
    size = _lanes(schedule, data, len(streams), sampler, len(devices)) * len(devices)

    def arguments(start: int) -> tuple[Any, np.ndarray]:
        dataset, chain = np.divmod(np.minimum(start + np.arange(size), total - 1), sampler.chains)
        high, low = np.divmod(np.asarray(streams)[dataset].astype(np.uint64), np.uint64(2**32))
        words = np.stack([np.full(size, seed), high, low, chain], axis=1).astype(np.uint32)
        return jax.tree.map(lambda array: np.asarray(array)[dataset], data), words

    leaves, structure = jax.tree.flatten(arguments(0))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    with execution.scope():
        compiled = _compiled(model, sampler, keep, schedule, devices, structure, shapes)

    def run(start: int) -> Any:
        with execution.scope():
            return jax.device_get(compiled(*arguments(start)))

    # A fused call occupies one core and releases the GIL. Other calls may run batched LAPACK, which
    # waits on XLA's own thread pool, and as many of them as there are cores would deadlock it.
    threads = _cores() if schedule == "fused" and len(devices) == 1 else 1
    parts = []
    pool = ThreadPoolExecutor(threads)
    try:
        for part in pool.map(run, range(0, total, size)):
            parts.append(part)
            progress("NUTS chains", min(len(parts) * size, total), total)
    finally:
        pool.shutdown(cancel_futures=True)

    def gather(*arrays: np.ndarray) -> np.ndarray:
        shape = (len(streams), sampler.chains, *arrays[0].shape[1:])
        return np.concatenate(arrays)[:total].reshape(shape)

    return Chains(*jax.tree.map(gather, *parts))


def program(
    model: Model, sampler: Sampler, keep: tuple[str, ...] | None, schedule: str
) -> Callable[[Any, Array], Any]:
    """The pure function from lanes of data and key words, shape (lanes, 4), to their draws.

    The schedule "gpu" vectorises the lanes; "cpu" and "fused" run them one after another, so
    that none waits for another's deeper tree.
    """
    lane = partial(_lane, model, sampler, keep, schedule == "fused")
    if schedule == "gpu":
        return jax.vmap(lane)
    return lambda data, words: lax.map(lambda one: lane(*one), (data, words))


@lru_cache(maxsize=64)
def _compiled(
    model: Model,
    sampler: Sampler,
    keep: tuple[str, ...] | None,
    schedule: str,
    devices: tuple[Any, ...],
    structure: Any,
    shapes: tuple[Any, ...],
) -> Any:
    # Compiled ahead of the threads, because NumPyro's handler stack is global.
    function = program(model, sampler, keep, schedule)
    mesh, lanes = Mesh(np.array(devices), ("lanes",)), PartitionSpec("lanes")
    if len(devices) > 1:
        function = jax.shard_map(
            function, mesh=mesh, in_specs=lanes, out_specs=lanes, check_vma=False
        )
    jitted = jax.jit(function, in_shardings=NamedSharding(mesh, lanes))
    try:
        return jitted.lower(*jax.tree.unflatten(structure, shapes)).compile()
    except jax.errors.JaxRuntimeError:
        if schedule != "fused":
            raise
        # Fusing is a hint to XLA. A release that refuses it is only slower.
        return _compiled(model, sampler, keep, "cpu", devices, structure, shapes)


def _lane(
    model: Model,
    sampler: Sampler,
    keep: tuple[str, ...] | None,
    fuse: bool,
    data: Any,
    words: Array,
) -> tuple[dict[str, Array], dict[str, Array]]:
    key = jax.random.key(_KEY_TAG)
    for word in words:
        key = jax.random.fold_in(key, word)
    start_key, chain_key = jax.random.split(key)
    with numpyro.validation_enabled(False):
        flat, unravel = ravel_pytree(_unconstrained_zeros(model, data))
        start = jax.random.uniform(start_key, flat.shape, minval=-2.0, maxval=2.0)

        def chain(data: Any, start: Array, key: Array) -> Array:
            return _chain(
                lambda z: potential_energy(model, (data,), {}, unravel(z)), sampler, start, key
            )

        def sites(z: Array) -> dict[str, Array]:
            found = constrain_fn(model, (data,), {}, unravel(z), return_deterministic=True)
            return {name: found[name] for name in found if keep is None or name in keep}

        if fuse:
            # XLA's CPU runtime otherwise dispatches each tiny operation of the tree on its own.
            rows = set_xla_metadata(
                jax.jit(chain)(data, start, chain_key),
                xla_cpu_small_call="true",
                inlineable="false",
            )
        else:
            rows = chain(data, start, chain_key)
        rows = rows[sampler.warmup :]
        statistics = dict(zip(_STATISTICS, rows[:, flat.size :].T, strict=True))
        return jax.vmap(sites)(rows[:, : flat.size]), statistics


def _chain(
    potential: Callable[[Array], Array], sampler: Sampler, start: Array, key: Array
) -> Array:
    """One row per iteration, warm-up included: the position, then the statistics."""
    initialise, step = hmc(potential, algo="NUTS")
    state = initialise(
        start,
        sampler.warmup,
        target_accept_prob=sampler.target_accept,
        max_tree_depth=sampler.max_tree_depth,
        rng_key=key,
    )

    def iterate(state: Any, _: None) -> tuple[Any, Array]:
        state = step(state)
        statistics = jnp.array([getattr(state, name) for name in _STATISTICS], dtype=float)
        return state, jnp.concatenate([state.z, statistics])

    return lax.scan(iterate, state, length=sampler.warmup + sampler.draws)[1]


def _unconstrained_zeros(model: Model, data: Any) -> dict[str, Array]:
    def latents() -> dict[str, Array]:
        started = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
        found = {}
        for name, site in handlers.trace(started).get_trace(data).items():
            if site["type"] == "sample" and not site["is_observed"]:
                if site["fn"].support.is_discrete:
                    raise InputError(f"NUTS cannot sample the discrete site '{name}'; sum it out")
                found[name] = biject_to(site["fn"].support).inv(site["value"])
        if not found:
            raise InputError("the model has no unobserved sample site")
        return found

    return {name: jnp.zeros(site.shape) for name, site in jax.eval_shape(latents).items()}


def _lanes(schedule: str, data: Any, datasets: int, sampler: Sampler, devices: int) -> int:
    """Lanes per device and call. On a CPU it takes two values, so programs are reused."""
    if schedule == "gpu":
        needed = -(-datasets * sampler.chains // devices)
        lanes = min(_GPU_LANES, 1 << (needed - 1).bit_length())
    else:
        lanes = 1 if datasets == 1 else _CPU_LANES
    numbers = sum(np.size(leaf) for leaf in jax.tree.leaves(data)) // datasets
    return max(1, min(lanes, _LANE_NUMBERS // (numbers * (sampler.warmup + sampler.draws))))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
