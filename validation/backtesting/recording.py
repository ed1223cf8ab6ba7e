"""From a truth backtest's scores to the entries of a track record, and to its file."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .clustered import Measure, clustered_mean, clustered_quantile
from .record_format import ANY_SIZE, FORMAT_VERSION, RECORDED_LEVELS, SIZES, cases_needed
from .scoring import held

# Past this normal score, a nominal level cannot be told from 1.
HIGHEST_SCORE = 7.0
# Where a size has too few cases to calibrate 95%, all sizes together are recorded too.
_SPARSE = cases_needed(0.95)


def _supported_score(given: pd.DataFrame, level: float) -> Measure:
    """The normal score of the nominal level at which `level` of the intervals held, or NaN."""
    needed = given[f"needed_{level}"].to_numpy()
    needed = np.where(needed < HIGHEST_SCORE, needed, np.inf)
    return clustered_quantile(needed, given["particle"], level)


def _rounded(numbers: Iterable[float]) -> list[float | None]:
    return [None if np.isnan(number) else round(number, 3) for number in numbers]


def _held_errors(cases: pd.DataFrame) -> list[float | None]:
    pit, clusters = cases["pit"].to_numpy(), pd.factorize(cases["particle"])[0]
    return _rounded(clustered_mean(held(pit, level), clusters)[1] for level in RECORDED_LEVELS)


def entry_of(scores: pd.DataFrame, held_out: bool = False) -> dict[str, Any]:
    """One method's entry, from its scores in one selection, or in that one's held-out part."""
    scores = scores[scores["part"] == "held-out"] if held_out else scores
    classes = {size: scores[scores["size"] == size] for size in SIZES}
    if min(map(len, classes.values())) < _SPARSE:
        classes[ANY_SIZE] = scores
    entry = {}
    for size, cases in classes.items():
        if cases.empty:
            continue
        given = cases[cases["status"] == "ok"]
        supported = [_supported_score(given, level) for level in RECORDED_LEVELS]
        entry[size] = {
            "held_out": held_out,
            "cases": len(cases),
            "failed": len(cases) - len(given),
            "most_rows": int(cases["rows"].max()),
            "held": [int(held(given["pit"].to_numpy(), level).sum()) for level in RECORDED_LEVELS],
            "held_se": _held_errors(cases),
            "nominal_z": _rounded(score for score, _ in supported),
            "nominal_z_se": _rounded(error for _, error in supported),
        }
        if len(given) < len(cases):
            entry[size]["held_given_se"] = _held_errors(given)
    return entry


def record_text(source: str, entries: Mapping[str, Mapping[str, Any]]) -> str:
    """A field's file, with a line for each method's entry."""
    head = {"version": FORMAT_VERSION, "source": source, "levels": RECORDED_LEVELS}
    lines = (
        f"{json.dumps(name)}:{json.dumps(entry, separators=(',', ':'))}"
        for name, entry in entries.items()
    )
    return json.dumps(head).removesuffix("}") + ', "methods": {\n' + ",\n".join(lines) + "\n}}\n"
