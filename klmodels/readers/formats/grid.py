"""A table as rows of text, before any column has a meaning."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import limits
from ...errors import InputError
from ...tables.measurements import Doubt


class Row(NamedTuple):
    """`place` names the row in messages, such as "line 7". A jump in `number` is a gap above it."""

    place: str
    cells: list[str]
    number: int = 0

    def cell(self, column: int | None) -> str:
        """The text in a column; empty past the end of a short row."""
        try:
            return "" if column is None else self.cells[column]
        except IndexError:
            return ""


class Remark(NamedTuple):
    """Text around the table: a title, caption, comment or footnote.

    If it is attached to one row or one column, `row` is its place or `column` its header. A
    `borrowed` one stands by another of the file's tables, and may or may not hold for this one.
    """

    place: str
    text: str
    number: int = 0
    row: str = ""
    column: str = ""
    borrowed: bool = False


@dataclass
class Grid:
    """Rows that are not blank, with `notes` on how they were got and `doubts` about that."""

    rows: list[Row]
    notes: list[str]
    # Set by formats that mark the header. Otherwise it is looked for among the rows.
    header: list[str] | None = None
    doubts: list[Doubt] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    # A text file's comments, split like its rows: one may be the header, or a row after all.
    commented: list[Row] = field(default_factory=list)
    lines: list[Row] = field(default_factory=list)  # the rows before the table was framed
    separator: str = ""
    delimited: bool = False  # it is plain text, whose separator a schema can name
    quoted: bool = False  # each line begins with a quotation mark, as R writes them
    transposed: bool = False
    name: str = ""  # of the table, among several
    sheet: str = ""
    quantity: str = ""
    unit: str = ""
    column_units: dict[str, str] = field(default_factory=dict)  # by header
    marks_sets: bool = False  # the format itself says which quantity a row measures
    minus_excludes: bool = False  # a minus before a label leaves the row out, as in NIST's tools
    last_digits: bool = False  # errors count in the value's last digits, as in ENSDF
    correlation: np.ndarray | None = None
    # What a workbook's formats show, by the row's place: "hidden" or "struck out".
    concealed: dict[str, str] = field(default_factory=dict)
    hidden_columns: set[int] = field(default_factory=set)
    glued: set[int] = field(default_factory=set)  # LaTeX's errors that joined the column before
    merged: set[tuple[str, int]] = field(default_factory=set)  # cells filled from the one above
    _counts: dict[int | None, Counter[str]] = field(default_factory=dict, init=False)

    def counts(self, column: int | None) -> Counter[str]:
        """How many rows have each entry of a column."""
        if column not in self._counts:
            self._counts[column] = Counter(row.cell(column) for row in self.rows)
        return self._counts[column]

    @property
    def numbered_by_line(self) -> bool:
        """Whether rows and remarks are numbered alike. LaTeX's rows and transposed ones are not."""
        return self.separator != "&" and not self.transposed

    def uncomment(self, rows: list[Row]) -> None:
        """Some comments have proved to be something else, and say nothing about the table."""
        numbers = {row.number for row in rows}
        self.commented = [row for row in self.commented if row.number not in numbers]
        self.remarks = [remark for remark in self.remarks if remark.number not in numbers]

    def describe(self, header: str, unit: object, description: object) -> None:
        """Keep the unit and the description that a format gives a column, where they are text."""
        if unit and isinstance(unit, str):
            self.column_units[header] = unit
        if description and isinstance(description, str):
            self.remarks.append(
                Remark(f"the description of '{header}'", description, column=header)
            )


def check_grid(grid: Grid) -> None:
    """Refuse a grid that is past the limits."""
    widest = max((len(row.cells) for row in grid.rows), default=0)
    check_shape(len(grid.rows), max(len(grid.header or ()), widest))


def check_shape(rows: int, columns: int, titles: int = 100) -> None:
    """Refuse a table that is past the limits. Some rows may yet prove to be `titles` or notes."""
    if columns > limits.COLUMNS:
        raise InputError(f"it has {columns:,} columns; the limit is {limits.COLUMNS:,}")
    if rows > limits.ROWS + titles:
        raise InputError(f"the table has {rows:,} rows; the limit is {limits.ROWS:,}")
    check_cells(rows * columns)


def check_cells(cells: int) -> None:
    """Refuse more cells than the limit, in all of a file's tables together."""
    if cells > limits.CELLS:
        raise InputError(f"it has {cells:,} cells or more; the limit is {limits.CELLS:,}")
