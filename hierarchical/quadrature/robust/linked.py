"""The density of correlated rows under the robust model.

A wild row loses its correlations, and the regular ones are jointly normal. The density is thus a
sum over the sets of rows that may be wild. For a few rows it runs over every set. For more it
runs over every set of the most doubtful rows, and each other row is taken as what it probably is.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import special

from .constants import Constants
from .likelihood import wild_density, wild_widths
from .rows import Rows

EVERY_SET_ROWS = 7
_DOUBTFUL_ROWS = 5
# Each set costs a decomposition of about rows^3 operations.
_WORK = 2**28
_SURELY_WILD = 0.999


def every_set(rows: int) -> np.ndarray:
    """Every way to mark some of so many rows, shape (2^rows, rows).

    >>> every_set(2).astype(int).tolist()
    [[0, 0], [0, 1], [1, 0], [1, 1]]
    """
    return np.array(list(itertools.product((False, True), repeat=rows)), bool)


def likely_sets(rows: Rows, chances: np.ndarray) -> np.ndarray:
    """Sets of wild rows among the linked ones, shape (sets, linked rows).

    `chances` are their probabilities of being wild if they were independent. A row that is out of
    line only with those it is correlated with shows in its pull given the others.
    """
    members = np.flatnonzero(rows.linked)
    wild, candidates = chances > 0.5, np.flatnonzero(chances < _SURELY_WILD)
    if len(candidates) < 2:
        candidates = np.arange(len(members))
    errors = rows.errors[members[candidates]]
    correlation = rows.covariance[np.ix_(candidates, candidates)] / np.outer(errors, errors)
    precision = np.linalg.inv(correlation) / np.outer(errors, errors)
    values, weights = rows.values[members[candidates]], precision.sum(axis=1)
    residuals = values - weights @ values / weights.sum()
    pulls = precision @ residuals / np.sqrt(np.diag(precision))
    doubt = np.maximum(pulls**2 / 2, special.logit(chances[candidates]))
    doubt[members[candidates] == rows.best] = np.inf
    affordable = int(np.clip(np.log2(_WORK / len(members) ** 3), 0, _DOUBTFUL_ROWS))
    doubtful = candidates[np.argsort(-doubt, kind="stable")[:affordable]]
    sets = np.tile(wild, (2 ** len(doubtful), 1))
    sets[:, doubtful] = every_set(len(doubtful))
    return sets


class LinkedRows:
    """The linked rows, summed over `sets` of wild ones, shape (sets, linked rows)."""

    def __init__(self, rows: Rows, constants: Constants, sets: np.ndarray) -> None:
        self.rows, self.sets, self.members = rows, sets, np.flatnonzero(rows.linked)
        share, regular = constants.wild_share, ~sets
        self.log_prior = sets.sum(axis=1) * np.log(share) + regular.sum(axis=1) * np.log1p(-share)
        is_best = self.members == rows.best
        # Which sets belong to each half of the results; all to both, if the best row is not here.
        self.halves = np.array([part[:, is_best].all(axis=1) for part in (regular, sets)])

        # In the eigenbasis of a set's covariance its rows are independent for every tau. Wild
        # rows are given a basis vector of their own, and no part in the design.
        errors = rows.errors[self.members]
        both_regular = regular[:, :, None] & regular[:, None, :]
        correlation = rows.covariance / np.outer(errors, errors)
        root = np.linalg.cholesky(np.where(both_regular, correlation, np.eye(len(errors))))
        self.stand_in = errors.max()
        sizes = np.where(regular, errors, self.stand_in)
        self.basis, singular, _ = np.linalg.svd(sizes[:, :, None] * root)
        self.variances = singular**2
        self.design = np.einsum("sij,si->sj", self.basis, regular.astype(float))
        self.values = np.einsum("sij,si->sj", self.basis, regular * rows.values[self.members])

    def _terms(self, tau: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """The log-density jointly with each set, shape (sets, tau, centre)."""
        total = self.variances[:, None, :] + tau[:, None] ** 2
        design, values = self.design[:, None, :], self.values[:, None, :]
        information = np.sum(design**2 / total, axis=2)
        mean = np.sum(design * values / total, axis=2) / np.where(information > 0, information, 1)
        misfit = np.sum((values - design * mean[:, :, None]) ** 2 / total, axis=2)
        volume = np.log(2 * np.pi * total).sum(axis=2)
        volume -= np.outer(self.sets.sum(axis=1), np.log(2 * np.pi * (self.stand_in**2 + tau**2)))
        distance = information[:, :, None] * (centre - mean[:, :, None]) ** 2
        normal = -((misfit + volume)[:, :, None] + distance) / 2

        ever = self.sets.any(axis=0)
        gap = centre - self.rows.values[self.members[ever], None, None]
        wild = np.log(wild_density(gap, wild_widths(self.rows, tau)[self.members[ever], :, None]))
        detached = np.tensordot(self.sets[:, ever].astype(float), wild, axes=1)
        return normal + detached + self.log_prior[:, None, None]

    def _by_half(self, terms: np.ndarray) -> np.ndarray:
        nothing = np.full(terms.shape[1:], -np.inf)

        def total(part: np.ndarray) -> np.ndarray:
            peak = part.max(axis=0)
            return peak + np.log(np.exp(np.maximum(part - peak, -700.0)).sum(axis=0))

        return np.array([total(terms[half]) if half.any() else nothing for half in self.halves])

    def log_density(self, tau: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Shape (2, tau, centre), as `IndependentRows.log_density`."""
        return self._by_half(self._terms(tau, centre))

    def wild_probabilities(
        self, tau: np.ndarray, centre: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Each member's chance of being wild, given the posterior `weights` of the nodes."""
        terms, chances = self._terms(tau, centre), np.zeros(len(self.sets))
        for half, total, nodes in zip(self.halves, self._by_half(terms), weights, strict=True):
            chances[half] += np.sum(nodes * np.exp(terms[half] - total), axis=(1, 2))
        return chances @ self.sets
