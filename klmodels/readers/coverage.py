"""Statements of how wide an error is: k = 2, 2σ, 2s, 95% confidence, a probable error."""

import re
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

from .notation import split_interval
from .units import is_unit

_NUMBER = r"(\d{1,2}(?:[.,]\d+)?|one|two|three)"
_WORDS = {"one": 1.0, "two": 2.0, "three": 3.0, "twice": 2.0, "double": 2.0}
_SPREAD = r"s\.?d\.?s?|st(?:an)?d(?:ard)?[ ._-]*dev(?:iations?)?\.?|stdev|rsd"
_SIGMA = (
    rf"σ_?m|σ|sigmas?|sig|s\.?e\.?m?s?|st(?:an)?d(?:ard)?[ ._-]*(?:err(?:ors?)?|unc\w*)|{_SPREAD}"
)
_CONFIDENCE = (
    r"c\.?[il]s?\b\.?|ci(?![a-z])|cri|hpdi?|hdi|conf(?:idence)?|credible|coverage|level|probability"
)
# Where a number can begin. The point in "err.2s" parts words, as R's names do.
_START = r"(?:(?<![\d.])|(?<=[a-zA-Z]\.))"
_LEVEL = r"(50|68|80|9\d)([.,]\d+)?"

# Entries of a column of coverages that mean one standard uncertainty.
STANDARD = frozenset({"SE", "SEM", "se", "sem", "standard", "Standard"})

_FACTOR = re.compile(
    r"(?:(?<![a-z])k(?:_?p|_?95)?(?: ?[=≈] ?|:(?=\d)| equal to )|"
    r"(?:coverage|sigma.level|n.?sigmas?) ?[=:] ?|"
    r"(?:cov(?:erage|\.)[ _]factor|erweiterungsfaktor|facteur d.élargissement|factor de cobertura)"
    rf"\W*(?:of |is |was )?\W*(?:k\W*)?){_NUMBER}"
    r"(?![.,]?\d|e[-+]?\d| ?(?:stud|trial|lab|[×x] ?10))",
    re.I,
)
_MULTIPLE = re.compile(
    # In "CO2_sd" the digit belongs to a name.
    rf"{_START}(?:(?<![a-z]){_NUMBER}(?: times (?:the )?|[ _×*·x-]{{0,3}})|(\d)|"
    r"(twice|double) (?:the )?(?:combined )?)"
    rf"({_SIGMA})(?:(?![a-z])|(?=abs|rel|err|unc))",
    re.I,
)
_TIMES = re.compile(rf"(?<![a-z])(?:{_SIGMA}) ?[×x] ?([23])(?![\d.,])", re.I)
_PERCENT = re.compile(
    rf"{_START}{_LEVEL} ?(?:%|per ?cent|pct)?[ _.-]?(?:{_CONFIDENCE})(?: (?:interval|level)s?)?"
    rf"|(?<![a-z])(?:ci|cl|conf[._ ]+level|(?:level of )?confidence(?:[ _](?:interval|level))?"
    r"|coverage probability)"
    rf"[ _.:=(]*(?:of )?(?:about |approx\w*\.? )?(?:0\.)?{_LEVEL} ?%?(?![\d])",
    re.I,
)
_PROBABLE = re.compile(r"prob(?:able)?[ _.]*err(?:ors?)?|(?<![a-z])p\.e\.", re.I)
# Forms that say something only in the header of an error: U_k2, 2s, U95, "error (95%)".
_SHORT_FACTOR = re.compile(r"(?<=[U_.( ])k[ ._]?([123])(?![\d])")
_SHORT_MULTIPLE = re.compile(rf"{_START}([123])[ _×*-]?[sSu](?![a-zA-Z])")
_SHORT_LEVEL = re.compile(rf"{_START}(68|90|95|99)([.,]\d+)? ?%?(?![\d])")
_STATED = re.compile(
    r"[(\[,]([^()\[\]]*[σ%=a-zA-Z][^()\[\]]*)[)\]]?$| (\d ?(?:σ|sigma|s[de]|S[DE])|k ?= ?\S+)$"
)


class Coverage(NamedTuple):
    """An error is `factor` standard uncertainties, as `text` said.

    `kind` is "factor", "sigma", "spread" (standard deviations) or "level" (a probability).
    """

    factor: float
    text: str
    kind: str = "factor"


def normal_factor(level: float) -> float:
    """The half-width of a central normal interval, in standard deviations.

    The usual roundings of one, two and three sigma give whole numbers.
    """
    for factor, (low, high) in {1: (0.68, 0.683), 2: (0.954, 0.955), 3: (0.997, 0.9973)}.items():
        if low <= round(level, 6) <= high:
            return float(factor)
    return NormalDist().inv_cdf((1 + level) / 2)


def _number(text: str) -> float:
    return _WORDS.get(text.lower()) or float(text.replace(",", "."))


def _level(whole: str, fraction: str | None) -> float:
    return normal_factor(_number(whole + (fraction or "")) / 100)


def _statements(text: str, short: bool) -> Iterator[tuple[re.Match[str], float, str]]:
    for match in _FACTOR.finditer(text):
        yield match, _number(match[1]), "factor"
    for match in _MULTIPLE.finditer(text):
        kind = "spread" if re.fullmatch(_SPREAD, match[4], flags=re.I) else "sigma"
        yield match, _number(match[1] or match[2] or match[3]), kind
    yield from ((match, float(match[1]), "sigma") for match in _TIMES.finditer(text))
    for match in _PROBABLE.finditer(text):
        yield match, normal_factor(0.5), "sigma"
    if short:
        yield from ((m, float(m[1]), "factor") for m in _SHORT_FACTOR.finditer(text))
        yield from ((m, float(m[1]), "sigma") for m in _SHORT_MULTIPLE.finditer(text))
    for match in _PERCENT.finditer(text):
        yield match, _level(match[1] or match[3], match[2] or match[4]), "level"
    if short:
        yield from ((m, _level(m[1], m[2]), "level") for m in _SHORT_LEVEL.finditer(text))


def split_coverage(text: str, short: bool = False) -> tuple[list[Coverage], str]:
    """What the text states, and the text without it. `short` admits a header's short forms.

    A level beside a factor only describes it, as in "k = 2, about 95%", and is left out.
    """
    found, rest = [], text
    for match, factor, kind in _statements(text, short):
        start, end = match.span()
        if 0 < factor < 15 and rest[start:end] == match[0]:
            found.append(Coverage(factor, match[0].strip(), kind))
            rest = rest[:start] + " " * (end - start) + rest[end:]
    return [each for each in found if each.kind != "level"] or found, rest


def only_coverage(text: str) -> Coverage | None:
    """The coverage, if a short text such as "(2σ)" or "95% CL" states nothing else."""
    found, rest = split_coverage(text, short=True) if len(text) < 40 else ([], "")
    alone = len(found) == 1 and not re.search(r"\w", re.sub(r"\babs\w*|\bat\b", "", rest))
    return found[0] if alone and not text.strip("()[] ").isdigit() else None


def split_statement(cell: str) -> tuple[str, Coverage | None]:
    """A cell without the coverage that it states, and that coverage."""
    if len(cell) > 200 or not re.search(r"[σ=%a-df-zA-DF-Z]", cell):
        return cell, None
    # The unit may come last, as in "31.2 ± 0.4 (2σ) Ma".
    before, _, unit = cell.rpartition(") ")
    if before and is_unit(unit) and (inner := split_statement(before + ")"))[1]:
        return f"{inner[0]} {unit}", inner[1]
    match = _STATED.search(cell)
    if match and (coverage := only_coverage(match[1] or match[2])):
        return cell[: match.start()].strip(" ,"), coverage
    found, rest = split_coverage(cell)
    if found and split_interval(bare := re.sub(r"(?<=[(\[])[ :,=]+", "", rest)):
        return bare, found[0]
    return cell, None
