"""Asymmetric errors: the split normal, and its convolution with a normal study effect."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr
from numpyro.distributions import Distribution, constraints


def side_log_densities(gap: Array, minus: Array, plus: Array, effect_sd: Array) -> list[Array]:
    """The density of `gap` = location - value jointly with the truth below, or above, the value.

    For a side with error s, and with r^2 = s^2 + effect_sd^2, it is
    2 s / (minus + plus) N(gap; 0, r^2) Phi(+-gap s / (r effect_sd)).
    """

    def side(error: Array, sign: int) -> Array:
        variance = error**2 + effect_sd**2
        share = error / jnp.sqrt(variance)
        # Without a study effect, Phi is a step. The inner `where` keeps its gradient finite.
        blurred = effect_sd > 0
        step = log_ndtr(sign * gap * share / jnp.where(blurred, effect_sd, 1.0))
        step = jnp.where(blurred, step, jnp.where((gap > 0) == (sign > 0), 0.0, -jnp.inf))
        height = jnp.sqrt(2 / jnp.pi) * share / (minus + plus)
        return jnp.log(height) - gap**2 / (2 * variance) + step

    return [side(minus, -1), side(plus, 1)]


class SplitNormalResult(Distribution):
    """A reported value whose study has the true value N(`location`, `effect_sd`^2).

    Truth minus value is split normal: two half-normals of widths `minus` and `plus`, joined
    continuously at zero. So a larger `plus` lets the truth lie further above the value.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "location": constraints.real,
        "minus": constraints.positive,
        "plus": constraints.positive,
        "effect_sd": constraints.nonnegative,
    }
    support = constraints.real

    def __init__(self, location: Any, minus: Any, plus: Any, effect_sd: Any = 0.0) -> None:
        self.location, self.minus, self.plus, self.effect_sd = jnp.broadcast_arrays(
            location, minus, plus, effect_sd
        )
        super().__init__(batch_shape=self.location.shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw values."""
        shape = sample_shape + self.batch_shape
        side_key, normal_key = jax.random.split(key)
        effect, error = jax.random.normal(normal_key, (2, *shape))
        above = jax.random.uniform(side_key, shape) * (self.minus + self.plus) < self.plus
        truth = self.location + self.effect_sd * effect
        return truth - jnp.abs(error) * jnp.where(above, self.plus, -self.minus)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        """The normalised log-density of `value`."""
        gap = self.location - value
        return jnp.logaddexp(*side_log_densities(gap, self.minus, self.plus, self.effect_sd))
