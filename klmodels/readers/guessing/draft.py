"""The draft of a schema: the columns, and what the rules have made of them so far."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

from ...errors import InputError
from ...tables.measurements import Doubt
from ..coverage import Coverage
from ..formats.grid import Grid, Row
from ..options import ReadOptions
from ..wording import flag, not_found, some
from .contents import Contents
from .headers import Column, classify
from .remarks import Said

# The range of one quantity's values, in errors, that still counts as suiting those errors.
_SUITABLE_RANGE = (0.1, 100)


def copied(record: Any) -> Any:
    """A copy of a grid or a draft, with lists and dictionaries of its own."""
    other = copy(record)
    vars(other).update({k: x.copy() for k, x in vars(record).items() if type(x) in (list, dict)})
    return other


class Arm(NamedTuple):
    """The columns of one sample: its mean, deviation and size, or its events and size."""

    tag: str
    columns: tuple[Column, ...]


@dataclass
class Draft:
    """What is declared or guessed about some `rows` of a grid. `draft[column]` is its contents.

    `roles` has the columns of which a schema has one, and `lists` those of which it may have more:
    "quantity", "covariate", "treated" and "control". `coverages` holds for a column, by its index,
    where a row states none. `confirmations` has the flag that names each source of a conversion.
    """

    grid: Grid
    options: ReadOptions
    rows: list[Row]
    columns: list[Column]
    history: bool = False  # a column "cluster" is a history's
    arms: list[Arm] = field(default_factory=list)
    roles: dict[str, Column] = field(default_factory=dict)
    lists: dict[str, list[Column]] = field(default_factory=dict)
    errors: list[Column] = field(default_factory=list)
    fallback: bool = False  # the bounds serve only the rows that have no error
    said: Said = field(default_factory=Said)
    unit: str = ""
    coverages: dict[int, Coverage] = field(default_factory=dict)
    attached: Column | None = None  # the errors written with the values, as if they were a column
    last_digits: bool = False
    logarithm: str = ""
    confirmations: dict[str, str] = field(default_factory=dict)
    notes: list[tuple[Column | None, str]] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    _contents: dict[int, Contents] = field(default_factory=dict)

    def on(self, rows: list[Row]) -> "Draft":
        """A copy that goes on with other rows."""
        draft = copied(self)
        draft.rows, draft._contents = rows, self._contents if rows is self.rows else {}
        return draft

    def __getitem__(self, column: Column) -> Contents:
        if column.index not in self._contents:
            self._contents[column.index] = Contents(self.rows, column.index)
        return self._contents[column.index]

    @property
    def value(self) -> Column:
        """The column of values."""
        return self.roles["value"]

    @property
    def headed(self) -> bool:
        """Whether the table has a header."""
        return any(column.title for column in self.columns)

    @property
    def bounds(self) -> list[Column]:
        """The first column of the value's interval, if it has one of its own."""
        return [self.roles[role] for role in ("lower", "interval") if role in self.roles]

    @property
    def sources(self) -> list[Column]:
        """The columns that the uncertainty is read from. The value's is one if it holds errors."""
        found = [*self.errors, *self.bounds]
        value = self.roles.get("value")
        return [*found, value] if value and (not found or self[value].has_errors) else found

    @property
    def sizes(self) -> list[Column]:
        """The errors that are sizes: their columns, or else those written with the values."""
        return self.errors or ([self.attached] if self.attached else [])

    @property
    def labels(self) -> list[str]:
        """The first rows' labels, if a column has them."""
        return self[self.roles["label"]].cells if "label" in self.roles else []

    @property
    def lists_coverages(self) -> bool:
        """Whether a column gives each row's coverage."""
        return "factor" in self.roles or "level" in self.roles

    @property
    def holds_logarithms(self) -> bool:
        """Whether the values are logarithms as they stand."""
        value = self.value
        return bool(value.logarithm) or value.key in ("yi", "te") or self.unit in ("dex", "mag")

    def following(self, column: Column) -> list[Column]:
        """The columns after one, up to the next that could be another value."""
        later = (each.index for each in self.measured() if each.index > column.index)
        return self.columns[column.index + 1 : min(later, default=None)]

    def holds_intervals(self, column: Column) -> bool:
        """Whether a source of the uncertainty gives the ends of an interval."""
        return column in self.bounds or (
            column is self.roles.get("value") and self[column].has_intervals
        )

    def index(self, role: str) -> int | None:
        """Where a role's column is, if there is one."""
        return self.roles[role].index if role in self.roles else None

    def free(self, *roles: str) -> list[Column]:
        """The columns that have cells and no use so far, and whose headers suggest any `roles`."""
        used = {c.index for c in chain(self.roles.values(), self.errors, *self.lists.values())}
        unused = [c for c in self.columns if c.index not in used]
        return [c for c in unused if (c.role in roles or not roles) and self[c].cells]

    def measured(self) -> list[Column]:
        """The free columns of numbers that are not errors, years, row numbers or the like."""
        unknown = (c for c in self.free() if c.role in ("", "value") or not c.title)
        return [c for c in unknown if self[c].numeric and not self[c].counter]

    def descriptive(self) -> list[Column]:
        """The columns that may describe the rows: the free ones, the group and the label."""
        return self.free() + [self.roles[role] for role in ("group", "label") if role in self.roles]

    def is_open(self, role: str) -> bool:
        """Whether a role has no column yet, and the user has not said that there is none."""
        return role not in self.roles and getattr(self.options, f"{role}_column", None) is None

    def is_sum(self, total: Column, parts: Sequence[Column]) -> bool:
        """Whether one column is the others added in quadrature."""
        return self[total].is_quadrature_sum([self[part] for part in parts])

    def suits(self, column: Column, error: Column) -> bool:
        """Whether a column's scatter is of a size with the errors, as that of one quantity is."""
        size = self[error].size
        if error.unit == "%" != column.unit:
            size *= self[column].size / 100
        return _SUITABLE_RANGE[0] * size < self[column].span < _SUITABLE_RANGE[1] * size

    def is_too_coarse(self, column: Column, error: Column) -> bool:
        """Whether a column has only whole numbers, though the errors are below one."""
        fine = 0 < self[error].size < 1 and not error.relative
        return column.unit in ("", error.unit) and fine and not self[column].fractional

    def note(self, text: str, column: Column | None = None) -> None:
        """Record something understood. With a column, `text` continues a sentence about it."""
        self.notes.append((column, text))

    def find(self, name: str | int) -> Column:
        """The column with a header, in any case and with or without its unit, or a number."""
        wanted, key, columns = str(name).strip(), classify(0, str(name)).key, self.columns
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
                    f"{len(found)} columns are called '{wanted}'; give its number: {numbers}"
                )
            if found:
                return found[0]
        raise not_found("column", wanted, [c.title or str(c.index + 1) for c in columns])

    def name(self, column: Column) -> str:
        """What a flag should call a column: its header, or its number if that would be unclear."""
        unique = sum(each.title == column.title for each in self.columns) == 1
        plain = column.title not in ("", "none", "rest") and column.title.isprintable()
        return (
            column.title if unique and plain and len(column.title) < 60 else str(column.index + 1)
        )

    def flag(self, role: str, *columns: Column) -> str:
        """The flags that give columns a role."""
        return " ".join(flag(f"{role}-column", self.name(column)) for column in columns)

    def errors_flags(self, errors: Sequence[Column] | None = None) -> str:
        """The flags that name some errors, or those in use, which says that there are no others."""
        errors = self.errors if errors is None else errors
        if not errors:
            glued = self.value.index + 1 in self.grid.glued
            return f"--uncertainty-column {self.value.index + 2 if glued else 'none'}"
        return " ".join(self.flag(column.side or "uncertainty", column) for column in errors)
