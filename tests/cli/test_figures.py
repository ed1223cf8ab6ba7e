"""What the figures draw, and where."""

from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import klmodels
import validation
from klmodels import Batch, Component, Measurements, figures
from klmodels.figures import Mark, ValueAxis, new_figure, style
from klmodels.figures.ideogram import ideogram
from validation.figures import comparison_plates, paper, plot_key_comparison
from validation.figures.forests import forest_figure

# The weights are 4, 4, 1 and 1, so the weighted mean is 11.4.
TABLE = Measurements(
    [10, 12, 11, 15], [0.5, 0.5, 1, 1], labels="ABCD", years=[1990, 1995, 2000, 2010], unit="s"
)


@pytest.fixture(scope="module")
def comparison():
    methods = "weighted/internal,mean/t,bayes-normal/exact,mfv/hpb"
    return validation.compare(TABLE, methods, replicates=500)


@pytest.fixture(scope="module")
def drawn(comparison):
    return {plate.name: plate for plate in comparison_plates(comparison)}


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label)


def test_the_forest_has_each_side_of_each_error_and_marks_what_is_off_the_view():
    errors = [Component("e", [1, 2, 1, 1], [3, 4, 1, 1])]
    table = Measurements([10, 20, -50, 90], components=errors, included=[1, 0, 1, 1])
    mark = Mark("m", Decimal(12), Decimal(11), Decimal(14))
    axes = figures.plot_forest(table, new_figure()[1], [mark], window=(0, 30))
    bars = [segment.tolist() for segment in axes.collections[0].get_segments()]
    assert bars[:2] == [[[9, 1], [13, 1]], [[18, 2], [24, 2]]]
    used, hollow, left, right = axes.lines[:4]
    assert used.get_xydata().tolist() == [[10, 1], [-50, 3], [90, 4]]
    assert (hollow.get_xydata().tolist(), hollow.get_mfc()) == ([[20, 2]], "white")
    assert [(each.get_marker(), *each.get_ydata()) for each in (left, right)] == [
        ("<", 3),
        (">", 4),
    ]
    assert line(axes, "m").get_xdata() == [12, 12]
    assert (axes.patches[0].get_x(), axes.patches[0].get_width()) == (11, 3)
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 30), (4.7, 0.3))


def test_the_forest_bands_the_answer_and_zooms_only_where_that_helps(drawn):
    (axes,) = drawn["forest"].figure.axes
    assert line(axes, "weighted/internal").get_xdata()[0] == pytest.approx(11.4)
    assert line(axes, "mean/t").get_xdata()[0] == pytest.approx(12)
    assert axes.patches[0].get_width() == pytest.approx(2 / 10**0.5, rel=1e-4)
    assert axes.get_xlim() == pytest.approx((9.5 - 0.195, 16 + 0.195))
    assert "68.27% interval of weighted/internal." in drawn["forest"].caption
    wild = validation.compare(Measurements([1, 2, 3, 4, 500], 1.0), "median/hpb", replicates=500)
    assert "outside the zoom" in comparison_plates(wild, ["forest"])[0].caption


def test_each_methods_interval_is_drawn_on_its_row(comparison, drawn):
    (axes,) = drawn["methods"].figure.axes
    names = [label.get_text().removesuffix(" (!)") for label in axes.get_yticklabels()]
    points = np.concatenate([each.get_xydata() for each in axes.lines])
    for result in comparison:
        on_row = points[points[:, 1] == names.index(result.method), 0]
        ends = sorted(on_row[np.isfinite(on_row)])
        assert ends == pytest.approx([result.low, result.estimate, result.high])


def test_a_zoom_is_added_when_other_intervals_dwarf_the_answers():
    # The t interval on one degree of freedom is +-0.92, and the internal error is sqrt(1/2) u.
    for error, panels in ((0.02, 2), (0.04, 1)):
        found = validation.compare(Measurements([0, 1], error), "weighted/internal,mean/t")
        axes = comparison_plates(found, ["methods"])[0].figure.axes
        assert len(axes) == panels
        if panels == 2:
            reach = 7 * error * 0.5**0.5
            assert axes[1].get_xlim() == pytest.approx((0.5 - reach, 0.5 + reach), rel=1e-4)


def test_the_influence_bars_are_the_weights_and_the_shifts(drawn):
    weights, shifts = (
        [path.vertices[1, 0] for path in axes.collections[0].get_paths()]
        for axes in drawn["influence"].figure.axes
    )
    labels = [label.get_text() for label in drawn["influence"].figure.axes[0].get_yticklabels()]
    assert dict(zip(labels, weights, strict=True)) == pytest.approx(
        {"A": 40, "B": 40, "C": 10, "D": 10}
    )
    without = {"A": 74 / 6, "B": 11, "C": 103 / 9, "D": 11}
    assert shifts == pytest.approx([without[label] - 11.4 for label in labels])


def test_the_ideogram_is_a_sum_of_gaussians_over_the_rows(drawn):
    points = np.array([0.0, 1.0, 4.0])
    expected = 2 / 3 * stats.norm.pdf(points, 0, 1) + 1 / 3 * stats.norm.pdf(points, 3, 2)
    assert ideogram(np.array([0.0, 3.0]), np.array([1.0, 2.0]), points) == pytest.approx(expected)
    (axes,) = drawn["ideogram"].figure.axes
    assert axes.get_xlim() == (8, 18)
    assert [label.get_text() for label in axes.get_yticklabels()] == list("ABCD")


def test_the_replicates_are_in_percent_between_the_ends_of_the_range(comparison, drawn):
    (axes,), result = drawn["resampling"].figure.axes, comparison["mfv/hpb"]
    assert [each.get_xdata()[0] for each in axes.lines] == pytest.approx([result.low, result.high])
    assert 98.8 <= axes.patches[0].get_data().values.sum() <= 100


def test_a_solvers_path_ends_at_its_answer(comparison, drawn):
    result = comparison["mfv/hpb"]
    for axes, answer in zip(
        drawn["histories"].figure.axes, (result.estimate, result.scale), strict=True
    ):
        path, _, stop, level = axes.lines
        assert path.get_xydata()[-1] == pytest.approx([result.details["iterations"], answer])
        assert (stop.get_xdata()[0], level.get_ydata()[0]) == pytest.approx(path.get_xydata()[-1])


def test_the_posterior_is_shaded_over_its_interval(comparison, drawn):
    axes, result = drawn["posterior-bayes-normal-exact"].figure.axes[0], comparison.results[2]
    shaded = axes.collections[0].get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == pytest.approx((result.low, result.high))


def test_the_history_steps_through_the_running_means(drawn):
    (axes,) = drawn["chronology"].figure.axes
    years, means = line(axes, "weighted/internal").get_data()
    assert years.tolist() == [1995, 2000, 2010, 2010.8]
    assert means == pytest.approx([11, 11, 11.4, 11.4])
    assert axes.collections[-1].get_segments()[0].tolist() == [[1990, 9.5], [1990, 10.5]]


def test_the_graph_of_equivalence_has_each_difference_and_points_to_a_far_one():
    table = Measurements([0, 1, 2, 900], 1.0, included=[1, 1, 1, 0])
    found = validation.key_comparison(
        validation.compare(table, "weighted/internal"), "weighted/internal"
    )
    (axes,) = plot_key_comparison(found).axes
    reach = 2 * (2 / 3) ** 0.5
    bar = axes.collections[0].get_segments()[0]
    assert bar[:, 1] == pytest.approx([-1 - reach, -1 + reach])
    assert [text.get_text() for text in axes.texts] == ["+899"]
    assert axes.get_ylim()[1] == pytest.approx(1.15 * (1 + reach))


def test_an_origin_is_taken_off_only_where_ticks_would_need_many_digits():
    assert ValueAxis.of(Measurements([90_000, 90_002], 1.0)).origin == 0
    axis = ValueAxis.of(Measurements([-123_456, -123_458], 1.0))
    assert (axis.title, axis.at(Decimal(-123_456))) == ("value + 123460", 4)
    assert figures.central_window("example:neutron") == figures.central_window(
        klmodels.read("example:neutron")
    )


def test_an_origin_is_round_and_written_out_unless_it_is_extreme():
    table = Measurements(["0.50000137", "0.50000140"], 2e-8)
    axis = ValueAxis.of(table)
    assert axis.title == "value − 0.500001"
    assert axis.shift(table).values == pytest.approx([3.7e-7, 4e-7])
    assert ValueAxis(Decimal(0)).shift(table) is table
    titles = [ValueAxis(Decimal(x)).title[8:] for x in ("1e-6", "1e-5", "1e18", "1e19")]
    assert titles == ["1e-6", "0.00001", "1" + "0" * 18, "1e+19"]
    assert ValueAxis.of(table.replace(log=True, quantity="odds")).quantity == "ln(odds)"
    batch = Batch.from_arrays([[880, 900, 850]])
    assert ValueAxis(Decimal(800)).standardised(batch, 2.0) == 100


def test_whether_to_zoom_does_not_depend_on_where_zero_is():
    for shift in (0, -900, 900):
        # The zoom is 2.8 wide, and the full range 1.06 times that of the values.
        for last, panels in ((7.5, 1), (7.6, 2)):
            table = Measurements(shift + np.array([0, 1, 2, 3, last]))
            assert len(forest_figure(table, []).axes) == panels
    for error, panels in ((0.001, 2), (0.02, 2), (0.04, 1)):
        found = validation.compare(Measurements([-900, -899], error), "weighted/internal,mean/t")
        assert len(comparison_plates(found, ["methods"])[0].figure.axes) == panels


def test_a_result_without_an_interval_has_no_zoom_and_no_posterior(comparison):
    lone = comparison["bayes-normal/exact"]
    lone = replace(lone, status="unresolved", exact=lone.exact | {"low": None, "high": None})
    (plate,) = comparison_plates(replace(comparison, results=(lone,)), ["methods", "posterior"])
    assert len(plate.figure.axes) == 1


def test_replicates_that_are_all_alike_get_a_narrow_histogram():
    draws = klmodels.resample(Measurements([7.0] * 4, 20.0), "mean", "bootstrap", replicates=500)
    for origin, margin in ((0, 0.01), (-(10**8), 0.1)):
        axes = figures.plot_replicates(draws, new_figure()[1], ValueAxis(Decimal(origin)))
        edges = axes.patches[0].get_data().edges
        assert axes._left_title.get_size() == 10
        assert edges[-1] - edges[0] == pytest.approx(2 * margin, rel=1e-4)


def test_a_file_has_the_resolution_of_print_and_fonts_that_journals_take():
    figure = new_figure(size=(1, 1))[0]
    figure.clear()
    figure.text(0, 0, "a")
    assert int.from_bytes(style.to_bytes(figure, "png")[16:20]) == 150
    assert b"/FontFile2" in style.to_bytes(figure, "pdf")


def test_the_graph_of_equivalence_reaches_twelve_typical_bars():
    # The median bar is 2 sqrt(2/3) = 1.63, and the reference value is 1.
    for last, arrows in ((20, 0), (21, 1)):
        table = Measurements([0, 1, 2, last], 1.0, included=[1, 1, 1, 0])
        assert len(plot_key_comparison(validation.key_comparison(table)).axes[0].texts) == arrows


def test_the_papers_zoom_is_the_one_in_its_caption(monkeypatch):
    found = validation.compare("example:neutron", "weighted/internal")
    names = {*paper._LOCATIONS.values(), *paper._RANGES}
    found = replace(found, results=tuple(replace(found.answer, method=name) for name in names))
    monkeypatch.setattr(paper, "history_figure", lambda *_: None)
    fits = {"mfv": None, "logistic": None}
    forest, _, ranges = paper.paper_plates(SimpleNamespace(comparison=found, fits=fits))
    assert "spans {} to {} s".format(*forest.figure.axes[1].get_xlim()) in forest.caption
    assert len(forest.figure.legends[0].get_texts()) >= 4
    assert ranges.figure.get_size_inches().tolist() == [8, 3.2]  # A pin.
