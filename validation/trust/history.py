"""The nominal levels that real tables support: from a track record, or scored afresh."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from klmodels.errors import InputError
from klmodels.readers import pdg_source
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import Measurements

from ..backtesting.cases import truth_cases
from ..backtesting.record_format import (
    ANY_SIZE,
    RECORDED_LEVELS,
    TrackRecord,
    cases_needed,
    read_entry,
    size_of,
)
from ..backtesting.recording import HIGHEST_SCORE
from ..backtesting.track_record import PARTICLE, Field, changed_settings, scored_entries
from ..methods.details import Calibrated
from ..methods.interface import Method
from ..methods.settings import Settings


class Nominal(NamedTuple):
    """A method's calibrated level, and the words that go with it.

    `condition` completes "to cover 95% ...". `reason` says why, if there is no level, and
    `caution` is a warning for the range, or empty.
    """

    record: Calibrated
    condition: str
    reason: str
    caution: str = ""


def history_levels(
    table: Measurements,
    methods: Sequence[Method],
    settings: Settings,
    progress: Progress = no_progress,
    field: Field | None = None,
) -> dict[str, Nominal]:
    """Each method's level for tables of this size, by default in particle physics.

    Only the PDG's tables can be had here, to score a method that has no stored record.
    """
    field, rows, level = field or PARTICLE, len(table.consensus), settings.level
    obstacles = {method.name: _obstacle(method, settings, field) for method in methods}
    records = field.records(methods, rows, settings, progress)
    fresh = [m for m in methods if not field.has_record(m, settings) and not obstacles[m.name]]
    if fresh:
        alike = [case for case in truth_cases() if size_of(len(case.table)) == size_of(rows)]
        for name, entry in scored_entries(alike, fresh, settings, progress).items():
            entry.pop(ANY_SIZE)
            records[name] = read_entry(name, entry, rows, level)
    found = {}
    for name, record in records.items():
        reason = obstacles[name] or _reason(record, rows, any(m.name == name for m in fresh))
        found[name] = _nominal(name, rows, field, record, reason)
    return found


def _obstacle(method: Method, settings: Settings, field: Field) -> str:
    """Why the method can have no record at this level and with these settings, or nothing."""
    if not RECORDED_LEVELS[0] <= settings.level <= RECORDED_LEVELS[-1]:
        lowest, highest = 100 * RECORDED_LEVELS[0], 100 * RECORDED_LEVELS[-1]
        return f"history is kept only for levels from {lowest:g}% to {highest:g}%"
    if field.has_record(method, settings):
        return ""
    if "tau_prior" in changed_settings(method, settings):
        from hierarchical.models.priors import TauPrior

        if not isinstance(TauPrior.parse(settings.tau_prior).scale, str):
            return "a prior in this table's units cannot be tried on other quantities"
    unrecorded = "no record is stored for this method with these settings; to make one, "
    if field is not PARTICLE:
        return unrecorded + "rebuild the field's tables (reports/fields) and pass them as --history"
    try:
        pdg_source.credit()
    except InputError as missing:
        return unrecorded + str(missing)
    return ""


def _reason(record: TrackRecord | None, rows: int, fresh: bool) -> str:
    if record is None:
        return f"the method gave no interval for any real table of {size_of(rows)}"
    level = f"{100 * record.level:g}%"
    if record.too_few:
        return (
            f"{record.given:,} real tables of {record.size} are too few to calibrate {level}: "
            f"it takes {cases_needed(record.level):,}"
        )
    reason = (
        f"no level reaches {level} on real tables of {record.size}, not even that of "
        f"{HIGHEST_SCORE:g} sigma; at its own it {record}"
    )
    hint = ". A model with priors in one table's units cannot serve other quantities"
    return reason + (hint if fresh else "")


def _nominal(
    name: str, rows: int, field: Field, record: TrackRecord | None, reason: str
) -> Nominal:
    if record is None:
        tables = f"real tables of {size_of(rows)}"
        return Nominal(Calibrated(name, "history", tables, None, None, 0), f"on {tables}", reason)
    kind = "held-out tables" if record.held_out else "tables"
    tables = f"{record.given:,} {kind} of {record.size} in {field.title}"
    caution = field.caveat
    if rows > record.most_rows:
        caution += f" None of its tables has over {record.most_rows} rows, and yours has {rows:,}."
    elif record.size == ANY_SIZE:
        caution += f" Too few of its tables have {size_of(rows)}, so those of any size count."
    levels = record.nominal_level, record.nominal_level_se
    calibrated = Calibrated(name, "history", tables, *levels, record.given)
    return Nominal(calibrated, f"on {tables}", reason, caution)
