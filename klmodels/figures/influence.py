"""Which rows carry the weighted mean."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..estimation.weighting import WeightedMean
from . import style

# Beyond the first twenty, rows have too little weight for their bars to show.
SHOWN_ROWS = 20


def influential_rows(weighted: WeightedMean) -> np.ndarray:
    """The rows that rank highest by weight or by leave-one-out shift, heaviest first."""
    sizes = (weighted.leverage, np.abs(weighted.shifts))
    ranks = np.minimum(*(np.argsort(np.argsort(-size, kind="stable")) for size in sizes))
    rows = np.argsort(ranks, kind="stable")[:SHOWN_ROWS]
    return rows[np.argsort(-weighted.leverage[rows], kind="stable")]


def plot_weights(weighted: WeightedMean, axes: Axes) -> Axes:
    """Draw each influential row's share of the inverse-variance weight.

    >>> from klmodels import Measurements, weighted_mean
    >>> weighted = weighted_mean(Measurements([1, 3], [2, 1], labels="ab"))
    >>> plot_weights(weighted, style.new_figure()[1]).get_yticklabels()[0].get_text()
    'b'
    """
    axes.set_xlabel("share of the weight (%)")
    return _bars(weighted, axes, 100 * weighted.leverage, style.BLUE)


def plot_shifts(weighted: WeightedMean, axes: Axes, unit: str = "") -> Axes:
    """Draw how far the weighted mean moves when each influential row is left out.

    >>> from klmodels import Measurements, weighted_mean
    >>> weighted = weighted_mean(Measurements([1, 3], [2, 1], labels="ab"))
    >>> plot_shifts(weighted, style.new_figure()[1], "s").get_xlabel()
    'shift when left out (s)'
    """
    axes.set_xlabel("shift when left out" + (f" ({style.literal(unit, 20)})" if unit else ""))
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    return _bars(weighted, axes, weighted.shifts, style.VERMILION)


def _bars(weighted: WeightedMean, axes: Axes, sizes: np.ndarray, colour: str) -> Axes:
    rows = influential_rows(weighted)
    places = np.arange(len(rows))
    # One collection of bars is drawn far more quickly than a patch for each.
    corners = [
        [(0, y - 0.33), (x, y - 0.33), (x, y + 0.33), (0, y + 0.33)]
        for y, x in zip(places, sizes[rows], strict=True)
    ]
    axes.add_collection(PolyCollection(corners, facecolors=colour))
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.autoscale_view()
    style.label_rows(axes, places, [style.literal(weighted.labels[row], 34) for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.locator_params(axis="x", nbins=5)
    return axes
