"""Whole figures of a comparison, each with its caption, for a report or a folder."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

import hierarchical
import klmodels
from hierarchical.mixed import mixed_posterior
from klmodels import figures
from klmodels.figures import Mark, ValueAxis, new_figure, style
from klmodels.figures.forest import LABELLED_ROWS, full_window

from ..comparison import Comparison, Result
from .intervals import plot_methods
from .posterior import plot_consensus, plot_tau

_MOST_SHEETS = 5
_MOST_DRAWN_ROWS = 2000
_MARKED = ("weighted", "mfv", "logistic", "mean", "median")
_ITERATIVE = ("mfv", "logistic", "student")


@dataclass(frozen=True, eq=False)
class Plate:
    """A figure with a `name` fit for a file. `topic` groups those that belong together."""

    topic: str
    name: str
    figure: Figure
    caption: str


def comparison_plates(comparison: Comparison) -> list[Plate]:
    """Every figure that the table and the methods that ran allow."""
    makers = (_forests, _methods, _weighted, _replicates, _histories, _posteriors)
    return [plate for maker in makers for plate in maker(comparison)]


def forest_figure(
    table: klmodels.Measurements,
    marks: Sequence[Mark],
    zoom: tuple[float, float] | None = None,
    rows: slice = slice(None),
) -> Figure:
    """The full range beside a central zoom; or the full range alone, if they are much the same."""
    count = len(range(len(table))[rows])
    height = max(2.6, 1.5 + (0.19 if count <= 30 else 0.145) * min(count, LABELLED_ROWS))
    full, zoom = full_window(table, marks), zoom or figures.central_window(table, marks)
    windows = {"Full range": full}
    if zoom[1] - zoom[0] < 0.6 * (full[1] - full[0]):
        windows["Central zoom"] = zoom
    figure, panels = new_figure(1, len(windows), size=(9, height), sharey=True, squeeze=False)
    for axes, (title, window) in zip(panels[0], windows.items(), strict=True):
        figures.plot_forest(table, axes, marks, window=window, rows=rows)
        if len(windows) > 1:
            axes.set_title(title, loc="left", fontsize=10)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    if handles:
        figure.legend(
            handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize=9
        )
    return figure


def history_figure(fits: Mapping[str, klmodels.Fit], axis: ValueAxis) -> Figure:
    """A row of two panels for each fit. The fits are of the table minus the axis's origin."""
    figure, panels = new_figure(len(fits), 2, size=(9, 2.6 * len(fits)), squeeze=False)
    for (name, fit), (left, right) in zip(fits.items(), panels, strict=True):
        figures.plot_history(fit, left, "location").set_title(
            f"{name} location", loc="left", size=10
        )
        figures.plot_history(fit, right, "scale").set_title(f"{name} dihesion", loc="left", size=10)
        left.set_ylabel(axis.title.replace(" − ", "\n− "))
        right.set_ylabel(axis.with_unit("dihesion"))
    return figure


def _band(result: Result | None) -> Mark | None:
    if result is None or (estimate := result.exact["estimate"]) is None:
        return None
    name = result.method + " (!)" * bool(result.warnings)
    return Mark(name, estimate, result.exact["low"], result.exact["high"])


def _marks(comparison: Comparison) -> list[Mark]:
    """The headline with its band, or else the first result; then other estimators as lines."""
    first = comparison.headline or next((r for r in comparison if r.status == "ok"), None)
    estimates = {result.method.partition("/")[0]: result.exact["estimate"] for result in comparison}
    if first is not None:
        del estimates[first.method.partition("/")[0]]
    lines = (Mark(name, value) for name in _MARKED if (value := estimates.get(name)) is not None)
    return [*filter(None, [_band(first)]), *lines][:4]


def _forests(comparison: Comparison) -> Iterator[Plate]:
    table, marks = comparison.table, _marks(comparison)
    count, percent = len(table), f"{100 * comparison.settings.level:.12g}%"
    caption = "The measurements" + (" with their quoted errors." if table.components else ".")
    if marks:
        caption += f" Lines are estimates; the band is the {percent} interval of {marks[0].name}."
    if not table.included.all():
        caption += " Hollow points are left out of every estimate."
    if count > _MOST_SHEETS * LABELLED_ROWS:
        step = -(-count // _MOST_DRAWN_ROWS)
        caption += f" One row in {step} is drawn." if step > 1 else ""
        figure = forest_figure(table, marks, rows=slice(None, None, step))
        yield Plate("forest", "forest", figure, caption)
        return
    sheets = -(-count // LABELLED_ROWS)
    size = -(-count // sheets)
    for sheet, start in enumerate(range(0, count, size), 1):
        figure = forest_figure(table, marks, rows=slice(start, start + size))
        name, rows = f"forest-{sheet}", f" Rows {start + 1} to {min(start + size, count)}."
        arrows = " An arrowhead points to a value outside the zoom." * (len(figure.axes) > 1)
        if sheets == 1:
            name, rows = "forest", ""
        yield Plate("forest", name, figure, caption + arrows + rows)


def _methods(comparison: Comparison) -> Iterator[Plate]:
    results = [result for result in comparison if result.status != "not-applicable"]
    if any(result.estimate is not None for result in results):
        figure, axes = new_figure(size=(8, 1.3 + 0.24 * len(results)))
        plot_methods(comparison, axes, [result.method for result in results])
        caption = f"Each method's estimate and {100 * comparison.settings.level:.12g}% interval."
        if any(result.warnings for result in results):
            caption += " (!) marks a result with a warning."
        yield Plate("methods", "methods", figure, caption)


def _weighted(comparison: Comparison) -> Iterator[Plate]:
    table, weighted = comparison.table, comparison.weighted
    if weighted is None:
        return
    wanted = ("pdg/scaled", "weighted/birge", "weighted/internal")
    found = {result.method: result for result in comparison if result.status == "ok"}
    band = _band(next((found[name] for name in wanted if name in found), None))
    figure, axes = new_figure(size=(8, 3.8))
    figures.plot_ideogram(table, axes, band)
    caption = (
        "Ideogram: each measurement adds a Gaussian as wide as its uncertainty, with an area "
        "inversely proportional to it. The curve pictures the data and is no distribution of the "
        "true value. The most precise measurements in this range are drawn over it."
    )
    yield Plate("ideogram", "ideogram", figure, caption)
    count = min(len(weighted.labels), 20)
    figure, (left, right) = new_figure(1, 2, size=(9, 1.2 + 0.19 * count), sharey=True)
    figures.plot_weights(weighted, left)
    figures.plot_shifts(weighted, right, table.unit)
    caption = "Each row's share of the weighted mean, and how far that mean moves without it."
    if count < len(weighted.labels):
        caption += f" The {count} most influential rows are shown."
    yield Plate("influence", "influence", figure, caption)


def _replicates(comparison: Comparison) -> Iterator[Plate]:
    artifacts = {id(result.artifact): result.artifact for result in comparison}.values()
    runs = [run for run in artifacts if isinstance(run, klmodels.Resampling)]
    if not runs:
        return
    axis, level = ValueAxis.of(comparison.table), comparison.settings.level
    columns = min(len(runs), 2)
    rows = -(-len(runs) // columns)
    figure, panels = new_figure(rows, columns, size=(9, 0.4 + 1.9 * rows), squeeze=False)
    for run, axes in zip(runs, panels.flat, strict=False):
        figures.plot_replicates(run, axes, axis, level)
    for axes in panels.flat[len(runs) :]:
        axes.remove()
    caption = (
        f"The resampled estimates, without their far tails. Dashed lines bound the central "
        f"{100 * level:.12g}%, a descriptive range and not a confidence interval."
    )
    yield Plate("resampling", "resampling", figure, caption)


def _histories(comparison: Comparison) -> Iterator[Plate]:
    settings, axis = comparison.settings, ValueAxis.of(comparison.table)
    ran = {r.method.partition("/")[0] for r in comparison if r.details.get("iterations")}
    fits = {
        "MFV" if name == "mfv" else name.capitalize(): klmodels.fit(
            axis.shift(comparison.table),
            klmodels.student(settings.student_dof) if name == "student" else name,
            tolerance=settings.tolerance,
            device=settings.device,
        )
        for name in _ITERATIVE
        if name in ran
    }
    if fits:
        caption = (
            "Each solver's path from its start. The dotted line is where it stopped and the "
            "dashed line its answer; hollow points are the stricter audit, which changes nothing."
        )
        yield Plate("histories", "histories", history_figure(fits, axis), caption)


def _posteriors(comparison: Comparison) -> Iterator[Plate]:
    level, axis = comparison.settings.level, ValueAxis.of(comparison.table)
    batch = klmodels.Batch.from_table(comparison.table)
    for result in comparison:
        if result.status != "ok" or "calibrated_from" in result.details:
            continue
        posterior, shown = result.artifact, f"the consensus and of {result.scale_name}"
        if isinstance(posterior, hierarchical.ExactPosterior):
            figure, (left, right) = new_figure(1, 2, size=(9, 3))
            plot_consensus(posterior.location, batch, left, axis, level)
            plot_tau(posterior, batch, right, axis, level)
        elif result.method == "bayes-mixed/exact":
            (figure, left), shown = new_figure(size=(6, 3)), "the consensus"
            with comparison.settings.execution.scope():
                plot_consensus(mixed_posterior(batch).location, batch, left, axis, level)
        elif result.method.endswith("/nuts") and isinstance(posterior, hierarchical.Posterior):
            figure, (left, right) = new_figure(1, 2, size=(9, 3))
            hierarchical.plot_posterior(posterior, left, level=level)
            site = posterior.specification.scale_name
            hierarchical.plot_posterior(posterior, right, site=site, level=level)
        else:
            continue
        if not left.get_title("left"):
            left.set_title(style.literal(result.method), loc="left", fontsize=10)
        caption = (
            f"{result.method}: the posterior of {shown}. "
            f"Shading marks the {100 * level:.12g}% credible interval."
        )
        yield Plate("posterior", f"posterior-{result.method.replace('/', '-')}", figure, caption)
