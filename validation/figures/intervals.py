"""Every method's estimate and interval, one above the other."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from klmodels.figures import ValueAxis, style

from ..comparison.results import Comparison, Result

_KINDS: dict[str, dict[str, Any]] = {
    "confidence": {"color": style.BLUE, "marker": "o", "mfc": "white", "ls": "-"},
    "credible": {"color": style.GREEN, "marker": "D", "ls": "-"},
    "descriptive": {"color": style.VERMILION, "marker": "s", "ls": "--"},
}


def plot_methods(comparison: Comparison, axes: Axes, methods: Iterable[str] | None = None) -> Axes:
    """Draw `methods` (by default, all), styled by the kind of interval. (!) marks a warning.

    >>> from validation import compare
    >>> axes = plot_methods(compare("example:neutron", "mean/t"), style.new_figure()[1])
    >>> axes.get_yticklabels()[0].get_text()
    'mean/t'
    """
    axis = ValueAxis.of(comparison.table)
    results = list(comparison) if methods is None else [comparison[name] for name in methods]
    drawn = set()
    for kind, look in _KINDS.items():
        rows = [row for row, result in enumerate(results) if result.kind == kind]
        points = np.array([_points(results[row], axis) for row in rows]).reshape(-1, 3)
        if np.isfinite(points).any():
            # NaN lifts the pen, so that one line draws all the intervals of a kind.
            ends = np.c_[points[:, 1:], np.full(len(rows), np.nan)].ravel()
            bars: dict[str, Any] = look | {"marker": "|", "lw": 1.5}
            dots: dict[str, Any] = look | {"ls": ""}
            axes.plot(ends, np.repeat(rows, 3), ms=5, **bars)
            axes.plot(points[:, 0], rows, ms=5, **dots)
            drawn.add(kind)
    for row, result in enumerate(results):
        if result.status != "ok":
            place = axes.get_yaxis_transform()
            axes.text(0.99, row, result.status, transform=place, ha="right", va="center", size=8)
    names = [style.literal(f"{r.method} (!)" if r.warnings else r.method) for r in results]
    style.label_rows(axes, range(len(results)), names, 9)
    axes.set_ylim(len(results) - 0.4, -0.6)
    axes.grid(axis="x", color="#e6e6e6")
    axis.label(axes)
    axes.legend(
        handles=[Line2D([], [], label=k, ms=5, **look) for k, look in _KINDS.items() if k in drawn],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=9,
        handlelength=3,
    )
    return axes


def _points(result: Result, axis: ValueAxis) -> list[float]:
    exact = (result.exact[name] for name in ("estimate", "low", "high"))
    return [np.nan if number is None else axis.at(number) for number in exact]
