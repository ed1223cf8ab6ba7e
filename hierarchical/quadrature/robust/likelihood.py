"""The robust model's densities, for NumPy and JAX alike.

The centre is mu plus the errors that all rows share. A regular row is split normal about it, with
tau^2 added to the square of each side. A wild one follows a much wider Student-t. Whether the
most precise row is wild sets the scale of two priors, so it is not summed out here: an axis of
length 2, the case, is for that row regular and wild.

Among linked rows, a wild one loses its correlations, and the regular ones are jointly normal. So
their density is a sum over the sets of rows that may be wild.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from klmodels.numerics.densities import Array, split_normal_log_density

from ..sums import Rotated, eigenbasis
from .priors import WILD_DOF, WILD_HEIGHT, WILD_WIDTH, Constants
from .tables import Tables

# With up to so many linked rows, every set is tried. With more, every set of the most doubtful.
EVERY_SET_ROWS, _DOUBTFUL_ROWS = 7, 5
# The operations that all sets together may take. Each costs a decomposition of about rows^3.
_WORK = 2**28
_SURELY_WILD = 0.999
# This floor on a log-density spares exp its slow path, and lies far below any wild density.
LEAST_LOG = -700.0


def wild_width(error: Array, tau: Array) -> Array:
    """The scale of a wild row's Student-t."""
    return WILD_WIDTH * tau.__array_namespace__().sqrt(error**2 + tau**2)


def wild_density(gap: Array, error: Array, tau: Array) -> Array:
    """The density of `gap` = centre - value for a wild row. Its power is -3/4, by two roots."""
    xp, width = gap.__array_namespace__(), wild_width(error, tau)
    root = xp.sqrt(1 + gap**2 * (1 / (WILD_DOF * width**2)))
    return (WILD_HEIGHT / width) / (root * xp.sqrt(root))


def regular_log_density(gap: Array, minus: Array, plus: Array, tau: Array) -> Array:
    """The log-density of `gap` for a regular row that is not linked."""
    xp = gap.__array_namespace__()
    upper = xp.sqrt(plus**2 + tau**2)
    lower = upper if minus is plus else xp.sqrt(minus**2 + tau**2)
    return split_normal_log_density(gap, lower, upper)


def joint_densities(
    gap: Array, minus: Array, plus: Array, wild_error: Array, tau: Array, wild_share: Array
) -> tuple[Array, Array]:
    """The density of `gap` jointly with its row being regular, and being wild."""
    xp = gap.__array_namespace__()
    regular = xp.exp(xp.maximum(regular_log_density(gap, minus, plus, tau), LEAST_LOG))
    return (1 - wild_share) * regular, wild_share * wild_density(gap, wild_error, tau)


def internal_error(own: Array, others: Array, finest: Array, tau: Array) -> Array:
    """(sum 1 / (u^2 + tau^2))^-1/2, shape (..., case, nodes of `tau`).

    It sums over the rows marked in `others`, and the best row, whose error is `finest`.
    """
    variance = tau[..., None, :] ** 2
    precision = (others[..., None] / (own[..., None] ** 2 + variance)).sum(axis=-2, keepdims=True)
    return (precision + 1 / (finest[..., None] ** 2 + variance)) ** -0.5


def tau_log_prior(constants: Constants, finest: Array, tau: Array) -> Array:
    """The half-Student-t prior of tau up to a constant, shape (..., case, nodes of `tau`)."""
    xp, scale = tau.__array_namespace__(), constants.tau_scale * finest[..., None]
    ratio, dof = tau[..., None, :] / scale, constants.tau_dof
    return -(dof + 1) / 2 * xp.log1p(ratio**2 / dof) - xp.log(scale)


class WildSets(NamedTuple):
    """Sets of one table's linked rows that are `wild`, (sets, rows), and the `regular` rest.

    In the `basis`, (sets, rows, rows), a set's regular rows are independent for every tau, with
    these `variances`. Every other row has a direction of its own, whose variance is `stand_in`.
    """

    wild: Array
    regular: Array
    basis: Array
    variances: Array
    stand_in: Array

    @classmethod
    def of(cls, table: Tables, wild: np.ndarray) -> WildSets:
        """Decompose the covariance that each set leaves."""
        errors, regular = table.errors[table.linked], ~wild
        correlation = table.covariance[0] / np.outer(errors, errors)
        left = np.where(regular[:, :, None] & regular[:, None, :], correlation, np.eye(len(errors)))
        variances, basis = eigenbasis(np.where(regular, errors, errors.max()), left)
        return cls(wild, regular, basis, variances, errors.max() ** 2)

    def rotated(self, rows: Array) -> Array:
        """A number for each row, in each set's basis; that of a row that is not regular is 0."""
        return ((self.regular * rows)[:, None, :] @ self.basis)[:, 0]

    def regular_log_density(self, values: Array, design: Array, tau: Array, centre: Array) -> Array:
        """That of each set's regular rows, (sets, tau, centre), from `rotated` values and ones."""
        xp = tau.__array_namespace__()
        sums = Rotated(values, self.variances, design, xp.ones_like(design)).sums(tau[None])
        # The directions of the other rows add a known term to the volume, which this undoes.
        spare = (~self.regular).sum(axis=1, keepdims=True) * xp.log(self.stand_in + tau**2)
        constant = self.regular.sum(axis=1, keepdims=True) * np.log(2 * np.pi)
        misfit = sums.chi_square + sums.log_volume - spare + constant
        distance = sums.precision[..., None] * (centre - sums.mean[..., None]) ** 2
        return -(misfit[..., None] + distance) / 2


def every_set(rows: int) -> np.ndarray:
    """Every way to mark some of so many rows, shape (2^rows, rows)."""
    return np.array(list(itertools.product((False, True), repeat=rows)), bool)


def likely_sets(table: Tables, chances: np.ndarray) -> np.ndarray:
    """Every set of the most doubtful linked rows, with each other row as what it probably is.

    `chances` are their probabilities of being wild if they were independent. A row that is out of
    line only with those it is correlated with shows in its pull given the others.
    """
    wild, candidates = chances > 0.5, np.flatnonzero(chances < _SURELY_WILD)
    if len(candidates) < 2:
        candidates = np.arange(len(chances))
    values, errors, best = (
        array[table.linked][candidates] for array in (table.values, table.errors, table.best)
    )
    correlation = table.covariance[0][np.ix_(candidates, candidates)] / np.outer(errors, errors)
    precision = np.linalg.inv(correlation) / np.outer(errors, errors)
    weights = precision.sum(axis=1)
    residuals = values - weights @ values / weights.sum()
    pulls = precision @ residuals / np.sqrt(np.diag(precision))
    doubt = np.where(best, np.inf, np.maximum(pulls**2 / 2, special.logit(chances[candidates])))
    affordable = int(np.clip(np.log2(_WORK / len(chances) ** 3), 0, _DOUBTFUL_ROWS))
    doubtful = candidates[np.argsort(-doubt, kind="stable")[:affordable]]
    sets = np.tile(wild, (2 ** len(doubtful), 1))
    sets[:, doubtful] = every_set(len(doubtful))
    return sets
