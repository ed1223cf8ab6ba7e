"""How a posterior prints in a terminal and in a notebook."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np

from .analysis.fitted import LEVEL, FittedTable

if TYPE_CHECKING:
    import pandas as pd

_FORMS = {"rhat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f"}


def as_text(posterior: FittedTable) -> str:
    """The summary, the priors and any warnings.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> as_text(posterior)[:38]
    'bayes-normal: 3 studies, by quadrature'
    """
    title, *rest = _lines(posterior)
    return "\n".join([title, _rounded(posterior).to_string(), *rest])


def as_html(posterior: FittedTable) -> str:
    """The same as `as_text`, with the user's text escaped.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> "<table" in as_html(posterior)
    True
    """
    title, *rest = (f"<p>{html.escape(line)}</p>" for line in _lines(posterior))
    return "".join([title, _rounded(posterior).to_html(), *rest])


def _lines(posterior: FittedTable) -> list[str]:
    lines = [
        f"bayes-{posterior.specification.model}: {posterior.batch.width} studies, "
        f"{posterior.fitted.describe()}; medians and {LEVEL:.2%} intervals",
        "priors: " + "; ".join(f"{name} {prior}" for name, prior in posterior.priors.items()),
    ]
    if posterior.origin:
        lines.append(f"locations are relative to {posterior.origin}")
    return lines + [f"warning: {warning}" for warning in posterior.warnings]


def _rounded(posterior: FittedTable) -> pd.DataFrame:
    """The summary as text, each row rounded to the third digit of its interval's width."""
    frame = posterior.summary(LEVEL)
    shown = frame.astype(object)
    for name, row in frame.iterrows():
        points, width = row[["median", "low", "high"]], row["high"] - row["low"]
        decimals = 2 - int(np.floor(np.log10(width))) if width > 0 else 6
        digits = max(2, int(np.log10(np.abs(points).max() + 1e-300) // 1) + decimals)
        form = f".{decimals}f" if 0 <= decimals <= 8 else f".{digits}e"
        shown.loc[name] = [format(row[key], _FORMS.get(key, form)) for key in frame.columns]
    return shown
