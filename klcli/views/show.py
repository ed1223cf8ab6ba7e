"""A table as it was read: its rows, what was made of each column, and the reader's notes."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from klmodels.errors import InputError
from klmodels.readers import Reading
from klmodels.readers.accepting import doubts_of
from klmodels.tables.measurements import Measurements

from ..render.blocks import Bullets, Section, Table
from .reading import conversion_lines

_MOST_ROWS = 1000
_MOST_COLUMNS = 60
_MOST_PARTS = 4  # more components than this would not fit beside their sum
_MOST_QUANTITIES = 50


def sections(reading: Reading) -> list[Section]:
    """The rows with their standard uncertainties, then the columns, then the notes.

    >>> from klmodels.readers import examine
    >>> sections(examine(["880.2 ± 1.2", "878.5(8)"]))[0].blocks[0].rows[1]
    ['row 2', '2', '878.5', '0.8']
    """
    table = reading.table
    if table is None:
        return columns(reading)
    places = [row.place for row in reading.rows if row.position is not None]
    absent = [(row.place, row.note) for row in reading.rows if row.position is None]
    return [
        Section(_title(table), [rows_table(table, places), Bullets(conversion_lines(table))]),
        Section(
            "Not in the table", [Table(["place", "why"], absent, limit=20) if absent else None]
        ),
        *columns(reading),
        Section("How it was read", [Bullets(table.notes)]),
    ]


def columns(reading: Reading) -> list[Section]:
    """What each column was taken for, as far as the reader got."""
    first = reading.rows[0].cells if reading.rows else ()
    rows = [
        [column.number, column.header, cell[:40], column.role, "; ".join(column.notes)]
        for column, cell in zip(reading.columns, first, strict=True)
    ]
    header = ["column", "header", "first cell", "read as", "note"]
    shown = len(header) - (not any(row[-1] for row in rows))
    table = Table(header[:shown], [row[:shown] for row in rows], limit=_MOST_COLUMNS)
    return [Section("Columns", [table if rows else None])]


def quantities(tables: Mapping[str, Measurements | InputError]) -> list[Section]:
    """A section for each of a file's first quantities, with its rows or why it cannot be read."""
    found = [
        Section(name, [f"Refused: {table}"])
        if isinstance(table, InputError)
        else Section(_title(table), [rows_table(table)])
        for name, table in list(tables.items())[:_MOST_QUANTITIES]
    ]
    read = [table for table in tables.values() if isinstance(table, Measurements)]
    more = f", of which the first {len(found)} are shown" if len(tables) > len(found) else ""
    return [
        *found,
        Section(
            "Quantities",
            [
                f"There are {len(tables):,}{more}; --select shows one in full.",
                Bullets(conversion_lines(*read)),
            ],
        ),
    ]


def shown_doubts(tables: Mapping[str, Measurements | InputError]) -> list[str]:
    """The doubts about the quantities that are shown, each once."""
    shown = [t for t in list(tables.values())[:_MOST_QUANTITIES] if isinstance(t, Measurements)]
    return doubts_of(shown)


def _title(table: Measurements) -> str:
    scale = ", natural logarithms" if table.log else f", in {table.unit}" if table.unit else ""
    count = f"{len(table):,} rows{scale}"
    return f"{table.quantity}: {count}" if table.quantity else count


def _value(number: Decimal) -> str:
    return f"{number:f}" if -7 < number.adjusted() < 20 else f"{number:e}"


def _error(minus: float, plus: float) -> str:
    return f"{plus:.6g}" if minus == plus else f"+{plus:.6g} -{minus:.6g}"


def rows_table(table: Measurements, places: Sequence[str] = (), most: int = _MOST_ROWS) -> Table:
    """The first rows, with their standard uncertainties, components and other columns."""
    shown = range(min(len(table), most))
    values = [f"{x:.6g}" for x in table.values[: len(shown)]] if table.log else None
    data: dict[str, list[str]] = {"place": list(places[:most])} if places else {}
    data["label"] = [table.labels[k] for k in shown]
    data["value"] = values or [_value(table.exact_values[k]) for k in shown]
    if table.uncertainties is not None:
        data["uncertainty"] = [f"{table.uncertainties[k]:.6g}" for k in shown]
    for part in table.components if len(table.components) <= _MOST_PARTS else ():
        sizes = [_error(part.minus[k], part.plus[k]) for k in shown]
        if sizes != data["uncertainty"]:
            data[part.name if part.name not in data else f"{part.name} (sides)"] = sizes
    data |= _descriptive_columns(table, shown)
    more = len(table) - len(shown)
    caption = f"{more:,} more rows are not shown." if more else ""
    return Table(list(data), [list(row) for row in zip(*data.values(), strict=True)], caption)


def _descriptive_columns(table: Measurements, shown: range) -> dict[str, list[str]]:
    data = {}
    if table.groups is not None:
        data["group"] = [table.groups[k] for k in shown]
    for name, numbers in (("dof", table.dof), ("year", table.years)):
        if numbers is not None:
            data[name] = [f"{numbers[k]:g}".replace("nan", "") for k in shown]
    for name, numbers in table.covariates.items():
        data.setdefault(
            name if name in ("dof", "year") else f"covariate {name}",
            [f"{numbers[k]:g}" for k in shown],
        )
    if not table.included.all():
        data["used"] = ["yes" if table.included[k] else "no" for k in shown]
    return data
