"""A backtest as sections, and as a folder of files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from klmodels.files import write_text

from ..render.blocks import Bullets, Facts, Medium, Picture, Section, Table, Warnings, pictures
from ..render.formats import as_text
from . import backtest_truth
from .simulated import never_usable, percent, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from validation.backtesting.results import Backtest, TruthBacktest

FILES = ("backtest.json", "summary.csv", "coverage.png", "report.html")
_TITLES = {"next": "Backtest on the next measurement", "truth": "Backtest on a better value"}


def sections(result: Backtest | TruthBacktest) -> list[Section]:
    """All that a backtest with either target has to say."""
    from validation.backtesting.results import Backtest

    caption = "How often the reference fell in the interval, with failed fits as misses."
    picture = Picture(lambda: figure(result), caption, "coverage")
    if isinstance(result, Backtest):
        findings = _next_result(result, picture)
    else:
        findings = backtest_truth.sections(result, picture)
    document = result.to_dict()
    settings = {name: value for name, value in document["settings"].items() if value is not None}
    source = {"Source": result.source}
    facts = Facts(source | settings | document["versions"])
    return [
        Section("", [Facts(source)], Medium.TERMINAL),
        Section("What to worry about", [Warnings(warnings(result))]),
        # On a terminal they have been printed already, as Python's warnings.
        Section("Exceptions", [Warnings(result.failures)], Medium.HTML),
        *findings,
        Section("Limits", [Bullets(result.limits)]),
        Section("Provenance", [facts], Medium.HTML, document, Table(result.summary)),
    ]


def warnings(result: Backtest | TruthBacktest) -> list[str]:
    """The reader's doubts, and the methods that never gave an interval."""
    return [*result.doubts, *never_usable(result.summary)]


def write(found: Sequence[Section], folder: Path, target: str) -> None:
    """Write `FILES`."""
    from klmodels.figures.style import save

    document, table, picture, page = (folder / name for name in FILES)
    write_text(document, as_text(found, "json"))
    write_text(table, as_text(found, "csv"))
    save(pictures(found)["coverage"].figure, picture)
    write_text(page, as_text(found, "html", title=_TITLES[target]))


def _next_result(result: Backtest, picture: Picture) -> list[Section]:
    introduction = (
        f"For {result.quantities:,} quantities, the earlier results were combined and the latest "
        f"was scored; {result.skipped:,} more had too few earlier results. 'widened' adds only "
        "the latest result's quoted error to the method's interval, and 'predictive' is the "
        "method's own forecast. Coverage is in percent of the usable fits. Width is the median at "
        "68.27%, over that of the latest result alone. A higher log score is better. Each figure "
        "is followed by its standard error."
    )
    rows = []
    for (method, mode), levels in result.summary.groupby(["method", "mode"], sort=False):
        first = levels.iloc[0]
        coverages = map(percent, levels["coverage"], levels["coverage_se"])
        ends = (with_error(first[name], first[f"{name}_se"]) for name in ("width", "log_score"))
        rows.append((method, mode, str(first["usable"]), *coverages, *ends))
    percents = (f"{100 * level:g}%" for level in result.summary["level"].unique())
    table = Table(("method", "mode", "usable", *percents, "width", "log score"), rows)
    return [Section("Coverage", [introduction, picture, table])]


def figure(result: Backtest | TruthBacktest) -> Figure:
    """The coverage at each level, side by side."""
    from klmodels.figures.style import new_figure
    from validation.backtesting.figures import plot_backtest

    levels, methods = result.summary["level"].unique(), result.summary["method"].nunique()
    drawing, panels = new_figure(1, len(levels), size=(10.0, 1.6 + 0.26 * methods), sharey=True)
    for level, axes in zip(levels, panels, strict=True):
        plot_backtest(result, level, axes)
    handles = panels[0].get_legend_handles_labels()
    drawing.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return drawing
