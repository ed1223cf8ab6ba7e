"""The account of a reading: the cells as they stood, and what was made of each column and row."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import InputError
from ..notebook import ShownByFields
from ..tables.measurements import Measurements
from .applying import Applied
from .guessing.draft import Draft
from .reading import Reader
from .schema import Field

# The roles that a user can assign, and the keyword of `read` that takes the column's number.
ROLE_OPTIONS = {
    "value": "value_column",
    "uncertainty": "uncertainty_column",
    "minus": "minus_column",
    "plus": "plus_column",
    "variance": "variance_column",
    "lower": "lower_column",
    "upper": "upper_column",
    "label": "label_column",
    "group": "group_column",
    "dof": "dof_column",
    "year": "year_column",
    "quantity": "quantity_column",
    "count": "count_column",
    "unit": "unit_column",
    "factor": "coverage_column",
}


@dataclass(frozen=True)
class ColumnAccount:
    """One column. `number` counts from 1, and `header` is empty in a table without one.

    `role` is a key of ROLE_OPTIONS; another role of a `Schema`, such as "interval" or "unused".
    `notes` say what was applied to it, such as "divided by 2".

    >>> from klmodels.readers import examine
    >>> [column.role for column in examine({"value": [1, 2], "error": [3, 4]}).columns]
    ['value', 'uncertainty']
    """

    number: int
    header: str
    role: str = "unused"
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RowAccount:
    """One row's `cells` as text. `position` is its row in the table, or None if it is not in it.

    >>> from klmodels.readers import examine
    >>> row = examine({"value": [1, 2], "error": [3, 4]}).rows[-1]
    >>> row.cells, row.position
    (('2', '4'), 1)
    """

    place: str
    cells: tuple[str, ...]
    position: int | None = None
    note: str = ""


@dataclass(frozen=True)
class Reading(ShownByFields):
    """What `examine` found: either the `table` or the `error` that refused it.

    After a refusal, `columns` and `rows` hold whatever had been made out by then.

    >>> from klmodels.readers import examine
    >>> reading = examine({"value": [1, 2], "error": [3, -4]})
    >>> reading.table, isinstance(reading.error, InputError), len(reading.columns)
    (None, True, 2)
    """

    table: Measurements | None = None
    error: InputError | None = None
    columns: tuple[ColumnAccount, ...] = ()
    rows: tuple[RowAccount, ...] = ()


class SeveralQuantitiesError(InputError):
    """The source holds several quantities, which `read_many` reads one by one.

    `names` lists them and `column` is the header that tells them apart. `marked` says that the
    format itself marks the sets, so that no flag is needed to confirm them. `read_all()` gives
    what `read_many` would, without reading the source again.

    >>> from klmodels import read
    >>> try:
    ...     read({"quantity": list("aabb"), "value": [1, 2, 7, 8], "error": [1, 1, 1, 1]})
    ... except SeveralQuantitiesError as several:
    ...     print(several.names, several.column)
    ('a', 'b') quantity
    """

    def __init__(
        self,
        message: str,
        names: tuple[str, ...] = (),
        column: str = "",
        marked: bool = False,
        read_all: Callable[[], dict[str, Measurements | InputError]] = dict,
    ) -> None:
        super().__init__(message)
        self.names, self.column, self.marked, self.read_all = names, column, marked, read_all


def account_of(reader: Reader) -> tuple[tuple[ColumnAccount, ...], tuple[RowAccount, ...]]:
    """What has been made of a source's columns and rows so far."""
    draft, applied = reader.draft, reader.applied
    if draft is None:
        return (), ()
    roles = {each.number: _role(each) for each in reversed(reader.schema_so_far().columns)}
    notes = [(column.index + 1, text) for column, text in draft.notes if column]
    notes += [(each.number, each.text) for each in (applied.conversions if applied else ())]
    columns = tuple(
        ColumnAccount(k, c.title, roles.get(k, "unused"), tuple(x for at, x in notes if at == k))
        for k, c in enumerate(draft.columns, 1)
    )
    return columns, tuple(_rows(draft, applied))


def _role(field: Field) -> str:
    return "variance" if (field.role, field.form) == ("uncertainty", "variance") else field.role


def _rows(draft: Draft, applied: Applied | None) -> Iterator[RowAccount]:
    notes = {row.number: "" for row in draft.rows}
    notes |= {row.number: str(why) for row, why in (applied.unread if applied else ())}
    positions = {row.number: k for k, row in enumerate(applied.rows if applied else ())}
    for row in draft.grid.rows:
        cells = tuple(str(row.cell(column.index)) for column in draft.columns)
        note = notes.get(row.number, "not selected")
        yield RowAccount(row.place, cells, positions.get(row.number), note)


def described_input(table: Measurements) -> dict[str, Any]:
    """How a table was read, for a JSON result: its schema, conversions and doubts as records.

    >>> from klmodels import read
    >>> described_input(read({"x": [5.1, 5.3], "2σ": [0.2, 0.4]}))["conversions"][0]["switch"]
    '--coverage-factor 1'
    """
    return {
        "schema": table.schema and table.schema.to_dict(),
        "conversions": [asdict(each) for each in table.conversions],
        "doubt_records": [asdict(doubt) for doubt in table.doubts],
    }
