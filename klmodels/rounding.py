"""The Particle Data Group's rule for how many digits an uncertainty gets."""

from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

from .errors import InputError

_WIDE = Context(prec=700, rounding=ROUND_HALF_UP)


def pdg_place(error: Any) -> int:
    """The power of ten of the last digit kept.

    By the error's three leading digits: 100 to 354 keep two digits, 355 to 949 keep one, and 950
    to 999 round up to 1000 and keep two.
    """
    size = Decimal(str(error))
    if not size.is_finite() or size <= 0:
        raise InputError(f"an uncertainty to round must be above zero; got {error}")
    leading = int(_WIDE.scaleb(size, 2 - size.adjusted()))
    return size.adjusted() - (leading < 355)


def pdg_round(value: Any, *errors: Any) -> tuple[Decimal, ...]:
    """The value and its errors, rounded to the place of the smallest error.

    >>> [str(number) for number in pdg_round(0.827, 0.367)]
    ['0.8', '0.4']
    """
    step = Decimal(1).scaleb(min(map(pdg_place, errors)))
    return tuple(_WIDE.quantize(Decimal(str(number)), step) for number in (value, *errors))
