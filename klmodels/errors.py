"""The error raised for anything a user can put right, and the checks that many callers share."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message names the cause and the place; the command line exits 2.

    >>> issubclass(InputError, ValueError)
    True
    """


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest right one.

    >>> print(unknown("estimator", "mvf", ["mean", "mfv"]))
    unknown estimator 'mvf'; did you mean 'mfv'?
    """
    choices = list(known)
    nearest = get_close_matches(str(given).lower(), choices, n=1, cutoff=0.5)
    hint = f"did you mean '{nearest[0]}'?" if nearest else "choose from " + ", ".join(choices)
    return InputError(f"unknown {what} '{given}'; {hint}")


def check_choice(what: str, given: object, known: Iterable[str]) -> None:
    """Refuse a name that is not among `known`."""
    choices = list(known)
    if given not in choices:
        raise unknown(what, given, choices)


def check_level(level: object) -> None:
    """Refuse an interval level that is not strictly between 0 and 1."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"the level must lie between 0 and 1, such as 0.95; got {level}")


def check_count(what: str, given: object, least: int, most: int) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    whole = isinstance(given, Integral) and not isinstance(given, bool)
    if not (whole and least <= int(given) <= most):  # type: ignore[call-overload]
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}; got {given}")


def check_positive(what: str, given: object) -> None:
    """Refuse anything but a finite number above zero."""
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < 1e300:
        raise InputError(f"{what} must be a number above zero; got {given}")
