"""Blank cells in columns of whitespace, which only their position shows."""

from collections.abc import Sequence
from itertools import pairwise

from ..notation import looks_numeric

Span = tuple[int, int]
_SAMPLE = 200


def with_blank_cells(lines: Sequence[str], rows: Sequence[list[str]]) -> list[list[str]]:
    """The cells of each line. Those of a short row go to the columns that they stand under."""
    sample = [pair for pair in zip(lines[:_SAMPLE], rows, strict=False) if _has_numbers(pair[1])]
    width = max((len(cells) for _, cells in sample), default=0)
    full = [_spans(line, cells) for line, cells in sample if len(cells) == width]
    if not full or not all(full):
        return list(rows)
    columns = [
        (min(start for start, _ in spans), max(end for _, end in spans))
        for spans in zip(*full, strict=True)
    ]
    if any(left[1] >= right[0] for left, right in pairwise(columns)):
        return list(rows)
    return [
        _placed(line, cells, columns) if len(cells) < width and "  " in line else cells
        for line, cells in zip(lines, rows, strict=True)
    ]


def _has_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(looks_numeric, cells[-10:])) >= len(cells[-10:]) - 1 > 0


def _spans(line: str, cells: list[str]) -> list[Span]:
    """Where each cell begins and ends in its line; empty if that cannot be told."""
    spans, end = [], 0
    for cell in cells:
        start = line.find(cell, end)
        if start < 0 or "\t" in line:
            return []
        end = start + len(cell)
        spans.append((start, end))
    return spans


def _placed(line: str, cells: list[str], columns: list[Span]) -> list[str]:
    """The cells with blanks between them, if each stands under one column of its own."""
    under = [
        [index for index, (left, right) in enumerate(columns) if start < right and left < end]
        for start, end in _spans(line, cells)
    ]
    places = [found[0] for found in under if len(found) == 1]
    if len(set(places)) < len(cells) or not any(map(looks_numeric, cells)):
        return cells
    by_place = dict(zip(places, cells, strict=True))
    return [by_place.get(index, "") for index in range(max(places) + 1)]
