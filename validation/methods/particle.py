"""The likelihoods and posteriors of particle physics, as registry methods."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np

from klmodels.classical.asymmetric import FORMS, barlow, barlow_limits
from klmodels.classical.doubted_errors import doubted_posterior
from klmodels.classical.gamma_variance import errors_on_errors
from klmodels.classical.landscape import Ending
from klmodels.classical.profile import Profile

from . import blue
from .classical import (
    ANOTHER_ANSWER,
    NEARLY_AS_HIGH,
    ONE_SIDED,
    PARTICLE_PHYSICS,
    has_one_sided_error,
    printed,
)
from .details import Details, Mode, Modes, PosteriorMean, VerboseDetails
from .interface import Estimates, Explanation, Method, Workspace

# A mode with less of the probability than this is a ripple in a tail.
_LEAST_MODE = 0.05
# A warning names at most this many peaks.
_NAMED = 4
# Bartlett's correction is of order epsilon^2, which past this is no longer small.
_LARGEST_EPSILON = 0.5

_BARLOW = "R. Barlow, Asymmetric statistical errors, arXiv:physics/0406120 (2004)"
_GAMMA_VARIANCE = (
    "G. Cowan, Statistical models with uncertain error parameters, European Physical Journal C 79, "
    "133 (2019)",
    "E. Canonero, A. R. Brazzale and G. Cowan, Higher-order asymptotic corrections and their "
    "application to the Gamma Variance Model, European Physical Journal C 83, 1100 (2023)",
)
_SIVIA = (
    "D. S. Sivia and J. Skilling, Data Analysis: A Bayesian Tutorial, 2nd edition, Oxford "
    "University Press (2006)"
)
_TRASSINELLI = (
    "M. Trassinelli and M. Maxton, A simple tool for weighted averaging of inconsistent data sets, "
    "arXiv:2406.08293 (2024)"
)
_DAGOSTINI = (
    "G. D'Agostini, Sceptical combination of experimental results: general considerations and "
    "application to epsilon'/epsilon, CERN-EP/99-139, arXiv:hep-ex/9910036 (1999)",
)


@dataclass(frozen=True)
class Likelihood(VerboseDetails):
    """The distances to the ends of the one-sigma interval, and -2 ln L at the estimate.

    `deviance` is 0 if all values are equal. `other_peaks` are those that are nearly as high.
    """

    minus: float | None
    plus: float | None
    deviance: float
    other_peaks: tuple[Decimal | None, ...] | None = None


@dataclass(frozen=True)
class ErrorsOnErrors(VerboseDetails):
    """Epsilon, the components that it applies to, and Bartlett's factor on the interval's z^2."""

    error_on_error: float
    uncertain_errors: tuple[str, ...]
    bartlett: float


@dataclass(frozen=True)
class HighestMode(VerboseDetails):
    """The posterior's highest mode, and (-d^2 ln L)^-1/2 there, which describes that peak alone."""

    mode: Decimal | None
    curvature_error: float | None


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return (", " if more else " and ").join(items[:_NAMED]) + more


def _from_profile(workspace: Workspace, fit: Profile, more: Callable[[], Explanation]) -> Estimates:
    """A likelihood's answer, with `more` to say. Its `se` is half the one-sigma interval."""
    batch = workspace.batch
    low, high = fit.errors(np.array([-1.0, 1.0])).T
    se = np.where(np.isfinite(high - low), (high - low) / 2, np.nan)

    def explain() -> Explanation:
        added = more()
        if fit.ending[0] != Ending.RESOLVED:
            return added if added.details else Explanation.of(reason=Ending(fit.ending[0]).reason)
        unit, reason = batch.unit[0], None
        ends = fit.interval(workspace.settings.level)[0]
        if not np.isfinite(ends).all():
            sides = " or ".join(np.array(["lower", "upper"])[np.isnan(ends)])
            reason = f"the likelihood levels off, so the interval has no {sides} end"
        finest = fit.landscape.finest[0]
        rivals = fit.peaks[0, fit.rises[0] < NEARLY_AS_HIGH * fit.bartlett[0]]
        apart = np.abs(rivals - fit.summit[0]) > ANOTHER_ANSWER * finest
        rivals = fit.landscape.anchor[0] + rivals[apart]
        warnings = list(added.warnings)
        if rivals.size:
            warnings.append(
                "the likelihood has another peak nearly as high, at "
                f"{_listed([printed(batch, peak, finest) for peak in rivals])}; the estimate is "
                "the highest, and an interval that reaches another includes the gap between"
            )
        errors = (_finite(-unit * low[0]), _finite(unit * high[0]))
        others = tuple(map(batch.exact, rivals)) or None
        record = Likelihood(*errors, float(fit.least[0]), others)
        return Explanation.of(record, *added.records, reason=reason, warnings=warnings)

    return Estimates(fit.location, fit, se, explain=explain)


def _barlow(form: str, workspace: Workspace) -> Estimates:
    batch = workspace.batch
    fit = barlow(batch, form)

    def more() -> Explanation:
        if has_one_sided_error(batch):
            return Explanation.of(reason=ONE_SIDED)
        if fit.ending[0] != Ending.NO_ALLOWED_VALUE:
            return Explanation()
        lows, highs = (limits[0] for limits in barlow_limits(batch, form))
        first, second = (
            f"row {row + 1}"
            if workspace.table is None
            else f"'{workspace.table.consensus.labels[row]}'"
            for row in (lows.argmax(), highs.argmin())
        )
        error = float(batch.quoted()[0, lows.argmax()])
        low, high = (printed(batch, limit, error) for limit in (lows.max(), highs.min()))
        return Explanation.of(
            reason=f"no value is allowed by every row: the {form} of {first} is positive only "
            f"above {low}, and that of {second} only below {high}"
        )

    return _from_profile(workspace, fit, more)


def _gamma_variance(workspace: Workspace) -> Estimates:
    batch, table, epsilon = workspace.batch, workspace.table, workspace.settings.error_on_error
    fit = errors_on_errors(batch, epsilon)

    def more() -> Explanation:
        components = () if table is None else table.components
        split = table is not None and table.systematic is not None
        names = (
            tuple(c.name for c in components if not c.is_statistical)
            if split
            else (blue.WHOLE_UNCERTAINTY,)
        )
        warnings = []
        if len(components) > 1 and not split:
            warnings.append(
                "the components do not divide into statistical ones (named 'stat' or 'type A') and "
                "others, so the error on error applies to the whole uncertainty"
            )
        if epsilon > _LARGEST_EPSILON:
            warnings.append(
                f"Bartlett's correction is a series in the error on error, and at {epsilon:g} the "
                "interval may not have its stated level"
            )
        record = ErrorsOnErrors(epsilon, names, float(fit.bartlett[0]))
        return Explanation.of(record, warnings=warnings)

    return _from_profile(workspace, fit, more)


def _doubted(prior: str, workspace: Workspace) -> Estimates:
    batch = workspace.batch
    posterior = doubted_posterior(batch, prior)

    def explain() -> Explanation:
        if posterior.ending[0] != Ending.RESOLVED:
            return Explanation.of(reason=Ending(posterior.ending[0]).reason)
        summits = posterior.summits()
        highest = max(summits, key=lambda summit: summit.height)
        records: list[Details] = [
            PosteriorMean(batch.exact(posterior.mean)),
            HighestMode(
                batch.exact(highest.location), _finite(batch.unit[0] * highest.curvature_error)
            ),
        ]
        warnings = []
        if np.isnan(posterior.sd[0]):
            warnings.append(
                "with under four rows this posterior has no variance, so there is no se"
            )
        modes = [summit for summit in summits if summit.probability >= _LEAST_MODE]
        if len(modes) > 1:
            records.append(
                Modes(tuple(Mode(batch.exact(m.location), m.probability) for m in modes))
            )
            finest = posterior.landscape.finest[0]
            places = [f"{printed(batch, m.location, finest)} ({m.probability:.0%})" for m in modes]
            count = "two" if len(modes) == 2 else len(modes)
            warnings.append(
                f"the posterior has {count} modes, at {_listed(places)}, so one value with an "
                "error describes it poorly"
            )
        return Explanation.of(*records, warnings=warnings)

    return Estimates(posterior.quantile([0.5])[:, 0], posterior, posterior.sd, explain=explain)


_POSTERIORS = {
    "sivia": ("a lower bound, with Sivia's prior 1/sigma^2", (_SIVIA,)),
    "jeffreys": ("a lower bound, with Jeffreys' prior 1/sigma", (_TRASSINELLI,)),
    "sceptical": ("a guess, with D'Agostini's gamma prior (1.3, 0.6)", _DAGOSTINI),
}

METHODS: tuple[Method, ...] = (
    *blue.METHODS,
    *(
        Method(
            f"barlow/{form}",
            "confidence",
            f"Barlow's likelihood for asymmetric errors, with each {form} linear in the value.",
            partial(_barlow, form),
            uses_both_sides=True,
            family=PARTICLE_PHYSICS,
            references=(_BARLOW,),
        )
        for form in FORMS
    ),
    Method(
        "gvm/profile",
        "confidence",
        "Cowan's errors on each row's systematic (or else whole) error, Bartlett-corrected.",
        _gamma_variance,
        family=PARTICLE_PHYSICS,
        references=_GAMMA_VARIANCE,
    ),
    *(
        Method(
            f"bayes-{prior}/exact",
            "credible",
            f"The posterior median when each quoted error is {words}.",
            partial(_doubted, prior),
            family=PARTICLE_PHYSICS,
            references=references,
        )
        for prior, (words, references) in _POSTERIORS.items()
    ),
)
# The names in the set "particle", with the general methods that the field also uses. Figures
# shade the first, so it is the one that allows for both correlations and scatter.
SET = tuple(dict.fromkeys(("gls/birge", "gls/internal", "pdg/scaled", *(m.name for m in METHODS))))
