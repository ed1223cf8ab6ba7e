"""The parts of a header: its name, its unit and its words."""

import re
from functools import lru_cache
from typing import NamedTuple

from .. import vocabulary as v
from ..coverage import split_coverage
from ..notation import split_mark, without_latex
from ..numerals import tidy
from ..units import find_power, is_unit, spelt

_LONGEST = 200
_WORD = re.compile(
    r"log ?_?10|[^\W\d_]+|\d+|±|\+ ?/? ?-|\+|^ *-|-(?=[ ,_()\[]|$)(?! [^\W\d])", re.I
)
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[σδΔ])(?=[a-zA-Z])")
_SIGNS = {"+": "plus", "-": "minus"}
_MEANINGFUL = (
    v.ERRORS | v.VARIANCES | v.BOUNDS | v.RELATIVE | v.ABSOLUTE | v.TOTALS | v.EXPANDED | v.SIGNS
) | {*v.COMPONENTS, *v.LOGARITHMS, *v.LAST_DIGITS, *v.SQUARES, *v.RESTATEMENTS, *v.OTHER_WIDTHS}
_MEANINGFUL |= {"lower", "upper", "low", "high", "standard", "type"}
_MEANINGFUL |= {"corr", "correlated", "uncorr", "uncorrelated"}
# Short endings that are as often a subscript or a word as a unit.
_UNSURE_ENDINGS = {"min", "pm", "am", "as", "um", "dm", "au", "pc", "dg", "ul", "cl", "al", "ub"}


class Word(NamedTuple):
    """A word in lower case, and where it stands in the name."""

    text: str
    start: int
    end: int


class Title(NamedTuple):
    """A header's `name` and `unit`. `ending` is a last word that may be a unit, as in "t_d"."""

    name: str
    unit: str = ""
    ending: str = ""


def words_of(name: str) -> list[Word]:
    """The words of a name, with its signs spelt out."""
    words = []
    for match in _WORD.finditer(name):
        sign, start = match[0].strip(), match.start()
        if not sign[0].isalnum():
            words.append(Word(_SIGNS.get(sign, "plusminus"), *match.span()))
        elif re.fullmatch(r"(?i)log ?_?10", sign):
            words.append(Word("log10", *match.span()))
        else:
            for piece in _CAPITAL.split(sign):
                for text in v.unglued(piece.lower()):
                    words.append(Word(text, start, start + len(text)))
                    start += len(text)
    return words


def key_of(name: str) -> str:
    """A name in lower case, without punctuation."""
    return "".join(word.text for word in words_of(name))


@lru_cache(maxsize=20_000)
def split_title(title: str) -> Title:
    """Take the unit, with any power of ten, out of a header."""
    # In a header, "(a)" is a unit before it is a footnote mark.
    text = title[:_LONGEST] if title.endswith((")", "]")) else split_mark(title[:_LONGEST])[0]
    text = re.sub(r"\^\{[a-h]\}(?= \()", "", re.sub(r"\\[Dd]elta(?![a-z])", "δ", text))
    text = tidy(without_latex(text).replace("\\", ""))
    text = re.sub(r"(?i)(?<![\w.])(s)\. ?([de])(?:\.(m))?(?![^\W_])\.?", r"\1\2\3", text)  # S.E.M.
    text = re.sub(r"^(?:sigma|σ|se|sd|u|s) ?(?:\^|\*\*) ?2\b", "variance", text, flags=re.I)
    text = re.sub(r"^1 ?/ ?(?:(?:sigma|σ|se|u) ?(?:\^|\*\*)? ?2|var\w*)", "ivar", text, flags=re.I)
    text = re.sub(r"(?i)inv(?:erse)?[ _.-]var(?:iance)?", "ivar", text)
    text = re.sub(r"(?<=[a-z]{3})(?=[kMGT]eV$)", "_", text)
    text = re.sub(r"(?<=[(\[])\*?[eE]([+-]\d+)(?=[)\] ])", r"1e\1", text)
    text = re.sub(r"(?i)(?<=incertitude)[ -]type", " standard", text)
    text = re.sub(r"(?i)^(?:e\.s\.d|s\.u)\b\.?", "esd", text)  # as crystallographers write
    text = re.sub(r"(?i)^x[ _.]bar\b", "xbar", text)  # a mean, and no pressure
    text = re.sub(r"^X(2\.5|97\.5)\.+$", r"\1%", text)  # R's spelling of "2.5 %"
    text = re.sub(r"\[([A-Zα][a-z]?)/(H|Fe)\]", r"\1\2", text)  # an abundance, and no unit
    text = re.sub(r"^X(\d)\.(?=[a-zA-Z])", r"\1 ", text)  # R's spelling of "2 sigma"
    text = re.sub(r"(?i)parts? (?:in|per) 10\^(\d+)", r"relative, 1e-\1", text)
    text = re.sub(r"^Pct(?=[A-Z])", "% ", text)
    text = re.sub(r"^[δΔdσu]_?\(?(\w{1,3})\)?/\1\b", "relative error", text)  # as in δx/x
    power = ""
    if match := find_power(text):
        power = match[0].replace(" ", "").removesuffix("" if "(" in match[0] else ")")
        # A power before the name multiplies it, like one after a times sign.
        power = "×" + power.lstrip("×x*") if match[1] or not match.start() else power
        text = re.sub(rf"/? ?{re.escape(match[0])}", " ", text)
    name, unit = _split_brackets(text)
    ending = ""
    if not unit:
        name, unit, ending = _split_ending(name.strip(), sure=bool(power))
    return Title(" ".join(name.split()), f"{power} {spelt(unit)}".strip(), ending)


def _is_meaningful(text: str) -> bool:
    """Whether text in brackets describes an error, and so is no unit."""
    if is_unit(text):
        return False
    words = {word.text for word in words_of(text)}
    return bool(words & _MEANINGFUL or split_coverage(text, short=True)[0] or words == {"x"})


def _split_brackets(text: str) -> tuple[str, str]:
    unit = ""
    for bracket in re.finditer(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]", text):
        before, kept = text[: bracket.start()], []
        # In u(D) and log(OR) the bracket holds a name, but in error(MeV) a unit.
        attached = re.search(r"(?i)(?<![a-z])(?:u|uc|σ|se|sd|var|err|sigma|ln|log|log10)$", before)
        attached = attached or re.fullmatch(
            r"s\[", text[: bracket.start() + 1]
        )  # as IsoplotR writes
        for piece in map(str.strip, re.split(r"[,;](?!\d)", bracket[1])):
            piece = piece.removeprefix("in ") if is_unit(piece[3:]) else piece
            named = attached and not (is_unit(piece) and (len(piece) > 1 or piece in "%‰"))
            if named or _is_meaningful(piece) or not text.replace(bracket[0], "").strip(" _"):
                kept.append(piece)
            elif piece and (is_unit(piece) or not is_unit(unit)):
                unit = piece
        text = text.replace(bracket[0], f"({', '.join(kept)})" if kept else " ", 1)
    if text.startswith("(") and is_unit(alone := text.strip("() ")):
        return "", alone
    return text, unit


def _split_after_unit(text: str) -> tuple[str, str]:
    """The unit in "mg/kg (k=2)" or "g ± 2σ", and what follows it about the errors."""
    for cut in re.finditer(r" ?(?:[(,;±]|\+/-)| at | (?=k ?=|\d ?(?:σ|sig|S[DE]))", text):
        if _is_meaningful(text[cut.start() :].strip(" ,;")):
            return text[: cut.start()], " " + text[cut.start() :].strip(" ,;")
    return text, ""


def _split_ending(name: str, sure: bool) -> tuple[str, str, str]:
    """The name, unit and unsure ending of a header such as "mass/GeV", "err_ppm" or "% error"."""
    if slashed := re.search(r"\s/\s?(\S.*)$", name):
        unit, more = _split_after_unit(slashed[1])
        return name[: slashed.start()] + more, unit, ""
    percent = re.search(
        r"(?i)(?:(?:wt|at)\.? ?)?%|(?<![a-z])(?:percent(?:age)?|pct|perc)(?![a-z])", name
    )
    if percent and not re.search(r"\d ?$", name[: percent.start()]):
        unit = percent[0] if percent[0].endswith("%") else "%"
        return name[: percent.start()] + " " + name[percent.end() :], unit, ""
    # The unit may stand before a statement of coverage, as in "error, MeV (2σ)".
    masked = split_coverage(name, short=True)[1].rstrip(" ,_().")
    for cut in re.finditer(r" in |[ ,_/.(]+", masked):
        tail = re.sub(r"_per_| per |_", "/", masked[cut.end() :])
        if (
            name[: cut.end()].strip(" ,_/.(")
            and is_unit(tail)
            and not re.search(r"(?<![\w.])\d$", masked[: cut.start()])
        ):
            spelt_out = len(tail) > 1 and tail not in _UNSURE_ENDINGS
            if sure or spelt_out or cut[0] in (" in ", ", ") or (cut[0] == "/" and tail.islower()):
                before = re.sub(r"(?: in |[ ,_/.(]+)$", "", name[: cut.end()])
                return before + name[len(masked) :], tail, ""
            return name, "", tail
    return name, "", ""
