"""Plain text on the terminal. Users' text stays text, and a number is never cut or wrapped.

Results go to standard output and warnings to standard error. Nothing here is read as markup.
"""

import os
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import TextIO

from rich.cells import cell_len, chop_cells

from .blocks import Block, Bullets, Code, Facts, Lead, Medium, Section, Table, Warnings
from .text import plain

# Longer lines are hard to read, and a longer word is chopped to spare the other columns.
_WIDEST, _LONGEST_WORD = 100, 48
_GAP = "  "
# A mark such as (!) stays with the word before it.
_BREAK = re.compile(r" (?!\(!\))")


def show(sections: Iterable[Section], *, file: TextIO | None = None, verbose: bool = False) -> None:
    """Print the sections. One that opens with a `Lead` needs no title."""
    stream, started = file or sys.stdout, False
    left_out = False
    for section in sections:
        if section.verbose and not verbose:
            left_out |= Medium.TERMINAL in section.medium
            continue
        for position, block in enumerate(section.shown(Medium.TERMINAL)):
            # A list belongs to what stands above it in its section.
            if started and not (position and isinstance(block, Bullets)):
                print(file=stream)
            if position == 0 and section.title and not isinstance(block, Lead):
                _paragraph(section.title, stream, bold=True)
            _block(block, stream)
            started = True
    if left_out:
        print("--verbose adds the legend, the priors and further details.", file=stream)


def _block(block: Block, stream: TextIO) -> None:
    match block:
        case str():
            _paragraph(block, stream)
        case Lead():
            # The line that gets quoted stays whole, however narrow the terminal is.
            print(_bold(plain(block.text), stream), file=stream)
            if block.explanation:
                _paragraph(block.explanation, stream)
        case Warnings() | Bullets():
            mark = "!" if isinstance(block, Warnings) else "-"
            for item in block.items:
                _paragraph(f"{mark} {item}", stream, hang=2)
        case Facts():
            for name, value in block.items.items():
                _paragraph(f"{name}: {value}", stream, hang=2)
        case Code():
            print("\n".join(map(plain, block.text.splitlines())), file=stream)
        case Table():
            _table(block, stream)


def _paragraph(text: str, stream: TextIO, *, hang: int = 0, bold: bool = False) -> None:
    """Print `text`, wrapped at spaces only; lines after the first are indented by `hang`."""
    for number, line in enumerate(_wrap(plain(text), min(_columns(stream), _WIDEST) - hang)):
        margin = " " * (hang if number else 0)
        print(margin + (_bold(line, stream) if bold else line), file=stream)


def _table(content: Table, stream: TextIO) -> None:
    """Long text is wrapped to fit. If the numbers alone do not fit, the lines run over."""
    names, body, numeric = content.as_text()
    room = _columns(stream)
    widths = _column_widths([names, *body], numeric, room, content.narrowest)
    for name in content.spare:
        if name in names and sum(widths) + len(_GAP) * (len(widths) - 1) > room:
            column = names.index(name)
            del numeric[column]
            for entries in (names, *body):
                del entries[column]
            widths = _column_widths([names, *body], numeric, room, content.narrowest)

    def lines(row: Sequence[str]) -> Iterable[str]:
        cells = [_wrap(text, width) for text, width in zip(row, widths, strict=True)]
        for index in range(max(map(len, cells), default=0)):
            parts = (cell[index] if index < len(cell) else "" for cell in cells)
            yield _GAP.join(map(_pad, parts, widths, numeric)).rstrip()

    printed = [_bold(line, stream) for line in lines(names)]
    printed.append(_GAP.join("-" * width for width in widths))
    for position, row in enumerate(body):
        if position in content.headings:
            printed.append(_bold(plain(content.headings[position]), stream))
        printed += lines(row)
    print("\n".join(printed), file=stream)
    dropped = [name for name in content.spare if name in content.header and name not in names]
    closing = content.closing
    if dropped:
        closing += f" No room here for: {', '.join(dropped)}."
    if closing:
        _paragraph(closing.strip(), stream)


def warn(*warnings: str) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        note(f"warning: {warning}")


def note(text: str) -> None:
    """Print a remark on standard error. It is wrapped on a terminal, and one line in a log."""
    sys.stdout.flush()
    if sys.stderr.isatty():
        _paragraph(text, sys.stderr, hang=2)
    else:
        print(plain(text), file=sys.stderr)


def streams_are_joined() -> bool:
    """Whether standard output and standard error end in one place: a screen, or as by `2>&1`."""
    if sys.stdout.isatty() and sys.stderr.isatty():
        return True
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def _columns(stream: TextIO) -> int:
    """The terminal's columns. A file or a pipe has no edge, and so loses nothing to one."""
    if stream not in (sys.stdout, sys.stderr):
        return sys.maxsize
    return max(40, shutil.get_terminal_size((sys.maxsize, 24)).columns)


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
    for word in _BREAK.split(text):
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += " " + word
        elif any(character.isdigit() for character in word):
            lines.append(word)
        else:
            lines += chop_cells(word, width)
    return lines


def _column_widths(
    rows: Sequence[Sequence[str]], numeric: Sequence[bool], room: int, narrowest: int
) -> list[int]:
    columns = list(zip(*rows, strict=True))
    widths = [max(map(cell_len, column)) for column in columns]
    floors = [
        width if fixed else max(narrowest, *map(_longest_word, column))
        for column, width, fixed in zip(columns, widths, numeric, strict=True)
    ]
    excess = sum(widths) + len(_GAP) * (len(widths) - 1) - min(room, _WIDEST)
    for index in sorted(range(len(widths)), key=lambda index: -widths[index]):
        cut = max(0, min(excess, widths[index] - floors[index]))
        widths[index], excess = widths[index] - cut, excess - cut
    return widths


def _longest_word(text: str) -> int:
    return min(max(map(cell_len, _BREAK.split(text))), _LONGEST_WORD)
