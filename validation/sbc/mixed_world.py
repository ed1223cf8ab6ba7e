"""The world of `bayes-mixed`, whose priors on mu and tau are made proper by cutting them off.

The posterior under the cut priors is the method's own posterior, given that mu and tau lie inside
the cuts. So the method runs unchanged, and its draws outside them are discarded.
"""

from __future__ import annotations

from operator import itemgetter

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from hierarchical.mixed import FACTOR_PRIOR, FACTOR_RANGE, KNEE, mixed_posterior
from hierarchical.models import observe
from hierarchical.priors import median_uncertainty
from hierarchical.specification import Specification
from klmodels.batch import Batch
from klmodels.measurements import Measurements

from .results import DRAWS
from .simulator import Simulator, Sites
from .world import World

_CUT = 10.0  # In median quoted uncertainties.
_PROPOSALS = 1000
_ROUNDS = 200


class MixedWorld(World):
    """Simulates x ~ N(mu, s^2 C + tau^2 I) with the uncertainties and correlations of `design`."""

    def __init__(self, design: Measurements) -> None:
        super().__init__(Specification(), design)
        typical = float(median_uncertainty(self.design)[0])
        self._knee, self._cut = KNEE * typical, _CUT * typical
        knee, cut = self.design.widths(np.array([[self._knee, self._cut]]))[0]
        self.priors = {
            "mu": f"uniform(-{cut:.4g}, {cut:.4g})",
            "tau": f"flat below {knee:.4g}, falling as 1/tau up to {cut:.4g}",
            "factor": FACTOR_PRIOR,
        }
        self.simulator = Simulator(
            self._model,
            ("value",),
            extra={name: itemgetter(name) for name in ("tau", "factor")},
            omit={"arcsinh_tau", "log_factor"},
        )

    def _model(self) -> None:
        mu = numpyro.sample("mu", dist.Uniform(-self._cut, self._cut))
        arcsinh_tau = numpyro.sample("arcsinh_tau", dist.Uniform(0, np.arcsinh(_CUT / KNEE)))
        low, high = np.log(FACTOR_RANGE)
        log_factor = numpyro.sample("log_factor", dist.TruncatedCauchy(low=low, high=high))
        tau = numpyro.deterministic("tau", self._knee * jnp.sinh(arcsinh_tau))
        errors = numpyro.deterministic("factor", jnp.exp(log_factor)) * self._template.uncertainties
        observe(self._template, mu, errors, tau)

    def posterior_draws(self, batch: Batch, random: np.random.Generator) -> Sites:
        """`DRAWS` draws inside the cuts, with mu standardised; NaN where too few fell inside."""
        posterior = mixed_posterior(batch)
        kept = np.full((3, len(batch), DRAWS), np.nan)
        found = np.zeros(len(batch), int)
        for _ in range(_ROUNDS):
            draws = posterior.sample(_PROPOSALS, random)
            tau = batch.widths(draws["tau"])
            inside = (np.abs(batch.locations(draws["mu"])) < self._cut) & (tau < self._cut)
            place = found[:, None] + np.cumsum(inside, axis=1) - 1
            take = inside & (place < DRAWS)
            proposed = np.stack([draws["mu"], tau, draws["factor"]])
            kept[:, np.nonzero(take)[0], place[take]] = proposed[:, take]
            found += take.sum(axis=1)
            if found.min() == DRAWS:
                break
        mu, tau, factor = kept
        return {"mu": mu, "arcsinh_tau": np.arcsinh(tau / self._knee), "log_factor": np.log(factor)}
