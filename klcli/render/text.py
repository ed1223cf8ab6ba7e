"""Cells as text, for the terminal and the page alike."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral, Real

# Control characters, the line and paragraph separators, direction overrides and lone surrogates.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
_NUMBER = re.compile(r"[-+−<>±\[( ]*\.?\d[-+−±\d.,eE%/()\[\] ×]*")


def plain(text: object) -> str:
    r"""`text` on one line, with control characters spelt out so that they do nothing.

    >>> print(plain("a\x1b[2Jb\nc"))
    a\x1b[2Jb c
    """
    shown = str(text)
    return shown if shown.isprintable() else _UNPRINTABLE.sub(_spelt, shown)


def _spelt(match: re.Match[str]) -> str:
    return " " if match[0] in "\t\r\n" else match[0].encode("unicode_escape").decode()


def cell(value: object) -> str:
    """A table cell. A float gets four digits or all its whole part; a missing number is blank."""
    if isinstance(value, str):
        return plain(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bool) or type(value).__name__ in ("bool", "bool_"):
        return "yes" if value else "no"
    if isinstance(value, Integral | Decimal):
        return str(value)
    if isinstance(value, Real):
        number = float(value)
        if math.isnan(number):
            return ""
        return f"{number:.0f}" if 1e4 <= abs(number) < 1e9 else f"{number:.4g}"
    return plain(value)


def numeric_columns(width: int, rows: Sequence[Sequence[str]]) -> list[bool]:
    """Which columns hold mostly numbers. They are aligned right and never wrapped."""
    columns = ([row[index] for row in rows if row[index]] for index in range(width))
    return [
        2 * sum(bool(_NUMBER.fullmatch(text)) for text in column) >= max(len(column), 1)
        for column in columns
    ]


def flag_words(flag: str, given: object) -> list[str]:
    """A flag as words of a command line: once for each item of a list, and not for None or False.

    >>> flag_words("--exclude", ["A", "--plugin=x.py"]), flag_words("--log", True)
    (['--exclude', 'A', '--exclude=--plugin=x.py'], ['--log'])
    """
    words = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if item is True:
            words.append(flag)
        elif item is not None and item is not False:
            # Standing alone, a value that begins with a dash could be taken for a flag.
            words += [f"{flag}={item}"] if str(item).startswith("-") else [flag, str(item)]
    return words
