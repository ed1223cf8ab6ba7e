"""The results of a backtest with either target, and their summaries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from klmodels.errors import check_choice
from klmodels.notebook import as_html

from ..comparison.results import versions
from ..methods.settings import Settings
from ..simulation.measures import mean, proportion, quantile
from .cases import PARTS
from .clustered import Measure, clustered_mean, clustered_quantile
from .record_format import SIZES, held
from .scoring import LEVELS

ALL = "all"
SCORES = ("log_score", "interval_score")
NEXT_LIMITS = (
    "The lists are curated in hindsight: results later found wrong have often been dropped or "
    "revised, which flatters every method.",
    "Quantities share experiments, so they are not independent, and the standard errors, which "
    "assume that they are, are too small.",
    "The test is of the next result, not of the true value. Its own error is often most of the "
    "width, and it may share errors with earlier results or have been checked against them.",
    "The latest result's error is symmetrised, and its correlations are not used.",
)
_SCORES_LIMIT = (
    "Scores and widths are over the fits that gave an interval. A few faulty entries can dominate "
    "the mean log score, but not the interval score."
)
LIMITS = (
    "The reference is a later and more precise value, not the truth. It comes from the results "
    "accepted today, and its own error, taken as normal, may be too small.",
    "The reference may share data or errors with earlier results, which flatters every method. "
    "Correlations between the earlier and the later results are not used.",
    "Only quantities that were later measured much better give a case. They may be easier or "
    "harder than others.",
    _SCORES_LIMIT,
)
PDG_LIMITS = (
    "This is particle physics, and another field may differ. Errors are clustered by particle, "
    "but an experiment also measures several particles, so they may still be too small.",
    "All-listed rows include one experiment's successive results, which are not independent. "
    "Curated rows are chosen in hindsight, which flatters every method.",
)
KNOWN_LIMITS = (
    "A known value's error is taken as normal, and as independent of the results. A value that was "
    "assigned from those same results flatters every method.",
    _SCORES_LIMIT,
)
OWN_LIMITS = (
    "The standard errors take the clusters as independent. Without a column 'cluster', each "
    "quantity is one.",
)


def _document(result: Backtest | TruthBacktest, target: str, **rest: Any) -> dict[str, Any]:
    return {
        "schema": 1,
        "target": target,
        "source": result.source,
        "input": {"doubts": list(result.doubts)},
        "quantities": result.quantities,
        "skipped": result.skipped,
        "results": result.summary.to_dict("records"),
        **rest,
        "failures": list(result.failures),
        "limits": list(result.limits),
        "settings": asdict(result.settings),
        "versions": versions(),
    }


def _html(result: Backtest | TruthBacktest, table: pd.DataFrame) -> str:
    counts = f"Quantities scored: {result.quantities:,}; skipped: {result.skipped:,}."
    return as_html(counts, table, warnings=(*result.doubts, *result.failures), number="{:.4g}")


@dataclass(frozen=True, eq=False)
class Backtest:
    """`summary` has a row per method, mode and level; `scores` one per method, mode and quantity.

    In the mode "widened", the method's interval is widened by the latest result's quoted error
    alone. "predictive" is the method's own distribution of a new result, where it has one.
    `doubts` are the reader's, about a user's file, and `failures` the methods' exceptions.

    >>> from klmodels import Measurements
    >>> from validation import backtest
    >>> table = Measurements([9, 11, 10, 10.2], 1.0, years=[1970, 1980, 1990, 2000])
    >>> backtest({"mass": table}, "dl/wald").scores["mode"].tolist()
    ['widened', 'predictive']
    """

    summary: pd.DataFrame
    scores: pd.DataFrame
    source: str
    skipped: int
    settings: Settings
    limits: tuple[str, ...] = NEXT_LIMITS
    doubts: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return str(self.summary.to_string(index=False))

    def _repr_html_(self) -> str:
        return _html(self, self.summary)

    @property
    def quantities(self) -> int:
        """How many quantities were scored."""
        return int(self.scores["quantity"].nunique())

    def advantage(self, first: tuple[str, str], second: tuple[str, str]) -> tuple[float, float]:
        """The mean log score of one (method, mode) minus another's, and its paired error."""
        scores = self.scores.pivot(index="quantity", columns=["method", "mode"], values="log_score")
        return mean((scores[first] - scores[second]).to_numpy())

    def to_dict(self) -> dict[str, Any]:
        """The document of `backtest --format json`."""
        return _document(self, "next")


def next_summary(scores: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The rows of `Backtest.summary`."""
    for (method, mode), rows in scores.groupby(["method", "mode"], sort=False):
        usable = rows["pit"].notna()
        for level in LEVELS:
            covered = held(rows["pit"].to_numpy(), level)
            row = {"method": method, "mode": mode, "level": level}
            row |= {"quantities": len(rows), "usable": int(usable.sum())}
            for name, measure in {
                "coverage": proportion(covered[usable.to_numpy()]),
                "coverage_all": proportion(covered),
                "width": quantile(rows[f"width_{level}"].to_numpy()),
                "log_score": mean(rows["log_score"].to_numpy()),
            }.items():
                row[name], row[f"{name}_se"] = measure
            yield row


@dataclass(frozen=True, eq=False)
class TruthBacktest:
    """`scores` has a row per method, selection and case; `summary` and `differences` sum them up.

    `skipped` counts the quantities that gave no case in the first selection. `doubts` and
    `failures` are as in `Backtest`. docs/backtest.md defines every column.

    >>> from klmodels import Measurements
    >>> from validation import backtest
    >>> table = Measurements([9, 11, 10.2], [1, 1, 0.1], years=[1970, 1980, 2000])
    >>> result = backtest({"mass": table}, "weighted/birge", target="truth")
    >>> result.rows()[["cases", "coverage", "width"]].round(2).values.tolist()[0]
    [1.0, 1.0, 1.41]
    """

    scores: pd.DataFrame
    source: str
    skipped: int
    settings: Settings
    limits: tuple[str, ...] = LIMITS
    doubts: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return str(self._overview().to_string(index=False))

    def _repr_html_(self) -> str:
        return _html(self, self._overview())

    def _overview(self) -> pd.DataFrame:
        shown = ["method", "level", "cases", "usable", "coverage", "coverage_se", "width", *SCORES]
        return self.rows()[shown]

    @property
    def selections(self) -> list[str]:
        """The selections that gave cases. The first is the main one."""
        return list(self.scores["selection"].unique())

    @property
    def quantities(self) -> int:
        """How many quantities gave a case in the main selection."""
        return int(self._cases()["quantity"].nunique())

    def _cases(self, selection: str | None = None) -> pd.DataFrame:
        selection = selection or self.selections[0]
        check_choice("selection", selection, self.selections)
        return self.scores[self.scores["selection"] == selection]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per method, selection, part, group of cases and level."""
        rows = []
        groups = self.scores.groupby(["method", "selection"], sort=False)
        for (method, selection), frame in groups:
            columns = {name: frame[name].to_numpy() for name in frame}
            columns["particle"] = pd.factorize(frame["particle"])[0]
            for part, by, group, chosen in _subsets(columns, selection == self.selections[0]):
                keys = {"method": method, "selection": selection, "part": part}
                subset = {name: column[chosen] for name, column in columns.items()}
                rows += [keys | {"by": by, "group": group} | row for row in _measured(subset)]
        return pd.DataFrame(rows)

    def rows(self, by: str = ALL, selection: str | None = None, part: str = ALL) -> pd.DataFrame:
        """The rows of `summary` for "all" cases, or `by` "size" or "decade"."""
        check_choice("grouping", by, (ALL, "size", "decade"))
        check_choice("selection", selection or self.selections[0], self.selections)
        check_choice("part", part, (ALL, *PARTS))
        keys = self.summary[["by", "selection", "part"]]
        return self.summary[(keys == [by, selection or self.selections[0], part]).all(axis=1)]

    def advantage(
        self,
        first: str,
        second: str,
        score: str = "interval_score",
        *,
        selection: str | None = None,
        part: str = ALL,
    ) -> Measure:
        """By how much `first` scores better than `second`, and the paired, clustered error.

        It is positive if `first` is the better, in either score. Only cases that both served count.
        """
        check_choice("score", score, SCORES)
        rows = self.differences(second, selection=selection, part=part).set_index("method")
        check_choice("method", first, list(rows.index))
        return float(rows.at[first, score]), float(rows.at[first, f"{score}_se"])

    def differences(
        self, baseline: str | None = None, *, selection: str | None = None, part: str = ALL
    ) -> pd.DataFrame:
        """Each method's `advantage` over `baseline`, by default the first one, in both scores."""
        check_choice("part", part, (ALL, *self.scores["part"].unique()))
        cases = self._cases(selection)
        cases = cases if part == ALL else cases[cases["part"] == part]
        by_method = {name: frame for name, frame in cases.groupby("method", sort=False)}  # noqa: C416
        baseline = baseline or next(iter(by_method))
        check_choice("method", baseline, list(by_method))
        base, rows = by_method[baseline], []
        for method, frame in by_method.items():
            row: dict[str, Any] = {"method": method, "baseline": baseline}
            for score, sign in zip(SCORES, (1, -1), strict=True):
                gain = sign * (frame[score].to_numpy() - base[score].to_numpy())
                row["pairs"] = int(np.count_nonzero(~np.isnan(gain)))
                row[score], row[f"{score}_se"] = clustered_mean(gain, base["particle"])
            rows.append(row)
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        """The document of `backtest --target truth --format json`."""
        return _document(self, "truth", differences=self.differences().to_dict("records"))


def _subsets(
    columns: Mapping[str, np.ndarray], main: bool
) -> Iterator[tuple[str, str, str, np.ndarray]]:
    """The part, kind of grouping, group and mask of each set of cases that is summed up."""
    parts = {ALL: np.ones(len(columns["part"]), bool)}
    parts |= {part: columns["part"] == part for part in PARTS}
    for part, within in parts.items():
        groups = [(ALL, ALL, within)]
        if main or part == ALL:
            groups += [("size", size, columns["size"] == size) for size in SIZES]
        if main and part == ALL:
            decades = columns["decade"]
            groups += [("decade", f"{each:.0f}s", decades == each) for each in np.unique(decades)]
        for by, group, chosen in groups:
            if (within & chosen).any():
                yield part, by, group, within & chosen


def _measured(cases: Mapping[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    clusters, usable = cases["particle"], cases["status"] == "ok"
    counts = {"cases": len(usable)} | dict.fromkeys(("clusters", "particles"), len(set(clusters)))
    counts |= {"usable": int(usable.sum()), "badly_sampled": int(cases["badly_sampled"].sum())}
    scores = {score: clustered_mean(cases[score], clusters) for score in SCORES}
    for level in LEVELS:
        covered = held(cases["pit"], level)
        measures = {
            "coverage": clustered_mean(covered[usable], clusters[usable]),
            "coverage_all": clustered_mean(covered, clusters),
            "width": clustered_quantile(cases[f"width_{level}"], clusters, 0.5),
        }
        row: dict[str, Any] = {"level": level, **counts}
        for name, measure in (measures | scores).items():
            row[name], row[f"{name}_se"] = measure
        yield row
