"""Runs the resamples of a batch of data sets through the kernels, on every local device."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import count, repeat
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .. import limits
from ..errors import InputError
from ..estimation.estimators import (
    Estimator,
    compiled,
    estimate_all,
    extra_columns,
    resolve,
    tolerances,
)
from ..estimation.functions import FunctionEstimator
from ..estimation.plan import GPU_JOB, Plan
from ..kernels.draws import Samples, Tables, build_samples, random_design
from ..kernels.reductions import namespace
from ..kernels.state import Arr, Solution
from ..runtime import Execution, Progress, in_threads, limit_programs, no_progress
from ..tables.batch import Batch
from ..tables.shapes import DATASETS, power_of_two
from .design import Block, Design, numpy_draws

T = TypeVar("T")

# The ratio of a table's largest distance or error to its smallest, past which float32 draws a
# warning, and past which it is refused.
FLOAT32_WARNING, FLOAT32_LIMIT = 1e4, 1e6


def _draw(
    tables: Tables[Arr], job: Arr, given: Block | None, size: int, perturb: bool, padded: bool
) -> Samples[Arr]:
    """`size` resamples, from `given` indices and normals or else from the device's generator.

    Resamples are numbered through all data sets. `job` holds the first one's number, their
    total, the replicates per data set, and the seed.
    """
    xp = namespace(job)
    first, total, replicates, seed = job
    number = first + xp.arange(size)
    datasets = (xp.minimum(number, total - 1) // replicates).astype(np.int32)
    design: tuple[Any, Any] = given or random_design(
        jax.random.key(seed, impl="threefry2x32"),
        jnp.asarray(tables.streams[datasets]),
        (number % replicates).astype(jnp.uint32),
        jnp.asarray(tables.counts[datasets]),
        tables.values.shape[1],
        perturb,
    )
    needed = xp.asarray(xp.minimum(total - first, size), np.int32)
    return build_samples(tables, datasets, *design, padded, needed)


_draw_on_device = compiled(_draw, static_argnames=("size", "perturb", "padded"))


def float32_warning(batch: Batch) -> str | None:
    """Why float32 may be too coarse for a batch, if it may. Past the limit, refuse."""
    largest, smallest = np.abs(batch.values).max(axis=1), np.ones(len(batch))
    if batch.uncertainties is not None:
        largest = np.maximum(largest, batch.uncertainties.max(axis=1))
        smallest = np.minimum(smallest, batch.uncertainties.min(axis=1))
    ratio = float(np.max(largest / smallest))
    finding = f"the table's largest distance or uncertainty is {ratio:.1e} times its finest scale"
    if ratio > FLOAT32_LIMIT:
        raise InputError(f"{finding}, too wide for 32-bit numbers; use --precision 64")
    if ratio > FLOAT32_WARNING:
        return f"{finding}, near the limit of 32-bit numbers; check with --precision 64"
    return None


def _tables(
    batch: Batch,
    design: Design,
    estimators: Sequence[Estimator],
    tolerance: float | None,
    precision: int,
) -> Tables[np.ndarray]:
    """The batch as `_draw` takes it."""
    if design.perturbs:
        batch.quoted()
    uncertainties, frames = extra_columns(batch, estimators)
    # Few distinct shapes, few compilations. Spare data sets are never drawn from, so cost nothing.
    datasets = 1 if len(batch) == 1 else max(DATASETS[-1], power_of_two(len(batch)))
    real = np.float64 if precision == 64 else np.float32

    def column(array: np.ndarray, dtype: type = real) -> np.ndarray:
        whole: np.ndarray = np.zeros((datasets, *array.shape[1:]), dtype)
        whole[: len(batch)] = array
        return whole

    return Tables(
        column(batch.values),
        column(batch.minus) if design.perturbs and batch.minus is not None else None,
        column(batch.plus) if design.perturbs and batch.plus is not None else None,
        None if uncertainties is None else column(uncertainties),
        None if frames is None else column(frames, np.float64),
        column(batch.counts, np.int32),
        column(tolerances(batch, tolerance)),
        column(batch.streams, np.uint32),
    )


def map_resamples(
    kernel: Callable[[Samples[Any], Plan], T],
    batch: Batch,
    design: Design,
    *,
    estimators: Sequence[Estimator] = (),
    tolerance: float | None = None,
    execution: Execution,
    progress: Progress = no_progress,
) -> T:
    """Apply `kernel` to every resample; each array it returns becomes (datasets, replicates).

    Batches go to the local devices in turn, each through a thread of its own. A batch crosses
    to the host once, when all its fits have ended. The samples hold what `estimators` read.
    """
    if design.replicates * batch.width > limits.RESAMPLED_VALUES:
        raise InputError(
            f"{design.replicates:,} replicates of {batch.width:,} rows are past the limit of "
            f"{limits.RESAMPLED_VALUES:,} resampled values; ask for fewer replicates"
        )
    if execution.precision == 32:
        float32_warning(batch)
    total = len(batch) * design.replicates
    execution = execution.for_job(total * batch.width, GPU_JOB)
    devices = execution.devices()
    plan = Plan.of(batch.width, execution, samples=total)
    on_host = design.rng == "numpy" and not plan.heavy
    drawn_from = batch if on_host else batch.padded(plan.width)
    tables = _tables(drawn_from, design, estimators, tolerance, execution.precision)

    def run(first: int, given: Block | None) -> T:
        job = np.array([first, total, design.replicates, design.own_seed])
        with jax.enable_x64(True), jax.default_device(devices[first // plan.size % len(devices)]):
            samples: Samples[Any]
            if on_host:
                size = min(plan.size, total - first)
                samples = _draw(tables, job, given, size, design.perturbs, batch.is_padded)
            else:
                masked = plan.masks(batch.is_padded)
                samples = _draw_on_device(tables, job, given, plan.size, design.perturbs, masked)
            chunk: T = jax.device_get(kernel(samples, plan))
            return chunk

    limit_programs()
    firsts = range(0, total, plan.size)
    draws: Iterable[Block | None] = repeat(None)
    if design.rng == "numpy":
        draws = numpy_draws(batch, design, plan.size, fill=not on_host)
    chunks = in_threads(run, zip(firsts, draws, strict=False), execution.thread_count())
    results = None
    for first, chunk in zip(firsts, chunks, strict=True):
        if results is None:
            results = jax.tree.map(lambda array: np.empty(total, array.dtype), chunk)
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(chunk), strict=True):
            whole[first : first + plan.size] = part[: total - first]
        progress(design.scheme, min(first + plan.size, total), total)
    shaped: T = jax.tree.map(lambda array: array.reshape(len(batch), -1), results)
    return shaped


def resample_batch(
    batch: Batch,
    estimators: Sequence[Estimator],
    design: Design,
    *,
    tolerance: float | None = None,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> list[Solution[np.ndarray]]:
    """Fit every estimator to the same resamples of every data set.

    Each solution's arrays have shape (datasets, replicates), in the batch's standardised units.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 4.0], [3.0, 5.0, 9.0]])
    >>> resample_batch(batch, ["mean", "median"], Design(replicates=5))[1].location.shape
    (2, 5)
    """
    resolved = [resolve(estimator, batch) for estimator in estimators]
    execution = execution or Execution()
    if any(isinstance(each, FunctionEstimator) and each.obstacle for each in resolved):
        # Python would run one thread at a time anyway, and the function may not expect two.
        execution = replace(execution, threads=1)
    calls = count()

    def kernel(samples: Samples[Any], plan: Plan) -> list[Solution[np.ndarray]]:
        # Every other call starts from the far end, so that two threads compile two programs.
        order = -1 if next(calls) % 2 else 1
        return estimate_all(resolved[::order], samples, plan)[::order]

    return map_resamples(
        kernel,
        batch,
        design,
        estimators=resolved,
        tolerance=tolerance,
        execution=execution,
        progress=progress,
    )
