"""What a user can tell the reader."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from ..errors import InputError, check_choice, check_positive

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read`. Each is also a flag of the command line.

    A column is given by its header, or by its number from 1. Several `uncertainty_column`s are
    components of the uncertainty, and "none" reads the table without any.
    """

    value_column: str | int | None = None
    uncertainty_column: Sequence[str | int] = ()
    minus_column: str | int | None = None
    plus_column: str | int | None = None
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

    def __post_init__(self) -> None:
        for name in ("uncertainty_column", "select", "exclude", "shared"):
            given = getattr(self, name)
            listed = [given] if isinstance(given, str | int) else given or ()
            object.__setattr__(self, name, tuple(map(str, listed)))
        if self.coverage_factor is not None:
            check_positive("the coverage factor", self.coverage_factor)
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
        if (self.minus_column is None) != (self.plus_column is None):
            raise InputError("give --minus-column and --plus-column together")

    @classmethod
    def of(cls, options: dict[str, Any]) -> "ReadOptions":
        """Options from keywords. A mistyped one is refused with the nearest right one."""
        for name in options:
            check_choice("reading option", name, [field.name for field in fields(cls)])
        return cls(**options)
