"""A few entries of the PDG's database have lost a power of ten. They are kept, and doubted."""

from typing import NamedTuple

import numpy as np

from ..tables.measurements import Doubt, Measurements

_LEAST_RATIO = 8.0
_LEAST_ERRORS = 5.0


class Anchor(NamedTuple):
    """A value to hold the rows against, its error, and its name in a sentence."""

    value: float
    error: float
    name: str


def lost_powers(table: Measurements, anchor: Anchor | None = None) -> list[Doubt]:
    """The rows that are over eight times the `anchor`, and over five errors from it.

    Without one, the middle row by size stands in: of two, the smaller. It is only a measurement,
    so it must itself lie over two errors from zero, or a ratio to it would mean nothing.
    """
    errors = np.asarray(table.uncertainties)
    if anchor is None:
        middle = np.argsort(np.abs(table.values))[(len(table) - 1) // 2]
        anchor = Anchor(table.values[middle], errors[middle], f"'{table.labels[middle]}'")
        if abs(anchor.value) <= 2 * anchor.error:
            return []
    if not anchor.value:
        return []
    ratios = table.values / anchor.value
    far = np.abs(table.values - anchor.value) > _LEAST_ERRORS * np.hypot(errors, anchor.error)
    return [
        Doubt(
            f"'{table.labels[row]}' is {ratios[row]:.0f} times {anchor.name}: the database may "
            "have its power of ten wrong; --exclude leaves a row out",
            int(row),
        )
        for row in np.flatnonzero(far & (ratios > _LEAST_RATIO))
    ]
