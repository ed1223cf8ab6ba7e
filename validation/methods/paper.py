"""The paper's estimators as methods; so too the median, and users' substitutes and functions."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from klmodels.distributions import Draws, Wald
from klmodels.errors import InputError
from klmodels.estimation import estimators, fitting
from klmodels.estimation.functions import FunctionEstimator
from klmodels.estimation.weighting import weigh
from klmodels.kernels.state import Solution, Status, at_zero_scale, reported, usable
from klmodels.kernels.substitutes import Substitute, student
from klmodels.resampling import Design, Resampling, resample_batch
from klmodels.resampling.engine import float32_warning
from klmodels.resampling.result import DeferredResampling

from .classical import BIRGE
from .details import ChiSquare, Details, Iteration, Replicates, WeightedSum
from .failures import MethodWarning
from .interface import Estimates, Explanation, Method, Outcome, Workspace
from .sharing import batched

_GOLOVKO = (
    "V. V. Golovko, Information-loss location estimation and curvature-scale analysis of physical "
    "measurements: a Gaussian, Cauchy, and logistic neutron-lifetime benchmark, manuscript"
)
_STEINER = (
    "F. Steiner, Most frequent value procedures (a short monograph), Geophysical Transactions 34, "
    "139-260 (1988)"
)
_ROUSSEEUW = (
    "P. J. Rousseeuw and S. Verboven, Robust estimation in very small samples, Computational "
    "Statistics & Data Analysis 40, 741-758 (2002)"
)
_STUDENT = "Student, The probable error of a mean, Biometrika 6, 1-25 (1908)"
_WHITE = (
    "H. White, A heteroskedasticity-consistent covariance matrix estimator and a direct test for "
    "heteroskedasticity, Econometrica 48, 817-838 (1980)"
)
_MACKINNON = (
    "J. G. MacKinnon and H. White, Some heteroskedasticity-consistent covariance matrix estimators "
    "with improved finite sample properties, Journal of Econometrics 29, 305-325 (1985)"
)
_HUBER = (
    "P. J. Huber, The behavior of maximum likelihood estimates under nonstandard conditions, "
    "Proceedings of the Fifth Berkeley Symposium on Mathematical Statistics and Probability 1, "
    "221-233 (1967)"
)
_EFRON = (
    "B. Efron, Bootstrap methods: another look at the jackknife, The Annals of Statistics 7, 1-26 "
    "(1979)"
)
_HPB = (
    "V. V. Golovko, Estimation of Ru-97 half-life using the most frequent value method and "
    "bootstrapping techniques, arXiv:2410.19988 (2024)"
)


class _Description(NamedTuple):
    """What an estimator's methods say of it. The means and the median are too old to cite."""

    title: str
    scale_name: str
    references: tuple[str, ...] = ()
    family: str = "Substitute densities"


_ESTIMATORS = {
    "mean": _Description("Arithmetic mean", "RMS"),
    "weighted": _Description("Inverse-variance weighted mean", "S_G", family="Weighted mean"),
    "mfv": _Description(
        "Most frequent value (Cauchy substitute)", "dihesion", (_STEINER, _GOLOVKO)
    ),
    "logistic": _Description("Logistic substitute", "dihesion", (_GOLOVKO, _ROUSSEEUW)),
    "student": _Description("Student-t substitute", "dihesion", (_GOLOVKO,)),
    "median": _Description("Median", "MAD"),
}
# Each interval in words, and its sources.
_WEIGHTED_ERRORS = {
    "internal": ("the quoted errors taken as right", BIRGE),
    "birge": ("its error enlarged by the Birge ratio", BIRGE),
    "hc0": ("the residual-based error HC0, which is S_G times the internal one", _WHITE, _GOLOVKO),
    "hc1": ("HC0 enlarged for the fitted mean", _MACKINNON),
    "hc2": ("HC0 enlarged for rows with much of the weight", _MACKINNON),
    "hc3": ("the leave-one-out error HC3", _MACKINNON),
}
_SCHEMES = {
    "bootstrap": ("the percentile range over redrawn rows", _EFRON),
    "hpb": ("the percentile range over redrawn rows, each perturbed by its uncertainty", _HPB),
}


@dataclass(frozen=True)
class SolverPath(Details):
    """The way that an iteration took to its answer, for figures. It adds nothing to the JSON.

    >>> from validation import compare
    >>> result = compare("example:neutron", "mfv/sandwich").results[0]
    >>> result.record(SolverPath).fit.history.stop
    48
    """

    estimator: str
    replay: Callable[[], fitting.Fit] = field(repr=False)

    def entries(self) -> dict[str, Any]:
        """Nothing."""
        return {}

    @cached_property
    def fit(self) -> fitting.Fit:
        """The result's own fit with its history, as distances from the table's `offset`.

        The steps are recorded on first use, since only figures need them.
        """
        return self.replay()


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


def _explained(
    workspace: Workspace,
    estimator: estimators.Estimator,
    *records: Details,
    reason: str | None,
    **rest: Any,
) -> Explanation:
    """With how one table's iteration ended and came there. If it failed, that is the reason."""
    batch, settings = workspace.batch, workspace.settings
    resolved, solution = _resolved(workspace, estimator), _fit(workspace, estimator)
    status, path = Status(solution.status[0]), None
    if not usable(solution.status)[0]:
        reason = status.reason + fitting.failure_note(batch, resolved, solution)
    if not isinstance(resolved, Substitute):
        return Explanation.of(*records, reason=reason, **rest)
    ending = Iteration(
        int(solution.iterations[0]),
        status.word,
        dof=settings.student_dof if estimator == "student" else None,
        raw_scale=float(batch.widths(solution.scale)[0]) if status == Status.ZERO_SCALE else None,
    )
    # A result must be picklable, which a user's density need not be.
    if resolved.built_in:
        fitted = (replace(batch, offset=Decimal(0)), resolved, solution)
        replay = partial(fitting.described, *fitted, settings.tolerance, settings.execution)
        path = workspace.once(("path", resolved), lambda: SolverPath(resolved.name, replay))
    return Explanation.of(ending, path, *records, reason=reason, **rest)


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
        cause = Status(solution.status[0]) if at_zero_scale(solution.status[0]) else Status.SINGULAR
        reason = f"{cause.reason}, so the large-sample error does not exist"
        return _explained(workspace, estimator, reason=reason if np.isnan(se[0]) else None)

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
    wanted = tuple(name for name in _ESTIMATORS if f"{name}/{design.scheme}" in workspace.methods)
    if workspace.batch.uncertainties is None:
        wanted = tuple(name for name in wanted if name != "weighted")
    together = wanted if estimator in wanted else (estimator,)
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
        usable_range = draws.interval(settings.level)[0] if result.reason else ()
        record = Replicates(
            design.replicates,
            design.own_seed,
            result.zero_scale,
            result.unresolved,
            result.counts,
            *batch.widths(draws.quantile_mcse(settings.tails))[0].tolist(),
            *map(batch.exact, usable_range),
        )
        warning = float32_warning(batch) if settings.precision == 32 else None
        warned, artifact = [*cautions, warning] if warning else cautions, result
        # Many tables' replicates would fill the memory, so they are drawn again if asked for.
        if workspace.whole is not None:
            options = {"tolerance": settings.tolerance, "execution": settings.execution}
            artifact = DeferredResampling(result, resolved, **options)
        return _explained(
            workspace, estimator, record, reason=result.reason, warnings=warned, artifact=artifact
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


def _methods_of(estimator: estimators.Estimator, description: _Description) -> Iterator[Method]:
    """An estimator with each interval that it can have."""

    def method(interval: str, compute: Callable[..., Estimates], words: str, *cited: str) -> Method:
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
            references=description.references + cited,
            handles_mask=not isinstance(estimator, FunctionEstimator),
            trusted=True,
            on_device=interval in _SCHEMES or interval in ("ideal", "sandwich"),
        )

    if estimator == "mean":
        yield method("t", _mean, "Student's t interval", _STUDENT)
    if estimator == "weighted":
        for interval, about in _WEIGHTED_ERRORS.items():
            yield method(interval, partial(_weighted, interval), *about)
    if estimator == "logistic":
        ideal = partial(_large_sample, estimator, "ideal")
        yield method("ideal", ideal, "the error it would have on logistic data")
    if isinstance(estimators.resolve(estimator), Substitute):
        sandwich = partial(_large_sample, estimator, "sandwich")
        yield method("sandwich", sandwich, "the large-sample sandwich error", _HUBER)
    for scheme, about in _SCHEMES.items():
        yield method(scheme, partial(_resampled, estimator, scheme), *about)


def substitute_methods(substitute: Substitute) -> tuple[Method, ...]:
    """The sandwich, bootstrap and HPB methods of a user's substitute, ready to `register`.

    >>> own = Substitute("own", lambda z: -(z**2), "fixed-point")
    >>> [method.name for method in substitute_methods(own)]
    ['own/sandwich', 'own/bootstrap', 'own/hpb']
    """
    description = _Description(f"The {substitute.name} substitute", "dihesion", (_GOLOVKO,))
    return tuple(_methods_of(substitute, description))


def estimator_methods(name: str, function: Callable[..., Any]) -> tuple[Method, ...]:
    """The methods `name/bootstrap` and `name/hpb`, to pass to a comparison or to `register`.

    `function(values, uncertainties)` gives one number from one table, in the table's own units.
    Both arrays have shape (n,), without padding. Written in `jax.numpy`, it is vmapped over the
    draws that the built-in estimators get, on their device. See `klmodels.resample`.

    >>> import jax.numpy as jnp
    >>> from validation import compare
    >>> def trimmed(values, uncertainties):
    ...     return jnp.sort(values)[1:-1].mean()
    >>> methods = estimator_methods("trimmed", trimmed)
    >>> compare({"value": [0, 2, 4, 90]}, methods, replicates=100)["trimmed/bootstrap"].estimate
    3.0
    """
    if not isinstance(name, str) or not name or "/" in name or not callable(function):
        raise InputError(
            "estimator_methods takes a name without '/' and then a function, as in "
            f"estimator_methods('trimmed', trimmed); got {name!r} and {function!r}"
        )
    description = _Description(f"The estimator '{name}'", "", family="Your own estimators")
    return tuple(_methods_of(FunctionEstimator(name, function), description))


METHODS = tuple(method for each in _ESTIMATORS.items() for method in _methods_of(*each))
