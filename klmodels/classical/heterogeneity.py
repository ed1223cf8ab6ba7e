"""Random-effects averages: x_i ~ N(mu, u_i^2 + tau^2), with tau estimated, then held fixed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from ..batch import Batch
from ..errors import check_choice, check_level
from ..runtime import evaluate

ITERATION_CAP = 200
_RELATIVE_TOLERANCE = 1e-12
_REML_GRID = 24


class RandomEffects(NamedTuple):
    """`hksj_se` is Hartung and Knapp's error, unmodified. `i_squared` is a fraction."""

    location: Any
    se: Any
    hksj_se: Any
    tau_squared: Any
    q: Any
    i_squared: Any
    converged: Any


class _Studies(NamedTuple):
    values: Array
    variances: Array
    mask: Array

    def weighted(self, tau_squared: Array) -> tuple[Array, Array, Array]:
        """The weights, the mean, and the squared residuals."""
        weights = jnp.where(self.mask, 1 / (self.variances + tau_squared[:, None]), 0)
        mean = (weights * self.values).sum(axis=1) / weights.sum(axis=1)
        return weights, mean, (self.values - mean[:, None]) ** 2


def _trace(weights: Array) -> Array:
    """sum w - sum w^2 / sum w, in a form that survives one weight dwarfing the rest."""
    largest = jnp.arange(weights.shape[1]) == jnp.argmax(weights, axis=1, keepdims=True)
    rest = jnp.where(largest, 0, weights)
    top, others = weights.max(axis=1), rest.sum(axis=1)
    return (2 * top * others + others**2 - (rest**2).sum(axis=1)) / (top + others)


def _iterate(update: Callable[..., tuple[Array, ...]], studies: _Studies, *start: Array) -> Any:
    """Apply `update` to (tau^2, ...) until tau^2 settles. Returns it and whether it did."""
    finest = jnp.where(studies.mask, studies.variances, jnp.inf).min(axis=1)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, moving, count = carry
        new = tuple(jnp.where(moving, a, b) for a, b in zip(update(*state), state, strict=True))
        moved = jnp.abs(new[0] - state[0]) > _RELATIVE_TOLERANCE * (state[0] + finest)
        return new, moved, count + 1

    first = (start, jnp.ones(len(finest), bool), 0)
    state, moving, _ = lax.while_loop(lambda c: c[1].any() & (c[2] < ITERATION_CAP), step, first)
    return state[0], ~moving


def _match_q(studies: _Studies, target: Array) -> Any:
    """The tau^2 at which the generalised Q falls to `target`, or 0 if it starts below."""

    def update(tau_squared: Array) -> tuple[Array]:
        weights, _, squares = studies.weighted(tau_squared)
        q, slope = (weights * squares).sum(axis=1), (weights**2 * squares).sum(axis=1)
        # 1 / Q is concave in tau^2, so Newton's method on it climbs to the root from below.
        return (tau_squared + jnp.where(q > target, (q / target - 1) * q / slope, 0),)

    return _iterate(update, studies, jnp.zeros(len(target)))


def _reml(studies: _Studies) -> Any:
    """The restricted likelihood can have two peaks: find the higher on a grid, then refine it."""

    def deviance(tau_squared: Array) -> Array:
        weights, _, squares = studies.weighted(tau_squared)
        terms = weights * squares - jnp.log(jnp.where(studies.mask, weights, 1))
        return terms.sum(axis=1) + jnp.log(weights.sum(axis=1))

    def score(tau_squared: Array) -> Array:
        weights, _, squares = studies.weighted(tau_squared)
        return (weights**2 * squares).sum(axis=1) - _trace(weights)

    def update(tau_squared: Array, low: Array, high: Array) -> tuple[Array, ...]:
        value, slope = jax.jvp(score, (tau_squared,), (jnp.ones_like(low),))
        low, high = jnp.where(value > 0, tau_squared, low), jnp.where(value > 0, high, tau_squared)
        newton = tau_squared - value / slope
        inside = (slope < 0) & (newton >= low) & (newton <= high)
        return jnp.where(inside, newton, (low + high) / 2), low, high

    least = jnp.where(studies.mask, studies.variances, jnp.inf).min(axis=1) / 20
    most = 2 * jnp.ptp(studies.values, axis=1) ** 2 + 2 * least
    grid = least * (most / least) ** jnp.linspace(0, 1, _REML_GRID)[:, None]
    grid = jnp.concatenate([jnp.zeros_like(grid[:1]), grid])
    best = jnp.argmin(lax.map(deviance, grid), axis=0)
    around = jnp.clip(best + jnp.array([0, -1, 1])[:, None], 0, _REML_GRID)
    return _iterate(update, studies, *jnp.take_along_axis(grid, around, axis=0))


@partial(jax.jit, static_argnames="method")
def _fit(studies: _Studies, target: Array, method: str) -> RandomEffects:
    freedom = studies.mask.sum(axis=1) - 1
    weights, _, squares = studies.weighted(jnp.zeros(len(target)))
    q, trace = (weights * squares).sum(axis=1), _trace(weights)
    if method == "dl":
        tau_squared, converged = jnp.maximum(q - freedom, 0) / trace, jnp.isfinite(q)
    else:
        tau_squared, converged = _reml(studies) if method == "reml" else _match_q(studies, target)
    weights, mean, squares = studies.weighted(tau_squared)
    variance = 1 / weights.sum(axis=1)
    hksj = variance * (weights * squares).sum(axis=1) / freedom
    share = tau_squared / (tau_squared + freedom / trace)
    return RandomEffects(mean, variance**0.5, hksj**0.5, tau_squared, q, share, converged)


def _solve(batch: Batch, method: str, target: np.ndarray) -> RandomEffects:
    studies = _Studies(batch.values, batch.quoted() ** 2, batch.mask)  # type: ignore[arg-type]
    result: RandomEffects = evaluate(_fit, studies, target, method=method)
    return result


def random_effects(batch: Batch, method: str = "reml") -> RandomEffects:
    """Estimate tau^2 by DerSimonian-Laird ("dl"), Paule-Mandel ("pm") or "reml".

    >>> batch = Batch.from_arrays([[1.0, 3.0]], [0.2, 0.3])
    >>> round(float(random_effects(batch, "dl").tau_squared[0]), 6)
    1.935
    """
    check_choice("random-effects method", method, ("dl", "pm", "reml"))
    return _solve(batch, method, batch.counts - 1.0)


def q_profile(batch: Batch, level: float = 0.95) -> np.ndarray:
    """The Q-profile interval of tau^2, shape (datasets, 2); NaN where it did not converge."""
    check_level(level)
    tails = ((1 - level) / 2, (1 + level) / 2)
    ends = (_solve(batch, "pm", special.chdtri(batch.counts - 1.0, tail)) for tail in tails)
    return np.stack([np.where(end.converged, end.tau_squared, np.nan) for end in ends], axis=1)
