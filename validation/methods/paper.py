"""The paper's estimators, with the median and the Student-t substitute, as registry methods."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from klmodels.distributions import Draws, Wald
from klmodels.estimation import estimators, fitting
from klmodels.estimation.functions import FunctionEstimator
from klmodels.estimation.weighting import weigh
from klmodels.kernels.state import Solution, Status, at_zero_scale, reported, usable
from klmodels.kernels.substitutes import Substitute, student
from klmodels.resampling import Design, Resampling, resample_batch
from klmodels.resampling.engine import float32_warning
from klmodels.resampling.result import DeferredResampling
from klmodels.tables.batch import Batch

from . import paper_sources as sources
from .details import ChiSquare, Details, Iteration, Replicates, WeightedSum
from .failures import MethodWarning
from .interface import Estimates, Explanation, Method, Outcome, Workspace
from .settings import Settings
from .sharing import SharedWorkspace, batched


class Description(NamedTuple):
    """What an estimator's methods say of it."""

    title: str
    scale_name: str
    family: str = "Substitute densities"


_ESTIMATORS = {
    "mean": Description("Arithmetic mean", "RMS"),
    "weighted": Description("Inverse-variance weighted mean", "S_G", "Weighted mean"),
    "mfv": Description("Most frequent value (Cauchy substitute)", "dihesion"),
    "logistic": Description("Logistic substitute", "dihesion"),
    "student": Description("Student-t substitute", "dihesion"),
    "median": Description("Median", "MAD"),
}
_WEIGHTED_ERRORS = {
    "internal": "the quoted errors taken as right",
    "birge": "its error enlarged by the Birge ratio",
    "hc0": "the residual-based error HC0, which is S_G times the internal one",
    "hc1": "HC0 enlarged for the fitted mean",
    "hc2": "HC0 enlarged for rows with much of the weight",
    "hc3": "the leave-one-out error HC3",
}
_SCHEMES = {
    "bootstrap": "the percentile range over redrawn rows",
    "hpb": "the percentile range over redrawn rows, each perturbed by its uncertainty",
}


@dataclass(frozen=True, eq=False)
class SolverPath(Details):
    """The way that an iteration took to its answer, for figures. It adds nothing to the JSON.

    >>> from validation import compare
    >>> result = compare("example:neutron", "mfv/sandwich").results[0]
    >>> result.record(SolverPath).fit.history.stop
    48
    """

    estimator: str
    substitute: Substitute = field(repr=False)
    batch: Batch = field(repr=False)
    solution: Solution[np.ndarray] = field(repr=False)
    settings: Settings = field(repr=False)

    # Arrays have no plain equality, so a path equals only itself.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def entries(self) -> dict[str, Any]:
        """Nothing."""
        return {}

    @cached_property
    def fit(self) -> fitting.Fit:
        """The result's own fit with its history, as distances from the table's `offset`.

        The steps are recorded on first use, since only figures need them.
        """
        centred, settings = replace(self.batch, offset=Decimal(0)), self.settings
        return fitting.described(
            centred, self.substitute, self.solution, settings.tolerance, settings.execution
        )


def _resolved(workspace: Workspace, estimator: estimators.Estimator) -> estimators.Estimator:
    if estimator == "student":
        return student(workspace.settings.student_dof)
    key = ("resolved", estimator)
    return workspace.once(key, lambda: estimators.resolve(estimator, workspace.batch))


def _fit(workspace: Workspace, estimator: estimators.Estimator) -> Solution[np.ndarray]:
    settings, resolved = workspace.settings, _resolved(workspace, estimator)
    name = estimators.name_of(estimator)
    resampled = any(f"{name}/{scheme}" in workspace.methods for scheme in _SCHEMES)
    job = len(workspace.batch) * settings.replicates if resampled else 0
    options = (settings.tolerance, settings.execution, job)
    return batched(
        workspace, ("fit", resolved), lambda batch: estimators.fit_batch(batch, resolved, *options)
    )


def _iteration(workspace: Workspace, estimator: estimators.Estimator) -> list[Details]:
    """How a single table's fit ended and came there, unless it has a closed form."""
    substitute, settings = _resolved(workspace, estimator), workspace.settings
    if not isinstance(substitute, Substitute):
        return []
    solution, batch = _fit(workspace, estimator), workspace.batch
    status, raw_scale = Status(solution.status[0]), float(batch.widths(solution.scale)[0])
    ending = Iteration(
        int(solution.iterations[0]),
        status.word,
        dof=settings.student_dof if estimator == "student" else None,
        raw_scale=raw_scale if status == Status.ZERO_SCALE else None,
    )
    # A result must be picklable, which a user's density need not be.
    if not substitute.built_in:
        return [ending]
    path = SolverPath(substitute.name, substitute, batch, solution, settings)
    return [ending, workspace.once(("path", substitute), lambda: path)]


def _failure(workspace: Workspace, estimator: estimators.Estimator) -> str | None:
    solution = _fit(workspace, estimator)
    if usable(solution.status)[0]:
        return None
    note = fitting.failure_note(workspace.batch, _resolved(workspace, estimator), solution)
    return Status(solution.status[0]).reason + note


def _mean(workspace: Workspace) -> Estimates:
    solution = _fit(workspace, "mean")
    se = fitting.mean_error(workspace.batch, solution)
    distribution = Wald(solution.location, se, workspace.batch.counts - 1.0)

    def explain() -> Explanation:
        return Explanation.of(WeightedSum.of(workspace.batch, workspace.batch.mask))

    return Estimates(solution.location, distribution, se, solution.scale, explain=explain)


def _weighted(interval: str, workspace: Workspace) -> Estimates:
    result = batched(workspace, "weighted", weigh)

    def explain() -> Explanation:
        freedom, factor = int(workspace.batch.counts[0]) - 1, float(result.birge_factor[0])
        misfit = ChiSquare(float(result.chi_square[0]), freedom, factor)
        # The errors from residuals say nothing of a single row's.
        on_errors = {"internal": 1.0, "birge": factor}.get(interval)
        if on_errors is None:
            return Explanation.of(misfit)
        return Explanation.of(misfit, WeightedSum.of(workspace.batch, result.leverage, on_errors))

    se = result.errors[interval]
    return Estimates.wald(result.location, se, scale=result.scale, explain=explain)


def _large_sample(
    estimator: estimators.Estimator, interval: str, workspace: Workspace
) -> Estimates:
    solution, batch = _fit(workspace, estimator), workspace.batch
    location, scale = reported(solution)
    substitute = _resolved(workspace, estimator)
    if interval == "sandwich" and isinstance(substitute, Substitute):
        se = np.sqrt(fitting.sandwich(batch, substitute, solution)[:, 0, 0])
    else:
        se = fitting.ideal_error(batch, solution)

    def explain() -> Explanation:
        reason = _failure(workspace, estimator)
        if np.isnan(se[0]) and usable(solution.status[0]):
            zero = at_zero_scale(solution.status[0])
            cause = Status(solution.status[0] if zero else Status.SINGULAR).reason
            reason = f"{cause}, so the large-sample error does not exist"
        return Explanation.of(*_iteration(workspace, estimator), reason=reason)

    return Estimates.wald(
        location,
        se,
        scale=scale,
        outcome=np.where(np.isnan(se), Outcome.WITHHELD, Outcome.OK),
        rates={"zero_scale": at_zero_scale(solution.status)},
        explain=explain,
    )


def _replicates(
    workspace: Workspace, estimator: estimators.Estimator, design: Design
) -> Solution[np.ndarray]:
    """The estimator's replicates. The built-in ones that will be asked for share one pass."""
    wanted = [name for name in _ESTIMATORS if f"{name}/{design.scheme}" in workspace.methods]
    if workspace.batch.uncertainties is None and "weighted" in wanted:
        wanted.remove("weighted")
    together: tuple[estimators.Estimator, ...] = (
        tuple(wanted) if estimator in wanted else (estimator,)
    )
    solutions = workspace.once(
        (design, together),
        lambda: resample_batch(
            workspace.batch,
            [_resolved(workspace, each) for each in together],
            design,
            tolerance=workspace.settings.tolerance,
            execution=workspace.settings.execution,
            progress=workspace.progress,
        ),
    )
    return solutions[together.index(estimator)]


def _resampled(estimator: estimators.Estimator, scheme: str, workspace: Workspace) -> Estimates:
    settings, batch = workspace.settings, workspace.batch
    design = Design(scheme, settings.replicates, settings.seed, settings.rng)
    solution, replicates = _fit(workspace, estimator), _replicates(workspace, estimator, design)
    location, scale = reported(solution)
    draws = Draws.of(reported(replicates)[0].astype(float))
    resolved = _resolved(workspace, estimator)
    cautions = resolved.cautions(batch) if isinstance(resolved, FunctionEstimator) else []
    if workspace.table is None:
        # A study asks for no explanation.
        for caution in cautions:
            warnings.warn(caution, MethodWarning, stacklevel=1)

    def explain() -> Explanation:
        note = fitting.failure_note(batch, resolved, replicates)
        result = Resampling(estimators.name_of(estimator), design, batch, replicates, note=note)
        errors = draws.quantile_mcse([(1 - settings.level) / 2, (1 + settings.level) / 2])
        usable_range = draws.interval(settings.level)[0] if result.reason else ()
        record = Replicates(
            design.replicates,
            design.own_seed,
            result.zero_scale,
            result.unresolved,
            result.counts,
            *batch.widths(errors)[0].tolist(),
            *map(batch.exact, usable_range),
        )
        warning = float32_warning(batch) if settings.precision == 32 else None
        artifact = result
        if isinstance(workspace, SharedWorkspace):
            options = {"tolerance": settings.tolerance, "execution": settings.execution}
            artifact = DeferredResampling(result, resolved, **options)
        return Explanation.of(
            *_iteration(workspace, estimator),
            record,
            reason=_failure(workspace, estimator) or result.reason,
            warnings=[*cautions, warning] if warning else cautions,
            artifact=artifact,
        )

    failed = 1 - draws.counts / design.replicates
    return Estimates(
        location,
        draws,
        scale=None if isinstance(resolved, FunctionEstimator) else scale,
        outcome=np.where(failed > 0, Outcome.WITHHELD, Outcome.OK),
        rates={
            "zero_scale": at_zero_scale(solution.status),
            "replicates_zero_scale": at_zero_scale(replicates.status).mean(axis=1),
            "replicates_unresolved": failed,
        },
        explain=explain,
    )


def methods_of(estimator: estimators.Estimator, description: Description) -> Iterator[Method]:
    """An estimator with each interval that it can have."""

    def method(interval: str, words: str, compute: Callable[[Workspace], Estimates]) -> Method:
        return Method(
            f"{estimators.name_of(estimator)}/{interval}",
            "descriptive" if interval in _SCHEMES else "confidence",
            f"{description.title}, with {words}.",
            compute,
            scale_name=description.scale_name,
            scale_is_factor=estimator == "weighted",
            needs_uncertainties=estimator == "weighted" or interval == "hpb",
            uses_both_sides=interval == "hpb",
            resamples=interval in _SCHEMES,
            family=description.family,
            references=sources.references(estimator, interval),
            handles_mask=not isinstance(estimator, FunctionEstimator),
            trusted=True,
            on_device=interval in _SCHEMES or interval in ("ideal", "sandwich"),
        )

    if estimator == "mean":
        yield method("t", "Student's t interval", _mean)
    if estimator == "weighted":
        for interval, words in _WEIGHTED_ERRORS.items():
            yield method(interval, words, partial(_weighted, interval))
    if estimator == "logistic":
        words = "the error it would have on logistic data"
        yield method("ideal", words, partial(_large_sample, estimator, "ideal"))
    if isinstance(estimators.resolve(estimator), Substitute):
        words = "the large-sample sandwich error"
        yield method("sandwich", words, partial(_large_sample, estimator, "sandwich"))
    for scheme, words in _SCHEMES.items():
        yield method(scheme, words, partial(_resampled, estimator, scheme))


def substitute_methods(substitute: Substitute) -> tuple[Method, ...]:
    """The sandwich, bootstrap and HPB methods of a user's substitute, ready to `register`.

    >>> own = Substitute("own", lambda z: -(z**2), "fixed-point")
    >>> [method.name for method in substitute_methods(own)]
    ['own/sandwich', 'own/bootstrap', 'own/hpb']
    """
    description = Description(f"The {substitute.name} substitute", "dihesion")
    return tuple(methods_of(substitute, description))


METHODS = tuple(method for each in _ESTIMATORS.items() for method in methods_of(*each))
