"""The PDG procedure and the random-effects averages as registry methods."""

from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np

from klmodels import classical, digits
from klmodels.classical.blue import sides
from klmodels.digits import Digits
from klmodels.distributions import Wald
from klmodels.rounding import pdg_format
from klmodels.tables.batch import Batch

from .details import Heterogeneity, PdgScaling, VerboseDetails, WeightedSum
from .interface import Estimates, Explanation, Method, Workspace
from .sharing import batched

PARTICLE_PHYSICS = "Particle physics"
ONE_SIDED = "an error is zero on one side"
TAU_UNSETTLED = "the iteration for tau did not settle"
# Another peak is "nearly as high" if a likelihood-ratio test at 95% cannot reject it.
NEARLY_AS_HIGH = 3.84
# It gives "another answer" if the estimate or its error differs by this share of the error.
ANOTHER_ANSWER = 0.2

_PDG = (
    "S. Navas et al. (Particle Data Group), Review of Particle Physics, Physical Review D 110, "
    "030001 (2024), Introduction, section 5"
)
BIRGE = (
    "R. T. Birge, The calculation of errors by the method of least squares, Physical Review 40, "
    "207-227 (1932)"
)
_Q_PROFILE = (
    "W. Viechtbauer, Confidence intervals for the amount of heterogeneity in meta-analysis, "
    "Statistics in Medicine 26, 37-52 (2007)"
)
_TAU_ESTIMATORS = {
    "dl": (
        "DerSimonian-Laird",
        "R. DerSimonian and N. Laird, Meta-analysis in clinical trials, Controlled Clinical "
        "Trials 7, 177-188 (1986)",
    ),
    "pm": (
        "Paule-Mandel",
        "R. C. Paule and J. Mandel, Consensus values and weighting factors, Journal of Research "
        "of the National Bureau of Standards 87, 377-385 (1982)",
    ),
    "reml": (
        "REML",
        "W. Viechtbauer, Bias and efficiency of meta-analytic variance estimators in the "
        "random-effects model, Journal of Educational and Behavioral Statistics 30, 261-293 "
        "(2005)",
    ),
}
_HARTUNG_KNAPP = (
    "J. Hartung and G. Knapp, On tests of the overall treatment effect in meta-analysis with "
    "normally distributed responses, Statistics in Medicine 20, 1771-1782 (2001)",
    "K. Sidik and J. N. Jonkman, A simple confidence interval for meta-analysis, Statistics in "
    "Medicine 21, 3153-3159 (2002)",
)
_INTERVALS = {
    "wald": ("a normal interval", ()),
    "hksj": ("the Hartung-Knapp t interval", _HARTUNG_KNAPP),
}


@dataclass(frozen=True)
class SecondPeak(VerboseDetails):
    """What REML would give at its second highest peak, and how much lower 2 ln L is there."""

    second_peak_estimate: Decimal | None
    second_peak_se: float
    second_peak_tau: float
    second_peak_deficit: float


@dataclass(frozen=True)
class FixedPoints(VerboseDetails):
    """Every mean at which the PDG's iteration could rest, where there is more than one."""

    fixed_points: tuple[Decimal | None, ...]


def has_one_sided_error(batch: Batch) -> bool:
    """Whether a row of a batch of one has an error of zero on one side."""
    return not np.minimum(*sides(batch)).all()


def printed(batch: Batch, location: float, error: float) -> str:
    """A standardised location of a batch of one, in the user's units, to the digits of `error`."""
    value = batch.exact(location)
    return Digits.of(None, [value], [batch.unit[0] * error])(value)


def with_error(value: Decimal | None, error: float) -> str:
    """A value and its error, as the results are written."""
    return digits.with_error(value or Decimal(0), error, Digits.of(None, [value], [error]))


def _pdg(workspace: Workspace) -> Estimates:
    batch = workspace.batch
    result = batched(workspace, "pdg", classical.pdg_average)
    location = np.where(result.converged, result.location, np.nan)
    se = (result.minus + result.plus) / 2

    def explain() -> Explanation:
        if not result.converged[0]:
            one_sided = has_one_sided_error(batch)
            return Explanation.of(reason=ONE_SIDED if one_sided else "the iteration did not settle")
        minus, plus = (float(batch.widths(side)[0]) for side in (result.minus, result.plus))
        rounded = pdg_format(batch.exact(location), minus, plus)
        factor, chi_square = float(result.factor[0]), float(result.chi_square[0])
        scaling = PdgScaling(minus, plus, factor, chi_square, int(result.kept.sum()), rounded)
        points = classical.pdg_fixed_points(batch)
        others = points[np.abs(points - location[0]) > ANOTHER_ANSWER * se[0]]
        if not others.size:
            return Explanation.of(scaling)
        warning = (
            "the errors are so asymmetric that the average also reproduces itself at "
            f"{' and '.join(printed(batch, point, se[0]) for point in others[:3])}; the one given "
            "is reached from the mean with symmetrised errors"
        )
        record = FixedPoints(tuple(map(batch.exact, points)))
        return Explanation.of(scaling, record, warnings=[warning])

    distribution = Wald(location, result.minus, upper_scale=result.plus)
    return Estimates(location, distribution, se, result.factor, explain=explain)


def _second_peak(batch: Batch, fit: classical.RandomEffects) -> tuple[SecondPeak | None, list[str]]:
    """REML's second peak, if it has one, and a warning if that peak matters."""
    if fit.rival is None or np.isnan(fit.rival.deficit[0]):
        return None, []
    location, se, tau_squared, deficit = (float(each[0]) for each in fit.rival)
    unit = float(batch.unit[0])
    record = SecondPeak(batch.exact(location), unit * se, unit * tau_squared**0.5, deficit)
    change = max(abs(location - fit.location[0]), abs(se - fit.se[0]))
    if deficit > NEARLY_AS_HIGH or change < ANOTHER_ANSWER * fit.se[0]:
        return record, []
    answer = with_error(record.second_peak_estimate, record.second_peak_se)
    return record, [
        f"the restricted likelihood has a second peak, {np.exp(-deficit / 2):.0%} as high, at "
        f"tau = {record.second_peak_tau:.3g}, where the average is {answer}; the data hardly "
        "choose between the two"
    ]


def _random_effects(estimator: str, interval: str, workspace: Workspace) -> Estimates:
    batch, level = workspace.batch, workspace.settings.level
    result = batched(workspace, estimator, partial(classical.random_effects, method=estimator))
    location, tau = np.where(result.converged, result.location, np.nan), result.tau_squared**0.5
    se = result.se if interval == "wald" else result.hksj_se
    distribution = Wald(location, se, None if interval == "wald" else batch.counts - 1.0)

    def explain() -> Explanation:
        if not result.converged[0]:
            return Explanation.of(reason=TAU_UNSETTLED)
        profile = batched(workspace, "q-profile", partial(classical.q_profile, level=level))
        low, high = batch.widths(np.sqrt(profile))[0].tolist()
        record = Heterogeneity(
            tau2=float(batch.widths(tau)[0]) ** 2,
            q=float(result.q[0]),
            i2_percent=100 * float(result.i_squared[0]),
            tau_low=low,
            tau_high=high,
            tau_at_zero=bool(tau[0] == 0),
        )
        peak, warnings = _second_peak(batch, result)
        if interval == "hksj" and tau[0] == 0 and se[0] < result.se[0]:
            warnings.append(
                "the values agree so well that this error is below the one their errors imply"
            )
        linear = WeightedSum.of(batch, 1 / (batch.quoted() ** 2 + tau[0] ** 2), tau=tau[0])
        return Explanation.of(record, peak, linear, warnings=warnings)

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
        uses_both_sides=True,
        family=PARTICLE_PHYSICS,
        references=(_PDG,),
    ),
    *(
        Method(
            f"{estimator}/{interval}",
            "confidence",
            f"Random effects with the {title} estimate of tau, and {words}.",
            partial(_random_effects, estimator, interval),
            scale_name="tau",
            family="Random effects",
            references=(source, *interval_sources, _Q_PROFILE),
        )
        for estimator, (title, source) in _TAU_ESTIMATORS.items()
        for interval, (words, interval_sources) in _INTERVALS.items()
    ),
)
