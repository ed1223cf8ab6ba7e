"""What a user can tell the reader."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from ..errors import InputError, check_choice, check_level, check_positive

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_REPEATABLE = ("uncertainty_column", "variance_column", "select", "exclude", "keep", "shared")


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
    quantity_column: str | int | None = None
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

    def __post_init__(self) -> None:
        for name in (*_REPEATABLE, "covariates"):
            object.__setattr__(self, name, _listed(getattr(self, name)))
        for name in ("minus_column", "plus_column"):
            object.__setattr__(self, name, _listed(getattr(self, name)) or None)
        self._check_pairs()
        self._check_meanings()
        self._spell_marks()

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
