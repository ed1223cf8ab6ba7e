"""How a posterior prints in a terminal and in a notebook."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from .posterior import Posterior

_LEVEL = 0.6827


def as_text(posterior: Posterior) -> str:
    """The summary, the priors and any warnings."""
    title, *rest = _lines(posterior)
    return "\n".join([title, _rounded(posterior).to_string(), *rest])


def as_html(posterior: Posterior) -> str:
    """The same as `as_text`, with the user's text escaped."""
    title, *rest = (f"<p>{html.escape(line)}</p>" for line in _lines(posterior))
    return "".join([title, _rounded(posterior).to_html(), *rest])


def _lines(posterior: Posterior) -> list[str]:
    found = posterior.fitted.diagnostics
    lines = [
        f"bayes-{posterior.specification.model}: {posterior.batch.width} studies, "
        f"{found.sampler.chains} chains of {found.sampler.draws:,} draws, "
        f"{found.divergences[0]} divergences; medians and {_LEVEL:.2%} intervals",
        "priors: " + "; ".join(f"{name} {prior}" for name, prior in posterior.priors.items()),
    ]
    if posterior.origin:
        lines.append(f"locations are relative to {posterior.origin}")
    return lines + [f"warning: {warning}" for warning in posterior.warnings]


def _rounded(posterior: Posterior) -> pd.DataFrame:
    """The summary as text, each row rounded to the third digit of its interval's width."""
    frame = posterior.summary(_LEVEL)
    shown = frame.astype(object)
    for name, row in frame.iterrows():
        points, width = row[["median", "low", "high"]], row["high"] - row["low"]
        decimals = 2 - int(np.floor(np.log10(width))) if width > 0 else 6
        digits = max(2, int(np.log10(np.abs(points).max() + 1e-300) // 1) + decimals)
        form = f".{decimals}f" if 0 <= decimals <= 8 else f".{digits}e"
        shown.loc[name] = [
            *(format(point, form) for point in points),
            f"{row['rhat']:.3f}",
            *(f"{row[column]:.0f}" for column in ("ess_bulk", "ess_tail")),
        ]
    return shown
