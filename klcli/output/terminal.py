"""Plain text on the terminal. Users' text stays text, and a number is never cut or wrapped.

Results go to standard output and warnings to standard error. Nothing here is read as markup.
"""

import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from rich.cells import cell_len, chop_cells

from .text import grid, numeric_columns, plain

_WIDEST = 100
_NARROWEST_COLUMN = 24
_GAP = "  "


def heading(text: str, *, file: TextIO | None = None) -> None:
    """Print a blank line and a title."""
    stream = file or sys.stdout
    print("\n" + _bold(plain(text), stream), file=stream)


def paragraph(
    text: str = "",
    *,
    indent: int = 0,
    hang: int = 0,
    bold: bool = False,
    file: TextIO | None = None,
) -> None:
    """Print `text`, wrapped at spaces only; lines after the first get `hang` more indentation."""
    stream = file or sys.stdout
    for number, line in enumerate(_wrap(plain(text), _width() - indent - hang)):
        margin = " " * (indent + (hang if number else 0))
        print(margin + (_bold(line, stream) if bold else line), file=stream)


def facts(items: Mapping[str, object], *, file: TextIO | None = None) -> None:
    """Print a "name: value" paragraph for each item."""
    for name, value in items.items():
        paragraph(f"{name}: {value}", hang=2, file=file)


def table(
    header: Any, rows: Iterable[Sequence[object]] = (), *, file: TextIO | None = None
) -> None:
    """Print a DataFrame, or a header and rows. Give a number as text to choose its digits.

    Long text is wrapped to fit the terminal. If the numbers alone do not fit, the lines run over.
    """
    stream = file or sys.stdout
    names, body = grid(header, rows)
    numeric = numeric_columns(len(names), body)
    widths = _column_widths([names, *body], numeric)

    def lines(row: Sequence[str]) -> Iterable[str]:
        cells = [_wrap(text, width) for text, width in zip(row, widths, strict=True)]
        for index in range(max(map(len, cells), default=0)):
            parts = (cell[index] if index < len(cell) else "" for cell in cells)
            yield _GAP.join(map(_pad, parts, widths, numeric)).rstrip()

    for line in lines(names):
        print(_bold(line, stream), file=stream)
    print(_GAP.join("-" * width for width in widths), file=stream)
    for row in body:
        print("\n".join(lines(row)), file=stream)


def warn(*warnings: str) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        note(f"warning: {warning}")


def note(text: str) -> None:
    """Print a remark on standard error. It is wrapped on a terminal, and one line in a log."""
    sys.stdout.flush()
    if sys.stderr.isatty():
        paragraph(text, hang=2, file=sys.stderr)
    else:
        print(plain(text), file=sys.stderr)


def _width() -> int:
    return max(40, min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST))


def _bold(text: str, stream: TextIO) -> str:
    styled = stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return f"\x1b[1m{text}\x1b[0m" if styled else text


def _pad(text: str, width: int, right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding


def _wrap(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    lines: list[str] = []
    for word in text.split(" "):
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += " " + word
        elif any(character.isdigit() for character in word):
            lines.append(word)
        else:
            lines += chop_cells(word, width)
    return lines


def _column_widths(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[int]:
    columns = list(zip(*rows, strict=True))
    widths = [max(map(cell_len, column)) for column in columns]
    floors = [
        width if fixed else max(_NARROWEST_COLUMN, *map(_longest_word, column))
        for column, width, fixed in zip(columns, widths, numeric, strict=True)
    ]
    excess = sum(widths) + len(_GAP) * (len(widths) - 1) - _width()
    for index in sorted(range(len(widths)), key=lambda index: -widths[index]):
        cut = max(0, min(excess, widths[index] - floors[index]))
        widths[index], excess = widths[index] - cut, excess - cut
    return widths


def _longest_word(text: str) -> int:
    return min(max(map(cell_len, text.split(" "))), 2 * _NARROWEST_COLUMN)
