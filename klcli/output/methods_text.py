"""A paragraph that says what was done, for a paper's methods section, and whom to credit."""

from __future__ import annotations

from fnmatch import fnmatch
from typing import TYPE_CHECKING

from .wording import percent

if TYPE_CHECKING:
    from validation import Comparison

# Patterns of method names, and their source. Authors and years are as Golovko cites them.
_SOURCES = (
    (
        ("mean/*", "weighted/*", "mfv/*", "logistic/*", "student/*"),
        'V. V. Golovko, "Information-Loss Location Estimation and Curvature-Scale Analysis of '
        'Physical Measurements": the substitute densities, their curvature scales and solvers.',
    ),
    (("mfv/*",), "Steiner (1973, 1988): the most frequent value and its dihesion."),
    (("weighted/hc*",), "White (1980); MacKinnon and White (1985): residual-based errors."),
    (("weighted/birge*", "pdg/*"), "Particle Data Group (2024): the scale factor."),
    (("*/bootstrap*", "*/hpb*"), "Efron (1979): the bootstrap."),
    (("*/hpb*",), "Golovko (2025): the hybrid parametric bootstrap (HPB)."),
)


def methods_paragraph(comparison: Comparison) -> str:
    """What was done to this table, with only the sentences that apply to it."""
    from validation.comparison import versions

    table, settings = comparison.table, comparison.settings
    ran = [result for result in comparison if result.estimate is not None]
    sentences = [
        f"We combined {len(table.consensus):,} measurements with klmodels "
        f"{versions()['klmodels']}, by the methods listed below, and give central "
        f"{percent(settings.level)} intervals."
    ]
    if any((part.minus != part.plus).any() for part in table.components):
        sentences.append(
            "Methods that need one uncertainty per row took the mean of the two sides of each "
            "component."
        )
    if len(table.components) > 1:
        sentences.append("Components were added in quadrature.")
    sentences.append(
        "Measurements were treated as independent."
        if table.correlation is None
        else "The given correlations were used, except by the methods marked as ignoring them."
    )
    if any(result.kind == "descriptive" for result in ran):
        sentences.append(
            f"Resampled ranges come from {settings.replicates:,} replicates (seed "
            f"{settings.seed}); they describe an estimator's spread and are not confidence "
            "intervals."
        )
    if any(result.kind == "credible" for result in ran):
        sentences.append(
            "A posterior is summarised by its median, standard deviation and equal-tailed interval."
        )
    sentences.append("No method can reveal an error that all the measurements share.")
    return " ".join(sentences)


def references(comparison: Comparison) -> list[str]:
    """The sources of the methods that gave an estimate."""
    ran = [result.method for result in comparison if result.estimate is not None]
    return [
        source
        for patterns, source in _SOURCES
        if any(fnmatch(method, pattern) for method in ran for pattern in patterns)
    ]
