"""The robust model's posterior for a batch: mu, tau, draws, and the prediction of a new study."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from klmodels.distributions import NormalMixture
from klmodels.numerics.grids import taken
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch

from ..driver import Solution, joined
from .grid import Grid, density_of, solve
from .likelihood import wild_width
from .priors import LARGE_FACTOR, LARGE_SHARE, WILD_SDS, WILD_WEIGHTS, Constants, constants_for
from .tables import like_tables

# Components lighter than this are left out of a mixture; together they hold under 1e-5.
_LIGHT = 1e-8
# The SDs of the posterior's components are rungs of a ladder with this ratio.
_RUNG = 1.2
# A component is at least this share of its node's spacing wide, so that no gaps open between them.
_SMOOTH = 0.45
# Tables are solved together up to this many, or this many rows, which bounds the scan's memory.
_MOST_TABLES, _MOST_ROWS = 512, 2**16


@dataclass(frozen=True, eq=False)
class RobustPosterior(Solution):
    """The posterior for each data set, in the batch's standardised units.

    Each data set is at one of the `places` in one of the `grids`. Both are arrays, so that they
    are cut up with a batch's other results. With fewer than four rows, mu is given no SD.
    """

    location: NormalMixture
    has_variance: np.ndarray
    resolved: np.ndarray
    grids: np.ndarray
    places: np.ndarray

    def grid(self, dataset: int = 0) -> Grid:
        """The grid of one data set."""
        whole: Grid = self.grids[dataset]
        return whole if len(whole.resolved) == 1 else whole.take(self.places[dataset, None])

    def _parts(self) -> Iterator[tuple[np.ndarray, Grid]]:
        members: dict[Grid, list[int]] = {}
        for dataset, grid in enumerate(self.grids):
            members.setdefault(grid, []).append(dataset)
        for grid, datasets in members.items():
            whole = np.array_equal(self.places[datasets], np.arange(len(grid.resolved)))
            yield np.array(datasets), grid if whole else grid.take(self.places[datasets])

    @cached_property
    def scale(self) -> np.ndarray:
        return self.tau_quantile([0.5])[:, 0]

    def tau_quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """Posterior quantiles of tau, shape (datasets, probabilities)."""
        found = np.empty((len(self.grids), np.size(probabilities)))
        for datasets, grid in self._parts():
            t = grid.t.quantiles(grid.weights.sum(axis=(1, 3)), probabilities)
            found[datasets] = grid.density.knee * np.sinh(t)
        return np.where(self.resolved[:, None], found, np.nan)

    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        """A new study's result, given its quoted uncertainty (per data set); 0 for its true value.

        A result has the table's hidden common error, but not its declared one, and may be wild.
        A true value lies about mu, with neither error.
        """
        errors, parts = np.broadcast_to(np.ravel(uncertainty), len(self.grids)), []
        for datasets, grid in self._parts():
            if (true := errors[datasets] == 0).any():
                some = grid.take(true)
                parts.append((datasets[true], _consensus(some, some.tau[:, None])))
            if not true.all():
                chosen = datasets[~true]
                parts.append((chosen, _new_result(grid.take(~true), errors[chosen, None])))
        return NormalMixture(*joined(parts))

    def sample(self, draws: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of "mu", "tau" and "centre", each (datasets, draws)."""
        found = np.full((3, len(self.grids), draws), np.nan)
        for dataset in np.flatnonzero(self.resolved).tolist():
            found[:, dataset] = _draws(self.grid(dataset).finer(), draws, random)
        return dict(zip(("mu", "tau", "centre"), found, strict=True))

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        parts = []
        for datasets, grid in self._parts():
            weights = grid.weights.sum(axis=1)
            table, level, node = heavy = np.nonzero(weights > _LIGHT)
            points = weights[heavy], grid.centre[table, node], grid.tau[table, level]
            parts.append((datasets, _by_table(grid, table, *points)))
        weights, centre, tau = joined(parts)
        return weights, {"mu": centre, "tau": tau, "centre": centre}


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
    parts, done = [], 0
    for datasets, tables in like_tables(batch):
        size = np.clip(_MOST_ROWS // tables.rows, 1, _MOST_TABLES)
        for some in np.array_split(np.arange(len(datasets)), -(-len(datasets) // size)):
            for ended, grid in solve(density_of(taken(tables, some), priors(tables.rows))):
                where = np.full(len(ended), grid, object), np.arange(len(ended))
                parts.append((datasets[some[ended]], (*_consensus(grid), grid.resolved, *where)))
            done += len(some)
            if len(batch) > 1:
                progress("robust posterior", done, len(batch))
    weights, means, sds, resolved, grids, places = joined(parts)
    location = NormalMixture(weights, means, sds)
    return RobustPosterior(location, batch.counts > 3, resolved, grids, places)


def _by_table(grid: Grid, table: np.ndarray, *flat: np.ndarray) -> list[np.ndarray]:
    """Flat arrays in the order of their `table`, as a line for each. The first holds weights."""
    counts = np.bincount(table, minlength=len(grid.resolved))[:, None]
    place = np.arange(counts.max())
    index = np.cumsum(counts)[:, None] - counts + np.minimum(place, counts - 1)
    weights, *others = (array[index] for array in flat)
    weights *= place < counts
    total = np.where(grid.resolved, weights.sum(axis=1), np.nan)
    return [weights / total[:, None], *others]


def _on_ladder(sds: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few SDs that stand for many: the rungs, and each node's shares on them.

    A node has the SDs (tables, kinds, nodes) with each kind's probability in `shares`. Each is
    split between the rungs either side of it so that the variance is kept.
    """
    tables, _, nodes = sds.shape
    least = sds.min(axis=(1, 2), keepdims=True)
    height = np.log(sds / least) / np.log(_RUNG)
    below = height.astype(int)
    upper = (_RUNG ** (2 * (height - below)) - 1) / (_RUNG**2 - 1)
    rungs = below.max() + 2
    cell = (np.arange(tables)[:, None, None] * rungs + below) * nodes + np.arange(nodes)
    parts = shares[:, None] * np.array([1 - upper, upper])
    split = np.bincount(np.ravel([cell, cell + nodes]), parts.ravel(), tables * rungs * nodes)
    return least[:, 0] * _RUNG ** np.arange(rungs), split.reshape(tables, rungs, nodes)


def _mixture(
    grid: Grid, sds: np.ndarray, shares: np.ndarray, weights: np.ndarray
) -> list[np.ndarray]:
    """The centre, plus a normal error as `_on_ladder` takes it, plus the declared common error.

    `weights` are (tables, nodes, centre). Gives the weights, means and SDs of the components.
    """
    rungs, split = _on_ladder(sds, shares)
    weights = split @ weights
    heavy = np.flatnonzero(weights > _LIGHT)
    line, node = np.divmod(heavy, weights.shape[2])
    table = line // rungs.shape[1]
    node += table * weights.shape[2]
    weight, mean, rung = weights.take(heavy), grid.centre.take(node), rungs.take(line)
    variance = np.maximum(rung, _SMOOTH * grid.spacing.take(node)) ** 2
    # Neighbours on a rung that lie within its width become one, of the same two moments.
    middle = np.bincount(table, weight * mean) / np.bincount(table, weight)
    cell = np.round((mean - middle[table]) / rung)
    first = np.r_[True, (np.diff(cell) != 0) | (np.diff(line) != 0)]
    merged = np.cumsum(first) - 1
    total, offset = np.bincount(merged, weight), mean - mean[first][merged]
    shift = np.bincount(merged, weight * offset) / total
    spread = np.bincount(merged, weight * (variance + (offset - shift[merged]) ** 2)) / total
    spread += grid.density.tables.common[table[first]] ** 2
    return _by_table(grid, table[first], total, mean[first] + shift, np.sqrt(spread))


def _hidden_sd(grid: Grid) -> np.ndarray:
    """The usual SD of the error that all rows share unawares, shape (tables, case, tau)."""
    return grid.density.constants.hidden * grid.density.internal_error(grid.tau)


def _consensus(grid: Grid, spread: np.ndarray | float = 0.0) -> list[np.ndarray]:
    """mu is the centre less the common errors, of which the table says nothing.

    `spread` is the SD of a further normal error, at each node of tau.
    """
    usual, (tables, centres) = _hidden_sd(grid), grid.centre.shape
    sds = [np.sqrt((factor * usual) ** 2 + spread**2) for factor in (1.0, LARGE_FACTOR)]
    shares, weights = np.array([1 - LARGE_SHARE, LARGE_SHARE]), grid.weights
    kinds = np.stack(sds, axis=1).reshape(tables, 2, -1)
    return _mixture(grid, kinds, shares, weights.reshape(tables, -1, centres))


def _new_result(grid: Grid, error: np.ndarray) -> list[np.ndarray]:
    density, share = grid.density, grid.density.constants.wild_share
    # A tiny error would only make the ladder long.
    regular = np.maximum(np.hypot(grid.tau, error), 1e-3 * density.knee)
    width = wild_width(np.maximum(error, density.tables.finest[:, 1:]), grid.tau)
    sds = np.hstack([regular[:, None], WILD_SDS[:, None] * width[:, None]])
    return _mixture(grid, sds, np.r_[1 - share, share * WILD_WEIGHTS], grid.weights.sum(axis=1))


def _draws(grid: Grid, draws: int, random: np.random.Generator) -> np.ndarray:
    """Pick a cell of one table's grid by its weight, and a point in it evenly."""
    picks = random.choice(grid.weights.size, draws, p=grid.weights.ravel())
    case, level, node = np.unravel_index(picks, grid.weights.shape[1:])
    across, along = random.random((2, draws)) - 0.5
    tau = grid.density.knee[0] * np.sinh(np.abs(grid.t.nodes[0, level] + grid.t.step * across))
    centre = grid.centre[0, node] + grid.spacing[0, node] * along
    hidden = _hidden_sd(grid)[0, case, level]
    hidden *= np.where(random.random(draws) < LARGE_SHARE, LARGE_FACTOR, 1.0)
    mu = centre + np.hypot(hidden, grid.density.tables.common) * random.standard_normal(draws)
    return np.array([mu, tau, centre])
