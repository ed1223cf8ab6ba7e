import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import klmodels
from klmodels import InputError, Measurements
from klmodels.readers import pdg_source
from klmodels.readers.pdg_slips import Anchor, lost_powers
from validation import backtest, compare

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


def test_withheld_ranges_count_as_misses():
    summary = backtest(TABLES, "logistic/bootstrap", replicates=200).summary
    assert summary["usable"].tolist() == [1, 1, 1]  # four rows draw three alike and one other
    assert (summary["coverage_all"] == summary["coverage"] / 2).all()


def test_the_command_on_a_users_table(tmp_path):
    lines = [f"{n},{y},{x},{u}" for n, row in ROWS.items() for x, u, y in zip(*row, strict=True)]
    printed = subprocess.check_output(
        [sys.executable, "-m", "klcli", "backtest", "-", "--methods", "dl/wald", "--out", tmp_path],
        input="\n".join(["quantity,year,value,error", *lines]),
        text=True,
    )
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
