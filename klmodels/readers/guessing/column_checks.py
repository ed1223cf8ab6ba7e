"""Doubts about the columns: those that are left over, and words that were not applied."""

import re
from collections.abc import Iterator
from itertools import product

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..coverage import split_coverage, split_statement
from ..numerals import Typed
from ..units import conversion, is_unit, split_power
from ..wording import brief, doubt, some
from .contents import SAMPLE
from .draft import Draft
from .error_units import SAME
from .errors import could_be_errors, is_lone_part, of_a_size
from .headers import Column, classify
from .remarks import quoted
from .titles import split_title, words_of

STANDARD, EXPANDED = "--coverage-factor 1", "--coverage-factor K"
_FAR_LARGER = 10  # than the errors, for a column that is then an amount and no error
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


def further_sources(draft: Draft) -> Iterator[Doubt]:
    """Unused numbers of the errors' size may be errors too."""
    errors, value = draft.errors, draft.value
    spare = [column for column in draft.measured() if column.index > value.index]
    spare += [c for c in draft.free("bound") if not c.coverage and c.words & v.SOURCES]
    spare = [column for column in spare if not draft.is_sum(column, errors)]
    if is_lone_part(errors):
        # Beside only a statistical error, any numbers of its size may be more, whatever their name.
        owners = {column.owner for column in draft.columns}
        unowned = [c for c in draft.measured() if c.index not in owners and not c.is_derived]
        sources = of_a_size(draft, unowned, errors)
    else:
        sources = _likely_sources(draft, spare) if spare else []
    if sources:
        plain = sources == spare and not any(c.total or c.role == "bound" for c in sources)
        adding = "--uncertainty-column rest" if plain else "--uncertainty-column for each part"
        problem = f"not used: {some(sources)}, which could be further errors"
        yield doubt(problem, draft.errors_flags(), adding, column=sources[0])


def _likely_sources(draft: Draft, spare: list[Column]) -> list[Column]:
    errors, cells = draft.errors, draft[draft.value].entries
    if any(column.total or draft.is_sum(column, spare) for column in errors):
        return []
    sources = could_be_errors(draft, spare)
    if any(c.component for c in errors) or all("stat" in x and "sys" not in x for x in cells):
        return sources
    # Beside an error that is given as a whole, only a telling name is reason for doubt.
    telling = [c for c in sources if c.words & (v.SOURCES | v.TOTALS) or not c.title]
    return [column for column in telling if not _is_something_else(draft, column)]


def _is_something_else(draft: Draft, column: Column) -> bool:
    """Whether a column holds counts far above the errors, common lead, or a correlation."""
    contents, errors = draft[column], draft.errors
    whole = errors and column.title and not (column.unit or contents.fractional)
    counts = whole and all(contents.size > _FAR_LARGER * draft[c].size for c in errors)
    correlation = column.key == "corr" and any(c.words & v.STANDARD_ERRORS for c in errors)
    return bool(counts or correlation or "pb" in column.words)


def unused_errors(draft: Draft) -> Iterator[Doubt]:
    """A column that is not used may hold errors, correlations, or formulas that would give them."""
    value = draft.value
    after = [column.index for column in draft.measured() if column.index > value.index]
    among = range(value.index, min(after, default=len(draft.columns)))
    has_own = any(column.owner == value.index for column in draft.errors)
    labels = set(draft[draft.roles["label"]].cells) if "label" in draft.roles else set()
    for column in draft.columns:
        if column.role == "error" and not column.side and not draft[column].cells:
            draft.note("is empty", column)
            if draft.grid.sheet and column.component:
                problem = (
                    f"{column} is empty, as formulas are until the workbook is opened and saved"
                )
                yield doubt(problem, draft.errors_flags(), column=column)
    for column in draft.free():
        if problem := _unused_error(draft, column, () if has_own else among, labels):
            yield doubt(f"{column} {problem}", draft.errors_flags(), column=column)
            return


def _unused_error(draft: Draft, column: Column, among: range | tuple[()], labels: set[str]) -> str:
    cells, own = draft[column].cells, column.owner in (None, draft.value.index)
    if column.role == "error" and column.index in among and not own:
        return f"is taken for the error of {draft.columns[column.owner or 0]}, and not the value's"
    if column.role == "error" and own and draft.bounds and column.component[:4] in ("stat", "syst"):
        return "is not added to the interval"
    if column.title in labels and draft[column].numeric and draft.options.correlation is None:
        return "may hold correlations, which are read only from a file of --correlation"
    if cells[0].startswith("{") and classify(0, cells[0]).role == "error":
        return "holds records that name errors, which are read only from columns of their own"
    harmless = column.role == "label" or column.is_derived or "HYPERLINK(" in cells[0]
    if not harmless and all(len(cell) > 1 and cell[0] == "=" for cell in cells):
        return "holds formulas, which have no values until the workbook is opened and saved"
    return ""


def odd_parts(draft: Draft) -> Iterator[Doubt]:
    """A part of the error may be far too large, given only in the first row, or zero throughout."""
    errors = draft.errors
    for column in errors:
        contents, others = draft[column], [each for each in errors if each is not column]
        largest = max((draft[each].size for each in others), default=0)
        once = len(contents.cells) == 1 < len(draft.rows) - 1 and draft.rows[0].cell(column.index)
        if column.key in ("theory", "theo", "lumi") and contents.size > _FAR_LARGER * largest:
            problem = "is added as an error, but may be a prediction or a luminosity"
        elif once and others and column.component and not column.side:
            problem = f"is given only in {draft.rows[0].place}, and is 0 in the other rows"
        elif column.side and len(errors) == 2 and contents.cells and not contents.size:
            problem = "is 0 throughout, which halves the errors"
        else:
            continue
        rest = draft.flag("uncertainty", *others[:4]) or draft.errors_flags([])
        yield doubt(f"{column} {problem}", draft.errors_flags(), rest, column=column)


def mirrored_columns(draft: Draft) -> Iterator[Doubt]:
    """Unused columns whose headers differ from the value's and its error's in the same word."""
    value, spare = draft.value, [column for column in draft.free() if draft[column].numeric]
    words = {c: {word.text for word in words_of(c.title)} for c in (value, *draft.errors, *spare)}
    for column, error in product(spare[:SAMPLE], draft.errors[:1]):
        ours, theirs = words[value] - words[column], words[column] - words[value]
        akin = words[value] & words[column] and (ours or theirs) and ours <= words[error]
        mirror = (words[error] - ours) | theirs
        # A control's columns may have only that word in front, as "control" and "control sd" do.
        akin = akin or any(len(word) > 1 for word in theirs & v.CONTROLS)
        if akin and any(words[other] == mirror for other in spare if other is not column):
            problem = f"{value} is used, and not {column}, which has errors of the same kind"
            other = draft.flag("value", column)
            yield doubt(problem, draft.flag("value", value), other, "--effect", column=column)
            return


def pending_correction(draft: Draft) -> Iterator[Doubt]:
    """A column headed just "correction" may still have to be applied to the values."""
    value = draft.value
    for column in [] if "corrected" in value.words else draft.measured():
        others = column.words - {"correction", "corrections"}
        pending = others <= {"factor", "additive"} or {"to", "be"} <= others or "apply" in others
        raw = value.words & {"raw", "uncorrected"}
        if others != column.words and (raw or pending) and draft[column].size:
            problem = f"{column} is not applied to {value}"
            yield doubt(problem, draft.flag("value", value), column=column)


def error_of_another_column(draft: Draft) -> Iterator[Doubt]:
    """A nameless error that follows other numbers may be theirs."""
    value, first = draft.value, min(draft.errors, key=lambda column: column.index, default=None)
    if first is None or first.owner is not None:
        return
    well_named = value.role == "value" and value.key not in v.AXES
    rivals = [c for c in draft.measured() if c.role == "value" or not c.is_covariate]
    rivals = [] if well_named else rivals
    if _has_a_claim(draft, ahead := draft.columns[first.index - 1], first):
        rivals.append(ahead)
    start = value.index if value.index < first.index else -1
    if others := [column for column in rivals if start < column.index < first.index]:
        problem = f"{first} is used for {value}, but it follows {others[-1]}"
        other = draft.flag("value", others[-1])
        yield doubt(problem, draft.errors_flags(), other, column=first)


def _has_a_claim(draft: Draft, column: Column, error: Column) -> bool:
    """Whether the column just before an error suits it, or does so better than the value."""
    value = draft.value
    plausible = column.words & v.MEASURANDS or not column.is_covariate
    measured = column in draft.measured() and not column.words & {"median", "mode"}
    if measured and plausible and not error.total and draft.suits(column, error):
        return True
    if value.role == "value" or draft.options.value_column is not None:
        return False
    by_unit = column.weak and column.unit == error.unit != value.unit
    unsuited = len(draft[value].entries) == 1 or by_unit or draft.is_too_coarse(value, error)
    return unsuited and draft[column].fractional


def value_without_header(draft: Draft) -> Iterator[Doubt]:
    """Without a header, the first numbers are only presumed to be the values."""
    if draft.headed or not draft.errors:
        return
    value, error = draft.value, min(draft.errors, key=lambda column: column.index)
    between = [column for column in draft.measured() if value.index < column.index < error.index]
    if between or _is_like_an_axis(draft, value, error):
        problem = f"there is no header, and {value} is taken for the value but could be a date"
        other = draft.flag("value", between[-1] if between else error)
        yield doubt(problem, draft.flag("value", value), other)


def _is_like_an_axis(draft: Draft, first: Column, second: Column) -> bool:
    """Whether two columns look more like epochs and values than like values and errors."""
    numbers, others = draft[first].numbers, draft[second].numbers
    ratio = draft[first].span / (draft[second].size or 1)
    too_close, too_far = 0 < ratio < 0.2, ratio > 20  # for values beside their errors
    rising = numbers == sorted(numbers)
    # Values of one quantity nearly agree; errors are either equal or differ widely.
    agreeing = len(set(others)) > 2 and max(others) < 1.15 * min(others)
    if not draft[first].dated:
        return len(numbers) > 3 and ((rising and (agreeing or too_close)) or (agreeing and too_far))
    unsuited, years_apart = too_close or too_far, len(numbers) > 2 and draft[first].span >= 1
    return (rising and unsuited) or (years_apart and (rising or unsuited or agreeing))


def unread_header_words(draft: Draft) -> Iterator[Doubt]:
    """Each word in the header of a lone error is understood, or else doubted."""
    value = draft.value
    if len({column.component for column in draft.errors}) == 1:
        for column in draft.errors:
            if odd := _odd_words(draft, column):
                problem = f"{column} is taken for a standard uncertainty, despite '{' '.join(odd)}'"
                yield doubt(problem, STANDARD, EXPANDED, "an --uncertainty-unit", column=column)
    elif not (draft.errors or value.coverage) and draft[value].has_errors:
        bracketed = all(" (" in cell for cell in draft[value].cells)
        found = _IN_BRACKETS.search(value.title) if bracketed else None
        if not draft[value].has_intervals and (
            found := found or _OF_ATTACHED_ERRORS.search(value.title)
        ):
            problem = f"'{found[0]}' in {value} may say what its errors are, but is not applied"
            yield doubt(problem, STANDARD, EXPANDED, column=value)


def _odd_words(draft: Draft, column: Column) -> list[str]:
    value, listed = draft.value, draft.roles.keys() & {"factor", "level"}
    if not column.coverage and (widths := column.words & v.OTHER_WIDTHS):
        return sorted(widths)
    # "exp. unc." is an experimental uncertainty as often as an expanded one.
    if "exp" in column.words and column.words & {"unc", "uncert", "uncertainty"}:
        return [] if column.coverage or column.expanded or listed else ["exp"]
    if draft.options.names_errors or column.component.startswith(("stat", "syst")):
        return sorted(column.words) if column.key in v.WEIGHTS else []
    odd = _unknown_words(draft, column)
    name = split_power(column.unit)[1]
    known = not name or is_unit(name) or name == split_power(value.unit)[1]
    return odd if known or (value.unit and conversion(column.unit, value.unit)) else [*odd, name]


def _unknown_words(draft: Draft, column: Column) -> list[str]:
    words = [word for word in column.unexplained if word not in draft.value.words]
    # In "k2 error" or "2o error", the digit may be a multiple.
    if {"2", "3"} & set(words) and len(column.unexplained) > 1:
        return words
    keys = {each.key for each in draft.columns}
    odd = [word for word in words if not word.isdigit() and (len(word) > 1 or word in keys)]
    return [word for word in odd if word not in v.RESTATEMENTS | v.SOURCES]


def unread_formulas_and_tags(draft: Draft) -> Iterator[Doubt]:
    """A formula in an error's header, or a word after the error in a cell, changes its meaning."""
    value, others = draft.value, (EXPANDED, "--uncertainty-unit % or relative")
    for column in draft.errors:
        name = split_coverage(split_title(column.title).name, short=True)[1]
        found = _FORMULA.search(name)
        if found and not (column.ending and name.endswith("/" + column.ending)):
            yield doubt(f"'{found[0]}' in {column} is not applied", SAME, *others, column=column)
    for cell in (x for x in draft[value].cells if re.search(r"[^\W\d]", x)):
        if odd := _tags(draft, cell):
            problem = f"'{min(odd)}' in '{brief(cell)}' is not applied to its errors"
            yield doubt(problem, STANDARD, *others, column=value)
            return


def _tags(draft: Draft, cell: str) -> set[str]:
    text, stated = split_statement(cell)
    errors = re.split(r"±|\+/?-|\\pm", text)[1:]
    words = {word.lower() for error in errors for word in re.findall(r"[^\W\d]{2,}", error)}
    odd = words & (v.RELATIVE | v.VARIANCES | v.OTHER_WIDTHS)
    if not (stated or draft.value.coverage or "factor" in draft.roles):
        odd |= words & (v.EXPANDED | v.INTERVALS) | ({"U"} if "(U)" in text else set())
    return odd | words & v.RESTATEMENTS if len(errors) > 1 else odd


def columns_about_errors(draft: Draft) -> Iterator[Doubt]:
    """An unused column, such as "error type" or "t factor", may say what the errors are."""
    for column in draft.free() if draft.errors else ():
        if entry := _entry_about_errors(draft, column):
            problem = f"{column} says '{entry}', which may be about the errors but is not applied"
            listed = draft.flag("coverage", column) if draft[column].numeric else EXPANDED
            yield doubt(problem, STANDARD, listed, "an --uncertainty-unit", column=column)


def _entry_about_errors(draft: Draft, column: Column) -> str:
    contents, about = draft[column], column.words - v.ERRORS - v.HARMLESS - {"is"}
    if contents.entries & v.YES and contents.entries <= v.YES | v.NO:
        switch = about in ({"relative"}, {"rel"}) or (not about and column.unit == "%")
        expanded = "expanded" in column.words and "factor" not in draft.roles
        return "yes" if (switch or expanded) and not contents.numeric else ""
    if contents.numeric and all(cell[-1].isdigit() for cell in contents.cells):
        return contents.cells[0] if _could_be_factors(draft, column) else ""
    odd = sorted(filter(_OTHER_KIND.fullmatch, set(contents.cells)))
    telling = (
        column.words & (v.ERRORS | v.WIDTHS - {"type", "level"} | {"rel"})
        or "se" in contents.entries
    )
    # One standard deviation for all is as good as an error, unless there are sample sizes.
    deviations = odd and len(contents.entries) == 1 and odd[0][0] in "sS"
    if not (odd and telling) or (deviations and not draft.free("count")):
        return ""
    return odd[0]


def _could_be_factors(draft: Draft, column: Column) -> bool:
    error, numbers = draft.errors[0], set(draft[column].numbers) - {1}
    if "factor" in draft.roles or column.unit or error.standard or error.coverage or not numbers:
        return False
    named = (
        column.words & v.WIDTHS and column.words <= v.WIDTHS | v.HARMLESS and column.title != "T"
    )
    low, high = _LIKELY_FACTORS
    return numbers == {1.96} or bool(named and all(low < x < high for x in numbers))


def odd_factors(draft: Draft) -> Iterator[Doubt]:
    """A column "k" may have nothing to expand, beside a small "u", or be something else."""
    factor = draft.roles.get("factor")
    numbers = draft[factor].numbers if factor else []
    errors = [column for column in draft.columns if column.role in ("error", "bound")]
    if not (factor and numbers and draft.errors):
        return
    if len(errors) == 1 and errors[0].key == "u" and errors[0].standard and max(numbers) > 1:
        problem = f"{errors[0]} is taken for a standard uncertainty, so {factor} is not applied"
        yield doubt(problem, STANDARD, draft.flag("coverage", factor), column=factor)
    if why := _unlikely_factor(draft, numbers):
        problem = f"{factor} is taken for the coverage factor, but {why}"
        others = ("--coverage-column none", STANDARD)
        yield doubt(problem, draft.flag("coverage", factor), *others, column=factor)


def _unlikely_factor(draft: Draft, numbers: list[float]) -> str:
    """Why a column may hold something else than factors, such as a count of studies or a pull."""
    expanded = [column for column in draft.errors if not column.standard]
    deviations = [c for c in expanded if c.form == "spread" and not c.coverage]
    if deviations and not draft.free("error") and max(numbers) > 1:
        return f"{deviations[0]} is a standard deviation"
    # The factor for 90% is 1.64. Student's for 95% is 4.3 with two dof, and 12.7 with one.
    usual = (x == 1 or 1.6 < x < 3.4 or (x % 1 and 3 < x < 4.6) or 12 < x < 14 for x in numbers)
    listed = expanded and draft.roles["factor"].role == "factor"
    return "has unlikely entries" if listed and not all(usual) else ""


def remarks_on_errors(draft: Draft) -> Iterator[Doubt]:
    """A remark may speak of variances, of a further error, or of correlations."""
    hints, options = draft.said.hints, draft.options
    plain = [column for column in draft.errors if column.form == "size"]
    if plain and (hint := hints.get("variance")):
        problem = f"{quoted(hint)} speaks of variances, but {plain[0]} is not read as one"
        yield doubt(
            problem, draft.errors_flags(), draft.flag("variance", plain[0]), column=plain[0]
        )
    if len(draft.errors) < 2 and (hint := hints.get("more")):
        problem = f"{quoted(hint)} may give a further error, which is added only from a column"
        yield doubt(problem, draft.errors_flags())
    if not options.shares and options.correlation is None and (hint := hints.get("correlations")):
        problem = f"{quoted(hint)} speaks of correlations, but the rows are taken as independent"
        yield doubt(problem, draft.errors_flags(), "--correlation", "--shared")


def remarks_on_widths(draft: Draft) -> Iterator[Doubt]:
    """A remark may speak of a width from which no coverage was got."""
    hint = draft.said.hints.get("width") or draft.said.hints.get("unread")
    if hint and not (draft.coverages or draft.roles.keys() & {"factor", "level"}):
        problem = f"the errors are taken as standard ones, but {quoted(hint)} may say otherwise"
        yield doubt(problem, STANDARD, EXPANDED)


def lost_zeros(draft: Draft) -> Iterator[Doubt]:
    """Values that are stored as numbers lose the trailing zeros that errors in last digits need."""
    last_digits = draft.last_digits or draft.options.notation == "ensdf"
    if last_digits and draft.errors and any(isinstance(x, Typed) for x in draft[draft.value].cells):
        yield Doubt(
            f"{draft.value} is stored as numbers, which lose their trailing zeros, so errors in "
            "last digits may come out too large; store the values as text",
            column=draft.value.title or None,
        )
