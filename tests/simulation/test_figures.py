"""What the plots and the table of a study and of an audit show."""

import numpy as np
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
