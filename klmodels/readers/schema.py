"""The schema: everything that turns a table's cells into numbers, and its stored form."""

import json
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, get_origin

from ..errors import InputError, check_choice, check_count, check_positive
from ..limits import COLUMNS
from ..notebook import ShownByFields
from .effects import EFFECTS
from .wording import brief

VERSION = 1
ERROR_ROLES = ("uncertainty", "minus", "plus")
# The roles of the fields that give an uncertainty. "attached" errors share the value's cell.
SOURCE_ROLES = (*ERROR_ROLES, "attached", "lower", "interval")
_REPEATABLE_ROLES = (*ERROR_ROLES, "quantity", "covariate", "treated", "control", "unused")
_ROLES = (
    *("value", *SOURCE_ROLES, "upper", "label", "group", "dof", "year", "count", "factor", "level"),
    *("unit", "error unit", "power", "included", "excluded", "truth", "truth uncertainty"),
    *("cluster", *_REPEATABLE_ROLES[len(ERROR_ROLES) :]),
)


def _entry(default: Any, meaning: str, *choices: str) -> Any:
    """A stored field, with the comment that a saved file gives it."""
    return field(default=default, metadata={"meaning": meaning, "choices": choices})


@dataclass(frozen=True)
class Field:
    """One use of a column, whose `number` counts from 1. docs/schema.md lists the entries.

    >>> print(Field(3, "U", "uncertainty", coverage_factor=2))
    'U'
    """

    number: int
    header: str = ""
    role: str = _entry("unused", "", *_ROLES)
    name: str = _entry("", "of the component or covariate")
    unit: str = ""
    form: str = _entry("size", "", "size", "variance", "inverse variance", "non-events")
    scale: str = _entry("", "of the error", "", "relative", "absolute", "ln", "log10")
    coverage_factor: float = _entry(1.0, "the errors are divided by it")
    row_coverage: str = _entry("may", "a row's own coverage", "may", "must", "cell", "ignored")
    root_n: bool = _entry(False, "divided by the root of the count")
    signed: bool = _entry(False, "shifts, which count by their signs")
    brackets: bool = _entry(False, "31.2 (4) has an error of 4")
    fallback: bool = _entry(False, "only for rows without another error")
    # Where the coverage and the unit were stated, if not in the schema. They are not stored.
    coverage_source: str = field(default="the schema", compare=False, repr=False)
    unit_source: str = field(default="the schema", compare=False, repr=False)

    def __str__(self) -> str:
        return f"'{brief(self.header)}'" if self.header else f"column {self.number}"


@dataclass(frozen=True)
class Schema(ShownByFields):
    """Where a table stands in its file, what each column holds, and which rows count.

    Each table that was read has one, as its `schema`. `read(source, schema=...)` takes it, its
    dictionary or its saved file, and then guesses nothing about the columns.

    >>> from klmodels import read
    >>> schema = read({"x": [5.1, 5.3], "U (k=2)": [0.2, 0.4]}).schema
    >>> read({"x": [7.1, 7.2], "U (k=2)": [1, 3]}, schema=schema).uncertainties.tolist()
    [0.5, 1.5]
    """

    columns: tuple[Field, ...] = ()
    sheet: str = ""
    table: str = _entry("", "which of the file's tables")
    separator: str = ""
    encoding: str = ""
    comments: str = _entry("", "what begins a comment")
    hidden: str = _entry("", "a sheet's hidden cells", "", "read", "skip")
    transpose: bool = False
    header_row: str = _entry("", "its line, or none")
    data_rows: str = _entry("", "first and last line")
    decimal: str = _entry("", "", "", ".", ",")
    notation: str = _entry("plain", "47.12 6 is 47.12 ± 0.06", "plain", "ensdf")
    ignore_cell_units: bool = False
    logarithm: str = _entry("", "of the values", "", "take", "given")
    effect: str = _entry("", "of two arms", "", *EFFECTS)
    row_factors: tuple[tuple[str, float], ...] = _entry((), "coverage, by footnote mark or line")
    select: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    skip_missing: bool = False
    minus_excludes: bool = _entry(False, "a minus before a label leaves the row out")
    shared: tuple[str, ...] = ()
    split_totals: bool = _entry(False, "a cell's parts are used in place of their total")

    def having(self, *roles: str) -> list[Field]:
        """The fields with any of these roles, in their order."""
        return [each for each in self.columns if each.role in roles]

    def first(self, *roles: str) -> Field | None:
        """The first field with any of these roles."""
        return next((each for each in self.columns if each.role in roles), None)

    def to_dict(self) -> dict[str, Any]:
        """The stored form, as in JSON results. Entries at their defaults are left out."""
        stored = {"version": VERSION, **_stored(self)}
        stored["columns"] = [_stored(each) for each in self.columns]
        if self.row_factors:
            stored["row_factors"] = dict(self.row_factors)
        return {key: list(x) if isinstance(x, tuple) else x for key, x in stored.items()}

    def to_toml(self, doubts: Iterable[object] = ()) -> str:
        """The text of a file to edit, which begins with any `doubts` as comments."""
        stored = self.to_dict()
        lines = ["# How klmodels reads a table. Edit it, and pass it with --schema."]
        lines += [f"# To check: {_toml(str(doubt))[1:-1]}" for doubt in doubts]
        columns = stored.pop("columns")
        lines += _toml_lines(stored, Schema)
        for column in columns:
            lines += ["", "[[columns]]", *_toml_lines({**column, **_spelt_out(column)}, Field)]
        return "\n".join(lines) + "\n"

    @classmethod
    def load(cls, source: "Schema | Mapping[str, Any] | str | os.PathLike[str]") -> "Schema":
        """A checked schema from its dictionary, its TOML file, or a JSON result that holds it."""
        if isinstance(source, Schema):
            source = source.to_dict()
        try:
            stored = dict(source if isinstance(source, Mapping) else _document(Path(source)))
            version = stored.pop("version", None)
            if version != VERSION:
                raise InputError(f"this release reads version = {VERSION}; got {version}")
            stored["columns"] = [_named(_restored(Field, x)) for x in stored.get("columns", ())]
            stored["row_factors"] = list(dict(stored.get("row_factors", ())).items())
            return checked(_restored(cls, stored))
        except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
            name = "" if isinstance(source, Mapping) else f" {source}"
            why = getattr(error, "strerror", None) or error
            raise InputError(f"the schema{name} cannot be used: {why}") from None


def _stored(record: Any) -> dict[str, Any]:
    entries = ((each, getattr(record, each.name)) for each in fields(record) if each.compare)
    return {each.name: entry for each, entry in entries if entry != each.default}


def _spelt_out(column: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that are most often edited, which a saved file shows even at their defaults."""
    shown = {"role": column.get("role", "unused")}
    if shown["role"] in SOURCE_ROLES:
        shown["coverage_factor"] = column.get("coverage_factor", 1.0)
    return shown


def _toml(entry: Any) -> str:
    if isinstance(entry, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {x}" for key, x in entry.items()) + " }"
    return json.dumps(entry, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_lines(stored: Mapping[str, Any], kind: type) -> Iterator[str]:
    meanings = {each.name: each.metadata.get("meaning") for each in fields(kind)}
    for key, entry in stored.items():
        yield f"{key} = {_toml(entry)}" + (f"  # {meanings[key]}" if meanings.get(key) else "")


def _document(path: Path) -> Any:
    text = path.read_text(encoding="utf-8-sig")
    if not text.lstrip().startswith("{"):
        return tomllib.loads(text)
    document = json.loads(text)
    return document["input"]["schema"] if "input" in document else document


def _restored(kind: Any, stored: Mapping[str, Any]) -> Any:
    """A record from entries whose names, types and choices are checked."""
    known = {each.name: each for each in fields(kind) if each.compare}
    entries = {}
    for key, given in dict(stored).items():
        check_choice("entry", key, known)
        wanted: Any = get_origin(known[key].type) or known[key].type
        accepted = {tuple: (list, tuple), float: (int, float), str: (str, int)}.get(wanted)
        if type(given) not in (accepted or (wanted,)):
            raise InputError(f"{key} cannot be {brief(repr(given))}")
        entries[key] = wanted(given)
        if choices := known[key].metadata.get("choices"):
            check_choice(key, entries[key], choices)
    for key in (key for key, each in known.items() if each.default is MISSING):
        if key not in entries:
            raise InputError(f"each column needs its {key}")
    return kind(**entries)


def _named(column: Field) -> Field:
    """An error without a name is a component of its own, but for two sides, which make one."""
    name = column.header or str(column) if column.role == "uncertainty" else "asymmetric"
    return replace(column, name=name) if column.role in ERROR_ROLES and not column.name else column


def _check_column(column: Field, roles: list[str]) -> None:
    check_count("a column's number", column.number, 1, COLUMNS)
    check_positive(f"the coverage factor of {column}", column.coverage_factor)
    if roles.count(column.role) > 1 and column.role not in _REPEATABLE_ROLES:
        raise InputError(f"two columns have the role '{column.role}'")
    if column.form == "non-events" and column.role not in ("treated", "control"):
        raise InputError(f"{column} holds non-events, but is in no arm")
    if column.root_n and "count" not in roles:
        raise InputError(f"{column} has root_n, but no column has the role 'count'")


def checked(schema: Schema) -> Schema:
    """The schema, unless its entries contradict each other."""
    roles = [each.role for each in schema.columns]
    for each in schema.columns:
        _check_column(each, roles)
    for one, other in (("lower", "upper"), ("minus", "plus"), ("treated", "control")):
        if roles.count(one) != roles.count(other):
            raise InputError(f"each column with the role '{one}' needs one with '{other}'")
    parts = [(each.name, each.role) for each in schema.having(*ERROR_ROLES)]
    for name, role in parts:
        if parts.count((name, role)) > 1 or (role == "minus" and (name, "plus") not in parts):
            raise InputError(f"each error needs a name of its own, with both sides; see '{name}'")
    for mark, factor in schema.row_factors:
        check_positive(f"the factor for '{mark}'", factor)
    if schema.effect and roles.count("treated") != len(EFFECTS[schema.effect].columns):
        raise InputError(f"each arm needs {','.join(EFFECTS[schema.effect].columns)}")
    if not schema.effect and "value" not in roles:
        raise InputError("no column has the role 'value'")
    return schema
