"""A new method is its arithmetic and its `Details`: no view is written for it."""

import csv
import html
import io
import json
import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pytest

from klcli.render import formats, page
from klcli.views import combine
from klcli.views.findings import Choices, investigate
from klmodels import Measurements
from validation import Details, Estimates, Explanation, Method

TABLE = Measurements([10.0, 10.2, 9.8, 9.9], [0.1] * 4, unit="s")


@dataclass(frozen=True)
class Cut:
    label: str
    row: int
    distance: float


@dataclass(frozen=True)
class Trimming(Details):
    """What was cut from `each` end.

    This paragraph is for programmers.
    """

    trimmed_fraction: float
    centre: Decimal
    cuts: tuple[Cut, ...]


@dataclass(frozen=True)
class Worded(Details):
    width: float
    missing: float | None = 0.0

    def in_words(self):
        return "it is {width}{unit} wide, with {missing} missing"


@dataclass(frozen=True)
class Background(Details):
    when_shown = "verbose"
    steps: int


def method(name, *records, **free):
    def compute(workspace):
        explanation = Explanation(free, records=records)
        batch = workspace.batch
        return Estimates.wald(
            batch.values[:, 0], batch.uncertainties[:, 0], explain=lambda: explanation
        )

    return Method(name, "confidence", "A test.", compute)


def sections(*methods):
    return combine.sections(investigate(TABLE, Choices(methods)))


TRIMMING = Trimming(0.3125, Decimal("9.98765"), (Cut("<b>&", 77, 2.71828),))


@pytest.mark.parametrize("output_format", ["table", "latex", "html", "fragment"])
def test_typed_and_free_details_are_shown_in_every_format(output_format):
    shown = sections(method("trim/wald", TRIMMING, own_note="so_so", steps=np.arange(14)))
    if output_format == "fragment":
        text = page.fragment(shown[:1] + [each for each in shown if each.title == "Details"])
    elif output_format == "html":
        text = page.render("", [each for each in shown if each.title == "Details"])
    else:
        text = formats.as_text(shown, output_format)
    assert ("<b>&" in text) == (output_format == "table")
    text = " ".join(html.unescape(text).replace("\\", "").split())
    assert "trim/wald: trimmed fraction 0.3125; centre 9.99." in text
    assert "own note so_so; steps 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 and 2 more." in text
    assert "2.718" in text and "trim/wald: cuts. What was cut from each end." in text
    assert "programmers" not in text and not re.search(r"\b77\b", text)


def test_csv_holds_the_details_with_every_digit():
    shown = sections(method("trim/wald", TRIMMING, note="two\nlines"))
    (row,) = csv.DictReader(io.StringIO(formats.as_text(shown, "csv")))
    (result,) = json.loads(formats.as_text(shown, "json"))["results"]
    assert json.loads(row["details"]) == result["details"]
    assert result["details"]["centre"] == 9.98765


def test_methods_that_give_the_same_kind_share_a_table_and_a_list():
    other = Trimming(0.5, Decimal(10), TRIMMING.cuts)
    text = formats.as_text(sections(method("a/x", TRIMMING), method("b/x", other)), "table")
    assert re.search(r"trimmed fraction +centre\n.*\na/x +0.3125 +9.99\nb/x +0.5 +10.00\n", text)
    assert text.count("2.718") == 1 and "a/x, b/x: cuts." in text


def test_details_can_word_themselves():
    both = method("a/x", Worded(1.23456, None)), method("b/x", Worded(2.0))
    text = formats.as_text(sections(*both), "table")
    assert "- a/x: it is 1.235 s wide, with none missing.\n- b/x: it is 2 s wide, with 0" in text


def test_background_waits_to_be_asked_for_and_is_folded_on_the_page():
    shown = sections(method("a/x", Background(4321)))
    for output_format in ("table", "latex"):
        assert "4321" not in formats.as_text(shown, output_format)
        assert "a/x: steps 4321" in formats.as_text(shown, output_format, verbose=True)
    background = [each for each in shown if each.verbose]
    assert re.search(r"(?s)<details[^>]*>\s*<summary>Further.*4321", page.fragment(background))
    report = page.render("", background)
    assert "4321" in report and "<details" not in report
