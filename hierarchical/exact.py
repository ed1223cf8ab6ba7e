"""The posterior of the normal model by quadrature: no sampler, and no Monte Carlo error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from klmodels.batch import Batch
from klmodels.distributions import NormalMixture
from klmodels.runtime import Progress, evaluate, no_progress

from . import quadrature
from .priors import TauPrior, has_variance
from .rotation import independent_rows

_NODES = (65, 257, 1025)  # Tried in turn, on the data sets that the last size did not resolve.
_TOLERANCE = 5e-3
_VALUES_PER_CALL = 2**12
_MATRIX_ENTRIES = 2**22


@dataclass(frozen=True, eq=False)
class ExactPosterior:
    """The joint posterior of mu and tau for each data set, in the batch's standardised units.

    `location` is the posterior of mu, one normal component per node of `tau`; both have shape
    (datasets, nodes). A data set that is not `resolved` has NaN weights.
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
        return np.sum(self.location.weights * self.location.means, axis=1)

    @property
    def sd(self) -> np.ndarray:
        """The posterior standard deviation of mu; NaN where there is none."""
        second = self.location.sds**2 + (self.location.means - self.mean[:, None]) ** 2
        variance = np.sum(self.location.weights * second, axis=1)
        return np.where(self.has_variance, np.sqrt(variance), np.nan)

    def tau_quantile(self, probabilities: Any) -> np.ndarray:
        """Posterior quantiles of tau, shape (datasets, probabilities).

        `probabilities` is one list for all data sets, or a row for each.
        """
        wanted = np.asarray(probabilities, dtype=float) + np.zeros((len(self.nodes), 1))
        fractions = np.empty(wanted.shape)
        for nodes in np.unique(self.nodes):
            integrate = _cumulative_rule(int(nodes))
            steps = integrate.shape[1] - 1
            members = np.flatnonzero(self.nodes == nodes)
            for rows in np.array_split(members, len(members) // 512 + 1):
                cdf = self.location.weights[rows, :nodes] @ integrate
                for column, probability in enumerate(wanted[rows].T):
                    cell = np.clip(np.count_nonzero(cdf < probability[:, None], axis=1), 1, steps)
                    below, above = (cdf[np.arange(len(rows)), k] for k in (cell - 1, cell))
                    inside = (probability - below) / np.maximum(above - below, 1e-300)
                    fractions[rows, column] = (cell - 1 + np.clip(inside, 0, 1)) / steps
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

    def predict(self, uncertainty: Any = 0.0) -> NormalMixture:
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
    per_dataset = (batch.mask, prior.scales(batch), mean, precision, finite)

    def solve(datasets: np.ndarray, nodes: int) -> list[np.ndarray]:
        # Two shapes per width, so that batches of any size share their compiled kernels.
        size = max(1, _VALUES_PER_CALL // batch.width) if nodes == _NODES[0] else 1
        if batch.correlation is not None:
            size = max(1, min(size, _MATRIX_ENTRIES // batch.width**2))
        size = 1 if len(batch) == 1 else size
        parts = []
        for start in range(0, len(datasets), size):
            rows = datasets[start : start + size]
            arrays = (*independent_rows(batch.take(rows)), *(a[rows] for a in per_dataset))
            filled = np.minimum(np.arange(size), len(rows) - 1)
            problems = quadrature.Problem(*(array[filled] for array in arrays))
            grid = evaluate(quadrature.solve, problems, family=prior.family, nodes=nodes)
            parts.append([array[: len(rows)] for array in grid])
            if len(datasets) > size:
                progress("exact posterior", start + len(rows), len(datasets))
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
