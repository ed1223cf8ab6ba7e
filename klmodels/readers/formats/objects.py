"""Sources that hold typed cells: Python objects, JSON and Parquet."""

import io
import json
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Number
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...tables.correlation import are_ufloats, of_ufloats
from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..numerals import Typed
from ..wording import some
from .grid import Grid, Remark, Row, check_shape


def cell_text(item: object) -> str:
    """A stored cell as text. A number is marked as `Typed`, and a missing entry is empty."""
    if hasattr(item, "nominal_value") and hasattr(item, "std_dev"):
        return Typed(f"{float(item.nominal_value)!r} ± {float(item.std_dev)!r}")
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(item, Number) and not isinstance(item, bool):
        return Typed(item)
    return str(item).strip()


def _rows(records: Iterable[Iterable[Any]]) -> list[Row]:
    rows = (Row(f"row {k}", [*map(cell_text, record)], k) for k, record in enumerate(records, 1))
    return [row for row in rows if any(cell not in ("", "nan") for cell in row.cells)]


def _texts(document: Mapping[Any, Any], depth: int = 2) -> list[Remark]:
    """The entries beside the table, such as "coverage_factor": 2, as remarks."""
    remarks = []
    for key, item in document.items():
        if isinstance(item, str | Number):
            remarks.append(Remark(f"the entry '{key}'", f"{str(key).replace('_', ' ')}: {item}"))
        elif isinstance(item, Mapping) and depth and len(item) < 50:
            remarks += [remark for remark in _texts(item, depth - 1) if not str(key).isdigit()]
    return remarks


def json_document(text: str) -> Any:
    """The value of a JSON text, or the list of those in JSON Lines. Numbers keep their digits."""
    try:
        try:
            return json.loads(text, parse_float=Decimal)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(x, parse_float=Decimal) for x in text.split("\n") if x.strip()]
    except RecursionError:
        raise InputError("it is JSON that is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from error


def json_grid(document: Any) -> Grid:
    """JSON records, columns or rows, at the top or under one key."""
    if not isinstance(document, dict):
        grid = object_grid(document)
        grid.notes = ["JSON"]
        return grid
    lists = [item for item in document.values() if isinstance(item, list) and item]
    nested = [item for item in lists if isinstance(item[0], dict | list)]
    if not lists:
        nested = lists = _keyed_records(document)
    if len(nested) == 1 and isinstance(document.get("columns"), list):
        grid = object_grid(nested[0])
        grid.header = grid.header or [*map(str, document["columns"])]
    else:
        grid = object_grid(nested[0] if len(nested) == 1 else document)
    grid.notes, grid.remarks = ["JSON"], _texts(document) if lists else []
    grid.unit, grid.quantity = (
        document[key] if isinstance(document.get(key), str) else "" for key in ("unit", "quantity")
    )
    return grid


def _keyed_records(document: dict[str, Any]) -> list[Any]:
    """The entries of a document that hold a record for each label."""
    keyed = (item for item in document.values() if isinstance(item, dict) and item)
    found = [item for item in keyed if all(map(_is_record, item.values()))]
    return [] if _is_record(document) else found


def parquet_grid(data: bytes) -> Grid:
    """A Parquet file, with the units that its fields declare."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        # Text stays in its dictionary, where a long entry repeated in every row costs nothing.
        names = pq.read_schema(io.BytesIO(data)).names
        file = pq.ParquetFile(io.BytesIO(data), read_dictionary=names)
        about = file.metadata
        check_shape(about.num_rows, about.num_columns, titles=0)
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        if size > limits.FILE_BYTES:
            raise InputError(f"it unpacks to more than the limit of {limits.FILE_BYTES:,} bytes")
        fields = [field for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        table = file.read([field.name for field in fields])
        columns = [
            [cell for chunk in column.chunks for cell in _arrow_cells(chunk)]
            for column in table.columns
        ]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is not a readable Parquet file ({error})") from error
    return _described_parquet(file, table, columns)


def _described_parquet(file: Any, table: Any, columns: list[list[Any]]) -> Grid:
    names = file.schema_arrow.names
    header = ["id" if name == "__index_level_0__" else name for name in table.column_names]
    grid = Grid(_rows(zip(*columns, strict=True)), ["a Parquet file"], header)
    for field in table.schema:
        about = {key: x.decode(errors="replace") for key, x in (field.metadata or {}).items()}
        grid.describe(field.name, about.get(b"unit"), about.get(b"description"))
    entries = (file.schema_arrow.metadata or {}).items()
    texts = {key.decode(errors="replace"): item.decode(errors="replace") for key, item in entries}
    # The entry "pandas" only lists the columns' types.
    grid.remarks += _texts({k: x.replace('"', "") for k, x in texts.items() if k != "pandas"})
    if nested := [name for name in names if name not in table.column_names]:
        problem = (
            f"the nested columns {some(nested)} are not read; if they hold errors, flatten them"
        )
        grid.doubts.append(Doubt(problem, rule="nested-columns"))
    return grid


def _arrow_cells(chunk: Any) -> list[Any]:
    if hasattr(chunk, "dictionary"):
        entries = chunk.dictionary.to_pylist()
        return [None if k is None else entries[k] for k in chunk.indices.to_pylist()]
    # As float32, 31.2 prints as it was typed; widened first, it would be 31.200000762939453.
    single = str(chunk.type) == "float"
    return [np.float32(x) if single and x is not None else x for x in chunk.to_pylist()]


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
    check_shape(len(items), 1, titles=1)
    if items and all(isinstance(item, Mapping) for item in items):
        names = list(dict.fromkeys(name for item in items for name in item))
        check_shape(len(items), len(names))
        records = ([item.get(name) for name in names] for item in items)
        return Grid(_rows(records), ["records"], [*map(str, names)])
    if any(np.iterable(item) and not isinstance(item, str) for item in items):
        return Grid(_rows(np.atleast_1d(np.array(item, object)) for item in items), ["rows"])
    rows = [Row(f"row {k}", [cell_text(item)], k) for k, item in enumerate(items, 1)]
    return Grid(rows, ["a list"], ["value"], correlation=_correlation_of(items))


def _frame_grid(frame: Any) -> Grid:
    check_shape(len(frame), len(frame.columns), titles=0)
    header = None if list(frame.columns) == [*range(frame.shape[1])] else [*map(str, frame.columns)]
    labelled = header is not None and (frame.index.name or frame.index.dtype.kind not in "iu")
    if header is not None and labelled:
        header.insert(0, str(frame.index.name or "id"))
    rows = _rows(frame.itertuples(index=bool(labelled), name=None))
    objects = frame.select_dtypes(object, exclude="string")
    correlation = _correlation_of(*(list(column) for _, column in objects.items()))
    return Grid(rows, ["a DataFrame"], header, correlation=correlation)


def _is_record(item: object) -> bool:
    """Whether a mapping's keys name a value or an error, and so are those of columns."""
    keys = {str(key).lower() for key in item} if isinstance(item, Mapping) else set()
    return bool(keys & (v.VALUE_WORDS | v.ERRORS))


def _mapping_grid(source: Mapping[Any, Any]) -> Grid:
    columns = {
        str(name): list(column.values() if isinstance(column, Mapping) else column)
        for name, column in source.items()
        if np.iterable(column) and not isinstance(column, str)
    }
    if not columns:  # a measurement for each label
        matrix = _correlation_of(list(source.values()))
        return Grid(_rows(source.items()), ["a mapping"], ["label", "value"], correlation=matrix)
    if all(map(_is_record, source.values())) and not _is_record(source):  # one for each label
        return object_grid([{"label": name, **record} for name, record in source.items()])
    entries = (entry for column in columns.values() for entry in column[:100])
    if any(
        isinstance(x, Mapping) and any(isinstance(y, Mapping) for y in x.values()) for x in entries
    ):
        raise InputError(
            "its records are nested inside other records; give a list of them, with a key for each "
            "column, such as label, value and uncertainty"
        )
    check_shape(max(map(len, columns.values())), len(columns), titles=0)
    if len({len(column) for column in columns.values()}) > 1:
        sizes = some(f"'{name}' has {len(column)}" for name, column in columns.items())
        raise InputError(f"the columns differ in length: {sizes}")
    return Grid(
        _rows(zip(*columns.values(), strict=True)),
        ["columns"],
        list(columns),
        remarks=_texts(source),
        correlation=_correlation_of(*columns.values()),
    )


def _correlation_of(*columns: list[Any]) -> Any:
    """The correlations that the first column of `uncertainties` objects carries, if any."""
    for items in (each for each in columns if each and all(are_ufloats([x]) for x in each)):
        return of_ufloats(items, lambda row: f"row {row + 1}", None)[2]
    return None
