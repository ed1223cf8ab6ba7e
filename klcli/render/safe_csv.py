"""CSV with every digit, in which no text is taken for a formula by a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

from .text import cell, plain

_NUMBERS = (float, Decimal, Real)
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def dumps(header: Iterable[object], rows: Iterable[Sequence[object]]) -> str:
    """A header and rows as CSV. A missing number is an empty field.

    Text that begins with =, +, - or @ gets a leading apostrophe, so pass numbers as numbers.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_field, header))
    writer.writerows(map(_field, row) for row in rows)
    return text.getvalue()


def _field(value: object) -> str:
    # The plain types come first, since a test against `Real` is slow.
    if not isinstance(value, str) and isinstance(value, _NUMBERS):
        return "" if math.isnan(value) else str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return cell(value)
    text = plain(value)
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
