"""A backtest as a plot."""

from matplotlib.axes import Axes

from klmodels.figures.style import GREY, MARKERS, PALETTE, literal

from .scoring import MODES, Backtest


def plot_backtest(backtest: Backtest, level: float, axes: Axes) -> Axes:
    """Each method's coverage of the latest results at one level, failures counted as misses."""
    summary = backtest.summary[backtest.summary["level"] == level]
    position = {method: row for row, method in enumerate(summary["method"].unique())}
    for index, mode in enumerate(MODES):
        rows = summary[(summary["mode"] == mode) & (summary["usable"] > 0)]
        axes.errorbar(
            100 * rows["coverage_all"],
            rows["method"].map(position) + 0.25 * (index - 0.5),
            xerr=100 * rows["coverage_all_se"],
            fmt=MARKERS[index],
            color=PALETTE[index],
            markersize=4,
            label=mode,
        )
    axes.axvline(100 * level, color=GREY, linestyle="--")
    axes.set_yticks(list(position.values()), [literal(method, 40) for method in position])
    axes.set(
        ylim=(len(position) - 0.4, -0.6),
        xlabel=f"coverage (%) at {100 * level:g}%,\nfailed fits as misses",
    )
    axes.grid(axis="y", color="#EEEEEE")
    return axes
