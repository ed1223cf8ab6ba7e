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
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..errors import InputError, check_choice, check_positive

T = TypeVar("T")
Pair = tuple[Array, Array]


def with_slope(function: Callable[[Array], T], z: Array) -> tuple[T, T]:
    """An elementwise function's value and derivative at `z`.

    >>> [float(each) for each in with_slope(jnp.square, jnp.array(3.0))]
    [9.0, 6.0]
    """
    return jax.jvp(function, (z,), (jnp.ones_like(z),))


@dataclass(frozen=True)
class Substitute:
    """A location-scale family, given by its log-density in `jax.numpy`.

    `log_density` takes either the standardised residual `z = (x - M) / S`, or `(x, M, S)`. It
    need not be normalised, and must be smooth, with its mode at `z = 0`.

    `solver` is "newton" (the paper's damped Newton) or "fixed-point" (Steiner's iteration). The
    default is Newton for a log-concave density and otherwise the fixed point, which unlike
    Newton copes with a score that redescends.

    >>> import klmodels
    >>> secant = Substitute("secant", lambda z: -jnp.logaddexp(z, -z))
    >>> round(klmodels.fit(klmodels.Measurements([1, 2, 4, 5]), secant).location, 6)
    3.0
    """

    name: str
    log_density: Callable[..., Array]
    solver: str = "auto"

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("auto", "newton", "fixed-point"))
        if self.solver == "auto":
            object.__setattr__(self, "solver", self._suitable_solver())

    def _suitable_solver(self) -> str:
        with jax.enable_x64(True):
            z = jnp.linspace(-8.0, 8.0, 33)
            score, slope = map(np.asarray, with_slope(self.influence, z))
            if self._takes_parameters():
                _, moved = with_slope(lambda x: self.log_density(x, 0.5, 2.0), 0.5 + 2 * z)
                if not np.allclose(-2 * np.asarray(moved), score, equal_nan=True):
                    raise InputError(f"'{self.name}' is not a location-scale family")
        if not (np.isfinite(slope).all() and slope[16] > 0 and abs(score[16]) < 1e-8):
            raise InputError(
                f"the log-density of '{self.name}' must be smooth, with a rounded peak at z = 0: "
                "the curvature scale needs its second derivative there"
            )
        return "newton" if (slope > -1e-9).all() else "fixed-point"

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
        # Near z = 0 the last two terms cancel, and rounding must not leave them negative.
        spread = jnp.maximum(base + curvature, jnp.finfo(z.dtype).eps * base)
        return weight, weight * distance, base, spread * scale**2


@dataclass(frozen=True)
class _Logistic(Substitute):
    def equations(self, z: Array) -> Pair:
        # The paper's normalisation, which its line search and residuals depend on.
        score = jnp.tanh(z / 2)
        return score, score**2 - 1 / 3


@dataclass(frozen=True)
class _StudentDensity:
    dof: float

    def __call__(self, z: Array) -> Array:
        half = (self.dof + 1) / 2
        constant = math.lgamma(half) - math.lgamma(half - 0.5) - math.log(self.dof * math.pi) / 2
        return constant - half * jnp.log1p(z**2 / self.dof)


@dataclass(frozen=True)
class _Student(Substitute):
    dof: float = 1.0

    def fixed_point_terms(self, distance: Array, scale: Array) -> tuple[Array, ...]:
        # The general terms, reduced to one division. Weights of at most 1 cannot overflow.
        width = self.dof * scale**2
        weight = width / (width + distance**2)
        pull = weight * distance
        return weight, pull, weight**2, (self.dof + 2) / self.dof * pull**2


def _gaussian(z: Array) -> Array:
    return -(z**2) / 2 - math.log(2 * math.pi) / 2


def _logistic(z: Array) -> Array:
    return -2 * jnp.logaddexp(z / 2, -z / 2)


def student(dof: float = 4.0) -> Substitute:
    """The Student-t substitute, with a density proportional to (1 + z^2 / dof)^(-(dof + 1) / 2).

    One degree of freedom is the Cauchy; many approach the Gaussian.

    >>> float(student(4).influence(jnp.array(2.0)))
    1.25
    """
    check_positive("the degrees of freedom", dof)
    return _Student("student", _StudentDensity(float(dof)), "fixed-point", float(dof))


GAUSSIAN = Substitute("gaussian", _gaussian, "fixed-point")
CAUCHY: Substitute = _Student("mfv", _StudentDensity(1.0), "fixed-point", 1.0)
LOGISTIC: Substitute = _Logistic("logistic", _logistic, "newton")


def is_built_in(substitute: Substitute) -> bool:
    """Whether a substitute is one of those above, which are written so as not to overflow.

    >>> is_built_in(student(3)), is_built_in(Substitute("own", _logistic, "newton"))
    (True, False)
    """
    return isinstance(substitute, _Student | _Logistic) or substitute == GAUSSIAN
