"""What a function that wants a table accepts in its place."""

import warnings
from collections.abc import Iterable
from typing import Any

from ..tables.measurements import Measurements
from .api import read


def as_table(source: Any) -> Measurements:
    """`source` itself if it is a table; otherwise what `klmodels.read` makes of it."""
    return source if isinstance(source, Measurements) else read(source)


def as_table_with_warnings(source: Any) -> Measurements:
    """`as_table`, for a call whose result has no place for doubts: they become Python warnings.

    A caller who read the table first has its `doubts` at hand, and is not warned.
    """
    table = as_table(source)
    if table is not source:
        for doubt in doubts_of([table]):
            warnings.warn(doubt, stacklevel=3)
    return table


def doubts_of(tables: Iterable[Measurements]) -> list[str]:
    """The reader's doubts about several tables, in words, each once."""
    return list(dict.fromkeys(str(doubt) for table in tables for doubt in table.doubts))
