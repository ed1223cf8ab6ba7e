"""What a track record says, and how a method's entry in the stored format is written and read."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from klmodels.errors import check_count, check_level
from klmodels.notebook import as_html

from .clustered import clustered_mean, clustered_quantile

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
# The classes of tables, each with its fewest rows, and the name of all of them together.
SIZES = {"2 rows": 2, "3-4 rows": 3, "5 or more rows": 5}
ANY_SIZE = "any size"
# The levels at which a record is kept. Between them it is interpolated.
RECORDED_LEVELS = (0.25, 0.5, 0.6, 0.6827, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.9973)
# With fewer cases, a coverage near 68% has a standard error above ten points.
LEAST_CASES = 20
# A level can be calibrated only if about this many cases should fall outside its interval.
_LEAST_MISSES = 5
# Past this normal score, a nominal level cannot be told from 1.
HIGHEST_SCORE = 7.0


@dataclass(frozen=True)
class TrackRecord:
    """How often a method's interval at `level` held the reference, on real tables of one `size`.

    Of the `cases` in the `field`, the `failed` gave no interval. `held_given` is the fraction of
    the intervals given that held, and `held` the fraction of all cases; each has a clustered
    standard error. With `held_out`, the cases played no part in choosing the method. No table had
    more than `most_rows`.

    `nominal_level` is the level to ask of the method so that its intervals hold as often as `level`
    says; None if there is none, or too few cases to tell.

    >>> from validation import track_record
    >>> str(track_record("weighted/birge", rows=2)).startswith("held the later value in")
    True
    """

    method: str
    level: float
    size: str
    most_rows: int
    cases: int
    failed: int
    held: float
    held_se: float | None
    held_out: bool
    nominal_level: float | None
    nominal_level_se: float | None
    field: str = "particle"
    held_given_se: float | None = None

    def __str__(self) -> str:
        kind = "held-out cases" if self.held_out else "cases"
        text = (
            f"held the {'known' if self.field == 'own' else 'later'} value in {self.share} {kind}"
        )
        if self.failed:
            text += f" (and gave no interval in {self.failed:,} more)"
        return f"{text}, which are too few to judge by" if self.given < LEAST_CASES else text

    def _repr_html_(self) -> str:
        about = f"On tables of {self.size} (field: {self.field}), at {100 * self.level:g}%"
        return as_html(f"{about}, {self.method} {self}.")

    @property
    def given(self) -> int:
        """The cases in which the method gave an interval."""
        return self.cases - self.failed

    @property
    def held_given(self) -> float:
        """The fraction of the intervals given that held."""
        return self.held * self.cases / self.given

    @property
    def share(self) -> str:
        """`held_given` in words: "54% of 660" or, where a percentage would mislead, "2 of 14"."""
        if self.given < LEAST_CASES:
            return f"{self.held * self.cases:.0f} of {self.given}"
        # Near certainty the misses are what matters, and 454 of 455 must not read as all.
        places = 1 if self.level > 0.99 or 0.99 < self.held_given < 1 else 0
        return f"{self.held_given:.{places}%} of {self.given:,}"

    @property
    def too_few(self) -> bool:
        """Whether the intervals given are too few to calibrate this level."""
        return self.given < cases_needed(self.level)


def cases_needed(level: float) -> int:
    """The fewest cases that calibrate a level."""
    return max(LEAST_CASES, math.ceil(round(_LEAST_MISSES / (1 - level), 6)))


def size_of(rows: int) -> str:
    """The class of `SIZES` that a table is in."""
    check_count("the number of rows", rows, 2, 10**9)
    return [size for size, fewest in SIZES.items() if rows >= fewest][-1]


def normal_score(level: float) -> float:
    """The z for which a normal's central interval of +-z has this level."""
    return NormalDist().inv_cdf((1 + level) / 2)


def held(pit: np.ndarray, level: float) -> np.ndarray:
    """Whether each central interval held the reference. Without an interval, it did not."""
    return np.abs(2 * pit - 1) <= level


def _at(level: float, recorded: Sequence[float | None]) -> float | None:
    """Interpolated in the level's normal score; None beside an entry that is missing."""
    entries = np.array(recorded, dtype=float)
    if level in RECORDED_LEVELS:
        found = entries[RECORDED_LEVELS.index(level)]
    else:
        found = np.interp(normal_score(level), list(map(normal_score, RECORDED_LEVELS)), entries)
    return None if np.isnan(found) else float(found)


def read_entry(
    name: str, entry: Mapping[str, Any], rows: int, level: float, field: str = "particle"
) -> TrackRecord | None:
    """The record for one size and level; for any size, if the size has too few cases."""
    check_level(level)
    size = size_of(rows)
    if ANY_SIZE in entry and entry.get(size, {}).get("cases", 0) < cases_needed(level):
        size = ANY_SIZE
    kept = entry.get(size)
    given = kept["cases"] - kept["failed"] if kept else 0
    if not (kept and given and RECORDED_LEVELS[0] <= level <= RECORDED_LEVELS[-1]):
        return None
    score, score_se = _at(level, kept["nominal_z"]), _at(level, kept["nominal_z_se"])
    nominal = nominal_se = None
    if score is not None and given >= cases_needed(level):
        nominal = 2 * NormalDist().cdf(score) - 1
        nominal_se = None if score_se is None else 2 * NormalDist().pdf(score) * score_se
    return TrackRecord(
        method=name,
        level=level,
        size=size,
        most_rows=kept["most_rows"],
        cases=kept["cases"],
        failed=kept["failed"],
        held=(_at(level, kept["held"]) or 0.0) / kept["cases"],
        held_se=_at(level, kept["held_se"]),
        held_out=kept["held_out"],
        nominal_level=nominal,
        nominal_level_se=nominal_se,
        field=field,
        held_given_se=_at(level, kept.get("held_given_se", kept["held_se"])),
    )


def entry_of(scores: pd.DataFrame, held_out: bool = False) -> dict[str, Any]:
    """One method's entry, from its scores in one selection, or in that one's held-out part."""
    scores = scores[scores["part"] == "held-out"] if held_out else scores
    scores = scores.assign(cluster=scores["particle"].factorize()[0])
    classes = {size: scores[scores["size"] == size] for size in SIZES}
    # Where a size has too few cases to calibrate 95%, all sizes together are recorded too.
    if min(map(len, classes.values())) < cases_needed(0.95):
        classes[ANY_SIZE] = scores
    return {size: _kept(cases, held_out) for size, cases in classes.items() if len(cases)}


def _kept(cases: pd.DataFrame, held_out: bool) -> dict[str, Any]:
    def rounded(numbers: Iterable[float]) -> list[float | None]:
        return [None if np.isnan(number) else round(number, 3) for number in numbers]

    def errors(rows: pd.DataFrame) -> list[float | None]:
        hits = (held(rows["pit"].to_numpy(), level) for level in RECORDED_LEVELS)
        return rounded(clustered_mean(each, rows["cluster"])[1] for each in hits)

    given, supported = cases[cases["status"] == "ok"], []
    for level in RECORDED_LEVELS:
        # The normal score of the nominal level at which `level` of the intervals held.
        needed = given[f"needed_{level}"].to_numpy()
        needed = np.where(needed < HIGHEST_SCORE, needed, np.inf)
        supported.append(clustered_quantile(needed, given["cluster"], level))
    kept = {
        "held_out": held_out,
        "cases": len(cases),
        "failed": len(cases) - len(given),
        "most_rows": int(cases["rows"].max()),
        "held": [int(held(given["pit"].to_numpy(), level).sum()) for level in RECORDED_LEVELS],
        "held_se": errors(cases),
        "nominal_z": rounded(score for score, _ in supported),
        "nominal_z_se": rounded(error for _, error in supported),
    }
    return kept | {"held_given_se": errors(given)} if kept["failed"] else kept


def record_text(source: str, entries: Mapping[str, Mapping[str, Any]]) -> str:
    """A field's file, with a line for each method's entry."""
    head = {"version": FORMAT_VERSION, "source": source, "levels": RECORDED_LEVELS}
    lines = (
        f"{json.dumps(name)}:{json.dumps(entry, separators=(',', ':'))}"
        for name, entry in entries.items()
    )
    return json.dumps(head).removesuffix("}") + ', "methods": {\n' + ",\n".join(lines) + "\n}}\n"
