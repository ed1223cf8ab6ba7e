"""What a method says about the location: one distribution per data set.

Intervals at any level, ranks of the truth and predictions of a new result all come from these,
so a method states its answer once. Arrays have the data sets on their first axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .errors import check_level


class Distribution(ABC):
    """A batch of univariate distributions."""

    @abstractmethod
    def quantile(self, probabilities: Any) -> np.ndarray:
        """Shape (datasets, probabilities)."""

    @abstractmethod
    def cdf(self, points: np.ndarray) -> np.ndarray:
        """The probability below one point per data set, with half of any mass at that point."""

    @abstractmethod
    def mixture(self) -> NormalMixture:
        """The same distributions as mixtures of normals, which can be convolved and scored."""

    def interval(self, level: float) -> np.ndarray:
        """The equal-tailed interval, shape (datasets, 2)."""
        check_level(level)
        return self.quantile([(1 - level) / 2, (1 + level) / 2])


@dataclass(frozen=True, eq=False)
class Wald(Distribution):
    """`location + scale * Z`, with Z normal or, given `dof`, Student-t.

    `upper_scale` replaces `scale` above the location.
    """

    location: np.ndarray
    scale: np.ndarray
    dof: np.ndarray | None = None
    upper_scale: np.ndarray | None = None

    def _scales(self, above: np.ndarray) -> np.ndarray:
        upper = self.scale if self.upper_scale is None else self.upper_scale
        return np.where(above, upper[:, None], self.scale[:, None])

    def quantile(self, probabilities: Any) -> np.ndarray:
        p = np.asarray(probabilities, dtype=float)[None, :]
        z = special.ndtri(p) if self.dof is None else special.stdtrit(self.dof[:, None], p)
        return self.location[:, None] + self._scales(z > 0) * z

    def cdf(self, points: np.ndarray) -> np.ndarray:
        distance = points - self.location
        z = _ratio(distance, self._scales(distance[:, None] > 0)[:, 0])
        return special.ndtr(z) if self.dof is None else special.stdtr(self.dof, z)

    def mixture(self) -> NormalMixture:
        location, scale = self.location[:, None], self.scale[:, None]
        if self.upper_scale is not None:
            # Two half-normals are no finite mixture of normals: use a fine grid of their values.
            z = np.linspace(-7, 7, 561)[None, :]
            nodes = location + self._scales(z > 0) * z
            return NormalMixture.of(np.exp(-(z**2) / 2), nodes, 0.0)
        if self.dof is None:
            return NormalMixture.of(1.0, location, scale)
        # Student-t is a normal with gamma-distributed precision; the grid is in its logarithm.
        half = self.dof[:, None] / 2
        log_precision = np.linspace(-16, 5, 127) * np.maximum(half**-0.5, 1 / half)
        weights = np.exp(half * (log_precision - np.expm1(log_precision)))
        return NormalMixture.of(weights, location, scale * np.exp(-log_precision / 2))


@dataclass(frozen=True, eq=False)
class Draws(Distribution):
    """Replicates or posterior draws, sorted along each row, with any NaN (a failed fit) last.

    Quantiles follow NumPy's linear convention over the draws that are not NaN.
    """

    ordered: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray) -> Draws:
        """Sort `draws` of shape (datasets, draws)."""
        return cls(np.sort(draws, axis=1), np.count_nonzero(~np.isnan(draws), axis=1))

    def at_rank(self, ranks: np.ndarray) -> np.ndarray:
        """Order statistics, counted from 0 and clipped to those there are."""
        last = np.maximum(self.counts[:, None] - 1, 0)
        return np.take_along_axis(self.ordered, np.clip(ranks, 0, last).astype(int), axis=1)

    def quantile(self, probabilities: Any) -> np.ndarray:
        rank = np.asarray(probabilities, dtype=float) * (self.counts[:, None] - 1)
        below, above = self.at_rank(np.floor(rank)), self.at_rank(np.ceil(rank))
        return below + (rank - np.floor(rank)) * (above - below)

    def quantile_mcse(self, probabilities: Any) -> np.ndarray:
        """Half the gap between the order statistics one binomial SD either side of a quantile."""
        p, counts = np.asarray(probabilities, dtype=float), self.counts[:, None]
        rank, spread = p * (counts - 1), np.sqrt(counts * p * (1 - p))
        return (self.at_rank(np.ceil(rank + spread)) - self.at_rank(np.floor(rank - spread))) / 2

    def cdf(self, points: np.ndarray) -> np.ndarray:
        points = np.asarray(points)[:, None]
        below = (self.ordered < points).sum(axis=1) + (self.ordered == points).sum(axis=1) / 2
        return below / np.where(self.counts > 0, self.counts, np.nan)

    def mixture(self) -> NormalMixture:
        usable = ~np.isnan(self.ordered)
        return NormalMixture.of(usable, np.where(usable, self.ordered, 0.0), 0.0)


@dataclass(frozen=True, eq=False)
class NormalMixture(Distribution):
    """Weights, means and SDs of shape (datasets, components). An SD of 0 is a point mass."""

    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    @classmethod
    def of(cls, weights: Any, means: Any, sds: Any) -> NormalMixture:
        """Broadcast the three arrays and normalise the weights."""
        weights, means, sds = np.broadcast_arrays(np.asarray(weights, dtype=float), means, sds)
        total = weights.sum(axis=1, keepdims=True)
        return cls(weights / np.where(total > 0, total, np.nan), means, sds)

    def widened(self, sd: np.ndarray) -> NormalMixture:
        """Add an independent normal error; `sd` is per data set, or per data set and component."""
        extra = np.reshape(sd, (len(self.sds), -1))
        return NormalMixture(self.weights, self.means, np.hypot(self.sds, extra))

    def cdf(self, points: np.ndarray) -> np.ndarray:
        z = _ratio(np.asarray(points)[:, None] - self.means, self.sds)
        return np.sum(self.weights * special.ndtr(z), axis=1)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The log-density at one point per data set. Every SD must be above zero."""
        z = (np.asarray(points)[:, None] - self.means) / self.sds
        terms = -(z**2) / 2 - np.log(self.sds * np.sqrt(2 * np.pi))
        return special.logsumexp(terms, b=self.weights, axis=1)

    def quantile(self, probabilities: Any) -> np.ndarray:
        return np.stack([self._solve(p) for p in np.asarray(probabilities, dtype=float)], axis=1)

    def _solve(self, probability: float) -> np.ndarray:
        """Newton's method on the normal score of the CDF, inside a shrinking bracket."""
        target = special.ndtri(probability)
        # A mixture's quantile lies between the smallest and the largest of its components'.
        each = self.means + target * self.sds
        low, high = each.min(axis=1), each.max(axis=1)
        point = each[np.arange(len(each)), np.argmax(self.weights, axis=1)]
        active = np.flatnonzero(high > low)
        for _ in range(200):
            if not active.size:
                break
            weights, sds, here = self.weights[active], self.sds[active], point[active]
            z = _ratio(here[:, None] - self.means[active], sds)
            with np.errstate(all="ignore"):
                score = special.ndtri(np.minimum(np.sum(weights * special.ndtr(z), axis=1), 1))
                slope = np.sum(weights * np.exp((score[:, None] ** 2 - z**2) / 2) / sds, axis=1)
                newton = here - (score - target) / slope
            low[active] = np.where(score < target, here, low[active])
            high[active] = np.where(score > target, here, high[active])
            inside = (newton > low[active]) & (newton < high[active])
            step = np.where(inside, newton, (low[active] + high[active]) / 2)
            going = (np.abs(score - target) > 1e-10) & (step != here)
            active = active[going]
            point[active] = step[going]
        return np.where(np.isnan(self.weights[:, 0]), np.nan, point)

    def mixture(self) -> NormalMixture:
        return self


def _ratio(distance: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """`distance / scale`, where 0 / 0 is 0: the middle of a point mass."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((distance == 0) & (scale == 0), 0.0, distance / scale)
