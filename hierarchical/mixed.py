"""Additive and multiplicative extra error together: x ~ N(mu, s^2 C + tau^2 I), by quadrature.

C is the quoted covariance. With m the median quoted uncertainty, the priors are flat for mu,
proportional to (tau^2 + (m / 2)^2)^-1/2 for tau, and standard Cauchy for ln s between s = 1/4 and
s = 20. docs/headline.md says how they were chosen.

Given r = tau / s, mu integrates out and the data enter through a few sums. So the outer rule runs
over r, and an inner one over ln s costs nothing per row.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from klmodels.batch import Batch
from klmodels.distributions import NormalMixture
from klmodels.runtime import evaluate

from .margins import Conditionals
from .priors import median_uncertainty
from .rotation import independent_rows

KNEE = 0.5
FACTOR_RANGE = (0.25, 20.0)
FACTOR_PRIOR = "log-Cauchy around 1, from {:g} to {:g}".format(*FACTOR_RANGE)
_RATIO_NODES = 48
_FACTOR_RULE = np.polynomial.legendre.leggauss(14)
# Each rule spans the region where the log-density is within this much of its peak.
_DEPTH = 13.0
_ZOOMS = 4


class _Grid(NamedTuple):
    log_weights: Any
    means: Any
    sds: Any
    tau: Any
    factor: Any


def _factor_nodes(chi_square: Array, freedom: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes in ln s, and their log-weights times the likelihood of s."""

    def log_likelihood(log_s: Array) -> Array:
        return -freedom * log_s - chi_square[:, None] * jnp.exp(-2 * log_s) / 2

    limits = np.log(FACTOR_RANGE)
    peak = jnp.clip(jnp.log(chi_square / freedom)[:, None] / 2, *limits)
    floor = log_likelihood(peak) - _DEPTH

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        inner, outer = bracket
        middle = (inner + outer) / 2
        above = log_likelihood(middle) > floor
        return jnp.where(above, middle, inner), jnp.where(above, outer, middle)

    edges = lax.fori_loop(0, 24, halve, (peak + 0 * limits, 0 * peak + limits))[1]
    half = (edges[:, 1:] - edges[:, :1]) / 2
    log_s = edges[:, :1] + half * (1 + _FACTOR_RULE[0])
    return log_s, jnp.log(half * _FACTOR_RULE[1]) + log_likelihood(log_s)


def _solve_one(table: tuple[Array, ...]) -> _Grid:
    values, variances, design, mask, typical = table
    largest = jnp.where(mask, jnp.abs(values) + variances**0.5, 0).max()
    finest = jnp.where(mask, variances, jnp.inf).min() ** 0.5
    # r = bend sinh(t): even steps in t resolve both r near 0 and the decades above.
    bend = jnp.minimum(finest, KNEE * typical / FACTOR_RANGE[1])

    def on(low: Array, high: Array) -> tuple[Array, _Grid]:
        t = low + (high - low) * (jnp.arange(_RATIO_NODES) + 0.5) / _RATIO_NODES
        ratio = bend * jnp.sinh(t)[:, None]
        total = variances + ratio**2
        weights = mask / total
        information = weights @ design**2
        mean = (weights @ (design * values) / information)[:, None]
        chi_square = (weights * (values - mean * design) ** 2).sum(axis=1)
        volume = jnp.log(total) @ mask.astype(float) + jnp.log(information)
        log_s, log_weights = _factor_nodes(chi_square, mask.sum() - 1.0)
        factor = jnp.exp(log_s)
        log_prior = -jnp.log1p(log_s**2) - jnp.log(jnp.hypot(factor * ratio, KNEE * typical))
        log_weights += log_prior + log_s + (jnp.log(jnp.cosh(t)) - volume / 2)[:, None]
        sds = factor / jnp.sqrt(information)[:, None]
        return t, _Grid(log_weights, mean + 0 * sds, sds, factor * ratio, factor)

    def zoom(span: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], _Grid]:
        t, grid = on(*span)
        density, step = jax.nn.logsumexp(grid.log_weights, axis=1), t[1] - t[0]
        live = density >= density.max() - _DEPTH
        low, high = jnp.where(live, t, jnp.inf).min(), jnp.where(live, t, 0).max()
        return (jnp.maximum(low - step, span[0]), jnp.minimum(high + step, span[1])), grid

    whole = (jnp.zeros(()), jnp.arcsinh(math.exp(_DEPTH + 2) * largest / bend))
    return jax.tree.map(lambda zooms: zooms[-1].ravel(), lax.scan(zoom, whole, length=_ZOOMS)[1])


@jax.jit
def _solve(*tables: Array) -> _Grid:
    return lax.map(_solve_one, tables)


@dataclass(frozen=True, eq=False)
class MixedPosterior:
    """The posterior of mu for each data set, standardised, with tau and s at each of its nodes."""

    location: NormalMixture
    tau: np.ndarray
    factor: np.ndarray
    has_variance: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        """The posterior SD of mu. With fewer than four rows there is none, and it is NaN."""
        weights, means = self.location.weights, self.location.means
        spread = means - np.sum(weights * means, axis=1, keepdims=True)
        variance = np.sum(weights * (self.location.sds**2 + spread**2), axis=1)
        return np.where(self.has_variance, np.sqrt(variance), np.nan)

    def _by_ratio(self, nodes: np.ndarray) -> np.ndarray:
        return nodes.reshape(len(nodes), _RATIO_NODES, len(_FACTOR_RULE[0]))

    def _per_factor(self, nodes: np.ndarray) -> np.ndarray:
        """What is proportional to s at a given r, divided by s."""
        return self._by_ratio(nodes)[..., 0] / self._by_ratio(self.factor)[..., 0]

    @cached_property
    def _log_factor(self) -> Conditionals:
        return Conditionals.of(*map(self._by_ratio, (self.location.weights, np.log(self.factor))))

    @property
    def tau_median(self) -> np.ndarray:
        """The posterior median of tau."""
        return np.exp(self._log_factor.median(np.log(self._per_factor(self.tau))))

    @property
    def factor_median(self) -> np.ndarray:
        """The posterior median of s."""
        return np.exp(self._log_factor.median())

    def sample(self, draws: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of "mu", "tau" and "factor", each (datasets, draws).

        Their ratio r takes only the values of the outer rule's nodes.
        """
        node, log_factor = self._log_factor.sample(draws, random)
        means = self._by_ratio(self.location.means)[..., 0]
        mean, sd, ratio = (
            np.take_along_axis(array, node, axis=1)
            for array in (means, self._per_factor(self.location.sds), self._per_factor(self.tau))
        )
        factor = np.exp(log_factor)
        mu = mean + factor * sd * random.standard_normal(node.shape)
        return {"mu": mu, "tau": factor * ratio, "factor": factor}

    def predict(self, uncertainty: Any = 0.0) -> NormalMixture:
        """The distribution of a new study's result, given its quoted uncertainty (per data set)."""
        own = self.factor * np.reshape(uncertainty, (-1, 1))
        return self.location.widened(np.hypot(self.tau, own))


def mixed_posterior(batch: Batch) -> MixedPosterior:
    """Integrate the model for every data set of a batch.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0)
    >>> batch.locations(mixed_posterior(batch).location.quantile([0.5])).round(6).tolist()
    [[2.0]]
    """
    grid = evaluate(_solve, *independent_rows(batch), batch.mask, median_uncertainty(batch))
    weights = np.exp(grid.log_weights - grid.log_weights.max(axis=1, keepdims=True))
    location = NormalMixture.of(weights, grid.means, grid.sds)
    return MixedPosterior(location, grid.tau, grid.factor, batch.counts > 3)
