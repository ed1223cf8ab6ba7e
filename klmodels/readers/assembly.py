"""From a grid of text to `Measurements`."""

import re
from collections.abc import Sequence
from typing import Any

from .. import limits
from ..errors import InputError, unknown
from ..measurements import Component, Measurements
from .cells import MISSING, CellReader, Record
from .grid import Grid, Row
from .headers import Column, split_header
from .layout import Layout, find_column, lay_out
from .options import ReadOptions

_SUMMARY_LABEL = re.compile(
    r"(grand )?total\W*|sum\W*|combined\W*|([\w.]+ ){0,2}(mean|average|avg)\W*", re.I
)
_YES, _NO = {"", "true", "yes", "y", "1", "1.0", "x"}, {"false", "no", "n", "0", "0.0"}


class Sheet:
    """A grid whose columns have their roles, and whose rows have been selected."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        if len(grid.rows) > limits.ROWS + 100:
            raise InputError(f"the table has {len(grid.rows):,} rows; the limit is {limits.ROWS:,}")
        self.grid, self.options = grid, options
        columns, rows = split_header(grid)
        self.rows = _selected(rows, columns, options.select)
        self.layout = lay_out(columns, self.rows, options)
        self.reader = CellReader(self.layout, self.rows, options, grid.separator)
        # NIST's tools mark a row that stays out of the consensus by a minus before its label.
        self.minus_excludes = grid.extras.get("minus_excludes") or (
            self.layout.value.key == "measuredvalues"
        )
        labels = [self.label(row, number) for number, row in enumerate(self.rows, 1)]
        self.labels = {row.place: label for row, label in zip(self.rows, labels, strict=True)}
        for name in options.exclude:
            if name not in labels:
                raise unknown("label to exclude", name, labels[:50])

    def label(self, row: Row, number: int) -> str:
        text = row.cell(self.layout.index("label"))
        return (text.removeprefix("-").strip() if self.minus_excludes else text) or str(number)

    def place(self, row: Row) -> str:
        label = row.cell(self.layout.index("label"))
        return f"{row.place} ({label})" if label else row.place

    def is_included(self, row: Row) -> bool:
        flag = row.cell(self.layout.index("included")).lower()
        if flag not in _YES | _NO:
            raise InputError(f"{self.place(row)}: '{flag}' does not say yes or no to its inclusion")
        marked = self.minus_excludes and row.cell(self.layout.index("label")).startswith("-")
        return not (flag in _NO or marked or self.labels[row.place] in self.options.exclude)

    def measurements(self, rows: Sequence[Row], **fields: Any) -> Measurements:
        """The table of some of the rows."""
        kept: list[Row] = []
        records: list[Record] = []
        notes, label = [], self.layout.index("label")
        for row in rows:
            included = self.is_included(row)
            try:
                if included and any(_SUMMARY_LABEL.fullmatch(row.cell(k)) for k in (0, label)):
                    raise InputError(
                        "it reads as a summary of other rows; --exclude it, or rename it"
                    )
                record = self.reader.record(row)
                if records and record.unit != records[0].unit:
                    raise InputError(
                        f"the value '{row.cell(self.layout.value.index)}' is in "
                        f"'{record.unit or 'no unit'}', but that of {kept[0].place} is in "
                        f"'{records[0].unit or 'no unit'}'"
                    )
            except InputError as error:
                if included:
                    raise InputError(f"{self.place(row)}: {error}") from None
                notes.append(f"excluded and not shown, since {error}: {self.place(row)}")
                continue
            kept.append(row)
            records.append(record)
        if not self.layout.named:
            _refuse_bounds(self.layout, records)
        flags = [self.is_included(row) for row in kept]
        if left_out := [
            self.labels[row.place] for row, flag in zip(kept, flags, strict=True) if not flag
        ]:
            notes.append("left out of the consensus: " + _some(left_out))
        names = dict.fromkeys(name for record in records for name in record.errors)
        roles, extras = self.layout.roles, self.grid.extras

        def column(role: str) -> list[str] | None:
            return [row.cell(roles[role].index) for row in kept] if role in roles else None

        groups, years = column("group"), column("year")
        value, first = self.layout.value, records[0].unit if records else ""
        title = re.sub(r"\s*[(\[].*", "", value.title) if not value.role else ""
        defaults = {
            "unit": first or extras.get("unit", ""),
            "quantity": extras.get("quantity", title),
        }
        return Measurements(
            [record.value for record in records],
            components=[_component(name, records) for name in names],
            labels=[self.labels[row.place] for row in kept]
            if "label" in roles or len(kept) < len(rows)
            else None,
            groups=None
            if groups is None
            else [g if g.lower() not in MISSING else "(none)" for g in groups],
            years=None if years is None else [_year(text) for text in years],
            dof=[record.dof for record in records] if "dof" in roles else None,
            included=flags,
            correlation=extras.get("correlation"),
            notes=[*self._notes(list(names)), *notes],
            places=[row.place for row in kept],
            **(defaults | fields),
        )

    def _notes(self, components: list[str]) -> list[str]:
        layout = self.layout
        used = [f"value from {layout.value}"]
        if layout.errors:
            used.append("uncertainty from " + ", ".join(map(str, layout.errors)))
        else:
            used.append("uncertainty written with the value" if components else "no uncertainty")
        used += [f"{role} from {column}" for role, column in layout.roles.items()]
        notes = [*self.grid.notes, "; ".join(used), *self.reader.notes]
        if layout.ignored:
            notes.append("not used: " + _some([*map(str, layout.ignored)]))
        if self.options.select:
            notes.append("only rows with " + " and ".join(self.options.select))
        if self.reader.one_sided:
            notes.append("one side given, so taken as symmetric: " + _some(self.reader.one_sided))
        return notes


def _component(name: str, records: Sequence[Record]) -> Component:
    minus, plus = zip(*(record.errors.get(name, (0.0, 0.0)) for record in records), strict=True)
    return Component(name, minus, plus)


def _some(items: list[str]) -> str:
    return ", ".join(items[:10]) + (f" and {len(items) - 10:,} more" if len(items) > 10 else "")


def _year(text: str) -> float | None:
    match = re.search(r"(?<!\d)[12]\d{3}(\.\d+$)?", text)
    return float(match[0]) if match else None


def _selected(rows: list[Row], columns: Sequence[Column], conditions: Sequence[str]) -> list[Row]:
    """The rows that, for each column named, hold one of the texts asked for."""
    wanted: dict[int, set[str]] = {}
    for condition in conditions:
        name, equals, text = condition.partition("=")
        if not equals:
            raise InputError(
                f"--select takes COLUMN=TEXT, such as method=Bottle; got '{condition}'"
            )
        index = find_column(columns, name).index
        present = dict.fromkeys(row.cell(index) for row in rows)
        if text.strip().lower() not in map(str.lower, present):
            raise unknown(f"entry under '{name}'", text, list(present)[:50])
        wanted.setdefault(index, set()).add(text.strip().lower())
    chosen = [r for r in rows if all(r.cell(k).lower() in texts for k, texts in wanted.items())]
    if not chosen:
        raise InputError("no row has " + " and ".join(conditions))
    return chosen


def _refuse_bounds(layout: Layout, records: Sequence[Record]) -> None:
    """Two sides that enclose every value are the ends of an interval, whatever they are called."""
    sided = [column for column in layout.errors if column.side]
    for name in (
        dict.fromkeys(name for record in records for name in record.errors) if sided else ()
    ):
        pairs = [(abs(float(r.value)), sorted(r.errors[name])) for r in records if name in r.errors]
        if len(pairs) > 1 and all(low < value < high for value, (low, high) in pairs):
            raise InputError(
                f"{', '.join(map(str, sided))} enclose every value, so they read as bounds; if "
                "they are sizes of errors, name them with --minus-column and --plus-column"
            )
