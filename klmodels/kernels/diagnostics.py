"""Residuals, the stricter audit and iteration histories. None of them changes a fit."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..substitutes import Substitute
from .draws import Samples
from .fixed_point import AUDIT_RESIDUAL, Audit, FixedPoint
from .reductions import Sample
from .schedule import Schedule, drain, initial_state, solver_for
from .state import Solution, Start, Status


class ResidualAudit(NamedTuple):
    """Each fit's equation residual (NaN without a positive scale), and whether it is flagged.

    A fit is flagged when its residual is not below 1e-6 and, for the fixed-point iteration,
    further steps do not bring it there. A flagged fit remains usable.
    """

    residual: Any
    flagged: Any


def residual(substitute: Substitute, values: Array, location: Array, scale: Array) -> Array:
    """The paper's residual for `values` of shape (n, ...)."""
    return solver_for(substitute).residual(Sample(values), location, scale, _reference(values))


def _reference(values: Array) -> Array:
    return jnp.maximum(jnp.ptp(values, axis=0), 1)


@partial(jax.jit, static_argnames=("substitute", "schedule"))
def audit_many(
    substitute: Substitute, samples: Samples, solution: Solution, schedule: Schedule
) -> ResidualAudit:
    """Audit the fits of unpadded samples."""
    values, applies = samples.values.T, solution.status == int(Status.CONVERGED)
    residuals = jnp.where(applies, residual(substitute, values, *solution[:2]), jnp.nan)
    flagged = residuals >= AUDIT_RESIDUAL
    if isinstance(solver_for(substitute), FixedPoint):
        status = jnp.where(flagged, Status.RUNNING, Status.CONVERGED).astype(jnp.int32)
        starts = Start(*solution[:2], status, samples.tolerance, _reference(values))
        ended = drain(Audit(substitute), samples.values, None, starts, schedule)
        flagged = ended.status != int(Status.CONVERGED)
    return ResidualAudit(residuals, flagged)


first_state = jax.jit(initial_state, static_argnames="solver")


@partial(jax.jit, static_argnames="solver")
def trace(solver: Any, values: Array, state: Any) -> tuple[Any, tuple[Solution, Array]]:
    """The state 64 steps on, with the solution and its residual after each of them."""

    def step(state: Any, _: None) -> tuple[Any, tuple[Solution, Array]]:
        state = solver.step(Sample(values), state)
        return state, (state.solution, residual(solver.substitute, values, *state.solution[:2]))

    return lax.scan(step, state, length=64)
