"""`read`: from any source to a checked table."""

import hashlib
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from .. import limits
from ..correlation import check_size
from ..errors import InputError, check_choice
from ..measurements import Measurements
from . import delimited, structured
from .assembly import Sheet
from .grid import Grid, Row
from .notation import looks_numeric, parse_measurement
from .numerals import Notation
from .options import ReadOptions

_EXAMPLES = {
    "neutron": {
        "quantity": "neutron lifetime",
        "unit": "s",
        "credit": "the compilation of Zhang et al. (2022) as tabulated by Golovko: a benchmark, "
        "from which no lifetime is recommended",
    }
}


def read(source: Any, **options: Any) -> Measurements:
    """Read a path, "-", "example:neutron", "pdg:S017T", a DataFrame or a list of measurements.

    `options` are the fields of `ReadOptions`. The table's `notes` say how it was read.

    >>> read(["880.2 ± 1.2", "878.5(8)"]).uncertainties.tolist()
    [1.2, 0.8]
    """
    chosen = ReadOptions.of(options)
    if isinstance(source, str) and source.startswith("pdg:"):
        from .pdg_source import load

        source = load(source.removeprefix("pdg:"))
    if isinstance(source, Measurements):
        table = _excluding(source, chosen)
    else:
        with _loaded(source, chosen) as (grid, fields):
            sheet = Sheet(grid, chosen)
            if len(names := _by_quantity(sheet)) > 1:
                raise InputError(
                    f"it holds {len(names)} quantities; choose one with "
                    f"--select '{sheet.layout.roles['quantity'].title}={next(iter(names))}'"
                )
            table = sheet.measurements(sheet.rows, **fields)
    for declaration in chosen.shared:
        name, _, across = declaration.partition(":")
        table = table.share(name, across or "all")
        scope = "within each group" if across == "group" else "by all rows"
        table = table.replace(notes=(*table.notes, f"'{name}' is shared {scope}"))
    if chosen.correlation is None:
        return table
    matrix, origin = chosen.correlation, "correlations as given"
    if isinstance(matrix, str | os.PathLike):
        matrix, origin = (
            read_correlation(matrix, chosen.decimal, chosen.encoding),
            f"correlations from {matrix}",
        )
    return table.replace(correlation=matrix, notes=(*table.notes, origin))


def read_quantities(source: Any, **options: Any) -> dict[str, Measurements]:
    """Read a table with quantity and year columns: one table for each of two or more rows."""
    chosen = ReadOptions.of(options)
    if chosen.correlation is not None or chosen.shared:
        raise InputError("correlations cannot be given for a table of several quantities")
    with _loaded(source, chosen) as (grid, fields):
        sheet = Sheet(grid, chosen)
        for role in ("quantity", "year"):
            if role not in sheet.layout.roles:
                raise InputError(f"there is no {role} column; name it with --{role}-column")
        groups = _by_quantity(sheet)
        enough = {k: rows for k, rows in groups.items() if sum(map(sheet.is_included, rows)) > 1}
        if len(enough) < len(groups):
            grid.notes.append(f"quantities skipped for a single row: {len(groups) - len(enough)}")
        return {
            name: sheet.measurements(rows, **(fields | {"quantity": name}))
            for name, rows in enough.items()
        }


def read_correlation(path: Any, decimal: str | None = None, encoding: str | None = None) -> Any:
    """A square matrix whose first row, and perhaps first column, holds the labels: a DataFrame."""
    import pandas as pd

    with _loaded(path, ReadOptions(decimal=decimal, encoding=encoding)) as (grid, _):
        rows = grid.rows if grid.header is None else [Row("the header", grid.header), *grid.rows]
        check_size(len(rows) - 1)
        if len(rows) < 3 or (
            len(rows) == len(rows[0].cells) == len(rows[-1].cells)
            and all(map(looks_numeric, rows[0].cells))
        ):
            raise InputError("a correlation matrix needs the table's labels in its first row")
        size, notation = len(rows) - 1, Notation((c for row in rows for c in row.cells), decimal)
        names = rows[0].cells[-size:]
        for row in rows:
            if len(row.cells) not in (size, size + 1):
                raise InputError(
                    f"it is not square: {size} rows, but {row.place} has {len(row.cells)} cells"
                )

        def numbers(row: Row) -> list[float]:
            try:
                return [float(parse_measurement(c, notation).value) for c in row.cells[-size:]]
            except InputError as error:
                raise InputError(f"{row.place}: the correlation {error}") from None

        index = [r.cells[0] if len(r.cells) > size else names[k] for k, r in enumerate(rows[1:])]
        return pd.DataFrame([*map(numbers, rows[1:])], index=index, columns=names)


def _by_quantity(sheet: Sheet) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in sheet.rows:
        groups.setdefault(row.cell(sheet.layout.index("quantity")), []).append(row)
    return groups


def _excluding(table: Measurements, options: ReadOptions) -> Measurements:
    if replace(options, exclude=(), shared=(), correlation=None) != ReadOptions():
        raise InputError("this source takes only --exclude, --shared and --correlation")
    if not options.exclude:
        return table
    for label in options.exclude:
        check_choice("label to exclude", label, table.labels)
    return table.replace(
        included=table.included & [label not in options.exclude for label in table.labels],
        notes=(*table.notes, "left out of the consensus: " + ", ".join(options.exclude)),
    )


@contextmanager
def _loaded(source: Any, options: ReadOptions) -> Iterator[tuple[Grid, dict[str, Any]]]:
    """The source's grid, and the table's fields that tell of it. Errors inside get its name."""
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        yield structured.object_grid(source), {}
        return
    name = str(getattr(source, "name", "a stream") if hasattr(source, "read") else source)
    try:
        data, fields = _contents(source)
        grid = _grid(data, options)
        if credit := fields.pop("credit", None):
            grid.notes.insert(0, credit)
        yield grid, fields | {"source": name, "source_sha256": hashlib.sha256(data).hexdigest()}
    except InputError as error:
        raise InputError(f"{'standard input' if name == '-' else name}: {error}") from None


def _contents(source: Any) -> tuple[bytes, dict[str, Any]]:
    if isinstance(source, str) and source.startswith("example:"):
        name = source.removeprefix("example:")
        check_choice("example", name, _EXAMPLES)
        return (resources.files("klmodels") / f"data/{name}.csv").read_bytes(), dict(
            _EXAMPLES[name]
        )
    too_large = InputError(f"it is larger than the limit of {limits.FILE_BYTES:,} bytes")
    try:
        if source == "-":
            source = getattr(sys.stdin, "buffer", sys.stdin)
        if hasattr(source, "read"):
            data = source.read(limits.FILE_BYTES + 1)
        elif Path(source).stat().st_size > limits.FILE_BYTES:
            raise too_large
        else:
            with Path(source).open("rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    if len(data) > limits.FILE_BYTES:
        raise too_large
    return data.encode() if isinstance(data, str) else data, {}


def _grid(data: bytes, options: ReadOptions) -> Grid:
    if data.startswith(b"PK\x03\x04"):
        return structured.workbook_grid(data, options.sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook; save it as .xlsx or CSV")
    text, encoding = delimited.decode(data, options.encoding)
    if (lines := text.count("\n")) > 2 * limits.ROWS and len(
        re.findall(r"\S\n", text)
    ) > 2 * limits.ROWS:
        raise InputError(f"it has {lines:,} lines; the limit is {limits.ROWS:,} rows")
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{"\]\d-])', text):
        grid = structured.json_grid(text)
    else:
        grid = (
            structured.ncb_grid(text)
            if structured.is_ncb(text)
            else delimited.text_grid(text, options)
        )
    if encoding != "UTF-8":
        grid.notes.append(f"encoding: {encoding}")
    return grid
