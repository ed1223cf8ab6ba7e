"""The nominal levels at which methods cover as was asked: in simulated worlds, or in history."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from klmodels.distributions import Draws
from klmodels.errors import InputError, check_choice, check_count
from klmodels.readers import pdg_source
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import Measurements

from ..backtesting import record_format
from ..backtesting.cases import truth_cases
from ..backtesting.record_format import ANY_SIZE, RECORDED_LEVELS, TrackRecord, size_of
from ..backtesting.track_record import PARTICLE, Field, changed_settings, scored_entries
from ..methods.details import Calibrated
from ..methods.interface import Method
from ..methods.settings import Settings
from .auditing import simulate_worlds
from .worlds import NEEDS, WORLDS, fit_worlds, wild_note

# A nominal level closer to 1 than this cannot be told from it.
_HIGHEST_LEVEL = 1 - 1e-12


class Nominal(NamedTuple):
    """A method's calibrated level, and the words that go with it.

    `condition` completes "to cover 95% ...". `reason` says why, if there is no level, and
    `caution` is a warning for the range, or empty.
    """

    record: Calibrated
    condition: str
    reason: str
    caution: str = ""


def needed_level(pit: np.ndarray, coverage: float) -> tuple[float | None, float | None, float]:
    """The level that gives `coverage` and its error, or None; and the most that any level gives."""
    # An equal-tailed interval holds the truth from the level |2 PIT - 1| upwards. A fit without
    # an interval holds it at no level.
    needed = Draws.of(np.nan_to_num(np.abs(2 * pit - 1), nan=1.0)[None])
    held = np.count_nonzero(needed.ordered < _HIGHEST_LEVEL)
    # At this rank, a fresh data set needs no higher level with probability at least `coverage`.
    rank = int(np.ceil(coverage * (len(pit) + 1)))
    if rank > held:
        return None, None, held / len(pit)
    level = max(float(needed.ordered[0, rank - 1]), 1e-12)
    return level, needed.quantile_mcse([coverage]).item(), held / len(pit)


def simulated_levels(
    table: Measurements,
    methods: Sequence[Method],
    settings: Settings,
    world: str,
    datasets: int,
    progress: Progress = no_progress,
) -> dict[str, Nominal]:
    """Fit the worlds to `table`, and calibrate each method in `world` or in its "worst" one."""
    check_choice("world", world, ("worst", *WORLDS))
    least = int(np.ceil(1 / (1 - settings.level)))
    check_count(f"the data sets that calibrate a {settings.level:g} range", datasets, least, 10**8)
    worlds = [each for each in fit_worlds(table, settings) if world in ("worst", each.name)]
    if not worlds:
        raise InputError(f"the world '{world}' needs {NEEDS[world]}, which this table lacks")
    results, _ = simulate_worlds(worlds, methods, settings, datasets, progress)
    caution = "" if world in ("worst", "wild-rows") else wild_note(table)

    def nominal(name: str) -> Nominal:
        found = (
            (where, *needed_level(rows["pit"][rows["method"] == name].to_numpy(), settings.level))
            for where, rows in results.items()
        )
        # The worst world needs the highest level or, where none will do, reaches the least.
        where, level, error, reach = max(found, key=lambda each: (each[1] or 1.0, -each[3]))
        reason = (
            f"no level reaches {100 * settings.level:g}% coverage in the world '{where.name}': "
            f"the widest interval covers {reach:.1%} there"
        )
        record = Calibrated(name, where.name, where.description, level, error, datasets)
        return Nominal(record, f"if {where.description}", reason, caution)

    return {method.name: nominal(method.name) for method in methods}


def history_levels(
    table: Measurements,
    methods: Sequence[Method],
    settings: Settings,
    field: Field,
    progress: Progress,
) -> dict[str, Nominal]:
    """Each method's level for tables of this size in the `field`.

    Only the PDG's tables can be had here, to score a method that has no stored record.
    """
    rows, level = len(table.consensus), settings.level
    obstacles = {method.name: _obstacle(method, settings, field) for method in methods}
    records = field.records(methods, rows, settings, progress)
    fresh = [m for m in methods if not field.has_record(m, settings) and not obstacles[m.name]]
    if fresh:
        alike = [case for case in truth_cases() if size_of(len(case.table)) == size_of(rows)]
        for name, entry in scored_entries(alike, fresh, settings, progress).items():
            entry.pop(ANY_SIZE)
            records[name] = record_format.read_entry(name, entry, rows, level)
    scored = {method.name for method in fresh}
    return {
        name: _nominal(name, rows, field, record, obstacles[name], name in scored)
        for name, record in records.items()
    }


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


def _nominal(
    name: str, rows: int, field: Field, record: TrackRecord | None, obstacle: str, fresh: bool
) -> Nominal:
    if record is None:
        tables = f"real tables of {size_of(rows)}"
        reason = obstacle or f"the method gave no interval for any real table of {size_of(rows)}"
        return Nominal(Calibrated(name, "history", tables, None, None, 0), f"on {tables}", reason)
    level = f"{100 * record.level:g}%"
    reason = (
        f"no level reaches {level} on real tables of {record.size}, not even that of "
        f"{record_format.HIGHEST_SCORE:g} sigma; at its own it {record}"
    )
    if record.too_few:
        reason = (
            f"{record.given:,} real tables of {record.size} are too few to calibrate {level}: "
            f"it takes {record_format.cases_needed(record.level):,}"
        )
    elif fresh:
        reason += ". A model with priors in one table's units cannot serve other quantities"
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
