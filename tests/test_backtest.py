import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from typer.testing import CliRunner

import klmodels
from klcli.main import app
from klmodels import InputError, Measurements
from klmodels.readers import pdg_source
from klmodels.readers.pdg_slips import Anchor, lost_powers
from validation import backtest, compare, plot_backtest
from validation.backtesting.cases import HALVES, part_of

ROWS = {
    "=a": ([1, 2, 6, 4, 40], [1, 1, 2, 1, 1], [1990, 1991, 1992, 1995, 1995]),
    "b": ([5e-9, 7e-9, 6e-9, 1e-9, 9e-9], [1e-9] * 5, [2005, 2001, 2002, 2003, 2004]),
    "short": ([1, 2, 3], [1, 1, 1], [1990, 1991, 1992]),
}
TABLES = {name: Measurements(x, u, years=years) for name, (x, u, years) in ROWS.items()}


def test_scores_are_those_of_each_table_combined_alone():
    result = backtest(TABLES, "weighted/birge,dl/wald")
    scores = result.scores.set_index(["method", "mode", "quantity"])
    assert (result.quantities, result.skipped) == (2, 1)
    for name, earlier, latest in (("=a", [0, 1, 2], 3), ("b", [1, 2, 3, 4], 0)):
        birge, dl = compare(TABLES[name].select(earlier), "weighted/birge,dl/wald")
        x, u = ROWS[name][0][latest], ROWS[name][1][latest]
        for fit, mode, extra in ((birge, "widened", 0), (dl, "predictive", dl.scale)):
            forecast = stats.norm(fit.estimate, np.linalg.norm([fit.se, u, extra]))
            expected = [forecast.cdf(x), forecast.logpdf(x) + np.log(u), forecast.std() / u]
            found = scores.loc[fit.method, mode, name][["pit", "log_score", "width_0.95"]]
            assert found.tolist() == pytest.approx(expected)


def test_the_summary_and_an_advantage_are_those_of_the_scores():
    result = backtest(TABLES, "weighted/birge,dl/wald")
    birge = result.scores.query("method == 'weighted/birge'")["log_score"].to_numpy()
    dl = result.scores.query("mode == 'predictive'")["log_score"].to_numpy()
    row, widths = result.summary.iloc[1], result.scores["width_0.95"][:2]
    expected = [2, birge.mean(), stats.sem(birge), widths.mean()]
    assert row[["quantities", "log_score", "log_score_se", "width"]].tolist() == pytest.approx(
        expected
    )
    gain = result.advantage(("dl/wald", "predictive"), ("weighted/birge", "widened"))
    assert gain == pytest.approx(((dl - birge).mean(), stats.sem(dl - birge)))
    assert "predictive" in repr(result) and "scored: 2; skipped: 1" in result._repr_html_()
    assert result.to_dict()["schema"] == 1


def test_the_halves_share_out_the_quantities():
    tables = {f"q{k}": TABLES["b"] for k in range(6)}
    for half in HALVES:
        result = backtest(tables, "weighted/birge", half=half)
        assert set(result.scores["quantity"]) == {k for k in tables if part_of(k, HALVES) == half}
        assert result.skipped == 0


def test_the_plot_has_a_mark_for_each_mode_on_its_methods_line():
    result = backtest(TABLES, "dl/wald,weighted/birge,bayes-grouped/nuts")
    axes = plot_backtest(result, 0.6827, Figure().subplots())
    rows = result.summary.query("level == 0.6827")
    widened, predictive = (np.array(bars[0].get_data(), float) for bars in axes.containers)
    assert widened[0, :2] == pytest.approx(100 * rows["coverage_all"].iloc[[0, 2]])
    assert np.isnan(widened[0, 2])  # It never gave an interval.
    assert (*widened[1], *predictive[1]) == pytest.approx((-0.125, 0.875, 1.875, 0.125))
    assert (
        axes.lines[-1].get_xdata()[0] == pytest.approx(68.27) and "at 68.27%" in axes.get_xlabel()
    )
    assert plot_backtest(result, 0.9973, Figure().subplots()).get_xlim()[1] == 101


def test_withheld_ranges_count_as_misses():
    summary = backtest(TABLES, "logistic/bootstrap", replicates=200).summary
    assert summary["usable"].tolist() == [1, 1, 1]  # four rows draw three alike and one other
    assert (summary["coverage_all"] == summary["coverage"] / 2).all()


def test_the_command_on_a_users_table(tmp_path):
    lines = [f"{n},{y},{x},{u}" for n, row in ROWS.items() for x, u, y in zip(*row, strict=True)]
    asked = ["backtest", "-", "--methods", "dl/wald", "--out", str(tmp_path)]
    rows = "\n".join(["quantity,year,value,error", *lines])
    printed = " ".join(CliRunner().invoke(app, asked, input=rows).stdout.split())
    assert "curated in hindsight" in printed
    assert json.loads((tmp_path / "backtest.json").read_text())["quantities"] == 2
    assert "data:image/svg" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_tables_that_cannot_be_backtested():
    with pytest.raises(InputError, match="no quantity has 3"):
        backtest({"short": TABLES["short"]})
    with pytest.raises(InputError, match="row '2': the year is missing"):
        backtest({"a": Measurements([1, 2], 1.0, years=[1990, None])})


def test_the_pdg_backtest_agrees_with_an_independent_pilot():
    pytest.importorskip("pdg")
    tables = {name: table for name, (table, _) in pdg_source.load_all().items()}
    # A NumPy script's figures on 683 quantities of the 2026 edition, selected a little differently.
    summary = backtest(tables, "weighted/internal,weighted/birge").summary
    pilot = [0.575, 0.861, 0.940, 0.603, 0.881, 0.950]
    assert (np.abs(summary["coverage"] - pilot) < 2 * summary["coverage_se"]).all()


def test_pdg_quantities_are_found_by_words_and_credited():
    pytest.importorskip("pdg")
    assert pdg_source.search("neutron lifetime")[0].identifier == "S017T"
    table = klmodels.read("pdg:s017t")
    assert table.unit == "s"
    assert "Particle Data Group" in table.notes[0]
    with pytest.raises(InputError, match="klmodels search"):
        klmodels.read("pdg:nothing")


def test_a_lost_power_of_ten_is_doubted_with_or_without_a_published_value():
    table = Measurements([4.1e-3, 4.0e-5, 4.5e-5], [1e-4, 2e-6, 2e-6], labels="abc")
    (doubt,) = lost_powers(table, Anchor(4.1e-5, 2e-6, "the published average"))
    assert (doubt.row, str(doubt)[:16]) == (0, "'a' is 100 times")
    assert [doubt.row for doubt in lost_powers(table)] == [0]
    assert not lost_powers(table.select([1, 2]))
    assert not lost_powers(Measurements([0.01, 3.0], [0.2, 0.1]))  # a ratio to nothing


@pytest.mark.parametrize(
    ("identifier", "words"),
    [
        ("S017T", "used in the PDG's average"),
        ("S043M", "no average of them, but an evaluation: 80.3"),
        ("B063M", "no average of them, but an estimate, chosen by judgement: 1515 to 1545"),
        ("B004A1", "no average or other value"),
    ],
)
def test_the_note_says_what_the_pdg_gives(identifier, words):
    pytest.importorskip("pdg")
    assert words in pdg_source.load(identifier).notes[1]


def test_every_quantity_that_search_finds_is_offered_and_checked():
    pytest.importorskip("pdg")
    every = pdg_source.load_every()
    assert every.keys() == {match.identifier for match in pdg_source.search("")}
    assert "S043M" in every.keys() - pdg_source.load_all().keys()
    assert "99 times the published average" in str(*every["S042R16"].doubts)
