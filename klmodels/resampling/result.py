"""Resampling one table, and what may be read from its replicates."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..distributions import Draws
from ..errors import InputError, check_level
from ..estimation.estimators import Estimator, estimate_all, name_of, resolve, summary_of
from ..estimation.fitting import failure_note
from ..estimation.functions import warn_about
from ..estimation.plan import Plan
from ..kernels.diagnostics import ResidualAudit, audit_many
from ..kernels.draws import Samples
from ..kernels.state import Solution, Status, at_zero_scale, reported, usable
from ..kernels.substitutes import Substitute
from ..notebook import as_html
from ..readers.accepting import as_table_with_warnings
from ..runtime import Execution, Progress, no_progress
from ..tables.batch import Batch
from .design import PAPER_SEED, Design
from .engine import float32_warning, map_resamples, resample_batch

# Replicates that are fitted again, even on another device, agree with the first to this share.
_SAME_REPLICATES = 1e-7


class Interval(NamedTuple):
    """Two endpoints, or a figure for each of them.

    >>> interval = Interval(9.5, 10.5)
    >>> interval.high - interval.low
    1.0
    """

    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Resampling:
    """An estimator's replicates. Their ranges are descriptive, not confidence intervals.

    `solution` holds the raw, standardised end of every replicate's iteration. `audit`, if it
    was asked for, holds each replicate's residual and whether the stricter audit flags it.
    `note` is added to `reason`.

    >>> replicates = resample({"value": [1, 2, 4, 8]}, "median", replicates=1000)
    >>> replicates.locations.shape, replicates.interval(0.99)
    ((1000,), Interval(low=1.0, high=8.0))
    """

    estimator: str
    design: Design
    batch: Batch = field(repr=False)
    solution: Solution[np.ndarray] = field(repr=False)
    audit: ResidualAudit[np.ndarray] | None = field(default=None, repr=False)
    note: str = field(default="", repr=False)

    @property
    def locations(self) -> np.ndarray:
        """Each replicate's location; NaN where it is unresolved."""
        return self.batch.locations(reported(self.solution)[0])[0]

    @property
    def scales(self) -> np.ndarray:
        """Each replicate's scale; 0 in the zero-scale limit, and NaN where it is unresolved."""
        scales = reported(self.solution)[1]
        return (scales if self.estimator == "weighted" else self.batch.widths(scales))[0]

    @property
    def counts(self) -> dict[str, int]:
        """How many replicates ended in each way."""
        counts = np.bincount(self.solution.status[0])
        return {Status(code).word: int(count) for code, count in enumerate(counts) if count}

    @property
    def zero_scale(self) -> int:
        """Replicates in the zero-scale limit, constant ones included. They are usable."""
        return int(np.count_nonzero(at_zero_scale(self.solution.status)))

    @property
    def unresolved(self) -> int:
        """Replicates without an estimate. A single one withholds the range."""
        return int(np.count_nonzero(~usable(self.solution.status)))

    @property
    def reason(self) -> str | None:
        """Why the range is withheld, or None."""
        failed = self.solution.status[~usable(self.solution.status)]
        if not failed.size:
            return None
        codes, counts = np.unique(failed, return_counts=True)
        causes = (f"in {n:,}, {Status(code).reason}" for code, n in zip(codes, counts, strict=True))
        share = f"{failed.size:,} of {self.design.replicates:,} replicates"
        return f"{share} are unresolved: {'; '.join(causes)}{self.note}"

    @cached_property
    def distribution(self) -> Draws:
        """The usable replicates' standardised locations."""
        return Draws.of(reported(self.solution)[0].astype(float))

    def interval(self, level: float = 0.6827) -> Interval | None:
        """The central percentile range; None when it is withheld (see `reason`)."""
        endpoints = self.conditional_interval(level)
        return None if self.unresolved else endpoints

    def conditional_interval(self, level: float = 0.6827) -> Interval:
        """The range of the usable replicates alone: a diagnostic when any is unresolved."""
        return Interval(*self.batch.locations(self.distribution.interval(level))[0].tolist())

    def endpoint_mcse(self, level: float = 0.6827) -> Interval:
        """The Monte Carlo standard error of each endpoint."""
        check_level(level)
        errors = self.distribution.quantile_mcse([(1 - level) / 2, (1 + level) / 2])
        return Interval(*self.batch.widths(errors)[0].tolist())

    def _repr_html_(self) -> str:
        title = f"{self.design.replicates:,} {self.design.scheme} replicates of {self.estimator}"
        ends = self.interval()
        entries = {
            "central 68.27%, descriptive": ends and "{:.12g} to {:.12g}".format(*ends),
            "Monte Carlo errors": ends and "{:.2g} and {:.2g}".format(*self.endpoint_mcse()),
        }
        return as_html(title, entries | self.counts, warnings=filter(None, [self.reason]))


def resample(
    table: Any,
    estimator: Estimator = "mfv",
    scheme: str = "bootstrap",
    replicates: int = 20_000,
    *,
    rng: str = "numpy",
    seed: int = PAPER_SEED,
    tolerance: float | None = None,
    device: str = "auto",
    precision: int = 64,
    schedule: str = "auto",
    batch_size: int | None = None,
    audit: bool = False,
    progress: Progress = no_progress,
) -> Resampling:
    """Draw rows with replacement and refit each resample; "hpb" also perturbs the drawn values.

    `table` is `Measurements`, or anything that `read` takes.
    HPB adds Z times the row's lower error if the standard normal Z is negative, else its upper
    error. Rows are treated as independent. See `Design` and `Execution` for the options.
    `audit=True` also records each replicate's equation residual and audits it.

    `estimator` is as in `fit`, or a function `f(values, uncertainties)` that gives one number from
    one table, in its own units and in float64. It is vmapped over the same draws. The
    uncertainties are the symmetrised ones of the drawn rows, or None if the table has none. A NaN
    is an unresolved replicate. If JAX cannot trace it, it gets NumPy arrays in a loop.

    >>> resample("example:neutron", "median", "hpb", replicates=100).unresolved
    0
    >>> midrange = lambda values, uncertainties: (values.min() + values.max()) / 2
    >>> resample({"value": [1, 2, 4]}, midrange, replicates=1000).interval(0.99)
    Interval(low=1.0, high=4.0)
    """
    batch = Batch.from_table(as_table_with_warnings(table))
    estimator = resolve(estimator, batch)
    design = Design(scheme, replicates, seed, rng)
    execution = Execution(device, precision, schedule, batch_size)
    if precision == 32 and (warning := float32_warning(batch)):
        warnings.warn(warning, stacklevel=2)
    options: dict[str, Any] = {"tolerance": tolerance, "execution": execution, "progress": progress}
    residuals = None
    if not audit:
        (solution,) = resample_batch(batch, [estimator], design, **options)
    elif isinstance(estimator, Substitute):
        solution, audited = map_resamples(partial(_audited, estimator), batch, design, **options)
        residuals = jax.tree.map(np.ravel, audited)
    else:
        raise InputError(f"'{name_of(estimator)}' is no iteration, so it has no residuals to audit")
    warn_about(estimator, batch)
    note = failure_note(batch, estimator, solution)
    return Resampling(name_of(estimator), design, batch, solution, residuals, note)


def _audited(
    substitute: Substitute, samples: Samples[Any], plan: Plan
) -> tuple[Solution[np.ndarray], ResidualAudit[Any]]:
    (solution,) = estimate_all([substitute], samples, plan)
    filled = Solution(*map(plan.filled, solution))
    on_device = plan.on_device(samples, summary_of(samples, plan))
    return solution, audit_many(substitute, *on_device, filled, plan.schedule)


class DeferredResampling(Resampling):
    """Replicates that are dropped, and are drawn and fitted again when first read.

    Those of thousands of tables would fill the memory.
    """

    def __init__(self, original: Resampling, estimator: Estimator, **options: Any) -> None:
        kept = {name: getattr(original, name) for name in ("estimator", "design", "batch", "note")}
        redo = partial(resample_batch, original.batch, [estimator], original.design, **options)
        vars(self).update(kept, _redo=redo, _checksum=_checksum(original.solution))

    @cached_property
    def solution(self) -> Solution[np.ndarray]:
        """The raw, standardised end of every replicate's iteration."""
        (again,) = vars(self)["_redo"]()
        if not np.isclose(_checksum(again), vars(self)["_checksum"], rtol=_SAME_REPLICATES, atol=0):
            raise InputError(
                f"'{self.estimator}' has changed since this result was computed, and its "
                "replicates were not kept; run the comparison again"
            )
        return again


def _checksum(solution: Solution[np.ndarray]) -> float:
    return float(np.nansum(np.abs(reported(solution)[0]), dtype=float))
