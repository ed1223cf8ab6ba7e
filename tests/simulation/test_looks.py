"""A pin of how the plots of studies, audits, backtests and calibrations look.

These are the weights of lines, the sizes of marks and letters, and where long names are cut.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import validation
from validation import sbc
from validation.sbc.figures import overview

LONG = "a long name " * 9


def look(axes):
    """Each line's width, each filled artist's opacity and edge, and the title's length."""
    filled = [(each.get_alpha(), np.max(each.get_linewidth())) for each in axes.collections]
    filled += [(each.get_alpha(), each.get_linewidth()) for each in axes.patches]
    return [line.get_linewidth() for line in axes.lines], filled, len(axes.get_title())


def anchor(axes):
    box = axes.get_legend().get_bbox_to_anchor().transformed(axes.transAxes.inverted())
    return pytest.approx((box.x0, box.y0))


def names(labels):
    return {(len(label.get_text()), label.get_size()) for label in labels}


def test_the_plots_of_a_study():
    rows = pd.DataFrame({"method": LONG, "pit": [0.4, 0.9, np.nan]})
    rows = rows.assign(low_0=[-0.5, 0.2, np.nan], high_0=[0.5, 0.9, np.nan])
    manifest = {"specification": {"datasets": 3}}
    study = SimpleNamespace(results=lambda _: rows, manifest=manifest, levels=[0.5])
    curves, zipped, heat = Figure().subplots(3)
    validation.plot_coverage_curves(study, LONG, curves)
    assert look(curves) == ([1.3], [(0.35, 0)], 44)
    levels, coverage = curves.lines[0].get_data()
    assert np.diff(levels) == pytest.approx(0.01)
    assert coverage == pytest.approx(np.digitize(levels, [0.2, 0.8]) / 3)
    validation.plot_zip(study, LONG, LONG, zipped)
    assert look(zipped) == ([0.8, 0.8], [(None, 0.5)], 36)
    assert len(np.unique(zipped.collections[0].get_colors(), axis=0)) == 2
    assert curves.title.get_size() == zipped.title.get_size() == 10
    summary = {"scenario": LONG, "method": LONG, "level": 0.5, "not_applicable": 0}
    validation.plot_heat_map(pd.DataFrame([summary | {"coverage_all": 0.4}]), 0.5, heat)
    assert look(heat) == ([], [(None, 0.4)], 0)
    across, down = heat.get_xticklabels(), heat.get_yticklabels()
    assert [*map(names, (across, down, heat.texts))] == [{(30, 8)}, {(48, 8)}, {(2, 7)}]
    assert (across[0].get_rotation(), heat.xaxis.label.get_size()) == (60, 9)
    assert heat.xaxis.get_major_ticks()[0].tick2line.get_markersize() == 0


def test_the_plot_of_an_audit():
    summary = pd.DataFrame({"world": list("abcde"), "method": LONG, "coverage_all": 0.5})
    summary["coverage_all_mcse"] = [np.nan, 0.1, 0.1, 0.1, 0.1]
    audit = validation.Audit(None, validation.Settings(), 1, (), summary)
    axes = validation.plot_audit(audit, Figure().subplots())
    mark, _, (bar,) = axes.containers[0]
    assert (mark.get_markersize(), *bar.get_linewidth(), look(axes)[1][0]) == (4, 0.8, (None, 13))
    assert bar.get_segments()[0][:, 0].tolist() == [50, 50]
    assert names(axes.get_yticklabels()) == {(40, 10)} and anchor(axes) == (0.5, 1)
    assert (axes.get_legend()._ncols, axes.get_legend().get_texts()[0].get_size()) == (5, 8)


def test_the_plots_of_a_calibration():
    places = np.array([[0, 0, 1], [1, 99, 1], [9, 9, 1]])
    ranks = sbc.Ranks.of(LONG, np.array([40, 100, 160]), places)
    run = sbc.Calibration("it", 3, 0.01, (ranks,), (ranks,) * 7, 0, {"target": LONG})
    one, points = sbc.plot_quantity(run, LONG), sbc.plot_contraction(run, LONG)
    families, panels = sbc.plot_families(run), overview(run)
    assert look(one) == ([1.3], [(0.25, 0)], 28)
    assert look(points) == ([0.8], [(0.4, 0), (None, 0.7), (0.25, 0)], 28)
    assert [each.get_sizes().item() for each in points.collections] == [6, 12]
    assert look(families) == ([2, *[1.3] * 7], [(0.25, 0)], 0) and anchor(families) == (1, 1)
    assert families.lines[0].get_zorder() == 3
    assert len({line.get_color() for line in families.lines[1:]}) == 6
    sizes = [each.figure.get_size_inches() for each in (one, points, families, panels)]
    assert np.ravel(sizes) == pytest.approx([5, 3.5, 5, 3.5, 8.5, 4.5, 5.2, 2.9])
