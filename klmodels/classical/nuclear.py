"""The averages of nuclear-data evaluators, in the variants of the IAEA network's V.AveLib.

Each function answers for every data set of a `Batch`, in its standardised units. All take the rows
as independent and their errors as symmetric. Row arrays have shape (datasets, width). A row that is
padding, or was dropped, has an infinite variance, and so no weight.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..errors import check_level
from ..notebook import ShownByFields
from ..tables.batch import Batch
from .blue import birge_factor, least_squares, sum_of_others

__all__ = [
    "AdjustedMean",
    "ExpectedValue",
    "LimitedWeights",
    "chauvenet",
    "expected_value",
    "limited_weights",
    "normalised_residuals",
    "rajeval",
]

# Weights or variances within this share of each other are equal, whatever the unit, and however
# they were added up from components.
ROUNDING = 1e-12
# The level of LWM's chi-square test by V.AveLib's library, and by its program.
LWM_LEVELS = (0.99, 0.95)
# Most tables take a few hundred steps at most. One that reaches this is unresolved.
STEP_CAP = 20_000
# A normalised residual this close to its limit has reached it.
_RESIDUAL_TOLERANCE = 1e-9
# Rajeval's test for outliers is at twice 1.96, and leaves at least this many rows.
OUTLIER_LIMIT, FEWEST_KEPT = 3.92, 3
# Its rounds are taken one at a time up to here, and in strides afterwards.
SINGLE_ROUNDS = 500
_GROWTH_PER_STRIDE = 0.01


@dataclass(frozen=True, eq=False)
class AdjustedMean(ShownByFields):
    """The weighted mean of rows whose errors a method has enlarged.

    `uncertainties` are those finally used, infinite for a dropped row. `se` is the larger of the
    internal error W^-1/2 and the external one, which is that times sqrt(`chi_square` / `dof`).
    `rounds` counts the adjustments, and `converged` is false where they reached their cap.
    `tied` marks a data set in which the rule did not say which row to adjust.

    >>> mean = AdjustedMean.of(np.array([[0.0, 4.0]]), np.array([[2.0, 2.0]]))
    >>> mean.location.tolist(), mean.internal_se.tolist(), mean.se.round(9).tolist()
    ([2.0], [1.0], [2.0])
    """

    location: np.ndarray
    se: np.ndarray
    internal_se: np.ndarray
    chi_square: np.ndarray
    dof: np.ndarray
    uncertainties: np.ndarray
    rounds: np.ndarray
    converged: np.ndarray
    tied: np.ndarray

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        variances: np.ndarray,
        rounds: np.ndarray | int = 0,
        converged: np.ndarray | bool = True,
        tied: np.ndarray | bool = False,
    ) -> AdjustedMean:
        """The mean of `values` with weights 1 / `variances`."""
        errors, kept = np.sqrt(variances), np.isfinite(variances)
        fit, dof = least_squares(values, errors, kept, None), kept.sum(axis=1) - 1
        larger = fit.se * birge_factor(fit.chi_square, dof)
        ending = (np.broadcast_to(each, dof.shape) for each in (rounds, converged, tied))
        return cls(fit.location, larger, fit.se, fit.chi_square, dof, errors, *ending)


def _quoted_variances(batch: Batch) -> np.ndarray:
    """The squares of the quoted errors, infinite in the padding."""
    return np.where(batch.mask, batch.quoted() ** 2, np.inf)


def _against_others(values: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's squared distance from the others' weighted mean, and that mean's variance.

    The distance over sqrt(u_i^2 + that variance) is the row's normalised residual, which equals
    (x_i - m) / sqrt(u_i^2 - s^2) but keeps its digits when one row has nearly all the weight.
    """
    weights = 1 / variances
    variance = 1 / sum_of_others(weights)
    return (values - sum_of_others(weights * values) * variance) ** 2, variance


def _plain_mean(
    values: np.ndarray, variances: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and sample variance of the `kept` rows, and the variance V.AveLib takes for a row.

    That is the larger of the sample variance and the mean of the quoted `variances`.
    """
    mean = values.mean(axis=1, where=kept)
    squares = ((values - mean[:, None]) ** 2).sum(axis=1, where=kept)
    scatter = squares / np.maximum(kept.sum(axis=1) - 1, 1)
    return mean, scatter, np.maximum(scatter, variances.mean(axis=1, where=kept))


@dataclass(frozen=True, eq=False)
class LimitedWeights(ShownByFields):
    """LWM's mean, and its error under two conventions. Arrays have shape (datasets,).

    Where the rows are still `discrepant` once the weights are limited, `se` reaches the near end
    of the bar of the row `most_precise`, and `strict_se` reaches that row's value. Elsewhere both
    are `mean.se`. `critical` is the limit on chi-square. The plain mean has the error
    max(SD / sqrt(n), sqrt(sum u^2) / n), and `overlaps` says whether its bar meets that of `mean`.

    >>> batch = Batch.from_arrays([[0.0, 8.0, 8.0]], [0.1, 1.0, 1.0])
    >>> found = limited_weights(batch)
    >>> found.discrepant.tolist(), batch.widths(found.strict_se).round(9).tolist()
    ([True], [4.0])
    """

    mean: AdjustedMean
    se: np.ndarray
    strict_se: np.ndarray
    discrepant: np.ndarray
    critical: np.ndarray
    most_precise: np.ndarray
    plain_mean: np.ndarray
    plain_se: np.ndarray
    overlaps: np.ndarray


def limited_weights(batch: Batch, level: float = LWM_LEVELS[0]) -> LimitedWeights:
    """The weighted mean, in which no row of a discrepant table keeps over half the weight.

    A table is discrepant if its chi-square is above the `level` point. No row is dropped.

    >>> batch = Batch.from_arrays([[0.0, 8.0, 8.0]], [0.1, 1.0, 1.0])
    >>> batch.locations(limited_weights(batch).mean.location).round(9).tolist()
    [4.0]
    """
    check_level(level)
    values, quoted = batch.values, _quoted_variances(batch)
    critical = special.chdtri(batch.counts - 1.0, 1 - level)
    limit = AdjustedMean.of(values, quoted).chi_square >= critical
    others = sum_of_others(1 / quoted)
    too_heavy = limit[:, None] & (1 / quoted > others * (1 + ROUNDING))
    variances = np.where(too_heavy, 1 / others, quoted)
    mean = AdjustedMean.of(values, variances, rounds=too_heavy.sum(axis=1))

    # Of several equally precise rows, the error must reach the farthest.
    distances = np.abs(values - mean.location[:, None])
    finest = quoted <= quoted.min(axis=1, keepdims=True) * (1 + ROUNDING)
    row = np.where(finest, distances, -1).argmax(axis=1)
    datasets = np.arange(len(batch))
    discrepant = mean.chi_square > critical
    to_value = np.where(discrepant, distances[datasets, row], 0)
    to_bar = to_value - mean.uncertainties[datasets, row]

    plain_mean, _, typical = _plain_mean(values, variances, batch.mask)
    plain_se = np.sqrt(typical / batch.counts)
    return LimitedWeights(
        mean=mean,
        se=np.maximum(mean.se, to_bar),
        strict_se=np.maximum(mean.se, to_value),
        discrepant=discrepant,
        critical=critical,
        most_precise=row,
        plain_mean=plain_mean,
        plain_se=plain_se,
        overlaps=np.abs(plain_mean - mean.location) <= plain_se + mean.se,
    )


def normalised_residuals(batch: Batch) -> AdjustedMean:
    """Enlarge the error of the worst row, again and again, until no residual is too large.

    The residual is R_i = (x_i - m) / sqrt(u_i^2 - s^2), and its limit R_0 = sqrt(1.8 ln n + 2.6).
    Each round brings the largest |R_i| down to R_0, and errors never shrink back. Of rows with
    equal residuals, as two rows always have, the least precise is taken, and then the first.

    >>> batch = Batch.from_arrays([[0.0, 1.0, 2.0, 9.0]], 1.0)
    >>> batch.widths(normalised_residuals(batch).uncertainties).round(2).tolist()
    [[1.0, 1.0, 1.0, 3.5]]
    """
    variances = _quoted_variances(batch)
    limit = np.sqrt(1.8 * np.log(batch.counts) + 2.6)
    rounds, tied = np.zeros(len(batch), int), np.zeros(len(batch), bool)
    active = np.arange(len(batch))
    for _ in range(STEP_CAP):
        current = variances[active]
        squares, others_variance = _against_others(batch.values[active], current)
        residuals = np.sqrt(squares / (current + others_variance))
        largest = residuals.max(axis=1)
        worst = residuals >= largest[:, None] * (1 - _RESIDUAL_TOLERANCE / 100)
        going = np.flatnonzero(largest > limit[active] + _RESIDUAL_TOLERANCE)
        active = active[going]
        if not active.size:
            break
        sizes = np.where(worst, current, 0)[going]
        row = (sizes >= sizes.max(axis=1, keepdims=True) * (1 - ROUNDING)).argmax(axis=1)
        variances[active, row] = (
            squares[going, row] / limit[active] ** 2 - others_variance[going, row]
        )
        # Later rounds bring residuals together by design; only a tie at the start is a choice.
        tied[active] |= (rounds[active] == 0) & (worst[going].sum(axis=1) > 1)
        rounds[active] += 1
    return AdjustedMean.of(batch.values, variances, rounds, rounds < STEP_CAP, tied)


def rajeval(batch: Batch) -> AdjustedMean:
    """Drop the outliers, then add s^2 to the variance of every failing row until none fails.

    Of the n rows left, one fails if |Phi(z_i) - 1/2| > 0.5^(n / (n - 1)), where
    z_i = (x_i - m) / sqrt(u_i^2 - s^2) and s is the internal error of the weighted mean m.

    A failing row with little weight needs about u_i^2 / s^2 rounds, which can be millions. So after
    `SINGLE_ROUNDS`, several rounds are taken as one step: as many as enlarge no variance by over
    1%, and carry no row past its limit.

    >>> batch = Batch.from_arrays([[0.0, 1.0, 2.0, 9.0]], 1.0)
    >>> batch.widths(rajeval(batch).uncertainties).round(2).tolist()
    [[1.15, 1.0, 1.15, inf]]
    """
    kept = batch.mask & ~_outliers(batch)
    variances, counts = np.where(kept, _quoted_variances(batch), np.inf), kept.sum(axis=1)
    limit_squared = special.ndtri(0.5 + 0.5 ** (counts / (counts - 1)))[:, None] ** 2
    # A float, since strides can add up to more rounds than an integer holds.
    rounds = np.zeros(len(batch))
    active = np.arange(len(batch))
    for step in range(STEP_CAP):
        current = variances[active]
        squares, others_variance = _against_others(batch.values[active], current)
        # The variance at which each row would just pass, less the one that it has.
        shortfall = squares / limit_squared[active] - others_variance - current
        failing = shortfall > ROUNDING * current
        going = failing.any(axis=1)
        active, current, failing = active[going], current[going], failing[going]
        if not active.size:
            break
        increment = 1 / (1 / current).sum(axis=1)
        stride = np.ones(len(active))
        if step >= SINGLE_ROUNDS:
            room = np.minimum(shortfall[going], _GROWTH_PER_STRIDE * current)
            least_room = room.min(axis=1, where=failing, initial=np.inf)
            stride = np.maximum(1, np.floor(least_room / increment))
        variances[active] = current + failing * (stride * increment)[:, None]
        rounds[active] += stride
    converged = ~np.isin(np.arange(len(batch)), active)
    return AdjustedMean.of(batch.values, variances, rounds, converged)


def _outliers(batch: Batch) -> np.ndarray:
    """The rows too far from the plain mean of the others; the worst, if too few would be left."""
    values, mask, others = batch.values, batch.mask, batch.counts[:, None] - 1
    # The batch is centred on its median, so these sums of squares lose no digits to an offset.
    mean = sum_of_others(np.where(mask, values, 0)) / others
    mean_square = sum_of_others(np.where(mask, values**2, 0)) / others
    mean_variance = np.maximum(mean_square - mean**2, 0) / np.maximum(others - 1, 1)
    # V.AveLib gets that from the whole mean's error, for which the quoted errors set a floor.
    quoted = _quoted_variances(batch)
    _, scatter, typical = _plain_mean(values, quoted, mask)
    mean_variance += (typical - scatter)[:, None] / np.maximum(others - 1, 1)
    scores = np.abs(values - mean) / np.sqrt(quoted + mean_variance)
    # Rounded, so that of rows with equal scores the first goes, in any unit.
    order = np.argsort(-np.log1p(scores).round(10), axis=1, kind="stable")
    rank = np.argsort(order, axis=1)
    return (scores > OUTLIER_LIMIT) & (rank < batch.counts[:, None] - FEWEST_KEPT)


@dataclass(frozen=True, eq=False)
class ExpectedValue(ShownByFields):
    """The estimate sum p_i x_i, with the `weights` p of shape (datasets, width).

    `internal_se` is sqrt(sum p_i^2 u_i^2). `external_se` is sqrt(sum p_i (x_i - estimate)^2), a
    spread of the values that does not fall with their number. `se` is the larger.

    >>> batch = Batch.from_arrays([[0.0, 6.0]], 1.0)
    >>> found = expected_value(batch)
    >>> batch.widths([found.internal_se[0], found.external_se[0]]).round(3).ravel().tolist()
    [0.707, 3.0]
    """

    location: np.ndarray
    se: np.ndarray
    internal_se: np.ndarray
    external_se: np.ndarray
    weights: np.ndarray


def expected_value(batch: Batch) -> ExpectedValue:
    """Weigh each value by the mean density of all rows there: p_i ~ sum_j N(x_i; x_j, u_j).

    The time is quadratic in the rows, and the memory linear.

    >>> batch = Batch.from_arrays([[0.0, 0.0, 90.0]], 1.0)
    >>> expected_value(batch).weights.round(3).tolist()
    [[0.4, 0.4, 0.2]]
    """
    values, errors, mask = batch.values, batch.quoted(), batch.mask
    density = np.zeros(values.shape)
    for row in range(int(batch.counts.max())):
        centre, width, real = values[:, row, None], errors[:, row, None], mask[:, row, None]
        density += real / width * np.exp(-0.5 * ((values - centre) / width) ** 2)
    weights = mask * density / density.sum(axis=1, where=mask, keepdims=True)
    location = (weights * values).sum(axis=1)
    internal = np.linalg.norm(weights * errors, axis=1)
    external = np.sqrt((weights * (values - location[:, None]) ** 2).sum(axis=1))
    return ExpectedValue(location, np.maximum(internal, external), internal, external, weights)


def chauvenet(batch: Batch) -> np.ndarray:
    """Mark the rows with |x_i - mean| > S Phi^-1(1 - 1 / 4n), and repeat on the rest.

    S is the larger of the sample SD and the rms quoted error. The result has shape
    (datasets, width). Every pass but the last marks a row, so there are at most `width` passes.

    >>> chauvenet(Batch.from_arrays([[1.0, 2.0, 1.0, 2.0, 1.0, 9.0]], 0.5)).tolist()
    [[False, False, False, False, False, True]]
    """
    values, kept = batch.values, batch.mask
    variances = np.zeros(values.shape) if batch.uncertainties is None else batch.uncertainties**2
    for _ in range(batch.width):
        mean, _, typical = _plain_mean(values, variances, kept)
        reach = np.sqrt(typical) * special.ndtri(1 - 1 / (4 * kept.sum(axis=1)))
        far = kept & (np.abs(values - mean[:, None]) > reach[:, None])
        if not far.any():
            break
        kept = kept & ~far
    return batch.mask & ~kept
