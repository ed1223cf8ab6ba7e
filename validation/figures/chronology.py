"""The history plot: the measurements by year, and each method's average of those known by then."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from klmodels.figures import ValueAxis, style
from klmodels.readers.accepting import as_table_with_warnings

from ..comparison.chronology import Chronology

_MOST_POINTS = 500
# Only the first line is solid, so that paths which coincide all show.
_LINES = (*style.LINES, (0, (6, 6)))


def plot_chronology(found: Chronology, table: Any, axes: Axes) -> Axes:
    """Draw each method's average as steps over the dated rows, with the first method's interval.

    The view is on the averages; a row beyond it is an arrowhead at the edge.

    >>> from klmodels import Measurements
    >>> from ..comparison.chronology import chronology
    >>> from ..comparison.one_table import compare
    >>> table = Measurements([0, 3, -3], [1, 1, 1], years=[1990, 1980, 2000])
    >>> found = chronology(compare(table, "weighted/internal"))
    >>> plot_chronology(found, table, style.new_figure()[1]).get_xlabel()
    'year'
    """
    table = as_table_with_warnings(table)
    axis, rows = ValueAxis.of(table), table.consensus
    years, values = np.asarray(rows.years), axis.values(rows)
    shown = np.flatnonzero(np.isfinite(years))[:: math.ceil(len(rows) / _MOST_POINTS)]
    # The last average holds on a little past its year, or it would have no length.
    span = found.years[-1] - years[shown].min()
    edges = np.append(found.years, found.years[-1] + 0.04 * span)
    paths = {
        name: np.vstack([path, path[-1]]) + axis.at(table.offset)
        for name, path in found.paths.items()
    }
    for index, (name, path) in enumerate(paths.items()):
        colour, line = style.PALETTE[index], _LINES[index]
        label, width = style.literal(name), 1.3 if index else 2.0
        axes.step(edges, path[:, 0], where="post", color=colour, ls=line, lw=width, label=label)
        if index == 0:
            _, low, high = path.T
            axes.fill_between(edges, low, high, step="post", color=colour, alpha=0.13, lw=0)

    first = next(iter(paths.values()))
    wanted = [
        *(path[:, 0] for path in paths.values()),
        first[len(first) // 2 :, 1:].ravel(),
        np.quantile(values[shown], [0.25, 0.75]),
    ]
    low, high = np.nanmin(np.concatenate(wanted)), np.nanmax(np.concatenate(wanted))
    margin = 0.3 * (high - low) or 1.0
    low, high = low - margin, high + margin
    if rows.minus is not None and rows.plus is not None:
        ends = (values - rows.minus)[shown], (values + rows.plus)[shown]
        axes.vlines(years[shown], *ends, color=style.GREY, lw=0.8, zorder=1)
    axes.plot(years[shown], values[shown], "o", color=style.INK, ms=3, label="measurements")
    for outside, edge, arrow in ((values < low, 0.015, "v"), (values > high, 0.985, "^")):
        part, place = shown[outside[shown]], axes.get_xaxis_transform()
        axes.plot(years[part], [edge] * len(part), arrow, color=style.GREY, ms=4, transform=place)
    axes.set(xlabel="year", ylim=(low, high))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)
    axis.label(axes, "y")
    return axes
