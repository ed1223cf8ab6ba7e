"""The damped Newton iteration, with the rules of the paper's numerical appendix."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .reductions import Sample
from .state import Solution, Start, Status, first_status, threshold
from .substitutes import LOGISTIC, Substitute, with_slope
from .summary import Summary

# The paper's limits on accepted steps, on the halvings of one, and on the condition number.
ITERATION_CAP = 500
HALVINGS = 32
CONDITION_LIMIT = {"float64": 1e14, "float32": 1e6}
# A step that needed this many halvings, and was then negligible, has met a jump and not a root.
_STALLED_HALVINGS = 8


class NewtonState(NamedTuple):
    """The accepted point and its residual, and the step that is to be tried next."""

    solution: Solution[Array]
    residual: Array
    shift: Array
    stretch: Array
    halvings: Array
    tolerance: Array
    floor: Array


class System(NamedTuple):
    """The two mean equations at a point, and [[a, b], [c, d]], which is -S times their Jacobian."""

    score: Array
    curvature: Array
    a: Array
    b: Array
    c: Array
    d: Array

    @property
    def residual(self) -> Array:
        """max(|Psi_1|, |Psi_2|)."""
        return jnp.maximum(jnp.abs(self.score), jnp.abs(self.curvature))

    @property
    def determinant(self) -> Array:
        """a d - b c."""
        return self.a * self.d - self.b * self.c

    @property
    def regular(self) -> Array:
        """Whether the Jacobian's condition number is within the limit."""
        # For a 2 x 2 matrix, |J|_F^2 / |det J| is the condition number plus its reciprocal.
        norm = self.a * self.a + self.b * self.b + self.c * self.c + self.d * self.d
        return jnp.abs(self.determinant) * CONDITION_LIMIT[norm.dtype.name] > norm

    def newton_step(self, scale: Array) -> tuple[Array, Array]:
        """The changes of location and scale that solve the linearised equations."""
        gain = scale / self.determinant
        return (
            gain * (self.d * self.score - self.b * self.curvature),
            gain * (self.a * self.curvature - self.c * self.score),
        )


def _floor(reference: Array) -> Array:
    # The paper's absolute floor of 1e-12 never binds, since the reference is at least 1.
    return 1e-10 * reference


@dataclass(frozen=True)
class Newton:
    """Newton steps on both equations, halved until the larger residual falls.

    One `step` evaluates one trial point, so samples in a line search do not hold up the others.
    It is a `Solver`.
    """

    substitute: Substitute
    steps_per_round: ClassVar[int] = 6
    has_stragglers: ClassVar[bool] = False
    needs_mad: ClassVar[bool] = True

    def start(self, summary: Summary[Array], size: Array | int, tolerance: Array) -> Start:
        """The median, and MAD / ln 3 or, where ties make that zero, a scale from the SD."""
        floor = _floor(summary.reference)
        constant = summary.maximum - summary.minimum <= floor
        fallback = jnp.maximum(math.sqrt(3) / math.pi * summary.sd, 10 * floor)
        scale = jnp.where(summary.mad > 0, summary.mad / math.log(3), fallback)
        cases = [(constant, Status.CONSTANT)]
        if self.substitute == LOGISTIC:
            # Two distinct values in a ratio of 3:1 or more have no root with a positive scale.
            low, high = summary.at_minimum, summary.at_maximum
            lopsided = (low >= 3 * high) | (high >= 3 * low)
            cases.append(((low + high == size) & lopsided, Status.TWO_SUPPORT))
        status = first_status(scale, *cases)
        scale = jnp.where(constant, 0, scale)
        return Start(summary.median, scale, status, tolerance, summary.reference)

    def begin(self, start: Start) -> NewtonState:
        """The state whose pending step, of length zero, evaluates the starting point."""
        zero, floor = jnp.zeros_like(start.scale), _floor(start.reference)
        halvings = jnp.zeros_like(start.status)
        return NewtonState(
            start.solution(), zero + jnp.inf, zero, zero, halvings, start.tolerance, floor
        )

    def system(self, sample: Sample[Array], location: Array, scale: Array) -> System:
        """The equations and their Jacobian, in one pass over the rows."""
        inverse = 1 / scale

        def terms(x: Array) -> tuple[Array, ...]:
            z = (x - location) * inverse
            (score, curvature), (first, second) = with_slope(self.substitute.equations, z)
            # dz/dM is -1/S and dz/dS is -z/S.
            return score, curvature, first, first * z, second, second * z

        return System(*(total / sample.size for total in sample.sums(terms)))

    def residual(
        self, sample: Sample[Array], location: Array, scale: Array, reference: Array
    ) -> Array:
        """max(|Psi_1|, |Psi_2|)."""
        return self.system(sample, location, scale).residual

    def step(self, sample: Sample[Array], state: NewtonState) -> NewtonState:
        """Try the pending step: accept it and solve for the next, or halve it."""
        old = state.solution
        location, scale = old.location + state.shift, old.scale + state.stretch
        system = self.system(sample, location, scale)
        residual = system.residual

        running = old.status == int(Status.RUNNING)
        first = state.residual == jnp.inf  # the starting point itself is being evaluated
        improved = (residual < state.residual) & (scale > state.floor)
        accepted = running & (first | improved)
        iterations = old.iterations + (accepted & ~first)

        limit = threshold(state.tolerance, location, scale)
        settled = ~first & (jnp.abs(state.shift) < limit) & (jnp.abs(state.stretch) < limit)
        # Rounding the location alone moves the equations by about eps |M| / S.
        at_root = residual <= 4 * jnp.finfo(scale.dtype).eps * (1 + jnp.abs(location) / scale)
        shift, stretch = system.newton_step(scale)
        endings = [(accepted & (settled | at_root), Status.CONVERGED)]
        if not self.substitute.built_in:
            # Halving makes any step small. Only at a root is the next whole step small too.
            solved = settled & (jnp.abs(shift) < limit) & (jnp.abs(stretch) < limit)
            endings = [
                (accepted & (solved | at_root), Status.CONVERGED),
                (accepted & settled & (state.halvings >= _STALLED_HALVINGS), Status.STALLED),
            ]
        status = first_status(
            scale,
            (accepted & ~jnp.isfinite(residual), Status.NON_FINITE),
            *endings,
            (accepted & ~system.regular, Status.SINGULAR),
            (iterations >= ITERATION_CAP, Status.ITERATION_CAP),
            (~accepted & (state.halvings >= HALVINGS), Status.LINE_SEARCH),
        )

        return state._replace(
            solution=Solution(
                lax.select(accepted, location, old.location),
                lax.select(accepted, scale, old.scale),
                lax.select(running, status, old.status),
                iterations,
            ),
            residual=lax.select(accepted, residual, state.residual),
            shift=lax.select(accepted, shift, state.shift / 2),
            stretch=lax.select(accepted, stretch, state.stretch / 2),
            halvings=jnp.where(accepted, 0, state.halvings + 1),
        )
