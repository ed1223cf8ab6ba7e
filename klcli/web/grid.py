"""The table as it was read, as JSON for the page to lay out. Every text in it is plain text."""

from contextlib import suppress
from typing import Any

from klmodels.errors import InputError
from klmodels.readers import Reading, ReadOptions
from klmodels.readers.account import ColumnAccount, RowAccount
from klmodels.readers.sources import Source as Contents

from ..render.blocks import Table
from ..render.text import plain
from ..views import show
from .order import MOST_ROWS, Source
from .table import Loaded, keys_of, row_names

_LONGEST_CELL = 200
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def described(loaded: Loaded) -> dict[str, Any]:
    """The columns and rows, each with its doubts; the other doubts; and the `error`, if any.

    >>> from .order import Order
    >>> found = described(Loaded(Order.of({"source": {"text": "x,U (k=2)\\n1.5,0.2\\n1.7,0.4"}})))
    >>> found["rows"][1]["cells"], found["rows"][1]["read"], found["error"]
    (['1.7', '0.4'], '1.7 ± 0.2', None)
    """
    try:
        table, error = loaded.table, None
    except InputError as refusal:
        table, error = None, plain(str(refusal).partition("\nWith the first choice")[0])
    reading = loaded.laid_out
    as_read = _as_read(reading)
    columns, accounts = reading.columns, [r for r in reading.rows if r.note != "not selected"]
    if not columns and reading.table is not None:
        columns, accounts = _without_a_file(as_read)
    accounts = accounts[:MOST_ROWS]
    shown_columns = [_column(loaded, column, refused=table is None) for column in columns]
    rows = _rows(loaded, accounts, as_read if table is not None and reading.columns else [])

    by_header = {column.header: column.number for column in columns}
    by_position = {account.position: row for account, row in zip(accounts, rows, strict=True)}
    doubts: list[dict[str, Any]] = []
    for doubt in table.doubts if table is not None else ():
        number = by_header.get(doubt.column) if doubt.column else None
        entry = {"text": plain(doubt.message), "column": number}
        row = by_position.get(doubt.row) if doubt.row is not None else None
        (doubts if row is None else row["doubts"]).append(entry)
    return {
        "error": error,
        "columns": shown_columns,
        "rows": rows,
        "doubts": doubts,
        "unit": plain("log scale" if table.log else table.unit) if table is not None else "",
        "quantities": loaded.quantities,
        "quantity": loaded.quantity,
        "sheets": _sheets(loaded.order.source),
    }


def _as_read(reading: Reading) -> list[dict[str, str]]:
    """The rows that `klmodels show` prints."""
    if reading.table is None:
        return []
    printed = show.sections(reading)[0].blocks[0]
    assert isinstance(printed, Table)
    return [dict(zip(printed.header, map(str, row), strict=True)) for row in printed.rows]


def _without_a_file(
    as_read: list[dict[str, str]],
) -> tuple[tuple[ColumnAccount, ...], list[RowAccount]]:
    """A PDG table has no cells of its own, and its columns have no roles to correct."""
    names = [name for name in as_read[0] if name != "used"]
    columns = tuple(ColumnAccount(number, name, "") for number, name in enumerate(names, 1))
    keys = keys_of([row["label"] for row in as_read])
    return columns, [
        RowAccount(keys[position], tuple(row[name] for name in names), position)
        for position, row in enumerate(as_read)
    ]


def _column(loaded: Loaded, column: ColumnAccount, *, refused: bool) -> dict[str, Any]:
    # Once one quantity's rows are selected, the reader may have no further use for its column.
    role = "quantity" if column.number == loaded.quantity_column else column.role
    asked = loaded.order.roles.get(column.number, role)
    notes = list(column.notes)
    if asked != role and not refused:
        notes.append(f"is still read as {role}; give that role to another column")
    return {
        "number": column.number,
        "header": plain(column.header),
        "role": asked if refused else role,
        "notes": list(map(plain, notes)),
    }


def _rows(
    loaded: Loaded, accounts: list[RowAccount], as_read: list[dict[str, str]]
) -> list[dict[str, Any]]:
    names, whole = row_names(loaded.unticked), loaded.unticked.table
    left_by_file = {
        row.place
        for row in loaded.unticked.rows
        if whole is not None and (row.position is None or not whole.included[row.position])
    }
    rows = []
    for account in accounts:
        key, read = account.place, ""
        if as_read and account.position is not None:
            numbers = as_read[account.position]
            read = " ± ".join(numbers[name] for name in ("value", "uncertainty") if name in numbers)
        fixed = key in left_by_file or not names.get(key)
        rows.append(
            {
                "key": key,
                "cells": [plain(cell[:_LONGEST_CELL]) for cell in account.cells],
                "read": read,
                "note": plain(account.note)
                or ("left out by the file" if key in left_by_file else ""),
                "used": key not in left_by_file and (fixed or key not in loaded.order.out),
                "fixed": fixed,
                "doubts": [],
            }
        )
    return rows


def _sheets(source: Source) -> list[str]:
    if source.contents is not None and source.contents.startswith(_WORKBOOKS):
        with suppress(InputError):
            grids = Contents(source.opened()).grids(ReadOptions())
            return [grid.sheet for grid in grids if grid.sheet]
    return []
