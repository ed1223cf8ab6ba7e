"""The rows that enter one consensus, as the checks on them see them."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from statistics import median

import numpy as np

from ...tables.measurements import Doubt
from ..applying import Applied, final_values
from ..wording import brief, doubt, flag, some
from .contents import SAMPLE
from .draft import Draft


class Result:
    """`offsets` are from the first row, on the table's scale, and `values` are as written.

    `centre`, `error` and `deviation` are the median offset, error and distance from the centre.
    """

    def __init__(self, draft: Draft, applied: Applied) -> None:
        self.draft, self.applied, choice = draft, applied, applied.choice
        self.positions = [k for k, r in enumerate(applied.rows) if r.number not in choice.excluded]
        self.rows = [applied.rows[k] for k in self.positions]
        self.records = [applied.records[k] for k in self.positions]
        self.labels = [choice.labels[row.number] for row in self.rows]
        self.stems = without_numbers(self.labels)
        self.values = [float(record.value) for record in self.records]
        scaled = final_values(self.records, applied.reader)
        self.offsets = [float(value - scaled[0]) for value in scaled]
        self.errors = [math.hypot(*map(sum, r.errors.values())) / 2 for r in self.records]
        self.centre, self.error = _median(self.offsets), _median(self.errors)
        self.deviation = _median([abs(x - self.centre) for x in self.offsets])
        self.unused = draft.free()

    def step(self, k: int) -> float:
        """The size of a unit in the last digit of a row's value."""
        return float(f"1e{self.records[k].value.as_tuple().exponent}")

    def weighted(self, rows: Sequence[int]) -> tuple[float, float, float]:
        """Some rows' weighted mean, its error, and their χ². Without errors, each has one of 1."""
        pairs = [(self.offsets[k], self.errors[k] or 1.0) for k in rows]
        least = min(u for _, u in pairs)  # as the unit of the errors, so that no weight overflows
        total = sum((least / u) ** 2 for _, u in pairs)
        mean = sum(x * (least / u) ** 2 for x, u in pairs) / total
        pull = math.hypot(*((x - mean) / u for x, u in pairs))
        return mean, least / math.sqrt(total), pull * pull

    def where(self, test: Callable[[str], object], index: int | None) -> list[int]:
        """The rows whose cell in a column passes a test."""
        return passing(test, [row.cell(index) for row in self.rows])

    def doubt(self, found: Sequence[int], problem: str) -> Iterator[Doubt]:
        """One doubt about some rows, unless they are confirmed, with the flags for the first."""
        found = [k for k in found if self.rows[k].number not in self.applied.choice.confirmed]
        for first in found[:1]:
            row, label = self.rows[first], self.labels[first]
            shared = self.draft.grid.counts(self.draft.index("label"))[label] > 1
            name = row.place if shared or label != brief(label) else label
            places = some((f"{self.rows[k].place} ({brief(self.labels[k])})" for k in found), 5)
            flags = (flag("keep", name), flag("exclude", name))
            yield doubt(f"{places}: it is used, {problem}", *flags, row=self.positions[first])


def _median(numbers: list[float]) -> float:
    # NumPy's is faster for long lists, but costs much more for each of many short ones.
    return float(np.median(numbers)) if len(numbers) > SAMPLE else median(numbers or [0.0])


def without_numbers(texts: list[str]) -> list[str]:
    """Labels with their long numbers as 0, so that "run 1234" and "run 1235" are judged once."""
    stems = re.sub(r"[0-9][0-9]+", "0", "\0".join(texts)).split("\0")
    return stems if len(stems) == len(texts) else texts


def passing(test: Callable[[str], object], texts: list[str]) -> list[int]:
    """Where texts pass a test, to which each different one is put once."""
    passed = set(filter(test, set(texts)))
    return [k for k, text in enumerate(texts) if text in passed] if passed else []
