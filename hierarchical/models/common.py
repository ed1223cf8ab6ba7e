"""Parts of a record that several models have in common."""

from __future__ import annotations

from functools import partial

import numpy as np

from klmodels.tables.batch import Batch

from .data import Data
from .priors import has_variance, log_kernel
from .record import Kind, Model, Options, Sites
from .studies import NormalStudies

FAMILY = "Hierarchical Bayes"
GELMAN_2006 = (
    "A. Gelman, Prior distributions for variance parameters in hierarchical models, "
    "Bayesian Analysis 1, 515-534 (2006)"
)
KOEPKE_2017 = (
    "A. Koepke, T. Lafarge, A. Possolo and B. Toman, Consensus building for interlaboratory "
    "studies, key comparisons, and meta-analysis, Metrologia 54, S34-S62 (2017)"
)
BODNAR_2014 = (
    "O. Bodnar and C. Elster, On the adjustment of inconsistent data using the Birge ratio, "
    "Metrologia 51, 516-521 (2014)"
)


def plain_data(batch: Batch, options: Options) -> Data:
    """Values, errors, dof and correlations, with both sides if they were asked for."""
    return Data.from_batch(
        batch, options.tau_prior, effect_dof=options.effect_dof, asymmetric=options.asymmetric
    )


def mu_and_tau(options: Options) -> dict[str, Kind]:
    """The parameters of a model that has a consensus and a spread, and no more."""
    return {"mu": Kind.LOCATION, "tau": Kind.WIDTH}


def tau_priors(batch: Batch, options: Options, unit: str) -> dict[str, str]:
    """A flat prior on mu and the user's on tau, in words."""
    return {"mu": "flat", "tau": options.tau_prior.describe(batch, unit)}


def variance_under_tau_prior(batch: Batch, options: Options) -> np.ndarray:
    """Whether mu has a variance, when effects scale with tau and have light enough tails."""
    return has_variance(options.tau_prior.family, batch.counts)


def log_step(data: Data) -> float:
    """A step in the log of a spread or a factor: about the posterior SD that n rows leave it."""
    return float(np.clip(0.7 / np.sqrt(data.real.sum()), 0.06, 0.35))


def log_tau_nodes(data: Data) -> np.ndarray:
    """Even steps in ln tau, from well below every scale of one data set to well above."""
    errors, values = data.uncertainties[data.real], data.values[data.real]
    # Towards zero the density of ln tau falls only as tau does.
    low = np.log(min(errors.min(), float(data.tau_scale))) - 7
    high = np.log(np.ptp(values) + errors.max() + float(data.tau_scale)) + 3
    return np.arange(low, high, log_step(data))


def tau_grid(data: Data) -> tuple[Sites, np.ndarray]:
    """Nodes of tau for one data set, and their log prior probabilities up to a constant."""
    log_tau = log_tau_nodes(data)
    tau = np.exp(log_tau)
    return {"tau": tau}, log_kernel(data.tau_family, tau / data.tau_scale) + log_tau


def group_counts(batch: Batch) -> np.ndarray:
    """The number of groups in each data set; 1 without groups."""
    if batch.groups is None:
        return np.ones(len(batch), int)
    # Codes are in order of first appearance, and padding is at the end.
    return np.maximum.accumulate(batch.groups)[batch.counts - 1] + 1


# The record of a model with a flat prior on mu, the user's prior on tau, normal effects and the
# likelihood of `blocks.observe`. A model's file adds the rest, and replaces what differs.
usual_model = partial(
    Model,
    family=FAMILY,
    uses_correlations=True,
    uses_both_sides=True,
    uses_dof=True,
    uses_groups=False,
    data=plain_data,
    parameters=mu_and_tau,
    scale_name="tau",
    priors=tau_priors,
    variants={},
    has_variance=variance_under_tau_prior,
    cautions=lambda batch, options: [],
    studies=NormalStudies(),
    prior_grid=tau_grid,
    simulation_cuts={},
    quadrature=None,
)
