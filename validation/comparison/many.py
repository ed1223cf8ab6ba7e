"""Running the chosen methods on many quantities."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

from klmodels.errors import InputError
from klmodels.readers.accepting import as_table
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import Measurements
from klmodels.tables.shapes import DATASETS

from ..methods.registry import Method, resolve
from ..methods.settings import Settings
from ..methods.sharing import SharedBatch, SharedWorkspace, shape_of
from .many_results import Comparisons
from .one_table import comparison_of
from .results import Comparison

# Long tables gain nothing from company, so a cohort holds at most this many rows in all.
_COHORT_ROWS = 20_000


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
    so the mapping may also hold the errors that `klmodels.read_many` gives.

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

    progress("quantities", len(outcomes), len(tables))
    for names in _cohorts(usable):
        cohort = SharedBatch([usable[name] for name in names])
        for position, (name, table) in enumerate(zip(names, cohort.tables, strict=True)):
            try:
                batch = cohort.batch_of(position)
                member = SharedWorkspace(
                    batch, settings, table, method_names, shared=cohort, position=position
                )
                outcomes[name] = comparison_of(table, chosen, member)
            except Exception as error:
                outcomes[name] = _as_input_error(error)
            progress("quantities", len(outcomes), len(tables))
    return Comparisons({name: outcomes[name] for name in tables}, settings, method_names)


def _cohorts(tables: Mapping[Any, Measurements]) -> Iterator[list[Any]]:
    """The names of the tables that go through the methods together."""
    kin: dict[Hashable, list[Any]] = {}
    for name, table in tables.items():
        kin.setdefault(shape_of(table), []).append(name)
    for names in kin.values():
        rows = len(tables[names[0]].consensus)
        size = max(1, min(DATASETS[-1], _COHORT_ROWS // rows))
        for first in range(0, len(names), size):
            yield names[first : first + size]


def _as_input_error(error: Exception) -> InputError:
    """What stands in for a quantity's result. Any other error is named, and kept as the cause."""
    if isinstance(error, InputError):
        return error.with_traceback(None)
    failure = InputError(f"the computation failed with {type(error).__name__}: {error}")
    failure.__cause__ = error
    return failure
