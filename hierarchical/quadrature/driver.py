"""The adaptive trapezoid rule under every posterior, and the class that they all share.

The first axis is t, for a spread of knee sinh(t). Even steps in t resolve both a spread near zero
and the decades above, and every integrand is even in t. A model may add a second axis. Each data
set's axes are moved and refined until their edges are empty, and their odd and even nodes agree.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from klmodels.distributions import NormalMixture
from klmodels.notebook import as_html
from klmodels.numerics.grids import Axis, disagreement, taken
from klmodels.numerics.peaks import is_peak

# The most probability that the outer node of an axis may hold.
_EMPTY_EDGE = 2e-5
# A step that is too long shrinks by at least this factor, which about squares the rule's error.
_FINER = 1.6
_PASSES = 14
# Data sets are weighed together in runs of about this many nodes, which bounds the memory.
_RUN = 2**18
# Lighter nodes are raised to this log-weight, which spares the slow arithmetic of tiny numbers.
_LIGHTEST = -200.0


class Solution(ABC):
    """A posterior by quadrature for every data set of a batch, in standardised units.

    `location` is the posterior of mu. A data set that is not `resolved` has NaN weights in it.
    """

    location: NormalMixture
    has_variance: np.ndarray
    resolved: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean of mu."""
        return self.location.mean

    @property
    def sd(self) -> np.ndarray:
        """The posterior standard deviation of mu; NaN where there is none."""
        return np.where(self.has_variance, np.sqrt(self.location.variance), np.nan)

    @property
    @abstractmethod
    def scale(self) -> np.ndarray:
        """The posterior median of tau."""

    @abstractmethod
    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        """The distribution of a new study's result, given its quoted uncertainty (per data set)."""

    @abstractmethod
    def sample(self, draws: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of every parameter, each (datasets, draws)."""

    @abstractmethod
    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The nodes' probabilities, and every parameter at each; of mu, its mean there."""

    def _repr_html_(self) -> str:
        import pandas as pd

        columns = {"median": self.location.quantile([0.5])[:, 0], "sd": self.sd, "tau": self.scale}
        title = "The posterior of each data set, in the batch's standardised units"
        return as_html(title, pd.DataFrame(columns | {"resolved": self.resolved}))


class Accuracy(NamedTuple):
    """What a model asks of the rule.

    Nodes that lie `depth` below the highest in log-weight count as empty. The odd and the even
    nodes may differ by `disagreement`. A refined axis has at least `steps` steps. An axis is also
    refined until the share `filled` of it is not empty, since odd and even nodes can agree by
    chance on a peak that is narrower than a step. A grid of over `most_nodes` is given up.
    """

    depth: float
    disagreement: float
    steps: int
    filled: float
    most_nodes: int


class Weighed(NamedTuple):
    """A model's answer on the grids of some data sets, which are the first axis of every array.

    `log_density` ends in the grid's axes, and any others are summed over. `at_nodes` has, for each
    axis, arrays (datasets, nodes, ...) to keep with the result. Given mu's `log_variance` at each
    node of a single axis, the rule also covers the nodes that the variance comes from, which with
    few rows lie much further out than the mass.
    """

    log_density: np.ndarray
    at_nodes: list[tuple[np.ndarray, ...]]
    log_variance: np.ndarray | None = None


class Rule(NamedTuple):
    """The last grids of some `datasets`, with `weights` that sum to 1 for each."""

    datasets: np.ndarray
    axes: list[Axis]
    weights: np.ndarray
    at_nodes: list[np.ndarray]
    converged: np.ndarray


def integrate(
    weigh: Callable[[np.ndarray, list[Axis]], Weighed],
    axes: Sequence[Axis],
    rows: np.ndarray,
    accuracy: Accuracy,
) -> Iterator[Rule]:
    """Adapt the first `axes` of each data set, and yield the data sets as they end.

    `weigh` takes the numbers of some data sets, and their axes. `rows` is the length of each
    table. No result depends on the other data sets.
    """
    state, waiting = np.array(axes), np.ones(len(rows), bool)
    for passes_left in reversed(range(_PASSES)):
        for run in _runs(np.flatnonzero(waiting), state):
            tried = [Axis(*axis) for axis in state[:, :, run]]
            found = weigh(run, tried)
            weights = normalised(found.log_density, tried)
            better, converged = _judged(found, weights, tried, rows[run], accuracy)
            state[:, :, run] = better
            too_large = np.prod([axis.counts for axis in better], axis=0) > accuracy.most_nodes
            ended = np.flatnonzero(converged | too_large | (passes_left == 0))
            if ended.size:
                waiting[run[ended]] = False
                last = [taken(axis, ended) for axis in tried]
                needed = [slice(axis.counts.max()) for axis in last]
                index: Any = ended, ..., *needed
                kept = zip(found.at_nodes, needed, strict=True)
                at_nodes = [array[ended, nodes] for arrays, nodes in kept for array in arrays]
                yield Rule(run[ended], last, weights[index], at_nodes, converged[ended])
        if not waiting.any():
            return


def _runs(datasets: np.ndarray, state: np.ndarray) -> Iterator[np.ndarray]:
    """Data sets whose grids are alike in size, so that little is spent on padding."""
    if len(datasets) == 1:
        yield datasets
        return
    sizes = np.ceil(np.log2([Axis(*axis).counts for axis in state[:, :, datasets]])).astype(int)
    kinds = np.ravel_multi_index(tuple(sizes), sizes.max(axis=1) + 1)
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        nodes = len(members) << sizes[:, members[0]].sum()
        yield from np.array_split(datasets[members], min(len(members), -(-nodes // _RUN)))


def normalised(log_density: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
    """The trapezoid rule's weights. Padding gets none, and the node at t = 0 half of its own."""
    shares = [np.arange(axis.counts.max()) < axis.counts[:, None] for axis in axes]
    share = shares[0].astype(float)
    share[axes[0].low == 0, 0] = 0.5
    if len(axes) > 1:
        share = share[:, :, None] * shares[1][:, None, :]
    flat = log_density.reshape(len(share), -1, share[0].size)
    weights = np.exp(np.maximum(flat - flat.max(axis=(1, 2), keepdims=True), _LIGHTEST))
    weights *= share.reshape(len(share), 1, -1)
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    return np.reshape(weights, log_density.shape)


def _judged(
    found: Weighed, weights: np.ndarray, axes: list[Axis], rows: np.ndarray, accuracy: Accuracy
) -> tuple[list[Axis], np.ndarray]:
    """Each axis moved to its mass and refined if it must be, and whether that was needless."""
    each = np.arange(len(weights))
    joint = weights.reshape(len(each), -1, *weights.shape[-len(axes) :]).sum(axis=1)
    margins = [joint] if len(axes) == 1 else [joint.sum(axis=2), joint.sum(axis=1)]
    better, converged = [], np.ones(len(each), bool)
    for place, (axis, mass) in enumerate(zip(axes, margins, strict=True)):
        is_spread, span, nodes = place == 0, axis.high - axis.low, axis.nodes
        live = mass > mass.max(axis=1, keepdims=True) * np.exp(-accuracy.depth)
        if found.log_variance is not None:
            for log_mass in (found.log_density, found.log_density + found.log_variance):
                live |= _may_matter(log_mass, axis.step, rows, accuracy.depth)
        floor = 0.0 if is_spread else -np.inf
        open_below = (mass[:, 0] > _EMPTY_EDGE) & (axis.low > floor)
        open_above = mass[each, axis.counts - 1] > _EMPTY_EDGE
        first, last = live.argmax(axis=1), -1 - live[:, ::-1].argmax(axis=1)
        low = np.maximum(nodes[each, first] - np.where(open_below, span, axis.step), floor)
        high = nodes[each, last] + np.where(open_above, span, axis.step)
        # A second axis must be fine enough at each spread, and not only in the sum over them.
        coarse = ~(disagreement(mass if is_spread else joint) <= accuracy.disagreement)
        coarse |= high - low < accuracy.filled * span
        finer = np.minimum(axis.step / _FINER, (high - low) / accuracy.steps)
        better.append(Axis(low, high, np.where(coarse, finer, axis.step)))
        converged &= ~(coarse | open_below | open_above)
    return better, converged


def _may_matter(
    log_mass: np.ndarray, step: np.ndarray, rows: np.ndarray, depth: float
) -> np.ndarray:
    """The nodes within `depth` of the highest, and those beside which such a peak may hide.

    At a peak, n rows curve the log-density of a log spread by at most 2 n. So the nearest node
    lies up to n step^2 / 4 below the top.
    """
    hidden = np.where(is_peak(log_mass), (rows * step**2 / 4)[:, None], 0.0)
    return np.asarray(log_mass.max(axis=1, keepdims=True) - log_mass <= depth + hidden)


def joined(parts: Sequence[tuple[Any, Sequence[np.ndarray]]]) -> list[np.ndarray]:
    """Arrays for the whole batch, from those of each part of it: (its data sets, its arrays).

    Arrays are (datasets,) or (datasets, nodes, ...), and the first holds weights. A part with
    fewer nodes than another repeats its last one, with no weight.
    """
    count, wholes = sum(len(datasets) for datasets, _ in parts), []
    for place, pieces in enumerate(zip(*(arrays for _, arrays in parts), strict=True)):
        shape = max(piece.shape[1:] for piece in pieces)
        whole = np.empty((count, *shape), pieces[0].dtype)
        for (datasets, _), piece in zip(parts, pieces, strict=True):
            if shape:
                whole[datasets, : piece.shape[1]] = piece
                whole[datasets, piece.shape[1] :] = piece[:, -1:] if place else 0.0
            else:
                whole[datasets] = piece
        wholes.append(whole)
    return wholes
