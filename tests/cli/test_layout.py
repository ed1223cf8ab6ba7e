"""Whole outputs for a table whose numbers can be checked by hand, by methods of the test's own."""

from pathlib import Path

import numpy as np
import pytest

from klcli.render import formats
from klcli.render.blocks import Medium
from klcli.views import combine, many, report
from klcli.views.findings import Choices, Findings, investigate, investigate_many
from klmodels import Component, Doubt, InputError, Measurements
from validation import Estimates, Explanation, Method, Settings
from validation.methods.details import Contrast, Contrasts, Priors
from validation.methods.interface import NotApplicableError

EXPECTED = Path(__file__).with_name("expected")

# The weights are 4, 4, 1 and 1, so the weighted mean is 11.4 +- 0.316 and the chi-square 22.4.
TABLE = Measurements(
    [10, 12, 11, 15, 99],
    [0.5, 0.5, 1, 1, 1],
    labels="ABCDE",
    groups="xxyyy",
    included=[1, 1, 1, 1, 0],
    unit="s",
    quantity="delay",
    source="made-up.csv",
    notes=["a note"],
)


def _first(workspace):
    batch = workspace.batch
    contrast = Contrast("y - x", 2.04, 1.21, 2.87, 0.9951)
    explained = Explanation.of(Priors({"mu": "flat", "tau": "small"}), Contrasts((contrast,)))
    error = batch.uncertainties[:, 0]
    return Estimates.wald(batch.values[:, 0], error, scale=3 * error, explain=lambda: explained)


def _last(workspace):
    batch, warned = workspace.batch, Explanation(warnings=("it is odd",))
    return Estimates.wald(batch.values[:, -1], batch.uncertainties[:, -1], explain=lambda: warned)


def _never(workspace):
    raise NotApplicableError("it never serves")


METHODS = (
    Method(
        "first/row", "credible", "The first row.", _first, "tau", family="One", references=("R",)
    ),
    Method("never/row", "confidence", "Nothing.", _never, family="One", references=("Unused",)),
    Method("last/row", "descriptive", "The last row.", _last, family="Two"),
)


def expected(name):
    return (EXPECTED / name).read_text(encoding="utf-8")


def one_table(output_format, table=TABLE, **choices):
    sections = combine.sections(investigate(table, Choices(METHODS, **choices)))
    return formats.as_text(sections, output_format, verbose=True)


def many_tables(output_format):
    doubted = Measurements([1.0, 1.1], 0.1, doubts=[Doubt("is k 2?")], notes=["a note", "its own"])
    calm = Measurements(np.log([2, 2.1, 2, 2.1]), 0.1, log=True, notes=["a note"])
    tables = {"calm": calm, "tense": TABLE, "doubted": doubted, "bad": InputError("no rows")}
    survey = investigate_many(tables, Choices(METHODS[::2]), source="-")
    return formats.as_text(many.sections(survey), output_format)


OUTPUTS = {
    "one.txt": lambda: one_table("table"),
    "one.tex": lambda: one_table("latex", style="paren", settings=Settings(level=0.95)),
    "many.txt": lambda: many_tables("table"),
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_the_whole_output_is_as_it_was_checked(name):
    assert OUTPUTS[name]() == expected(name)


def test_the_report_describes_what_was_done_to_this_table():
    comparison = investigate(TABLE, Choices(METHODS)).comparison
    assert report.methods_paragraph(comparison).partition("below, ")[2] == (
        "and give central 68.27% intervals. We left out 1 further measurement. Measurements were "
        "treated as independent. A posterior is summarised by its median and equal-tailed "
        "interval. The quoted result is that of first/row, with errors that span its interval. No "
        "method can reveal an error that all the measurements share."
    )
    assert report.methods_used(comparison).shown(Medium.HTML)[-1].items == ["R"]
    facts = [text.split(",")[0] for text in report.influence(comparison).items.values()]
    assert facts == [
        "22.400 on 3 degrees of freedom (p = 5e-05)",
        "2.73 (never below 1)",
        "90.0% of the total",
        "2.94",
    ]
    (read,) = (s for s in combine.sections(Findings(comparison)) if s.title == "Input")
    rows = read.shown(Medium.HTML)[-1]
    assert rows.header == ["place", "label", "value", "uncertainty", "group", "used"]
    assert rows.rows[-1] == ["row 5", "E", "99", "1", "y", "no"]

    errors = [Component("stat", [1, 1], [1, 2]), Component("syst", [1, 1], shared="all")]
    other = Measurements([1, 2], components=errors, log=True)
    comparison = investigate(other, Choices("mean/hpb", Settings(replicates=500))).comparison
    paragraph = report.methods_paragraph(comparison)
    for words in ("two sides", "logarithms", "quadrature", "were used", "500 replicates"):
        assert words in paragraph
    assert "left out" not in paragraph and "posterior" not in paragraph


def test_long_endpoints_are_distances_from_the_estimate():
    clock = Choices(METHODS[:1])
    table = Measurements(["429228004229873.01", "429228004229873.02"], 0.02)
    text = formats.as_text(combine.sections(investigate(table, clock)), "table")
    assert "429228004229873.010  0.020  -0.020  +0.020" in text and "as distances from" in text
