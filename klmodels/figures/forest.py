"""The measurements with their error bars, and estimates drawn across them."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..readers.accepting import as_table_with_warnings
from ..tables.measurements import Measurements
from . import style
from .axis import ValueAxis

# As many labels as can be read on one sheet.
LABELLED_ROWS = 60
# An arrowhead stands this share of the width inside the edge, so that all of it shows.
_INSET = 0.012
_GROUP_COLOURS = (style.INK, style.PURPLE, style.SKY, style.ORANGE, style.GREY, style.GREEN)
_MARK_COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.ORANGE, style.PURPLE)
_MARK_LINES = (*style.LINES, (0, (5, 1, 1, 1, 1, 1)))


@dataclass(frozen=True)
class Mark:
    """An estimate to draw as a line, with a band if it has `low` and `high`.

    >>> Mark("MFV", Decimal("881.16")).low is None
    True
    """

    name: str
    estimate: Decimal
    low: Decimal | None = None
    high: Decimal | None = None


def central_window(table: Any, marks: Sequence[Mark] = ()) -> tuple[float, float]:
    """A zoom on the marks and the central half of the values, in `ValueAxis` positions.

    >>> central_window(Measurements([0, 10, 15, 20, 900]))
    (8.0, 22.0)
    """
    table = as_table_with_warnings(table)
    axis = ValueAxis.of(table)
    points = np.quantile(axis.values(table.consensus), [0.25, 0.75]).tolist()
    ends = (end for mark in marks for end in (mark.estimate, mark.low, mark.high))
    points += [axis.at(end) for end in ends if end is not None]
    low, high = min(points), max(points)
    tied = 1.0 if table.uncertainties is None else float(np.median(table.uncertainties))
    margin = 0.2 * (high - low) or float(np.ptp(table.centred)) / 10 or tied
    return low - margin, high + margin


def full_window(table: Measurements, marks: Sequence[Mark] = ()) -> tuple[float, float]:
    """A window on every error bar and mark."""
    values, (low, high) = ValueAxis.of(table).values(table), central_window(table, marks)
    low = min(low, np.min(values - (0 if table.minus is None else table.minus)))
    high = max(high, np.max(values + (0 if table.plus is None else table.plus)))
    return low - 0.03 * (high - low), high + 0.03 * (high - low)


def plot_forest(
    table: Any,
    axes: Axes,
    marks: Sequence[Mark] = (),
    *,
    window: tuple[float, float] | None = None,
    rows: slice | np.ndarray = slice(None),
    suspects: Sequence[int] = (),
) -> Axes:
    """Draw `rows` of the table from the top down, each with its lower and upper uncertainty.

    Groups differ in marker, rows left out of the consensus are hollow, and a value outside
    `window` is an arrowhead at the edge. More than 60 rows are numbered, not labelled. The rows
    at the positions `suspects` are ringed.

    >>> _, axes = style.new_figure()
    >>> plot_forest(Measurements([1, 2], [1, 1], labels="ab"), axes).get_yticklabels()[1].get_text()
    'b'
    """
    table = as_table_with_warnings(table)
    axis, shown = ValueAxis.of(table), np.arange(len(table))[rows]
    low, high = window or full_window(table, marks)
    values, few = axis.values(table), len(shown) <= LABELLED_ROWS
    _draw_rows(table, axes, values, shown)
    for outside, edge, arrow in ((values < low, _INSET, "<"), (values > high, 1 - _INSET, ">")):
        part = shown[outside[shown]]
        edges, place = np.full(len(part), edge), axes.get_yaxis_transform()
        axes.plot(edges, part + 1, arrow, color=style.GREY, ms=4 if few else 1, transform=place)
    if (ringed := np.intersect1d(shown, np.array(suspects, int))).size:
        places = np.clip(values[ringed], low + _INSET * (high - low), high - _INSET * (high - low))
        ring: dict[str, Any] = {"ms": 11, "mfc": "none", "mew": 1.5, "clip_on": False}
        axes.plot(places, ringed + 1, "o", color=style.VERMILION, label="suspect", **ring)
    for mark, colour, line in zip(marks, cycle(_MARK_COLOURS), cycle(_MARK_LINES)):
        draw_mark(mark, axes, axis, colour, line)
    if few and axes.yaxis.get_visible():
        labels = [style.literal(table.labels[row], 34) for row in shown]
        style.label_rows(axes, shown + 1, labels)
        for position in np.searchsorted(shown, ringed):
            axes.yaxis.get_major_ticks()[position].label1.set(color=style.VERMILION, weight="bold")
    elif not few:
        axes.set_ylabel("row")
    axes.set(xlim=(low, high), ylim=(shown[-1] + 1.7, shown[0] + 0.3))
    axis.label(axes)
    return axes


def _draw_rows(table: Measurements, axes: Axes, values: np.ndarray, shown: np.ndarray) -> None:
    """The points and error bars, by group if the groups are few enough to tell apart."""
    few = len(shown) <= LABELLED_ROWS
    names = list(dict.fromkeys(table.groups or ()))
    grouped = 1 < len(names) <= len(_GROUP_COLOURS)
    groups = np.array(table.groups if grouped else [""] * len(table))
    for code, name in enumerate(names if grouped else [""]):
        colour, members = _GROUP_COLOURS[code], shown[groups[shown] == name]
        if table.minus is not None and table.plus is not None:
            ends = (values - table.minus)[members], (values + table.plus)[members]
            width, alpha = (1.1, 1.0) if few else (0.3, 0.25)
            axes.hlines(members + 1, *ends, color=colour, lw=width, alpha=alpha)
        for included in (True, False):
            part = members[table.included[members] == included]
            axes.plot(
                values[part],
                part + 1,
                style.MARKERS[code],
                color=colour,
                mfc=colour if included else "white",
                ms=4.5 if few else 1.2,
                label=style.literal(name, 24) if included and grouped else None,
            )


def draw_mark(mark: Mark, axes: Axes, axis: ValueAxis, colour: str, line: Any) -> None:
    """A labelled line at the estimate, and a band over its interval if it has one."""
    label = style.literal(mark.name)
    axes.axvline(axis.at(mark.estimate), color=colour, ls=line, lw=1.4, label=label, zorder=3)
    if mark.low is not None and mark.high is not None:
        axes.axvspan(axis.at(mark.low), axis.at(mark.high), color=colour, alpha=0.13, lw=0)
