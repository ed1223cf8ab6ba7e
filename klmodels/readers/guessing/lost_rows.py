"""Lines that pass for comments, headers or footnotes, but may be measurements."""

import re
from collections.abc import Iterable, Iterator

from ...tables.measurements import Doubt
from ..formats.grid import Grid, Row
from ..options import ReadOptions
from ..wording import doubt, flag, some
from .contents import Contents, is_number, rough_value
from .header_row import COMMENT_MARK, SEARCHED_ROWS, has_numbers

_MOST_DOUBTS = 5
# A number in which a letter may have been typed for 0 or 1.
_TYPED_NUMBER = re.compile(r"-?(?:[OIl]*\d[\dOIl]*(?:[.,][\dOIl]+)?|(?<!\w)\.\d+)")
_AS_DIGITS = str.maketrans("OIl,", "011.")
_WITH_AN_ERROR = re.compile(r"\d ?(±|\(\d)")


def hash_labels(grid: Grid, options: ReadOptions) -> None:
    """A line such as "#1,10.1,0.4" is a row whose label is "#1"."""
    data = [row for row in grid.rows[-SEARCHED_ROWS:] if has_numbers(row)]
    if any(is_number(row.cells[0]) for row in data):
        return
    labelled = [row for row in grid.commented if re.fullmatch(r"#\d+[a-zA-Z]?", row.cells[0])]
    if rescued := [row for row in labelled if _is_like(row, data, grid.rows[-1:] or labelled)]:
        numbers = {row.number for row in rescued}
        grid.rows = sorted([*grid.rows, *rescued], key=lambda row: row.number)
        grid.commented = [row for row in grid.commented if row.number not in numbers]
        grid.remarks = [remark for remark in grid.remarks if remark.number not in numbers]
        grid.notes.append(
            f"labelled with #, and not comments (or pass {flag('comments', '#')}): "
            + some(row.place for row in rescued)
        )


def rows_in_comments(grid: Grid, options: ReadOptions) -> Iterator[Doubt]:
    """A comment that is shaped like a row was left out on purpose, or has an unlucky label."""
    if not grid.commented:
        return
    grid.notes.append(f"skipped as comments: {some(row.place for row in grid.commented)}")
    data = [row for row in grid.rows[:SEARCHED_ROWS] if has_numbers(row)]
    if not data:
        return
    ranges = _ranges(data)
    alike = {row.number for row in grid.commented if _has_like_numbers(row, data[0], ranges)}
    shaped = {row.number for row in grid.commented if _has_the_shape(row, data[0])}
    # What such a line says, as in "k=2", is about itself.
    grid.remarks = [remark for remark in grid.remarks if remark.number not in shaped]
    unclear = [
        row
        for row in grid.commented
        if (row.number in alike or (row.number in shaped and _is_glued(row)))
        and _could_be_a_label(row, data[0])
    ]
    if unclear and options.comments is None:
        mark = re.sub(r"^(#|%|//).*", r"\1", unclear[0].cells[0], flags=re.S)
        problem = f"{some(r.place for r in unclear)}: skipped as a comment, but shaped like a row"
        yield doubt(problem, flag("comments", mark), "--comments none")


def _is_like(comment: Row, data: list[Row], others: list[Row]) -> bool:
    if data:
        return _has_the_shape(comment, data[0])
    return has_numbers(comment) and any(len(row.cells) == len(comment.cells) for row in others)


def _has_the_shape(comment: Row, model: Row) -> bool:
    """Whether a comment has as many cells as a row of data, and numbers where that does."""
    numeric = [k for k, cell in enumerate(model.cells) if k and is_number(cell)]
    matching = bool(numeric) and all(is_number(comment.cell(k)) for k in numeric)
    return matching and len(comment.cells) == len(model.cells)


def _ranges(data: list[Row]) -> dict[int, tuple[float, float]]:
    """The smallest and the largest size in each column of numbers after the first column."""
    ranges = {}
    for index, cell in enumerate(data[0].cells):
        sizes = [abs(rough_value(row.cell(index))) for row in data]
        if index and is_number(cell) and (sizes := [size for size in sizes if size >= 0]):
            ranges[index] = min(sizes), max(sizes)
    return ranges


def _has_like_numbers(comment: Row, model: Row, ranges: dict[int, tuple[float, float]]) -> bool:
    """Whether a comment has numbers like a row's, perhaps after a longer label or before a note."""
    surplus = len(comment.cells) - len(model.cells)
    # A lone number, as in "# version 2", is too easily met by chance.
    if len(ranges) == 1 and (surplus or comment.cell(min(ranges)).isdigit()):
        return False

    def is_alike(cell: str, low: float, high: float) -> bool:
        return is_number(cell) and low / 5 <= abs(rough_value(cell)) <= high * 5

    return bool(ranges) and any(
        all(is_alike(comment.cell(index + shift), *sizes) for index, sizes in ranges.items())
        for shift in range(min(max(surplus, 0), 4) + 1)
    )


def _is_glued(comment: Row) -> bool:
    """Whether the mark is part of a word, as in "#A1". HEPData's "#:" is a mark of its own."""
    return not re.match(r"(#+|//)( |$)|#:", comment.cells[0])


def _could_be_a_label(comment: Row, model: Row) -> bool:
    """A mark before a value, as in "#31.2", can only leave the row out. "#3" may number a row."""
    first = COMMENT_MARK.sub("", comment.cells[0])
    if comment.cells[0].startswith("#:"):
        return False
    return not is_number(model.cells[0]) or bool(re.fullmatch(r"\d{1,3}", first))


def rows_set_aside(grid: Grid, options: ReadOptions) -> Iterator[Doubt]:
    """A line that is taken for a header, a title or a footnote may be a mistyped measurement."""
    kept = {row.number for row in grid.rows}
    others = [row for row in grid.lines if row.number not in kept]
    columns = [Contents(grid.rows, k) for k in range(len(grid.rows[0].cells) if others else 0)]
    numeric = [column.index for column in columns if column.numeric]
    measured = [index for index in numeric if not columns[index].counter]
    if not measured:
        return
    values = columns[measured[0]].numbers
    top, spaced = grid.rows[:SEARCHED_ROWS], grid.separator == " "
    # A typing error may cost each of a value and its error a digit.
    least_digits = max(2, min(_digits(row.cell(k) for k in numeric) for row in top) - 2)
    most_words = max(_words(" ".join(row.cells)) for row in top)

    def is_alike(row: Row) -> bool:
        if row.cells == grid.header and (options.value_column or options.effect):
            return False
        if not spaced and all(row.cell(k) for k in measured[:2]):
            in_place = [row.cell(k) for k in numeric]
            return _digits(in_place) >= least_digits and _is_among(row.cell(measured[0]), values)
        # With a separator lost or added, only the line as a whole can be judged.
        text = " ".join(row.cells)[:500]
        terse = _words(text) <= most_words and not re.search("[=:]", text)
        # Between spaces, a label of many words passes for a sentence.
        shaped = terse or (spaced and _WITH_AN_ERROR.search(text) is not None)
        return shaped and _digits([text]) >= least_digits and _is_among(text, values)

    for row in [row for row in others if is_alike(row)][:_MOST_DOUBTS]:
        header = row.cells == grid.header
        problem = f"{row.place} is {'taken for the header' if header else 'skipped as text'}"
        advice = "looks like the rows (if it is one, correct it, or quote its label)"
        yield doubt(f"{problem}, but {advice}", "--value-column" if header else "--data-rows")


def _digits(texts: Iterable[str]) -> int:
    return sum(character.isdigit() for text in texts for character in text[:500])


def _words(text: str) -> int:
    """How many of the parts between spaces have letters and no digit."""
    parts = text[:500].split()
    return sum(any(map(str.isalpha, part)) and not _digits([part]) for part in parts)


def _is_among(text: str, values: list[float]) -> bool:
    """Whether a number in `text` is within the `values`' range, or half their size, of them."""
    low, high = min(values, default=0.0), max(values, default=0.0)
    slack = max(high - low, abs(high + low) / 4)
    numbers = (float(found.translate(_AS_DIGITS)) for found in _TYPED_NUMBER.findall(text[:500]))
    return any(low - slack <= number <= high + slack for number in numbers)
