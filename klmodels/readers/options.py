"""What a user can tell the reader."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from ..errors import InputError, check_choice, check_level, check_positive
from .effects import EFFECTS
from .schema import Schema

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_REPEATABLE = ("uncertainty_column", "variance_column", "select", "exclude", "keep", "shared")
_ERROR_COLUMNS = ("uncertainty_column", "variance_column", "minus_column", "plus_column")
# The options that are entries of a schema under the same name.
_IN_A_SCHEMA = (
    *("sheet", "table", "separator", "encoding", "comments", "hidden", "transpose", "header_row"),
    *("data_rows", "decimal", "notation", "ignore_cell_units", "select", "exclude", "keep"),
    *("skip_missing", "shared"),
)


def _listed(given: str | int | Sequence[str | int] | None) -> tuple[str, ...]:
    return tuple(map(str, [given] if isinstance(given, str | int) else given or ()))


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read`. Each is also a flag of the command line.

    A column is given by its header, or by its number from 1. Several `uncertainty_column`s are
    components of the uncertainty; "rest" takes every further column of numbers as one, and "none"
    reads the table without any. Several `minus_column`s and `plus_column`s are paired in order.

    >>> ReadOptions(minus_column="down", plus_column="up").minus_column
    ('down',)
    """

    value_column: str | int | None = None
    uncertainty_column: Sequence[str | int] = ()
    minus_column: str | int | Sequence[str | int] | None = None
    plus_column: str | int | Sequence[str | int] | None = None
    label_column: str | int | None = None
    group_column: str | int | None = None
    dof_column: str | int | None = None
    year_column: str | int | None = None
    quantity_column: str | int | Sequence[str | int] | None = None
    select: Sequence[str] = ()
    exclude: Sequence[str] = ()
    coverage_factor: float | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    correlation: Any = None
    shared: Sequence[str] = ()
    component_correlations: Any = None
    variance_column: Sequence[str | int] = ()
    lower_column: str | int | None = None
    upper_column: str | int | None = None
    bounds_level: float | None = None
    count_column: str | int | None = None
    uncertainty_unit: str | None = None
    notation: str | None = None
    log: bool = False
    skip_missing: bool = False
    keep: Sequence[str] = ()
    transpose: bool = False
    table: int | str | None = None
    comments: str | None = None
    hidden: str | None = None
    covariates: Sequence[str | int] = ()
    unit_column: str | int | None = None
    coverage_column: str | int | None = None
    ignore_cell_units: bool = False
    no_log: bool = False
    header_row: str | int | None = None
    data_rows: str | None = None
    effect: str | None = None
    treated: str | Sequence[str | int] | None = None
    control: str | Sequence[str | int] | None = None
    schema: Any = None
    save_schema: Any = None
    no_root: bool = False

    def __post_init__(self) -> None:
        for name in (*_REPEATABLE, "covariates"):
            object.__setattr__(self, name, _listed(getattr(self, name)))
        for name in ("minus_column", "plus_column"):
            object.__setattr__(self, name, _listed(getattr(self, name)) or None)
        self._check_pairs()
        self._check_meanings()
        self._check_place()
        self._check_arms()
        self._spell_marks()

    @property
    def names_errors(self) -> bool:
        """Whether any columns of errors are named."""
        return any(getattr(self, name) for name in _ERROR_COLUMNS)

    @property
    def names_sources(self) -> bool:
        """Whether any columns of errors or bounds are named."""
        return self.names_errors or self.lower_column is not None

    @property
    def shares(self) -> bool:
        """Whether any component is correlated between rows, so that a total must not hide it."""
        return bool(self.shared) or self.component_correlations is not None

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that are named as telling the quantities apart."""
        return tuple(name for name in _listed(self.quantity_column) if name != "none")

    @property
    def one_quantity(self) -> bool:
        """Whether the rows, or those with the same keys, are declared to measure one quantity."""
        return "none" in _listed(self.quantity_column)

    @property
    def data_lines(self) -> list[int]:
        """The first and the last line of the data; 0 for one that is not given."""
        return [int(end or 0) for end in (self.data_rows or ":").split(":")]

    @property
    def arms(self) -> list[tuple[str, ...]]:
        """The columns of the treated arm, and of the control."""
        given = (self.treated, self.control)
        return [_listed(arm.split(",") if isinstance(arm, str) else arm) for arm in given]

    @property
    def side_columns(self) -> list[tuple[str, str]]:
        """Each `minus_column` with its `plus_column`."""
        return list(zip(_listed(self.minus_column), _listed(self.plus_column), strict=True))

    def _check_pairs(self) -> None:
        if len(_listed(self.minus_column)) != len(_listed(self.plus_column)):
            raise InputError("give --minus-column and --plus-column together, once for each pair")
        if (self.lower_column is None) != (self.upper_column is None):
            raise InputError("give --lower-column and --upper-column together")
        if "none" in self.uncertainty_column and len(self.uncertainty_column) > 1:
            raise InputError("--uncertainty-column none cannot go with other uncertainty columns")

    def _check_meanings(self) -> None:
        if self.coverage_factor is not None:
            check_positive("the coverage factor", self.coverage_factor)
        if self.bounds_level is not None:
            check_level(self.bounds_level)
        if self.notation is not None:
            check_choice("notation", self.notation, ("ensdf", "plain"))
        if self.hidden is not None:
            check_choice("treatment of hidden rows", self.hidden, ("read", "skip"))
        if self.log and self.no_log:
            raise InputError("give only one of --log and --no-log")

    def _check_arms(self) -> None:
        if self.effect is None and any(self.arms):
            raise InputError(f"--treated and --control need --effect {'|'.join(EFFECTS)}")
        if self.effect is not None:
            check_choice("effect", self.effect, EFFECTS)
            columns = EFFECTS[self.effect].columns
            if any(self.arms) and {len(arm) for arm in self.arms} != {len(columns)}:
                raise InputError(
                    f"--effect {self.effect} needs --treated and --control, each with the columns "
                    f"{','.join(columns)}; a header that holds a comma goes by its number"
                )
            if self.value_column is not None or self.names_sources:
                raise InputError("--effect computes the values and errors, so name neither")

    def _check_place(self) -> None:
        if self.header_row is not None and not re.fullmatch(r"\d{1,9}|none", str(self.header_row)):
            raise InputError(f"--header-row takes a line's number, or none; got {self.header_row}")
        if self.data_rows is not None and not re.fullmatch(r"\d{0,9}:\d{0,9}", str(self.data_rows)):
            raise InputError(
                f"--data-rows takes FIRST:LAST, as in 4:20 or 4:; got {self.data_rows}"
            )
        if self.table not in (None, "all"):
            if not re.fullmatch(r"[1-9][0-9]{0,8}", str(self.table)):
                raise InputError(f"--table takes a number from 1, or all; got {self.table}")
            object.__setattr__(self, "table", int(str(self.table)))

    def _spell_marks(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, _MARKS)
            object.__setattr__(self, "decimal", _MARKS[self.decimal])
        if self.separator is not None:
            separator = _SEPARATORS.get(self.separator, self.separator)
            if len(separator) != 1 or separator in '"\r\n':
                raise InputError(
                    "the separator is one character, or comma, semicolon, tab or space"
                )
            object.__setattr__(self, "separator", separator)

    @classmethod
    def of(cls, options: dict[str, Any]) -> "ReadOptions":
        """Options from keywords. A mistyped one is refused with the nearest right one."""
        for name in options:
            check_choice("reading option", name, [field.name for field in fields(cls)])
        return cls(**options)

    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        entries = ((name, getattr(self, name)) for name in vars(self))
        return {k: x for k, x in entries if not (x is None or x is False or _is_empty(x))}

    def schema_entries(self) -> dict[str, Any]:
        """The given options that a schema has under the same name."""
        entries = ((name, getattr(self, name)) for name in _IN_A_SCHEMA)
        return {k: x if isinstance(x, bool | tuple) else str(x) for k, x in entries if x}

    def under_schema(self) -> "ReadOptions":
        """These options with their schema loaded, and its entries wherever no flag is given."""
        if self.schema is None:
            return self
        schema = Schema.load(self.schema)
        entries = {name: getattr(schema, name) for name in _IN_A_SCHEMA if getattr(schema, name)}
        return ReadOptions.of(entries | self.given() | {"schema": schema})

    def with_flags(self, flags: str) -> "ReadOptions":
        """These options and some flags of the command line. Named errors replace earlier ones."""
        new: dict[str, Any] = {}
        words = iter(shlex.split(flags))
        for word in words:
            name = "quantity_column" if word == "--by" else word[2:].replace("-", "_")
            if isinstance(getattr(self, name), bool):
                new[name] = True
            elif name in (*_REPEATABLE, *_ERROR_COLUMNS, "quantity_column"):
                earlier = () if name in _ERROR_COLUMNS else _listed(getattr(self, name))
                new[name] = tuple(dict.fromkeys((*new.get(name, earlier), next(words))))
            else:
                new[name] = (float if name in ("coverage_factor", "bounds_level") else str)(
                    next(words)
                )
        if new.keys() & {*_ERROR_COLUMNS, "lower_column"}:
            new = dict.fromkeys(_ERROR_COLUMNS, ()) | new
        return replace(self, **new)

    def flags(self) -> list[str]:
        """The words of a command line that gives these options."""
        words = []
        for name, entry in self.given().items():
            option = {"covariates": "covariate"}.get(name, name).replace("_", "-")
            entry = (
                ",".join(self.arms[name == "control"]) if name in ("treated", "control") else entry
            )
            for each in entry if isinstance(entry, tuple | list) else [entry]:
                spelt = "--by" if name == "quantity_column" and each != "none" else f"--{option}"
                text = f"{each:.12g}" if isinstance(each, float) else str(each)
                words += [spelt] if each is True else [spelt, "tab" if text == "\t" else text]
        return words


def _is_empty(entry: object) -> bool:
    return isinstance(entry, tuple) and not entry
