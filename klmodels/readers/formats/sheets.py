"""The cells and formats of xlsx, xls and ods sheets, each through its library."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from ... import limits
from ..numerals import Percentage, Typed
from ..units import is_unit
from .grid import check_shape
from .objects import cell_text

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')
_COVERAGE = re.compile(r"k ?= ?\d(\.\d+)?|\d ?(σ|sigma|S[DE])|\d\d ?% C[IL]")


@dataclass
class Cells:
    """A sheet's rows that are not blank, by their number from 1, and what its formats say.

    `merged` holds the first row, the last row and the column (from 0) of each merged cell, and
    `comments` the row, the column and the text of each comment.
    """

    rows: dict[int, list[str]] = field(default_factory=dict)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    struck_rows: set[int] = field(default_factory=set)
    comments: list[tuple[int, int, str]] = field(default_factory=list)
    margins: list[str] = field(default_factory=list)  # what is printed above and below each page

    def add(self, number: int, cells: list[str]) -> None:
        """Keep a row, unless it is blank."""
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows[number] = cells
            check_shape(len(self.rows), len(cells))

    def put(self, number: int, column: int, text: str) -> None:
        """Set one cell, whose column counts from 0."""
        cells = self.rows.setdefault(number, [])
        cells += [""] * (column + 1 - len(cells))
        cells[column] = text


class Sheet(NamedTuple):
    """A sheet that has not been read yet."""

    name: str
    hidden: bool
    load: Callable[[], Cells]


def shown(value: object, number_format: str) -> str:
    """A cell with all its digits, and the percent sign or unit that its format shows."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return cell_text(value)
    number = Decimal(repr(value).removesuffix(".0"))
    first = number_format.split(";")[0]
    if "%" in _LITERAL.sub("", first):
        return Percentage(f"{number.scaleb(2):f} %")
    literal = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(first)).strip()
    # A coverage, as in 0.0" (k=2)", goes on to the rules for cells.
    if stated := _COVERAGE.search(literal):
        return Typed(f"{number} ({stated[0]})")
    return Typed(f"{number} {literal}" if is_unit(literal) else number)


def _elements(stream: IO[bytes], *names: str) -> Iterator[tuple[str, ElementTree.Element]]:
    """The XML elements with these names, whatever their namespace. Each is freed after use."""
    for _, element in ElementTree.iterparse(stream):
        name = element.tag.rpartition("}")[2]
        if name in names:
            yield name, element
            element.clear()


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    found = (text for key, text in element.items() if key.rpartition("}")[2] == name)
    return next(found, default)


def _links(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """The parts of an xlsx archive that one part refers to, by their identifier."""
    folder, name = posixpath.split(part)
    listing = f"{folder}/_rels/{name}.rels".lstrip("/")
    if listing not in archive.namelist():
        return {}
    return {
        link.get("Id", ""): posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))[
            1:
        ]
        for _, link in _elements(archive.open(listing), "Relationship")
    }


def xlsx_sheets(data: bytes) -> Iterator[Sheet]:
    """The sheets of an xlsx workbook, with the values that its formulas last had."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    archive = zipfile.ZipFile(io.BytesIO(data))
    main = next(part for part in _links(archive, "").values() if "workbook" in part)
    links = _links(archive, main)
    parts = {
        entry.get("name"): links.get(_attribute(entry, "id"), "")
        for _, entry in _elements(archive.open(main), "sheet")
    }
    for sheet in book.worksheets:
        load = partial(_xlsx_cells, sheet, archive, parts[sheet.title])
        yield Sheet(sheet.title, sheet.sheet_state != "visible", load)


def _xlsx_cells(sheet: Any, archive: zipfile.ZipFile, part: str) -> Cells:
    found = Cells()
    sheet.reset_dimensions()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for number, cells in enumerate(sheet.iter_rows(), 1):
            found.add(number, [shown(cell.value, cell.number_format or "") for cell in cells])
            if any(cell.value is not None and cell.font and cell.font.strike for cell in cells):
                found.struck_rows.add(number)
    _add_xlsx_layout(found, archive, part)
    return found


def _add_xlsx_layout(found: Cells, archive: zipfile.ZipFile, part: str) -> None:
    """What openpyxl does not tell while it streams: merges, hidden rows, formulas and comments."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    names = ("c", "row", "col", "mergeCell", "oddHeader", "oddFooter")
    for name, element in _elements(archive.open(part), *names):
        if name == "mergeCell":
            left, top, _, bottom = range_boundaries(element.get("ref"))
            found.merged.append((top, bottom, left - 1))
        elif name.startswith("odd"):
            found.margins.append(re.sub(r'&("[^"]*"|\d+|.)', " ", element.text or "").strip())
        elif name == "row" and _is_hidden(element, "ht"):
            found.hidden_rows.add(int(element.get("r", 0)))
        elif name == "col" and _is_hidden(element, "width"):
            last = min(int(element.get("max", 0)), limits.COLUMNS)
            found.hidden_columns.update(range(int(element.get("min", 1)) - 1, last))
        elif name == "c" and _lacks_its_value(element):
            number, column = coordinate_to_tuple(element.get("r"))
            found.put(number, column - 1, "=" + (element.findtext("{*}f") or "..."))
    for linked in _links(archive, part).values():
        if re.search(r"/comments?[^/]*\.xml$", linked):
            for _, comment in _elements(archive.open(linked), "comment"):
                number, column = coordinate_to_tuple(comment.get("ref"))
                found.comments.append((number, column - 1, "".join(comment.itertext())))


def _is_hidden(element: ElementTree.Element, extent: str) -> bool:
    """Whether a row or a column is marked as hidden, or has been dragged shut."""
    # openpyxl writes a height of zero as a custom height without a number.
    unstated = 0 if element.get("customHeight") in ("1", "true") else 1
    return element.get("hidden") in ("1", "true") or float(element.get(extent) or unstated) < 0.5


def _lacks_its_value(cell: ElementTree.Element) -> bool:
    # A formula whose result is empty text is stored with the type "str".
    stored = cell.findtext("{*}v") or cell.get("t") == "str"
    return cell.find("{*}f") is not None and not stored and "r" in cell.attrib


def xls_sheets(data: bytes) -> Iterator[Sheet]:
    """The sheets of a workbook of Excel 97 to 2003."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return shown(value, (style.format_str or "") if style else "")

    def load(sheet: Any) -> Cells:
        found = Cells(merged=[(top + 1, end, left) for top, end, left, _ in sheet.merged_cells])
        found.hidden_rows = {
            k + 1 for k, row in sheet.rowinfo_map.items() if row.hidden or not row.height
        }
        found.hidden_columns = {
            k for k, col in sheet.colinfo_map.items() if col.hidden or not col.width
        }
        found.comments = [(k + 1, at, note.text) for (k, at), note in sheet.cell_note_map.items()]
        for number, cells in enumerate(sheet.get_rows(), 1):
            found.add(number, [text(cell) for cell in cells])
            styles = (book.xf_list[cell.xf_index] for cell in cells if cell.value != "")
            if any(book.font_list[style.font_index].struck_out for style in styles):
                found.struck_rows.add(number)
        return found

    for sheet in book.sheets():
        yield Sheet(sheet.name, bool(sheet.visibility), partial(load, sheet))


def ods_sheets(data: bytes) -> Iterator[Sheet]:
    """The sheets of an OpenDocument workbook."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    # The layout is read first, since a few bytes can repeat a cell a billion times.
    layouts = _ods_layouts(zipfile.ZipFile(io.BytesIO(data)))
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def load(name: str) -> Cells:
        found, formats = layouts[name]
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for number, values in enumerate(rows, 1):
            found.add(
                number, [shown(x, formats.get((number, k), "")) for k, x in enumerate(values)]
            )
        for (number, column), text in formats.items():
            if text.startswith("="):
                found.put(number, column, text)
        return found

    for about in book.sheets_metadata:
        hidden = about.visible != SheetVisibleEnum.Visible
        yield Sheet(about.name, hidden, partial(load, about.name))


def _ods_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """The text that each cell style shows beside a number, quoted as in Excel's formats."""
    texts, styles = {}, {}
    for part in sorted({"styles.xml", "content.xml"} & set(archive.namelist()), reverse=True):
        for name, element in _elements(archive.open(part), "number-style", "style", "table-row"):
            if name == "number-style":
                literal = "".join(each.text or "" for each in element.findall("{*}text"))
                texts[_attribute(element, "name")] = literal.replace('"', "")
            elif name == "style":
                links = (
                    _attribute(element, key) for key in ("data-style-name", "parent-style-name")
                )
                styles[_attribute(element, "name")] = tuple(links)
    own = {name: texts.get(data, "") for name, (data, _) in styles.items()}
    shown = {
        name: own[name] if data else own.get(parent) for name, (data, parent) in styles.items()
    }
    return {name: f'0"{text}"' for name, text in shown.items() if text}


def _ods_format(cell: ElementTree.Element, styled: str) -> str:
    """A cell's number format, or its formula if that has no stored value."""
    kind, formula = _attribute(cell, "value-type"), _attribute(cell, "formula")
    if formula and not kind and not len(cell):
        return "=" + formula.partition("=")[2]
    return "%" if kind == "percentage" else styled


def _ods_layouts(archive: zipfile.ZipFile) -> dict[str, tuple[Cells, dict[tuple[int, int], str]]]:
    """Each sheet's merges and hidden rows, and its number formats and formulas without a value."""
    layouts, styles, defaults = {}, _ods_formats(archive), dict[int, str]()
    found, formats, number, widest, declared = Cells(), dict[tuple[int, int], str](), 1, 0, 0
    for name, element in _elements(
        archive.open("content.xml"), "table", "table-column", "table-row"
    ):
        if name == "table-column":
            count = min(int(_attribute(element, "number-columns-repeated", "1")), limits.COLUMNS)
            if _attribute(element, "visibility", "visible") != "visible":
                found.hidden_columns.update(range(declared, declared + count))
            style = _attribute(element, "default-cell-style-name")
            defaults |= dict.fromkeys(
                range(declared, declared + count) if style in styles else (), style
            )
            declared += count
            continue
        if name == "table":
            layouts[_attribute(element, "name")] = (found, formats)
            found, formats, number, widest, declared = Cells(), {}, 1, 0, 0
            defaults = {}
            continue
        numbers = range(number, number + int(_attribute(element, "number-rows-repeated", "1")))
        column = 0
        for cell in element:
            columns = range(column, column + int(_attribute(cell, "number-columns-repeated", "1")))
            kind, formula = _attribute(cell, "value-type"), _attribute(cell, "formula")
            if kind or formula or len(cell):
                widest = max(widest, columns.stop)
                check_shape(numbers.stop, widest)
                if _attribute(element, "visibility", "visible") != "visible":
                    found.hidden_rows.update(numbers)
                style = _attribute(cell, "style-name")
                for k in columns:
                    if text := _ods_format(cell, styles.get(style or defaults.get(k, ""), "")):
                        formats |= {(row, k): text for row in numbers}
            if (spanned := int(_attribute(cell, "number-rows-spanned", "1"))) > 1:
                found.merged.append((number, number + spanned - 1, column))
            if (note := cell.find("{*}annotation")) is not None:
                found.comments.append((number, column, " ".join(note.itertext())))
            column = columns.stop
        number = numbers.stop
    return layouts
