"""The rule behind the exact posterior of the normal model.

Given tau, the consensus is normal with precision W = sum w_i, w_i = 1 / (u_i^2 + tau^2), and

    p(tau | x) is proportional to p(tau) W^(-1/2) prod w_i^(1/2) exp(-Q(tau) / 2).

With tau = knee sinh(s) the integrand is even and analytic in s and decays at least
exponentially, so the trapezoid rule converges geometrically. The range of s is narrowed around
the posterior's mass, wherever the prior put its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hierarchical.models.priors import log_kernel

from .marginal import Rows, weighted_sums, worth_keeping

_DEPTH = 18.0  # The rule covers log-densities down to this far below the highest.
_TAIL = 12.0  # E-folds of tau past every scale in the problem at which the search starts.
_PASSES = 12
_SETTLED = 0.7  # A range that would keep this share of itself is narrowed no further.


class NormalPriors(NamedTuple):
    """The priors of each data set. That on mu is normal, or flat if `mu_precision` is 0."""

    tau_scale: np.ndarray
    mu_mean: np.ndarray
    mu_precision: np.ndarray
    has_variance: np.ndarray

    def take(self, datasets: np.ndarray) -> NormalPriors:
        """Some of the data sets."""
        return NormalPriors(*(array[datasets] for array in self))


class TauRule(NamedTuple):
    """Nodes tau = knee sinh(s), s evenly spaced from `low` to `high`, and mu given each.

    `error` is the gap between the rules on the odd and on the even nodes. The error of the whole
    rule is about its square.
    """

    knee: np.ndarray
    low: np.ndarray
    high: np.ndarray
    error: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray


def _given_tau(rows: Rows, priors: NormalPriors, family: str, tau: np.ndarray) -> list[np.ndarray]:
    """The log posterior density of tau up to a constant, and mu's mean and precision."""
    tau_scale, prior_mean, prior_precision, _ = (array[:, None] for array in priors)
    sums = weighted_sums(rows, tau)
    precision = sums.precision + prior_precision
    pull = prior_precision / precision * (prior_mean - sums.mean)
    # The prior on mu counts as one more row, and adds its own term to the chi-square.
    misfit = sums.chi_square + sums.precision * pull * (prior_mean - sums.mean)
    log_likelihood = -(misfit + sums.log_volume + np.log(precision)) / 2
    return [log_likelihood + log_kernel(family, tau / tau_scale), sums.mean + pull, precision]


def solve(rows: Rows, priors: NormalPriors, family: str, nodes: int) -> TauRule:
    """The rule of every data set, with an odd number of `nodes`. Arrays start with the data sets.

    >>> from klmodels import Batch
    >>> rows = Rows.of(Batch.from_arrays([1.0, 2.0, 3.0], 1.0))
    >>> priors = NormalPriors(np.ones(1), np.zeros(1), np.zeros(1), np.ones(1, bool))
    >>> bool(solve(rows, priors, "half-cauchy", 65).error[0] < 1e-3)
    True
    """
    knee = np.minimum(rows.finest, priors.tau_scale)
    largest = rows.largest + priors.tau_scale + np.abs(priors.mu_mean)
    low, high = np.zeros(len(knee)), np.log(2 * largest / knee) + _TAIL
    log_density, means, precision = found = np.empty((3, len(knee), nodes))
    index, active = np.arange(nodes), np.arange(len(knee))
    for passes_left in reversed(range(_PASSES)):
        step = (high - low)[active] / (nodes - 1)
        s = low[active, None] + step[:, None] * index
        tau = knee[active, None] * np.sinh(s)
        found[:, active] = _given_tau(rows.take(active), priors.take(active), family, tau)
        log_density[active] += np.log(np.cosh(s))  # The Jacobian, d tau / ds.

        # With few studies, the variance of mu comes from much further out than the mass does.
        moment = log_density[active] - priors.has_variance[active, None] * np.log(precision[active])
        counts = rows.real[active].sum(axis=1)
        keep = worth_keeping(log_density[active], _DEPTH, step, counts)
        keep |= worth_keeping(moment, _DEPTH, step, counts)
        first = np.maximum(np.where(keep, s, np.inf).min(axis=1) - step, low[active])
        last = np.minimum(np.where(keep, s, -np.inf).max(axis=1) + step, high[active])
        narrower = keep.any(axis=1) & (last - first < _SETTLED * (high - low)[active])
        active = active[narrower]
        if not (active.size and passes_left):
            break
        low[active], high[active] = first[narrower], last[narrower]

    weights = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    weights[:, [0, -1]] /= 2
    weights /= weights.sum(axis=1, keepdims=True)
    error = np.abs(weights[:, ::2].sum(axis=1) - weights[:, 1::2].sum(axis=1))
    return TauRule(knee, low, high, error, weights, means, precision**-0.5)
