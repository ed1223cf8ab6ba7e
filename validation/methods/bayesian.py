"""The hierarchical models as registry methods. Each model's record gives its `/nuts` method."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hierarchical.models.catalogue import MODELS
from hierarchical.models.choice import ModelChoice
from hierarchical.models.inference import Inference, IntegratedPosterior
from hierarchical.models.record import Kind, Model, Options
from hierarchical.posterior import Posterior, quantiles
from hierarchical.quadrature.driver import Solution
from hierarchical.quadrature.normal import ExactPosterior
from hierarchical.quadrature.robust.solution import RobustPosterior
from hierarchical.sampling.sampler import LIGHT, THOROUGH
from klmodels.distributions import median_and_ends
from klmodels.errors import InputError
from klmodels.tables.batch import Batch

from .details import (
    LISTED_ROWS,
    Contrast,
    Contrasts,
    Details,
    Equivalences,
    ErrorTreatment,
    GroupMeans,
    GroupPosterior,
    Parameter,
    PosteriorMean,
    Prediction,
    Priors,
    SamplerSizes,
    Sampling,
)
from .interface import Estimates, Explanation, Method, NotApplicableError, Outcome, Workspace
from .sharing import batched

if TYPE_CHECKING:
    from hierarchical.sampling.diagnostics import Diagnostics

# Past this many groups, their contrasts are left to the Python interface.
_LISTED_GROUPS = 20
# A quadrature works on a table's nodes side by side, and not on its rows: at least this many.
_NODES = 256

# The records, and as text the warnings, that a quadrature adds to the explanation of one table.
# The posterior is None without a table.
MoreRecords = Callable[[Workspace, Solution, Posterior | None], Iterable[Details | str | None]]


def sampled_method(model: Model) -> Method:
    """`bayes-NAME/nuts`, for a model in `hierarchical.MODELS`."""
    # The method finds its model by name, and must not run another in its place.
    listed = MODELS.get(model.name, model)
    if (listed.function, listed.quadrature) != (model.function, model.quadrature):
        raise InputError(f"hierarchical.MODELS has another model named '{model.name}'; rename one")
    return Method(
        f"bayes-{model.name}/nuts",
        "credible",
        model.summary,
        partial(_nuts, model.name),
        scale_name=model.scale_name,
        scale_is_factor=model.parameters(Options())[model.scale_name] is Kind.NUMBER,
        uses_correlations=model.uses_correlations,
        uses_both_sides=model.uses_both_sides,
        uses_dof=model.uses_dof,
        uses_groups=model.uses_groups,
        samples=True,
        handles_mask=True,
        trusted=True,
        on_device=True,
        family=model.family,
        references=model.references,
    )


def integrated_method(model: Model, summary: str, more: MoreRecords) -> Method:
    """`bayes-NAME/exact`, for a model that has a quadrature.

    Its explanation has the priors, the records of `more` and the prediction, and its artifact is
    a `Posterior`.

    >>> integrated_method(MODELS["normal"], "Normal effects", lambda *_: ()).name
    'bayes-normal/exact'
    """
    if model.quadrature is None:
        raise ValueError(f"the {model.name} model has no quadrature")
    return replace(
        sampled_method(model),
        name=f"bayes-{model.name}/exact",
        summary=summary,
        compute=partial(_quadrature, model.name, more),
        uses_both_sides=model.quadrature.uses_both_sides,
        uses_dof=model.quadrature.uses_dof,
        samples=False,
        on_device=False,
    )


def _choice(model: str, workspace: Workspace) -> ModelChoice:
    settings = workspace.settings
    return ModelChoice.of(model, settings.tau_prior, settings.effect_dof, settings.asymmetric)


def _warnings(fitted: Inference, posterior: Posterior | None, workspace: Workspace) -> list[str]:
    found = fitted.warnings() if posterior is None else list(posterior.warnings)
    if workspace.settings.tau_prior and fitted.specification.record.variants:
        found.append("its priors are fixed, so the chosen prior on tau does not apply")
    return found


def _quadrature(model: str, more: MoreRecords, workspace: Workspace) -> Estimates:
    batch, settings, table = workspace.batch, workspace.settings, workspace.table
    choice = _choice(model, workspace)

    def solve(given: Batch) -> Solution:
        with settings.execution.for_job(len(given) * _NODES).scope():
            solution = choice.solve(given, workspace.progress)
        # It is cached, and costs far less for all the tables of a shared batch than for each.
        _ = solution.scale
        return solution

    solution = batched(workspace, f"bayes-{model}/exact", solve)
    fitted = IntegratedPosterior.of(choice, batch, solution, settings.seed)

    def explain() -> Explanation:
        if fitted.poor[0]:
            return Explanation.of(reason="the quadrature did not converge")
        posterior = None if table is None else Posterior(table, fitted, settings.seed)
        found = list(more(workspace, solution, posterior))
        warnings = [each for each in found if isinstance(each, str)]
        return Explanation.of(
            Priors(fitted.priors("" if table is None else table.unit)),
            *(each for each in found if not isinstance(each, str)),
            Prediction(*map(batch.exact, fitted.predict().interval(settings.level)[0])),
            warnings=warnings + _warnings(fitted, posterior, workspace),
            artifact=posterior or fitted,
        )

    return Estimates(
        estimate=fitted.location.quantile([0.5])[:, 0],
        distribution=fitted.location,
        se=fitted.sd,
        scale=fitted.scale,
        predict=fitted.predict,
        explain=explain,
    )


def _normal_records(
    workspace: Workspace, solution: Solution, posterior: Posterior | None
) -> Iterable[Details | None]:
    assert isinstance(solution, ExactPosterior)
    yield PosteriorMean(workspace.batch.exact(solution.mean) if solution.has_variance[0] else None)
    yield tau_record(workspace, solution)
    yield listed_equivalences(posterior)


def tau_record(workspace: Workspace, solution: ExactPosterior | RobustPosterior) -> Parameter:
    """The median and interval of tau, for a batch of one."""
    tau = solution.tau_quantile(median_and_ends(workspace.settings.level))
    return Parameter("tau", *workspace.batch.widths(tau)[0].tolist())


def listed_equivalences(posterior: Posterior | None) -> Equivalences | None:
    """The degrees of equivalence, if there is a table and it is short enough to list."""
    if posterior is None or len(posterior.table) > LISTED_ROWS:
        return None
    return Equivalences(tuple(posterior.equivalence_records()))


def _nuts(model: str, workspace: Workspace) -> Estimates:
    batch, settings, table = workspace.batch, workspace.settings, workspace.table
    choice = _choice(model, workspace)
    if obstacle := choice.obstacle(batch):
        raise NotApplicableError(obstacle)

    # NumPyro is slow to import, so only a model that will run pays for it.
    from hierarchical.sampling.batched import run

    sampler = LIGHT if table is None else THOROUGH
    fitted = run(
        choice,
        batch,
        choice.data(batch),
        sampler.resized(settings.chains, settings.warmup, settings.draws),
        settings.seed,
        settings.execution,
        workspace.progress,
        keep=choice.parameters if table is None else None,
    )

    def explain() -> Explanation:
        if table is None:
            return Explanation.of(Priors(choice.priors(batch)), artifact=fitted)
        posterior = Posterior(table, fitted, settings.seed, settings.execution)
        records = _sampled_records(posterior, fitted.diagnostics, settings.level)
        return Explanation.of(
            *records, warnings=_warnings(fitted, posterior, workspace), artifact=posterior
        )

    location, served = fitted.location, choice.independent_units(batch) > 1
    return Estimates(
        estimate=np.where(served, location.quantile([0.5])[:, 0], np.nan),
        distribution=location,
        se=fitted.sd,
        scale=fitted.scale,
        outcome=np.where(served, Outcome.OK, Outcome.NOT_APPLICABLE),
        rates={"badly_sampled": fitted.poor},
        predict=fitted.predict,
        explain=explain,
    )


def _sampled_records(
    posterior: Posterior, found: Diagnostics, level: float
) -> Iterable[Details | None]:
    batch, choice, fitted = posterior.batch, posterior.specification, posterior.fitted
    yield Priors(posterior.priors)
    yield ErrorTreatment("symmetrised" if posterior.data.sides is None else "split normal")
    yield PosteriorMean(None if posterior.sd is None else batch.exact(fitted.pooled("mu").mean()))
    yield sampling_record(found, "mu", posterior.poor)
    for site in choice.parameters:
        if site not in ("mu", "group_mean"):
            yield Parameter(site, **quantiles(posterior.draws(site), level))
    # Without any spread between studies, a new study's true value is the consensus itself.
    if any(choice.kinds[site] is Kind.WIDTH for site in choice.parameters):
        yield Prediction(*map(batch.exact, fitted.predict().interval(level)[0]))
    if "group_mean" in choice.parameters:
        means = np.quantile(fitted.pooled("group_mean")[0], median_and_ends(level), axis=0).T
        groups = (
            GroupPosterior(name, int(np.sum(batch.groups == code)), *map(batch.exact, means[code]))
            for code, name in enumerate(batch.group_names)
        )
        yield GroupMeans(tuple(groups))
        if len(batch.group_names) <= _LISTED_GROUPS:
            yield Contrasts(tuple(Contrast(**each) for each in posterior.contrast_records(level)))
    yield listed_equivalences(posterior)


def sampling_record(found: Diagnostics, site: str, poor: bool) -> Sampling:
    """The diagnostics of a batch of one, whose consensus is `site`."""
    return Sampling(
        badly_sampled=poor,
        rhat=_number(found.worst_rhat[0]),
        ess_bulk=_number(found.ess_bulk[site][0]),
        ess_tail=_number(found.ess_tail[site][0]),
        divergences=int(found.divergences[0]),
        sampler=SamplerSizes(found.sampler.chains, found.sampler.warmup, found.sampler.draws),
    )


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


METHODS: tuple[Method, ...] = (
    integrated_method(
        MODELS["normal"], "Normal study effects; the posterior by quadrature", _normal_records
    ),
    *map(sampled_method, MODELS.values()),
)
