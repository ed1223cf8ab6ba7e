"""Ranges whose nominal level is chosen, by simulation or history, to cover as was asked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from klmodels.errors import InputError, check_choice, check_count
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import EXACT

from ..backtesting.record_format import normal_score
from ..backtesting.track_record import PARTICLE, history_of
from ..comparison.one_table import result_of
from ..comparison.results import Comparison, Result
from ..methods.catalogue import BUILT_IN
from ..methods.details import Calibrated
from ..methods.interface import Estimates, Method, Workspace
from ..methods.registry import flattened, resolve
from ..methods.settings import Settings
from ..simulation import staleness
from ..simulation.measures import proportion
from ..simulation.scenario import Scenario
from .auditing import DATASETS, REPLICATES, simulation_settings
from .levels import Nominal, history_levels, simulated_levels
from .worlds import CALIBRATIONS

# Above this, a level's percentage is a row of nines.
_LEGIBLE_LEVEL = 0.9999
# By default, enough data sets are simulated for this many to fall outside the interval.
_MISSES = 20


def _run_again(method: Method, comparison: Comparison, workspace: Workspace) -> Estimates:
    """The method's answer for the table. It must still be what the comparison has of it."""
    batch, estimates = workspace.batch, method.run(workspace)
    earlier = next((result for result in comparison if result.method == method.name), None)
    if earlier is None or (method in BUILT_IN and method in comparison.methods):
        return estimates

    def ends(result: Result) -> np.ndarray:
        found = [x if x is None else EXACT.subtract(x, batch.offset) for x in result.exact.values()]
        return np.array([found], float) / (earlier.width or batch.unit)

    def rerun(k: int) -> np.ndarray:
        again = Workspace(staleness.nudged(batch, k), workspace.settings, workspace.table)
        return ends(result_of(method, method.run(again) if k else estimates, workspace))

    if staleness.differs(ends(earlier), rerun):
        raise InputError(
            f"the method {method.name} now gives another result for this table than the comparison "
            "holds, so it has changed; run compare again, and calibrate that"
        )
    return estimates


def _row(method: Method, estimates: Estimates, workspace: Workspace, nominal: Nominal) -> Result:
    """The method's result at the calibrated level."""
    result, level = result_of(method, estimates, workspace), nominal.record.nominal_level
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
    physics, unless a `field` or a `history` is given, as for `track_record`. A method of yours that
    has changed since the comparison was made is refused.

    >>> from validation import compare
    >>> plain = compare({"value": [1, 2, 4], "uncertainty": [1, 1, 1]}, "weighted/birge")
    >>> birge, calibrated = calibrate(plain, "history")
    >>> calibrated.method, calibrated.low < birge.low
    ('weighted/birge-calibrated', True)
    """
    check_choice("world", world, CALIBRATIONS)
    table, settings = comparison.table, comparison.settings
    chosen = _methods_of(comparison, methods)
    if world != "history" and (field is not None or history is not None):
        raise InputError(f"a field or a history calibrates in the world 'history', not '{world}'")
    if world == "history" and datasets is not None:
        raise InputError("history's cases are real tables; leave out the number of data sets")
    names = tuple(method.name for method in chosen)
    workspace = Workspace(Batch.from_table(table), settings, table, names, progress)
    answers = {method.name: _run_again(method, comparison, workspace) for method in chosen}
    inner = simulation_settings(settings, replicates)
    if world == "history":
        found = history_levels(
            table, chosen, inner, history_of(field, history) or PARTICLE, progress
        )
    else:
        usual = max(DATASETS, round(_MISSES / (1 - settings.level)))
        count = usual if datasets is None else datasets
        found = simulated_levels(table, chosen, inner, world, count, progress)
    rows = [_row(each, answers[each.name], workspace, found[each.name]) for each in chosen]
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
        found = simulated_levels(table, chosen, own, world, datasets)
        workspace = Workspace(Batch.from_table(table), own, methods=names)
        for method in chosen:
            estimates, level = method.run(workspace), found[method.name].record.nominal_level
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
