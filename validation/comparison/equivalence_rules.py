"""The uncertainty of a row's difference from a reference value.

A row that entered the reference value is correlated with it. The method says how in the `Details`
of its result. Arrays cover the whole table, left-out rows too, and are in its unit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hierarchical.posterior import Posterior
from klmodels.classical.blue import sum_of_others
from klmodels.classical.metrology.draws import Purpose, generator
from klmodels.classical.metrology.medians import perturbed_tables
from klmodels.errors import InputError
from klmodels.tables.batch import padded_median
from klmodels.tables.measurements import EXACT, Measurements

from ..methods.details import Equivalences, WeightedSum
from ..methods.metrology import Moderation, PerturbedMedians
from ..methods.settings import Settings
from .results import Result

COVERAGE_FACTOR = 2.0
# At most this many differences are drawn, since all are held in memory for their quantiles.
_KEPT_DRAWS = 20_000_000


class Differences(NamedTuple):
    """Each row minus the reference value, with its standard and expanded uncertainty.

    An SD that does not exist is NaN. `formula` says how they were found, and `approximate` that it
    is not the method's own.
    """

    differences: np.ndarray
    uncertainties: np.ndarray
    expanded: np.ndarray
    formula: str
    approximate: bool = False


def covariance_of(table: Measurements) -> np.ndarray:
    """The quoted covariance of all rows, which is diagonal if no correlations were declared."""
    declared = table.covariance
    return np.diag(np.asarray(table.uncertainties) ** 2) if declared is None else declared


def _normal(
    differences: np.ndarray, variances: np.ndarray, formula: str, approximate: bool = False
) -> Differences:
    errors = np.sqrt(np.maximum(variances, 0))
    return Differences(
        differences, errors, COVERAGE_FACTOR * errors, f"U = 2u; {formula}", approximate
    )


def _from_estimate(table: Measurements, result: Result) -> np.ndarray:
    reference = result.exact["estimate"] or 0
    return np.array([float(EXACT.subtract(value, reference)) for value in table.exact_values])


def _propagated(table: Measurements, linear: WeightedSum) -> tuple[np.ndarray, np.ndarray]:
    """d_i = x_i - sum p_j x_j, and its variance C_ii - 2 (C p)_i + p' C p.

    A left-out row has p = 0. An error common to all rows cancels.
    """
    weights = np.zeros(len(table))
    weights[table.included] = linear.weights
    covariance = linear.factor**2 * covariance_of(table) + linear.tau**2 * np.eye(len(table))
    # Written without 1 - p_i, which is all rounding error for a row with nearly all the weight.
    contrasts = np.tile(-weights, (len(table), 1))
    np.fill_diagonal(contrasts, sum_of_others(weights[None])[0])
    variances = np.sum((contrasts @ covariance) * contrasts, axis=1)
    return np.subtract.outer(table.centred, table.centred) @ weights, variances


def _weighted_sum(table: Measurements, linear: WeightedSum) -> Differences:
    """`_propagated`, stated in the simplest form that it takes for these weights."""
    errors = linear.factor * np.asarray(table.consensus.uncertainties)
    precisions = np.hypot(errors, linear.tau) ** -2
    if table.correlation is not None:
        formula = "C_ii − 2(Cp)_i + p'Cp, for the method's weights p and the declared covariance C"
    elif np.allclose(linear.weights, precisions / precisions.sum(), atol=0):
        formula = "u_i² − u_ref², or u_i² + u_ref² for a row left out"
        if linear.tau:
            formula = "u_i² − 1/W, or u_i² + 1/W for a row left out, with W = Σ1/u_j²"
    else:
        formula = "(1 − 2p_i)u_i² + Σp_j²u_j², with p_i the row's weight, or 0 if it is left out"
    if linear.factor != 1:
        formula += f"; every error is first enlarged by the Birge ratio, {linear.factor:.3g}"
    if linear.tau:
        formula += "; tau², taken as known, is first added to every row's variance"
    return _normal(*_propagated(table, linear), f"u² = {formula}")


def _moderated(table: Measurements, linear: WeightedSum, se: float) -> Differences:
    differences, variances = _propagated(table, linear)
    # What the reference value's variance has beyond the quoted errors, taken as independent.
    excess = se**2 - np.sum((linear.weights * np.asarray(table.consensus.uncertainties)) ** 2)
    if table.correlation is None:
        formula = "u² = (1 − 2p_i)u_i² + u_ref², with p_i the row's weight, or 0 if it is left out"
        return _normal(differences, variances + excess, formula)
    formula = (
        "u² = C_ii − 2(Cp)_i + p'Cp for the declared covariance C, plus any excess of u_ref² over "
        "Σp_j²u_j², which extends the published formula to correlated rows"
    )
    return _normal(differences, variances + max(excess, 0), formula, approximate=True)


def _perturbed_median(table: Measurements, result: Result, settings: Settings) -> Differences:
    """Each draw is of the whole table, from N(x, C), as in Cox's procedure B."""
    tables = perturbed_tables(
        table.centred,
        np.asarray(table.uncertainties),
        table.correlation,
        min(settings.replicates, _KEPT_DRAWS // len(table)),
        generator(settings.seed, 0, Purpose.PERTURBED_MEDIAN),
    )
    draws = np.concatenate([x - padded_median(x[:, table.included])[:, None] for x in tables])
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    formula = (
        f"u and U are the SD and half the central 95% of a row minus the median, over "
        f"{len(draws):,} perturbed tables"
    )
    sds = draws.std(axis=0, ddof=1)
    return Differences(_from_estimate(table, result), sds, (high - low) / 2, formula)


def _posterior(result: Result) -> Differences:
    record = result.record(Equivalences)
    degrees = record.degrees_of_equivalence if record else result.artifact.equivalence_records()
    rows = [(row.difference, row.uncertainty, row.expanded) for row in degrees]
    formula = (
        "u and U are the SD and half the central 95% of the difference under the posterior "
        "predictive, which includes the spread between studies"
    )
    differences, uncertainties, expanded = np.array(rows, dtype=float).T
    return Differences(differences, uncertainties, expanded, formula)


def differences_from(table: Measurements, result: Result, settings: Settings) -> Differences:
    """Every row of `table` against `result`. Where no formula would be honest, it is refused."""
    if linear := result.record(WeightedSum):
        if result.record(Moderation):
            return _moderated(table, linear, result.se or 0.0)
        return _weighted_sum(table, linear)
    if result.record(PerturbedMedians):
        return _perturbed_median(table, result, settings)
    hierarchical = result.record(Equivalences) or isinstance(result.artifact, Posterior)
    if hierarchical and not result.details.get("ignores_correlations"):
        return _posterior(result)
    correlated = table.correlation is not None
    if not correlated and result.se is not None:
        formula = (
            "u² = u_i² + u_ref², which takes each row as independent of the reference value: true "
            "of a row left out, and too large for a row with much of the weight"
        )
        variances = np.asarray(table.uncertainties) ** 2 + result.se**2
        return _normal(_from_estimate(table, result), variances, formula, approximate=True)
    lack = "formula that uses the declared correlations" if correlated else "standard error"
    usual = "gls/internal" if correlated else "weighted/internal, pmm/wald"
    raise InputError(
        f"{result.method} gives no degrees of equivalence, since it has no {lack}; as the "
        f"reference, choose one such as {usual}, median/perturbed or bayes-normal/exact"
    )
