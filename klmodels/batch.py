"""Standardised arrays: what every kernel and sampler sees in place of the user's numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from .errors import InputError
from .measurements import EXACT, Measurements

_PER_DATASET = ("values", "uncertainties", "minus", "plus", "dof", "counts", "centre", "unit")


@dataclass(frozen=True, eq=False)
class Batch:
    """Data sets of the same width, each centred and divided by its own power of ten.

    A value in the user's units is `offset + centre + unit * values`. `unit` stands for the
    paper's "1 s" in every tolerance. Row arrays have shape (datasets, width). A data set with
    fewer than `width` rows is padded at the end with values of 0 and uncertainties of 1, and
    `counts` says how many rows are real. `groups` (codes into `group_names`) and `correlation`
    hold for every data set. `streams` numbers the data sets for their random keys, so that a
    result does not depend on which batch its data set is in.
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

    @classmethod
    def from_arrays(
        cls,
        values: Any,
        uncertainties: Any = None,
        *,
        minus: Any = None,
        plus: Any = None,
        counts: Any = None,
        dof: Any = None,
        groups: Sequence[Any] | None = None,
        correlation: np.ndarray | None = None,
        streams: Any = None,
    ) -> Batch:
        """Standardise `values` of shape (datasets, width); other row arrays broadcast to it."""
        values = np.atleast_2d(np.array(values, dtype=float))
        datasets, width = values.shape
        counts = np.full(datasets, width) if counts is None else np.array(counts, dtype=int)
        real = np.arange(width) < counts[:, None]

        def rows(array: Any, fill: float) -> np.ndarray:
            return np.where(real, np.asarray(array, dtype=float), fill)

        for dataset, row in np.argwhere(real & ~np.isfinite(values))[:1]:
            raise InputError(f"data set {dataset + 1}, row {row + 1}: the value is not finite")
        errors = None if uncertainties is None else rows(uncertainties, np.inf)
        if errors is not None:
            for dataset, row in np.argwhere(real & ~((errors > 0) & np.isfinite(errors)))[:1]:
                raise InputError(
                    f"data set {dataset + 1}, row {row + 1}: the uncertainty must be above zero"
                )
        ordered = np.sort(rows(values, np.inf), axis=1)
        centre = ordered[np.arange(datasets), (counts - 1) // 2]
        deviations = rows(np.abs(values - _median(ordered, counts)[:, None]), np.inf)
        unit = _power_of_ten(deviations, errors, counts)[:, None]

        def scaled(side: Any) -> np.ndarray | None:
            if errors is None:
                return None
            return rows((errors if side is None else np.asarray(side, dtype=float)) / unit, 1.0)

        codes = {
            name: code for code, name in enumerate(dict.fromkeys(() if groups is None else groups))
        }
        return cls(
            values=rows((values - centre[:, None]) / unit, 0.0),
            uncertainties=scaled(None),
            minus=scaled(minus),
            plus=scaled(plus),
            counts=counts,
            centre=centre,
            unit=unit[:, 0],
            streams=np.arange(datasets) if streams is None else np.array(streams),
            dof=None if dof is None else rows(dof, np.inf),
            groups=None if groups is None else np.array([codes[name] for name in groups]),
            group_names=tuple(map(str, codes)),
            correlation=correlation,
        )

    @classmethod
    def from_table(cls, table: Measurements) -> Batch:
        """A batch of one: the rows of `table` that enter the consensus."""
        rows = table.consensus
        batch = cls.from_arrays(
            rows.centred,
            rows.uncertainties,
            minus=rows.minus,
            plus=rows.plus,
            dof=rows.dof,
            groups=rows.groups,
            correlation=rows.correlation,
        )
        return replace(batch, offset=rows.offset)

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

    def quoted(self) -> np.ndarray:
        """`uncertainties`, for a method that cannot do without them."""
        if self.uncertainties is None:
            raise InputError("this method needs uncertainties, and the table has none")
        return self.uncertainties

    def take(self, datasets: Any) -> Batch:
        """The data sets picked by a slice, mask or positions."""
        arrays = {name: getattr(self, name) for name in (*_PER_DATASET, "streams")}
        return replace(self, **{k: v[datasets] for k, v in arrays.items() if v is not None})

    def locations(self, standardised: Any) -> np.ndarray:
        """Locations of shape (datasets, ...) in the user's units, rounded to float64."""
        centred = (self.centre + self.widths(standardised).T).T
        return centred + float(self.offset)

    def widths(self, standardised: Any) -> np.ndarray:
        """Scales or differences of shape (datasets, ...) in the user's units."""
        return (self.unit * np.asarray(standardised, dtype=float).T).T

    def standardise(self, locations: Any) -> np.ndarray:
        """The inverse of `locations`, for one location per data set."""
        return (np.asarray(locations) - float(self.offset) - self.centre) / self.unit

    def exact(self, standardised: Any) -> Decimal | None:
        """One location of a batch of one, with every digit; None if it is not finite."""
        centred = float(self.centre[0] + self.unit[0] * np.asarray(standardised).item())
        return EXACT.add(self.offset, Decimal(repr(centred))) if np.isfinite(centred) else None


def _median(ordered: np.ndarray, counts: np.ndarray) -> np.ndarray:
    datasets = np.arange(len(ordered))
    return (ordered[datasets, (counts - 1) // 2] + ordered[datasets, counts // 2]) / 2


def _power_of_ten(
    deviations: np.ndarray, uncertainties: np.ndarray | None, counts: np.ndarray
) -> np.ndarray:
    """The power of ten at or below the MAD.

    Where ties make the MAD zero, the mean absolute deviation stands in for it; in a constant
    table, the median uncertainty; and without uncertainties, 1.
    """
    spread = _median(np.sort(deviations, axis=1), counts)
    mean = np.where(np.isfinite(deviations), deviations, 0).sum(axis=1) / counts
    spread = np.where(spread > 0, spread, mean)
    last = 1.0 if uncertainties is None else _median(np.sort(uncertainties, axis=1), counts)
    spread = np.where(spread > 0, spread, last)
    # A MAD of 0.1 computed as 0.09999999999 must not fall to the next power.
    return 10.0 ** np.floor(np.log10(spread) + 1e-6)
