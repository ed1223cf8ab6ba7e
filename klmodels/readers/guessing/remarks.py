"""What titles, captions, comments and footnotes say about the numbers."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import vocabulary as v
from ..coverage import Coverage, only_coverage, split_coverage
from ..formats.grid import Remark
from ..notation import without_latex
from ..numerals import tidy
from ..units import find_power, is_unit, spelt
from ..wording import brief

ERROR = (
    r"(?:uncertaint\w*|\bunc\b|\berr(?:ors?)?\b|error ?bars?|\bsigmas?\b|±|\+/-|"
    r"unsicherheit\w*|\bfehler\b|incertitudes?|incertidumbres?)"
)
_DEVIATION = r"(?:s\.?d\b|standard deviation)(?!s? of (?:the )?mean)"
_HINTS = {
    "expanded": r"expanded|erweiterte? |élargies?\b|expandida",
    "more": rf"(?:additional|extra|further|common|overall) .*\d.*{ERROR}|\badd\b.*\d.* quadrature"
    rf"|(?:additional|extra|further|common|overall) .*{ERROR} of \d"
    rf"|^(?!.*includ).*\d ?% (?:normali[sz]ation|scale|luminosity|calibration) {ERROR}",
    "count": r"\bn ?= ?\d|\btriplicate|(?:\d|three|four|five|six|eight|ten) (?:\w+ )?"
    r"(?:replicates|repeats|determinations|(?:measurements|readings)(?! of))",
    "correlations": r"\b(?:correlat\w+ .*|r ?\(.*\) ?= ?)[-+]?0\.\d|(?:fully|100 ?%) correlated",
    "relative": rf"(?:relative|fractional) (?:\w+ )?{ERROR}"
    rf"|{ERROR} (?:are|is) (?:relative|fractional)"
    rf"|{ERROR}.* in (?:parts (?:per|in) (?!million)|per ?mill?e?\b)",
    "variance": rf"{ERROR}.* (?:are|is|as|holds?|gives?) (?:the |a )?(?:variances?|squared)",
    "last digits": r"(?:last|least.significant|final) (?:\w+ )?(?:digit|decimal|place|figure)"
    r"|ENSDF (?:notation|format|style|convention)",
    "logarithm": rf"{ERROR}.* (?:log(?:arithmic)?[ -]scale|of (?:the )?(?:ln|log)\b)",
    "spread": rf"{ERROR}.* standard deviations? of (?:the )?(?:sample|single|indiv|replicate)"
    rf"|\b(?:mean|average)s? ?(?:±|\+/-|\() ?(?:1 ?)?{_DEVIATION}",
    "deviation": rf"{ERROR}.*\b{_DEVIATION}",
    "width": rf"{ERROR}.* (?:half.widths?|full.widths?|FWHM|rectangular|tolerances?|maximum)"
    r"|\b(?:[tpz].(?:stat\w*|values?|scores?)|variances?|IQR) (?:are )?in (?:parenth|brackets)",
    "ratios": r"^(?!.*\b(?:ln|log)).*\b(?:odds|risk|hazard|rate).ratios?\b",
}
_WIDTH_WORDS = re.compile(
    r"confidence.(?:level|interval|limit|bound)|confian|vertrauen|coverage (?:fac|prob|int)|"
    r"credible|(?<!84th )percentile|quartile|doubled|twice|"
    r"\b[23](?:\?|ó|Ïƒ)|"  # what is left of σ in another code page
    r"two.?fold|\bt.(?:factor|value)|student's",
    re.I,
)
# A number that could be a factor or a level, unless it counts or names something.
_FACTOR_OR_LEVEL = re.compile(
    r"(?:\bby|\bof|\bat|\bare|\bis|[=:×*]) ?"
    r"(?:[23](?:\.0+)?|1\.96|two|three|0?\.9[059]|0?\.05)"
    r"(?![.,]?\d)(?=\W*$|[,)]| ?(?:times|for|[×x*]|u_?c?)\b)",
    re.I,
)
_SETTING = re.compile(
    r"\W*(?:\w*err\w*\W+[234]|U ?= ?[23k]\W*u\w*|"
    r"(?:α|alpha)\W+0?\.(?:0[15]|1)(?: intervals?)?|"
    r"[Pp]\W+(?:0\.9[059]|9[059] ?%))\W*"
)
_CONFIDENCE = re.compile(r"(?i:(?:%|cent) (?:confidence|vertrauen|konfidenz))|\bU_?95\b")
_PERCENT = r"(?:%|per ?cent(?!ile))"
_LEVEL = re.compile(rf"(?<![\d.])(?:90|95|99)(?:\.\d+)? ?{_PERCENT}(?! (?:of|pure|corr))")
_NOUN = r"(?:uncertaint\w*|errors?|intervals?|CIs?|precision)"
_BEFORE = re.compile(rf"\b([^\W\d]+) {_NOUN}\b", re.I)
_AFTER = re.compile(
    rf"\b(?:{_NOUN}|CI\)?) +(?:on|of|for|from|before|after|since|until) (?:the |all )?([\w.]+)",
    re.I,
)
# As in "standard: 28.20 ± 0.05 (2σ)" or "a blank uncertainty of 0.02 pg (2σ)".
_OWN_NUMBER = re.compile(
    rf"\d ?(?:±|\+/-) ?\.?\d|"
    rf"(?:{_NOUN}|±)\W+(?:(?:is|of|was) )?\d+\.\d+(?![\d.]| ?%? ?(?:times|[×x*]))",
    re.I,
)
_HEDGED = re.compile(
    r"\b(?:not|except|only|some|unless|if|were|originally|divid\w+|convert\w*|multipl\w+|obtain|"
    r"but|others?|lab \w+|laboratory \w+|et al|mean|average|kcrv|reference value)\b",
    re.I,
)
_SET_PHRASES = re.compile(r"(?i)of the mean|if not .*|unless .*|multiplied by \w+ coverage factor")
# Words beside "errors" that do not narrow them down.
_NEUTRAL = v.HARMLESS | v.TOTALS | v.EXPANDED | v.RELATIVE | v.ABSOLUTE | v.RESTATEMENTS
_NEUTRAL |= v.MEASURANDS | v.INTERVALS | v.NEUTRAL
_ABOUT_ERRORS = re.compile(
    rf"(?i:{ERROR}(?<!sigma)|quoted|reported|given|stated|coverage|interval|\bCIs?\b|expanded)|\bU\b"
)
# Statements about something else than the errors in the table.
_ELSEWHERE = re.compile(
    r"tension|discrepan|deviates?\b|outlier|significan(?!t (?:fig|dig))|clip|differs?\b|"
    r"away|reject|agree|exceed|"
    r"consistent|detection|discovery|evidence|upper limit|lower limit|ellipse|contour",
    re.I,
)
# Even so, they may go on to the errors, unless their number is a threshold: "agree within 2σ".
_NAMES_ERRORS = re.compile(r"(?i)uncertaint|\berrors\b")
_THRESHOLD = re.compile(
    r"(?i)(?:within|beyond|than|outside|by|[<>])(?: the| their)? ?(?:\d|two|three)"
)
# "2s" and "95%" have other meanings, so they count only in such phrases.
_SHORT = r"(?:[123]s\b|(?:68|9\d) ?%(?! of))"
_SHORT_FORM = re.compile(
    rf"(?:\b(?:at|at the|are|as|is|errors?|uncertaint\w+) |[(:=±] ?){_SHORT}"
    rf"|\b{_SHORT} (?:\w+ )?(?:err|unc)",
    re.I,
)
_MARK = re.compile(r"([*†‡§¶]+)|[(\[^]?([a-h1-9])[)\]:]|\^([a-h1-9])\b|([a-h]) (?=[A-Z\dk])")
_IN_UNIT = r"\W+(?:(?:are|is|all|given|quoted|expressed|reported|stated) )*(?:in|as) (?:units of )?"
_COUNTING = 4  # from here on, a lone "k = 5" more likely counts studies
_UNIT_WORDS = {"per cent": "%", "percentages": "%", "percentage": "%", "parts per million": "ppm"}


class Statement(NamedTuple):
    """A coverage, and the remark that states it."""

    coverage: Coverage
    remark: Remark


@dataclass
class Said:
    """What the remarks state. Each entry comes with the remark that stated it.

    `unsure` are coverages that may not be those of the table's errors, and `marked` those of the
    rows with a footnote mark or a comment of their own.
    """

    coverages: list[Statement] = field(default_factory=list)
    unsure: list[Statement] = field(default_factory=list)
    marked: dict[str, Statement] = field(default_factory=dict)
    footnotes: dict[str, Remark] = field(default_factory=dict)
    hints: dict[str, Remark] = field(default_factory=dict)
    error_unit: tuple[str, Remark] | None = None
    value_unit: str = ""


def quoted(remark: Remark) -> str:
    """A remark and its place, for a message."""
    return f"{remark.place} ('{brief(remark.text)}')"


def read_remarks(
    remarks: Iterable[Remark],
    labels: Sequence[str] = (),
    among_rows: range = range(0),
    subjects: Collection[str] = (),
) -> Said:
    """Collect the statements. One is unsure if it names any of `labels`, or stands `among_rows`.

    So is one on the errors of something that is not among `subjects`, the words of the headers.
    """
    said = Said()
    names = {label for label in labels if len(label) > 1 and not label.isdigit()}
    for remark in remarks:
        text = tidy(without_latex(remark.text[:2000].replace("\\dagger", "†")))
        text = re.sub(r"^k[ :]+(?=[\d.]+$)", "k = ", text)  # from two cells above the table
        text = re.sub(r"https?://\S+", "", text)
        # "Errors (%)", "errors ×10^-3" and "uncertainty unit: %" all give a unit.
        text = re.sub(rf"(?i)({ERROR}) (?:units?:?|\((?=[^\d\s]+\))|(?=[×x] ?10))", r"\1 in ", text)
        text = re.sub(r"(?i)\brelative,? \(?in (?:%|per ?cent\b)\)?", "in % relative", text)
        mark = None if remark.borrowed else _MARK.match(text)
        key = remark.row or (next(filter(None, mark.groups())) if mark else "")
        if key:
            said.footnotes[key] = remark
        for sentence in re.split(r"(?<=[a-z)]{2})\. +(?=[A-Z])|; ", text):
            words = set(re.findall(r"[\w-]+", sentence))
            partial = not key and (remark.number in among_rows or bool(names & words))
            foreign = not (remark.row or remark.column) and _is_about_others(sentence, subjects)
            _add_coverages(said, sentence, remark, key, partial or foreign or remark.borrowed)
            if remark.borrowed:
                for name in {"expanded", "relative"}.intersection(hints_in(sentence)):
                    said.hints.setdefault(name, remark)
            elif not remark.row:
                _add_hints(said, sentence, remark, unsure=partial or foreign)
    return said


def _coverages_in(sentence: str, about_errors: bool) -> list[Coverage]:
    found = split_coverage(sentence)[0]
    if not found and about_errors and _SHORT_FORM.search(sentence):
        return split_coverage(re.sub(r"\b\d\d\b(?! ?%)", "", sentence), short=True)[0]
    # To a meta-analyst, k is the number of studies.
    if not about_errors and re.search(r"(?i)\b(?:studies|trials)\b", sentence):
        return [coverage for coverage in found if coverage.kind != "factor"]
    return found


def _add_coverages(said: Said, sentence: str, remark: Remark, key: str, partial: bool) -> None:
    about_errors = bool(_ABOUT_ERRORS.search(sentence))
    alone = only_coverage(_MARK.sub("", sentence, count=1) if key else sentence)
    found = _coverages_in(sentence, about_errors)
    elsewhere = _ELSEWHERE.search(sentence)
    if elsewhere and (not _NAMES_ERRORS.search(sentence) or _THRESHOLD.search(sentence)):
        return
    hedged = partial or elsewhere or _is_hedged(sentence)
    # A bare "k = 2" is a coverage factor, unless it counts something, as in "k = 2 clusters".
    bare = not re.search(r"k ?= ?\d [a-z]+s\b", sentence) and any(
        c.kind == "factor" and c.factor in (1, 2, 3) and c.text[0] != "K" for c in found
    )
    plain = (alone and alone.factor < _COUNTING) or about_errors or remark.column or bare
    for coverage in [alone] if alone else found:
        if hedged or not plain:
            said.unsure.append(Statement(coverage, remark))
        elif key:
            said.marked[key] = Statement(coverage, remark)
        else:
            said.coverages.append(Statement(coverage, remark))


def _add_hints(said: Said, sentence: str, remark: Remark, unsure: bool) -> None:
    for name in hints_in(sentence):
        if name != "width" or not _ELSEWHERE.search(sentence):
            said.hints.setdefault(name, remark)
    for match in re.finditer(
        rf"(?i)((?:\w+ and (?:their )?)?{ERROR}|\w+){_IN_UNIT}([^,;]+)", sentence
    ):
        unit = _leading_unit(match[2])
        if not unit:
            continue
        if " and " in match[1] or not re.search(ERROR, match[1], flags=re.I):
            said.value_unit = said.value_unit or unit
        elif unsure or _is_hedged(sentence):
            said.hints.setdefault("unit", remark)
        else:
            said.error_unit = (unit, remark)


def _leading_unit(text: str) -> str:
    for phrase, unit in _UNIT_WORDS.items():
        text = text.replace(phrase, unit)
    words = re.sub(r"^([×x]) ", r"\1", text.strip(" .")).replace(")", " ").split()
    if words and find_power(words[0]):
        return " ".join(words[:2] if len(words) > 1 and is_unit(words[1]) else words[:1])
    return spelt(words[0]) if words and is_unit(words[0]) and words[0] not in ("a", "as") else ""


def _is_hedged(sentence: str) -> bool:
    """Whether a sentence may concern only some rows, or the errors before they were converted."""
    return bool(_HEDGED.search(_SET_PHRASES.sub("", sentence)))


def _is_about_others(sentence: str, subjects: Collection[str] = ()) -> bool:
    """Whether a sentence names whose errors it means, in a word that is none of `subjects`."""
    # What the errors include, as in "errors are 2σ and include tracer errors", is not their owner.
    sentence = re.sub(rf"(?i)({_NOUN}.*?) includ\w+ \D*$", r"\1", sentence)
    rest = split_coverage(sentence)[1]
    # The words of the coverage itself, as in "errors of two sigma", name nobody.
    after = [word for word in _AFTER.findall(sentence) if word in re.findall(r"[\w.]+", rest)]
    words = [word.lower().rstrip(".") for word in _BEFORE.findall(rest) + after]
    if re.search(r"(?i)stat", rest) and re.search(r"(?i)sys", rest):
        words = [word for word in words if word not in v.COMPONENTS]
    known = _NEUTRAL | {*subjects}
    foreign = any(word not in known and word.removesuffix("s") not in known for word in words)
    return foreign or bool(_OWN_NUMBER.search(rest))


def hints_in(sentence: str) -> Iterator[str]:
    """The names of what a sentence hints at. Each is a reason for doubt, if nothing settles it.

    "width" is also any word or number of coverage from which no coverage was got.
    """
    yield from (name for name, pattern in _HINTS.items() if re.search(pattern, sentence, re.I))
    about_errors = re.search(ERROR, sentence, re.I)
    found, rest = split_coverage(sentence)
    level = _LEVEL.search(rest) and not re.search(r"(?i)purity|enrich|efficien", rest)
    rest = re.sub(r"\b[nN] ?= ?\d+|(?<![\d.])(?:68|9\d)(?:\.\d+)? ?(?:%|per ?cent)", "", rest)
    widening = about_errors and (
        level or _WIDTH_WORDS.search(rest) or _FACTOR_OR_LEVEL.search(rest)
    )
    if not found and (widening or _SETTING.fullmatch(sentence) or _CONFIDENCE.search(sentence)):
        yield "width"
    if about_errors and re.search(rf"\d ?{_PERCENT}", rest):
        if re.search(r"(?i)not included|exclud|in addition|be added|omit", rest):
            yield "more"
    elif re.search(
        rf"{ERROR}.*{_PERCENT}|{_PERCENT} {ERROR}", rest, re.I
    ) and not _CONFIDENCE.search(rest):
        yield "relative"
