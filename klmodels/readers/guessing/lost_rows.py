"""Lines that pass for comments, headers or footnotes, but may be measurements."""

import re
from collections.abc import Iterator

from ...tables.measurements import Doubt
from ..formats.grid import Grid, Row
from ..options import ReadOptions
from ..wording import doubt, flag, some
from .contents import Contents, is_number
from .header_row import COMMENT_MARK, SEARCHED_ROWS, has_numbers

_MOST_DOUBTS = 5
# A number in which a letter may have been typed for 0 or 1.
_TYPED_NUMBER = re.compile(r"-?(?:[OIl]*\d[\dOIl]*(?:[.,][\dOIl]+)?|(?<!\w)\.\d+)")
_AS_DIGITS = str.maketrans("OIl,", "011.")


def hash_labels(grid: Grid, options: ReadOptions) -> None:
    """A line such as "#1,10.1,0.4" is a row whose label is "#1"."""
    data = [row for row in grid.rows[-SEARCHED_ROWS:] if has_numbers(row)]
    labelled = [row for row in grid.commented if re.fullmatch(r"#\d+[a-zA-Z]?", row.cells[0])]
    rescued = [row for row in labelled if _has_the_shape(row, (data or labelled)[0])]
    if rescued and not any(is_number(row.cells[0]) for row in data):
        grid.rows = sorted([*grid.rows, *rescued], key=lambda row: row.number)
        grid.uncomment(rescued)
        places = some(row.place for row in rescued)
        grid.notes.append(f"labelled with #, and not comments (or pass --comments '#'): {places}")


def _has_the_shape(comment: Row, model: Row) -> bool:
    """Whether a comment has as many cells as a row of data, and numbers where that does."""
    numeric = [k for k, cell in enumerate(model.cells) if k and is_number(cell)]
    matching = bool(numeric) and all(is_number(comment.cell(k)) for k in numeric)
    return matching and len(comment.cells) == len(model.cells)


def rows_in_comments(grid: Grid, options: ReadOptions) -> Iterator[Doubt]:
    """A comment that is like a row was left out on purpose, or has an unlucky label."""
    comments, model = grid.commented, grid.rows[0]
    if not comments:
        return
    grid.notes.append(f"skipped as comments: {some(row.place for row in comments)}")
    shaped = [row for row in comments if _has_the_shape(row, model)]
    # A mark that is part of a word, as in "#A1", may well be a label's.
    glued = [row for row in shaped if not re.match(r"(#+|//)( |$)|#:", row.cells[0])]
    unclear = [row for row in _like_the_rows(comments, grid) if row not in glued] + glued
    if is_number(model.cells[0]):
        # A mark before a value, as in "#31.2", can only leave the row out. "#3" may number a row.
        unclear = [r for r in unclear if re.fullmatch(r"\d{1,3}", COMMENT_MARK.sub("", r.cells[0]))]
    grid.uncomment(shaped)  # what such a line says, as in "k=2", is about itself
    if unclear and options.comments is None:
        mark = re.sub(r"^(#|%|//).*", r"\1", unclear[0].cells[0], flags=re.S)
        problem = f"{some(r.place for r in unclear)}: skipped as a comment, but shaped like a row"
        yield doubt(problem, flag("comments", mark), "--comments none")


def rows_set_aside(grid: Grid, options: ReadOptions) -> Iterator[Doubt]:
    """A line that is taken for a header, a title or a footnote may be a mistyped measurement."""
    kept = {row.number for row in grid.rows}
    others = [row for row in grid.lines if row.number not in kept]
    for row in _like_the_rows(others, grid)[:_MOST_DOUBTS]:
        advice = "but looks like the rows (if it is one, correct it, or quote its label)"
        if row.cells != grid.header:
            yield doubt(f"{row.place} is skipped as text, {advice}", "--data-rows")
        elif not (options.value_column or options.effect):
            yield doubt(f"{row.place} is taken for the header, {advice}", "--value-column")


def _like_the_rows(lines: list[Row], grid: Grid) -> list[Row]:
    """Those lines that have about as many digits as a row, and a number among the rows' values."""
    columns = [Contents(grid.rows, k) for k in range(len(grid.rows[0].cells) if lines else 0)]
    numeric = [column.index for column in columns if column.numeric]
    measured = [index for index in numeric if not columns[index].counter]
    if not measured:
        return []
    values = columns[measured[0]].numbers
    top, spaced = grid.rows[:SEARCHED_ROWS], grid.separator == " "
    # A typing error may cost each of a value and its error a digit.
    least_digits = max(2, min(_digits("".join(map(row.cell, numeric))) for row in top) - 2)
    most_words = max(_words(" ".join(row.cells)) for row in top)

    def is_alike(row: Row) -> bool:
        if not spaced and all(row.cell(k) for k in measured[:2]):
            in_place = "".join(map(row.cell, numeric))
            return _digits(in_place) >= least_digits and _is_among(row.cell(measured[0]), values)
        # With a separator lost or added, only the line as a whole can be judged.
        text = " ".join(row.cells)[:500]
        terse = _words(text) <= most_words and not re.search("[=:]", text)
        # Between spaces, a label of many words passes for a sentence.
        paired = spaced and re.search(r"\d ?(±|\(\d)|\d\.\d+ \d*\.\d", text)
        return bool(terse or paired) and _digits(text) >= least_digits and _is_among(text, values)

    return list(filter(is_alike, lines))


def _digits(text: str) -> int:
    return sum(map(str.isdigit, text[:500]))


def _words(text: str) -> int:
    """How many of the parts between spaces have letters and no digit."""
    return sum(any(map(str.isalpha, part)) and not _digits(part) for part in text[:500].split())


def _is_among(text: str, values: list[float]) -> bool:
    """Whether a number in `text` is within the `values`' range, or half their size, of them."""
    low, high = min(values, default=0.0), max(values, default=0.0)
    slack = max(high - low, abs(high + low) / 4)
    numbers = (float(found.translate(_AS_DIGITS)) for found in _TYPED_NUMBER.findall(text[:500]))
    return any(low - slack <= number <= high + slack for number in numbers)
