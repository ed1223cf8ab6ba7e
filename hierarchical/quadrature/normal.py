"""The posterior of the normal model, x ~ N(mu, C + tau^2 I).

Given tau, the consensus is normal with precision W = sum w_i, w_i = 1 / (u_i^2 + tau^2), and

    p(tau | x) is proportional to p(tau) W^(-1/2) prod w_i^(1/2) exp(-Q(tau) / 2).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from klmodels.distributions import NormalMixture
from klmodels.numerics.grids import Axis, taken
from klmodels.runtime import Progress
from klmodels.tables.batch import Batch

from .driver import Accuracy, Solution, Weighed, integrate, joined
from .sums import Rotated

# Nodes are cheap, so this is far finer than any printed digit.
_ACCURACY = Accuracy(depth=18.0, disagreement=5e-3, steps=64, filled=0.7, most_nodes=2**12)
_LONGEST_STEP = 0.3  # In t. Quantiles of tau between the nodes are then right to about 1e-4.
_TAIL = 12.0  # E-folds of tau past every scale in the problem at which the search starts.


@dataclass(frozen=True, eq=False)
class ExactPosterior(Solution):
    """The joint posterior of mu and tau for each data set, in the batch's standardised units.

    `location` is the posterior of mu, one normal component per node of `tau`; both have shape
    (datasets, nodes). A data set has so many `nodes`, at tau = `knee` sinh(t) for even steps of t
    from `low` to `high`. One that is not `resolved` has NaN weights.

    >>> from hierarchical import exact_posterior
    >>> exact_posterior(Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0)).resolved.tolist()
    [True]
    """

    location: NormalMixture
    has_variance: np.ndarray
    resolved: np.ndarray
    nodes: np.ndarray
    knee: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def _axis(self) -> Axis:
        return Axis(self.low, self.high, (self.high - self.low) / (self.nodes - 1))

    @cached_property
    def tau(self) -> np.ndarray:
        """The nodes. Their posterior probabilities are `location.weights`."""
        # A part of a batch keeps the padding of the whole.
        index = np.minimum(np.arange(self.location.weights.shape[1]), self.nodes.max() - 1)
        return self.knee[:, None] * np.sinh(self._axis.nodes[:, index])

    @cached_property
    def scale(self) -> np.ndarray:
        return self.tau_quantile([0.5])[:, 0]

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return self.location.weights, {"mu": self.location.means, "tau": self.tau}

    def tau_quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """Posterior quantiles of tau, shape (datasets, probabilities).

        `probabilities` is one list for all data sets, or a row for each.
        """
        t = self._axis.quantiles(self.location.weights, probabilities)
        return self.knee[:, None] * np.sinh(t)

    def sample(self, draws: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of "mu" and "tau", each (datasets, draws).

        One uniform picks both tau and the node that mu is drawn at, so each margin is exact and
        their dependence is right to the spacing of the nodes.
        """
        uniform = random.random((len(self.nodes), draws))
        edges = np.cumsum(self.location.weights, axis=1)[:, :-1]
        node = np.array([np.searchsorted(*pair) for pair in zip(edges, uniform, strict=True)])
        mean = np.take_along_axis(self.location.means, node, axis=1)
        sd = np.take_along_axis(self.location.sds, node, axis=1)
        mu = mean + sd * random.standard_normal(uniform.shape)
        return {"mu": mu, "tau": self.tau_quantile(uniform)}

    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        return self.location.widened(np.hypot(self.tau, np.reshape(uncertainty, (-1, 1))))


def solve(
    batch: Batch,
    tau_scale: np.ndarray,
    log_kernel: Callable[[np.ndarray], np.ndarray],
    has_variance: np.ndarray,
    location_prior: tuple[float, float] | None,
    progress: Progress,
) -> ExactPosterior:
    """Integrate every data set. `log_kernel` is the log prior density at tau over `tau_scale`."""
    rows = Rotated.of(batch)
    knee = np.minimum(rows.finest, tau_scale)
    # A flat prior on mu is a normal one of no precision.
    prior_mean, prior_precision = np.zeros((2, len(batch), 1))
    if location_prior is not None:
        prior_mean[:, 0] = batch.standardise(location_prior[0])
        prior_precision[:, 0] = (batch.unit / location_prior[1]) ** 2

    def weigh(datasets: np.ndarray, axes: list[Axis]) -> Weighed:
        t = axes[0].nodes
        tau = knee[datasets, None] * np.sinh(t)
        sums = taken(rows, datasets).sums_in_blocks(tau)
        precision = sums.precision + prior_precision[datasets]
        gap = prior_mean[datasets] - sums.mean
        pull = prior_precision[datasets] / precision * gap
        # The prior on mu counts as one more row, and adds its own term to the chi-square.
        misfit = sums.chi_square + sums.precision * pull * gap
        log_likelihood = -(misfit + sums.log_volume + np.log(precision)) / 2
        log_prior = log_kernel(tau / tau_scale[datasets, None])
        # cosh(t) is the Jacobian of tau.
        log_density = log_likelihood + log_prior + np.log(np.cosh(t))
        log_variance = np.where(has_variance[datasets, None], -np.log(precision), 0.0)
        return Weighed(log_density, [(sums.mean + pull, precision**-0.5)], log_variance)

    largest = rows.largest + tau_scale + np.abs(prior_mean[:, 0])
    top = np.log(2 * largest / knee) + _TAIL
    first = Axis(np.zeros(len(batch)), top, np.minimum(top / _ACCURACY.steps, _LONGEST_STEP))
    parts, done = [], 0
    for rule in integrate(weigh, [first], batch.counts, _ACCURACY):
        (axis,) = rule.axes
        ends = axis.low, axis.nodes[:, -1]
        arrays = rule.weights, *rule.at_nodes, rule.converged, axis.counts, *ends
        parts.append((rule.datasets, arrays))
        done += len(rule.datasets)
        if len(rule.datasets) < len(batch):
            progress("exact posterior", done, len(batch))
    weights, means, sds, resolved, nodes, low, high = joined(parts)
    weights[~resolved] = np.nan
    location = NormalMixture(weights, means, sds)
    return ExactPosterior(location, has_variance, resolved, nodes, knee, low, high)
