"""Whole figures of a comparison, each with its caption, for a report or a folder."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from matplotlib.figure import Figure

import klmodels
from hierarchical.posterior import Posterior
from klmodels import figures
from klmodels.figures import ValueAxis, new_figure, style
from klmodels.figures.influence import SHOWN_ROWS
from klmodels.figures.layout import settle

from ..comparison.chronology import chronology
from ..comparison.results import Comparison
from ..methods.details import Calibrated, PdgScaling
from ..methods.paper import SolverPath
from ..methods.user.model_posterior import ModelPosterior
from .chronology import plot_chronology
from .forests import Sheet, band, forest_sheets
from .intervals import plot_methods
from .posterior import posterior_figure

# Past this ratio of the whole range to the leading interval, a second panel zooms in.
_SQUEEZED = 40


@dataclass(frozen=True, eq=False)
class Plate:
    """A figure with a `name` fit for a file. `topic` groups those that belong together.

    >>> Plate("forest", "forest-1", new_figure()[0], "The first sheet.").name
    'forest-1'
    """

    topic: str
    name: str
    figure: Figure
    caption: str


def comparison_plates(comparison: Comparison, topics: Iterable[str] | None = None) -> list[Plate]:
    """Every figure that the table and the methods that ran allow, or those of some `topics`.

    >>> from validation import compare
    >>> found = compare("example:neutron", "dl/wald")
    >>> [plate.name for plate in comparison_plates(found, ["methods", "posterior"])]
    ['methods']
    """
    makers = {
        "forest": forest_sheets,
        "methods": _methods,
        "ideogram": _ideogram,
        "influence": _influence,
        "chronology": _chronology,
        "resampling": _replicates,
        "histories": _histories,
        "posterior": _posteriors,
    }
    wanted = makers if topics is None else topics
    return [Plate(topic, *sheet) for topic in wanted for sheet in makers[topic](comparison)]


def history_figure(fits: Mapping[str, klmodels.Fit], axis: ValueAxis, shift: float = 0) -> Figure:
    """A row of two panels for each fit. `shift` brings the fits' locations onto the axis."""
    figure, panels = new_figure(len(fits), 2, size=(9, 2.6 * len(fits)), squeeze=False)
    for (name, fit), (left, right) in zip(fits.items(), panels, strict=True):
        title = style.literal(name)
        figures.plot_history(fit, left, shift=shift).set_title(f"{title} location", loc="left")
        figures.plot_history(fit, right, "scale").set_title(f"{title} dihesion", loc="left")
        left.set_ylabel(axis.title.replace(" − ", "\n− "))
        right.set_ylabel(axis.with_unit("dihesion"))
    return settle(figure)


def _methods(comparison: Comparison) -> Iterator[Sheet]:
    results = [result for result in comparison.by_family() if result.status != "not-applicable"]
    if all(result.estimate is None for result in results):
        return
    zoom = _zoom(comparison)
    size = (9 if zoom else 8, 1.3 + 0.24 * len(results))
    figure, panels = new_figure(1, 2 if zoom else 1, size=size, squeeze=False)
    for axes in panels[0]:
        plot_methods(comparison, axes, [result.method for result in results])
    caption = f"Each method's estimate and {100 * comparison.settings.level:.12g}% interval."
    if zoom:
        panels[0, 1].set_xlim(zoom)
        panels[0, 1].yaxis.set_visible(False)
        panels[0, 1].get_legend().remove()
        caption += f" The right panel zooms in on {comparison.leading.method}."
    if any(result.warnings for result in results):
        caption += " (!) marks a result with a warning."
    yield "methods", settle(figure), caption


def _zoom(comparison: Comparison) -> tuple[float, float] | None:
    """A window around the leading result, if other intervals would squeeze it into a dot."""
    axis, mark = ValueAxis.of(comparison.table), band(comparison.leading)
    if mark is None or mark.low is None or mark.high is None:
        return None
    low, high = axis.at(mark.low), axis.at(mark.high)
    ends = [axis.at(x) for result in comparison for x in result.exact.values() if x is not None]
    if 0 < _SQUEEZED * (high - low) < max(ends) - min(ends):
        return low - 3 * (high - low), high + 3 * (high - low)
    return None


def _chronology(comparison: Comparison) -> Iterator[Sheet]:
    if (found := chronology(comparison)) is None:
        return
    figure, axes = new_figure(size=(9, 4.2))
    plot_chronology(found, comparison.table, axes)
    caption = (
        "Each method's average of all the results up to each year. The band is the "
        f"{100 * comparison.settings.level:.12g}% interval of {next(iter(found.paths))}, and an "
        "arrowhead points to a value outside the view."
    )
    if undated := len(comparison.table.consensus) - found.counts[-1]:
        caption += f" Rows without a year ({undated:,}) are left out."
    settle(figure, axes.get_legend_handles_labels()[0])
    yield "chronology", figure, caption


def _ideogram(comparison: Comparison) -> Iterator[Sheet]:
    if comparison.table.uncertainties is None:
        return
    # The PDG draws its own average across an ideogram.
    scaled = next((result for result in comparison if result.record(PdgScaling)), None)
    figure, axes = new_figure(size=(8, 3.8))
    figures.plot_ideogram(comparison.table, axes, band(scaled or comparison.leading))
    caption = (
        "Ideogram: each measurement adds a Gaussian as wide as its uncertainty, with an area "
        "inversely proportional to it. The curve pictures the data and is no distribution of the "
        "true value. The most precise measurements in this range are drawn over it."
    )
    yield "ideogram", settle(figure), caption


def _influence(comparison: Comparison) -> Iterator[Sheet]:
    table, weighted = comparison.table, comparison.weighted
    if weighted is None:
        return
    count = min(len(weighted.labels), SHOWN_ROWS)
    figure, (left, right) = new_figure(1, 2, size=(9, 1.2 + 0.19 * count))
    right.yaxis.set_visible(False)
    figures.plot_weights(weighted, left)
    figures.plot_shifts(weighted, right, table.unit)
    mean = "generalised least-squares" if weighted.correlated else "weighted"
    caption = f"Each row's share of the {mean} mean, and how far that mean moves without it."
    if count < len(weighted.labels):
        caption += f" The {count} most influential rows are shown."
    yield "influence", settle(figure), caption


def _replicates(comparison: Comparison) -> Iterator[Sheet]:
    artifacts = {id(result.artifact): result.artifact for result in comparison}.values()
    runs = [run for run in artifacts if isinstance(run, klmodels.Resampling)]
    if not runs:
        return
    axis, level = ValueAxis.of(comparison.table), comparison.settings.level
    figure, panels = style.new_panels(len(runs), 2, (4.5, 1.9), 0.4)
    for run, axes in zip(runs, panels, strict=True):
        figures.plot_replicates(run, axes, axis, level)
    caption = (
        f"The resampled estimates, without their far tails. Dashed lines bound the central "
        f"{100 * level:.12g}%, a descriptive range and not a confidence interval."
    )
    yield "resampling", settle(figure), caption


def _histories(comparison: Comparison) -> Iterator[Sheet]:
    paths = {path.estimator: path for result in comparison if (path := result.record(SolverPath))}
    if not paths:
        return
    axis = ValueAxis.of(comparison.table)
    fits = {name: path.fit for name, path in paths.items()}
    caption = (
        "Each solver's path from its start. The dotted line is where it stopped and the "
        "dashed line its answer; hollow points are the stricter audit, which changes nothing."
    )
    figure = history_figure(fits, axis, axis.at(comparison.table.offset))
    yield "histories", figure, caption


def _posteriors(comparison: Comparison) -> Iterator[Sheet]:
    level = comparison.settings.level
    for result in comparison:
        if result.status != "ok" or result.record(Calibrated):
            continue
        name = f"posterior-{result.method.replace('/', '-')}"
        if isinstance(result.artifact, ModelPosterior):
            yield name, result.artifact.figure(level), result.artifact.caption
        elif isinstance(result.artifact, Posterior):
            yield name, *posterior_figure(result, comparison.table, level)
