"""Results on the log scale, taken back to the ratios that were measured."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Context, Decimal
from typing import TYPE_CHECKING

from klmodels.digits import quoted, significant

from ..render.blocks import Table
from .results import flagged
from .wording import percent

if TYPE_CHECKING:
    from validation import Result

# Without traps, a ratio too large to hold becomes infinite, and is then left blank.
_CONTEXT = Context(prec=17, Emax=300, Emin=-300, traps=[])
# Ends further apart than this factor have no last digit in common that suits both.
_WIDEST_RATIO = 100


def ratios(result: Result) -> dict[str, Decimal | None]:
    """exp of the result's "estimate", "low" and "high". Quantiles keep their level under exp."""
    powers = {name: None if x is None else _CONTEXT.exp(x) for name, x in result.exact.items()}
    return {name: x if x is not None and x.is_finite() else None for name, x in powers.items()}


def ratio_text(result: Result, style: str = "pm") -> str:
    """The ratio with the errors that reach the ends of its interval; or else with those ends."""
    ratio, with_errors, low, high = _written(result, style)
    return with_errors or (f"{ratio} [{low}, {high}]" if low and high else ratio)


def _written(result: Result, style: str) -> tuple[str, str, str, str]:
    """The ratio alone, the ratio with its errors, and the two ends."""
    ratio, low, high = (ratios(result)[name] for name in ("estimate", "low", "high"))
    if ratio is not None and low is not None and high is not None and low < high:
        text, digits = quoted(ratio, low, high, style)
        if high <= _WIDEST_RATIO * low and digits.rounded(low):
            return digits(ratio), text, digits(low), digits(high)
    return significant(ratio), "", significant(low), significant(high)


def ratios_table(results: Iterable[Result], level: float, style: str = "pm") -> Table:
    """A row for each of `results` that has an estimate."""
    written = {flagged(r): _written(r, style) for r in results if r.estimate is not None}
    rows = [[name, errors or ratio, *ends] for name, (ratio, errors, *ends) in written.items()]
    caption = f"exp of each estimate and of the ends of its {percent(level)} interval."
    return Table(["method", "ratio", "low", "high"], rows, caption)
