"""Residuals, the stricter audit and iteration histories. None of them changes a fit."""

from __future__ import annotations

from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .draws import Samples
from .fixed_point import AUDIT_RESIDUAL, Audit
from .reductions import Sample
from .schedule import Schedule, drain, solver_for
from .solver import Solver, State
from .state import Arr, Solution, Start, Status
from .substitutes import Substitute
from .summary import Summary

# The steps recorded in one call: enough for most fits.
TRACED_STEPS = 64


class ResidualAudit(NamedTuple, Generic[Arr]):
    """Each fit's equation residual (NaN without a positive scale), and whether it is flagged.

    A fit is flagged when its residual is not below 1e-6 and, for the fixed-point iteration,
    further steps do not bring it there. A flagged fit remains usable.
    """

    residual: Arr
    flagged: Arr


@partial(jax.jit, static_argnames=("substitute", "schedule"))
def audit_many(
    substitute: Substitute,
    samples: Samples[Array],
    summary: Summary[Array],
    solution: Solution[Array],
    schedule: Schedule,
) -> ResidualAudit[Array]:
    """Audit the fits of `samples`. All arrays but their values have shape (samples,)."""
    sample, point = Sample(samples.values.T, samples.counts), (solution.location, solution.scale)
    residuals = solver_for(substitute).residual(sample, *point, summary.reference)
    residuals = jnp.where(solution.status == int(Status.CONVERGED), residuals, jnp.nan)
    flagged = residuals >= AUDIT_RESIDUAL
    if substitute.solver == "fixed-point":
        status = jnp.where(flagged, Status.RUNNING, Status.CONVERGED).astype(jnp.int32)
        starts = Start(*point, status, samples.tolerance, summary.reference)
        audit = Audit(substitute)
        ended = drain(audit, samples.values, samples.counts, starts, schedule, samples.needed)
        flagged = ended.status != int(Status.CONVERGED)
    return ResidualAudit(residuals, flagged)


@partial(jax.jit, static_argnames="solver")
def trace(
    solver: Solver[State],
    sample: Sample[Array],
    summary: Summary[Array],
    tolerance: Array,
    state: State | None,
) -> tuple[State, Solution[Array], Array]:
    """One sample's state 64 steps on from `state`, or from the start if that is None.

    With it come the solution and its residual before each of the steps, each of shape (64,).
    """
    if state is None:
        state = solver.begin(solver.start(summary, sample.size, tolerance))

    def step(state: State, _: None) -> tuple[State, tuple[Solution[Array], Array]]:
        here = state.solution
        residual = solver.residual(sample, here.location, here.scale, summary.reference)
        return solver.step(sample, state), (here, residual)

    last, (solutions, residuals) = lax.scan(step, state, length=TRACED_STEPS)
    return last, solutions, residuals
