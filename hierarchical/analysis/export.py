"""A posterior as ArviZ data, in the data's units and with the studies' labels."""

from __future__ import annotations

from typing import Any

import numpy as np

from .arviz_adapter import container, distinct, sample_stats
from .fitted import FittedTable


def to_arviz(posterior: FittedTable) -> Any:
    """Posterior, predictive, log-likelihood, sampler statistics and data.

    `theta` is each study's true value. The log-likelihood has it integrated out, so `arviz.loo`
    leaves out whole studies. A quadrature gives independent draws, and no sampler statistics.
    """
    batch, fitted = posterior.batch, posterior.fitted
    groups = {
        "posterior": {name: posterior.draws(name) for name in posterior.sites}
        | {"theta": posterior.located(posterior.true_values())},
        "posterior_predictive": {"value": posterior.located(posterior.replicates())},
        "log_likelihood": {"value": posterior.log_likelihood() - np.log(batch.unit[0])},
        "observed_data": {"value": posterior.located(batch.values[0])},
        "constant_data": {"uncertainty": batch.widths(batch.quoted())[0]},
    }
    if statistics := {name: values[0] for name, values in fitted.statistics.items()}:
        groups["sample_stats"] = sample_stats(statistics)
    coords = {"study": distinct(posterior.table.consensus.labels)}
    dims = {name: ["study"] for name in ("theta", "sigma", "value", "uncertainty")}
    if "group_mean" in posterior.sites:
        coords["group"], dims["group_mean"] = list(batch.group_names), ["group"]
    attrs = {
        "model": f"bayes-{posterior.specification.model}",
        "inference": fitted.describe(),
        "origin": str(posterior.origin),
        "unit": posterior.table.unit,
        "seed": posterior.seed,
        "input_sha256": posterior.table.sha256,
        "badly_sampled": int(posterior.poor),
        "warnings": "\n".join(posterior.warnings),
    }
    attrs |= {f"prior_{name}": prior for name, prior in posterior.priors.items()}
    return container(groups, coords, dims, attrs)
