"""What a sentence may say about the errors, and whether it speaks of all the table's."""

import re
from collections.abc import Collection, Iterator

from .. import vocabulary as v
from ..coverage import split_coverage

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


def is_hedged(sentence: str) -> bool:
    """Whether a sentence may concern only some rows, or the errors before they were converted."""
    return bool(_HEDGED.search(_SET_PHRASES.sub("", sentence)))


def is_about_others(sentence: str, subjects: Collection[str] = ()) -> bool:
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

    "unread" is a word or number of coverage from which no coverage was got.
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
        yield "unread"
    if about_errors and re.search(rf"\d ?{_PERCENT}", rest):
        if re.search(r"(?i)not included|exclud|in addition|be added|omit", rest):
            yield "more"
    elif re.search(
        rf"{ERROR}.*{_PERCENT}|{_PERCENT} {ERROR}", rest, re.I
    ) and not _CONFIDENCE.search(rest):
        yield "percent"
