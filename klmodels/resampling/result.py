"""Resampling one table, and what may be read from its replicates."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from ..batch import Batch
from ..distributions import Draws
from ..errors import InputError, check_level
from ..estimators import Estimator, Plan, estimate_all, name_of, resolve
from ..kernels.diagnostics import ResidualAudit, audit_many
from ..kernels.draws import Samples
from ..kernels.state import Solution, Status, at_zero_scale, reported, usable
from ..measurements import Measurements
from ..runtime import Execution, Progress, no_progress
from ..substitutes import Substitute
from .design import PAPER_SEED, Design
from .engine import float32_warning, map_resamples, resample_batch


class Interval(NamedTuple):
    """Two endpoints, or a figure for each of them."""

    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Resampling:
    """An estimator's replicates. Their ranges are descriptive, not confidence intervals.

    `solution` holds the raw, standardised end of every replicate's iteration. `audit`, if it
    was asked for, holds each replicate's residual and whether the stricter audit flags it.
    """

    estimator: str
    design: Design
    batch: Batch = field(repr=False)
    solution: Solution = field(repr=False)
    audit: ResidualAudit | None = field(default=None, repr=False)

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
        total = self.design.replicates
        return f"{failed.size:,} of {total:,} replicates are unresolved: " + "; ".join(causes)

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


def resample(
    table: Measurements,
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

    HPB adds Z times the row's lower error if the standard normal Z is negative, else its upper
    error. Rows are treated as independent. See `Design` and `Execution` for the options.
    `audit=True` also records each replicate's equation residual and audits it.

    >>> resample(Measurements([1, 2, 4, 8]), "median", replicates=100).unresolved
    0
    """
    estimator, batch = resolve(estimator), Batch.from_table(table)
    design = Design(scheme, replicates, seed, rng)
    execution = Execution(device, precision, schedule, batch_size)
    if precision == 32 and (warning := float32_warning(batch)):
        warnings.warn(warning, stacklevel=2)
    if not audit:
        (solution,) = resample_batch(
            batch, [estimator], design, tolerance=tolerance, execution=execution, progress=progress
        )
        return Resampling(name_of(estimator), design, batch, solution)
    if not isinstance(estimator, Substitute):
        raise InputError(f"'{estimator}' has a closed form, so it has no residuals to audit")
    solution, residuals = map_resamples(
        partial(_audited, estimator),
        batch,
        design,
        tolerance=tolerance,
        execution=execution,
        progress=progress,
    )
    return Resampling(estimator.name, design, batch, solution, jax.tree.map(np.ravel, residuals))


def _audited(
    substitute: Substitute, samples: Samples, plan: Plan
) -> tuple[Solution, ResidualAudit]:
    (solution,) = estimate_all([substitute], samples, plan.schedule)
    return solution, audit_many(substitute, samples, solution, plan.schedule)
