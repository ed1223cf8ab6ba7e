"""Words that would change what the errors mean are doubted wherever they are not applied."""

import re
from collections.abc import Iterator

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..coverage import split_coverage, split_statement
from ..units import conversion, is_unit, split_power
from ..wording import brief, doubt
from .draft import Draft
from .headers import Column
from .remarks import quoted
from .titles import split_title

STANDARD, SAME = "--coverage-factor 1", "--uncertainty-unit same"
OTHERWISE = ("--coverage-factor K", "--uncertainty-unit % or relative")
_LIKELY_FACTORS = (1.9, 3.2)  # from the normal 1.96 to Student's for three degrees of freedom
_SYMBOL = r"(?:err(?:or)?|unc\w*|sigma|σ|s[de]m?)"
# Something computed from the error, such as "t*SE", and R's spelling of "error (%)".
_FORMULA = re.compile(
    rf"(?i)(?<![a-z])(?:{_SYMBOL} ?[/*×·] ?(?!sqrt|√|{_SYMBOL})\w+|"
    rf"(?!{_SYMBOL})\w+ ?[/*×·] ?{_SYMBOL}\b)|\w\.{{4}}$|^X\.\.\w"
)
# What the value's header may say of the errors in its cells: a width, or other contents.
_OF_ATTACHED_ERRORS = re.compile(
    r"(?<=[ _.])[23]s(?![a-z])|(?<=[ _])9[059](?!\d)|FWHM|"
    r"(?:(?<=±)|(?<=± )|(?<=\())[23] ?[^\d\s.,)]\w?(?![\w.])|"
    r"\bt ?[·*×] ?[Ssuσ]\w*|\bMo[Ee]\b|\b[pP] ?= ?0[.,]9\d|\bC\.?I\b|"
    r"(?i:margin of error|confidence|(?<=± )(?:tolerance|range|max\w*))"
)
_IN_BRACKETS = re.compile(
    r"(?<=[(\[])(?:[ntpz]|(?i:[tpz].?(?:val|stat|score)\w*|iqr|mad|var(?:iance)?|"
    r"%? ?(?:cv|rsd) ?%?|refs?\.?|references?|year|weight))(?=[)\]]$)"
)
_OTHER_KIND = re.compile(
    r"[RU]|(?i:s\.?d\.?|st\w*\.? dev\w*\.?|range|iqr|var(iance)?|ci|(9[059]|[23]) ?[^\d.\s].*|"
    r"(rel(ative)?|frac(tion(al)?)?|per ?cent(age)?|pct|%|pp[mb])\W*(rel\w*)?\W*|"
    r"rect\w*\.?|uniform|triangular|u.shaped|half.width|max(imum)?)"
)


def unread_words(draft: Draft) -> Iterator[Doubt]:
    """Each word about the errors, in their header or in the value's header or cells."""
    found = [(column, _in_its_header(draft, column)) for column in draft.errors]
    if draft[draft.value].has_errors and not draft.holds_intervals(draft.value):
        found.append((draft.value, _about_attached_errors(draft)))
    for column, words in [each for each in found if each[1]][:1]:
        problem = f"is taken to give standard uncertainties, despite '{brief(words)}'"
        yield column.doubt(problem, STANDARD, *OTHERWISE)


def _in_its_header(draft: Draft, column: Column) -> str:
    name = split_coverage(split_title(column.title).name, short=True)[1]
    if formula := _FORMULA.search(name.removesuffix(f"/{column.ending}")):
        return "" if draft.options.uncertainty_unit else formula[0]
    if any(each.component != column.component for each in draft.errors):
        return ""  # the words of a part only name it
    if not column.coverage and (widths := column.words & v.OTHER_WIDTHS):
        return " ".join(sorted(widths))
    # "exp. unc." is an experimental uncertainty as often as an expanded one.
    if "exp" in column.words and column.words & {"unc", "uncert", "uncertainty"}:
        return "" if column.coverage or draft.lists_coverages else "exp"
    if draft.options.names_errors or column.is_part:
        return column.title if column.key in v.WEIGHTS else ""
    return " ".join(_unknown_words(draft, column))


def _unknown_words(draft: Draft, column: Column) -> list[str]:
    value, unit = draft.value, split_power(column.unit)[1]
    words = [x for x in column.unexplained if x not in value.words | v.RESTATEMENTS | v.SOURCES]
    # A lone letter or digit is an index, but in "k2 error" the digit may be a multiple.
    words = words if len(words) > 1 else [word for word in words if len(word) > 1]
    known = is_unit(unit) or unit in ("", split_power(value.unit)[1])
    return words if known or (value.unit and conversion(column.unit, value.unit)) else [unit]


def _about_attached_errors(draft: Draft) -> str:
    value, cells = draft.value, draft[draft.value].cells
    for cell in (cell for cell in cells if re.search(r"[^\W\d]", cell)):
        text, stated = split_statement(cell)
        errors = re.split(r"±|\+/?-|\\pm", text)[1:]
        odd = v.RELATIVE | v.VARIANCES | v.OTHER_WIDTHS
        if not (stated or value.coverage or draft.lists_coverages):
            odd |= v.EXPANDED | v.INTERVALS | {"(u)"}
        odd |= v.RESTATEMENTS if len(errors) > 1 else set()
        if odd.intersection(re.findall(r"\(u\)|[^\W\d]{2,}", " ".join(errors).lower())):
            return cell
    found = _IN_BRACKETS.search(value.title) if all(" (" in cell for cell in cells) else None
    found = found or _OF_ATTACHED_ERRORS.search(value.title)
    return found[0] if found and not value.coverage else ""


def columns_about_errors(draft: Draft) -> Iterator[Doubt]:
    """An unused column, such as "error type" or "t factor", may say what the errors are."""
    for column in draft.free() if draft.errors else ():
        if entry := _entry_about_errors(draft, column):
            problem = f"says '{brief(entry)}', which may be about the errors but is not applied"
            listed = [draft.flag("coverage", column)] if draft[column].numeric else []
            yield column.doubt(problem, STANDARD, *listed, *OTHERWISE)


def _entry_about_errors(draft: Draft, column: Column) -> str:
    contents, error = draft[column], draft.errors[0]
    if contents.entries <= v.YES | v.NO and not contents.numeric:
        about = column.words - v.ERRORS - v.HARMLESS - {"is"}
        switch = about in ({"relative"}, {"rel"}) or (not about and column.unit == "%")
        expanded = "expanded" in column.words and not draft.lists_coverages
        return min(contents.entries & v.YES, default="") if switch or expanded else ""
    if contents.numeric and all(cell[-1].isdigit() for cell in contents.cells):
        settled = draft.lists_coverages or error.standard or error.coverage
        return contents.cells[0] if not settled and _could_be_factors(draft, column) else ""
    telling = column.words & (v.ERRORS | v.WIDTHS - {"type", "level"} | {"rel"})
    odd = filter(_OTHER_KIND.fullmatch, contents.cells)
    return next(odd, "") if telling or "se" in contents.entries else ""


def _could_be_factors(draft: Draft, column: Column) -> bool:
    numbers = set(draft[column].numbers) - {1}
    named = column.words & v.WIDTHS and column.words <= v.WIDTHS | v.HARMLESS
    likely = numbers and all(_LIKELY_FACTORS[0] < x < _LIKELY_FACTORS[1] for x in numbers)
    return numbers == {1.96} or bool(named and likely and column.title != "T")


def odd_factors(draft: Draft) -> Iterator[Doubt]:
    """A column "k" may have nothing to expand, or hold a count of studies or a pull."""
    factor = draft.roles.get("factor")
    if not (factor and draft.errors and max(draft[factor].numbers, default=0) > 0):
        return
    error, numbers, confirm = draft.errors[0], draft[factor].numbers, draft.flag("coverage", factor)
    alone = max(numbers) > 1 and len(draft.errors) == 1 and not draft.free("error", "bound")
    # The factor for 90% is 1.64. Student's for 95% is 4.3 with two dof, and 12.7 with one.
    usual = (x == 1 or 1.6 < x < 3.4 or (x % 1 and 3 < x < 4.6) or 12 < x < 14 for x in numbers)
    if error.standard and alone and error.key == "u":
        problem = f"is not applied, since {error} is taken for a standard uncertainty"
        yield factor.doubt(problem, STANDARD, confirm)
    elif not error.standard and (not all(usual) or (alone and error.form == "spread")):
        problem = f"is taken for the coverage factor of {error}, but is an unlikely one"
        yield factor.doubt(problem, confirm, "--coverage-column none", STANDARD)


def unread_remarks(draft: Draft) -> Iterator[Doubt]:
    """A remark may hint at something that the schema does not have."""
    for name, remark in draft.said.hints.items():
        if found := _unapplied(draft, name):
            problem, confirm, *others = found
            yield doubt(f"{quoted(remark)} may {problem}, which is not applied", confirm, *others)


def _unapplied(draft: Draft, hint: str) -> tuple[str, ...]:
    """What a hint may do, the flag that declines it, and those that follow it; none if settled."""
    options = draft.options
    stated = draft.coverages or draft.lists_coverages or options.coverage_factor
    unitless = any(not (c.unit or c.relative or c.words & v.ABSOLUTE) for c in draft.sizes)
    if hint == "width" and not stated:
        return "say how wide the errors are", STANDARD, OTHERWISE[0]
    if hint in ("relative", "unit") and unitless and not options.uncertainty_unit:
        return "give relative errors, or their unit", SAME, "--uncertainty-unit UNIT", OTHERWISE[1]
    if hint == "logarithm" and not (draft.logarithm or draft.holds_logarithms or options.no_log):
        return "put the errors on the log scale", "--no-log", "--log"
    return () if options.names_errors else _unapplied_to_columns(draft, hint)


def _unapplied_to_columns(draft: Draft, hint: str) -> tuple[str, ...]:
    options, errors = draft.options, draft.errors
    if hint == "variance" and errors and errors[0].form == "size":
        return "call the errors variances", draft.errors_flags(), draft.flag("variance", errors[0])
    if hint == "more" and len(errors) < 2:
        return "give a further error", draft.errors_flags(), "that error as a column of its own"
    if hint == "correlations" and not options.shares and options.correlation is None:
        return "give correlations", draft.errors_flags(), "--correlation", "--shared"
    return ()
