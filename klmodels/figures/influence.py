"""Which rows carry the weighted mean."""

import numpy as np
from matplotlib.axes import Axes

from ..weighting import WeightedMean
from . import style


def influential_rows(weighted: WeightedMean, most: int = 20) -> np.ndarray:
    """The rows that rank highest by weight or by leave-one-out shift, heaviest first."""
    sizes = (weighted.leverage, np.abs(weighted.shifts))
    ranks = np.minimum(*(np.argsort(np.argsort(-size, kind="stable")) for size in sizes))
    rows = np.argsort(ranks, kind="stable")[:most]
    return rows[np.argsort(-weighted.leverage[rows], kind="stable")]


def plot_weights(weighted: WeightedMean, axes: Axes) -> Axes:
    """Draw each influential row's share of the inverse-variance weight."""
    axes.set_xlabel("share of the weight (%)")
    return _bars(weighted, axes, 100 * weighted.leverage, style.BLUE)


def plot_shifts(weighted: WeightedMean, axes: Axes, unit: str = "") -> Axes:
    """Draw how far the weighted mean moves when each influential row is left out."""
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.set_xlabel("shift when left out" + (f" ({style.literal(unit, 20)})" if unit else ""))
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    return _bars(weighted, axes, weighted.shifts, style.VERMILION)


def _bars(weighted: WeightedMean, axes: Axes, sizes: np.ndarray, colour: str) -> Axes:
    rows = influential_rows(weighted)
    places = np.arange(len(rows))
    axes.barh(places, sizes[rows], height=0.65, color=colour)
    axes.set_yticks(places, [style.literal(weighted.labels[row], 34) for row in rows], fontsize=8)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.locator_params(axis="x", nbins=5)
    return axes
