"""The power-moderated mean (PMM), which the CCRI(II) uses for its reference values."""

from dataclasses import dataclass

import numpy as np

from ...notebook import ShownByFields
from ...tables.batch import Batch
from ..heterogeneity import random_effects


@dataclass(frozen=True, eq=False)
class ModeratedMean(ShownByFields):
    """The reference value and its error, Paule and Mandel's `tau`, and the `power` alpha.

    `weights` has shape (datasets, width) and sums to 1. `converged` is that of tau.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], [2.0, 2.0, 4.0])
    >>> mean = power_moderated_mean(batch)
    >>> batch.locations(mean.location).round(9).tolist(), mean.power.tolist()
    ([1.8], [1.0])
    """

    location: np.ndarray
    se: np.ndarray
    tau: np.ndarray
    power: np.ndarray
    weights: np.ndarray
    converged: np.ndarray


def power_moderated_mean(batch: Batch) -> ModeratedMean:
    """A mean between the plain one (alpha = 0) and Paule and Mandel's (alpha = 2).

    With v_i = u_i^2 + tau^2 and alpha = 2 - 3 / n, the weights are q_i = v_i^(-alpha/2)
    S^(alpha - 2) and the variance is 1 / sum q_i. S^2, the typical variance of one row, is n times
    the larger of the variances of those two means.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], [2.0, 2.0, 4.0])
    >>> power_moderated_mean(batch).weights.round(3).tolist()
    [[0.4, 0.4, 0.2]]
    """
    values, mask, counts = batch.values, batch.mask, batch.counts
    mandel = random_effects(batch, "pm")
    variances = batch.quoted() ** 2 + mandel.tau_squared[:, None]
    typical = np.maximum(values.var(axis=1, ddof=1, where=mask), counts * mandel.se**2)
    power = 2 - 3 / counts
    relative = mask * (typical[:, None] / variances) ** (power[:, None] / 2)
    total = relative.sum(axis=1)
    weights = relative / total[:, None]
    return ModeratedMean(
        location=(weights * values).sum(axis=1),
        se=np.sqrt(typical / total),
        tau=np.sqrt(mandel.tau_squared),
        power=power,
        weights=weights,
        converged=mandel.converged,
    )
