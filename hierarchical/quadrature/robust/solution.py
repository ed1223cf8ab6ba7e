"""The robust model's posterior for a batch: mu, tau, draws, and the prediction of a new study."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from klmodels.distributions import NormalMixture
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch

from .constants import (
    LARGE_FACTOR,
    LARGE_SHARE,
    WILD_SDS,
    WILD_WEIGHTS,
    WILD_WIDTH,
    Constants,
    constants_for,
)
from .grid import Nodes, solve
from .likelihood import hidden_sd
from .rows import Rows

# Components lighter than this are left out of a mixture; together they hold under 1e-5.
_LIGHT = 1e-8
# The SDs of the posterior's components are rungs of a ladder with this ratio.
_RUNG = 1.2
# A component is at least this share of its node's spacing wide, so that no gaps open between them.
_SMOOTH = 0.45
_MERGED = 1.0

Components = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class RobustPosterior:
    """The posterior for each data set, in the batch's standardised units.

    A data set that is not `resolved` has NaN weights in every distribution.
    """

    nodes: np.ndarray  # Of `Nodes`. As an array, it is cut up with the batch's other results.

    @cached_property
    def resolved(self) -> np.ndarray:
        """Whether the quadrature converged, for each data set."""
        return np.array([nodes.resolved for nodes in self.nodes])

    @cached_property
    def location(self) -> NormalMixture:
        """The posterior of mu."""
        return NormalMixture(*self._stacked([_consensus(nodes) for nodes in self.nodes]))

    @cached_property
    def sd(self) -> np.ndarray:
        """The posterior SD of mu. With fewer than four rows the far tails set it, and it is NaN."""
        enough = np.array([len(nodes.rows) > 3 for nodes in self.nodes])
        return np.where(enough, np.sqrt(self.location.variance), np.nan)

    @cached_property
    def scale(self) -> np.ndarray:
        """The posterior median of tau."""
        return self.tau_quantile([0.5])[:, 0]

    def tau_quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """Posterior quantiles of tau, shape (datasets, probabilities)."""
        found = np.array([_tau_quantile(nodes, np.asarray(probabilities)) for nodes in self.nodes])
        return np.where(self.resolved[:, None], found, np.nan)

    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        """A new study's result, given its quoted uncertainty (per data set); 0 for its true value.

        A result has the table's hidden common error, but not its declared one, and may be wild.
        A true value lies about mu, with neither error.
        """
        errors = np.broadcast_to(np.ravel(uncertainty), len(self.nodes))
        return NormalMixture(*self._stacked(list(map(_new_study, self.nodes, errors))))

    def sample(self, draws: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of "mu", "tau" and "centre", each (datasets, draws)."""
        found = np.array([_draws(nodes, draws, random) for nodes in self.nodes])
        found[~self.resolved] = np.nan
        return dict(zip(("mu", "tau", "centre"), found.swapaxes(0, 1), strict=True))

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Weights, "tau" and "centre" at the nodes, each (datasets, nodes). "mu" is its mean."""
        points = []
        for nodes in self.nodes:
            weights = nodes.weights.sum(axis=0)
            level, node = np.nonzero(weights > _LIGHT)
            points.append((weights[level, node], nodes.centre[node], nodes.tau[level]))
        weights, centre, tau = self._stacked(points)
        return weights, {"mu": centre, "tau": tau, "centre": centre}

    def _stacked(self, components: Sequence[Components]) -> Components:
        """Arrays of one length for all data sets: short ones are repeated, with no weight."""
        size = max(len(weights) for weights, _, _ in components)
        weights, means, sds = np.zeros((3, len(components), size))
        for dataset, (weight, mean, sd) in enumerate(components):
            weights[dataset, : len(weight)] = weight / weight.sum()
            means[dataset], sds[dataset] = np.resize(mean, size), np.resize(sd, size)
        weights[~self.resolved] = np.nan
        return weights, means, sds


def robust_posterior(
    batch: Batch,
    priors: Callable[[int], Constants] = constants_for,
    *,
    progress: Progress = no_progress,
) -> RobustPosterior:
    """Integrate the robust model for every data set. `priors` gives those for a number of rows.

    >>> batch = Batch.from_arrays([[9.0, 10.0, 11.0, 10.0, 1000.0]], 1.0)
    >>> batch.locations(robust_posterior(batch).location.quantile([0.5])).round(1).tolist()
    [[10.0]]
    """
    found, constants = [], {count: priors(count) for count in set(batch.counts.tolist())}
    for dataset in range(len(batch)):
        rows = Rows.of(batch, dataset)
        found.append(solve(rows, constants[len(rows)]))
        if len(batch) > 1:
            progress("robust posterior", dataset + 1, len(batch))
    return RobustPosterior(np.array(found, object))


def _on_ladder(sds: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (sds, centre) of many SDs, moved to a few rungs: the rungs, and (rungs, centre).

    Each weight is split between the rungs either side of its SD so that the variance is kept.
    """
    height = np.log(sds / sds.min()) / np.log(_RUNG)
    below = height.astype(int)
    upper_share = (_RUNG ** (2 * (height - below)) - 1) / (_RUNG**2 - 1)
    split, each = np.zeros((below.max() + 2, len(sds))), np.arange(len(sds))
    split[below, each], split[below + 1, each] = 1 - upper_share, upper_share
    return sds.min() * _RUNG ** np.arange(len(split)), split @ weights


def _components(nodes: Nodes, sds: np.ndarray, weights: np.ndarray) -> Components:
    """The centre plus a normal error with each of `sds`, plus the declared common error."""
    rungs, weights = _on_ladder(sds, weights)
    rung, node = np.nonzero(weights > _LIGHT)
    weight, mean = weights[rung, node], nodes.centre[node]
    variance = np.maximum(rungs[rung], _SMOOTH * nodes.spacing[node]) ** 2 + nodes.rows.common**2
    # Neighbours on a rung that lie well within its width become one, of the same two moments.
    cell = np.round((mean - weight @ mean / weight.sum()) / (_MERGED * rungs[rung]))
    first = np.r_[True, (np.diff(cell) != 0) | (np.diff(rung) != 0)]
    merged = np.cumsum(first) - 1
    total = np.bincount(merged, weight)
    offset = mean - mean[first][merged]
    shift = np.bincount(merged, weight * offset) / total
    spread = np.bincount(merged, weight * (variance + (offset - shift[merged]) ** 2)) / total
    return total, mean[first] + shift, np.sqrt(spread)


def _consensus(nodes: Nodes, spread: np.ndarray | float = 0.0) -> Components:
    """mu is the centre less the common errors, of which the table says nothing.

    `spread` is the SD of a further normal error, at each node of tau.
    """
    usual = hidden_sd(nodes.rows, nodes.constants, nodes.tau)
    sds = np.hypot([usual, LARGE_FACTOR * usual], spread).ravel()
    weights = np.multiply.outer([1 - LARGE_SHARE, LARGE_SHARE], nodes.weights)
    return _components(nodes, sds, weights.reshape(len(sds), -1))


def _new_study(nodes: Nodes, error: float) -> Components:
    if not error:
        return _consensus(nodes, nodes.tau)
    weights, share = nodes.weights.sum(axis=0), nodes.constants.wild_share
    regular = np.maximum(np.hypot(nodes.tau, error), 1e-3 * nodes.knee)
    widths = WILD_WIDTH * np.hypot(nodes.tau, max(error, nodes.rows.finest[1]))
    sds = np.concatenate([regular, np.outer(WILD_SDS, widths).ravel()])
    shares = np.concatenate([[1 - share], share * WILD_WEIGHTS])
    return _components(nodes, sds, np.kron(shares[:, None], weights))


def _tau_quantile(nodes: Nodes, probabilities: np.ndarray) -> np.ndarray:
    """The cosine series through the nodes in t has the trapezoid rule's accuracy between them."""
    mass, t = nodes.weights.sum(axis=(0, 2)), nodes.t.nodes
    mass[0] *= 2 if nodes.t.low == 0 else 1
    mirrored = np.fft.rfft(np.r_[mass, mass[-2:0:-1]])
    fine = np.linspace(t[0], t[-1], 16 * (len(t) - 1) + 1)
    density = np.fft.irfft(mirrored, 32 * (len(t) - 1))[: len(fine)].clip(0)
    cumulative = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    return nodes.knee * np.sinh(np.interp(probabilities * cumulative[-1], cumulative, fine))


def _draws(nodes: Nodes, draws: int, random: np.random.Generator) -> np.ndarray:
    """Pick a cell of a finer grid by its weight, and a point in it evenly."""
    fine = nodes.finer
    picks = random.choice(fine.weights.size, draws, p=fine.weights.ravel())
    half, level, node = np.unravel_index(picks, fine.weights.shape)
    across, along = random.random((2, draws)) - 0.5
    tau = fine.knee * np.sinh(np.abs(fine.t.nodes[level] + fine.t.step * across))
    centre = fine.centre[node] + fine.spacing[node] * along
    hidden = hidden_sd(fine.rows, fine.constants, fine.tau)[half, level]
    hidden *= np.where(random.random(draws) < LARGE_SHARE, LARGE_FACTOR, 1.0)
    mu = centre + np.hypot(hidden, fine.rows.common) * random.standard_normal(draws)
    return np.array([mu, tau, centre])
