"""Ranges whose nominal level is chosen, by simulation, to give the coverage that was asked for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from klmodels.batch import Batch
from klmodels.distributions import Draws
from klmodels.errors import check_choice, check_count
from klmodels.measurements import Measurements
from klmodels.runtime import Progress, no_progress

from ..comparison import Comparison, Result, result_of
from ..registry import Method, Workspace, resolve
from ..settings import Settings
from ..simulation.measures import proportion
from ..simulation.scenario import Scenario
from .auditing import DATASETS, REPLICATES, simulate_worlds, simulation_settings
from .worlds import WORLDS, World, fit_worlds

# A nominal level closer to 1 than this cannot be told from it.
_HIGHEST_LEVEL = 1 - 1e-12


@dataclass(frozen=True)
class Calibration:
    """The nominal `level` that gives the wanted coverage in `world`; None if none does.

    `reach` is the most coverage that any level gives there.
    """

    world: World
    level: float | None
    level_mcse: float | None
    reach: float


def _calibrate_one(world: World, pit: np.ndarray, coverage: float) -> Calibration:
    # An equal-tailed interval holds the truth from the level |2 PIT - 1| upwards. A fit without
    # an interval holds it at no level.
    needed = np.nan_to_num(np.abs(2 * pit - 1), nan=1.0)
    reach = float(np.mean(needed < _HIGHEST_LEVEL))
    ordered = Draws.of(needed[None])
    # At this rank, a fresh data set needs no higher level with probability at least `coverage`.
    rank = int(np.ceil(coverage * (len(needed) + 1)))
    level = ordered.ordered[0, rank - 1] if rank <= len(needed) else 1.0
    if level >= _HIGHEST_LEVEL:
        return Calibration(world, None, None, reach)
    return Calibration(
        world, max(float(level), 1e-12), ordered.quantile_mcse([coverage]).item(), reach
    )


def find_levels(
    table: Measurements,
    methods: Sequence[Method],
    world: str,
    settings: Settings,
    datasets: int,
    progress: Progress = no_progress,
) -> dict[str, Calibration]:
    """Fit the worlds to `table`, and calibrate each method in `world` or in its "worst" one."""
    check_choice("world", world, ("worst", *WORLDS))
    least = int(np.ceil(1 / (1 - settings.level)))
    check_count(f"the data sets that calibrate a {settings.level:g} range", datasets, least, 10**8)
    worlds = [each for each in fit_worlds(table, settings) if world in ("worst", each.name)]
    results = simulate_worlds(worlds, methods, settings, datasets, progress)

    def worst(name: str) -> Calibration:
        found = (
            _calibrate_one(each, rows["pit"][rows["method"] == name].to_numpy(), settings.level)
            for each, rows in zip(worlds, results, strict=True)
        )
        return max(found, key=lambda one: (one.level or 1.0, -one.reach))

    return {method.name: worst(method.name) for method in methods}


def _row(method: Method, workspace: Workspace, found: Calibration, datasets: int) -> Result:
    """The method's result at the calibrated level."""
    wanted, world = workspace.settings.level, found.world
    estimates = method.run(workspace)
    result = result_of(method, estimates, workspace)
    details: dict[str, Any] = {
        "calibrated_from": method.name,
        "world": world.name,
        "world_description": world.description,
        "nominal_level": found.level,
        "nominal_level_mcse": found.level_mcse,
        "datasets": datasets,
    }
    status, ends = result.status, {"low": None, "high": None}
    if status != "ok":
        details["reason"] = result.details["reason"]
    elif found.level is None:
        status = "withheld"
        details["reason"] = (
            f"no level reaches {100 * wanted:g}% coverage in the world '{world.name}': "
            f"the widest interval covers {found.reach:.1%} there"
        )
    else:
        endpoints: Any = map(workspace.batch.exact, estimates.distribution.interval(found.level)[0])
        ends = dict(zip(ends, endpoints, strict=True))
    at = "" if found.level is None else f" at the nominal level {100 * found.level:.6g}%"
    return replace(
        result,
        method=f"{method.name}-calibrated",
        kind="confidence",
        status=status,
        exact={**result.exact, **ends},
        se=None,
        summary=f"{method.name}{at}, to cover {100 * wanted:g}% if {world.description}.",
        details=details,
        warnings=(),
        artifact=None,
    )


def calibrate(
    comparison: Comparison,
    world: str = "worst",
    *,
    methods: str | Iterable[str | Method] | None = None,
    datasets: int | None = None,
    replicates: int = REPLICATES,
    progress: Progress = no_progress,
) -> Comparison:
    """The comparison with a row "estimator/interval-calibrated" after the others, for each method.

    Each is the method's own interval at the nominal level that covers as often as the
    comparison's level in `world`: one of the audit's, or the "worst" for that method. By default
    there are 1,000 data sets per world, or as many as leave 20 beyond the interval.
    """
    table, settings = comparison.table, comparison.settings
    plain = [r.method for r in comparison if "calibrated_from" not in r.details]
    chosen = resolve(plain if methods is None else methods)
    if datasets is None:
        datasets = max(DATASETS, round(20 / (1 - settings.level)))
    inner = simulation_settings(settings, replicates)
    found = find_levels(table, chosen, world, inner, datasets, progress)
    workspace = Workspace(Batch.from_table(table), settings, table, tuple(found), progress)
    rows = [_row(method, workspace, found[method.name], datasets) for method in chosen]
    return replace(comparison, results=(*comparison.results, *rows))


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
                record |= {name: low <= 0 <= high, f"{name}_width": high - low}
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
