"""Figures of a posterior. Each draws on the axes it is given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from klmodels.errors import check_choice
from klmodels.figures.style import BLUE, GREY, VERMILION, new_figure
from klmodels.levels import ONE_SIGMA

from .models.record import Kind
from .posterior import Posterior, quantiles

_MOST_LABELS = 60


def plot_posterior(
    posterior: Posterior, ax: Axes | None = None, *, site: str = "mu", level: float = ONE_SIGMA
) -> Axes:
    """A histogram of one parameter, with its median and its interval.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> plot_posterior(posterior).get_xlabel()
    'consensus'
    """
    check_choice("site", site, [s for s in posterior.sites if s not in ("group_mean", "sigma")])
    ax = _axes(ax)
    draws = posterior.draws(site).ravel()
    found = quantiles(draws, level)
    first, last = np.quantile(draws, [(1 - max(level, 0.99)) / 2, (1 + max(level, 0.99)) / 2])
    counts, edges = np.histogram(draws, bins=50, range=(first, last))
    ax.stairs(counts / len(draws) / np.diff(edges), edges, fill=True, color=BLUE, alpha=0.6)
    label = f"{100 * level:.4g}% interval"
    ax.axvspan(found["low"], found["high"], color=GREY, alpha=0.15, lw=0, zorder=0, label=label)
    ax.axvline(found["median"], color="black", label="median")
    unit = "" if posterior.specification.kinds[site] is Kind.NUMBER else _unit(posterior)
    ax.set_xlabel(
        _location(posterior, "consensus") if site == "mu" else site + unit, parse_math=False
    )
    ax.set_ylabel("posterior density")
    return _finish(ax, posterior)


def plot_shrinkage(
    posterior: Posterior, ax: Axes | None = None, *, level: float = ONE_SIGMA
) -> Axes:
    """Each study as quoted, beside the posterior of its true value, over the consensus.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> plot_shrinkage(posterior).get_xlabel()
    'value'
    """
    frame = posterior.shrinkage(level)
    ax, rows = _axes(ax, len(frame)), np.arange(len(frame))
    consensus, percent = quantiles(posterior.draws("mu"), level), f"{100 * level:.4g}%"
    ax.axvspan(consensus["low"], consensus["high"], color=GREY, alpha=0.2, lw=0, label="consensus")
    style: dict[str, Any] = {"fmt": "o", "ms": 3.5, "lw": 1.2}
    quoted: dict[str, Any] = {"color": GREY, "mfc": "white", "label": "quoted ± u"}
    ax.errorbar(frame["value"], rows - 0.17, xerr=frame["uncertainty"], **quoted, **style)
    reach = [frame["median"] - frame["low"], frame["high"] - frame["median"]]
    label = f"true value, {percent}"
    ax.errorbar(frame["median"], rows + 0.17, xerr=reach, color=BLUE, label=label, **style)
    # One very wide error bar would otherwise squeeze every other study into a line.
    low, high = frame[["value", "low"]].min().min(), frame[["value", "high"]].max().max()
    margin = max(0.05 * (high - low), 1.2 * float(frame["uncertainty"].median()))
    ax.set_xlim(low - margin, high + margin)
    ax.set_xlabel(_location(posterior, "value"), parse_math=False)
    _label_rows(ax, frame.index)
    return _finish(ax, posterior)


def plot_predictive_check(
    posterior: Posterior, ax: Axes | None = None, *, statistic: str = "chi-square"
) -> Axes:
    """One statistic of the table among those of tables replicated from the posterior.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> plot_predictive_check(posterior).get_xlabel()
    'chi-square'
    """
    check = posterior.predictive_check()
    check_choice("statistic", statistic, check.replicated)
    ax, row, draws = _axes(ax), check.statistics.loc[statistic], check.replicated[statistic]
    first, last = np.quantile(draws, [0.002, 0.998])
    logarithmic = first > 0 and row["observed"] > 0
    edges = np.geomspace(first, last, 41) if logarithmic else np.linspace(first, last + 1e-9, 41)
    shares = np.histogram(draws, edges)[0] / len(draws)
    ax.stairs(shares, edges, fill=True, color=BLUE, alpha=0.6, label="replicated tables")
    ax.axvline(row["observed"], color=VERMILION, label=f"this table, p = {row['p_value']:.2f}")
    ax.set(
        xlabel=statistic, ylabel="share of replicates", xscale="log" if logarithmic else "linear"
    )
    return _finish(ax, posterior)


def plot_equivalence(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Degrees of equivalence with their 95% expanded uncertainties.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> plot_equivalence(posterior).get_xlabel()
    'value − consensus, with 95% interval'
    """
    frame = posterior.degrees_of_equivalence()
    ax, rows = _axes(ax, len(frame)), np.arange(len(frame))
    ax.axvline(0, color="black", lw=0.8)
    for included, colour, face, label in (
        (True, BLUE, BLUE, "in the consensus"),
        (False, VERMILION, "white", "left out"),
    ):
        chosen = frame["included"].to_numpy() == included
        if chosen.any():
            part = frame[chosen]
            style: dict[str, Any] = {"fmt": "o", "ms": 4, "color": colour, "mfc": face}
            ax.errorbar(
                part["difference"], rows[chosen], xerr=part["expanded"], label=label, **style
            )
    difference = "ln(value / consensus)" if posterior.table.log else "value − consensus"
    ax.set_xlabel(f"{difference}{_unit(posterior)}, with 95% interval", parse_math=False)
    _label_rows(ax, frame.index)
    return _finish(ax, posterior)


def _axes(ax: Axes | None, rows: int = 0) -> Axes:
    if ax is not None:
        return ax
    height = max(3.5, 1.3 + 0.25 * min(rows, _MOST_LABELS))
    axes: Axes = new_figure(size=(6.5, height))[1]
    return axes


def _unit(posterior: Posterior) -> str:
    return f" ({posterior.table.unit})" if posterior.table.unit else ""


def _location(posterior: Posterior, what: str) -> str:
    what = f"ln({what})" if posterior.table.log else what
    return what + (f" − {posterior.origin}" if posterior.origin else "") + _unit(posterior)


def _label_rows(ax: Axes, labels: Iterable[str]) -> None:
    names = [name if len(name) <= 30 else f"{name[:20]}…{name[-9:]}" for name in labels]
    step = -(-len(names) // _MOST_LABELS)
    ax.set_yticks(range(0, len(names), step), names[::step], parse_math=False, fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)


def _finish(ax: Axes, posterior: Posterior) -> Axes:
    flag = ": BADLY SAMPLED" if posterior.poor else ""
    ax.set_title(f"bayes-{posterior.specification.model}{flag}", loc="left", fontsize="medium")
    ax.legend(fontsize="small", framealpha=0.9)
    return ax
