"""A backtest as sections, whether on the next result or on a better value."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from validation import Backtest, TruthBacktest
from validation.backtesting.cases import KNOWN

from ..render.blocks import Bullets, Facts, Medium, Only, Picture, Section, Table, Warnings
from . import wording
from .simulated import never_usable, percent, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST, _SECOND = 0.6827, 0.95
# With fewer independent clusters than this, a clustered error is itself too noisy to rely on.
_FEW_CLUSTERS = 20
# From an error that rounds to one point, tenths of a point would only widen the tables.
_ONE_POINT = 0.0095


def sections(result: Backtest | TruthBacktest) -> list[Section]:
    """All that a backtest with either target has to say."""
    caption = "How often the reference fell in the interval, with failed fits as misses."
    picture = Picture(partial(_figure, result), caption, "coverage")
    if isinstance(result, Backtest):
        title, findings = "Backtest on the next measurement", _next_result(result, picture)
    else:
        title, findings = "Backtest on a better value", _better_value(result, picture)
    document, source = result.to_dict(), {"Source": result.source}
    facts = Facts(source | document["settings"] | document["versions"])
    return [
        Section("", [Facts(source)], Medium.TERMINAL, page=(title, "")),
        Section("What to worry about", [Warnings([*result.doubts, *never_usable(result.summary)])]),
        # On a terminal they have been printed already, as Python's warnings.
        Section("Exceptions", [Warnings(result.failures)], Medium.HTML),
        *findings,
        Section("Limits", [Bullets(result.limits)]),
        Section("Provenance", [facts], Medium.HTML, document, Table(result.summary)),
    ]


def _figure(result: Backtest | TruthBacktest) -> Figure:
    """The coverage at each level, side by side."""
    from klmodels.figures.style import LEGEND, new_figure
    from validation import plot_backtest

    levels, methods = result.summary["level"].unique(), result.summary["method"].nunique()
    drawing, panels = new_figure(1, len(levels), size=(10.0, 1.6 + 0.26 * methods), sharey=True)
    for level, axes in zip(levels, panels, strict=True):
        plot_backtest(result, level, axes)
    handles = panels[0].get_legend_handles_labels()
    drawing.legend(*handles, loc="outside upper center", **LEGEND)
    return drawing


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
    percents = map(wording.percent, result.summary["level"].unique())
    table = Table(("method", "mode", "usable", *percents, "width", "log score"), rows)
    return [Section("Coverage", [introduction, picture, table])]


def _better_value(result: TruthBacktest, picture: Picture) -> list[Section]:
    """Overall figures, paired differences, and coverage by size, decade, selection and part."""
    summary, main = result.summary, result.selections[0]
    overall = summary[summary["by"] == "all"]
    selections = overall[overall["part"] == "all"]
    parts = overall[(overall["selection"] == main) & (overall["part"] != "all")]
    return [
        Section("Coverage", [_introduction(result), _cautions(result), picture, _overall(result)]),
        Section("Paired differences", [_differences(result)]),
        _split("By table size", result.rows("size"), "group"),
        _split("By decade of the last result combined", result.rows("decade"), "group"),
        _split("By selection of the earlier rows", selections, "selection"),
        _split("By part", parts, "part"),
    ]


def _introduction(result: TruthBacktest) -> str:
    main, clusters = result.selections[0], result.rows()["clusters"].max()
    against = (
        "the results were combined and held against the known value"
        if main == KNOWN
        else "the earlier results were combined and held against a later value at least twice as "
        "precise"
    )
    return (
        f"Cases: {result.quantities:,} ({main}); clusters: {clusters:,}; quantities without a "
        f"case: {result.skipped:,}. In each, {against}, whose own error is allowed for. Coverage "
        "is in percent, and a failed fit is a miss. Width is the median at 95%, over "
        "weighted/internal's. A lower interval score is better, and a higher log score. Figures "
        "are followed by their standard errors."
    )


def _cautions(result: TruthBacktest) -> Warnings:
    rows = result.rows()
    rows = rows[rows["level"] == _FIRST]
    items = [
        f"{row.method}: badly sampled in {row.badly_sampled:,} of the cases, which are scored too"
        for row in rows[rows["badly_sampled"] > 0].itertuples()
    ]
    if (clusters := rows["clusters"].max()) < _FEW_CLUSTERS:
        items.append(
            f"too few independent clusters ({clusters}) to rank the methods, or to trust the "
            "standard errors"
        )
    return Warnings(items)


def _coverage(rate: float, error: float) -> str:
    return percent(rate, error, 0 if error >= _ONE_POINT else 1)


def _scores(row: pd.Series) -> list[str]:
    return [with_error(row[name], row[f"{name}_se"]) for name in ("interval_score", "log_score")]


def _measures(levels: pd.DataFrame) -> list[str]:
    """One method's cells for one set of cases, from its row at each level."""
    row = levels[levels["level"] == _SECOND].iloc[0]
    failed = str(row["cases"] - row["usable"])
    if not row["usable"]:
        return [failed, *[""] * (len(levels) + 3)]
    coverages = map(_coverage, levels["coverage_all"], levels["coverage_all_se"])
    return [failed, *coverages, f"{row['width']:.2f}", *_scores(row)]


def _header(rows: pd.DataFrame) -> list[str]:
    percents = map(wording.percent, rows["level"].unique())
    return ["method", "failed", *percents, "width", "interval score", "log score"]


def _overall(result: TruthBacktest) -> Table:
    rows = result.rows()
    cells = [(name, *_measures(levels)) for name, levels in rows.groupby("method", sort=False)]
    return Table(_header(rows), cells, spare=["log score"])


def _differences(result: TruthBacktest) -> Table | None:
    rows = result.differences()
    cells = [
        (row["method"], row["pairs"], *_scores(row))
        for _, row in rows[rows["method"] != rows["baseline"]].iterrows()
    ]
    caption = (
        f"How much better each method scores than {rows['baseline'].iloc[0]}, on the cases that "
        "both served. Above zero is better, in both columns."
    )
    header = ("method", "pairs", "interval score", "log score")
    return Table(header, cells, caption) if cells else None


def _split(title: str, rows: pd.DataFrame, column: str) -> Section:
    """A column for each group on the terminal; on the page, every measure for each."""
    groups = rows.groupby(column, sort=False)
    if len(groups) < 2:
        return Section(title, [])
    first = rows[(rows["level"] == _FIRST)]
    sizes = first.groupby(column, sort=False)["cases"].first()
    brief = [
        [name, *map(_coverage, each["coverage_all"], each["coverage_all_se"])]
        for name, each in first.groupby("method", sort=False)
        if each["usable"].any()
    ]
    counts = ", ".join(f"{count:,}" for count in sizes)
    caption = f"Coverage at {100 * _FIRST:g}%. The columns have {counts} cases."

    def in_full() -> list[Table]:
        cells: list[list[str]] = []
        headings = {}
        for group, members in groups:
            headings[len(cells)] = f"{group}: {sizes[group]:,} cases"
            methods = members.groupby("method", sort=False)
            cells += [[name, *_measures(levels)] for name, levels in methods]
        return [Table(_header(rows), cells, headings=headings)]

    short = Table(["method", *sizes.index], brief, caption)
    return Section(title, [Only(Medium.BRIEF, short), Only(Medium.HTML, in_full)])
