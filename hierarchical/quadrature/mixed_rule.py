"""The rule behind the posterior of the mixed model, x ~ N(mu, s^2 C + tau^2 I).

Given r = tau / s, mu integrates out and the data enter through a few sums. So the outer rule runs
over r, and an inner one over ln s costs nothing per row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .marginal import Rows, weighted_sums, worth_keeping

FACTOR_NODES = 14
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(FACTOR_NODES)
# Each rule spans the region where the log-density is within this much of its peak.
_DEPTH = 13.0
_ZOOMS = 3
_NEWTON_STEPS = 4


class FactorAndSpreadPrior(NamedTuple):
    """Where tau's prior turns from flat to 1 / tau, in median uncertainties, and the range of s."""

    knee: float
    least_factor: float
    largest_factor: float


USUAL = FactorAndSpreadPrior(knee=0.5, least_factor=0.25, largest_factor=20.0)


class MixedRule(NamedTuple):
    """Each node's probability, mu's mean and SD there, and its tau and s: (datasets, nodes).

    `error` is the relative gap between the evidence by this rule and by one whose outer nodes lie
    halfway between its own. That is about twice the rule's own error.
    """

    error: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    tau: np.ndarray
    factor: np.ndarray


def _factor_range(
    chi_square: np.ndarray, freedom: np.ndarray, prior: FactorAndSpreadPrior
) -> tuple[np.ndarray, np.ndarray]:
    """The start and half-width of the range of ln s whose likelihood is within `_DEPTH`.

    Minus the log-likelihood is freedom ln s + chi_square / (2 s^2), which is convex in ln s. So
    Newton's method closes in on each end from a bound that lies outside it.
    """
    least, largest = np.log([prior.least_factor, prior.largest_factor])
    chi_square, freedom = np.maximum(chi_square, 1e-100), np.maximum(freedom, 1e-9)
    peak = np.clip(np.log(chi_square / freedom) / 2, least, largest)
    misfit = chi_square * np.exp(-2 * peak)
    slope = freedom - misfit

    def closer(distance: np.ndarray) -> np.ndarray:
        fall = freedom * distance + misfit * np.expm1(-2 * distance) / 2
        gradient = freedom - misfit * np.exp(-2 * distance)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(fall > _DEPTH, distance - (fall - _DEPTH) / gradient, distance)

    with np.errstate(divide="ignore"):
        # Below the peak the fall is at least that of its parabola, and above it, of its tangent.
        below = -2 * _DEPTH / (np.sqrt(slope**2 + 4 * misfit * _DEPTH) - slope + 1e-300)
        above = np.minimum((_DEPTH + misfit / 2) / freedom, _DEPTH / np.maximum(slope, 0))
    below, above = np.maximum(below, least - peak), np.minimum(above, largest - peak)
    for _ in range(_NEWTON_STEPS):
        below, above = closer(below), closer(above)
    return peak + below, (above - below) / 2


def _at(
    rows: Rows, knee: np.ndarray, bend: np.ndarray, t: np.ndarray, prior: FactorAndSpreadPrior
) -> tuple[np.ndarray, list[np.ndarray]]:
    """At r = bend sinh(t): the log-density of t, then the inner rule and mu given r.

    The list has the inner nodes' shares and s, each (datasets, outer, inner), then r, and mu's
    mean and its SD over s, each (datasets, outer, 1).
    """
    ratio = bend[:, None] * np.sinh(t)
    mean, precision, chi_square, log_volume = weighted_sums(rows, ratio)
    freedom = rows.real.sum(axis=1, keepdims=True) - 1.0
    low, half = _factor_range(chi_square, freedom, prior)
    log_s = low[..., None] + half[..., None] * (1 + _POINTS)
    factor = np.exp(log_s)
    # One power of s is the Jacobian of tau = s r, and the others are the likelihood's.
    log_inner = (1 - freedom[..., None]) * log_s - chi_square[..., None] / (2 * factor**2)
    highest = log_inner.max(axis=2)
    tau_prior = 1 / np.sqrt((factor * ratio[..., None]) ** 2 + knee[:, None, None] ** 2)
    inner = np.exp(log_inner - highest[..., None]) * tau_prior * _WEIGHTS / (1 + log_s**2)
    total = inner.sum(axis=2)
    # cosh(t) is the Jacobian of r, and precision^-1/2 is what integrating mu out leaves.
    log_density = np.log(half * total * np.cosh(t) / np.sqrt(precision)) + highest - log_volume / 2
    given_ratio = [array[..., None] for array in (ratio, mean, precision**-0.5)]
    return log_density, [inner / total[..., None], factor, *given_ratio]


def solve(rows: Rows, typical: np.ndarray, prior: FactorAndSpreadPrior, nodes: int) -> MixedRule:
    """The rule of every data set, with `nodes` values of r. `typical` is its `typical_error`.

    >>> from klmodels import Batch
    >>> rule = solve(Rows.of(Batch.from_arrays([1.0, 2.0, 3.0], 1.0)), np.ones(1), USUAL, 48)
    >>> rule.weights.shape, bool(rule.error[0] < 1e-4)
    ((1, 672), True)
    """
    knee, counts = prior.knee * typical, rows.real.sum(axis=1)
    # r = bend sinh(t): even steps in t resolve both r near 0 and the decades above.
    bend = np.minimum(rows.finest, knee / prior.largest_factor)
    low, high = np.zeros(len(bend)), np.arcsinh(np.exp(_DEPTH + 2) * rows.largest / bend)
    for zooms_left in reversed(range(_ZOOMS + 1)):
        step = (high - low) / nodes
        t = low[:, None] + step[:, None] * (np.arange(nodes) + 0.5)
        log_density, (shares, factor, ratio, mean, sd) = _at(rows, knee, bend, t, prior)
        if not zooms_left:
            break
        keep = worth_keeping(log_density, _DEPTH, step, counts)
        low = np.maximum(np.where(keep, t, np.inf).min(axis=1) - step, low)
        high = np.minimum(np.where(keep, t, 0).max(axis=1) + step, high)

    edges = low[:, None] + step[:, None] * np.arange(nodes + 1)
    between = _at(rows, knee, bend, edges, prior)[0]
    highest = np.maximum(log_density.max(axis=1), between.max(axis=1))[:, None]
    trapezoid = np.trapezoid(np.exp(between - highest), axis=1)
    midpoint = np.exp(log_density - highest).sum(axis=1)
    error = np.abs(trapezoid - midpoint) / np.maximum(trapezoid, midpoint)

    weights = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    weights = (weights / weights.sum(axis=1, keepdims=True))[..., None] * shares
    arrays = (weights, mean + np.zeros_like(factor), factor * sd, factor * ratio, factor)
    return MixedRule(error, *(array.reshape(len(bend), -1) for array in arrays))
