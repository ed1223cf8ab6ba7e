"""What the plots and the table of a study and of an audit show."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import validation
from klcli.views.simulated import study_sections
from klmodels.figures.style import VERMILION

COUNT = 200


@pytest.fixture(scope="module")
def study():
    scenario = {"name": "a", "size": 4, "underquoted": [1, 2]}
    methods = "weighted/internal,mean/t"
    return validation.simulate({"datasets": COUNT, "methods": methods, "scenario": scenario})


@pytest.fixture(scope="module")
def row(study):
    chosen = "underquoted == 2 and method == 'weighted/internal' and level == 0.95"
    return study.summary.query(chosen).iloc[0]


def test_a_coverage_curve_passes_through_the_summarys_figure(study, row):
    axes = validation.plot_coverage_curves(study, row.scenario, Figure().subplots())
    assert np.interp(0.95, *axes.lines[0].get_data()) == pytest.approx(row.coverage, abs=0.02)
    level, edge = axes.collections[0].get_paths()[0].vertices.T
    assert np.abs(edge - level) == pytest.approx(2 * np.sqrt(level * (1 - level) / COUNT))


def test_a_zip_plot_turns_red_at_the_coverage(study, row):
    axes = validation.plot_zip(study, row.scenario, row.method, Figure().subplots(), 0.95)
    segments = np.array(axes.collections[0].get_segments())
    red = (axes.collections[0].get_colors() == to_rgba(VERMILION)).all(axis=1)
    assert segments[red, 0, 1].min() == pytest.approx(100 * (row.coverage + 0.5 / COUNT))
    assert np.ptp(segments[:, :, 0], axis=1) == pytest.approx(row.width)
    assert axes.lines[1].get_ydata()[0] == 95


def test_a_heat_map_has_each_coverage_in_its_cell(study, row):
    axes = validation.plot_heat_map(study.summary, 0.95, Figure().subplots())
    cells = {text.get_position(): (text.get_text(), text.get_color()) for text in axes.texts}
    assert cells[0.5, 1.5] == (f"{100 * row.coverage:.0f}", "white")
    assert cells[0.5, 0.5][1] != "white"
    assert axes.collections[0].norm([60, 95, 130]).tolist() == [0, 0.5, 1]


def test_the_table_of_a_study(study, row):
    coverage = f"{100 * row.coverage:.1f} ± {100 * row.coverage_mcse:.1f}"
    (results,) = (each for each in study_sections(study) if each.title == "Results")
    assert results.blocks[0].rows[5][2:5] == ["95%", "200/200", coverage]
    assert (row.width, row.mean_width) == pytest.approx((1.96, 1.96), abs=1e-3)


def test_an_audits_plot_has_each_coverage_and_its_error():
    found = validation.audit({"value": [1, 2, 4], "uncertainty": [1, 1, 2]}, "mean/t", datasets=50)
    axes = validation.plot_audit(found, Figure().subplots())
    for bars, row in zip(axes.containers, found.summary.itertuples(), strict=True):
        ends = 100 * (row.coverage_all + np.array([-1, 1]) * row.coverage_all_mcse)
        assert bars[2][0].get_segments()[0][:, 0] == pytest.approx(ends)
    assert axes.lines[-1].get_xdata()[0] == pytest.approx(68.27)


def test_a_coverage_curve_spans_the_levels_and_each_method_has_its_look(study, row):
    axes = validation.plot_coverage_curves(study, row.scenario, Figure().subplots())
    levels = axes.lines[0].get_xdata()
    assert (levels[0], levels[-1]) == pytest.approx((0.005, 0.995))
    assert axes.get_xlim() == axes.get_ylim() == (0, 1)
    level, edge = axes.collections[0].get_paths()[0].vertices.T
    assert (edge - level).max() == pytest.approx((level - edge).max())
    assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == 2
    chosen = validation.plot_coverage_curves(study, row.scenario, Figure().subplots(), ["mean/t"])
    assert [line.get_label() for line in chosen.lines] == ["mean/t"]


def test_a_long_zip_plot_is_thinned_and_framed_around_the_truth():
    spec = {"datasets": 1200, "chunk": 1200, "methods": "mean/t", "scenario": {"size": 4}}
    axes = validation.plot_zip(
        validation.simulate(spec), "scenario 1", "mean/t", Figure().subplots()
    )
    segments = np.array(axes.collections[0].get_segments())
    assert segments[:, 0, 1] == pytest.approx(100 * (np.arange(0, 1200, 3) + 0.5) / 1200)
    reach = 1.2 * np.quantile(np.abs(segments[:, :, 0]).max(axis=1), 0.95)
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-reach, reach, 0, 100))
    assert (axes.lines[0].get_xdata()[0], axes.lines[1].get_ydata()[0]) == pytest.approx((0, 68.27))


def test_a_heat_map_names_its_cells_and_leaves_out_what_does_not_apply():
    columns = {"scenario": list("aabbb"), "method": list("xyxxy"), "level": 0.5}
    columns |= {"coverage_all": [0.28, 0.3, 0.9, 0.72, 0], "not_applicable": [0, 0, 0, 0.9, 1]}
    axes = validation.plot_heat_map(pd.DataFrame(columns), 0.5, Figure().subplots())
    cells = [(*t.get_position(), t.get_text(), t.get_color() == "white") for t in axes.texts]
    assert cells == [(0.5, 0.5, "28", True), (1.5, 0.5, "30", False), (0.5, 1.5, "72", True)]
    assert axes.get_xticks().tolist() == axes.get_yticks().tolist() == [0.5, 1.5]
    assert "at the 50% level" in axes.get_xlabel()
    assert not validation.plot_heat_map(pd.DataFrame(columns), 0.9, Figure().subplots()).texts


def test_an_audits_marks_are_centred_on_their_methods_line_and_stay_on_it():
    table = {"value": [1, 2, 4], "uncertainty": [1, 1, 2]}
    found = validation.audit(table, "mean/t,dl/wald", datasets=20)
    axes = validation.plot_audit(found, Figure().subplots())
    heights = np.array([bars[0].get_ydata() for bars in axes.containers], float) - [0, 1]
    assert heights.mean() == pytest.approx(0) and 0.2 < np.abs(heights).max() < 0.3
    assert (np.diff(heights, axis=0) > 0).all()
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((0, 101, 1.6, -0.6))
    coverage = 100 * found.by_world("coverage_all").to_numpy()
    spans = np.array(axes.collections[0].get_segments())[:, :, 0]
    assert spans == pytest.approx(np.column_stack([coverage.min(1), coverage.max(1)]))
