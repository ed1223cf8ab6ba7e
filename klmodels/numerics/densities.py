"""The split normal, for NumPy and JAX alike: two half-normals that are joined continuously at 0.

It is the law of `gap`, the truth minus a value with the errors `minus` and `plus`. So a larger
`plus` lets the truth lie further above the value. All arguments broadcast.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import special

# NumPy's or JAX's. A function computes with the library of its first argument.
Array: TypeAlias = Any

# A side quoted as exactly zero has no density; it is widened to this share of the uncertainty.
NARROWEST_SIDE = 1e-2


def split_normal_log_density(gap: Array, minus: Array, plus: Array) -> Array:
    """ln of sqrt(2 / pi) / (minus + plus) exp(-gap^2 / 2 s^2), where s is the error on that side.

    >>> np.exp(split_normal_log_density(np.array([-1.0, 3.0]), 1.0, 3.0)).round(4).tolist()
    [0.121, 0.121]
    """
    xp = gap.__array_namespace__()
    # Symmetric errors are often one array, which spares the choice at every point of a grid.
    curvature = 0.5 / plus**2
    if minus is not plus:
        curvature = xp.where(gap > 0, curvature, 0.5 / minus**2)
    return xp.log(np.sqrt(2 / np.pi) / (minus + plus)) - gap**2 * curvature


def side_log_densities(gap: Array, minus: Array, plus: Array, effect_sd: Array) -> list[Array]:
    """The log-density of `gap` plus a normal effect, jointly with the error below 0, and above.

    For a side with error s, and with r^2 = s^2 + effect_sd^2, the density is
    2 s / (minus + plus) N(gap; 0, r^2) Phi(+-gap s / (r effect_sd)).
    """
    xp, log_ndtr = gap.__array_namespace__(), special.log_ndtr
    if xp is not np:
        from jax.scipy.special import log_ndtr

    def side(error: Array, sign: int) -> Array:
        width = xp.sqrt(error**2 + effect_sd**2)
        # Without an effect, Phi is a step. The inner `where` keeps its gradient finite.
        blurred = effect_sd > 0
        step = log_ndtr(sign * gap * (error / width) / xp.where(blurred, effect_sd, 1.0))
        step = xp.where(blurred, step, xp.where((gap > 0) == (sign > 0), 0.0, -xp.inf))
        normal = split_normal_log_density(gap, width, width)
        return xp.log(2 * error / (minus + plus)) + normal + step

    return [side(minus, -1), side(plus, 1)]


def split_normal_draws(uniform: Array, normal: Array, minus: Array, plus: Array) -> Array:
    """Gaps, from uniform and standard normal draws. A side's chance is in proportion to its width.

    >>> split_normal_draws(np.array([0.7, 0.8]), np.ones(2), 1.0, 3.0).tolist()
    [3.0, -1.0]
    """
    xp = uniform.__array_namespace__()
    return xp.abs(normal) * xp.where(uniform * (minus + plus) < plus, plus, -minus)


def draw_errors_given_gap(
    gap: Array, minus: Array, plus: Array, effect_sd: Array, random: np.random.Generator
) -> np.ndarray:
    """The split normal part of a `gap` that has a normal effect too: a side, then a cut normal."""
    below, above = side_log_densities(gap, minus, plus, effect_sd)
    sign = np.where(random.random(gap.shape) < special.expit(above - below), 1.0, -1.0)
    side: Array = np.where(sign > 0, plus, minus)
    share = side**2 / (side**2 + effect_sd**2)
    centre, sd = sign * gap * share, effect_sd * np.sqrt(share)
    # Inverting the CDF in logarithms stays exact when the cut is far out in the tail.
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = special.log_ndtr(centre / sd) - random.standard_exponential(gap.shape)
        return np.where(sd > 0, sign * (centre - sd * special.ndtri_exp(tail)), gap)
