"""What a method gives back, and the check that it is what was asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from klmodels.distributions import Distribution, Draws, NormalMixture, Wald
from klmodels.errors import InputError
from klmodels.notebook import ShownByFields
from klmodels.tables.batch import Batch

from .details import Details
from .failures import blamed

# No average of a table lies this many times as far from its middle as its furthest error bar.
_FAR = 10.0
_ARRAYS = ("estimate", "se", "scale", "outcome")
_HOW = "Estimates.wald(estimate, se) and Estimates.from_draws(draws) make one"


class Outcome(IntEnum):
    """Whether a method gave an interval. WITHHELD has an estimate; the last two have nothing."""

    OK = 0
    WITHHELD = 1
    UNRESOLVED = 2
    NOT_APPLICABLE = 3

    @property
    def word(self) -> str:
        """The name used in every output."""
        return self.name.lower().replace("_", "-")


@dataclass(frozen=True)
class Explanation(ShownByFields):
    """What a method adds for a single table, in the user's units.

    `records` are typed (see `Details`), and are what reports read. `details` adds free entries,
    of JSON's types and `Decimal` for locations (see `Batch.exact`). When the outcome is not OK,
    `details["reason"]` says why. `artifact` is a picklable result for figures to draw from, such
    as a posterior.

    >>> from validation.methods.details import ChiSquare
    >>> Explanation.of(ChiSquare(3.5, 4), warnings=["few rows"]).records[0].entries()
    {'chi_square': 3.5, 'dof': 4}
    """

    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    artifact: Any = None
    records: tuple[Details, ...] = ()

    @classmethod
    def of(
        cls,
        *records: Details | None,
        reason: str | None = None,
        warnings: Iterable[str] = (),
        artifact: Any = None,
    ) -> Explanation:
        """From typed records, of which any None is left out, and the `reason` for no answer."""
        kept = tuple(record for record in records if record is not None)
        return cls({} if reason is None else {"reason": reason}, tuple(warnings), artifact, kept)


@dataclass(frozen=True, eq=False)
class Estimates(ShownByFields):
    """A method's answer for every data set of a batch, in the batch's standardised units.

    Arrays have shape (datasets,). `outcome` holds `Outcome` codes and defaults to OK. `rates`
    may hold "zero_scale", "badly_sampled", "replicates_zero_scale" and "replicates_unresolved",
    each a flag or a fraction per data set. `predict` takes a new result's quoted uncertainty and
    gives the method's own distribution of that result. `explain` is called for a batch of one.
    `failures` holds a traceback for each position at which the method raised an exception.

    >>> estimates = Estimates.wald(np.array([0.0, np.nan]), np.ones(2))
    >>> estimates.distribution.interval(0.95)[0].round(2).tolist()
    [-1.96, 1.96]
    >>> [Outcome(code).word for code in estimates.outcomes]
    ['ok', 'unresolved']
    """

    estimate: np.ndarray
    distribution: Distribution
    se: np.ndarray | None = None
    scale: np.ndarray | None = None
    outcome: np.ndarray | None = None
    rates: Mapping[str, np.ndarray] = field(default_factory=dict)
    predict: Callable[[np.ndarray], NormalMixture] | None = None
    explain: Callable[[], Explanation] = Explanation
    failures: Mapping[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            if (array := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.asarray(array))

    @classmethod
    def wald(cls, estimate: np.ndarray, se: np.ndarray, **rest: Any) -> Estimates:
        """An estimate with a normal interval from its standard error."""
        estimate, se = np.asarray(estimate, float), np.asarray(se, float)
        return cls(estimate, Wald(estimate, se), se, **rest)

    @classmethod
    def from_draws(
        cls, draws: ArrayLike, estimate: Any = None, *, batch: Batch | None = None, **rest: Any
    ) -> Estimates:
        """From posterior draws or replicates, of shape (datasets, draws).

        The estimate is their median unless one is given, and `se` is their SD. Both are in the
        units of `batch.values` or, if the `batch` is given, in the tables' own units. A draw that
        is not finite withholds its data set's interval.

        >>> Estimates.from_draws([[1.0, 2.0, 6.0]]).distribution.interval(0.5).tolist()
        [[1.5, 4.0]]
        """
        draws = np.asarray(draws, float)
        if draws.ndim != 2 or draws.shape[1] < 2:
            raise InputError(f"the draws must have shape (datasets, draws); got {draws.shape}")
        if batch is not None:
            draws = batch.standardise(draws.T).T
            estimate = None if estimate is None else batch.standardise(estimate)
        draws = np.where(np.isfinite(draws), draws, np.nan)
        distribution = Draws.of(draws)
        estimate = distribution.median if estimate is None else estimate
        lost = np.isnan(draws).any(axis=1)
        rest.setdefault("outcome", np.where(lost, Outcome.WITHHELD, Outcome.OK))
        if lost.any():
            rest.setdefault("explain", lambda: Explanation.of(reason="some draws are not finite"))
        return cls(estimate, distribution, draws.std(axis=1, ddof=1), **rest)

    @classmethod
    def missing(cls, datasets: int, outcome: Outcome, reason: str, **rest: Any) -> Estimates:
        """No answer for any data set, with the reason."""
        nothing, explanation = np.full(datasets, np.nan), Explanation.of(reason=reason)
        outcomes = np.full(datasets, outcome)
        return cls.wald(nothing, nothing, outcome=outcomes, explain=lambda: explanation, **rest)

    @classmethod
    def joined(cls, datasets: int, parts: Sequence[tuple[np.ndarray, Estimates]]) -> Estimates:
        """One answer from those for parts of a batch, each given with its data sets' positions.

        A data set in no part is not applicable. The first part explains.
        """

        def gathered(arrays: Iterable[Any], missing: float = np.nan) -> np.ndarray:
            whole = np.full(datasets, missing)
            for (members, _), array in zip(parts, arrays, strict=True):
                whole[members] = missing if array is None else array
            return whole

        answers = [part for _, part in parts]

        def predict(quoted: np.ndarray) -> NormalMixture:
            each = [
                (at, (part.predict or part.distribution.mixture().widened)(quoted[at]))
                for at, part in parts
            ]
            return _Joined(datasets, tuple(each)).mixture()

        def rate(part: Estimates, name: str) -> np.ndarray:
            # What a part with an answer does not report did not happen to it.
            return part.rates.get(name, np.where(np.isfinite(part.estimate), 0.0, np.nan))

        rates = dict.fromkeys(name for part in answers for name in part.rates)
        return cls(
            gathered(part.estimate for part in answers),
            _Joined(datasets, tuple((members, part.distribution) for members, part in parts)),
            gathered(part.se for part in answers),
            gathered(part.scale for part in answers),
            gathered((part.outcomes for part in answers), int(Outcome.NOT_APPLICABLE)),
            {name: gathered(rate(part, name) for part in answers) for name in rates},
            predict if any(part.predict for part in answers) else None,
            answers[0].explain if answers else Explanation,
            {int(at[k]): text for at, part in parts for k, text in part.failures.items()},
        )

    @property
    def outcomes(self) -> np.ndarray:
        """`outcome`, with an estimate that is not finite counted as unresolved."""
        codes = np.zeros(len(self.estimate), int) if self.outcome is None else self.outcome
        # NumPy takes an enum's value several times faster than the member itself.
        return np.maximum(codes, ~np.isfinite(self.estimate) * Outcome.UNRESOLVED.value)

    def check(self, datasets: int) -> None:
        """Refuse an answer that is not one for `datasets` data sets, saying what was expected."""
        for name in _ARRAYS:
            array = getattr(self, name)
            if (array is not None or name == "estimate") and np.shape(array) != (datasets,):
                raise InputError(
                    f"`{name}` must have one number for each data set, shape ({datasets},); "
                    f"got shape {np.shape(array)}"
                )
        for name, rate in self.rates.items():
            if np.shape(rate) not in ((), (datasets,)):
                raise InputError(f"the rate '{name}' must have shape ({datasets},)")
        if self.outcome is not None and not set(self.outcome.tolist()) <= set(Outcome):
            raise InputError("`outcome` must hold the codes of Outcome, from 0 (ok) to 3")
        usable = self.outcomes == Outcome.OK.value
        if self.se is not None and (self.se[usable] < 0).any():
            raise InputError("the standard error `se` must be zero or more; got a negative one")
        _check_distribution(self.distribution, usable)


def _check_distribution(distribution: object, usable: np.ndarray) -> None:
    if not isinstance(distribution, Distribution):
        kind = type(distribution).__name__
        raise InputError(f"`distribution` must be a Distribution, not {kind}; {_HOW}")
    ours = type(distribution).__module__.startswith(("klmodels.", "hierarchical.", "validation."))
    if isinstance(distribution, NormalMixture):
        if len(distribution.weights) != len(usable):
            raise InputError(f"`distribution` must hold {len(usable)} mixtures, one per data set")
        if (distribution.weights[usable] < 0).any() or (distribution.sds[usable] < 0).any():
            raise InputError("a mixture's weights and SDs must be zero or more")
    # Our other distributions are not built by hand, and their quantiles are dear.
    elif isinstance(distribution, Wald | Draws) or not ours:
        expected = f"`distribution` must have quantiles for each of {len(usable)} data sets; {_HOW}"
        try:
            with np.errstate(invalid="ignore"):
                quartiles = np.asarray(distribution.quantile([0.25, 0.75]))
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(expected) from error
        if quartiles.shape != (len(usable), 2):
            raise InputError(expected)
        if (quartiles[usable, 0] > quartiles[usable, 1]).any():
            raise InputError(
                "the lower end of the interval must not lie above the upper: "
                "a scale must be zero or more, and draws must be sorted by Draws.of"
            )


def checked(answer: object, datasets: int, who: str) -> Estimates:
    """`answer`, once it is known to be `Estimates` for that many data sets."""
    try:
        if not isinstance(answer, Estimates):
            raise InputError(f"a method must return Estimates, not {type(answer).__name__}; {_HOW}")
        answer.check(datasets)
    except InputError as error:
        raise InputError(f"{who} gave a wrong answer: {error}") from None
    return answer


def with_checked_calls(answer: Estimates, who: str) -> Estimates:
    """`answer`, with what its `explain` and `predict` give checked when they are called."""

    def call(name: str, expected: type, *arguments: np.ndarray) -> Any:
        with blamed(f"`{name}` of {who}"):
            given = getattr(answer, name)(*arguments)
        if not isinstance(given, expected):
            kinds = f"{expected.__name__}, not {type(given).__name__}"
            raise InputError(f"`{name}` of {who} must return {kinds}")
        return given

    predict = None if answer.predict is None else partial(call, "predict", NormalMixture)
    return replace(answer, explain=partial(call, "explain", Explanation), predict=predict)


def far_from_the_values(answer: Estimates, batch: Batch) -> bool:
    """Whether every estimate lies where one given in the tables' own units might."""
    errors = 0 if batch.uncertainties is None else batch.uncertainties
    # Standardised values are centred on 0.
    reach = (np.abs(batch.values) + errors).max(axis=1)
    return bool((np.abs(answer.estimate) > _FAR * reach).all())


@dataclass(frozen=True, eq=False)
class _Joined(Distribution):
    """Each part's distributions, at the positions of its data sets. The rest have NaN."""

    datasets: int
    parts: tuple[tuple[np.ndarray, Distribution], ...]

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        joined = np.full((self.datasets, np.size(probabilities)), np.nan)
        for members, part in self.parts:
            joined[members] = part.quantile(probabilities)
        return joined

    def cdf(self, points: np.ndarray) -> np.ndarray:
        joined = np.full(self.datasets, np.nan)
        for members, part in self.parts:
            joined[members] = part.cdf(np.asarray(points)[members])
        return joined

    def mixture(self) -> NormalMixture:
        mixtures = [(members, part.mixture()) for members, part in self.parts]
        components = max((each.weights.shape[1] for _, each in mixtures), default=1)
        weights, means, sds = np.zeros((3, self.datasets, components))
        for members, each in mixtures:
            # Spare components have no weight, and repeat the last so as to widen no search.
            spare = ((0, 0), (0, components - each.weights.shape[1]))
            weights[members] = np.pad(each.weights, spare)
            means[members] = np.pad(each.means, spare, mode="edge")
            sds[members] = np.pad(each.sds, spare, mode="edge")
        return NormalMixture.of(weights, means, sds)
