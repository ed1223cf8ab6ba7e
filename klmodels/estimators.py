"""The paper's estimators by name, and the compiled programs that fit many samples at once.

A table and its resamples go through the same programs at the same shape. So every replicate is
the same estimator as the original fit, and each program compiles once for a given table size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .batch import Batch
from .errors import check_choice, check_positive
from .kernels.draws import Samples
from .kernels.gaussian import weighted_fit
from .kernels.schedule import COMPILER_OPTIONS, Schedule, solve_many, summarise_many
from .kernels.state import TOLERANCE, Solution, Status
from .kernels.summary import Summary
from .runtime import Execution
from .substitutes import CAUCHY, LOGISTIC, Substitute, student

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
    """A substitute, or the name of a closed form: "mean", "weighted" or "median"."""
    if isinstance(estimator, Substitute):
        return estimator
    check_choice("estimator", estimator, _NAMED)
    return _NAMED[estimator]


def name_of(estimator: Estimator) -> str:
    """The name shown in results."""
    return estimator if isinstance(estimator, str) else estimator.name


def tolerances(batch: Batch, tolerance: float | None) -> np.ndarray:
    """Each data set's standardised stopping threshold, from one in the data's units or None."""
    if tolerance is None:
        return np.full(len(batch), TOLERANCE)
    check_positive("the tolerance", tolerance)
    return tolerance / batch.unit


@dataclass(frozen=True)
class Plan:
    """The schedule, and the number of samples in every call."""

    schedule: Schedule
    size: int

    @classmethod
    def of(cls, width: int, execution: Execution, device: Any = None) -> "Plan":
        """The plan for samples of `width` rows. Its size follows the device's memory."""
        device = device or execution.devices()[0]
        native = "cpu" if device.platform == "cpu" else "gpu"
        schedule = Schedule.of(
            native if execution.schedule == "auto" else execution.schedule, width
        )
        if execution.batch_size is not None:
            size = execution.batch_size
            # Whole tiles, so that the kernels' arithmetic is the same at every batch size.
            return cls(schedule, size + -size % schedule.lanes)
        memory = (device.memory_stats() or {}).get("bytes_limit")
        if native == "gpu" and memory:
            # A call holds about twelve float64 arrays of the samples' shape. Take half the card.
            size = min(2**20, memory // (2 * 12 * 8 * (width + 4)))
        else:
            size = min(20_000, 2**21 // width)
        return cls(schedule, max(1, size // schedule.lanes) * schedule.lanes)


_summarise = jax.jit(summarise_many, static_argnames=("schedule", "with_mad"))


@partial(jax.jit, static_argnames=("estimator", "schedule"), compiler_options=COMPILER_OPTIONS)
def _estimate(
    samples: Samples, summary: Summary, estimator: Estimator, schedule: Schedule
) -> Solution:
    if isinstance(estimator, Substitute):
        return solve_many(
            estimator, samples.values, schedule, samples.counts, samples.tolerance, summary
        )
    if estimator == "weighted":
        weights = samples.weights
        if samples.counts is not None:
            weights *= jnp.arange(weights.shape[1]) < samples.counts[:, None]
        location, scale = weighted_fit(samples.values, weights)
    elif estimator == "mean":
        location, scale = summary.mean, summary.sd
    else:
        location, scale = summary.median, summary.mad
    status = jnp.where(summary.minimum == summary.maximum, Status.CONSTANT, Status.CONVERGED)
    status = jnp.where(jnp.isfinite(location + scale), status, Status.NON_FINITE)
    return Solution(location, scale, status.astype(jnp.int32), jnp.zeros(len(status), jnp.int32))


def estimate_all(
    estimators: Sequence[Estimator], samples: Samples, schedule: Schedule
) -> list[Solution]:
    """Fit every sample by every estimator, on the device. They share the starting statistics."""
    summary = _summarise(samples.values, samples.counts, schedule)
    unweighted = samples._replace(weights=None)
    return [
        _estimate(samples if estimator == "weighted" else unweighted, summary, estimator, schedule)
        for estimator in estimators
    ]


def fit_batch(
    batch: Batch,
    estimator: Estimator,
    tolerance: float | None = None,
    execution: Execution | None = None,
) -> Solution:
    """Fit every data set of a batch, in float64 and standardised units."""
    estimator, execution = resolve(estimator), execution or Execution()
    plan = Plan.of(batch.width, execution)
    samples = Samples(
        batch.values,
        batch.quoted() ** -2 if estimator == "weighted" else None,
        batch.counts.astype(np.int32) if (batch.counts < batch.width).any() else None,
        tolerances(batch, tolerance),
    )

    def chunk(first: int) -> Solution:
        def filled(array: np.ndarray) -> np.ndarray:
            full = np.ones((plan.size, *array.shape[1:]), array.dtype)  # constants end at once
            part = array[first : first + plan.size]
            full[: len(part)] = part
            return full

        with execution.scope():
            arrays = jax.device_put(jax.tree.map(filled, samples))
            return jax.device_get(estimate_all([estimator], arrays, plan.schedule)[0])

    parts = [chunk(first) for first in range(0, len(batch), plan.size)]
    return Solution(*(np.concatenate(field)[: len(batch)] for field in zip(*parts, strict=True)))
