"""The chosen methods on many quantities, and which of those most need a look."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from statistics import median
from typing import TYPE_CHECKING, Any

from scipy import special

from klmodels.errors import InputError, unknown
from klmodels.notebook import ShownByFields, as_html
from klmodels.readers.accepting import as_table
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements
from klmodels.tables.shapes import DATASETS

from ..methods.failures import report_failures, spread
from ..methods.interface import Method, Workspace
from ..methods.registry import resolve
from ..methods.settings import Settings
from .one_table import comparison_of
from .results import NUMBERS, SCHEMA, Comparison

if TYPE_CHECKING:
    import pandas as pd

# Long tables gain nothing from running together, so a shared batch has at most this many rows.
_SHARED_ROWS = 20_000
# A sign of trouble is put into words from this many standard deviations on.
_NOTABLE = 2.0
# Smaller p-values all count as this one, which is 37 standard deviations.
_LEAST_P_VALUE = 1e-300


@dataclass(frozen=True)
class Concern(ShownByFields):
    """How much a quantity needs a look. It orders a list, and is no test.

    `urgent` is for a quantity with no interval, a doubt of the reader's, or a row that the
    headline finds wild. `score` is the largest of three figures in standard deviations: the
    two-sided significance of the chi-square, that of the difference between groups, and the range
    of the methods' estimates over their median error. `reasons` gives all this in words.
    """

    name: Any
    urgent: bool
    score: float
    reasons: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Comparisons(Mapping[Any, Comparison | InputError]):
    """Each quantity's `Comparison` by its name, or the `InputError` that says why it has none.

    >>> tables = {"calm": Measurements([1, 2], 1.0), "wild": Measurements([1, 9], 1.0)}
    >>> many = compare_many(tables | {"bad": InputError("no rows")}, "weighted/internal")
    >>> list(many), list(many.errors), [concern.name for concern in many.ranked()]
    (['calm', 'wild', 'bad'], ['bad'], ['bad', 'wild', 'calm'])
    """

    outcomes: Mapping[Any, Comparison | InputError]
    settings: Settings
    methods: tuple[str, ...]

    def __getitem__(self, name: Any) -> Comparison | InputError:
        if name not in self.outcomes:
            raise KeyError(str(unknown("quantity", name, map(str, list(self.outcomes)[:50]))))
        return self.outcomes[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.outcomes)

    def __len__(self) -> int:
        return len(self.outcomes)

    def __repr__(self) -> str:
        return self.to_frame().drop(columns="warnings").to_string(index=False, max_rows=40)

    def _repr_html_(self) -> str:
        import pandas as pd

        rows = []
        for concern in self.ranked():
            outcome = self[concern.name]
            shown = {} if isinstance(outcome, InputError) else outcome.leading.shown(outcome.table)
            rows.append({"quantity": concern.name} | shown | {"why": "; ".join(concern.reasons)})
        opening = (
            f"Each quantity's first result at {100 * self.settings.level:.12g}%, those most in "
            "need of a look first. to_frame() has every method."
        )
        return as_html(opening, pd.DataFrame(rows))

    @property
    def errors(self) -> dict[Any, InputError]:
        """The quantities that could not be combined."""
        return {name: each for name, each in self.items() if isinstance(each, InputError)}

    def ranked(self) -> list[Concern]:
        """Every quantity's `Concern`: the urgent ones first, and then by falling score."""
        concerns = [_concern(name, outcome) for name, outcome in self.items()]
        return sorted(concerns, key=lambda concern: (not concern.urgent, -concern.score))

    def to_frame(self) -> pd.DataFrame:
        """A tidy table, with a row for each quantity and method.

        `warnings` holds the table's and the method's. A quantity that could not be combined has
        one row, with the status "error" and its `reason`.
        """
        import pandas as pd

        rows: list[tuple[Any, ...]] = []
        for name, outcome in self.items():
            if isinstance(outcome, InputError):
                rows.append((name, "", "", "error", *[None] * len(NUMBERS), None, str(outcome), ""))
                continue
            count = len(outcome.table.consensus)
            for result in outcome:
                words = (name, result.method, result.kind, result.status)
                numbers = (getattr(result, column) for column in NUMBERS)
                warnings = "; ".join((*outcome.warnings, *result.warnings))
                rows.append((*words, *numbers, count, result.reason, warnings))
        columns = ["quantity", "method", "kind", "status", *NUMBERS, "n", "reason", "warnings"]
        types = dict.fromkeys(NUMBERS, "float64") | {"n": "Int64"}
        return pd.DataFrame(rows, columns=columns).astype(types)

    def to_dict(self) -> dict[str, Any]:
        """The document of `combine --by COLUMN --format json`.

        `quantities` lists each `Comparison.to_dict()` with its `name`. A quantity that could not
        be combined has its `name`, an `error`, and no `results`.
        """
        documents = [
            {"name": str(name), "error": str(outcome), "results": [], "warnings": [str(outcome)]}
            if isinstance(outcome, InputError)
            else {"name": str(name), **outcome.to_dict()}
            for name, outcome in self.items()
        ]
        return {"schema": SCHEMA, "level": self.settings.level, "quantities": documents}


def compare_many(
    tables: Mapping[Any, Any],
    methods: str | Iterable[str | Method] | None = None,
    settings: Settings | None = None,
    *,
    progress: Progress = no_progress,
    **options: Any,
) -> Comparisons:
    """Run `methods` on every quantity in `tables`, a mapping of names to what `compare` takes.

    Each quantity gets the result that `compare` would give it, with the same random draws. One
    that cannot be read or combined gets an `InputError` in place of a result, and stops nothing;
    so the mapping may also hold the errors that `klmodels.read_many` gives. A method that raises
    an exception on some quantities is unresolved for those, and its first traceback is a warning.

    >>> tables = {"a": Measurements([1.0, 3.0], 1.0), "b": Measurements([4.0, 8.0], 1.0)}
    >>> compare_many(tables, "weighted/internal")["b"].results[0].estimate
    6.0
    """
    if not isinstance(tables, Mapping):
        raise InputError("compare_many takes a mapping of names to tables, such as a dict")
    chosen, settings = resolve(methods), Settings.of(settings, **options)
    settings.execution.devices()
    method_names = tuple(method.name for method in chosen)

    outcomes: dict[Any, Comparison | InputError] = {}
    usable: dict[Any, Measurements] = {}
    for name, source in tables.items():
        try:
            if isinstance(source, InputError):
                outcomes[name] = source
            else:
                usable[name] = as_table(source)
        except Exception as error:
            outcomes[name] = _as_input_error(error)

    def others() -> Iterator[Batch]:
        listed = list(usable.values())
        return (Batch.from_table(listed[position]) for position in spread(len(listed)))

    failures: list[tuple[str, str, str]] = []
    common = partial(Workspace, settings=settings, methods=method_names, others=others)
    progress("quantities", len(outcomes), len(tables))
    for names in _batches(usable):
        whole = Workspace(Batch.from_tables([usable[name] for name in names], with_groups=False))
        for position, name in enumerate(names):
            try:
                table = usable[name]
                batch = _batch_of(table, whole.batch, position)
                workspace = common(batch, table=table, whole=whole, position=position)
                outcomes[name], raised = comparison_of(table, chosen, workspace)
                failures += [(method, f"tables[{name!r}]", text) for method, text in raised.items()]
            except Exception as error:
                outcomes[name] = _as_input_error(error)
            progress("quantities", len(outcomes), len(tables))
    report_failures(failures)
    return Comparisons({name: outcomes[name] for name in tables}, settings, method_names)


def _batches(tables: Mapping[Any, Measurements]) -> Iterator[list[Any]]:
    """The names of the tables that go through the methods together."""
    alike: dict[Hashable, list[Any]] = {}
    for name, table in tables.items():
        alike.setdefault(_shape(table), []).append(name)
    for names in alike.values():
        rows = len(tables[names[0]].consensus)
        size = max(1, min(DATASETS[-1], _SHARED_ROWS // rows))
        for first in range(0, len(names), size):
            yield names[first : first + size]


def _shape(table: Measurements) -> Hashable:
    """What the tables of a shared batch have in common, so that none is padded or filled in."""
    rows = table.consensus
    optional = (rows.uncertainties, rows.dof, rows.systematic, rows.relative, rows.years)
    matrix = None if rows.correlation is None else rows.correlation.tobytes()
    return len(rows), tuple(column is None for column in optional), matrix, tuple(rows.covariates)


def _batch_of(table: Measurements, shared: Batch, position: int) -> Batch:
    """What `Batch.from_table` gives for a table of a `shared` batch, at a tenth of the cost."""
    rows = table.consensus
    if rows.groups is not None:
        return Batch.from_table(rows)
    part = shared.take(slice(position, position + 1))
    return replace(part, centre=part.centre - float(rows.offset), offset=rows.offset)


def _as_input_error(error: Exception) -> InputError:
    """What stands in for a quantity's result. Any other error is named, and kept as the cause."""
    if isinstance(error, InputError):
        return error.with_traceback(None)
    failure = InputError(f"the computation failed with {type(error).__name__}: {error}")
    failure.__cause__ = error
    return failure


def _concern(name: Any, outcome: Comparison | InputError) -> Concern:
    if isinstance(outcome, InputError):
        return Concern(name, True, float("inf"), (str(outcome),))
    urgent = [str(doubt) for doubt in outcome.table.doubts]
    urgent += [f"'{suspect.label}' is probably wild" for suspect in outcome.suspects]
    if not any(result.status == "ok" for result in outcome):
        urgent.append("no method gave an interval")

    signs = {"the methods' estimates span {:.1f} times their error": _disagreement(outcome)}
    if weighted := outcome.weighted:
        signs["the scatter exceeds the uncertainties at {:.1f} sigma"] = _sigmas(weighted.p_value)
        if weighted.groups_p_value is not None:
            signs["the groups disagree at {:.1f} sigma"] = _sigmas(weighted.groups_p_value)
    largest_first = sorted(signs.items(), key=lambda sign: -sign[1])
    notable = [words.format(size) for words, size in largest_first if size >= _NOTABLE]
    return Concern(name, bool(urgent), largest_first[0][1], (*urgent, *notable))


def _sigmas(p_value: float) -> float:
    return abs(float(special.ndtri(max(p_value, _LEAST_P_VALUE) / 2)))


def _disagreement(comparison: Comparison) -> float:
    """The range of the methods' estimates, over the median of their one-sigma errors."""
    estimates, widths = [], []
    for result in comparison:
        estimate, low, high = (result.exact[end] for end in ("estimate", "low", "high"))
        if estimate is not None and low is not None and high is not None and high > low:
            estimates.append(estimate)
            widths.append(float(high - low))
    if not estimates:
        return 0.0
    error = median(widths) / 2 / float(special.ndtri((1 + comparison.settings.level) / 2))
    return float(max(estimates) - min(estimates)) / error
