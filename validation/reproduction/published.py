"""The published figures that `klmodels reproduce` checks, exactly as printed, each beside ours.

They are those of V. V. Golovko, "Information-Loss Location Estimation and Curvature-Scale Analysis
of Physical Measurements". A capitalised name is a macro of the paper's source; a lower-case one is
a figure from its text. Lifetimes, errors and scales are in seconds.
"""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from klmodels import Fit, Resampling, WeightedMean

from ..comparison.results import Comparison

# Each has its name, what it is, the printed figure and the computed one; and perhaps a note.
Figures = Iterator[tuple[Any, ...]]


def gaussian(results: Comparison, weighted: WeightedMean) -> Figures:
    """The plain and the weighted mean, and the latter's errors."""
    yield "EqualGaussianMean", "arithmetic mean", "884.621", results["mean/t"].estimate
    yield "EqualGaussianRMS", "RMS scale", "9.864", results["mean/t"].scale
    yield "WeightedMean", "weighted mean", "878.689", weighted.location
    yield "InternalSE", "internal error", "0.255", results["weighted/internal"].se
    yield "ChiSq", "chi-square", "72.875", weighted.chi_square
    yield "ReducedChiSq", "reduced chi-square", "3.644", weighted.reduced_chi_square
    yield "PDGScale", "Birge factor", "1.909", weighted.birge_factor
    yield "PDGSE", "Birge error", "0.486", results["weighted/birge"].se
    yield "SteinerGScale", "curvature factor S_G", "2.397", weighted.scale
    yield "HCzeroSE", "HC0 error", "0.610", results["weighted/hc0"].se
    yield "HConeSE", "HC1 error", "0.625", results["weighted/hc1"].se
    yield "HCtwoSE", "HC2 error", "0.864", results["weighted/hc2"].se
    yield "HCthreeSE", "HC3 error", "1.266", results["weighted/hc3"].se


def influence(weighted: WeightedMean) -> Figures:
    """Which rows and groups carry the weighted mean."""
    mover = int(np.argmax(np.abs(weighted.shifts)))
    yield "MaxLeverage", "largest share of the weight", "0.566", weighted.leverage.max()
    yield "TopThreeWeightPct", "top three weights, %", "78.95", 100 * weighted.top_three_weight
    yield "EffectiveWeightedN", "effective count", "2.821", weighted.effective_count
    yield "MaxLOOShift", "largest leave-one-out shift", "1.225", abs(weighted.shifts[mover])
    yield "MaxLOOStudy", "its study", "Gonzalez 2021", weighted.labels[mover]
    groups = {group.name: group for group in weighted.groups}
    for name, count, plain, mean, weight in (
        ("Bottle", "14", "882.154", "878.517", "98.28"),
        ("Beam", "6", "889.983", "888.555", "1.69"),
        ("Space", "1", "887.000", "887.000", "0.03"),
    ):
        group, word = groups[name], name.lower()
        yield f"{name}Count", f"{word}: rows", count, group.count
        yield f"{name}EqualMean", f"{word}: mean", plain, group.mean
        yield f"{name}WeightedMean", f"{word}: weighted mean", mean, group.weighted_mean
        yield f"{name}WeightPct", f"{word}: weight, %", weight, 100 * group.weight


def mfv(fit: Fit) -> Figures:
    """The most frequent value, and its audit."""
    audit = fit.audit
    yield "MFVvalue", "location", "881.164", fit.location
    yield "MFVeps", "dihesion", "5.733", fit.scale
    yield "MFVResidual", "residual at the stop", "1.27e-06", fit.residual
    yield "mfv_iterations", "iterations", "48", fit.iterations
    yield "MFVAuditResidual", "residual after the audit", "7.99e-07", audit and audit.residual
    yield "audit_iterations", "iterations with the audit", "50", audit and audit.iterations


def logistic(fit: Fit) -> Figures:
    """The logistic estimate, and how its solver ended."""
    in_location, in_scale = fit.last_change or (None, None)
    yield "LogisticM", "location", "882.835", fit.location
    yield "LogisticS", "dihesion", "4.101", fit.scale
    yield "LogisticInitScale", "starting scale", "4.096", fit.history and fit.history.scales[0]
    yield "LogisticIdealSE", "ideal error", "1.550", fit.errors.get("ideal")
    yield "LogisticSandSE", "sandwich error", "1.704", fit.errors.get("sandwich")
    yield "LogisticProdDeltaM", "last step in location", "4.50e-08", in_location
    yield "LogisticProdDeltaS", "last step in scale", "6.08e-07", in_scale
    yield "LogisticResidual", "residual", "6.94e-15", fit.residual


def one_error_ranges(results: Comparison) -> Figures:
    """The ranges by the one rule that gives all ten printed endpoints: round, then add."""
    for stem, method, words, low, high in (
        ("Internal", "weighted/internal", "weighted, internal", "878.434", "878.944"),
        ("PDG", "weighted/birge", "weighted, Birge", "878.203", "879.175"),
        ("HCzero", "weighted/hc0", "weighted, HC0", "878.079", "879.299"),
        ("HCthree", "weighted/hc3", "weighted, HC3", "877.423", "879.955"),
        ("LogisticSand", "logistic/sandwich", "logistic, sandwich", "881.131", "884.539"),
    ):
        estimate, se = results[method].estimate, results[method].se
        yield f"{stem}Low", f"{words}, low", low, *_rounded_then_added(estimate, -1, se)
        yield f"{stem}High", f"{words}, high", high, *_rounded_then_added(estimate, 1, se)


def _rounded_then_added(estimate: float | None, sign: int, se: float | None) -> tuple[Any, str]:
    """The endpoint, and a note if the order matters to it."""
    if estimate is None or se is None:
        return None, ""
    centre, step = Decimal(f"{estimate:.3f}"), Decimal(f"{se:.3f}")
    end, unrounded = centre + sign * step, estimate + sign * se
    note = (
        f"like the other one-standard-error endpoints, this is computed from rounded "
        f"figures, {centre} {'-' if sign < 0 else '+'} {step}, as the paper evidently did; before "
        f"rounding it is {unrounded:.5f}, which would print as {unrounded:.3f}"
    )
    return end, note if f"{unrounded:.3f}" != str(end) else ""


def percentile_ranges(results: Comparison) -> Figures:
    """The bootstrap's and HPB's ranges, and for MFV the Monte Carlo errors of their ends."""
    for stem, method, words, low, high in (
        ("WBoot", "weighted/bootstrap", "weighted bootstrap", "878.265", "880.068"),
        ("WHPB", "weighted/hpb", "weighted HPB", "878.224", "880.121"),
        ("MFVBoot", "mfv/bootstrap", "MFV bootstrap", "878.911", "883.428"),
        ("MFVHPB", "mfv/hpb", "MFV HPB", "879.714", "884.033"),
        ("LogBoot", "logistic/bootstrap", "logistic bootstrap", "881.198", "884.679"),
        ("LogHPB", "logistic/hpb", "logistic HPB", "881.161", "886.759"),
    ):
        yield f"{stem}Low", f"{words}, low", low, results[method].low
        yield f"{stem}High", f"{words}, high", high, results[method].high
    for stem, method, words, low, high in (
        ("MFVBoot", "mfv/bootstrap", "MFV bootstrap Monte Carlo error", "0.045", "0.025"),
        ("MFVHPB", "mfv/hpb", "MFV HPB Monte Carlo error", "0.020", "0.030"),
    ):
        yield f"{stem}MCSELow", f"{words}, low", low, results[method].details["mcse_low"]
        yield f"{stem}MCSEHigh", f"{words}, high", high, results[method].details["mcse_high"]


def replicate_counts(results: Comparison, audited: Resampling) -> Figures:
    """How the replicates ended. `audited` is MFV's HPB, run with its audit."""
    total, audit = len(audited.locations), audited.audit
    yield "Nboot", "replicates", "20000", total
    for stem, method, words, count, share in (
        ("MFVBoot", "mfv/bootstrap", "MFV bootstrap", "1030", "5.15"),
        ("MFVHPB", "mfv/hpb", "MFV HPB", "4", "0.02"),
    ):
        unresolved, zero = (results[method].details[key] for key in ("unresolved", "zero_scale"))
        yield f"{stem}ValidN", f"{words}: usable", "20000", total - unresolved
        yield f"{stem}ZeroDihesionN", f"{words}: zero dihesion", count, zero
        yield f"{stem}ZeroDihesionPct", f"{words}: zero dihesion, %", share, 100 * zero / total
    checked = audit and int(np.isfinite(audit.residual).sum())
    yield "hpb_audited", "MFV HPB: audited", "19996", checked
    yield "hpb_flagged", "MFV HPB: flagged by the audit", "1", audit and int(audit.flagged.sum())
    boot, hpb = (results[f"logistic/{each}"].details["unresolved"] for each in ("bootstrap", "hpb"))
    yield "logistic_boot_unresolved", "logistic bootstrap: unresolved", "0", boot
    yield "logistic_hpb_unresolved", "logistic HPB: unresolved", "0", hpb
