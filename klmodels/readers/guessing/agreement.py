"""General checks on how the rows agree: with each other, their errors, and the unused columns."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, pairwise
from statistics import median, median_low

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..applying import read_rows
from ..cells import Conversion
from ..notation import from_last_digits
from ..numerals import Percentage
from ..options import ReadOptions
from ..overriding import overridden
from ..schema import SOURCE_ROLES
from ..units import conversion, split_power
from ..wording import RefusalError, brief, doubt, flag, refusal, some
from .bounds import interval_flags, unused_interval
from .contents import SAMPLE, rough_value
from .error_units import SAME
from .headers import Column
from .meaning import SAME_FACTOR
from .remarks import quoted
from .row_checks import Result

_ONE_QUANTITY = "--quantity-column none"
_DISAGREEING = 2  # a Birge ratio above which rows do not agree
_MUCH = 3.2  # a factor in the Birge ratio that no usual coverage factor, of 3 at most, explains
_FAR_APART = 10  # times the scatter and error: rows beyond it do not measure one quantity
_RESTATED = (0.7, 1.45)  # the ratio of two statements of one rounded error
_WIDEST_STUDENT = 2.5  # Student's factor widens an interval 2.2 times, at two degrees of freedom
# The flag, as in --unit-column, that names the column of each role.
_NAMED_BY = {"unit": "unit", "power": "unit", "count": "count"}
_NAMED_BY |= dict.fromkeys(("factor", "level"), "coverage")
_YEARS_DIFFER = 2.1e-5  # the years in use, of 365.2422 and 365.25 days


def _birge_ratio(result: Result) -> float:
    if len(result.rows) < 2 or not all(result.errors):
        return math.nan
    least = min(result.errors)
    weights = [(least / u) ** 2 for u in result.errors]
    mean = sum(w * x for w, x in zip(weights, result.offsets, strict=True)) / sum(weights)
    pulls = [(x - mean) / u for x, u in zip(result.offsets, result.errors, strict=True)]
    return math.hypot(*pulls) / math.sqrt(len(pulls) - 1)


def _typical_pull(result: Result) -> float:
    """The Birge ratio by medians, which one wild row does not move."""
    return 1.48 * result.deviation / result.error if result.error else math.nan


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
    if not (draft.options.value_column or draft.options.names_sources):
        ends = sorted([draft.index("unit") or 0, draft.value.index]) if changes else [0, 0]
        parted = ends[1] and any(ends[0] < column.index < ends[1] for column in draft.measured())
        changes = [each for each in changes if parted and each.switch == "--unit-column none"]
    for change in {each.source: each for each in reversed(changes)}.values():
        if confirm := _confirmation(result, change):
            problem = f"{change.subject} {change.text}, by {change.source}, which no flag names"
            column = result.draft.columns[change.number - 1]
            yield doubt(problem, confirm, change.switch, column=column)


def worse_after_conversion(result: Result) -> Iterator[Doubt]:
    """After a conversion the rows agree much worse than as they stand, or weigh far less alike."""
    applied, draft = result.applied, result.draft
    scaling = [c for c in applied.conversions if c.kind in ("row unit", "unit", "sample size")]
    for change in {each.switch: each for each in reversed(scaling)}.values():
        confirm = _confirmation(result, change)
        if change.source.startswith(("--", "its cells")) or (
            "column" in change.switch and not confirm
        ):
            continue
        schemas = [applied.reader.schema]
        schemas.append(overridden(schemas[0], ReadOptions().with_flags(change.switch)))
        rows = result.rows[:SAMPLE]
        after, before = (Result(draft, read_rows(rows, each, applied.choice)) for each in schemas)
        if len(before.rows) == len(after.rows) and _is_worse(after, before, change):
            problem = f"{change.subject} {change.text}, after which the rows agree much worse"
            column = draft.columns[change.number - 1]
            confirm = confirm or flag("uncertainty-unit", column.unit or "UNIT")
            bare = change.kind == "unit" and not split_power(column.unit)[1]
            others = [flag("uncertainty-unit", f"{column.unit} relative")] if bare else []
            yield doubt(problem, confirm, change.switch, *others, column=column)


def _is_worse(after: Result, before: Result, change: Conversion) -> bool:
    if change.kind != "row unit":
        # Real errors are often too small by a factor of a few, so only a wide margin counts.
        suited = _typical_pull(before) < _MUCH
        return suited and _typical_pull(after) > max(_FAR_APART, _MUCH * _typical_pull(before))
    now, then = _birge_ratio(after), _birge_ratio(before)
    ranges = [max(each.offsets) - min(each.offsets) for each in (after, before)]
    # Rows that were too far apart, or too close for their errors, may need to be scattered.
    if ranges[0] > _MUCH * ranges[1] and not (then > _DISAGREEING or then < 1 / _MUCH):
        return True
    if math.isnan(now + then):
        return False
    spans = [max(each.errors) / min(each.errors) for each in (after, before)]
    unequal = spans[0] > _FAR_APART * spans[1] and then < _MUCH * max(now, 1)
    return unequal or now > max(_DISAGREEING, _MUCH * then)


def errors_in_last_digits(result: Result) -> Iterator[Doubt]:
    """Whole-number errors that dwarf the scatter, but fit it if they count the last digits."""
    draft, records = result.draft, result.records[:SAMPLE]
    columns = (draft.value, *draft.errors)
    if draft.last_digits or not all(result.errors) or any(c.form != "size" for c in columns):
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


def row_in_last_digits(result: Result) -> Iterator[Doubt]:
    """One cell's error dwarfs the others', but is like them if it counts the last digits."""
    usual, index = median_low(result.errors), result.draft.value.index
    large = (k for k, error in enumerate(result.errors) if error > _FAR_APART * usual > 0)
    whole = (k for k in large if from_last_digits(result.rows[k].cell(index)))
    fine = (k for k in whole if result.step(k) < 1)
    found = [k for k in fine if 1 / _MUCH < result.errors[k] * result.step(k) / usual < _MUCH]
    yield from result.doubt(found, "its error is used as it stands, and not by --notation ensdf")


def errors_on_another_scale(result: Result) -> Iterator[Doubt]:
    """Errors that do not suit the scatter at all, where their unit or scale was only presumed."""
    draft, spread = result.draft, max(result.offsets) - min(result.offsets)
    if not (spread and all(result.errors)):
        return
    column = next(iter(draft.errors), draft.value)
    logged = result.applied.reader.takes_logarithm
    found = _odd_beside_logarithms(result, column) if logged else _odd_scale(result, column, spread)
    if found:
        problem, confirm, other = found
        yield doubt(f"{column} {problem}", confirm, f"--uncertainty-unit {other}", column=column)


def _odd_beside_logarithms(result: Result, error: Column) -> tuple[str, str, str] | None:
    values = result.values
    bare = error.role == "error" and not (error.unit or error.relative or error.logarithm)
    # Two rows often agree closely by chance.
    ample = (5 if len(values) > 2 else 30) * math.log(max(values) / min(values))
    if bare and result.error > ample > result.error / median(values):
        problem = "is taken for the error of the logarithm, but then dwarfs the scatter"
        return problem, "--uncertainty-unit relative", "same"
    return None


def _odd_scale(result: Result, error: Column, spread: float) -> tuple[str, str, str] | None:
    draft = result.draft
    ratio, many = result.error / spread, len(result.rows) > 2
    if many and not 0.01 < ratio < 3 * _FAR_APART and _has_one_exponent(result):
        return (
            "does not suit the scatter, and only one of value and error has an exponent",
            SAME,
            "1eN",
        )
    if not draft.errors:
        return None
    if error.relative and not error.unit and many and ratio > _FAR_APART:
        unmarked = not any(cell[-1] in "%‰mb" for cell in draft[error].cells)
        problem = "is taken for a fraction, but then dwarfs the scatter"
        return (problem, "--uncertainty-unit relative", "%") if unmarked else None
    # Less is needed where the values are only presumed to share the errors' unit.
    presumed = error.unit and not (result.applied.unit or result.applied.reader.relative)
    least = 50 * spread if presumed else max(100 * spread, *map(abs, result.values))
    if min(result.errors) > least:
        return "dwarfs the values and their scatter, as if in another unit", SAME, "UNIT"
    # Errors far below the scatter may not share the power of ten in the value's header.
    shared = not (error.unit or error.relative) and split_power(draft.value.unit)[0]
    if shared and result.deviation > 3 * _FAR_APART * result.error:
        return f"is far below the scatter, with the power of ten of {draft.value}", SAME, "1e0"
    return None


def _has_one_exponent(result: Result) -> bool:
    """Whether each row is typed like "31.2 ± 0.4e-3", where the exponent may be meant for both."""
    for row in result.rows[:SAMPLE]:
        text = " ± ".join(row.cell(c.index) for c in (result.draft.value, *result.draft.errors))
        exponents = {bool(re.search(r"\d ?[eE][-+]?\d", part)) for part in text.split("±", 1)}
        # A program writes the exponent where it is due, and one digit before the point.
        if len(exponents) < 2 or re.search(r"\(|(?<![\d.])[1-9]\.?\d*[eE][-+]\d\d", text):
            return False
    return True


def rows_on_another_scale(result: Result) -> Iterator[Doubt]:
    """A row may have another prefix than the others, or have lost their percent format."""
    centre, error = median_low(result.values), median_low(result.errors)
    precise = len(result.rows) > 2 and abs(centre) > 5 * error > 0
    pairs = enumerate(zip(result.values, result.errors, strict=True)) if precise else ()
    found = [
        k
        for k, (x, u) in pairs
        if not 0.01 < x / centre < 100
        for factor in (1e-6, 1e-3, 1e3, 1e6)
        if abs(x / factor - centre) < 5 * (u / factor + error) and 0.05 < u / factor / error < 20
    ]
    yield from result.doubt(found, "it is used as it stands, but would agree in another unit")
    for column in result.draft.errors if result.draft.grid.sheet else ():
        cells = (row.cell(column.index) for row in result.rows)
        shown = [u for x, u in zip(cells, result.errors, strict=True) if isinstance(x, Percentage)]
        least = min(shown, default=0) / _FAR_APART
        found = [k for k, error in enumerate(result.errors) if error < least]
        yield from result.doubt(found, "its error is used without the others' percent format")


def length_of_a_year(result: Result) -> Iterator[Doubt]:
    """A row that was converted from or to years may be so precise that their length matters."""
    unit = result.applied.unit
    for k, record in enumerate(result.records if result.applied.reader.conversions else ()):
        found = conversion(record.unit, unit) if record.unit != unit else None
        if (
            found
            and found.uses_year
            and _YEARS_DIFFER * abs(result.values[k]) > 0.3 * result.errors[k] > 0
        ):
            yield from result.doubt([k], f"it is so precise that it matters whether {found.text}")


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
    if not (result.draft.options.schema and said) or schema.first("factor", "level"):
        return
    used = [each.coverage_factor for each in schema.having(*SOURCE_ROLES)]
    stated = [each.coverage.factor for each in said]
    agree = any(math.isclose(a, b, rel_tol=SAME_FACTOR) for a in used for b in stated)
    # A level may be that of an interval which is not used.
    elsewhere = any(c.coverage or c.expanded or c.role == "bound" for c in result.unused)
    if used and not (agree or elsewhere):
        problem = f"{quoted(said[0].remark)} is not applied, since the schema has k = {used[0]:.4g}"
        yield doubt(problem, *(f"--coverage-factor {x:.7g}" for x in (used[0], stated[0])))


def restated_errors(result: Result) -> Iterator[Doubt]:
    """An unused interval or expanded uncertainty must restate the errors that are used."""
    draft = result.draft
    logged = result.applied.reader.takes_logarithm
    if logged or not (draft.errors and result.unused and all(result.errors)):
        return
    if len(ends := list(unused_interval(draft).values())) == 2:
        yield from _against_bounds(result, *ends)
    if len(draft.errors) == 1:
        yield from _against_expanded(result, draft.errors[0])


def _against_expanded(result: Result, used: Column) -> Iterator[Doubt]:
    draft = result.draft
    later = [column.index for column in draft.measured() if column.index > used.index]
    beside = range(draft.value.index, min(later, default=len(draft.columns)))
    for column in draft.free("error"):
        whole = not (column.component or column.side or column.relative or used.relative)
        alike = (column.owner, column.unit) == (used.owner, used.unit) and column.index in beside
        if whole and alike and column.coverage and draft[column].size:
            standard = draft[used].size / (used.coverage.factor if used.coverage else 1)
            standard = median_low(result.errors) if "count" in draft.roles else standard
            ratio = draft[column].size / column.coverage.factor / standard
            if not _RESTATED[0] < ratio < _RESTATED[1]:
                problem = f"{used} is used, but {column} gives another uncertainty"
                yield doubt(
                    problem, draft.errors_flags(), draft.errors_flags([column]), column=column
                )


def _against_bounds(result: Result, lower: Column, upper: Column) -> Iterator[Doubt]:
    draft, plain, logged = result.draft, [], []
    factor = 2 * (lower.coverage.factor if lower.coverage else 1.96)
    for row, x, error in zip(result.rows[:SAMPLE], result.values, result.errors, strict=False):
        low, high = (rough_value(row.cell(end.index)) for end in (lower, upper))
        if low < high:
            plain.append((high - low) / (factor * error))
            logged.append(math.log(high / low) / (factor * error) if low > 0 and x > 0 else 0.0)
    if not plain:
        return
    misfits = [median(abs(ratio - 1) for ratio in each) for each in (plain, logged)]
    if misfits[1] < 0.05 and misfits[0] > 2 * misfits[1] + 0.02 and not draft.options.no_log:
        problem = f"{draft.value} is used as it stands, but by {lower} its errors are logarithmic"
        yield doubt(problem, "--no-log", "--log", column=draft.value)
    elif lower.coverage and not _RESTATED[0] < median(plain) < _WIDEST_STUDENT:
        problem = f"{draft.errors[0]} is used, but {lower} implies {median(plain):.2g} times that"
        bounds = interval_flags(draft, lower, upper)
        yield doubt(problem, draft.errors_flags(), bounds, column=draft.errors[0])


def lopsided_bounds(result: Result) -> Iterator[Doubt]:
    """Bounds that are symmetric as ratios, and not as differences, come from the log scale."""
    schema = result.applied.reader.schema
    bounds = schema.first("lower", "interval")
    if schema.logarithm or not bounds or not all("interval" in r.errors for r in result.records):
        return
    factor, lopsided = 1.96 if bounds.row_coverage == "must" else bounds.coverage_factor, 0
    for value, record in zip(result.values, result.records, strict=True):
        down, up = (side * factor for side in record.errors["interval"])
        if not (0 < down < value and up > 0):
            return
        if abs(math.log1p(up / value) / math.log1p(-down / value) + 1) > 0.1:
            return
        lopsided += up > 1.15 * down  # more than rounding makes
    if 2 * lopsided >= len(result.records):
        problem = "the values are used as they stand, but their bounds are symmetric as ratios"
        yield doubt(problem, "--no-log", "--log", column=result.draft.value)


def mixed_measures(result: Result) -> None:
    """Odds ratios and mean differences, say, are never pooled."""
    draft = result.draft
    for column in draft.descriptive():
        if len(entries := draft[column].measures) > 1:
            # Where only headings name the measure, another column must tell the sets apart.
            filled = all(row.cell(column.index) for row in result.rows)
            keys = [c for c in draft.free() if c.words & v.SUBJECTS and len(draft[c].entries) > 1]
            remedy = " ".join(flag("by", draft.name(c)) for c in ([column] if filled else keys[:1]))
            raise RefusalError(
                f"{column} lists different effect measures ({some(sorted(entries))}), which "
                "cannot be pooled; take each with --by, or one with --select",
                remedy,
            )


def _sets(entries: Sequence[object]) -> list[list[int]]:
    """The rows with each entry; none if most rows are alone with theirs."""
    if not 1 < len(set(entries)) <= 0.7 * len(entries):
        return []
    sets: dict[object, list[int]] = {}
    for k, entry in enumerate(entries):
        sets.setdefault(entry, []).append(k)
    return list(sets.values())


def _gap(result: Result, sets: list[list[int]]) -> float:
    """The widest gap between sets of two or more values, over the scatter and error beside it."""
    values = ([result.offsets[k] for k in each] for each in sets if len(each) > 1)
    spans = sorted((min(each), max(each)) for each in values)
    gaps = [(b[0] - a[1], a[1] - a[0] + b[1] - b[0] + result.error) for a, b in pairwise(spans)]
    return max((gap / scatter for gap, scatter in gaps if scatter), default=0.0)


def _sets_disagree(result: Result, sets: list[list[int]]) -> bool:
    """Whether the sets differ much more than their errors and own scatter allow: an F test."""
    count, errors = len(result.rows), result.errors if all(result.errors) else None
    weights = [(result.error / u) ** 2 for u in errors] if errors else [1.0] * count

    def squares(rows: Sequence[int]) -> float:
        mean = sum(weights[k] * result.offsets[k] for k in rows) / sum(weights[k] for k in rows)
        return sum(weights[k] * (result.offsets[k] - mean) ** 2 for k in rows)

    if not sets or count - len(sets) < 2:
        return False
    within = sum(map(squares, sets))
    between = (squares(range(count)) - within) / (len(sets) - 1)
    return between > _MUCH**2 * max(within / (count - len(sets)), result.error**2) > 0


def split_by_a_column(result: Result) -> Iterator[Doubt]:
    """A column may sort the rows into sets that disagree, or that have the same labels."""
    draft = result.draft
    unused = [c for c in result.unused if c.role not in ("error", "bound")][:50]
    named = [draft.roles[role] for role in ("group", "label") if role in draft.roles]
    found = [(c, _how_it_splits(result, c, c in unused)) for c in unused + named]
    # A column of text names the quantities better than one of numbers that goes with it.
    found.sort(key=lambda each: (each[1] != "that lie far apart", draft[each[0]].numeric))
    for column, how in [each for each in found if each[1]][:1]:
        entry = result.rows[0].cell(column.index)
        name = draft.name(column)
        problem = f"{column} sorts the rows into sets {how}, as if of several quantities"
        each, one = flag("by", name), flag("select", f"{name}={entry}")
        sets = _sets([row.cell(column.index) for row in result.rows])
        # Laboratories and methods can disagree wildly, and a numeric setting can matter.
        plain = column.title and not column.role and not draft[column].numeric
        if plain and _gap(result, sets) > 2 * _FAR_APART:
            raise refusal(problem, each, one, _ONE_QUANTITY)
        yield doubt(f"all rows are pooled, but {problem}", _ONE_QUANTITY, each, one, column=column)


def _how_it_splits(result: Result, column: Column, unused: bool) -> str:
    entries = [row.cell(column.index) for row in result.rows]
    sets = _sets(entries)
    if _gap(result, sets) > _FAR_APART:
        return "that lie far apart"
    if not (sets and unused):
        return ""
    if column.role == "quantity" or column.is_subject:
        return "by its header"
    if 2 * (labels := len(set(result.labels))) <= len(entries) + 1:
        once = len(set(zip(result.labels, entries, strict=True))) == len(entries)
        if _gap(result, sets) > 1 or (once and labels * len(sets) <= 1.5 * len(entries)):
            return "with the same labels"
    disagree = not result.draft[column].numeric and _sets_disagree(result, sets)
    return "that disagree" if disagree else ""


def split_otherwise(result: Result) -> Iterator[Doubt]:
    """Headings, gaps, bins or the labels' stems may part quantities that no column tells apart."""
    draft, rows = result.draft, result.rows
    headings = [row for row, _ in result.applied.unread if not any(row.cells[1:])]
    bins = [c for c in result.unused if c.title.endswith(" LOW") and len(draft[c].entries) > 1]
    blocks = list(accumulate((b.number > a.number + 1 for a, b in pairwise(rows)), initial=0))
    stem_of = {x: re.sub(r"[\W_]*\d+[a-z]?$", "", x[:80]) for x in set(result.stems)}
    stems = [stem_of[each] for each in result.stems]
    if len(headings) > 1 and headings[0] is draft.rows[0]:
        sign = f"{some(map(result.applied.choice.place, headings), 2)} may head sections"
    elif bins:
        sign = f"they are bins ({bins[0]})"
    elif _gap(result, _sets(blocks)) > _FAR_APART:
        sign = f"gaps, the first above {rows[blocks.index(1)].place}, part rows that lie far apart"
    elif stems != result.stems and _gap(result, _sets(stems)) > _FAR_APART:
        sign = f"their labels ({some(map(brief, dict.fromkeys(stems)), 3)}) part them widely"
    elif _have_nothing_in_common(result):
        sign = "most lie far from each other"
    else:
        return
    problem = f"all rows are pooled, but {sign}, as if of several quantities"
    yield doubt(problem, _ONE_QUANTITY, "--by a column that tells them apart")


def _have_nothing_in_common(result: Result) -> bool:
    """Whether most values differ by tens of errors, and by a good part of their own size."""
    size = 1 if result.applied.reader.takes_logarithm else abs(median(result.values))
    gross = result.deviation > size / 5
    return len(result.rows) > 2 and gross and _typical_pull(result) > 3 * _FAR_APART
