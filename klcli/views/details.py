"""Whatever a method adds to its answer, laid out without knowing the method.

`validation.Details` says how a subclass can steer this.
"""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

from klmodels.digits import Digits
from validation import Comparison, Details, Result

from ..render.blocks import Block, Bullets, Medium, Only, Section, Table
from ..render.strict_json import built_in
from ..render.text import cell
from .results import by_text, digits_for, flagged
from .wording import names_of

# These stand beneath the table of methods, or among the warnings.
_SAID_ELSEWHERE = ("reason", "ignores_correlations", "ignores_covariates")
# A list is cut short at about a screenful, and one within a line at about that line's length.
_LISTED_ROWS, _LISTED_ITEMS = 30, 12

# A row as pairs of a heading and a text, so that equal rows can be found by hashing.
_Cells = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class _Shown:
    """One `Details` of one method, as text: single `values`, and `lists` of rows."""

    method: str
    details: Details
    values: dict[str, str]
    lists: dict[str, tuple[_Cells, ...]]

    @property
    def cells(self) -> _Cells:
        return tuple((_words(key), text) for key, text in self.values.items())


def sections(comparison: Comparison, *, named: bool) -> list[Section]:
    """The details that come unasked, if the user `named` the methods; then the rest."""
    first, rest = ({"always"}, {"verbose"}) if named else (set(), {"always", "verbose"})
    return [
        Section("Details", [Only(Medium.ANY, partial(blocks, comparison, first))]),
        Section(
            "Further details", [Only(Medium.ANY, partial(blocks, comparison, rest))], verbose=True
        ),
    ]


def blocks(comparison: Comparison, wanted: set[str]) -> Iterator[Block]:
    """A table of entries in which methods differ, a line for the rest, and a table of each list."""
    alike: dict[object, list[_Shown]] = {}
    for result in comparison:
        for details, entries in _with_entries(result):
            if details.when_shown in wanted and entries:
                shown = _as_text(result, details, entries, digits_for(comparison.table, [result]))
                alike.setdefault((type(details), next(iter(entries))), []).append(shown)
    lines, tables = [], []
    for group in alike.values():
        same = names_of((each.method, each.cells) for each in group if each.values)
        rows = [{"method": ", ".join(methods)} | dict(values) for values, methods in same.items()]
        if len(rows) > 1 and not group[0].details.in_words():
            tables.append(Table.of(rows, _meaning(group[0].details)))
        else:
            lines += [(each.method, _line(each, comparison.table.unit)) for each in group]
        tables += _lists(group)
    yield Bullets(by_text(line for line in lines if line[1]))
    yield from tables


def _with_entries(result: Result) -> Iterator[tuple[Details, dict[str, Any]]]:
    """Each typed record with its entries; then the entries that belong to none."""
    taken = set(_SAID_ELSEWHERE)
    for details in result.records:
        entries = details.entries()
        taken.update(entries)
        yield details, entries
    yield Details(), {key: item for key, item in result.details.items() if key not in taken}


def _as_text(result: Result, details: Details, entries: dict[str, Any], digits: Digits) -> _Shown:
    values, lists = {}, {}
    for key, entry in entries.items():
        items = built_in(entry)
        rows = list(map(built_in, items)) if isinstance(items, list | tuple) else []
        if rows and all(isinstance(row, Mapping) for row in rows):
            lists[str(key)] = tuple(_row(row, digits) for row in rows)
        elif text := _text(items, digits):
            values[str(key)] = text
    return _Shown(flagged(result), details, values, lists)


def _row(entries: Mapping[str, Any], digits: Digits) -> _Cells:
    # Beside a label, `row` is an index from 0 for programs, which a reader would misplace by one.
    hidden = "row" if "label" in entries else None
    return tuple(
        (_words(key), _text(item, digits)) for key, item in entries.items() if key != hidden
    )


def _text(entry: Any, digits: Digits) -> str:
    """A `Decimal` is a location, and so gets the `digits` of its method's result."""
    entry = built_in(entry)
    if isinstance(entry, Decimal):
        return digits(entry) if entry.is_finite() else ""
    if isinstance(entry, Mapping):
        entry = [f"{_words(key)} {_text(item, digits)}" for key, item in entry.items()]
    if not isinstance(entry, list | tuple):
        return cell(entry)
    listed = ", ".join(_text(item, digits) for item in entry[:_LISTED_ITEMS])
    more = len(entry) - _LISTED_ITEMS
    return f"{listed} and {more:,} more" if more > 0 else listed


def _line(shown: _Shown, unit: str) -> str:
    if template := shown.details.in_words():
        blanks = dict.fromkeys(shown.details.entries(), "none")
        return template.format_map({"unit": f" {unit}".rstrip()} | blanks | shown.values)
    return "; ".join(map(" ".join, shown.cells))


def _lists(group: list[_Shown]) -> Iterator[Table]:
    """A table of each list, once for all the methods that give the same one."""
    same = names_of((each.method, listed) for each in group for listed in each.lists.items())
    for (key, rows), methods in same.items():
        caption = f"{', '.join(methods)}: {_words(key)}. {_meaning(group[0].details)}"
        yield Table.of(list(map(dict, rows)), caption.strip(), limit=_LISTED_ROWS)


def _words(key: object) -> str:
    return str(key).replace("_", " ")


def _meaning(details: Details) -> str:
    """The first paragraph of its class's docstring. Without one, a dataclass has its signature."""
    kind = type(details)
    text = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0]
    if kind is Details or text.startswith(f"{kind.__name__}("):
        return ""
    return _words(" ".join(text.split()).replace("`", ""))
