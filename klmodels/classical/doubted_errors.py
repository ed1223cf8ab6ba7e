"""Posteriors that take each quoted error as a lower bound, or as a guess.

Each row's true error is integrated out, which leaves one factor per row, a function of
z = (x - mu) / u. With a flat prior, the posterior of mu is their product.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..distributions import Scored
from ..errors import check_choice
from ..numerics.peaks import refine_minima
from ..numerics.ragged import in_blocks
from ..numerics.roots import find_roots
from ..tables.batch import Batch
from .landscape import Ending, Landscape, Panels, find_minima, map_panels

# Gauss-Legendre nodes in a panel, which is at most a few peaks wide.
_ORDER = 12
# The share of the probability, and of the variance, that a stretch may hold and yet be left out.
_NEGLIGIBLE = 1e-10


def _sivia(z: np.ndarray) -> np.ndarray:
    half_square = np.maximum(z**2 / 2, 1e-300)
    return -2 * np.log(-np.expm1(-half_square) / half_square)


def _jeffreys(z: np.ndarray) -> np.ndarray:
    scaled = np.maximum(np.abs(z) / np.sqrt(2), 1e-300)
    return -2 * np.log(special.erf(scaled) / scaled)


def _sceptical(z: np.ndarray) -> np.ndarray:
    return 3.6 * np.log1p(z**2 / 1.2)


class _Factor(NamedTuple):
    """-2 ln of a row's factor, and the power of 1 / z at which the factor falls far away."""

    deviance: Callable[[np.ndarray], np.ndarray]
    tail: float

    def terms(self, errors: np.ndarray, owners: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return self.deviance(distances / errors[owners])


PRIORS = {
    "sivia": _Factor(_sivia, 2.0),
    "jeffreys": _Factor(_jeffreys, 1.0),
    "sceptical": _Factor(_sceptical, 3.6),
}


class Summit(NamedTuple):
    """A mode of a posterior, with the probability between the troughs on either side of it.

    `height` is its density over the highest mode's, and `curvature_error` is (-d^2 ln L)^-1/2.
    """

    location: float
    probability: float
    height: float
    curvature_error: float


@dataclass(frozen=True, eq=False)
class PanelPosterior(Scored):
    """Posteriors integrated by Gauss-Legendre quadrature over `panels`.

    `mean` and `sd` have shape (datasets,), and are NaN where the variance is infinite. `integrals`
    holds, for each panel, the Legendre series of the probability from its left edge, and `before`
    the probability of all earlier panels, those of earlier data sets too.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0)
    >>> batch.locations(doubted_posterior(batch, "sivia").mean).round(6).tolist()
    [2.0]
    """

    landscape: Landscape
    panels: Panels
    integrals: np.ndarray
    before: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    farthest_score = 5.5

    @property
    def ending(self) -> np.ndarray:
        """An `Ending` for each data set."""
        return self.panels.ending

    def _own(self, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and last panel of each of these data sets."""
        everyone = self.panels.owners
        return np.searchsorted(everyone, owners), np.searchsorted(everyone, owners, "right") - 1

    def _within(self, panel: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The probability in each panel up to a position in it, from -1 to 1."""
        return np.asarray(legendre.legval(position, self.integrals[:, panel], tensor=False))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at Phi(scores), shape (datasets, scores)."""
        found = np.full((len(self.ending), len(scores)), np.nan)
        owners, column = np.nonzero(np.isnan(found) & (self.ending == Ending.RESOLVED)[:, None])
        first, last = self._own(owners)
        target = self.before[first] + special.ndtr(scores)[column]
        panel = np.clip(np.searchsorted(self.before, target, "right") - 1, first, last)
        mass = self.before[panel + 1] - self.before[panel]
        wanted, ones = np.clip(target - self.before[panel], 0, mass), np.ones(len(panel))

        def excess(searches: np.ndarray, positions: np.ndarray) -> np.ndarray:
            return self._within(panel[searches], positions) - wanted[searches]

        ends, heights = (-ones, ones), (-wanted, mass - wanted)
        position = find_roots(in_blocks(excess, _ORDER), ends, 1e-12, heights=heights)
        left, right = self.panels.edges[panel].T
        places = left + (right - left) * (position + 1) / 2
        found[owners, column] = self.landscape.anchor[owners] + places
        return found

    def cdf(self, points: np.ndarray) -> np.ndarray:
        """The probability below one point for each data set."""
        owners, (left, right) = self.panels.owners, self.panels.edges.T
        position = 2 * ((points - self.landscape.anchor)[owners] - left) / (right - left) - 1
        parts = self._within(np.arange(len(owners)), np.clip(position, -1, 1))
        total = np.clip(np.bincount(owners, parts, len(points)), 0, 1)
        return np.where(self.ending == Ending.RESOLVED, total, np.nan)

    def summits(self) -> list[Summit]:
        """The modes of a batch of one, from low to high."""
        deviance, anchor = self.landscape.deviance, self.landscape.anchor[0]
        owners, places, deviances = find_minima(deviance, self.panels)
        nodes, heights = self.panels.nodes.ravel(), self.panels.deviances.ravel()
        splits = np.searchsorted(nodes, places)
        ridges = [a + np.argmax(heights[a:b]) for a, b in pairwise(splits)]
        triple = np.array(ridges, int) + np.arange(-1, 2)[:, None]
        troughs, _ = refine_minima(
            lambda *at: -deviance(*at), owners[1:], nodes[triple], -heights[triple]
        )
        below = [0.0, *(self.cdf(np.array([anchor + trough]))[0] for trough in troughs), 1.0]
        step = 1e-3 * self.landscape.survey(owners, np.stack([places, places], axis=1))[1]
        rise = deviance(owners, places - step) + deviance(owners, places + step) - 2 * deviances
        errors = step * np.sqrt(2 / np.where(rise > 0, rise, np.nan))
        relative = np.exp((deviances.min() - deviances) / 2)
        columns = np.array([anchor + places, np.diff(below), relative, errors])
        return [Summit(*row) for row in columns.T.tolist()]


def doubted_posterior(batch: Batch, prior: str = "jeffreys") -> PanelPosterior:
    """The posterior of the location under one `prior` for each row's true error sigma.

    "sivia": sigma >= u with density u / sigma^2, for the factor (1 - exp(-z^2 / 2)) / z^2.
    "jeffreys": sigma >= u with density 1 / sigma, for erf(z / sqrt 2) / z. A variance needs 4 rows.
    "sceptical": (u / sigma)^2 is Gamma(1.3, rate 0.6), for (0.6 + z^2 / 2)^-1.8.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0)
    >>> batch.locations(doubted_posterior(batch, "sivia").quantile([0.5])).round(6).tolist()
    [[2.0]]
    """
    check_choice("prior for the errors", prior, PRIORS)
    factor, count = PRIORS[prior], len(batch)
    landscape = Landscape(batch, batch.quoted(), partial(factor.terms, batch.quoted()))
    # Far from all rows the density falls as distance^-decay, which says how far out to go.
    decay = factor.tail * batch.counts
    has_variance = decay > 3
    reach = landscape.span * _NEGLIGIBLE ** (-1 / np.where(has_variance, decay - 3, decay - 1))

    def margin(owners: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """A low stretch still counts if it is wide, or so far out that it adds to the variance."""
        (left, right), finest = edges.T, landscape.finest[owners]
        farthest = np.maximum(right - landscape.lowest[owners], landscape.highest[owners] - left)
        lever = has_variance[owners] * np.log1p((farthest / finest) ** 2)
        return 2 * (np.log((right - left) / finest / _NEGLIGIBLE).clip(0) + lever)

    limits = (landscape.lowest - reach, landscape.highest + reach)
    panels = map_panels(landscape, limits, margin, _ORDER)
    owners, (positions, weights) = panels.owners, legendre.leggauss(_ORDER)

    def total(parts: np.ndarray) -> np.ndarray:
        return np.bincount(owners, parts @ weights, count)

    least = np.full(count, np.inf)
    np.minimum.at(least, owners, panels.deviances.min(axis=1))
    # The density with respect to the position in a panel, so the panel's width comes in.
    density = np.exp((least[owners, None] - panels.deviances) / 2) * np.diff(panels.edges)
    density /= total(density)[owners, None]
    mean = total(density * panels.nodes)
    variance = total(density * (panels.nodes - mean[owners, None]) ** 2)
    series = np.linalg.solve(legendre.legvander(positions, _ORDER - 1), density.T)
    known = has_variance & (panels.ending == Ending.RESOLVED)
    return PanelPosterior(
        landscape,
        panels,
        integrals=legendre.legint(series, lbnd=-1),
        before=np.append(0.0, np.cumsum(density @ weights)),
        mean=np.where(known, landscape.anchor + mean, np.nan),
        sd=np.where(known, np.sqrt(variance), np.nan),
    )
