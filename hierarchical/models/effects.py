"""A study's own unknowns as quadrature nodes: its effect, and its true error given its dof."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .data import Data
from .record import Sites

_ERROR_NODES = 44
_EVEN_STEPS = 12
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Effects:
    """The law of a study's effect, as `size` times a mixture of normals.

    `size` has the shape of the draws. `log_weights` (which need not be normalised), `means` and
    `sds` have the mixture's nodes on their last axis, and any other axes are those of the draws.
    `latents` gives, at each node, the value of each site that NUTS samples per study. By default
    the mixture is one standard normal.
    """

    size: np.ndarray
    log_weights: np.ndarray = field(default_factory=lambda: np.zeros(1))
    means: np.ndarray = field(default_factory=lambda: np.zeros(1))
    sds: np.ndarray = field(default_factory=lambda: np.ones(1))
    latents: Sites = field(default_factory=dict)

    def nodes(self) -> list[np.ndarray]:
        """Normalised log-weights, means and SDs in standardised units, each (draws, nodes)."""
        size = self.size[..., None]
        log_weights = special.log_softmax(self.log_weights, axis=-1)
        return list(np.broadcast_arrays(log_weights, size * self.means, size * self.sds))

    def at(self, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of the node that each number from 0 to 1 picks by the weights.

        `uniform` broadcasts against the draws, and may have further axes in front.
        """
        uniform = uniform + np.zeros(self.size.shape)
        edges = np.cumsum(special.softmax(self.log_weights, axis=-1), axis=-1)
        node = np.zeros((*uniform.shape, 1), int)
        for edge in np.moveaxis(edges, -1, 0)[:-1]:
            node[..., 0] += edge < uniform

        def pick(array: np.ndarray) -> np.ndarray:
            every = np.broadcast_to(array, (*uniform.shape, edges.shape[-1]))
            return self.size * np.take_along_axis(every, node, axis=-1)[..., 0]

        return pick(self.means), pick(self.sds)


def evenly_spread(count: int, step: float = _GOLDEN) -> np.ndarray:
    """Numbers from 0 to 1 that stand in for uniform draws, with no seed and less noise.

    >>> evenly_spread(4).round(2).tolist()
    [0.5, 0.12, 0.74, 0.35]
    """
    return (0.5 + step * np.arange(count)) % 1


def widening_nodes(
    step: np.ndarray, before: int, count: int, reach: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes for a density with a peak at 0 and a long upper tail, and the spacing at each.

    `before` of the `count` nodes lie below 0. They are `step` apart around the peak, and spread out
    beyond it if they must in order to come to `reach`. The last axis of the result is the nodes.

    >>> widening_nodes(np.array([0.1]), 5, 40, 50.0)[0][[0, -1]].round(1).tolist()
    [-0.5, 50.0]
    """
    index = np.arange(count) - before
    beyond = index - _EVEN_STEPS
    widening = np.maximum(reach - step * index[-1], 0) / beyond[-1]
    # A softplus turns the widening on smoothly, which keeps the trapezoid rule accurate.
    nodes = step * index + widening * 2 * np.logaddexp(0, beyond / 2)
    return nodes, step + widening * special.expit(beyond / 2)


def true_error_nodes(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Nodes for each study's true error given its quoted one, and log-weights, (rows, nodes).

    The true error sigma is half-Cauchy, and dof u^2 / sigma^2 is chi-square. The nodes reach past
    the range of the values, since a large sigma is one explanation of a wild row.
    """
    quoted = data.uncertainties[:, None]
    if data.dof is None:
        return quoted, np.zeros_like(quoted)
    uncertain = np.isfinite(data.dof)[:, None]
    dof = np.where(uncertain, data.dof[:, None], 1.0)
    reach = np.log(np.ptp(data.values[data.real]) / quoted + 1) + 3
    step = np.minimum(0.7 / np.sqrt(2 * dof), 0.35)
    log_ratio, spacing = widening_nodes(step, 8, _ERROR_NODES, reach)
    sigma = quoted * np.exp(log_ratio)
    log_chi_square = -dof * (log_ratio + np.exp(-2 * log_ratio) / 2)
    log_prior = np.log(sigma * spacing) - np.log1p((sigma / data.sigma_scale) ** 2)
    log_weights = special.log_softmax(log_chi_square + log_prior, axis=1)
    return np.where(uncertain, sigma, quoted), log_weights
