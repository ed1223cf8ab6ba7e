"""What the cells of a column look like."""

import math
import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import islice
from statistics import median_low

from ...errors import InputError
from .. import vocabulary as v
from ..coverage import split_statement
from ..formats.grid import Row
from ..notation import (
    SIMPLE,
    from_last_digits,
    looks_numeric,
    parse_measurement,
    split_interval,
    split_mark,
)
from ..numerals import Notation, tidy
from ..units import is_unit

SAMPLE = 300  # rows enough to tell what a column holds
_COMPARED = 20  # and to tell whether it is computed from others
_ERAS = ((1800, 2100), (40_000, 70_000), (2_400_000, 2_500_000))  # years, MJD and Julian dates


@lru_cache(maxsize=10_000)
def _is_written_number(cell: str) -> bool:
    if not re.match(r"[\W\d_]", cell) or not re.search(r"\d", cell):
        return False
    # "14C age" and "1999Ab" would pass for numbers with a unit.
    glued = re.fullmatch(r"\d+([^\W\d][^±(]*)", cell)
    if glued and not is_unit(glued[1]) and not re.match(r"[eEdD][-+]?\d|x ?10", glued[1]):
        return False
    if re.match(r"\d\d?\. [^\W\d]{2,} [^\W\d]{2}", cell):  # a numbered note
        return False
    if looks_numeric(cell):
        return True
    text = bare(cell)
    interval = split_interval(text)
    last_digits = "." in text and from_last_digits(text)
    return bool(looks_numeric(text) or last_digits or (interval and interval[0]))


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, in any notation that is read."""
    return bool(SIMPLE.fullmatch(cell)) or _is_written_number(cell)


def bare(cell: str) -> str:
    """A cell without its footnote mark, and without any coverage that it states."""
    return split_statement(split_mark(cell)[0])[0]


def rough_value(cell: str) -> float:
    """A cell's leading number, good enough to compare sizes; NaN if it has none."""
    try:
        return number if math.isfinite(number := float(cell)) else math.nan
    except ValueError:
        match = re.match(r"[$(±<> ]*([+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?)", tidy(cell[:100]))
        return float(match[1].replace(",", ".")) if match else math.nan


class Contents:
    """One column of some rows, judged by its first cells."""

    def __init__(self, rows: Sequence[Row], index: int) -> None:
        self.rows, self.index = rows, index
        texts = (row.cell(index) for row in rows)
        self.cells = list(islice((x for x in texts if x.lower() not in v.MISSING), SAMPLE))

    @cached_property
    def entries(self) -> set[str]:
        """The different cells, in lower case."""
        return {cell.lower() for cell in self.cells}

    @cached_property
    def measures(self) -> set[str]:
        """The effect measures that the column lists; none unless most entries name one."""
        known = [v.MEASURES.get(re.sub(r"[\W_]", "", entry)) for entry in self.entries]
        return set(filter(None, known)) if 2 * known.count(None) < len(known) else set()

    @cached_property
    def numeric(self) -> bool:
        """Whether half or more of the cells are numbers, or formulas that would give them."""
        numbers = sum(is_number(cell) or cell.startswith("=") for cell in self.cells)
        return 2 * numbers >= len(self.cells) > 0

    @cached_property
    def by_row(self) -> list[float]:
        """The rough value in each of the first rows; NaN where there is none."""
        return [rough_value(row.cell(self.index)) for row in self.rows[:SAMPLE]]

    @cached_property
    def numbers(self) -> list[float]:
        """The rough values of the cells that have one."""
        return [x for x in map(rough_value, self.cells) if not math.isnan(x)]

    @cached_property
    def size(self) -> float:
        """The median size of the numbers that are not zero."""
        return median_low([abs(x) for x in self.numbers if x] or [0.0])

    @cached_property
    def span(self) -> float:
        """The largest number less the smallest."""
        return max(self.numbers, default=0.0) - min(self.numbers, default=0.0)

    @cached_property
    def counter(self) -> str:
        """Whether the column looks like a "year" or an "index"; else an empty string."""
        if not self.cells or not all(re.fullmatch(r"[0-9]{1,7}(\.0)?", x) for x in self.cells):
            return ""
        numbers = self.numbers
        if all(_ERAS[0][0] <= number <= _ERAS[0][1] for number in numbers):
            return "year"
        # Row numbers start at 0 or 1 and rise, with a gap where a row has been deleted.
        gaps = numbers[-1] - numbers[0] + 1 - len(numbers)
        rising = numbers[0] <= 1 and numbers == sorted(set(numbers))
        return "index" if rising and gaps <= len(numbers) // 4 else ""

    @property
    def dated(self) -> bool:
        """Whether the numbers could be decimal years, Julian dates or modified Julian dates."""
        within = any(all(low < x < high for x in self.numbers) for low, high in _ERAS)
        return bool(self.numbers) and within and not self.has_errors

    @cached_property
    def fractional(self) -> bool:
        """Whether the column has numbers that are not whole."""
        return self.numeric and any(x % 1 > 0 for x in self.numbers)

    @cached_property
    def has_errors(self) -> bool:
        """Whether a cell holds a value together with its errors or its interval."""
        return any(map(self._holds_errors, self.cells))

    def _holds_errors(self, cell: str) -> bool:
        if SIMPLE.fullmatch(cell) or cell.startswith("="):
            return "±" in cell
        text = bare(cell)
        try:
            return bool(parse_measurement(text, Notation([text])).errors)
        except InputError:
            return bool(re.search(r"\d.*(?:±|\+/?-|\+\d)|\d ?[(\[]", text)) and self.numeric

    @cached_property
    def has_intervals(self) -> bool:
        """Whether most cells hold the two ends of an interval, such as "0.9 to 1.7"."""
        written = (cell for cell in self.cells if not SIMPLE.fullmatch(cell))
        return 2 * sum(split_interval(bare(x)) is not None for x in written) > len(self.cells)

    def is_quotient(self, above: "Contents", below: "Contents") -> bool:
        """Whether the column is about one over the other in size, as a t statistic is."""
        rows = zip(self.by_row[:_COMPARED], above.by_row, below.by_row, strict=False)
        complete = [(t, x, u) for t, x, u in rows if abs(t * x) > 0 and u > 0]
        close = sum(math.isclose(abs(t * u), abs(x), rel_tol=0.02) for t, x, u in complete)
        # A faulty or a summary row must not hide it, and equal errors would only scale a column.
        return close > max(2, len(complete) / 2) and below.span > 0

    def is_quadrature_sum(self, parts: Sequence["Contents"]) -> bool:
        """Whether the column is the `parts` added in quadrature, to within rounding."""
        terms = zip(*(part.by_row for part in parts), strict=True)
        for row, stated, sizes in zip(self.rows, self.by_row, terms, strict=False):
            computed = math.hypot(*(size for size in sizes if not math.isnan(size)))
            # The total is rounded in its last digit, and the parts by about a percent.
            decimals = len(re.split("[.,]", row.cell(self.index) + ".")[1])
            slack = min(10.0**-decimals, 0.2 * abs(stated)) + 0.01 * computed
            if stated and abs(abs(stated) - computed) > slack:
                return False
        return self.size > 0 and len(parts) > 1
