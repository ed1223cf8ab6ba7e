"""The density of each study given the shared parameters, with all that is its own integrated out.

A study's own unknowns are its effect, its mixing variable and, given degrees of freedom, its true
error. Leaving them in would make leave-one-out predict a study from itself.
"""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp
from jax.scipy.stats import gamma, norm

from klmodels.runtime import evaluate

from .batched import BatchPosterior
from .data import Data
from .models import covariance
from .split_normal import side_log_densities

_NUMBERS = 2**18


def pointwise(fitted: BatchPosterior, data: Data) -> np.ndarray:
    """Log-densities of shape (chains, draws, studies) for a batch of one, in standardised units.

    With correlations, a study's density is conditional on the values of the others.
    """
    sites = {name: fitted.pooled(name)[0] for name in fitted.chains.sites}
    found = evaluate(_pointwise, data, sites, model=fitted.specification.model)
    return np.reshape(found, (*fitted.chains.sites["mu"].shape[1:], -1))


@partial(jax.jit, static_argnames="model")
def _pointwise(data: Data, sites: dict[str, Array], *, model: str) -> Array:
    sigma, sigma_weights = _true_errors(data)

    def one_draw(draw: dict[str, Array]) -> Array:
        effect, effect_weights = _effects(model, data, draw)
        errors = (sigma * draw.get("factor", 1.0))[:, :, None]
        gap = (draw["study_mean"] - data.values)[:, None, None]
        if data.sides is not None:
            minus, plus = data.sides[:, :, None, None] * errors
            terms = jnp.logaddexp(*side_log_densities(gap, minus, plus, effect))
        else:
            shift, share = _given_others(data, draw)
            terms = norm.logpdf(gap + errors * shift, 0, jnp.sqrt(errors**2 * share + effect**2))
        return logsumexp(terms + sigma_weights[:, :, None] + effect_weights, axis=(1, 2))

    nodes = sigma.size * (100 if model in ("student", "laplace") else 1)
    return lax.map(one_draw, sites, batch_size=max(1, min(50, _NUMBERS // nodes)))


def _effects(model: str, data: Data, draw: dict[str, Array]) -> tuple[Array, Array]:
    """Nodes for the SD of a study's effect, and their log-weights."""
    if model == "student":
        half = draw.get("nu", data.effect_dof) / 2  # type: ignore[operator]
        log_precision = jnp.linspace(-30, 5, 100) / jnp.sqrt(half)
        density = half * (log_precision - jnp.exp(log_precision))
        return draw["tau"] * jnp.exp(-log_precision / 2), density - logsumexp(density)
    if model == "laplace":
        log_variance = jnp.linspace(-16, 7, 100)
        density = log_variance - jnp.exp(log_variance)
        return draw["tau"] * jnp.exp(log_variance / 2), density - logsumexp(density)
    return jnp.reshape(draw.get("tau", 0.0), 1), jnp.zeros(1)


def _true_errors(data: Data) -> tuple[Array, Array]:
    """Nodes for each study's true error given its quoted one, and their log-weights."""
    quoted = data.uncertainties[:, None]
    if data.dof is None:
        return quoted, jnp.zeros_like(quoted)
    uncertain = jnp.isfinite(data.dof)[:, None]
    dof = jnp.where(uncertain, data.dof[:, None], 1.0)
    sigma = quoted * jnp.exp(jnp.linspace(-5, 13, 31) / jnp.sqrt(2 * dof))
    density = gamma.logpdf(quoted**2, dof / 2, scale=2 * sigma**2 / dof)
    density += jnp.log(sigma) - jnp.log1p((sigma / data.sigma_scale) ** 2)
    return jnp.where(uncertain, sigma, quoted), density - logsumexp(density, 1, keepdims=True)


def _given_others(data: Data, draw: dict[str, Array]) -> tuple[Array | float, Array | float]:
    """The mean and variance of a study's error over its size, given the other studies' values."""
    if data.correlation is None:
        return 0.0, 1.0
    errors, residuals = draw["error_sd"], data.values - draw["study_mean"]
    precision = jnp.linalg.inv(covariance(data, errors, draw["effect_sd"]))
    own = jnp.diag(precision)
    links = (data.correlation - jnp.eye(len(errors))) * errors
    # Striking row j out of the covariance is a rank-one change to its inverse.
    through = links @ precision
    shift = through @ residuals - jnp.diag(through) * (precision @ residuals) / own
    share = 1 - jnp.sum(through * links, axis=1) + jnp.diag(through) ** 2 / own
    return shift[:, None, None], share[:, None, None]
