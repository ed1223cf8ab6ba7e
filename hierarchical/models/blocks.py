"""The NumPyro pieces that the models are built from. Import this inside a model's function.

Every study's own effect is integrated out. Heavy-tailed effects are normal given mixing variables,
so they are integrated out as well and only those variables are sampled.
"""

from collections.abc import Callable
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from jax.typing import ArrayLike
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import IdentityTransform, biject_to

from klmodels.numerics import densities

from .data import Data

_SPARE_DOF = 50.0


class Prior(dist.Distribution):
    """A prior on one number, from its log-density up to a constant and its quantile function."""

    def __init__(
        self,
        support: Constraint,
        log_density: Callable[[Array], Array],
        quantile: Callable[[Array], Array],
    ) -> None:
        self._support, self._log_density, self._quantile = support, log_density, quantile
        super().__init__()

    @dist.constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Constraint:
        """The values that the parameter can take."""
        return self._support

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw by inverting the distribution function."""
        return self._quantile(jax.random.uniform(key, sample_shape))

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        """The log-density, up to a constant."""
        return self._log_density(value)


class SplitNormalResult(dist.Distribution):
    """A value with the errors `minus` and `plus`, whose truth is N(`location`, `effect_sd`^2)."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {
        "location": dist.constraints.real,
        "minus": dist.constraints.positive,
        "plus": dist.constraints.positive,
        "effect_sd": dist.constraints.nonnegative,
    }
    support = dist.constraints.real

    def __init__(
        self, location: ArrayLike, minus: ArrayLike, plus: ArrayLike, effect_sd: ArrayLike = 0.0
    ) -> None:
        self.location, self.minus, self.plus, self.effect_sd = jnp.broadcast_arrays(
            location, minus, plus, effect_sd
        )
        super().__init__(batch_shape=self.location.shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw values."""
        shape, (side_key, normal_key) = sample_shape + self.batch_shape, jax.random.split(key)
        effect, error = jax.random.normal(normal_key, (2, *shape))
        side = jax.random.uniform(side_key, shape)
        gap: Array = densities.split_normal_draws(side, error, self.minus, self.plus)
        return self.location + self.effect_sd * effect - gap

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        """The normalised log-density of `value`."""
        errors = self.minus, self.plus, self.effect_sd
        return jnp.logaddexp(*densities.side_log_densities(self.location - value, *errors))


def latent(
    name: str, prior: dist.Distribution | None, data: Data, centre: ArrayLike, spread: ArrayLike
) -> Array:
    """Draw `name` from `prior` (None is flat), in coordinates that suit its posterior.

    Given values, the sampled site is `name_z`, and `name` is centre + spread z, mapped into the
    prior's support (exponentiated, if that is positive). The Jacobian is included, so `centre` and
    `spread` change the geometry and never the posterior. Making them the conditional mean and SD
    removes the funnel between mu and tau. If `data.start` has `name`, z is set to give that value.

    >>> data = Data(jnp.array([0.0, 3.0]), jnp.ones(2), jnp.ones(2, bool), 1.0)
    >>> with numpyro.handlers.substitute(data={"mu_z": 1.0}):
    ...     float(latent("mu", None, data, centre=5.0, spread=2.0))
    7.0
    """
    if data.values is None:
        return numpyro.sample(name, prior)
    shape = () if prior is None else prior.batch_shape
    transform = IdentityTransform() if prior is None else biject_to(prior.support)
    given = (transform.inv(data.start[name]) - centre) / spread if name in data.start else None
    z = numpyro.sample(f"{name}_z", dist.Normal().expand(shape).mask(False), obs=given)
    free = centre + spread * z
    value = transform(free)
    log_density = jnp.log(spread) + jnp.zeros(shape)
    if prior is not None:
        log_density += prior.log_prob(value) + transform.log_abs_det_jacobian(free, value)
    numpyro.factor(f"{name}_prior", jnp.sum(log_density))
    return numpyro.deterministic(name, value)


def spread(name: str, data: Data) -> Array:
    """A between-study SD under the prior that the user chose for tau."""
    family = dist.HalfCauchy if data.tau_family == "half-cauchy" else dist.HalfNormal
    return latent(name, family(data.tau_scale), data, jnp.log(data.tau_scale), 1.0)


def consensus(data: Data, precision: Array, total: Array) -> Array:
    """The site "mu", given the precision and the weighted sum that the data contribute."""
    if data.values is None and "mu_cut" in data.extra:
        return numpyro.sample("mu", dist.Uniform(-data.extra["mu_cut"], data.extra["mu_cut"]))
    prior = None
    if data.mu_prior is not None:
        mean, sd = data.mu_prior
        prior, precision, total = dist.Normal(mean, sd), precision + sd**-2, total + mean / sd**2
    return latent("mu", prior, data, total / precision, precision**-0.5)


def true_errors(data: Data) -> Array:
    """The true errors: sigma ~ half-Cauchy and dof u^2 / sigma^2 ~ chi-square(dof), as at NIST."""
    if data.dof is None:
        return cast(Array, data.uncertainties)
    # A row with infinite dof gets a well-behaved latent too, which nothing then uses.
    uncertain = jnp.isfinite(data.dof)
    dof = jnp.where(uncertain, data.dof, _SPARE_DOF)
    prior = dist.HalfCauchy(data.sigma_scale).expand(dof.shape)
    sigma = latent("sigma", prior, data, jnp.log(data.uncertainties), (2 * dof) ** -0.5)
    quoted = None if data.values is None else data.uncertainties**2
    numpyro.sample("quoted_variance", dist.Gamma(dof / 2, dof / (2 * sigma**2)), obs=quoted)
    return jnp.where(uncertain, sigma, data.uncertainties)


def covariance(data: Data, errors: Array, effect_sd: ArrayLike) -> Array:
    """The covariance of correlated values. Rows that are not real get the identity's."""
    identity, real = jnp.eye(len(errors)), cast(Array, data.real)
    matrix = data.correlation * jnp.outer(errors, errors) + identity * effect_sd**2
    return jnp.where(jnp.outer(real, real), matrix, identity)


def around_consensus(data: Data, errors: Array, effect_sd: ArrayLike) -> None:
    """Draw "mu" and observe the values, when study i has the effect N(0, effect_sd_i^2)."""
    weights: Array | np.ndarray
    if data.correlation is None:
        weights = data.real / (errors**2 + effect_sd**2)
    else:
        factor = cho_factor(covariance(data, errors, effect_sd), lower=True)
        weights = cho_solve(factor, data.real * 1.0)
    weighted = weights * (0.0 if data.values is None else data.values)
    observe(data, consensus(data, weights.sum(), weighted.sum()), errors, effect_sd)


def observe(data: Data, location: Array, errors: Array, effect_sd: ArrayLike) -> None:
    """The site "value": results around `location`, with their errors and a normal study effect."""
    rows = jnp.zeros(len(errors))
    numpyro.deterministic("study_mean", location + rows)
    numpyro.deterministic("error_sd", errors)
    numpyro.deterministic("effect_sd", effect_sd + rows)
    result: dist.Distribution
    if data.correlation is not None:
        # A row that is not real is centred on its own value, so it adds only a constant.
        mean = jnp.where(data.real, location, rows if data.values is None else data.values)
        result = dist.MultivariateNormal(mean, covariance(data, errors, effect_sd))
    elif data.sides is not None:
        minus, plus = data.sides * errors
        result = SplitNormalResult(location, minus, plus, effect_sd).mask(data.real)
    else:
        result = dist.Normal(location, jnp.sqrt(errors**2 + effect_sd**2)).mask(data.real)
    numpyro.sample("value", result, obs=data.values)
