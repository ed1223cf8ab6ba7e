"""The uncertainty of a row's difference from a reference value, by the method that gave the value.

A row that entered the reference value is correlated with it, in a way that each method sets.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hierarchical.posterior import Posterior
from klmodels.classical import blue
from klmodels.classical.metrology import power_moderated_mean
from klmodels.classical.metrology.equivalence import against_mean, against_median
from klmodels.errors import InputError
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import EXACT, Measurements

from ..methods.details import Equivalences
from ..methods.metrology import Decision
from ..methods.settings import Settings
from .results import Result

COVERAGE_FACTOR = 2.0


@dataclass(frozen=True, eq=False)
class Differences:
    """Each row minus the reference value, with its standard and expanded uncertainty.

    Arrays have shape (rows,), in the table's unit; an SD that does not exist is NaN. `formula`
    says how they were found, and `approximate` that it is not the method's own.
    """

    differences: np.ndarray
    uncertainties: np.ndarray
    expanded: np.ndarray
    formula: str
    approximate: bool = False


@dataclass(frozen=True, eq=False)
class _Case:
    table: Measurements
    result: Result
    settings: Settings

    @property
    def errors(self) -> np.ndarray:
        return np.asarray(self.table.uncertainties)

    @property
    def differences(self) -> np.ndarray:
        reference = self.result.exact["estimate"] or 0
        return np.array([float(EXACT.subtract(x, reference)) for x in self.table.exact_values])

    def weights(self, of_included: np.ndarray) -> np.ndarray:
        """Weights for the whole table that sum to 1, from any multiple of the included rows'."""
        weights = np.zeros(len(self.table))
        weights[self.table.included] = of_included / of_included.sum()
        return weights


def covariance_of(table: Measurements) -> np.ndarray:
    """The quoted covariance of all rows, which is diagonal if no correlations were declared.

    >>> covariance_of(Measurements([1.0, 2.0], [1.0, 3.0])).tolist()
    [[1.0, 0.0], [0.0, 9.0]]
    """
    declared = table.covariance
    return np.diag(np.asarray(table.uncertainties) ** 2) if declared is None else declared


def _normal(differences: np.ndarray, variances: np.ndarray, formula: str) -> Differences:
    errors = np.sqrt(variances)
    return Differences(differences, errors, COVERAGE_FACTOR * errors, f"U = 2u; {formula}")


def _linear(
    case: _Case, weights: np.ndarray, formula: str, factor: float = 1.0, tau: float = 0.0
) -> Differences:
    """Against a weighted sum, when the errors are `factor` times as quoted, with `tau` added."""
    covariance = factor**2 * covariance_of(case.table) + tau**2 * np.eye(len(weights))
    if case.table.correlation is not None:
        added = ", with tau² added to its diagonal" if tau else ""
        formula = (
            f"u² = C_ii − 2(Cp)_i + p'Cp, for the method's weights p and the declared covariance "
            f"C{added}"
        )
    if factor != 1:
        formula += f"; every error is first enlarged by the Birge ratio, {factor:.3g}"
    return _normal(*against_mean(case.table.centred, covariance, weights), formula)


def _inverse_variance(case: _Case) -> Differences:
    """Weighted means and GLS. What their `se` exceeds the internal error by is the Birge ratio."""
    batch = Batch.from_table(case.table)
    ignored = case.result.details.get("ignores_correlations")
    fit = blue(replace(batch, correlation=None) if ignored else batch)
    factor = round(float((case.result.se or 0) / batch.widths(fit.se)[0]), 9)
    formula = "u² = u_i² − u_ref², or u_i² + u_ref² for a row left out"
    return _linear(case, case.weights(fit.weights[0]), formula, factor=factor)


def _plain_mean(case: _Case) -> Differences:
    formula = "u² = (1 − 2/n)u_i² + Σu_j²/n², without the 2/n for a row left out"
    return _linear(case, case.weights(np.ones(len(case.table.consensus))), formula)


def _random_effects(case: _Case) -> Differences:
    tau = case.result.scale or 0.0
    weights = case.weights(np.hypot(case.errors[case.table.included], tau) ** -2)
    formula = (
        "u² = u_i² + tau² − 1/W, or + 1/W for a row left out, with W = Σ1/(u_j² + tau²) and tau "
        "taken as known"
    )
    return _linear(case, weights, formula, tau=tau)


def _moderated(case: _Case) -> Differences:
    weights = case.weights(power_moderated_mean(Batch.from_table(case.table)).weights[0])
    differences, propagated = against_mean(case.table.centred, covariance_of(case.table), weights)
    # What the reference value's variance has beyond the quoted errors, taken as independent.
    excess = (case.result.se or 0) ** 2 - np.sum((weights * case.errors) ** 2)
    if case.table.correlation is None:
        formula = "u² = (1 − 2p_i)u_i² + u_ref², with p_i the row's weight, or 0 if it is left out"
        return _normal(differences, np.maximum(propagated + excess, 0), formula)
    formula = (
        "u² = C_ii − 2(Cp)_i + p'Cp for the declared covariance C, plus any excess of u_ref² over "
        "Σp_j²u_j², which extends the published formula to correlated rows"
    )
    return replace(_normal(differences, propagated + max(excess, 0), formula), approximate=True)


def _perturbed_median(case: _Case) -> Differences:
    table, settings = case.table, case.settings
    draws = against_median(
        table.centred, covariance_of(table), table.included, settings.replicates, settings.seed
    )
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    formula = (
        f"u and U are the SD and half the central 95% of a row minus the median, over "
        f"{len(draws):,} perturbed tables"
    )
    return Differences(case.differences, draws.std(axis=0, ddof=1), (high - low) / 2, formula)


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


def _as_independent(case: _Case) -> Differences:
    formula = (
        "u² = u_i² + u_ref², which takes each row as independent of the reference value: true of "
        "a row left out, and too large for a row with much of the weight"
    )
    variances = case.errors**2 + (case.result.se or 0) ** 2
    return replace(_normal(case.differences, variances, formula), approximate=True)


_RULES: dict[str, Callable[[_Case], Differences]] = {
    **dict.fromkeys(
        ("weighted/internal", "weighted/birge", "gls/internal", "gls/birge"), _inverse_variance
    ),
    **dict.fromkeys(
        ("dl/wald", "dl/hksj", "pm/wald", "pm/hksj", "reml/wald", "reml/hksj"), _random_effects
    ),
    "mean/t": _plain_mean,
    "pmm/wald": _moderated,
    "median/perturbed": _perturbed_median,
}


def differences_from(table: Measurements, result: Result, settings: Settings) -> Differences:
    """Every row of `table` against `result`. Where no formula would be honest, it is refused.

    >>> from validation import compare
    >>> table = Measurements([0.0, 6.0], [3.0, 4.0])
    >>> result = compare(table, "weighted/internal").results[0]
    >>> differences_from(table, result, Settings()).uncertainties.round(9).tolist()
    [1.8, 3.2]
    """
    case, decision = _Case(table, result, settings), result.record(Decision)
    if rule := _RULES.get(decision.leaf_method if decision else result.method):
        return rule(case)
    hierarchical = result.record(Equivalences) or isinstance(result.artifact, Posterior)
    if hierarchical and not result.details.get("ignores_correlations"):
        return _posterior(result)
    correlated = table.correlation is not None
    if not correlated and result.se is not None:
        return _as_independent(case)
    lack = "formula that uses the declared correlations" if correlated else "standard error"
    usual = "gls/internal" if correlated else "weighted/internal, pmm/wald"
    raise InputError(
        f"{result.method} gives no degrees of equivalence, since it has no {lack}; as the "
        f"reference, choose one such as {usual}, median/perturbed or bayes-normal/exact"
    )
