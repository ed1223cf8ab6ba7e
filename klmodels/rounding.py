"""The Particle Data Group's rule for how many digits an uncertainty gets."""

from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

from .errors import InputError

# Wide enough for any two numbers that a table may hold.
WIDE = Context(prec=700, rounding=ROUND_HALF_UP)
# The PDG's listings give two sides as one when they differ by less than this share of their mean.
ALIKE_SIDES = 0.1


def pdg_place(error: Any) -> int:
    """The power of ten of the last digit kept.

    By the error's three leading digits: 100 to 354 keep two digits, 355 to 949 keep one, and 950
    to 999 round up to 1000 and keep two.

    >>> pdg_place(0.119), pdg_place(0.367)
    (-2, -1)
    """
    size = Decimal(str(error))
    if not size.is_finite() or size <= 0:
        raise InputError(f"an uncertainty to round must be above zero; got {error}")
    leading = int(WIDE.scaleb(size, 2 - size.adjusted()))
    return size.adjusted() - (leading < 355)


def pdg_round(value: Any, *errors: Any) -> tuple[Decimal, ...]:
    """The value and its errors, rounded to the place of the smallest error.

    >>> [str(number) for number in pdg_round(0.827, 0.367)]
    ['0.8', '0.4']
    """
    step = Decimal(1).scaleb(min(map(pdg_place, errors)))
    return tuple(WIDE.quantize(Decimal(str(number)), step) for number in (value, *errors))


def pdg_format(value: Any, minus: float, plus: float) -> str:
    """An average as the PDG prints it: with one error, their mean, if the two sides are close.

    >>> pdg_format(0.8712, 0.0705, 0.0762), pdg_format(0.8712, 0.0605, 0.0762)
    ('0.87 ± 0.07', '0.87 +0.08 -0.06')
    """
    mean = (minus + plus) / 2
    errors = (mean, mean) if abs(plus - minus) < ALIKE_SIDES * mean else (minus, plus)
    centre, low, high = (f"{number:f}" for number in pdg_round(value, *errors))
    return f"{centre} ± {low}" if low == high else f"{centre} +{high} -{low}"
