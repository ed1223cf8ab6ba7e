"""Mapping a deviance (-2 ln L) in one location, so that none of its minima is missed.

The deviance is a sum of one term per row, and each term grows with the distance from its row.
Over any stretch of locations the sum is therefore at least that of each term at its own nearest
point. Stretches are halved until they are finer than the terms' features, and those whose bound
shows them to be negligible are dropped. Work goes where the likelihood is, however wild a row.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..numerics.peaks import is_peak, narrowest_peak, refine_minima
from ..numerics.ragged import Function, in_blocks
from ..tables.batch import Batch

# These bound the time and the memory of one data set, which then ends as CAP_REACHED.
HALVING_CAP = 400
PANEL_CAP = 4096
# A panel is at most this many times as wide as the narrowest peak that could lie in it.
_PANEL_WIDTH = 2.5
# Above this, rounding in the deviance would show in an interval.
_LARGEST_DEVIANCE = 1e11
# In a stretch narrower than this share of its place, nodes would have under four digits.
_RESOLUTION = 1e-12


class Ending(IntEnum):
    """How the search for a data set ended."""

    RESOLVED = 0
    NO_ALLOWED_VALUE = 1
    BEYOND_PRECISION = 2
    CAP_REACHED = 3

    @property
    def reason(self) -> str:
        """Why there is no answer."""
        return (
            "",
            "no value is allowed by every row",
            "the rows are too many errors apart for double precision",
            "the likelihood has more detail than the search is allowed to follow",
        )[self]


class Landscape:
    """The deviance of every data set of a batch. Locations are measured from `anchor`.

    `term(owners, distances)` gives the rows' terms, shape (points, width), at distances of location
    minus value. `scales` are the distances over which the terms change near their rows.
    """

    def __init__(self, batch: Batch, scales: np.ndarray, term: Function) -> None:
        self.mask, self.term, self.everyone = batch.mask, term, np.arange(len(batch))
        self.squared_scales = np.where(self.mask, scales**2, np.inf)
        # The finest features are at the most precise row, and floats are finest near zero.
        self.anchor = batch.values[self.everyone, self.squared_scales.argmin(axis=1)]
        self.values = np.where(self.mask, batch.values - self.anchor[:, None], 0.0)
        self.lowest, self.highest = self.values.min(axis=1), self.values.max(axis=1)
        coarsest = np.where(self.mask, batch.quoted(), 0.0).max(axis=1)
        self.finest = (1 / self.squared_scales).sum(axis=1) ** -0.5
        self.span = self.highest - self.lowest + 3 * coarsest
        self.deviance = in_blocks(self._deviance, batch.width)
        self.survey = in_blocks(self._survey, batch.width)

    def _total(self, owners: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return np.where(self.mask[owners], self.term(owners, distances), 0.0).sum(axis=1)

    def _deviance(self, owners: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._total(owners, points[:, None] - self.values[owners])

    def _survey(self, owners: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """For each stretch: a lower bound of the deviance, and the narrowest possible peak."""
        values = self.values[owners]
        nearest = np.minimum(np.maximum(values, edges[:, :1]), edges[:, 1:]) - values
        narrowest = narrowest_peak(nearest, self.squared_scales[owners])
        return np.array([self._total(owners, nearest), narrowest])


class Panels(NamedTuple):
    """Stretches in order of owner and place, with the deviance at Gauss-Legendre nodes in each.

    `edges` has shape (panels, 2), `nodes` and `deviances` (panels, order), and `ending` holds an
    `Ending` for each data set. Only those that are RESOLVED own panels.
    """

    owners: np.ndarray
    edges: np.ndarray
    nodes: np.ndarray
    deviances: np.ndarray
    ending: np.ndarray


def map_panels(
    landscape: Landscape,
    limits: tuple[np.ndarray, np.ndarray],
    margin: Callable[[np.ndarray, np.ndarray], np.ndarray | float],
    order: int,
) -> Panels:
    """Cover all between `limits` where the deviance may be within `margin` of its least.

    `margin` takes the owners and edges of some stretches.
    """
    count = len(landscape.everyone)
    ending = np.where(limits[0] < limits[1], Ending.RESOLVED, Ending.NO_ALLOWED_VALUE)
    owners = np.flatnonzero(ending == Ending.RESOLVED)
    edges, (least, unresolved) = np.stack(limits, axis=1)[owners], np.full((2, count), np.inf)
    finished, finished_count = [(owners[:0], edges[:0], np.empty(0))], np.zeros(count, int)
    for _ in range(HALVING_CAP):
        if not owners.size:
            break
        bound, narrowest = landscape.survey(owners, edges)
        # The stretch matters if this is below the least deviance, which is not yet known.
        threshold, middle = bound - margin(owners, edges), edges.mean(axis=1)
        promising = bound < least[owners]
        found = landscape.deviance(owners[promising], middle[promising])
        np.minimum.at(least, owners[promising], found)
        matters, width = threshold <= least[owners], edges[:, 1] - edges[:, 0]
        done = matters & (width <= _PANEL_WIDTH * narrowest)
        finished.append((owners[done], edges[done], threshold[done]))
        finished_count += np.bincount(owners[done], minlength=count)

        # A stretch that floats cannot resolve spoils the answer only if it matters in the end.
        too_fine = matters & (width < _RESOLUTION * np.abs(middle))
        np.minimum.at(unresolved, owners[too_fine], threshold[too_fine])
        halve = matters & ~done & ~too_fine
        crowded = finished_count + np.bincount(owners[halve], minlength=count) > PANEL_CAP
        ending[crowded] = Ending.CAP_REACHED
        halve &= ending[owners] == Ending.RESOLVED
        halves = np.stack([edges[:, 0], middle, middle, edges[:, 1]], axis=1)
        owners, edges = np.repeat(owners[halve], 2), halves[halve].reshape(-1, 2)
    ending[owners] = Ending.CAP_REACHED
    imprecise = (least > _LARGEST_DEVIANCE) | (unresolved <= least)
    ending[imprecise & (ending != Ending.NO_ALLOWED_VALUE)] = Ending.BEYOND_PRECISION

    owners, edges, threshold = map(np.concatenate, zip(*finished, strict=True))
    kept = np.flatnonzero((threshold <= least[owners]) & (ending[owners] == Ending.RESOLVED))
    kept = kept[np.lexsort((edges[kept, 0], owners[kept]))]
    owners, edges = owners[kept], edges[kept]
    fractions = (np.polynomial.legendre.leggauss(order)[0] + 1) / 2
    nodes = edges[:, :1] + (edges[:, 1:] - edges[:, :1]) * fractions
    deviances = landscape.deviance(np.repeat(owners, order), nodes.ravel()).reshape(nodes.shape)
    return Panels(owners, edges, nodes, deviances, ending)


def find_minima(deviance: Function, panels: Panels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The owner, place and deviance of every local minimum, in order of owner and place."""
    # Where no panel adjoins, the neighbour of an outer node is its own panel's edge.
    joined = (panels.owners[1:] == panels.owners[:-1]) & (
        panels.edges[1:, 0] == panels.edges[:-1, 1]
    )
    places = np.column_stack([panels.edges[:, 0], panels.nodes, panels.edges[:, 1]])
    heights = np.pad(panels.deviances, ((0, 0), (1, 1)), constant_values=np.nan)
    for array in (places, heights):
        array[1:, 0][joined], array[:-1, -1][joined] = array[:-1, -2][joined], array[1:, 1][joined]
    open_panel, side = np.nonzero(np.isnan(heights))
    heights[open_panel, side] = deviance(panels.owners[open_panel], places[open_panel, side])

    panel, node = np.nonzero(is_peak(-heights)[:, 1:-1])
    triple = (panel, node + np.arange(3)[:, None])
    owners = panels.owners[panel]
    return owners, *refine_minima(deviance, owners, places[triple], heights[triple])
