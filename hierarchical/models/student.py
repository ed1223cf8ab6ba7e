"""Student-t study effects: normal, given a gamma-distributed precision for each study."""

import numpy as np
from jax import Array

from klmodels.tables.batch import Batch

from . import common
from .data import Data
from .effects import Effects, widening_nodes
from .record import Kind, Options, Sites
from .studies import NormalStudies

DOF_SHAPE, DOF_RATE, DOF_LEAST = 2.0, 0.1, 1.0  # An inferred nu is 1 + Gamma(2, 0.1).
_WIDEST = 1e13  # The largest effect that the nodes can explain, in units of tau.


def student(data: Data) -> None:
    """Study effects are tau times Student-t with `data.effect_dof`, a number or "infer"."""
    from . import blocks

    precision = effect_precisions(data)
    errors, tau = blocks.true_errors(data), blocks.spread("tau", data)
    blocks.around_consensus(data, errors, tau / precision**0.5)


def effect_precisions(data: Data) -> Array:
    """Draw each study's "mixing" from Gamma(nu / 2, rate nu / 2), after "nu" if it is inferred."""
    import numpyro
    import numpyro.distributions as dist

    from . import blocks

    if isinstance(data.effect_dof, str):
        excess = blocks.latent("nu_excess", dist.Gamma(DOF_SHAPE, DOF_RATE), data, 2.5, 0.8)
        nu = numpyro.deterministic("nu", DOF_LEAST + excess)
    else:
        nu = data.effect_dof
    prior = dist.Gamma(nu / 2, nu / 2).expand(data.real.shape)
    return blocks.latent("mixing", prior, data, 0.0, (nu / 2) ** -0.5)


def _effects(data: Data, sites: Sites) -> Effects:
    """Nodes in the log of the variance, whose own SD is about (nu / 2)^-1/2."""
    half = np.asarray(sites.get("nu", data.effect_dof))[..., None] / 2
    log_variance, spacing = widening_nodes(0.35 / np.sqrt(half), 14, 100, 2 * np.log(_WIDEST))
    precision = np.exp(-log_variance)
    log_weights = np.log(spacing) - half * (log_variance + precision)
    return Effects(sites["tau"], log_weights, np.zeros(1), precision**-0.5, {"mixing": precision})


def _parameters(options: Options) -> dict[str, Kind]:
    inferred = {"nu": Kind.NUMBER} if options.effect_dof == "infer" else {}
    return common.mu_and_tau(options) | inferred


def _priors(batch: Batch, options: Options, unit: str) -> dict[str, str]:
    inferred = f"{DOF_LEAST:g} + gamma(shape {DOF_SHAPE:g}, rate {DOF_RATE:g})"
    nu = inferred if options.effect_dof == "infer" else f"fixed at {options.effect_dof:g}"
    return common.tau_priors(batch, options, unit) | {"nu": nu}


def _has_variance(batch: Batch, options: Options) -> np.ndarray:
    """Far from every value, the likelihood falls as |mu|^-(nu + 1) for each study."""
    finite = common.variance_under_tau_prior(batch, options)
    if isinstance(options.effect_dof, str):
        return finite
    return finite & (batch.counts * (options.effect_dof + 1) > 3)


def _effects_have_variance(data: Data) -> bool:
    """The prior of an inferred nu reaches below 2."""
    return not isinstance(data.effect_dof, str) and data.effect_dof > 2


def _prior_grid(data: Data) -> tuple[Sites, np.ndarray]:
    sites, log_prior = common.tau_grid(data)
    if not isinstance(data.effect_dof, str):
        return sites, log_prior
    excess, tau = np.meshgrid(np.exp(np.arange(-3.0, 5.0)), sites["tau"])
    log_prior = log_prior[:, None] + DOF_SHAPE * np.log(excess) - DOF_RATE * excess
    nodes = {"tau": tau, "nu": DOF_LEAST + excess, "nu_excess": excess}
    return {name: values.ravel() for name, values in nodes.items()}, log_prior.ravel()


STUDENT = common.usual_model(
    name="student",
    summary="Student-t study effects, which discount outliers",
    references=(
        "K. J. Lee and S. G. Thompson, Flexible parametric models for random-effects "
        "distributions, Statistics in Medicine 27, 418-434 (2008)",
        common.GELMAN_2006,
    ),
    function=student,
    parameters=_parameters,
    priors=_priors,
    has_variance=_has_variance,
    studies=NormalStudies(effects=_effects, effects_have_variance=_effects_have_variance),
    prior_grid=_prior_grid,
)
