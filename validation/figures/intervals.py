"""Every method's estimate and interval, one above the other."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from klmodels.figures import ValueAxis, style

from ..comparison import Comparison

_KINDS: dict[str, dict[str, Any]] = {
    "confidence": {"color": style.BLUE, "marker": "o", "mfc": "white", "ls": "-"},
    "credible": {"color": style.GREEN, "marker": "D", "ls": "-"},
    "descriptive": {"color": style.VERMILION, "marker": "s", "ls": "--"},
}


def plot_methods(comparison: Comparison, axes: Axes, methods: Iterable[str] | None = None) -> Axes:
    """Draw `methods` (by default, all), styled by the kind of interval. (!) marks a warning."""
    axis = ValueAxis.of(comparison.table)
    results = list(comparison) if methods is None else [comparison[name] for name in methods]
    drawn = set()
    for row, result in enumerate(results):
        look = _KINDS[result.kind] | {"ms": 5, "lw": 1.5}
        estimate, low, high = (result.exact[name] for name in ("estimate", "low", "high"))
        if low is not None and high is not None:
            ends = axis.at(low), axis.at(high)
            axes.plot(ends, (row, row), **look | {"marker": "|"})
        else:
            place = axes.get_yaxis_transform()
            axes.text(0.99, row, result.status, transform=place, ha="right", va="center", size=8)
        if estimate is not None:
            axes.plot(axis.at(estimate), row, **look)
            drawn.add(result.kind)
    names = [style.literal(r.method) + " (!)" * bool(r.warnings) for r in results]
    axes.set_yticks(range(len(results)), names, fontsize=9)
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
