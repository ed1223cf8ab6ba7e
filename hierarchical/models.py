"""The NumPyro models. Each takes a `Data`, and generates its values when they are None.

Every study's own effect is integrated out. Student-t and Laplace effects are normal given one
mixing variable per study, so they are integrated out as well and only that variable is sampled.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from numpyro.distributions.transforms import biject_to

from .data import Data
from .priors import DOF_LEAST, DOF_RATE, DOF_SHAPE, FACTOR_LOG_SD
from .split_normal import SplitNormalResult

_SPARE_DOF = 50.0


def normal(data: Data) -> None:
    """x_i ~ N(mu, sigma_i^2 + tau^2), where sigma_i is the quoted error unless it has dof."""
    _consensus(data, _errors(data), _tau("tau", data))


def student(data: Data) -> None:
    """Study effects are tau times Student-t with `data.effect_dof`, a number or "infer"."""
    nu: Any = data.effect_dof
    if nu == "infer":
        excess = _latent("nu_excess", dist.Gamma(DOF_SHAPE, DOF_RATE), data, 2.5, 0.8)
        nu = numpyro.deterministic("nu", DOF_LEAST + excess)
    prior = dist.Gamma(nu / 2, nu / 2).expand(data.real.shape)
    precision = _latent("mixing", prior, data, 0.0, (nu / 2) ** -0.5)
    _consensus(data, _errors(data), _tau("tau", data) / jnp.sqrt(precision))


def laplace(data: Data) -> None:
    """Study effects are Laplace with standard deviation tau."""
    variance = _latent("mixing", dist.Exponential(1.0).expand(data.real.shape), data, -0.5, 1.2)
    _consensus(data, _errors(data), _tau("tau", data) * jnp.sqrt(variance))


def scale(data: Data) -> None:
    """x_i ~ N(mu, (factor sigma_i)^2): every quoted error is wrong by one unknown factor."""
    factor = _latent("factor", dist.LogNormal(0.0, FACTOR_LOG_SD), data, 0.0, 0.5)
    _consensus(data, factor * _errors(data), 0.0)


def grouped(data: Data) -> None:
    """Group means are N(mu, tau_group^2), and studies are N(their group's mean, tau^2)."""
    errors, tau, between = _errors(data), _tau("tau", data), _tau("tau_group", data)
    precision, total = _pooled(data, errors, tau)
    shrink = 1 / (1 + precision * between**2)
    mu = _mu(data, jnp.sum(precision * shrink), jnp.sum(total * shrink))
    means = _latent(
        "group_mean",
        dist.Normal(mu, between).expand(precision.shape),
        data,
        (mu + total * between**2) * shrink,
        between * jnp.sqrt(shrink),
    )
    observe(data, jnp.sum(data.membership * means, axis=1), errors, tau)


MODELS: dict[str, Callable[[Data], None]] = {
    model.__name__: model for model in (normal, student, laplace, scale, grouped)
}


def covariance(data: Data, errors: Array, effect_sd: Any) -> Array:
    """The covariance of correlated values. Rows that are not real get the identity's."""
    identity = jnp.eye(len(errors))
    matrix = data.correlation * jnp.outer(errors, errors) + identity * effect_sd**2
    return jnp.where(jnp.outer(data.real, data.real), matrix, identity)


def _latent(name: str, prior: Any, data: Data, centre: Any, spread: Any) -> Any:
    """Draw `name` from `prior` (None is flat), in coordinates that suit its posterior.

    Given values, the sampled site is z, and `name` is centre + spread z, exponentiated if it is
    positive. The Jacobian is included, so `centre` and `spread` change the geometry and never
    the posterior. Making them the conditional mean and SD removes the funnel between mu and tau.
    """
    if data.values is None:
        return numpyro.sample(name, prior)
    shape = () if prior is None else prior.batch_shape
    z = numpyro.sample(f"{name}_z", dist.Normal().expand(shape).mask(False))
    value = free = centre + spread * z
    density = jnp.log(spread) + jnp.zeros(shape)
    if prior is not None:
        transform = biject_to(prior.support)
        value = transform(free)
        density += prior.log_prob(value) + transform.log_abs_det_jacobian(free, value)
    numpyro.factor(f"{name}_prior", jnp.sum(density))
    return numpyro.deterministic(name, value)


def _tau(name: str, data: Data) -> Array:
    family = dist.HalfCauchy if data.tau_family == "half-cauchy" else dist.HalfNormal
    return _latent(name, family(data.tau_scale), data, jnp.log(data.tau_scale), 1.0)


def _mu(data: Data, precision: Array, total: Array) -> Array:
    """The consensus, given the precision and the weighted sum that the data contribute."""
    prior = None
    if data.mu_prior is not None:
        mean, sd = data.mu_prior
        prior, precision, total = dist.Normal(mean, sd), precision + sd**-2, total + mean / sd**2
    return _latent("mu", prior, data, total / precision, precision**-0.5)


def _errors(data: Data) -> Array:
    """The true errors: sigma ~ half-Cauchy and dof u^2 / sigma^2 ~ chi-square(dof), as at NIST."""
    if data.dof is None:
        return data.uncertainties
    # A row with infinite dof gets a well-behaved latent too, which nothing then uses.
    uncertain = jnp.isfinite(data.dof)
    dof = jnp.where(uncertain, data.dof, _SPARE_DOF)
    prior = dist.HalfCauchy(data.sigma_scale).expand(dof.shape)
    sigma = _latent("sigma", prior, data, jnp.log(data.uncertainties), (2 * dof) ** -0.5)
    quoted = None if data.values is None else data.uncertainties**2
    numpyro.sample("quoted_variance", dist.Gamma(dof / 2, dof / (2 * sigma**2)), obs=quoted)
    return jnp.where(uncertain, sigma, data.uncertainties)


def _pooled(data: Data, errors: Array, effect_sd: Any) -> tuple[Array, Array]:
    """The precision and the weighted sum of the values, in each group or in all."""
    members = jnp.ones((len(errors), 1)) if data.membership is None else data.membership
    if data.correlation is None:
        weights = data.real / (errors**2 + effect_sd**2)
    else:
        blocks = covariance(data, errors, effect_sd) * (members @ members.T)
        weights = cho_solve(cho_factor(blocks, lower=True), data.real * 1.0)
    weighted = weights * (0.0 if data.values is None else data.values)
    return jnp.sum(members.T * weights, axis=1), jnp.sum(members.T * weighted, axis=1)


def _consensus(data: Data, errors: Array, effect_sd: Any) -> None:
    precision, total = _pooled(data, errors, effect_sd)
    observe(data, _mu(data, precision.sum(), total.sum()), errors, effect_sd)


def observe(data: Data, location: Array, errors: Array, effect_sd: Any) -> None:
    """The site "value": results around `location`, with their errors and a normal study effect."""
    rows = jnp.zeros(len(errors))
    numpyro.deterministic("study_mean", location + rows)
    numpyro.deterministic("error_sd", errors)
    numpyro.deterministic("effect_sd", effect_sd + rows)
    result: Any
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
