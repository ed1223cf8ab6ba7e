"""The damped Newton iteration, with the rules of the paper's numerical appendix."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..substitutes import LOGISTIC, Substitute, with_slope
from .reductions import Sample
from .state import Solution, Start, Status, first_status, threshold
from .summary import Summary

ITERATION_CAP = 500
HALVINGS = 32
CONDITION_LIMIT = {"float64": 1e14, "float32": 1e6}


class State(NamedTuple):
    """The accepted point and its residual, and the step that is to be tried next."""

    solution: Solution
    residual: Array
    shift: Array
    stretch: Array
    halvings: Array
    tolerance: Array
    floor: Array


def _floor(reference: Array) -> Array:
    # The paper's absolute floor of 1e-12 never binds, since the reference is at least 1.
    return 1e-10 * reference


@dataclass(frozen=True)
class Newton:
    """Newton steps on both equations, halved until the larger residual falls.

    One `step` evaluates one trial point, so samples in a line search do not hold up the others.
    """

    substitute: Substitute
    steps_per_round = 6
    has_stragglers = False

    def start(self, summary: Summary, size: Array | int, tolerance: Array) -> Start:
        """The median, and MAD / ln 3 or, where ties make that zero, a scale from the SD."""
        floor = _floor(summary.reference)
        constant = summary.maximum - summary.minimum <= floor
        fallback = jnp.maximum(math.sqrt(3) / math.pi * summary.sd, 10 * floor)
        scale = jnp.where(summary.mad > 0, summary.mad / math.log(3), fallback)
        cases = [(constant, Status.CONSTANT)]
        if self.substitute == LOGISTIC:
            low, high = summary.at_minimum, summary.at_maximum
            lopsided = (low >= 3 * high) | (high >= 3 * low)
            cases.append(((low + high == size) & lopsided, Status.TWO_SUPPORT))
        status = first_status(scale, *cases)
        scale = jnp.where(constant, 0, scale)
        return Start(summary.median, scale, status, tolerance, summary.reference)

    def begin(self, start: Start) -> State:
        zero, floor = jnp.zeros_like(start.scale), _floor(start.reference)
        halvings = jnp.zeros_like(start.status)
        return State(start.solution(), zero + jnp.inf, zero, zero, halvings, start.tolerance, floor)

    def system(self, sample: Sample, location: Array, scale: Array) -> list[Array]:
        """The two mean equations, then -S times their Jacobian, row by row."""
        inverse = 1 / scale

        def terms(x: Array) -> tuple[Array, ...]:
            z = (x - location) * inverse
            (score, curvature), (first, second) = with_slope(self.substitute.equations, z)
            return score, curvature, first, first * z, second, second * z

        return [total / sample.size for total in sample.sums(terms)]

    def residual(self, sample: Sample, location: Array, scale: Array, reference: Array) -> Array:
        """max(|Psi_1|, |Psi_2|)."""
        score, curvature, *_ = self.system(sample, location, scale)
        return jnp.maximum(jnp.abs(score), jnp.abs(curvature))

    def step(self, sample: Sample, state: State) -> State:
        """Try the pending step: accept it and solve for the next, or halve it."""
        old = state.solution
        location, scale = old.location + state.shift, old.scale + state.stretch
        score, curvature, a, b, c, d = self.system(sample, location, scale)
        residual = jnp.maximum(jnp.abs(score), jnp.abs(curvature))

        running = old.status == int(Status.RUNNING)
        first = state.residual == jnp.inf  # the starting point itself is being evaluated
        accepted = running & (first | ((residual < state.residual) & (scale > state.floor)))
        iterations = old.iterations + (accepted & ~first)
        limit = threshold(state.tolerance, location, scale)
        settled = ~first & (jnp.abs(state.shift) < limit) & (jnp.abs(state.stretch) < limit)
        # Rounding the location alone moves the equations by about eps |M| / S.
        at_root = residual <= 4 * jnp.finfo(scale.dtype).eps * (1 + jnp.abs(location) / scale)
        determinant = a * d - b * c
        # For a 2 x 2 matrix, |J|_F^2 / |det J| is the condition number plus its reciprocal.
        norm = a * a + b * b + c * c + d * d
        regular = jnp.abs(determinant) * CONDITION_LIMIT[scale.dtype.name] > norm
        status = first_status(
            scale,
            (accepted & ~jnp.isfinite(residual), Status.NON_FINITE),
            (accepted & (settled | at_root), Status.CONVERGED),
            (accepted & ~regular, Status.SINGULAR),
            (iterations >= ITERATION_CAP, Status.ITERATION_CAP),
            (~accepted & (state.halvings >= HALVINGS), Status.LINE_SEARCH),
        )
        gain = scale / determinant
        return state._replace(
            solution=Solution(
                lax.select(accepted, location, old.location),
                lax.select(accepted, scale, old.scale),
                lax.select(running, status, old.status),
                iterations,
            ),
            residual=lax.select(accepted, residual, state.residual),
            shift=lax.select(accepted, gain * (d * score - b * curvature), state.shift / 2),
            stretch=lax.select(accepted, gain * (a * curvature - c * score), state.stretch / 2),
            halvings=(state.halvings + 1) * ~accepted,
        )
