"""Which of a file's tables to read."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice

from ...errors import InputError
from .. import vocabulary as v
from ..formats.grid import Grid, Remark, Row
from ..options import ReadOptions
from ..wording import RefusalError, brief, doubt, flag, some
from .contents import Contents, is_number
from .header_row import has_numbers, recognised, to_remarks
from .headers import classify
from .remarks import read_remarks

Frame = Callable[[Grid, ReadOptions], Grid]
_GENERAL = re.compile(r"(?i)\b(?:all|both|every|tables|throughout)\b")


def choose_table(grids: list[Grid], options: ReadOptions, frame: Frame) -> Grid:
    """The one table that is meant. Several are refused until `--table` says which."""
    if not grids:
        raise InputError("the table has no rows; at least two measurements are needed")
    if grids[0].sheet:
        grids = [_choose_sheet(grids)]
    uncut = options.transpose or options.header_row or options.data_rows
    parts = grids if uncut else [part for grid in grids for part in _split(grid)]
    tables = [part for part in parts if _numeric_rows(part) > 1] or parts[:1]
    if isinstance(options.table, int) and options.table > len(tables):
        raise InputError(f"there is no table {options.table}; it holds {len(tables)}")
    if len(tables) == 1:
        return _with_scraps(tables[0], parts)
    if options.table == "all":
        return _joined(tables, options, frame)
    if options.table is None and _may_be_one(tables):
        joined = _joined(tables, options, frame)
        problem = f"all is read as one table, though {tables[1].rows[0].place} repeats the header"
        _doubt(joined, problem, "--table all", "--table N")
        return joined
    if options.table is None:
        listed = (f"{k} ({brief(t.name) or t.rows[0].place})" for k, t in enumerate(tables, 1))
        likeliest = max(
            range(len(tables)), key=lambda k: (_likeness(tables[k]), len(tables[k].rows))
        )
        problem = f"it holds {len(tables)} tables: {some(listed)}; choose one with --table N"
        raise RefusalError(problem, f"--table {likeliest + 1}")
    chosen = tables[int(options.table) - 1]
    chosen.notes.append(f"table {options.table} of {len(tables)}")
    chosen.remarks += _borrowed_remarks(chosen, tables, frame)
    return chosen


def _doubt(grid: Grid, problem: str, *flags: str) -> None:
    grid.doubts.append(replace(doubt(problem, *flags), rule="choice-of-table"))


def _borrowed_remarks(chosen: Grid, tables: list[Grid], frame: Frame) -> Iterator[Remark]:
    """What stands above the first table, or below the last, may speak for them all."""
    own = {remark.text for remark in chosen.remarks}
    for table in (each for each in (tables[0], tables[-1]) if each is not chosen):
        with suppress(InputError):
            framed = frame(table, ReadOptions())
            for remark in framed.remarks:
                outside = (remark.number < framed.rows[0].number) == (table is tables[0])
                # A caption is that of its own table, unless it says otherwise.
                caption = table.separator in ("&", "|", "") or re.match(
                    r"(?i)table \w", remark.text
                )
                general = _GENERAL.search(remark.text) or (outside and not caption)
                if general and remark.text not in own and not (remark.row or remark.column):
                    yield remark._replace(borrowed=True)


def _may_be_one(tables: list[Grid]) -> bool:
    """Whether nothing but blank lines parts the tables, and their numbers are alike."""
    first = tables[0]
    if first.header is not None or first.separator in ("&", "|"):
        return False
    titled = any(remark.number > first.rows[0].number for t in tables for remark in t.remarks)
    if titled or any(table.rows[0].cells != first.rows[0].cells for table in tables):
        return False
    columns = range(len(first.rows[0].cells))
    sizes = [max(Contents(table.rows[1:], k).size for k in columns) for table in tables]
    return max(sizes) <= 1.2 * min(sizes)


def _numeric_rows(grid: Grid) -> int:
    """How many rows have numbers, counted no further than two."""
    return len(list(islice(filter(has_numbers, (*grid.rows, *grid.commented)), 2)))


def _likeness(grid: Grid) -> int:
    """How much a sheet looks like measurements: 3 with errors, 2 with values, 1 with numbers."""
    top = grid.rows[:100]
    numeric = [row for row in top if has_numbers(row)]
    if len(numeric) < 2:
        return 0
    words = [row for row in top if not has_numbers(row)]
    roles = {classify(0, cell).role for row in words for cell in row.cells[:50] if cell}
    in_cells = any(Contents(numeric, k).has_errors for k in range(min(len(numeric[0].cells), 50)))
    if "error" in roles or "bound" in roles or in_cells:
        return 3
    return 2 if "value" in roles or all(sum(map(is_number, r.cells)) > 1 for r in numeric) else 1


def _choose_sheet(grids: list[Grid]) -> Grid:
    """The first sheet that looks most like measurements, so that a cover sheet is passed over."""
    scores = [_likeness(grid) for grid in grids]
    position = scores.index(max(scores))
    chosen = grids[position]
    rivals = [
        grid.sheet
        for k, (grid, score) in enumerate(zip(grids, scores, strict=True))
        if k != position and score and (score == max(scores) or (score > 1 and k < position))
    ]
    if rivals:
        names = some(f"'{name}'" for name in rivals)
        problem = f"sheet '{chosen.sheet}' is read, but there is also a table in {names}"
        _doubt(chosen, problem, flag("sheet", chosen.sheet), flag("sheet", rivals[0]))
    return chosen


def _split(grid: Grid) -> list[Grid]:
    """Cut a grid where a new header follows rows of numbers."""
    if grid.header is not None:
        return [grid]
    rows, starts = grid.rows, _starts(grid)
    if len(starts) == 1:
        return [grid]
    parts = []
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        above = rows[start - 1].number if start else -1
        below = rows[end - 1].number if end < len(rows) else float("inf")
        parts.append(
            replace(
                grid,
                rows=rows[start:end],
                notes=list(grid.notes),
                doubts=list(grid.doubts),
                # What stands above the first table may speak for them all.
                remarks=[
                    r
                    for r in grid.remarks
                    if above < r.number <= below or r.number < rows[0].number
                ],
                commented=[r for r in grid.commented if above < r.number <= below],
            )
        )
    return parts


def _starts(grid: Grid) -> list[int]:
    """Where each table begins among the rows."""
    rows, starts, header = grid.rows, [0], list[str]()
    worded = [k for k, found in enumerate(map(has_numbers, rows)) if not found]
    for _, run in groupby(enumerate(worded), key=lambda pair: pair[1] - pair[0]):
        between = [k for _, k in run]
        below = rows[between[-1] + 1 : between[-1] + 2]
        if heads := [k for k in between if below and _is_header(rows[k], below[0], header)]:
            if between[0] and _starts_a_table(grid, rows[between[0] - 1], heads[-1], header):
                starts.append(_first_title(rows, between[0], heads[0]))
            header = rows[heads[-1]].cells
    return starts


def _is_header(row: Row, below: Row, earlier: list[str]) -> bool:
    """Whether a row has words, which are not marks of missing data, above the numbers below it."""
    if row.cells == earlier:
        return True
    above_numbers = [row.cell(k) for k, cell in enumerate(below.cells) if is_number(cell)]
    worded = any(cell.lower() not in v.MISSING for cell in above_numbers)
    fits = len(row.cells) == len(below.cells) and all(above_numbers)
    return worded and sum(map(bool, row.cells)) > 1 and (fits or recognised(row.cells) > 1)


def _starts_a_table(grid: Grid, last: Row, index: int, earlier: list[str]) -> bool:
    row = grid.rows[index]
    if row.cells != earlier:
        telling = {classify(0, cell).role for cell in row.cells[:200]} & {"value", "error"}
        return bool(telling) or row.number > last.number + 1
    # The same header again continues the table, as after a page break, unless a gap is above it.
    return row.number > last.number + 1


def _first_title(rows: Sequence[Row], start: int, header: int) -> int:
    """Where a table's titles begin: after the last gap between the table above and its header."""
    gaps = [k for k in range(start, header + 1) if rows[k].number > rows[k - 1].number + 1]
    return gaps[-1] if gaps else start


def _with_scraps(table: Grid, parts: list[Grid]) -> Grid:
    """The table, with the rows of what is too small to be a table as its remarks."""
    scraps = [row for part in parts if part is not table for row in part.rows]
    to_remarks(table, scraps)
    if scraps:
        table.notes.append(f"not part of the table: {some(row.place for row in scraps)}")
    header = next((row.cells for row in table.rows if not has_numbers(row)), None)
    if header and any(row.cells == header for row in scraps):
        problem = f"{scraps[-1].place} stands alone under a header of its own, and is not read"
        _doubt(table, problem, "--data-rows")
    return table


def _titles_differ(tables: list[Grid]) -> bool:
    """Whether later tables have titles of their own, which state other coverages or units."""
    said = [read_remarks(table.remarks) for table in tables]
    factors = {frozenset(x.coverage.factor for x in each.coverages) - {1} for each in said}
    units = {(each.error_unit and each.error_unit[0], each.value_unit) for each in said}
    titles = (r for table in tables for r in table.remarks if r.number < table.rows[0].number)
    return max(len(factors), len(units)) > 1 and any(r not in tables[0].remarks for r in titles)


def _joined(tables: list[Grid], options: ReadOptions, frame: Frame) -> Grid:
    """All tables as one, which needs the same columns in each."""
    framed = [frame(table, ReadOptions(comments=options.comments)) for table in tables]
    if len({tuple(each.header or ()) for each in framed}) > 1 or len({t.unit for t in tables}) > 1:
        raise InputError("--table all needs the same header in every table")
    if options.coverage_factor is None and _titles_differ(framed):
        problem = "the tables' titles differ on errors or units, but each is applied to all rows"
        _doubt(framed[0], problem, "--coverage-factor K", "--table N")
    return replace(
        framed[0],
        rows=[
            row._replace(
                place=f"{row.place} of table {number}" if tables[0].header else row.place,
                number=10**7 * number + row.number,
            )
            for number, each in enumerate(framed, 1)
            for row in each.rows
        ],
        remarks=list(dict.fromkeys(remark for each in framed for remark in each.remarks)),
        notes=[*framed[0].notes, f"{len(tables)} tables read as one"],
        doubts=list(dict.fromkeys(one for each in framed for one in each.doubts)),
        commented=[],
    )
