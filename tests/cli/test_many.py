"""`combine --by`, and the history of one quantity."""

import csv
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import validation
from klcli.render.formats import as_text
from klcli.views import many
from klcli.views.findings import Choices, investigate_many
from klmodels import Measurements
from validation.comparison.chronology import chronology
from validation.figures import comparison_plates

METHODS = ("--methods", "weighted/internal,dl/wald")
SETS = "Title=One\n3.40(10)\n3.50(10)\n*new\nTitle=Two\n11.0(5)\n13.0(5)\n"


@pytest.fixture
def several(file):
    rows = {
        "calm": ("1.0,0.3", "1.2,0.3", "0.9,0.3", "1.1,0.3"),
        "<b>wild": ("1,0.1", "5,0.1", "9,0.1", "2,0.1"),
        "tense": ("1,1", "5,1", "3,1", "7,1"),
        "lonely": ("5,1",),
        "bad": ("1,0", "2,1"),
    }
    lines = (f"{name},{row}\n" for name, found in rows.items() for row in found)
    return file("nuclide,value,uncertainty\n" + "".join(lines))


def test_each_quantity_gets_the_document_and_rows_it_would_get_alone(run, several):
    together = ("combine", several, *METHODS, "--by", "nuclide", "--format")
    alone = ("combine", several, *METHODS, "--select", "nuclide=tense", "--format")
    quantities = {
        each["name"]: each for each in json.loads(run(*together, "json").out)["quantities"]
    }
    expected = json.loads(run(*alone, "json").out)
    assert list(quantities) == ["calm", "<b>wild", "tense", "lonely", "bad"]
    assert quantities["tense"].keys() == {"name", *expected}
    for found, result in zip(quantities["tense"]["results"], expected["results"], strict=True):
        assert [found["low"], found["se"]] == pytest.approx([result["low"], result["se"]])
    header, *rows = csv.reader(io.StringIO(run(*together, "csv").out))
    assert header == ["quantity", *run(*alone, "csv").out.splitlines()[0].split(",")]
    assert [(row[0], row[3]) for row in rows[-3:]] == [
        ("tense", "ok"),
        ("lonely", "error"),
        ("bad", "error"),
    ]


@pytest.mark.parametrize("output_format", ["table", "json", "csv", "latex"])
def test_a_bad_quantity_has_its_own_row_and_stops_nothing(run, several, output_format):
    result = run("combine", several, *METHODS, "--by", "nuclide", "--format", output_format)
    assert result.code == 0
    assert all(word in result.out for word in ("calm", "lonely", "above zero"))
    assert "warning: bad: line" in result.err


def test_the_report_opens_with_the_quantities_most_in_need_of_a_look(run, several, tmp_path):
    run("combine", several, *METHODS, "--by", "nuclide", "--report", "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    overview = page.split("<h2>")[1]
    assert overview.startswith("Overview")
    assert re.findall(r"<tr><td[^>]*>(.*?)</td>", overview)[:2] == ["&lt;b&gt;wild", "tense"]
    assert (overview.count("<img"), "calm" in overview.split("<figure")[0]) == (2, False)


def test_what_is_wrong_with_a_table_reaches_its_row(run, file):
    rows = (("a", 10.0), ("a", 10.1), ("b", 10.5), ("b", 10.6))
    lines = "".join(f"x,{group},{value},0.1\n" for group, value in rows)
    asked = ("combine", file("what,group,value,uncertainty\n" + lines), "--by", "what")
    asked += ("--methods", "bayes-robust/exact", "--format")
    assert re.search(r"exact \(!\) & .* & the groups disagree", run(*asked, "latex").out)
    (row,) = csv.DictReader(io.StringIO(run(*asked, "csv").out))
    assert "the groups disagree" in row["table_warnings"]


def test_a_long_report_drops_methods_and_never_a_quantity(run, several, tmp_path, monkeypatch):
    monkeypatch.setattr("klcli.views.many._MOST_PAGE_ROWS", 3)
    run("combine", several, *METHODS, "--by", "nuclide", "--report", "r.html")
    results = (tmp_path / "r.html").read_text(encoding="utf-8").split("<h2>")[2]
    names = re.findall(r"<tr><td[^>]*>(.*?)</td>", results)
    assert names == ["calm", "&lt;b&gt;wild", "tense", "lonely", "bad"]


def test_tables_that_were_asked_for_come_for_each_quantity(run, several):
    asked = ("combine", several, *METHODS, "--by", "nuclide", "--equivalence")
    assert "tense: Degrees of equivalence" in run(*asked).out
    tense = json.loads(run(*asked, "--format", "json").out)["quantities"][2]
    differences = [row["difference"] for row in tense["degrees_of_equivalence"]["rows"]]
    assert differences == pytest.approx([-3, 1, -1, 3], abs=1e-4)


def test_a_file_with_no_usable_quantity_is_bad_input(run, file):
    result = run("combine", file("what,value,uncertainty\na,1,1\nb,2,1\n"), "--by", "what")
    assert (result.code, "none of the quantities" in result.err) == (2, True)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_history_is_the_result_of_each_earlier_table(correlated):
    years = np.array([2001, 1990, np.nan, 2001, 1980, 2010, 1995])
    table = Measurements(
        [f"429228004229873.{digits}" for digits in (10, 50, 30, 20, 90, 15, 99)],
        [0.1, 0.2, 0.1, 0.3, 0.4, 0.05, 0.1],
        years=years,
        groups="aabbccd",
        included=[True] * 6 + [False],
        correlation=0.3 + 0.7 * np.eye(7) if correlated else None,
    )
    comparison = validation.compare(table, "gls/birge,dl/wald,weighted/birge")
    found = chronology(comparison)
    assert (found.years.tolist(), found.counts.tolist()) == ([1990, 2001, 2010], [2, 4, 5])
    for step, year in enumerate(found.years):
        for result in validation.compare(table.select(years <= year), list(found.paths)):
            expected = [float(number - table.offset) for number in result.exact.values()]
            assert found.paths[result.method][step] == pytest.approx(expected, abs=1e-9)
    assert "without a year (1)" in comparison_plates(comparison, ["chronology"])[0].caption


def test_one_year_makes_no_history():
    table = Measurements([1, 2, 3, 4], [1] * 4, years=[2000] * 4)
    assert chronology(validation.compare(table, "dl/wald")) is None


def test_sets_that_the_format_marks_need_no_flag_even_on_standard_input(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SETS.encode())))
    found = json.loads(run("combine", "-", *METHODS, "--format", "json").out)["quantities"]
    assert [each["results"][0]["estimate"] for each in found] == pytest.approx([3.45, 12.0])


def test_verbose_gives_each_quantitys_details(run, several):
    asked = ("combine", several, *METHODS, "--by", "nuclide")
    assert "Background" not in run(*asked).out
    # The chi-square of 1, 5, 3 and 7 about their mean is 20.
    assert "chi square 20;" in run(*asked, "--verbose").out.partition("tense: Background")[2]


def test_a_long_history_is_thinned_and_keeps_its_ends():
    table = Measurements(np.sin(np.arange(100)), 1.0, years=range(1900, 2000))
    found = chronology(validation.compare(table, "weighted/internal"))
    assert (len(found.years), found.years[0], found.years[-1]) == (40, 1901, 1999)


def test_long_lists_are_cut_short_and_counted(run, file):
    rows = "".join(f"q{k},{value},0.1\n" for k in range(12) for value in (0, 1 + k))
    rows += "".join(f"lonely{k},1,1\n" for k in range(22))
    source = file("what,value,uncertainty\n" + rows)
    result = run("combine", source, "--by", "what", "--methods", "weighted/internal")
    assert "The 10 most in need of a look, of 12 that give cause." in result.out
    assert result.err.count("warning: lonely") == 20
    assert "warning: 2 more quantities could not be combined" in result.err


@pytest.mark.filterwarnings("default")
def test_a_methods_exception_on_one_quantity_is_a_plain_warning(run, several, file):
    plugin = file(
        "import validation\n"
        "def compute(workspace):\n"
        "    batch = workspace.batch\n"
        "    if (batch.locations(batch.values) > 8).any():\n"
        "        raise ValueError('too \\x1b[2J large')\n"
        "    return validation.Estimates.wald(batch.values[:, 0], batch.uncertainties[:, 0])\n"
        "validation.register(validation.Method('mine/wald', 'confidence', 'Mine.', compute))\n",
        "mine.py",
    )
    asked = ("combine", several, "--by", "nuclide", "--plugin", plugin, "--format", "csv")
    result = run(*asked, "--methods", "mine,dl/wald")
    statuses = [row["status"] for row in csv.DictReader(io.StringIO(result.out))]
    assert sorted(statuses[:6]) == [*["ok"] * 5, "unresolved"]
    assert result.err.startswith("warning: mine/wald failed on 1 of") and "\x1b" not in result.err
    assert re.search(r'\n  File ".*mine.py", line 5', result.err)


def test_two_keys_make_a_quantity_and_conversions_stand_once_under_the_answer(run, file, tmp_path):
    rows = "x,1,1.0,0.2\nx,1,1.2,0.2\nx,2,2.0,0.2\nx,2,2.4,0.2\n"
    asked = (
        "combine",
        file("nuclide,state,value,U (k=2)\n" + rows),
        "--methods",
        "weighted/internal",
    )
    both = (*asked, "--by", "nuclide", "--by", "state")
    quantities = json.loads(run(*both, "--format", "json").out)["quantities"]
    found = [(each["results"][0]["estimate"], each["results"][0]["se"]) for each in quantities]
    assert np.ravel(found) == pytest.approx([1.1, 0.1 / 2**0.5, 2.2, 0.1 / 2**0.5])
    assert all(each["input"]["schema"] and each["input"]["conversions"] for each in quantities)
    one = run(*asked, "--select", "state=1", "--report", "r.html").out
    assert "divided by 2" in " ".join(one.partition("What to worry about")[0].split())
    assert [" ".join(out.split()).count("divided by 2") for out in (one, run(*both).out)] == [1, 1]
    assert "<h2>Schema</h2>" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_by_default_a_quantity_has_its_answer_and_that_methods_calibrated_range():
    table = Measurements([1, 5, 3, 7], 1.0)
    choices = Choices("weighted/birge,dl/wald", calibrate="history")
    tables = {name: table.replace(notes=["common", f"of {name}"]) for name in "abcdefg"}
    tables["h"] = tables["a"]
    survey = replace(investigate_many(tables, choices), choices=Choices())
    text = as_text(many.sections(survey), "table").partition("\nResults\n")[2]
    assert re.findall(r"^a +4 +(\S+)", text, re.M) == [
        "weighted/birge",
        "weighted/birge-calibrated",
    ]
    assert "- common\n- a and 1 more: of a\n- b: of b" in text and "- 2 more notes" in text
