"""Barlow's two likelihoods for results that are quoted with asymmetric errors."""

from functools import partial

import numpy as np

from ..errors import check_choice
from ..tables.batch import Batch
from .blue import sides
from .landscape import Landscape
from .profile import Profile, maximise

FORMS = ("variance", "sigma")


def _line(batch: Batch, form: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's variance, or sigma, at its own value, and the slope of that with distance."""
    check_choice("form of Barlow's likelihood", form, FORMS)
    minus, plus = sides(batch)
    if form == "variance":
        return plus * minus, plus - minus
    return 2 * plus * minus / (plus + minus), (plus - minus) / (plus + minus)


def _terms(
    form: str, level: np.ndarray, slope: np.ndarray, owners: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    line = level[owners] + slope[owners] * distances
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        terms = distances**2 / line if form == "variance" else (distances / line) ** 2
    return np.where(line > 0, terms, np.inf)


def barlow_limits(batch: Batch, form: str) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest location that each row allows, each of shape (datasets, width).

    A row's line reaches zero on the side of its smaller error; the other limit is infinite.
    """
    level, slope = _line(batch, form)
    pole = batch.values - level / np.where(slope == 0, 1.0, slope)
    return np.where(slope > 0, pole, -np.inf), np.where(slope < 0, pole, np.inf)


def barlow(batch: Batch, form: str = "variance") -> Profile:
    """Maximise the likelihood in which each row's variance, or sigma, is linear in the location.

    With d the location minus a row's value, the row adds to -2 ln L

        "variance": d^2 / (u+ u- + (u+ - u-) d)
        "sigma":    (d (u+ + u-) / (2 u+ u- + (u+ - u-) d))^2

    Both are 1 at d = -u- and at d = u+. The first is convex, so the sum has one minimum. The
    second levels off on the side of the larger error, so the sum can have several, and an interval
    can lack an end. A row with an error of zero on one side allows no value.

    >>> batch = Batch.from_arrays([[1.0, 2.0]], 1.5, minus=1.0, plus=2.0)
    >>> batch.locations(barlow(batch).location).round(3).tolist()
    [1.668]
    """
    level, slope = _line(batch, form)
    smaller = np.minimum(*sides(batch))
    scales = np.where(smaller > 0, smaller, batch.quoted())
    lows, highs = barlow_limits(batch, form)
    low = np.where((smaller > 0).all(axis=1), lows.max(axis=1), np.inf)
    landscape = Landscape(batch, scales, partial(_terms, form, level, slope))
    return maximise(landscape, (low, highs.min(axis=1)))
