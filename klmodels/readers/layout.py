"""Which column holds what. Where that is not certain, the user is asked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import InputError, unknown
from .grid import Row
from .headers import NAMES, UNIT, Column, classify
from .notation import looks_numeric, parse_measurement
from .numerals import Notation
from .options import ReadOptions

_SAMPLE = 300
_SINGLE_ROLES = ("label", "group", "dof", "year", "quantity", "factor", "included", "unit")
_NAME_ERRORS = "name it with --uncertainty-column (once for each component)"


@dataclass(frozen=True)
class Layout:
    """The columns in use. `roles` has the optional ones; `named` says the user chose `errors`."""

    value: Column
    errors: tuple[Column, ...]
    roles: dict[str, Column]
    ignored: tuple[Column, ...]
    named: bool

    def index(self, role: str) -> int | None:
        """Where a role's column is, if there is one."""
        return self.roles[role].index if role in self.roles else None


def find_column(columns: Sequence[Column], name: str | int) -> Column:
    """The column that a user means by a header, in any case, or by a number from 1."""
    wanted, key = str(name).strip(), classify(0, str(name)).key
    for found in (
        [column for column in columns if column.title == wanted],
        [column for column in columns if wanted == str(column.index + 1)],
        [column for column in columns if key and column.key == key],
    ):
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called '{wanted}'; give its number instead")
        if found:
            return found[0]
    raise unknown("column", wanted, [c.title or str(c.index + 1) for c in columns])


class _Contents:
    """What the first rows of each column look like."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows[:_SAMPLE]

    def cells(self, column: Column) -> list[str]:
        return [cell for row in self.rows if (cell := row.cell(column.index))]

    def numeric(self, column: Column) -> bool:
        cells = self.cells(column)
        return 2 * sum(map(looks_numeric, cells)) >= len(cells) > 0

    def counter(self, column: Column) -> str:
        """ "year" or "index" if the column looks like one."""
        cells = self.cells(column)
        if not cells or not all(re.fullmatch(r"[0-9]{1,7}(\.0)?", cell) for cell in cells):
            return ""
        numbers = [int(float(cell)) for cell in cells]
        if all(1800 <= number <= 2100 for number in numbers):
            return "year"
        # Row numbers start at 0 or 1 and rise, with a gap where a row has been deleted.
        gaps = numbers[-1] - numbers[0] + 1 - len(numbers)
        rising = numbers[0] <= 1 and numbers == sorted(set(numbers))
        return "index" if rising and gaps <= len(numbers) // 4 else ""

    def has_errors(self, column: Column) -> bool:
        for cell in self.cells(column):
            try:
                if parse_measurement(cell, Notation([cell])).errors:
                    return True
            except InputError:
                if re.search(r"±|\+/?-|\d\(", cell):
                    return True
        return False


def lay_out(columns: Sequence[Column], rows: Sequence[Row], options: ReadOptions) -> Layout:
    """Give the columns their roles, by the user's options, their headers and their contents."""
    contents, headed = _Contents(rows), any(column.title for column in columns)
    roles = {
        role: find_column(columns, name)
        for role in ("value", *_SINGLE_ROLES)
        if (name := getattr(options, f"{role}_column", None)) not in (None, "none")
    }
    errors = _named_errors(columns, options)
    taken = {column.index for column in (*roles.values(), *(errors or ()))}
    if len(taken) < len(roles) + len(errors or ()):
        raise InputError("one column is named for two roles")
    free = [column for column in columns if column.index not in taken and contents.cells(column)]

    value = roles.pop("value", None) or _value_column(free, contents, headed)
    free = [column for column in free if column is not value]
    for role in _SINGLE_ROLES:
        found = sorted(
            (c for c in free if c.role == role), key=lambda c: NAMES[role].split().index(c.key)
        )
        if found and getattr(options, f"{role}_column", None) is None:
            roles[role] = found[0]
    unknowns = [c for c in free if c.role in ("", "index", "value")]
    texts = []
    for column in (c for c in unknowns if not contents.numeric(c)):
        if column.index > value.index and all(map(UNIT.fullmatch, contents.cells(column))):
            roles.setdefault("unit", column)
        elif len(set(contents.cells(column))) > 1:
            texts.append(column)
    for role, column in zip(("label",) if headed else ("label", "group"), texts, strict=False):
        if getattr(options, f"{role}_column") is None:
            roles.setdefault(role, column)
    for column in unknowns:
        if not headed and column.index < value.index and contents.counter(column) == "year":
            roles.setdefault("year", column)

    named = errors is not None
    if errors is None:
        # Empty error columns count too, so that their rows are refused by name.
        empty = [c for c in columns if c.role == "error" and not contents.cells(c)]
        spare = [c for c in free if c not in roles.values()]
        errors = _error_columns(spare, value, contents, headed) or empty[:1]
    used = {column.index for column in (value, *errors, *roles.values())}
    return Layout(value, tuple(errors), roles, tuple(c for c in free if c.index not in used), named)


def _named_errors(columns: Sequence[Column], options: ReadOptions) -> list[Column] | None:
    if options.uncertainty_column == ("none",):
        return []
    found = [find_column(columns, name) for name in options.uncertainty_column]
    errors = [
        replace(c, side="", component=c.component or c.key or str(c.index + 1)) for c in found
    ]
    for side, name in (("minus", options.minus_column), ("plus", options.plus_column)):
        if name is not None:
            errors.append(replace(find_column(columns, name), side=side, component="asymmetric"))
    return errors or None


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns))


def _value_column(free: Sequence[Column], contents: _Contents, headed: bool) -> Column:
    named = [column for column in free if column.role == "value"]
    plain = [column for column in named if column.key.startswith("value")]
    if len(plain) == 1:
        return plain[0]
    numeric = [
        column for column in free if column.role in ("", "value") and contents.numeric(column)
    ]
    measured = [column for column in numeric if not contents.counter(column)]
    if headed:
        candidates = [c for c in measured if c.role] or measured or [c for c in numeric if c.role]
        candidates = candidates or named
    elif numeric and numeric[0] not in measured and len(measured) < 2:
        candidates = [column for column in measured if contents.has_errors(column)]
        if not candidates:
            raise InputError(
                f"there is no header, and {numeric[0]} could be the value or a year or index; "
                "name the value with --value-column"
            )
    else:
        candidates = measured[:1]
    if len(candidates) == 1:
        return candidates[0]
    found = f"could be any of {_listed(candidates)}" if candidates else "was not found"
    among = "" if candidates or not free else f" among {_listed(free)}"
    raise InputError(f"the column of values {found}{among}; name it with --value-column")


def _error_columns(
    free: Sequence[Column], value: Column, contents: _Contents, headed: bool
) -> list[Column]:
    errors = [column for column in free if column.role == "error"]
    errors = [
        c
        for c in errors
        if contents.numeric(c)
        or not c.component
        or c.component.isdigit()
        or any(map(looks_numeric, contents.cells(c)))
    ]
    if contents.has_errors(value):
        if errors:
            raise InputError(
                f"{value} holds errors, and so does {_listed(errors)}; to add them, "
                f"{_NAME_ERRORS}, or ignore them with --uncertainty-column none"
            )
        return []
    others = [c for c in free if c.role in ("", "value") and contents.numeric(c)]
    if not headed:
        others = [column for column in others if column.index > value.index]
        if len(others) <= 1:
            return others
        raise InputError(
            f"there is no header to say what {_listed(others)} hold; if one is the uncertainty, "
            + _NAME_ERRORS
        )
    if not errors:
        if bounds := [column for column in free if column.role == "bound"]:
            raise InputError(
                f"{_listed(bounds)} read as bounds, not as sizes of errors; add a column of "
                "uncertainties or, if they are sizes, use --minus-column and --plus-column"
            )
        if others := [column for column in others if not contents.counter(column)]:
            raise InputError(
                f"no header names an uncertainty; if it is {_listed(others)}, {_NAME_ERRORS}, "
                "or pass --uncertainty-column none"
            )
    if any(column.role == "count" for column in free) and any(
        column.key in ("sd", "std", "stdev", "stddev", "standarddeviation") for column in errors
    ):
        errors = [c for c in errors if c.key in ("se", "sem", "stderr", "standarderror")]
        if not errors:
            raise InputError(
                "a standard deviation beside a sample size is not the uncertainty of the mean; "
                "add a column of standard errors, or name it with --uncertainty-column"
            )
    return _without_repeats(errors)


def _without_repeats(errors: list[Column]) -> list[Column]:
    """Drop columns that restate the whole uncertainty in another form; refuse what may do so."""
    whole = [column for column in errors if not column.component]
    parts = [column for column in errors if column.component]
    # Two sides say more than one column, and a standard uncertainty needs no conversion.
    preferred = (
        [c for c in whole if c.side]
        or [c for c in whole if c.form == "standard" and c.unit not in ("%", "ppm")]
        or whole
    )
    total = any(re.search("tot|combined", column.key) for column in preferred)
    sided_and_plain = any(c.side for c in whole) and any(
        not c.side and c.key != "uncertainty" for c in whole
    )
    # One numbered part alone, such as "sigma2", is more likely a square or a multiple.
    lone = {c.component for c in parts} if not whole else set()
    if len(lone) == 1 and re.search(r"[02-9]", lone.pop()):
        raise InputError(
            f"the number in {_listed(parts)} is unclear; if it is a plain error, {_NAME_ERRORS}"
        )
    chosen = preferred if total or not parts else parts
    slots = [(column.component, column.side) for column in chosen]
    odd_parts = len({c.component for c in parts}) > 1 and not all(
        re.fullmatch(r"(stat|syst|theo|lumi)\w*|\d+|(type)?[ab]", c.component) for c in parts
    )
    if (
        len(set(slots)) < len(slots)
        or (whole and parts and not total)
        or sided_and_plain
        or (odd_parts and not total)
    ):
        raise InputError(
            f"{_listed(errors)} could be parts of the uncertainty or restate it; {_NAME_ERRORS}, "
            "or use --minus-column and --plus-column"
        )
    for column in chosen:
        if (
            column.side
            and (column.component, {"plus": "minus", "minus": "plus"}[column.side]) not in slots
        ):
            raise InputError(
                f"{column} is one side of an error, and the other is missing; {_NAME_ERRORS}"
            )
    return chosen
