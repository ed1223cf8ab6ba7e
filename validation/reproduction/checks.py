"""Every number of the paper, computed with the defaults and set beside the printed one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

import klmodels
from klmodels.notebook import as_html
from klmodels.runtime import Progress, no_progress

from ..comparison.one_table import compare
from ..comparison.results import Comparison
from .published import PUBLISHED

# The logistic residual is what rounding leaves of 21 terms of order one, so its digits depend on
# the order of summation. The printed 6.94e-15 is 31 times float64's epsilon.
ROUNDING_LEVEL = 1e-13
_CHECKED_BY_SIZE = "LogisticResidual"

# The stem of the paper's macros for each method.
_ONE_ERROR_RANGES = {
    "Internal": "weighted/internal",
    "PDG": "weighted/birge",
    "HCzero": "weighted/hc0",
    "HCthree": "weighted/hc3",
    "LogisticSand": "logistic/sandwich",
}
_PERCENTILE_RANGES = {
    "WBoot": "weighted/bootstrap",
    "WHPB": "weighted/hpb",
    "MFVBoot": "mfv/bootstrap",
    "MFVHPB": "mfv/hpb",
    "LogBoot": "logistic/bootstrap",
    "LogHPB": "logistic/hpb",
}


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
    ranges, notes = _one_error_ranges(comparison)
    computed = (
        _gaussian(comparison) | _solvers(**fits) | ranges | dict(_resampled(comparison, audited))
    )
    checks = tuple(
        check(topic, name, description, printed, computed.get(name), notes.get(name, ""))
        for topic, rows in PUBLISHED.items()
        for name, description, printed in rows
    )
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


def _gaussian(comparison: Comparison) -> dict[str, Any]:
    weighted, mean = klmodels.weighted_mean(comparison.table), comparison["mean/t"]
    mover = int(np.argmax(np.abs(weighted.shifts)))
    errors = {"Internal": "internal", "PDG": "birge", "HCzero": "hc0"}
    errors |= {"HCone": "hc1", "HCtwo": "hc2", "HCthree": "hc3"}
    found: dict[str, Any] = {
        "EqualGaussianMean": mean.estimate,
        "EqualGaussianRMS": mean.scale,
        "WeightedMean": weighted.location,
        "ChiSq": weighted.chi_square,
        "ReducedChiSq": weighted.reduced_chi_square,
        "PDGScale": weighted.birge_factor,
        "SteinerGScale": weighted.scale,
        "MaxLeverage": weighted.leverage.max(),
        "TopThreeWeightPct": 100 * weighted.top_three_weight,
        "EffectiveWeightedN": weighted.effective_count,
        "MaxLOOShift": abs(weighted.shifts[mover]),
        "MaxLOOStudy": weighted.labels[mover],
    }
    found |= {f"{stem}SE": comparison[f"weighted/{name}"].se for stem, name in errors.items()}
    for group in weighted.groups:
        found |= {
            f"{group.name}Count": group.count,
            f"{group.name}EqualMean": group.mean,
            f"{group.name}WeightedMean": group.weighted_mean,
            f"{group.name}WeightPct": 100 * group.weight,
        }
    return found


def _solvers(mfv: klmodels.Fit, logistic: klmodels.Fit) -> dict[str, Any]:
    last_location, last_scale = logistic.last_change or (None, None)
    return {
        "MFVvalue": mfv.location,
        "MFVeps": mfv.scale,
        "MFVResidual": mfv.residual,
        "mfv_iterations": mfv.iterations,
        "MFVAuditResidual": mfv.audit and mfv.audit.residual,
        "audit_iterations": mfv.audit and mfv.audit.iterations,
        "LogisticM": logistic.location,
        "LogisticS": logistic.scale,
        "LogisticInitScale": logistic.history and logistic.history.scales[0],
        "LogisticIdealSE": logistic.errors.get("ideal"),
        "LogisticSandSE": logistic.errors.get("sandwich"),
        "LogisticProdDeltaM": last_location,
        "LogisticProdDeltaS": last_scale,
        "LogisticResidual": logistic.residual,
    }


def _one_error_ranges(comparison: Comparison) -> tuple[dict[str, Any], dict[str, str]]:
    """The ranges by the one rule that gives all ten printed endpoints: round, then add."""
    found, notes = {}, {}
    for stem, method in _ONE_ERROR_RANGES.items():
        estimate, se = comparison[method].estimate, comparison[method].se
        if estimate is None or se is None:
            continue
        centre, step = Decimal(f"{estimate:.3f}"), Decimal(f"{se:.3f}")
        for name, sign, symbol in ((f"{stem}Low", -1, "-"), (f"{stem}High", 1, "+")):
            found[name], unrounded = centre + sign * step, estimate + sign * se
            if f"{unrounded:.3f}" != str(found[name]):
                notes[name] = (
                    f"like the other one-standard-error endpoints, this is computed from rounded "
                    f"figures, {centre} {symbol} {step}, as the paper evidently did; before "
                    f"rounding it is {unrounded:.5f}, which would print as {unrounded:.3f}"
                )
    return found, notes


def _resampled(comparison: Comparison, audited: klmodels.Resampling) -> Iterator[tuple[str, Any]]:
    for stem, method in _PERCENTILE_RANGES.items():
        result = comparison[method]
        details, total = result.details, result.details["replicates"]
        yield from {
            f"{stem}Low": result.low,
            f"{stem}High": result.high,
            f"{stem}MCSELow": details["mcse_low"],
            f"{stem}MCSEHigh": details["mcse_high"],
            f"{stem}ValidN": total - details["unresolved"],
            f"{stem}ZeroDihesionN": details["zero_scale"],
            f"{stem}ZeroDihesionPct": 100 * details["zero_scale"] / total,
        }.items()
    yield "Nboot", len(audited.locations)
    yield "logistic_boot_unresolved", comparison["logistic/bootstrap"].details["unresolved"]
    yield "logistic_hpb_unresolved", comparison["logistic/hpb"].details["unresolved"]
    if audited.audit is not None:
        yield "hpb_audited", int(np.isfinite(audited.audit.residual).sum())
        yield "hpb_flagged", int(audited.audit.flagged.sum())
