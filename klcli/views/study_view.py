"""A simulation study on the terminal, and as a page with its figures."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from klmodels.figures.style import new_figure, save
from klmodels.files import make_folder
from validation.methods.catalogue import HEADLINE
from validation.simulation.figures import plot_coverage_curves, plot_heat_map, plot_zip
from validation.simulation.study import Study

from ..render import terminal
from ..render.blocks import Facts, Medium, Only, Picture, Section, Table, Warnings, pictures
from ..render.page import write_page
from .simulated import never_usable, percent, with_error

_HEADER = ("scenario", "method", "level", "usable", "coverage (%)", "bias", "median width")
_TERMINAL_ROWS = 120
_PANELS = 12
_MAP_SCENARIOS = 120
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


def _rows(study: Study) -> Iterator[tuple[Any, ...]]:
    for row in study.summary.itertuples():
        bias = with_error(row.bias, row.bias_mcse)
        if not bias and row.usable:
            bias = with_error(row.median_bias, row.median_bias_mcse) + " (m)"
        yield (
            row.scenario,
            row.method,
            f"{100 * row.level:g}%",
            f"{row.usable}/{row.datasets}",
            percent(row.coverage, row.coverage_mcse),
            bias,
            with_error(row.width, row.width_mcse),
        )


def show(study: Study) -> None:
    """Print the main measures, unless there are too many to read."""
    terminal.show(sections(study))


def _panels(count: int, height: float) -> tuple[Any, list[Any]]:
    columns = min(count, 3)
    rows = -(-count // columns)
    size = (max(3.1 * columns, 6.0), height * rows + 0.9)
    figure, axes = new_figure(rows, columns, size=size, squeeze=False)
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    return figure, list(axes.flat[:count])


def _pictures(study: Study) -> Iterator[Picture]:
    summary = study.summary
    methods = list(summary.loc[summary["usable"] > 0, "method"].unique())
    if not methods:
        return
    mapped = summary[summary["scenario"].isin(study.scenarios[:_MAP_SCENARIOS])]
    for level in study.levels:
        size = (3.6 + 0.27 * max(len(methods), 10), 2.0 + 0.19 * mapped["scenario"].nunique())
        figure, axes = new_figure(size=size)
        plot_heat_map(mapped, level, axes)
        caption = (
            f"Coverage at the {100 * level:g}% level, with failed and withheld fits counted as "
            f"misses. Monte Carlo errors are at most {100 * mapped['coverage_all_mcse'].max():.1f} "
            "points."
        )
        yield Picture(figure, caption, f"heat-map-{100 * level:g}")

    few = sorted(methods, key=lambda name: name not in _FAVOURED)[: len(_FAVOURED)]
    count = min(len(study.scenarios), _PANELS)
    figure, panels = _panels(count, 2.7)
    spaced = np.linspace(0, len(study.scenarios) - 1, count).round().astype(int)
    for axes, index in zip(panels, spaced, strict=True):
        plot_coverage_curves(study, study.scenarios[index], axes, few)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, fontsize=9, frameon=False)
    caption = (
        f"Coverage against nominal level, for {len(few)} of {len(methods)} methods in {count} of "
        f"{len(study.scenarios)} scenarios. The band is exact coverage with two Monte Carlo errors."
    )
    yield Picture(figure, caption, "coverage-curves")

    first = summary[(summary["level"] == study.levels[0]) & summary["method"].isin(few)]
    hardest = first.groupby("scenario")["coverage_all"].mean().idxmin()
    figure, panels = _panels(len(few[:6]), 2.8)
    for axes, method in zip(panels, few, strict=False):
        plot_zip(study, hardest, method, axes)
    caption = (
        f"Zip plots for the scenario of lowest coverage, {hardest}. Intervals are ranked by how "
        "far out the truth lies. Those that miss it are red, and should begin at the dashed line."
    )
    yield Picture(figure, caption, "zip")


def sections(study: Study) -> list[Section]:
    """The figures, the main measures, and where they come from."""
    described = study.manifest["specification"]
    settings = {name: value for name, value in described["settings"].items() if value is not None}
    notes = study.summary.loc[study.summary["note"] != "", ["scenario", "note"]].drop_duplicates()
    facts = {"data sets per scenario": described["datasets"]} | settings
    return [
        Section("What to worry about", [Warnings(never_usable(study.summary))]),
        Section("Exceptions", [Warnings(study.failures)], Medium.HTML),
        Section("Coverage", [Only(Medium.HTML, lambda: _pictures(study))]),
        Section(
            "Results",
            [Table(_HEADER, _rows(study), f"{_READING} summary.csv has every measure.")],
            Medium.ANY if len(study.summary) <= _TERMINAL_ROWS else Medium.HTML,
        ),
        Section("Notes", [Table(notes)] if len(notes) else [], Medium.HTML),
        Section(
            "Provenance",
            ["manifest.json defines every scenario.", Facts(facts | study.manifest["versions"])],
            Medium.HTML,
        ),
    ]


def write(study: Study, folder: Path) -> Path:
    """Write figures/ and report.html in `folder`, and return the page's path."""
    found = sections(study)
    for name, picture in pictures(found).items():
        save(picture.figure, make_folder(folder / "figures") / f"{name}.png")
    methods = study.manifest["specification"]["methods"]
    subtitle = f"{len(study.scenarios)} scenarios, {len(methods)} methods"
    write_page(folder / "report.html", study.manifest["title"], found, subtitle=subtitle)
    return folder / "report.html"
