"""What a method is: what it is given, and what it gives back. This file imports no method."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable
from copy import copy, deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .answers import Estimates as Estimates
from .answers import Explanation as Explanation
from .answers import Outcome as Outcome
from .answers import checked, far_from_the_values, with_checked_calls
from .failures import MethodWarning, ends_the_run, one_by_one, spread, traceback_of
from .settings import Settings

T = TypeVar("T")

_UNITS = (
    "answers far outside the values. Estimates are in the units of batch.values, which are centred "
    "and scaled: convert a location by batch.standardise, and divide an error by batch.unit"
)


class NotApplicableError(Exception):
    """Raised by a method that cannot serve a batch, with the reason in words."""


@dataclass(eq=False)
class Workspace:
    """A batch, the settings, and the intermediate results that its methods share.

    `table` is there when the batch is one user's table. `methods` names all that will run.
    `others` gives the run's other batches, on which a method that fails here may still work.
    Among many tables, this one is at `position` in the workspace `whole`: see `batched`.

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
    others: Callable[[], Iterable[Batch]] = field(default=tuple, repr=False, kw_only=True)
    users_keys: bool = field(default=False, repr=False, kw_only=True)
    whole: Workspace | None = field(default=None, repr=False, kw_only=True)
    position: int = field(default=0, repr=False, kw_only=True)

    def of(self, batch: Batch) -> Workspace:
        """A workspace for another batch, with the same settings."""
        return Workspace(batch, self.settings, None, self.methods, self.progress)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, run only the first time that `key` is asked for."""
        key = (self.users_keys, key)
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
    `trusted` says that `compute` is this package's own. Any other gets a copy of the batch and keys
    of its own in the workspace, and its units, `explain` and `predict` are checked.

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
    trusted: bool = field(default=False, kw_only=True)

    def run(self, workspace: Workspace) -> Estimates:
        """The method's checked answer. Every comparison, study and backtest asks for it here.

        A batch that it cannot serve is marked so, with the reason. After an exception, or an answer
        that is not as expected, the data sets are tried one by one, and those that fail are
        unresolved and listed in `failures`. A method that fails on everything is an `InputError`.
        """
        try:
            return self._answer(workspace)
        except Exception as error:
            if ends_the_run(error, workspace.progress):
                raise
            first = error

        def alone(batch: Batch, position: int) -> Estimates:
            if batch is workspace.batch and len(batch) == 1:
                raise first
            return self._answer(workspace.of(batch.take([position])))

        batch, who = workspace.batch, f"the method {self.name}"
        elsewhere = (
            partial(alone, other, k) for other in workspace.others() for k in spread(len(other))
        )
        found = one_by_one(who, partial(alone, batch), len(batch), elsewhere, workspace.progress)
        parts = [(np.array([k]), _or_unresolved(each)) for k, each in enumerate(found)]
        answer = Estimates.joined(len(batch), parts)
        if not answer.failures:
            message = f"{self.name} failed on a batch, so its data sets were run one by one"
            warnings.warn(f"{message}\n{traceback_of(first)}", MethodWarning, stacklevel=2)
        return answer

    def _answer(self, workspace: Workspace) -> Estimates:
        batch = workspace.batch
        if batch.is_padded and not self.handles_mask:
            parts = []
            for count in np.unique(batch.counts):
                members = np.flatnonzero(batch.counts == count)
                parts.append((members, self._answer(workspace.of(batch.take(members).trimmed()))))
            return Estimates.joined(len(batch), parts)
        if self.needs_uncertainties and batch.uncertainties is None:
            reason = "the table has no uncertainties"
            return Estimates.missing(len(batch), Outcome.NOT_APPLICABLE, reason)
        if not self.trusted:
            # A user's method may sort in place, or keep a result under a built-in method's key.
            workspace = copy(workspace)
            workspace.batch, workspace.users_keys = deepcopy(batch), True
        try:
            with workspace.settings.execution.for_job(batch.values.size).scope():
                answer = self.compute(workspace)
        except NotApplicableError as error:
            return Estimates.missing(len(batch), Outcome.NOT_APPLICABLE, str(error))
        who = f"the method {self.name}"
        answer = checked(answer, len(batch), who)
        if self.trusted:
            return answer
        if far_from_the_values(answer, batch):
            warnings.warn(f"{who} {_UNITS}", MethodWarning, stacklevel=1)
        return with_checked_calls(answer, who)


def _or_unresolved(found: Estimates | Exception) -> Estimates:
    if isinstance(found, Estimates):
        return found
    reason = f"the method raised {type(found).__name__}: {found}"
    return Estimates.missing(1, Outcome.UNRESOLVED, reason, failures={0: traceback_of(found)})
