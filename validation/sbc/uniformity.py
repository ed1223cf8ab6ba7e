"""An exact test that ranks are uniform, and the simultaneous band that goes with it.

The statistic is that of Säilynoja, Bürkner and Vehtari (2022): the smallest binomial tail
probability of the ranks' ECDF over all its steps. Its null distribution is computed, not
simulated: a multinomial sample is independent Poisson counts, given their total.
"""

from functools import lru_cache

import numpy as np
from scipy import stats

# 1 - P(inside the band) cannot be resolved below this.
SMALLEST_P = 1e-9


def rank(truth: np.ndarray, draws: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """How many of `draws` (datasets, draws) lie below `truth`. `uniform` places it among ties."""
    below = np.count_nonzero(draws < truth[:, None], axis=1)
    return below + (uniform * (np.count_nonzero(draws == truth[:, None], axis=1) + 1)).astype(int)


def p_value(counts: np.ndarray) -> float:
    """The chance that uniform ranks stray as far as the histogram `counts` does.

    >>> round(p_value(np.array([0, 5])), 4)  # Five heads or five tails.
    0.0625
    """
    total, below = int(counts.sum()), np.cumsum(counts)[:-1]
    null = stats.binom(total, _steps(len(counts)))
    tail = np.minimum(null.cdf(below), null.sf(below - 1)).min()
    if 2 * len(counts) * tail < SMALLEST_P:
        return SMALLEST_P
    # The margin counts an exactly equal tail, reached by other arithmetic, as just as extreme.
    inside = _inside(total, *_limits(total, len(counts), tail * (1 + 1e-7)))
    return float(np.clip(1 - inside, SMALLEST_P, 1))


@lru_cache(maxsize=32)
def band(total: int, bins: int, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits on the cumulative counts after each bin but the last.

    Uniform ranks leave them anywhere with probability at most `alpha`, and a histogram leaves
    them when its `p_value` is at most `alpha`.

    >>> [limit.tolist() for limit in band(100, 2, 0.05)]
    [[40], [60]]
    """
    # The chance is a step function of the tail, so this bisects, and keeps the safe side.
    low, high = np.log(alpha / (2 * bins)), np.log(0.5)
    for _ in range(24):
        middle = (low + high) / 2
        if 1 - _inside(total, *_limits(total, bins, np.exp(middle))) <= alpha:
            low = middle
        else:
            high = middle
    return _limits(total, bins, np.exp(low))


def _steps(bins: int) -> np.ndarray:
    return np.arange(1, bins) / bins


def _limits(total: int, bins: int, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest cumulative counts whose tail probabilities exceed `tail`."""
    least = stats.binom.ppf(min(tail, 1.0), total, _steps(bins)).astype(int)
    return least, total - least[::-1]


def _inside(total: int, least: np.ndarray, greatest: np.ndarray) -> float:
    """The probability that every cumulative count of uniform ranks keeps within its limits."""
    rate = total / (len(least) + 1)
    step = stats.poisson.pmf(np.arange(int(rate + 12 * np.sqrt(rate) + 30)), rate)
    first, paths = 0, np.ones(1)
    for low, high in zip([*least, total], [*greatest, total], strict=True):
        paths = np.convolve(paths, step)[low - first : max(high - first + 1, 0)]
        first = low
        if not paths.size:
            return 0.0
    return float(paths[0] / stats.poisson.pmf(total, total))
