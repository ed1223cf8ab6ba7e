"""Whatever reads a table passes on the reader's doubts."""

import json
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest

import klmodels
from validation.simulation.specification import specification

# The third row may be a measurement that was commented out.
DOUBTFUL = """quantity,label,value,error,year
mass,A,10.1,0.4,1990
mass,B,9.8,0.4,1991
# mass,C,10.9,0.4,1992
mass,D,10.0,0.3,1993
mass,E,10.2,0.05,1994
"""
STUDY = """datasets = 10
methods = "weighted/birge,bayes-grouped/nuts"
[[scenario]]
uncertainties = "doubtful.csv"
"""


@pytest.fixture
def doubt(run):
    Path("doubtful.csv").write_text(DOUBTFUL)
    (found,) = klmodels.read("doubtful.csv").doubts
    return str(found)


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("target", ["next", "truth"])
def test_a_backtest(run, doubt, target):
    arguments = "backtest", "doubtful.csv", "--target", target, "--methods", "dl/wald,bayes-grouped"
    ended = run(*arguments, "--format", "json")
    assert json.loads(ended.out)["input"]["doubts"] == [doubt]
    assert doubt in ended.err
    assert "bayes-grouped/nuts gave no interval for any table" in ended.err
    assert "dl/wald gave no" not in ended.err
    assert doubt in words(run(*arguments).out)


def test_a_study(run, doubt):
    Path("study.toml").write_text(STUDY)
    ended = run("simulate", "study.toml", "--out", "study")
    assert doubt in ended.err
    assert "bayes-grouped/nuts gave no interval for any table" in words(ended.out)
    assert set(pd.read_csv("study/summary.csv")["note"]) == {doubt}


def test_a_calibration(run, doubt):
    arguments = "--design", "doubtful.csv", "--datasets", 20, "--compare", "none"
    assert doubt in run("sbc", "bayes-normal/exact", *arguments, "--format", "json").err
    settled = run("sbc", "bayes-normal/exact", *arguments, "--comments", "#", "--format", "json")
    assert (json.loads(settled.out)["settings"]["design"]["doubts"], settled.err) == ([], "")


def test_a_study_can_settle_them(doubt, tmp_path, monkeypatch):
    Path("matrix.csv").write_text("A,B,D,E\n1,0.5,0,0\n0.5,1,0,0\n0,0,1,0\n0,0,0,1\n")
    options = "reading = { comments = '#', coverage_factor = 2, correlation = 'matrix.csv' }"
    Path("study.toml").write_text(STUDY + options)
    monkeypatch.chdir(tmp_path.parent)
    table = specification(tmp_path / "study.toml").scenarios[0].table
    assert table.doubts == ()
    assert table.uncertainties.tolist() == [0.2, 0.2, 0.15, 0.025]
    assert table.correlation[0, 1] == 0.5


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"size": 3, "reading": {"sheet": "a"}}, "come from a file"),
        ({"uncertainties": "example:neutron", "reading": "k=2"}, "reading is a table"),
        ({"uncertainties": "example:neutron", "reading": {"coverage": 2}}, "coverage_factor"),
    ],
)
def test_a_study_refuses_reading_options_that_it_cannot_use(entry, message):
    with pytest.raises(klmodels.InputError, match=message):
        specification({"scenario": entry})


@pytest.mark.parametrize("call", [klmodels.fit, klmodels.resample])
def test_a_call_without_a_place_for_them_warns(doubt, call):
    with pytest.warns(UserWarning) as caught:
        call("doubtful.csv", "mean")
    assert [(str(each.message), each.filename) for each in caught] == [(doubt, __file__)]
    with warnings.catch_warnings(action="error"):
        call(klmodels.read("doubtful.csv"), "mean")


def test_a_refusal_ends_with_the_users_own_command(run, monkeypatch):
    Path("t.csv").write_text('lab,value,U\nA,1.5,0.2\nB,1.7,0.4\nC,"x\n  klmodels y",1\n')
    arguments = [
        "combine",
        "t.csv",
        "--label-column=lab",
        "--methods",
        "mean/t",
        "--format",
        "json",
    ]
    monkeypatch.setattr("sys.argv", ["klmodels", *arguments])
    lines = run(*arguments).err.splitlines()
    assert [line.split()[0] for line in lines] == ["klmodels:", "line", "With", "klmodels"]
    found = json.loads(run(*shlex.split(lines[-1])[1:]).out)["input"]
    assert found["schema"]["columns"][1]["coverage_factor"] == 2
    assert found["conversions"][0]["switch"] == "--coverage-factor 1"


def test_a_conversion_is_stated_under_the_answer_and_its_schema_reported(run):
    Path("t.csv").write_text("lab,value,error,k\nA,1.5,0.2,2\nB,1.7,0.4,2\n")
    arguments = "combine", "t.csv", "--methods", "weighted/internal", "--value-column", "value"
    ended = run(*arguments, "--report", "t.html", "--save-schema", "t.toml")
    assert "to undo: --coverage-column none" in words(ended.out.partition("What to worry")[0])
    (doubt,) = json.loads(run(*arguments, "--format", "json").out)["input"]["doubt_records"]
    assert (doubt["rule"], doubt["flag"]) == ("unnamed-sources", "--coverage-column k")
    assert "[[columns]]" in Path("t.html").read_text(encoding="utf-8")
    assert run("show", "t.csv", "--schema", "t.toml").err == ""
