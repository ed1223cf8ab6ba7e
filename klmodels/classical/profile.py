"""Estimates and intervals from a likelihood in one location, which may have several peaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..distributions import Scored
from ..numerics.ragged import enumerated, least_of_each
from ..numerics.roots import STEP_CAP, find_roots
from .landscape import Ending, Landscape, find_minima, map_panels

# An interval that has not closed this many times the table's span away has no end.
_FARTHEST = 1e12
# Scores are capped far beyond any level, so that the root finder meets no pole.
_LARGEST_SCORE = 100.0


@dataclass(frozen=True, eq=False)
class Profile(Scored):
    """Likelihood-ratio intervals at every level, as a confidence distribution.

    The interval for the normal score z spans all locations whose deviance is within
    `bartlett` z^2 of the least. It includes any gap between them, and an end that is never reached
    is infinite. `peaks` and `rises`, of shape (datasets, most peaks), hold each local maximum of
    the likelihood and its deviance above `least`, padded with NaN. `summit` is the highest. Both
    are measured from the landscape's anchor. `ending` holds `Ending` codes.

    >>> from klmodels import Batch, classical
    >>> batch = Batch.from_arrays([[1.0, 3.0]], 1.0)
    >>> fit = classical.barlow(batch)
    >>> batch.locations(fit.location).round(4).tolist()
    [2.0]
    """

    landscape: Landscape
    summit: np.ndarray
    least: np.ndarray
    peaks: np.ndarray
    rises: np.ndarray
    ending: np.ndarray
    bartlett: np.ndarray

    farthest_score = 8.0

    @property
    def location(self) -> np.ndarray:
        """The maximum-likelihood estimate; NaN for a data set without one."""
        return np.asarray(self.landscape.anchor + self.summit)

    def _score(self, owners: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The size of the normal score at `points`."""
        rise = self.landscape.deviance(owners, points) - self.least[owners]
        return np.sqrt(np.clip(rise / self.bartlett[owners], 0, _LARGEST_SCORE**2))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The lower ends for negative scores and the upper for positive: (datasets, scores)."""
        return self.location[:, None] + self.errors(scores)

    def errors(self, scores: np.ndarray) -> np.ndarray:
        """`at_scores` minus the estimate, with every digit."""
        found = np.where(scores == 0, 0 * self.summit[:, None], np.nan)
        owners, column = np.nonzero((self.ending == Ending.RESOLVED)[:, None] & (scores != 0))
        side, size = np.sign(scores[column]), np.abs(scores[column])
        # Beyond the outermost peak that is high enough, the level is crossed exactly once.
        inside = self.rises[owners] < (self.bartlett[owners] * size**2)[:, None]
        outermost = np.where(inside, side[:, None] * self.peaks[owners], -np.inf).max(axis=1)
        start = side * outermost

        def excess(searches: np.ndarray, distances: np.ndarray) -> np.ndarray:
            points = start[searches] + side[searches] * distances
            return self._score(owners[searches], points) - size[searches]

        searches = np.arange(len(owners))
        near, far = np.zeros(len(owners)), 1.5 * size * self.landscape.finest[owners]
        at_near, at_far = np.minimum(excess(searches, near), 0), excess(searches, far)
        for _ in range(STEP_CAP):
            short = np.flatnonzero((at_far < 0) & (far < _FARTHEST * self.landscape.span[owners]))
            if not short.size:
                break
            near[short], at_near[short] = far[short], at_far[short]
            far[short] *= 3
            at_far[short] = excess(short, far[short])
        closed, distances = at_far >= 0, np.full(len(owners), np.inf)
        ends, heights = (near[closed], far[closed]), (at_near[closed], at_far[closed])
        distances[closed] = find_roots(
            excess, ends, 1e-11 * ends[1], heights=heights, owners=searches[closed]
        )
        found[owners, column] = start - self.summit[owners] + side * distances
        return found

    def cdf(self, points: np.ndarray) -> np.ndarray:
        """Phi of the score at which each data set's interval first reaches its point."""
        found = np.full(len(points), np.nan)
        owners = np.flatnonzero(np.isfinite(self.least + points))
        points = (points - self.landscape.anchor)[owners]
        side = np.sign(points - self.summit[owners])
        beyond = side[:, None] * (self.peaks[owners] - points[:, None]) > 0
        rise = np.where(beyond, self.rises[owners], np.inf).min(axis=1) / self.bartlett[owners]
        here = self._score(owners, points)
        found[owners] = special.ndtr(side * np.minimum(here, np.sqrt(rise)))
        return found


def maximise(
    landscape: Landscape,
    allowed: tuple[np.ndarray | float, np.ndarray | float] = (-np.inf, np.inf),
    largest_bartlett: float = 1.0,
) -> Profile:
    """The highest peak of the likelihood among the `allowed` locations, with Bartlett factors of 1.

    Other peaks are kept if an interval could reach them, under a factor of `largest_bartlett`.
    """
    # Every term rises away from its row, so no peak lies outside the values.
    beyond = landscape.span / 3
    low = np.maximum(landscape.lowest - beyond, allowed[0] - landscape.anchor)
    high = np.minimum(landscape.highest + beyond, allowed[1] - landscape.anchor)
    margin = largest_bartlett * Profile.farthest_score**2
    panels = map_panels(landscape, (low, high), lambda *_: margin, order=6)
    owners, places, deviances = find_minima(landscape.deviance, panels)

    count, best = len(landscape.everyone), least_of_each(owners, deviances)
    summit, least = np.full((2, count), np.nan)
    summit[owners[best]], least[owners[best]] = places[best], deviances[best]
    counts = np.bincount(owners, minlength=count)
    peaks, rises = np.full((2, count, max(1, counts.max())), np.nan)
    peaks[enumerated(counts)], rises[enumerated(counts)] = places, deviances - least[owners]
    lost = (panels.ending == Ending.RESOLVED) & ~np.isfinite(least)
    ending = np.where(lost, Ending.BEYOND_PRECISION, panels.ending)
    return Profile(landscape, summit, least, peaks, rises, ending, np.ones(count))
