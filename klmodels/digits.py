"""How many digits a number gets on display. The data formats keep them all."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import TYPE_CHECKING

from .rounding import ALIKE_SIDES, WIDE, pdg_place

if TYPE_CHECKING:
    from .tables.measurements import Measurements

# A width this far below the table's own is what rounding leaves of zero.
_NEGLIGIBLE = 1e-9
# Past this many decimals, the zeros before an error's digits can no longer be counted by eye.
_MOST_DECIMALS = 7
# Plain decimals are written down to 0.0001, and for a last digit of up to thousands.
_SMALLEST_PLAIN, _COARSEST_PLAIN = -4, 3

STYLES = ("pm", "paren", "ensdf")


@dataclass(frozen=True)
class Digits:
    """Round to a multiple of 10^`place`, and write with the power of ten `exponent`.

    With `short_widths`, an error gets a power of ten of its own in place of a long run of zeros.

    >>> Digits.of(None, [Decimal("878.6892")], [0.2546])(Decimal("878.6892"))
    '878.69'
    >>> Digits.of(None, [Decimal("6.6742898e-11")], [3.76e-16])(Decimal("6.6742898e-11"))
    '6.67429e-11'
    """

    place: int
    exponent: int = 0
    short_widths: bool = field(default=False, repr=False)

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
        # A value near zero takes its power of ten from the width: (0.0 ± 2.7)e-6.
        numbers = (cls(place).rounded(width), *values)
        size = max([place, *(number.adjusted() for number in numbers if number)])
        exponent = 0 if size >= _SMALLEST_PLAIN and place <= _COARSEST_PLAIN else size
        return cls(place, exponent, exponent - place > _MOST_DECIMALS)

    @classmethod
    def two_of(cls, width: float, value: Decimal | float) -> Digits:
        """Two digits of `width` whatever they are, as reports of comparisons and studies give."""
        return cls.of(None, [Decimal(value)], [10.0 ** Decimal(f"{width:.1e}").adjusted()])

    def near(self, own: Digits) -> Digits:
        """These digits, but at most two more than a row's `own`."""
        return replace(self, place=max(self.place, own.place - 2))

    def rounded(self, value: Decimal | float) -> Decimal:
        """`value` to this place, never as a negative zero."""
        exact = value if isinstance(value, Decimal) else Decimal(str(value))
        return WIDE.plus(WIDE.quantize(exact, Decimal(1).scaleb(self.place)))

    def __call__(self, value: Decimal | float | None) -> str:
        """A location; blank if there is none."""
        if value is None:
            return ""
        mantissa = f"{WIDE.scaleb(self.rounded(value), -self.exponent):f}"
        return f"{mantissa}e{self.exponent}" if self.exponent else mantissa

    def width(self, value: Decimal | float | None, *, signed: bool = False) -> str:
        """An error or a difference; blank if there is none."""
        if value is None:
            return ""
        rounded = self.rounded(value)
        sign = "+" if signed and rounded >= 0 else ""
        if not self.short_widths:
            return sign + self(value)
        return sign + f"{rounded:e}".replace("e+", "e") if rounded else "0"

    def interval(self, low: Decimal | None, high: Decimal | None) -> str:
        """Two endpoints in brackets; blank if there are none."""
        return "" if low is None or high is None else f"[{self(low)}, {self(high)}]"


def with_error(
    value: Decimal, error: float | tuple[Decimal, Decimal], digits: Digits, style: str = "pm"
) -> str:
    """A value with its `error`, or with its signed errors (up, down), in one of `STYLES`.

    >>> [with_error(Decimal("878.69"), 0.25, Digits(-2), style) for style in STYLES]
    ['878.69 ± 0.25', '878.69(25)', '878.69 25']
    >>> sides = (Decimal("4e-12"), Decimal("-2e-12"))
    >>> [with_error(Decimal("5.1e-11"), sides, Digits(-12, -11), style) for style in STYLES]
    ['(5.1 +0.4 -0.2)e-11', '5.1(+4-2)e-11', '5.1E-11 +4-2']
    """
    if style == "ensdf" and digits.place > 0:
        # "12300 7" would say 12300 ± 7, so the last digit written must be the last one kept.
        digits = replace(digits, exponent=max(digits.rounded(value).adjusted(), digits.place))

    def mantissa(number: Decimal | float) -> str:
        return digits(number).partition("e")[0]

    def size(number: Decimal | float) -> str:
        written = mantissa(number).lstrip("-")
        return written if style == "pm" else str(int(written.replace(".", "")))

    power = f"e{digits.exponent}" if digits.exponent else ""
    if isinstance(error, tuple):
        # A percentile range can lie wholly to one side of its estimate.
        signs = ("+" if error[0] >= 0 else "-", "-" if error[1] <= 0 else "+")
        sides = [sign + size(side) for sign, side in zip(signs, error, strict=True)]
    else:
        sides = [f"± {size(error)}" if style == "pm" else size(error)]
    if style == "paren":
        return f"{mantissa(value)}({''.join(sides)}){power}"
    if style == "ensdf":
        return f"{mantissa(value)}{power.upper()} {''.join(sides)}"
    text = " ".join([mantissa(value), *sides])
    return f"({text}){power}" if power else text


def quoted(
    estimate: Decimal,
    low: Decimal,
    high: Decimal,
    style: str = "pm",
    table: Measurements | None = None,
) -> tuple[str, Digits]:
    """An estimate with the errors that reach the ends of its interval, and the digits used.

    As in the PDG's listings, two sides that differ by under 10% of their mean are given as one.
    """
    up, down = difference(high, estimate), difference(low, estimate)
    half = float(difference(high, low)) / 2
    if abs(float(up + down)) >= ALIKE_SIDES * half:
        # The smaller side sets the digits, unless it is next to nothing even beside a row's error.
        finest = half if table is None else _finest_width(table) or half
        smaller = max(float(min(abs(up), abs(down))), min(half, finest) / 10)
        digits = Digits.of(table, [estimate], [smaller])
        if digits.rounded(up) != -digits.rounded(down):
            return with_error(estimate, (up, down), digits, style), digits
    digits = Digits.of(table, [estimate], [half])
    return with_error(estimate, half, digits, style), digits


def significant(value: Decimal | float | None, count: int = 3) -> str:
    """A scale or a ratio to `count` digits; blank if there is none."""
    if value is None or not math.isfinite(value):
        return ""
    number = Decimal(f"{value:.{count - 1}e}")
    if not number:
        return "0"
    plain = _SMALLEST_PLAIN <= number.adjusted() <= _COARSEST_PLAIN + 2  # Three digits, by default.
    return format(number, "f" if plain else "e").replace("e+", "e")


def difference(first: Decimal, second: Decimal) -> Decimal:
    """`first - second`, exactly."""
    return WIDE.subtract(first, second)


def _finest_width(table: Measurements) -> float:
    if table.uncertainties is not None:
        return float(table.uncertainties.min())
    distances = sorted(abs(table.centred[table.centred != 0]))
    return float(distances[len(distances) // 2]) if distances else 0.0
