"""`backtest`: from a source to its cases, their scores, and the result."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import pandas as pd

from klmodels.errors import InputError, check_choice
from klmodels.readers import History, pdg_source
from klmodels.readers.accepting import doubts_of
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import Measurements

from ..methods.interface import Method
from ..methods.registry import resolve
from ..methods.settings import Settings
from .cases import (
    HALVES,
    LEAST_EARLIER,
    PRECISION_GAIN,
    SELECTIONS,
    TruthCase,
    as_histories,
    has_known_values,
    next_cases,
    part_of,
    pdg_listings,
    truth_cases,
)
from .record_format import size_of
from .results import (
    KNOWN_LIMITS,
    LIMITS,
    OWN_LIMITS,
    PDG_LIMITS,
    Backtest,
    TruthBacktest,
    next_summary,
)
from .scoring import DEFAULTS, Scored, next_measures, score_cases

TARGETS = ("next", "truth")
# What stands for the selection where no rows are selected, since no table is cut.
KNOWN = "known-values"


class Source(NamedTuple):
    """A user's tables, or None for the PDG's; where they come from; and the reader's doubts."""

    histories: dict[str, History] | None
    description: str
    doubts: tuple[str, ...] = ()

    @property
    def known(self) -> bool:
        """Whether it gives the references itself."""
        return has_known_values(self.histories or {})


def source_of(data: Any, reading: Mapping[str, Any]) -> Source:
    """What `backtest` takes as its `data`, read."""
    if data is None or (isinstance(data, str) and data.lower() == "pdg:all"):
        if reading:
            raise InputError("the reading flags need a DATA file")
        return Source(None, pdg_source.credit())
    histories = as_histories(data, **reading)
    tables = [history.table for history in histories.values()]
    about = f"{tables[0].source or 'a table'}: " + "; ".join(tables[0].notes)
    given = isinstance(data, Mapping | Measurements)
    return Source(histories, "the given tables" if given else about, tuple(doubts_of(tables)))


@overload
def backtest(
    data: Any = ..., methods: Any = ..., *, target: Literal["truth"], **rest: Any
) -> TruthBacktest: ...
@overload
def backtest(
    data: Any = ..., methods: Any = ..., *, target: Literal["next"] = ..., **rest: Any
) -> Backtest: ...
@overload
def backtest(
    data: Any = ..., methods: Any = ..., *, target: str, **rest: Any
) -> Backtest | TruthBacktest: ...
def backtest(
    data: Any = None,
    methods: str | Iterable[str | Method] = "quick",
    *,
    half: str | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    target: str = "next",
    selection: str | Iterable[str] | None = None,
    part: str | None = None,
    **options: Any,
) -> Backtest | TruthBacktest:
    """Score the methods on the PDG's quantities, or on `data`.

    `data` is a file or DataFrame with quantity and year columns, read with the options in
    `reading`, or a mapping of names to tables or their files. `options` are fields of `Settings`.

    The `target` "next" is each quantity's latest result, and `half` keeps the "choosing" or the
    "unseen" half of the quantities. The target "truth" is a later and much more precise value.
    Its `selection` names one or more of "all-listed", "curated" and "superseded-dropped" (by
    default all three), and `part` keeps the "choosing" or the "held-out" clusters. With a column
    `truth`, and optionally `truth_uncertainty` and `cluster`, that value is the target, and no
    years are needed.

    >>> table = Measurements([9, 11, 10, 10.2], [1, 1, 1, 0.1], years=[1970, 1980, 1990, 2000])
    >>> [backtest({"mass": table}, "dl/wald", target=each).quantities for each in TARGETS]
    [1, 1]
    """
    check_choice("target", target, TARGETS)
    if target == "next" and (selection is not None or part is not None):
        raise InputError("a selection and a part belong to the target 'truth'")
    if target == "truth" and half is not None:
        raise InputError("half belongs to the target 'next'; give part='choosing' or 'held-out'")
    chosen, settings = resolve(methods), Settings.of(DEFAULTS, **options)
    source = source_of(data, reading or {})
    if target == "next":
        return _against_next(source, chosen, settings, half, progress)
    return _against_truth(source, chosen, settings, selection, part, progress)


def _against_next(
    source: Source,
    methods: Sequence[Method],
    settings: Settings,
    half: str | None,
    progress: Progress,
) -> Backtest:
    histories = source.histories or as_histories(
        {name: table for name, (table, _) in pdg_source.load_all().items()}
    )
    if half is not None:
        check_choice("half", half, HALVES)
        histories = {k: each for k, each in histories.items() if part_of(k, HALVES) == half}
    doubts, hint = source.doubts, "the known values are used only with --target truth"
    if source.known:
        doubts += (hint,)
    if not (cases := next_cases(histories)):
        message = f"no quantity has {LEAST_EARLIER} results from years before its latest"
        raise InputError(f"{message}; {hint}" if source.known else message)
    scores, failures = score_cases(
        cases, methods, settings, progress, next_measures, streams=range(len(cases))
    )
    scores.insert(2, "quantity", [cases[position].name for position in scores.pop("case")])
    summary, skipped = pd.DataFrame(next_summary(scores)), len(histories) - len(cases)
    return Backtest(
        summary, scores, source.description, skipped, settings, doubts=doubts, failures=failures
    )


def _against_truth(
    source: Source,
    methods: Sequence[Method],
    settings: Settings,
    selection: str | Iterable[str] | None,
    part: str | None,
    progress: Progress,
) -> TruthBacktest:
    cases = select_cases(source, selection, part)
    scores, failures = score_selections(cases, methods, settings, progress)
    limits: tuple[str, ...] = KNOWN_LIMITS if source.known else LIMITS
    if source.histories is None:
        clusters, limits = [each.cluster for each in pdg_listings()], limits + PDG_LIMITS
    else:
        clusters, limits = [each.cluster for each in source.histories.values()], limits + OWN_LIMITS
    offered = sum(part in (None, part_of(cluster)) for cluster in clusters)
    skipped = offered - len(next(iter(cases.values())))
    return TruthBacktest(
        scores, source.description, skipped, settings, limits, source.doubts, failures
    )


def _identity(case: TruthCase) -> Hashable:
    return (
        case.name,
        case.distance,
        case.reference_error,
        case.table.labels,
        case.table.exact_values,
    )


def select_cases(
    source: Source, selection: str | Iterable[str] | None = None, part: str | None = None
) -> dict[str, list[TruthCase]]:
    """Each selection's cases. One with none, or with just those of an earlier one, is left out."""
    if source.known:
        if selection is not None:
            raise InputError("a selection is of rows before a cut, and known values need no cut")
        if cases := truth_cases(source.histories, part=part):
            return {KNOWN: cases}
        raise InputError(f"no quantity with a known value is in the part '{part}'")
    names = selection.split(",") if isinstance(selection, str) else selection or SELECTIONS
    found: dict[str, list[TruthCase]] = {}
    seen: list[list[Hashable]] = [[]]
    for name in map(str.strip, names):
        cases = truth_cases(source.histories, selection=name, part=part)
        if (identities := list(map(_identity, cases))) not in seen:
            found[name] = cases
            seen.append(identities)
    if not found:
        raise InputError(
            "no quantity has two or more results followed, in later years, by a value at least "
            f"{PRECISION_GAIN:g} times as precise as their weighted mean"
        )
    return found


def describe(case: TruthCase) -> dict[str, Any]:
    """The columns of `TruthBacktest.scores` that say which case a row is about."""
    return {
        "quantity": case.name,
        "particle": case.particle,
        "part": case.part,
        "rows": len(case.table),
        "size": size_of(len(case.table)),
        "cut_year": case.cut_year,
        "decade": np.nan if np.isnan(case.cut_year) else int(case.cut_year // 10 * 10),
    }


def score_selections(
    cases: Mapping[str, Sequence[TruthCase]],
    methods: Sequence[Method],
    settings: Settings,
    progress: Progress = no_progress,
) -> Scored:
    """The `scores` of a `TruthBacktest`. A case that is in several selections is fitted once."""
    distinct = {_identity(case): case for chosen in cases.values() for case in chosen}
    position = {identity: k for k, identity in enumerate(distinct)}
    described = pd.DataFrame(
        {"selection": selection, **describe(case), "case": position[_identity(case)]}
        for selection, chosen in cases.items()
        for case in chosen
    )
    scores, failures = score_cases(list(distinct.values()), methods, settings, progress)
    joined = (
        described.merge(frame, how="left", on="case")
        for _, frame in scores.groupby("method", sort=False)
    )
    whole = pd.concat(joined, ignore_index=True).drop(columns="case")
    return Scored(whole[["method", *whole.columns.drop("method")]], failures)
