"""A backtest as a plot."""

from matplotlib.axes import Axes

from klmodels.errors import check_choice
from klmodels.figures.style import GREY, MARKERS, PALETTE, literal

from .results import Backtest, TruthBacktest
from .scoring import LEVELS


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
    summary = summary[summary["level"] == level]
    position = {method: row for row, method in enumerate(summary["method"].unique())}
    series = summary.groupby(marks, sort=False)
    for index, (name, group) in enumerate(series):
        rows = group[group["usable"] > 0]
        axes.errorbar(
            100 * rows["coverage_all"],
            rows["method"].map(position) + 0.25 * (index - (len(series) - 1) / 2),
            xerr=100 * rows["coverage_all_se"].fillna(0),
            fmt=MARKERS[index],
            color=PALETTE[index],
            markersize=4,
            elinewidth=0.8,
            label=name,
        )
    axes.axvline(100 * level, color=GREY, linestyle="--")
    axes.set_yticks(list(position.values()), [literal(method, 40) for method in position])
    axes.set(
        ylim=(len(position) - 0.4, -0.6),
        xlabel=f"coverage (%) at {100 * level:g}%,\nfailed fits as misses",
    )
    axes.grid(axis="y", color="#EEEEEE")
    return axes
