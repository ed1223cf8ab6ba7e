"""How many digits a number gets on display. The data formats keep them all."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import TYPE_CHECKING

from klmodels.rounding import pdg_place

if TYPE_CHECKING:
    from klmodels import Measurements

# Wide enough for any two numbers that a table may hold.
_WIDE = Context(prec=700, rounding=ROUND_HALF_UP)
# A width this far below the table's own is what rounding leaves of zero.
_NEGLIGIBLE = 1e-9
_MOST_DECIMALS = 7


@dataclass(frozen=True)
class Digits:
    """Round to a multiple of 10^`place`, and write with the power of ten `exponent`.

    >>> Digits.of(None, [Decimal("878.6892")], [0.2546])(Decimal("878.6892"))
    '878.69'
    >>> Digits.of(None, [Decimal("6.6742898e-11")], [3.76e-16])(Decimal("6.6742898e-11"))
    '6.67429e-11'
    """

    place: int
    exponent: int = 0

    @classmethod
    def of(
        cls,
        table: Measurements | None,
        values: Iterable[Decimal | None],
        widths: Iterable[float | None],
    ) -> Digits:
        """The PDG rule's digits for the smallest of `widths`; without one, the table's own."""
        own = 0.0 if table is None else _finest_width(table)
        usable = [w for w in widths if w is not None and _NEGLIGIBLE * own < w < math.inf]
        if width := min(usable, default=own / 10):
            place = pdg_place(width)
        else:
            place = int(table.offset.as_tuple().exponent) if table is not None else 0
        size = max([place, *(value.adjusted() for value in values if value)])
        ordinary = size >= -4 and place <= 3
        return cls(place, 0 if ordinary else size)

    def near(self, own: Digits) -> Digits:
        """These digits, but at most two more than a row's `own`."""
        return replace(self, place=max(self.place, own.place - 2))

    def rounded(self, value: Decimal | float) -> Decimal:
        """`value` to this place, never as a negative zero."""
        exact = value if isinstance(value, Decimal) else Decimal(str(value))
        return _WIDE.plus(_WIDE.quantize(exact, Decimal(1).scaleb(self.place)))

    def __call__(self, value: Decimal | float | None) -> str:
        """A location; blank if there is none."""
        if value is None:
            return ""
        mantissa = f"{_WIDE.scaleb(self.rounded(value), -self.exponent):f}"
        return f"{mantissa}e{self.exponent}" if self.exponent else mantissa

    def width(self, value: Decimal | float | None, *, signed: bool = False) -> str:
        """An error or a difference: like a location, unless that takes a long run of zeros."""
        if value is None:
            return ""
        rounded = self.rounded(value)
        sign = "+" if signed and rounded >= 0 else ""
        if self.exponent - self.place <= _MOST_DECIMALS:
            return sign + self(value)
        return sign + f"{rounded:e}".replace("e+", "e") if rounded else "0"

    def interval(self, low: Decimal | None, high: Decimal | None) -> str:
        """Two endpoints in brackets; blank if there are none."""
        return "" if low is None or high is None else f"[{self(low)}, {self(high)}]"


def with_error(value: Decimal, error: float | tuple[Decimal, Decimal], digits: Digits) -> str:
    """Such as "878.7 ± 0.5" or "(6.6743 ± 0.0004)e-11"; for (up, down), "5.1 +0.4 -0.2"."""

    def mantissa(number: Decimal | float) -> str:
        return digits(number).partition("e")[0]

    if isinstance(error, tuple):
        sides = (f"{Decimal(mantissa(side)):+f}" for side in error)
        text = " ".join([mantissa(value), *sides])
    else:
        text = f"{mantissa(value)} ± {mantissa(error)}"
    return f"({text})e{digits.exponent}" if digits.exponent else text


def significant(value: float | None, count: int = 3) -> str:
    """A scale or a ratio to `count` digits; blank if there is none."""
    if value is None or not math.isfinite(value):
        return ""
    number = Decimal(f"{value:.{count - 1}e}")
    if not number:
        return "0"
    return format(number, "f" if -4 <= number.adjusted() <= 5 else "e").replace("e+", "e")


def difference(first: Decimal, second: Decimal) -> Decimal:
    """`first - second`, exactly."""
    return _WIDE.subtract(first, second)


def _finest_width(table: Measurements) -> float:
    if table.uncertainties is not None:
        return float(table.uncertainties.min())
    distances = sorted(abs(table.centred[table.centred != 0]))
    return float(distances[len(distances) // 2]) if distances else 0.0
