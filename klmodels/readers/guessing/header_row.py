"""Which row is the header, and which rows continue it."""

import re

from .. import vocabulary as v
from ..coverage import only_coverage, split_coverage
from ..formats.grid import Grid, Remark, Row
from ..options import ReadOptions
from ..units import is_unit
from .contents import is_number
from .headers import classify

SEARCHED_ROWS = 100
COMMENT_MARK = re.compile(r"^(#|%|//)+ *")


def _is_datum(cell: str) -> bool:
    # "2σ" and "95% CI" would pass for numbers with a unit.
    return is_number(cell) and (cell[-1].isdigit() or not _reads_as_header(cell))


def _reads_as_header(cell: str) -> bool:
    short = re.fullmatch(r"\W*(\d|68|9\d|2\.5|97\.5) ?[^\d.,(].*", cell)
    return bool(short and not re.fullmatch(r"\d+ (s|%)|\d%", cell) and classify(0, cell).role)


def has_numbers(row: Row) -> bool:
    """Whether any cell of a row is a number."""
    # Labels, which are slow to tell, come first, and most rows end in a plain decimal.
    last = row.cells[-1] if row.cells else ""
    return last.replace(".", "", 1).isdecimal() or any(map(_is_datum, row.cells[::-1]))


def recognised(cells: list[str]) -> int:
    """How many of the cells are known headers."""
    return sum(classify(0, cell).role not in ("", "index") for cell in cells if cell.strip("-"))


def to_remarks(grid: Grid, rows: list[Row]) -> None:
    """Keep the text of rows that are not data, since it may speak of the data."""
    grid.remarks += [Remark(r.place, " ".join(filter(None, r.cells)), r.number) for r in rows]


def header(grid: Grid, options: ReadOptions) -> None:
    """The header has the most known names, and of equals it is just above the first number."""
    if grid.header is not None:
        return
    rows, top = grid.rows, grid.rows[:SEARCHED_ROWS]
    numbers = [0 if is_prose(row, grid) else sum(map(_is_datum, row.cells)) for row in top]
    start, first = _first_above(numbers, 1), _first_above(numbers, 0)
    last = max((k for k, count in enumerate(numbers) if count), default=len(top))
    # One cell alone is a title, unless the table has one column.
    least = 2 if first < len(top) and sum(map(bool, top[last].cells)) > 1 else 1
    scores = {
        k: recognised(row.cells)
        for k, row in enumerate(top[: min(start, last)])
        if not numbers[k] and sum(map(bool, row.cells)) >= least and not is_prose(row, grid)
    }
    best = max(scores, key=lambda k: (scores[k], k < first, k), default=None)
    if best is not None and (
        scores[best] or (best < first and _could_head(top[best], top[first:], grid))
    ):
        grid.header, grid.rows = list(top[best].cells), rows[best + 1 :]
        above = rows[:best]
        _add_upper_rows(grid, above, top[best].number)
        _skip_titles(grid, above, top[best])
    elif first < len(top):
        grid.rows = rows[first:]
        _skip_titles(grid, rows[:first], top[first])


def _first_above(counts: list[int], least: int) -> int:
    return next((k for k, count in enumerate(counts) if count > least), len(counts))


def _could_head(row: Row, below: list[Row], grid: Grid) -> bool:
    """Between spaces, unknown words above ragged and longer rows of numbers are only a title."""
    widths = {len(each.cells) for each in below if all(map(is_number, each.cells))}
    return grid.separator != " " or len(widths) < 2 or max(widths) <= len(row.cells)


def _add_upper_rows(grid: Grid, above: list[Row], number: int) -> None:
    """Extend the header, in line `number`, by the rows above it. Those used up are removed."""
    header = grid.header or []
    for height, row in enumerate(reversed(above[-3:]), 1):
        if height > 1 and row.number != number - height:
            return
        if row is above[-1] and _qualifies(row, header):
            _extend_header(grid, above.pop()._replace(cells=_spread(row.cells, header)))
        elif grid.separator != " " and any(cells := _inherited(row, header)):
            _extend_header(grid, row._replace(cells=cells))


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """The upper row of a header, with a cell such as "Error (%)" above each of its parts."""
    cells = upper + [""] * (len(lower) - len(upper))
    for index in range(1, len(lower)):
        left, parts = classify(0, cells[index - 1]), lower[index - 1 : index + 1]
        spans = left.role in ("error", "bound") and not cells[index]
        if spans and all(classify(0, part).role in ("error", "bound") for part in parts):
            cells[index] = cells[index - 1]
    return cells


def _inherited(row: Row, header: list[str]) -> list[str]:
    """The units, and the words on errors, that a row of headings gives the header below it."""
    if not any(row.cells[1:]) or has_numbers(row):
        return []
    cells = []
    for above, below in zip(_spread(row.cells, header), header, strict=False):
        upper, lower = classify(0, above), classify(0, below)
        qualifier = upper.words and upper.words <= v.RELATIVE | v.EXPANDED
        if lower.role == "error" and (upper.role == "error" or qualifier):
            cells.append(above)
        else:
            lacking = lower.role in ("value", "error") and not lower.unit
            cells.append(upper.unit if lacking and is_unit(upper.unit) else "")
    return cells


def is_prose(row: Row, grid: Grid) -> bool:
    """Whether a line that was split at spaces is a sentence, such as "Errors are 2 sigma"."""
    if grid.separator != " " or len(row.cells) < 3:
        return False
    stated, rest = split_coverage(" ".join(row.cells[:50]))
    numbers = sum(map(is_number, rest.split()))
    joining = {"are", "is", "were", "at", "the", "all", "given", "quoted", "reported"}
    if joining & {cell.lower() for cell in row.cells} and not is_number(rest.split()[-1]):
        return numbers < 2
    return bool(stated) and not numbers and has_numbers(row)


def _skip_titles(grid: Grid, titles: list[Row], first: Row) -> None:
    if titles:
        to_remarks(grid, titles)
        grid.notes.append(f"skipped as titles: all above {first.place}")


def header_in_a_comment(grid: Grid, options: ReadOptions) -> None:
    """Without a header, one of the last comments above the rows may be it."""
    if grid.header is not None or not grid.rows:
        return
    first = grid.rows[0]
    fitting, declared = _fitting_comments(grid, first)
    for row in reversed(fitting):
        errors = [k for k, cell in enumerate(row.cells) if classify(0, cell).role == "error"]
        telling = errors and errors[0] > 0 and is_number(first.cell(errors[0]))
        telling = telling or row.number in declared
        if (telling or recognised(row.cells) >= min(2, len(row.cells))) and not is_prose(row, grid):
            grid.header = row.cells
            grid.notes.append("the header is the comment above the rows")
            lower = [r for r in fitting if r.number > row.number and _qualifies(r, row.cells)]
            for below in lower:
                _extend_header(grid, below)
            grid.uncomment([row, *lower])
            return


def _fitting_comments(grid: Grid, first: Row) -> tuple[list[Row], set[int]]:
    """The last comments above the rows that have a word for each cell, and those that say so."""
    fitting, declared = [], set()
    for row in [row for row in grid.commented if row.number < first.number][-4:]:
        cells = [COMMENT_MARK.sub("", row.cells[0]), *row.cells[1:]]
        cells[0], lists = re.subn(r"(?i)^(columns?|variables|fields|format): *", "", cells[0])
        # Up to two columns of numbers are understood without a header, even if it is not.
        if lists and sum(map(is_number, first.cells)) > 2:
            declared.add(row.number)
        cells = cells if cells[0] or len(cells) == len(first.cells) else cells[1:]
        if len(cells) == len(first.cells) and not any(map(_is_datum, cells)):
            fitting.append(row._replace(cells=cells))
    return fitting, declared


def _qualifies(row: Row, header: list[str]) -> bool:
    """Whether a row only adds to the header: units, "2σ", "relative" and the like."""

    first = next((index for index, cell in enumerate(header) if cell), 0)

    def adds(index: int, cell: str) -> bool:
        if re.fullmatch(r"\$?[(\[].*[)\]]\$?|-+", cell):
            return not re.fullmatch(r"\W*\d+\.\d.*", cell) or not is_number(cell)
        if cell.startswith("/"):  # as in "/ kBq"
            return not is_number(cell)
        column = classify(0, cell)
        # A title such as "Expanded uncertainties, k=2" falls into cells at its comma.
        opens_a_title = not index and " " in cell and len(row.cells) < len(header)
        if opens_a_title and column.role == "error" != classify(0, header[0]).role:
            return False
        qualifier = column.words and column.words <= v.RELATIVE | v.ABSOLUTE | v.EXPANDED
        described = column.role in ("error", "value", "bound") and not _is_datum(cell)
        named = index in (0, first) and column.role in ("label", "unit")
        repeated = index < len(header) and cell == header[index]
        scaled = not column.key and column.unit
        return bool(is_unit(cell) or qualifier or described or named or repeated or scaled)

    filled = [(index, cell) for index, cell in enumerate(row.cells) if cell]
    titled = len(filled) == 1 and filled[0][0] == 0 and len(header) > 1
    return not titled and len(row.cells) <= len(header) and all(adds(*each) for each in filled)


def _extend_header(grid: Grid, row: Row) -> None:
    header = grid.header or []
    # Split at spaces, a row of units has no blanks for the labels, so it is aligned to the right.
    cells = [""] * (len(header) - len(row.cells) if grid.separator == " " else 0) + row.cells
    for index, cell in enumerate(cells):
        added = re.sub(r"^\$?[(\[](.*)[)\]]\$?$", r"\1", cell.lstrip("/ "))
        added = added if added == "-" and "+" in cells else added.strip("-")
        role = classify(0, cell).role
        if not added or added.isdigit() or cell == header[index] or (role == "unit" and not index):
            continue
        worded = role and not is_unit(added) and not only_coverage(added)
        header[index] = (
            f"{header[index]} {added}".strip() if worded else f"{header[index]} ({added})"
        )
    grid.notes.append(f"the header continues in {row.place}")


def continued_header(grid: Grid, options: ReadOptions) -> None:
    """Units and the like may stand in rows under the header, which may also come again."""
    if grid.header is None:
        grid.notes.append("no header")
        return
    original = list(grid.header)
    grid.rows = [row for row in grid.rows if row.cells != original]
    if grid.sheet and grid.rows:  # a sheet's rows end with their last entry
        original += [""] * (len(grid.rows[0].cells) - len(original))
    while len(grid.rows) > 1 and not options.data_rows and _qualifies(grid.rows[0], original):
        grid.header = _spread(grid.header, grid.rows[0].cells)
        _extend_header(grid, grid.rows.pop(0))
