"""One row's cells as a value with standard uncertainties, by a schema."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import repeat
from typing import NamedTuple

from ..errors import InputError
from ..tables.measurements import EXACT
from . import vocabulary as v
from .coverage import STANDARD, Coverage, normal_factor, only_coverage, split_statement
from .effects import EFFECTS
from .formats.grid import Row
from .notation import (
    SIMPLE,
    Error,
    OfTheValue,
    Quantity,
    from_last_digits,
    parse_measurement,
    split_interval,
    split_mark,
)
from .numerals import Notation, Typed, tidy
from .schema import ERROR_ROLES, Field, Schema
from .units import conversion, fraction_power, is_concentration, root_of, spelt, split_power
from .wording import brief, refusal, some

Sides = dict[str, tuple[float, float]]  # each component's lower and upper size, by its name

_NUMBER = r"[0-9]{1,99}+(?:\.[0-9]{0,99}+)?+(?:[eE][+-]?[0-9]{1,2})?+"
# Whole columns of plain numbers, in which a null character follows each.
_UNSIGNED, _SIGNED = (re.compile(f"(?:{sign}{_NUMBER}\0)*+") for sign in ("", "-?"))
_PLAIN = ("plain", ".")  # a notation and a decimal mark
_PLACEHOLDER = re.compile(r"-9{2,}(?:\.9*0*)?")
_PER_ROW_ROLES = ("factor", "level", "count", "unit", "error unit", "power", "dof")
# How near the root sum of squares of a total's parts must come to it, since all are rounded.
_TOTAL_TOLERANCE = 0.1


class MissingError(InputError):
    """A row has no value or no uncertainty, so `--skip-missing` passes over it."""


@dataclass(frozen=True)
class Conversion:
    """Something that changed numbers between the file and the table, and the `switch` to undo it.

    `text` continues a sentence about `subject`, the column with this `number`.

    >>> from klmodels import read
    >>> (change,) = read({"x": [5.1, 5.3], "2σ": [0.2, 0.4]}).conversions
    >>> change.text, change.switch
    ('gives errors that are divided by 2', '--coverage-factor 1')
    """

    kind: str
    number: int
    subject: str
    text: str
    source: str
    switch: str

    def __str__(self) -> str:
        return f"{self.subject} {self.text} (from {self.source}; to undo: {self.switch})"


class Record(NamedTuple):
    """One measurement. `unit` is the one that its row was written in."""

    value: Decimal
    errors: Sides
    unit: str
    dof: float | None = None


class RowReader:
    """Reads rows by a schema, and keeps what that brings up: conversions, marks and odd sides."""

    def __init__(self, schema: Schema, rows: Sequence[Row], notation: Notation) -> None:
        self.schema, self.rows, self.notation = schema, rows, notation
        self.fields = {each.role: each for each in reversed(schema.columns)}
        self.index = {role: each.number - 1 for role, each in self.fields.items()}
        self.value = self.fields.get("value") or self.fields["treated"]
        self.errors = schema.having(*ERROR_ROLES)
        self.bounds = schema.first("lower", "interval")
        own = [c for c in schema.having("attached", "interval") if c.number == self.value.number]
        model = next(iter(self.errors), self.value)
        self.attached = own[0] if own else replace(model, unit="", scale="", form="size")
        self.takes_logarithm = schema.logarithm == "take"
        self.conversions: dict[tuple[str, int, str, str, str, str], None] = {}
        self.relative: set[str] = set()  # the components that were given as fractions
        self.reversed: set[str] = set()  # those that shift a row against their heading
        self.one_sided: dict[str, None] = {}
        self.marks: dict[str, str] = {}  # each footnote mark met, by the row's place
        self.row = Row("", [])
        self.stated: Coverage | None = None  # by a cell of the current row

    def bare_records(self) -> list[Record] | None:
        """All the records at once, for speed, if they are plain numbers that need no conversion."""
        schema, unit, label = self.schema, self.value.unit, self.index.get("label")
        special = schema.logarithm or schema.effect or schema.row_factors or self.bounds
        if special or schema.first(*_PER_ROW_ROLES) or (schema.notation, schema.decimal) != _PLAIN:
            return None
        values, *sizes = (
            [r.cell(c.number - 1) for r in self.rows] for c in (self.value, *self.errors)
        )
        plain = all(map(_needs_no_conversion, self.errors, sizes, repeat(unit)))
        stating = label is not None and ")\n" in "\n".join(
            [r.cell(label) for r in self.rows] + [""]
        )
        if not plain or stating or not _SIGNED.fullmatch("\0".join([*values, ""])):
            return None
        errors: list[Sides] = [{} for _ in values]
        for column, texts in zip(self.errors, sizes, strict=True):
            for sides, size in zip(errors, map(float, texts), strict=True):
                sides[column.name] = (size, size)
        return list(
            map(Record._make, zip(map(Decimal, values), errors, repeat(unit), repeat(None)))
        )

    def converted(self, kind: str, column: Field, text: str, source: str, switch: str) -> None:
        """Record a conversion, once."""
        self.conversions[kind, column.number, str(column), text, source, switch] = None

    def cell(self, role: str) -> str:
        """The current row's entry under a role; empty if no column has it."""
        return self.row.cell(self.index[role]) if role in self.index else ""

    def record(self, row: Row) -> Record:
        """A row's measurement. An error names the cause, and the caller adds the place."""
        self.row, self.stated = row, None
        return self._effect() if self.schema.effect else self._measurement()

    def _measurement(self) -> Record:
        text = self.text(self.value)
        if text.lower() in v.MISSING:
            raise MissingError(
                f"the value '{text}' marks it as missing" if text else "the value is missing"
            )
        interval = None if SIMPLE.fullmatch(text) else split_interval(text)
        if interval and interval[0]:
            quantity = self.parse(interval[0], "value")
        else:
            quantity, interval = self.parse(self._rewritten(text), "value"), None
        value, unit = quantity.value, self.unit_of(quantity)
        if self.takes_logarithm and value <= 0:
            raise InputError(f"the ratio {text} is not above zero, so it has no logarithm")
        errors = self._attached_errors(quantity, unit) | self._column_errors(value, unit)
        if interval or (self.bounds and not (self.bounds.fallback and errors)):
            errors |= self._bounds(value, interval)
        if self.errors and not errors:
            shown = self.row.cell(self.errors[0].number - 1)
            raise MissingError("the uncertainty is missing" + (f" ('{shown}')" if shown else ""))
        return Record(value, errors, unit, self.number(self.fields.get("dof")))

    def _effect(self) -> Record:
        effect, arms = EFFECTS[self.schema.effect], []
        treated, control = self.schema.having("treated"), self.schema.having("control")
        for columns in (treated, control):
            arms.append([x for x in map(self.number, columns) if x is not None])
            if len(arms[-1]) < len(columns):
                raise MissingError(f"one of {some(columns)} is missing")
            if columns[-1].form == "non-events":
                arms[-1][-1] += arms[-1][0]
        estimate, variance = effect.compute(*arms)
        if not (math.isfinite(estimate) and math.isfinite(variance)):
            raise InputError("its arms give no finite effect")
        text = f"against {control[0]} gives each row's {effect.name}"
        self.converted("effect", treated[0], text, "--effect", "leave out --effect")
        if effect.is_logarithm and any(events in (0, n) for events, n in arms):
            text = "gets a half more in each of the four cells of a row with an empty one"
            self.converted("effect", treated[0], text, "--effect", "--exclude those rows")
        unit = self.unit_of(Quantity(Decimal(0))) if self.schema.effect == "md" else ""
        return Record(Decimal(f"{estimate:.15g}"), {"uncertainty": (variance**0.5,) * 2}, unit)

    def text(self, column: Field) -> str:
        """A cell without its footnote mark, and without any coverage that it states."""
        text = self.row.cell(column.number - 1)
        if SIMPLE.fullmatch(text):
            return text
        if text.startswith("="):
            raise InputError(
                f"{column} holds the formula '{brief(text)}' without its value; "
                "open and save the workbook, so that the value is stored"
            )
        kind = Typed if isinstance(text, Typed) else str
        if kind is str:
            text, mark = split_mark(text)
            text, mark = (text, mark) if mark else self._split_letter(column, text)
            if mark:
                self.marks[self.row.place] = mark
        text, stated = split_statement(text)
        self.stated = stated or self.stated
        return kind(text)

    def _split_letter(self, column: Field, text: str) -> tuple[str, str]:
        """In "31.2a" the letter is a footnote mark, if the column's other cells have no unit."""
        match = re.fullmatch(r"(.*[\d)]) ?([a-d])", text)
        # Under "half-life (d)", the "a" of "2.0 a" is a year.
        unit = column.unit or self.value.unit
        if not match or (unit and match[2] != "c" and conversion(match[2], unit)):
            return text, ""
        ends = {row.cell(column.number - 1)[-1:] for row in self.rows[:300]}
        return (match[1], match[2]) if ends & {*"0123456789)"} else (text, "")

    def parse(self, text: str, what: str) -> Quantity:
        """A cell's number. `what` it is goes into the message if it is none."""
        try:
            quantity = parse_measurement(text, self.notation)
        except InputError as error:
            error.args = (f"the {what} {error}",)
            raise
        return quantity._replace(unit="") if self.schema.ignore_cell_units else quantity

    def number(self, column: Field | None) -> float | None:
        """The current row's number in a column; None if there is none, or it is infinite."""
        text = self.row.cell(column.number - 1) if column else ""
        if not text or text.lower() in v.MISSING or text.lower() in v.INFINITE:
            return None
        return float(self.parse(split_mark(text)[0], f"entry under {column},").value)

    def unit_of(self, quantity: Quantity) -> str:
        """The unit of the current row's value: its cell's, its row's or its header's."""
        unit = spelt(quantity.unit or self.cell("unit")) or self.value.unit
        if power := self.cell("power"):
            exponent = int(power) if power.lstrip("+-").isdigit() else split_power(tidy(power))[0]
            unit = f"1e{exponent + split_power(unit)[0]} {split_power(unit)[1]}".strip()
        return unit

    def _rewritten(self, text: str) -> str:
        if self.schema.notation == "ensdf" and (concise := from_last_digits(text)):
            self._count_last_digits(self.value)
            return concise
        return re.sub(r" \(([\d.,]+)\)$", r" ± \1", text) if self.attached.brackets else text

    def _count_last_digits(self, column: Field) -> None:
        text = "has whole-number errors that count in the value's last digits"
        self.converted("notation", column, text, "ENSDF's notation", "--notation plain")

    def _attached_errors(self, quantity: Quantity, unit: str) -> Sides:
        errors: Sides = {}
        if not quantity.errors:
            return errors
        column = self.attached
        scale = self._scale(column, "", quantity.value, unit) / self._divisor(column)
        for number, error in enumerate(self._total_or_parts(quantity.errors), 1):
            name = error.tag if error.tag and error.tag not in errors else f"error {number}"
            errors[name] = (float(error.minus) * scale, float(error.plus) * scale)
            if column.name in self.relative or isinstance(error.plus, OfTheValue):
                self.relative.add(name)
        return errors

    def _total_or_parts(self, errors: Sequence[Error]) -> Sequence[Error]:
        """An error that is tagged as the total, in its cell or the schema, is not added."""
        tags = self.attached.name.split(" ± ")
        if len(tags) == len(errors) > 1:
            errors = [x._replace(tag=x.tag or tag) for x, tag in zip(errors, tags, strict=True)]
        total = next((x for x in errors if x.tag in v.TOTALS or x.tag == "stat+syst"), None)
        if total is None or len(errors) < 2:
            return errors
        others = [error for error in errors if error is not total]
        summed = math.hypot(*(error.plus for error in others))
        complete = len(others) > 1 and math.isclose(summed, total.plus, rel_tol=_TOTAL_TOLERANCE)
        if complete and total.tag in v.TOTALS:
            return others if self.schema.split_totals else [total]
        return [error for error in errors if error.tag not in ("stat", "syst")]

    def _column_errors(self, value: Decimal, unit: str) -> Sides:
        shifts: dict[str, dict[str, float]] = {}
        signed = set()
        for column in self.errors:
            text = self.text(column)
            if text.lower() not in v.MISSING:
                shifts.setdefault(column.name, {}).update(self._sizes(column, text, value, unit))
                if column.signed:
                    signed.add(column.name)
        errors = {}
        for name, sizes in shifts.items():
            only = next(iter(sizes.values()))
            if len(sizes) == 1 and "uncertainty" not in sizes:
                self.one_sided[self.row.place] = None
            down, up = sizes.get("minus", only), sizes.get("plus", only)
            # Shifts keep their signs, and both may go the same way.
            if len(sizes) == 2 and (up < 0 or name in signed):
                if up < 0 < down:
                    self.reversed.add(name)
                down, up = min(down, up, 0), max(down, up, 0)
            errors[name] = (abs(down), abs(up))
        return errors

    def _sizes(self, column: Field, text: str, value: Decimal, unit: str) -> dict[str, float]:
        """The standard uncertainty in an error's cell, by side. A shift keeps its sign."""
        if text[0] in "±+$\\^_(" and not SIMPLE.fullmatch(text):
            text = re.sub(r"^\$?(?:±|\+/?-|\\pm\$?) ?|^\((.*)\)$", r"\1", text)
        if column.role == "uncertainty" and re.match(r"[$^_{}]*[+-][^eE]*\d[^eE]*[+-][\d.]", text):
            # Both sides in one cell: "+0.4 -0.2".
            _, (both, *more), own = self.parse(f"0 {text}", "uncertainty")
            numbers = {"minus": both.minus.copy_negate(), "plus": both.plus}
        else:
            number, (*more,), own = self.parse(text, "uncertainty")
            numbers = {column.role: number}
            if number < 0 and column.role != "minus" and not column.signed:
                self._check_negative(column, text)
        if more:
            raise InputError(f"the uncertainty '{text}' is not a single number")
        scale = self._scale(column, own, value, unit) / self._divisor(column)
        if self.schema.notation == "ensdf" and not own and not re.search("[.,]", text):
            self._count_last_digits(column)
            numbers = {k: x.scaleb(int(value.as_tuple().exponent)) for k, x in numbers.items()}
        return {side: self._root(column, float(x)) * scale for side, x in numbers.items()}

    def _check_negative(self, column: Field, text: str) -> None:
        """An upper side may be negative only if the lower bears a plus: the two are swapped."""
        lower = [c for c in self.errors if c.role == "minus" and c.name == column.name]
        if not (lower and self.row.cell(lower[0].number - 1).startswith("+")):
            kind = MissingError if _PLACEHOLDER.fullmatch(text) else InputError
            raise kind(f"the uncertainty must be above zero; got {text}")

    def _root(self, column: Field, number: float) -> float:
        if column.form == "size":
            return number
        text = f"holds {column.form}s, whose roots give the errors"
        self.converted("variance", column, text, "its role", "--no-root")
        if column.form != "variance" and not number:
            raise MissingError("the inverse variance is zero")
        return math.sqrt(abs(number)) if column.form == "variance" else 1 / math.sqrt(abs(number))

    def _bounds(self, value: Decimal, in_cell: tuple[str, str, str] | None) -> Sides:
        column = self.bounds or self.attached
        if column.role == "lower":
            ends = [self.text(column), self.text(self.fields["upper"])]
        elif self.bounds and column.number != self.value.number:
            text = self.text(column)
            ends = list((split_interval(text) or ("", text, text))[1:])
        elif in_cell:
            ends = list(in_cell[1:])
        else:
            return {}
        if any(end.lower() in v.MISSING for end in ends):
            raise MissingError("a bound is missing")
        low, high = (self.parse(end, "bound").value for end in ends)
        if not low <= value <= high:
            raise InputError(f"the bounds {ends[0]} and {ends[1]} do not enclose the value {value}")
        if self.takes_logarithm:
            if low <= 0:
                raise InputError(f"the bound {ends[0]} is not above zero, so it has no logarithm")
            low, value, high = (number.ln(EXACT) for number in (low, value, high))
        divisor = self._divisor(column)
        down, up = EXACT.subtract(value, low), EXACT.subtract(high, value)
        return {column.name or "interval": (float(down) / divisor, float(up) / divisor)}

    def _divisor(self, column: Field) -> float:
        """The coverage factor of an error, times √n if it is the scatter of n observations."""
        factor, source, switch = self._coverage(column)
        if factor != 1:
            by = "each row's coverage factor" if "column" in switch else f"{factor:.4g}"
            text = f"gives errors that are divided by {by}"
            self.converted("coverage", column, text, source, switch)
        if not column.root_n:
            return factor
        count = self.number(self.fields["count"])
        if count is None or count < 1:
            raise MissingError("the sample size is missing, or below 1")
        text, source = "gives errors that are divided by √n", f"the column {self.fields['count']}"
        self.converted("sample size", column, text, source, "--count-column none")
        return factor * math.sqrt(count)

    def _coverage(self, column: Field) -> tuple[float, str, str]:
        """The current row's coverage factor, its source and its off switch."""
        switch = "--coverage-factor 1"
        if self.stated and column.row_coverage != "ignored":
            own = (self.stated.factor, f"'{self.stated.text}' in a cell", switch)
            if column.row_coverage != "must" or self.stated.kind != "level":
                return own
        if column.row_coverage in ("may", "must") and (listed := self._row_coverage(switch)):
            return listed
        if column.row_coverage == "must":
            problem = f"{column} reads as an expanded uncertainty, and it has no coverage factor"
            raise refusal(problem, "--coverage-factor 2", "another factor (1 for a standard one)")
        switch = "--bounds-level 0.68" if column.coverage_source == "--bounds-level" else switch
        return column.coverage_factor, column.coverage_source, switch

    def _row_coverage(self, switch: str) -> tuple[float, str, str] | None:
        """The coverage in the row's column of factors or levels, its label or its footnote."""
        for role in ("factor", "level"):
            if (text := self.cell(role)) and text.lower() not in v.MISSING:
                source = f"the column {self.fields[role]}"
                return self._listed_factor(role, text), source, "--coverage-column none"
        label = self.cell("label")
        in_label = label.endswith(")") and re.search("[=σ]|sigma", label)
        if in_label and (stated := split_statement(label)[1]):
            return stated.factor, f"the label in {self.row.place}", switch
        for key, factor in self.schema.row_factors:
            if key in (self.row.place, self.marks.get(self.row.place), split_mark(label)[1]):
                return factor, f"the note on {self.row.place}, for that row", switch
        return None

    def _listed_factor(self, role: str, text: str) -> float:
        if text in STANDARD:
            return 1.0
        if not SIMPLE.fullmatch(text) and (stated := only_coverage(text)):
            return stated.factor
        number = self.number(self.fields[role]) or 0.0
        level = number / 100 if number > 1 else number
        if number <= 0 or (role == "level" and not level < 1):
            raise InputError(f"the {role} '{text}' must be above zero, and a level below 100%")
        return normal_factor(level) if role == "level" else number

    def _scale(self, column: Field, own: str, value: Decimal, unit: str) -> float:
        """What turns an error into the unit of its value, or into an error of its logarithm."""
        stated, origin = self._error_unit(column, own, unit)
        if not (stated or column.scale or self.takes_logarithm):
            return 1.0
        power, name = split_power(stated)
        if _is_relative(column, name, unit):
            text = "is relative to the value" + (f", in {stated}" if stated else "")
            self.converted("relative", column, text, *origin)
            self.relative.add(column.name)
            size = 1.0 if self.takes_logarithm else abs(float(value))
            return size * 10.0 ** ((fraction_power(name) or 0) - abs(power))
        if not self.takes_logarithm:
            return self._to_unit(column, stated, unit, bool(own), origin)
        if column.scale == "log10" or name == "dex":
            text = "holds errors of decimal logarithms, which are multiplied by ln 10"
            self.converted("logarithm", column, text, column.unit_source, "--no-log")
            return math.log(10)
        if column.scale == "ln" or not (stated or column.unit or column is self.attached):
            return 1.0
        text = "has errors that are divided by the value, for the log scale"
        self.converted("logarithm", column, text, origin[0], "--no-log")
        return self._to_unit(column, stated, unit, bool(own), origin) / float(value)

    def _error_unit(self, column: Field, own: str, unit: str) -> tuple[str, tuple[str, str]]:
        """An error's unit in the current row, with the source of that and its off switch."""
        if own:
            stated, origin = spelt(own), ("its cells", "--ignore-cell-units")
        elif listed := self.cell("error unit"):
            source = f"the column {self.fields['error unit']}"
            stated, origin = spelt(listed), (source, "--uncertainty-unit same")
        else:
            stated = "" if column.unit == "same" else column.unit
            origin = (column.unit_source, "--uncertainty-unit same")
        return root_of(stated, unit) if column.form == "variance" else stated, origin

    def _to_unit(
        self, column: Field, stated: str, unit: str, in_cell: bool, origin: tuple[str, str]
    ) -> float:
        if not stated or stated == unit:
            return 1.0
        (power, name), (their_power, their_name) = split_power(stated), split_power(unit)
        # A unit that only one of the two states is that of both.
        if not name or not (their_name or in_cell or (their_power and not power)):
            stated, unit = f"1e{power}", f"1e{their_power}"
        found = conversion(stated, unit)
        if found is None:
            raise InputError(
                f"the uncertainty is in '{stated}' and the value in '{unit or 'no stated unit'}'; "
                "give both in one unit, or name the uncertainty's with --uncertainty-unit"
            )
        if found.factor != 1:
            self.converted("unit", column, f"is converted: {found.text}", *origin)
        return float(found.factor)


def _needs_no_conversion(column: Field, texts: list[str], unit: str) -> bool:
    plain = column.role == "uncertainty" and column.form == "size" and column.coverage_factor == 1
    plain = plain and not (column.scale or column.root_n or column.row_coverage == "must")
    return (
        plain and column.unit in ("", unit) and bool(_UNSIGNED.fullmatch("\0".join([*texts, ""])))
    )


def _is_relative(column: Field, name: str, unit: str) -> bool:
    """An error in % or ppm is relative, unless the value is in that unit or a concentration."""
    if column.scale in ("relative", "absolute"):
        return column.scale == "relative"
    concentration = name != "%" and unit != "%" and is_concentration(unit)
    return fraction_power(name) is not None and name != split_power(unit)[1] and not concentration
