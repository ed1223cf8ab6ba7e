"""Margins worked out once, from the labels' text.

Matplotlib's constrained layout measures every artist twice and then draws the figure twice, which
is most of the cost of a report. A plain grid of panels needs none of that.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .style import LEGEND, quiet_glyphs

# In inches: a line of text, a tick with its padding, and the gap around a panel.
_LINE, _TICK, _GAP = 0.19, 0.11, 0.12
_LEGEND_COLUMNS = 4


def settle(figure: Figure, legend: Iterable[Any] = ()) -> Figure:
    """Fix the places of a finished grid of panels, with the handles of a `legend` beneath them."""
    figure.set_layout_engine(None)
    width, height = figure.get_size_inches()
    below = _place_legend(figure, list(legend))
    cells = {axes: spec for axes in figure.axes if (spec := axes.get_subplotspec())}
    rows, columns = next(iter(cells.values())).get_gridspec().get_geometry()
    left, right = np.full((2, columns), _GAP)
    top, bottom = np.full((2, rows), _GAP)
    beside = {axes: _tick_width(axes) for axes in cells}
    for axes, cell in cells.items():
        row, column = cell.rowspan.start, cell.colspan.start
        side = right if axes.yaxis.get_tick_params().get("labelright") else left
        side[column] = max(side[column], _GAP + beside[axes] + _lines(axes.get_ylabel()))
        # The last label of the x axis may stand out past the panel.
        right[column] = max(right[column], 0.25)
        title = _lines(axes.get_title("left")) or (_LINE if _multiplier(axes) else 0)
        top[row] = max(top[row], _GAP + title, 0.4 if _legend_above(axes) else 0)
        bottom[row] = max(bottom[row], _GAP + _TICK + 0.14 + _lines(axes.get_xlabel()))
    panel_width = (width - left.sum() - right.sum()) / columns
    panel_height = (height - below - top.sum() - bottom.sum()) / rows
    for axes, cell in cells.items():
        row, column = cell.rowspan.start, cell.colspan.start
        x = left[: column + 1].sum() + right[:column].sum() + column * panel_width
        y = height - top[: row + 1].sum() - bottom[:row].sum() - (row + 1) * panel_height
        axes.set_position((x / width, y / height, panel_width / width, panel_height / height))
        # A label or title without a fixed place has every tick measured at each draw.
        axes.xaxis.set_label_coords(0.5, -(_TICK + 0.17) / panel_height)
        axes.yaxis.set_label_coords(-(beside[axes] + 0.04) / panel_width, 0.5)
        indent = 0.5 / panel_width if _multiplier(axes) else 0
        axes.set_title(axes.get_title("left"), loc="left", x=indent, y=1, fontsize=10)
    return figure


def _place_legend(figure: Figure, handles: list[Any]) -> float:
    """Put the legend at the foot, and return the inches that it takes."""
    if not handles:
        return 0.0
    widest = 0.75 + max(_text_width(handle.get_label(), LEGEND["fontsize"]) for handle in handles)
    columns = int(np.clip(figure.get_figwidth() // widest, 1, _LEGEND_COLUMNS))
    figure.legend(handles=handles, loc="lower center", **LEGEND | {"ncols": columns})
    return 0.1 + 0.2 * math.ceil(len(handles) / columns)


def _legend_above(axes: Axes) -> bool:
    legend = axes.get_legend()
    return legend is not None and legend.get_bbox_to_anchor().y0 > axes.bbox.y0 + 1


def _lines(text: str) -> float:
    return _LINE * len(text.splitlines())


def _multiplier(axes: Axes) -> str:
    """The power of ten that stands above the y axis, once its ticks have been formatted."""
    return axes.yaxis.get_major_formatter().get_offset() if axes.yaxis.get_visible() else ""


def _tick_width(axes: Axes) -> float:
    axis = axes.yaxis
    places, (low, high) = list(axis.get_majorticklocs()), sorted(axis.get_view_interval())
    ticks = zip(places, axis.get_major_formatter().format_ticks(places), strict=True)
    labels = [label for place, label in ticks if low <= place <= high]
    if not labels or not axis.get_visible():
        return 0.0
    size = axis.get_major_ticks(1)[0].label1.get_fontsize()
    longest = sorted(labels, key=len)[-5:]
    return _TICK + max(_text_width(label, float(size)) for label in longest)


def _text_width(text: str, size: float) -> float:
    with quiet_glyphs():
        extent = text_to_path.get_text_width_height_descent(text, FontProperties(size=size), False)
    # A browser may set the text in a slightly wider font.
    return 1.04 * extent[0] / 72
