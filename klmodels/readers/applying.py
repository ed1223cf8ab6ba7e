"""From a grid's rows and a schema to `Measurements`. Nothing here guesses."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Context, Decimal
from typing import Any

from ..errors import InputError
from ..tables.measurements import EXACT, Component, Measurements
from . import vocabulary as v
from .cells import Conversion, MissingError, Record, RowReader
from .effects import EFFECTS
from .formats.grid import Grid, Row
from .notation import looks_numeric
from .numerals import Notation
from .schema import ERROR_ROLES, SOURCE_ROLES, Field, Schema
from .units import as_written, conversion
from .wording import RefusalError, brief, flag, not_found, some

_LOGARITHMS = Context(prec=20)
_MOST_EXCLUSIONS = 12  # more unreadable rows than this mean that a column is wrong
_SERIAL_DATES = range(15_000, 50_000)  # a spreadsheet's days from 1899-12-30: 1941 to 2036


class RowChoice:
    """The rows' labels, and which of them are `excluded` or `confirmed`, by the rows' numbers."""

    def __init__(self, rows: Sequence[Row], schema: Schema) -> None:
        self.rows, self.schema = rows, schema
        label = schema.first("label")
        self.column = label.number - 1 if label else None
        texts = [row.cell(self.column) for row in rows]
        self.excluded = set()
        if schema.minus_excludes:
            self.excluded = {row.number for row in rows if row.cell(self.column).startswith("-")}
            texts = [text.removeprefix("-").strip() for text in texts]
        self.labels = {row.number: texts[k] or str(k + 1) for k, row in enumerate(rows)}
        for name in schema.exclude:
            self.excluded |= self._named(name, "label to exclude")
        self.confirmed = {k for name in schema.keep for k in self._named(name, "label to keep")}
        for column in schema.having("included", "excluded"):
            self.excluded |= {row.number for row in rows if self._is_ruled_out(row, column)}

    def _named(self, name: str, what: str) -> set[int]:
        """The rows with this label or, failing that, this place, entry of text or position."""
        found = (
            {k for k, label in self.labels.items() if name in (label, f"{label}:")}
            or {row.number for row in self.rows if row.place == name}
            or {row.number for row in self.rows if name in row.cells and not looks_numeric(name)}
        )
        numbered = any(label.isdigit() for label in self.labels.values())
        found = found or {r.number for k, r in enumerate(self.rows, 1) if str(k) == name}
        if not found or (numbered and name.isdigit() and name not in self.labels.values()):
            raise not_found(what, name, self.labels.values())
        return found

    def _is_ruled_out(self, row: Row, column: Field) -> bool:
        entry = row.cell(column.number - 1).lower()
        if column.role == "included" and entry and entry not in v.YES | v.NO:
            raise InputError(
                f"{self.place(row)}: '{brief(entry)}' does not say yes or no to its inclusion"
            )
        return entry in (v.NO if column.role == "included" else v.YES)

    def place(self, row: Row) -> str:
        """A row's place and label, for a message."""
        label = row.cell(self.column)
        return f"{row.place} ({brief(label)})" if label else row.place


@dataclass
class Applied:
    """The `rows` that a schema could read, their `records` in one `unit`, and the `unread`."""

    reader: RowReader
    choice: RowChoice
    unit: str = ""
    rows: list[Row] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    unread: list[tuple[Row, InputError]] = field(default_factory=list)
    other_units: set[str] = field(default_factory=set)  # that rows were converted from

    @property
    def conversions(self) -> list[Conversion]:
        """What changed a number."""
        return [Conversion(*each) for each in self.reader.conversions]


def read_rows(rows: Sequence[Row], schema: Schema, choice: RowChoice) -> Applied:
    """Read each row and bring it to the table's unit. No row is refused yet."""
    reader = RowReader(schema, rows, notation_of(rows, schema))
    bare = reader.bare_records()
    if bare and all(any(map(any, record.errors.values())) for record in bare):
        return Applied(reader, choice, reader.value.unit, list(rows), bare)
    applied, read = Applied(reader, choice), []
    for row in rows:
        try:
            read.append((row, reader.record(row)))
        except InputError as error:
            applied.unread.append((row, error.with_traceback(None)))
    units = [record.unit for row, record in read if row.number not in choice.excluded]
    applied.unit = reader.value.unit if reader.value.unit in units or not units else units[0]
    with_errors = any(record.errors for _, record in read)
    for row, record in read:
        try:
            if with_errors and not any(map(any, record.errors.values())):
                zero = "the uncertainty must be above zero; got 0"
                raise MissingError(zero if record.errors else "the uncertainty is missing")
            same = record.unit == applied.unit
            applied.records.append(record if same else _in_unit(record, row, applied))
            applied.rows.append(row)
        except InputError as error:
            applied.unread.append((row, error))
    applied.unread.sort(key=lambda pair: pair[0].number)
    if reader.takes_logarithm:
        text = "holds ratios, whose natural logarithms are the values"
        reader.converted("logarithm", reader.value, text, reader.value.unit_source, "--no-log")
    return applied


def notation_of(rows: Sequence[Row], schema: Schema) -> Notation:
    """The schema's decimal mark. Without one, each number must show its own."""
    numeric = schema.having("value", "upper", "treated", "control", *SOURCE_ROLES)
    cells = () if schema.decimal else (row.cell(c.number - 1) for row in rows for c in numeric)
    # Semicolons are the separator of places where a point may group thousands.
    return Notation(cells, schema.decimal or None, schema.separator == ";" and not schema.decimal)


def _unlike_unit(unit: str, applied: Applied) -> str:
    """An earlier row's unit of another kind: wt% and at% convert to a bare %, but do not mix."""
    others = sorted(applied.other_units) if unit not in applied.other_units else []
    if not (others and unit and conversion(unit, applied.unit)):
        return ""
    return next((other for other in others if not conversion(unit, other)), "")


def _in_unit(record: Record, row: Row, applied: Applied) -> Record:
    reader, unit = applied.reader, applied.unit
    column = reader.schema.first("unit", "power")
    listed = column is not None and row.cell(column.number - 1)
    unit = _unlike_unit(record.unit, applied) or unit
    found = conversion(record.unit, unit) if record.unit and unit else None
    if found is None:
        problem = (
            f"the value is in '{brief(record.unit) or 'no unit'}', which does not convert to the "
            f"table's '{brief(unit) or 'no unit'}'; give all rows in one unit"
        )
        if column is None or not listed:
            raise InputError(problem)
        apart = flag("by", column.header or column.number)
        raise RefusalError(
            f"{problem}, take each unit apart with {apart} or, if {column} is not about the "
            "values, pass --unit-column none",
            apart,
        )
    if row.number not in applied.choice.excluded:
        applied.other_units.add(record.unit)
    if (found.factor, found.offset) != (1, 0):
        source = f"the column {column}" if listed else "its cells"
        switch = "--unit-column none" if listed else "--ignore-cell-units"
        reader.converted("row unit", reader.value, f"is converted: {found.text}", source, switch)
    # An error of a logarithm is the same in any unit.
    factor = 1.0 if reader.takes_logarithm else float(found.factor)
    return record._replace(
        value=EXACT.add(EXACT.multiply(record.value, found.factor), found.offset),
        errors={name: (down * factor, up * factor) for name, (down, up) in record.errors.items()},
    )


def refuse_unread(applied: Applied) -> None:
    """Refuse all the rows that cannot be read, but for those that are excluded or skipped."""
    choice, skip = applied.choice, applied.reader.schema.skip_missing
    causes: dict[str, list[Row]] = {}
    remedies, faulty = [], []
    for row, error in applied.unread:
        missing = isinstance(error, MissingError)
        if row.number in choice.excluded or (missing and skip):
            continue
        advice = "; pass over such rows with --skip-missing" if missing else ""
        causes.setdefault(f"{error}{advice}", []).append(row)
        if remedy := "--skip-missing" if missing else getattr(error, "remedy", ""):
            remedies.append(remedy)
        else:
            faulty.append(flag("exclude", row.place))
    if not causes:
        return
    lines = [f"{some(map(choice.place, rows), 3)}: {cause}" for cause, rows in causes.items()]
    more = [f"and {len(lines) - 5:,} more faults in rows"] if len(lines) > 5 else []
    remedies += faulty if len(faulty) <= _MOST_EXCLUSIONS and (remedies or applied.rows) else []
    refusal = RefusalError("; ".join(lines[:5] + more), " ".join(dict.fromkeys(remedies)))
    refusal.lines = lines[:5] + more
    raise refusal


def measurements(applied: Applied, grid: Grid, notes: Sequence[str], **fields: Any) -> Measurements:
    """The table of the rows that were read. `fields` go to its constructor."""
    reader, rows, records = applied.reader, applied.rows, applied.records
    schema, choice = reader.schema, applied.choice
    groups, years = _entries(applied, "group"), _entries(applied, "year")
    fields.setdefault("unit", _shown_unit(applied))
    named = choice.column is not None or applied.unread
    names = dict.fromkeys(name for record in records for name in record.errors)
    return Measurements(
        final_values(records, reader),
        components=[_component(name, applied) for name in names],
        labels=[choice.labels[row.number] for row in rows] if named else None,
        groups=groups and ["(none)" if each.lower() in v.NO_GROUP else each for each in groups],
        years=years and list(map(_year, years)),
        dof=[record.dof for record in records] if "dof" in reader.fields else None,
        included=[row.number not in choice.excluded for row in rows],
        covariates={c.name or c.header: _numbers(applied, c) for c in schema.having("covariate")},
        correlation=grid.correlation,
        places=[row.place for row in rows],
        notes=[*grid.notes, *_notes(applied, notes)],
        log=EFFECTS[schema.effect].is_logarithm if schema.effect else bool(schema.logarithm),
        schema=schema,
        conversions=applied.conversions,
        **fields,
    )


def final_values(records: Sequence[Record], reader: RowReader) -> list[Decimal]:
    """The records' values on the table's scale."""
    values = [record.value for record in records]
    return [value.ln(_LOGARITHMS) for value in values] if reader.takes_logarithm else values


def _entries(applied: Applied, role: str) -> list[str] | None:
    index = applied.reader.index.get(role)
    return None if index is None else [row.cell(index) for row in applied.rows]


def _numbers(applied: Applied, column: Field) -> list[float | None]:
    numbers = []
    for row in applied.rows:
        applied.reader.row = row
        try:
            numbers.append(applied.reader.number(column))
        except InputError as error:
            raise InputError(f"{applied.choice.place(row)}: {error}") from None
    return numbers


def _component(name: str, applied: Applied) -> Component:
    sides = [record.errors.get(name, (0.0, 0.0)) for record in applied.records]
    minus, plus = [side[0] for side in sides], [side[1] for side in sides]
    relative = name in applied.reader.relative and not applied.reader.takes_logarithm
    return Component(name, minus, None if plus == minus else plus, relative=relative)


def _year(text: str) -> float | None:
    if re.fullmatch(r"\d{5}(\.\d*)?", text) and int(text[:5]) in _SERIAL_DATES:
        return (date(1899, 12, 30) + timedelta(int(text[:5]))).year
    match = re.search(r"(?<!\d)[12]\d{3}(\.\d+$)?", text)
    return float(match[0]) if match else None


def _shown_unit(applied: Applied) -> str:
    """The unit as the file writes it. A logarithm is that of the value's ratio to its unit."""
    value = applied.reader.value
    first = "".join(row.cell(value.number - 1) for row in applied.rows[:1])
    unit = as_written(applied.unit, value.header + first)
    if not (unit and applied.reader.takes_logarithm):
        return unit
    return f"ln(value/({unit}))" if re.search("[ /]", unit) else f"ln(value/{unit})"


def _uses(applied: Applied) -> str:
    """Which column gave what."""
    schema, uses = applied.reader.schema, dict[str, list[Field]]()
    for column in schema.columns:
        if column.role not in ("unused", "attached"):
            role = "uncertainty" if column.role in ERROR_ROLES else column.role
            uses.setdefault(role, []).append(column)
    said = [f"{role} from {some(columns, 30)}" for role, columns in uses.items()]
    if not (schema.effect or schema.first(*ERROR_ROLES, "lower", "interval")):
        attached = any(record.errors for record in applied.records)
        said.insert(1, "uncertainty written with the value" if attached else "no uncertainty")
    return "; ".join(said)


def _notes(applied: Applied, guessed: Sequence[str]) -> list[str]:
    reader, choice = applied.reader, applied.choice
    left_out = [(row, why) for row, why in applied.unread if row.number in choice.excluded]
    lists: dict[str, Any] = {
        "not used": reader.schema.having("unused"),
        "footnote marks dropped": reader.marks,
        "one side given, so taken as symmetric": reader.one_sided,
        "excluded and not shown": [f"{choice.place(row)}, since {why}" for row, why in left_out],
        "skipped for a missing value or uncertainty": [
            row.place for row, _ in applied.unread if row.number not in choice.excluded
        ],
        "left out of the consensus": [
            choice.labels[row.number] for row in applied.rows if row.number in choice.excluded
        ],
    }
    notes = [_uses(applied), *guessed]
    if reader.notation.uses_comma:
        notes.append("decimal commas")
    if reader.schema.select:
        notes.append("only rows with " + " and ".join(reader.schema.select))
    notes += [f"{what}: {some(items)}" for what, items in lists.items() if items]
    return notes + [f"{each.subject} {each.text}" for each in applied.conversions[:30]]


def known_value(applied: Applied) -> tuple[Decimal | None, float, str]:
    """The rows' truth and its uncertainty, in the table's unit and scale, and their cluster."""
    schema, reader = applied.reader.schema, applied.reader
    truths: set[tuple[Decimal | None, float]] = set()
    if truth := schema.first("truth"):
        value = replace(truth, role="value", unit=truth.unit or reader.value.unit)
        errors = [replace(c, role="uncertainty") for c in schema.having("truth uncertainty")]
        units = [] if truth.unit else schema.having("unit", "power")
        own = replace(schema, columns=(value, *errors, *units), effect="", row_factors=())
        known = Applied(RowReader(own, applied.rows, reader.notation), applied.choice, applied.unit)
        filled = (r for r in applied.rows if r.cell(truth.number - 1).lower() not in v.MISSING)
        truths = {_truth(row, known) for row in filled}
    clusters = set(_entries(applied, "cluster") or ()) - {""}
    ranked = sorted(truths)
    if ranked and not _alike(ranked[0], ranked[-1], applied):
        raise InputError(f"{applied.rows[0].place}: the rows of a quantity differ in their truth")
    if len(clusters) > 1:
        raise InputError(f"{applied.rows[0].place}: the rows of a quantity differ in their cluster")
    return *(ranked[0] if ranked else (None, 0.0)), min(clusters, default="")


def _alike(low: tuple[Any, float], high: tuple[Any, float], applied: Applied) -> bool:
    """Rows in different units round one truth differently, by far less than they can resolve."""
    if low == high:
        return True
    sizes = [abs(float(x - low[0])) for x in final_values(applied.records, applied.reader)]
    sizes += [max(sides) for each in applied.records for sides in each.errors.values()]
    return all(map(math.isclose, low, high)) and float(high[0] - low[0]) <= 1e-3 * max(sizes)


def _truth(row: Row, known: Applied) -> tuple[Decimal, float]:
    try:
        record = known.reader.record(row)
        if record.unit and known.unit and record.unit != known.unit:
            record = _in_unit(record, row, known)
    except InputError as error:
        raise InputError(f"{row.place}, under {known.reader.value}: {error}") from None
    return final_values([record], known.reader)[0], math.hypot(*map(max, record.errors.values()))
