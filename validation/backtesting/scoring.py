"""How well each method's combination of earlier results foretold the latest one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, overload

import numpy as np
import pandas as pd
from scipy import special

from klmodels.distributions import NormalMixture
from klmodels.errors import InputError, check_choice
from klmodels.readers import pdg_source, read_quantities
from klmodels.readers.accepting import doubts_of
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import Measurements

from ..comparison.results import versions
from ..methods.registry import Method, Outcome, Workspace, resolve
from ..methods.settings import Settings
from ..simulation.measures import mean, proportion, quantile
from . import truth
from .cases import HALVES, LEAST_EARLIER, LEVELS, Padded, cases_of, half_of, held, padded
from .truth_cases import SELECTIONS, part_of, pdg_histories

TARGETS = ("next", "truth")
LIMITS = (
    "The lists are curated in hindsight: results later found wrong have often been dropped or "
    "revised, which flatters every method.",
    "Quantities share experiments, so they are not independent, and the standard errors, which "
    "assume that they are, are too small.",
    "The test is of the next result, not of the true value. Its own error is often most of the "
    "width, and it may share errors with earlier results or have been checked against them.",
    "Correlations are not used, and the latest result's error is symmetrised.",
)
DEFAULTS = Settings(replicates=1000, rng="jax")


@dataclass(frozen=True, eq=False)
class Backtest:
    """`summary` has a row per method, mode and level; `scores` one per method, mode and quantity.

    In the mode "widened", the method's interval is widened by the latest result's quoted error
    alone. "predictive" is the method's own distribution of a new result, where it has one.
    `doubts` are the reader's, about a user's file.

    >>> table = Measurements([9, 11, 10, 10.2], 1.0, years=[1970, 1980, 1990, 2000])
    >>> backtest({"mass": table}, "dl/wald").scores["mode"].tolist()
    ['widened', 'predictive']
    """

    summary: pd.DataFrame
    scores: pd.DataFrame
    source: str
    skipped: int
    settings: Settings
    limits: tuple[str, ...] = LIMITS
    doubts: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return str(self.summary.to_string(index=False))

    def _repr_html_(self) -> str:
        return str(self.summary.to_html(index=False, max_rows=60))

    @property
    def quantities(self) -> int:
        """How many quantities were scored."""
        return int(self.scores["quantity"].nunique())

    def advantage(self, first: tuple[str, str], second: tuple[str, str]) -> tuple[float, float]:
        """The mean log score of one (method, mode) minus another's, and its paired error."""
        scores = self.scores.pivot(index="quantity", columns=["method", "mode"], values="log_score")
        return mean((scores[first] - scores[second]).to_numpy())

    def to_dict(self) -> dict[str, Any]:
        """The document of `backtest --format json`."""
        return {
            "schema": 1,
            "target": "next",
            "source": self.source,
            "input": {"doubts": list(self.doubts)},
            "quantities": self.quantities,
            "skipped": self.skipped,
            "results": self.summary.to_dict("records"),
            "limits": list(self.limits),
            "settings": asdict(self.settings),
            "versions": versions(),
        }


def _score(forecast: NormalMixture, usable: np.ndarray, cases: Padded) -> dict[str, np.ndarray]:
    """Widths and densities are in units of the latest result's error, so quantities compare."""
    with np.errstate(invalid="ignore"):
        columns = {
            "pit": forecast.cdf(cases.value),
            "log_score": forecast.log_density(cases.value) + np.log(cases.uncertainty),
        }
        for level in LEVELS:
            half_width = np.diff(forecast.interval(level))[:, 0] / 2
            standard = special.ndtri((1 + level) / 2) * cases.uncertainty
            columns[f"width_{level}"] = half_width / standard
    return {name: np.where(usable, column, np.nan) for name, column in columns.items()}


def _forecasts(method: Method, workspace: Workspace, cases: Padded) -> Iterator[pd.DataFrame]:
    estimates = method.run(workspace)
    forecasts = {"widened": estimates.distribution.mixture().widened(cases.uncertainty)}
    if estimates.predict is not None:
        forecasts["predictive"] = estimates.predict(cases.uncertainty)
    for mode, forecast in forecasts.items():
        scores = _score(forecast, estimates.outcomes == Outcome.OK, cases)
        yield pd.DataFrame({"method": method.name, "mode": mode, "quantity": cases.names} | scores)


def _summary(scores: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for (method, mode), rows in scores.groupby(["method", "mode"], sort=False):
        usable = rows["pit"].notna()
        for level in LEVELS:
            covered = held(rows["pit"].to_numpy(), level)
            row = {"method": method, "mode": mode, "level": level}
            row |= {"quantities": len(rows), "usable": int(usable.sum())}
            for name, measure in {
                "coverage": proportion(covered[usable.to_numpy()]),
                "coverage_all": proportion(covered),
                "width": quantile(rows[f"width_{level}"].to_numpy()),
                "log_score": mean(rows["log_score"].to_numpy()),
            }.items():
                row[name], row[f"{name}_se"] = measure
            yield row


def _tables(data: Any, reading: Mapping[str, Any]) -> tuple[Mapping[str, Measurements] | None, str]:
    """A user's tables, or None for the PDG's, and where they come from in words."""
    if data is None or (isinstance(data, str) and data.lower() == "pdg:all"):
        if reading:
            raise InputError("the reading flags need a DATA file")
        return None, pdg_source.credit()
    if isinstance(data, Measurements):
        data = {data.quantity or "the table": data}
    if isinstance(data, Mapping) and all(isinstance(t, Measurements) for t in data.values()):
        return data, "the given tables"
    tables = read_quantities(data, **reading)
    about = [f"{table.source or 'a table'}: " + "; ".join(table.notes) for table in tables.values()]
    return tables, "".join(about[:1])


@overload
def backtest(
    data: Any = ..., methods: Any = ..., *, target: Literal["truth"], **rest: Any
) -> truth.TruthBacktest: ...
@overload
def backtest(
    data: Any = ..., methods: Any = ..., *, target: Literal["next"] = ..., **rest: Any
) -> Backtest: ...
@overload
def backtest(
    data: Any = ..., methods: Any = ..., *, target: str, **rest: Any
) -> Backtest | truth.TruthBacktest: ...
def backtest(
    data: Any = None,
    methods: str | Iterable[str | Method] = "quick",
    *,
    half: str | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    target: str = "next",
    selection: str | Iterable[str] | None = None,
    part: str | None = None,
    **options: Any,
) -> Backtest | truth.TruthBacktest:
    """Score the methods on the PDG's quantities, or on `data`.

    `data` is a source with quantity and year columns, read with the options in `reading`, or a
    mapping of names to tables with years. `options` are fields of `Settings`.

    The `target` "next" is each quantity's latest result, and `half` keeps the "choosing" or the
    "unseen" half of the quantities. The target "truth" is a later and much more precise value.
    Its `selection` names one or more of "all-listed", "curated" and "superseded-dropped" (by
    default all three), and `part` keeps the "choosing" or the "held-out" particles.

    >>> table = Measurements([9, 11, 10, 10.2], [1, 1, 1, 0.1], years=[1970, 1980, 1990, 2000])
    >>> [backtest({"mass": table}, "dl/wald", target=each).quantities for each in TARGETS]
    [1, 1]
    """
    check_choice("target", target, TARGETS)
    if target == "next" and (selection is not None or part is not None):
        raise InputError("a selection and a part belong to the target 'truth'")
    if target == "truth" and half is not None:
        raise InputError("half belongs to the target 'next'; give part='choosing' or 'held-out'")
    chosen, settings = resolve(methods), Settings.of(DEFAULTS, **options)
    tables, source = _tables(data, reading or {})
    doubts = () if tables is None else tuple(doubts_of(tables.values()))
    if target == "next":
        result = _against_next(tables, source, chosen, settings, half, progress)
        return replace(result, doubts=doubts)

    names = selection.split(",") if isinstance(selection, str) else selection or SELECTIONS
    cases = truth.select_cases(tables, [name.strip() for name in names], part)
    particles = [each.particle for each in pdg_histories()] if tables is None else tables
    offered = sum(part in (None, part_of(particle)) for particle in particles)
    return truth.TruthBacktest(
        truth.scored_selections(cases, chosen, settings, progress),
        source,
        offered - len(next(iter(cases.values()))),
        settings,
        truth.LIMITS + (truth.PDG_LIMITS if tables is None else truth.OWN_LIMITS),
        doubts,
    )


def _against_next(
    tables: Mapping[str, Measurements] | None,
    source: str,
    chosen: Sequence[Method],
    settings: Settings,
    half: str | None,
    progress: Progress,
) -> Backtest:
    if tables is None:
        tables = {name: table for name, (table, _) in pdg_source.load_all().items()}
    if half is not None:
        check_choice("half", half, HALVES)
        tables = {name: table for name, table in tables.items() if half_of(name) == half}
    cases = cases_of(tables)
    if not cases:
        raise InputError(f"no quantity has {LEAST_EARLIER} results from years before its latest")
    batches, names = list(padded(cases)), tuple(method.name for method in chosen)
    frames: dict[str, list[pd.DataFrame]] = {name: [] for name in names}
    for number, batch in enumerate(batches):
        workspace = Workspace(batch.batch, settings, methods=names)
        for done, method in enumerate(chosen, number * len(chosen) + 1):
            frames[method.name] += _forecasts(method, workspace, batch)
            progress("backtest", done, len(batches) * len(chosen))
    scores = pd.concat([frame for name in names for frame in frames[name]], ignore_index=True)
    summary = pd.DataFrame(_summary(scores))
    return Backtest(summary, scores, source, len(tables) - len(cases), settings)
