"""A table's columns and the uses that the rules have given them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ...errors import InputError
from ..options import ReadOptions
from ..wording import flag, not_found, some
from . import vocabulary as v
from .contents import Contents
from .findings import Findings
from .headers import Column, classify

YES = frozenset({"true", "yes", "y", "t", "1", "1.0", "x"})
NO = frozenset({"false", "no", "n", "f", "0", "0.0"})


@dataclass
class Layout:
    """The columns and their uses, which the rules fill in.

    `roles` has the value and the optional columns: the keys of `vocabulary.NAMES`, "error unit",
    and "lower", "upper" or "interval" for bounds. `named` says that the user chose `errors`.
    """

    columns: list[Column]
    contents: Contents
    options: ReadOptions
    findings: Findings
    roles: dict[str, Column] = field(default_factory=dict)
    errors: list[Column] = field(default_factory=list)
    named: bool = False
    glued: Collection[int] = ()  # as in `Grid`

    @property
    def value(self) -> Column:
        """The column of values."""
        return self.roles["value"]

    @property
    def headed(self) -> bool:
        """Whether the table has a header."""
        return any(column.title for column in self.columns)

    def index(self, role: str) -> int | None:
        """Where a role's column is, if there is one."""
        return self.roles[role].index if role in self.roles else None

    def free(self) -> list[Column]:
        """The columns that have cells, and no use so far."""
        used = {column.index for column in (*self.roles.values(), *self.errors)}
        used |= {self.find(name).index for name in self.options.covariates}
        return [c for c in self.columns if c.index not in used and self.contents.cells(c.index)]

    def measured(self) -> list[Column]:
        """The free columns of numbers that are not errors, years, row numbers or the like."""
        unknown = [c for c in self.free() if c.role in ("", "value") or not c.title]
        numeric = [column for column in unknown if self.contents.numeric(column.index)]
        return [column for column in numeric if not self.contents.counter(column.index)]

    def is_open(self, role: str) -> bool:
        """Whether a role has no column yet, and the user has not said that there is none."""
        return role not in self.roles and getattr(self.options, f"{role}_column", None) is None

    def only_the_values_errors(self) -> str:
        """The flag that keeps the errors written with the values, and takes no others."""
        following = self.value.index + 1
        return f"--uncertainty-column {following + 1 if following in self.glued else 'none'}"

    def errors_flags(self) -> str:
        """The flags that name the errors in use, which confirms that there are no others."""
        if not self.errors:
            return self.only_the_values_errors()
        flags = {"": "uncertainty-column", "minus": "minus-column", "plus": "plus-column"}
        if len(self.errors) > 4:
            return "--uncertainty-column for each part"
        return " ".join(flag(flags[c.side], self.name(c)) for c in self.errors)

    def suits(self, column: Column, error: Column) -> bool:
        """Whether a column's scatter is of a size with the errors, as that of one quantity is."""
        numbers = [x for x in self.contents.numbers(column.index) if not math.isnan(x)] or [0.0]
        size = self.contents.size(error.index)
        if error.unit == "%" != column.unit:
            size *= self.contents.size(column.index) / 100
        return 0.1 * size < max(numbers) - min(numbers) < 100 * size

    def is_too_coarse(self, column: Column, error: Column) -> bool:
        """Whether a column has only whole numbers, though the errors are below one."""
        same_unit = error.unit == column.unit or not column.unit
        fine = 0 < self.contents.size(error.index) < 1 and not error.relative
        return same_unit and fine and not self.contents.fractional(column.index)

    def find(self, name: str | int) -> Column:
        """The column that a user means by a header, in any case, or by a number from 1."""
        return find_column(self.columns, name)

    def name(self, column: Column) -> str:
        """What a flag should call a column: its header, or its number if that is not unique."""
        unique = sum(each.title == column.title for each in self.columns) == 1
        return column.title if unique and 0 < len(column.title) < 60 else str(column.index + 1)


def find_column(columns: Sequence[Column], name: str | int) -> Column:
    """The column with a header, in any case and with or without its unit, or a number from 1.

    >>> find_column([classify(0, "Lab"), classify(1, "Mass (GeV)")], "mass").index
    1
    """
    wanted, key = str(name).strip(), classify(0, str(name)).key
    for found in (
        [column for column in columns if column.title == wanted],
        [column for column in columns if wanted == str(column.index + 1)],
        [column for column in columns if column.title.lower() == wanted.lower()],
        [column for column in columns if key and column.key == key],
        [column for column in columns if column.title.partition(" ± ")[0] == wanted],
    ):
        if len(found) > 1:
            numbers = some(column.index + 1 for column in found)
            raise InputError(
                f"{len(found)} columns are called '{wanted}'; give its number instead: {numbers}"
            )
        if found:
            return found[0]
    raise not_found("column", wanted, [c.title or str(c.index + 1) for c in columns])


def is_derived(column: Column) -> bool:
    """Whether a header names something that is never an error, such as a weight or a p-value."""
    named = column.words & v.DERIVED and column.words <= v.DERIVED | v.HARMLESS | {"2"}
    return bool(named) or column.key in v.DERIVED | {"p"}


def is_covariate(column: Column) -> bool:
    """Whether a header names something that is seldom an error, such as a temperature."""
    words = column.words - {"s"}
    named = words & v.COVARIATES and words <= v.COVARIATES | (v.HARMLESS - v.SOURCES)
    return bool(named) or column.key in v.COVARIATES | {"z", "t"} or is_derived(column)
