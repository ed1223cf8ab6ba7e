"""A continuous law from a two-level quadrature, whose nodes are too coarse to read quantiles from.

Each outer node has a Gauss-Legendre rule over an inner variable. The polynomial through the
logarithms of that rule's densities gives the inner variable's distribution between its nodes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

_CELLS = 64
_HALVINGS = 24


@dataclass(frozen=True, eq=False)
class Conditionals:
    """Per data set and outer node: its `mass`, and the inner variable's range and distribution.

    `cdf` is taken at even steps from `low` to `low + span`.

    >>> points, rule = legendre.leggauss(5)  # A uniform law from 1 to 3.
    >>> Conditionals.of(rule[None, None] / 2, 2 + points[None, None]).median().round(5).tolist()
    [2.0]
    """

    mass: np.ndarray
    low: np.ndarray
    span: np.ndarray
    cdf: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, nodes: np.ndarray) -> Conditionals:
        """From posterior weights and the inner variable, each (datasets, outer, inner)."""
        size = nodes.shape[-1]
        points, rule = legendre.leggauss(size)
        middles = (2 * np.arange(_CELLS) + 1) / _CELLS - 1
        through = np.linalg.solve(
            legendre.legvander(points, size - 1).T, legendre.legvander(middles, size - 1).T
        )
        log_density = np.log(np.maximum(weights / rule, np.finfo(float).tiny)) @ through
        cdf = np.cumsum(np.exp(log_density - log_density.max(axis=-1, keepdims=True)), axis=-1)
        cdf = np.pad(cdf / cdf[..., -1:], ((0, 0), (0, 0), (1, 0)))
        half = (nodes[..., -1] - nodes[..., 0]) / (points[-1] - points[0])
        return cls(weights.sum(axis=-1), nodes.mean(axis=-1) - half, 2 * half, cdf)

    def median(self, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """The median of the inner variable plus `shift`, which may differ between outer nodes."""
        starts = self.low + shift
        low, high = starts.min(axis=1), (starts + self.span).max(axis=1)
        first = np.arange(starts.size).reshape(starts.shape) * (_CELLS + 1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            place = np.clip((middle[:, None] - starts) / self.span, 0, 1) * _CELLS
            cell = np.minimum(place.astype(int), _CELLS - 1)
            below, above = self.cdf.take(first + cell), self.cdf.take(first + cell + 1)
            short = np.sum(self.mass * (below + (place - cell) * (above - below)), axis=1) < 0.5
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2

    def sample(self, draws: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The outer node and the inner variable of independent draws, each (datasets, draws)."""
        masses = (self.mass[..., None] * np.diff(self.cdf)).reshape(len(self.mass), -1)
        picks = np.array([random.choice(len(row), draws, p=row) for row in masses])
        outer, cell = np.divmod(picks, _CELLS)
        low, span = (np.take_along_axis(a, outer, axis=1) for a in (self.low, self.span))
        return outer, low + span * (cell + random.random(cell.shape)) / _CELLS
