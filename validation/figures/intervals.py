"""Every method's estimate and interval, one above the other."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from klmodels.figures import ValueAxis, style

from ..comparison.results import Comparison, Result

_KINDS: dict[str, dict[str, Any]] = {
    "confidence": {"color": style.BLUE, "marker": "o", "mfc": "white", "ls": "-", "ms": 5},
    "credible": {"color": style.GREEN, "marker": "D", "ls": "-", "ms": 5},
    "descriptive": {"color": style.VERMILION, "marker": "s", "ls": "--", "ms": 5},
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
    kinds = []
    for kind, look in _KINDS.items():
        rows = [row for row, result in enumerate(results) if result.kind == kind]
        points = np.array([_points(results[row], axis) for row in rows]).reshape(-1, 3)
        if np.isfinite(points).any():
            # NaN lifts the pen, so that one line draws all the intervals of a kind.
            ends = np.c_[points[:, 1:], np.full(len(rows), np.nan)].ravel()
            axes.plot(ends, np.repeat(rows, 3), **look)[0].set_marker("|")
            axes.plot(points[:, 0], rows, **look)[0].set_linestyle("")
            kinds.append(Line2D([], [], label=kind, **look))
    for row, result in enumerate(results):
        if result.status != "ok":
            place = axes.get_yaxis_transform()
            axes.text(0.99, row, result.status, transform=place, ha="right", va="center", size=8)
    names = [style.literal(f"{r.method} (!)" if r.warnings else r.method) for r in results]
    style.label_rows(axes, range(len(results)), names, 9)
    axes.set_ylim(len(results) - 0.4, -0.6)
    axes.grid(axis="x", color="#e6e6e6")
    axis.label(axes)
    axes.legend(handles=kinds, loc="lower center", bbox_to_anchor=(0.5, 1), **style.LEGEND)
    return axes


def _points(result: Result, axis: ValueAxis) -> list[float]:
    exact = (result.exact[name] for name in ("estimate", "low", "high"))
    return [np.nan if number is None else axis.at(number) for number in exact]
