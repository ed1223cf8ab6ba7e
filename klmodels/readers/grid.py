"""A table as rows of text, before any column has a meaning."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Row(NamedTuple):
    """`place` names the row in messages, such as "line 7"."""

    place: str
    cells: list[str]

    def cell(self, column: int | None) -> str:
        """The text in a column; empty past the end of a short row."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass
class Grid:
    """Rows that are not blank, and `notes` on how they were got.

    `header` is set by formats that mark it; otherwise it is looked for among the rows, and then
    in `comment`, the last comment above them. `separator` is that of a text file.
    """

    rows: list[Row]
    notes: list[str]
    header: list[str] | None = None
    comment: list[str] | None = None
    separator: str = ""
    extras: dict[str, Any] = field(default_factory=dict)
