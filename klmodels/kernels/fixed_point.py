"""Steiner's fixed-point iteration, with the rules of the paper's numerical appendix."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .reductions import Sample
from .state import Solution, Start, Status, first_status, threshold
from .substitutes import Substitute
from .summary import Summary

# The paper's cap on the steps, and the residual that its stricter audit asks for.
ITERATION_CAP = 100_000
AUDIT_RESIDUAL = 1e-6
# A scale that still changes by this share of itself has not solved its equation, however small
# the change is beside the threshold. Fits of a user's substitute then go on.
_UNSOLVED_CHANGE = 1e-4


class FixedPointState(NamedTuple):
    """The current pair, and the sample's stopping threshold and s_ref."""

    solution: Solution[Array]
    tolerance: Array
    reference: Array


@dataclass(frozen=True)
class FixedPoint:
    """Update location and scale from the same current pair until both stop changing.

    For the Cauchy substitute, with weights w = 1 / (S^2 + (x - M)^2), a step is
    M <- sum w x / sum w and S^2 <- 3 sum w^2 (x - M)^2 / sum w^2. It is a `Solver`.

    >>> import numpy as np
    >>> from klmodels import CAUCHY
    >>> shift, scale = FixedPoint(CAUCHY).update(Sample(np.array([-1.0, 1.0])), 0.0, 1.0)
    >>> float(shift), round(float(scale) ** 2, 5)
    (0.0, 3.0)
    """

    substitute: Substitute
    steps_per_round: ClassVar[int] = 24
    has_stragglers: ClassVar[bool] = True
    needs_mad: ClassVar[bool] = False

    def start(self, summary: Summary[Array], size: Array | int, tolerance: Array) -> Start:
        """The median, and sqrt(3)/2 times the range."""
        spread = summary.maximum - summary.minimum
        status = first_status(spread, (spread == 0, Status.CONSTANT))
        scale = math.sqrt(3) / 2 * spread
        return Start(summary.median, scale, status, tolerance, summary.reference)

    def begin(self, start: Start) -> FixedPointState:
        """The state before the first step."""
        return FixedPointState(start.solution(), start.tolerance, start.reference)

    def update(self, sample: Sample[Array], location: Array, scale: Array) -> tuple[Array, Array]:
        """The next change of location, and the next scale."""
        weight, pull, base, spread = self.substitute.fixed_point_sums(sample, location, scale)
        return pull / weight, jnp.sqrt(spread / base)

    def residual(
        self, sample: Sample[Array], location: Array, scale: Array, reference: Array
    ) -> Array:
        """The paper's bounded residual max(|R_M|, |R_epsilon|)."""
        return _bounded(*self.update(sample, location, scale), scale, reference)

    def step(self, sample: Sample[Array], state: FixedPointState) -> FixedPointState:
        """One iteration. A sample that has ended is left as it is."""
        old = state.solution
        shift, scale = self.update(sample, old.location, old.scale)
        limit = threshold(state.tolerance, old.location, old.scale)
        settled = (jnp.abs(shift) < limit) & (jnp.abs(scale - old.scale) < limit)
        if not self.substitute.built_in:
            settled &= (scale <= limit) | (jnp.abs(scale - old.scale) < _UNSOLVED_CHANGE * scale)
        status = first_status(
            scale,
            (~jnp.isfinite(shift + scale), Status.NON_FINITE),
            (settled & (scale <= limit), Status.ZERO_SCALE),
            (settled, Status.CONVERGED),
            (scale == 0, Status.EARLY_ZERO),
            (old.iterations + 1 >= ITERATION_CAP, Status.ITERATION_CAP),
        )
        return _advance(state, Solution(old.location + shift, scale, status, old.iterations + 1))


@dataclass(frozen=True)
class Audit(FixedPoint):
    """The same iteration, continued from a fit until its residual is below 1e-6.

    A diagnostic only. Any ending but CONVERGED flags the fit.
    """

    def step(self, sample: Sample[Array], state: FixedPointState) -> FixedPointState:
        """One iteration, unless the current pair already passes."""
        old = state.solution
        shift, scale = self.update(sample, old.location, old.scale)
        passed = _bounded(shift, scale, old.scale, state.reference) < AUDIT_RESIDUAL
        status = first_status(
            scale,
            (passed, Status.CONVERGED),
            (~jnp.isfinite(shift + scale), Status.NON_FINITE),
            (scale <= state.tolerance, Status.ZERO_SCALE),
            (old.iterations + 1 >= ITERATION_CAP, Status.ITERATION_CAP),
        )
        new = Solution(
            jnp.where(passed, old.location, old.location + shift),
            jnp.where(passed, old.scale, scale),
            status,
            old.iterations + ~passed,
        )
        return _advance(state, new)


def _bounded(shift: Array, new_scale: Array, scale: Array, reference: Array) -> Array:
    ratio = (new_scale / scale) ** 2
    return jnp.maximum(jnp.abs(shift) / reference, jnp.abs(ratio - 1) / (ratio + 1))


def _advance(state: FixedPointState, new: Solution[Array]) -> FixedPointState:
    running = state.solution.status == int(Status.RUNNING)
    kept = (lax.select(running, a, b) for a, b in zip(new, state.solution, strict=True))
    return state._replace(solution=Solution(*kept))
