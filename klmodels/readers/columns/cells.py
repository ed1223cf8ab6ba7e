"""From a row's cells to its value and error components, in the table's unit."""

import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

from ...errors import InputError
from ...tables.measurements import EXACT
from ..formats.grid import Row
from ..notation import (
    Error,
    OfTheValue,
    Quantity,
    from_last_digits,
    split_interval,
    without_latex,
)
from ..numerals import Typed, tidy
from ..units import spelt, split_power
from . import vocabulary as v
from .contents import MISSING
from .conversions import Record, error_scale
from .divisors import error_divisor
from .headers import Column, classify, component_name, name_of
from .row_text import PLAIN, MissingError, RowText

_UNSIGNED = re.compile(r"[0-9]{1,99}(?:\.[0-9]{0,99})?(?:[eE][+-]?[0-9]{1,2})?")
_PLACEHOLDER = re.compile(r"-9{2,}(?:\.9*0*)?")
_DESCRIPTIVE_ROLES = {"value", "label", "group", "year", "quantity", "included", "excluded"}
_DESCRIPTIVE_ROLES |= {"truth", "truth uncertainty", "cluster"}


def read_records(line: RowText, rows: Sequence[Row]) -> Iterator[Record | InputError]:
    """Each row's record, or the error that names why it has none; the caller adds the place.

    Bare numbers under headers that call for no conversion are taken as they stand, for speed.
    """
    layout, direct = line.layout, _needs_no_conversion(line)
    label, names = layout.index("label"), [name_of(column) for column in layout.errors]
    indices = [column.index for column in (layout.value, *layout.errors)]
    for row in rows:
        texts = [row.cell(index) for index in indices]
        bare = (
            direct
            and _UNSIGNED.fullmatch(texts[0].removeprefix("-"))
            and all(map(_UNSIGNED.fullmatch, texts[1:]))
        )
        if bare and not row.cell(label).endswith(")"):
            errors = {name: (x, x) for name, x in zip(names, map(float, texts[1:]), strict=True)}
            yield Record(Decimal(texts[0]), errors, line.meaning.unit, None)
            continue
        try:
            yield _record(line, row)
        except InputError as error:
            yield error


def _needs_no_conversion(line: RowText) -> bool:
    layout, meaning, notation = line.layout, line.meaning, line.notation
    rescaled = meaning.coverages or meaning.said.marked or meaning.last_digits or meaning.log
    plain = all(
        c.form in ("size", "spread")
        and c.unit in ("", meaning.unit)
        and not (c.side or c.relative or c.expanded)
        for c in layout.errors
    )
    descriptive = layout.roles.keys() <= _DESCRIPTIVE_ROLES
    return (
        plain and descriptive and not (rescaled or notation.uses_comma or notation.distrust_point)
    )


def _record(line: RowText, row: Row) -> Record:
    layout = line.layout
    line.move_to(row)
    text = line.text(layout.value)
    if text.lower() in MISSING:
        raise MissingError(
            f"the value '{text}' marks it as missing" if text else "the value is missing"
        )
    interval = None if PLAIN.fullmatch(text) else split_interval(text)
    if interval and interval[0]:
        quantity = line.parse(interval[0], "value")
    else:
        quantity, interval = line.parse(_rewritten(line, text), "value"), None
    unit = spelt(quantity.unit or row.cell(layout.index("unit"))) or line.meaning.unit
    if power := row.cell(layout.index("power")):
        exponent = int(power) if power.lstrip("+-").isdigit() else split_power(tidy(power))[0]
        unit = f"1e{exponent + split_power(unit)[0]} {split_power(unit)[1]}".strip()
    if line.meaning.takes_logarithm and quantity.value <= 0:
        raise InputError(f"the ratio {text} is not above zero, so it has no logarithm")
    errors = _errors_in_the_cell(line, quantity, unit)
    errors |= _errors_in_columns(line, quantity.value, unit)
    errors |= _errors_from_bounds(line, quantity.value, interval)
    if layout.errors and not errors:
        shown = row.cell(layout.errors[0].index)
        raise MissingError("the uncertainty is missing" + (f" ('{shown}')" if shown else ""))
    return Record(quantity.value, errors, unit, line.optional("dof"))


def _rewritten(line: RowText, text: str) -> str:
    if line.meaning.last_digits:
        return from_last_digits(text) or text
    # Under "Mean (SD)", "31.2 (4)" has an SD of 4, where "31.2(4)" would have 0.4.
    value = line.layout.value
    if " (" in text and (value.form == "spread" or value.words & v.STANDARD_ERRORS):
        return re.sub(r" \(([\d.,]+)\)$", r" ± \1", text)
    return text


def _errors_in_the_cell(
    line: RowText, quantity: Quantity, unit: str
) -> dict[str, tuple[float, float]]:
    errors: dict[str, tuple[float, float]] = {}
    if not quantity.errors:
        return errors
    scale = 1.0
    divisor, described = error_divisor(line, line.layout.value), line.meaning.cell_errors
    if described and (described.unit or described.relative):
        scale = error_scale(line, described, "", quantity.value, unit)
    elif line.meaning.takes_logarithm:
        line.findings.note("has errors that are divided by it for the log scale", line.layout.value)
        scale = 1 / float(quantity.value)
    all_relative = described is not None and name_of(described) in line.relative
    for number, error in enumerate(_total_or_parts(line, quantity.errors), 1):
        name = error.tag if error.tag and error.tag not in errors else f"error {number}"
        errors[name] = (float(error.minus) * scale / divisor, float(error.plus) * scale / divisor)
        relative = all_relative or isinstance(error.plus, OfTheValue)
        if relative and not line.meaning.takes_logarithm:
            line.relative.add(name)
    return errors


def _total_or_parts(line: RowText, errors: Sequence[Error]) -> Sequence[Error]:
    """An error that is tagged as the total is not added to its parts."""
    if len(errors) < 2:
        return errors
    # The header may name the errors in their order, as in "Result ± total ± stat".
    named = [classify(0, part) for part in without_latex(line.layout.value.title).split("±")[1:]]
    if len(named) == len(errors) and any(part.total for part in named):
        tags = ("total" if part.total else part.component for part in named)
        errors = [x._replace(tag=x.tag or tag) for x, tag in zip(errors, tags, strict=True)]
    total = next((error for error in errors if error.tag in v.TOTALS | {"stat+syst"}), None)
    if total is None:
        return errors
    line.findings.note("has a total, which is not added to its parts", line.layout.value)
    others = [error for error in errors if error is not total]
    summed = math.hypot(*(error.plus for error in others))
    if total.tag in v.TOTALS and len(others) > 1 and math.isclose(summed, total.plus, rel_tol=0.1):
        options = line.layout.options
        return others if options.shared or options.component_correlations is not None else [total]
    return [error for error in errors if error.tag not in ("stat", "syst")]


def _errors_in_columns(line: RowText, value: Decimal, unit: str) -> dict[str, tuple[float, float]]:
    shifts: dict[str, dict[str, float]] = {}
    signed = set()
    for column in line.layout.errors:
        text = line.text(column)
        if text.lower() in MISSING:
            continue
        name = name_of(column)
        for side, size in _sizes(line, column, text, value, unit).items():
            shifts.setdefault(name, {})[side] = size
        if column.title.endswith((" +", " -")):
            signed.add(name)
    errors = {}
    for name, sizes in shifts.items():
        only = next(iter(sizes.values()))
        if len(sizes) == 1 and "" not in sizes:
            line.one_sided.append(line.row.place)
        down, up = sizes.get("minus", only), sizes.get("plus", only)
        if name in signed and len(sizes) == 2 and (up < 0 or (down > 0 and _is_signed(line, name))):
            # HEPData's shifts keep their signs, and both may go the same way.
            line.findings.note(f"the shifts of '{name}' count by their signs")
            if up < 0 < down:
                _doubt_a_lost_sign(line, name)
            down, up = min(down, up, 0), max(down, up, 0)
        errors[name] = (abs(down), abs(up))
    return errors


def _doubt_a_lost_sign(line: RowText, name: str) -> None:
    """A shared source that moves one row down and the others up anticorrelates them."""
    options = line.layout.options
    shared = {component_name(each.partition(":")[0]).casefold() for each in options.shared}
    if name.casefold() in shared or options.component_correlations is not None:
        line.findings.doubt(
            f"'{name}' shifts some rows the other way, but its correlations use only its size; "
            "if it is shared, give the whole matrix with --correlation instead"
        )


def _is_signed(line: RowText, name: str) -> bool:
    """Whether the lower side of an error is mostly written with its minus sign."""
    lower = next(c for c in line.layout.errors if c.side == "minus" and name_of(c) == name)
    cells = line.layout.contents.cells(lower.index)
    return 2 * sum(cell.startswith("-") for cell in cells) >= len(cells)


def _sizes(line: RowText, column: Column, text: str, value: Decimal, unit: str) -> dict[str, float]:
    """The standard uncertainty in an error's cell, by side. A lower side may be negative."""
    if text[0] in "±+$\\^_(" and not PLAIN.fullmatch(text):
        text = re.sub(r"^\$?(?:±|\+/?-|\\pm\$?) ?|^\((.*)\)$", r"\1", text)
    if not column.side and re.match(r"[$^_{}]*[+-][^eE]*\d[^eE]*[+-][\d.]", text):
        # Both sides in one cell: "+0.4 -0.2".
        _, errors, own = line.parse(f"0 {text}", "uncertainty")
        numbers, more = {"minus": errors[0].minus, "plus": errors[0].plus}, errors[1:]
    else:
        number, more, own = line.parse(text, "uncertainty")
        numbers = {column.side: number}
    if more:
        raise InputError(f"the uncertainty '{text}' is not a single number")
    may_be_negative = column.side == "minus" or column.title.endswith((" +", " -"))
    if min(numbers.values()) < 0 and not (may_be_negative or "minus" in column.words):
        kind = MissingError if _PLACEHOLDER.fullmatch(text) else InputError
        raise kind(f"the uncertainty must be above zero; got {text}")
    if line.meaning.last_digits and not own and not re.search("[.,]", text):
        numbers = {side: _in_last_digits(line, x, value) for side, x in numbers.items()}
    scale = error_scale(line, column, own, value, unit) / error_divisor(line, column)
    return {side: _root(line, column, float(x)) * scale for side, x in numbers.items()}


def _in_last_digits(line: RowText, number: Decimal, value: Decimal) -> Decimal:
    if isinstance(line.row.cell(line.layout.value.index), Typed):
        line.findings.doubt(
            f"{line.layout.value} is stored as numbers, which lose their trailing zeros, so "
            "errors in last digits may come out too large; store the values as text",
            line.layout.value,
        )
    return EXACT.scaleb(number, int(value.as_tuple().exponent))


def _root(line: RowText, column: Column, number: float) -> float:
    if column.form not in ("variance", "inverse variance"):
        return number
    line.findings.note(f"is {'a' if column.form == 'variance' else 'an'} {column.form}", column)
    if column.form == "variance":
        return math.sqrt(abs(number))
    if not number:
        raise MissingError("the inverse variance is zero")
    return 1 / math.sqrt(abs(number))


def _errors_from_bounds(
    line: RowText, value: Decimal, in_cell: tuple[str, str, str] | None
) -> dict[str, tuple[float, float]]:
    roles = line.layout.roles
    if "lower" in roles:
        column, ends = roles["lower"], [line.text(roles[end]) for end in ("lower", "upper")]
    elif "interval" in roles:
        column, text = roles["interval"], line.text(roles["interval"])
        ends = list((split_interval(text) or ("", text, text))[1:])
    elif in_cell:
        column, ends = line.layout.value, list(in_cell[1:])
    else:
        return {}
    if any(end.lower() in MISSING for end in ends):
        raise MissingError("a bound is missing")
    low, high = (line.parse(end, "bound").value for end in ends)
    if not low <= value <= high:
        raise InputError(f"the bounds {ends[0]} and {ends[1]} do not enclose the value {value}")
    if line.meaning.takes_logarithm:
        if low <= 0:
            raise InputError(f"the bound {ends[0]} is not above zero, so it has no logarithm")
        low, value, high = (number.ln(EXACT) for number in (low, value, high))
    divisor = error_divisor(line, column)
    down, up = EXACT.subtract(value, low), EXACT.subtract(high, value)
    return {"interval": (float(down) / divisor, float(up) / divisor)}
