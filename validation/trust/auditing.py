"""How often each method's interval covers, on tables like the user's."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from klmodels.errors import check_choice
from klmodels.notebook import as_html
from klmodels.readers.accepting import as_table
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import Measurements

from ..comparison.results import versions
from ..methods.failures import report_failures
from ..methods.interface import Method
from ..methods.registry import resolve
from ..methods.settings import Settings
from ..simulation.evaluation import failures_in
from ..simulation.measures import summarise
from ..simulation.running import StudyJob
from .worlds import ASSUMPTIONS, World, assumptions_for, fit_worlds

DATASETS = 1000
REPLICATES = 1000
# Wild rows that widen an interval by more than this factor have made it useless.
_SWOLLEN = 3.0
_MEASURES = ("coverage", "coverage_all", "bias", "width", "unresolved", "withheld")


@dataclass(frozen=True, eq=False)
class Audit:
    """Coverage, bias and median width in each world, with Monte Carlo errors.

    `summary` has a row per world and method. Its `coverage` is among usable intervals, and
    `coverage_all` counts a fit without an interval as a miss. `failures` has a message, with a
    traceback, for each method that raised an exception.

    >>> found = audit(Measurements([1, 2, 4], 1.0), "weighted/birge", datasets=50)
    >>> found.by_world("coverage").shape
    (1, 7)
    """

    table: Measurements
    settings: Settings
    datasets: int
    worlds: tuple[World, ...]
    summary: pd.DataFrame
    assumptions: tuple[str, ...] = ASSUMPTIONS
    failures: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(self.verdicts.values())

    def _repr_html_(self) -> str:
        title = f"Coverage of the {100 * self.settings.level:g}% intervals, among those given"
        notes = (*self.verdicts.values(), *self.failures)
        return as_html(title, self.by_world("coverage"), warnings=notes, number="{:.1%}")

    def simulated_table(self, world: str, dataset: int) -> Measurements:
        """The table that is number `dataset` of `world`, from 0."""
        by_name = {each.name: each.scenario for each in self.worlds}
        check_choice("world", world, by_name)
        return by_name[world].measurements(self.settings.seed, dataset)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `summary`."""
        return self.summary.copy()

    def by_world(self, measure: str) -> pd.DataFrame:
        """One measure, with a row per method and a column per world."""
        return self.summary.pivot_table(
            measure, "method", "world", aggfunc="first", sort=False, dropna=False
        )

    @property
    def verdicts(self) -> dict[str, str]:
        """A sentence for each method."""
        groups = self.summary.groupby("method", sort=False)
        return {name: _verdict(name, rows, self.settings.level) for name, rows in groups}

    def to_dict(self) -> dict[str, Any]:
        """The document of `audit --format json`."""
        return {
            "schema": 1,
            "n": len(self.table.consensus),
            "level": self.settings.level,
            "datasets": self.datasets,
            "truth": self.worlds[0].scenario.truth,
            "worlds": {world.name: world.description for world in self.worlds},
            "results": self.summary.to_dict("records"),
            "verdicts": self.verdicts,
            "assumptions": list(self.assumptions),
            "failures": list(self.failures),
            "input": {"source": self.table.source, "sha256": self.table.sha256},
            "settings": asdict(self.settings),
            "versions": versions(),
        }


def _verdict(method: str, rows: pd.DataFrame, level: float) -> str:
    subject = f"The {100 * level:g}% {method} interval"
    if not rows["usable"].any():
        return f"{subject} was never available for tables like this one."
    coverage = rows["coverage_all"]
    worst = rows.loc[coverage.idxmin()]
    sentence = f"{subject} covers {100 * coverage.min():.0f}-{coverage.max():.0%} here"
    # Three standard errors, since the lowest of several worlds is being judged.
    noise = 3 * (level * (1 - level) / worst["datasets"]) ** 0.5
    if coverage.min() < level - noise:
        sentence += f": too seldom, and least in the world '{worst['world']}'"
    elif coverage.min() > level + noise:
        sentence += ": more than it claims in every world"
    else:
        sentence += ": never short by more than three Monte Carlo errors"
    missing = (1 - rows["usable"] / rows["datasets"]).max()
    if missing:
        sentence += f". It is missing for up to {missing:.1%} of tables, which count as misses"
    # An interval can cover by being useless, which coverage alone would not show.
    widths = rows.set_index("world")["width"]
    if (
        widths["quoted"] > 0
        and (growth := widths.get("wild-rows", 0) / widths["quoted"]) > _SWOLLEN
    ):
        sentence += f". The wild rows make it {growth:,.0f} times as wide"
    return sentence + "."


def simulation_settings(settings: Settings, replicates: int) -> Settings:
    """The user's settings as they apply inside a simulation."""
    return replace(settings, replicates=replicates, rng="jax")


def simulate_worlds(
    worlds: Sequence[World],
    methods: Sequence[Method],
    settings: Settings,
    datasets: int,
    progress: Progress = no_progress,
) -> tuple[dict[World, pd.DataFrame], tuple[str, ...]]:
    """Each world's results, with a row per data set and method, and the report of exceptions."""
    scenarios = tuple(world.scenario for world in worlds)
    job = StudyJob(scenarios, tuple(methods), datasets, (settings.level,), settings)
    chunks = [chunk for series in range(len(worlds)) for chunk in job.chunks(series, 0, datasets)]
    frames: dict[World, list[pd.DataFrame]] = {world: [] for world in worlds}
    for chunk, rows in job.results(chunks, progress):
        frames[worlds[chunk.series]].append(rows)
    results = {world: pd.concat(parts, ignore_index=True) for world, parts in frames.items()}
    options = f"seed={settings.seed}, tau_prior={settings.tau_prior!r}"
    call = f"validation.audit(table, 'mean/t', datasets=2, {options}).simulated_table"
    failures = []
    for world, rows in results.items():
        failures += failures_in(rows, f"{call}({world.name!r}, ")
    return results, report_failures(failures)


def audit(
    table: Any,
    methods: str | Iterable[str | Method] | None = None,
    settings: Settings | None = None,
    *,
    datasets: int = DATASETS,
    replicates: int = REPLICATES,
    progress: Progress = no_progress,
    **options: Any,
) -> Audit:
    """Simulate `datasets` tables like `table` in each world, and run every method on them.

    `replicates` is the resampling inside each simulated table. `options` are fields of
    `Settings`, such as `level` or `seed`.

    >>> found = audit(Measurements([1, 2, 9], 1.0), "weighted/internal", datasets=200)
    >>> "too seldom" in found.verdicts["weighted/internal"]
    True
    """
    table, chosen = as_table(table), resolve(methods)
    settings = simulation_settings(Settings.of(settings, **options), replicates)
    worlds = fit_worlds(table, settings)
    results, failures = simulate_worlds(worlds, chosen, settings, datasets, progress)
    parts = [summarise(world.scenario, rows, [settings.level]) for world, rows in results.items()]
    summary = pd.concat(parts, ignore_index=True).rename(columns={"scenario": "world"})
    measures = [name + suffix for name in _MEASURES for suffix in ("", "_mcse")]
    summary = summary[["world", "method", "datasets", "usable", *measures]]
    return Audit(table, settings, datasets, worlds, summary, assumptions_for(table), failures)
