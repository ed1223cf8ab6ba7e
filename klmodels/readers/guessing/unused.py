"""Doubts about the choice of columns: one that is left over may be the right one, or add to it."""

from collections.abc import Iterator

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..wording import doubt, some
from .contents import SAMPLE
from .draft import Draft
from .errors import could_be_errors, is_lone_part, of_a_size
from .headers import Column, classify
from .titles import words_of

_FAR_LARGER = 10  # than the errors, for a column that is then an amount and no error
_UNSAVED = "formulas have no values until the workbook is opened and saved"
# Values whose range is outside these multiples of their error are no likely measurements.
_LIKELY_RANGE = (0.2, 20)
_AGREEING = 1.15  # values of one quantity differ by less; errors are equal, or differ by more


def further_sources(draft: Draft) -> Iterator[Doubt]:
    """Unused numbers of the errors' size may be errors too."""
    errors, value = draft.errors, draft.value
    spare = [c for c in draft.measured() if not (c.is_derived or draft.is_sum(c, errors))]
    if is_lone_part(errors):
        # Beside only a statistical error, any numbers of its size may be more, whatever their name.
        sources = of_a_size(draft, spare, errors)
    else:
        in_parts = any(c.component for c in errors) or "stat" in "".join(draft[value].cells[:1])
        spare += [c for c in draft.free("bound") if c.words & v.SOURCES and not c.coverage]
        # Beside an error that is given as a whole, only a telling name is reason for doubt.
        spare = [c for c in spare if in_parts or _is_named_as_a_source(draft, c)]
        sources = could_be_errors(draft, spare)
    if sources and not any(c.total or draft.is_sum(c, sources) for c in errors):
        problem = f"not used: {some(sources)}, which could be further errors"
        adding = "--uncertainty-column rest", "--uncertainty-column for each part"
        yield doubt(problem, draft.errors_flags(), *adding, column=sources[0])


def _is_named_as_a_source(draft: Draft, column: Column) -> bool:
    if not column.title:
        return column.index > draft.value.index
    # "Total N" counts, "common Pb" is lead, and "corr" beside "SE" is a correlation.
    other = {"n", "pb", "corr"} if any(c.standard for c in draft.errors) else {"n", "pb"}
    return bool(column.words & (v.SOURCES | v.TOTALS)) and not column.words & other


def unused_errors(draft: Draft) -> Iterator[Doubt]:
    """A column that is not used may hold errors, correlations, or formulas that would give them."""
    for column in draft.columns:
        if column.role == "error" and not column.side and not draft[column].cells:
            draft.note("is empty", column)
            if draft.grid.sheet and column.component:
                yield column.doubt(f"is empty: {_UNSAVED}", draft.errors_flags())
    found = ((column, _unused_error(draft, column)) for column in draft.free())
    for column, problem in [each for each in found if each[1]][:1]:
        yield column.doubt(problem, draft.errors_flags())


def _unused_error(draft: Draft, column: Column) -> str:
    cells, value = draft[column].cells, draft.value
    own = column.owner in (None, value.index)
    if own and draft.bounds and column.is_part:
        return "is not added to the interval"
    has_own = own or any(error.owner == value.index for error in draft.errors)
    if column.role == "error" and not has_own and column in draft.following(value):
        return f"is taken for the error of {draft.columns[column.owner or 0]}, and not the value's"
    if column.title in draft.labels and draft.options.correlation is None:
        return "may hold correlations, which are read only from a file of --correlation"
    if cells[0].startswith("{") and classify(0, cells[0]).role == "error":
        return "holds records that name errors, which are read only from columns of their own"
    harmless = column.is_derived or "HYPERLINK(" in cells[0]
    if not harmless and all(len(cell) > 1 and cell[0] == "=" for cell in cells):
        return f"is not used: its {_UNSAVED}"
    return ""


def odd_parts(draft: Draft) -> Iterator[Doubt]:
    """A part of the error may be far too large, a total, given only once, or zero throughout."""
    for column in draft.errors:
        contents, others = draft[column], [each for each in draft.errors if each is not column]
        largest = max((draft[each].size for each in others), default=0)
        once = len(contents.cells) == 1 < len(draft.rows) - 1 and draft.rows[0].cell(column.index)
        if column.key in ("theory", "theo", "lumi") and contents.size > _FAR_LARGER * largest:
            problem = "is added as an error, but may be a prediction or a luminosity"
        elif column.is_part and _has_own_parts(column, others):
            problem = "is added to the errors that are named after it, but may be their total"
        elif once and others and not column.side:
            problem = f"is given only in {draft.rows[0].place}, and is 0 in the other rows"
        elif column.side and len(others) == 1 and contents.cells and not contents.size:
            problem = "is 0 throughout, which halves the errors"
        else:
            continue
        yield column.doubt(
            problem,
            draft.errors_flags(),
            draft.flag("uncertainty", *others[:4]) or draft.errors_flags([]),
        )


def _has_own_parts(column: Column, others: list[Column]) -> bool:
    names = {each.component for each in others} - {column.component}
    return sum(name.startswith(column.component) for name in names) > 1


def mirrored_columns(draft: Draft) -> Iterator[Doubt]:
    """Unused columns whose headers differ from the value's and its error's in the same word."""
    value, spare = draft.value, [column for column in draft.free() if draft[column].numeric]
    words = {c: {word.text for word in words_of(c.title)} for c in (value, *draft.errors, *spare)}
    for column in spare[:SAMPLE] if draft.errors else ():
        ours, theirs = words[value] - words[column], words[column] - words[value]
        mirror = (words[draft.errors[0]] - ours) | theirs
        # A control's columns may have only that word in front, as "control" and "control sd" do.
        akin = words[value] & words[column] or any(len(word) > 1 for word in theirs & v.CONTROLS)
        if akin and theirs and any(words[other] == mirror for other in spare if other != column):
            problem = f"{value} is used, and not {column}, which has errors of the same kind"
            other = draft.flag("value", column)
            yield doubt(problem, draft.flag("value", value), other, "--effect", column=column)
            return


def pending_correction(draft: Draft) -> Iterator[Doubt]:
    """A column headed just "correction" may still have to be applied to the values."""
    value = draft.value
    for column in draft.measured():
        others = column.words - {"correction", "corrections"}
        pending = others <= {"factor", "additive", "to", "be", "apply", "applied", "added"}
        if others != column.words and (pending or value.words & {"raw", "uncorrected"}):
            yield column.doubt(f"is not applied to {value}", draft.flag("value", value))


def error_of_another_column(draft: Draft) -> Iterator[Doubt]:
    """A nameless error that follows other numbers may be theirs."""
    value, first = draft.value, min(draft.errors, key=lambda column: column.index, default=None)
    if first is None or first.owner is not None:
        return
    start = value.index if value.index < first.index else -1
    between = draft.columns[start + 1 : first.index]
    if rivals := [column for column in between if _has_a_claim(draft, column, first)]:
        problem = f"is used for {value}, but it follows {rivals[-1]}"
        yield first.doubt(problem, draft.errors_flags(), draft.flag("value", rivals[-1]))


def _has_a_claim(draft: Draft, column: Column, error: Column) -> bool:
    """Whether a column before an error suits it, or does so as well as the value."""
    value, adjacent = draft.value, column.index == error.index - 1
    if draft[column].is_quotient(draft[value], draft[error]):
        return False
    if column in draft.measured() and (column.words & v.MEASURANDS or not column.is_covariate):
        suited = adjacent and not error.total and draft.suits(column, error)
        if suited or value.role != "value" or value.key in v.AXES:
            return True
    unsuited = len(draft[value].entries) == 1 or draft.is_too_coarse(value, error)
    return adjacent and unsuited and value.role != "value" and draft[column].fractional


def value_without_header(draft: Draft) -> Iterator[Doubt]:
    """Without a header, two columns may be epochs and values, and not values and errors."""
    if draft.headed or not draft.errors:
        return
    value, first, second = draft.value, draft[draft.value], draft[draft.errors[0]]
    unsuited = not _LIKELY_RANGE[0] * second.size < first.span < _LIKELY_RANGE[1] * second.size
    rising = first.numbers == sorted(first.numbers)
    agreeing = len(second.entries) > 2 and max(second.numbers) < _AGREEING * min(second.numbers)
    # Any one of these signs is common by chance.
    signs = [unsuited, first.dated, rising and len(first.numbers) > 3, agreeing]
    if sum(signs) > 1 and first.span:
        problem = f"there is no header, and {value} is taken for the value but could be a date"
        yield doubt(problem, draft.flag("value", value), draft.flag("value", draft.errors[0]))
