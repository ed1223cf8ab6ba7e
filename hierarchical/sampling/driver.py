"""NUTS, SVI or Laplace over many data sets, in programs that are compiled once.

A lane is one chain on one data set. Its random key depends on the seed, the data set's stream
number and the chain alone, so neither chunking nor the number of devices changes what it draws.
Each device runs the program that one alone would: XLA rounds a sharded program differently, and a
chain magnifies that.
"""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from klmodels import limits
from klmodels.errors import check_count
from klmodels.runtime import Execution, Progress, no_progress
from klmodels.tracing import Traced

from .approximations import Laplace, Svi
from .diagnostics import Diagnostics, diagnose
from .lane import Algorithm, Lane, Model
from .nuts import Nuts
from .sampler import InferenceChoice, Sampler, guide_class
from .survey import Hints
from .tracing import TRACING, is_built_in

_CPU_LANES = 16
_GPU_LANES = 4096
_LANE_NUMBERS = 2**27  # Numbers that the lanes of one call may hold on one device.
_FITS_KEPT = 16  # Each one's programs cost memory maps, of which a process has a fixed number.
# Compiled code cannot be interrupted, so it runs in slices of about this many seconds. The first
# is short, and each is at most so many times the one before, since steps differ in their cost.
_SLICE_SECONDS, _FIRST_SLICE, _SLICE_GROWTH = 0.5, 4, 4

# What XLA cannot put inside one CPU kernel.
_UNFUSABLE = re.compile(r"custom_call @\w*(lapack|callback)|stablehlo\.(sort|fft)")
_STACKED_LAPACK = re.compile(r'custom_call @lapack(?!.*num_batch_dims = "0")')
# Held by a model that stacks matrices itself, which no schedule can undo.
_ALONE = threading.Lock()


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws by site, and the algorithm's statistics, each (datasets, chains, draws, ...)."""

    sites: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]

    def diagnose(self, names: Iterable[str], sampler: Sampler) -> Diagnostics:
        """The diagnostics of the sites with these `names`."""
        draws = {name: self.sites[name] for name in names}
        if (converged := self.statistics.get("converged")) is None:
            return diagnose(draws, self.statistics["diverging"], sampler)
        found = diagnose(draws, np.zeros(converged.shape), sampler)
        return replace(found, converged=np.all(converged, axis=(1, 2)))


def sample(
    model: Model,
    data: Any,
    streams: np.ndarray,
    sampler: Sampler,
    *,
    inference: InferenceChoice = "nuts",
    seed: int = 0,
    keep: tuple[str, ...] | None = None,
    fuse: bool = False,
    execution: Execution | None = None,
    progress: Progress = no_progress,
    starts: Mapping[str, np.ndarray] | None = None,
    hints: Hints | None = None,
) -> Chains:
    """Fit `model(one data set)` to each data set on the first axis of the pytree `data`.

    `inference` is an algorithm's name or a guide's class. `keep` names the sites to return; by
    default, all latent and deterministic ones. `fuse` makes each chain a single CPU kernel, which
    is several times faster, unless it calls LAPACK or sorts. `starts` gives, by latent site, where
    chains begin in NumPyro's unconstrained space, with shape (datasets, chains, *site). Other
    sites, and entries that are NaN, begin uniformly in (-2, 2).

    `hints` marks a model of unknown scale, such as a user's. Each chain then finds its own start
    (see `survey`), and a value outside a distribution's support has no density. A chain that finds
    no point with a density gives NaN draws.

    Once the programs are compiled, `progress` is called twice a second, and may raise to stop them.

    >>> import numpyro, numpyro.distributions as dist
    >>> def model(x):
    ...     numpyro.sample("x", dist.Normal(numpyro.sample("mu", dist.Normal(0, 100))), obs=x)
    >>> fit = sample(model, np.array([3.0, 8.0]), np.arange(2), Sampler(), inference="laplace")
    >>> fit.sites["mu"].shape, fit.sites["mu"].mean(axis=(1, 2)).round().tolist()
    ((2, 4, 2500), [3.0, 8.0])
    """
    check_count("the seed", seed, 0, limits.SEED)
    algorithm, total = _algorithm(inference, sampler), len(streams) * sampler.chains
    sizes = [np.size(leaf) // len(streams) for leaf in jax.tree.leaves(data)]
    # One table's chains are too few for a GPU however long the table, since they move in step.
    side_by_side = total * max(sizes) if len(streams) > 1 else 0
    execution = (execution or Execution()).for_job(side_by_side)
    devices = execution.devices()
    on_cpu = devices[0].platform == "cpu"
    schedule = _schedule(execution.schedule, on_cpu, fuse)
    size = _lanes(schedule, sum(sizes), len(streams), sampler, len(devices))
    firsts = range(0, total, size)

    def arguments(first: int) -> tuple[Any, Hints | None, np.ndarray, dict[str, np.ndarray]]:
        dataset, chain = np.divmod(np.minimum(first + np.arange(size), total - 1), sampler.chains)
        high, low = np.divmod(np.asarray(streams)[dataset].astype(np.uint64), np.uint64(2**32))
        words = np.stack([np.full(size, seed), high, low, chain], axis=1).astype(np.uint32)
        begin = {name: np.asarray(at, float)[dataset, chain] for name, at in (starts or {}).items()}
        given, known = jax.tree.map(lambda array: np.asarray(array)[dataset], (data, hints))
        return given, known, words, begin

    # The lock spans compiling too, so that threads that want one program do not each build it.
    with TRACING, execution.scope():
        job = _Job.of(model, algorithm, keep, arguments(0))
        programs = [_compiled(job, schedule, device) for device in devices[: len(firsts)]]
    stopped = threading.Event()

    def run(first: int) -> Any:
        stages = programs[first // size % len(programs)]
        with execution.scope():
            return _in_slices(stages, algorithm.steps, arguments(first), stopped)

    # On a CPU a call occupies one core and releases the GIL. Any other device it fills.
    threads = execution.thread_count() if on_cpu else execution.threads or len(programs)
    parts: list[Any] = []
    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(run, first) for first in firsts]:
            while not wait([future], _SLICE_SECONDS).done:
                progress(algorithm.name, len(parts) * size, total)
            parts.append(future.result())
            progress(algorithm.name, min(len(parts) * size, total), total)
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)

    def gather(*arrays: np.ndarray) -> np.ndarray:
        shape = (len(streams), sampler.chains, *arrays[0].shape[1:])
        return np.concatenate(arrays)[:total].reshape(shape)

    return Chains(*jax.tree.map(gather, *parts))


def program(
    model: Model,
    sampler: Sampler,
    keep: tuple[str, ...] | None,
    inference: InferenceChoice = "nuts",
) -> Callable[[Any, Any], Any]:
    """What a GPU runs, as one pure function of lanes of data and key words, shape (lanes, 4)."""

    def one(data: Any, words: Any) -> Any:
        lane = Lane(model, _algorithm(inference, sampler), keep, False, data)
        frame, state = lane.start("gpu", data, None, words, {})
        span = jax.numpy.array([0, lane.algorithm.steps])
        return lane.finish("gpu", data, frame, lane.advance("gpu", span, data, None, frame, state))

    return jax.vmap(one)


def stacks_matrices(program_text: str) -> bool:
    """Whether a lowered program gives LAPACK a stack of matrices, which can hang the process.

    Such a call hands the matrices to XLA's thread pool and waits, on a thread of that same pool.
    With as many in flight as there are cores, even from one program, all wait for ever.
    """
    return bool(_STACKED_LAPACK.search(program_text))


def _algorithm(inference: InferenceChoice, sampler: Sampler) -> Algorithm:
    if isinstance(inference, str):
        named: dict[str, Any] = {"nuts": Nuts, "svi": Svi, "laplace": Laplace}
        return named[inference](sampler)
    # This guide is the Laplace approximation, with SVI only to find the mode.
    is_laplace = guide_class(inference).__name__ == "AutoLaplaceApproximation"
    return Laplace(sampler) if is_laplace else Svi(sampler, inference)


def _schedule(asked: str, on_cpu: bool, fuse: bool) -> str:
    """The schedule "gpu" vectorises the lanes. The others run them one after another, so that
    none waits for another's deeper tree."""
    if asked == "gpu" or (asked == "auto" and not on_cpu):
        return "gpu"
    return "fused" if fuse and on_cpu else "cpu"


def _lanes(schedule: str, numbers: int, datasets: int, sampler: Sampler, devices: int) -> int:
    """Lanes per call, for data sets of so many `numbers`. On a CPU it takes only two values."""
    if schedule == "gpu":
        needed = -(-datasets * sampler.chains // devices)
        lanes = min(_GPU_LANES, 1 << (needed - 1).bit_length())
    else:
        lanes = 1 if datasets == 1 else _CPU_LANES
    return max(1, min(lanes, _LANE_NUMBERS // (numbers * (sampler.warmup + sampler.draws))))


@dataclass(frozen=True)
class _Job:
    """What is to be compiled. Two are equal if they compute the same."""

    lane: Callable[[], Lane] = field(compare=False)
    structure: Any
    shapes: tuple[jax.ShapeDtypeStruct, ...]
    identity: object

    @classmethod
    def of(
        cls, model: Model, algorithm: Algorithm, keep: tuple[str, ...] | None, arguments: Any
    ) -> _Job:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        data = jax.tree.map(lambda lanes: lanes[0], arguments[0])
        build = partial(Lane, model, algorithm, keep, arguments[1] is not None, data)
        if isinstance(algorithm, Svi) and not is_built_in(guide_class(algorithm.guide)):
            return cls(build, structure, shapes, object())  # What it reads is unknown.
        if is_built_in(model):
            return cls(build, structure, shapes, (model, algorithm, keep))
        # A user's model may read a global or an array that has changed since it was compiled.
        lane, names = build(), []

        def everything(data: Any, position: Any) -> Any:
            sites = lane.sites(data, position)
            names.extend([*lane.latent, *sites])
            return lane.potential(data, position), sites

        traced = Traced.of(everything, data, np.zeros(lane.size))
        return cls(lambda: lane, structure, shapes, (traced.fingerprint, algorithm, tuple(names)))


class _Stage(NamedTuple):
    call: jax.stages.Compiled
    alone: bool

    def __call__(self, *arguments: Any) -> Any:
        with _ALONE if self.alone else nullcontext():
            return jax.block_until_ready(self.call(*arguments))


@lru_cache(maxsize=_FITS_KEPT)
def _compiled(job: _Job, schedule: str, device: jax.Device) -> tuple[_Stage, _Stage, _Stage]:
    """The programs of a lane's three stages. The caller holds `TRACING`."""
    lane, arguments = job.lane(), jax.tree.unflatten(job.structure, job.shapes)
    data, hints, *_ = arguments
    start = _stage(lane.start, schedule, device, (), arguments)
    frame, state = start.call.out_info
    span = jax.ShapeDtypeStruct((2,), int)
    advance = _stage(lane.advance, schedule, device, (span,), (data, hints, frame, state))
    return start, advance, _stage(lane.finish, schedule, device, (), (data, frame, state))


def _stage(
    function: Callable[..., Any], schedule: str, device: jax.Device, common: Any, lanes: Any
) -> _Stage:
    """Compile `function(schedule, *common, *one lane's arguments)` for all `lanes`."""

    def every_lane(common: Any, lanes: Any) -> Any:
        def one(lane: Any) -> Any:
            return function(schedule, *common, *lane)

        return jax.vmap(one)(lanes) if schedule == "gpu" else lax.map(one, lanes)

    placed = jax.sharding.make_single_device_sharding(device)
    lowered = jax.jit(every_lane, in_shardings=placed, out_shardings=placed).lower(common, lanes)
    text = lowered.as_text()
    stacked, fused = stacks_matrices(text), "xla_cpu_small_call" in text
    if schedule == "cpu" or not (stacked or fused):
        return _Stage(lowered.compile(), stacked)
    if not _UNFUSABLE.search(text):
        # Fusing is a hint to XLA. A release that refuses it is only slower.
        with suppress(jax.errors.JaxRuntimeError):
            return _Stage(lowered.compile(), False)
    # On a CPU, LAPACK is called outside a fused kernel and on one lane's matrix at a time.
    return _stage(function, "cpu", device, common, lanes)


def _in_slices(
    stages: tuple[_Stage, _Stage, _Stage], steps: int, arguments: Any, stopped: threading.Event
) -> Any:
    """The draws and statistics of one call's lanes; None if the work was `stopped`."""
    start, advance, finish = stages
    data, hints, *_ = arguments
    frame, state = start((), arguments)
    done, length = 0, _FIRST_SLICE
    while done < steps:
        if stopped.is_set():
            return None
        span, began = np.array([done, min(done + length, steps)]), time.perf_counter()
        state, done = advance((span,), (data, hints, frame, state)), int(span[1])
        growth = min(_SLICE_GROWTH, _SLICE_SECONDS / (time.perf_counter() - began))
        length = max(1, int(length * growth))
    return jax.device_get(finish((), (data, frame, state)))
