"""R-hat and effective sample sizes for many data sets at once.

The definitions are the rank-normalised ones of Vehtari, Gelman, Simpson, Carpenter and Bürkner
(2021), which ArviZ also uses. Draws have shape (datasets, chains, draws).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from .sampler import Sampler

_NUMBERS = 2**20  # Draws that are diagnosed at once, which bounds the memory.
_ROUNDING = 1e-13  # Some hundreds of float64's steps, as a matrix product may leave.


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Arrays of shape (datasets,), by parameter. NaN, from a chain that never moved, is poor.

    `converged` is given for an optimised approximation, whose draws are independent.
    """

    rhat: dict[str, np.ndarray]
    ess_bulk: dict[str, np.ndarray]
    ess_tail: dict[str, np.ndarray]
    divergences: np.ndarray
    sampler: Sampler
    converged: np.ndarray | None = None

    @cached_property
    def worst_rhat(self) -> np.ndarray:
        """The largest R-hat over the parameters."""
        return np.max(list(self.rhat.values()), axis=0)

    @cached_property
    def least_ess(self) -> np.ndarray:
        """The smallest bulk effective sample size over the parameters."""
        return np.min(list(self.ess_bulk.values()), axis=0)

    @property
    def poor(self) -> np.ndarray:
        """Whether a data set has any of the `problems`."""
        return np.array([bool(self.problems(each)) for each in range(len(self.divergences))], bool)

    def problems(self, dataset: int = 0) -> list[str]:
        """What is wrong with one data set's chains, in words."""
        rhat, ess = self.worst_rhat[dataset], self.least_ess[dataset]
        found = []
        if not rhat < self.sampler.rhat_limit:
            found.append(f"R-hat is {rhat:.3f} (limit {self.sampler.rhat_limit:g})")
        if self.converged is not None:
            found = [f"fits from different starts disagree: {problem}" for problem in found]
            return found if self.converged[dataset] else ["the optimiser did not converge", *found]
        if not ess >= self.sampler.ess_limit:
            found.append(f"bulk ESS is {ess:.0f} (limit {self.sampler.ess_limit:g})")
        if self.divergences[dataset]:
            found.append(f"{self.divergences[dataset]} transitions diverged")
        return found


def diagnose(
    draws: Mapping[str, np.ndarray], diverging: np.ndarray, sampler: Sampler
) -> Diagnostics:
    """Diagnose each site, of shape (datasets, chains, draws, ...), by its worst element.

    An element that is constant beside others that vary, as on the diagonal of a correlation
    matrix, is fixed by the site's constraint and is passed over.
    """
    rhats, bulks, tails = {}, {}, {}
    for name, site in draws.items():
        series = np.moveaxis(site.reshape(*site.shape[:3], -1), 3, 1).reshape(-1, *site.shape[1:3])
        blocks = np.array_split(series, min(len(series), series.size // _NUMBERS + 1))
        found = np.concatenate([_measures(block) for block in blocks], axis=1)
        rhat, bulk, tail = found.reshape(3, len(site), -1)
        fixed = constant(series, axis=(1, 2)).reshape(len(site), -1)
        judged = ~fixed | fixed.all(axis=1, keepdims=True)
        rhats[name] = rhat.max(axis=1, where=judged, initial=0)
        bulks[name] = bulk.min(axis=1, where=judged, initial=np.inf)
        tails[name] = tail.min(axis=1, where=judged, initial=np.inf)
    return Diagnostics(rhats, bulks, tails, diverging.sum(axis=(1, 2)).astype(int), sampler)


def constant(draws: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Whether the draws differ along `axis` by no more than rounding."""
    with np.errstate(invalid="ignore"):
        return np.ptp(draws, axis=axis) <= _ROUNDING * np.abs(draws).min(axis=axis)


def measures(draws: np.ndarray) -> dict[str, float]:
    """R-hat and the two effective sample sizes of one series, shape (chains, draws)."""
    rhat, bulk, tail = _measures(draws[None])[:, 0].tolist()
    return {"rhat": rhat, "ess_bulk": bulk, "ess_tail": tail}


def mcse_of_mean(draws: np.ndarray) -> float:
    """The Monte Carlo error of the mean of one data set's draws, shape (chains, draws).

    It is their SD over the square root of the effective sample size.
    """
    sd = draws.std(ddof=1)
    return float(sd / np.sqrt(_ess(_split(draws[None]))[0])) if sd > 0 else 0.0


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


@np.errstate(divide="ignore", invalid="ignore")
def _measures(draws: np.ndarray) -> np.ndarray:
    split = _split(draws)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(split)
    rhat = np.maximum(_rhat(scores), _rhat(_normal_scores(np.abs(split - median))))
    tail = np.minimum(_ess((split <= low) * 1.0), _ess((split <= high) * 1.0))
    return np.where(np.isfinite(median[:, 0, 0]), [rhat, _ess(scores), tail], np.nan)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Normal quantiles of the pooled ranks; tied draws share their average rank."""
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    return special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)


def _rhat(draws: np.ndarray) -> np.ndarray:
    from numpyro.diagnostics import gelman_rubin

    return gelman_rubin(np.moveaxis(draws, 0, -1))


def _ess(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of paired autocorrelations.

    NumPyro's differs from Stan's and ArviZ's by several percent on short chains, so it is not used.
    """
    _, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    size = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(draws - means, size, axis=2)) ** 2).mean(axis=1)
    autocovariance = fft.irfft(power, size, axis=1)[:, : length - length % 2] / length
    variance = autocovariance[:, :1]
    within = variance * length / (length - 1)
    correlation = 1 - (within - autocovariance) / (variance + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    # The even lag that starts the first negative pair steadies the estimate for antithetic chains.
    stop = np.argmax(pairs <= 0, axis=1)
    time += np.where(stop > 0, np.maximum(correlation[np.arange(len(draws)), 2 * stop], 0), 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
