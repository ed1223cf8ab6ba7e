"""`klmodels reproduce` against Golovko's printed figures."""

import csv
from pathlib import Path

import pytest
from typer.testing import CliRunner

import validation
from klcli.main import app
from validation.reproduction import checks as reproduce
from validation.reproduction.checks import check
from validation.reproduction.published import _rounded_then_added


@pytest.fixture(scope="module")
def reproduction():
    return validation.reproduce_paper()


def test_every_figure_matches(reproduction):
    assert reproduction.mismatches == ()
    computed = {each.name: each.computed for each in reproduction.checks}
    assert sum(name[0].isupper() for name in computed) == 75
    expected = {"WeightedMean": "878.689", "MFVvalue": "881.164", "LogisticM": "882.835"}
    expected |= {"MFVHPBLow": "879.714", "MFVHPBHigh": "884.033", "MFVBootZeroDihesionN": "1030"}
    expected |= {"mfv_iterations": "48", "audit_iterations": "50", "hpb_flagged": "1"}
    assert expected.items() <= computed.items()


def test_only_two_figures_need_a_remark(reproduction):
    notes = {each.name: each.note for each in reproduction.checks if each.note}
    assert set(notes) == {"LogisticResidual", "InternalLow"}
    assert "878.689 - 0.255" in notes["InternalLow"]
    assert "878.435" in notes["InternalLow"]


@pytest.mark.parametrize(
    ("name", "published", "right", "wrong"),
    [
        ("MFVvalue", "881.164", 881.1644, 881.1646),
        ("MFVResidual", "1.27e-06", 1.274e-6, 1.276e-6),
        ("Nboot", "20000", 20000, 19999),
        ("MFVHPBLow", "879.714", 879.714, None),
        ("LogisticResidual", "6.94e-15", 9e-14, 1.1e-13),
        ("LogisticResidual", "6.94e-15", 0.0, float("nan")),
    ],
)
def test_a_check_holds_to_the_last_printed_digit(name, published, right, wrong):
    assert check("", name, "", published, right).matches
    assert not check("", name, "", published, wrong).matches


def test_the_command_writes_what_is_committed(reproduction, monkeypatch, tmp_path):
    monkeypatch.setattr(validation, "reproduce_paper", lambda progress: reproduction)
    result = CliRunner().invoke(app, ["reproduce", "--out", str(tmp_path)])
    assert result.exit_code == 0
    assert "All 81 figures match." in result.stdout
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("figure-*")] == [b"PNG"] * 3

    def rows(folder):
        found = csv.DictReader((folder / "checks.csv").read_text(encoding="utf-8").splitlines())
        return [row for row in found if row["name"] != "LogisticResidual"]

    assert rows(tmp_path) == rows(Path(__file__).parents[1] / "reports" / "paper")


def test_a_wrong_computation_exits_1(monkeypatch):
    def reseeded(*arguments, **options):
        return validation.compare(*arguments, seed=1, **options)

    monkeypatch.setattr(reproduce, "compare", reseeded)
    result = CliRunner().invoke(app, ["reproduce"])
    assert result.exit_code == 1
    verdict = result.stdout.rpartition("figures do not match")[2]
    assert "MFVHPBLow" in verdict
    assert "MFVvalue" not in verdict


def test_a_notebook_counts_the_matches_and_names_the_rest():
    figures = (("MFVvalue", "881.164", 881.1), ("LogisticResidual", "6.94e-15", 0.0))
    checks = tuple(check("", name, "", *pair) for name, *pair in (*figures, figures[1]))
    page = reproduce.Reproduction(checks, None, {})._repr_html_()
    assert "2 of 3 figures match" in page and "MFVvalue: 881.100, published as 881.164" in page


@pytest.mark.parametrize(("estimate", "se"), [(None, 1.0), (1.0, None)])
def test_a_range_without_its_estimate_or_error_has_no_end(estimate, se):
    assert _rounded_then_added(estimate, 1, se) == (None, "")


def test_an_upper_end_that_rounding_moves_says_so():
    end, note = _rounded_then_added(1.0004, 1, 0.2004)
    assert str(end) == "1.200" and "1.000 + 0.200" in note and note.endswith("print as 1.201")
