"""What simulations found, each figure with its Monte Carlo error: an audit, and a study."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

import validation
from klmodels import digits, figures
from validation.methods.catalogue import HEADLINE

from ..render.blocks import Block, Bullets, Facts, Medium, Only, Picture, Section, Table, Warnings
from . import wording

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# An error this far below its value is what rounding leaves of zero.
_NEGLIGIBLE = 1e-9
# A longer table of a study is left to its page, and more scenarios would not fit in a figure.
_TERMINAL_ROWS, _PANELS, _MAP_SCENARIOS = 120, 12, 120
# When a study has too many methods for one plot, these stand for the families.
_FAVOURED = (
    HEADLINE,
    "weighted/birge",
    "dl/wald",
    "reml/hksj",
    "mfv/bootstrap",
    "mfv/hpb",
    "logistic/hpb",
)
_READING = (
    "Each figure is followed by its Monte Carlo standard error. Coverage is among usable "
    "intervals. Where the errors have no variance, the median bias is shown and marked (m)."
)


def percent(rate: float, error: float, places: int = 1) -> str:
    """A rate in percent, such as "68.3 ± 1.0"; blank if it is unknown."""
    if math.isnan(rate):
        return ""
    # Where every case held, or none, the scatter says nothing of the error.
    return (
        f"{100 * rate:.{places}f} ± {100 * error:.{places}f}" if error > 0 else f"{100 * rate:.0f}"
    )


def with_error(value: float, error: float) -> str:
    """A value to the second digit of its error, or alone without one; blank if it is unknown."""
    if not math.isfinite(value):
        return ""
    if not _NEGLIGIBLE * abs(value) < error < math.inf:
        return f"{value:.3g}"
    return digits.with_error(Decimal(value), error, digits.Digits.two_of(error, value))


def never_usable(summary: pd.DataFrame) -> list[str]:
    """A warning for each method of a study's `summary` that has no "usable" interval anywhere."""
    usable = summary.groupby("method", sort=False)["usable"].sum()
    return [
        f"{method} gave no interval for any table. It may need what they lack, such as groups or "
        "more rows; `klmodels combine` on one such table gives the reason"
        for method in usable.index[usable == 0]
    ]


def _scores(summary: pd.DataFrame, keys: Sequence[str], remark: str) -> Table:
    """The columns `keys` of a summary, then its coverage, bias and width."""
    rows = []
    for row in summary.itertuples():
        bias = with_error(row.bias, row.bias_mcse)
        if not bias and row.usable:
            bias = with_error(row.median_bias, row.median_bias_mcse) + " (m)"
        rows.append(
            [
                *(getattr(row, key) for key in keys),
                f"{row.usable}/{row.datasets}",
                percent(row.coverage, row.coverage_mcse),
                bias,
                with_error(row.width, row.width_mcse),
            ]
        )
    header = (*keys, "usable", "coverage (%)", "bias", "median width")
    return Table(header, rows, f"{_READING} {remark}")


def audit_sections(audit: validation.Audit) -> list[Section]:
    """The audit's part of any output. A page opens with its findings; a terminal ends with them."""

    def draw() -> Figure:
        figure, axes = figures.new_figure(size=(8.0, 1.6 + 0.045 * len(audit.summary)))
        validation.plot_audit(audit, axes)
        return figure

    findings = Bullets(list(audit.verdicts.values()))
    overview: list[Block | Only] = [
        f"{audit.datasets:,} tables like this one were simulated in each world, with "
        f"{audit.settings.replicates:,} replicates in each resampling.",
        Picture(draw, "How often each interval holds the true value in each world.", "audit"),
        Only(Medium.HTML, findings),
        Facts({world.name: world.description for world in audit.worlds}),
    ]
    by_method = audit.summary.iloc[audit.summary["method"].factorize()[0].argsort(kind="stable")]
    remark = "The findings count a missing interval as a miss."
    title = f"Audit of the {wording.percent(audit.settings.level)} intervals"
    return [
        Section(title, overview, Medium.SCREEN),
        Section("Exceptions in the audit", [Warnings(audit.failures)], Medium.HTML),
        Section(
            "Audit in figures", [_scores(by_method, ("method", "world"), remark)], Medium.SCREEN
        ),
        Section("Assumptions of the audit", [Bullets(audit.assumptions)], Medium.SCREEN),
        Section("Findings", [findings], Medium.TERMINAL),
    ]


def whole_audit(audit: validation.Audit) -> list[Section]:
    """The output of `klmodels audit`: `audit_sections`, with what was read and how it was run."""
    table, document = audit.table, audit.to_dict()
    read = Facts({f"Read {table.source}": "; ".join(table.notes)})
    facts = Facts(document["input"] | document["settings"] | document["versions"])
    return [
        Section("", [read], Medium.TERMINAL, page=("Which interval to trust", table.source)),
        Section("What to worry about", [Warnings(list(map(str, table.doubts)))]),
        *audit_sections(audit),
        Section(
            "Provenance", [Bullets(table.notes), facts], Medium.HTML, document, Table(audit.summary)
        ),
    ]


def study_sections(study: validation.Study) -> list[Section]:
    """The figures, the main measures, and where they come from."""
    summary, manifest = study.summary, study.manifest
    described = manifest["specification"]
    levels = summary["level"].map(wording.percent)
    keys, remark = ("scenario", "method", "level"), "summary.csv has every measure."
    scores = _scores(summary.assign(level=levels), keys, remark)
    notes = summary.loc[summary["note"] != "", ["scenario", "note"]].drop_duplicates()
    facts = {"data sets per scenario": described["datasets"]} | described["settings"]
    provenance: list[Block] = [
        "manifest.json defines every scenario.",
        Facts(facts | manifest["versions"]),
    ]
    subtitle = f"{len(study.scenarios)} scenarios, {len(described['methods'])} methods"
    return [
        Section("What to worry about", [Warnings(never_usable(summary))]),
        Section("Exceptions", [Warnings(study.failures)], Medium.HTML),
        Section("Coverage", [Only(Medium.HTML, lambda: _study_pictures(study))]),
        Section("Results", [scores], Medium.ANY if len(summary) <= _TERMINAL_ROWS else Medium.HTML),
        Section("Notes", [Table(notes)] if len(notes) else [], Medium.HTML),
        Section("Provenance", provenance, Medium.HTML, page=(manifest["title"], subtitle)),
    ]


def _study_pictures(study: validation.Study) -> Iterator[Picture]:
    summary = study.summary
    methods = list(summary.loc[summary["usable"] > 0, "method"].unique())
    if not methods:
        return
    mapped = summary[summary["scenario"].isin(study.scenarios[:_MAP_SCENARIOS])]
    for level in study.levels:
        size = (3.6 + 0.27 * max(len(methods), 10), 2.0 + 0.19 * mapped["scenario"].nunique())
        figure, axes = figures.new_figure(size=size)
        validation.plot_heat_map(mapped, level, axes)
        caption = (
            f"Coverage at the {100 * level:g}% level, with failed and withheld fits counted as "
            f"misses. Monte Carlo errors are at most {100 * mapped['coverage_all_mcse'].max():.1f} "
            "points."
        )
        yield Picture(figure, caption, f"heat-map-{100 * level:g}")

    few = sorted(methods, key=lambda name: name not in _FAVOURED)[: len(_FAVOURED)]
    count = min(len(study.scenarios), _PANELS)
    figure, panels = figures.style.new_panels(count, 3, (3.1, 2.7), 0.9)
    spaced = np.linspace(0, len(study.scenarios) - 1, count).round().astype(int)
    for axes, index in zip(panels, spaced, strict=True):
        validation.plot_coverage_curves(study, study.scenarios[index], axes, few)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", **figures.style.LEGEND)
    caption = (
        f"Coverage against nominal level, for {len(few)} of {len(methods)} methods in {count} of "
        f"{len(study.scenarios)} scenarios. The band is exact coverage with two Monte Carlo errors."
    )
    yield Picture(figure, caption, "coverage-curves")

    first = summary[(summary["level"] == study.levels[0]) & summary["method"].isin(few)]
    hardest = first.groupby("scenario")["coverage_all"].mean().idxmin()
    figure, panels = figures.style.new_panels(len(few[:6]), 3, (3.1, 2.7), 0.9)
    for axes, method in zip(panels, few, strict=False):
        validation.plot_zip(study, hardest, method, axes)
    caption = (
        f"Zip plots for the scenario of lowest coverage, {hardest}. Intervals are ranked by how "
        "far out the truth lies. Those that miss it are red, and should begin at the dashed line."
    )
    yield Picture(figure, caption, "zip")
