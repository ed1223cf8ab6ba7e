"""Plots of the ranks' ECDF, and of z-score against contraction. Each takes and returns axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from klmodels.errors import check_choice
from klmodels.figures import style

from .results import Calibration, Ranks
from .uniformity import band

MOST_PANELS = 16
_X, _Y = "fractional rank of the truth", "ECDF − uniform"
_CONTRACTION, _Z = "posterior contraction", "z-score"
# Points beyond these would squeeze the rest together, so they are crosses at the edge.
_LEAST_CONTRACTION, _LARGEST_Z = -1.0, 10.0


def plot_quantity(calibration: Calibration, name: str, ax: Axes | None = None) -> Axes:
    """One test quantity, in a band that holds for all ranks and all quantities at once.

    The line leaves the band when the quantity fails. A hump or a dip is bias. Above zero and then
    below is a posterior that is too narrow, and the reverse one that is too wide.

    >>> run = Calibration("mine", 200, 0.01, (Ranks.of("mu", np.arange(200)),), (), 0, {})
    >>> plot_quantity(run, "mu").get_title()
    'mu'
    """
    ranks, failed = _named(calibration, name), name in calibration.failures
    ax = ax or style.new_figure(size=(5.0, 3.5))[1]
    _band(ax, ranks, calibration.threshold)
    _line(ax, ranks, color=style.VERMILION if failed else style.BLUE)
    ax.set_title(style.literal(name, 28) + (": fails" if failed else ""), fontsize="medium")
    ax.set(xlabel=_X, ylabel=_Y)
    return ax


def plot_contraction(calibration: Calibration, name: str, ax: Axes | None = None) -> Axes:
    """Each data set's z-score against its posterior contraction, for one test quantity.

    A posterior equal to the prior has uniform ranks too, and lies at zero contraction. Data that
    teach much lie towards 1. Points far outside the band, at 2 in z, are confident and wrong.

    >>> places = np.array([[-1.0, -0.8, 0.2], [0.0, 0.1, 0.2], [1.0, 1.1, 0.2]])
    >>> run = Calibration("mine", 3, 0.01, (Ranks.of("mu", np.arange(3), places),), (), 0, {})
    >>> plot_contraction(run, "mu").get_ylabel()
    'z-score'
    """
    ranks = _named(calibration, name)
    ax = ax or style.new_figure(size=(5.0, 3.5))[1]
    shown = np.isfinite(ranks.z_scores) & np.isfinite(ranks.contractions)
    x, z = ranks.contractions[shown], ranks.z_scores[shown]
    beyond = (x < _LEAST_CONTRACTION) | (np.abs(z) > _LARGEST_Z)
    x, z = x.clip(_LEAST_CONTRACTION, None), z.clip(-_LARGEST_Z, _LARGEST_Z)
    ax.axhspan(-2, 2, color=style.GREY, alpha=0.25, lw=0)
    ax.axvline(0, color=style.GREY, lw=0.8)
    ax.scatter(x[~beyond], z[~beyond], s=6, color=style.BLUE, alpha=0.4, lw=0)
    ax.scatter(x[beyond], z[beyond], s=12, color=style.VERMILION, marker="x", lw=0.7)
    reach = max(4.0, 1.05 * np.abs(z).max(initial=0))
    ax.set(xlim=(x.min(initial=0) - 0.05, 1.05), ylim=(-reach, reach))
    ax.set(xlabel=_CONTRACTION, ylabel=_Z)
    ax.set_title(style.literal(name, 28), fontsize="medium")
    return ax


def plot_families(calibration: Calibration, ax: Axes | None = None) -> Axes:
    """The true consensus under the posterior and under each compared method, on the same data.

    >>> even, lowest = Ranks.of("mu", np.arange(200)), Ranks.of("other", np.zeros(200, int))
    >>> axes = plot_families(Calibration("mine", 200, 0.01, (even,), (lowest,), 0, {}))
    >>> axes.get_legend_handles_labels()[1][-2:]
    ['mine', 'other']
    """
    consensus = _named(calibration, calibration.settings.get("target", "mu"))
    ax = ax or style.new_figure(size=(8.5, 4.5))[1]
    label = f"{100 * (1 - calibration.alpha):g}% band for one method"
    _band(ax, consensus, calibration.alpha, label)
    _line(ax, consensus, color="black", lw=2, zorder=3, label=calibration.method)
    colours = style.PALETTE[:-1]
    for index, ranks in enumerate(calibration.comparisons):
        note = f" ({ranks.failed:,} without an interval)" if ranks.failed else ""
        line = style.LINES[index % len(style.LINES)]
        _line(ax, ranks, color=colours[index % len(colours)], ls=line, label=ranks.name + note)
    ax.set(xlabel=f"{_X}\nabove zero, then below: too narrow; the reverse: too wide", ylabel=_Y)
    ax.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small")
    return ax


def overview(calibration: Calibration, contraction: bool = False) -> Figure:
    """A panel for each test quantity; past `MOST_PANELS`, for those with the lowest p-values."""
    plot, x, y = (plot_contraction, _CONTRACTION, _Z) if contraction else (plot_quantity, _X, _Y)
    failures = set(calibration.failures)
    worst = sorted(calibration.quantities, key=lambda r: (r.name not in failures, r.p_value or 0))
    shown = [ranks.name for ranks in calibration.quantities if ranks in worst[:MOST_PANELS]]
    figure, panels = style.new_panels(len(shown), 4, (2.6, 1.9), spare=1.0)
    for ax, name in zip(panels, shown, strict=True):
        plot(calibration, name, ax).set(xlabel="", ylabel="")
    figure.suptitle(style.literal(f"{calibration.method}, {calibration.datasets:,} data sets"))
    figure.supxlabel(x, fontsize="medium")
    figure.supylabel(y, fontsize="medium")
    return figure


def _named(calibration: Calibration, name: str) -> Ranks:
    quantities = {ranks.name: ranks for ranks in calibration.quantities}
    check_choice("test quantity", name, quantities)
    return quantities[name]


def _difference(cumulative: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
    steps = np.linspace(0, 1, len(cumulative) + 2)
    return steps, np.concatenate([[0], cumulative / total, [1]]) - steps


def _band(ax: Axes, ranks: Ranks, alpha: float, label: str | None = None) -> None:
    ax.set_xlim(0, 1)
    if ranks.usable:
        limits = band(ranks.usable, len(ranks.counts), alpha)
        (steps, low), (_, high) = (_difference(limit, ranks.usable) for limit in limits)
        ax.fill_between(steps, low, high, color=style.GREY, alpha=0.25, lw=0, label=label)


def _line(ax: Axes, ranks: Ranks, **look: Any) -> None:
    # A method without any rank keeps its place in the legend, and draws nothing.
    points = _difference(np.cumsum(ranks.counts)[:-1], ranks.usable or np.nan)
    ax.plot(*points, **{"lw": 1.3, **look})
