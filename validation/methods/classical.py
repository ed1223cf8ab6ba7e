"""The PDG procedure, GLS and the random-effects averages as registry methods."""

from functools import partial
from typing import Any

import numpy as np

from klmodels import classical
from klmodels.distributions import Wald
from klmodels.rounding import pdg_round

from ..registry import Estimates, Explanation, Method, Workspace

_LISTED_ROWS = 200
_TAU_ESTIMATORS = {"dl": "DerSimonian-Laird", "pm": "Paule-Mandel", "reml": "REML"}
_INTERVALS = {"wald": "a normal interval", "hksj": "the Hartung-Knapp t interval"}


def _pdg(workspace: Workspace) -> Estimates:
    batch = workspace.batch
    result = classical.pdg_average(batch)
    location = np.where(result.converged, result.location, np.nan)

    def explain() -> Explanation:
        if not result.converged[0]:
            one_sided = not np.all(np.multiply(batch.minus, batch.plus))  # type: ignore[arg-type]
            cause = "an error is zero on one side" if one_sided else "the iteration did not settle"
            return Explanation({"reason": cause})
        minus, plus = (float(batch.widths(side)[0]) for side in (result.minus, result.plus))
        value, low, high = (f"{n:f}" for n in pdg_round(batch.exact(location), minus, plus))
        return Explanation(
            {
                "minus": minus,
                "plus": plus,
                "scale_factor": float(result.factor[0]),
                "chi_square": float(result.chi_square[0]),
                "rows_in_scale_factor": int(result.kept.sum()),
                "rounded": f"{value} ± {low}" if low == high else f"{value} +{high} -{low}",
            }
        )

    distribution = Wald(location, result.minus, upper_scale=result.plus)
    se = (result.minus + result.plus) / 2
    return Estimates(location, distribution, se, result.factor, explain=explain)


def _gls(scaled: bool, workspace: Workspace) -> Estimates:
    batch = workspace.batch
    result = workspace.once("gls", lambda: classical.blue(batch))
    factor = np.sqrt(np.maximum(1, result.chi_square / (batch.counts - 1)))

    def explain() -> Explanation:
        details: dict[str, Any] = {
            "chi_square": float(result.chi_square[0]),
            "dof": batch.width - 1,
        }
        if workspace.table is not None and batch.width <= _LISTED_ROWS:
            pairs = zip(workspace.table.consensus.labels, result.weights[0].tolist(), strict=True)
            details["weights"] = [{"label": label, "weight": weight} for label, weight in pairs]
        values, slack = batch.values[0], 1e-9 * result.se[0]
        if values.min() - slack <= result.location[0] <= values.max() + slack:
            return Explanation(details)
        warning = (
            "the estimate lies outside all the values, because strong correlations make a weight "
            "negative (Peelle's puzzle); check the covariance, above all errors given as a "
            "percentage of each value"
        )
        return Explanation(details, (warning,))

    se = result.se * (factor if scaled else 1)
    return Estimates.wald(result.location, se, scale=factor if scaled else None, explain=explain)


def _random_effects(estimator: str, interval: str, workspace: Workspace) -> Estimates:
    batch, level = workspace.batch, workspace.settings.level
    result = workspace.once(estimator, lambda: classical.random_effects(batch, estimator))
    location, tau = np.where(result.converged, result.location, np.nan), result.tau_squared**0.5
    se = result.se if interval == "wald" else result.hksj_se
    distribution = Wald(location, se, None if interval == "wald" else batch.counts - 1.0)

    def explain() -> Explanation:
        if not result.converged[0]:
            return Explanation({"reason": "the iteration for tau did not settle"})
        profile = workspace.once("q-profile", lambda: classical.q_profile(batch, level))
        low, high = batch.widths(np.sqrt(profile))[0].tolist()
        details = {
            "tau2": float(batch.widths(tau)[0]) ** 2,
            "q": float(result.q[0]),
            "i2_percent": 100 * float(result.i_squared[0]),
            "tau_low": low,
            "tau_high": high,
            "tau_at_zero": bool(tau[0] == 0),
        }
        if interval == "hksj" and tau[0] == 0 and se[0] < result.se[0]:
            warning = "the values agree so well that this error is below the one their errors imply"
            return Explanation(details, (warning,))
        return Explanation(details)

    return Estimates(
        location,
        distribution,
        se,
        tau,
        rates={"zero_scale": tau == 0},
        predict=lambda quoted: distribution.mixture().widened(np.hypot(tau, quoted)),
        explain=explain,
    )


METHODS = (
    Method(
        "pdg/scaled",
        "confidence",
        "The Particle Data Group's average, with asymmetric errors and its scale factor.",
        _pdg,
        scale_name="scale factor",
        scale_is_factor=True,
    ),
    *(
        Method(
            f"gls/{interval}",
            "confidence",
            f"Generalised least squares (BLUE) with the given correlations, and {words}.",
            partial(_gls, interval == "birge"),
            scale_name="Birge ratio" if interval == "birge" else "",
            scale_is_factor=True,
            uses_correlations=True,
        )
        for interval, words in (
            ("internal", "the quoted errors taken as right"),
            ("birge", "its error enlarged by the Birge ratio"),
        )
    ),
    *(
        Method(
            f"{estimator}/{interval}",
            "confidence",
            f"Random effects with the {title} estimate of tau, and {words}.",
            partial(_random_effects, estimator, interval),
            scale_name="tau",
        )
        for estimator, title in _TAU_ESTIMATORS.items()
        for interval, words in _INTERVALS.items()
    ),
)
