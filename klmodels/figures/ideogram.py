"""The ideogram, as the Particle Data Group draws it for discrepant data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..readers.accepting import as_table_with_warnings
from . import style
from .axis import ValueAxis
from .forest import Mark, draw_mark

# As many labels as fit beside the curve, and as many Gaussians as are held in memory at once.
_SHOWN_ROWS, _ROWS_PER_STEP = 15, 2000


def ideogram(values: np.ndarray, uncertainties: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The sum at `points` of a Gaussian per row, of width u and area proportional to 1 / u.

    The whole has unit area. It pictures the data and is no distribution of the true value.
    """
    areas = 1 / uncertainties / np.sum(1 / uncertainties)
    total = np.zeros(len(points))
    for start in range(0, len(values), _ROWS_PER_STEP):
        part = slice(start, start + _ROWS_PER_STEP)
        distance = (points[:, None] - values[part]) / uncertainties[part]
        total += np.exp(-(distance**2) / 2) @ (areas[part] / uncertainties[part])
    return total / np.sqrt(2 * np.pi)


def plot_ideogram(table: Any, axes: Axes, mark: Mark | None = None) -> Axes:
    """Draw the ideogram of the consensus, its 15 most precise rows, and `mark` as a band.

    >>> from klmodels import Measurements
    >>> table = Measurements([1, 3], [1, 2], labels="ab")
    >>> plot_ideogram(table, style.new_figure()[1]).get_yticklabels()[1].get_text()
    'b'
    """
    table = as_table_with_warnings(table)
    axis, rows = ValueAxis.of(table), table.consensus
    if rows.uncertainties is None:
        raise InputError("an ideogram needs uncertainties, and the table has none")
    values, errors = axis.values(rows), rows.uncertainties
    precise = np.argsort(errors, kind="stable")
    shown = np.sort(precise[:_SHOWN_ROWS])
    low, high = (_end(values + side * errors, 1 / errors, side > 0) for side in (-3, 3))
    # A peak narrower than the grid would be missed without points of its own.
    peaks = values[precise[:30], None] + errors[precise[:30], None] * np.linspace(-3, 3, 13)
    points = np.unique(np.clip([*np.linspace(low, high, 400), *peaks.ravel()], low, high))
    curve = ideogram(values, errors, points)
    axes.fill_between(points, curve, color=style.SKY, alpha=0.3, lw=0)
    axes.plot(points, curve, color=style.BLUE, lw=1.5)
    if mark is not None:
        draw_mark(mark, axes, axis, style.VERMILION, "--")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), **style.LEGEND)
    shown = shown[(values[shown] >= low) & (values[shown] <= high)]
    heights = curve.max() * np.linspace(1.05, 0.25, len(shown))
    axes.errorbar(values[shown], heights, xerr=errors[shown], fmt="o", ms=3, lw=1, color=style.INK)
    axes.yaxis.tick_right()
    style.label_rows(axes, heights, [style.literal(rows.labels[row], 34) for row in shown])
    axes.spines["left"].set_visible(False)
    axes.set(xlim=(low, high), ylim=(0, 1.1 * curve.max()))
    axis.label(axes)
    return axes


def _end(reach: np.ndarray, areas: np.ndarray, upper: bool) -> float:
    """Far enough to hold all but the last 5% of the area whole."""
    return float(np.quantile(reach, 0.95 if upper else 0.05, weights=areas, method="inverted_cdf"))
