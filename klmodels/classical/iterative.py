"""Iterative BLUE, for errors that were worked out as a fraction of each measured value."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..notebook import fields_as_html
from ..numerics.roots import follow_steps
from ..tables.batch import Batch
from .blue import Blue, blue, least_squares

ITERATION_CAP = 500
# An estimate is at rest when it moves by less than this share of its error.
_TOLERANCE = 1e-10


class IterativeBlue(NamedTuple):
    """The last fit, which is NaN unless `converged`, and the number of `rounds` that it took.

    `scalable` is false where the values with relative errors include zero or both signs.

    >>> iterative_blue(Batch.from_arrays([[1.5, 1.0], [1.5, -1.0]], 0.1)).scalable.tolist()
    [True, False]
    """

    fit: Blue
    rounds: np.ndarray
    scalable: np.ndarray
    converged: np.ndarray

    def _repr_html_(self) -> str:
        return fields_as_html(self)


def iterative_blue(
    batch: Batch, relative_correlation: np.ndarray | None = None, start: float | None = None
) -> IterativeBlue:
    """Multiply each relative error by |estimate / value| and fit again, until the estimate rests.

    A low value then no longer earns a small error, which cures Peelle's puzzle. The relative part
    of each uncertainty is `batch.relative`, or all of it. A correlated batch with only a part
    relative needs that part's own correlation matrix. `start` defaults to the plain BLUE.

    >>> batch = Batch.from_arrays([[1.5, 1.0]], [0.15, 0.10])
    >>> batch.locations(iterative_blue(batch).fit.location).round(9).tolist()
    [1.25]
    """
    total, mask, values = batch.quoted(), batch.mask, batch.locations(batch.values)
    relative = mask * (total if batch.relative is None else batch.relative)
    absolute = np.maximum(total**2 - relative**2, 0)
    if batch.correlation is not None and relative_correlation is None and (mask * absolute).any():
        raise InputError("a matrix does not say how the relative errors alone are correlated")
    rescaled = relative > 0
    scalable = ((values > 0) | ~rescaled).all(axis=1) | ((values < 0) | ~rescaled).all(axis=1)

    def refit(sets: np.ndarray, estimate: np.ndarray) -> Blue:
        # estimate / value, from their difference, which keeps the digits under a large offset.
        apart = (estimate[:, None] - batch.values[sets]) * batch.unit[sets, None]
        ratio = np.abs(1 + apart / np.where(rescaled[sets], values[sets], np.inf))
        scaled = relative[sets] * np.maximum(ratio, 1e-30)
        errors = np.sqrt(absolute[sets] + scaled**2)
        if relative_correlation is None or batch.correlation is None:
            return least_squares(batch.values[sets], errors, mask[sets], batch.correlation)
        fits = []
        for each, new, error in zip(sets, scaled, errors, strict=True):
            change = np.outer(new, new) - np.outer(relative[each], relative[each])
            covariance = batch.correlation * np.outer(total[each], total[each])
            correlation = (covariance + relative_correlation * change) / np.outer(error, error)
            fits.append(least_squares(batch.values[[each]], error[None], mask[[each]], correlation))
        return Blue(*map(np.concatenate, zip(*fits, strict=True)))

    fit, rounds, moving = blue(batch), np.zeros(len(batch), int), np.flatnonzero(scalable)
    if start is not None:
        fit.location[:] = start

    def step(searches: np.ndarray, old: np.ndarray) -> np.ndarray:
        sets = moving[searches]
        for whole, part in zip(fit, refit(sets, old), strict=True):
            whole[sets] = part
        rounds[sets] += 1
        return np.asarray(fit.location[sets] - old)

    tolerance, converged = _TOLERANCE * fit.se[moving], scalable.copy()
    rests = follow_steps(step, fit.location[moving], tolerance, relative=1e-14, cap=ITERATION_CAP)
    converged[moving] = np.isfinite(rests)
    for whole in fit:
        whole[~converged] = np.nan
    return IterativeBlue(fit, rounds, scalable, converged)
