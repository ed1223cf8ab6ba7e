"""Single studies, in a model where each is normal given a few unknowns of its own.

A value is centre + effect + error. The effect is a mixture of normals (`Effects`), and the error
is the quoted one, or the true one where there are dof, times a factor. Arrays are standardised.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from klmodels.distributions import NormalMixture
from klmodels.numerics import densities

from .data import Data
from .effects import Effects, evenly_spread, true_error_nodes
from .record import Sites

_NUMBERS = 2**18  # Draws are taken in blocks that hold about this many numbers.


class State(NamedTuple):
    """Each study given all its own unknowns but its normal effect. Each is (draws, rows)."""

    mean: np.ndarray
    error: np.ndarray
    effect: np.ndarray


@dataclass(frozen=True, kw_only=True)
class NormalStudies:
    """The `Studies` of a model, from the law of its effects and its factor on the errors.

    If the effects have more than one node, the model's function must end in `blocks.observe`,
    which records the `State` that NUTS drew.
    """

    effects: Callable[[Data, Sites], Effects] = lambda data, sites: Effects(sites["tau"])
    error_factor: Callable[[Sites], np.ndarray] = lambda sites: np.ones_like(sites["mu"])
    effects_have_variance: Callable[[Data], bool] = lambda data: True
    always_repeats: ClassVar[bool] = False

    def centres(self, data: Data, sites: Sites) -> np.ndarray:
        """What each study's effect is added to, (draws, rows)."""
        return sites["mu"][:, None] + np.zeros(len(data.uncertainties))

    def new_effects(self, data: Data, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of a new study's true value minus mu, one pair for each draw."""
        return self.effects(data, sites).at(evenly_spread(sites["mu"].shape[-1]))

    def state(self, data: Data, sites: Sites) -> State:
        """The studies as NUTS drew them; or, with normal effects, as the parameters fix them."""
        if "effect_sd" in sites:
            return State(sites["study_mean"], sites["error_sd"], sites["effect_sd"])
        _, shift, effect = self.effects(data, sites).nodes()
        if effect.shape[-1] > 1:
            raise ValueError("effects that are a mixture need the sites of `blocks.observe`")
        errors = self.error_factor(sites)[:, None] * data.uncertainties
        return State(self.centres(data, sites) + shift, errors, effect + np.zeros_like(errors))

    def covariance(self, data: Data, sites: Sites) -> np.ndarray:
        """The covariance of correlated values given `state`, (draws, rows, rows)."""
        _, error, effect = self.state(data, sites)
        between = effect[:, :, None] ** 2 * np.eye(len(data.uncertainties))
        return error[:, :, None] * data.correlation * error[:, None, :] + between

    def predict(self, data: Data, sites: Sites, errors: np.ndarray) -> NormalMixture:
        """N(mu + effect, (factor errors)^2) over the draws. The study shares no error."""
        # A few data sets at a time, since each draw may have nodes of its own.
        blocks = blocks_of(sites, 10 * sites["mu"].shape[1])
        shift, effect = np.hstack([self.new_effects(data, part) for _, part in blocks])
        sds = np.hypot(effect, self.error_factor(sites) * errors)
        return NormalMixture.of(1.0, sites["mu"] + shift, sds)

    def has_variance(self, data: Data) -> bool:
        """Whether the effects have a variance."""
        return self.effects_have_variance(data)

    def log_likelihood(self, data: Data, sites: Sites) -> np.ndarray:
        """The sum of `_node_densities` over the nodes, (draws, rows)."""
        found = []
        for terms in self._node_densities(data, sites):
            highest = terms.max(axis=(2, 3), keepdims=True)
            found.append(np.log(np.exp(terms - highest).sum(axis=(2, 3))) + highest[..., 0, 0])
        return np.concatenate(found)

    def log_likelihood_grid(
        self, data: Data, sites: Sites, mu: np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """The log-likelihood of uncorrelated rows, (nodes of the other `sites`, nodes of `mu`).

        `edges` bound the cells around the nodes of mu.
        """
        return self.rows_on_grid(data, sites, mu)[..., data.real].sum(axis=2)

    def rows_on_grid(self, data: Data, sites: Sites, mu: np.ndarray) -> np.ndarray:
        """Each row's log-density, (nodes of the other `sites`, nodes of `mu`, rows)."""
        pairs = {name: np.repeat(nodes, len(mu)) for name, nodes in sites.items()}
        pairs["mu"] = np.resize(mu, len(next(iter(pairs.values()))))
        return self.log_likelihood(data, pairs).reshape(-1, len(mu), len(data.values))

    def nodes_suffice(self, data: Data, sites: Sites) -> bool:
        """Whether no row can be explained by an effect that is wider than the nodes go.

        Either they span the values even with effects of the errors' size, or the widest node is
        already less probable than a spread that covers every row.
        """
        mixture = self.effects(data, {**sites, "mu": np.zeros_like(next(iter(sites.values())))})
        log_weights, _, sds = replace(mixture, size=np.ones_like(mixture.size)).nodes()
        span = 1 + np.ptp(data.values[data.real]) / np.median(data.uncertainties[data.real])
        widest = sds == sds.max(axis=-1, keepdims=True)
        negligible = log_weights < -(data.real.sum() + 1) * np.log(span)
        return sds.shape[-1] == 1 or bool(np.all(((sds > 3 * span) | negligible)[widest]))

    def grid_cost(self, data: Data, sites: Sites) -> int:
        """Densities that `log_likelihood_grid` takes for each node of mu and of a row's error."""
        nodes = next(iter(sites.values()))
        mixture = self.effects(data, {**sites, "mu": np.zeros_like(nodes)})
        return len(nodes) * mixture.log_weights.shape[-1]

    def likeliest(self, data: Data, sites: Sites) -> Sites:
        """The true error and the effect's latents at each row's most probable node."""
        terms = np.concatenate(list(self._node_densities(data, sites)))
        best = terms.reshape(*terms.shape[:2], -1).argmax(axis=2)
        error_node, effect_node = np.divmod(best, terms.shape[3])
        found = {}
        for name, values in self.effects(data, sites).latents.items():
            every = np.broadcast_to(values, (len(terms), terms.shape[3]))
            found[name] = np.take_along_axis(every, effect_node, axis=1)
        if data.dof is not None:
            found["sigma"] = true_error_nodes(data)[0][np.arange(terms.shape[1]), error_node]
        return found

    def true_values(self, data: Data, sites: Sites, random: np.random.Generator) -> np.ndarray:
        """Exact draws given `state`, (draws, rows)."""
        mean, error, effect = self.state(data, sites)
        if data.sides is not None:
            minus, plus = data.sides[:, None, :] * error
            gap = densities.draw_errors_given_gap(mean - data.values, minus, plus, effect, random)
            return data.values + gap
        # Matheron's rule: draw truth and value from the prior, then move the truth by the
        # regression on how far the observed value lies from the drawn one.
        truth = mean + effect * random.standard_normal(mean.shape)
        miss = data.values - truth - _draw_errors(data, error, random)
        if data.correlation is None:
            return truth + miss * effect**2 / (effect**2 + error**2)
        for block, part in blocks_of(sites, data.correlation.size):
            pull = np.linalg.solve(self.covariance(data, part), miss[block, :, None])[..., 0]
            truth[block] += effect[block] ** 2 * pull
        return truth

    def shrinkage(self, data: Data, sites: Sites) -> np.ndarray:
        """error^2 / (error^2 + the effect's variance), with the row's own error alone."""
        _, error, effect = self.state(data, sites)
        if data.own is not None:
            error = error * data.own / data.uncertainties
        return error**2 / (error**2 + effect**2)

    def replicate(self, data: Data, sites: Sites, random: np.random.Generator) -> np.ndarray:
        """Tables with new effects and new errors, of the true sizes that were drawn."""
        centres, error = self.centres(data, sites), self.state(data, sites).error
        shift, effect = self.effects(data, sites).at(random.random(centres.T.shape))
        truth = centres + (shift + effect * random.standard_normal(effect.shape)).T
        return truth + _draw_errors(data, error, random)

    def repeats(
        self,
        data: Data,
        sites: Sites,
        covariance: np.ndarray | None,
        own: np.ndarray,
        fitted: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A repeat has a new effect and a new own error, and shares what its row shares.

        Given a draw, the estimate is w'x with w = V^-1 1 / W and W = 1' V^-1 1. If c is the
        repeat's covariance with x, the difference has variance var(repeat) + 1 / W - 2 w'c.
        """
        assert covariance is not None
        links = (covariance - np.diag(own**2))[np.ix_(fitted, np.arange(len(own)))]
        quoted = np.sqrt(np.diag(covariance))
        shift, effect = self.new_effects(data, sites)
        means, sds = [], []
        for block, part in blocks_of(sites, data.correlation.size):
            state = self.state(data, part)
            # Each error over its quoted size: the common factor, and what dof add to it.
            stretch = self.error_factor(part)[:, None] + np.zeros(len(own))
            stretch[:, fitted] = state.error / data.uncertainties
            total = self.covariance_around_mu(data, part)
            weights = np.linalg.solve(total, np.ones((*total.shape[:2], 1)))[..., 0]
            information = weights.sum(axis=1, keepdims=True)
            weights /= information
            offsets = state.mean - self.centres(data, part)
            estimate = np.sum(weights * (data.values - offsets), axis=1) + shift[block]
            shared = stretch * ((weights * stretch[:, fitted]) @ links)
            alone = (stretch * quoted) ** 2 + effect[block, None] ** 2
            # What is new in a repeat cannot cancel, even if `own` was only inferred from a matrix.
            least = (stretch * own) ** 2 + effect[block, None] ** 2
            means.append(estimate[:, None] + np.zeros(len(own)))
            sds.append(np.sqrt(np.maximum(alone + 1 / information - 2 * shared, least)))
        return np.concatenate(means), np.concatenate(sds)

    def covariance_around_mu(self, data: Data, sites: Sites) -> np.ndarray:
        """As `covariance`, with any level of the model between mu and the `centres` left free."""
        return self.covariance(data, sites)

    def _node_densities(self, data: Data, sites: Sites) -> Iterator[np.ndarray]:
        """Log-weight plus log-density at each node, in blocks of (draws, rows, errors, effects)."""
        sigma, sigma_weights = true_error_nodes(data)
        nodes = self.effects(data, sites).log_weights.shape[-1]
        matrix = 0 if data.correlation is None else data.correlation.size
        for _, part in blocks_of(sites, max(sigma.size * nodes, matrix)):
            log_weights, shift, effect = (
                array[:, None, None, :] for array in self.effects(data, part).nodes()
            )
            errors = (self.error_factor(part)[:, None, None] * sigma)[..., None]
            gap = (self.centres(data, part) - data.values)[:, :, None, None] + shift
            if data.sides is not None:
                minus, plus = data.sides[:, None, :, None, None] * errors
                terms = np.logaddexp(*densities.side_log_densities(gap, minus, plus, effect))
            else:
                if data.correlation is not None:
                    known, left = self._given_others(data, part)
                    gap, errors = gap + errors * known, errors * np.sqrt(left)
                variance = errors**2 + effect**2
                terms = -(gap**2 / variance + np.log(2 * np.pi * variance)) / 2
            yield terms + sigma_weights[:, :, None] + log_weights

    def _given_others(self, data: Data, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a study's error over its size, given the others' values."""
        state = self.state(data, sites)
        residuals = (data.values - state.mean)[..., None]
        precision = np.linalg.inv(self.covariance(data, sites))
        diagonal = np.einsum("dii->di", precision)
        # Row i of `links` is the covariance of that unit error with each other value.
        links = (data.correlation - np.eye(len(data.values))) * state.error[:, None, :]
        through = links @ precision
        # Striking row i out of the covariance is a rank-one change to its inverse.
        itself = np.einsum("dii->di", through)
        mean = (through @ residuals)[..., 0] - itself * (precision @ residuals)[..., 0] / diagonal
        variance = 1 - np.sum(through * links, axis=2) + itself**2 / diagonal
        return mean[:, :, None, None], variance.clip(0)[:, :, None, None]


def blocks_of(sites: Sites, numbers_per_draw: int) -> Iterator[tuple[slice, Sites]]:
    """The draws in blocks that bound the memory used, each with its place among all."""
    size = max(1, _NUMBERS // numbers_per_draw)
    for start in range(0, len(sites["mu"]), size):
        block = slice(start, start + size)
        yield block, {name: draws[block] for name, draws in sites.items()}


def _draw_errors(data: Data, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Value minus truth, for errors of the given `sizes`, (draws, rows)."""
    if data.sides is not None:
        minus, plus = data.sides[:, None, :] * sizes
        uniform, normal = random.random(sizes.shape), random.standard_normal(sizes.shape)
        return -densities.split_normal_draws(uniform, normal, minus, plus)
    noise = random.standard_normal(sizes.shape)
    if data.correlation is not None:
        noise = noise @ np.linalg.cholesky(data.correlation).T
    return sizes * noise
