"""`backtest`: from a source to its cases, their scores, and the result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, overload

import pandas as pd

from klmodels.errors import InputError, check_choice
from klmodels.readers import pdg_source
from klmodels.runtime import Progress, no_progress

from ..methods.interface import Method
from ..methods.registry import resolve
from ..methods.settings import Settings
from . import results
from .cases import HALVES, LEAST_EARLIER, Source, describe, identity_of, next_case, part_of
from .results import Backtest, TruthBacktest
from .scoring import DEFAULTS, next_measures, score_cases

TARGETS = ("next", "truth")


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

    >>> from klmodels import Measurements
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
    source = Source.of(data, reading or {})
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
    histories = source.histories or pdg_source.load_all()
    tables = {name: table for name, (table, *_) in histories.items()}
    if half is not None:
        check_choice("half", half, HALVES)
        tables = {name: table for name, table in tables.items() if part_of(name, HALVES) == half}
    doubts, hint = source.doubts, "the known values are used only with --target truth"
    if source.known:
        doubts += (hint,)
    if not (cases := list(filter(None, map(next_case, tables, tables.values())))):
        message = f"no quantity has {LEAST_EARLIER} results from years before its latest"
        raise InputError(f"{message}; {hint}" if source.known else message)
    scores, failures = score_cases(
        cases, methods, settings, progress, next_measures, streams=range(len(cases))
    )
    scores.insert(2, "quantity", [cases[position].name for position in scores.pop("case")])
    summary, skipped = pd.DataFrame(results.next_summary(scores)), len(tables) - len(cases)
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
    offered = source.selected(selection, part)
    cases = [(name, case) for name, each in offered.items() for case in filter(None, each)]
    # A case that is in several selections is fitted once.
    distinct = {identity_of(case): case for _, case in cases}
    position = {identity: k for k, identity in enumerate(distinct)}
    described = describe([case for _, case in cases])
    described.insert(0, "selection", [name for name, _ in cases])
    described["case"] = [position[identity_of(case)] for _, case in cases]
    scores, failures = score_cases(list(distinct.values()), methods, settings, progress)
    rows = scores[["method"]].drop_duplicates().merge(described, how="cross")
    scores = rows.merge(scores, how="left", on=["method", "case"]).drop(columns="case")
    limits: tuple[str, ...] = results.KNOWN_LIMITS if source.known else results.LIMITS
    limits += results.OWN_LIMITS if source.histories else results.PDG_LIMITS
    skipped = next(iter(offered.values())).count(None)
    return TruthBacktest(
        scores, source.description, skipped, settings, limits, source.doubts, failures
    )
