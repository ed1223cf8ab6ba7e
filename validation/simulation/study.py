"""Running a study, and opening one that has run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from klmodels import files
from klmodels.errors import InputError, check_choice, check_count
from klmodels.notebook import as_html
from klmodels.readers.accepting import doubts_of
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import Measurements

from ..methods.failures import MethodWarning, report_failures
from ..methods.interface import Method
from ..methods.user import UserModel
from . import store
from .evaluation import failures_in
from .jobs import Chunk
from .measures import summarise
from .running import StudyJob
from .scenario import Scenario
from .specification import Spec, specification

_SUMMARY_CSV, _SUMMARY_PARQUET = "summary.csv", "summary.parquet"
# Their results in a folder begun by release 0.2.0 are not those that they give now.
_CORRECTED = ("bayes-skew/nuts", "tree/nist", "weighted-median/bootstrap", "rajeval/wald")
_OUTDATED = "corrected since this folder was begun: run it in a new folder before quoting it"
_PARAMETERS = ("errors", "between", "underquoted", "contamination", "outlier", "shared")


@dataclass(frozen=True, eq=False)
class Study:
    """A finished study. `summary` has a row per scenario, method and level.

    After `simulate`, `failures` has a message, with a traceback, for each method that raised.

    >>> study = simulate({"datasets": 10, "methods": "mean/t", "scenario": {"size": 3}})
    >>> len(study.summary), len(study.results("scenario 1"))
    (2, 10)
    """

    summary: pd.DataFrame
    manifest: Mapping[str, Any]
    folder: Path | None = None
    _results: Sequence[pd.DataFrame] = field(default=(), repr=False)
    failures: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return str(self._brief().to_string(index=False))

    def _repr_html_(self) -> str:
        return as_html(self._brief(), warnings=self.failures, number="{:.4g}")

    def _brief(self) -> pd.DataFrame:
        measures = ["coverage", "coverage_mcse", "bias", "bias_mcse", "width", "width_mcse"]
        return self.summary[["scenario", "method", "level", "usable", *measures]]

    @property
    def scenarios(self) -> list[str]:
        """The scenarios' names, with grids expanded."""
        return [scenario["name"] for scenario in self.manifest["specification"]["scenarios"]]

    @property
    def levels(self) -> list[float]:
        """The intervals' levels."""
        return list(self.manifest["specification"]["levels"])

    def results(self, scenario: str) -> pd.DataFrame:
        """One scenario's results, with a row per data set and method."""
        check_choice("scenario", scenario, self.scenarios)
        index = self.scenarios.index(scenario)
        if self.folder is None:
            return self._results[index]
        now = store.read_manifest(self.folder, StudyJob.format)
        if now.get("run") != self.manifest.get("run"):
            raise InputError(f"{self.folder} now holds another run; open it with open_study")
        rows = _results(self.folder, index)
        # The folder may have been extended since.
        begun = rows["dataset"] < self.manifest["specification"]["datasets"]
        return rows[begun].reset_index(drop=True)


def _results(folder: Path, index: int) -> pd.DataFrame:
    """A scenario's rows by method and then by data set, whatever chunks wrote them."""
    if (rows := store.read_series(folder, index)) is None:
        raise InputError(f"{folder / store.CHUNKS} has no results for this scenario; run the study")
    order = pd.factorize(rows["method"])[0].argsort(kind="stable")
    return rows.drop(columns="checksum", errors="ignore").iloc[order].reset_index(drop=True)


def open_study(folder: str | Path) -> Study:
    """Open the folder of a finished study.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = simulate({"datasets": 10, "methods": "mean/t", "scenario": {"size": 3}}, folder)
    ...     open_study(folder).scenarios
    ['scenario 1']
    """
    folder = Path(folder)
    manifest = store.read_manifest(folder, StudyJob.format)
    if not (folder / _SUMMARY_PARQUET).exists():
        raise InputError(f"the study in {folder} has not finished; run it again to resume it")
    return Study(pd.read_parquet(folder / _SUMMARY_PARQUET), manifest, folder)


def simulate(
    spec: Spec,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Study:
    """Run a study from a TOML file or a mapping with its keys.

    With `out`, chunks are stored there as they end: a stopped run resumes, and a larger `datasets`
    adds the new ones. A folder is refused if your methods or generators no longer give its results.
    With `workers` or `scheduler` the chunks run on Dask, with the same results.

    >>> scenario = {"name": "plain", "uncertainties": [1.0, 2.0, 3.0]}
    >>> study = simulate({"datasets": 100, "methods": ["weighted/birge"], "scenario": [scenario]})
    >>> study.summary["usable"].tolist()
    [100, 100]
    """
    study = specification(spec)
    if workers is None and scheduler is None:
        study.execution.devices()
    with store.completed(study, out, workers, scheduler, progress) as (job, folder):
        source = repr(study.file) if study.file else "spec"
        manifest = store.read_manifest(folder, job.format)
        outdated = () if "run" in manifest else _CORRECTED
        summaries, kept, failed = [], [], []
        for index, scenario in enumerate(job.scenarios):
            rows = _results(folder, index)
            summaries.append(_summary(job, index, rows, folder, outdated))
            failed += failures_in(rows, f"validation.simulated_table({source}, {scenario.name!r}, ")
            if out is None:
                kept.append(rows)
        summary = pd.concat(summaries, ignore_index=True)
        files.write_text(folder / _SUMMARY_CSV, _csv(summary))
        with files.atomic(folder / _SUMMARY_PARQUET) as partial:
            summary.to_parquet(partial, index=False)
    if old := [method.name for method in job.methods if method.name in outdated]:
        warnings.warn(f"{', '.join(old)}: {_OUTDATED}", MethodWarning, stacklevel=2)
    return Study(summary, manifest, None if out is None else folder, kept, report_failures(failed))


def simulated_table(spec: Spec, scenario: str, dataset: int) -> Measurements:
    """The table that `simulate(spec)` analyses as number `dataset` of `scenario`, from 0.

    >>> len(simulated_table({"scenario": {"name": "a", "size": 3}}, "a", 17))
    3
    """
    study = specification(spec)
    by_name = {each.name: each for each in study.scenarios}
    check_choice("scenario", scenario, by_name)
    check_count("the data set's number", dataset, 0, study.datasets - 1)
    return by_name[scenario].measurements(study.settings.seed, dataset)


def _summary(
    study: StudyJob, index: int, results: pd.DataFrame, folder: Path, outdated: Sequence[str]
) -> pd.DataFrame:
    """A scenario's measures, followed by its parameters and a note for each method."""
    scenario, population, raising = study.scenarios[index], None, []
    if not scenario.symmetric:
        population = store.read_chunk(store.chunk_path(folder, Chunk(index, None)))
        raising = list(population["method"][population["error"] != ""])
    rows = summarise(scenario, results, study.levels, population)
    notes = {m.name: "; ".join(_notes(scenario, m, outdated, raising)) for m in study.methods}
    columns = {"n": scenario.rows} | {name: getattr(scenario, name) for name in _PARAMETERS}
    if scenario.generator:
        columns["errors"] = "generator"
    columns["uncertainties"] = "table" if scenario.table else scenario.uncertainties
    columns["note"] = rows["method"].map(notes)
    numbers = {k: value for k, value in scenario.parameters.items() if isinstance(value, Real)}
    return rows.assign(**columns, **{f"parameter_{k}": float(v) for k, v in numbers.items()})


def _notes(
    scenario: Scenario, method: Method, outdated: Sequence[str], raising: Sequence[str]
) -> Iterator[str]:
    if scenario.tail_dof <= 2:
        yield "the errors have no variance: read the quantile measures"
    elif scenario.tail_dof <= 4:
        yield "the errors have no fourth moment: Monte Carlo errors of SE and RMSE are rough"
    yield from doubts_of([scenario.table] if scenario.table else [])
    if method.name in outdated:
        yield _OUTDATED
    if isinstance(method.compute, UserModel) and scenario.truth == 0:
        yield "the true value is 0: if your model's priors expect another, set the scenario's truth"
    if scenario.table and scenario.table.covariates and not method.uses_covariates:
        yield "the method ignores the covariates"
    if method.name in raising:
        yield "the method raised an exception on long tables, which give the population value"


def _csv(summary: pd.DataFrame) -> str:
    # A spreadsheet would run a scenario's name that begins like a formula.
    names = summary["scenario"].str.replace(r"^(?=\s*[=+\-@])", "'", regex=True)
    return str(summary.assign(scenario=names).to_csv(index=False, lineterminator="\n"))
