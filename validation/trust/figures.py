"""Each method's coverage as a row of marks: in an audit's worlds, or in a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from klmodels.errors import check_choice
from klmodels.figures.style import GREY, MARKERS, PALETTE, literal

from ..backtesting.results import Backtest, TruthBacktest
from ..backtesting.scoring import LEVELS

if TYPE_CHECKING:
    from .auditing import Audit


def _marks(axes: Axes, rows: pd.DataFrame, by: str, error: str, gap: float) -> None:
    """A line for each method, with a mark for each value of the column `by`, `gap` apart."""
    line = {method: place for place, method in enumerate(rows["method"].unique())}
    series = rows.groupby(by, sort=False)
    for index, (name, group) in enumerate(series):
        axes.errorbar(
            100 * group["coverage_all"],
            group["method"].map(line) + gap * (index - (len(series) - 1) / 2),
            xerr=100 * group[error].fillna(0),
            fmt=MARKERS[index % len(MARKERS)],
            color=PALETTE[index % len(PALETTE)],
            markersize=4,
            elinewidth=0.8,
            label=name,
        )
    axes.set_yticks(range(len(line)), [literal(method, 40) for method in line])
    axes.set_ylim(len(line) - 0.4, -0.6)


def plot_audit(audit: Audit, axes: Axes) -> Axes:
    """Each method's coverage in each world, a missing interval counted as a miss.

    >>> from matplotlib.figure import Figure
    >>> from validation import audit
    >>> found = audit("example:neutron", "weighted/birge", datasets=20)
    >>> plot_audit(found, Figure().subplots()).get_xlabel()[:12]
    'coverage (%)'
    """
    coverage = 100 * audit.by_world("coverage_all")
    lines = np.arange(len(coverage))
    axes.hlines(lines, coverage.min(axis=1), coverage.max(axis=1), color="#E4E4E4", linewidth=13)
    _marks(axes, audit.summary, "world", "coverage_all_mcse", gap=0.08)
    axes.axvline(100 * audit.settings.level, color=GREY, linestyle="--", label="claimed")
    axes.set_xlim(0, 101)
    axes.set_xlabel("coverage (%), with one Monte Carlo standard error")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, fontsize=8, frameon=False)
    return axes


def plot_backtest(backtest: Backtest | TruthBacktest, level: float, axes: Axes) -> Axes:
    """Each method's coverage at one level, with its standard error; failed fits count as misses.

    A backtest on the next result has a mark for each mode, and one on the truth for each size.

    >>> from matplotlib.figure import Figure
    >>> from klmodels import Measurements
    >>> from validation import backtest
    >>> table = Measurements([9, 11, 10.2], [1, 1, 0.1], years=[1970, 1980, 2000])
    >>> result = backtest({"mass": table}, "dl/wald", target="truth")
    >>> plot_backtest(result, 0.95, Figure().subplots()).get_legend_handles_labels()[1]
    ['2 rows']
    """
    check_choice("level", str(level), map(str, LEVELS))
    if isinstance(backtest, TruthBacktest):
        summary, marks = backtest.rows("size"), "group"
    else:
        summary, marks = backtest.summary, "mode"
    rows = summary[summary["level"] == level]
    # A method that never gave an interval keeps its line, and has no mark on it.
    rows = rows.assign(coverage_all=rows["coverage_all"].where(rows["usable"] > 0))
    _marks(axes, rows, marks, "coverage_all_se", gap=0.25)
    axes.axvline(100 * level, color=GREY, linestyle="--")
    axes.set_xlim(right=min(axes.get_xlim()[1], 101))
    axes.set_xlabel(f"coverage (%) at {100 * level:g}%,\nfailed fits as misses")
    axes.grid(axis="y", color="#EEEEEE")
    return axes
