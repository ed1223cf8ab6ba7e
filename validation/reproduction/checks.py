"""Every number of the paper, computed with the defaults and set beside the printed one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import klmodels
from klmodels.notebook import as_html
from klmodels.runtime import Progress, no_progress

from ..comparison.one_table import compare
from ..comparison.results import Comparison
from . import published

# The logistic residual is what rounding leaves of 21 terms of order one, so its digits depend on
# the order of summation. The printed 6.94e-15 is 31 times float64's epsilon.
ROUNDING_LEVEL = 1e-13
_CHECKED_BY_SIZE = "LogisticResidual"


@dataclass(frozen=True)
class Check:
    """One published figure beside ours, which is printed to the same digits."""

    topic: str
    name: str
    description: str
    published: str
    computed: str
    matches: bool
    note: str = ""


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The checks, and the results that they came from."""

    checks: tuple[Check, ...]
    comparison: Comparison = field(repr=False)
    fits: Mapping[str, klmodels.Fit] = field(repr=False)

    @property
    def mismatches(self) -> tuple[Check, ...]:
        """The checks that failed."""
        return tuple(check for check in self.checks if not check.matches)

    def _repr_html_(self) -> str:
        wrong = [f"{c.name}: {c.computed}, published as {c.published}" for c in self.mismatches]
        matching = len(self.checks) - len(wrong)
        return as_html(f"{matching} of {len(self.checks)} figures match the paper.", warnings=wrong)


def reproduce_paper(*, progress: Progress = no_progress) -> Reproduction:
    """Run the paper's analysis of the neutron table and check each figure to its printed digit.

    >>> found = reproduce_paper()
    >>> len(found.checks), found.mismatches
    (81, ())
    """
    table = klmodels.read("example:neutron")
    comparison = compare(table, "paper", progress=progress)
    fits = {name: klmodels.fit(table, name) for name in ("mfv", "logistic")}
    audited = klmodels.resample(table, "mfv", "hpb", audit=True, progress=progress)
    weighted = klmodels.weighted_mean(table)
    topics = {
        "Gaussian estimates": published.gaussian(comparison, weighted),
        "Influence and groups": published.influence(weighted),
        "MFV": published.mfv(fits["mfv"]),
        "Logistic": published.logistic(fits["logistic"]),
        "One-standard-error ranges": published.one_error_ranges(comparison),
        "Descriptive 68.27% ranges": published.percentile_ranges(comparison),
        "Replicate counts": published.replicate_counts(comparison, audited),
    }
    checks = tuple(check(topic, *each) for topic, figures in topics.items() for each in figures)
    return Reproduction(checks, comparison, fits)


def check(
    topic: str, name: str, description: str, published: str, value: Any, note: str = ""
) -> Check:
    """Print `value` to the digits of `published` and compare the two texts.

    >>> check("", "MFVvalue", "", "881.164", 881.1646).matches
    False
    """
    if value is None or isinstance(value, str | int):
        computed = "none" if value is None else str(value)
    else:
        mantissa, exponent, _ = published.partition("e")
        computed = f"{value:.{len(mantissa.partition('.')[2])}{exponent or 'f'}}"
    matches = computed == published
    if name == _CHECKED_BY_SIZE:
        matches = value is not None and max(abs(value), float(published)) < ROUNDING_LEVEL
        note = f"this is rounding error, so it is checked by size: both below {ROUNDING_LEVEL:g}"
    return Check(topic, name, description, published, computed, matches, note)
