"""Random-effects averages: x_i ~ N(mu, u_i^2 + tau^2), with tau estimated, then held fixed."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..errors import check_choice, check_level
from ..notebook import fields_as_html
from ..numerics.peaks import peaks_from_slope
from ..numerics.ragged import Function, enumerated, in_blocks, least_of_each
from ..numerics.roots import follow_steps
from ..tables.batch import Batch

# Of tau^2: as fine as the sums over rows allow.
_RELATIVE_TOLERANCE = 1e-12


class Peak(NamedTuple):
    """A peak of the restricted likelihood for each data set, or NaN where there is none.

    `deficit` is how far twice its log-likelihood lies below that of the highest peak.
    """

    location: np.ndarray
    se: np.ndarray
    tau_squared: np.ndarray
    deficit: np.ndarray


class RandomEffects(NamedTuple):
    """A random-effects fit, in arrays of shape (datasets,).

    `hksj_se` is Hartung and Knapp's error, unmodified. `i_squared` is a fraction. `rival` is
    REML's second highest peak.

    >>> fit = random_effects(Batch.from_arrays([[0.0, 4.0]], 1.0), "dl")
    >>> fit.q.round(9).tolist(), fit.i_squared.round(9).tolist()
    ([8.0], [0.875])
    """

    location: np.ndarray
    se: np.ndarray
    hksj_se: np.ndarray
    tau_squared: np.ndarray
    q: np.ndarray
    i_squared: np.ndarray
    converged: np.ndarray
    rival: Peak | None = None

    def _repr_html_(self) -> str:
        return fields_as_html(self)


class _Fit(NamedTuple):
    """The weighted mean at given values of tau^2. Rows are on the first axis."""

    weights: np.ndarray
    total: np.ndarray
    mean: np.ndarray
    residuals: np.ndarray

    def q(self) -> np.ndarray:
        """The generalised Q, sum w r^2."""
        return _dot(self.weights * self.residuals, self.residuals)

    def q_decline(self) -> np.ndarray:
        """-dQ / d tau^2, which is sum w^2 r^2."""
        pulls = self.weights * self.residuals
        return _dot(pulls, pulls)

    def trace(self) -> np.ndarray:
        """sum w - sum w^2 / sum w, in a form that survives the first weight dwarfing the rest."""
        top, rest = self.weights[0], self.weights[1:]
        others = rest.sum(axis=0)
        return (2 * top * others + others**2 - _dot(rest, rest)) / self.total

    def score(self) -> np.ndarray:
        """Has the sign of the restricted likelihood's slope, and is nearly linear in tau^2."""
        return 1 - 1 / np.maximum(self.q_decline() / self.trace(), 1e-30)

    def deviance(self) -> np.ndarray:
        """-2 times the restricted log-likelihood."""
        logs = np.log(np.where(self.weights > 0, self.weights, 1.0))
        return self.q() - logs.sum(axis=0) + np.log(self.total)


class _Studies:
    """A batch with rows on the first axis, where NumPy sums fastest, the most precise first.

    Values are measured from that row's, the `anchor`. Padding has an infinite variance.
    """

    def __init__(self, batch: Batch) -> None:
        variances = np.where(batch.mask, batch.quoted() ** 2, np.inf)
        self.everyone, best = np.arange(len(batch)), variances.argmin(axis=1)
        self.anchor = batch.values[self.everyone, best]
        values = np.where(batch.mask, batch.values - self.anchor[:, None], 0.0)
        for rows in (values, variances):
            rows[self.everyone, best], rows[:, 0] = rows[:, 0].copy(), rows[self.everyone, best]
        self.values, self.variances = values.T.copy(), variances.T.copy()
        self.finest = self.variances[0]

    def measure(self, statistic: Callable[[_Fit], np.ndarray]) -> Function:
        """`statistic` as a function of the data sets' numbers and a tau^2 for each."""

        def at(owners: np.ndarray, tau_squared: np.ndarray) -> np.ndarray:
            values = self.values.take(owners, axis=1)
            weights = 1 / (self.variances.take(owners, axis=1) + tau_squared)
            total = weights.sum(axis=0)
            mean = _dot(weights, values) / total
            return statistic(_Fit(weights, total, mean, values - mean))

        return in_blocks(at, len(self.values))


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)


def _match_q(studies: _Studies, owners: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The tau^2 at which Q falls to `target`: 0 if it starts below, NaN if it does not settle."""
    q_and_decline = studies.measure(lambda fit: np.array([fit.q(), fit.q_decline()]))

    def newton(searches: np.ndarray, tau_squared: np.ndarray) -> np.ndarray:
        q, decline = q_and_decline(owners[searches], tau_squared)
        # 1 / Q is concave in tau^2, so Newton's method on it climbs to the root from below.
        return np.maximum(q / target[searches] - 1, 0) * q / np.where(decline > 0, decline, 1.0)

    tolerance = _RELATIVE_TOLERANCE * studies.finest[owners]
    return follow_steps(newton, np.zeros(len(owners)), tolerance, relative=_RELATIVE_TOLERANCE)


def _reml_peaks(studies: _Studies) -> tuple[np.ndarray, np.ndarray]:
    """The owner and tau^2 of every peak of the restricted likelihood.

    A row's weight changes on the scale of u^2 + tau^2. So the slope's sign is read wherever the
    smallest of these has doubled, until tau passes the range of the values.
    """
    score = studies.measure(_Fit.score)
    reach = 2 * np.ptp(studies.values, axis=0) ** 2 / studies.finest
    owners, doublings = enumerated(2 + np.log2(1 + reach).astype(int))
    grid = studies.finest[owners] * (2.0**doublings - 1)
    whose, inside = peaks_from_slope(score, owners, grid, _RELATIVE_TOLERANCE)
    at_zero = np.flatnonzero(score(studies.everyone, np.zeros(len(reach))) <= 0)
    return np.append(at_zero, whose), np.append(np.zeros(len(at_zero)), inside)


def _reml(studies: _Studies) -> tuple[np.ndarray, Peak]:
    """tau^2 at the highest peak, and the second highest peak."""
    owners, peaks = _reml_peaks(studies)
    tau_squared, *rival = np.full((5, len(studies.everyone)), np.nan)
    tau_squared[owners] = peaks
    contested = np.bincount(owners)[owners] > 1
    if contested.any():
        owners, peaks = owners[contested], peaks[contested]
        describe = studies.measure(lambda fit: np.array([fit.mean, fit.total, fit.deviance()]))
        mean, total, deviance = describe(owners, peaks)
        best = least_of_each(owners, deviance)
        others = deviance.copy()
        others[best] = np.inf
        second, whose = least_of_each(owners, others), owners[best]
        tau_squared[whose] = peaks[best]
        location, deficit = studies.anchor[whose] + mean[second], deviance[second] - deviance[best]
        found = (location, total[second] ** -0.5, peaks[second], deficit)
        for column, numbers in zip(rival, found, strict=True):
            column[whose] = numbers
        tau_squared[owners[np.isnan(peaks)]] = np.nan
    return tau_squared, Peak(*rival)


def random_effects(batch: Batch, method: str = "reml") -> RandomEffects:
    """Estimate tau^2 by DerSimonian-Laird ("dl"), Paule-Mandel ("pm") or "reml".

    Then weigh the rows by 1 / (u^2 + tau^2). Q falls steadily with tau^2, so Paule and Mandel's
    root is unique. The restricted likelihood can have several peaks, and the highest is taken.

    >>> batch = Batch.from_arrays([[1.0, 3.0]], [0.2, 0.3])
    >>> round(float(random_effects(batch, "dl").tau_squared[0]), 6)
    1.935
    """
    check_choice("random-effects method", method, ("dl", "pm", "reml"))
    studies, freedom, rival = _Studies(batch), batch.counts - 1.0, None
    fixed_effect = studies.measure(lambda fit: np.array([fit.q(), fit.trace()]))
    q, trace = fixed_effect(studies.everyone, np.zeros(len(batch)))
    if method == "dl":
        tau_squared = np.maximum(q - freedom, 0) / trace
    elif method == "pm":
        tau_squared = _match_q(studies, studies.everyone, freedom)
    else:
        tau_squared, rival = _reml(studies)
    final = studies.measure(lambda fit: np.array([fit.mean, fit.total, fit.q()]))
    mean, total, remaining_q = final(studies.everyone, tau_squared)
    return RandomEffects(
        location=studies.anchor + mean,
        se=total**-0.5,
        hksj_se=np.sqrt(remaining_q / freedom / total),
        tau_squared=tau_squared,
        q=q,
        i_squared=tau_squared / (tau_squared + freedom / trace),
        converged=np.isfinite(tau_squared),
        rival=rival,
    )


def q_profile(batch: Batch, level: float = 0.95) -> np.ndarray:
    """The Q-profile interval of tau^2, shape (datasets, 2); NaN where it did not converge.

    Its ends are where the generalised Q equals the chi-square quantiles on n - 1 degrees.

    >>> q_profile(Batch.from_arrays([[1.0, 3.0]], [0.2, 0.3]), 0.5).round(3).tolist()
    [[1.446, 19.633]]
    """
    check_level(level)
    targets = special.chdtri(batch.counts[:, None] - 1.0, [(1 - level) / 2, (1 + level) / 2])
    owners = np.repeat(np.arange(len(batch)), 2)
    return _match_q(_Studies(batch), owners, targets.ravel()).reshape(-1, 2)
