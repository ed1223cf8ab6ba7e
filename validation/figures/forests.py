"""The forest plot as a whole figure: what to mark on it, where to zoom, and how many sheets."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from klmodels.figures import Mark, ValueAxis, central_window, new_figure, plot_forest
from klmodels.figures.forest import LABELLED_ROWS, full_window
from klmodels.figures.layout import settle
from klmodels.tables.measurements import Measurements

from ..comparison.results import Comparison, Result
from ..methods.details import Iteration

# A figure, between the stem of its file and its caption.
Sheet = tuple[str, Figure, str]
# Past these, labelled sheets take too long to draw, and points or lines merge.
_MOST_SHEETS, _MOST_DRAWN_ROWS, _MOST_MARKS = 5, 2000, 4
# A zoom gets a panel if it shows less than this share of the full range.
_WORTH_A_ZOOM = 0.35


def forest_figure(
    table: Measurements,
    marks: Sequence[Mark],
    zoom: tuple[float, float] | None = None,
    rows: slice | np.ndarray = slice(None),
    suspects: Sequence[int] = (),
) -> Figure:
    """The full range beside a central zoom; or the full range alone, if they are much the same."""
    count = len(np.arange(len(table))[rows])
    height = max(2.8, 1.5 + (0.19 if count <= 30 else 0.145) * min(count, LABELLED_ROWS))
    full, zoom = full_window(table, marks), zoom or _zoom(table, marks, suspects)
    windows = {"Full range": full}
    if zoom[1] - zoom[0] < _WORTH_A_ZOOM * (full[1] - full[0]):
        windows["Central zoom"] = zoom
    figure, panels = new_figure(1, len(windows), size=(9, height), squeeze=False)
    for index, (title, window) in enumerate(windows.items()):
        axes = panels[0, index]
        axes.yaxis.set_visible(index == 0)
        plot_forest(table, axes, marks, window=window, rows=rows, suspects=suspects)
        axes.set_title(title if len(windows) > 1 else "", loc="left")
    return settle(figure, panels[0, 0].get_legend_handles_labels()[0])


def _zoom(
    table: Measurements, marks: Sequence[Mark], suspects: Sequence[int]
) -> tuple[float, float]:
    """The central window, without the suspect rows or the estimates that they drag far from it."""
    axis, sound = ValueAxis.of(table), table.included.copy()
    sound[list(suspects)] = False
    if not sound.any():
        return central_window(table, marks)
    values = axis.values(table)[sound]
    errors = np.zeros(len(values)) if table.plus is None else table.plus[sound]
    low, high = np.quantile(values, [0.25, 0.75])
    reach = 7 * (high - low + np.median(errors))
    near = [mark for mark in marks if low - reach <= axis.at(mark.estimate) <= high + reach]
    if not suspects:
        return central_window(table, near)
    # The other rows are what the reader wants to see, with their error bars if those are near.
    ends = (end for mark in near for end in (mark.estimate, mark.low, mark.high))
    points = [*(values - errors), *(values + errors), *(axis.at(x) for x in ends if x is not None)]
    first, last = np.clip([min(points), max(points)], low - reach, high + reach)
    margin = 0.08 * (last - first)
    return (first - margin, last + margin) if margin else central_window(table, near)


def band(result: Result | None) -> Mark | None:
    """The result as a line with its interval, if it has an estimate."""
    if result is None or (estimate := result.exact["estimate"]) is None:
        return None
    name = f"{result.method} (!)" if result.warnings else result.method
    return Mark(name, estimate, result.exact["low"], result.exact["high"])


def _marks(comparison: Comparison) -> list[Mark]:
    """The leading result with its band, then other estimates as lines.

    Each family gets one line before any gets two.
    """
    first = comparison.leading
    if first.status != "ok" or (lead := band(first)) is None:
        return []
    seen, turns, lines = {lead.estimate}, {first.family: 2}, []
    # The estimators that iterate are the robust ones, which differ most from the headline.
    for result in sorted(comparison, key=lambda result: not result.record(Iteration)):
        if (estimate := result.exact["estimate"]) is not None and estimate not in seen:
            seen.add(estimate)
            turns[result.family] = turns.get(result.family, 0) + 1
            lines.append((turns[result.family], Mark(result.method, estimate)))
    # A line this near to another would hide it.
    touching = 0 if lead.low is None or lead.high is None else (lead.high - lead.low) / 100
    marks = [lead]
    for _, mark in sorted(lines, key=lambda line: line[0]):
        if all(abs(mark.estimate - other.estimate) > touching for other in marks):
            marks.append(mark)
    return marks[:_MOST_MARKS]


def forest_sheets(comparison: Comparison) -> Iterator[Sheet]:
    """The name, figure and caption of each sheet. Up to 300 rows are labelled, 60 to a sheet."""
    table, marks = comparison.table, _marks(comparison)
    count, percent = len(table), f"{100 * comparison.settings.level:.12g}%"
    suspects = [suspect.row for suspect in comparison.suspects]
    caption = "The measurements" + (" with their quoted errors." if table.components else ".")
    if marks:
        caption += f" Lines are estimates; the band is the {percent} interval of {marks[0].name}."
    if not table.included.all():
        caption += " Hollow points are left out of every estimate."
    if suspects:
        caption += " Ringed rows are suspect."
    if count > _MOST_SHEETS * LABELLED_ROWS:
        step = math.ceil(count / _MOST_DRAWN_ROWS)
        caption += f" One row in {step} is drawn." if step > 1 else ""
        rows = np.union1d(np.arange(0, count, step), np.array(suspects, int))
        yield "forest", forest_figure(table, marks, None, rows, suspects), caption
        return
    sheets = math.ceil(count / LABELLED_ROWS)
    size = math.ceil(count / sheets)
    for sheet, start in enumerate(range(0, count, size), 1):
        figure = forest_figure(table, marks, None, slice(start, start + size), suspects)
        arrows = " An arrowhead points to a value outside the zoom." if len(figure.axes) > 1 else ""
        if sheets == 1:
            yield "forest", figure, caption + arrows
        else:
            which = f" Rows {start + 1} to {min(start + size, count)}."
            yield f"forest-{sheet}", figure, caption + arrows + which
