"""Runs the resamples of a batch of data sets through the kernels, on every local device."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import repeat
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import limits
from ..batch import Batch
from ..errors import InputError
from ..estimators import Estimator, Plan, estimate_all, resolve, tolerances
from ..kernels.draws import Samples, Tables, build_samples, random_design
from ..kernels.state import Solution
from ..runtime import Execution, Progress, no_progress
from .design import Block, Design, numpy_draws

# The ratio of a table's largest distance or error to its smallest, past which float32 draws a
# warning, and past which it is refused.
FLOAT32_WARNING, FLOAT32_LIMIT = 1e4, 1e6


@partial(jax.jit, static_argnames=("size", "perturb", "padded"))
def draw(
    tables: Tables, job: Array, given: Block | None, size: int, perturb: bool, padded: bool
) -> Samples:
    """`size` resamples, from `given` indices and normals or else from the device's generator.

    Resamples are numbered through all data sets. `job` holds the first one's number, their
    total, the replicates per data set, and the seed.
    """
    first, total, replicates, seed = job
    number = first + jnp.arange(size)
    datasets = (jnp.minimum(number, total - 1) // replicates).astype(jnp.int32)
    if given is not None:
        return build_samples(tables, datasets, *given, padded)  # type: ignore[arg-type]
    design = random_design(
        jax.random.key(seed, impl="threefry2x32"),
        tables.streams[datasets],
        (number % replicates).astype(jnp.uint32),
        tables.counts[datasets],
        tables.values.shape[1],
        perturb,
    )
    samples = build_samples(tables, datasets, *design, padded)
    return samples._replace(values=jnp.where(number[:, None] < total, samples.values, 0))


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


def prepare(
    batch: Batch, design: Design, weighted: bool, tolerance: float | None, precision: int
) -> Tables:
    """The batch as the `draw` kernel takes it."""
    if design.perturbs or weighted:
        batch.quoted()
    # Few distinct shapes, few compilations: the number of data sets goes up to a power of 16.
    spare = 16 ** int(np.ceil(np.log2(len(batch)) / 4)) - len(batch)
    real = np.float64 if precision == 64 else np.float32

    def column(array: Any, dtype: Any = real) -> np.ndarray:
        return np.pad(array, [(0, spare)] + [(0, 0)] * (array.ndim - 1)).astype(dtype)

    return Tables(
        column(batch.values),
        column(batch.minus) if design.perturbs else None,
        column(batch.plus) if design.perturbs else None,
        column(batch.quoted() ** -2) if weighted else None,
        column(batch.counts, np.int32),
        column(tolerances(batch, tolerance)),
        column(batch.streams, np.uint32),
    )


def map_resamples(
    kernel: Callable[[Samples, Plan], Any],
    batch: Batch,
    design: Design,
    *,
    weighted: bool = False,
    tolerance: float | None = None,
    execution: Execution,
    progress: Progress = no_progress,
) -> Any:
    """Apply `kernel` to every resample; each array it returns becomes (datasets, replicates).

    Batches go to the local devices in turn, each through a thread of its own. A batch crosses
    to the host once, when all its fits have ended.
    """
    if design.replicates * batch.width > limits.RESAMPLED_VALUES:
        raise InputError(
            f"{design.replicates:,} replicates of {batch.width:,} rows are past the limit of "
            f"{limits.RESAMPLED_VALUES:,} resampled values; ask for fewer replicates"
        )
    if execution.precision == 32:
        float32_warning(batch)
    devices, plan = execution.devices(), Plan.of(batch.width, execution)
    tables = prepare(batch, design, weighted, tolerance, execution.precision)
    total, padded = len(batch) * design.replicates, bool((batch.counts < batch.width).any())

    def run(first: int, given: Block | None) -> Any:
        with jax.enable_x64(True), jax.default_device(devices[first // plan.size % len(devices)]):
            job = np.array([first, total, design.replicates, design.own_seed])
            samples = draw(tables, job, given, plan.size, design.perturbs, padded)
            return jax.device_get(kernel(samples, plan))

    firsts = range(0, total, plan.size)
    draws = numpy_draws(batch, design, plan.size) if design.rng == "numpy" else repeat(None)
    chunks = _in_threads(run, zip(firsts, draws, strict=False), execution.thread_count())
    results = None
    for first, chunk in zip(firsts, chunks, strict=True):
        if results is None:
            results = jax.tree.map(lambda array: np.empty(total, array.dtype), chunk)
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(chunk), strict=True):
            whole[first : first + plan.size] = part[: total - first]
        progress(design.scheme, min(first + plan.size, total), total)
    return jax.tree.map(lambda array: array.reshape(len(batch), -1), results)


def _in_threads(
    function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]], threads: int
) -> Iterator[Any]:
    """An ordered map that keeps only a few calls' arguments in memory."""
    pending: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for call in arguments:
            pending.append(pool.submit(function, *call))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def resample_batch(
    batch: Batch,
    estimators: Sequence[Estimator],
    design: Design,
    *,
    tolerance: float | None = None,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> list[Solution]:
    """Fit every estimator to the same resamples of every data set.

    Each solution's arrays have shape (datasets, replicates), in the batch's standardised units.
    """
    resolved = [resolve(estimator) for estimator in estimators]
    solutions: list[Solution] = map_resamples(
        lambda samples, plan: estimate_all(resolved, samples, plan.schedule),
        batch,
        design,
        weighted="weighted" in resolved,
        tolerance=tolerance,
        execution=execution or Execution(),
        progress=progress,
    )
    return solutions
