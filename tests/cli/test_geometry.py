"""Every figure of a few unlike tables can be read: what it frames, and what stands apart."""

from decimal import Decimal
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.text import Text

import validation
from klmodels import Batch, Measurements, figures
from klmodels.distributions import NormalMixture
from klmodels.figures import Mark, ValueAxis, new_figure, style
from klmodels.figures.forest import full_window
from klmodels.figures.influence import influential_rows
from validation.comparison.chronology import Chronology
from validation.figures import comparison_plates, plot_chronology, plot_key_comparison
from validation.figures.forests import forest_figure
from validation.figures.posterior import plot_consensus
from validation.figures.scan import plot_correlation_scan
from validation.methods.blue import scan_correlations

WILD = Measurements(
    [10e-9, 12e-9, 11e-9, 900e-9],
    [0.5e-9, 0.5e-9, 1e-9, 1e-9],
    labels=["A laboratory with a very long name, in 1990", "B", "C", "D"],
    groups="xxyy",
    years=[1990, 1995, 2000, 2010],
    unit="s",
)
LONG = Measurements(np.sin(np.arange(60)), 1 + np.arange(60) / 60, years=range(1900, 1960))
SHORT = Measurements(np.sin(np.arange(22)), 1.0)


@pytest.fixture(scope="module")
def drawn():
    methods = "bayes-robust/exact,weighted/internal,mean/t,mfv/hpb,mfv/bootstrap,mean/hpb,pdg"
    wild = validation.compare(WILD, methods, replicates=500)
    long = validation.compare(LONG, "weighted/internal")
    found = {plate.name: plate.figure for plate in comparison_plates(wild)}
    found |= {f"long {plate.name}": plate.figure for plate in comparison_plates(long)}
    found["short forest"] = forest_figure(SHORT, [])
    found["scan"] = plot_correlation_scan(scan_correlations(WILD), "s")
    found["equivalence"] = plot_key_comparison(validation.key_comparison(WILD))
    for figure in found.values():
        figure.draw_without_rendering()
    return found


def panels(drawn):
    return [(name, axes) for name, figure in drawn.items() for axes in figure.axes]


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = (tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high)
    labels = (label for tick in ticks for label in (tick.label1, tick.label2))
    return [label for label in labels if axis.get_visible() and label.get_visible()]


def test_panels_and_legends_fill_a_page_wide_figure_and_stay_apart(drawn):
    for name, figure in drawn.items():
        boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends)]
        for position, box in enumerate(boxes):
            assert figure.bbox.padded(1).count_contains(box.corners()) == 4, name
            assert not box.count_overlaps(boxes[:position]), name
        whole = boxes[0].union(boxes)
        unused = np.abs(whole.extents - figure.bbox.extents) / figure.dpi
        assert unused.max() < 0.28, (name, unused)
        width, height = figure.get_size_inches()
        assert 6 < width <= 9 and height < (10.5 if "long" in name else 5.7), name


def test_margins_hold_their_labels_with_little_to_spare(drawn):
    for name in ("histories", "resampling"):
        first, right = (axes.get_tightbbox() for axes in drawn[name].axes[:2])
        assert 0 < (right.x0 - first.x1) / drawn[name].dpi < 0.5, name
    for name, axes in panels(drawn):
        for axis, near, far in ((axes.xaxis, "y1", "y0"), (axes.yaxis, "x1", "x0")):
            if axis.get_label_text() and (labels := tick_labels(axis)):
                edge = min(getattr(label.get_window_extent(), far) for label in labels)
                gap = edge - getattr(axis.label.get_window_extent(), near)
                assert 0 < gap / axes.figure.dpi < 0.12, name
                along = 0 if axis is axes.xaxis else 1
                assert axis.label.get_position()[along] == 0.5, name


def test_no_tick_label_touches_its_neighbour(drawn):
    for name, axes in panels(drawn):
        for axis in (axes.xaxis, axes.yaxis):
            boxes = [label.get_window_extent() for label in tick_labels(axis)]
            assert not any(a.overlaps(b) for a, b in pairwise(boxes)), name
            assert len(boxes) >= 2 or not axis.get_visible() or name == "long methods", name


def test_nothing_is_so_heavy_as_to_hide_the_data_or_too_small_to_print(drawn):
    for name, figure in drawn.items():
        sizes = {text.get_size() for text in figure.findobj(Text) if text.get_text()}
        assert min(sizes) >= 8 and max(sizes) <= 10, name
    for name, axes in panels(drawn):
        for line in (line for line in axes.lines if line.get_label() != "suspect"):
            assert line.get_linewidth() <= (2 if "chronology" in name else 1.5), name
            assert line.get_marker() in ("None", "") or line.get_markersize() <= 5, name
        for part in axes.collections:
            assert not isinstance(part, LineCollection) or max(part.get_linewidth()) <= 1.5, name
        if "influence" not in name and "resampling" not in name and "posterior" not in name:
            bands = [p for p in axes.collections if not isinstance(p, LineCollection)]
            assert all(band.get_alpha() <= 0.3 and not any(band.get_linewidth()) for band in bands)
            assert all(band.get_alpha() < 0.2 and not band.get_linewidth() for band in axes.patches)


def test_rows_are_evenly_spaced_and_the_first_and_last_are_whole(drawn):
    for name in ("forest", "long forest", "methods", "influence", "long influence"):
        axes = drawn[name].axes[0]
        rows, (bottom, top) = axes.get_yticks(), axes.get_ylim()
        assert 0.5 <= rows[0] - top < 0.75 and 0.5 <= bottom - rows[-1] < 0.75, name
        assert set(np.diff(rows)) == {1}, name
    for row, bar in enumerate(drawn["influence"].axes[0].collections[0].get_paths()):
        (left, low), (_, high) = bar.get_extents().get_points()
        assert (left, row - low, high - low < 1) == (0, pytest.approx(high - row), True)
        assert len({*bar.vertices[:, 0]}) == len({*bar.vertices[:, 1]}) == 2


def test_a_value_beyond_the_zoom_is_a_ringed_arrowhead_just_inside_it(drawn):
    full, zoom = drawn["forest"].axes
    assert len(drawn["methods"].axes) == 2
    arrow, ring = (next(x for x in zoom.lines[4:] if x.get_marker() == mark) for mark in ">o")
    places = [line.get_transform().transform(line.get_xydata())[0] for line in (arrow, ring)]
    assert places[0] == pytest.approx(places[1]) and 0 < zoom.bbox.x1 - places[0][0] < 6
    red = [
        to_rgba(label.get_color()) == to_rgba(style.VERMILION) for label in tick_labels(full.yaxis)
    ]
    assert red == [False, False, False, True]
    assert [axes.get_title("left") for axes in (full, zoom)] == ["Full range", "Central zoom"]
    assert [len(text.get_text()) for text in tick_labels(full.yaxis)] == [34, 1, 1, 1]
    legend = [text.get_text() for text in drawn["forest"].legends[0].get_texts()]
    assert legend[:4] == ["x", "y", "suspect", "bayes-robust/exact (!)"]
    below = figures.plot_forest(SHORT, new_figure()[1], window=(1, 2), suspects=[0])
    assert 1 < below.lines[-1].get_xdata()[0] < 1.02


def test_a_zoom_holds_the_sound_rows_and_the_estimates_near_them():
    table = Measurements([0, 1, 2, 3, 4, 5000], 1.0)

    def zoom(suspects, *estimates):
        marks = [Mark("m", Decimal(estimate)) for estimate in estimates]
        return forest_figure(table, marks, suspects=suspects).axes[1].get_xlim()

    # The sound rows' quartiles are 1 and 3, so what lies within 7 (2 + 1) of them is near.
    assert zoom([5], -20.1, 24.1) == pytest.approx((-1 - 0.48, 5 + 0.48))
    assert zoom([5], -20, 24) == pytest.approx((-20 - 3.52, 24 + 3.52))
    assert zoom([], 999) == zoom(range(6)) == pytest.approx((1.25 - 0.5, 3.75 + 0.5))


def test_a_window_on_tied_values_still_has_a_width():
    assert figures.central_window(Measurements([5, 5, 5, 5, 25])) == (3, 7)
    assert figures.central_window(Measurements([5, 5], 0.25)) == (4.75, 5.25)
    assert figures.central_window(Measurements([5, 5])) == (4, 6)
    assert full_window(Measurements([0, 49, 50, 51, 100])) == (-3, 103)


@pytest.mark.parametrize(
    ("rows", "sheets", "ending"),
    [
        (61, 2, "Rows 32 to 61."),
        (301, 1, "weighted/internal."),
        (2001, 1, "One row in 2 is drawn."),
    ],
)
def test_a_long_forest_takes_even_sheets_or_numbers_its_rows(rows, sheets, ending):
    found = validation.compare(Measurements(np.sin(np.arange(rows)), 0.1), "weighted/internal")
    plates = comparison_plates(found, ["forest"])
    assert (len(plates), plates[-1].caption.endswith(ending)) == (sheets, True)
    axes = plates[-1].figure.axes[0]
    assert (axes.get_ylabel() == "row") == (sheets == 1)
    assert axes.lines[0].get_ydata()[-1] == rows
    assert "Hollow" not in plates[-1].caption and "Ringed" not in plates[-1].caption


def test_a_line_that_would_hide_another_is_left_out():
    # The weighted mean is 0 +- 0.5, and the plain mean is a quarter of the last value.
    for last, lines in ((0.036, 1), (0.044, 2)):
        table = Measurements([-1, 1, 0, last], [0.5**0.5, 0.5**0.5, 1e6, 1e6])
        found = validation.compare(table, "weighted/internal,mean/t")
        assert len(comparison_plates(found, ["forest"])[0].figure.legends[0].get_texts()) == lines


def test_the_ideogram_resolves_a_narrow_peak_and_has_its_rows_beside_their_labels():
    table = Measurements([0, 10, *[5] * 18], [0.001, 1, *[2] * 18])
    axes = figures.plot_ideogram(table, new_figure()[1])
    assert axes.get_xlim() == (-0.003, 0.003)  # That row has 99% of the area.
    assert [label.get_text() for label in axes.get_yticklabels()] == ["1"]
    table = Measurements([0.37, *np.linspace(-50, 50, 199)], [0.02, *[1] * 199])
    axes = figures.plot_ideogram(table, new_figure()[1])
    points, curve = axes.lines[0].get_data()
    assert points[curve.argmax()] == pytest.approx(0.37)
    assert np.trapezoid(curve, points) == pytest.approx(0.94, abs=0.04)
    assert axes.get_ylim() == (0, pytest.approx(curve.max(), rel=0.15))
    heights = axes.containers[0][0].get_ydata()
    assert heights.tolist() == axes.get_yticks().tolist() == sorted(heights, reverse=True)
    assert 0 < heights[-1] < 0.3 * curve.max() < heights[0] < axes.get_ylim()[1]


def test_a_light_row_that_moves_the_mean_is_among_the_influential():
    table = Measurements([*np.sin(np.arange(30)), 1e4], [*np.linspace(2, 1, 30), 9])
    rows = influential_rows(validation.compare(table, "weighted/internal").weighted)
    assert (len(rows), rows[0], rows[-1]) == (20, 29, 30)


def test_the_history_frames_the_averages_and_the_later_intervals():
    table = Measurements([-90, 0, 1, 2, 90], 1.0, years=range(2000, 2005))
    # Less the offset of 1. The first interval is too wide to frame.
    path = np.array([[-3.0, -50, 50], [0, -4, 4], [1, 0, 6]])
    found = Chronology(np.array([2001.0, 2003, 2004]), np.array([2, 4, 5]), {"a": path})
    axes = plot_chronology(found, table, new_figure()[1])
    assert axes.get_ylim() == pytest.approx((-2 - 2.7, 7 + 2.7))
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {-49, 51, -3, 5, 1, 7}
    below, above = axes.lines[-2:]
    assert (below.get_marker(), *below.get_xdata(), *above.get_xdata()) == ("v", 2000, 2004)
    assert 0 < below.get_ydata()[0] == pytest.approx(1 - above.get_ydata()[0])


def test_a_path_is_drawn_whole_and_its_audit_begins_after_the_stop(drawn):
    path, audit, stop, _ = drawn["histories"].axes[0].lines
    steps = [*path.get_xdata(), *audit.get_xdata()]
    assert steps == list(range(len(steps))) and path.get_xdata()[-1] == stop.get_xdata()[0]
    assert path.get_marker() == "o"


def test_the_graph_of_equivalence_has_a_place_for_each_row_about_zero(drawn):
    table = Measurements([0, 1, 2, -900, 1.5], 1.0, included=[1, 1, 1, 0, 0])
    (axes,) = plot_key_comparison(validation.key_comparison(table)).axes
    used, left_out = (bars[0].get_xydata() for bars in axes.containers)
    assert used == pytest.approx(np.array([[0, -1], [1, 0], [2, 1]]))
    assert left_out == pytest.approx(np.array([[4, 0.5]]))
    (arrow,), (low, high) = axes.texts, axes.get_ylim()
    assert (arrow.xy, low) == ((3, -high), -high) and low < arrow.xyann[1] < low / 2
    assert axes.lines[0].get_ydata() == [0, 0]
    assert axes.get_xlim() == pytest.approx((-0.7, 4.7))


def test_long_tails_do_not_squeeze_a_posterior():
    # Without a cut, the curve would reach out to where the wide tenth has its 0.5% point.
    mixture = NormalMixture(np.array([[0.9, 0.1]]), np.zeros((1, 2)), np.array([[1.0, 1000]]))
    batch, axis = Batch.from_arrays([[0, 0]], 1.0), ValueAxis(Decimal(0))
    axes = plot_consensus(mixture, batch, new_figure()[1], axis, 0.45)
    points, quartile = axes.lines[0].get_xdata(), 0.6745
    assert (points[0], points[-1]) == pytest.approx((-9 * quartile, 9 * quartile), rel=1e-3)
