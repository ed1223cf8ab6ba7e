"""General checks that the rows measure one quantity."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from statistics import median

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..wording import RefusalError, brief, doubt, flag, refusal, some
from .agreement import FAR_APART, MUCH, typical_pull
from .headers import Column
from .result import Result

_ONE_QUANTITY = "--quantity-column none"
_MOST_UNUSED = 50  # columns that are tried, besides the group and the label


def mixed_measures(result: Result) -> None:
    """Odds ratios and mean differences, say, are never pooled."""
    draft = result.draft
    for column in draft.descriptive():
        if len(entries := draft[column].measures) > 1:
            # Where only headings name the measure, another column must tell the sets apart.
            filled = all(row.cell(column.index) for row in result.rows)
            keys = [column] if filled else [c for c in result.unused if c.words & v.SUBJECTS]
            raise RefusalError(
                f"{column} lists different effect measures ({some(sorted(entries))}), which "
                "cannot be pooled; take each with --by, or one with --select",
                flag("by", draft.name(keys[0])) if keys else "",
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


def _disagree(result: Result, sets: list[list[int]]) -> bool:
    """Whether the sets differ much more than their errors and own scatter allow: an F test."""
    count = len(result.rows)
    if count - len(sets) < 2:
        return False
    within = sum(result.weighted(rows)[2] for rows in sets)
    between = (result.weighted(range(count))[2] - within) / (len(sets) - 1)
    return between > MUCH**2 * max(within / (count - len(sets)), 1 if result.error else 0) > 0


def split_by_a_column(result: Result) -> Iterator[Doubt]:
    """A column may sort the rows into sets that disagree, or that have the same labels."""
    draft = result.draft
    unused = [c for c in result.unused if c.role not in ("error", "bound")][:_MOST_UNUSED]
    named = [draft.roles[role] for role in ("group", "label") if role in draft.roles]
    found = [(c, how) for c in unused + named if (how := _how_it_splits(result, c))]
    # A column of text names the quantities better than one of numbers that goes with it.
    found.sort(key=lambda each: (each[1] != "that lie far apart", draft[each[0]].numeric))
    for column, how in found[:1]:
        name, entries = draft.name(column), [row.cell(column.index) for row in result.rows]
        problem = f"{column} sorts the rows into sets {how}, as if of several quantities"
        each, one = flag("by", name), flag("select", f"{name}={entries[0]}")
        # Laboratories and methods can disagree wildly, and a numeric setting can matter.
        plain = column.title and not column.role and not draft[column].numeric
        if plain and _gap(result, _sets(entries)) > 2 * FAR_APART:
            raise refusal(problem, each, one, _ONE_QUANTITY)
        yield doubt(f"all rows are pooled, but {problem}", _ONE_QUANTITY, each, one, column=column)


def _how_it_splits(result: Result, column: Column) -> str:
    entries = [row.cell(column.index) for row in result.rows]
    if not (sets := _sets(entries)):
        return ""
    if (gap := _gap(result, sets)) > FAR_APART:
        return "that lie far apart"
    if column not in result.unused:
        return ""
    if column.role == "quantity" or column.is_subject:
        return "by its header"
    if 2 * (labels := len(set(result.labels))) <= len(entries) + 1:
        once = len(set(zip(result.labels, entries, strict=True))) == len(entries)
        crossed = labels * len(sets) <= 1.5 * len(entries) or not result.draft[column].numeric
        if gap > 1 or (once and crossed):
            return "with the same labels"
    return "that disagree" if not result.draft[column].numeric and _disagree(result, sets) else ""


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
    elif _gap(result, _sets(blocks)) > FAR_APART:
        sign = f"gaps, the first above {rows[blocks.index(1)].place}, part rows that lie far apart"
    elif stems != result.stems and _gap(result, _sets(stems)) > FAR_APART:
        sign = f"their labels ({some(map(brief, dict.fromkeys(stems)), 3)}) part them widely"
    elif len(rows) > 2 and typical_pull(result) > 3 * FAR_APART and _differ_grossly(result):
        sign = "most lie far from each other"
    else:
        return
    problem = f"all rows are pooled, but {sign}, as if of several quantities"
    yield doubt(problem, _ONE_QUANTITY, "--by a column that tells them apart")


def _differ_grossly(result: Result) -> bool:
    """Whether most values differ by a good part of their own size."""
    size = 1 if result.applied.reader.takes_logarithm else abs(median(result.values))
    return result.deviation > size / 5
