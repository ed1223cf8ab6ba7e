"""`read` and its kin: from any source to checked tables."""

import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from ..errors import InputError
from ..files import atomic, check_writable
from ..notebook import fields_as_html
from ..tables.measurements import Measurements
from .account import Reading, SeveralQuantitiesError, account_of
from .applying import known_value
from .correlations import with_correlations
from .options import ReadOptions
from .reading import Reader
from .refusals import complete
from .sources import Source
from .wording import not_found

_LARGE = 1_000_000  # bytes
_LONG_HISTORY = 50  # quantities: the checks for coincidences allow one false doubt in 50 tables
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
    with _reading(Reader(Source(source), chosen), chosen) as reader:
        return _only_table(reader)


def read_many(
    source: Any, by: str | int | Sequence[str | int] | None = None, **options: Any
) -> Tables:
    """Each quantity's table, or the error that it alone caused, in the order of the source.

    `by` is the column, or the columns, that say what a row measures. Without it, one is found by
    its header, or the format marks the sets itself.
    "pdg:all" gives every average of the Particle Data Group.

    >>> tables = read_many({"q": "a a b".split(), "value": ["1.5(1)", "1.7(2)", "9(1)"]}, by="q")
    >>> len(tables["a"]), str(tables["b"])
    (2, 'the table has only one row; at least two measurements are needed')
    """
    if isinstance(source, str) and source == "pdg:all":
        return _all_of_the_pdg(ReadOptions.of(options))
    chosen = ReadOptions.of(options)
    if keys := ReadOptions(quantity_column=by).keys:
        chosen = replace(chosen, quantity_column=(*keys, "none") if chosen.one_quantity else keys)
    if _is_ready_made(source):
        raise InputError("this source holds one quantity, so it takes no --by")
    with _reading(Reader(Source(source), chosen), chosen) as reader:
        if not reader.whole.lists.get("quantity"):
            raise InputError("no column says which quantity a row measures; name it with --by")
        if chosen.exclude or chosen.keep:  # a name that no row has is a fault of the whole
            reader.choice(replace(reader.schema_so_far(), **reader.options.schema_entries()))
        tables = _each_table(reader)
        errors = [each for each in tables.values() if isinstance(each, InputError)]
        # What refuses every quantity in one way is a fault of the whole.
        remedies = {getattr(error, "remedy", "") for error in errors}
        if len(errors) == len(tables) and (
            reader.refusal or (len(remedies) == 1 and any(remedies))
        ):
            raise reader.refusal or errors[0]
        return tables


def examine(source: Any, **options: Any) -> Reading:
    """Read like `read`, and tell how each column and row was understood. A refusal is not raised.

    >>> reading = examine({"Age": [31.2, 31.5], "2σ": [0.4, 0.6]})
    >>> reading.columns[1].role, reading.columns[1].notes
    ('uncertainty', ('gives errors that are divided by 2',))
    """
    reader = None
    try:
        chosen = ReadOptions.of(options)
        if _is_ready_made(source):
            return Reading(_ready_made(source, chosen))
        with _reading(reader := Reader(Source(source), chosen), chosen):
            return Reading(_only_table(reader), None, *account_of(reader))
    except InputError as error:
        return Reading(None, error, *(account_of(reader) if reader else ()))


def read_quantities(source: Any, **options: Any) -> dict[str, Measurements]:
    """Read a table with quantity and year columns: one table for each of two or more rows.

    >>> columns = {"quantity": list("aabb"), "value": [1, 2, 7, 8], "error": [1, 1, 1, 1]}
    >>> list(read_quantities(columns | {"year": [1990, 2000, 1990, 2000]}))
    ['a', 'b']
    """
    return {
        name: each.table for name, each in _histories(source, options, "quantity", "year").items()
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

    def _repr_html_(self) -> str:
        return fields_as_html(self)


def read_history(source: Any, **options: Any) -> dict[str, History]:
    """Each quantity of two or more rows, with the columns truth, truth_uncertainty and cluster.

    >>> read_history({"value": [1, 2], "error": [1, 1], "cluster": ["a", "a"]})[""].cluster
    'a'
    """
    return _histories(source, options)


def _histories(source: Any, options: dict[str, Any], *needed: str) -> dict[str, History]:
    chosen, found = ReadOptions.of(options), {}
    if chosen.shares or chosen.correlation is not None:
        raise InputError("correlations cannot be given for a table of several quantities")
    with _reading(Reader(Source(source), chosen, history=True), chosen) as reader:
        schema, sets = reader.schema_so_far(), reader.sets()
        for role in (role for role in needed if not schema.first(role)):
            raise InputError(f"there is no {role} column; name it with --{role}-column")
        excluded = reader.choice(replace(schema, **reader.options.schema_entries())).excluded
        enough = {k: x for k, x in sets.items() if sum(r.number not in excluded for r in x) > 1}
        if skipped := len(sets) - len(enough):
            reader.grid.notes.append(f"quantities skipped for a single row: {skipped}")
        reader.settled |= {"long_history"} if len(enough) > _LONG_HISTORY else set()
        for name, rows in enough.items():
            table = reader.table(rows, **({"quantity": name} if name else {}))
            assert reader.applied is not None
            found[name] = History(table, *known_value(reader.applied))
    return found


@contextmanager
def _reading(reader: Reader, options: ReadOptions) -> Iterator[Reader]:
    """An opened reader, whose refusals are completed and whose schema is saved if that is asked."""
    if options.save_schema is not None:
        check_writable(options.save_schema, [reader.source.name or "-"])
    # The collector would scan a large table's rows again and again, and find no garbage.
    paused = reader.source.size > _LARGE and gc.isenabled()
    try:
        if paused:
            gc.disable()
        yield reader.open()
    except InputError as error:
        complete(error, reader.source, options, reader.history)
        # A draft is worth saving too, since editing it is a way through any refusal.
        if not options.schema:
            _save_schema(reader, options, [error])
        raise
    finally:
        if paused:
            gc.enable()
    _save_schema(reader, options, reader.draft.doubts if reader.draft else ())


def _save_schema(reader: Reader, options: ReadOptions, doubts: Sequence[object]) -> None:
    if options.save_schema is not None and reader.draft:
        with atomic(options.save_schema) as path:
            path.write_text(reader.schema_so_far().to_toml(doubts), encoding="utf-8")


def _only_table(reader: Reader) -> Measurements:
    sets = reader.sets()
    if len(sets) == 1:
        return reader.table(reader.rows)
    refusal, marked = reader.several_quantities(sets), reader.grid.marks_sets
    column = reader.whole.name(reader.whole.lists["quantity"][0])
    several = SeveralQuantitiesError(
        str(refusal),
        tuple(sets),
        column,
        marked or bool(reader.saved),
        partial(_each_table, reader),
    )
    vars(several)["remedy"] = "" if several.marked else refusal.remedy
    raise several


def _each_table(reader: Reader) -> Tables:
    sets = reader.sets()
    return _each(lambda name: reader.table(sets[name], quantity=name), sets)


def _each(table: Callable[[str], Measurements], names: Iterable[str]) -> Tables:
    tables: Tables = {}
    for name in names:
        try:
            tables[name] = table(name)
        except InputError as error:
            tables[name] = error
    return tables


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
    _check_row_options(options, [source])
    return with_correlations(_excluding(source, options), options)


def _all_of_the_pdg(options: ReadOptions) -> Tables:
    from . import pdg_source

    listed = pdg_source.load_every()
    _check_row_options(options, listed.values())
    return _each(lambda name: with_correlations(_excluding(listed[name], options), options), listed)


def _check_row_options(options: ReadOptions, tables: Iterable[Measurements]) -> None:
    if options.given().keys() - {"exclude", "shared", "correlation", "component_correlations"}:
        raise InputError("this source takes only --exclude and the flags for correlations")
    known = dict.fromkeys(name for table in tables for name in (*table.labels, *_places(table)))
    for label in (label for label in options.exclude if label not in known):
        raise not_found("label to exclude", label, known)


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
