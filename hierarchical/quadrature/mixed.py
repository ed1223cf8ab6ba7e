"""Additive and multiplicative extra error together: x ~ N(mu, s^2 C + tau^2 I), by quadrature.

C is the quoted covariance. With m the median quoted uncertainty, the priors are flat for mu,
proportional to (tau^2 + (m / 2)^2)^-1/2 for tau, and standard Cauchy for ln s between s = 1/4 and
s = 20.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hierarchical.models.priors import typical_error
from klmodels.distributions import NormalMixture
from klmodels.tables.batch import Batch

from .marginal import Rows, pieces
from .margins import Conditionals
from .mixed_rule import FACTOR_NODES, USUAL, FactorAndSpreadPrior, MixedRule, solve

# Tried in turn, on the data sets that the last size did not resolve.
_RATIO_NODES = (48, 192, 768)
_TOLERANCE = 2e-3


@dataclass(frozen=True, eq=False)
class MixedPosterior:
    """The posterior of mu for each data set, standardised, with tau and s at each of its nodes.

    The arrays have shape (datasets, nodes). A data set that is not `resolved` has NaN weights.

    >>> posterior = mixed_posterior(Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0))
    >>> posterior.resolved.tolist(), posterior.sd.tolist()
    ([True], [nan])
    """

    location: NormalMixture
    tau: np.ndarray
    factor: np.ndarray
    has_variance: np.ndarray

    @property
    def resolved(self) -> np.ndarray:
        """Whether two rules with interleaved nodes agreed, for each data set."""
        return ~np.isnan(self.location.weights[:, 0])

    @property
    def sd(self) -> np.ndarray:
        """The posterior SD of mu. With fewer than four rows there is none, and it is NaN."""
        return np.where(self.has_variance, np.sqrt(self.location.variance), np.nan)

    @property
    def scale(self) -> np.ndarray:
        """The same as `tau_median`."""
        return self.tau_median

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The nodes' probabilities, and tau, the factor and the mean of mu at each."""
        sites = {"mu": self.location.means, "tau": self.tau, "factor": self.factor}
        return self.location.weights, sites

    def _by_ratio(self, nodes: np.ndarray) -> np.ndarray:
        return nodes.reshape(len(nodes), -1, FACTOR_NODES)

    def _per_factor(self, nodes: np.ndarray) -> np.ndarray:
        """What is proportional to s at a given r, divided by s."""
        return self._by_ratio(nodes)[..., 0] / self._by_ratio(self.factor)[..., 0]

    @cached_property
    def _log_factor(self) -> Conditionals:
        # An unresolved data set gets even weights here, and NaN in whatever is read from them.
        weights = np.nan_to_num(self.location.weights, nan=1 / self.tau.shape[1])
        return Conditionals.of(self._by_ratio(weights), self._by_ratio(np.log(self.factor)))

    @property
    def tau_median(self) -> np.ndarray:
        """The posterior median of tau."""
        median = np.exp(self._log_factor.median(np.log(self._per_factor(self.tau))))
        return np.where(self.resolved, median, np.nan)

    @property
    def factor_median(self) -> np.ndarray:
        """The posterior median of s."""
        return np.where(self.resolved, np.exp(self._log_factor.median()), np.nan)

    def sample(self, draws: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of "mu", "tau" and "factor", each (datasets, draws).

        Their ratio r takes only the values of the outer rule's nodes.
        """
        node, log_factor = self._log_factor.sample(draws, random)
        means = self._by_ratio(self.location.means)[..., 0]
        mean, sd, ratio = (
            np.take_along_axis(array, node, axis=1)
            for array in (means, self._per_factor(self.location.sds), self._per_factor(self.tau))
        )
        factor = np.where(self.resolved[:, None], np.exp(log_factor), np.nan)
        mu = mean + factor * sd * random.standard_normal(node.shape)
        return {"mu": mu, "tau": factor * ratio, "factor": factor}

    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        """The distribution of a new study's result, given its quoted uncertainty (per data set)."""
        own = self.factor * np.reshape(uncertainty, (-1, 1))
        return self.location.widened(np.hypot(self.tau, own))


def mixed_posterior(batch: Batch, prior: FactorAndSpreadPrior = USUAL) -> MixedPosterior:
    """Integrate the model for every data set of a batch.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0)
    >>> batch.locations(mixed_posterior(batch).location.quantile([0.5])).round(6).tolist()
    [[2.0]]
    """
    typical = typical_error(batch)

    def rule(datasets: np.ndarray, nodes: int) -> MixedRule:
        parts = [
            solve(Rows.of(batch.take(some)), typical[some], prior, nodes)
            for some in pieces(batch, datasets)
        ]
        return MixedRule(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    error, weights, *at_nodes = rule(np.arange(len(batch)), _RATIO_NODES[0])
    for nodes in _RATIO_NODES[1:]:
        coarse = np.flatnonzero(error > _TOLERANCE)
        if not coarse.size:
            break
        # The other data sets repeat their nodes, with no weight on the copies.
        copies = nodes * FACTOR_NODES // weights.shape[1]
        weights = np.pad(weights, ((0, 0), (0, (copies - 1) * weights.shape[1])))
        at_nodes = [np.tile(array, copies) for array in at_nodes]
        for array, finer in zip((error, weights, *at_nodes), rule(coarse, nodes), strict=True):
            array[coarse] = finer
    weights[~(error <= _TOLERANCE)] = np.nan
    means, sds, tau, factor = at_nodes
    return MixedPosterior(NormalMixture(weights, means, sds), tau, factor, batch.counts > 3)
