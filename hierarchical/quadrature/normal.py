"""The posterior of the normal model by quadrature: no sampler, and no Monte Carlo error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hierarchical.models.priors import TauPrior, has_variance
from klmodels.distributions import NormalMixture
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch

from . import quadrature
from .marginal import Rows, pieces

_NODES = (65, 257, 1025)  # Tried in turn, on the data sets that the last size did not resolve.
_TOLERANCE = 5e-3


@dataclass(frozen=True, eq=False)
class ExactPosterior:
    """The joint posterior of mu and tau for each data set, in the batch's standardised units.

    `location` is the posterior of mu, one normal component per node of `tau`; both have shape
    (datasets, nodes). A data set that is not `resolved` has NaN weights.

    >>> posterior = exact_posterior(Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0))
    >>> posterior.resolved.tolist(), posterior.tau.shape
    ([True], (1, 65))
    """

    location: NormalMixture
    has_variance: np.ndarray
    resolved: np.ndarray
    nodes: np.ndarray
    knee: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def _tau_at(self, fraction: np.ndarray) -> np.ndarray:
        span = (self.high - self.low)[:, None]
        return self.knee[:, None] * np.sinh(self.low[:, None] + span * fraction)

    @property
    def tau(self) -> np.ndarray:
        """The nodes. Their posterior probabilities are `location.weights`."""
        index = np.arange(self.location.weights.shape[1])
        return self._tau_at(np.minimum(index / (self.nodes[:, None] - 1), 1))

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean of mu."""
        return self.location.mean

    @property
    def sd(self) -> np.ndarray:
        """The posterior standard deviation of mu; NaN where there is none."""
        return np.where(self.has_variance, np.sqrt(self.location.variance), np.nan)

    @property
    def scale(self) -> np.ndarray:
        """The posterior median of tau."""
        return self.tau_quantile([0.5])[:, 0]

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The nodes' probabilities, and tau and the mean of mu at each."""
        return self.location.weights, {"mu": self.location.means, "tau": self.tau}

    def tau_quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """Posterior quantiles of tau, shape (datasets, probabilities).

        `probabilities` is one list for all data sets, or a row for each.
        """
        wanted = np.asarray(probabilities, dtype=float) + np.zeros((len(self.nodes), 1))
        fractions = np.empty(wanted.shape)
        for nodes in np.unique(self.nodes):
            integrate = _cumulative_rule(int(nodes))
            members = np.flatnonzero(self.nodes == nodes)
            for rows in np.array_split(members, len(members) // 512 + 1):
                cdf = self.location.weights[rows, :nodes] @ integrate
                fractions[rows] = _inverse(np.maximum.accumulate(cdf, axis=1), wanted[rows])
        return self._tau_at(fractions)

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
        """The distribution of a new study's result, given its quoted uncertainty (per data set)."""
        return self.location.widened(np.hypot(self.tau, np.reshape(uncertainty, (-1, 1))))


def exact_posterior(
    batch: Batch,
    tau_prior: TauPrior | str | None = None,
    *,
    location_prior: tuple[float, float] | None = None,
    progress: Progress = no_progress,
) -> ExactPosterior:
    """Integrate x_i ~ N(mu, u_i^2 + tau^2), with `batch.correlation` between the errors.

    The prior on mu is flat, or normal with `location_prior` = (mean, SD) in the data's units.
    Results are standardised: `batch.locations` and `batch.widths` convert them.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], [1.0, 1.0, 1.0])
    >>> batch.locations(exact_posterior(batch).mean).round(6).tolist()
    [2.0]
    """
    prior = TauPrior.parse(tau_prior)
    finite = has_variance(prior.family, batch.counts) | (location_prior is not None)
    mean, precision = np.zeros((2, len(batch)))
    if location_prior is not None:
        mean, precision = (
            batch.standardise(location_prior[0]),
            (batch.unit / location_prior[1]) ** 2,
        )
    priors = quadrature.NormalPriors(prior.scales(batch), mean, precision, finite)

    def solve(datasets: np.ndarray, nodes: int) -> list[np.ndarray]:
        parts, done = [], 0
        for some in pieces(batch, datasets):
            rows = Rows.of(batch.take(some))
            parts.append(quadrature.solve(rows, priors.take(some), prior.family, nodes))
            done += len(some)
            if len(some) < len(datasets):
                progress("exact posterior", done, len(datasets))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    used = np.full(len(batch), _NODES[0])
    knee, low, high, error, weights, means, sds = solve(np.arange(len(batch)), _NODES[0])
    for nodes in _NODES[1:]:
        coarse = np.flatnonzero(error > _TOLERANCE)
        if not coarse.size:
            break
        extra = ((0, 0), (0, nodes - weights.shape[1]))
        weights = np.pad(weights, extra)
        means, sds = np.pad(means, extra, mode="edge"), np.pad(sds, extra, mode="edge")
        used[coarse] = nodes
        arrays = (knee, low, high, error, weights, means, sds)
        for array, finer in zip(arrays, solve(coarse, nodes), strict=True):
            array[coarse] = finer
    resolved = error <= _TOLERANCE
    weights[~resolved] = np.nan
    return ExactPosterior(
        NormalMixture(weights, means, sds), finite, resolved, used, knee, low, high
    )


def _inverse(cdf: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Where, from 0 to 1, each row of `cdf` reaches that row's `probabilities`."""
    fractions = np.linspace(0, 1, cdf.shape[1])
    rows = zip(probabilities, cdf, strict=True)
    found = np.array([np.interp(wanted, row, fractions) for wanted, row in rows])
    return np.where(np.isnan(cdf[:, -1:]), np.nan, found)


@cache
def _cumulative_rule(nodes: int) -> np.ndarray:
    """The matrix that takes trapezoid weights to the CDF on a finer, even grid.

    It integrates the cosine series through the nodes. That keeps the rule's accuracy, because at
    each end the integrand is either even or negligible.
    """
    order = np.arange(1, nodes)
    coarse, fine = np.linspace(0, 1, nodes), np.linspace(0, 1, min(8 * (nodes - 1), 4096) + 1)
    factor = np.where(order == nodes - 1, 1, 2) / (np.pi * order)
    return fine + (np.cos(np.pi * np.outer(coarse, order)) * factor) @ np.sin(
        np.pi * np.outer(order, fine)
    )
