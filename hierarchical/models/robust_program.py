"""The robust model in NumPyro. Import this only to run it.

Whether a row is wild is summed out. For the most precise row that choice also sets the scale of
tau and of the hidden error, so its probability is updated as each of those is drawn.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp
from numpyro.distributions import constraints

from ..quadrature.robust.constants import LARGE_FACTOR, LARGE_SHARE, WILD_DOF, WILD_WIDTH
from . import blocks
from .data import Data

# With a cut, tau is the first of so many draws that falls below it.
_TRIES = 128


def robust(data: Data) -> None:
    """Draw "mu", "tau" and the studies' "centre", and observe "value"."""
    extra = data.extra
    tau_prior = _Spread(data)
    tau = blocks.latent("tau", tau_prior, data, tau_prior.middle, 1.5)

    # Axis 0 is the best row regular and wild; axis 1 the hidden error usual and large.
    others = jnp.sum((data.real & ~extra["best"]) / (extra["own"] ** 2 + tau**2))
    internal = (others + 1 / (extra["finest"] ** 2 + tau**2)) ** -0.5
    hidden = extra["hidden"] * jnp.outer(internal, jnp.array([1.0, LARGE_FACTOR]))
    sds = jnp.hypot(hidden, extra["common"])
    logits = tau_prior.by_half(tau)[:, None] + jnp.log(jnp.array([1 - LARGE_SHARE, LARGE_SHARE]))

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

    halves = logsumexp(logits + dist.Normal(mu, sds).log_prob(centre), axis=1)
    log_odds = jnp.where(
        extra["best"], halves[1] - halves[0], jax.scipy.special.logit(extra["wild_share"])
    )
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
        extra = data.extra
        self.cut, share = extra.get("tau_cut"), extra["wild_share"]
        self.log_shares = jnp.log(jnp.array([1 - share, share]))
        self.law = dist.StudentT(extra["tau_dof"], 0.0, extra["tau_scale"] * extra["finest"])
        self.middle = jnp.log(extra["finest"][1] / (1.0 if self.cut is None else self.cut))
        support = constraints.positive if self.cut is None else constraints.interval(0.0, self.cut)
        super().__init__(support, lambda tau: logsumexp(self.by_half(tau)), jnp.asarray)

    def by_half(self, tau: Array) -> Array:
        """The log-density of tau jointly with the best row regular, and wild."""
        return self.log_shares + jnp.log(2.0) + self.law.log_prob(tau)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw one value."""
        half_key, size_key = jax.random.split(key)
        half = jax.random.categorical(half_key, self.log_shares, shape=(_TRIES,))
        tries = jnp.abs(self.law.sample(size_key, (_TRIES,))[jnp.arange(_TRIES), half])
        return tries[0 if self.cut is None else jnp.argmax(tries < self.cut)]


class _Results(dist.Distribution):
    """A whole table about its `centre`, where each row is wild with the given `log_odds`."""

    support = constraints.real_vector
    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {}

    def __init__(self, data: Data, centre: Array, tau: Array, log_odds: Array) -> None:
        self.real, self.extra = data.real, data.extra
        self.centre, self.tau, self.log_odds = centre, tau, log_odds
        self.minus, self.plus = (jnp.hypot(self.extra[side], tau) for side in ("minus", "plus"))
        widths = WILD_WIDTH * jnp.hypot(self.extra["wild_error"], tau)
        self.wild = dist.StudentT(WILD_DOF, centre, widths)
        super().__init__(event_shape=data.real.shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw one table."""
        choice_key, wild_key, normal_key = jax.random.split(key, 3)
        which, side = jax.random.uniform(choice_key, (2, *self.event_shape))
        normal = jax.random.normal(normal_key, self.event_shape)
        above = side * (self.minus + self.plus) < self.plus
        gap = jnp.abs(normal) * jnp.where(above, self.plus, -self.minus)
        if "linked" in self.extra:
            covariance = self.extra["covariance"] + self.tau**2 * jnp.eye(len(normal))
            gap = jnp.where(self.extra["linked"], jnp.linalg.cholesky(covariance) @ normal, gap)
        is_wild = which < jax.nn.sigmoid(self.log_odds)
        return jnp.where(is_wild, self.wild.sample(wild_key), self.centre - gap)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        """The log-density of one table."""
        gap = self.centre - value
        side = jnp.where(gap > 0, self.plus, self.minus)
        normal = jnp.log(jnp.sqrt(2 / jnp.pi) / (self.minus + self.plus)) - (gap / side) ** 2 / 2
        is_regular = jax.nn.log_sigmoid(-self.log_odds)
        wild = jax.nn.log_sigmoid(self.log_odds) + self.real * self.wild.log_prob(value)
        each = jnp.logaddexp(is_regular + normal, wild)
        if "linked" not in self.extra:
            return jnp.sum(jnp.where(self.real, each, 0.0))

        linked, sets = self.extra["linked"], self.extra["sets"]
        regular = linked & ~sets
        # A direction that is no regular row's adds a known term to `_joint`, which this undoes.
        stand_in = jnp.log(2 * jnp.pi * (self.extra["stand_in"] + self.tau**2)) / 2
        joint = self._joint(gap, regular)
        joint += jnp.sum(jnp.where(regular, is_regular, stand_in + sets * wild), axis=1)
        free = jnp.sum(jnp.where(self.real & ~linked, each, 0.0))
        return free + logsumexp(jnp.where(self.extra["counted"], joint, -jnp.inf))

    def _joint(self, gap: Array, regular: Array) -> Array:
        """The normal log-density of the `regular` linked rows, (sets, rows), for each set."""

        def rotate(rows: Array) -> Array:
            return jnp.sum(self.extra["basis"] * rows[:, :, None], axis=1)

        total = self.extra["variances"] + self.tau**2
        rotated = rotate(jnp.where(regular & self.real, gap, 0.0))
        joint = -jnp.sum(rotated**2 / total + jnp.log(2 * jnp.pi * total), axis=1) / 2
        # Leave-one-out masks one row, whose value is integrated out by completing the square.
        masked = regular & ~self.real
        along, any_masked = rotate(masked), masked.any(axis=1)
        precision = jnp.where(any_masked, jnp.sum(along**2 / total, axis=1), 1.0)
        pull = jnp.sum(along * rotated / total, axis=1)
        return joint + any_masked * (pull**2 / precision + jnp.log(2 * jnp.pi / precision)) / 2
