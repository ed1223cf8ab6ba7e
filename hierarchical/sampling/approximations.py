"""The Laplace approximation and stochastic variational inference (SVI), each as an `Algorithm`.

Both work on the unconstrained posterior, Jacobian included, and begin by climbing to its mode.
Each "chain" is a fit from a start of its own, so R-hat shows whether the fits agree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from numpyro import distributions, optim
from numpyro.infer import SVI, Trace_ELBO, autoguide, init_to_feasible

from .lane import Target
from .sampler import Sampler, guide_class
from .slicing import Potential

# The climb ends at this squared distance from the mode, in posterior SDs, where rounding sets in.
_AT_THE_MODE = 1e-12
# Short of that, a mode is accepted within 0.03 SD, which no interval would show.
_NEAR_THE_MODE = 1e-3
_MOST_EVALUATIONS = 1000
_SHORTEST_STEP = 1e-12
# A line with less curvature than this is straight but for rounding, as far out in ln tau.
_STRAIGHT = 1e-10
_STEP_FACTOR = 4.0
_SUFFICIENT_DECREASE = 1e-4  # Armijo's condition, at its customary value.

PARTICLES = 8
STEPS_PER_WARMUP = 3  # A step of SVI takes fewer gradients than a transition of NUTS.
# Adam's step falls geometrically between these, in units of about one posterior SD.
FIRST_RATE, LAST_RATE = 0.2, 0.002
# Adam's usual 0.999 would remember the first, steep gradients for the whole fit.
GRADIENT_MEMORY = 0.95
# How far from stationary a guide may be, in SDs and as a share of its variance, and the Monte
# Carlo errors that are allowed on top.
_STATIONARY, _CHANCE = 0.1, 4.0
# A linear change of coordinates leaves these families as they are, or serves as their first layer.
_ANY_COVARIANCE = (
    autoguide.AutoMultivariateNormal,
    autoguide.AutoIAFNormal,
    autoguide.AutoBNAFNormal,
)


class _Climb(NamedTuple):
    point: Array
    height: Array
    slope: Array
    covariance: Array  # The running estimate of the inverse Hessian.
    reach: Array  # The longest that the next step may be.
    # The least squared distance to the mode so far, in SDs. Rounding can spoil later estimates.
    distance: Array
    evaluations: Array


def _climb(potential: Potential, start: Array) -> _Climb:
    """BFGS with a bounded step, in one loop so that the model is compiled once.

    `jax.scipy.optimize` gives up where a trial point has no density.
    """

    def attempt(old: _Climb) -> _Climb:
        full = -old.covariance @ old.slope
        move = full * jnp.minimum(1, old.reach / jnp.linalg.norm(full))
        length = jnp.linalg.norm(move)
        height, slope = jax.value_and_grad(potential)(old.point + move)
        lower = height <= old.height + _SUFFICIENT_DECREASE * (old.slope @ move)
        accepted = lower & jnp.isfinite(height) & jnp.isfinite(slope).all()

        change = slope - old.slope
        curvature, spread = change @ move, old.covariance @ change
        cross = jnp.outer(spread, move)
        update = (1 + change @ spread / curvature) * jnp.outer(move, move) - cross - cross.T
        # Where the potential is not convex, nothing says how far to go, so the steps grow.
        grown = jnp.where(length > 0, _STEP_FACTOR, 1) * old.covariance
        convex = curvature > _STRAIGHT * length**2
        covariance = jnp.where(convex, old.covariance + update / curvature, grown)
        distance = jnp.minimum(old.distance, jnp.abs(slope @ covariance @ slope))
        reach, count = jnp.maximum(old.reach, _STEP_FACTOR * length), old.evaluations + 1
        new = _Climb(old.point + move, height, slope, covariance, reach, distance, count)
        shorter = old._replace(reach=length / _STEP_FACTOR, evaluations=count)
        return jax.tree.map(lambda yes, no: jnp.where(accepted, yes, no), new, shorter)

    def going(now: _Climb) -> Array:
        can_move = (now.reach > _SHORTEST_STEP) & (now.evaluations < _MOST_EVALUATIONS)
        return can_move & (now.distance > _AT_THE_MODE)

    # With no slope yet, the first attempt evaluates the start itself.
    far, reach = jnp.array(jnp.inf), jnp.array(1.0)
    first = _Climb(start, far, 0 * start, jnp.eye(start.size), reach, far, jnp.array(0))
    return lax.while_loop(going, attempt, first)


def _covariance_root(potential: Potential, mode: Array) -> Array:
    """R, with R R^T the inverse of the Hessian; NaN if that is not positive definite."""
    factor = jnp.linalg.cholesky(jax.hessian(potential)(mode))
    return solve_triangular(factor.T, jnp.eye(mode.size))


@dataclass(frozen=True)
class Laplace:
    """The normal distribution with the posterior's mode and its curvature there."""

    sampler: Sampler
    name = "Laplace fits"
    steps = 0

    def start(self, target: Target, origin: Array, key: Array) -> tuple[Array, Array, Array]:
        climb = target.fused(lambda: _climb(target.potential, origin))
        return climb.point, climb.slope, key

    def stepper(self, target: Target, state: Any) -> Callable[[Array, Any], Any]:
        return lambda number, state: state

    def finish(self, target: Target, state: Any) -> tuple[Array, dict[str, Array]]:
        mode, slope, key = state
        root = _covariance_root(target.potential, mode)
        draws = mode + jax.random.normal(key, (self.sampler.draws, mode.size)) @ root.T
        converged = jnp.sum((slope @ root) ** 2) < _NEAR_THE_MODE
        return draws, {"converged": jnp.full(len(draws), converged)}


class _Fit(NamedTuple):
    """The guide describes w, and the target's coordinates are `origin + basis w`."""

    origin: Array
    basis: Array | None
    svi: Any

    def place(self, w: Array) -> Array:
        return self.origin + (w if self.basis is None else w @ self.basis.T)


@dataclass(frozen=True)
class Svi:
    """NumPyro's `SVI` with Adam. `guide` is an automatic guide's class, or a `partial` of one.

    The guide sees all latent sites as one vector, centred on the mode and scaled. So a step size
    means the same in any units.
    """

    sampler: Sampler
    guide: Callable[..., Any] = autoguide.AutoDiagonalNormal
    name = "SVI fits"

    @property
    def steps(self) -> int:
        return STEPS_PER_WARMUP * self.sampler.warmup

    def _set_up(self, target: Target, fit: _Fit, key: Array) -> tuple[SVI, Any]:
        """The optimisation and its first state, in making which NumPyro sets up the guide."""

        def model() -> None:
            anywhere = distributions.constraints.real_vector
            w = numpyro.sample("w", distributions.ImproperUniform(anywhere, (), fit.origin.shape))
            numpyro.factor("posterior", -target.potential(fit.place(w)))

        def rate(number: Array) -> Array:
            return FIRST_RATE * (LAST_RATE / FIRST_RATE) ** (number / self.steps)

        loss = Trace_ELBO(PARTICLES, vectorize_particles=target.may_vectorise)
        guide = self.guide(model, init_loc_fn=init_to_feasible)
        svi = SVI(model, guide, optim.Adam(rate, b2=GRADIENT_MEMORY), loss)
        return svi, svi.init(key)

    def start(self, target: Target, origin: Array, key: Array) -> _Fit:
        climb = target.fused(lambda: _climb(target.potential, origin))
        # A centred hierarchical model has no mode: its density grows without end as tau shrinks.
        has_mode = climb.distance < _NEAR_THE_MODE
        fit = _Fit(jnp.where(has_mode, climb.point, origin), None, None)
        if issubclass(guide_class(self.guide), _ANY_COVARIANCE):
            root = _covariance_root(target.potential, fit.origin)
            usable = has_mode & jnp.isfinite(root).all()
            fit = fit._replace(basis=jnp.where(usable, root, jnp.eye(origin.size)))
        return fit._replace(svi=self._set_up(target, fit, key)[1])

    def stepper(self, target: Target, state: _Fit) -> Callable[[Array, _Fit], _Fit]:
        svi = self._set_up(target, state, state.svi.rng_key)[0]
        return lambda number, fit: fit._replace(svi=svi.stable_update(fit.svi)[0])

    def finish(self, target: Target, state: _Fit) -> tuple[Array, dict[str, Array]]:
        key, size = state.svi.rng_key, self.sampler.draws
        svi = self._set_up(target, state, key)[0]
        w = svi.guide.sample_posterior(key, svi.get_params(state.svi), sample_shape=(size,))["w"]
        measure = jax.value_and_grad(lambda w: target.potential(state.place(w)))
        heights, slopes = target.at_each(measure, w)
        # At the optimum, neither a shift nor a stretch of a coordinate raises the ELBO.
        shift, stretch = slopes * w.std(axis=0), slopes * (w - w.mean(axis=0)) - 1
        gains = jnp.concatenate([shift, stretch], axis=1)
        allowed = _STATIONARY + _CHANCE * gains.std(axis=0) / size**0.5
        converged = jnp.all(jnp.abs(gains.mean(axis=0)) < allowed) & jnp.isfinite(heights).all()
        return state.place(w), {"converged": jnp.full(size, converged)}
