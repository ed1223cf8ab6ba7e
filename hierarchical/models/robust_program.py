"""The robust model in NumPyro. Import this only to run it.

Whether a row is wild is summed out. For the most precise row that choice, the case, also sets the
scale of tau and of the hidden error, so its probability is updated as each of those is drawn.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp
from numpyro.distributions import constraints

from klmodels.numerics.densities import split_normal_draws

from ..quadrature.robust import likelihood
from ..quadrature.robust.priors import LARGE_FACTOR, LARGE_SHARE, WILD_DOF, Constants
from . import blocks
from .data import Data

# With a cut, tau is the first of so many draws that falls below it.
_TRIES = 128


def robust(data: Data) -> None:
    """Draw "mu", "tau" and the studies' "centre", and observe "value"."""
    extra, tau_prior = data.extra, _Spread(data)
    tau = blocks.latent("tau", tau_prior, data, tau_prior.middle, 1.5)

    # Posterior calibration masks rows without changing the priors, and gives their "prior_rows".
    others = extra.get("prior_rows", data.real) & ~extra["best"]
    nodes = jnp.reshape(tau, 1)
    internal = likelihood.internal_error(extra["own"], others, extra["finest"], nodes)[:, 0]
    # Axis 0 is the case; axis 1 the hidden error usual and large.
    hidden = extra["hidden"] * jnp.outer(internal, jnp.array([1.0, LARGE_FACTOR]))
    sds = jnp.hypot(hidden, extra["common"])
    logits = tau_prior.by_case(tau)[:, None] + jnp.log(jnp.array([1 - LARGE_SHARE, LARGE_SHARE]))

    def shifted(location: Array) -> dist.Distribution:
        choice = dist.Categorical(logits=logits.ravel())
        return dist.MixtureSameFamily(choice, dist.Normal(location, sds.ravel()))

    if data.values is None:
        mu = numpyro.sample("mu", _mu_prior(data))
        centre = numpyro.sample("centre", shifted(mu))
    else:
        # The shift is symmetric, so mu may as well be drawn about the centre, which the data fix.
        centre = blocks.latent("centre", None, data, extra["middle"], internal[1])
        mu = blocks.latent("mu", shifted(centre), data, centre, sds[0, 0])
        if data.mu_prior is not None:
            numpyro.factor("mu_own_prior", _mu_prior(data).log_prob(mu))

    cases = logsumexp(logits + dist.Normal(mu, sds).log_prob(centre), axis=1)
    usual = jax.scipy.special.logit(extra["wild_share"])
    log_odds = jnp.where(extra["best"], cases[1] - cases[0], usual)
    numpyro.sample("value", _Results(data, centre, tau, log_odds), obs=data.values)


def _mu_prior(data: Data) -> dist.Distribution:
    """Calibration's, or else the model's own, whose ends no sampler will reach."""
    if data.mu_prior is not None:
        return dist.Normal(*data.mu_prior)
    if "mu_cut" in data.extra:
        return dist.Uniform(-data.extra["mu_cut"], data.extra["mu_cut"])
    middle, reach = data.extra["middle"], data.extra["mu_reach"]
    return dist.Uniform(middle - reach, middle + reach)


class _Spread(blocks.Prior):
    """Half-Student-t, at one scale if the best row is regular and at another if it is wild."""

    def __init__(self, data: Data) -> None:
        self.constants = Constants._make(data.extra[name] for name in Constants._fields)
        self.cut, self.finest = data.extra.get("tau_cut"), data.extra["finest"]
        share = self.constants.wild_share
        self.log_shares = jnp.log(jnp.array([1 - share, share]))
        self.middle = jnp.log(self.finest[1] / (1.0 if self.cut is None else self.cut))
        support = constraints.positive if self.cut is None else constraints.interval(0.0, self.cut)
        super().__init__(support, lambda tau: logsumexp(self.by_case(tau)), jnp.asarray)

    def by_case(self, tau: Array) -> Array:
        """The log-density of tau jointly with the best row regular, and wild."""
        log_prior = likelihood.tau_log_prior(self.constants, self.finest, jnp.reshape(tau, 1))
        return self.log_shares + jnp.ravel(log_prior)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw one value."""
        case_key, size_key = jax.random.split(key)
        case = jax.random.categorical(case_key, self.log_shares, shape=(_TRIES,))
        law = dist.StudentT(self.constants.tau_dof, 0.0, self.constants.tau_scale * self.finest)
        tries = jnp.abs(law.sample(size_key, (_TRIES,))[jnp.arange(_TRIES), case])
        return tries[0 if self.cut is None else jnp.argmax(tries < self.cut)]


class _Results(dist.Distribution):
    """A whole table about its `centre`, where each row is wild with the given `log_odds`."""

    support = constraints.real_vector
    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {}

    def __init__(self, data: Data, centre: Array, tau: Array, log_odds: Array) -> None:
        self.real, self.extra = data.real, data.extra
        self.centre, self.tau, self.log_odds = jnp.asarray(centre), jnp.asarray(tau), log_odds
        super().__init__(event_shape=data.real.shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw one table."""
        extra, (choice_key, wild_key, normal_key) = self.extra, jax.random.split(key, 3)
        which, side = jax.random.uniform(choice_key, (2, *self.event_shape))
        normal = jax.random.normal(normal_key, self.event_shape)
        minus, plus = (jnp.hypot(extra[name], self.tau) for name in ("minus", "plus"))
        gap = split_normal_draws(side, normal, minus, plus)
        if "linked" in extra:
            covariance = extra["covariance"] + self.tau**2 * jnp.eye(len(normal))
            gap = jnp.where(extra["linked"], jnp.linalg.cholesky(covariance) @ normal, gap)
        width = likelihood.wild_width(extra["wild_errors"], self.tau)
        wild = dist.StudentT(WILD_DOF, self.centre, width).sample(wild_key)
        return jnp.where(which < jax.nn.sigmoid(self.log_odds), wild, self.centre - gap)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        """The log-density of one table."""
        extra, gap = self.extra, self.centre - value
        is_regular, is_wild = jax.nn.log_sigmoid(-self.log_odds), jax.nn.log_sigmoid(self.log_odds)
        regular = likelihood.regular_log_density(gap, extra["minus"], extra["plus"], self.tau)
        wild = jnp.log(likelihood.wild_density(gap, extra["wild_errors"], self.tau))
        wild = is_wild + self.real * wild
        free = self.real & ~extra["linked"] if "linked" in extra else self.real
        total = jnp.sum(jnp.where(free, jnp.logaddexp(is_regular + regular, wild), 0.0))
        if "linked" not in extra:
            return total
        sets = likelihood.WildSets._make(extra[name] for name in likelihood.WildSets._fields)
        by_set = jnp.sum(sets.regular * is_regular + sets.wild * wild, axis=1)
        by_set += self._jointly_normal(sets, value)
        return total + logsumexp(jnp.where(extra["counted"], by_set, -jnp.inf))

    def _jointly_normal(self, sets: likelihood.WildSets, value: Array) -> Array:
        """The log-density of each set's regular rows."""
        values, design = sets.rotated(self.real * value), sets.rotated(self.real)
        joint = sets.regular_log_density(values, design, self.tau[None], self.centre)[:, 0, 0]
        # Leave-one-out masks one row, whose value is integrated out by completing the square.
        along, masked = sets.rotated(~self.real), (sets.regular & ~self.real).any(axis=1)
        weighted = along / (sets.variances + self.tau**2)
        precision = jnp.where(masked, jnp.sum(weighted * along, axis=1), 1.0)
        pull = jnp.sum(weighted * (self.centre * design - values), axis=1)
        return jnp.asarray(
            joint + masked * (pull**2 / precision + jnp.log(2 * np.pi / precision)) / 2
        )
