"""Posteriors on long, fine grids, from SciPy's distributions and none of the package's sums."""

from functools import cache

import numpy as np
from scipy import interpolate, special, stats

from hierarchical.quadrature.robust.priors import constants_for

LOG_SCALE = np.arange(-6, 15, 0.12)
SCALE = np.exp(LOG_SCALE)
_GAPS = np.sinh(np.linspace(0, 17, 500))
_LOGS = np.arange(-40, 8, 0.3)
_SIGNED_GAPS = 10 * np.sinh(np.linspace(-11, 11, 331))
# The slant is N(0, 4^2). Its nodes crowd around zero, where the density changes fastest with it.
_SLANTS = np.sinh(np.linspace(-3.3, 3.3, 12))
_SLANT_WEIGHTS = stats.norm.pdf(_SLANTS, scale=4) * np.hypot(1, _SLANTS)


@cache
def _row(model, error, dof, typical):
    """A row's log-density at each scale (tau or the factor) and each of `_GAPS`."""
    scale, gaps = SCALE[:, None], _GAPS[:, None]
    if dof is not None:
        sigma = error * np.exp(-_LOGS / 2)
        weights = stats.chi2.logpdf(dof * error**2 / sigma**2, dof) - np.log(sigma)
        weights += stats.halfcauchy.logpdf(sigma, scale=typical)
        sds = scale * sigma if model == "scale" else np.hypot(scale, sigma)
    elif model == "student":
        weights = stats.gamma.logpdf(np.exp(_LOGS), 2, scale=0.5) + _LOGS
        sds = np.hypot(error, scale * np.exp(-_LOGS / 2))
    elif model == "laplace":
        weights = stats.expon.logpdf(np.exp(_LOGS)) + _LOGS
        sds = np.hypot(error, scale * np.exp(_LOGS / 2))
    else:
        weights, sds = 0.0, scale * error if model == "scale" else np.hypot(scale, error)
    return np.array([_log_sum(weights - np.log(s) - (gaps / s) ** 2 / 2) for s in sds])


def _log_sum(terms):
    """SciPy's logsumexp along the rows, without its checks or the slow arithmetic of underflow."""
    highest = terms.max(axis=1, keepdims=True)
    return highest[:, 0] + np.log(np.exp(np.maximum(terms - highest, -60)).sum(axis=1))


def on_a_grid(model, table):
    """The CDF of mu for "normal" or "scale" (with dof or not), "student" or "laplace"."""
    x, u = table.values, table.uncertainties
    mu = np.unique(x[:, None] + np.sinh(np.linspace(-13, 13, 700)))
    typical = float(np.median(u))
    prior = stats.halfcauchy.logpdf(SCALE, scale=typical) + LOG_SCALE
    joint = (stats.norm.logpdf(LOG_SCALE) if model == "scale" else prior)[:, None]
    for value, error, dof in zip(
        x, u, [None] * len(x) if table.dof is None else table.dof, strict=True
    ):
        rows = _row(model, error, dof, typical)
        joint = joint + [np.interp((mu - value) ** 2, _GAPS**2, row) for row in rows]
    return _cdf(mu, np.exp(joint - joint.max()).sum(axis=0))


def _cdf(mu, density):
    below = np.r_[0, np.cumsum(np.diff(mu) * (density[1:] + density[:-1]))]
    return lambda points: np.interp(points, mu, below / below[-1])


def given_covariances(values, covariances, log_prior):
    """The weight of each covariance of the values, and mu's mean and SD under it."""
    inverse = np.linalg.inv(covariances)
    precision = inverse.sum(axis=(1, 2))
    mean = (inverse @ values).sum(axis=1) / precision
    residuals = values - mean[:, None]
    misfit = np.einsum("ti,tij,tj->t", residuals, inverse, residuals)
    log_likelihood = -(misfit + np.linalg.slogdet(covariances)[1] + np.log(precision)) / 2
    return special.softmax(log_likelihood + log_prior), mean, precision**-0.5


def with_two_scales(model, table, typical=None):
    """The CDF of mu for "grouped" or "mixed". `typical` is the error that scales the priors."""
    u, typical = table.uncertainties, typical or np.median(table.uncertainties)
    quoted = np.diag(u**2) if table.covariance is None else table.covariance
    taus = typical * np.exp(np.arange(-8, 13, 0.2))
    if model == "grouped":
        tau, other = (grid.ravel() for grid in np.meshgrid(taus, taus))
        prior = np.log(tau * other / (typical**2 + tau**2) / (typical**2 + other**2))
        matrices = quoted + np.multiply.outer(other**2, np.equal.outer(table.groups, table.groups))
    else:
        edges = np.linspace(np.log(0.25), np.log(20), 81)
        tau, log_s = (grid.ravel() for grid in np.meshgrid(taus, (edges[1:] + edges[:-1]) / 2))
        prior = np.log(tau / np.hypot(tau, typical / 2) / (1 + log_s**2))
        matrices = np.multiply.outer(np.exp(2 * log_s), quoted)
    matrices = matrices + np.multiply.outer(tau**2, np.eye(len(u)))
    weights, means, sds = given_covariances(table.values, matrices, prior)
    return lambda points: special.ndtr((np.asarray(points)[:, None] - means) / sds) @ weights


@cache
def _skew_row(error):
    """A row's log-density at each slant, every second scale, and each of `_SIGNED_GAPS`.

    Given the precision of a skew-t effect (4 dof), that effect plus a normal error is skew normal.
    """
    logs, slant = np.arange(-36, 2.5, 0.7), _SLANTS[len(_SLANTS) // 2 :, None, None]
    weights, rows = stats.gamma.logpdf(np.exp(logs), 2, scale=0.5) + logs, []
    for tau in SCALE[::2]:
        effect = tau * np.exp(-logs / 2)
        # The consensus lies above the location parameter by the mean of a skew normal.
        z = _SIGNED_GAPS[:, None] + np.sqrt(2 / np.pi) * tau * slant / np.hypot(1, slant)
        z = z / np.hypot(error, effect)
        left = slant * effect / np.sqrt(effect**2 + error**2 * (1 + slant**2))
        terms = np.exp(weights - z**2 / 2) / np.hypot(error, effect) * special.ndtr(left * z)
        rows.append(np.log(terms.sum(axis=2) + 1e-300))
    positive = np.swapaxes(rows, 0, 1)
    return np.concatenate([positive[::-1, :, ::-1], positive])


def with_a_slant(table):
    """The CDF of mu for "skew"."""
    x, u = table.values, table.uncertainties
    mu = np.unique(x[:, None] + u.min() * np.sinh(np.linspace(-10, 10, 150)))
    joint = stats.halfcauchy.logpdf(SCALE[::2], scale=np.median(u)) + LOG_SCALE[::2]
    joint = joint[:, None] + np.log(_SLANT_WEIGHTS)[:, None, None]
    for value, error in zip(x, u, strict=True):
        row = interpolate.make_interp_spline(_SIGNED_GAPS, _skew_row(error), k=1, axis=2)
        joint = joint + row(value - mu)
    return _cdf(mu, np.exp(joint - joint.max()).sum(axis=(0, 1)))


def with_wild_rows(table):
    """The CDF of mu for "robust", as docs/headline.md defines it."""
    x, u = table.values, table.uncertainties
    share, dof, scale, hidden = constants_for(len(x))
    best, (least, second) = np.argmin(u), np.sort(u)[:2]
    centre = np.unique(x[:, None] + least * np.sinh(np.linspace(-11, 11, 220)))
    tau = least * np.exp(np.arange(-8, 13, 0.25))[:, None]
    gaps = (centre - x[:, None])[:, None]
    regular = (1 - share) * stats.norm.pdf(gaps, scale=np.hypot(u[:, None, None], tau))
    widths = 3 * np.hypot(np.maximum(u, second)[:, None, None], tau)
    wild = share * stats.t.pdf(gaps, 0.5, scale=widths)
    others = np.delete(regular + wild, best, axis=0).prod(axis=0) * np.gradient(centre) * tau
    weights, sds = [], []
    for best_row, finest in ((regular[best], least), (wild[best], second)):
        weights.append(others * best_row * stats.t.pdf(tau, dof, scale=scale * finest))
        counted = np.append(np.delete(u, best), finest)
        sds.append(hidden * np.sum(1 / (counted**2 + tau**2), axis=1, keepdims=True) ** -0.5)

    def below(point):
        z = (point - centre) / np.array(sds)
        return np.average(0.95 * special.ndtr(z) + 0.05 * special.ndtr(z / 4), weights=weights)

    return np.vectorize(below)


def cdf_of_mu(model, table):
    if model == "skew":
        return with_a_slant(table)
    if model == "robust":
        return with_wild_rows(table)
    return (with_two_scales if model in ("grouped", "mixed") else on_a_grid)(model, table)
