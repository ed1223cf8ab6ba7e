"""A checked table of measurements of one quantity."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from ..errors import InputError, check_choice
from ..notebook import as_html
from . import correlation as correlations
from .components import Component as Component
from .components import Sharing, correlation_of
from .row_checks import RowChecks, frozen

# Offsets are added and subtracted in this context, whatever the caller's decimal settings are.
EXACT = Context(prec=60)


@dataclass(frozen=True)
class Doubt:
    """Something that the reader was unsure of. `message` names the place and the flag to settle it.

    `row` counts from 0 in the table, and `column` is a header; each is None if it is not about one.
    `rule` names the reader's rule that raised it, and `flag` is the flag that settles it.

    >>> print(Doubt("line 3 may be a summary; leave it out with --exclude", row=1))
    line 3 may be a summary; leave it out with --exclude
    """

    message: str
    row: int | None = None
    column: str | None = None
    rule: str = ""
    flag: str = ""

    def __str__(self) -> str:
        return self.message


class Measurements:
    """Measurements of one quantity. Read-only; `replace` makes a changed copy.

    Give the errors as standard `uncertainties`, as `components`, or as a `covariance` matrix;
    with none of them only the equal-status methods apply. Values given as text or `Decimal` keep
    every digit: `centred` holds each value minus the exact `offset`. Values that are `ufloat`s
    of the package `uncertainties` bring their own errors and correlations.

    `uncertainties` symmetrises each component (the mean of its two sides) and then adds them in
    quadrature; `minus` and `plus` add each side in quadrature on its own. Rows whose `included`
    is false are shown but stay out of every consensus. `places` names the rows in error messages
    (such as "line 7"), and `notes` says how the table was read, and `doubts` what the reader was
    unsure of. With `log`, the values are the natural logarithms of ratios. `covariates` maps names
    to a number for each row, for users' own methods. A table that was read has the `schema` by
    which its cells became numbers, and the `conversions` that changed any of them.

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
        doubts: Sequence[Doubt] = (),
        log: bool = False,
        covariates: Mapping[str, Iterable[Any]] | None = None,
        schema: Any = None,
        conversions: Sequence[Any] = (),
    ) -> None:
        given = list(values)
        rows = RowChecks(len(given), labels, places)
        self.labels = rows.labels
        if correlations.are_ufloats(given):
            if uncertainties is not None:
                raise InputError("ufloats carry their own uncertainties; give no others")
            given, uncertainties, correlation = correlations.of_ufloats(
                given, rows.name, correlation
            )
        self.exact_values = tuple(rows.decimal(value, row) for row, value in enumerate(given))
        self.included = frozen(
            np.ones(rows.count, bool)
            if included is None
            else np.array(rows.column(included, "inclusion flags"), bool)
        )
        rows.check_enough(int(self.included.sum()))
        self.groups = None if groups is None else tuple(map(str, rows.column(groups, "groups")))
        self.years = None if years is None else frozen(rows.numbers(years, "year", np.nan))
        self.dof = None if dof is None else frozen(rows.degrees_of_freedom(dof))
        self.covariates = rows.covariates(covariates, self.included)

        components, correlation = self._errors(
            rows, uncertainties, components, covariance, correlation
        )
        self.components = tuple(rows.component(component) for component in components)
        self.uncertainties = self._in_quadrature(c.size for c in self.components)
        self.minus = self._in_quadrature(c.minus for c in self.components)
        self.plus = self._in_quadrature(c.plus for c in self.components)
        if self.uncertainties is not None:
            total = self.uncertainties
            rows.refuse(total <= 0, total, "the uncertainty must be above zero")

        self.values = frozen(np.fromiter(map(float, self.exact_values), float))
        self.offset = self._lower_median()
        distances = map(EXACT.subtract, self.exact_values, repeat(self.offset))
        self.centred = frozen(np.fromiter(map(float, distances), float))
        rows.check_range(self.centred, self.uncertainties)

        self._matrix = None
        if correlation is not None:
            self._matrix = correlations.aligned(correlation, self.labels, needed=self.included)
        self.correlation = self._correlation()
        self.quantity, self.unit, self.source = quantity, unit, source
        self.source_sha256, self.notes = source_sha256, tuple(notes)
        self.doubts, self.log = tuple(doubts), log
        self.schema, self.conversions = schema, tuple(conversions)
        self._sealed = True

    def _errors(
        self,
        rows: RowChecks,
        uncertainties: Any,
        components: Sequence[Component],
        covariance: Any,
        correlation: Any,
    ) -> tuple[Sequence[Component], Any]:
        """The errors as components and a correlation matrix, in whichever form they were given."""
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
        return components, correlation

    def __setattr__(self, name: str, value: object) -> None:
        if self.__dict__.get("_sealed"):
            raise AttributeError("Measurements is read-only; use replace()")
        super().__setattr__(name, value)

    def __len__(self) -> int:
        return len(self.exact_values)

    def __repr__(self) -> str:
        return f"<Measurements: {len(self)} rows{' from ' + self.source if self.source else ''}>"

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), warnings=self.doubts, number="{:.15g}")

    def _lower_median(self) -> Decimal:
        """Of the included values. Decimals sort slowly, so only those that float64 ties are."""
        used = np.sort(self.values[self.included])
        middle = (len(used) - 1) // 2
        tied = np.flatnonzero(self.included & (self.values == used[middle])).tolist()
        below = int(used.searchsorted(used[middle]))
        return sorted(self.exact_values[row] for row in tied)[middle - below]

    def _in_quadrature(self, parts: Iterable[np.ndarray]) -> np.ndarray | None:
        return frozen(np.hypot.reduce(list(parts), axis=0)) if self.components else None

    def _correlation(self) -> np.ndarray | None:
        shared = [component for component in self.components if component.is_correlated]
        if self._matrix is None and not shared:
            return None
        if self.uncertainties is None:
            raise InputError("correlations need uncertainties, and the table has none")
        if self._matrix is not None:
            if shared:
                raise InputError("give a correlation matrix or shared components, not both")
            return frozen(correlations.checked(self._matrix, self.labels))
        correlations.check_size(len(self))
        matrix = correlation_of(shared, self.uncertainties, self.groups)
        return frozen(correlations.checked(matrix, self.labels, [c.name for c in shared]))

    @property
    def covariance(self) -> np.ndarray | None:
        """The covariance matrix, where correlations were given."""
        if self.correlation is None or self.uncertainties is None:
            return None
        return self.correlation * np.outer(self.uncertainties, self.uncertainties)

    @property
    def systematic(self) -> np.ndarray | None:
        """Each row's systematic error: its components in quadrature, but for the statistical.

        It is None unless the table has components of both kinds.
        """
        parts = [c.size for c in self.components if not c.is_statistical]
        return self._in_quadrature(parts) if 0 < len(parts) < len(self.components) else None

    @property
    def relative(self) -> np.ndarray | None:
        """Each row's `relative` components in quadrature; None if no component is marked so."""
        parts = [c.size for c in self.components if c.relative]
        return self._in_quadrature(parts) if parts else None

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
        covariates = [(name, column.tolist()) for name, column in self.covariates.items()]
        return hashlib.sha256(repr((*contents, *covariates)).encode()).hexdigest()

    def replace(self, **changes: Any) -> Measurements:
        """A copy with some of the constructor's arguments changed.

        >>> Measurements([1, 2], 0.5).replace(unit="s").unit
        's'
        """
        arguments: dict[str, Any] = {"values": self.exact_values, "correlation": self._matrix}
        for name in (*_ROW_FIELDS, "components", "covariates", *_TABLE_FIELDS):
            arguments[name] = getattr(self, name)
        if "uncertainties" in changes or "covariance" in changes:
            arguments["components"] = ()
        if "covariance" in changes:
            arguments["correlation"] = None
        return Measurements(**(arguments | changes))

    def select(self, rows: Any) -> Measurements:
        """The rows picked by a boolean mask or by positions.

        >>> Measurements([1, 2, 3]).select([2, 0]).values.tolist()
        [3.0, 1.0]
        """
        index = np.arange(len(self))[rows]
        columns = {name: getattr(self, name) for name in _ROW_FIELDS}
        columns["values"] = self.exact_values
        return self.replace(
            components=[
                replace(c, minus=c.minus[index], plus=c.plus[index]) for c in self.components
            ],
            correlation=None if self._matrix is None else self._matrix[np.ix_(index, index)],
            covariates={name: column[index] for name, column in self.covariates.items()},
            **{k: [v[i] for i in index] for k, v in columns.items() if v is not None},
        )

    def share(self, component: str, across: Sharing = "all") -> Measurements:
        """A copy in which one component is correlated between rows, as `Component.shared` says.

        >>> Measurements([1, 2], 2.0).share("uncertainty", 0.5).covariance.tolist()
        [[4.0, 2.0], [2.0, 4.0]]
        """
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
        for name, column in self.covariates.items():
            columns[name if columns.get(name) is None else f"{name} (covariate)"] = column
        if not self.included.all():
            columns["included"] = self.included
        return pd.DataFrame({name: data for name, data in columns.items() if data is not None})


_ROW_FIELDS = ("labels", "groups", "dof", "years", "included")
_READING_FIELDS = ("source", "source_sha256", "notes", "doubts", "schema", "conversions")
_TABLE_FIELDS = ("quantity", "unit", "log", *_READING_FIELDS)
