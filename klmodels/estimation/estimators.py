"""The paper's estimators by name, and the compiled programs that fit many samples at once.

A table and its resamples are solved by the same program, so every replicate is the same estimator
as the original fit. Only the iterations need compiling: samples that are on the host get their
starting values and closed forms from NumPy, by the same code that a device runs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from ..errors import check_choice, check_positive
from ..kernels.draws import Samples
from ..kernels.reductions import namespace
from ..kernels.schedule import COMPILER_OPTIONS, Schedule, drain, solver_for, summarise_many
from ..kernels.state import TOLERANCE, Arr, Solution, Status
from ..kernels.substitutes import CAUCHY, LOGISTIC, Substitute, student
from ..kernels.summary import Summary, summarise
from ..runtime import Execution
from ..tables.batch import Batch
from .functions import FunctionEstimator, frames
from .plan import GPU_JOB, Plan

Estimator = str | Substitute | FunctionEstimator | Callable[..., Any]
# `jax.jit`, for the programs that work on many samples.
compiled = partial(jax.jit, compiler_options=COMPILER_OPTIONS)

_NAMED: dict[str, Estimator] = {
    "mean": "mean",
    "gaussian": "mean",
    "weighted": "weighted",
    "median": "median",
    "mfv": CAUCHY,
    "cauchy": CAUCHY,
    "logistic": LOGISTIC,
    "student": student(),
}


def resolve(estimator: Estimator, batch: Batch | None = None) -> Estimator:
    """A substitute, a user's function, or a closed form's name: "mean", "weighted" or "median".

    A user's code is traced again, so this must be called anew for each job. A function is traced
    for the tables of `batch`.
    """
    if isinstance(estimator, Substitute):
        return estimator.current()
    if callable(estimator):
        estimator = FunctionEstimator(name_of(estimator), estimator)
    if isinstance(estimator, FunctionEstimator):
        return estimator if batch is None else estimator.for_batch(batch)
    check_choice("estimator", estimator, _NAMED)
    return _NAMED[estimator]


def name_of(estimator: Estimator) -> str:
    """The name shown in results."""
    if callable(estimator):
        return getattr(estimator, "__name__", "function")
    return estimator if isinstance(estimator, str) else estimator.name


def extra_columns(
    batch: Batch, estimators: Sequence[Estimator]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The `uncertainties` and `frames` of `Tables`, each None if no estimator reads it."""
    own = any(isinstance(estimator, FunctionEstimator) for estimator in estimators)
    if "weighted" in estimators:
        batch.quoted()
    uncertainties = batch.uncertainties if own or "weighted" in estimators else None
    return uncertainties, frames(batch) if own else None


def tolerances(batch: Batch, tolerance: float | None) -> np.ndarray:
    """Each data set's standardised stopping threshold, from one in the data's units or None."""
    if tolerance is None:
        return np.full(len(batch), TOLERANCE)
    check_positive("the tolerance", tolerance)
    return tolerance / batch.unit


def _closed_form(samples: Samples[Arr], summary: Summary[Arr], estimator: str) -> Solution[Arr]:
    xp = namespace(samples.values)
    if estimator == "weighted" and samples.uncertainties is not None:
        weights = samples.uncertainties**-2
        if samples.counts is not None:
            weights = weights * (xp.arange(weights.shape[1]) < samples.counts[:, None])
        total = weights.sum(axis=1)
        location = (weights * samples.values).sum(axis=1) / total
        # The curvature factor S_G, with S_G^2 = sum w^2 (x - M)^2 / sum w.
        pulls = weights * (samples.values - location[:, None])
        scale = xp.sqrt((pulls**2).sum(axis=1) / total)
    elif estimator == "mean":
        location, scale = summary.mean, summary.sd
    else:
        location, scale = summary.median, summary.mad
    status = xp.where(summary.minimum == summary.maximum, Status.CONSTANT, Status.CONVERGED)
    status = xp.where(xp.isfinite(location + scale), status, Status.NON_FINITE)
    return Solution(location, scale, status.astype(np.int32), xp.zeros(len(status), np.int32))


_closed_form_on_device = compiled(_closed_form, static_argnames="estimator")
_summarise_on_device = compiled(summarise_many, static_argnames=("schedule", "with_mad"))


@partial(compiled, static_argnames=("estimator", "schedule"))
def _iterate(
    samples: Samples[Array], summary: Summary[Array], estimator: Substitute, schedule: Schedule
) -> Solution[Array]:
    # This is `solve_many`, without the tracing of derivatives that nobody takes here.
    solver, values, counts = solver_for(estimator), samples.values, samples.counts
    starts = solver.start(summary, values.shape[1] if counts is None else counts, samples.tolerance)
    return drain(solver, values, counts, starts, schedule, samples.needed)


def summary_of(samples: Samples[Arr], plan: Plan, with_mad: bool = True) -> Summary[Arr]:
    """The starting statistics, computed where the samples are. See `summarise`."""
    if isinstance(samples.values, np.ndarray):
        return summarise(samples.values.T, samples.counts, with_mad)
    return _summarise_on_device(samples.values, samples.counts, plan.schedule, with_mad)


def _needs_mad(estimator: Estimator) -> bool:
    if isinstance(estimator, Substitute):
        return solver_for(estimator).needs_mad
    return estimator == "median"


def estimate_all(
    estimators: Sequence[Estimator], samples: Samples[Arr], plan: Plan
) -> list[Solution[np.ndarray]]:
    """Fit the samples by every estimator, within an `Execution.scope`. They share one summary.

    Samples on a device have the plan's shape, and those on the host may be fewer and narrower.
    Each solution's arrays have shape (needed,).
    """
    on_host = isinstance(samples.values, np.ndarray)
    closed_form = _closed_form if on_host else _closed_form_on_device
    if not all(isinstance(estimator, FunctionEstimator) for estimator in estimators):
        summary = summary_of(samples, plan, any(map(_needs_mad, estimators)))
    if any(isinstance(estimator, Substitute) for estimator in estimators):
        filled = plan.on_device(samples, summary)

    def solution_by(estimator: Any) -> Solution[Any]:
        if isinstance(estimator, Substitute):
            return _iterate(*filled, estimator, plan.schedule)
        if isinstance(estimator, FunctionEstimator):
            return estimator.estimate(samples, plan)
        return closed_form(samples, summary, estimator)

    solutions = [solution_by(estimator) for estimator in estimators]
    # Nothing crosses to the host until every estimator has been sent off.
    return jax.tree.map(lambda array: array[: int(samples.needed)], jax.device_get(solutions))


def fit_batch(
    batch: Batch,
    estimator: Estimator,
    tolerance: float | None = None,
    execution: Execution | None = None,
    job: int = 0,
) -> Solution[np.ndarray]:
    """Fit every data set of a batch, in float64 and standardised units; shapes (datasets,).

    If the batch is also to be resampled, `job` is the number of those samples. The fits then use
    the same programs, which saves compiling their own.
    """
    estimator = resolve(estimator, batch)
    job = max(job, len(batch))
    execution = (execution or Execution()).for_job(job * batch.width, GPU_JOB)
    plan = Plan.of(batch.width, execution, samples=job)
    counts = batch.counts.astype(np.int32) if batch.is_padded else None
    extras = extra_columns(batch, [estimator])
    columns = (batch.values, *extras, counts, tolerances(batch, tolerance))

    def chunk(first: int) -> Solution[np.ndarray]:
        parts = jax.tree.map(lambda column: column[first : first + plan.size], columns)
        samples = Samples._make((*parts, np.array(len(parts[0]), np.int32)))
        return estimate_all([estimator], samples, plan)[0]

    with execution.scope():
        parts = [chunk(first) for first in range(0, len(batch), plan.size)]
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))
