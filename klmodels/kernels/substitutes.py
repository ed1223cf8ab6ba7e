"""Substitute densities, and the two estimating equations that each one implies.

For a substitute g(x; M, S), the location M makes the mean score g_M/g vanish (stationary
Kullback-Leibler loss) and the scale S makes the mean curvature g_MM/g vanish (Steiner's rule).
Source: V. V. Golovko, "Information-Loss Location Estimation and Curvature-Scale Analysis of
Physical Measurements".
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..errors import InputError, check_choice, check_positive
from ..tracing import Traced
from .reductions import Sample

T = TypeVar("T")
Pair = tuple[Array, Array]

# A score or a slope below this is zero but for rounding.
_ROUNDING = 1e-8
# Over a step of 0.001 in z, a continuous curvature departs far less than this from its tangents.
_JUMP = 0.02


def with_slope(function: Callable[[Array], T], z: Array) -> tuple[T, T]:
    """An elementwise function's value and derivative at `z`."""
    return jax.jvp(function, (z,), (jnp.ones_like(z),))


@dataclass(frozen=True)
class Substitute:
    """A location-scale family, given by its log-density in `jax.numpy`.

    `log_density` takes either the standardised residual `z = (x - M) / S`, or `(x, M, S)`. It
    need not be normalised, and must be smooth, with its mode at `z = 0`.

    `solver` is "newton" (the paper's damped Newton) or "fixed-point" (Steiner's iteration). The
    default is Newton for a log-concave density and otherwise the fixed point, which unlike
    Newton copes with a score that redescends. A density whose parameter is being traced by `jit`
    or `grad` cannot be examined, and gets the fixed point.

    Two substitutes are equal if their densities compute the same. Each fit looks again, so it
    follows a global or an array that the density reads.

    >>> import klmodels
    >>> secant = Substitute("secant", lambda z: -jnp.logaddexp(z, -z))
    >>> round(klmodels.fit(klmodels.Measurements([1, 2, 4, 5]), secant).location, 6)
    3.0
    """

    name: str
    log_density: Callable[..., Array] = field(compare=False)
    solver: str = "auto"
    _fingerprint: str = field(default="", init=False, repr=False)
    _chooses_solver: bool = field(default=False, init=False, repr=False, compare=False)
    # Built-in densities never change or overflow, and their fits stop by the paper's rules.
    built_in: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("auto", "newton", "fixed-point"))
        vars(self).update(_chooses_solver=self.solver == "auto")
        vars(self).update(vars(self.current()))

    def current(self) -> Substitute:
        """The substitute for what its density computes now: itself, unless that has changed."""
        if self.built_in:
            return self
        try:
            traced = Traced.of(self.equations, jax.ShapeDtypeStruct((2,), np.float64))
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"JAX cannot differentiate the log-density of '{self.name}': write it with "
                f"jax.numpy, and jnp.where in place of `if` ({type(error).__name__})"
            ) from error
        if traced.fingerprint == self._fingerprint:
            return self
        changed = copy(self)
        vars(changed).update(_fingerprint=traced.fingerprint)
        if self._chooses_solver:
            newton = traced.concrete and self._is_log_concave()
            vars(changed).update(solver="newton" if newton else "fixed-point")
        return changed

    def _is_log_concave(self) -> bool:
        """Within 8 scales of the mode. A density that can have no curvature scale is refused."""
        z, mode = np.linspace(-8.0, 8.0, 33), 16
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            score, slope = map(np.asarray, with_slope(self.influence, jnp.asarray(z)))
            if self._takes_parameters():
                x = jnp.asarray(0.5 + 2 * z)
                _, moved = with_slope(lambda x: self.log_density(x, 0.5, 2.0), x)
                if not np.allclose(-2 * np.asarray(moved), score, equal_nan=True):
                    raise InputError(f"'{self.name}' is not a location-scale family")
        if not (np.isfinite(slope).all() and slope[mode] > 0 and abs(score[mode]) < _ROUNDING):
            raise InputError(
                f"the log-density of '{self.name}' must be smooth, with a rounded peak at z = 0: "
                "the curvature scale needs its second derivative there"
            )
        return bool((slope > -_ROUNDING).all())

    def _takes_parameters(self) -> bool:
        parameters = inspect.signature(self.log_density).parameters.values()
        return sum(p.default is p.empty for p in parameters) == 3

    def influence(self, z: Array) -> Array:
        """S g_M/g at the standardised residual `z`."""
        standard = (0.0, 1.0) if self._takes_parameters() else ()
        return -with_slope(lambda u: self.log_density(u, *standard), z)[1]

    def score(self, x: Array, location: ArrayLike, scale: ArrayLike) -> Array:
        """The location score g_M/g, by autodiff; elementwise."""
        return self.influence(jnp.asarray((x - location) / scale)) / scale

    def curvature(self, x: Array, location: ArrayLike, scale: ArrayLike) -> Array:
        """The curvature g_MM/g, by autodiff; elementwise."""
        return Substitute.equations(self, jnp.asarray((x - location) / scale))[1] / scale**2

    def equations(self, z: Array) -> Pair:
        """The score and curvature without units. Their means vanish at a solution."""
        score, slope = with_slope(self.influence, z)
        return score, score**2 - slope

    def jacobian(self, x: Array, location: ArrayLike, scale: ArrayLike) -> Array:
        """The 2 x 2 derivative of the mean of `equations` over `x` with respect to (M, S)."""

        def system(theta: Array) -> Array:
            return jnp.stack(self.equations((jnp.asarray(x) - theta[0]) / theta[1])).mean(axis=1)

        return jax.jacfwd(system)(jnp.array([location, scale], dtype=float))

    def overflow_point(self, precision: int = 64) -> float:
        """About the least |z| at which the equations or their slopes are not finite.

        It is infinite for a density that is sound as far as 1e9.
        """
        sizes = np.geomspace(1, 1e9, 900, dtype=f"float{precision}")
        with jax.enable_x64(True):
            terms = with_slope(self.equations, jnp.asarray(np.stack([-sizes, sizes])))
        finite = np.isfinite(np.array(terms)).all(axis=(0, 1, 2))
        return np.inf if finite.all() else float(sizes[np.argmin(finite)])

    def jump_point(self) -> float | None:
        """The least |z| at which the curvature jumps, if it does within 16 scales of the mode."""
        z, step = np.linspace(-16, 16, 32_001, retstep=True)
        with jax.enable_x64(True):
            (_, curvature), (_, slope) = jax.device_get(with_slope(self.equations, jnp.asarray(z)))
        jumps = np.abs(np.diff(curvature) - step * (slope[1:] + slope[:-1]) / 2) > _JUMP
        return float(np.abs(z[1:][jumps]).min()) if jumps.any() else None

    def fixed_point_terms(self, distance: Array, scale: Array) -> tuple[Array, ...]:
        """Terms (a, b, c, d) of the update M += sum b / sum a, S^2 = sum d / sum c.

        With weights w = score / z this is Steiner's iteration for the Cauchy density, and the
        mean and RMS for the Gaussian.
        """
        z = distance / scale
        score, curvature = Substitute.equations(self, z)
        peak = with_slope(self.influence, jnp.zeros((), z.dtype))[1]
        central = jnp.abs(z) < jnp.finfo(z.dtype).eps ** 0.5
        weight = jnp.where(central, peak, score / jnp.where(central, 1, z))
        base = weight**2 / peak
        # Near z = 0 these two terms cancel, and rounding must not decide their sign.
        spread, rounding = base + curvature, jnp.finfo(z.dtype).eps * base
        spread = jnp.where(spread < -16 * rounding, spread, jnp.maximum(spread, rounding))
        return weight, weight * distance, base, spread * scale**2

    def fixed_point_sums(self, sample: Sample[Array], location: Array, scale: Array) -> list[Array]:
        """The sums of `fixed_point_terms` over a sample's rows."""
        return sample.sums(lambda x: self.fixed_point_terms(x - location, scale))


@dataclass(frozen=True)
class _BuiltIn(Substitute):
    built_in: ClassVar[bool] = True


@dataclass(frozen=True)
class _Logistic(_BuiltIn):
    def equations(self, z: Array) -> Pair:
        # The paper's normalisation, which its line search and residuals depend on.
        score = jnp.tanh(z / 2)
        return score, score**2 - 1 / 3


@dataclass(frozen=True)
class _StudentDensity:
    dof: Any

    def __call__(self, z: Array) -> Array:
        half = (self.dof + 1) / 2
        constant = lax.lgamma(half) - lax.lgamma(half - 0.5) - jnp.log(self.dof * math.pi) / 2
        return constant - half * jnp.log1p(z**2 / self.dof)


@dataclass(frozen=True)
class _Student(_BuiltIn):
    dof: Any = 1.0

    def fixed_point_sums(self, sample: Sample[Array], location: Array, scale: Array) -> list[Array]:
        # The general terms, reduced to one division. Weights of at most 1 cannot overflow.
        def terms(weight: Array, distance: Array) -> tuple[Array, ...]:
            pull = weight * distance
            return weight, pull, weight**2, pull**2

        *sums, squares = sample.weighted_sums(self.dof * scale**2, location, terms)
        return [*sums, (self.dof + 2) / self.dof * squares]


def _gaussian(z: Array) -> Array:
    return -(z**2) / 2 - math.log(2 * math.pi) / 2


def _logistic(z: Array) -> Array:
    return -2 * jnp.logaddexp(z / 2, -z / 2)


def student(dof: float | Array = 4.0) -> Substitute:
    """The Student-t substitute, with a density proportional to (1 + z^2 / dof)^(-(dof + 1) / 2).

    One degree of freedom is the Cauchy; many approach the Gaussian. `dof` may be traced, so that
    `kernels.solve` can be differentiated with respect to it.

    >>> float(student(4).influence(jnp.array(2.0)))
    1.25
    """
    if not isinstance(dof, jax.core.Tracer):
        number = dof.item() if isinstance(dof, Array) else dof
        check_positive("the degrees of freedom", number)
        dof = float(number)
    return _Student("student", _StudentDensity(dof), "fixed-point", dof)


GAUSSIAN: Substitute = _BuiltIn("gaussian", _gaussian, "fixed-point")
CAUCHY: Substitute = _Student("mfv", _StudentDensity(1.0), "fixed-point", 1.0)
LOGISTIC: Substitute = _Logistic("logistic", _logistic, "newton")
