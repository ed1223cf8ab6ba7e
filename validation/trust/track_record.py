"""Each built-in method's record on real tables, from a file that ships with the package.

reports/truth/run.py writes the file from the truth backtest. Reading it needs neither pandas nor
the `pdg` extra.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from klmodels.errors import InputError, check_count, check_level

if TYPE_CHECKING:
    from ..methods.registry import Method
    from ..methods.settings import Settings

FILE = Path(__file__).with_name("track_record.json")
FORMAT_VERSION = 1
CAVEAT = (
    "The record is from particle physics: the Particle Data Group's listings, taken as "
    "uncorrelated, against later and much more precise values. Your field may differ."
)
# The classes of tables, each with its fewest rows.
SIZES = {"2 rows": 2, "3-4 rows": 3, "5 or more rows": 5}
# The levels at which a record is kept. Between them it is interpolated.
RECORDED_LEVELS = (0.25, 0.5, 0.6, 0.6827, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.9973)
# A level can be calibrated only if about this many cases should fall outside its interval.
LEAST_MISSES = 5
# The settings that may make a method other than the one whose record is stored: those of any
# Bayesian method, and those of a family.
_PRIOR_SETTINGS = ("tau_prior", "effect_dof", "asymmetric")
_FAMILY_SETTINGS = {
    "Substitute densities": ("student_dof",),
    "Particle physics": ("error_on_error",),
    "Metrology": ("symmetry_size",),
    "Nuclear data": ("lwm_level",),
}


@dataclass(frozen=True)
class TrackRecord:
    """How often a method's interval at `level` held a later, better value, on tables of one `size`.

    `held` is the fraction of all `cases`, of which the `failed` gave no interval and count as
    misses. `held_se` is its standard error, clustered by particle. With `held_out`, the cases
    played no part in choosing the method. No table had more than `most_rows`.

    `nominal_level` is the level to ask of the method so that it holds as often as `level` says;
    None if there is none, or too few cases to tell.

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

    def __str__(self) -> str:
        kind = "held-out cases" if self.held_out else "cases"
        failures = f" (it gave no interval in {self.failed:,})" if self.failed else ""
        return f"held the later value in {self.held:.0%} of {self.cases:,} {kind}{failures}"

    @property
    def too_few(self) -> bool:
        """Whether the cases are too few to calibrate this level."""
        return round(self.cases * (1 - self.level), 9) < LEAST_MISSES


def size_of(rows: int) -> str:
    """The class of `SIZES` that a table is in.

    >>> size_of(2), size_of(4), size_of(21)
    ('2 rows', '3-4 rows', '5 or more rows')
    """
    check_count("the number of rows", rows, 2, 10**9)
    return [size for size, fewest in SIZES.items() if rows >= fewest][-1]


def normal_score(level: float) -> float:
    """The z for which a normal's central interval of +-z has this level.

    >>> round(normal_score(0.95), 2)
    1.96
    """
    return NormalDist().inv_cdf((1 + level) / 2)


@cache
def _stored() -> Mapping[str, Any]:
    document = json.loads(FILE.read_text(encoding="utf-8"))
    if (document["version"], tuple(document["levels"])) != (FORMAT_VERSION, RECORDED_LEVELS):
        raise InputError(f"{FILE} has another format; write it again with reports/truth/run.py")
    entries: Mapping[str, Any] = document["methods"]
    return entries


def _at(level: float, recorded: Sequence[float | None]) -> float | None:
    """Interpolated in the level's normal score; None beside an entry that is missing."""
    entries = np.array(recorded, dtype=float)
    if level in RECORDED_LEVELS:
        found = entries[RECORDED_LEVELS.index(level)]
    else:
        found = np.interp(normal_score(level), list(map(normal_score, RECORDED_LEVELS)), entries)
    return None if np.isnan(found) else float(found)


def read_entry(
    name: str, entry: Mapping[str, Any] | None, rows: int, level: float
) -> TrackRecord | None:
    """The record for one size and level, from a method's entry in the file's format."""
    check_level(level)
    size = size_of(rows)
    if entry is None or size not in entry or not RECORDED_LEVELS[0] <= level <= RECORDED_LEVELS[-1]:
        return None
    kept = entry[size]
    score, score_se = _at(level, kept["nominal_z"]), _at(level, kept["nominal_z_se"])
    nominal = nominal_se = None
    if score is not None and round(kept["cases"] * (1 - level), 9) >= LEAST_MISSES:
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
    )


def changed_settings(method: Method, settings: Settings) -> list[str]:
    """The settings that may make `method` another than it is by default.

    >>> from validation.methods.registry import Settings, resolve
    >>> changed_settings(*resolve("bayes-normal/exact"), Settings(level=0.9, tau_prior="nist"))
    ['tau_prior']
    """
    priors = _PRIOR_SETTINGS if method.kind == "credible" else ()
    names = (*priors, *_FAMILY_SETTINGS.get(method.family, ()))
    return [name for name in names if getattr(settings, name) != getattr(type(settings), name)]


def is_recorded(method: Method, settings: Settings | None = None) -> bool:
    """Whether the file speaks for this very method, and not for another that has its name."""
    from ..methods.catalogue import BUILT_IN

    unchanged = settings is None or not changed_settings(method, settings)
    return unchanged and method in BUILT_IN and method.name in _stored()


def track_record(
    method: str | Method, rows: int, level: float = 0.6827, settings: Settings | None = None
) -> TrackRecord | None:
    """A method's record on real tables of about this many rows. Show `CAVEAT` beside it.

    None for a method that is not built in, that `settings` change (as another prior does), or
    that served no table of this size, and for a level outside 25% to 99.73%.

    >>> record = track_record("weighted/birge", rows=8)
    >>> record.size, record.held < record.level < record.nominal_level
    ('5 or more rows', True)
    >>> track_record("mine/nuts", rows=8) is None
    True
    """
    from ..methods.registry import methods_available

    known = {each.name: each for each in methods_available()}
    found = known.get(method) if isinstance(method, str) else method
    if found is None or not is_recorded(found, settings):
        return None
    return read_entry(found.name, _stored()[found.name], rows, level)
