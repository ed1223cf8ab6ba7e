"""Cowan's gamma variance model, in which each systematic error has an error of its own."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, check_positive
from ..numerics.roots import follow_steps
from ..tables.batch import Batch
from .landscape import Landscape
from .profile import Profile, maximise

# Newton's method doubles the digits, so a step this small leaves a root right to rounding.
_LAST_STEP = 1e-7
# Far beyond any use, and well short of where epsilon^2 leaves the range of floats.
_LEAST_EPSILON, _GREATEST_EPSILON = 1e-12, 100.0


@dataclass(frozen=True, eq=False)
class _Rows:
    """The statistical and systematic variances, a^2 and b^2, and the error on error."""

    statistical: np.ndarray
    systematic: np.ndarray
    epsilon: float

    def profiled(self, owners: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's term of -2 ln L at its best bias b theta, and 2 epsilon^2 theta^2 there.

        With s the share of the row's distance r that its bias takes up, and A = 2 epsilon^2 r^2 /
        b^2, the term is stationary where A s^2 (s - 1) + C s - 1 = 0.
        """
        statistical, systematic = self.statistical[owners], self.systematic[owners]
        twice, exact = 2 * self.epsilon**2, systematic == 0
        power, systematic = 1 + 1 / twice, np.where(exact, 1.0, systematic)
        reach = twice * distances**2 / systematic
        if not statistical.any():
            return power * np.log1p(reach), reach
        stiffness = (1 + (1 + twice) * statistical / systematic).ravel()
        terms, strains = np.full(reach.size, np.inf), np.zeros(reach.size)
        for where, share in _outer_roots(reach.ravel(), stiffness):
            pulled = reach.ravel()[where] * share
            strain = pulled * share
            # At a root, (r - b theta)^2 / a^2 equals the first part, which is finite for a = 0.
            term = power * (pulled * (1 - share) / (1 + strain) + np.log1p(strain))
            better = term < terms[where]
            terms[where[better]], strains[where[better]] = term[better], strain[better]
        normal = distances**2 / np.where(exact, statistical, 1.0)
        terms, strains = terms.reshape(reach.shape), strains.reshape(reach.shape)
        return np.where(exact, normal, terms), np.where(exact, 0.0, strains)

    def terms(self, owners: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """The first of `profiled`. A method, unlike a lambda, lets a `Profile` be pickled."""
        return self.profiled(owners, distances)[0]


def _outer_roots(reach: np.ndarray, stiffness: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Where A s^2 (s - 1) + C s - 1 has a first root below 1/3, and a last above, and those roots.

    Any root between them is a maximum. The cubic is concave below 1/3 and convex above, so Newton's
    method runs straight to them from 0 and from 1. Cardano's formula would lose the small root's
    digits when b is much smaller than a.
    """

    def cubic(share: np.ndarray, a: np.ndarray, c: np.ndarray) -> np.ndarray:
        return share * (a * share * (share - 1) + c) - 1

    def newton(where: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def step(searches: np.ndarray, share: np.ndarray) -> np.ndarray:
            a, c = reach[where[searches]], stiffness[where[searches]]
            slope = a * share * (3 * share - 2) + c
            return -cubic(share, a, c) / np.where(slope > 0, slope, np.inf)

        return where, follow_steps(step, start, relative=_LAST_STEP)

    # The cubic's turning points, both at 1/3 if it has none.
    ratio = stiffness / np.maximum(reach, 3 * stiffness)
    spread = 1 + np.sqrt(np.maximum(1 - 3 * ratio, 0))
    has_first = cubic(ratio / spread, reach, stiffness) >= 0
    has_last = ~has_first | (cubic(spread / 3, reach, stiffness) <= 0)
    first, last = np.flatnonzero(has_first), np.flatnonzero(has_last)
    return [newton(first, 1 / stiffness[first]), newton(last, np.ones(len(last)))]


def _bartlett(rows: _Rows, strains: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The expected likelihood-ratio statistic to order epsilon^2 (Canonero, Brazzale and Cowan).

    It is 1 + g(location fitted) - g(location fixed), with g = sum epsilon^2 (4 D - D^2), and D the
    variance of a fitted theta over S, the fitted variance of its constraint.
    """
    systematic = rows.systematic * (1 + strains) / (1 + 2 * rows.epsilon**2)
    total = rows.statistical + systematic
    weights = mask / total
    fixed = rows.statistical / total
    fitted = fixed + systematic / total * weights / weights.sum(axis=1, keepdims=True)
    return 1 + rows.epsilon**2 * ((fitted - fixed) * (4 - fitted - fixed)).sum(axis=1)


def errors_on_errors(batch: Batch, error_on_error: float = 0.2) -> Profile:
    """Profile out each row's bias, when its systematic error is uncertain by a fraction epsilon.

    With statistical errors a and systematic errors b = `batch.systematic`,

        -2 ln L = sum (x - mu - b theta)^2 / a^2 + (1 + 1 / (2 eps^2)) ln(1 + 2 eps^2 theta^2).

    Without that split the whole uncertainty is systematic, and each row is a Student-t on
    1 / (2 eps^2) degrees of freedom. The intervals carry Bartlett's correction.

    >>> batch = Batch.from_arrays([[8.0, 9.0, 20.0, 11.0, 12.0]], 2**0.5, systematic=1.0)
    >>> fit = errors_on_errors(batch, 0.2)
    >>> batch.locations(fit.location).round(3).tolist(), fit.bartlett.round(3).tolist()
    ([10.748], [1.062])
    """
    check_positive("error_on_error", error_on_error)
    if not _LEAST_EPSILON <= error_on_error <= _GREATEST_EPSILON:
        raise InputError(
            f"error_on_error is a fraction, such as 0.2, and must be from {_LEAST_EPSILON:g} to "
            f"{_GREATEST_EPSILON:g}; got {error_on_error:g}"
        )
    total = batch.quoted()
    systematic = (
        total if batch.systematic is None else np.where(batch.mask, batch.systematic, total)
    )
    rows = _Rows(np.maximum(total**2 - systematic**2, 0), systematic**2, error_on_error)
    scales = np.sqrt(rows.statistical + rows.systematic / (1 + 2 * error_on_error**2))
    landscape = Landscape(batch, scales, rows.terms)
    fit = maximise(landscape, largest_bartlett=1 + 4 * error_on_error**2)
    distances = np.nan_to_num(fit.summit)[:, None] - landscape.values
    _, strains = rows.profiled(landscape.everyone, distances)
    return replace(fit, bartlett=_bartlett(rows, strains, batch.mask))
