"""Fitting one table by one of the paper's estimators."""

from __future__ import annotations

from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

import jax
import numpy as np

from .batch import Batch
from .estimators import Estimator, fit_batch, name_of, resolve, tolerances
from .kernels import diagnostics
from .kernels.fixed_point import Audit, FixedPoint
from .kernels.sandwich import covariance
from .kernels.schedule import solver_for
from .kernels.state import Solution, Status, reported, usable
from .measurements import Measurements
from .runtime import Execution, evaluate
from .substitutes import LOGISTIC, Substitute
from .weighting import WeightedMean, weighted_mean


@dataclass(frozen=True, eq=False)
class History:
    """The iterates, from the starting point (index 0). Those past `stop` belong to the audit.

    `residuals[k - 1]` is the equation residual of iterate k.
    """

    locations: np.ndarray
    scales: np.ndarray
    residuals: np.ndarray
    stop: int


@dataclass(frozen=True)
class AuditResult:
    """Where the fixed-point iteration ends when it goes on until its residual is below 1e-6."""

    passed: bool
    iterations: int
    residual: float


@dataclass(frozen=True, eq=False)
class Fit:
    """A location and its companion scale. The scale describes the data; it is no standard error.

    `status` is "ok" or "unresolved"; `ending` says how the iteration ended, and `reason` says so
    in words. An unresolved fit has None for its location and scale. `errors` holds the standard
    errors that apply, by the name of their interval, and `covariance` is the sandwich covariance
    of (location, scale). `raw_scale` is the scale before the zero-scale rule, and `last_change`
    the size of the last step in location and scale.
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


@partial(jax.jit, static_argnames="substitute")
def _covariances(*arrays: Any, substitute: Substitute) -> Any:
    return jax.vmap(partial(covariance, substitute))(*arrays)


def sandwich(batch: Batch, substitute: Substitute, solution: Solution) -> np.ndarray:
    """Standardised covariances, shape (datasets, 2, 2); NaN without a positive scale."""
    matrices = evaluate(
        _covariances, batch.values, *solution[:2], batch.counts, substitute=substitute
    )
    regular = (solution.status == Status.CONVERGED) & np.isfinite(matrices).all(axis=(1, 2))
    return np.where(regular[:, None, None], matrices, np.nan)


def ideal_error(batch: Batch, solution: Solution) -> np.ndarray:
    """sqrt(3 / n) S: the logistic location's large-sample error if the data are logistic."""
    error = np.sqrt(3 / batch.counts) * solution.scale
    return np.where(solution.status == Status.CONVERGED, error, np.nan)


def mean_error(batch: Batch, solution: Solution) -> np.ndarray:
    """The standard error of the arithmetic mean, from the RMS."""
    return solution.scale / np.sqrt(batch.counts - 1)


def fit(
    table: Measurements,
    estimator: Estimator = "mfv",
    *,
    tolerance: float | None = None,
    device: str = "auto",
) -> Fit:
    """Fit "mean", "weighted", "median", "mfv", "logistic", "student" or a `Substitute`.

    `tolerance` is the stopping threshold in the data's units. By default it is 1e-5 of the power
    of ten at or below the table's MAD, so the result follows a change of unit.

    >>> fit(Measurements([1.0, 2.0, 6.0]), "mean").location
    3.0
    """
    estimator, batch, execution = resolve(estimator), Batch.from_table(table), Execution(device)
    solution = fit_batch(batch, estimator, tolerance, execution)
    status, unit = Status(solution.status[0]), float(batch.unit[0])
    location, scale = reported(solution)
    scale_unit = 1.0 if estimator == "weighted" else unit
    extra: dict[str, Any] = {}
    errors: dict[str, float] = {}
    with execution.scope():
        if isinstance(estimator, Substitute):
            extra = _diagnose(batch, estimator, tolerance)
            matrix = sandwich(batch, estimator, solution)[0] * unit**2
            if np.isfinite(matrix).all():
                extra["covariance"], errors["sandwich"] = matrix, float(np.sqrt(matrix[0, 0]))
            if estimator == LOGISTIC and status == Status.CONVERGED:
                errors["ideal"] = unit * float(ideal_error(batch, solution)[0])
        elif estimator == "weighted":
            extra["weighted"] = weighted_mean(table)
            errors = extra["weighted"].errors
        elif estimator == "mean":
            errors["t"] = unit * float(mean_error(batch, solution)[0])
    exact = batch.exact(location)
    return Fit(
        estimator=name_of(estimator),
        location=None if exact is None else float(exact),
        scale=scale_unit * float(scale[0]) if usable(status) else None,
        status="ok" if usable(status) else "unresolved",
        ending=status.word,
        iterations=int(solution.iterations[0]),
        errors=errors,
        reason=status.reason,
        exact_location=exact,
        raw_scale=scale_unit * float(solution.scale[0]),
        **extra,
    )


def _diagnose(batch: Batch, substitute: Substitute, tolerance: float | None) -> dict[str, Any]:
    """Walk the iteration again, keeping every iterate, and go on with the audit."""
    values, solver, unit = batch.values[0], solver_for(substitute), float(batch.unit[0])
    limit = tolerances(batch, tolerance)[0]
    state = jax.device_get(diagnostics.first_state(solver, np.array(values), limit))
    iterates = [(float(state.solution.location), float(state.solution.scale), np.nan)]

    def walk(solver: Any, state: Any) -> Any:
        while state.solution.status == Status.RUNNING:
            state, (steps, residuals) = evaluate(partial(diagnostics.trace, solver), values, state)
            for *point, count, residual in zip(
                *steps[:2], steps.iterations, residuals, strict=True
            ):
                iterates[count : count + 1] = [(*point, float(residual))]
        return state

    state = walk(solver, state)
    stop, found = len(iterates) - 1, dict[str, Any]()
    if stop:
        found["last_change"] = tuple(
            (unit * np.abs(np.diff(iterates[-2:], axis=0)[0, :2])).tolist()
        )
    if state.solution.status == Status.CONVERGED:
        found["residual"] = iterates[stop][2]
        if isinstance(solver, FixedPoint):
            again = state.solution._replace(status=np.int32(Status.RUNNING))
            end = walk(Audit(substitute), state._replace(solution=again)).solution
            passed = bool(end.status == Status.CONVERGED)
            found["audit"] = AuditResult(passed, int(end.iterations), iterates[-1][2])
    locations, scales, residuals = np.transpose(iterates)
    history = History(batch.locations(locations[None])[0], unit * scales, residuals[1:], stop)
    return found | {"history": history}
