"""The averages of nuclear-data evaluators, as registry methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import TypeVar

import numpy as np

from klmodels.classical import nuclear
from klmodels.tables.batch import Batch

from .classical import with_error
from .details import LISTED_ROWS, Details, OwnViewDetails, Weights
from .interface import Estimates, Explanation, Method, NotApplicableError, Workspace
from .sharing import batched

T = TypeVar("T")

FAMILY = "Nuclear data"
# Past this many rows, the methods whose time is quadratic in the rows give a reason.
MOST_ROWS = 10_000
# A change below this share of the error does not show in the printed digits.
_UNSEEN = 0.01


@dataclass(frozen=True)
class AdjustedRow:
    """A row whose `quoted` error was enlarged to `used`, which is None if the row was dropped.

    `row` counts from 0 in the whole table.
    """

    label: str
    row: int
    quoted: float
    used: float | None


@dataclass(frozen=True)
class Adjustments(OwnViewDetails):
    """The rows that a method enlarged or dropped, and the chi-square of what is left.

    `adjusted` lists at most `LISTED_ROWS` of the `adjusted_count` rows, the most changed first.
    """

    adjusted: tuple[AdjustedRow, ...]
    adjusted_count: int
    rounds: int
    chi_square: float
    dof: int


@dataclass(frozen=True)
class Evaluation(OwnViewDetails):
    """What evaluators check in any average.

    `chauvenet` has the rows, counted from 0 in the whole table, that Chauvenet's criterion marks;
    a mark drops no row. `below_smallest_input` says that the result's error is below every row's.
    """

    variant: str
    internal_se: float
    smallest_input: float
    below_smallest_input: bool
    chauvenet: tuple[int, ...]


@dataclass(frozen=True)
class Limitation(Details):
    """LWM's test of chi-square, and what other conventions would make of a discrepant table.

    `klmodels.classical.nuclear.LimitedWeights` describes the fields.
    """

    critical_chi_square: float
    discrepant: bool
    widened: bool
    most_precise: str
    strict_se: float
    plain_mean: Decimal | None
    plain_se: float
    plain_mean_overlaps: bool
    test_level: float

    def in_words(self) -> str:
        """The verdict, then each alternative that applies."""
        side = "still above" if self.discrepant else "below"
        said = [
            f"chi-square is {side} its {100 * self.test_level:g}% point, {{critical_chi_square}}."
        ]
        if self.widened:
            said.append("The error is widened to reach the bar of '{most_precise}'.")
        if self.discrepant:
            said.append(
                "To reach the value of '{most_precise}' takes an error of {strict_se}{unit}."
            )
        if self.discrepant and not self.plain_mean_overlaps:
            plain = with_error(self.plain_mean, self.plain_se) + "{unit}"
            said.append(f"The plain mean, {plain}, does not overlap, so evaluators may prefer it.")
        return " ".join(said)


def _positions(workspace: Workspace) -> np.ndarray:
    """Where each row of a batch of one stands in the whole table."""
    table = workspace.table
    return np.arange(workspace.batch.counts[0]) if table is None else np.flatnonzero(table.included)


def _label(workspace: Workspace, position: int) -> str:
    return str(position + 1) if workspace.table is None else workspace.table.labels[position]


def _evaluation(
    workspace: Workspace, variant: str, se: np.ndarray, internal_se: np.ndarray
) -> Evaluation:
    batch, positions = workspace.batch, _positions(workspace)
    marks = batched(workspace, "chauvenet", nuclear.chauvenet)[0, : len(positions)]
    unit, smallest = float(batch.unit[0]), float(batch.quoted()[0, : len(positions)].min())
    return Evaluation(
        variant=variant,
        internal_se=unit * float(internal_se[0]),
        smallest_input=unit * smallest,
        below_smallest_input=bool(se[0] < smallest * (1 - nuclear.ROUNDING)),
        chauvenet=tuple(positions[marks].tolist()),
    )


def _adjustments(workspace: Workspace, mean: nuclear.AdjustedMean) -> Adjustments:
    batch, positions = workspace.batch, _positions(workspace).tolist()
    quoted, used = (batch.widths(each)[0] for each in (batch.quoted(), mean.uncertainties))
    factors = (used / quoted)[: len(positions)]
    count = int(np.count_nonzero(factors > 1 + nuclear.ROUNDING))
    rows = (
        AdjustedRow(
            _label(workspace, positions[row]),
            positions[row],
            float(quoted[row]),
            float(used[row]) if np.isfinite(used[row]) else None,
        )
        for row in np.argsort(-factors, kind="stable")[: min(count, LISTED_ROWS)]
    )
    return Adjustments(
        tuple(rows), count, int(mean.rounds[0]), float(mean.chi_square[0]), int(mean.dof[0])
    )


def _quadratic(workspace: Workspace, average: Callable[[Batch], T]) -> T:
    """The result of an `average` whose time is quadratic in the rows."""
    if (rows := workspace.batch.counts.max()) > MOST_ROWS:
        raise NotApplicableError(
            f"the method is limited to {MOST_ROWS:,} rows, and the table has {rows:,}"
        )
    return batched(workspace, average, average)


def _at_other_levels(batch: Batch, level: float, given: nuclear.LimitedWeights) -> Iterator[str]:
    """What LWM gives at the level of V.AveLib's library or program, where that differs."""
    for other, source in zip(nuclear.LWM_LEVELS, ("library", "program"), strict=True):
        found = nuclear.limited_weights(batch, other)
        location, se = found.mean.location[0], found.se[0]
        if max(abs(location - given.mean.location[0]), abs(se - given.se[0])) > _UNSEEN * se:
            answer = with_error(batch.exact(location), batch.unit[0] * se)
            yield (
                f"with its chi-square test at {other:.0%} instead of {100 * level:g}%, as in "
                f"V.AveLib's {source}, the result is {answer} (--lwm-level {other})"
            )


def _limited_weights(workspace: Workspace) -> Estimates:
    batch, level = workspace.batch, workspace.settings.lwm_level
    result = batched(workspace, "lwm", partial(nuclear.limited_weights, level=level))

    def explain() -> Explanation:
        unit = float(batch.unit[0])
        limitation = Limitation(
            critical_chi_square=float(result.critical[0]),
            discrepant=bool(result.discrepant[0]),
            widened=bool(result.se[0] > result.mean.se[0]),
            most_precise=_label(workspace, int(_positions(workspace)[result.most_precise[0]])),
            strict_se=unit * float(result.strict_se[0]),
            plain_mean=batch.exact(result.plain_mean),
            plain_se=unit * float(result.plain_se[0]),
            plain_mean_overlaps=bool(result.overlaps[0]),
            test_level=level,
        )
        variant = "V.AveLib's: no row dropped; the error reaches the most precise row's bar"
        evaluation = _evaluation(workspace, variant, result.se, result.mean.internal_se)
        records = (evaluation, _adjustments(workspace, result.mean), limitation)
        return Explanation.of(*records, warnings=_at_other_levels(batch, level, result))

    return Estimates.wald(result.mean.location, result.se, explain=explain)


def _iterated(workspace: Workspace, mean: nuclear.AdjustedMean, variant: str) -> Estimates:
    def explain() -> Explanation:
        if not mean.converged[0]:
            return Explanation.of(
                reason="the errors were still being enlarged at the cap on rounds"
            )
        tie = (
            "two rows had the same residual, so which was adjusted is a convention (the less "
            "precise, then the first), and the estimate depends on it"
        )
        return Explanation.of(
            _evaluation(workspace, variant, mean.se, mean.internal_se),
            _adjustments(workspace, mean),
            warnings=[tie] if mean.tied[0] else [],
        )

    return Estimates.wald(np.where(mean.converged, mean.location, np.nan), mean.se, explain=explain)


def _normalised_residuals(workspace: Workspace) -> Estimates:
    mean = _quadratic(workspace, nuclear.normalised_residuals)
    return _iterated(workspace, mean, "V.AveLib's: the largest residual first, one row a round")


def _rajeval(workspace: Workspace) -> Estimates:
    mean = _quadratic(workspace, nuclear.rajeval)
    variant = "V.AveLib's: outliers dropped in one pass; all failing rows enlarged at once"
    if mean.rounds[0] > nuclear.SINGLE_ROUNDS:
        variant += f"; in strides after round {nuclear.SINGLE_ROUNDS}"
    return _iterated(workspace, mean, variant)


def _expected_value(workspace: Workspace) -> Estimates:
    result = _quadratic(workspace, nuclear.expected_value)

    def explain() -> Explanation:
        variant = "V.AveLib's: the larger of the internal error and the weighted spread"
        return Explanation.of(
            _evaluation(workspace, variant, result.se, result.internal_se),
            Weights.of(workspace.table, result.weights),
        )

    return Estimates.wald(result.location, result.se, explain=explain)


def _method(
    name: str, kind: str, summary: str, compute: Callable[[Workspace], Estimates], source: str
) -> Method:
    program = (
        "M. Birch and B. Singh, V.AveLib (Visual Averaging Library), "
        "https://github.com/IAEA-NSDDNetwork/V.AveLib"
    )
    return Method(name, kind, summary, compute, family=FAMILY, references=(source, program))


METHODS = (
    _method(
        "lwm/wald",
        "confidence",
        "Limitation of relative statistical weights, as in V.AveLib with no row dropped.",
        _limited_weights,
        "D. MacMahon and E. Browne, LWEIGHT, a computer program to calculate averages (2000)",
    ),
    _method(
        "nrm/wald",
        "confidence",
        "Normalised residuals, as in V.AveLib: the worst row's error is enlarged first.",
        _normalised_residuals,
        "M. F. James, R. W. Mills and D. R. Weaver, The use of the normalized residual in "
        "averaging experimental data and in treating outliers, Nuclear Instruments and Methods in "
        "Physics Research A 313, 277-282 (1992)",
    ),
    _method(
        "rajeval/wald",
        "confidence",
        "The Rajeval technique, as in V.AveLib with its outliers dropped.",
        _rajeval,
        "M. U. Rajput and T. D. MacMahon, Techniques for evaluating discrepant data, Nuclear "
        "Instruments and Methods in Physics Research A 312, 289-295 (1992)",
    ),
    _method(
        "evm/wald",
        "descriptive",
        "The expected value method, as in V.AveLib; its error does not fall with more rows.",
        _expected_value,
        "M. Birch and B. Singh, Method of best representation for averages in data evaluation, "
        "Nuclear Data Sheets 120, 106-108 (2014)",
    ),
)
# The names in the set "nuclear", with the general methods that the field also uses. The first
# gives the answer, and is LWM, which is the weighted mean unless the table is discrepant.
SET = (
    *(method.name for method in METHODS),
    *("weighted/internal", "weighted/birge", "mean/t", "pm/wald", "median/hpb"),
)
