"""What a method says about the location: one distribution per data set.

Intervals at any level, ranks of the truth and predictions of a new result all come from these,
so a method states its answer once. Arrays have the data sets on their first axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .errors import InputError, check_level
from .numerics.roots import follow_steps

# Quantiles of mixtures are solved in blocks of this many components in all, which stay in cache.
_BLOCK_COMPONENTS = 2**15
# Components lighter than this cannot move a probability in float64.
_NEGLIGIBLE_WEIGHT = 1e-18
# A quantile is accepted when the normal score of its probability is right to within this.
_SCORE_TOLERANCE = 1e-10
# Copying the components that count pays only if they are at most this share of all.
_WORTH_COPYING = 0.8
# A `Scored` distribution becomes a mixture of normals this far apart in score.
_SCORE_STEP = 0.05
# A component's SD in steps: enough for neighbours to merge into a smooth density.
_OVERLAP = 0.8


def median_and_ends(level: float) -> list[float]:
    """The probabilities below the median, and below the ends of the equal-tailed interval."""
    check_level(level)
    return [0.5, (1 - level) / 2, (1 + level) / 2]


class Distribution(ABC):
    """A batch of univariate distributions.

    >>> Wald(np.array([10.0]), np.array([2.0])).interval(0.95).round(2).tolist()
    [[6.08, 13.92]]
    """

    @abstractmethod
    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """Shape (datasets, probabilities)."""

    @abstractmethod
    def cdf(self, points: np.ndarray) -> np.ndarray:
        """The probability below one point per data set, with half of any mass at that point."""

    @abstractmethod
    def mixture(self) -> NormalMixture:
        """The same distributions as mixtures of normals, which can be convolved and scored."""

    def interval(self, level: float) -> np.ndarray:
        """The equal-tailed interval, shape (datasets, 2)."""
        return self.quantile(median_and_ends(level)[1:])


@dataclass(frozen=True, eq=False)
class Wald(Distribution):
    """`location + scale * Z`, with Z normal or, given `dof`, Student-t.

    `upper_scale` replaces `scale` above the location. All have shape (datasets,).

    >>> Wald(np.zeros(1), np.ones(1), dof=np.ones(1)).cdf(np.ones(1)).round(6).tolist()
    [0.75]
    """

    location: np.ndarray
    scale: np.ndarray
    dof: np.ndarray | None = None
    upper_scale: np.ndarray | None = None

    def _scales(self, above: np.ndarray) -> np.ndarray:
        upper = self.scale if self.upper_scale is None else self.upper_scale
        return np.where(above, upper[:, None], self.scale[:, None])

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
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

    >>> Draws.of(np.array([[4.0, np.nan, 1.0, 2.0]])).quantile([0.5, 0.75]).tolist()
    [[2.0, 3.0]]
    """

    ordered: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, draws: ArrayLike) -> Draws:
        """Sort `draws` of shape (datasets, draws). One that is not finite is a failure."""
        draws = np.asarray(draws, dtype=float)
        if draws.ndim != 2 or not draws.shape[1]:
            raise InputError(f"draws must have shape (datasets, draws); got {draws.shape}")
        usable = np.isfinite(draws)
        ordered = np.sort(draws if usable.all() else np.where(usable, draws, np.nan), axis=1)
        return cls(ordered, np.count_nonzero(usable, axis=1))

    @property
    def mean(self) -> np.ndarray:
        """Shape (datasets,); NaN for a data set without draws."""
        return np.nansum(self.ordered, axis=1) / np.where(self.counts > 0, self.counts, np.nan)

    @property
    def sd(self) -> np.ndarray:
        """The sample SD, shape (datasets,); NaN with fewer than two draws."""
        squares = np.nansum((self.ordered - self.mean[:, None]) ** 2, axis=1)
        return np.sqrt(squares / np.where(self.counts > 1, self.counts - 1, np.nan))

    @property
    def median(self) -> np.ndarray:
        """Shape (datasets,)."""
        return self.quantile([0.5])[:, 0]

    def at_rank(self, ranks: np.ndarray) -> np.ndarray:
        """Order statistics, counted from 0 and clipped to those there are."""
        last = np.maximum(self.counts[:, None] - 1, 0)
        return np.take_along_axis(self.ordered, np.clip(ranks, 0, last).astype(int), axis=1)

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        rank = np.asarray(probabilities, dtype=float) * (self.counts[:, None] - 1)
        below, above = self.at_rank(np.floor(rank)), self.at_rank(np.ceil(rank))
        return below + (rank - np.floor(rank)) * (above - below)

    def quantile_mcse(self, probabilities: ArrayLike) -> np.ndarray:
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
    """Weights, means and SDs of shape (datasets, components). An SD of 0 is a point mass.

    >>> NormalMixture.of([[1, 1]], [[-2.0, 4.0]], 1.0).quantile([0.5]).round(6).tolist()
    [[1.0]]
    """

    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    @classmethod
    def of(cls, weights: ArrayLike, means: ArrayLike, sds: ArrayLike) -> NormalMixture:
        """Broadcast the three arrays and normalise the weights."""
        weights, means, sds = np.broadcast_arrays(np.asarray(weights, dtype=float), means, sds)
        total = weights.sum(axis=1, keepdims=True)
        return cls(weights / np.where(total > 0, total, np.nan), means, sds)

    @property
    def mean(self) -> np.ndarray:
        """sum w m, shape (datasets,)."""
        return np.sum(self.weights * self.means, axis=1)

    @property
    def variance(self) -> np.ndarray:
        """sum w (s^2 + (m - mean)^2), shape (datasets,).

        >>> NormalMixture.of([[1, 1]], [[-2.0, 2.0]], 1.0).variance.tolist()
        [5.0]
        """
        distances = self.means - self.mean[:, None]
        return np.sum(self.weights * (self.sds**2 + distances**2), axis=1)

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

    @cached_property
    def _solved(self) -> dict[float, np.ndarray]:
        """The quantiles found so far. A method, its details and a study ask for the same few."""
        return {}

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        wanted, (datasets, width) = np.asarray(probabilities, float).tolist(), self.weights.shape
        if missing := {each: np.empty(datasets) for each in wanted if each not in self._solved}:
            # Mixtures of about the same length go together, so that little is spent on padding.
            order = np.argsort(np.count_nonzero(self.weights, axis=1), kind="stable")
            size = max(1, _BLOCK_COMPONENTS // width)
            for first in range(0, datasets, size):
                rows = order[first : first + size]
                block = _without_negligible(self.weights[rows], self.means[rows], self.sds[rows])
                for probability, found in missing.items():
                    found[rows] = _mixture_quantile(*block, probability)
            self._solved.update(missing)
        return np.reshape([self._solved[each] for each in wanted], (len(wanted), datasets)).T

    def mixture(self) -> NormalMixture:
        return self


class Scored(Distribution):
    """Distributions that are known by where each normal score falls.

    The mixture reaches out to `farthest_score`, past which a subclass cannot place its quantiles.
    """

    farthest_score: ClassVar[float]

    @abstractmethod
    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at the probabilities Phi(scores), shape (datasets, scores)."""

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """Shape (datasets, probabilities); NaN for a data set without a finite answer."""
        found = self.at_scores(special.ndtri(np.asarray(probabilities, dtype=float)))
        return np.where(np.isinf(found), np.nan, found)

    def mixture(self) -> NormalMixture:
        """Narrow normals at evenly spaced scores. Probability at infinity is left out."""
        steps = round(self.farthest_score / _SCORE_STEP)
        scores = _SCORE_STEP * np.arange(-steps, steps + 1)
        places = self.at_scores(scores)
        finite = np.isfinite(places)
        gaps = np.diff(np.where(finite, places, np.nan), axis=1, prepend=np.nan, append=np.nan)
        # The smaller gap, so that a component beside a jump between two peaks stays narrow.
        sds = _OVERLAP * np.fmin(gaps[:, :-1], gaps[:, 1:])
        usable = finite & (sds > 0)
        # The components' own variance is taken off that of their places.
        weights = usable * np.exp(-(scores**2) / (2 - 2 * (_OVERLAP * _SCORE_STEP) ** 2))
        places = np.where(usable, places, places[:, [steps]])
        return NormalMixture.of(weights, places, np.where(usable, sds, 1.0))


def _without_negligible(
    weights: np.ndarray, means: np.ndarray, sds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same mixtures in fewer columns, if the components that count fit into much fewer."""
    negligible = weights < _NEGLIGIBLE_WEIGHT
    needed = max(1, weights.shape[1] - int(negligible.sum(axis=1).min()))
    if needed > _WORTH_COPYING * weights.shape[1]:
        return weights, means, sds
    kept = np.arange(len(weights))[:, None], np.argsort(negligible, kind="stable")[:, :needed]
    return weights[kept], means[kept], sds[kept]


@np.errstate(all="ignore")
def _mixture_quantile(
    weights: np.ndarray, means: np.ndarray, sds: np.ndarray, probability: float
) -> np.ndarray:
    """Halley's method on the normal score of the CDF, inside a shrinking bracket.

    The score is linear for a single normal and nearly so for most posteriors, so two or three
    steps are usual.
    """
    target = special.ndtri(probability)
    # A mixture's quantile lies between the smallest and the largest of its components'.
    each = means + target * sds
    low, high = each.min(axis=1), each.max(axis=1)
    start = np.where(low == high, low, np.einsum("ij,ij->i", weights, each))
    start[np.isnan(weights[:, 0])] = np.nan
    finest, parts = sds.min(axis=1), (weights, means, 1 / sds)
    has_point_masses = not finest.all()

    def halley(rows: np.ndarray, here: np.ndarray) -> np.ndarray:
        shares, centres, precisions = parts if len(rows) == len(start) else (a[rows] for a in parts)
        z = (here[:, None] - centres) * precisions
        if has_point_masses:
            z[np.isnan(z)] = 0  # the middle of a point mass
        score = special.ndtri(np.minimum(np.einsum("ij,ij->i", shares, special.ndtr(z)), 1))
        miss = score - target

        # The score's slope is the mixture's density over the standard normal's at the score.
        densities = shares * precisions * np.exp(-0.5 * z * z)
        density = densities.sum(axis=1)
        slope = density * np.exp(score**2 / 2)
        # Its second derivative over its first.
        bend = score * slope - np.einsum("ij,ij,ij->i", densities, z, precisions) / density
        newton = -miss / slope
        step = newton / np.clip(1 + newton * bend / 2, 0.5, 2)
        # Where there is no slope to follow, an infinite step asks for bisection.
        step = np.where(np.abs(step) > 0, step, -miss * np.inf)
        return np.where(np.abs(miss) > _SCORE_TOLERANCE, step, 0.0)

    # What a step leaves is of the order of its cube, measured in the narrowest component's SD.
    return follow_steps(halley, start, np.cbrt(_SCORE_TOLERANCE) * finest, bracket=(low, high))


def _ratio(distance: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """`distance / scale`, where 0 / 0 is 0: the middle of a point mass."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((distance == 0) & (scale == 0), 0.0, distance / scale)
