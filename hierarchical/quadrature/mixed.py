"""The posterior of the mixed model, x ~ N(mu, s^2 C + tau^2 I).

Given r = tau / s, mu integrates out and the data enter through a few sums. So the adaptive rule
runs over r, and an inner Gauss-Legendre rule over ln s costs nothing per row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from klmodels.distributions import NormalMixture
from klmodels.numerics.grids import Axis, taken
from klmodels.numerics.roots import find_roots, follow_steps
from klmodels.tables.batch import Batch

from .driver import Accuracy, Solution, Weighed, integrate, joined
from .sums import Rotated

_ACCURACY = Accuracy(depth=13.0, disagreement=0.01, steps=47, filled=0.7, most_nodes=2**10)
_FACTOR_NODES = 14
_POINTS, _WEIGHTS = legendre.leggauss(_FACTOR_NODES)
# The inner nodes are too few to read quantiles from. The polynomial through the logarithms of
# their densities gives the density in so many even cells.
_CELLS = 64
# If s has little spread, tau's distribution climbs in stairs, one for each node of r. These shares
# of it, moved by so many steps, cancel that ripple and add nothing to its variance.
_OFFSETS, _SHARES = np.array([-1, -0.5, 0, 0.5, 1]), np.array([-1, 4, 10, 4, -1]) / 16


class FactorAndSpreadPrior(NamedTuple):
    """Where tau's prior turns from flat to 1 / tau, in median uncertainties, and the range of s."""

    knee: float
    least_factor: float
    largest_factor: float


@dataclass(frozen=True, eq=False)
class MixedPosterior(Solution):
    """The posterior of mu for each data set, standardised, with tau and s at each of its nodes.

    The arrays have shape (datasets, nodes). A data set that is not `resolved` has NaN weights.
    With fewer than four rows, mu has no SD.

    >>> from hierarchical import mixed_posterior
    >>> posterior = mixed_posterior(Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0))
    >>> posterior.resolved.tolist(), posterior.sd.tolist()
    ([True], [nan])
    """

    location: NormalMixture
    tau: np.ndarray
    factor: np.ndarray
    has_variance: np.ndarray

    @cached_property
    def resolved(self) -> np.ndarray:  # type: ignore[override]
        """Whether the quadrature converged, for each data set."""
        return ~np.isnan(self.location.weights[:, 0])

    @property
    def scale(self) -> np.ndarray:
        return self.tau_median

    @cached_property
    def tau_median(self) -> np.ndarray:
        """The posterior median of tau."""
        return self._median(np.log(self._per_factor(self.tau)))

    @property
    def factor_median(self) -> np.ndarray:
        """The posterior median of s."""
        return self._median(np.zeros((1, 1)))

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        sites = {"mu": self.location.means, "tau": self.tau, "factor": self.factor}
        return self.location.weights, sites

    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        own = self.factor * np.reshape(uncertainty, (-1, 1))
        return self.location.widened(np.hypot(self.tau, own))

    def sample(self, draws: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of "mu", "tau" and "factor", each (datasets, draws).

        Their ratio r takes only the values of the outer rule's nodes.
        """
        low, width, below = self._cells
        masses = np.diff(below).reshape(len(below), -1)
        picks = np.array([random.choice(len(row), draws, p=row) for row in masses])
        node, cell = np.divmod(picks, _CELLS)
        at = np.arange(len(node))[:, None], node
        factor = np.exp(low[at] + width[at] * (cell + random.random(cell.shape)))
        factor[~self.resolved] = np.nan
        mean, sd = self.location.means[:, ::_FACTOR_NODES], self._per_factor(self.location.sds)
        mu = mean[at] + factor * sd[at] * random.standard_normal(node.shape)
        return {"mu": mu, "tau": factor * self._per_factor(self.tau)[at], "factor": factor}

    def _per_factor(self, nodes: np.ndarray) -> np.ndarray:
        """What is proportional to s at a given r, divided by s: (datasets, nodes of r)."""
        return nodes[:, ::_FACTOR_NODES] / self.factor[:, ::_FACTOR_NODES]

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each r: the least ln s, the cells' width, and the joint probability below each."""
        # An unresolved data set gets even weights here, and NaN in whatever is read from them.
        weights = np.nan_to_num(self.location.weights, nan=1 / self.tau.shape[1])
        weights = weights.reshape(len(weights), -1, _FACTOR_NODES)
        ends = np.log(self.factor.reshape(weights.shape)[..., [0, -1]])
        half = np.diff(ends)[..., 0] / np.ptp(_POINTS)
        middles = (2 * np.arange(_CELLS) + 1) / _CELLS - 1
        at_nodes, at_cells = (legendre.legvander(x, _FACTOR_NODES - 1) for x in (_POINTS, middles))
        relative = np.maximum(weights / _WEIGHTS, np.finfo(float).tiny)
        relative /= relative.max(axis=2, keepdims=True)
        density = np.log(relative) @ np.linalg.solve(at_nodes.T, at_cells.T)
        below = np.zeros((*half.shape, _CELLS + 1))
        np.cumsum(np.exp(density, out=density), axis=2, out=below[..., 1:])
        below *= weights.sum(axis=2, keepdims=True) / below[..., -1:]
        return ends.mean(axis=2) - half, 2 * half / _CELLS, below

    def _median(self, log_ratio: np.ndarray) -> np.ndarray:
        """The median of s times a ratio, which may differ between the nodes of r."""
        low, width, below = self._cells
        stretch = np.diff(log_ratio, prepend=log_ratio[:, :1])
        starts = low + log_ratio + stretch * _OFFSETS[:, None, None]
        first = np.arange(low.size).reshape(low.shape) * (_CELLS + 1)

        def excess(datasets: np.ndarray, points: np.ndarray) -> np.ndarray:
            place = np.clip((points[:, None] - starts[:, datasets]) / width[datasets], 0, _CELLS)
            cell = np.minimum(place.astype(int), _CELLS - 1)
            before, after = (below.take(first[datasets] + cell + end) for end in (0, 1))
            total = _SHARES @ np.sum(before + (place - cell) * (after - before), axis=2)
            return np.asarray(total - 0.5)

        ends = starts.min(axis=(0, 2)), (starts + _CELLS * width).max(axis=(0, 2))
        return np.where(self.resolved, np.exp(find_roots(excess, ends, 1e-9)), np.nan)


def solve(batch: Batch, typical: np.ndarray, prior: FactorAndSpreadPrior) -> MixedPosterior:
    """Integrate every data set. `typical` is the error in which the prior's knee is stated."""
    rows, knee, has_variance = Rotated.of(batch), prior.knee * typical, batch.counts > 3
    # The knee of r is that of tau under the largest factor.
    ratio_knee = np.minimum(rows.finest, knee / prior.largest_factor)

    def weigh(datasets: np.ndarray, axes: list[Axis]) -> Weighed:
        t, freedom = axes[0].nodes, batch.counts[datasets, None] - 1.0
        ratio = ratio_knee[datasets, None] * np.sinh(t)
        mean, precision, chi_square, log_volume = taken(rows, datasets).sums_in_blocks(ratio)
        low, half = _factor_range(chi_square, freedom, prior)
        log_s = low[..., None] + half[..., None] * (1 + _POINTS)
        factor = np.exp(log_s)
        # One power of s is the Jacobian of tau = s r, and the others are the likelihood's.
        log_inner = (1 - freedom[..., None]) * log_s - chi_square[..., None] / (2 * factor**2)
        highest = log_inner.max(axis=2)
        tau_prior = 1 / np.sqrt((factor * ratio[..., None]) ** 2 + knee[datasets, None, None] ** 2)
        inner = np.exp(log_inner - highest[..., None]) * tau_prior * _WEIGHTS / (1 + log_s**2)
        total = inner.sum(axis=2)
        # cosh(t) is the Jacobian of r, and precision^-1/2 is what integrating mu out leaves.
        log_density = np.log(half * total * np.cosh(t) / np.sqrt(precision))
        log_variance = np.where(has_variance[datasets, None], 2 * low - np.log(precision), 0.0)
        # No draw of tau should be exactly zero, so that node stands at the middle of its cell.
        ratio = np.maximum(ratio, (ratio_knee[datasets] * axes[0].step / 4)[:, None])
        at_nodes = inner / total[..., None], factor, mean, precision**-0.5, ratio
        return Weighed(log_density + highest - log_volume / 2, [at_nodes], log_variance)

    # With two rows the density of ln r falls only as 1 / r.
    top = np.arcsinh(np.exp(_ACCURACY.depth + 2) * rows.largest / ratio_knee)
    first = Axis(np.zeros(len(batch)), top, top / _ACCURACY.steps)
    rules = integrate(weigh, [first], batch.counts, _ACCURACY)
    weights, shares, factor, mean, sd, ratio, resolved = joined(
        [(rule.datasets, (rule.weights, *rule.at_nodes, rule.converged)) for rule in rules]
    )
    weights[~resolved] = np.nan
    weights, mean, sd, ratio = (
        np.repeat(array, _FACTOR_NODES, axis=1) for array in (weights, mean, sd, ratio)
    )
    factor = factor.reshape(weights.shape)
    location = NormalMixture(weights * shares.reshape(weights.shape), mean, factor * sd)
    return MixedPosterior(location, factor * ratio, factor, has_variance)


def _factor_range(
    chi_square: np.ndarray, freedom: np.ndarray, prior: FactorAndSpreadPrior
) -> tuple[np.ndarray, np.ndarray]:
    """The start and half-width of the range of ln s whose likelihood is within the rule's depth.

    Minus the log-likelihood is freedom ln s + chi_square / (2 s^2), which is convex in ln s. So
    Newton's method closes in on each end from a bound that lies outside it.
    """
    depth, (least, largest) = _ACCURACY.depth, np.log([prior.least_factor, prior.largest_factor])
    chi_square, freedom = np.maximum(chi_square, 1e-100), np.maximum(freedom, 1e-9)
    peak = np.clip(np.log(chi_square / freedom) / 2, least, largest)
    misfit = chi_square * np.exp(-2 * peak)
    slope = freedom - misfit
    with np.errstate(divide="ignore"):
        # Below the peak the fall is at least that of its parabola, and above it, of its tangent.
        below = -2 * depth / (np.sqrt(slope**2 + 4 * misfit * depth) - slope + 1e-300)
        above = np.minimum((depth + misfit / 2) / freedom, depth / np.maximum(slope, 0))
    bounds = np.array([np.maximum(below, least - peak), np.minimum(above, largest - peak)])
    freedoms, misfits = (np.broadcast_to(each, bounds.shape).ravel() for each in (freedom, misfit))

    def newton(ends: np.ndarray, distance: np.ndarray) -> np.ndarray:
        growth = misfits[ends] * np.expm1(-2 * distance)
        excess = freedoms[ends] * distance + growth / 2 - depth
        gradient = freedoms[ends] - misfits[ends] - growth
        return np.divide(-excess, gradient, out=np.zeros(len(ends)), where=excess > 0)

    # A range that is a little too wide does no harm.
    below, above = follow_steps(newton, bounds.ravel(), relative=0.02).reshape(bounds.shape)
    return peak + below, (above - below) / 2
