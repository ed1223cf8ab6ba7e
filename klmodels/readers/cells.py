"""From a row's cells to its value and error components, in the value's unit."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from ..errors import InputError
from .grid import Row
from .headers import Column
from .layout import Layout
from .notation import Quantity, parse_measurement, relative_power
from .numerals import Notation
from .options import ReadOptions

MISSING = {"", "-", "--", "–", "—", "na", "n/a", "nan", "none", "null", "#n/a"}


class Record(NamedTuple):
    """One measurement. `errors` maps each component's name to its lower and upper size."""

    value: Decimal
    errors: dict[str, tuple[float, float]]
    unit: str
    dof: float | None


class CellReader:
    """Reads the rows of one table, and collects `notes` on what it converted."""

    def __init__(
        self, layout: Layout, rows: Sequence[Row], options: ReadOptions, separator: str
    ) -> None:
        self.layout, self.options = layout, options
        numeric = [layout.value, *layout.errors]
        cells = (row.cell(column.index) for row in rows for column in numeric)
        # Semicolons are the separator of places where a point may group thousands.
        self.notation = Notation(cells, options.decimal, distrust_point=separator == ";")
        self.notes: dict[str, None] = {"decimal commas": None} if self.notation.uses_comma else {}
        self.one_sided: list[str] = []

    def record(self, row: Row) -> Record:
        """Read one row. Errors name the cause; the caller adds the place."""
        text = row.cell(self.layout.value.index)
        if not text:
            raise InputError("the value is missing")
        quantity = self._parse(text, "value")
        unit = quantity.unit or row.cell(self.layout.index("unit")) or self.layout.value.unit
        errors: dict[str, tuple[float, float]] = {}
        factor = self.options.coverage_factor or 1.0
        for number, error in enumerate(quantity.errors, 1):
            name = error.tag if error.tag and error.tag not in errors else f"error {number}"
            errors[name] = (float(error.minus) / factor, float(error.plus) / factor)
        sides: dict[str, dict[str, float]] = {}
        for column in self.layout.errors:
            if row.cell(column.index).lower() not in MISSING:
                name = (
                    column.component if not column.component.isdigit() else f"err{column.component}"
                )
                size = self._size(row, column, quantity.value, unit)
                sides.setdefault(name or "uncertainty", {})[column.side] = size
        for name, sizes in sides.items():
            only = next(iter(sizes.values()))
            if len(sizes) == 1 and "" not in sizes:
                self.one_sided.append(row.place)
            errors[name] = (sizes.get("minus", only), sizes.get("plus", only))
        if self.layout.errors and not errors:
            shown = row.cell(self.layout.errors[0].index)
            raise InputError("the uncertainty is missing" + (f" ('{shown}')" if shown else ""))
        return Record(quantity.value, errors, unit, self._optional(row, "dof"))

    def _parse(self, text: str, what: str) -> Quantity:
        try:
            return parse_measurement(text, self.notation)
        except InputError as error:
            raise InputError(f"the {what} {error}") from None

    def _optional(self, row: Row, role: str) -> float | None:
        text = row.cell(self.layout.index(role))
        if text.lower() in MISSING | {"inf", "infinity", "∞", r"$\infty$"}:
            return None
        return float(
            self._parse(
                text, {"dof": "number of degrees of freedom"}.get(role, "coverage factor")
            ).value
        )

    def _size(self, row: Row, column: Column, value: Decimal, unit: str) -> float:
        text = row.cell(column.index)
        for prefix in ("±", "+/-", "+-"):
            text = text.removeprefix(prefix).strip() if text.startswith(prefix) else text
        quantity = self._parse(text, "uncertainty")
        size, own = float(quantity.value), quantity.unit or column.unit
        if quantity.errors:
            raise InputError(f"the uncertainty '{text}' is not a single number")
        if size < 0 and column.side != "minus":
            raise InputError(f"the uncertainty must be above zero; got {text}")
        size, power = abs(size), relative_power(own)
        if column.form == "variance":
            self.notes[f"{column} is a variance"] = None
            size **= 0.5
        elif column.form == "relative" or (power is not None and own != unit):
            self.notes[
                f"{column} is relative to the value" + f" where it is in {own}" * bool(own)
            ] = None
            size *= abs(float(value)) * 10.0 ** (power or 0)
        elif own and own != unit and (unit or quantity.unit or "10" in own):
            raise InputError(
                f"the uncertainty is in '{own}' and the value in '{unit or 'no stated unit'}'; "
                "give both in one unit"
            )
        return size / self._coverage_factor(row, column)

    def _coverage_factor(self, row: Row, column: Column) -> float:
        standard = column.title == "u" or column.key.startswith(("std", "standard"))
        listed = None if standard else self._optional(row, "factor")
        factor = next(
            (k for k in (self.options.coverage_factor, listed, column.factor) if k is not None),
            None,
        )
        if factor is None and (
            column.form == "expanded" or ("factor" in self.layout.roles and not standard)
        ):
            raise InputError(
                f"{column} reads as an expanded uncertainty, and it has no coverage factor; "
                "give one with --coverage-factor (1 for a standard uncertainty)"
            )
        if factor is not None and factor <= 0:
            raise InputError(f"the coverage factor must be above zero; got {factor:g}")
        if factor is not None:
            self.notes[f"{column} is divided by its coverage factor"] = None
        return factor or 1.0
