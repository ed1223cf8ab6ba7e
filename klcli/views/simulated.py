"""Simulated figures as text, each with its Monte Carlo error."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def percent(rate: float, error: float) -> str:
    """A rate in percent, such as "68.3 ± 1.0"; blank if it is unknown."""
    return "" if math.isnan(rate) else f"{100 * rate:.1f} ± {100 * error:.1f}"


def with_error(value: float, error: float) -> str:
    """A value to the second digit of its error; blank if it is unknown."""
    if not math.isfinite(value):
        return ""
    if not error > 1e-9 * abs(value):
        return f"{value:.3g}"
    places = 1 - math.floor(math.log10(error))
    if 0 <= places <= 6:
        return f"{value:.{places}f} ± {error:.{places}f}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    digits, power = max(places + exponent, 0), 10.0**exponent
    return f"({value / power:.{digits}f} ± {error / power:.{digits}f})e{exponent}"


def never_usable(summary: pd.DataFrame) -> list[str]:
    """A warning for each method of a study's `summary` that has no "usable" interval anywhere."""
    usable = summary.groupby("method", sort=False)["usable"].sum()
    return [
        f"{method} gave no interval for any table. It may need what they lack, such as groups or "
        "more rows; `klmodels combine` on one such table gives the reason"
        for method in usable.index[usable == 0]
    ]
