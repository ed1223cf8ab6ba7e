"""A study as a job: its chunks, and what must be the same for its folder to be resumed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from hierarchical.sampling.sampler import inference_name
from klmodels.tables.batch import Batch

from ..comparison.results import versions
from ..methods.catalogue import BUILT_IN
from ..methods.interface import Method
from ..methods.plugins import Plugin
from ..methods.settings import Settings
from ..methods.user import UserModel
from . import staleness
from .evaluation import evaluate
from .generators import identity
from .jobs import Chunk, Job
from .specification import Specification

# A chunk's replicates or rows, over all its data sets, are kept to this many for memory's sake.
_CHUNK_NUMBERS = 1_000_000
# The long tables from which population values are found, as (tables, rows).
_POPULATION = (50, 2000)
_POPULATION_WITH_SAMPLER = (20, 500)
# Tables of each scenario on which a method is tried before it is said to fail on everything.
_TRIED = 20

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


class StudyJob(Job):
    """The work of a `Specification`, in which each scenario is a series."""

    format = "klmodels-study"
    products = (
        "summary.csv",
        "summary.parquet",
        "report.html",
        *(f"figures/{name}.png" for name in ("heat-map-*", "coverage-curves", "zip")),
    )

    def __init__(self, study: Specification) -> None:
        self.study = study
        self.datasets, self.plugins = study.datasets, study.plugins
        self.device = study.settings.device

    def describe(self) -> dict[str, Any]:
        return self.study.describe()

    def chunk_sizes(self) -> list[int]:
        study = self.study
        numbers = (max(study.settings.replicates, scenario.rows) for scenario in study.scenarios)
        return [max(1, min(study.chunk, _CHUNK_NUMBERS // each)) for each in numbers]

    def once(self) -> list[Chunk]:
        scenarios = enumerate(self.study.scenarios)
        return [Chunk(index, None) for index, scenario in scenarios if not scenario.symmetric]

    def cost(self, chunk: Chunk) -> int:
        # A table costs about as much as ten rows do, however short it is.
        size = chunk.size or min(self.datasets, self.study.chunk)
        return size * (self.study.scenarios[chunk.index].rows + 10)

    def compute(self, chunk: Chunk, threads: int | None = None) -> pd.DataFrame:
        study, scenario = self.study, self.study.scenarios[chunk.index]
        settings = replace(study.settings, threads=threads or study.settings.threads)
        if chunk.first is None:
            return self._population(chunk.index, replace(settings, replicates=2))
        batch = scenario.simulate(settings.seed, chunk.first, chunk.size)
        frame = evaluate(batch, study.methods, settings, study.levels, self._first_tables)
        frame["dataset"] += chunk.first
        return frame[frame["dataset"] < chunk.stop].reset_index(drop=True)

    def _first_tables(self) -> Iterator[Batch]:
        for scenario in self.study.scenarios:
            yield scenario.simulate(self.study.settings.seed, 0, min(_TRIED, self.datasets))

    def _population(self, index: int, settings: Settings) -> pd.DataFrame:
        study, frames = self.study, []
        for sampled, shape in ((False, _POPULATION), (True, _POPULATION_WITH_SAMPLER)):
            if methods := [method for method in study.methods if method.samples == sampled]:
                batch = study.scenarios[index].pooled(settings.seed, *shape)
                frames.append(evaluate(batch, methods, settings, study.levels, self._first_tables))
        return pd.concat(frames, ignore_index=True)

    def code(self) -> list[dict[str, str]]:
        found = super().code()
        supplied = [method for plugin in self.plugins for method in plugin.methods]
        for method in self.study.methods:
            if isinstance(model := method.compute, UserModel) and method not in supplied:
                whole = f"{identity(model.function)} {model.target} {model.sampler}"
                if model.inference != "nuts":
                    whole += f" {inference_name(model.inference)}"
                found.append({"file": method.name, "sha256": Plugin("", whole).sha256})
        return found

    def entries(self, kept: bool) -> dict[str, Any]:
        own = [method for method in self.study.methods if method not in BUILT_IN]
        signatures = {method.name: self._signature(method) if kept else None for method in own}
        return {"title": self.study.title, "requested": self.study.requested, "own": signatures}

    def _signature(self, method: Method) -> list[float] | None:
        """A NumPyro model's signature on the first table, which shows the smallest changes."""
        if not isinstance(model := method.compute, UserModel) or callable(model.inference):
            return None
        from ..methods.user.model_function import bind

        batch = self.study.scenarios[0].simulate(self.study.settings.seed, 0, 1)
        try:
            bound, columns = bind(model, batch)
            table = {name: column[0] for name, column in columns.items()}
            return staleness.model_signature(lambda: bound.call(table))
        except Exception:
            # Running the method says better what is wrong with it.
            return None

    def as_begun(self, manifest: Mapping[str, Any]) -> Self:
        """The job without the methods that its sets, such as "default", have gained since."""
        study, stored = self.study, manifest["specification"]["methods"]
        names = [method.name for method in study.methods]
        if "requested" in manifest:
            same = bool(study.requested) and manifest["requested"] == list(study.requested)
        else:
            first = {name for name in names if name in _FIRST_METHODS or name in study.requested}
            by_set = any("/" not in name for name in study.requested)
            same = by_set and first == set(stored)
        return type(self)(study.keeping(stored)) if same and set(stored) <= set(names) else self

    def change(
        self, manifest: Mapping[str, Any], stored: Callable[[int], pd.DataFrame | None]
    ) -> str | None:
        study, then = self.study, manifest.get("own", {})
        # A setting that the folder's release lacked had the value that is now its default.
        for name, value in self.describe()["settings"].items():
            default = getattr(Specification.settings, name)
            if name not in manifest["specification"]["settings"] and value != default:
                return f"settings.{name} is {default} there and {value} here"
        refitted = []
        for method in study.methods:
            old = then.get(method.name)
            if old is not None and not staleness.same_signature(old, self._signature(method) or []):
                return f"the model of the method {method.name} has changed"
            # One point misses a prior's mean in odd units, and a mixture's narrow part in any.
            if method.name in then or method not in BUILT_IN:
                refitted.append(method)
        return self._recomputed(
            refitted, stored, "run" in manifest and manifest["versions"] == versions()
        )

    def _recomputed(
        self,
        methods: Sequence[Method],
        stored: Callable[[int], pd.DataFrame | None],
        same_versions: bool,
    ) -> str | None:
        """The generator, or the one of `methods`, that no longer gives the stored results."""
        study = self.study
        samples: dict[str, list[Any]] = {method.name: [] for method in methods}
        for index, scenario in enumerate(study.scenarios):
            rows = stored(index) if methods or scenario.generator else None
            if rows is None:
                continue
            if scenario.generator and staleness.generator_changed(
                scenario, study.settings.seed, rows
            ):
                return (
                    f"the generator of scenario '{scenario.name}' now draws other tables: it has "
                    "changed, or takes random numbers from elsewhere than its rng"
                )
            for name, own in in_order(rows).groupby("method", sort=False):
                if name in samples:
                    few = staleness.to_recompute(own, len(study.scenarios))
                    samples[name] += [(scenario, each) for each in few]
        # The client of a cluster may have no card.
        settings = replace(study.settings, device="auto" if self.device == "gpu" else self.device)
        for method in methods:
            few = samples[method.name]
            if few and staleness.method_changed(method, few, settings, study.levels, same_versions):
                return f"the method {method.name} now gives other results for the same tables"
        return None


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """A scenario's rows by method and then by data set, whatever chunks and release wrote them."""
    errors = rows["error"].fillna("") if "error" in rows else ""
    rows = rows.drop(columns=["checksum", "error"], errors="ignore").assign(error=errors)
    order = pd.factorize(rows["method"])[0].argsort(kind="stable")
    return rows.iloc[order].reset_index(drop=True)
