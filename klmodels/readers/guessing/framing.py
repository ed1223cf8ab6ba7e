"""Where the table begins and ends: its titles, header, row names, comments and footnotes."""

import re
from collections.abc import Iterator

from ...errors import InputError
from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..coverage import only_coverage, split_coverage
from ..formats.grid import Grid, Remark, Row, check_shape
from ..notation import from_last_digits
from ..options import ReadOptions
from ..units import is_unit
from ..wording import RefusalError, doubt, refusal, some
from .contents import is_number
from .header_row import COMMENT_MARK, SEARCHED_ROWS, has_numbers, is_prose, recognised, to_remarks
from .headers import classify
from .remarks import ERROR, hints_in

_FOOTNOTE = re.compile(
    r"[*†‡§¶]|\(?[a-h]\) |\[[a-h]\]|\^|(sources?|notes?|exported|generated|created|printed)\b", re.I
)
# The first and last row of a range in the same sheet: B2:B6, or [.B2:.B6] in ods.
_ROW_SPAN = re.compile(
    r"(?:[-=(,;*/+ ]|\[\.)\$?[A-Z]{1,3}\$?(\d{1,7}):\.?\$?[A-Z]{1,3}\$?(\d{1,7})"
)
_SPLIT_OFF = re.compile(r"\(\d{1,3}\)|[${} ]*(?:\^\{?\+|±|\\pm) ?\d.*")


def declared_rows(grid: Grid, options: ReadOptions) -> None:
    """Keep to the header and the lines that the user named."""
    if options.header_row is None and options.data_rows is None:
        return
    first, last = options.data_lines
    if options.header_row not in (None, "none"):
        grid.header = _cells_of_line(grid, int(options.header_row or 0))
        first = first or int(options.header_row or 0) + 1
    above = [row for row in grid.rows if _line(row) < first and not has_numbers(row)]
    if options.header_row is None and grid.header is None and above:
        grid.header = list(max(reversed(above), key=lambda row: recognised(row.cells)).cells)
    to_remarks(grid, [row for row in above if row.cells != grid.header])
    grid.rows = [row for row in grid.rows if first <= _line(row) <= (last or _line(row))]
    grid.lines = []


def _line(row: Row) -> int:
    return int(re.findall(r"\d+", row.place)[0])


def _cells_of_line(grid: Grid, line: int) -> list[str]:
    for row in (row for row in grid.rows + grid.commented if _line(row) == line):
        return [COMMENT_MARK.sub("", row.cells[0]), *row.cells[1:]]
    raise InputError(f"--header-row {line} is blank, or past the end")


def _has_a_header(rows: list[Row]) -> bool:
    words = (cell for row in rows if not has_numbers(row) for cell in row.cells[1:50])
    return any(classify(0, cell).role in ("error", "value") and len(cell) > 1 for cell in words)


def _without_margin(rows: list[Row]) -> list[Row]:
    starts = (next(k for k, x in enumerate([*r.cells, "end"]) if x) for r in rows[:SEARCHED_ROWS])
    margin = min(starts, default=0)
    return [row._replace(cells=row.cells[margin:] or [""]) for row in rows] if margin else rows


def _is_transposed(rows: list[Row]) -> bool:
    """Whether the first column names a value and its error, and the first row names no error."""
    if not 1 < len(rows) < SEARCHED_ROWS or _has_a_header(rows):
        return False
    named = [classify(0, row.cells[0]) for row in rows if sum(map(is_number, row.cells[1:])) > 1]
    errors = [c for c in named if c.role == "error" and not c.unexplained and not c.weak]
    # Rows called "Mean" and "SD" below others are summaries, so the value must come first.
    valued = any(
        c.role == "value" and c.key not in v.AXES
        for c in [c for c in named if c.role in ("", "value")][:1]
    )
    plainly = len(named) == len(errors) + 1 and all(len(c.key) > 2 for c in errors)
    return bool(errors) and (valued or plainly)


def transposition(grid: Grid, options: ReadOptions) -> None:
    """With a column for each measurement, the table is turned."""
    rows = grid.rows if grid.header is None else [Row("the header", grid.header), *grid.rows]
    rows, grid.lines = _without_margin(rows), list(grid.rows)
    if not (options.transpose or (not options.schema and _is_transposed(rows))):
        return
    to_remarks(grid, [row for row in rows if not any(row.cells[1:])])
    rows = [row for row in rows if any(row.cells[1:])]
    width = max((len(row.cells) for row in rows), default=0)
    if len(rows) > 1 and len(rows[0].cells) == width - 1 and not has_numbers(rows[0]):
        rows[0] = rows[0]._replace(cells=["", *rows[0].cells])
    check_shape(width, len(rows))
    turned = (Row(f"column {k + 1}", [row.cell(k) for row in rows], k + 1) for k in range(width))
    grid.rows, grid.header, grid.commented = [row for row in turned if any(row.cells)], None, []
    grid.transposed, grid.lines = True, list(grid.rows)
    grid.notes.append("transposed: each column is a measurement")


def closing_formulas(grid: Grid, options: ReadOptions) -> None:
    """Under a sheet's numbers, formulas without stored values may sum those numbers up."""
    numbered = [row for row in grid.rows if has_numbers(row)] if grid.sheet else []
    if len(numbered) < 2:
        return

    def sums_up(row: Row) -> bool:
        formulas = [cell for cell in row.cells if re.match(r"=.*[A-Z]\$?\d", cell)]
        spans = [span for formula in formulas for span in _ROW_SPAN.findall(formula)]
        over_rows = any(int(top) <= numbered[-2].number < int(end) for top, end in spans)
        unnamed = formulas and not row.cell(0) and all(each.cell(0) for each in numbered)
        return row.number > numbered[-1].number and bool(over_rows or unnamed)

    if places := [row.place for row in grid.rows if sums_up(row)]:
        grid.rows = [row for row in grid.rows if not sums_up(row)]
        grid.notes.append(f"skipped as formulas that sum up the rows: {some(places)}")


def footnotes(grid: Grid, options: ReadOptions) -> None:
    """Closing rows of text are footnotes."""
    notes: list[Row] = []
    while grid.rows and _is_footnote(grid.rows[-1], grid):
        notes.insert(0, grid.rows.pop())
    if not grid.rows and grid.header and all(len(x.cells) == len(grid.header) > 1 for x in notes):
        grid.rows = notes  # rows whose cells cannot be read, and are refused by name
    elif notes:
        to_remarks(grid, notes)
        grid.notes.append(f"skipped as a footnote: {some(row.place for row in notes)}")


def _is_footnote(row: Row, grid: Grid) -> bool:
    filled = [cell for cell in row.cells if cell]
    if _is_a_faulty_row(row, grid):
        return False
    if is_prose(row, grid) or (len(filled) < len(grid.header or ()) and _is_a_setting(filled)):
        return True
    if has_numbers(row) and not (grid.separator == " " and row.cells[0] in ("*", "†", "Note:")):
        return False
    words = len(filled[0].split()) if filled else 0
    stated = split_coverage(" ".join(filled[:50]))[0] or (
        words > 2 and re.search(ERROR, filled[0], re.I)
    )
    return bool(
        not filled or _FOOTNOTE.match(filled[0]) or stated or words > (2 if len(filled) == 1 else 5)
    )


def _is_a_faulty_row(row: Row, grid: Grid) -> bool:
    """A row that was typed with another separator, or has a faulty cell, must not vanish."""
    decimals = any(re.fullmatch(r"\D{0,4}\d+\.\d+\W?", cell) for cell in row.cells)
    joined = re.search(r"\d\.\d+[ ;,\t]+\d*\.\d", next(filter(None, row.cells), "")[:500])
    return bool(joined) or (decimals and len(row.cells) == len(grid.header or ()))


def _is_a_setting(filled: list[str]) -> bool:
    """Whether one or two cells, such as "k | 2" or "Confidence level | 0.95", set a coverage."""
    if not 0 < len(filled) < 3:
        return False
    text = " = ".join(filled)[:200]
    return bool(only_coverage(text)) or "width" in hints_in(text)


def spaced_header(grid: Grid, options: ReadOptions) -> Iterator[Doubt]:
    """Split at spaces, "error 2s" and "Lab name" leave a header with more cells than any row."""
    if grid.separator != " " or not grid.header or not grid.rows:
        return
    header, width = grid.header, max(len(row.cells) for row in grid.rows)
    for index in reversed(range(1, len(header))):
        if len(header) > width and (joined := _as_one_header(header, index, grid.rows[0])):
            header[index - 1 : index + 1] = [joined]
    unfilled = [classify(0, cell) for cell in header[width:]]
    if options.value_column is None and any(
        column.role in ("value", "error") and not column.side for column in unfilled
    ):
        problem = (
            f"the header has {len(header)} words over {width} cells, so its last is left empty"
        )
        yield doubt(problem, "--value-column N", "quoted headers")


def _as_one_header(header: list[str], index: int, first: Row) -> str:
    """A word of the header joined to the one before it, if they belong together."""
    before, word = header[index - 1 : index + 1]
    if is_unit(word) or only_coverage(word):
        return f"{before} ({word})"
    left, right = classify(0, before), classify(0, word)
    qualifiers = (
        v.RELATIVE | v.ABSOLUTE | v.TOTALS | v.EXPANDED | {*v.COMPONENTS, "standard", "std"}
    )
    qualified = left.key in qualifiers and right.key in v.ERRORS
    named = index == 1 and right.role == "label" and is_number(first.cell(1))
    return f"{before} {word}" if qualified or named else ""


def row_names(grid: Grid, options: ReadOptions) -> None:
    """R's write.table gives its row names no header."""
    header, rows = grid.header, grid.rows
    if not header or any(len(row.cells) != len(header) + 1 for row in rows):
        return
    names = [row.cells[0] for row in rows]
    if len(set(names)) < len(names) or not any(row.cells[-1] for row in rows):
        return
    if grid.quoted or _are_row_names(names, grid):
        grid.header = ["", *header]
        grid.notes.append("the first column holds row names, as R writes them")


def _are_row_names(names: list[str], grid: Grid) -> bool:
    rows, header = grid.rows, grid.header or [""]
    # Between commas, the surplus could also be a decimal comma.
    numbers = (cell for row in rows for cell in row.cells[1:] if is_number(cell))
    if grid.separator == "," and not all("." in cell for cell in numbers):
        return False
    labelled = grid.separator == "\t" and not any(is_number(row.cells[1]) for row in rows)
    # R counts its rows from 1, and pandas from 0.
    counted = names == [str(k + (names[0] != "0")) for k in range(len(rows))]
    worded = not any(map(is_number, names)) and classify(0, header[0]).role != "label"
    return labelled or counted or worded


def notes_beside_the_table(grid: Grid, options: ReadOptions) -> None:
    """A lone "k | 2", parted from a table by an empty column, is a remark and no column."""
    header, top = grid.header or [], grid.rows[:SEARCHED_ROWS]
    width = max((len(row.cells) for row in top), default=0)
    gaps = (k for k in range(2, width) if not "".join(header[k : k + 1]))
    gap = next((k for k in gaps if not any(row.cell(k) for row in top)), None)
    if gap is None or not header:
        return
    aside = [k for k, row in enumerate(top) if any(row.cells[gap:])]
    for k in aside if 2 * len(aside) < len(top) else ():
        row = top[k]
        text = " ".join(filter(None, row.cells[gap:]))
        if split_coverage(re.sub(r"^k (?=\d)", "k = ", text))[0]:
            grid.remarks.append(Remark(f"the note beside {row.place}", text, row.number))
            grid.rows[k] = row._replace(cells=row.cells[:gap])
    grid.rows = [row for row in grid.rows if any(row.cells)]


def headless_errors(grid: Grid, options: ReadOptions) -> None:
    """A column of "±" heads the errors after it, and cells such as "(12)" need no header."""
    header, top = grid.header or [], grid.rows[:SEARCHED_ROWS]
    for index, title in enumerate(header):
        cells = [row.cell(index) for row in top if row.cell(index)]
        if cells and cells[0].strip("$ ") in ("±", "+/-", "+-", "\\pm") and header[index + 1 :]:
            header[index : index + 2] = ["", header[index + 1] or f"± {title}".strip()]
        elif cells and index and header[index - 1] and not title:
            header[index] = "±" if all(map(_SPLIT_OFF.fullmatch, cells)) else ""
        elif not cells and (len(title.split()) > 3 or re.match(r"(?i)notes?:|k ?= ?\d", title)):
            grid.remarks.append(Remark(f"the header of column {index + 1}", title))


def continued_quantities(grid: Grid, options: ReadOptions) -> None:
    """A quantity that is named only in its first row holds for the rows below."""
    for index, title in enumerate(grid.header or ()):
        column = classify(index, title)
        if not (column.role == "quantity" or column.is_subject or title in options.keys):
            continue
        entries = [row.cell(index) for row in grid.rows]
        named = list(filter(None, entries))
        if entries and entries[0] and len(set(named)) == len(named) < len(entries):
            entry = ""
            for k, own in enumerate(entries):
                entry = own or entry
                row = grid.rows[k]
                cells = [*map(row.cell, range(index)), entry, *row.cells[index + 1 :]]
                grid.rows[k] = row._replace(cells=cells)
            grid.notes.append(f"{column} continues in its blank cells")


def surplus_cells(grid: Grid, options: ReadOptions) -> None:
    """A row must not have more cells than the header, unless its label has spaces."""
    if not grid.rows:
        problem = "the table has no rows; at least two measurements are needed"
        if any(map(has_numbers, grid.commented)):
            raise refusal(f"{problem}, unless its comments are rows", "--comments none")
        if options.separator and grid.lines:
            problem += f"; if {options.separator!r} does not part its cells, name the --separator"
        raise InputError(problem)
    if grid.header is not None and max(len(row.cells) for row in grid.rows) > len(grid.header):
        rows = grid.rows
        if grid.separator == " ":
            rows = [_with_last_digits(row, grid.header, options) for row in rows]
        grid.rows = [_fitted(row, grid.header, grid, bool(options.header_row)) for row in rows]


def _with_last_digits(row: Row, header: list[str], options: ReadOptions) -> Row:
    """The row with "5.27 y 1" as one cell, if it stands under the last header."""
    last = len(header) - 1
    tail = " ".join(row.cells[last : last + 4])
    meant = "." in row.cell(last) or options.notation == "ensdf"
    if len(row.cells) > len(header) and meant and from_last_digits(tail):
        return row._replace(cells=[*row.cells[:last], tail])
    return row


def _fitted(row: Row, header: list[str], grid: Grid, declared: bool) -> Row:
    surplus = len(row.cells) - len(header)
    if surplus <= 0 or not any(row.cells[len(header) :]):
        return row
    if grid.separator == " " and classify(0, header[0]).role == "label":
        label, rest = row.cells[: surplus + 1], row.cells[surplus + 1 :]
        digit_group = re.match(r"-?\d{1,3} \d{3}(?!\d)", " ".join([label[-1], *rest]))
        if not digit_group and not any(re.fullmatch(r"-?\d*[.,]\d+", word) for word in label):
            return row._replace(cells=[" ".join(label), *rest])
    # The last of the columns between spaces may be free text.
    last, between = len(header) - 1, row.cells[1 : len(header) - 1]
    numbered = between and all(map(is_number, between)) and not is_number(row.cells[last])
    if grid.separator == " " and numbered:
        return row._replace(cells=[*row.cells[:last], " ".join(row.cells[last:])])
    if grid.sheet or declared:  # a remark beside the table, or rows that the user declared
        header += [""] * surplus
        return row
    hints = {",": "quote decimal commas and labels", " ": "quote cells that hold spaces"}
    # Tabs may only align the columns, as spaces do.
    aligned = len({sum(map(bool, cells)) for cells in (header, *(r.cells for r in grid.rows))}) == 1
    raise RefusalError(
        f"{row.place} has {len(row.cells)} cells, but the header has {len(header)}; "
        f"{hints.get(grid.separator, 'give every column a header')}, name the --separator or, to "
        "read the cells as they stand, name the --header-row",
        "--separator space" if aligned and grid.separator == "\t" else "",
    )
