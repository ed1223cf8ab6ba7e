"""What is odd about one table: slips that would explain a row, clusters, and peaks."""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from klmodels.distributions import NormalMixture
from klmodels.numerics.peaks import is_peak

# A repaired value must lie within this many of its errors of the consensus.
_IN_LINE = 3.0
_POWERS = (1, 2, 3, 6, 9)
# Clusters lie this many times their own scatter apart, and the smaller has this share of the rows.
_APART, _LEAST_SHARE = 6.0, 0.2
# A row with this many median errors cannot tell clusters apart, and may lie anywhere between them.
_COARSE = 5.0
# A peak is reported if it holds this much. It is looked for at so many quantiles, and between them.
_LEAST_PEAK, _QUANTILES = 0.05, 80
# Between two peaks the density must fall below this share of the lower one's.
_DIP = 0.5


def repair(value: Decimal, error: float, consensus: Decimal, scatter: float) -> str | None:
    """The slip that would bring a wild `value` into line, in words, if one would.

    `scatter` is how far a study's true value may lie from `consensus`. The slip may have struck
    the `error` as well. One that would serve for almost any value, such as dividing by 1,000 when
    the consensus is near zero, is no explanation.

    >>> repair(Decimal("101"), 0.15, Decimal("10.03"), 0.06)
    'dividing it by 10'
    >>> repair(Decimal("-0.0099"), 0.0001, Decimal("10.03"), 0.06)
    'changing its sign and multiplying it by 1,000'
    """
    slips = {"": Decimal(1)}
    for power in _POWERS:
        slips[f"dividing it by {10**power:,}"] = Decimal(1).scaleb(-power)
        slips[f"multiplying it by {10**power:,}"] = Decimal(1).scaleb(power)
    for words, factor in dict(slips).items():
        slips[" and ".join(filter(None, ["changing its sign", words]))] = -factor
    del slips[""]
    pulls: dict[str, float] = {}
    for words, factor in slips.items():
        for size in (error, error * abs(float(factor))):
            allowed = _IN_LINE * float(np.hypot(size, scatter))
            distance = abs(float(value * factor - consensus))
            if distance < allowed < abs(consensus):
                pulls[words] = min(distance / allowed, pulls.get(words, np.inf))
    return min(pulls, key=pulls.__getitem__, default=None)


def two_clusters(values: np.ndarray, errors: np.ndarray) -> list[tuple[float, int]] | None:
    """The median and size of the lower and the upper cluster, if the rows fall into two far apart.

    The split is at the widest gap that leaves enough rows on either side.

    >>> two_clusters(np.array([0.0, 0.1, 5.0, 5.2, 5.1]), np.full(5, 0.1))
    [(0.05, 2), (5.1, 3)]
    """
    least = max(2, int(np.ceil(_LEAST_SHARE * len(values))))
    order = np.argsort(values)
    order = order[errors[order] < _COARSE * np.median(errors)]
    values, errors = values[order], errors[order]
    if len(values) < 2 * least:
        return None
    split = least + int(np.argmax(np.diff(values[least - 1 : len(values) - least + 1])))
    parts = slice(split), slice(split, None)
    middles = [float(np.median(values[part])) for part in parts]
    deviations = np.concatenate([values[p] - m for p, m in zip(parts, middles, strict=True)])
    # Two numbers were fitted to these deviations, which few rows make far too small.
    scatter = np.quantile(np.abs(deviations), 0.75) * len(values) / (len(values) - 2)
    apart, gap = middles[1] - middles[0], values[split] - values[split - 1]
    if apart < _APART * max(scatter, float(np.median(errors))) or gap < apart / 2:
        return None
    return [(middles[0], split), (middles[1], len(values) - split)]


def peaks(posterior: NormalMixture) -> list[tuple[float, float]]:
    """The place and probability of each clear peak of one data set's posterior, low to high."""
    weights, means, sds = posterior.weights[0], posterior.means[0], posterior.sds[0]
    heavy = np.argsort(means)
    cumulative = np.cumsum(weights[heavy])
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    points = np.unique(means[heavy][np.searchsorted(cumulative, levels)])
    points = np.union1d(points, (points[1:] + points[:-1]) / 2)
    density = np.exp(-(((points[:, None] - means) / sds) ** 2) / 2) @ (weights / sds)
    first, *later = np.flatnonzero(is_peak(density))
    tops = [first]
    for point in later:
        dip = tops[-1] + int(np.argmin(density[tops[-1] : point + 1]))
        if density[dip] < _DIP * min(density[tops[-1]], density[point]):
            tops.append(point)
        elif density[point] > density[tops[-1]]:
            tops[-1] = point
    # Each peak gets the probability that lies nearer to it than to the next.
    cuts = (points[tops][1:] + points[tops][:-1]) / 2
    below = [posterior.cdf(np.array([cut]))[0] for cut in cuts]
    masses = np.diff([0.0, *below, 1.0])
    found = zip(points[tops].tolist(), masses.tolist(), strict=True)
    return [(place, mass) for place, mass in found if mass >= _LEAST_PEAK]
