"""R-hat and effective sample sizes for many data sets at once.

The definitions are the rank-normalised ones of Vehtari, Gelman, Simpson, Carpenter and Bürkner
(2021), which ArviZ also uses. Draws have shape (datasets, chains, draws).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .sampler import Sampler

_NUMBERS = 2**20


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Arrays of shape (datasets,), by parameter. NaN, from a chain that never moved, is poor."""

    rhat: dict[str, np.ndarray]
    ess_bulk: dict[str, np.ndarray]
    ess_tail: dict[str, np.ndarray]
    divergences: np.ndarray
    sampler: Sampler

    @property
    def worst_rhat(self) -> np.ndarray:
        """The largest R-hat over the parameters."""
        return np.max(list(self.rhat.values()), axis=0)

    @property
    def least_ess(self) -> np.ndarray:
        """The smallest bulk effective sample size over the parameters."""
        return np.min(list(self.ess_bulk.values()), axis=0)

    @property
    def poor(self) -> np.ndarray:
        """Whether a data set has a divergence, or misses the sampler's R-hat or ESS limit."""
        mixed = self.worst_rhat < self.sampler.rhat_limit
        return ~(mixed & (self.least_ess >= self.sampler.ess_limit) & (self.divergences == 0))

    def problems(self, dataset: int = 0) -> list[str]:
        """What is wrong with one data set's chains, in words."""
        rhat, ess = self.worst_rhat[dataset], self.least_ess[dataset]
        found = []
        if not rhat < self.sampler.rhat_limit:
            found.append(f"R-hat is {rhat:.3f} (limit {self.sampler.rhat_limit:g})")
        if not ess >= self.sampler.ess_limit:
            found.append(f"bulk ESS is {ess:.0f} (limit {self.sampler.ess_limit:g})")
        if self.divergences[dataset]:
            found.append(f"{self.divergences[dataset]} transitions diverged")
        return found


def diagnose(
    draws: Mapping[str, np.ndarray], diverging: np.ndarray, sampler: Sampler
) -> Diagnostics:
    """Diagnose each site. A site with further axes is reported by its worst element."""
    rhats, bulks, tails = {}, {}, {}
    for name, site in draws.items():
        series = np.moveaxis(site.reshape(*site.shape[:3], -1), 3, 1).reshape(-1, *site.shape[1:3])
        blocks = np.array_split(series, min(len(series), series.size // _NUMBERS + 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.concatenate([_measures(block) for block in blocks], axis=1)
        rhat, bulk, tail = found.reshape(3, len(site), -1)
        rhats[name], bulks[name], tails[name] = rhat.max(axis=1), bulk.min(axis=1), tail.min(axis=1)
    return Diagnostics(rhats, bulks, tails, diverging.sum(axis=(1, 2)).astype(int), sampler)


def measures(draws: np.ndarray) -> dict[str, float]:
    """R-hat and the two effective sample sizes of one series, shape (chains, draws)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found = _measures(draws[None])[:, 0]
    return dict(zip(("rhat", "ess_bulk", "ess_tail"), found.tolist(), strict=True))


def mcse_of_mean(draws: np.ndarray) -> float:
    """The Monte Carlo error of the mean of one data set's draws, shape (chains, draws)."""
    sd = draws.std(ddof=1)
    return float(sd / np.sqrt(_ess(_split(draws[None]))[0])) if sd > 0 else 0.0


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _measures(draws: np.ndarray) -> np.ndarray:
    split = _split(draws)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(split)
    rhat = np.maximum(_rhat(scores), _rhat(_normal_scores(np.abs(split - median))))
    tail = np.minimum(_ess((split <= low) * 1.0), _ess((split <= high) * 1.0))
    return np.where(np.isfinite(median[:, 0, 0]), [rhat, _ess(scores), tail], np.nan)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Normal quantiles of the pooled ranks; tied draws share their average rank."""
    flat = draws.reshape(len(draws), -1)
    size, order = flat.shape[1], np.argsort(flat, axis=1)
    ordered, place = np.take_along_axis(flat, order, axis=1), np.arange(size)
    starts = np.diff(ordered, axis=1, prepend=-np.inf) != 0
    first = np.maximum.accumulate(np.where(starts, place, 0), axis=1)
    ends = np.where(np.roll(starts, -1, axis=1), place, size - 1)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    by_half_rank = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, by_half_rank[first + last], axis=1)
    return scores.reshape(draws.shape)


def _rhat(draws: np.ndarray) -> np.ndarray:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(1 - 1 / draws.shape[2] + draws.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of paired autocorrelations."""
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
