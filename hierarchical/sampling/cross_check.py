"""Whether one table's chains agree with a quadrature, and what to tell a reader if they do not."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from klmodels.distributions import median_and_ends
from klmodels.levels import ONE_SIGMA
from klmodels.tables.batch import Batch

from .diagnostics import Diagnostics, measures

# A peak with this much probability gets a chain, and a fit that leaves so much unvisited fails.
WORTH_A_CHAIN = 0.01
# What a coarse grid may be off by in probability, on top of the draws' Monte Carlo error.
_GRID_ERROR = 0.015
# The effective draws that a chain needs before it can be said to have settled.
_SETTLED = 50
# Past this R-hat, settled chains are in different places, and no longer merely slow.
_GROSS_RHAT = 1.1
# Unvisited probability below this cannot move an interval that anyone quotes.
_WORTH_A_WORD = 1e-3
# Kolmogorov's distance passes this over sqrt(n) once in 1,500 times.
_KOLMOGOROV = 2.0
# The probability beyond all of n draws passes this over n once in 2,000 times.
_BEYOND_THE_DRAWS = 10.0


def cell_edges(nodes: np.ndarray) -> np.ndarray:
    """The midpoints between sorted nodes, and the two outer nodes themselves."""
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])


class Margin(NamedTuple):
    """A distribution function, as its values at increasing points."""

    points: np.ndarray
    below: np.ndarray

    @classmethod
    def of_cells(cls, nodes: np.ndarray, probabilities: np.ndarray) -> Margin:
        """From the probability of the cell around each sorted node."""
        return cls(cell_edges(nodes), np.concatenate([[0.0], np.cumsum(probabilities)]))

    def gap(self, draws: np.ndarray) -> float:
        """The largest difference from the distribution function of `draws`."""
        drawn = np.searchsorted(np.sort(draws), self.points) / len(draws)
        return float(np.abs(drawn - self.below).max())

    def outside(self, draws: np.ndarray) -> float:
        """The probability of the cells that lie wholly beyond all `draws`."""
        lower = self.below[self.points <= draws.min()].max(initial=0.0)
        return float(lower + 1 - self.below[self.points >= draws.max()].min(initial=1.0))


@dataclass(frozen=True)
class CrossCheck:
    """Draws against a quadrature, over the margins of mu and of the model's scale.

    `gap` is the largest difference in probability, and `allowed` what chance could make it.
    `unvisited` is the probability that lies beyond all draws, and `expected` what chance leaves
    there. `quantiles` are the quadrature's median and central 68.27% of mu, standardised.
    """

    gap: float
    allowed: float
    unvisited: float
    expected: float
    quantiles: tuple[float, ...]

    @classmethod
    def of(
        cls, margins: tuple[Margin, Margin], mu: np.ndarray, scale: np.ndarray, effective: float
    ) -> CrossCheck:
        """From the margins of mu and ln scale, and pooled draws of which `effective` count."""
        by_mu, by_scale = margins
        pairs = ((by_mu, mu), (by_scale, np.log(scale)))
        effective = effective if effective > 1 else 1.0
        return cls(
            gap=max(margin.gap(draws) for margin, draws in pairs),
            allowed=_GRID_ERROR + _KOLMOGOROV / np.sqrt(effective),
            unvisited=max(margin.outside(draws) for margin, draws in pairs),
            expected=_BEYOND_THE_DRAWS / effective,
            quantiles=tuple(np.interp(median_and_ends(ONE_SIGMA), by_mu.below, by_mu.points)),
        )

    @property
    def failed(self) -> bool:
        """Whether the draws are of another distribution than the quadrature's."""
        return self.gap > self.allowed or self.unvisited > max(WORTH_A_CHAIN, self.expected)


def sampling_warnings(
    diagnostics: Diagnostics, check: CrossCheck | None, series: list[np.ndarray], batch: Batch
) -> list[str]:
    """What went wrong for a batch of one, and what will help. `series` are (chains, draws)."""
    problems, failed = diagnostics.problems(), check is not None and check.failed
    if check is not None and failed:
        gap = max(check.gap, check.unvisited)
        problems.append(f"the draws are off a quadrature by {gap:.0%} in probability")
    if not problems:
        if check is None or check.unvisited < max(_WORTH_A_WORD, check.expected):
            return []
        return [
            f"a quadrature puts {check.unvisited:.1%} of the posterior where no chain went, in "
            "another explanation of the discrepant rows; the standard deviation, and intervals "
            f"much beyond {1 - 10 * check.unvisited:.0%}, leave it out"
        ]
    if failed or any(map(_chains_settled_apart, series)):
        advice = (
            "the posterior has more than one peak, and more draws will not help: check the "
            "discrepant rows, or use a method by quadrature (bayes-.../exact)"
        )
    elif diagnostics.divergences[0] and len(problems) == 1:
        advice = (
            "divergences call for smaller steps, and not for more draws: try "
            "hierarchical.fit(..., sampler=Sampler(target_accept=0.99)), or a method by quadrature"
        )
    else:
        advice = "rerun it with more warm-up and draws"
    if check is not None:
        advice += f". A coarse quadrature of this model gives {_quoted(check.quantiles, batch)}"
    return [f"badly sampled: {', '.join(problems)}; do not quote this fit; {advice}"]


def _chains_settled_apart(draws: np.ndarray) -> bool:
    """Whether most chains mix well on their own, and yet they disagree grossly."""
    alone = [measures(chain[None])["ess_bulk"] for chain in draws]
    return bool(np.median(alone) > _SETTLED and measures(draws)["rhat"] > _GROSS_RHAT)


def _quoted(quantiles: tuple[float, ...], batch: Batch) -> str:
    """The median and interval, to the second digit of the nearer end's distance."""
    median, low, high = quantiles
    nearer = batch.unit[0] * min(median - low, high - median)
    decimals = max(0, 1 - int(np.floor(np.log10(nearer))))
    shown = [f"{batch.exact(point):.{decimals}f}" for point in quantiles]
    return "{} [{}, {}] at 68%".format(*shown)
