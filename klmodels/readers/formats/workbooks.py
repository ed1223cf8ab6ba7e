"""Workbooks: what their sheets show, whichever program wrote them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from ...errors import InputError
from ..notation import looks_numeric
from ..options import ReadOptions
from ..wording import brief, not_found, some
from . import sheets
from .grid import Grid, Remark, Row, check_cells

_READERS = {"xlsx": sheets.xlsx_sheets, "xls": sheets.xls_sheets, "ods": sheets.ods_sheets}


def is_workbook(members: Iterable[str]) -> bool:
    """Whether a zip archive with these files is a workbook."""
    return bool({"[Content_Types].xml", "content.xml"} & set(members))


def grids(data: bytes, kind: str, options: ReadOptions) -> list[Grid]:
    """A grid for each visible sheet of an "xlsx", "xls" or "ods" workbook, or for `--sheet`."""
    try:
        listed = list(_READERS[kind](data))
        chosen = _chosen(listed, options.sheet)
        found = [_grid(sheet.name, sheet.load(), options) for sheet in chosen]
        others = [sheet for sheet in listed if not sheet.hidden and sheet not in chosen]
        _share_covers(found, [*found, *_readable(others, options)])
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"it is not a readable {kind} workbook ({brief(str(error))})") from error
    hidden = [f"'{sheet.name}'" for sheet in listed if sheet.hidden and sheet not in chosen]
    for grid in found:
        advice = "; choose another with --sheet" if len(listed) > 1 else ""
        grid.notes.insert(0, f"sheet '{grid.sheet}' of a workbook{advice}")
        grid.notes += [f"hidden sheets, not read: {some(hidden)}"] if hidden else []
    return found


def _chosen(listed: list[sheets.Sheet], name: str | None) -> list[sheets.Sheet]:
    if name is None:
        return [sheet for sheet in listed if not sheet.hidden]
    numbered = [sheet for k, sheet in enumerate(listed, 1) if str(k) == str(name)]
    if chosen := [sheet for sheet in listed if sheet.name == name] or numbered:
        return chosen
    raise not_found("sheet", str(name), [sheet.name for sheet in listed])


def _readable(listed: list[sheets.Sheet], options: ReadOptions) -> Iterator[Grid]:
    """Sheets that were not asked for. One that is past the limits must not stop the others."""
    for sheet in listed:
        with suppress(InputError):
            yield _grid(sheet.name, sheet.load(), options)


def _is_cover(grid: Grid) -> bool:
    """Whether a sheet holds only words and settings: at most one row has two numbers."""
    numbers = (
        sum(len(re.findall(r"[\d.,]+", x)) for x in row.cells if looks_numeric(x))
        for row in grid.rows
    )
    return len(grid.rows) < 200 and sum(count > 1 for count in numbers) < 2


def _share_covers(chosen: list[Grid], visible: list[Grid]) -> None:
    """A sheet's name, and the text of cover sheets, may speak of its numbers."""
    covers = [grid for grid in visible if _is_cover(grid)][:10]
    tables = {grid.sheet for grid in visible} - {grid.sheet for grid in covers}
    remarks = [
        Remark(f"{row.place} of sheet '{cover.sheet}'", " ".join(filter(None, row.cells)))
        for cover in covers
        for row in cover.rows
    ]
    for grid in (grid for grid in chosen if grid.sheet in tables):
        others = tables - {grid.sheet}
        grid.remarks += [
            remark
            for remark in remarks
            if grid.sheet in remark.text or not any(name in remark.text for name in others)
        ]
        grid.remarks.append(Remark("the sheet's name", grid.sheet.replace("_", " ")))


def _grid(name: str, sheet: sheets.Cells, options: ReadOptions) -> Grid:
    grid = Grid([], [], sheet=name)
    _fill_merged(sheet, grid)
    concealed = dict.fromkeys(sheet.struck_rows, "struck out")
    concealed |= dict.fromkeys(sheet.hidden_rows & sheet.rows.keys(), "hidden")
    skipped = []
    for number, cells in sorted(sheet.rows.items()):
        place = f"row {number}"
        if number in concealed and options.hidden == "skip":
            skipped.append(place)
            continue
        if options.hidden == "skip":
            cells = ["" if k in sheet.hidden_columns else cell for k, cell in enumerate(cells)]
        if any(cells):
            grid.rows.append(Row(place, cells, number))
        if number in concealed and options.hidden is None:
            grid.concealed[place] = concealed[number]
    if options.hidden is None:
        grid.hidden_columns = sheet.hidden_columns
    elif options.hidden == "skip":
        skipped += [f"column {k + 1}" for k in sorted(sheet.hidden_columns)]
    if skipped:
        grid.notes.append(f"skipped as hidden or struck out: {some(skipped)}")
    grid.remarks += [Remark("the page's margin", text) for text in sheet.margins]
    grid.remarks += [_comment(sheet, *comment) for comment in sheet.comments]
    return grid


def _comment(sheet: sheets.Cells, number: int, column: int, text: str) -> Remark:
    """A comment is about its row or, in a row of headers, about its header."""
    row = Row(f"row {number}", sheet.rows.get(number, []))
    place = f"the comment in {row.place}"
    if any(looks_numeric(cell) and not cell[-1].isalpha() for cell in row.cells):
        return Remark(place, text, number, row=row.place)
    return Remark(place, f"{row.cell(column)}: {text}".lstrip(": "), number)


def _fill_merged(sheet: sheets.Cells, grid: Grid) -> None:
    """Give a cell that spans rows to each of them. One that spans columns still counts once."""
    filled, last = 0, max(sheet.rows, default=0)
    for top, bottom, column in sheet.merged:
        above = sheet.rows.get(top, [])
        if bottom == top or column >= len(above) or not above[column]:
            continue
        spanned = range(top + 1, min(bottom, last) + 1)
        filled += len(spanned)
        check_cells(filled)
        for number in spanned:
            if number in sheet.rows:
                sheet.put(number, column, above[column])
                grid.merged.add((f"row {number}", column))
    if grid.merged:
        grid.notes.append("a merged cell counts for each of its rows")
