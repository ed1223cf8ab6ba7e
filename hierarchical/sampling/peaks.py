"""Starting chains in the competing explanations of a discrepant table.

There may be one wild row, or a large spread between all; this cluster, or that one. A Markov chain
stays in the explanation that it meets first. With each study's own unknowns integrated out, few
parameters are left, so the model's quadrature or else a coarse grid can weigh the explanations.
A user's model offers neither, and is left to `survey`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from scipy import special

from klmodels.numerics.grids import disagreement
from klmodels.numerics.peaks import basins, narrowest_peak
from klmodels.runtime import evaluate
from klmodels.tables.batch import Batch

from ..models.choice import ModelChoice
from ..models.data import Data
from ..models.effects import true_error_nodes
from ..models.record import Model, Sites
from ..models.studies import NormalStudies
from .cross_check import WORTH_A_CHAIN, Margin, cell_edges
from .tracing import TRACING, is_built_in

# Rows within this many errors of the median leave no valley that a chain could not cross.
_DISCREPANT = 8.0
# Past this many, a chain that starts at random may be flung away by the first steep steps.
_WILD = 30.0
# Where a grid cannot weigh the peaks, one that seems to hold this little still gets a chain.
_PERHAPS_WORTH_A_CHAIN = 1e-4
_STEP = 0.6  # Between nodes of mu, in widths of the narrowest peak that could lie there.
_REACH = 30.0  # How far the nodes go beyond the values, in units of their range.
_SPLIT_COST = 6  # A split normal's density costs about this many normal ones.
_TO_LOCATE = 2e7  # Densities that locate the peaks, which takes far fewer than weighing them.
_OVERRUN = 5  # A grid that cannot be thinned to this many times its budget is not tried.
_CONVERGED = 0.1  # The odd and the even nodes may differ by this, for an error of about 0.01.


class Effort(NamedTuple):
    """The normal densities that a grid may take, and the draws taken from a quadrature."""

    densities: float
    draws: int


FOR_ONE_TABLE, FOR_EACH_OF_MANY = Effort(4e8, 40_000), Effort(2e6, 400)


class Exploration(NamedTuple):
    """Where a data set's chains should start, (places, ...); empty where any start will do.

    `margins` are those of mu and of the log of the scale, unless the search could not weigh the
    peaks. `searched` is false if it would have taken too long.
    """

    starts: Sites
    margins: tuple[Margin, Margin] | None = None
    searched: bool = True


def explore(
    choice: ModelChoice, batch: Batch, given: Data, dataset: int, effort: Effort
) -> Exploration:
    """Search one data set for peaks, unless it is too tame to need it or the model cannot."""
    model, data = choice.record, _uncorrelated(given)
    values, errors = data.values[data.real], data.uncertainties[data.real]
    pull = np.max(np.abs(values - np.median(values)) / errors)
    if not pull > _DISCREPANT:
        return Exploration({})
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
            return found._replace(starts={}) if leave_free else found
    if model.prior_grid is None:
        return Exploration({})
    found = _by_grid(model, given, effort.densities)
    one_peak = found.searched and len(found.starts["mu"]) == 1
    return found._replace(starts={}) if one_peak and pull < _WILD else found


def _uncorrelated(data: Data) -> Data:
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


def _by_grid(model: Model, given: Data, budget: float) -> Exploration:
    """Chains start at the peaks of a grid, thinned until it takes about `budget` normal densities.

    A grid that was thinned, did not converge or left out correlations shows where the peaks are,
    but not how they compare.
    """
    studies, data = model.studies, _uncorrelated(given)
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
            return Exploration({}, searched=False)

    edges = cell_edges(mu)
    joint = studies.log_likelihood_grid(data, sites, mu, edges)
    joint += log_prior[:, None] + np.log(np.diff(edges))
    if data.mu_prior is not None:
        joint -= ((mu - data.mu_prior[0]) / data.mu_prior[1]) ** 2 / 2
    for name, nodes in sites.items():
        joint[nodes >= data.extra.get(f"{name}_cut", np.inf)] = -np.inf
    weights = special.softmax(joint)

    # A cell for each scale and mu, with the node of the other parameters that is likeliest in it.
    members = [np.flatnonzero(place == scale) for scale in range(len(scales))]
    probabilities = np.array([weights[rows].sum(axis=0) for rows in members])
    likeliest = np.array([rows[joint[rows].argmax(axis=0)] for rows in members])
    converged = all(disagreement(probabilities.sum(axis)[None]) < _CONVERGED for axis in (0, 1))
    converged &= studies.nodes_suffice(data, sites)
    faithful = converged and stride == 1 and given.correlation is None

    cells, mass = basins(probabilities / np.diff(edges), probabilities)
    cells = cells[mass >= min(WORTH_A_CHAIN if faithful else _PERHAPS_WORTH_A_CHAIN, mass[0])]
    starts = {name: nodes[likeliest.ravel()[cells]] for name, nodes in sites.items()}
    starts["mu"] = mu[cells % len(mu)]
    starts |= studies.likeliest(data, starts)
    if "sigma" in starts:
        starts["sigma"] = starts["sigma"] * given.uncertainties / data.uncertainties
    by_mu = Margin.of_cells(mu, probabilities.sum(axis=0))
    by_scale = Margin.of_cells(np.log(scales), probabilities.sum(axis=1))
    return Exploration(starts, (by_mu, by_scale) if faithful else None)


def _by_quadrature(choice: ModelChoice, batch: Batch, size: int, faithful: bool) -> Exploration:
    """Chains start near each end of mu and of the scale, among the quadrature's own draws."""
    solution = choice.solve(batch)
    if not solution.resolved[0]:
        return Exploration({})
    sampled = solution.sample(size, np.random.default_rng(0))
    mu, scale = sampled["mu"][0], sampled[choice.scale_name][0]
    by_mu, by_scale, near_end = np.argsort(mu), np.argsort(scale), int(size * WORTH_A_CHAIN)
    picked = [by_mu[near_end], by_scale[near_end], by_mu[-near_end], by_scale[-near_end]]
    starts = {name: draws[0, picked] for name, draws in sampled.items()}
    below = np.linspace(0, 1, size)
    margins = Margin(mu[by_mu], below), Margin(np.log(scale[by_scale]), below)
    return Exploration(starts, margins if faithful else None)


def starting_points(
    choice: ModelChoice, data: Data, found: list[Exploration], chains: int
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
        if not exploration.starts:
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
