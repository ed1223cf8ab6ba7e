"""Ranges whose nominal level is chosen, by simulation or history, to cover as was asked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from klmodels.distributions import Draws
from klmodels.errors import InputError, check_choice, check_count
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from ..backtesting.record_format import normal_score
from ..backtesting.track_record import history_of
from ..comparison.one_table import result_of
from ..comparison.results import Comparison, Result
from ..methods.details import Calibrated
from ..methods.interface import Method, Workspace
from ..methods.registry import flattened, resolve
from ..methods.settings import Settings
from ..simulation.measures import proportion
from ..simulation.scenario import Scenario
from .auditing import DATASETS, REPLICATES, simulate_worlds, simulation_settings
from .history import Nominal, history_levels
from .worlds import CALIBRATIONS, NEEDS, WORLDS, World, fit_worlds, wild_note

# A nominal level closer to 1 than this cannot be told from it.
_HIGHEST_LEVEL = 1 - 1e-12
# Above this, a level's percentage is a row of nines.
_LEGIBLE_LEVEL = 0.9999


@dataclass(frozen=True)
class WorldLevel:
    """The nominal `level` that gives the wanted coverage in `world`; None if none does.

    `reach` is the most coverage that any level gives there.
    """

    world: World
    level: float | None
    level_mcse: float | None
    reach: float


def _calibrate_one(world: World, pit: np.ndarray, coverage: float) -> WorldLevel:
    # An equal-tailed interval holds the truth from the level |2 PIT - 1| upwards. A fit without
    # an interval holds it at no level.
    needed = np.nan_to_num(np.abs(2 * pit - 1), nan=1.0)
    reach = float(np.mean(needed < _HIGHEST_LEVEL))
    ordered = Draws.of(needed[None])
    # At this rank, a fresh data set needs no higher level with probability at least `coverage`.
    rank = int(np.ceil(coverage * (len(needed) + 1)))
    level = ordered.ordered[0, rank - 1] if rank <= len(needed) else 1.0
    if level >= _HIGHEST_LEVEL:
        return WorldLevel(world, None, None, reach)
    return WorldLevel(
        world, max(float(level), 1e-12), ordered.quantile_mcse([coverage]).item(), reach
    )


def find_levels(
    table: Measurements,
    methods: Sequence[Method],
    world: str,
    settings: Settings,
    datasets: int,
    progress: Progress = no_progress,
) -> dict[str, WorldLevel]:
    """Fit the worlds to `table`, and calibrate each method in `world` or in its "worst" one."""
    check_choice("world", world, ("worst", *WORLDS))
    least = int(np.ceil(1 / (1 - settings.level)))
    check_count(f"the data sets that calibrate a {settings.level:g} range", datasets, least, 10**8)
    worlds = [each for each in fit_worlds(table, settings) if world in ("worst", each.name)]
    if not worlds:
        raise InputError(f"the world '{world}' needs {NEEDS[world]}, which this table lacks")
    results, _ = simulate_worlds(worlds, methods, settings, datasets, progress)

    def worst(name: str) -> WorldLevel:
        found = (
            _calibrate_one(each, rows["pit"][rows["method"] == name].to_numpy(), settings.level)
            for each, rows in zip(worlds, results, strict=True)
        )
        return max(found, key=lambda one: (one.level or 1.0, -one.reach))

    return {method.name: worst(method.name) for method in methods}


def _simulated_levels(
    comparison: Comparison,
    methods: Sequence[Method],
    world: str,
    datasets: int | None,
    replicates: int,
    progress: Progress,
) -> dict[str, Nominal]:
    table, wanted = comparison.table, comparison.settings.level
    count = max(DATASETS, round(20 / (1 - wanted))) if datasets is None else datasets
    settings = simulation_settings(comparison.settings, replicates)
    levels = find_levels(table, methods, world, settings, count, progress)
    caution = "" if world in ("worst", "wild-rows") else wild_note(table)

    def nominal(name: str, found: WorldLevel) -> Nominal:
        where = found.world
        return Nominal(
            Calibrated(name, where.name, where.description, found.level, found.level_mcse, count),
            f"if {where.description}",
            f"no level reaches {100 * wanted:g}% coverage in the world '{where.name}': "
            f"the widest interval covers {found.reach:.1%} there",
            caution,
        )

    return {name: nominal(name, found) for name, found in levels.items()}


def _row(method: Method, workspace: Workspace, nominal: Nominal) -> Result:
    """The method's result at the calibrated level."""
    estimates, level = method.run(workspace), nominal.record.nominal_level
    result = result_of(method, estimates, workspace)
    details = nominal.record.entries()
    status, ends = result.status, {"low": None, "high": None}
    if status != "ok":
        details["reason"] = result.reason
    elif level is None:
        status, details["reason"] = "withheld", nominal.reason
    elif np.isfinite(interval := estimates.distribution.interval(level)[0]).all():
        endpoints: Any = map(workspace.batch.exact, interval)
        ends = dict(zip(ends, endpoints, strict=True))
    else:
        status, details["reason"] = "withheld", "the interval has no ends at the calibrated level"
    at = "" if level is None else f" at the nominal level {100 * level:.6g}%"
    if level is not None and level > _LEGIBLE_LEVEL:
        at = f" at the nominal level of {normal_score(level):.2f} sigma"
    aim = f"to cover {100 * workspace.settings.level:g}% {nominal.condition}"
    return replace(
        result,
        method=f"{method.name}-calibrated",
        kind="confidence",
        status=status,
        exact={**result.exact, **ends},
        se=None,
        summary=f"{method.name}{at}, {aim}.",
        details=details,
        warnings=(nominal.caution,) if nominal.caution and status == "ok" else (),
        artifact=None,
        records=(nominal.record,),
    )


def _methods_of(
    comparison: Comparison, methods: str | Iterable[str | Method] | None
) -> tuple[Method, ...]:
    """The methods asked for. A name means the method that ran, whether registered or not."""
    ran = {method.name: method for method in comparison.methods}
    if methods is None:
        methods = [result.method for result in comparison if result.record(Calibrated) is None]
    items = flattened(methods)
    return resolve([ran.get(one.strip(), one) if isinstance(one, str) else one for one in items])


def _added(results: Sequence[Result], rows: Iterable[Result], world: str) -> tuple[Result, ...]:
    """The rows after the results. No two get one name, and a repeat takes the earlier's place."""
    named = {result.method: result for result in results}
    for row in rows:
        earlier = named.get(row.method)
        if earlier is not None and earlier.details.get("world") != row.details["world"]:
            row = replace(row, method=f"{row.method}-{world}")
        named[row.method] = row
    return tuple(named.values())


def calibrate(
    comparison: Comparison,
    world: str = "worst",
    *,
    methods: str | Iterable[str | Method] | None = None,
    datasets: int | None = None,
    replicates: int = REPLICATES,
    progress: Progress = no_progress,
    field: str | None = None,
    history: Any = None,
) -> Comparison:
    """The comparison with a row "estimator/interval-calibrated" after the others, for each method.

    Each is the method's own interval at the nominal level that covers as often as the
    comparison's level in `world`: one of the audit's, the "worst" of them for that method, or
    "history", real tables of about this size. By default there are 1,000 data sets per simulated
    world, or as many as leave 20 beyond the interval. If a method has a calibrated row from
    another world already, the second one's name ends in `world`. The real tables are particle
    physics, unless a `field` or a `history` is given, as for `track_record`.

    >>> from validation import compare
    >>> plain = compare(Measurements([1, 2, 4], 1.0), "weighted/birge")
    >>> birge, calibrated = calibrate(plain, "history")
    >>> calibrated.method, calibrated.low < birge.low
    ('weighted/birge-calibrated', True)
    """
    check_choice("world", world, CALIBRATIONS)
    table, settings = comparison.table, comparison.settings
    chosen = _methods_of(comparison, methods)
    if world != "history" and (field is not None or history is not None):
        raise InputError(f"a field or a history calibrates in the world 'history', not '{world}'")
    if world != "history":
        found = _simulated_levels(comparison, chosen, world, datasets, replicates, progress)
    elif datasets is not None:
        raise InputError("history's cases are real tables; leave out the number of data sets")
    else:
        scoring = simulation_settings(settings, replicates)
        found = history_levels(table, chosen, scoring, progress, history_of(field, history))
    workspace = Workspace(Batch.from_table(table), settings, table, tuple(found), progress)
    rows = [_row(method, workspace, found[method.name]) for method in chosen]
    return replace(comparison, results=_added(comparison.results, rows, world))


def verify_calibration(
    truth: Scenario,
    methods: str | Iterable[str | Method],
    world: str = "worst",
    *,
    tables: int = 400,
    datasets: int = 250,
    progress: Progress = no_progress,
    **options: Any,
) -> pd.DataFrame:
    """The coverage of the whole calibration procedure on `tables` fresh tables from `truth`.

    For each table the worlds are fitted again, and the level is found from `datasets` new
    simulations. A range that is withheld counts as a miss. `options` are fields of `Settings`.

    >>> fresh = Scenario("fresh", [1.0, 1.0, 2.0])
    >>> verify_calibration(fresh, "weighted/hc0", "quoted", tables=3, datasets=20)["tables"].item()
    3
    """
    check_count("tables", tables, 2, 10**7)
    chosen = resolve(methods)
    settings = Settings.of(simulation_settings(Settings(), REPLICATES), **options)
    names = tuple(method.name for method in chosen)
    records = []
    for number in range(tables):
        table = truth.measurements(settings.seed, number)
        own = replace(settings, seed=(settings.seed + 2 * number + 2) % 2**31)
        found = find_levels(table, chosen, world, own, datasets)
        workspace = Workspace(Batch.from_table(table), own, methods=names)
        for method in chosen:
            estimates, level = method.run(workspace), found[method.name].level
            record = {"method": method.name, "nominal_level": level or np.nan}
            for name, at in (("plain", settings.level), ("calibrated", level)):
                low = high = np.nan
                if at is not None and not estimates.outcomes[0]:
                    low, high = workspace.batch.locations(estimates.distribution.interval(at))[0]
                record |= {name: low <= truth.truth <= high, f"{name}_width": high - low}
            records.append(record)
        progress("verifying", number + 1, tables)
    groups = pd.DataFrame(records).groupby("method", sort=False)
    return pd.DataFrame({"method": name} | _verified(rows) for name, rows in groups)


def _verified(rows: pd.DataFrame) -> dict[str, Any]:
    measures: dict[str, Any] = {"tables": len(rows)}
    for name, hits in (
        ("plain_coverage", rows["plain"]),
        ("coverage", rows["calibrated"]),
        ("withheld", rows["calibrated_width"].isna()),
    ):
        measures[name], measures[f"{name}_mcse"] = proportion(hits)
    medians = rows[["nominal_level", "plain_width", "calibrated_width"]].median()
    return measures | medians.add_prefix("median_").to_dict()
