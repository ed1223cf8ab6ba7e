"""Even grids for the trapezoid rule, one for each data set.

For an integrand that is smooth and dies away at both ends, the rule converges geometrically. So
does it for one that is even about an end.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

# Points per step at which a density is interpolated. Linear steps between them then err by 1e-4.
_REFINEMENT = 16
# Data sets interpolated at once: few enough to stay in the processor's cache.
_AT_ONCE = 128


class Axis(NamedTuple):
    """Even steps from `low` to the first node at or past `high`. Each has shape (datasets,).

    >>> Axis(np.zeros(2), np.array([2.0, 0.5]), np.ones(2)).nodes.tolist()
    [[0.0, 1.0, 2.0], [0.0, 1.0, 1.0]]
    """

    low: np.ndarray
    high: np.ndarray
    step: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        """The number of nodes. Rounding in a whole number of steps adds none."""
        return np.ceil((self.high - self.low) / self.step - 1e-9).astype(int) + 1

    @property
    def nodes(self) -> np.ndarray:
        """Shape (datasets, most nodes). A shorter axis repeats its last node."""
        last = self.counts[:, None] - 1
        return self.low[:, None] + self.step[:, None] * np.minimum(np.arange(last.max() + 1), last)

    def quantiles(self, masses: np.ndarray, probabilities: ArrayLike) -> np.ndarray:
        """Quantiles of the law that gives the nodes these `masses`, the two ends half of theirs.

        The cosine series through the nodes has the trapezoid rule's accuracy between them.
        `probabilities` is one list for all data sets, or a row for each.
        """
        counts = self.counts
        wanted = np.asarray(probabilities, dtype=float) + np.zeros((len(counts), 1))
        steps = np.empty(wanted.shape)
        for count in np.unique(counts):
            members = np.flatnonzero(counts == count)
            fine = np.arange(_REFINEMENT * (count - 1) + 1) / _REFINEMENT
            for some in np.split(members, range(_AT_ONCE, len(members), _AT_ONCE)):
                mirrored = np.hstack([masses[some, :count], masses[some, count - 2 : 0 : -1]])
                mirrored[:, [0, count - 1]] *= 2
                series = np.fft.rfft(mirrored)
                series[:, -1] /= 2  # The fastest cosine is its own mirror image.
                density = np.fft.irfft(series, 2 * (len(fine) - 1))[:, : len(fine)].clip(0)
                below = np.cumsum(density, axis=1) - (density + density[:, :1]) / 2
                for dataset, cdf in zip(some, below / below[:, -1:], strict=True):
                    steps[dataset] = np.interp(wanted[dataset], cdf, fine)
        steps[np.isnan(masses[:, 0])] = np.nan
        return self.low[:, None] + self.step[:, None] * steps


def disagreement(weights: np.ndarray) -> np.ndarray:
    """How far the rules on the odd and on the even nodes of the last axis differ.

    `weights` are (datasets, ..., nodes), and sum to 1 for each data set. The error of the whole
    rule is about the square of the result.

    >>> disagreement(np.array([[0.25, 0.5, 0.25], [0.0, 1.0, 0.0]])).tolist()
    [0.0, 1.0]
    """
    gaps = np.abs(weights @ (-1.0) ** np.arange(weights.shape[-1]))
    return np.asarray(gaps.reshape(len(weights), -1).sum(axis=1))


def taken(arrays: Arrays, datasets: Any) -> Arrays:
    """Some data sets of a named tuple of arrays."""
    return type(arrays)(*(array[datasets] for array in arrays))
