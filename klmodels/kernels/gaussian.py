"""The Gaussian substitute with quoted uncertainties, in closed form. Rows are on the last axis."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


def weighted_fit(values: Array, weights: Array) -> tuple[Array, Array]:
    """M = sum w x / sum w, and the curvature factor S_G^2 = sum w^2 (x - M)^2 / sum w."""
    total = weights.sum(axis=-1)
    location = (weights * values).sum(axis=-1) / total
    pulls = weights * (values - location[..., None])
    return location, jnp.sqrt((pulls**2).sum(axis=-1) / total)


class WeightedErrors(NamedTuple):
    """The weighted mean, its standard errors by name, and each row's influence on it."""

    location: Any
    scale: Any
    chi_square: Any
    birge_factor: Any
    errors: dict[str, Any]
    leverage: Any
    shifts: Any


def weighted_errors(values: Array, uncertainties: Array, mask: Array) -> WeightedErrors:
    """The internal, Birge and HC0 to HC3 errors over the rows where `mask` is true.

    With leverage h and residual e, leaving a row out shifts the mean by -h e / (1 - h).
    """
    weights = jnp.where(mask, uncertainties**-2, 0)
    total, count = weights.sum(axis=-1), mask.sum(axis=-1)
    leverage = weights / total[..., None]
    # Where one row holds nearly all the weight, its e and 1 - h would be lost to cancellation.
    top = jnp.arange(values.shape[-1]) == jnp.argmax(weights, axis=-1, keepdims=True)
    anchor = jnp.where(top, values, 0).sum(axis=-1, keepdims=True)
    others = jnp.where(top, jnp.where(top, 0, leverage).sum(axis=-1, keepdims=True), 1 - leverage)
    location, scale = weighted_fit(values - anchor, weights)
    residuals = values - anchor - location[..., None]

    chi_square = (weights * residuals**2).sum(axis=-1)
    factor = jnp.maximum(1, jnp.sqrt(chi_square / (count - 1)))
    pulls = leverage * residuals
    hc0 = (pulls**2).sum(axis=-1)
    variances = {
        "internal": 1 / total,
        "birge": factor**2 / total,
        "hc0": hc0,
        "hc1": hc0 * count / (count - 1),
        "hc2": (pulls**2 / others).sum(axis=-1),
        "hc3": ((pulls / others) ** 2).sum(axis=-1),
    }
    errors = {name: jnp.sqrt(variance) for name, variance in variances.items()}
    return WeightedErrors(
        anchor[..., 0] + location, scale, chi_square, factor, errors, leverage, -pulls / others
    )
