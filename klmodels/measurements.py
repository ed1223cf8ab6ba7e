"""A checked table of measurements of one quantity."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Context, Decimal, InvalidOperation
from functools import cached_property
from typing import Any

import numpy as np

from . import correlation as correlations
from . import limits
from .errors import InputError, check_choice

# Offsets are added and subtracted in this context, whatever the caller's decimal settings are.
EXACT = Context(prec=60)


@dataclass(frozen=True, eq=False)
class Component:
    """One source of uncertainty, with a size for every row (0 where a row lacks it).

    `plus` defaults to `minus`. `shared` declares the component fully correlated across "all"
    rows or within each "group".
    """

    name: str
    minus: Any
    plus: Any = None
    shared: str | None = None


class Measurements:
    """Measurements of one quantity. Read-only; `replace` makes a changed copy.

    Give the errors as standard `uncertainties`, as `components`, or as a `covariance` matrix;
    with none of them only the equal-status methods apply. Values given as text or `Decimal` keep
    every digit: `centred` holds each value minus the exact `offset`.

    `uncertainties` symmetrises each component (the mean of its two sides) and then adds them in
    quadrature; `minus` and `plus` add each side in quadrature on its own. Rows whose `included`
    is false are shown but stay out of every consensus. `places` names the rows in error messages
    (such as "line 7"), and `notes` says how the table was read.

    >>> Measurements([1.0, 2.0], components=[Component("stat", [3, 1]), Component("syst", [4, 0])]
    ...              ).uncertainties.tolist()
    [5.0, 1.0]
    """

    def __init__(
        self,
        values: Iterable[Any],
        uncertainties: Any = None,
        *,
        components: Sequence[Component] = (),
        labels: Iterable[Any] | None = None,
        groups: Iterable[Any] | None = None,
        dof: Iterable[Any] | None = None,
        years: Iterable[Any] | None = None,
        included: Iterable[bool] | None = None,
        correlation: Any = None,
        covariance: Any = None,
        quantity: str = "",
        unit: str = "",
        source: str = "",
        source_sha256: str = "",
        notes: Sequence[str] = (),
        places: Sequence[str] | None = None,
    ) -> None:
        given = list(values)
        rows = _Rows(len(given), labels, places)
        self.labels = rows.labels
        self.exact_values = tuple(rows.decimal(value, row) for row, value in enumerate(given))
        self.included = _frozen(
            np.ones(rows.count, bool)
            if included is None
            else np.array(rows.column(included, "inclusion flags"), bool)
        )
        rows.check_enough(int(self.included.sum()))
        self.groups = None if groups is None else tuple(map(str, rows.column(groups, "groups")))
        self.years = None if years is None else _frozen(rows.numbers(years, "year", np.nan))
        self.dof = None if dof is None else _frozen(rows.degrees_of_freedom(dof))

        if (uncertainties is not None) + bool(components) + (covariance is not None) > 1:
            raise InputError("give only one of uncertainties, components and covariance")
        if covariance is not None:
            if correlation is not None:
                raise InputError("give a covariance matrix or a correlation matrix, not both")
            covariance = correlations.aligned(covariance, self.labels, "covariance")
            variances = np.diag(covariance)
            rows.refuse(variances <= 0, variances, "the variance must be above zero")
            uncertainties = np.sqrt(variances)
            correlation = covariance / np.outer(uncertainties, uncertainties)
        if uncertainties is not None:
            components = [Component("uncertainty", uncertainties)]
        self.components = tuple(rows.component(component) for component in components)
        self.uncertainties = self._in_quadrature((c.minus + c.plus) / 2 for c in self.components)
        self.minus = self._in_quadrature(c.minus for c in self.components)
        self.plus = self._in_quadrature(c.plus for c in self.components)
        if self.uncertainties is not None:
            total = self.uncertainties
            rows.refuse(total <= 0, total, "the uncertainty must be above zero")

        used = sorted(
            value for value, keep in zip(self.exact_values, self.included, strict=True) if keep
        )
        self.offset = used[(len(used) - 1) // 2]
        self.centred = _frozen(
            np.array([float(EXACT.subtract(value, self.offset)) for value in self.exact_values])
        )
        self.values = _frozen(np.array([float(value) for value in self.exact_values]))
        rows.check_range(self.centred, self.uncertainties)

        self._matrix = (
            None if correlation is None else correlations.aligned(correlation, self.labels)
        )
        self.correlation = self._correlation()
        self.quantity, self.unit, self.source = quantity, unit, source
        self.source_sha256, self.notes = source_sha256, tuple(notes)
        self._sealed = True

    def __setattr__(self, name: str, value: object) -> None:
        if self.__dict__.get("_sealed"):
            raise AttributeError("Measurements is read-only; use replace()")
        super().__setattr__(name, value)

    def __len__(self) -> int:
        return len(self.exact_values)

    def __repr__(self) -> str:
        return f"<Measurements: {len(self)} rows{' from ' + self.source if self.source else ''}>"

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False, max_rows=60))

    def _in_quadrature(self, parts: Iterable[np.ndarray]) -> np.ndarray | None:
        return _frozen(np.hypot.reduce(list(parts), axis=0)) if self.components else None

    def _correlation(self) -> np.ndarray | None:
        shared = [component for component in self.components if component.shared]
        if self._matrix is None and not shared:
            return None
        if self.uncertainties is None:
            raise InputError("correlations need uncertainties, and the table has none")
        if self._matrix is not None:
            if shared:
                raise InputError("give a correlation matrix or shared components, not both")
            return _frozen(correlations.checked(self._matrix, self.labels))
        correlations.check_size(len(self))
        matrix = np.zeros((len(self), len(self)))
        for component in shared:
            fraction = (component.minus + component.plus) / 2 / self.uncertainties
            block = np.outer(fraction, fraction)
            if component.shared == "group":
                if self.groups is None:
                    raise InputError(
                        f"component '{component.name}' is shared within groups, "
                        "but the table has no groups"
                    )
                block *= np.equal.outer(np.array(self.groups), np.array(self.groups))
            matrix += block
        np.fill_diagonal(matrix, 1.0)
        return _frozen(correlations.checked(matrix, self.labels))

    @property
    def covariance(self) -> np.ndarray | None:
        """The covariance matrix, where correlations were given."""
        if self.correlation is None or self.uncertainties is None:
            return None
        return self.correlation * np.outer(self.uncertainties, self.uncertainties)

    @cached_property
    def consensus(self) -> Measurements:
        """The rows that enter a consensus. It has the same `offset`."""
        return self if self.included.all() else self.select(self.included)

    @cached_property
    def sha256(self) -> str:
        """A hash of the file that was read or, without one, of the table's contents."""
        if self.source_sha256:
            return self.source_sha256
        arrays = (self.minus, self.plus, self.uncertainties, self.dof, self.correlation)
        numbers = [None if array is None else array.tolist() for array in arrays]
        contents = (self.exact_values, self.labels, self.groups, self.included.tolist(), numbers)
        return hashlib.sha256(repr(contents).encode()).hexdigest()

    def replace(self, **changes: Any) -> Measurements:
        """A copy with some of the constructor's arguments changed."""
        arguments: dict[str, Any] = {"values": self.exact_values, "correlation": self._matrix}
        for name in (*_ROW_FIELDS, "components", *_TABLE_FIELDS):
            arguments[name] = getattr(self, name)
        if "uncertainties" in changes or "covariance" in changes:
            arguments["components"] = ()
        if "covariance" in changes:
            arguments["correlation"] = None
        return Measurements(**(arguments | changes))

    def select(self, rows: Any) -> Measurements:
        """The rows picked by a boolean mask or by positions."""
        index = np.arange(len(self))[rows]
        columns = {name: getattr(self, name) for name in _ROW_FIELDS}
        columns["values"] = self.exact_values
        return self.replace(
            components=[
                replace(c, minus=c.minus[index], plus=c.plus[index]) for c in self.components
            ],
            correlation=None if self._matrix is None else self._matrix[np.ix_(index, index)],
            **{k: [v[i] for i in index] for k, v in columns.items() if v is not None},
        )

    def share(self, component: str, across: str = "all") -> Measurements:
        """A copy in which one component is fully correlated across "all" rows or each "group"."""
        check_choice("uncertainty component", component, [c.name for c in self.components])
        return self.replace(
            components=[
                replace(c, shared=across) if c.name == component else c for c in self.components
            ]
        )

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame, with values rounded to float64."""
        import pandas as pd

        columns: dict[str, Any] = {"label": self.labels, "value": self.values}
        columns["uncertainty"] = self.uncertainties
        if self.minus is not None and not np.array_equal(self.minus, np.asarray(self.plus)):
            columns |= {"minus": self.minus, "plus": self.plus}
        columns |= {"group": self.groups, "dof": self.dof, "year": self.years}
        if not self.included.all():
            columns["included"] = self.included
        return pd.DataFrame({name: data for name, data in columns.items() if data is not None})


_ROW_FIELDS = ("labels", "groups", "dof", "years", "included")
_TABLE_FIELDS = ("quantity", "unit", "source", "source_sha256", "notes")


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class _Rows:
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
        place = self.places[row] if self.places else f"row {row + 1}"
        return f"{place} ({self.labels[row]})" if self.labelled else place

    def check_enough(self, included: int) -> None:
        if included < 2:
            found = "only one row" if self.count == 1 else f"{included} of {self.count} rows in use"
            raise InputError(f"the table has {found}; at least two measurements are needed")

    def refuse(self, bad: np.ndarray, shown: np.ndarray, cause: str) -> None:
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(f"{self.name(row)}: {cause}; got {shown[row]:g}")

    def column(self, items: Iterable[Any], what: str) -> list[Any]:
        listed = list(items)
        if len(listed) != self.count:
            raise InputError(f"there are {self.count} values but {len(listed)} {what}")
        return listed

    def decimal(self, value: Any, row: int) -> Decimal:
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
        if isinstance(items, str) or not np.iterable(items):
            items = [items] * self.count
        numbers = np.empty(self.count)
        for row, item in enumerate(self.column(items, f"{what} entries")):
            try:
                numbers[row] = missing if item is None else float(item)
            except (TypeError, ValueError):
                raise InputError(f"{self.name(row)}: the {what} '{item}' is not a number") from None
        return np.where(np.isnan(numbers), missing, numbers)

    def degrees_of_freedom(self, items: Any) -> np.ndarray:
        dof = self.numbers(items, "degrees of freedom", np.inf)
        self.refuse(dof <= 0, dof, "the degrees of freedom must be above zero")
        return dof

    def component(self, component: Component) -> Component:
        if component.shared is not None:
            check_choice("way to share a component", component.shared, ("all", "group"))
        plus = component.minus if component.plus is None else component.plus
        sides = [self.numbers(side, "uncertainty", np.nan) for side in (component.minus, plus)]
        for side in sides:
            self.refuse(~np.isfinite(side), side, "the uncertainty is missing or not finite")
            self.refuse(side < 0, side, "the uncertainty must be above zero")
            outside = (side > 1e150) | ((side > 0) & (side < 1e-150))
            self.refuse(outside, side, "the uncertainty is outside 1e-150 to 1e150")
        return replace(component, minus=_frozen(sides[0]), plus=_frozen(sides[1]))

    def check_range(self, centred: np.ndarray, uncertainties: np.ndarray | None) -> None:
        sizes = np.abs([centred] if uncertainties is None else [centred, uncertainties])
        if sizes.any():
            largest = sizes.max(axis=0)
            self.refuse(
                largest > limits.DYNAMIC_RANGE * sizes[sizes > 0].min(),
                largest,
                f"its distance or uncertainty is over {limits.DYNAMIC_RANGE:g} times the smallest",
            )
