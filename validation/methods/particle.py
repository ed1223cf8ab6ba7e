"""The combinations of particle physics, as registry methods."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np

from klmodels.classical import blue
from klmodels.classical.asymmetric import FORMS, barlow, barlow_limits
from klmodels.classical.doubted_errors import doubted_posterior
from klmodels.classical.gamma_variance import errors_on_errors
from klmodels.classical.iterative import iterative_blue
from klmodels.classical.landscape import Ending
from klmodels.classical.profile import Profile
from klmodels.errors import InputError
from klmodels.tables.components import correlation_of
from klmodels.tables.measurements import Measurements

from . import particle_references as cited
from .classical import (
    ANOTHER_ANSWER,
    BLUE_REFERENCES,
    NEARLY_AS_HIGH,
    ONE_SIDED,
    PARTICLE_PHYSICS,
    explain_blue,
    has_one_sided_error,
    printed,
)
from .details import Details, Mode, Modes, PosteriorMean
from .interface import Estimates, Explanation, Method, NotApplicableError, Workspace

# A mode with less of the probability than this is a ripple in a tail.
_LEAST_MODE = 0.05
_NAMED = 4
_LARGEST_EPSILON = 0.5
_WHOLE = "the whole uncertainty"


@dataclass(frozen=True)
class Rescaling(Details):
    """Which errors iterative BLUE took as relative, and how many rounds it needed."""

    when_shown = "verbose"

    rescaled: tuple[str, ...]
    iterations: int


@dataclass(frozen=True)
class Likelihood(Details):
    """The distances to the ends of the one-sigma interval, and -2 ln L at the estimate.

    `deviance` is 0 if all values are equal. `other_peaks` are those that are nearly as high.
    """

    when_shown = "verbose"

    minus: float | None
    plus: float | None
    deviance: float
    other_peaks: tuple[Decimal | None, ...] | None = None


@dataclass(frozen=True)
class ErrorsOnErrors(Details):
    """Epsilon, the components that it applies to, and Bartlett's factor on the interval's z^2."""

    when_shown = "verbose"

    error_on_error: float
    uncertain_errors: tuple[str, ...]
    bartlett: float


@dataclass(frozen=True)
class HighestMode(Details):
    """The posterior's highest mode, and (-d^2 ln L)^-1/2 there, which describes that peak alone."""

    when_shown = "verbose"

    mode: Decimal | None
    curvature_error: float | None


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return (", " if more else " and ").join(items[:_NAMED]) + more


def _relative_correlation(table: Measurements | None) -> np.ndarray | None:
    """The correlations of the errors marked relative, where the table's sources tell them."""
    rows = None if table is None else table.consensus
    if rows is None or rows.relative is None or not any(c.is_correlated for c in rows.components):
        return None
    linked = [each for each in rows.components if each.relative and each.is_correlated]
    return correlation_of(linked, np.where(rows.relative > 0, rows.relative, 1.0), rows.groups)


def _iterative(workspace: Workspace) -> Estimates:
    batch, table = workspace.batch, workspace.table
    if table is not None and table.log:
        raise NotApplicableError(
            "errors of logarithms do not depend on the value; use gls/internal"
        )
    correlation = _relative_correlation(table)
    try:
        result = iterative_blue(batch, correlation)
    except InputError as error:
        raise NotApplicableError(str(error)) from None
    fit = result.fit

    def explain() -> Explanation:
        if not result.scalable[0]:
            return Explanation.of(reason="relative errors need values of one sign, and none zero")
        if not result.converged[0]:
            return Explanation.of(reason="the rescaling did not settle")
        marked = [c.name for c in table.components if c.relative] if table is not None else []
        rescaling = Rescaling(tuple(marked) or (_WHOLE,), int(result.rounds[0]))
        explanation = explain_blue(workspace, fit, rescaling)
        warnings, matters = list(explanation.warnings), ANOTHER_ANSWER * fit.se[0]
        if batch.relative is None and abs(blue(batch).location[0] - fit.location[0]) > matters:
            warnings.append(
                "no error is given as a percentage, so every one was taken as proportional to its "
                "value; if that is not so, use gls/internal"
            )
        values = batch.values[0, : batch.counts[0]]
        for start in (values.min(), values.max()):
            other = iterative_blue(batch, correlation, start).fit.location[0]
            if abs(other - fit.location[0]) > matters:
                where = printed(batch, other, fit.se[0])
                warnings.append(f"from another start the rescaling settles at {where} instead")
                break
        return Explanation.of(*explanation.records, warnings=warnings)

    return Estimates.wald(fit.location, fit.se, explain=explain)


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
        names = tuple(c.name for c in components if not c.is_statistical) if split else (_WHOLE,)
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
    "sivia": ("a lower bound, with Sivia's prior 1/sigma^2", (cited.SIVIA,)),
    "jeffreys": ("a lower bound, with Jeffreys' prior 1/sigma", (cited.TRASSINELLI,)),
    "sceptical": ("a guess, with D'Agostini's gamma prior (1.3, 0.6)", cited.DAGOSTINI),
}

METHODS: tuple[Method, ...] = (
    Method(
        "gls/iterative",
        "confidence",
        "Iterative BLUE: errors given as percentages, or else all, rescaled to the combined value.",
        _iterative,
        uses_correlations=True,
        family=PARTICLE_PHYSICS,
        references=(*cited.ITERATIVE, BLUE_REFERENCES[0]),
    ),
    *(
        Method(
            f"barlow/{form}",
            "confidence",
            f"Barlow's likelihood for asymmetric errors, with each {form} linear in the value.",
            partial(_barlow, form),
            uses_both_sides=True,
            family=PARTICLE_PHYSICS,
            references=(cited.BARLOW,),
        )
        for form in FORMS
    ),
    Method(
        "gvm/profile",
        "confidence",
        "Cowan's errors on each row's systematic (or else whole) error, Bartlett-corrected.",
        _gamma_variance,
        family=PARTICLE_PHYSICS,
        references=cited.GAMMA_VARIANCE,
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
SET: tuple[str, ...] = ("gls/birge", "gls/internal", "pdg/scaled", *(each.name for each in METHODS))
