"""A spread between studies and a factor on all errors together: x ~ N(mu, s^2 C + tau^2 I)."""

from operator import itemgetter
from typing import cast

import jax.numpy as jnp
import numpy as np

from klmodels.tables.batch import Batch

from ..quadrature.mixed import FactorAndSpreadPrior, MixedPosterior, solve
from . import common
from .data import Data
from .priors import typical_error
from .record import Kind, Options, Quadrature, Sites
from .studies import NormalStudies

USUAL = FactorAndSpreadPrior(knee=0.5, least_factor=0.25, largest_factor=20.0)


def mixed(data: Data) -> None:
    """tau has the density (tau^2 + knee^2)^-1/2, and ln s is standard Cauchy between two limits.

    The knee is a share of `data.tau_scale`. The prior on tau is improper, so generating values
    needs an upper limit in `data.extra["tau_cut"]`.
    """
    from numpyro.distributions import constraints

    from . import blocks

    share, low, high = (data.extra.get(name, usual) for name, usual in USUAL._asdict().items())
    knee, cut = share * data.tau_scale, data.extra.get("tau_cut")
    if data.values is None and cut is None:
        raise ValueError("the prior on tau is improper: give data.extra['tau_cut'] to generate")
    tau_prior = blocks.Prior(
        constraints.positive if cut is None else constraints.interval(0.0, cut),
        lambda tau: -jnp.log(jnp.hypot(tau, knee)),
        lambda p: jnp.sinh(p * jnp.arcsinh(cast(float, cut) / knee)) * knee,
    )
    first, last = jnp.arctan(jnp.log(low)), jnp.arctan(jnp.log(high))
    factor_prior = blocks.Prior(
        constraints.interval(low, high),
        lambda factor: -jnp.log1p(jnp.log(factor) ** 2) - jnp.log(factor),
        lambda p: jnp.exp(jnp.tan(first + p * (last - first))),
    )
    tau = blocks.latent("tau", tau_prior, data, jnp.log(knee if cut is None else knee / cut), 1.0)
    factor = blocks.latent("factor", factor_prior, data, jnp.log((1 - low) / (high - 1)), 1.0)
    blocks.around_consensus(data, factor * blocks.true_errors(data), tau)


def mixed_posterior(batch: Batch, prior: FactorAndSpreadPrior = USUAL) -> MixedPosterior:
    """Integrate the model for every data set of a batch. docs/headline.md states its priors.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0)
    >>> batch.locations(mixed_posterior(batch).location.quantile([0.5])).round(6).tolist()
    [[2.0]]
    """
    return solve(batch, typical_error(batch), prior)


def _priors(batch: Batch, options: Options, unit: str) -> dict[str, str]:
    share, low, high = FactorAndSpreadPrior(**options.constants)
    knee = f"{share * batch.widths(typical_error(batch))[0]:.3g} {unit}".rstrip()
    return {
        "mu": "flat",
        "tau": f"flat below {knee}, falling as 1/tau above",
        "error factor": f"log-Cauchy around 1, from {low:g} to {high:g}",
    }


def _prior_grid(data: Data) -> tuple[Sites, np.ndarray]:
    share, low, high = (data.extra[name] for name in USUAL._fields)
    edges = np.linspace(
        np.log(low), np.log(high), int(np.log(high / low) / common.log_step(data)) + 2
    )
    log_factor, log_tau = np.meshgrid((edges[1:] + edges[:-1]) / 2, common.log_tau_nodes(data))
    tau, factor = np.exp(log_tau).ravel(), np.exp(log_factor).ravel()
    prior = tau / np.hypot(tau, share * data.tau_scale) / (1 + np.log(factor) ** 2)
    return {"tau": tau, "factor": factor}, np.log(prior)


_VARIANTS = {
    "the model's own priors": USUAL,
    "tau's knee at a fifth": USUAL._replace(knee=USUAL.knee / 5),
    "tau's knee five times as high": USUAL._replace(knee=USUAL.knee * 5),
    "error factor from 0.9 to 20": USUAL._replace(least_factor=0.9),
    "error factor from 0.25 to 3": USUAL._replace(largest_factor=3.0),
}

MIXED = common.usual_model(
    name="mixed",
    summary="A spread between studies and a factor on all errors, by NUTS; uses degrees of freedom",
    references=(common.BODNAR_2014, common.GELMAN_2006),
    function=mixed,
    parameters=lambda options: common.mu_and_tau(options) | {"factor": Kind.NUMBER},
    priors=_priors,
    variants={label: prior._asdict() for label, prior in _VARIANTS.items()},
    # The likelihood falls as tau^-(n-1) and the prior as 1/tau, while the variance grows as tau^2.
    has_variance=lambda batch, options: batch.counts > 3,
    studies=NormalStudies(error_factor=itemgetter("factor")),
    prior_grid=_prior_grid,
    simulation_cuts={"tau": 10.0},
    quadrature=Quadrature(
        solve=lambda batch, options, progress: mixed_posterior(
            batch, FactorAndSpreadPrior(**options.constants)
        ),
    ),
)
