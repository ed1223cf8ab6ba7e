"""The loop of simulation-based calibration: simulate, fit, rank (Talts and others, 2018).

It is a job of the studies' store, which gives it resuming and Dask. A chunk has a row for each
data set and each test quantity or compared method.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hierarchical.sampling.sampler import guide_class, inference_name, is_function
from hierarchical.sampling.tracing import is_built_in
from klmodels import limits
from klmodels.errors import InputError, check_count
from klmodels.runtime import Execution, Progress
from klmodels.tables.batch import Batch

from ..methods import plugins
from ..methods.catalogue import BUILT_IN
from ..methods.failures import TRIALS, report_failures
from ..methods.interface import Method, Outcome, Workspace
from ..methods.settings import Settings
from ..simulation import staleness, store
from ..simulation.jobs import Chunk, Job, Stored
from .results import DRAWS, FILES, ONE_SIGMA, Calibration, Ranks
from .simulator import Sites, all_finite
from .subject import Fitting, Subject, taken
from .uniformity import SMALLEST_P, rank
from .user_model import AnyModel

_CHUNK = 250
_FEWEST_DATASETS, _MOST_DATASETS = 10, 100_000
# Below this, alpha over the number of quantities could not be told from the smallest p-value.
_SMALLEST_ALPHA = 1e4 * SMALLEST_P
# A change in the data's last digits. Under the same keys, it brings out a sampler's noise.
_OTHER_ROUNDING = 1e-14


@dataclass(eq=False, kw_only=True)
class CalibrationJob(Job):
    """`datasets` simulations of `subject`, on which the `compared` methods are ranked too.

    If a method is `judged`, the verdict is on its consensus, and the subject only simulates.
    `described` adds to the settings of the result.
    """

    format, task = "klmodels-sbc", "calibration"
    # None is protected: earlier releases wrote them without a manifest, and wrote over them.
    products = FILES

    subject: Subject
    fitting: Fitting
    datasets: int
    judged: Method | None = None
    compared: tuple[Method, ...] = ()
    replicates: int = 999
    described: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_count("the number of data sets", self.datasets, _FEWEST_DATASETS, _MOST_DATASETS)
        check_count("the seed", self.fitting.seed, 0, limits.SEED)
        self.plugins, sampler = plugins.active(), self.fitting.sampler
        if sampler.chains * sampler.draws < DRAWS:
            raise InputError(
                f"calibration ranks {DRAWS} draws, and the sampler gives only "
                f"{sampler.chains * sampler.draws}; raise its chains or draws"
            )
        if self.fitting.inference != "nuts":
            # An approximation's draws are independent, so no more are needed than are ranked.
            fewer = replace(sampler, draws=min(sampler.draws, DRAWS + 1))
            self.fitting = replace(self.fitting, sampler=fewer)

    @property
    def execution(self) -> Execution:
        return self.fitting.execution

    def describe(self) -> dict[str, Any]:
        subject, inference = self.subject, self.fitting.inference
        by_algorithm = self.judged is None and not subject.by_quadrature
        sampled = by_algorithm and not is_function(inference)
        options = getattr(inference, "keywords", {}) if guide_class(inference) else {}
        return {
            "method": subject.name if self.judged is None else self.judged.name,
            "seed": self.fitting.seed,
            "ranked_draws": DRAWS,
            "inference": inference_name(inference) if by_algorithm else None,
            "guide_options": repr(options) if options else None,
            "sampler": asdict(self.fitting.sampler) if sampled else None,
            "truth": "prior" if subject.given is None else "posterior",
            "simulated_from": None if self.judged is None else subject.name,
            "compared": [method.name for method in self.compared],
            **subject.described,
            **self.described,
        }

    def chunk_sizes(self) -> list[int]:
        return [_CHUNK]

    def compute(self, chunk: Chunk, threads: int | None = None) -> pd.DataFrame:
        assert chunk.first is not None
        execution = replace(self.execution, threads=threads or self.execution.threads)
        run = self.subject.together
        streams = np.arange(chunk.first // run * run, -(-chunk.stop // run) * run)
        rows = self._rows(replace(self.fitting, execution=execution), streams)
        return rows[rows["dataset"].between(chunk.first, chunk.stop - 1)].reset_index(drop=True)

    def _rows(self, fitting: Fitting, streams: np.ndarray, rerun: int = 0) -> pd.DataFrame:
        truth, data, doubts = self.subject.simulate(streams, fitting)
        if rerun:
            for name, values in data.items():
                if values.dtype.kind == "f":
                    data[name] = values * (1 + rerun * _OTHER_ROUNDING)
        parts = [] if self.judged else list(self._quantities(truth, data, streams, fitting))
        if self.judged or self.compared:
            parts += self._methods(truth, data, streams, fitting)
        frames = []
        for part in parts:
            errors, tables = np.full((2, len(streams)), "", object)
            for position, text in part.pop("errors").items():
                one = {name: array.tolist() for name, array in taken(data, position).items()}
                errors[position], tables[position] = text, f"number {streams[position]}: {one}"
            common = {"dataset": streams, "error": errors, "table": tables, "doubt": doubts}
            frames.append(pd.DataFrame(common | part))
        return pd.concat(frames, ignore_index=True)

    def _quantities(
        self, truth: Sites, data: Sites, streams: np.ndarray, fitting: Fitting
    ) -> Iterator[dict[str, Any]]:
        simulator, fits = self.subject.simulator, self.subject.fit(truth, data, streams, fitting)
        failed = ~np.all([all_finite(draws) for draws in fits.draws.values()], axis=0)
        # The truth goes through the same arithmetic as the draws, so that equal values tie.
        both = {n: np.concatenate([truth[n][:, None], fits.draws[n]], axis=1) for n in truth}
        for values in both.values():
            values[failed] = values[failed, :1]
        quantities = simulator.quantities(both, data)
        ties = [np.random.default_rng([fitting.seed, k]).random(len(quantities)) for k in streams]
        for (name, values), tie in zip(quantities.items(), np.transpose(ties), strict=True):
            if undefined := np.count_nonzero(np.isnan(values[:, 0])):
                raise InputError(
                    f"{name} is NaN at the true parameters of {undefined} of {len(streams)} "
                    "simulated data sets; check that the priors allow only valid arguments, "
                    "such as scales above zero"
                )
            unranked = failed | np.isnan(values).any(axis=1)
            with np.errstate(invalid="ignore"):
                points = np.quantile(values[:, 1:], ONE_SIGMA, axis=1)
            ranks = rank(values[:, 0], values[:, 1:], tie)
            yield _ranked(name, "quantity", values[:, 0], ranks, points, unranked) | {
                # A site that no draw moves, such as the diagonal of a correlation matrix, differs
                # from the truth only by rounding, whose ranks mean nothing.
                "fixed": simulator.is_fixed(name, values),
                "poor": fits.poor,
                "errors": fits.errors,
            }

    def _methods(
        self, truth: Sites, data: Sites, streams: np.ndarray, fitting: Fitting
    ) -> Iterator[dict[str, Any]]:
        """Each method's rank is its own distribution function at the true consensus."""
        target, execution = str(self.subject.target), fitting.execution
        if target not in truth:
            truth = self.subject.simulator.quantities(taken(truth, np.s_[:, None]), data)
        batch, consensus = self.subject.tables(data, streams), truth[target].ravel()
        settings = Settings(
            replicates=self.replicates,
            seed=fitting.seed,
            rng="jax",
            device=execution.device,
            schedule=execution.schedule,
            threads=execution.threads,
        )
        methods = [*filter(None, [self.judged]), *self.compared]
        names = tuple(method.name for method in methods)
        workspace = Workspace(batch, settings, methods=names, others=self._first_tables)
        for method in methods:
            estimates = method.run(workspace)
            below = estimates.distribution.cdf(batch.standardise(consensus))
            unranked = (estimates.outcomes != Outcome.OK) | np.isnan(below)
            points = batch.locations(estimates.distribution.quantile(ONE_SIGMA)).T
            label = (target, "quantity") if method is self.judged else (method.name, "comparison")
            ranks = np.minimum(np.floor(below * (DRAWS + 1)), DRAWS)
            yield _ranked(*label, consensus, ranks, points, unranked) | {
                "fixed": False,
                "poor": estimates.rates.get("badly_sampled", np.zeros(len(batch))) > 0,
                "errors": estimates.failures,
            }

    def _first_tables(self) -> Iterator[Batch]:
        streams = np.arange(min(TRIALS, self.datasets))
        yield self.subject.tables(self.subject.simulate(streams, self.fitting)[1], streams)

    def entries(self, kept: bool) -> dict[str, Any]:
        return {"signature": self.subject.signature() if kept else None}

    def change(self, manifest: Mapping[str, Any], stored: Stored) -> str | None:
        if not staleness.same_signature(manifest["signature"], self.subject.signature()):
            return "the model, its arguments or a test quantity has changed"
        if (rows := stored(0)) is None:
            return None
        for name, method, own in self._users_code(rows):
            refit = partial(replace(self, judged=method, compared=())._rows, self.fitting)
            if staleness.gives_other_results([own], [refit], _measures):
                return f"{name} now gives other results for the same data"
        return None

    def _users_code(self, rows: pd.DataFrame) -> Iterator[tuple[str, Method | None, pd.DataFrame]]:
        """The name, the method if it is one, and the rows of each piece of a user's code."""
        inference, ranked = self.fitting.inference, rows[rows["role"] == "quantity"]
        if callable(inference) and not is_built_in(guide_class(inference)):
            yield inference_name(inference), None, ranked
        elif isinstance(self.subject, AnyModel):
            yield self.subject.name, None, ranked
        for method in (self.judged, *self.compared):
            if method is not None and method not in BUILT_IN:
                own = ranked if method is self.judged else rows[rows["name"] == method.name]
                yield method.name, method, own

    def run(
        self,
        alpha: float,
        out: str | Path | None,
        workers: int | None,
        scheduler: str | None,
        progress: Progress,
    ) -> Calibration:
        """Compute what `out` lacks, and give the verdict."""
        if not (isinstance(alpha, Real) and _SMALLEST_ALPHA <= alpha <= 0.5):
            raise InputError(f"alpha must lie between {_SMALLEST_ALPHA:g} and 0.5; got {alpha}")
        progress(self.task, 0, self.datasets)
        with store.completed(self, out, workers, scheduler, progress) as (_, folder):
            rows = store.read_series(folder, 0)
        assert rows is not None
        settings = self.describe()
        method = settings.pop("method")
        ranked, compared = (rows[rows["role"] == role] for role in ("quantity", "comparison"))
        fits = ranked.drop_duplicates("dataset")
        raised = pd.concat([fits.assign(name=method), compared]).query("error != ''")
        warnings = report_failures(raised[["name", "table", "error"]].itertuples(index=False))
        for doubt in fits["doubt"][fits["doubt"] != ""].head(1):
            warnings += (f"the truths come from a fit of the given data that is in doubt: {doubt}",)
        histograms, poor = map(_histograms, (ranked, compared)), int(fits["poor"].sum())
        return Calibration(method, self.datasets, alpha, *histograms, poor, settings, warnings)


def _ranked(
    name: str, role: str, truth: Any, ranks: Any, points: Any, unranked: np.ndarray
) -> dict[str, Any]:
    """The columns that place the truth in each posterior, whose `points` are at `ONE_SIGMA`."""
    # A log-likelihood is minus infinity at a draw outside the support.
    low, median, high = np.where(unranked | np.isinf(points), np.nan, points)
    return {
        "name": name,
        "role": role,
        "rank": np.where(unranked, -1, ranks).astype(int),
        "truth": truth,
        "median": median,
        "width": (high - low) / 2,
    }


def _measures(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    return rows[["width"]].assign(gap=rows["median"] - rows["truth"]), rows["width"]


def _histograms(rows: pd.DataFrame) -> tuple[Ranks, ...]:
    return tuple(
        Ranks.of(str(name), own["rank"].to_numpy(), own[["truth", "median", "width"]].to_numpy())
        for name, own in rows.groupby("name", sort=False)
        if not own["fixed"].all() or (own["rank"] < 0).all()
    )
