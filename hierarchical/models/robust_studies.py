"""What the robust model says of single studies. `models.record.Studies` describes each method.

Correlated rows are served by the normal model's formulae, on the rows that are probably regular.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from klmodels.distributions import NormalMixture

from ..quadrature.robust.likelihood import joint_densities, wild_width
from ..quadrature.robust.priors import WILD_DOF
from .data import Data
from .effects import evenly_spread
from .record import Sites
from .studies import NormalStudies

# A row that is wild with this probability is left out of the normal model's formulae.
_SURELY_WILD = 0.99
# Nor are others judged given a row whose odds of being regular are about this low.
_FAR_OUT = 0.01
_NORMAL = NormalStudies()


class RobustStudies:
    """The `Studies` of the robust model. Its sites are "mu", "tau" and "centre"."""

    # A row is judged against a repeat that is not wild, which a prediction does not assume.
    always_repeats = True

    def predict(self, data: Data, sites: Sites, errors: np.ndarray) -> NormalMixture:
        """A new study's result, about the centre and perhaps wild; or its true value, about mu."""
        share, common = data.extra["wild_share"][:, None], data.extra["common"][:, None]
        tau, finest = sites["tau"], data.extra["finest"][:, 1:]
        # One number stands for whether the study is wild, and for how wild.
        even = evenly_spread(tau.shape[-1]) / share
        precision = special.gammaincinv(WILD_DOF / 2, np.minimum(even, 0.999999)) / (WILD_DOF / 2)
        wild = wild_width(np.maximum(errors, finest), tau) / np.sqrt(precision)
        sds = np.hypot(np.where(even < 1, wild, np.hypot(errors, tau)), common)
        is_result = errors > 0
        means = np.where(is_result, sites["centre"], sites["mu"])
        return NormalMixture.of(1.0, means, np.where(is_result, sds, tau))

    def has_variance(self, data: Data) -> bool:
        """A repeat that is not wild has one."""
        return True

    def log_likelihood(self, data: Data, sites: Sites) -> np.ndarray:
        """Each value's log-density as regular or wild, given the centre."""
        return np.log(np.add(*_densities(data, sites)))

    def true_values(self, data: Data, sites: Sites, random: np.random.Generator) -> np.ndarray:
        """A wild value says nothing of its study's true one. The common errors are taken out."""
        wild = _wild_chances(data, sites)
        unknown = sites["mu"][:, None] + sites["tau"][:, None] * random.standard_normal(wild.shape)
        regular, truths = wild.mean(axis=0) < _SURELY_WILD, unknown.copy()
        known = _NORMAL.true_values(_without_common(data, regular), _about(sites), random)
        truths[:, regular] = known + (sites["mu"] - sites["centre"])[:, None]
        return np.where(random.random(wild.shape) < wild, unknown, truths)

    def shrinkage(self, data: Data, sites: Sites) -> np.ndarray:
        """All the way if the row is wild, and as in the normal model if it is not."""
        wild, own = _wild_chances(data, sites), data.extra["own"]
        return wild + (1 - wild) * own**2 / (own**2 + sites["tau"][:, None] ** 2)

    def replicate(self, data: Data, sites: Sites, random: np.random.Generator) -> np.ndarray:
        """New tables about the centre, with new wild rows."""
        every = np.ones(len(data.uncertainties), bool)
        regular = _NORMAL.replicate(_without_common(data, every), _about(sites), random)
        widths = wild_width(data.extra["wild_errors"], sites["tau"][:, None])
        errors = widths * random.standard_t(WILD_DOF, regular.shape)
        is_wild = random.random(regular.shape) < data.extra["wild_share"]
        return np.where(is_wild, sites["centre"][:, None] + errors, regular)

    def repeats(
        self,
        data: Data,
        sites: Sites,
        covariance: np.ndarray | None,
        own: np.ndarray,
        fitted: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A regular repeat of each study. The hidden error cancels, as a declared one does."""
        whole = np.diag(own**2) if covariance is None else covariance
        about_centre = whole - data.extra["common"] ** 2
        links = about_centre[fitted[:, None] & ~np.eye(len(own), dtype=bool)]
        # Rows that share nothing but the common error are independent about the centre.
        if np.allclose(links / own.min() ** 2, 0, atol=1e-6):
            sds = np.hypot(sites["tau"][:, None], np.sqrt(np.diag(about_centre)))
            return np.broadcast_to(sites["centre"][:, None], sds.shape), sds
        regular = np.median(_wild_chances(data, sites), axis=0) < _SURELY_WILD
        regular |= not regular.any()
        used = fitted.copy()
        used[fitted] = regular
        tau, level = np.unique(sites["tau"], return_inverse=True)
        means, sds = _NORMAL.repeats(
            _subset(data.values, whole[np.ix_(fitted, fitted)], regular),
            {"mu": np.zeros_like(tau), "tau": tau},
            whole,
            own,
            used,
        )
        return means[level], sds[level]


def _about(sites: Sites) -> Sites:
    return {"mu": sites["centre"], "tau": sites["tau"]}


def _subset(values: np.ndarray, covariance: np.ndarray, rows: np.ndarray) -> Data:
    covariance = covariance[np.ix_(rows, rows)]
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    return Data(values[rows], errors, rows[rows], 1.0, correlation=correlation)


def _without_common(data: Data, rows: np.ndarray) -> Data:
    """Some rows as the normal model takes them, with the errors that they have about the centre."""
    sides = np.array([data.extra["minus"], data.extra["plus"]])
    errors = sides.mean(axis=0)
    if "linked" in data.extra:
        linked = np.outer(data.extra["linked"], data.extra["linked"])
        covariance = np.where(linked, data.extra["covariance"], np.diag(errors**2))
        return _subset(data.values, covariance, rows)
    return Data(data.values[rows], errors[rows], rows[rows], 1.0, sides=(sides / errors)[:, rows])


def _densities(data: Data, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """Each value's density jointly with its row being regular, and wild: each (draws, rows)."""
    extra, gap, share = data.extra, sites["centre"][:, None] - data.values, data.extra["wild_share"]
    errors = extra["minus"], extra["plus"], extra["wild_errors"]
    regular, wild = joint_densities(gap, *errors, sites["tau"][:, None], share)
    if "linked" in extra:
        # A linked row is judged given the others, but not given those that are far out.
        near = np.median(regular / wild, axis=0) > _FAR_OUT * (1 - share)
        if np.any(near & extra["linked"]):
            given = _NORMAL.log_likelihood(_without_common(data, near), _about(sites))
            linked = extra["linked"][near]
            regular[:, near] = np.where(linked, (1 - share) * np.exp(given), regular[:, near])
    return regular, wild


def _wild_chances(data: Data, sites: Sites) -> np.ndarray:
    regular, wild = _densities(data, sites)
    return wild / (regular + wild)
