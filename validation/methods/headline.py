"""The method that `combine` puts first."""

from typing import Any

from hierarchical.mixed import FACTOR_PRIOR, KNEE, mixed_posterior
from hierarchical.priors import has_dof, median_uncertainty

from ..registry import Estimates, Explanation, Method, Workspace


def _mixed(workspace: Workspace) -> Estimates:
    batch, settings = workspace.batch, workspace.settings
    posterior = mixed_posterior(batch)

    def explain() -> Explanation:
        unit = "" if workspace.table is None else f" {workspace.table.unit}".rstrip()
        knee = KNEE * batch.widths(median_uncertainty(batch))[0]
        details: dict[str, Any] = {
            "priors": {
                "mu": "flat",
                "tau": f"flat below {knee:.3g}{unit}, falling as 1/tau above",
                "error factor": FACTOR_PRIOR,
            },
            "error_factor": round(float(posterior.factor_median[0]), 2),
        }
        new = map(batch.exact, posterior.predict().interval(settings.level)[0])
        details["predictive_low"], details["predictive_high"] = new
        cautions = {
            "with fewer than four studies the posterior has no standard deviation": (
                not posterior.has_variance[0]
            ),
            "degrees of freedom are ignored; bayes-normal/nuts uses them": has_dof(batch),
            "errors are symmetrised; bayes-normal/nuts uses both sides": settings.asymmetric,
            "its priors are fixed, so the chosen prior on tau does not apply": settings.tau_prior,
        }
        return Explanation(details, tuple(text for text, holds in cautions.items() if holds))

    return Estimates(
        estimate=posterior.location.quantile([0.5])[:, 0],
        distribution=posterior.location,
        se=posterior.sd,
        scale=posterior.tau_median,
        predict=posterior.predict,
        explain=explain,
    )


METHOD = Method(
    "bayes-mixed/exact",
    "credible",
    "The posterior when studies may differ beyond their errors, and the errors may all be off by "
    "a common factor, with the data weighing the two.",
    _mixed,
    scale_name="tau",
    uses_correlations=True,
)
