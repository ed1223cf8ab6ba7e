"""What a method is: what it is given, and what it gives back. This file imports no method."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from klmodels.distributions import Distribution, NormalMixture, Wald
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .details import Details
from .settings import Settings

T = TypeVar("T")


class Outcome(IntEnum):
    """Whether a method gave an interval. WITHHELD has an estimate; the last two have nothing."""

    OK = 0
    WITHHELD = 1
    UNRESOLVED = 2
    NOT_APPLICABLE = 3

    @property
    def word(self) -> str:
        """The name used in every output."""
        return self.name.lower().replace("_", "-")


class NotApplicableError(Exception):
    """Raised by a method that cannot serve a batch, with the reason in words."""


@dataclass(frozen=True)
class Explanation:
    """What a method adds for a single table, in the user's units.

    `records` are typed (see `Details`), and are what reports read. `details` adds free entries,
    of JSON's types and `Decimal` for locations (see `Batch.exact`). When the outcome is not OK,
    `details["reason"]` says why. `artifact` is a picklable result for figures to draw from, such
    as a posterior.

    >>> from validation.methods.details import ChiSquare
    >>> Explanation.of(ChiSquare(3.5, 4), warnings=["few rows"]).records[0].entries()
    {'chi_square': 3.5, 'dof': 4}
    """

    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    artifact: Any = None
    records: tuple[Details, ...] = ()

    @classmethod
    def of(
        cls,
        *records: Details | None,
        reason: str | None = None,
        warnings: Iterable[str] = (),
        artifact: Any = None,
    ) -> Explanation:
        """From typed records, of which any None is left out, and the `reason` for no answer."""
        kept = tuple(record for record in records if record is not None)
        return cls({} if reason is None else {"reason": reason}, tuple(warnings), artifact, kept)


@dataclass(frozen=True, eq=False)
class Estimates:
    """A method's answer for every data set of a batch, in the batch's standardised units.

    Arrays have shape (datasets,). `outcome` holds `Outcome` codes and defaults to OK. `rates`
    may hold "zero_scale", "badly_sampled", "replicates_zero_scale" and "replicates_unresolved",
    each a flag or a fraction per data set. `predict` takes a new result's quoted uncertainty and
    gives the method's own distribution of that result. `explain` is called for a batch of one.

    >>> estimates = Estimates.wald(np.array([0.0, np.nan]), np.ones(2))
    >>> estimates.distribution.interval(0.95)[0].round(2).tolist()
    [-1.96, 1.96]
    >>> [Outcome(code).word for code in estimates.outcomes]
    ['ok', 'unresolved']
    """

    estimate: np.ndarray
    distribution: Distribution
    se: np.ndarray | None = None
    scale: np.ndarray | None = None
    outcome: np.ndarray | None = None
    rates: Mapping[str, np.ndarray] = field(default_factory=dict)
    predict: Callable[[np.ndarray], NormalMixture] | None = None
    explain: Callable[[], Explanation] = Explanation

    @classmethod
    def wald(cls, estimate: np.ndarray, se: np.ndarray, **rest: Any) -> Estimates:
        """An estimate with a normal interval from its standard error."""
        return cls(estimate, Wald(estimate, se), se, **rest)

    @property
    def outcomes(self) -> np.ndarray:
        """`outcome`, with an estimate that is not finite counted as unresolved."""
        codes = np.zeros(len(self.estimate), int) if self.outcome is None else self.outcome
        failed = ~np.isfinite(self.estimate) & (codes < Outcome.UNRESOLVED)
        return np.where(failed, Outcome.UNRESOLVED, codes)


@dataclass(eq=False)
class Workspace:
    """A batch, the settings, and the intermediate results that its methods share.

    `table` is there when the batch is one user's table. `methods` names all that will run.

    >>> workspace = Workspace(Batch.from_arrays([[1.0, 2.0]], 1.0))
    >>> workspace.once("fit", lambda: "first"), workspace.once("fit", lambda: "second")
    ('first', 'first')
    """

    batch: Batch
    settings: Settings = field(default_factory=Settings)
    table: Measurements | None = None
    methods: tuple[str, ...] = ()
    progress: Progress = no_progress
    _results: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, run only the first time that `key` is asked for."""
        if key not in self._results:
            self._results[key] = compute()
        result: T = self._results[key]
        return result


@dataclass(frozen=True)
class Method:
    """An `estimator/interval` pair.

    `kind` is "confidence", "credible" or "descriptive". `summary` is one line for users.
    `scale_name` says what `Estimates.scale` is, and `scale_is_factor` that it has no unit.
    The `uses_` fields say what the method takes from a table besides values and uncertainties,
    `samples` that it runs a Markov chain, and `resamples` that it draws replicates of the table.
    `family` heads its group in a table of results, and `references` are the full citations of its
    sources. A method is given padded data sets only if it `handles_mask`, by ignoring the rows
    outside `batch.mask`. `on_device` says that its heavy work runs on the device of the settings.

    >>> from validation import compare
    >>> def first_row(workspace):
    ...     batch = workspace.batch
    ...     return Estimates.wald(batch.values[:, 0], batch.uncertainties[:, 0])
    >>> method = Method("first/quoted", "confidence", "The first row.", first_row)
    >>> compare(Measurements([1.0, 3.0], 0.5), [method])["first/quoted"].estimate
    1.0
    """

    name: str
    kind: str
    summary: str
    compute: Callable[[Workspace], Estimates]
    scale_name: str = ""
    scale_is_factor: bool = False
    needs_uncertainties: bool = True
    uses_correlations: bool = False
    uses_both_sides: bool = False
    uses_dof: bool = False
    uses_groups: bool = False
    samples: bool = False
    family: str = "Other methods"
    references: tuple[str, ...] = ()
    resamples: bool = False
    handles_mask: bool = False
    on_device: bool = False
    uses_years: bool = False
    uses_covariates: bool = False

    def run(self, workspace: Workspace) -> Estimates:
        """The method's answer. A batch that it cannot serve is marked so, with the reason."""
        try:
            if self.needs_uncertainties and workspace.batch.uncertainties is None:
                raise NotApplicableError("the table has no uncertainties")
            with workspace.settings.execution.scope():
                return self.compute(workspace)
        except NotApplicableError as error:
            nothing = np.full(len(workspace.batch), np.nan)
            explanation = Explanation({"reason": str(error)})
            return Estimates.wald(
                nothing,
                nothing,
                outcome=np.full(len(nothing), Outcome.NOT_APPLICABLE),
                explain=lambda: explanation,
            )
