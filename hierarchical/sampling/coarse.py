"""A coarse grid over the consensus and the other parameters, which finds every peak.

Discrepant data can have competing explanations: one wild row, or a large spread between all; this
cluster, or that one. A Markov chain stays in the one that it meets first. With each study's own
unknowns integrated out, few parameters are left, and a grid can weigh the explanations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from klmodels.numerics.grids import disagreement
from klmodels.numerics.peaks import basins, narrowest_peak

from ..models.data import Data
from ..models.effects import true_error_nodes
from ..models.record import Model, Sites
from ..models.studies import NormalStudies

_STEP = 0.6  # Between nodes of mu, in widths of the narrowest peak that could lie there.
_REACH = 30.0  # How far the nodes go beyond the values, in units of their range.
_SPLIT_COST = 6  # A split normal's density costs about this many normal ones.
_TO_LOCATE = 2e7  # Densities that locate the peaks, which takes far fewer than weighing them.
_OVERRUN = 5  # A grid that cannot be thinned to this many times its budget is not tried.
_CONVERGED = 0.1  # The odd and the even nodes may differ by this, for an error of about 0.01.


@dataclass(frozen=True, eq=False)
class PeakGrid:
    """Probabilities of the cells of a grid, (scales, nodes of mu), for one data set.

    `log_scale` and `mu` are the nodes. `others` has, for each cell, the likeliest value of every
    parameter but mu. `faithful` is false if the grid was thinned, did not converge or left out
    correlations: it then shows where the peaks are, but not how they compare.
    """

    probabilities: np.ndarray
    log_scale: np.ndarray
    mu: np.ndarray
    others: Sites
    faithful: bool

    def peaks(self) -> tuple[Sites, np.ndarray]:
        """The parameters at each peak, and the probability of its basin, the largest first."""
        cells, mass = basins(self.probabilities / np.diff(cell_edges(self.mu)), self.probabilities)
        sites = {name: values.ravel()[cells] for name, values in self.others.items()}
        return sites | {"mu": self.mu[cells % len(self.mu)]}, mass


def cell_edges(nodes: np.ndarray) -> np.ndarray:
    """The midpoints between sorted nodes, and the two outer nodes themselves."""
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])


def uncorrelated(data: Data) -> Data:
    """One data set with each row's own error alone. What the rows share hardly moves them apart."""
    if data.correlation is None:
        return data
    return data.replace(uncertainties=data.own, correlation=None, own=None)


def _mu_nodes(values: np.ndarray, errors: np.ndarray, stride: float) -> np.ndarray:
    """Nodes that are dense among the values, and thin out in proportion to the distance."""
    reach = _REACH * (np.ptp(values) + errors.max())
    nodes = [values.min() - reach]
    while nodes[-1] < values.max() + reach:
        # However coarse the grid, a step must not carry it past a cluster.
        nearest = np.hypot(errors, values - nodes[-1]).min()
        step = min(
            stride * _STEP * float(narrowest_peak(values - nodes[-1], errors**2)), 0.8 * nearest
        )
        nodes.append(max(nodes[-1] + step, np.nextafter(nodes[-1], np.inf)))
    return np.array(nodes)


def coarse_posterior(model: Model, given: Data, budget: float) -> PeakGrid | None:
    """The grid for one data set, thinned until it takes about `budget` normal densities.

    It is None if even the thinnest grid would take many times that.
    """
    studies, data = model.studies, uncorrelated(given)
    if model.prior_grid is None or not isinstance(studies, NormalStudies):
        raise ValueError(f"the {model.name} model needs a prior_grid and NormalStudies")
    sites, log_prior = model.prior_grid(data)
    values, errors = data.values[data.real], data.uncertainties[data.real]
    mu = _mu_nodes(values, errors, 1.0)
    per_node = true_error_nodes(data)[0].size * (1 if data.sides is None else _SPLIT_COST)
    cost = len(mu) * studies.grid_cost(data, sites) * per_node
    stride = 1.0 if cost <= budget else np.sqrt(cost / min(budget, _TO_LOCATE))
    scales, place = np.unique(sites[model.scale_name], return_inverse=True)
    if stride > 1:
        mu = _mu_nodes(values, errors, stride)
        # However tight the budget, three scales are kept.
        kept = place % min(int(np.ceil(stride)), len(scales) // 3) == 0
        sites, log_prior = {name: nodes[kept] for name, nodes in sites.items()}, log_prior[kept]
        scales, place = np.unique(sites[model.scale_name], return_inverse=True)
        if len(mu) * studies.grid_cost(data, sites) * per_node > _OVERRUN * budget:
            return None

    edges = cell_edges(mu)
    joint = studies.log_likelihood_grid(data, sites, mu, edges)
    joint += log_prior[:, None] + np.log(np.diff(edges))
    if data.mu_prior is not None:
        joint -= ((mu - data.mu_prior[0]) / data.mu_prior[1]) ** 2 / 2
    for name, nodes in sites.items():
        joint[nodes >= data.extra.get(f"{name}_cut", np.inf)] = -np.inf
    weights = special.softmax(joint)

    members = [np.flatnonzero(place == scale) for scale in range(len(scales))]
    probabilities = np.array([weights[rows].sum(axis=0) for rows in members])
    likeliest = np.array([rows[joint[rows].argmax(axis=0)] for rows in members])
    converged = all(disagreement(probabilities.sum(axis)[None]) < _CONVERGED for axis in (0, 1))
    converged &= studies.nodes_suffice(data, sites)
    return PeakGrid(
        probabilities,
        np.log(scales),
        mu,
        {name: nodes[likeliest] for name, nodes in sites.items()},
        faithful=bool(converged and stride == 1 and given.correlation is None),
    )
