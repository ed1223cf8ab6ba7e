"""Pieces of the reader's messages. However large the table, a message stays short."""

import shlex
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from ..errors import InputError
from ..tables.measurements import Doubt

_LONGEST = 70


class RefusalError(InputError):
    """A reading is refused. `remedy` has the flags of the likeliest way through, if any."""

    def __init__(self, message: str, remedy: str = "") -> None:
        super().__init__(message)
        self.remedy, self.lines = remedy, list[str]()


def refusal(problem: str, remedy: str, *others: str) -> RefusalError:
    """A refusal, with the flags of the likeliest way through and those of others."""
    return RefusalError(f"{problem}; pass {', or '.join([remedy, *others])}", remedy)


def doubt(
    problem: str, confirm: str, *others: str, column: Any = None, row: int | None = None
) -> Doubt:
    """A doubt, with the flag that confirms the reading in use and those of other readings."""
    advice = f"confirm that with {confirm}" + (", or pass " + " or ".join(others) if others else "")
    return Doubt(f"{problem}; {advice}", row, getattr(column, "title", None) or None, flag=confirm)


def brief(text: str) -> str:
    """A user's text on one line, cut short if it is long."""
    line = " ".join(text[: 4 * _LONGEST].split())
    return line if len(line) <= _LONGEST else line[: _LONGEST - 3] + "..."


def some(items: Iterable[object], most: int = 10) -> str:
    """The first few items, and how many more there are."""
    listed = list(items)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(str(item) for item in listed[:most]) + more


def flag(name: str, argument: object) -> str:
    """A flag with its argument, quoted so that it can be pasted into a shell."""
    return f"--{name} {shlex.quote(str(argument))}"


def not_found(what: str, given: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not in the file, with the nearest that is."""
    choices = {brief(name).lower(): brief(name) for name in known}
    nearest = get_close_matches(given.lower(), list(choices)[:2000], n=1, cutoff=0.5)
    hint = f"did you mean '{choices[nearest[0]]}'?" if nearest else ""
    return InputError(
        f"unknown {what} '{brief(given)}'; {hint or 'choose from ' + some(choices.values())}"
    )
