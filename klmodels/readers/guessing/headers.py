"""What a header says about its column."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..coverage import Coverage, split_coverage
from ..units import is_unit
from ..wording import brief, doubt
from .titles import key_of, split_title, words_of

_UNDERSTOOD = (
    v.ERRORS | v.VARIANCES | v.INVERSE_VARIANCES | v.RELATIVE | v.ABSOLUTE | v.TOTALS | v.SQUARES
) | {*v.COMPONENTS, *v.SIDES, *v.LOGARITHMS, *v.LAST_DIGITS, *v.BOUNDS, *v.EXPANDED}
_BESIDE_COVARIATES = v.HARMLESS - v.SOURCES
_SIZED = v.ERRORS | v.VARIANCES | v.INVERSE_VARIANCES | v.EXPANDED | {*v.COMPONENTS}
_PERCENTILE = re.compile(r"(?i)(?:[qp]|ci|perc\w*|quant\w*)?[ _]?(2\.5|97\.5|0?5|95|16|84)( ?%)?")


@dataclass(frozen=True)
class Column:
    """A column and its `role`: a key of `vocabulary.NAMES`, "error", "bound", or "" if unknown."""

    index: int
    title: str
    role: str = ""
    key: str = ""
    words: frozenset[str] = frozenset()
    unit: str = ""
    unit_source: str = ""  # if that is not the header
    ending: str = ""  # a last letter that may be a unit
    # The rest describes an error or a bound.
    component: str = ""  # empty for the whole uncertainty
    side: str = ""  # "minus" or "plus"
    form: str = "size"  # or "spread" (a standard deviation), "variance" or "inverse variance"
    coverage: Coverage | None = None
    expanded: bool = False
    standard: bool = False  # the header says that it is a standard uncertainty
    logarithm: str = ""  # "ln" or "log10", if it is on such a scale
    owner: int | None = None  # the column that its header names
    weak: bool = False  # it is an error only if there is no better one
    unexplained: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"'{brief(self.title)}'" if self.title else f"column {self.index + 1}"

    def doubt(self, problem: str, confirm: str, *others: str) -> Doubt:
        """A doubt whose `problem` continues a sentence about the column."""
        return doubt(f"{self} {problem}", confirm, *others, column=self)

    @property
    def is_part(self) -> bool:
        """Whether the header names a statistical or a systematic error."""
        return self.component.startswith(("stat", "syst"))

    @property
    def has_a_width(self) -> bool:
        """Whether a stated coverage could be that of this column."""
        return self.role == "bound" or self.expanded or self.coverage is not None

    @property
    def relative(self) -> bool:
        """Whether the header says that the error is a fraction of the value."""
        return bool(self.words & v.RELATIVE) or {"u", "r"} <= self.words

    @property
    def total(self) -> bool:
        """Whether the header says that the error is a sum of others."""
        return bool(self.words & v.TOTALS) or {"u", "c"} <= self.words

    @property
    def name(self) -> str:
        """The name of the error component that the column gives."""
        if self.role != "error" and not self.side:
            return split_title(self.title).name or self.title or f"column {self.index + 1}"
        return (
            f"err{self.component}" if self.component.isdigit() else self.component or "uncertainty"
        )

    @property
    def is_shift(self) -> bool:
        """Whether it is headed as HEPData heads a signed shift, such as "JES +"."""
        return self.title.endswith((" +", " -"))

    @property
    def is_subject(self) -> bool:
        """Whether the header, such as "nuclide" or "analyte name", may say what a row measures."""
        return bool(self.words & v.SUBJECTS) and self.words - v.SUBJECTS <= {"name", "id", "type"}

    @property
    def is_derived(self) -> bool:
        """Whether the header names what is never an error, such as a weight or a p-value."""
        named = self.words & v.DERIVED and self.words - v.DERIVED - v.HARMLESS <= {"2"}
        return bool(named) or self.key in v.DERIVED or self.key == "p"

    @property
    def is_covariate(self) -> bool:
        """Whether the header names what is seldom an error, such as a temperature."""
        named = (
            self.words & v.COVARIATES and self.words - v.COVARIATES - {"s"} <= _BESIDE_COVARIATES
        )
        return bool(named) or self.key in v.COVARIATES or self.key in ("z", "t") or self.is_derived


@lru_cache(maxsize=20_000)
def classify(index: int, title: str) -> Column:
    """What a header says on its own."""
    name, unit, ending = split_title(title)
    words = frozenset(word.text for word in words_of(name))
    column = Column(index, title, key=key_of(name), words=words, unit=unit, ending=ending)
    if not column.key or re.fullmatch(r"unnamed\d*", column.key):
        return replace(column, role="index" if title.strip() in ("#", "") or column.key else "")
    if column.key in v.ROLES and name != "I" and not _is_a_quantity(column):
        return replace(column, role=v.ROLES[column.key])
    if "unit" in words or "units" in words:
        return replace(column, role="unit")
    # A luminosity in inverse barns is the size of a data set, and no error.
    if _is_about_errors(words) or (
        "lumi" in words and re.search(r"b\W*-1|/ ?[fpn]b", title.replace("⁻¹", "-1"))
    ):
        return column
    return described(column, name) or _with_scale(column)


def component_name(title: str) -> str:
    """The name of the error component that a column with this header gives."""
    return classify(0, title).name


def _is_a_quantity(column: Column) -> bool:
    """Whether its unit shows "Date (Ma)" to be no year, or "K (wt%)" no coverage factor."""
    role = v.ROLES[column.key]
    if role == "year":
        return bool(re.search(r"\b(?:[kMG](?:a|yrs?|y)|BP)\b", column.unit))
    if role == "count" and column.unit == "%":  # "n (%)" heads counts with their shares
        return False
    return role in ("factor", "count", "dof", "index") and is_unit(column.unit)


def _is_about_errors(words: frozenset[str]) -> bool:
    """Whether a header, such as "error type", describes errors without holding any."""
    return bool(words & {"kind", "format", "flag", "note", "notes", "ref"}) or (
        "type" in words and not words & {"a", "b"}
    )


def _with_scale(column: Column) -> Column:
    logarithm = next((v.LOGARITHMS[word] for word in column.words if word in v.LOGARITHMS), "")
    return replace(column, logarithm=logarithm)


def _split_statement(name: str) -> tuple[Coverage | None, list[str]]:
    """A header's coverage and its other words. "2s" and "95" count only among words of errors."""
    found, rest = split_coverage(name, short=True)
    words = [word.text for word in words_of(rest)]
    among_errors = set(words) <= _UNDERSTOOD | v.HARMLESS | v.RESTATEMENTS | {*v.ENDS}
    set_off = re.search(r"(?:±|\+/-|,| \() ?[123] ?s\b| \((?:68|9\d) ?%\)", name)
    apart = set(words) & v.ERRORS and re.search(r"(?<![\w-])\d\d?[ -]?[s%]|_\d\d?s?(_|$)", name)
    if not (among_errors or set_off or apart):
        found, rest = split_coverage(name)
        words = [word.text for word in words_of(rest)]
    return (found[0] if found else None), words


def described(column: Column, name: str) -> Column | None:
    """The column as an error or a bound, if `name` describes one."""
    if percentile := _percentile(column, name):
        return percentile
    coverage, words = _split_statement(name)
    # The symbol u is an error at the start of a name or after an underscore; elsewhere, uranium.
    if not re.search(r"(?:^\W*|_|(?:±|\+/-) ?|(?:rel|std|standard|\w{4,})\.?,? \(?)[uU]", name):
        words = ["uranium" if word == "u" else word for word in words]
    said = frozenset(words)
    if "over" in said:  # a ratio, such as "parallax over error"
        return None
    column = replace(column, words=said, coverage=coverage)
    if _is_a_bound(said, coverage):
        side = min((v.ENDS[word] for word in said if word in v.ENDS), default="")
        return _with_scale(replace(column, role="bound", side=side))
    signs_alone = said & v.SIGNS and said <= v.SIGNS | v.BOUNDS
    symbol = column.key in ("δ", "δx", "δy", "typea", "typeb")
    if not (said & _SIZED or signs_alone or coverage or symbol):
        return None
    capital_u = re.search(r"(?<![^\W_])U(?![A-Za-z]{2})|^U(?:exp|rel)", name)
    capital_u = capital_u if name != "UI" else None  # in capitals throughout, the case says nothing
    return _as_error(_with_scale(column), words, bool(capital_u))


def _is_a_bound(said: frozenset[str], coverage: Coverage | None) -> bool:
    ends = said & v.ENDS.keys()
    if said & (_SIZED | v.SIGNS):
        return bool(said & v.BOUNDS and ends and not said & v.SIGNS)
    return bool(said & v.BOUNDS or ends or (coverage and coverage.kind == "level"))


def _form(column: Column) -> str:
    said = column.words
    if said & v.INVERSE_VARIANCES:
        return "inverse variance"
    if said & (v.VARIANCES | v.SQUARES):
        return "variance"
    deviation = said & v.SPREADS or (said & {"standard", "st"} and said & {"dev", "deviation"})
    of_an_estimate = said & (
        v.STANDARD_ERRORS | {"err", "error", "unc", "uncertainty", "u", "sqrt"}
    )
    of_a_mean = of_an_estimate or {"of", "mean"} <= said or "√" in column.title
    multiple = column.coverage and column.coverage.kind == "spread"
    return "spread" if multiple or (deviation and not of_a_mean) else "size"


def _percentile(column: Column, name: str) -> Column | None:
    match = _PERCENTILE.fullmatch(name)
    if not match or (match[1] == "95" and name[0] not in "qQpP") or name == match[1]:
        return None
    tail = float(match[1])
    found = split_coverage(f"{abs(100 - 2 * tail):g}% CI")[0][0]
    side = "minus" if tail < 50 else "plus"
    return replace(column, role="bound", side=side, coverage=found._replace(text=name))


def _as_error(column: Column, words: list[str], capital_u: bool) -> Column:
    said, coverage = column.words, column.coverage
    named = [v.COMPONENTS[word] for word in words if word in v.COMPONENTS]
    if {"stat", "syst"} <= {*named}:
        # "stat+syst" is their sum, and its sign is no side.
        summed = re.search(r"(?i)(stat|sys)\w*\.? ?\+ ?(stat|sys)", column.title)
        if summed and "plus" in words:
            words.remove("plus")
        named, column = [], replace(column, words=said | {"total"})
    rest = [word for word in words if word not in _UNDERSTOOD | v.HARMLESS | v.RATIOS]
    rest = [
        word for word in rest if word not in ("δ", "r" if column.relative else "", "type", "st")
    ]
    sides = [v.SIDES[word] for word in words if word in v.SIDES]
    symbol = bool(said & {"u", "ui"})  # small for a standard uncertainty, capital for an expanded
    expanded = bool(said & v.EXPANDED) or (symbol and capital_u and "standard" not in said)
    standard = symbol or bool(said & (v.STANDARD_ERRORS | {"standard", "std", "vi"}))
    return replace(
        column,
        role="error",
        component="".join(named + rest),
        side=sides[-1] if sides else "",
        form=_form(column),
        expanded=expanded,
        standard=standard and coverage is None and not expanded,
        weak=column.key in ("dev", "deviation", "cv", "rsd"),
        unexplained=tuple(rest),
    )
