"""Starting chains in competing explanations of a table, and checking the draws against them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers

from klmodels.runtime import evaluate
from klmodels.tables.batch import Batch

from ..models import integrated
from ..models.choice import ModelChoice
from ..models.data import Data
from ..models.record import Model, Sites
from ..models.studies import NormalStudies
from .coarse import cell_edges, coarse_posterior, uncorrelated
from .tracing import TRACING, is_built_in

# Rows within this many errors of the median leave no valley that a chain could not cross.
_DISCREPANT = 8.0
# Past this many, a chain that starts at random may be flung away by the first steep steps.
_WILD = 30.0
# A peak gets a chain if it has this much probability; or far less, if the grid cannot tell.
WORTH_A_CHAIN, _PERHAPS_WORTH_A_CHAIN = 0.01, 1e-4


class Effort(NamedTuple):
    """The normal densities that a grid may take, and the draws taken from a quadrature."""

    densities: float
    draws: int


FOR_ONE_TABLE, FOR_EACH_OF_MANY = Effort(4e8, 40_000), Effort(2e6, 400)


class Margin(NamedTuple):
    """A distribution function, as its values at increasing points."""

    points: np.ndarray
    below: np.ndarray

    @classmethod
    def of_cells(cls, nodes: np.ndarray, probabilities: np.ndarray) -> Margin:
        """From the probability of the cell around each sorted node."""
        return cls(cell_edges(nodes), np.concatenate([[0.0], np.cumsum(probabilities)]))

    def quantile(self, probabilities: float | list[float]) -> np.ndarray:
        """The points below which these probabilities lie."""
        return np.asarray(np.interp(probabilities, self.below, self.points))[()]

    def gap(self, draws: np.ndarray) -> float:
        """The largest difference from the distribution function of `draws`."""
        drawn = np.searchsorted(np.sort(draws), self.points) / len(draws)
        return float(np.abs(drawn - self.below).max())

    def outside(self, draws: np.ndarray) -> float:
        """The probability of the cells that lie wholly beyond all `draws`."""
        lower = self.below[self.points <= draws.min()].max(initial=0.0)
        return float(lower + 1 - self.below[self.points >= draws.max()].min(initial=1.0))


@dataclass(frozen=True, eq=False)
class Exploration:
    """Where a data set's chains should start, (places, ...), and margins to check them against.

    `starts` is empty where any start will do. `mu` and `log_scale` are None if the search
    could not weigh the peaks, and `searched` is false if it would have taken too long.
    """

    starts: Sites
    mu: Margin | None
    log_scale: Margin | None
    searched: bool = True


def explore(
    choice: ModelChoice, batch: Batch, given: Data, dataset: int, effort: Effort
) -> Exploration | None:
    """Search one data set for peaks. None if it is too tame to need it, or the model cannot."""
    model, data = choice.record, uncorrelated(given)
    values, errors = data.values[data.real], data.uncertainties[data.real]
    pull = np.max(np.abs(values - np.median(values)) / errors)
    if not pull > _DISCREPANT:
        return None
    # A model's own quadrature knows neither a prior on mu nor a row that is masked out.
    quadrature = model.quadrature
    usable = data.mu_prior is None and len(values) == batch.counts[dataset]
    if quadrature is not None and usable:
        dof_known = quadrature.uses_dof or data.dof is None
        faithful = dof_known and (quadrature.uses_both_sides or data.sides is None)
        if faithful or model.prior_grid is None:
            found = _by_quadrature(choice, batch.take([dataset]), effort.draws, faithful)
            # With normal effects the valleys are shallow until rows are wild.
            leave_free = model.prior_grid is not None and pull < _WILD
            return replace(found, starts={}) if found and leave_free else found
    if model.prior_grid is None:
        return None
    found = _by_grid(model, given, effort.densities)
    one_peak = found.searched and len(found.starts["mu"]) == 1
    return replace(found, starts={}) if one_peak and pull < _WILD else found


def _by_grid(model: Model, given: Data, budget: float) -> Exploration:
    assert isinstance(model.studies, NormalStudies)
    grid, data = coarse_posterior(model, given, budget), uncorrelated(given)
    if grid is None:
        return Exploration({}, None, None, searched=False)
    peaks, mass = grid.peaks()
    wanted = mass >= min(WORTH_A_CHAIN if grid.faithful else _PERHAPS_WORTH_A_CHAIN, mass[0])
    starts = {name: at[wanted] for name, at in peaks.items()}
    starts |= model.studies.likeliest(data, starts)
    if "sigma" in starts:
        starts["sigma"] = starts["sigma"] * given.uncertainties / data.uncertainties
    if not grid.faithful:
        return Exploration(starts, None, None)
    mu = Margin.of_cells(grid.mu, grid.probabilities.sum(axis=0))
    log_scale = Margin.of_cells(grid.log_scale, grid.probabilities.sum(axis=1))
    return Exploration(starts, mu, log_scale)


def _by_quadrature(
    choice: ModelChoice, batch: Batch, size: int, faithful: bool
) -> Exploration | None:
    """Chains start near each end of mu and of the scale, among the quadrature's own draws."""
    solution = integrated.run(choice, batch).solution
    if not solution.resolved[0]:
        return None
    sampled = solution.sample(size, np.random.default_rng(0))
    draws = {name: each[0] for name, each in sampled.items()}
    by_mu, by_scale = np.argsort(draws["mu"]), np.argsort(draws[choice.scale_name])
    near_end = int(size * WORTH_A_CHAIN)
    picked = [by_mu[near_end], by_scale[near_end], by_mu[-near_end], by_scale[-near_end]]
    starts = {name: each[picked] for name, each in draws.items()}
    if not faithful:
        return Exploration(starts, None, None)
    below = np.linspace(0, 1, size)
    log_scale = Margin(np.log(draws[choice.scale_name][by_scale]), below)
    return Exploration(starts, Margin(draws["mu"][by_mu], below), log_scale)


def starting_points(
    choice: ModelChoice, data: Data, found: list[Exploration | None], chains: int
) -> dict[str, np.ndarray]:
    """The `starts` of `driver.sample`: chains take the peaks in turn, and NaN leaves them free.

    Every latent site is listed for every batch, so that one compiled sampler serves them all.
    """
    function = choice.record.function
    coordinates = (_coordinates if is_built_in(function) else _coordinates.__wrapped__)(function)
    with TRACING, jax.enable_x64(True):
        shapes = jax.eval_shape(coordinates, jax.tree.map(np.array, data.take(0)))
    starts = {name: np.full((len(found), chains, *z.shape), np.nan) for name, z in shapes.items()}
    for dataset, exploration in enumerate(found):
        if exploration is None or not exploration.starts:
            continue
        for chain in range(chains):
            start = {name: at[chain % len(at)] for name, at in exploration.starts.items()}
            with TRACING:
                point = evaluate(coordinates, data.take(dataset).replace(start=start))
            for name, z in point.items():
                starts[name][dataset, chain] = np.where(np.isfinite(z), z, np.nan)
    return starts


@lru_cache(maxsize=16)
def _coordinates(function: Callable[[Data], None]) -> Callable[[Data], dict[str, Array]]:
    """From `data.start` to the sampler's coordinates. One that it does not fix is set to 0."""

    def centre(site: dict) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        return site["fn"].support.feasible_like(jnp.zeros(site["fn"].shape()))

    def trace(data: Data) -> dict[str, Array]:
        sites = handlers.trace(handlers.substitute(function, substitute_fn=centre)).get_trace(data)
        return {name: site["value"] for name, site in sites.items() if name.endswith("_z")}

    return jax.jit(trace)
