"""Numbers as they are typed: minus signs, digit groups, and the choice of decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from ..errors import InputError
from .wording import refusal

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-") | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff")
)
_GROUPED_WHOLE = re.compile(r"(?<![\d.,])\d{1,3}(?:[ '’_]\d{3})+(?!\d)")
_GROUPED_FRACTION = re.compile(r"(?<=[.,])\d{3}(?: \d{3})*(?: \d{1,4})(?![\d.,])")

DIGITS = r"(?:[0-9](?:[0-9.,]*[0-9])?[.]?|[.,][0-9]+)"
_TOKEN = re.compile(DIGITS)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPS = {
    ".": re.compile(r"[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_NAMES = {".": "point", ",": "comma"}


class Typed(str):
    """A number that its file stored as a number, so its decimal mark is a point."""


class Percentage(Typed):
    """A fraction that its workbook shows as a percentage, such as "31.2 %" for 0.312."""


def tidy(text: str) -> str:
    """`text` with ASCII signs, digits and spaces, and without spaces between digit groups."""
    if not text.isascii():
        text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), text)
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = " ".join(text.split())
    for pattern in (_GROUPED_WHOLE, _GROUPED_FRACTION):
        text = pattern.sub(lambda match: re.sub(r"\D", "", match[0]), text)
    return text


class Notation:
    """What a table's numbers say about its decimal mark.

    "1,234" could be either reading. It takes a decimal comma if the table shows only that mark,
    a thousands comma if the table shows such grouping elsewhere, and is otherwise refused.
    "1.234" is treated likewise, except that without any evidence it has a decimal point.
    """

    def __init__(
        self, cells: Iterable[str] = (), mark: str | None = None, distrust_point: bool = False
    ) -> None:
        self.given, self.distrust_point = mark, distrust_point
        self.marks: set[str] = set()
        self.grouped = False
        text = "\n".join(cell for cell in cells if not isinstance(cell, Typed))
        if "," not in text and not distrust_point:
            return
        for token in _TOKEN.findall("\n".join(map(tidy, text.split("\n")))):
            if not _EITHER.fullmatch(token) and (own := _own_mark(token)):
                self.marks.add(own)
                self.grouped |= token.count(".") + token.count(",") > 1

    @property
    def uses_comma(self) -> bool:
        """Whether decimal commas are being read."""
        return self.given == "," or "," in self.marks

    def number(self, token: str) -> Decimal:
        """The unsigned number that `token`, a match of DIGITS, stands for."""
        mark = self.given or self._mark_of(token)
        other = "," if mark == "." else "."
        if token.count(mark) > 1 or (other in token and not _GROUPS[mark].fullmatch(token)):
            raise InputError(f"'{token}' is not a number with a decimal {_NAMES[mark]}")
        return Decimal(token.replace(other, "").replace(mark, "."))

    def _mark_of(self, token: str) -> str:
        if not _EITHER.fullmatch(token):
            return _own_mark(token) or "."
        seen = token[-4]
        if self.marks == {seen} or (seen == "." and not self.marks and not self.distrust_point):
            return seen
        if len(self.marks) == 1 and self.grouped:
            return next(iter(self.marks))
        either = f"{token.replace(seen, '')} or {token.replace(seen, '.')}"
        raise refusal(
            f"'{token}' is ambiguous: it is {either}", "--decimal point", "--decimal comma"
        )


def _own_mark(token: str) -> str | None:
    marks = [character for character in token if character in ".,"]
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1] if marks else None
