"""The tables and figures of simulations and backtests say what their summaries hold."""

import copy
import json
import re
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import validation
from klcli.render.blocks import Medium, Table, pictures, warnings
from klcli.render.formats import as_text
from klcli.views import backtest_view, sbc, simulated
from klmodels import Measurements
from validation.sbc.results import Calibration, Ranks


def table(sections, title, medium=Medium.TERMINAL):
    (section,) = (each for each in sections if each.title == title)
    return next((block for block in section.shown(medium) if isinstance(block, Table)), None)


def holds(cell, value, error):
    """Whether "a ± b" is `value` and `error` to the digits that it has."""
    numbers = cell.split(" ± ")
    half = 0.5001 * 10.0 ** -len(numbers[0].partition(".")[2])
    expected = [value, error] if error > 1e-9 else [value]
    return list(map(float, numbers)) == pytest.approx(expected, abs=half)


def test_a_rate_without_scatter_is_not_given_an_error_of_zero():
    assert [simulated.percent(*rate) for rate in ((1, 0), (0.5, np.nan))] == ["100", "50"]
    shown = [backtest_view._coverage(0.5, error) for error in (0.0094, 0.0096)]
    assert shown == ["50.0 ± 0.9", "50 ± 1"]
    shown = [simulated.with_error(-4, error) for error in (3e-9, 0.0996, 940, np.nan)]
    assert shown == ["-4", "-4.00 ± 0.10", "0 ± 940", "-4"]


@pytest.fixture(scope="module")
def study():
    wide = {"name": "wide", "size": 4, "underquoted": [1, 9, 2, 3]}
    methods = "mean/t,weighted/internal,dl/wald"
    return validation.simulate({"datasets": 40, "methods": methods, "scenario": wide})


def test_a_study_shows_the_median_bias_only_where_there_is_no_mean(study):
    changed = copy.copy(study)
    summary = vars(changed)["summary"] = study.summary.copy()
    summary.loc[[0, 1], "bias"] = np.nan
    summary.loc[1, "usable"] = 0
    median, none, mean, *_ = table(simulated.study_sections(changed), "Results").rows
    first, third = summary.iloc[0], summary.iloc[2]
    assert holds(median[5].removesuffix(" (m)"), first.median_bias, first.median_bias_mcse)
    assert (median[5][-3:], none[3], none[5]) == ("(m)", "0/40", "")
    assert holds(mean[5], third.bias, third.bias_mcse)
    assert holds(median[6], first.width, first.width_mcse)


def test_a_studys_figures_span_its_scenarios_and_zip_the_hardest(study):
    sections = simulated.study_sections(study)
    drawn = pictures(sections)
    assert list(drawn) == ["heat-map-68.27", "heat-map-95", "coverage-curves", "zip"]
    worst = 100 * study.summary["coverage_all_mcse"].max()
    assert re.search(f"the 95% level.* at most {worst:.1f} points", drawn["heat-map-95"].caption)
    curves = drawn["coverage-curves"].figure
    assert [axes.get_title() for axes in curves.axes] == list(study.scenarios)
    assert curves.axes[0].get_gridspec().get_geometry() == (2, 3)
    assert "wide [underquoted=9]." in drawn["zip"].caption
    assert [axes.get_title() for axes in drawn["zip"].figure.axes][:2] == ["dl/wald", "mean/t"]
    # A cell is about square and holds three digits, and a panel is about square too.
    for name, cells, least, most in (("heat-map-95", 4, 0.15, 0.45), ("zip", 1, 2, 3.3)):
        figure = drawn[name].figure
        figure.draw_without_rendering()
        assert least < figure.axes[0].bbox.height / figure.dpi / cells < most
        assert 6 < figure.get_figwidth() < 9.5 - 3 * (name != "zip")
    # A pin of their sizes in inches.
    sizes = [drawn[name].figure.get_size_inches() for name in list(drawn)[1:]]
    assert np.ravel(sizes) == pytest.approx([6.3, 2.76, 9.3, 6.3, 9.3, 3.6])
    assert table(sections, "Notes", Medium.HTML) is None and not warnings(sections)


def test_a_large_study_is_drawn_in_part_and_its_table_left_to_the_page(study, monkeypatch):
    drawn = []
    monkeypatch.setattr(validation, "plot_heat_map", lambda rows, *_: drawn.append(len(rows)))
    monkeypatch.setattr(validation, "plot_coverage_curves", lambda *_: None)
    monkeypatch.setattr(validation, "plot_zip", lambda _, *call: drawn.append(call[:2]))
    rows = [(f"s{k}", f"m{j}", 1 - (k == 7)) for k in range(121) for j in range(8)]
    summary = pd.DataFrame(rows, columns=["scenario", "method", "coverage_all"])
    summary = summary.assign(level=0.5, usable=1, coverage_all_mcse=0.1)
    other = summary.assign(level=0.9, coverage_all=1 - summary.coverage_all)
    large = SimpleNamespace(summary=pd.concat([summary, other]), levels=[0.5, 0.9])
    large.scenarios = list(summary.scenario.unique())
    *_, curves, _ = simulated._study_pictures(large)
    assert "7 of 8 methods in 12 of 121 scenarios" in curves.caption
    assert drawn == [120 * 8 * 2] * 2 + [("s7", f"m{j}") for j in range(6)]
    for count in (120, 121):
        long = replace(study, summary=study.summary.iloc[[0] * count])
        assert (table(simulated.study_sections(long), "Results") is None) == (count > 120)


def test_an_audit_lists_each_methods_worlds_together_and_writes_its_files(run, data, tmp_path):
    found = validation.audit(tmp_path / data, "mean/t,dl/wald", datasets=20)
    sections = simulated.whole_audit(found)
    rows = table(sections, "Audit in figures").rows
    worlds = [world.name for world in found.worlds]
    assert [row[:2] for row in rows] == [[m, w] for m in ("mean/t", "dl/wald") for w in worlds]
    last = found.summary.iloc[-1]
    assert holds(rows[-1][3], 100 * last.coverage, 100 * last.coverage_mcse)
    assert pictures(sections)["audit"].figure.get_size_inches() == pytest.approx([8, 2.3], abs=0.1)
    asked = ("audit", data, "--methods", "mean/t", "--datasets", 20, "--figure")
    assert run(*asked, "a.SVG", "--report", "a.html").err == "wrote a.html\nwrote a.SVG\n"
    assert (tmp_path / "a.SVG").read_text(encoding="utf-8").startswith("<?xml")
    assert "<h1>Which interval to trust" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "unknown figure format" in run(*asked, "a.jpg").err
    assert "both name" in run(*asked, "a.png", "--report", "a.png").err


@pytest.fixture(scope="module")
def history():
    random = np.random.default_rng(0)
    errors = [3.0 ** -np.arange(3 + k % 2) for k in range(12)]
    return {
        f"q{k}": Measurements(random.normal(10, 2 * u), u, years=1980 + np.arange(len(u)))
        for k, u in enumerate(errors)
    }


def test_a_backtest_on_the_next_result_has_each_levels_coverage(history):
    result = validation.backtest(history, "dl/wald")
    sections = backtest_view.sections(result)
    shown = table(sections, "Coverage")
    assert shown.header[3:6] == ["68.27%", "95%", "99.73%"]
    for row in shown.rows:
        levels = result.summary[result.summary["mode"] == row[1]]
        assert all(map(holds, row[3:6], 100 * levels.coverage, 100 * levels.coverage_se))
        assert holds(row[6], levels.width.iloc[0], levels.width_se.iloc[0])
    figure = pictures(sections)["coverage"].figure
    assert [axes.lines[-1].get_xdata()[0] for axes in figure.axes] == pytest.approx(
        [68.27, 95, 99.73]
    )
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["widened", "predictive"]
    assert figure.get_size_inches() == pytest.approx([10, 1.9], abs=0.1)


def test_a_backtest_on_a_better_value_is_split_only_where_there_are_groups(history):
    result = validation.backtest(history, "weighted/internal,mean/t,bayes-grouped", target="truth")
    sections = backtest_view.sections(result)
    first, _, never = table(sections, "Coverage").rows
    own = result.rows().query("method == 'weighted/internal'")
    assert all(map(holds, first[2:5], 100 * own.coverage_all, 100 * own.coverage_all_se))
    assert holds(first[6], own.interval_score.iloc[1], own.interval_score_se.iloc[1])
    assert (first[1], first[5], never[1:]) == ("0", "1.00", ("12", *[""] * 6))
    assert pictures(sections)["coverage"].figure.get_figheight() == pytest.approx(2.4, abs=0.1)
    at_95 = result.rows().query("method == 'mean/t' and level == 0.95").width.item()
    assert table(sections, "Coverage").rows[1][5] == f"{at_95:.2f}"
    paired, other = table(sections, "Paired differences"), result.differences().iloc[1]
    assert paired.rows[0][:2] == ("mean/t", 12) and "than weighted/internal," in paired.caption
    assert holds(paired.rows[0][3], other.log_score, other.log_score_se)
    brief, sizes = table(sections, "By table size"), result.rows("size").query("level < 0.7")
    assert brief.caption == "Coverage at 68.27%. The columns have 6, 6 cases."
    own = sizes.query("method == 'mean/t'")
    assert all(map(holds, brief.rows[-1][1:], 100 * own.coverage_all, 100 * own.coverage_all_se))
    whole = table(sections, "By table size", Medium.HTML)
    assert whole.headings == {0: "2 rows: 6 cases", 3: "3-4 rows: 6 cases"}
    assert table(sections, "By decade of the last result combined") is None
    assert "a later value at least twice" in " ".join(as_text(sections, "table").split())
    assert [text[:22] for text in warnings(sections)] == [
        "bayes-grouped/nuts gav",
        "too few independent cl",
    ]


def test_a_backtest_warns_of_poor_fits_and_of_fewer_than_twenty_clusters():
    def cautions(clusters):
        rows = {"method": list("aab"), "level": [0.6827, 0.95, 0.6827], "badly_sampled": [1, 9, 0]}
        rows = pd.DataFrame(rows).assign(clusters=clusters)
        return backtest_view._cautions(SimpleNamespace(rows=lambda: rows)).items

    assert cautions(20) == ["a: badly sampled in 1 of the cases, which are scored too"]
    assert "too few independent clusters (19)" in cautions(19)[1]


def test_a_backtest_is_split_by_selection_and_then_by_the_parts_of_the_first(monkeypatch):
    cells = product(("all", "size"), ("first", "second"), ("all", "x", "y"))
    summary = pd.DataFrame(cells, columns=["by", "selection", "part"])
    for name in ("_introduction", "_cautions", "_overall", "_differences"):
        monkeypatch.setattr(backtest_view, name, str)
    monkeypatch.setattr(backtest_view, "_split", lambda title, rows, column: list(rows.index))
    result = SimpleNamespace(
        summary=summary, selections=["first", "second"], rows=lambda _: summary
    )
    assert backtest_view._better_value(result, None)[-2:] == [[0, 3], [1, 2]]


def test_a_quantity_without_ranks_fills_its_row():
    (row,) = sbc._rows((SimpleNamespace(name="mu", p_value=None, failed=9),), 0.01)
    assert row == ["mu", "", "", "", "", 9]


@pytest.mark.parametrize(
    ("truth", "studies"), [("prior", 2), ("posterior", "2 given and 2 simulated")]
)
def test_a_calibration_says_which_ranks_are_uniform(truth, studies):
    settings = {"design": {"uncertainties": [1, 1]}, "truth": truth, "priors": {}, "seed": 3}
    even, low = Ranks.of("mu", np.arange(200)), Ranks.of("tau", np.zeros(200, int))
    sections = sbc.sections(Calibration("mine", 200, 0.01, (even, low), (), 0, settings))
    first, second = table(sections, "Test quantities").rows
    assert first[2:] == ["yes", "0.680 ± 0.033", "0.950 ± 0.015", 0] and first[1][0] != "<"
    assert (second[1][0], second[2]) == ("<", "no")
    assert "at most 1% of the time" in sections[0].blocks[0].explanation
    assert sections[-1].blocks[0].items["Studies per data set"] == studies
    if truth == "prior":
        assert sections[2].blocks[0].figure.get_size_inches().tolist() == [9, 4.5]


def test_a_backtest_takes_its_seed_and_writes_each_format_to_its_file(run, file, tmp_path):
    rows = "".join(f"q,{1990 + k},{k % 3},1\n" for k in range(4))
    asked = ("backtest", file("quantity,year,value,error\n" + rows), "--methods", "dl/wald")
    printed = run(*asked, "--seed", 7, "--out", "o", "--format", "csv")
    assert printed.out == (tmp_path / "o/summary.csv").read_text()
    assert json.loads((tmp_path / "o/backtest.json").read_text())["settings"]["seed"] == 7
    assert (tmp_path / "o/coverage.png").read_bytes().startswith(b"\x89PNG")
    assert "<h1>Backtest on the next" in (tmp_path / "o/report.html").read_text(encoding="utf-8")
