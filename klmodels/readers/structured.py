"""Sources that mark their own cells: workbooks, JSON, NIST's .ncb files and Python objects."""

import io
import json
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Number
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, check_choice
from .grid import Grid, Row
from .numerals import Typed

_NCB_COLUMNS = {"lablabels": "label", "mean": "value", "se": "uncertainty", "df": "dof"}


def _text(item: Any) -> str:
    if hasattr(item, "nominal_value"):
        return Typed(f"{float(item.nominal_value)!r} ± {float(item.std_dev)!r}")
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(item, Number) and not isinstance(item, bool):
        return Typed(item)
    return str(item).strip()


def _rows(records: Iterable[Iterable[Any]]) -> list[Row]:
    rows = (Row(f"row {k}", [*map(_text, record)]) for k, record in enumerate(records, 1))
    return [row for row in rows if any(cell not in ("", "nan") for cell in row.cells)]


def workbook_grid(data: bytes, sheet: str | None) -> Grid:
    """One sheet of an xlsx workbook, with the values that its formulas last had."""
    import openpyxl

    def shown(cell: Any) -> Any:
        if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
            return f"{Decimal(str(cell.value)) * 100:E} %"
        return cell.value

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 5 * limits.FILE_BYTES:
            raise InputError(f"it unpacks to more than {5 * limits.FILE_BYTES:,} bytes")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if sheet is not None:
                check_choice("sheet", sheet, book.sheetnames)
            for page in [book[sheet]] if sheet else book.worksheets:
                page.reset_dimensions()
                rows = _rows(map(shown, row) for row in page.iter_rows())
                if sheet or any(any(map(str.isdigit, "".join(row.cells))) for row in rows):
                    break
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is not a readable xlsx workbook ({error})") from error
    others = "; choose another with --sheet" * (len(book.sheetnames) > 1)
    return Grid(rows, [f"sheet '{page.title}' of a workbook{others}"])


def json_grid(text: str) -> Grid:
    """JSON records, columns or rows, at the top or under one key."""
    try:
        document = json.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from error
    extras = {}
    if isinstance(document, dict):
        extras = {k: document[k] for k in ("unit", "quantity") if isinstance(document.get(k), str)}
        lists = [item for item in document.values() if isinstance(item, list) and item]
        nested = [item for item in lists if isinstance(item[0], dict | list)]
        if len(nested) == 1 and "columns" in document:
            return Grid(_rows(nested[0]), ["JSON"], [*map(str, document["columns"])])
        document = nested[0] if len(nested) == 1 else document
    grid = object_grid(document)
    grid.notes, grid.extras = ["JSON"], extras
    return grid


def is_ncb(text: str) -> bool:
    """Whether the text is a NIST Consensus Builder configuration."""
    return {"mean", "se"} <= {line.partition("=")[0].strip() for line in text[:100_000].split("\n")}


def ncb_grid(text: str) -> Grid:
    """A NIST Consensus Builder file. Its settings for that program are not read."""
    pairs = (line.partition("=") for line in text.split("\n"))
    entries = {key.strip(): value.strip() for key, _, value in pairs}
    columns = {
        name: entries[key].split(",") for key, name in _NCB_COLUMNS.items() if entries.get(key)
    }
    grid = object_grid(columns)
    grid.notes = ["a NIST Consensus Builder file"]
    grid.extras = {"unit": entries.get("units", ""), "minus_excludes": True}
    return grid


def object_grid(source: Any) -> Grid:
    """A DataFrame, a mapping of columns, or a sequence of records, rows or numbers."""
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):
        source = source.to_frame(source.name or "value")
    if hasattr(source, "itertuples"):
        return _frame_grid(source)
    if isinstance(source, Mapping):
        return _mapping_grid(source)
    if isinstance(source, str) or not np.iterable(source):
        raise InputError(f"a {type(source).__name__} is not a table")
    items = list(source)
    if items and all(isinstance(item, Mapping) for item in items):
        names = list(dict.fromkeys(name for item in items for name in item))
        records = ([item.get(name) for name in names] for item in items)
        return Grid(_rows(records), ["records"], [*map(str, names)])
    if any(np.iterable(item) and not isinstance(item, str) for item in items):
        return Grid(_rows(np.atleast_1d(np.array(item, object)) for item in items), ["rows"])
    rows = [Row(f"row {k}", [_text(item)]) for k, item in enumerate(items, 1)]
    return Grid(rows, ["a list"], ["value"], extras=_correlation_of(items))


def _frame_grid(frame: Any) -> Grid:
    header = None if list(frame.columns) == [*range(frame.shape[1])] else [*map(str, frame.columns)]
    labelled = header is not None and (frame.index.name or frame.index.dtype.kind not in "iu")
    if header is not None and labelled:
        header.insert(0, str(frame.index.name or "id"))
    rows = _rows(frame.itertuples(index=bool(labelled), name=None))
    extras: dict[str, Any] = {}
    for _, column in frame.select_dtypes(object, exclude="string").items():
        extras |= _correlation_of(list(column))
    return Grid(rows, ["a DataFrame"], header, extras=extras)


def _mapping_grid(source: Mapping[Any, Any]) -> Grid:
    columns = {
        str(name): list(column.values() if isinstance(column, Mapping) else column)
        for name, column in source.items()
        if np.iterable(column) and not isinstance(column, str)
    }
    if not columns:  # a measurement for each label
        extras = _correlation_of(list(source.values()))
        return Grid(_rows(source.items()), ["a mapping"], ["label", "value"], extras=extras)
    inner = next(iter(source.values()))
    if isinstance(inner, Mapping) and "value" in inner:  # a record for each label
        return object_grid([{"label": name, **record} for name, record in source.items()])
    if len({len(column) for column in columns.values()}) > 1:
        sizes = ", ".join(f"'{name}' has {len(column)}" for name, column in columns.items())
        raise InputError(f"the columns differ in length: {sizes}")
    return Grid(_rows(zip(*columns.values(), strict=True)), ["columns"], list(columns))


def _correlation_of(items: list[Any]) -> dict[str, Any]:
    """The correlations that `uncertainties` objects carry, if they have any."""
    if not items or not all(hasattr(item, "derivatives") for item in items):
        return {}
    variables = [id(variable) for item in items for variable in item.derivatives]
    if len(set(variables)) == len(variables):
        return {}
    from uncertainties import correlation_matrix

    from ..correlation import check_size

    check_size(len(items))
    return {"correlation": correlation_matrix(items)}
