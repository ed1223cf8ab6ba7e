"""The inverse-variance weighted mean of a table, and who carries it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..classical.blue import birge_factor, blue, least_squares
from ..notebook import ShownByFields
from ..readers.accepting import as_table_with_warnings
from ..tables.batch import Batch


class WeightedErrors(NamedTuple):
    """The weighted mean, its standard errors by name, and each row's influence on it.

    `leverage` and `shifts` have shape (datasets, width), and the rest (datasets,).
    """

    location: np.ndarray
    scale: np.ndarray
    chi_square: np.ndarray
    birge_factor: np.ndarray
    errors: dict[str, np.ndarray]
    leverage: np.ndarray
    shifts: np.ndarray


def weigh(batch: Batch) -> WeightedErrors:
    """The weighted mean of every data set, as if its rows were independent, in standardised units.

    With leverage h = w / sum w and residual e, HC0 is sqrt(sum h^2 e^2), and leaving a row out
    shifts the mean by -h e / (1 - h). HC1 to HC3 enlarge HC0 as MacKinnon and White do.
    """
    weights, count = batch.mask / batch.quoted() ** 2, batch.counts
    total = weights.sum(axis=1)
    leverage = weights / total[:, None]
    # Where one row holds nearly all the weight, its e and 1 - h would be lost to cancellation.
    top = np.arange(len(batch)), weights.argmax(axis=1)
    anchor, rest, others = batch.values[top], leverage.copy(), 1 - leverage
    rest[top] = 0
    others[top] = rest.sum(axis=1)
    centred = batch.values - anchor[:, None]
    location = (leverage * centred).sum(axis=1)
    residuals = centred - location[:, None]

    chi_square = (weights * residuals**2).sum(axis=1)
    factor = birge_factor(chi_square, count - 1)
    pulls = leverage * residuals
    shifts, hc0 = -pulls / others, (pulls**2).sum(axis=1)
    variances = {
        "internal": 1 / total,
        "birge": factor**2 / total,
        "hc0": hc0,
        "hc1": hc0 * count / (count - 1),
        "hc2": (pulls**2 / others).sum(axis=1),
        "hc3": (shifts**2).sum(axis=1),
    }
    errors = {name: np.sqrt(variance) for name, variance in variances.items()}
    scale = np.sqrt(hc0 * total)
    return WeightedErrors(anchor + location, scale, chi_square, factor, errors, leverage, shifts)


@dataclass(frozen=True)
class GroupMean:
    """One group: its equal-status and weighted means, internal error and share of the weight.

    With correlations, the weighted means of all groups come from one generalised least-squares
    fit, and `se` includes the errors that the groups share.
    """

    name: str
    count: int
    mean: Decimal
    weighted_mean: Decimal
    se: float
    weight: float


@dataclass(frozen=True, eq=False)
class WeightedMean(ShownByFields):
    """The weighted mean with its errors ("internal", "birge", "hc0" to "hc3") and diagnostics.

    `location`, `scale` and `errors` are the paper's, and take the rows as independent. `scale` is
    the curvature factor S_G, which is no calibrated multiplier of the errors.

    All the rest uses the table's correlations. If it has any, `correlated` is true, and the rest
    describes the generalised least-squares mean, `gls_location`, whose weights may be negative.
    `leverage` is each row's share of the weight and `shifts` the move of the mean when the row is
    left out, in the order of `labels`. `effective_count`, 1 / sum h^2, measures how concentrated
    the weights are. `groups_p_value` tests the groups' weighted means against their internal
    errors, enlarged by the Birge ratio within groups; it is None with fewer than two groups.

    >>> mean = weighted_mean({"value": [0.0, 10.0], "uncertainty": [3.0, 4.0]})
    >>> round(mean.location, 9), round(mean.errors["internal"], 9), round(mean.errors["birge"], 9)
    (3.6, 2.4, 4.8)
    """

    location: float
    scale: float
    errors: dict[str, float]
    chi_square: float
    reduced_chi_square: float
    p_value: float
    birge_factor: float
    effective_count: float
    top_three_weight: float
    groups_p_value: float | None
    groups: tuple[GroupMean, ...] = field(repr=False)
    labels: tuple[str, ...] = field(repr=False)
    leverage: np.ndarray = field(repr=False)
    shifts: np.ndarray = field(repr=False)
    correlated: bool = False
    gls_location: float | None = None


def weighted_mean(
    table: Any, batch: Batch | None = None, plain: WeightedErrors | None = None
) -> WeightedMean:
    """Weigh the rows of the consensus by their symmetrised uncertainties.

    `table` is `Measurements`, or anything that `read` takes.
    A caller that has `Batch.from_table(table)` at hand may pass it, and its `weigh` as `plain`.

    >>> weighted_mean({"value": [1.0, 4.0], "uncertainty": [1.0, 2.0]}).leverage.tolist()
    [0.8, 0.2]
    """
    if batch is None:
        table = as_table_with_warnings(table)
        batch = Batch.from_table(table)
    plain = weigh(batch) if plain is None else plain
    unit, count = float(batch.unit[0]), int(batch.counts[0])
    if batch.correlation is None:
        chi_square, gls_location = float(plain.chi_square[0]), None
        leverage, shifts = plain.leverage[0, :count], plain.shifts[0, :count]
    else:
        fit = blue(batch)
        chi_square, gls_location = float(fit.chi_square[0]), float(batch.locations(fit.location)[0])
        leverage = fit.weights[0, :count]
        shifts = _correlated_shifts(_RealRows.of(batch), fit.location[0], leverage)
    groups, groups_p_value = _by_group(batch, leverage)
    return WeightedMean(
        location=float(batch.locations(plain.location)[0]),
        scale=float(plain.scale[0]),
        errors={name: unit * float(error[0]) for name, error in plain.errors.items()},
        chi_square=chi_square,
        reduced_chi_square=chi_square / (count - 1),
        p_value=float(special.chdtrc(count - 1, chi_square)),
        birge_factor=float(birge_factor(chi_square, count - 1)),
        effective_count=float(1 / (leverage @ leverage)),
        top_three_weight=float(np.sort(leverage)[-3:].sum()),
        groups_p_value=groups_p_value,
        groups=groups,
        labels=table.consensus.labels,
        leverage=leverage,
        shifts=unit * shifts,
        correlated=batch.correlation is not None,
        gls_location=gls_location,
    )


class _RealRows(NamedTuple):
    """The real rows of a batch of one."""

    values: np.ndarray
    errors: np.ndarray
    correlation: np.ndarray | None

    @classmethod
    def of(cls, batch: Batch) -> "_RealRows":
        real = slice(batch.counts[0])
        correlation = None if batch.correlation is None else batch.correlation[real, real]
        return cls(batch.values[0, real], batch.quoted()[0, real], correlation)


def _correlated_shifts(rows: _RealRows, location: float, weights: np.ndarray) -> np.ndarray:
    """How far the generalised least-squares mean moves when each row is left out.

    Leaving a row out is giving it a free offset. With P = C^-1 - C^-1 1 1' C^-1 / (1' C^-1 1), that
    offset is fitted as (P x)_i / P_ii, and the mean loses the row's weight times as much.
    """
    correlation = np.asarray(rows.correlation)
    precision = np.linalg.inv(correlation) / np.outer(rows.errors, rows.errors)
    diagonal = np.diag(precision) - weights**2 * precision.sum()
    # P_ii of a row that holds nearly all the weight is lost to cancellation: refit without it.
    top = int(np.argmax(weights))
    diagonal[top], others = 1.0, np.arange(len(weights)) != top
    shifts: np.ndarray = -weights * (precision @ (rows.values - location)) / diagonal
    values, errors = rows.values[None, others], rows.errors[None, others]
    without = least_squares(values, errors, errors > 0, correlation[np.ix_(others, others)])
    shifts[top] = without.location[0] - location
    return shifts


def _by_group(batch: Batch, leverage: np.ndarray) -> tuple[tuple[GroupMean, ...], float | None]:
    if batch.groups is None:
        return (), None
    rows = _RealRows.of(batch)
    codes = batch.groups[: len(rows.values)]
    counts = np.bincount(codes)
    weighted, errors, correlation, within = _fit_groups(rows, codes)
    columns: tuple[Iterable[Any], ...] = (
        batch.group_names,
        counts.tolist(),
        map(batch.exact, np.bincount(codes, rows.values) / counts),
        map(batch.exact, weighted),
        (batch.unit[0] * errors).tolist(),
        np.bincount(codes, leverage).tolist(),
    )
    groups = tuple(map(GroupMean, *columns))
    if len(groups) < 2:
        return groups, None
    between = least_squares(weighted[None], errors[None], errors[None] > 0, correlation).chi_square
    # Scatter within the groups would otherwise pass for a difference between them.
    between = between / birge_factor(within, len(codes) - len(groups)) ** 2
    return groups, float(special.chdtrc(len(groups) - 1, between[0]))


def _fit_groups(
    rows: _RealRows, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, float]:
    """One mean per group: the means, their errors and correlations, and the chi-square left."""
    weights = rows.errors**-2
    totals = np.bincount(codes, weights)
    means = np.bincount(codes, weights * rows.values) / totals
    pulls = (rows.values - means[codes]) / rows.errors
    if rows.correlation is None:
        return means, totals**-0.5, None, float(pulls @ pulls)
    # The fit corrects those means, in units of their errors, which keeps it well conditioned.
    design = np.equal.outer(codes, np.arange(len(means))) / np.outer(rows.errors, totals**0.5)
    whitened = np.linalg.solve(np.linalg.cholesky(rows.correlation), np.c_[design, pulls])
    design, pulls = whitened[:, :-1], whitened[:, -1]
    solver = np.linalg.pinv(design)
    correction, covariance = solver @ pulls, solver @ solver.T
    left, errors = pulls - design @ correction, np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    return means + correction / totals**0.5, errors / totals**0.5, correlation, float(left @ left)
