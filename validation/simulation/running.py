"""A study as a job: its chunks, and what must be the same for its folder to be resumed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from hierarchical.sampling.sampler import inference_name
from klmodels.errors import InputError, check_count, check_level
from klmodels.runtime import Execution
from klmodels.tables.batch import Batch

from ..comparison.results import versions
from ..methods.catalogue import BUILT_IN
from ..methods.failures import TRIALS
from ..methods.interface import Method
from ..methods.plugins import Plugin
from ..methods.settings import Settings
from ..methods.user import UserModel
from . import staleness
from .evaluation import describe_tables, evaluate
from .generators import identity
from .jobs import Chunk, Job, Stored
from .scenario import Scenario

SETTINGS = [field.name for field in fields(Settings) if field.name != "level"]
# These say where a study runs and change none of its results.
_PLACEMENT = ("device", "schedule", "threads")
# A chunk's replicates or rows, over all its data sets, are kept to this many for memory's sake.
_CHUNK_NUMBERS = 1_000_000
# The long tables from which population values are found, as (tables, rows).
_POPULATION = (50, 2000)
_POPULATION_WITH_SAMPLER = (20, 500)
# Data sets of a generator that are drawn again in each scenario: one block of `Scenario.arrays`.
_DRAWN = 50

# The methods of release 0.1.0, whose manifests do not say how their methods were named.
_FIRST_METHODS = frozenset(
    """
    bayes-mixed/exact mean/t mean/bootstrap mean/hpb weighted/internal weighted/birge weighted/hc0
    weighted/hc1 weighted/hc2 weighted/hc3 weighted/bootstrap weighted/hpb mfv/sandwich
    mfv/bootstrap mfv/hpb logistic/ideal logistic/sandwich logistic/bootstrap logistic/hpb
    student/sandwich student/bootstrap student/hpb median/bootstrap median/hpb pdg/scaled
    gls/internal gls/birge dl/wald dl/hksj pm/wald pm/hksj reml/wald reml/hksj bayes-normal/exact
    bayes-normal/nuts bayes-student/nuts bayes-laplace/nuts bayes-scale/nuts bayes-grouped/nuts
    """.split()  # noqa: SIM905
)


@dataclass(frozen=True, eq=False)
class StudyJob(Job):
    """A study, in which each scenario is a series. `chunk` is the most data sets in a chunk.

    `plugins` are the files that its methods come from. `requested` is how the methods were named,
    with sets such as "default" not expanded. `file` is the TOML file, if there is one.
    """

    format, task = "klmodels-study", "simulating"
    products = protected = (
        "summary.csv",
        "summary.parquet",
        "report.html",
        *(f"figures/{name}.png" for name in ("heat-map-*", "coverage-curves", "zip")),
    )

    scenarios: tuple[Scenario, ...]
    methods: tuple[Method, ...]
    datasets: int = 2000
    levels: tuple[float, ...] = (0.6827, 0.95)
    settings: Settings = Settings(replicates=1000, seed=1, rng="jax")  # noqa: RUF009
    chunk: int = 250
    title: str = "Simulation study"
    plugins: tuple[Plugin, ...] = ()
    requested: tuple[str, ...] = ()
    file: str = ""

    def __post_init__(self) -> None:
        check_count("datasets", self.datasets, 2, 100_000_000)
        check_count("chunk", self.chunk, 1, 1_000_000)
        if not self.levels:
            raise InputError("levels is empty")
        for level in self.levels:
            check_level(level)
        if not self.scenarios:
            raise InputError("there is no [[scenario]]")
        names = [scenario.name for scenario in self.scenarios]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"two scenarios are named '{name}'")

    @property
    def execution(self) -> Execution:
        return self.settings.execution

    def describe(self) -> dict[str, Any]:
        return {
            "datasets": self.datasets,
            "levels": list(self.levels),
            "methods": [method.name for method in self.methods],
            "chunk": self.chunk,
            "settings": {k: getattr(self.settings, k) for k in SETTINGS if k not in _PLACEMENT},
            "scenarios": [scenario.describe() for scenario in self.scenarios],
        }

    def chunk_sizes(self) -> list[int]:
        numbers = (max(self.settings.replicates, scenario.rows) for scenario in self.scenarios)
        return [max(1, min(self.chunk, _CHUNK_NUMBERS // each)) for each in numbers]

    def once(self) -> list[Chunk]:
        return [Chunk(k, None) for k, each in enumerate(self.scenarios) if not each.symmetric]

    def cost(self, chunk: Chunk) -> int:
        # A table costs about as much as ten rows do, however short it is.
        size = chunk.size or min(self.datasets, self.chunk)
        return size * (self.scenarios[chunk.series].rows + 10)

    def may_overlap(self) -> bool:
        """Only built-in code that does not sample may, and only on a CPU.

        Users' code may not expect threads, a sampler's chunk is too long to wait for after Ctrl-C,
        and a card's memory is shared out for one chunk.
        """
        generators = [each.generator for each in self.scenarios if each.generator]
        return (
            all(method in BUILT_IN and not method.samples for method in self.methods)
            and all(getattr(generator, "built_in", False) for generator in generators)
            and self.execution.thread_count() > 1
            and self.execution.devices()[0].platform == "cpu"
        )

    def compute(self, chunk: Chunk, threads: int | None = None) -> pd.DataFrame:
        scenario = self.scenarios[chunk.series]
        settings = replace(self.settings, threads=threads or self.settings.threads)
        if chunk.first is None:
            return self._population(scenario, replace(settings, replicates=2))
        batch = scenario.simulate(settings.seed, chunk.first, chunk.size)
        # Two chunks in step would both wait for one program to compile, and leave a core idle.
        backwards = chunk.first // chunk.size % 2 == 1 and self.may_overlap()
        rows = evaluate(
            batch, self.methods, settings, self.levels, self._first_tables, backwards=backwards
        )
        rows["dataset"] += chunk.first
        return rows[rows["dataset"] < chunk.stop].reset_index(drop=True)

    def _first_tables(self) -> Iterator[Batch]:
        for scenario in self.scenarios:
            yield scenario.simulate(self.settings.seed, 0, min(TRIALS, self.datasets))

    def _population(self, scenario: Scenario, settings: Settings) -> pd.DataFrame:
        frames = []
        for sampled, shape in ((False, _POPULATION), (True, _POPULATION_WITH_SAMPLER)):
            if methods := [method for method in self.methods if method.samples == sampled]:
                batch = scenario.pooled(settings.seed, *shape)
                frames.append(evaluate(batch, methods, settings, self.levels, self._first_tables))
        return pd.concat(frames, ignore_index=True)

    def code(self) -> list[dict[str, str]]:
        found = super().code()
        supplied = [method for plugin in self.plugins for method in plugin.methods]
        for method in self.methods:
            if isinstance(model := method.compute, UserModel) and method not in supplied:
                whole = f"{identity(model.function)} {model.target} {model.sampler}"
                if model.inference != "nuts":
                    whole += f" {inference_name(model.inference)}"
                found.append({"file": method.name, "sha256": Plugin("", whole).sha256})
        return found

    def entries(self, kept: bool) -> dict[str, Any]:
        own = [method for method in self.methods if method not in BUILT_IN]
        signatures = {method.name: self._signature(method) if kept else None for method in own}
        return {"title": self.title, "requested": self.requested, "own": signatures}

    def _signature(self, method: Method) -> list[float] | None:
        """A NumPyro model's signature on the first table, which shows the smallest changes."""
        if not isinstance(model := method.compute, UserModel) or callable(model.inference):
            return None
        from ..methods.user.model_function import bind

        batch = self.scenarios[0].simulate(self.settings.seed, 0, 1)
        try:
            bound, columns = bind(model, batch)
            table = {name: column[0] for name, column in columns.items()}
            return staleness.model_signature(lambda: bound.call(table))
        except Exception:
            # Running the method says better what is wrong with it.
            return None

    def as_begun(self, manifest: Mapping[str, Any]) -> Self:
        """The job without the methods that its sets, such as "default", have gained since."""
        stored, now = manifest["specification"]["methods"], {m.name: m for m in self.methods}
        if "requested" in manifest:
            same = bool(self.requested) and manifest["requested"] == list(self.requested)
        else:
            first = {name for name in now if name in _FIRST_METHODS or name in self.requested}
            by_set = any("/" not in name for name in self.requested)
            same = by_set and first == set(stored)
        if same and set(stored) <= set(now):
            return replace(self, methods=tuple(now[name] for name in stored))
        return self

    def change(self, manifest: Mapping[str, Any], stored: Stored) -> str | None:
        # A setting that the folder's release lacked had the value that is now its default.
        for name, value in self.describe()["settings"].items():
            default = getattr(StudyJob.settings, name)
            if name not in manifest["specification"]["settings"] and value != default:
                return f"settings.{name} is {default} there and {value} here"
        for series, scenario in enumerate(self.scenarios):
            if scenario.generator and self._draws_other_tables(scenario, stored(series)):
                return (
                    f"the generator of scenario '{scenario.name}' now draws other tables: it has "
                    "changed, or takes random numbers from elsewhere than its rng"
                )
        then = manifest.get("own", {})
        upgraded = "run" not in manifest or manifest["versions"] != versions()
        for method in self.methods:
            old = then.get(method.name)
            if old is not None and not staleness.same_signature(old, self._signature(method) or []):
                return f"the model of the method {method.name} has changed"
            # One point misses a prior's mean in odd units, and a mixture's narrow part in any.
            if method.name in then or method not in BUILT_IN:
                every = map(stored, range(len(self.scenarios)))
                own = (t if t is None else t[t["method"] == method.name] for t in every)
                refits = [partial(self._refit, method, upgraded, each) for each in self.scenarios]
                if staleness.gives_other_results(own, refits, _measures):
                    return f"the method {method.name} now gives other results for the same tables"
        return None

    def _tables(self, scenario: Scenario, numbers: np.ndarray) -> Batch:
        first, count = numbers[0], numbers[-1] - numbers[0] + 1
        return scenario.simulate(self.settings.seed, first, count).take(numbers - first)

    def _draws_other_tables(self, scenario: Scenario, stored: pd.DataFrame | None) -> bool:
        if stored is None:
            return False
        rows = staleness.first_few(stored.drop_duplicates("dataset"), _DRAWN)
        batch = self._tables(scenario, rows["dataset"].to_numpy())
        return any(
            (abs(rows[name] - found) > staleness.FLOAT64_ROUNDING * (batch.unit + abs(found))).any()
            for name, found in describe_tables(batch).items()
            if name in rows  # Folders of format 1 have no checksum.
        )

    def _refit(
        self, method: Method, upgraded: bool, scenario: Scenario, numbers: np.ndarray, k: int
    ) -> pd.DataFrame:
        """The method's rows in rerun `k`, for which the tables come in another order too.

        Its random numbers are those that it had, unless packages have been `upgraded`. Then a
        method that draws them is allowed the noise of a new seed.
        """
        settings, order = self.settings, np.roll(np.arange(len(numbers)), k)
        if upgraded and (method.samples or method.resamples):
            settings = replace(settings, seed=(settings.seed + 2 * k) % 2**31)
        if settings.device == "gpu":  # The client of a cluster may have no card.
            settings = replace(settings, device="auto")
        batch = staleness.nudged(self._tables(scenario, numbers), k).take(order)
        rows = evaluate(batch, [method], settings, self.levels, self._first_tables)
        return rows.assign(dataset=numbers[order])


def _measures(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Without an interval, the weighted mean's distance from the truth stands for its width."""
    widths = rows["high_0"] - rows["low_0"]
    columns = rows.filter(regex=r"^(estimate|se|scale|low_\d+|high_\d+)$")
    return columns, widths.where(widths > 0, rows["reference"].abs())
