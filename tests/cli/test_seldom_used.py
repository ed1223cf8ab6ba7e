"""Commands, tables and figures that the usual runs do not reach."""

import numpy as np
import pytest

from klcli.render.formats import as_text
from klcli.views import backtest_view
from klmodels import read
from validation import backtest
from validation.figures.scan import plot_correlation_scan
from validation.methods.blue import scan_correlations


def test_search_lists_at_most_the_limit(run):
    pytest.importorskip("pdg")
    found = run("search", "neutron", "lifetime")
    assert "pdg:S017T" in found.out
    few = run("search", "mass", "--limit", 2)
    assert few.out.count("pdg:") == 2
    assert few.err.startswith("2 of ")


def test_show_lists_each_quantity_of_a_file(run, file):
    text = "quantity,value,error\na,1.5,0.1\na,1.7,0.2\nb,9.1,1\nb,9.4,1\nb,9.9,1\n"
    shown = run("show", file(text), "--quantity-column", "quantity")
    assert shown.code == 0
    assert "a: 2 rows" in shown.out and "b: 3 rows" in shown.out
    assert "the first" not in shown.out


def test_a_method_without_intervals_fills_its_row_of_a_backtest():
    known = {"quantity": list("aabb"), "value": [1, 2, 5, 6], "uncertainty": [1] * 4}
    names = ["dl/wald", "bayes-grouped/nuts"]
    result = backtest(known | {"truth": [1, 1, 5, 5]}, names, target="truth")
    page = as_text(backtest_view.sections(result), "html")
    rows = {name: page.split(f">{name}<")[1].split("</tr>")[0] for name in names}
    assert len({row.count("<td") for row in rows.values()}) == 1


def test_the_scan_draws_blue_of_two_rows_at_each_correlation():
    rows = {"value": [10.0, 12.0], "stat": [1.0, 1.0], "syst": [1.0, 2.0]}
    table = read(rows, shared="syst:0.5")
    figure = plot_correlation_scan(scan_correlations(table), "keV")
    moves, errors = (axes.lines[0] for axes in figure.axes)
    covariance = np.asarray(moves.get_xdata())  # The scan's 0, 1 and 2 are rho = 0, 0.5 and 1.
    estimates = 10 + 2 * (2 - covariance) / (7 - 2 * covariance)
    assert moves.get_ydata() == pytest.approx(estimates - 10.4)
    assert errors.get_ydata() == pytest.approx(np.sqrt((10 - covariance**2) / (7 - 2 * covariance)))
    assert list(figure.axes[0].lines[-1].get_xdata()) == [1, 1]
    assert figure.axes[1].get_ylabel() == "internal error (keV)"


def test_the_suspects_table_names_a_level_other_than_one_sigma(run, file):
    name = file("value,error\n10.1,0.1\n9.8,0.2\n10,0.1\n37,0.15\n10.2,0.3\n")
    for level, named in ((0.6827, False), (0.95, True)):
        out = run("combine", name, "--methods", "bayes-robust/exact", "--level", level, "--verbose")
        assert ("The errors span 95% intervals." in " ".join(out.out.split())) == named
        assert "fits after" not in out.out
