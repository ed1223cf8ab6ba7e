"""The hierarchical models as registry methods."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hierarchical.equivalence import degrees_of_equivalence
from hierarchical.exact import ExactPosterior, exact_posterior
from hierarchical.priors import TauPrior, has_dof
from hierarchical.sampler import LIGHT, THOROUGH

from ..registry import Estimates, Explanation, Method, NotApplicableError, Outcome, Workspace

if TYPE_CHECKING:
    from hierarchical.posterior import Posterior

# Past these sizes, lists by row and by pair of groups are left to the Python interface.
_LISTED_ROWS = 200
_LISTED_GROUPS = 20


def exact_of(workspace: Workspace) -> ExactPosterior:
    """The exact posterior of the workspace's batch, computed once."""
    return workspace.once(
        "bayes-normal/exact",
        lambda: exact_posterior(
            workspace.batch, workspace.settings.tau_prior, progress=workspace.progress
        ),
    )


def _exact(workspace: Workspace) -> Estimates:
    posterior = exact_of(workspace)
    return Estimates(
        estimate=posterior.location.quantile([0.5])[:, 0],
        distribution=posterior.location,
        se=posterior.sd,
        scale=posterior.tau_quantile([0.5])[:, 0],
        predict=posterior.predict,
        explain=lambda: _explain_exact(workspace, posterior),
    )


def _explain_exact(workspace: Workspace, posterior: ExactPosterior) -> Explanation:
    batch, settings = workspace.batch, workspace.settings
    if not posterior.resolved[0]:
        return Explanation({"reason": "the quadrature over tau did not converge"})
    unit = "" if workspace.table is None else workspace.table.unit
    tails = [(1 - settings.level) / 2, (1 + settings.level) / 2]
    tau = batch.widths(posterior.tau_quantile(tails))[0]
    new = posterior.predict().quantile(tails)[0]
    details: dict[str, Any] = {
        "priors": {"mu": "flat", "tau": TauPrior.parse(settings.tau_prior).describe(batch, unit)},
        "mean": batch.exact(posterior.mean) if posterior.has_variance[0] else None,
        "tau_low": float(tau[0]),
        "tau_high": float(tau[1]),
        "predictive_low": batch.exact(new[0]),
        "predictive_high": batch.exact(new[1]),
    }
    if workspace.table is not None and len(workspace.table) <= _LISTED_ROWS:
        degrees = degrees_of_equivalence(
            workspace.table,
            batch,
            float(posterior.location.quantile([0.5])[0, 0]),
            lambda _, quoted: posterior.predict(quoted),
            bool(posterior.has_variance[0]),
        )
        details["degrees_of_equivalence"] = [asdict(degree) for degree in degrees]
    warnings = []
    if not posterior.has_variance[0]:
        warnings.append(
            "with two studies and a half-Cauchy prior the posterior has no standard deviation, "
            "and the prior sets the width of the interval"
        )
    if has_dof(batch):
        warnings.append("degrees of freedom are ignored; bayes-normal/nuts uses them")
    if settings.asymmetric:
        warnings.append("errors are symmetrised; bayes-normal/nuts uses both sides")
    return Explanation(details, tuple(warnings), posterior)


def _nuts(model: str, workspace: Workspace) -> Estimates:
    from hierarchical.specification import Specification

    batch, settings, table = workspace.batch, workspace.settings, workspace.table
    specification = Specification.of(
        model, settings.tau_prior, settings.effect_dof, settings.asymmetric
    )
    if obstacle := specification.obstacle(batch):
        raise NotApplicableError(obstacle)

    # NumPyro is slow to import, so only a model that will run pays for it.
    from hierarchical import batched
    from hierarchical.posterior import Posterior

    sampler = LIGHT if table is None else THOROUGH
    fitted = batched.run(
        specification,
        batch,
        specification.data(batch),
        sampler.resized(settings.chains, settings.warmup, settings.draws),
        settings.seed,
        settings.execution,
        workspace.progress,
        () if table is None else batched.STUDY_SITES,
    )

    def explain() -> Explanation:
        if table is None:
            return Explanation({"priors": specification.priors(batch)}, artifact=fitted)
        return _explain_nuts(Posterior(table, fitted, settings.seed), settings.level)

    location, served = fitted.location, specification.independent_units(batch) > 1
    return Estimates(
        estimate=np.where(served, location.quantile([0.5])[:, 0], np.nan),
        distribution=location,
        se=fitted.sd,
        scale=fitted.scale,
        outcome=np.where(served, Outcome.OK, Outcome.NOT_APPLICABLE),
        rates={"badly_sampled": fitted.diagnostics.poor},
        predict=fitted.predict,
        explain=explain,
    )


def _explain_nuts(posterior: Posterior, level: float) -> Explanation:
    fitted, batch, specification = posterior.fitted, posterior.batch, posterior.specification
    found, sampler = fitted.diagnostics, fitted.diagnostics.sampler
    tails = [(1 - level) / 2, (1 + level) / 2]
    details: dict[str, Any] = {
        "priors": posterior.priors,
        "errors": "split normal" if specification.asymmetric else "symmetrised",
        "mean": None if posterior.sd is None else batch.exact(fitted.pooled("mu").mean()),
        "badly_sampled": posterior.poor,
        "rhat": _number(found.worst_rhat[0]),
        "ess_bulk": _number(found.ess_bulk["mu"][0]),
        "ess_tail": _number(found.ess_tail["mu"][0]),
        "divergences": int(found.divergences[0]),
        "sampler": {"chains": sampler.chains, "warmup": sampler.warmup, "draws": sampler.draws},
    }
    for site in specification.parameters:
        if site not in ("mu", "group_mean"):
            points = np.quantile(posterior.draws(site), [0.5, *tails]).tolist()
            details |= dict(zip((site, f"{site}_low", f"{site}_high"), points, strict=True))
    if specification.model != "scale":
        low, high = fitted.predict().quantile(tails)[0]
        details |= {"predictive_low": batch.exact(low), "predictive_high": batch.exact(high)}
    if specification.model == "grouped":
        means = np.quantile(fitted.pooled("group_mean")[0], [0.5, *tails], axis=0).T
        details["groups"] = [
            {"group": name, "studies": int(np.sum(batch.groups == code))}
            | dict(zip(("median", "low", "high"), map(batch.exact, means[code]), strict=True))
            for code, name in enumerate(batch.group_names)
        ]
        if len(batch.group_names) <= _LISTED_GROUPS:
            details["contrasts"] = posterior.contrast_records(level)
    if len(posterior.table) <= _LISTED_ROWS:
        details["degrees_of_equivalence"] = [asdict(d) for d in posterior.equivalence_records()]
    return Explanation(details, posterior.warnings, posterior)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


_SUMMARIES = {
    "normal": "Normal study effects, by NUTS; uses degrees of freedom",
    "student": "Student-t study effects, which discount outliers",
    "laplace": "Laplace study effects, which discount outliers mildly",
    "scale": "An unknown common multiplier of the quoted errors; the Bayesian Birge ratio",
    "grouped": "Studies within groups, with group means and their contrasts",
}

METHODS: tuple[Method, ...] = (
    Method(
        "bayes-normal/exact",
        "credible",
        "Normal study effects; the posterior by quadrature",
        _exact,
        scale_name="tau",
        uses_correlations=True,
    ),
    *(
        Method(
            f"bayes-{model}/nuts",
            "credible",
            summary,
            partial(_nuts, model),
            scale_name="factor" if model == "scale" else "tau",
            scale_is_factor=model == "scale",
            uses_correlations=True,
        )
        for model, summary in _SUMMARIES.items()
    ),
)
