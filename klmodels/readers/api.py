"""`read` and its kin: from any source to checked tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from ..errors import InputError, check_choice
from ..tables.measurements import Measurements
from .account import Reading, SeveralQuantitiesError, account_of
from .columns.assembly import Sheet
from .columns.framing import frame
from .columns.tables import choose_table
from .correlations import with_correlations
from .options import ReadOptions
from .sources import loaded
from .wording import flag, not_found, some

Tables = dict[str, Measurements | InputError]


def read(source: Any, **options: Any) -> Measurements:
    """Read a path, "-", "example:neutron", "pdg:S017T", a DataFrame or a list of measurements.

    `options` are the fields of `ReadOptions`. The table's `notes` say how it was read, and its
    `doubts` what was unsure.

    >>> read(["880.2 ± 1.2", "878.5(8)"]).uncertainties.tolist()
    [1.2, 0.8]
    """
    chosen = ReadOptions.of(options)
    if _is_ready_made(source):
        return _ready_made(source, chosen)
    with _opened(source, chosen) as (sheet, fields):
        table = _only_table(sheet.understand(), fields)
    return _correlated(table, sheet)


def read_many(source: Any, by: str | int | None = None, **options: Any) -> Tables:
    """Each quantity's table, or the error that it alone caused, in the order of the source.

    `by` is the column that says what a row measures. Without it, that is found by its header, or
    the format marks the sets itself. "pdg:all" gives every average of the Particle Data Group.

    >>> tables = read_many({"q": "a a b".split(), "value": ["1.5(1)", "1.7(2)", "9(1)"]}, by="q")
    >>> len(tables["a"]), str(tables["b"])
    (2, 'the table has only one row; at least two measurements are needed')
    """
    if isinstance(source, str) and source == "pdg:all":
        return _all_of_the_pdg(ReadOptions.of(options))
    chosen = ReadOptions.of(options if by is None else options | {"quantity_column": by})
    if _is_ready_made(source):
        raise InputError("this source holds one quantity, so it takes no --by")
    with _opened(source, chosen) as (sheet, fields):
        if "quantity" not in sheet.understand().layout.roles:
            raise InputError("no column says which quantity a row measures; name it with --by")
        return _each_table(sheet, fields)


def examine(source: Any, **options: Any) -> Reading:
    """Read like `read`, and tell how each column and row was understood. A refusal is not raised.

    >>> reading = examine({"Age": [31.2, 31.5], "2σ": [0.4, 0.6]})
    >>> reading.columns[1].role, reading.columns[1].notes
    ('uncertainty', ('gives errors that are divided by 2 (2σ)',))
    """
    sheet = None
    try:
        chosen = ReadOptions.of(options)
        if _is_ready_made(source):
            return Reading(_ready_made(source, chosen))
        with _opened(source, chosen) as (sheet, fields):
            table = _only_table(sheet.understand(), fields)
        return Reading(_correlated(table, sheet), None, *account_of(sheet))
    except InputError as error:
        return Reading(None, error, *(account_of(sheet) if sheet else ()))


def read_quantities(source: Any, **options: Any) -> dict[str, Measurements]:
    """Read a table with quantity and year columns: one table for each of two or more rows.

    >>> columns = {"quantity": list("aabb"), "value": [1, 2, 7, 8], "error": [1, 1, 1, 1]}
    >>> list(read_quantities(columns | {"year": [1990, 2000, 1990, 2000]}))
    ['a', 'b']
    """
    chosen = ReadOptions.of(options)
    matrices = (chosen.correlation, chosen.component_correlations)
    if chosen.shared or any(each is not None for each in matrices):
        raise InputError("correlations cannot be given for a table of several quantities")
    with _opened(source, chosen) as (sheet, fields):
        sheet.understand()
        for role in ("quantity", "year"):
            if role not in sheet.layout.roles:
                raise InputError(f"there is no {role} column; name it with --{role}-column")
        sets = sheet.by_quantity()
        enough = {
            k: rows for k, rows in sets.items() if sum(map(sheet.choice.is_included, rows)) > 1
        }
        if skipped := len(sets) - len(enough):
            sheet.grid.notes.append(f"quantities skipped for a single row: {skipped}")
        return {
            name: sheet.measurements(rows, **(fields | {"quantity": name}))
            for name, rows in enough.items()
        }


class History(NamedTuple):
    """One quantity's `table`, with its known value in the table's unit, and its cluster.

    >>> read_history({"value": [1, 2], "error": [1, 1], "truth": [1.5, 1.5]})[""].truth
    Decimal('1.5')
    """

    table: Measurements
    truth: Decimal | None = None
    truth_uncertainty: float = 0.0
    cluster: str = ""


def read_history(source: Any, **options: Any) -> dict[str, History]:
    """Each quantity of two or more rows, with the columns truth, truth_uncertainty and cluster.

    >>> read_history({"value": [1, 2], "error": [1, 1], "cluster": ["a", "a"]})[""].cluster
    'a'
    """
    found = {}
    with _opened(source, ReadOptions.of(options)) as (sheet, fields):
        keys = {column.key: column.index for column in sheet.understand().layout.columns}
        for name, rows in sheet.by_quantity().items():
            if sum(map(sheet.choice.is_included, rows)) > 1:
                truth, error, cluster = (
                    next(filter(None, (row.cell(keys.get(key)) for row in rows)), "")
                    for key in ("truth", "truthuncertainty", "cluster")
                )
                table = sheet.measurements(rows, **(fields | {"quantity": name}))
                known = Decimal(truth) if truth else None
                found[name] = History(table, known, float(error or 0), cluster)
    return found


@contextmanager
def _opened(source: Any, options: ReadOptions) -> Iterator[tuple[Sheet, dict[str, Any]]]:
    with loaded(source, options) as (grids, fields):
        try:
            yield Sheet(frame(choose_table(grids, options), options), options), fields
        except InputError as error:
            if grids and grids[0].garbled:
                error.args = (f"{error}. Also, {grids[0].garbled}",)
            raise


def _only_table(sheet: Sheet, fields: dict[str, Any]) -> Measurements:
    names = tuple(sheet.by_quantity())
    if len(names) > 1:
        column = sheet.layout.roles["quantity"]
        title = sheet.layout.name(column)
        guessed = "; if they are one after all, pass --quantity-column none" * (
            column.role != "quantity"
        )
        raise SeveralQuantitiesError(
            f"it holds {len(names):,} quantities ({some(names, 3)}); combine each with "
            f"{flag('by', title)}, or choose one with {flag('select', f'{title}={names[0]}')}"
            + guessed,
            names,
            title,
            sheet.grid.marks_sets,
            partial(_each_table, sheet, fields),
        )
    return sheet.measurements(sheet.rows, **fields)


def _each_table(sheet: Sheet, fields: dict[str, Any]) -> Tables:
    tables: Tables = {}
    for name, rows in sheet.by_quantity().items():
        try:
            table = sheet.measurements(rows, **(fields | {"quantity": name}))
            tables[name] = _correlated(table, sheet)
        except InputError as error:
            tables[name] = error
    return tables


def _correlated(table: Measurements, sheet: Sheet) -> Measurements:
    options = sheet.options
    return with_correlations(
        table, replace(options, shared=sheet.shared_names()) if options.shared else options
    )


def _is_ready_made(source: Any) -> bool:
    return isinstance(source, Measurements) or (isinstance(source, str) and source[:4] == "pdg:")


def _ready_made(source: Measurements | str, options: ReadOptions) -> Measurements:
    if isinstance(source, str):
        from . import pdg_source

        if source == "pdg:all":
            raise SeveralQuantitiesError(
                "pdg:all holds many quantities; choose one, such as pdg:S017T",
                marked=True,
                read_all=partial(_all_of_the_pdg, options),
            )
        source = pdg_source.load(source.removeprefix("pdg:"))
    _check_only_row_options(options)
    places = _places(source)
    for label in options.exclude:
        if label not in places:
            check_choice("label to exclude", label, source.labels)
    return with_correlations(_excluding(source, options), options)


def _all_of_the_pdg(options: ReadOptions) -> Tables:
    from . import pdg_source

    _check_only_row_options(options)
    listed = pdg_source.load_every()
    labels = {label for table in listed.values() for label in table.labels}
    for label in set(options.exclude) - labels:
        raise not_found("label to exclude", label, sorted(labels))
    tables: Tables = {}
    for name, table in listed.items():
        try:
            tables[name] = with_correlations(_excluding(table, options), options)
        except InputError as error:
            tables[name] = error
    return tables


def _check_only_row_options(options: ReadOptions) -> None:
    rest = replace(options, exclude=(), shared=(), correlation=None, component_correlations=None)
    if rest != ReadOptions():
        raise InputError("this source takes only --exclude and the flags for correlations")


def _excluding(table: Measurements, options: ReadOptions) -> Measurements:
    """The table without the rows that have these labels or, failing that, these places."""
    places, kept, left_out = _places(table), table.included.copy(), []
    for name in options.exclude:
        if name in table.labels:
            kept &= [label != name for label in table.labels]
            left_out.append(name)
        elif name in places:
            kept[places[name]] = False
            left_out.append(f"{name} ({table.labels[places[name]]})")
    if not left_out:
        return table
    note = "left out of the consensus: " + ", ".join(left_out)
    return table.replace(included=kept, notes=(*table.notes, note))


def _places(table: Measurements) -> dict[str, int]:
    return {f"row {k + 1}": k for k in range(len(table.labels))}
