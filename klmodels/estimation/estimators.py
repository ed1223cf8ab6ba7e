"""The paper's estimators by name, and the compiled programs that fit many samples at once.

A table and its resamples are solved by the same program, so every replicate is the same estimator
as the original fit. Only the iterations need compiling: samples that are on the host get their
starting values and closed forms from NumPy, by the same code that a device runs.
"""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jax import Array

from ..errors import check_choice, check_positive
from ..kernels.draws import Samples
from ..kernels.gaussian import weighted_fit
from ..kernels.reductions import namespace
from ..kernels.schedule import COMPILER_OPTIONS, Schedule, solve_many, summarise_many
from ..kernels.state import TOLERANCE, Arr, Solution, Status
from ..kernels.substitutes import CAUCHY, LOGISTIC, Substitute, student
from ..kernels.summary import Summary, summarise
from ..runtime import Execution
from ..tables.batch import Batch
from .plan import Plan

Estimator = str | Substitute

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


def resolve(estimator: Estimator) -> Estimator:
    """A substitute, or the name of a closed form: "mean", "weighted" or "median".

    >>> resolve("gaussian"), resolve("mfv") is CAUCHY
    ('mean', True)
    """
    if isinstance(estimator, Substitute):
        return estimator
    check_choice("estimator", estimator, _NAMED)
    return _NAMED[estimator]


def name_of(estimator: Estimator) -> str:
    """The name shown in results.

    >>> name_of(CAUCHY)
    'mfv'
    """
    return estimator if isinstance(estimator, str) else estimator.name


def tolerances(batch: Batch, tolerance: float | None) -> np.ndarray:
    """Each data set's standardised stopping threshold, from one in the data's units or None.

    >>> tolerances(Batch.from_arrays([[0.0, 200.0, 500.0]]), 1.0).tolist()
    [0.01]
    """
    if tolerance is None:
        return np.full(len(batch), TOLERANCE)
    check_positive("the tolerance", tolerance)
    return tolerance / batch.unit


def _closed_form(samples: Samples[Arr], summary: Summary[Arr], estimator: str) -> Solution[Arr]:
    xp = namespace(samples.values)
    if estimator == "weighted" and samples.weights is not None:
        weights = samples.weights
        if samples.counts is not None:
            weights = weights * (xp.arange(weights.shape[1]) < samples.counts[:, None])
        location, scale = weighted_fit(samples.values, weights)
    elif estimator == "mean":
        location, scale = summary.mean, summary.sd
    else:
        location, scale = summary.median, summary.mad
    status = xp.where(summary.minimum == summary.maximum, Status.CONSTANT, Status.CONVERGED)
    status = xp.where(xp.isfinite(location + scale), status, Status.NON_FINITE)
    return Solution(location, scale, status.astype(np.int32), xp.zeros(len(status), np.int32))


_closed_form_on_device = jax.jit(_closed_form, static_argnames="estimator")
_summarise_on_device = jax.jit(summarise_many, static_argnames=("schedule", "with_mad"))


@partial(jax.jit, static_argnames=("estimator", "schedule"), compiler_options=COMPILER_OPTIONS)
def _iterate(
    samples: Samples[Array], summary: Summary[Array], estimator: Substitute, schedule: Schedule
) -> Solution[Array]:
    values, _, counts, tolerance, needed = samples
    return solve_many(estimator, values, schedule, counts, tolerance, summary, needed)


def summary_of(samples: Samples[Arr], plan: Plan) -> Summary[Arr]:
    """The starting statistics, computed where the samples are. See `summarise`."""
    if isinstance(samples.values, np.ndarray):
        return summarise(samples.values.T, samples.counts)
    return _summarise_on_device(samples.values, samples.counts, plan.schedule)


def estimate_all(
    estimators: Sequence[Estimator], samples: Samples[Arr], plan: Plan
) -> list[Solution[np.ndarray]]:
    """Fit the samples by every estimator, within an `Execution.scope`. They share one summary.

    Samples on a device have the plan's shape, and those on the host may be fewer and narrower.
    Each solution's arrays have shape (needed,). `fit_batch` has an example.
    """
    summary = summary_of(samples, plan)
    on_host = isinstance(samples.values, np.ndarray)
    closed_form = _closed_form if on_host else _closed_form_on_device
    if any(isinstance(estimator, Substitute) for estimator in estimators):
        filled = plan.on_device(samples, summary)
    solutions = [
        _iterate(*filled, estimator, plan.schedule)
        if isinstance(estimator, Substitute)
        else closed_form(samples, summary, estimator)
        for estimator in estimators
    ]
    # Nothing crosses to the host until every estimator has been sent off.
    return jax.tree.map(lambda array: array[: int(samples.needed)], jax.device_get(solutions))


def fit_batch(
    batch: Batch,
    estimator: Estimator,
    tolerance: float | None = None,
    execution: Execution | None = None,
) -> Solution[np.ndarray]:
    """Fit every data set of a batch, in float64 and standardised units; shapes (datasets,).

    >>> batch = Batch.from_arrays([[1.0, 2.0, 6.0], [10.0, 30.0, 0.0]], counts=[3, 2])
    >>> batch.locations(fit_batch(batch, "mean").location).tolist()
    [3.0, 20.0]
    """
    estimator, execution = resolve(estimator), execution or Execution()
    plan = Plan.of(batch.width, execution, samples=len(batch))
    weights = batch.quoted() ** -2 if estimator == "weighted" else None
    counts = batch.counts.astype(np.int32) if batch.is_padded else None
    columns = (batch.values, weights, counts, tolerances(batch, tolerance))

    def chunk(first: int) -> Solution[np.ndarray]:
        rows = slice(first, first + plan.size)
        values, weights, counts, limits = jax.tree.map(lambda column: column[rows], columns)
        samples = Samples(values, weights, counts, limits, np.array(len(values), np.int32))
        return estimate_all([estimator], samples, plan)[0]

    with execution.scope():
        parts = [chunk(first) for first in range(0, len(batch), plan.size)]
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))
