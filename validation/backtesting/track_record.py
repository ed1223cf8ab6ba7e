"""Each method's record on real tables: in a field whose scores ship, or in a user's own past.

reports/truth/run.py and reports/fields/run.py write the files. Reading them needs neither pandas
nor the `pdg` extra, so whatever scores a method is imported where it is used.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from klmodels.errors import InputError, check_choice
from klmodels.levels import ONE_SIGMA
from klmodels.runtime import Progress, no_progress

from ..methods.catalogue import BUILT_IN
from ..methods.interface import Method
from ..methods.registry import methods_available
from ..methods.settings import Settings
from .record_format import FORMAT_VERSION, RECORDED_LEVELS, TrackRecord, entry_of, read_entry

if TYPE_CHECKING:
    from .cases import TruthCase

FOLDER = Path(__file__).with_name("records")
_BUILT_IN = {method.name: method for method in BUILT_IN}
# The settings that may make a method other than the one whose record is stored: those of any
# Bayesian method, and those of a family.
_PRIOR_SETTINGS = ("tau_prior", "effect_dof", "asymmetric")
_FAMILY_SETTINGS = {
    "Substitute densities": ("student_dof",),
    "Particle physics": ("error_on_error",),
    "Metrology": ("symmetry_size",),
    "Nuclear data": ("lwm_level",),
}
Records = dict[str, TrackRecord | None]


@dataclass(frozen=True, eq=False)
class Field:
    """Real tables with references. `title` completes "in ...", and `caveat` says what they are."""

    name: str
    title: str
    caveat: str
    doubts: tuple[str, ...] = ()

    def has_record(self, method: Method, settings: Settings) -> bool:
        """Whether it speaks for this very method, and not for another that has its name."""
        return (
            _BUILT_IN.get(method.name) == method
            and not changed_settings(method, settings)
            and method.name in _lines(self.name)
        )

    def records(
        self,
        methods: Sequence[Method],
        rows: int,
        settings: Settings,
        progress: Progress = no_progress,
    ) -> Records:
        """Each method's record on tables of about this many rows, at the level of `settings`."""
        return {
            method.name: _stored_record(self.name, method.name, rows, settings.level)
            if self.has_record(method, settings)
            else None
            for method in methods
        }


class OwnPast(Field):
    """A user's own tables, on which each method is scored when its record is first asked for.

    Make one for each run: it cannot know if a user's function has since come to do something else.
    """

    def __init__(self, data: Any) -> None:
        from .cases import Source

        try:
            source = Source.of(data, {})
            (offered,) = source.selected(None if source.known else "all-listed").values()
        except InputError as error:
            raise InputError(f"in the history: {error}") from None
        self._cases = list(filter(None, offered))
        self._entries: dict[tuple[Method, Settings], Mapping[str, Any]] = {}
        caveat = (
            "The record is from your own history, and speaks for this table only as far as it is "
            "like those."
        )
        super().__init__("own", "your history", caveat, source.doubts)

    def has_record(self, method: Method, settings: Settings) -> bool:
        """It has one for any method."""
        return True

    def records(
        self,
        methods: Sequence[Method],
        rows: int,
        settings: Settings,
        progress: Progress = no_progress,
    ) -> Records:
        """As for any field, with the methods' own `settings`."""
        keys = {method.name: (method, _for_scoring(settings)) for method in methods}
        if new := [method for method in methods if keys[method.name] not in self._entries]:
            for name, entry in scored_entries(self._cases, new, settings, progress).items():
                self._entries[keys[name]] = entry
        return {
            name: read_entry(name, self._entries[key], rows, settings.level, self.name)
            for name, key in keys.items()
        }


FIELDS = {
    name: Field(name, title, f"The record is from {title}: {caveat}")
    for name, title, caveat in (
        (
            "particle",
            "particle physics",
            "the Particle Data Group's listings, taken as uncorrelated, against later and much "
            "more precise values. Your field may differ.",
        ),
        (
            "half-lives",
            "half-lives",
            "the measurements that ENSDF's evaluators list, against later and more precise ones. "
            "What they left out may flatter every method.",
        ),
        (
            "cross-sections",
            "neutron cross sections",
            "EXFOR's thermal values, against later and more precise ones. They are few, and "
            "other energies may differ.",
        ),
        (
            "trials",
            "clinical trials",
            "the early trials of Cochrane reviews, against the later ones, which estimate a "
            "similar effect and not always the same.",
        ),
        (
            "star-clusters",
            "star clusters",
            "four catalogues' proper motions of open clusters, against Gaia's. The catalogues "
            "share stars and errors, and are not all of astronomy.",
        ),
        (
            "radiocarbon",
            "radiocarbon dates",
            "five laboratories' dates of blocks of tree rings in IntCal20, against others' dates "
            "of the single rings. Routine dating may differ.",
        ),
        (
            "psychology",
            "psychology",
            "the studies of 14 meta-analyses, each against a large replication. They are few, and "
            "were not chosen at random.",
        ),
    )
}
PARTICLE = FIELDS["particle"]


def history_of(field: str | None = None, history: Any = None) -> Field | None:
    """The field of that name, or the one made of a user's `history`; None for neither."""
    if field is not None and history is not None:
        raise InputError("give a field or a history of your own, not both")
    if field is not None:
        check_choice("field", field, FIELDS)
        return FIELDS[field]
    return history if history is None or isinstance(history, Field) else OwnPast(history)


@cache
def _lines(field: str) -> dict[str, str]:
    """Each method's line of a field's file, unparsed, since a run needs only a few of them."""
    file = FOLDER / f"{field}.json"
    head, *lines, end = file.read_text(encoding="utf-8").splitlines()
    document = json.loads(head + end)
    if (document["version"], tuple(document["levels"])) != (FORMAT_VERSION, RECORDED_LEVELS):
        raise InputError(f"{file} is not in version {FORMAT_VERSION} of the track record's format")
    pairs = (line.removesuffix(",").split(":", 1) for line in lines)
    return {name.strip('"'): entry for name, entry in pairs}


# Thousands of quantities share a few sizes.
@lru_cache(maxsize=4096)
def _stored_record(field: str, method: str, rows: int, level: float) -> TrackRecord | None:
    return read_entry(method, json.loads(_lines(field)[method]), rows, level, field)


def _for_scoring(settings: Settings) -> Settings:
    """No more resampling than in a backtest. A tolerance is in the units of one table alone."""
    from .scoring import DEFAULTS

    replicates = min(settings.replicates, DEFAULTS.replicates)
    return replace(settings, level=ONE_SIGMA, replicates=replicates, rng="jax", tolerance=None)


def scored_entries(
    cases: Sequence[TruthCase], methods: Sequence[Method], settings: Settings, progress: Progress
) -> dict[str, dict[str, Any]]:
    """The entries that a file would hold for these methods."""
    from .cases import describe
    from .scoring import score_cases

    scores, _ = score_cases(cases, methods, _for_scoring(settings), progress)
    scores = scores.join(describe(cases), on="case")
    return {name: entry_of(rows) for name, rows in scores.groupby("method")}


def changed_settings(method: Method, settings: Settings) -> list[str]:
    """The settings that may make `method` another than it is by default."""
    priors = _PRIOR_SETTINGS if method.kind == "credible" else ()
    names = (*priors, *_FAMILY_SETTINGS.get(method.family, ()))
    return [name for name in names if getattr(settings, name) != getattr(Settings, name)]


def track_record(
    method: str | Method,
    rows: int,
    level: float = 0.6827,
    settings: Settings | None = None,
    *,
    field: str | None = None,
    history: Any = None,
) -> TrackRecord | None:
    """A method's record on real tables of about this many rows, by default in particle physics.

    `field` is "particle", "half-lives", "cross-sections", "trials", "star-clusters", "radiocarbon"
    or "psychology". There is no record there of a method that is not built in, or that `settings`
    change, as another prior does. A `history` is your own tables, as `backtest` takes them for the
    target "truth", and any method is scored on it. The answer is also None for a method that served
    no table of this size, and for a level outside 25% to 99.73%.

    >>> record = track_record("weighted/birge", rows=8)
    >>> record.size, record.held < record.level < record.nominal_level
    ('5 or more rows', True)
    >>> track_record("weighted/birge", rows=3, field="star-clusters").held < 0.3
    True
    """
    chosen = history_of(field, history) or PARTICLE
    known = {each.name: each for each in methods_available()}
    found = known.get(method) if isinstance(method, str) else method
    if found is None:
        return None
    return chosen.records([found], rows, Settings.of(settings, level=level))[found.name]
