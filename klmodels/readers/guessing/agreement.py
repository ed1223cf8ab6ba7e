"""General checks on the errors and the conversions: whether they suit the scatter of the rows."""

import math
import re
from collections.abc import Iterator
from itertools import chain
from statistics import median

from ...tables.measurements import Doubt
from ..applying import read_rows
from ..cells import Conversion
from ..coverage import normal_factor
from ..numerals import Typed
from ..options import ReadOptions
from ..overriding import overridden
from ..schema import SOURCE_ROLES
from ..units import split_power
from ..wording import doubt, flag
from .bounds import ends_of, interval_flags, unused_interval
from .contents import SAMPLE
from .draft import Draft
from .headers import Column
from .meaning import SAME_FACTOR
from .remarks import quoted
from .result import Result
from .unread import SAME

MUCH = 3.2  # a factor in the Birge ratio that no usual coverage factor, of 3 at most, explains
FAR_APART = 10  # times the scatter and error: rows beyond it do not measure one quantity
_DISAGREEING = 2  # a Birge ratio above which rows do not agree
_RESTATED = (0.7, 1.45)  # the ratio of two statements of one rounded error
_WIDEST_STUDENT = 2.5  # Student's factor widens an interval 2.2 times, at two degrees of freedom
_LOPSIDED = 1.15  # the ratio of an interval's two sides that is more than rounding makes
# The flag, as in --unit-column, that names the column of each role.
_NAMED_BY = {"unit": "unit", "power": "unit", "count": "count"}
_NAMED_BY |= dict.fromkeys(("factor", "level"), "coverage")


def _birge_ratio(result: Result) -> float:
    count = len(result.rows)
    return math.sqrt(result.weighted(range(count))[2] / (count - 1)) if result.error else math.nan


def typical_pull(result: Result) -> float:
    """The Birge ratio by medians, which one wild row does not move."""
    return result.deviation / (normal_factor(0.5) * result.error or math.nan)


def _confirmation(result: Result, change: Conversion) -> str:
    """The flag that names the source of a conversion, if that is another column or a remark."""
    draft = result.draft
    for role, name in _NAMED_BY.items():
        if role in draft.roles and change.source == f"the column {draft.roles[role]}":
            named = getattr(draft.options, f"{name}_column")
            return "" if named else draft.flag(name, draft.roles[role])
    return draft.confirmations.get(change.source, "")


def unnamed_sources(result: Result) -> Iterator[Doubt]:
    """The user named the value or its errors, but not the column or remark that changes them.

    A column of units that other numbers part from the values is doubted in any case.
    """
    draft, changes = result.draft, result.applied.conversions
    named = draft.options.value_column or draft.options.names_sources
    for change in {each.source: each for each in reversed(changes)}.values():
        parted = change.switch == "--unit-column none" and _is_parted_from_its_unit(draft)
        if (named or parted) and (confirm := _confirmation(result, change)):
            problem = f"{change.text}, by {change.source}, which no flag names"
            yield draft.columns[change.number - 1].doubt(problem, confirm, change.switch)


def _is_parted_from_its_unit(draft: Draft) -> bool:
    """Whether other numbers stand between the values and the column of units."""
    if "unit" not in draft.roles:
        return False
    first, last = sorted([draft.roles["unit"].index, draft.value.index])
    return any(first < column.index < last for column in draft.measured())


def worse_after_conversion(result: Result) -> Iterator[Doubt]:
    """After a conversion the rows agree much worse than as they stand, or weigh far less alike."""
    applied, draft, schema = result.applied, result.draft, result.applied.reader.schema
    scaling = [c for c in applied.conversions if c.kind in ("row unit", "unit", "sample size")]
    for change in {each.switch: each for each in reversed(scaling)}.values():
        column, confirm = draft.columns[change.number - 1], _confirmation(result, change)
        if not confirm and (
            change.source.startswith(("--", "its cells")) or "column" in change.switch
        ):
            continue  # it was declared
        undone = overridden(schema, ReadOptions().with_flags(change.switch))
        readings = (read_rows(result.rows[:SAMPLE], x, applied.choice) for x in (schema, undone))
        after, before = (Result(draft, each) for each in readings)
        if len(before.rows) == len(after.rows) and _is_worse(after, before, change):
            problem = f"{change.text}, after which the rows agree much worse"
            unit = flag("uncertainty-unit", column.unit or "UNIT")
            relative = [flag("uncertainty-unit", f"{column.unit} relative")] if not confirm else []
            yield column.doubt(problem, confirm or unit, change.switch, *relative)


def _is_worse(after: Result, before: Result, change: Conversion) -> bool:
    if change.kind != "row unit":
        # Real errors are often too small by a factor of a few, so only a wide margin counts.
        return typical_pull(before) < MUCH and typical_pull(after) > FAR_APART
    now, then = _birge_ratio(after), _birge_ratio(before)
    ranges = [max(each.offsets) - min(each.offsets) for each in (after, before)]
    # Rows that were too far apart, or too close for their errors, may need to be scattered.
    scattered = ranges[0] > MUCH * ranges[1] and not (then > _DISAGREEING or then < 1 / MUCH)
    if scattered or math.isnan(now + then):
        return scattered
    spans = [max(each.errors) / min(each.errors) for each in (after, before)]
    unequal = spans[0] > FAR_APART * spans[1] and then < MUCH * max(now, 1)
    return unequal or now > max(_DISAGREEING, MUCH * then)


def errors_in_last_digits(result: Result) -> Iterator[Doubt]:
    """Whole-number errors that dwarf the scatter, but fit it if they count the last digits."""
    draft, records = result.draft, result.records[:SAMPLE]
    columns = (draft.value, *draft.errors)
    if draft.last_digits or any(column.form != "size" for column in columns):
        return
    # The column as a whole counts, and not only the rows of one quantity.
    rows = chain(result.rows[:SAMPLE], draft.grid.rows[:SAMPLE])
    cells = (row.cell(column.index) or "0" for row in rows for column in draft.errors)
    sizes = (f"{x:g}" for record in records for pair in record.errors.values() for x in pair)
    if all(re.fullmatch(r"[-+]?\d\d?", text) for text in (cells if draft.errors else sizes)):
        step = median(map(result.step, range(len(records))))
        # The scatter is nearer to one error if those are scaled by the step than if they are not.
        if step < 1 and _birge_ratio(result) < min(math.sqrt(step), 0.25):
            problem = "the errors are taken as whole numbers, far above the scatter of the values"
            yield doubt(problem, "--notation plain", "--notation ensdf", column=columns[-1])


def lost_zeros(result: Result) -> Iterator[Doubt]:
    """Values that are stored as numbers lose the trailing zeros that errors in last digits need."""
    draft = result.draft
    counted = draft.errors and result.applied.reader.schema.notation == "ensdf"
    if counted and any(isinstance(cell, Typed) for cell in draft[draft.value].cells):
        yield Doubt(
            f"{draft.value} is stored as numbers, which lose their trailing zeros, so errors in "
            "last digits may come out too large; store the values as text",
            column=draft.value.title or None,
        )


def errors_on_another_scale(result: Result) -> Iterator[Doubt]:
    """Errors that do not suit the scatter at all. Less is needed if their scale was presumed."""
    draft, spread = result.draft, max(result.offsets) - min(result.offsets)
    if not (spread and result.error):
        return
    column = next(iter(draft.errors), draft.value)
    presumed, confirm, other = _presumption(result, column)
    # Two rows often agree closely by chance.
    ample = FAR_APART * spread * (1 if len(result.rows) > 2 else MUCH)
    if presumed and result.error > ample:
        yield column.doubt(f"is taken {presumed}, but then dwarfs the scatter", confirm, other)
    elif "power" in presumed and result.deviation > 3 * FAR_APART * result.error:
        yield column.doubt(
            f"is taken {presumed}, but is then far below the scatter", confirm, other
        )
    elif draft.errors and min(result.errors) > max(100 * spread, *map(abs, result.values)):
        yield column.doubt(
            "dwarfs the values and their scatter, as if in another unit", SAME, other
        )


def _presumption(result: Result, error: Column) -> tuple[str, str, str]:
    """What was presumed of the errors' scale, and the flags that confirm and change that."""
    draft, reader, unit = result.draft, result.applied.reader, "--uncertainty-unit"
    stated = error.role != "error" or error.unit or error.relative or error.logarithm
    if reader.takes_logarithm:
        return "" if stated else "for the error of the logarithm", f"{unit} relative", SAME
    if error.relative and not error.unit and draft[error].cells[0][-1].isdigit():
        return "for a fraction", f"{unit} relative", f"{unit} %"
    if _has_one_exponent(result):
        return "as if only one of value and error had a power of ten", SAME, f"{unit} 1eN"
    if not stated and split_power(draft.value.unit)[0]:
        return f"to have the power of ten of {draft.value}", SAME, f"{unit} 1e0"
    lends_its_unit = draft.errors and error.unit and not result.applied.unit
    return (
        "to share its unit" if lends_its_unit and not reader.relative else "",
        SAME,
        f"{unit} UNIT",
    )


def _has_one_exponent(result: Result) -> bool:
    """Whether each row is typed like "31.2 ± 0.4e-3", where the exponent may be meant for both."""
    for row in result.rows[:SAMPLE]:
        text = " ± ".join(row.cell(c.index) for c in (result.draft.value, *result.draft.errors))
        exponents = {bool(re.search(r"\d ?[eE][-+]?\d", part)) for part in text.split("±", 1)}
        # A program writes the exponent where it is due, and one digit before the point.
        if len(exponents) < 2 or re.search(r"\(|(?<![\d.])[1-9]\.?\d*[eE][-+]\d\d", text):
            return False
    return True


def restated_errors(result: Result) -> Iterator[Doubt]:
    """An unused interval or expanded uncertainty must restate the errors that are used."""
    draft = result.draft
    if result.applied.reader.takes_logarithm or not (
        draft.errors and result.unused and result.error
    ):
        return
    for column, ratio, most, flags in _other_statements(result):
        if not _RESTATED[0] < ratio < most:
            problem = f"is used, but {column} implies {ratio:.2g} times that uncertainty"
            yield draft.errors[0].doubt(problem, draft.errors_flags(), flags, "--log")


def _other_statements(result: Result) -> Iterator[tuple[Column, float, float, str]]:
    """Each such column, its standard uncertainty over ours, the most allowed, and its flags."""
    draft, used = result.draft, result.draft.errors[0]
    ends = list(unused_interval(draft).values())
    if ends[1:] and ends[0].coverage and (rows := ends_of(draft, ends)):
        size = median(high - low for low, _, high in rows) / (2 * ends[0].coverage.factor)
        yield ends[0], size / result.error, _WIDEST_STUDENT, interval_flags(draft, *ends)
    for c in (c for c in draft.following(draft.value) if c in result.unused and c.role == "error"):
        alike = (c.owner, c.unit, c.relative) == (used.owner, used.unit, used.relative)
        if c.coverage and alike and draft[c].size and not (c.component or c.side or c.relative):
            size = draft[c].size / c.coverage.factor
            yield c, size / _stated(result, used), _RESTATED[1], draft.errors_flags([c])


def _stated(result: Result, error: Column) -> float:
    """The typical standard uncertainty in a column, before any change of unit."""
    if "count" in result.draft.roles or len(result.draft.errors) > 1:
        return result.error
    return result.draft[error].size / (error.coverage.factor if error.coverage else 1)


def lopsided_bounds(result: Result) -> Iterator[Doubt]:
    """Bounds that are symmetric as ratios, and not as differences, come from the log scale."""
    draft = result.draft
    used = [c for c in draft.sources if draft.holds_intervals(c)]
    used += [draft.roles["upper"]] if "upper" in draft.roles else []
    ends = used or (list(unused_interval(draft).values()) if result.unused else [])
    rows = ends_of(draft, ends) if ends and not result.applied.reader.schema.logarithm else []
    if used and rows and all(x in (low, high) for low, x, high in rows):
        problem = "is an end of its own interval in every row"
        yield draft.value.doubt(problem, "--no-log", "another --value-column")
    elif rows and all(0 < low < x < high for low, x, high in rows):
        as_ratios = all(
            abs(math.log(high / x) / math.log(x / low) - 1) < 0.1 for low, x, high in rows
        )
        if as_ratios and median((high - x) / (x - low) for low, x, high in rows) > _LOPSIDED:
            problem = "is used as it stands, but its bounds are symmetric as ratios"
            yield draft.value.doubt(problem, "--no-log", "--log")


def lost_signs(result: Result) -> Iterator[Doubt]:
    """A shared source that moves one row down and the others up anticorrelates them."""
    options, reader = result.draft.options, result.applied.reader
    shared = {each.partition(":")[0] for each in reader.schema.shared}
    for name in sorted(reader.reversed):
        if name in shared or options.component_correlations is not None:
            yield Doubt(
                f"'{name}' shifts some rows the other way, but its correlations use only its size; "
                "if it is shared, give the whole matrix with --correlation instead",
                flag="--correlation",
            )


def remarks_against_the_schema(result: Result) -> Iterator[Doubt]:
    """The next file may state another coverage than the one that its saved schema has."""
    schema, said = result.applied.reader.schema, result.draft.said.coverages
    if not (result.draft.options.schema and said) or result.draft.lists_coverages:
        return
    used = [each.coverage_factor for each in schema.having(*SOURCE_ROLES)]
    stated = [each.coverage.factor for each in said]
    agree = any(math.isclose(a, b, rel_tol=SAME_FACTOR) for a in used for b in stated)
    if used and not (agree or any(column.has_a_width for column in result.unused)):
        problem = f"{quoted(said[0].remark)} is not applied, since the schema has k = {used[0]:.4g}"
        yield doubt(problem, *(f"--coverage-factor {x:.7g}" for x in (used[0], stated[0])))
