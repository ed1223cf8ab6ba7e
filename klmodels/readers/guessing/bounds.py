"""Columns that hold the ends of an interval, and not the sizes of errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..formats.grid import Row
from ..notation import split_interval
from ..wording import RefusalError, doubt, refusal, some
from .contents import SAMPLE, bare, rough_value
from .draft import Draft
from .headers import Column


def ends_of(draft: Draft, ends: Sequence[Column]) -> list[tuple[float, ...]]:
    """The lower end, the value and the upper end in each row that has all three.

    `ends` are two columns, or one whose cells hold intervals.
    """
    low, high = draft[ends[0]].by_row, draft[ends[-1]].by_row
    if len(ends) == 1:
        cells = [split_interval(bare(row.cell(ends[0].index))) for row in draft.rows[:SAMPLE]]
        low, high = ([rough_value(x[k]) if x else math.nan for x in cells] for k in (1, 2))
    rows = zip(low, draft[draft.value].by_row, high, strict=True)
    return [row for row in rows if not any(map(math.isnan, row))]


def _enclosed(draft: Draft, lower: Column, upper: Column) -> float:
    """The fraction of the rows in which two columns lie on either side of the value."""
    complete = ends_of(draft, (lower, upper))
    return sum(low <= x <= high for low, x, high in complete) / max(len(complete), 1)


def _free_bounds(draft: Draft) -> list[Column]:
    return [column for column in draft.free("bound") if column.owner in (None, draft.value.index)]


def _around(draft: Draft) -> list[tuple[Column, Column]]:
    """The pairs of free bounds that mostly enclose the value."""
    numeric = [column for column in _free_bounds(draft) if draft[column].numeric]
    lowers, uppers = ([c for c in numeric if c.side == side] for side in ("minus", "plus"))
    pairs = zip(lowers, uppers, strict=True) if len(lowers) == len(uppers) else ()
    return [pair for pair in pairs if _enclosed(draft, *pair) > 0.5]


def unused_interval(draft: Draft) -> dict[str, Column]:
    """The free columns of the one interval around the values, by their roles."""
    if len(around := _around(draft)) == 1:
        return dict(zip(("lower", "upper"), around[0], strict=True))
    found = [column for column in _free_bounds(draft) if draft[column].has_intervals]
    return {"interval": found[0]} if len(found) == 1 else {}


def interval_flags(draft: Draft, lower: Column, upper: Column) -> str:
    """The flags that name two columns as the ends of the value's interval."""
    return f"{draft.flag('lower', lower)} {draft.flag('upper', upper)}"


def enclosing_flags(draft: Draft) -> str:
    """The flags of the first two neighbours that enclose the value, whatever they are called."""
    spare = [c for c in draft.free() if draft[c].fractional and c.index > draft.value.index]
    pairs = (pair for pair in pairwise(spare) if _encloses_every_value(ends_of(draft, pair)))
    return next((interval_flags(draft, *pair) for pair in chain(_around(draft), pairs)), "")


def bounds(draft: Draft) -> Iterator[Doubt]:
    """Without errors, take the value's bounds: two columns, one of intervals, or half-widths."""
    found = _free_bounds(draft)
    if draft.errors or draft[draft.value].has_errors or not found:
        return
    numeric = [column for column in found if draft[column].numeric]
    if interval := unused_interval(draft):
        if any(end.words & {"min", "max"} for end in interval.values()):
            problem = f"{some(interval.values())} are the bounds of a range, and no uncertainty"
            raise refusal(problem, "--uncertainty-column none")
        draft.roles |= interval
    elif sizes := _sizes_headed_as_ends(draft):
        draft.errors = [replace(end, role="error") for end in sizes]
        draft.note(f"{some(sizes)} do not enclose the value, so are sizes of errors")
    elif found == numeric[:1] and not found[0].side and (coverage := found[0].coverage):
        draft.errors = [replace(found[0], role="error")]
        halved = found[0].words & {"plusminus", "half", "halfwidth", "margin"}
        if not halved and draft.options.coverage_factor is None:
            problem = f"{found[0]} is taken for half the interval's width, and not the full"
            full = f"--coverage-factor {2 * coverage.factor:.3g}"
            yield doubt(problem, draft.errors_flags(), full, column=found[0])
    elif numeric:
        raise RefusalError(
            f"{some(numeric)} read as bounds, not as sizes of errors; name the ends of the value's "
            "interval with --lower-column and --upper-column, and its level with --bounds-level",
            enclosing_flags(draft),
        )


def _sizes_headed_as_ends(draft: Draft) -> list[Column]:
    """A plain, small "lower" and "upper" that never enclose the value are the sizes of errors."""
    ends = [c for c in draft.columns if c.role == "bound" and c.side and c.words <= {*v.SIDES}]
    if sorted(end.side for end in ends) != ["minus", "plus"] or any(end.coverage for end in ends):
        return []
    lower, upper = sorted(ends, key=lambda end: end.side)
    # Beside a blank side, there is no telling by position, so the other must be clearly small.
    room = 1 if draft[lower].cells and draft[upper].cells else 3
    small = room * max(draft[end].size for end in ends) < draft[draft.value].size
    return [lower, upper] if small and not _enclosed(draft, lower, upper) else []


def intervals_for_gaps(draft: Draft) -> Iterator[Doubt]:
    """Rows without the error, if that is a whole one, may have an interval in its place."""
    errors = draft.errors
    if not errors or not (draft.bounds or draft.free("bound")):
        return
    if any(column.is_part for column in errors):
        return
    gaps = draft.rows
    for column in errors:
        gaps = [row for row in gaps if row.cell(column.index).lower() in v.MISSING]
    if draft.options.names_sources:
        draft.fallback = bool(gaps)
    elif gaps and (interval := unused_interval(draft)):
        yield from _fall_back(draft, interval, gaps)


def _fall_back(draft: Draft, interval: dict[str, Column], gaps: list[Row]) -> Iterator[Doubt]:
    error, ends = draft.errors[0], list(interval.values())
    places = [row.place for row in gaps if row.cell(ends[0].index).lower() not in v.MISSING]
    # Where the other rows have both, a row with only an interval may well be their summary.
    alone = len(draft[ends[0]].cells) >= len(draft[error].cells) + len(places)
    both = f"{draft.errors_flags()} {interval_flags(draft, *ends)}" if ends[1:] else "a --schema"
    if places and alone and draft.options.skip_missing:
        problem = f"{some(places, 5)}: skipped for lack of {error}, though it has an interval"
        yield doubt(problem, draft.errors_flags(), both, column=ends[0])
    elif places:
        draft.roles |= interval
        draft.fallback = True
        draft.note(f"gives the uncertainty where {error} has none: {some(places, 5)}", ends[0])
        if alone:
            problem = f"{some(places, 5)}: used with its interval, but may be a summary"
            yield doubt(problem, both, "--skip-missing", column=ends[0])


def ends_as_errors(draft: Draft) -> Iterator[Doubt]:
    """Two sides that enclose every value are the ends of an interval, whatever they are called."""
    ends = {column.side: column for column in draft.columns if column.role == "bound"}
    plain = {column.index for column in draft.errors if not column.side}
    pair = [ends[side] for side in ("minus", "plus") if side in ends]
    if len(pair) == 2 and plain & {end.index for end in pair} and _enclosed(draft, *pair) == 1:
        raise refusal(f"{some(pair)} are bounds, not sizes of errors", interval_flags(draft, *pair))
    plus = {column.component: column for column in draft.errors if column.side == "plus"}
    for lower in (c for c in draft.errors if c.side == "minus" and c.component in plus):
        upper = plus[lower.component]
        if not _encloses_every_value(ends_of(draft, (lower, upper))):
            continue
        problem = f"{lower} and {upper} enclose every value, so they read as bounds"
        advice = interval_flags(draft, lower, upper)
        if not draft.options.names_errors:
            sizes = "for sizes of errors --minus-column and --plus-column"
            raise refusal(problem, advice, f"that with --bounds-level, or {sizes}")
        if "bound" in (lower.role, upper.role):
            yield doubt(f"{problem}, but are used as sizes", "a --schema", advice, column=lower)


def _encloses_every_value(rows: list[tuple[float, ...]]) -> bool:
    # Signed shifts, -0.3 and +0.3, enclose any small value without being its bounds.
    shifts = all(low <= 0 <= high for low, _, high in rows)
    return len(rows) > 1 and not shifts and all(low < x < high for low, x, high in rows)
