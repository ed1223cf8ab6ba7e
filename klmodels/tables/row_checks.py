"""Converting and checking the columns of a table, with messages that name the row at fault."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from .components import Component


def frozen(array: np.ndarray) -> np.ndarray:
    """`array` itself, made read-only."""
    array.flags.writeable = False
    return array


class RowChecks:
    """Converts and checks columns, naming the row at fault."""

    def __init__(
        self, count: int, labels: Iterable[Any] | None, places: Sequence[str] | None
    ) -> None:
        if count == 0:
            raise InputError("the table has no rows; at least two measurements are needed")
        if count > limits.ROWS:
            raise InputError(f"the table has {count:,} rows; the limit is {limits.ROWS:,}")
        self.count, self.places, self.labelled = count, places, labels is not None
        named = range(1, count + 1) if labels is None else self.column(labels, "labels")
        self.labels = tuple(map(str, named))

    def name(self, row: int) -> str:
        """The row's place and label, as messages give them."""
        place = self.places[row] if self.places else f"row {row + 1}"
        return f"{place} ({self.labels[row]})" if self.labelled else place

    def check_enough(self, included: int) -> None:
        """Refuse a consensus of fewer than two rows."""
        if included < 2:
            found = "only one row" if self.count == 1 else f"{included} of {self.count} rows in use"
            raise InputError(f"the table has {found}; at least two measurements are needed")

    def refuse(self, bad: np.ndarray, shown: np.ndarray, cause: str) -> None:
        """Refuse the first row that is `bad`, and show its entry."""
        if np.count_nonzero(bad):
            row = int(np.argmax(bad))
            raise InputError(f"{self.name(row)}: {cause}; got {shown[row]:g}")

    def column(self, items: Iterable[Any], what: str) -> list[Any]:
        """`items` as a list with one entry for each row."""
        listed = list(items)
        if len(listed) != self.count:
            raise InputError(f"there are {self.count} values but {len(listed)} {what}")
        return listed

    def decimal(self, value: Any, row: int) -> Decimal:
        """A value with every digit that was typed."""
        try:
            # str() gives a float's shortest decimal, which is what its author typed.
            number = value if isinstance(value, Decimal) else Decimal(str(value).strip())
        except InvalidOperation:
            number = Decimal("NaN")
        if not number.is_finite():
            raise InputError(f"{self.name(row)}: the value '{value}' is not a finite number")
        if number and abs(number.adjusted()) > 150:
            raise InputError(f"{self.name(row)}: the value '{value}' is outside 1e-150 to 1e150")
        return number

    def numbers(self, items: Any, what: str, missing: float) -> np.ndarray:
        """A column of floats, from one number or one for each row; a gap becomes `missing`."""
        if isinstance(items, str) or not np.iterable(items):
            items = [items] * self.count
        listed = self.column(items, f"{what} entries")
        try:
            numbers = np.fromiter(listed, float, self.count)
        except (TypeError, ValueError):
            numbers = np.array([self._number(item, row, what) for row, item in enumerate(listed)])
        return np.where(np.isnan(numbers), missing, numbers)

    def _number(self, item: Any, row: int, what: str) -> float:
        try:
            return np.nan if item is None else float(item)
        except (TypeError, ValueError):
            raise InputError(f"{self.name(row)}: the {what} '{item}' is not a number") from None

    def degrees_of_freedom(self, items: Any) -> np.ndarray:
        """Positive degrees of freedom, infinite where none are given."""
        dof = self.numbers(items, "degrees of freedom", np.inf)
        self.refuse(dof <= 0, dof, "the degrees of freedom must be above zero")
        return dof

    def covariates(
        self, columns: Mapping[str, Any] | None, included: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Named columns of floats, which only a row that is left out may lack."""
        if columns is None:
            return {}
        if not hasattr(columns, "items"):
            raise InputError('give covariates by name, such as {"temperature": [20.1, 23.4]}')
        checked = {}
        for name, items in columns.items():
            column = self.numbers(items, f"covariate '{name}'", np.nan)
            lacking = included & ~np.isfinite(column)
            self.refuse(lacking, column, f"the covariate '{name}' is missing or not finite")
            checked[str(name)] = frozen(column)
        return checked

    def component(self, component: Component) -> Component:
        """`component` with both sides as checked arrays."""
        given = [component.minus] if component.plus is None else [component.minus, component.plus]
        sides = [self.numbers(side, "uncertainty", np.nan) for side in given]
        for side in sides:
            self.refuse(~np.isfinite(side), side, "the uncertainty is missing or not finite")
            self.refuse(side < 0, side, "the uncertainty must be above zero")
            outside = (side > 1e150) | ((side > 0) & (side < 1e-150))
            self.refuse(outside, side, "the uncertainty is outside 1e-150 to 1e150")
        return replace(component, minus=frozen(sides[0]), plus=frozen(sides[-1]))

    def check_range(self, centred: np.ndarray, uncertainties: np.ndarray | None) -> None:
        """Refuse sizes so far apart that their squares and ratios would overflow."""
        sizes = np.abs([centred] if uncertainties is None else [centred, uncertainties])
        if sizes.any():
            largest = sizes.max(axis=0)
            self.refuse(
                largest > limits.DYNAMIC_RANGE * sizes[sizes > 0].min(),
                largest,
                f"its distance or uncertainty is over {limits.DYNAMIC_RANGE:g} times the smallest",
            )
