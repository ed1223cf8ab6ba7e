"""The paper's estimators, with the median and the Student-t substitute, as registry methods."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from klmodels import estimators, fitting
from klmodels.distributions import Draws, Wald
from klmodels.kernels.state import Solution, Status, at_zero_scale, reported, usable
from klmodels.resampling import Design, Resampling, resample_batch
from klmodels.resampling.engine import float32_warning
from klmodels.substitutes import Substitute, student
from klmodels.weighting import weigh

from ..registry import Estimates, Explanation, Method, Outcome, Workspace

# Each estimator's description, and the name of its scale.
_ESTIMATORS = {
    "mean": ("Arithmetic mean", "RMS"),
    "weighted": ("Inverse-variance weighted mean", "S_G"),
    "mfv": ("Most frequent value (Cauchy substitute)", "dihesion"),
    "logistic": ("Logistic substitute", "dihesion"),
    "student": ("Student-t substitute", "dihesion"),
    "median": ("Median", "MAD"),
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


def _resolved(workspace: Workspace, estimator: estimators.Estimator) -> estimators.Estimator:
    if estimator == "student":
        return student(workspace.settings.student_dof)
    return estimators.resolve(estimator)


def _fit(workspace: Workspace, estimator: estimators.Estimator) -> Solution:
    settings, resolved = workspace.settings, _resolved(workspace, estimator)
    return workspace.once(
        ("fit", resolved),
        lambda: estimators.fit_batch(
            workspace.batch, resolved, settings.tolerance, settings.execution
        ),
    )


def _describe(workspace: Workspace, estimator: estimators.Estimator) -> dict[str, Any]:
    """The details of a single table's fit."""
    if not isinstance(_resolved(workspace, estimator), Substitute):
        return {}
    solution = _fit(workspace, estimator)
    status = Status(solution.status[0])
    details: dict[str, Any] = {"iterations": int(solution.iterations[0]), "ending": status.word}
    if estimator == "student":
        details["dof"] = workspace.settings.student_dof
    if status == Status.ZERO_SCALE:
        details["raw_scale"] = float(workspace.batch.widths(solution.scale)[0])
    return details if usable(status) else details | {"reason": status.reason}


def _mean(workspace: Workspace) -> Estimates:
    solution = _fit(workspace, "mean")
    se = fitting.mean_error(workspace.batch, solution)
    distribution = Wald(solution.location, se, workspace.batch.counts - 1.0)
    return Estimates(solution.location, distribution, se, solution.scale)


def _weighted(interval: str, workspace: Workspace) -> Estimates:
    result = workspace.once("weighted", lambda: weigh(workspace.batch))

    def explain() -> Explanation:
        return Explanation(
            {
                "chi_square": float(result.chi_square[0]),
                "dof": workspace.batch.width - 1,
                "birge_factor": float(result.birge_factor[0]),
            }
        )

    se = result.errors[interval]
    return Estimates.wald(result.location, se, scale=result.scale, explain=explain)


def _large_sample(estimator: Any, interval: str, workspace: Workspace) -> Estimates:
    solution, batch = _fit(workspace, estimator), workspace.batch
    location, scale = reported(solution)
    if interval == "ideal":
        se = fitting.ideal_error(batch, solution)
    else:
        substitute: Any = _resolved(workspace, estimator)
        se = np.sqrt(fitting.sandwich(batch, substitute, solution)[:, 0, 0])

    def explain() -> Explanation:
        details = _describe(workspace, estimator)
        if np.isnan(se[0]) and usable(solution.status[0]):
            zero = at_zero_scale(solution.status[0])
            cause = Status(solution.status[0] if zero else Status.SINGULAR).reason
            details["reason"] = f"{cause}, so the large-sample error does not exist"
        return Explanation(details)

    return Estimates.wald(
        location,
        se,
        scale=scale,
        outcome=np.where(np.isnan(se), Outcome.WITHHELD, Outcome.OK),
        rates={"zero_scale": at_zero_scale(solution.status)},
        explain=explain,
    )


def _replicates(workspace: Workspace, estimator: estimators.Estimator, design: Design) -> Solution:
    """The estimator's replicates. The built-in ones that will be asked for share one pass."""
    wanted = [name for name in _ESTIMATORS if f"{name}/{design.scheme}" in workspace.methods]
    if workspace.batch.uncertainties is None and "weighted" in wanted:
        wanted.remove("weighted")
    together: tuple[Any, ...] = tuple(wanted) if estimator in wanted else (estimator,)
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

    def explain() -> Explanation:
        result = Resampling(estimators.name_of(estimator), design, batch, replicates)
        errors = draws.quantile_mcse([(1 - settings.level) / 2, (1 + settings.level) / 2])
        details = _describe(workspace, estimator) | {
            "replicates": design.replicates,
            "seed": design.own_seed,
            "zero_scale": result.zero_scale,
            "unresolved": result.unresolved,
            "statuses": result.counts,
        }
        details["mcse_low"], details["mcse_high"] = batch.widths(errors)[0].tolist()
        if result.reason:
            details.setdefault("reason", result.reason)
            ends = map(batch.exact, draws.interval(settings.level)[0])
            details["conditional_low"], details["conditional_high"] = ends
        warning = float32_warning(batch) if settings.precision == 32 else None
        return Explanation(details, (warning,) if warning else (), result)

    failed = 1 - draws.counts / design.replicates
    return Estimates(
        location,
        draws,
        scale=scale,
        outcome=np.where(failed > 0, Outcome.WITHHELD, Outcome.OK),
        rates={
            "zero_scale": at_zero_scale(solution.status),
            "replicates_zero_scale": at_zero_scale(replicates.status).mean(axis=1),
            "replicates_unresolved": failed,
        },
        explain=explain,
    )


def _methods(estimator: estimators.Estimator, title: str, scale_name: str) -> Iterator[Method]:
    def method(interval: str, words: str, compute: Any) -> Method:
        return Method(
            f"{estimators.name_of(estimator)}/{interval}",
            "descriptive" if interval in _SCHEMES else "confidence",
            f"{title}, with {words}.",
            compute,
            scale_name=scale_name,
            scale_is_factor=estimator == "weighted",
            needs_uncertainties=estimator == "weighted" or interval == "hpb",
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
    """The sandwich, bootstrap and HPB methods of a user's substitute, ready to `register`."""
    return tuple(_methods(substitute, f"The {substitute.name} substitute", "dihesion"))


METHODS = tuple(method for name, words in _ESTIMATORS.items() for method in _methods(name, *words))
