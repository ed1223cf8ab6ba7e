"""The density of a table under the robust model, on a grid of tau and of the studies' centre.

The centre is mu plus the errors that all rows share. A regular row is split normal about it, with
tau^2 added to the square of each side. A wild one follows a much wider Student-t. Whether the
most precise row is wild sets the scale of two priors, so it is not summed out here: results have
a first axis of length 2, for that row regular and wild.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .constants import WILD_DOF, WILD_HEIGHT, WILD_WIDTH, Constants
from .rows import Rows

# Numbers evaluated at once: few enough to stay in the processor's cache.
_BLOCK = 2**15


def regular_density(gap: np.ndarray, minus: np.ndarray, plus: np.ndarray) -> np.ndarray:
    """The split normal density of `gap` = centre - value. The arrays broadcast.

    >>> regular_density(np.zeros(1), np.ones(1), np.ones(1)).round(4).tolist()
    [0.3989]
    """
    side = plus if np.array_equal(minus, plus) else np.where(gap > 0, plus, minus)
    # The floor spares exp its slow path, and lies far below any wild density.
    exponent = np.maximum(gap**2 * (-0.5 / side**2), -700.0)
    return np.exp(exponent) * (np.sqrt(2 / np.pi) / (minus + plus))


def wild_density(gap: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Student's t density with half a degree of freedom and the scale `width`.

    >>> wild_density(np.zeros(1), np.ones(1)).round(4).tolist()
    [0.2697]
    """
    root = np.sqrt(1 + gap**2 * (1 / (WILD_DOF * width**2)))
    return (WILD_HEIGHT / width) / (root * np.sqrt(root))


def wild_widths(rows: Rows, tau: np.ndarray) -> np.ndarray:
    """Each row's scale if it is wild, shape (rows, *tau.shape)."""
    return WILD_WIDTH * np.hypot.outer(rows.wild_errors, tau)


def hidden_sd(rows: Rows, constants: Constants, tau: np.ndarray) -> np.ndarray:
    """The usual SD of the error that all rows share unawares, shape (2, *tau.shape).

    It is `constants.hidden` times the internal error (sum 1 / (u^2 + tau^2))^-1/2, in which the
    best row counts as no better than the next if it is wild.
    """
    others = np.sum(1 / np.add.outer(np.delete(rows.own, rows.best) ** 2, tau**2), axis=0)
    return constants.hidden / np.sqrt(others + 1 / np.add.outer(rows.finest**2, tau**2))


def tau_log_prior(rows: Rows, constants: Constants, tau: np.ndarray) -> np.ndarray:
    """The half-Student-t prior of tau up to a constant, shape (2, *tau.shape)."""
    scale, dof = constants.tau_scale * rows.finest, constants.tau_dof
    ratio = np.multiply.outer(1 / scale, tau)
    return (-(dof + 1) / 2 * np.log1p(ratio**2 / dof).T - np.log(scale)).T


class IndependentRows:
    """The rows in `members`, each regular or wild on its own."""

    def __init__(self, rows: Rows, constants: Constants, members: np.ndarray) -> None:
        self.rows, self.share, self.members = rows, constants.wild_share, members
        self.best = rows.best

    def _terms(
        self, tau: np.ndarray, centre: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Blocks of rows with their densities as regular and as wild, (rows, tau, centre)."""
        rows, widths = self.rows, wild_widths(self.rows, tau)[:, :, None]
        size = max(1, _BLOCK // (len(tau) * len(centre)))
        for start in range(0, len(self.members), size):
            block = self.members[start : start + size]
            gap = centre - rows.values[block, None, None]
            minus, plus = (
                np.hypot(side[block, None, None], tau[:, None]) for side in (rows.minus, rows.plus)
            )
            regular = (1 - self.share) * regular_density(gap, minus, plus)
            yield block, regular, self.share * wild_density(gap, widths[block])

    def log_density(self, tau: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Shape (2, tau, centre). The two halves are equal unless the best row is a member."""
        total = np.zeros((2, len(tau), len(centre)))
        for block, regular, wild in self._terms(tau, centre):
            either = regular + wild
            for place in np.flatnonzero(block == self.best):
                total += np.log([np.maximum(regular[place], 1e-300), wild[place]])
                either[place] = 1.0
            total += np.log(either, out=either).sum(axis=0)
        return total

    def wild_probabilities(
        self, tau: np.ndarray, centre: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Each member's chance of being wild, given the posterior `weights` of the nodes."""
        both = weights.sum(axis=0)
        found = np.concatenate(
            [np.zeros(0)]
            + [
                np.sum(both * wild / (regular + wild), axis=(1, 2))
                for _, regular, wild in self._terms(tau, centre)
            ]
        )
        return np.where(self.members == self.best, weights[1].sum(), found)
