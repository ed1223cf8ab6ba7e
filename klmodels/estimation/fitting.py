"""Fitting one table by one of the paper's estimators."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from ..kernels.derivatives import covariance, with_derivatives
from ..kernels.reductions import Sample
from ..kernels.state import Solution, Status, reported, usable
from ..kernels.substitutes import LOGISTIC, Substitute
from ..notebook import ShownByFields
from ..readers.accepting import as_table_with_warnings
from ..runtime import Execution, evaluate
from ..tables.batch import Batch
from ..tables.shapes import on_ladder, width_for
from .estimators import Estimator, fit_batch, name_of, resolve
from .functions import warn_about
from .history import AuditResult, History, replay
from .plan import GPU_JOB
from .weighting import WeightedMean, weighted_mean

# The most values in one call of the sandwich's program.
_SANDWICH_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Fit(ShownByFields):
    """A location and its companion scale. The scale describes the data; it is no standard error.

    `status` is "ok" or "unresolved"; `ending` says how the iteration ended, and `reason` says so
    in words. An unresolved fit has None for its location and scale. `errors` holds the standard
    errors that apply, by the name of their interval, and `covariance` is the sandwich covariance
    of (location, scale). `raw_scale` is the scale before the zero-scale rule, and `last_change`
    the size of the last step in location and scale.

    `influence` is the derivative of the location with respect to each value, for the rows of the
    table's `consensus`; it sums to 1. `propagated_error` is what the quoted uncertainties and
    their correlations give through it, to first order: it takes them as right, and ignores any
    further scatter. Both are None for the median and for a plain function, at zero scale, and
    without convergence.

    >>> fit({"value": [1.0, 3.0]}, "mean").errors
    {'t': 1.0}
    """

    estimator: str
    location: float | None
    scale: float | None
    status: str
    ending: str
    iterations: int
    errors: dict[str, float]
    reason: str = field(repr=False)
    exact_location: Decimal | None = field(repr=False)
    raw_scale: float = field(repr=False)
    covariance: np.ndarray | None = field(default=None, repr=False)
    residual: float | None = field(default=None, repr=False)
    last_change: tuple[float, float] | None = field(default=None, repr=False)
    audit: AuditResult | None = field(default=None, repr=False)
    history: History | None = field(default=None, repr=False)
    weighted: WeightedMean | None = field(default=None, repr=False)
    influence: np.ndarray | None = field(default=None, repr=False)
    propagated_error: float | None = None


@partial(jax.jit, static_argnames="substitute")
def _covariances(*arrays: Array, substitute: Substitute) -> Array:
    return jax.vmap(partial(covariance, substitute))(*arrays)


def sandwich(batch: Batch, substitute: Substitute, solution: Solution[np.ndarray]) -> np.ndarray:
    """Standardised covariances of (M, S), shape (datasets, 2, 2); NaN without a positive scale."""

    def padded(part: Batch, location: np.ndarray, scale: np.ndarray) -> np.ndarray:
        arrays = (part.values, location, scale, part.counts)
        return evaluate(_covariances, *arrays, substitute=substitute)

    most = _SANDWICH_VALUES // batch.width
    matrices = on_ladder(padded, batch, solution.location, solution.scale, most=most)
    regular = (solution.status == Status.CONVERGED) & np.isfinite(matrices).all(axis=(1, 2))
    return np.where(regular[:, None, None], matrices, np.nan)


def ideal_error(batch: Batch, solution: Solution[np.ndarray]) -> np.ndarray:
    """sqrt(3 / n) S: the logistic location's large-sample error if the data are logistic."""
    error = np.sqrt(3 / batch.counts) * solution.scale
    return np.where(solution.status == Status.CONVERGED, error, np.nan)


def mean_error(batch: Batch, solution: Solution[np.ndarray]) -> np.ndarray:
    """RMS / sqrt(n - 1): the standard error of the arithmetic mean, shape (datasets,)."""
    return solution.scale / np.sqrt(batch.counts - 1)


@partial(jax.jit, static_argnames="substitute")
def _location_gradient(
    values: Array, count: Array, solution: Solution[Array], substitute: Substitute
) -> Array:
    def location(x: Array) -> Array:
        return with_derivatives(substitute, Sample(x, count), lambda: solution).location

    return jax.grad(location)(values)


def _influence(
    batch: Batch, estimator: Estimator, solution: Solution[np.ndarray]
) -> np.ndarray | None:
    """dM/dx for each row of a batch of one, where it exists."""
    if estimator in ("mean", "weighted"):
        weights = batch.quoted()[0] ** -2 if estimator == "weighted" else np.ones(batch.width)
        return weights / weights.sum()
    if not isinstance(estimator, Substitute):
        return None
    values = batch.padded(width_for(batch.width)).values[0]
    own = Solution(*(column[0] for column in solution))
    found = evaluate(_location_gradient, values, batch.counts[0], own, substitute=estimator)
    return found[: batch.width] if np.isfinite(found[: batch.width]).all() else None


def _propagated_error(batch: Batch, influence: np.ndarray | None) -> float | None:
    if influence is None or batch.uncertainties is None:
        return None
    shifts = influence * batch.widths(batch.uncertainties)[0]
    shared = shifts if batch.correlation is None else batch.correlation @ shifts
    return float(np.sqrt(shifts @ shared))


def failure_note(batch: Batch, estimator: Estimator, solution: Solution[np.ndarray]) -> str:
    """A clause for the reason of one table's failed fits, if a user's density explains it; or "".

    `solution` is the table's own fit, or those of its resamples.
    """
    failed = ~usable(solution.status)
    if not (failed.any() and isinstance(estimator, Substitute)) or estimator.built_in:
        return ""
    limit = estimator.overflow_point(8 * solution.scale.itemsize)
    # A Newton search stops just short of the overflow, and a fixed point ends on it, at NaN.
    if np.isfinite(limit) and not (2 * np.ptp(batch.values) < limit * solution.scale[failed]).all():
        return (
            f", because the density of '{estimator.name}' overflowed: as it is written, its "
            f"derivatives are not finite beyond about {limit:,.0f} scales from the location. Keep "
            "it in logarithms: write log(cosh(z)) as jnp.logaddexp(z, -z), and log(1 + exp(z)) as "
            "jnp.logaddexp(0, z)"
        )
    if (jump := estimator.jump_point()) is None:
        return ""
    return (
        f", because the curvature of '{estimator.name}' jumps near |z| = {jump:.2f}, so that its "
        "equation can pass zero without having a root. Give the log-density a continuous second "
        "derivative: for Huber's, write -k**2 * jnp.sqrt(1 + (z / k)**2)"
    )


def fit(
    table: Any,
    estimator: Estimator = "mfv",
    *,
    tolerance: float | None = None,
    device: str = "auto",
) -> Fit:
    """Fit "mean", "weighted", "median", "mfv", "logistic", "student" or a `Substitute`.

    A plain function, as `resample` takes one, gives a location alone.
    `table` is `Measurements`, or anything that `read` takes. `tolerance` is the stopping threshold
    in the data's units. By default it is 1e-5 of the power of ten at or below the table's MAD, so
    the result follows a change of unit.

    >>> round(fit("example:neutron", "mfv").location, 3)
    881.164
    """
    table = as_table_with_warnings(table)
    batch = Batch.from_table(table)
    estimator = resolve(estimator, batch)
    execution = Execution(device).for_job(batch.width, GPU_JOB)
    solution = fit_batch(batch, estimator, tolerance, execution)
    warn_about(estimator, batch)
    found = described(batch, estimator, solution, tolerance, execution)
    errors: dict[str, float] = {}
    with execution.scope():
        influence = _influence(batch, estimator, solution)
        if isinstance(estimator, Substitute):
            matrix = sandwich(batch, estimator, solution)[0] * batch.unit[0] ** 2
            if np.isfinite(matrix).all():
                found = replace(found, covariance=matrix)
                errors["sandwich"] = float(np.sqrt(matrix[0, 0]))
    if estimator == LOGISTIC and solution.status[0] == Status.CONVERGED:
        errors["ideal"] = float(batch.widths(ideal_error(batch, solution))[0])
    elif estimator == "mean":
        errors["t"] = float(batch.widths(mean_error(batch, solution))[0])
    elif estimator == "weighted":
        weighted = weighted_mean(table, batch)
        found, errors = replace(found, weighted=weighted), weighted.errors
    propagated = _propagated_error(batch, influence)
    return replace(found, errors=errors, influence=influence, propagated_error=propagated)


def described(
    batch: Batch,
    estimator: Estimator,
    solution: Solution[np.ndarray],
    tolerance: float | None = None,
    execution: Execution | None = None,
) -> Fit:
    """The `solution` of a batch of one in the user's units, with its history but no errors."""
    status, unit = Status(solution.status[0]), float(batch.unit[0])
    location, scale = reported(solution)
    # The weighted mean's scale is a factor, which has no unit.
    scale_unit = 1.0 if estimator == "weighted" else unit
    extra: dict[str, Any] = {}
    if isinstance(estimator, Substitute):
        with (execution or Execution()).for_job(batch.width, GPU_JOB).scope():
            extra = replay(batch, estimator, tolerance)._asdict()
    exact, is_usable = batch.exact(location), usable(solution.status)[0]
    return Fit(
        estimator=name_of(estimator),
        location=None if exact is None else float(exact),
        scale=scale_unit * float(scale[0]) if np.isfinite(scale[0]) else None,
        status="ok" if is_usable else "unresolved",
        ending=status.word,
        iterations=int(solution.iterations[0]),
        errors={},
        reason=status.reason + failure_note(batch, estimator, solution),
        exact_location=exact,
        raw_scale=scale_unit * float(solution.scale[0]),
        **extra,
    )
