"""From an order to the reader's flags, and so to a table.

Each of the page's controls becomes a flag of the command line, and the table is read with those
flags. That is why the command that the page shows gives the same result.
"""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from klmodels.errors import InputError
from klmodels.readers import ROLE_OPTIONS, Reading, SeveralQuantitiesError, examine
from klmodels.tables.measurements import Measurements

from ..render.text import flag_words
from .order import MOST_ROWS, USE_THE_COMMAND, Order

# The reader takes either all of these from the user or none of them.
_ERROR_ROLES = ("uncertainty", "minus", "plus", "variance", "lower", "upper")
REPEATABLE_ROLES = ("uncertainty", "minus", "plus", "variance")
_OPTIONAL_ROLES = ("label", "group", "dof", "year", "quantity", "count", "unit", "factor")


class Loaded:
    """An order's table, read with the user's corrections.

    `flags` are the keywords that gave the last `reading`. `laid_out` is the last reading that
    made out any rows, and `unticked` the one before rows were ticked out. `quantities` lists those
    of a file with several, of which `quantity` is read; `quantity_column` tells them apart.

    >>> text = "lab,value,error\\nA,1.0,0.1\\nA,1.2,0.1\\nB,1.1,0.1\\nC,1.3,0.1"
    >>> loaded = Loaded(Order.of({"source": {"text": text}, "out": ["line 3", "line 4"]}))
    >>> loaded.command("combine")
    "klmodels combine pasted.txt --exclude 'line 3' --exclude B"
    """

    def __init__(self, order: Order) -> None:
        self.order = order
        self.flags: dict[str, Any] = {}
        self.quantities: tuple[str, ...] = ()
        self.quantity: str | None = None
        self.quantity_column: int | None = None
        self.reading = self.laid_out = Reading()
        self._read(**order.options)
        self._name_columns()
        self._choose_quantity()
        self._name_errors()
        self._free_columns()
        self.unticked = self.laid_out
        self._tick_out()

    @property
    def table(self) -> Measurements:
        """The table; or its refusal is raised."""
        table = self.reading.table
        if table is None:
            raise self.reading.error or InputError("there is no table")
        if len(table) > MOST_ROWS:
            raise InputError(
                f"the table has {len(table):,} rows, and the page takes {MOST_ROWS:,}; "
                + USE_THE_COMMAND
            )
        return table

    def command(self, name: str, **further: object) -> str:
        """The shell command `name` on this table, with `further` flags unless they are None."""
        words = ["klmodels", name, self.order.source.name]
        for option, given in (self.flags | further).items():
            words += flag_words("--" + option.replace("_", "-"), given)
        return shlex.join(words)

    def _read(self, **flags: Any) -> None:
        self.flags |= flags
        self.reading = examine(self.order.source.opened(), **self.flags)
        if self.reading.rows or self.reading.table is not None:
            self.laid_out = self.reading

    def _found_roles(self) -> dict[int, str]:
        return {column.number: column.role for column in self.laid_out.columns}

    def _name_columns(self) -> None:
        roles = self.order.roles
        if flags := _role_flags({k: role for k, role in roles.items() if role not in _ERROR_ROLES}):
            self._read(**flags)
        self._free_columns()

    def _free_columns(self) -> None:
        """Say that there is no column for a role that the reader gave to one meant otherwise."""
        for _ in _OPTIONAL_ROLES:
            taken = {
                ROLE_OPTIONS[role]: "none"
                for number, role in self._found_roles().items()
                if role in _OPTIONAL_ROLES
                and self.order.roles.get(number, role) != role
                and ROLE_OPTIONS[role] not in self.flags
            }
            if not taken:
                return
            self._read(**taken)

    def _choose_quantity(self) -> None:
        several = self.reading.error
        if isinstance(several, SeveralQuantitiesError) and several.names:
            self.quantities, wanted = several.names, self.order.quantity
            self.quantity = wanted if wanted in several.names else several.names[0]
            number = next(k for k, role in self._found_roles().items() if role == "quantity")
            self.quantity_column = number
            column = number if "=" in several.column else several.column
            self._read(select=[*self.flags.get("select", []), f"{column}={self.quantity}"])

    def _name_errors(self) -> None:
        """Naming the errors settles the doubts about them, so it waits until one is corrected."""
        found, asked = self._found_roles(), self.order.roles
        if any(role in _ERROR_ROLES or found.get(k) in _ERROR_ROLES for k, role in asked.items()):
            errors = {k: role for k, role in (found | dict(asked)).items() if role in _ERROR_ROLES}
            ends = {k: role for k, role in asked.items() if role in ("lower", "upper")}
            flags = _role_flags(errors) | _role_flags(ends)
            self._read(**(flags or {"uncertainty_column": ["none"]}))

    def _tick_out(self) -> None:
        names = row_names(self.unticked)
        if excluded := [name for key, name in names.items() if name and key in self.order.out]:
            self._read(exclude=list(dict.fromkeys(excluded)))


def keys_of(labels: Sequence[str]) -> list[str]:
    """Each row's label or, where that repeats, its number.

    >>> keys_of(["A", "B", "A"])
    ['row 1', 'B', 'row 3']
    """
    counts = Counter(labels)
    return [label if counts[label] == 1 else f"row {k}" for k, label in enumerate(labels, 1)]


def row_names(reading: Reading) -> dict[str, str]:
    """By each row's key, what `--exclude` must call it; empty if nothing names that row alone.

    The key is the row's place. A PDG table has no places, so there `keys_of` gives it.

    >>> row_names(examine({"lab": ["A", "A", "B"], "value": [1.5, 1.6, 1.7]}))
    {'row 1': 'row 1', 'row 2': 'row 2', 'row 3': 'B'}
    """
    if not reading.rows:
        return {key: key for key in keys_of(reading.table.labels)} if reading.table else {}
    column = next((each.number - 1 for each in reading.columns if each.role == "label"), None)
    cells = ["" if column is None else row.cells[column] for row in reading.rows]
    # The reader calls a row without a label by its number, and looks for labels before places.
    labels = Counter(cell or str(number) for number, cell in enumerate(cells, 1))
    return {
        row.place: cell
        if labels[cell] == 1 and cell.isprintable()
        else ("" if row.place in labels else row.place)
        for row, cell in zip(reading.rows, cells, strict=True)
    }


def _role_flags(roles: Mapping[int, str]) -> dict[str, Any]:
    flags: dict[str, Any] = {}
    for number, role in sorted(roles.items()):
        if role in REPEATABLE_ROLES:
            flags.setdefault(ROLE_OPTIONS[role], []).append(str(number))
        elif role != "unused":
            flags[ROLE_OPTIONS[role]] = str(number)
    return flags
