"""A value with its errors, as physicists type it: 880.2 ± 1.2, 8.826(27)e2, LaTeX and so on."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from ..errors import InputError
from ..tables.measurements import EXACT
from .numerals import DIGITS, Notation, Typed, tidy

_LONGEST = 400
_PLAIN = re.compile(r"[+-]?[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]{1,3})?")
# The commonest cells, which need no parser: a number, perhaps with errors after ±.
SIMPLE = re.compile(rf"{_PLAIN.pattern}(?: ?± ?[0-9]+\.?[0-9]*){{0,9}}")
_NUMERIC_START = re.compile(r"[\W\d_]")
_OWN_POWER = r"(?:[eEdD]([+-]?[0-9]{1,4})(?![0-9]))?"
_NUMBER = re.compile(rf" ?({DIGITS}){_OWN_POWER}")
_POWER = re.compile(r" ?(?:[eE]|[×x*·⋅] ?10 ?(?:\^|\*\*) ?)\(?([+-]?[0-9]{1,4})(?![0-9])\)?")
_CONCISE = re.compile(
    rf" ?\((?:({DIGITS})|\+({DIGITS})[ /,]*-({DIGITS})|-({DIGITS})[ /,]*\+({DIGITS}))\)"
)
_TAG = re.compile(
    r" ?_? ?(?:[(\[] ?([A-Za-z][A-Za-z. +]*)[)\]]|((?:stat|sys|th|exp|lumi|norm)[a-z]*\b\.?))", re.I
)
_UNIT = re.compile(r" ?(?![eE]$)((?:[^\W\d_]|[%°‰])(?:[^\W\d]|[ %°/*·.^-]|(?<=[\^-])\d+)*)$")
_RELATIVE = {"%": -2, "‰": -3, "ppm": -6, "ppb": -9}
_SIGNED = rf"[+-]?{DIGITS}(?:[eE][+-]?[0-9]{{1,3}})?"
_RANGE = rf"({_SIGNED}) ?%?(?: ?; ?|, | ?to ?| ?\.\. ?| ?- ?|,| )({_SIGNED}) ?%?"
_INTERVAL = re.compile(rf"(?:({_SIGNED} ?%?) ?[(\[]|[(\[]?) ?{_RANGE} ?[)\]]?")
_LAST_DIGITS = re.compile(
    rf"({_SIGNED})(?: ([^\W\d_]+))?"
    rf"(?: (\d{{1,3}})| ?(\+\d{{1,3}} ?-\d{{1,3}}|-\d{{1,3}} ?\+\d{{1,3}}))"
    r"(?: ([^\W\d_]+))?"
)
_MARK = (
    r"[*†‡§¶]+|[ᵃᵇᶜᵈᵉᶠᵍʰ]|<sup>[a-h*†‡]</sup>|"
    r"\$?\^\{?(?:\\rm ?)?(?:[a-h*†‡]|\\(?:d?dagger|ast|star))\}?\$?"
)
# A raised digit is a mark after a decimal, where it cannot be a power of ten or of a unit.
_NUMBERED_MARK = re.compile(
    r"(?:^|[± ]|\\pm|num\{)[-+−]?\d+[.,]\d+(?:\(\d+\))*[)}$]*?([¹²³⁴-⁹]|\$?\^\{\d\}\$?)$"
)
_FOOTNOTE_MARK = re.compile(rf"(?:{_MARK}|\[[abcef]\]|\([abcef*]\))(?= ?(?:$|±|\+/?-|\\pm|\$$))")
_MARK_NAMES = {"dagger": "†", "ddagger": "‡", "ast": "*", "star": "*"}
_LATEX = (
    (r"\\(?:text|mathrm|rm|textrm|mathbf|textbf|bf|mbox|num|si|left|right|it)(?![a-zA-Z])", ""),
    (r"\\(?:ph[nsd](?![a-z])|phantom\{[^{}]*\})", ""),
    (r"\\pm", "±"),
    (r"\\sigma(?![a-z])", "σ"),
    (r"\\mu(?![a-z]) ?", "μ"),
    (r"\\(?:times|cdot)", "×"),
    (r"\\(?:leq?|lesssim)(?![a-z])", "<"),
    (r"\\(?:geq?|gtrsim)(?![a-z])", ">"),
    (r"\\[,;:! ]|~|\\q?quad", " "),
    (r"\\%", "%"),
    (r"\\[()]|[${}]", ""),
)


class OfTheValue(Decimal):
    """The size of an error that was written as a fraction of its value, such as "± 1.5%"."""


class Error(NamedTuple):
    """One component of the uncertainty. `tag` is a name such as "stat", or empty."""

    minus: Decimal
    plus: Decimal
    tag: str = ""


class Quantity(NamedTuple):
    """A value, the errors written with it, and any unit that follows.

    >>> parse_measurement("878.5(8)").value
    Decimal('878.5')
    """

    value: Decimal
    errors: tuple[Error, ...] = ()
    unit: str = ""


def without_latex(text: str) -> str:
    """`text` with LaTeX's signs as characters, and without its braces, dollars and fonts."""
    if re.search(r"[\\${]", text):
        for pattern, replacement in _LATEX:
            text = re.sub(pattern, replacement, text)
    return text


def split_mark(text: str) -> tuple[str, str]:
    """A cell without its footnote mark, and the mark.

    >>> split_mark("31.2† ± 0.4"), split_mark("31.2$^{a}$")
    (('31.2 ± 0.4', '†'), ('31.2', 'a'))
    """
    if len(text) > _LONGEST:
        return text, ""
    if numbered := _NUMBERED_MARK.search(text):
        return text[: numbered.start(1)], unicodedata.normalize("NFKC", numbered[1]).strip("$^{}")
    match = _FOOTNOTE_MARK.search(text)
    if not match or not match.start():
        return text, ""
    mark = re.sub(r"\\rm|</?sup>|[$^{}\\()\[\] ]", "", unicodedata.normalize("NFKC", match[0]))
    return (text[: match.start()] + text[match.end() :]).strip(), _MARK_NAMES.get(mark, mark)


def split_interval(text: str) -> tuple[str, str, str] | None:
    """The value (or ""), lower end and upper end in a cell, if it holds an interval.

    >>> split_interval("1.30 (0.90–1.70)"), split_interval("[-0.9, -0.2]")
    (('1.30', '0.90', '1.70'), ('', '-0.9', '-0.2'))
    """
    if len(text) > _LONGEST:
        return None
    cleaned = tidy(without_latex(text))
    match = _INTERVAL.fullmatch(cleaned)
    # "1.2(+3-2)" has two sides of an error, and "1,5" and "47.12 6" are single numbers.
    if not match or "+" in match[2][0] + match[3][0]:
        return None
    if cleaned[-1] not in ")]" and re.fullmatch(r"-?[\d., ]+", cleaned.replace(", ", ";")):
        return None
    return (match[1] or "").strip(), match[2], match[3]


def from_last_digits(text: str) -> str | None:
    """A cell in ENSDF's notation, rewritten with brackets; None if it is in another.

    >>> from_last_digits("47.12 6"), from_last_digits("5.27 y +10-6")
    ('47.12(6)', '5.27(+10-6) y')
    """
    text = re.sub(r"\{I([-+\d]+)\}", r" \1", text[:_LONGEST].replace("−", "-"))  # as in comments
    match = _LAST_DIGITS.fullmatch(" ".join(text.split()))
    if not match:
        return None
    return f"{match[1]}({match[3] or match[4]}) {match[2] or match[5] or ''}".strip()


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
    if SIMPLE.fullmatch(text) and not (notation.uses_comma or notation.distrust_point):
        value, *sizes = map(Decimal, text.split("±"))
        return Quantity(value, tuple([Error(size, size) for size in sizes]))
    cleaned = re.sub(r"\+ ?/? ?-", "±", tidy(without_latex(text)))
    cleaned = re.sub(r"(?<=\d) ?\((± ?[\d.,]+ ?%?)\)", r" \1", cleaned)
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
        if "stat" in name and "sys" in name:
            return "stat+syst"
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
            return OfTheValue(EXACT.scaleb(EXACT.multiply(number, value), _RELATIVE[relative[1]]))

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
        return type(number)(EXACT.scaleb(number, power or 0))

    return scale(value), [Error(scale(e.minus), scale(e.plus), e.tag) for e in errors]


def looks_numeric(text: str) -> bool:
    """Whether a cell is meant as a number, even a limit or an ambiguous one."""
    if SIMPLE.fullmatch(text):
        return True
    if not _NUMERIC_START.match(text) or not any(character.isdigit() for character in text):
        return False
    bare = text if isinstance(text, Typed) else split_mark(text)[0].lstrip("<>≤≥±~≈ ")
    bare = bare.removeprefix("+/-").removeprefix("+-") if bare.startswith("+") else bare
    for mark in ".,":
        try:
            parse_measurement(bare, Notation(mark=mark))
        except InputError:
            continue
        return True
    return False
