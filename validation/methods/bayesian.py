"""The hierarchical models as registry methods."""

from __future__ import annotations

from typing import Any

import numpy as np

from hierarchical.exact import ExactPosterior, exact_posterior
from hierarchical.priors import TauPrior

from ..registry import Estimates, Explanation, Method, Workspace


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
    warnings = []
    if not posterior.has_variance[0]:
        warnings.append(
            "with two studies and a half-Cauchy prior the posterior has no standard deviation, "
            "and the prior sets the width of the interval"
        )
    if batch.dof is not None and np.isfinite(batch.dof).any():
        warnings.append("degrees of freedom are ignored; bayes-normal/nuts uses them")
    if settings.asymmetric:
        warnings.append("errors are symmetrised; bayes-normal/nuts uses both sides")
    return Explanation(details, tuple(warnings), posterior)


METHODS: tuple[Method, ...] = (
    Method(
        "bayes-normal/exact",
        "credible",
        "Normal study effects; the posterior by quadrature",
        _exact,
        scale_name="tau",
        uses_correlations=True,
    ),
)
