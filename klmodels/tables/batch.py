"""Standardised arrays: what every kernel and sampler sees in place of the user's numbers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .batch_checks import as_rows, checked_column, checked_correlation, checked_counts
from .measurements import EXACT, Measurements

# The arrays with an entry for each row, and what each holds in a row of padding.
_PADDING = {
    "values": 0.0,
    "uncertainties": 1.0,
    "minus": 1.0,
    "plus": 1.0,
    "dof": np.inf,
    "systematic": 0.0,
    "relative": 0.0,
    "years": 0.0,
}
_PER_DATASET = (*_PADDING, "counts", "centre", "unit", "streams")


@dataclass(frozen=True, eq=False)
class Batch:
    """Data sets of the same width, each centred and divided by its own power of ten.

    A value in the user's units is `offset + centre + unit * values`. `unit` stands for the
    paper's "1 s" in every tolerance. Row arrays have shape (datasets, width). A data set with
    fewer than `width` rows is padded at the end with values of 0 and uncertainties of 1, and
    `counts` says how many rows are real. `groups` (codes into `group_names`) and `correlation`
    hold for every data set. `streams` numbers the data sets for their random keys, so that a
    result does not depend on which batch its data set is in. `systematic` and `relative` are the
    parts of each uncertainty that are systematic, and proportional to the value; None stands for
    the whole of it. `years` (NaN where unknown) and each of the `covariates` are row arrays too,
    but are not standardised.

    >>> batch = Batch.from_arrays([[880.0, 900.0, 850.0]], 10.0)
    >>> batch.values.tolist(), batch.centre.tolist(), batch.unit.tolist()
    ([[0.0, 2.0, -3.0]], [880.0], [10.0])
    """

    values: np.ndarray
    uncertainties: np.ndarray | None
    minus: np.ndarray | None
    plus: np.ndarray | None
    counts: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    streams: np.ndarray
    offset: Decimal = Decimal(0)
    dof: np.ndarray | None = None
    groups: np.ndarray | None = None
    group_names: tuple[str, ...] = ()
    correlation: np.ndarray | None = None
    systematic: np.ndarray | None = None
    relative: np.ndarray | None = None
    years: np.ndarray | None = None
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def from_arrays(
        cls,
        values: ArrayLike,
        uncertainties: ArrayLike | None = None,
        *,
        minus: ArrayLike | None = None,
        plus: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        dof: ArrayLike | None = None,
        groups: Sequence[Any] | None = None,
        correlation: np.ndarray | None = None,
        streams: ArrayLike | None = None,
        systematic: ArrayLike | None = None,
        relative: ArrayLike | None = None,
        years: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
    ) -> Batch:
        """Standardise `values` of shape (datasets, width); other row arrays broadcast to it.

        `counts` and `streams` have shape (datasets,), `groups` (width,), and `correlation`
        (width, width). Whatever no table could hold is refused.

        >>> Batch.from_arrays([[1, 2, 3], [4, 6, 0]], 0.5, counts=[3, 2]).mask.tolist()
        [[True, True, True], [True, True, False]]
        """
        table = as_rows(values)
        datasets, width = table.shape
        lengths = checked_counts(counts, datasets, width)
        real = np.arange(width) < lengths[:, None]
        checked_column(table, "value", real)
        errors = None
        if uncertainties is not None:
            errors = checked_column(uncertainties, "uncertainty", real)
        # The lower median is one of the values, so that row becomes exactly zero.
        ordered = np.sort(np.where(real, table, np.inf), axis=1)
        centre = ordered[np.arange(datasets), (lengths - 1) // 2]
        deviations = np.abs(table - padded_median(ordered, lengths)[:, None])
        unit = _power_of_ten(deviations, errors, real)

        sizes = {"values": table - centre[:, None]}
        if errors is not None:
            sizes |= {"uncertainties": errors, "minus": errors, "plus": errors}
            parts = {"minus": minus, "plus": plus, "systematic": systematic, "relative": relative}
            for name, part in parts.items():
                if part is not None:
                    sizes[name] = checked_column(part, f"{name} error", real)
        rows = {name: array / unit[:, None] for name, array in sizes.items()}
        if dof is not None:
            rows["dof"] = checked_column(dof, "degrees of freedom", real)
        if years is not None:
            rows["years"] = checked_column(years, "year", real)
        filled: dict[str, Any] = dict.fromkeys(_PADDING)
        filled |= {name: np.where(real, array, _PADDING[name]) for name, array in rows.items()}
        filled["covariates"] = {
            name: np.where(real, checked_column(column, "covariate", real), 0.0)
            for name, column in (covariates or {}).items()
        }

        if groups is not None and len(groups) != width:
            raise InputError(f"there are {width} rows but {len(groups)} groups")
        if streams is not None and np.shape(streams) != (datasets,):
            raise InputError(f"there are {datasets} data sets but {np.size(streams)} streams")
        names = list(dict.fromkeys(() if groups is None else groups))
        codes = {name: code for code, name in enumerate(names)}
        return cls(
            **filled,
            counts=lengths,
            centre=centre,
            unit=unit,
            streams=np.arange(datasets) if streams is None else np.array(streams),
            groups=None if groups is None else np.array([codes[name] for name in groups]),
            group_names=tuple(map(str, names)),
            correlation=checked_correlation(correlation, width, errors is not None),
        )

    @classmethod
    def from_table(cls, table: Measurements) -> Batch:
        """A batch of one: the rows of `table` that enter the consensus.

        >>> Batch.from_table(Measurements(["10.1", "10.4", "10.2"])).offset
        Decimal('10.2')
        """
        rows = table.consensus
        columns = {name: getattr(rows, name) for name in _PADDING if name != "values"}
        batch = cls.from_arrays(
            rows.centred, groups=rows.groups, covariates=rows.covariates, **columns
        )
        return replace(batch, offset=rows.offset, correlation=rows.correlation)

    @classmethod
    def from_tables(cls, tables: Sequence[Measurements], *, with_groups: bool = True) -> Batch:
        """Many tables, each standardised and seeded as `from_table` would do it.

        Groups and correlations hold for a whole batch, so the tables must agree in them, unless
        `with_groups` is false, which leaves the groups out. Either all or none have uncertainties,
        and all have the same covariates. `centre` holds each table's offset, in float64.

        >>> batch = Batch.from_tables([Measurements([1, 2, 4]), Measurements([70, 90])])
        >>> batch.counts.tolist(), batch.locations(batch.values)[1, :2].tolist()
        ([3, 2], [70.0, 90.0])
        """
        used = [table.consensus for table in tables]
        if not used:
            raise InputError("a batch needs at least one table")
        if len({_common_part(rows, with_groups) for rows in used}) > 1:
            raise InputError(
                "the tables of one batch must have the same groups, correlations and covariates, "
                "and all or none of them uncertainties"
            )
        counts = np.array([len(rows) for rows in used])
        real = np.arange(counts.max()) < counts[:, None]

        def stacked(arrays: Sequence[Any]) -> np.ndarray:
            whole = np.ones(real.shape)
            whole[real] = np.concatenate(arrays)
            return whole

        columns: dict[str, Any] = {}
        for name in _PADDING.keys() - {"values"}:
            if any(getattr(rows, name) is not None for rows in used):
                columns[name] = stacked([_column(rows, name) for rows in used])
        batch = cls.from_arrays(
            stacked([rows.centred for rows in used]),
            counts=counts,
            groups=used[0].groups if with_groups else None,
            streams=np.zeros(len(used), int),
            covariates={
                name: stacked([rows.covariates[name] for rows in used])
                for name in used[0].covariates
            },
            **columns,
        )
        offsets = np.array([float(rows.offset) for rows in used])
        return replace(batch, centre=batch.centre + offsets, correlation=used[0].correlation)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        """Rows per data set, padding included."""
        return int(self.values.shape[1])

    @property
    def mask(self) -> np.ndarray:
        """True for real rows, false for padding."""
        return np.arange(self.width) < self.counts[:, None]

    @property
    def is_padded(self) -> bool:
        """Whether any data set has fewer than `width` rows."""
        return bool((self.counts < self.width).any())

    def quoted(self) -> np.ndarray:
        """`uncertainties`, for a method that cannot do without them."""
        if self.uncertainties is None:
            raise InputError("this method needs uncertainties, and the table has none")
        return self.uncertainties

    def take(self, datasets: Any) -> Batch:
        """The data sets picked by a slice, mask or positions."""
        arrays = {name: getattr(self, name) for name in _PER_DATASET}
        taken = {name: array[datasets] for name, array in arrays.items() if array is not None}
        covariates = {name: column[datasets] for name, column in self.covariates.items()}
        return replace(self, covariates=covariates, **taken)

    def trimmed(self) -> Batch:
        """The same data sets, only as wide as the longest of them."""
        return self.padded(int(self.counts.max()))

    def padded(self, width: int) -> Batch:
        """The same data sets, `width` wide. New rows are uncorrelated, and in group 0.

        >>> Batch.from_arrays([[1.0, 2.0]], 0.5).padded(3).mask.tolist()
        [[True, True, False]]
        """
        if width == self.width:
            return self
        if width < self.counts.max():
            raise InputError(f"a data set of {self.counts.max()} rows does not fit in {width}")
        kept = min(width, self.width)

        def resized(array: np.ndarray, fill: float) -> np.ndarray:
            spare = np.full((*array.shape[:-1], width - kept), fill)
            return np.concatenate([array[..., :kept], spare], axis=-1)

        changed: dict[str, Any] = {"covariates": {}}
        for name, fill in (_PADDING | {"groups": 0}).items():
            if (array := getattr(self, name)) is not None:
                changed[name] = resized(array, fill)
        for name, column in self.covariates.items():
            changed["covariates"][name] = resized(column, 0.0)
        if self.correlation is not None:
            changed["correlation"] = np.eye(width)
            changed["correlation"][:kept, :kept] = self.correlation[:kept, :kept]
        return replace(self, **changed)

    def locations(self, standardised: ArrayLike) -> np.ndarray:
        """Locations of shape (datasets, ...) in the user's units, rounded to float64."""
        centred = (self.centre + self.widths(standardised).T).T
        return centred + float(self.offset)

    def widths(self, standardised: ArrayLike) -> np.ndarray:
        """Scales or differences of shape (datasets, ...) in the user's units."""
        return (self.unit * np.asarray(standardised, dtype=float).T).T

    def standardise(self, locations: ArrayLike) -> np.ndarray:
        """The inverse of `locations`, for one location per data set."""
        return (np.asarray(locations) - float(self.offset) - self.centre) / self.unit

    def exact(self, standardised: ArrayLike) -> Decimal | None:
        """One location of a batch of one, with every digit; None if it is not finite."""
        centred = float(self.centre.item(0) + self.unit.item(0) * np.asarray(standardised).item())
        return EXACT.add(self.offset, Decimal(repr(centred))) if math.isfinite(centred) else None


def _common_part(rows: Measurements, with_groups: bool) -> Hashable:
    matrix = None if rows.correlation is None else rows.correlation.tobytes()
    groups = rows.groups if with_groups else None
    return rows.uncertainties is None, groups, matrix, frozenset(rows.covariates)


def _column(rows: Measurements, name: str) -> np.ndarray | None:
    """A table's column; or, since another table of its batch has one, what its lack means."""
    if (given := getattr(rows, name)) is not None:
        return given
    unknown = {"dof": np.inf, "years": np.nan}
    return np.full(len(rows), unknown[name]) if name in unknown else rows.uncertainties


def padded_median(rows: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """The median along the last axis, of the first `counts` entries (None: all)."""
    width = rows.shape[-1]
    if counts is None or (counts == width).all():
        ordered = np.sort(rows, axis=-1)
        return (ordered[..., (width - 1) // 2] + ordered[..., width // 2]) / 2
    counts = counts[..., None]
    ordered = np.sort(np.where(np.arange(width) < counts, rows, np.inf), axis=-1)
    lower, upper = (np.take_along_axis(ordered, k, -1) for k in ((counts - 1) // 2, counts // 2))
    return (lower + upper)[..., 0] / 2


def _power_of_ten(
    deviations: np.ndarray, uncertainties: np.ndarray | None, real: np.ndarray
) -> np.ndarray:
    """The power of ten at or below the MAD.

    Where ties make the MAD zero, the mean absolute deviation stands in for it; in a constant
    table, the median uncertainty; and without uncertainties, 1.
    """
    counts = real.sum(axis=1)
    spread = padded_median(deviations, counts)
    spread = np.where(spread > 0, spread, np.where(real, deviations, 0).sum(axis=1) / counts)
    last = 1.0 if uncertainties is None else padded_median(uncertainties, counts)
    spread = np.where(spread > 0, spread, last)
    # A MAD of 0.1 computed as 0.09999999999 must not fall to the next power.
    return 10.0 ** np.floor(np.log10(spread) + 1e-6)
