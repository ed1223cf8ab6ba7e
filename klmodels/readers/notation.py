"""A value with its errors, as physicists type it: 880.2 ± 1.2, 8.826(27)e2, LaTeX and so on."""

import re
from decimal import Decimal
from typing import NamedTuple

from ..errors import InputError
from ..measurements import EXACT
from .numerals import DIGITS, Notation, Typed, tidy

_LONGEST = 400
_PLAIN = re.compile(r"[+-]?[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]{1,3})?")
_OWN_POWER = r"(?:[eEdD]([+-]?[0-9]{1,4})(?![0-9]))?"
_NUMBER = re.compile(rf" ?({DIGITS}){_OWN_POWER}")
_POWER = re.compile(r" ?(?:[eE]|[×x*·⋅] ?10 ?(?:\^|\*\*) ?)\(?([+-]?[0-9]{1,4})(?![0-9])\)?")
_CONCISE = re.compile(
    rf" ?\((?:({DIGITS})|\+({DIGITS})[ /,]*-({DIGITS})|-({DIGITS})[ /,]*\+({DIGITS}))\)"
)
_TAG = re.compile(
    r" ?_? ?(?:[(\[] ?([A-Za-z][A-Za-z. ]*)[)\]]|((?:stat|sys|th|exp|lumi|norm)[a-z]*\b\.?))", re.I
)
_UNIT = re.compile(r" ?(?![eE]$)((?:[^\W\d_]|[%°‰])(?:[^\W\d]|[ %°/*·.^-]|(?<=[\^-])\d+)*)$")
_RELATIVE = {"%": -2, "‰": -3, "ppm": -6, "ppb": -9}
_LATEX = (
    (r"\\(?:text|mathrm|rm|textrm|mathbf|textbf|bf|mbox|num|si|left|right|it)(?![a-zA-Z])", ""),
    (r"\\pm", "±"),
    (r"\\(?:times|cdot)", "×"),
    (r"\\(?:leq?|lesssim)(?![a-z])", "<"),
    (r"\\(?:geq?|gtrsim)(?![a-z])", ">"),
    (r"\\[,;:! ]|~|\\q?quad", " "),
    (r"\\%", "%"),
    (r"\\[()]|[${}]", ""),
)


class Error(NamedTuple):
    """One component of the uncertainty. `tag` is a name such as "stat", or empty."""

    minus: Decimal
    plus: Decimal
    tag: str = ""


class Quantity(NamedTuple):
    """A value, the errors written with it, and any unit that follows."""

    value: Decimal
    errors: tuple[Error, ...] = ()
    unit: str = ""


def relative_power(unit: str) -> int | None:
    """The power of ten of a relative unit such as "%" or "ppm"; None for any other unit."""
    return _RELATIVE.get(unit.lower())


def parse_measurement(text: str, notation: Notation | None = None) -> Quantity:
    """Parse one cell. Anything else than a value with its errors raises `InputError`.

    >>> value, (error,), _ = parse_measurement("8.826(27)e2")
    >>> float(value), float(error.plus)
    (882.6, 2.7)
    """
    if isinstance(text, Typed):
        notation = Notation(mark=".")
    notation = notation or Notation([text])
    if len(text) > _LONGEST:
        raise InputError(f"'{text[:40]}...' is too long for a number")
    if _PLAIN.fullmatch(text) and not (notation.uses_comma or notation.distrust_point):
        return Quantity(Decimal(text))
    cleaned = text
    if re.search(r"[\\${]", text):
        for pattern, replacement in _LATEX:
            cleaned = re.sub(pattern, replacement, cleaned)
    cleaned = re.sub(r"\+ ?/? ?-", "±", tidy(cleaned))
    if re.match(r"[<>≤≥≲≳]=? ?[-+.,(\d]", cleaned):
        raise InputError(f"'{text}' is a limit, not a measurement; leave it out with --exclude")
    return _Parser(text, cleaned, notation).quantity()


class _Parser:
    def __init__(self, shown: str, text: str, notation: Notation) -> None:
        self.shown, self.text, self.notation, self.at = shown, text, notation, 0

    def take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        match = re.compile(pattern).match(self.text, self.at)
        if match:
            self.at = match.end()
        return match

    def refuse(self, why: str = "is not a number") -> InputError:
        return InputError(f"'{self.shown}' {why}")

    def number(self) -> Decimal:
        match = self.take(_NUMBER)
        if not match:
            raise self.refuse()
        return EXACT.scaleb(self.notation.number(match[1]), int(match[2] or 0))

    def power(self) -> int | None:
        match = self.take(_POWER)
        return int(match[1]) if match else None

    def tag(self) -> str:
        match = self.take(_TAG)
        name = (match[1] or match[2]).lower().strip(". ") if match else ""
        return "syst" if name.startswith("sys") else "stat" if name.startswith("stat") else name

    def quantity(self) -> Quantity:
        bracketed = self.take(r"\( ?")
        sign = self.take("[+-]")
        value = self.number()
        errors = self.concise(value)
        early = self.power()
        value, errors = _scaled(value, errors, early)
        own_unit = self.take(r" ?([^\W\d_][^\W\d_]*|%)(?= ?±)")
        spelt = self.spelt(value, own_unit[1] if own_unit else "", early is not None)
        if bracketed and not self.take(r" ?\)"):
            raise self.refuse()
        late = self.power()
        if (late is not None and not bracketed) or (bracketed and not errors and not spelt):
            raise self.refuse(
                "is ambiguous; write a power of ten that serves all as (1.2 ± 0.1)e-3, "
                "and a negative value with a minus sign"
            )
        value, errors = _scaled(value, errors + spelt, late)
        unit = self.take(_UNIT)
        units = {match[1].strip() for match in (own_unit, unit) if match}
        if self.at < len(self.text):
            raise self.refuse()
        if len(units) > 1:
            raise self.refuse("mixes units")
        signed = value.copy_negate() if sign and sign[0] == "-" else value
        return Quantity(signed, tuple(errors), "".join(units))

    def concise(self, value: Decimal) -> list[Error]:
        """Errors in brackets: in units of the value's last digit, unless they have a mark."""

        def size(token: str) -> Decimal:
            last = int(value.as_tuple().exponent) if token.isdigit() else 0
            return EXACT.scaleb(self.notation.number(token), last)

        errors = []
        while match := self.take(_CONCISE):
            minus, plus = match[1] or match[3] or match[4], match[1] or match[2] or match[5]
            errors.append(Error(size(minus), size(plus), self.tag()))
        return errors

    def spelt(self, value: Decimal, unit: str, has_power: bool) -> list[Error]:
        """Errors after ±, or as a pair with one sign each."""

        def size() -> Decimal:
            number = self.number()
            if has_power:
                number = EXACT.scaleb(number, self.power() or 0)
            relative = self.take(r" ?(%|‰|ppm|ppb)")
            if not relative or relative[1] == unit:
                return number
            return EXACT.scaleb(EXACT.multiply(number, value), _RELATIVE[relative[1]])

        errors = []
        while sign := self.take(r" ?[\^_]? ?([±+-])"):
            sides = {sign[1]: size()}
            if sign[1] != "±":
                other = self.take(r"[ /,]*[\^_]? ?([+-])")
                if not other or other[1] == sign[1]:
                    raise self.refuse("is not a number: an asymmetric error is written +0.4 -0.2")
                sides[other[1]] = size()
            minus, plus = (sides.get(side, sides.get("±", Decimal(0))) for side in "-+")
            errors.append(Error(minus, plus, self.tag()))
        return errors


def _scaled(value: Decimal, errors: list[Error], power: int | None) -> tuple[Decimal, list[Error]]:
    def scale(number: Decimal) -> Decimal:
        return EXACT.scaleb(number, power or 0)

    return scale(value), [Error(scale(e.minus), scale(e.plus), e.tag) for e in errors]


def looks_numeric(text: str) -> bool:
    """Whether a cell is meant as a number, even a limit or an ambiguous one."""
    if not any(character.isdigit() for character in text):
        return False
    bare = text if isinstance(text, Typed) else text.lstrip("<>≤≥± ")
    for mark in ".,":
        try:
            parse_measurement(bare, Notation(mark=mark))
        except InputError:
            continue
        return True
    return False
