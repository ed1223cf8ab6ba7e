"""Fitting one table by one of the paper's estimators."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from ..kernels.sandwich import covariance
from ..kernels.state import Solution, Status, reported, usable
from ..kernels.substitutes import LOGISTIC, Substitute, is_built_in
from ..readers.accepting import as_table_with_warnings
from ..runtime import Execution, evaluate
from ..tables.batch import Batch
from ..tables.shapes import on_ladder
from .estimators import Estimator, fit_batch, name_of, resolve
from .history import AuditResult, History, replay
from .weighting import WeightedMean, weighted_mean

# The most values in one call of the sandwich's program.
_SANDWICH_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Fit:
    """A location and its companion scale. The scale describes the data; it is no standard error.

    `status` is "ok" or "unresolved"; `ending` says how the iteration ended, and `reason` says so
    in words. An unresolved fit has None for its location and scale. `errors` holds the standard
    errors that apply, by the name of their interval, and `covariance` is the sandwich covariance
    of (location, scale). `raw_scale` is the scale before the zero-scale rule, and `last_change`
    the size of the last step in location and scale.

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


@partial(jax.jit, static_argnames="substitute")
def _covariances(*arrays: Array, substitute: Substitute) -> Array:
    return jax.vmap(partial(covariance, substitute))(*arrays)


def sandwich(batch: Batch, substitute: Substitute, solution: Solution[np.ndarray]) -> np.ndarray:
    """Standardised covariances of (M, S), shape (datasets, 2, 2); NaN without a positive scale.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 4.0, 8.0]])
    >>> sandwich(batch, LOGISTIC, fit_batch(batch, LOGISTIC)).shape
    (1, 2, 2)
    """

    def padded(part: Batch, location: np.ndarray, scale: np.ndarray) -> np.ndarray:
        arrays = (part.values, location, scale, part.counts)
        return evaluate(_covariances, *arrays, substitute=substitute)

    most = _SANDWICH_VALUES // batch.width
    matrices = on_ladder(padded, batch, solution.location, solution.scale, most=most)
    regular = (solution.status == Status.CONVERGED) & np.isfinite(matrices).all(axis=(1, 2))
    return np.where(regular[:, None, None], matrices, np.nan)


def ideal_error(batch: Batch, solution: Solution[np.ndarray]) -> np.ndarray:
    """sqrt(3 / n) S: the logistic location's large-sample error if the data are logistic.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 4.0]])
    >>> solution = fit_batch(batch, LOGISTIC)
    >>> (ideal_error(batch, solution) / solution.scale).tolist()
    [1.0]
    """
    error = np.sqrt(3 / batch.counts) * solution.scale
    return np.where(solution.status == Status.CONVERGED, error, np.nan)


def mean_error(batch: Batch, solution: Solution[np.ndarray]) -> np.ndarray:
    """RMS / sqrt(n - 1): the standard error of the arithmetic mean, shape (datasets,).

    >>> batch = Batch.from_arrays([[1.0, 3.0]])
    >>> mean_error(batch, fit_batch(batch, "mean")).tolist()
    [1.0]
    """
    return solution.scale / np.sqrt(batch.counts - 1)


def overflow_note(batch: Batch, estimator: Estimator, solution: Solution[np.ndarray]) -> str:
    """A clause for the reason of one table's failed fits, if their density overflowed; or "".

    `solution` is the table's own fit, or those of its resamples.

    >>> batch = Batch.from_arrays([[1.0, 3.0]])
    >>> overflow_note(batch, "mean", fit_batch(batch, "mean"))
    ''
    """
    failed = ~usable(solution.status)
    if not (failed.any() and isinstance(estimator, Substitute)) or is_built_in(estimator):
        return ""
    limit = estimator.overflow_point(8 * solution.scale.itemsize)
    # A Newton search stops just short of the overflow, and a fixed point ends on it, at NaN.
    reached = ~(2 * np.ptp(batch.values) < limit * solution.scale[failed])
    if np.isinf(limit) or not reached.any():
        return ""
    return (
        f", because the density of '{estimator.name}' overflowed: as it is written, its "
        f"derivatives are not finite beyond about {limit:,.0f} scales from the location. Keep it "
        "in logarithms: write log(cosh(z)) as jnp.logaddexp(z, -z), and log(1 + exp(z)) as "
        "jnp.logaddexp(0, z)"
    )


def fit(
    table: Any,
    estimator: Estimator = "mfv",
    *,
    tolerance: float | None = None,
    device: str = "auto",
) -> Fit:
    """Fit "mean", "weighted", "median", "mfv", "logistic", "student" or a `Substitute`.

    `table` is `Measurements`, or anything that `read` takes. `tolerance` is the stopping threshold
    in the data's units. By default it is 1e-5 of the power of ten at or below the table's MAD, so
    the result follows a change of unit.

    >>> round(fit("example:neutron", "mfv").location, 3)
    881.164
    """
    table = as_table_with_warnings(table)
    estimator, execution = resolve(estimator), Execution(device)
    batch = Batch.from_table(table)
    solution = fit_batch(batch, estimator, tolerance, execution)
    found = described(batch, estimator, solution, tolerance, execution)
    if estimator != "weighted":
        return found
    weighted = weighted_mean(table, batch)
    return replace(found, weighted=weighted, errors=weighted.errors)


def described(
    batch: Batch,
    estimator: Estimator,
    solution: Solution[np.ndarray],
    tolerance: float | None = None,
    execution: Execution | None = None,
) -> Fit:
    """The `solution` of a batch of one in the user's units, with its errors and its history.

    >>> batch = Batch.from_arrays([[10.0, 30.0]])
    >>> described(batch, "mean", fit_batch(batch, "mean")).scale
    10.0
    """
    status, unit = Status(solution.status[0]), float(batch.unit[0])
    location, scale = reported(solution)
    # The weighted mean's scale is a factor, which has no unit.
    scale_unit = 1.0 if estimator == "weighted" else unit
    extra: dict[str, Any] = {}
    errors: dict[str, float] = {}
    if isinstance(estimator, Substitute):
        with (execution or Execution()).scope():
            extra = replay(batch, estimator, tolerance)._asdict()
            matrix = sandwich(batch, estimator, solution)[0] * unit**2
        if np.isfinite(matrix).all():
            extra["covariance"], errors["sandwich"] = matrix, float(np.sqrt(matrix[0, 0]))
        if estimator == LOGISTIC and status == Status.CONVERGED:
            errors["ideal"] = unit * float(ideal_error(batch, solution)[0])
    elif estimator == "mean":
        errors["t"] = unit * float(mean_error(batch, solution)[0])
    exact, is_usable = batch.exact(location), usable(solution.status)[0]
    return Fit(
        estimator=name_of(estimator),
        location=None if exact is None else float(exact),
        scale=scale_unit * float(scale[0]) if is_usable else None,
        status="ok" if is_usable else "unresolved",
        ending=status.word,
        iterations=int(solution.iterations[0]),
        errors=errors,
        reason=status.reason + overflow_note(batch, estimator, solution),
        exact_location=exact,
        raw_scale=scale_unit * float(solution.scale[0]),
        **extra,
    )
