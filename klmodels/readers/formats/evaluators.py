"""The files of evaluators' own programs: the NIST Consensus Builder and V.AveLib."""

import re

from ..notation import from_last_digits, looks_numeric
from ..options import ReadOptions
from .grid import Grid, Remark, Row
from .objects import object_grid

_NCB_COLUMNS = {"lablabels": "label", "mean": "value", "se": "uncertainty", "df": "dof"}
_SET_MARK = re.compile(r"(?im)^[ \t]*(?:title[ \t]*=|\*new\b)")


def is_ncb(text: str) -> bool:
    """Whether the text is a Consensus Builder configuration, with a line for each column."""
    return {"mean", "se"} <= {line.partition("=")[0].strip() for line in text[:100_000].split("\n")}


def ncb_grid(text: str) -> Grid:
    """A Consensus Builder configuration. Its settings for that program are not read."""
    pairs = (line.partition("=") for line in text.split("\n"))
    entries = {key.strip(): value.strip() for key, _, value in pairs}
    columns = {
        name: entries[key].split(",") for key, name in _NCB_COLUMNS.items() if entries.get(key)
    }
    grid = object_grid(columns)
    grid.notes = ["a NIST Consensus Builder file"]
    grid.unit, grid.minus_excludes = entries.get("units", ""), True
    return grid


def with_builder_header(grid: Grid, options: ReadOptions, named_so: bool) -> Grid:
    """The grid, with a header if it is in the Builder's layout of a row for each laboratory.

    That is a name, a value, an uncertainty and perhaps degrees of freedom, between commas. A
    fourth number could also be a second error, which only its digits tell apart, unless the
    file is `named_so`, with the ending .ncb.
    """
    rows = [row.cells for row in grid.rows]
    if grid.separator != "," or len(rows) < 2 or not all(map(_is_builder_row, rows)):
        return grid
    named = options.value_column or options.uncertainty_column or options.side_columns
    if named or any(len(row.cells) >= len(rows[0]) for row in grid.commented):
        return grid
    marked = named_so or any(cells[0].startswith("-") for cells in rows)
    fourths = [cells[3] for cells in rows if cells[3:] not in ([], [""])]
    if fourths and not marked and not _are_degrees_of_freedom(rows, fourths):
        return grid
    if marked or fourths:
        grid.header = ["label", "value", "uncertainty", "dof"][: max(map(len, rows))]
        grid.notes, grid.minus_excludes = ["a NIST Consensus Builder file"], True
    return grid


def _are_degrees_of_freedom(rows: list[list[str]], fourths: list[str]) -> bool:
    """Whole numbers that are not years, beside errors that are written with decimals."""
    whole = all(re.fullmatch(r"(?i)(?!(19|20)\d\d$)[1-9]\d*|inf", text) for text in fourths)
    # In "name, year or number, value, error" the second cell has no decimals.
    decimals = all("." in cell for cells in rows for cell in cells[1:3])
    dated = all(1800 < float(cells[1]) < 2100 for cells in rows)
    return whole and decimals and not dated


def _is_builder_row(cells: list[str]) -> bool:
    number = r"(?i)[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
    return (
        len(cells) in (3, 4)
        and bool(cells[0].strip("-"))
        and not looks_numeric(cells[0])
        and all(re.fullmatch(number, cell) for cell in cells[1:3])
        and all(re.fullmatch(number + "|inf|", cell) for cell in cells[3:])
    )


def avelib_grid(text: str) -> Grid | None:
    """V.AveLib's sets, with lines such as `Name: 1.05 9 #remark`; None for any other text."""
    marked = bool(_SET_MARK.search(text))
    if not marked and not re.search(r"(?m)^[^#\n]*: *[-+.\d]", text[:10_000]):
        return None
    sets: list[list[Row]] = [[]]
    titles, remarks = [""], []
    for number, line in enumerate(text.split("\n"), 1):
        content, _, comment = map(str.strip, line.partition("#"))
        place = f"line {number}"
        if comment:
            remarks.append(Remark(place, comment, number, row=place if content else ""))
        if content.lower().startswith("*new"):
            sets.append([])
            titles.append("")
        elif _SET_MARK.match(content):
            titles[-1] = content.partition("=")[2].strip()
        elif content:
            name, _, cell = map(str.strip, content.rpartition(":"))
            if not marked and not _is_measurement(cell):
                return None
            sets[-1].append(Row(place, [name or str(len(sets[-1]) + 1), cell], number))
    cells = [row.cells[1] for rows in sets for row in rows]
    if 2 * sum(map(_is_measurement, cells)) <= len(cells):
        return None
    if not marked and all(re.fullmatch(r"\S+\s+\d+", cell) for cell in cells):
        # Nothing shows that "A: 880.2 1" counts last digits, so it is read as two plain columns.
        rows = [row._replace(cells=[row.cells[0], *row.cells[1].split()]) for row in sets[0]]
        return Grid(rows, ["named rows"], ["label", "value", "uncertainty"], remarks=remarks)
    return _marked_sets(titles, sets, remarks)


def _marked_sets(titles: list[str], sets: list[list[Row]], remarks: list[Remark]) -> Grid:
    rows = []
    for number, (title, members) in enumerate(zip(titles, sets, strict=True), 1):
        name = f"{title} (set {number})" if title and titles.count(title) > 1 else title
        name = name or (f"set {number}" if len(sets) > 1 else "")
        rows += [row._replace(cells=[name, *row.cells]) for row in members]
    grid = Grid(rows, ["a V.AveLib file"], ["quantity", "label", "value"], remarks=remarks)
    grid.marks_sets = grid.last_digits = True
    return grid


def _is_measurement(cell: str) -> bool:
    return bool(from_last_digits(cell)) or ("(" in cell and looks_numeric(cell))
