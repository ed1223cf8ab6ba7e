"""The findings of a truth backtest as sections."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from validation.backtesting.running import KNOWN

from ..render.blocks import Medium, Only, Picture, Section, Table, Warnings
from .simulated import with_error

if TYPE_CHECKING:
    import pandas as pd

    from validation.backtesting.results import TruthBacktest

_FIRST, _SECOND = 0.6827, 0.95
# With fewer independent clusters than this, a clustered error is itself too noisy to rely on.
_FEW_CLUSTERS = 20


def sections(result: TruthBacktest, picture: Picture) -> list[Section]:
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
    # Where every case held, or none, the scatter says nothing of the error.
    if not error > 0:
        return f"{100 * rate:.0f}"
    places = 0 if error >= 0.0095 else 1
    return f"{100 * rate:.{places}f} ± {100 * error:.{places}f}"


def _scored(value: float, error: float) -> str:
    return with_error(value, 0.0 if math.isnan(error) else error)


def _measures(levels: pd.DataFrame) -> list[str]:
    """One method's cells for one set of cases, from its row at each level."""
    row = levels[levels["level"] == _SECOND].iloc[0]
    failed = str(row["cases"] - row["usable"])
    if not row["usable"]:
        return [failed, *[""] * (len(levels) + 3)]
    coverages = map(_coverage, levels["coverage_all"], levels["coverage_all_se"])
    width = f"{row['width']:.2f}"
    scores = (_scored(row[name], row[f"{name}_se"]) for name in ("interval_score", "log_score"))
    return [failed, *coverages, width, *scores]


def _header(rows: pd.DataFrame) -> list[str]:
    percents = [f"{100 * level:g}%" for level in rows["level"].unique()]
    return ["method", "failed", *percents, "width", "interval score", "log score"]


def _overall(result: TruthBacktest) -> Table:
    rows = result.rows()
    cells = [(name, *_measures(levels)) for name, levels in rows.groupby("method", sort=False)]
    return Table(_header(rows), cells, spare=["log score"])


def _differences(result: TruthBacktest) -> Table | None:
    rows = result.differences()
    cells = [
        (
            row.method,
            str(row.pairs),
            _scored(row.interval_score, row.interval_score_se),
            _scored(row.log_score, row.log_score_se),
        )
        for row in rows[rows["method"] != rows["baseline"]].itertuples()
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
