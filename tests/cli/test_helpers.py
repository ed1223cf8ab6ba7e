import csv
import io
import json
import os
import re
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from klcli.render import blocks, formats, latex, page, progress, safe_csv, strict_json, terminal
from klcli.render.progress import Meter
from klcli.render.text import cell, flag_words, numeric_columns
from klcli.views.wording import probability
from klmodels.digits import Digits, quoted, significant, with_error


def test_json_has_null_for_what_is_not_finite_and_every_digit_of_a_decimal():
    exact = Decimal("429228004229873.0025")
    document = {
        "exact": exact,
        "missing": [np.nan, np.float32("inf"), Decimal("NaN")],
        "numpy": (np.int64(3), np.bool_(True), np.array([[0.5]])),
        "frame": pd.DataFrame({"a": [1.5, None]}),
        'a "key"\n': {},
    }
    assert json.loads(strict_json.dumps(document), parse_float=Decimal) == {
        "exact": exact,
        "missing": [None] * 3,
        "numpy": [3, True, [[0.5]]],
        "frame": [{"a": 1.5}, {"a": None}],
        'a "key"\n': {},
    }


def test_csv_disarms_text_but_not_negative_numbers():
    row = ["=1+1", " @x", "-a", "\t+b", 'x,"y"', -2.5, Decimal("-1.10"), np.nan, None]
    _, read = csv.reader(io.StringIO(safe_csv.dumps(range(len(row)), [row])))
    assert read == ["'=1+1", "' @x", "'-a", "' +b", 'x,"y"', "-2.5", "-1.10", "", ""]


def test_a_narrow_terminal_wraps_text_and_never_a_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    numbers = ["429228004229873.0025", "-6.67429e-11", "68.3 ± 1.0"]
    table = blocks.Table(["label", "a", "b", "c"], [["[red]x\x1b[2J " + "word " * 20, *numbers]])
    terminal.show([blocks.Section("", [table])])
    out = capsys.readouterr().out
    assert "  ".join(numbers) in out
    assert out.count("word") == 20
    assert out.count("\n") > 4
    assert r"[red]x\x1b[2J" in out
    assert "\x1b" not in out


def test_every_block_of_a_page_escapes_its_text():
    text = '<b x="1">&'
    every = [
        text,
        blocks.Lead(text, text),
        blocks.Warnings([text]),
        blocks.Bullets([text]),
        blocks.Code(text),
        blocks.Facts({text: text}),
        blocks.Table([text], [[text]], text),
    ]
    html = page.render(text, [blocks.Section(text, every)], subtitle=text)
    assert "<b x" not in html
    assert html.count("&lt;b x=&#34;1&#34;&gt;&amp;") == 15


def test_a_long_table_says_how_many_rows_it_leaves_out():
    table = blocks.Table(pd.DataFrame({"n": range(1200)}), limit=10)
    html = page.render("", [blocks.Section("", [table])])
    assert html.count("<td") == 10
    assert "1,190 more rows" in html


class Screen(io.StringIO):
    def isatty(self):
        return True


def metered(stream, times):
    meter = Meter(stream, iter([0, *times]).__next__)
    for done in range(len(times)):
        meter("fits", 10 * done, 100)
    meter.erase()
    return stream.getvalue()


def test_progress_is_silent_on_short_work():
    assert metered(Screen(), [0, 0.5, 1.0]) == metered(io.StringIO(), [0, 4, 8]) == ""


def test_progress_in_a_log_is_an_occasional_line_with_the_time_left():
    assert metered(io.StringIO(), [0, 6, 12, 18, 24]).splitlines() == [
        "fits: 20/100, about 48 s left",
        "fits: 40/100, about 36 s left",
    ]


def test_progress_on_a_terminal_is_one_line_that_is_erased():
    _, bar, blank, end = metered(Screen(), [0, 2]).split("\r")
    assert bar == "fits [##                  ] 10/100, about 18 s left"
    assert (blank, end) == (" " * len(bar), "")


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        ("878.6892", 0.2546, "878.69 ± 0.25"),
        ("878.6892", 0.486, "878.7 ± 0.5"),
        ("878.6892", 0.97, "878.7 ± 1.0"),
        ("-0.004", 0.5, "0.0 ± 0.5"),
        ("12345", 678.0, "12300 ± 700"),
        ("6.6742898e-11", 3.76e-16, "(6.67429 ± 0.00004)e-11"),
        ("6.0221e23", 1.2e20, "(6.0221 ± 0.0012)e23"),
        ("429228004229873.0025", 0.0482, "429228004229873.00 ± 0.05"),
    ],
)
def test_display_follows_the_pdg_rule(value, error, shown):
    assert with_error(Decimal(value), error, Digits.of(None, [Decimal(value)], [error])) == shown


def test_two_sides_share_the_power_of_ten():
    value, sides = Decimal("6.6746e-11"), (Decimal("8.2e-15"), Decimal("-1.21e-14"))
    shown = with_error(value, sides, Digits.of(None, [value], [1e-14]))
    assert shown == "(6.6746 +0.0008 -0.0012)e-11"


def test_scales_get_three_digits():
    scales = (5.7334, 1234.5, 3.761e-16, 0.0, None)
    assert [significant(scale) for scale in scales] == ["5.73", "1230", "3.76e-16", "0", ""]


@pytest.mark.parametrize(("seconds", "left"), [(89, "89 s"), (90, "2 min"), (5400, "1.5 h")])
def test_the_time_left_is_in_a_unit_that_suits_it(seconds, left):
    # A tenth of the work took this long, so nine times as much is left.
    assert metered(Screen(), [0, seconds / 9]).split("\r")[1].endswith(f"about {left} left")


def test_cells_and_probabilities_keep_what_matters():
    values = (3.14159, 12345.6, 9999.0, 1.23456e9, True, np.False_, 7, Decimal("1.10"), np.nan)
    shown = ["3.142", "12346", "9999", "1.235e+09", "yes", "no", "7", "1.10", ""]
    assert [cell(value) for value in values] == shown
    chances = (0.0099, 0.01, 0.5, 0.99, 0.9901)
    assert [probability(p) for p in chances] == ["<0.01", "0.01", "0.50", "0.99", ">0.99"]
    assert numeric_columns(3, [["1", "1", "a"], ["a", "a", "a"], ["", "b", "2"]]) == [1, 0, 0]


def test_powers_of_ten_begin_where_zeros_would_have_to_be_counted():
    cases = [("0.00012", 2e-5), ("0.000092", 2e-6), ("120000", 5e3), ("1200000", 5e4)]
    shown = [with_error(Decimal(x), u, Digits.of(None, [Decimal(x)], [u])) for x, u in cases]
    assert shown == ["0.000120 ± 0.000020", "(9.20 ± 0.20)e-5", "120000 ± 5000", "(1.20 ± 0.05)e6"]
    assert [significant(x) for x in (1e-4, 9e-5, 999e3, 1e6)] == [
        *("0.000100", "9.00e-5", "999000", "1.00e6")
    ]
    for error, width in ((5e-7, "0.0000005"), (5e-8, "5e-8")):
        assert Digits.of(None, [Decimal(1)], [error]).width(error) == width


def test_two_sides_are_one_error_when_within_a_tenth():
    def sides(up):
        return quoted(Decimal(0), Decimal(-2), Decimal(up))[0]

    assert (sides("2.19"), sides("2.22")) == ("0.0 ± 2.1", "0.0 +2.2 -2.0")


def test_a_long_latex_table_runs_over_floats_that_each_fit_a_page():
    table = blocks.Table(["name", "n"], [["Müller τ_1", n] for n in range(600)])
    text = latex.render([blocks.Section("Long", [table])])
    floats = text.split(r"\begin{table}")[1:]
    # Rows of 11 points, in 530 less 40 for the rules and 12 for the caption.
    assert [each.count(r"M\"{u}ller $\tau$\_1") for each in floats] == [43] * 13 + [41]
    assert (text.count("Continued."), text.count(r"\clearpage")) == (13, 1)


def test_progress_times_a_task_afresh_when_it_begins_again():
    screen = Screen()
    meter = Meter(screen, iter([0, 0, 100, 102, 104, 106, 107]).__next__)
    for done, total in ((50, 100), (40, 100), (50, 100), (200, 100), (0, 0), (0, 100)):
        meter("fits", done, total)
    lines = [line.partition("] ")[2].strip() for line in screen.getvalue().split("\r")[1:]]
    assert lines == ["40/100", "50/100, about 10 s left", "200/100", "0/100"]
    assert "#" * 21 not in screen.getvalue()


def test_rows_that_name_their_cells_take_the_fullest_order_and_lose_empty_columns():
    table = blocks.Table.of([{"c": 0}, {"a": 1, "b": None, "c": 3}])
    assert (table.header, table.rows) == (["a", "c"], [[None, 0], [1, 3]])
    assert blocks.Facts({"a": 0, "b": None}).items == {"a": 0}


def test_json_keeps_a_short_list_on_its_line():
    assert strict_json.dumps({"a": [1, 2], "b": [{"c": Path("x")}], "d": [pd.NA]}) == (
        '{\n  "a": [1, 2],\n  "b": [\n    {\n      "c": "x"\n    }\n  ],\n  "d": [null]\n}\n'
    )
    assert [strict_json.dumps(["x" * size]).count("\n") for size in (57, 58)] == [1, 3]


@pytest.mark.parametrize(
    ("variables", "bold"), [({}, True), ({"NO_COLOR": "1"}, False), ({"TERM": "dumb"}, False)]
)
def test_a_screen_gets_bold_titles_and_wrapped_notes(monkeypatch, variables, bold):
    monkeypatch.setattr(os, "environ", {"COLUMNS": "10"} | variables)
    monkeypatch.setattr(sys, "stdout", out := Screen())
    monkeypatch.setattr(sys, "stderr", err := Screen())
    terminal.show(
        [blocks.Section("T", [blocks.Facts({"a": "word " * 7 + "end"}), blocks.Code("x")])]
    )
    terminal.note("word " * 8 + "y" * 45)
    title = "\x1b[1mT\x1b[0m" if bold else "T"
    assert out.getvalue() == f"{title}\na: {'word ' * 6}word\n  end\n\nx\n"
    assert err.getvalue() == f"{'word ' * 6}word\n  word\n  {'y' * 38}\n  {'y' * 7}\n"


def test_a_table_that_just_fits_keeps_its_spare_column(capsys, monkeypatch):
    table = blocks.Table(["a", "b", "c"], [["1" * 20, "2" * 20, "3" * 6]], spare=["c"])
    for columns, kept in (("50", True), ("49", False)):
        monkeypatch.setenv("COLUMNS", columns)
        terminal.show([blocks.Section("", [table])])
        assert ("333" in capsys.readouterr().out) == kept


def test_latex_allows_for_wrapped_cells_headings_two_sided_errors_and_notes():
    def floats(row, notes=0, **options):
        table = blocks.Table(["name", "n"], [row] * 60, **options)
        section = blocks.Section("T", [table, blocks.Bullets(["z" * 150] * notes)])
        text = latex.render([section]).split(r"\begin{table}")[1:]
        return [(each.count(" & ") - each.count("name &"), each.count("z" * 150)) for each in text]

    # There are 478 points. A line takes 11, a heading 16, and a line of notes 9.5.
    assert floats(["x" * 30, 1])[0] == (43, 0) and floats(["x" * 31, 1])[0] == (21, 0)
    assert floats(["x", 1], headings=dict.fromkeys(range(60), "h"))[0] == (17, 0)
    assert floats(["x", "1 +2 -3"])[0] == (34, 0)
    assert floats(["x", 1], notes=45) == [(43, 0), (17, 15), (0, 25), (0, 5)]
    assert floats(["x", 1], caption="c" * 400)[0] == (36, 0)


def test_a_page_holds_a_drawing_as_pixels_only_if_it_is_large(monkeypatch):
    section = blocks.Section("", [blocks.Picture(Figure(figsize=(2, 1)), "")])
    assert re.search(r'image/svg\+xml;[^"]*" width="200"', page.fragment([section]))
    monkeypatch.setattr(page, "_LARGEST_SVG", 100)
    assert "image/png" in page.fragment([section])


def test_latex_spells_out_what_it_cannot_set():
    assert latex.escape("άЖ½é") == r"{[U+03AC]}{[U+0416]}{[U+00BD]}\'{e}"
    lead = blocks.Section("T", [blocks.Lead("1 ± 2, or 3 ± 4 s"), blocks.Table(["a"], [["b"]])])
    assert r"$1\pm{}2$, or $3\pm{}4$ s." in latex.render([lead])
    assert latex._pieces([5, 5, 5, 5, 99, 1], 10) == [*map(range, (0, 2, 4, 5), (2, 4, 5, 6))]
    notes = blocks.Section("T", [blocks.Table(["a"], [["b"]]), blocks.Bullets(["z"] * 60)])
    assert "raggedright\n    \\textit{Notes to the table, continued.}" in latex.render([notes])


def test_a_page_has_its_own_titles_unless_it_is_given_others():
    sections = [blocks.Section("", ["x"], page=("Own title", "Own subtitle"))]
    own = formats.as_text(sections, "html")
    assert "<h1>Own title" in own and "Own subtitle" in own
    assert "Own" not in formats.as_text(sections, "html", title="A", subtitle="B")


def test_the_widest_text_is_wrapped_first_and_only_as_far_as_is_needed():
    def widths(room, *cells):
        return terminal._column_widths([cells], [False] * len(cells), room, narrowest=10)

    assert widths(62, "a " * 15, "a " * 20) == [30, 30]
    assert widths(32, "a " * 15, "a " * 20) == [20, 10]
    assert (widths(20, "a" * 47), widths(20, "a" * 49)) == ([47], [48])


def test_a_narrow_terminal_keeps_some_room_for_text(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    hidden = blocks.Section("", ["x"], blocks.Medium.HTML, verbose=True)
    terminal.show([blocks.Section("", [blocks.Table(["a", "b"], [["a " * 30, "1" * 30]])]), hidden])
    out = capsys.readouterr().out
    assert f"\n{'-' * 24}  {'-' * 30}\n" in out and "--verbose" not in out


def test_streams_are_not_joined_if_only_one_is_a_screen(monkeypatch):
    monkeypatch.setattr(sys, "stdout", Screen())
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    assert not terminal.streams_are_joined()


def test_a_bar_fits_its_terminal_and_is_erased_once(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    meter = Meter(screen := Screen(), iter([0, 2]).__next__)
    meter("fits", 0, 1)
    meter.erase(), meter.erase()
    assert list(map(len, screen.getvalue().split("\r"))) == [0, 19, 19, 0]
    assert progress._duration(0.2) == "1 s"


def test_small_things_in_cells_flags_and_json():
    assert numeric_columns(2, [["1", ""]]) == [True, False]
    assert flag_words("--a", [None, False, 0]) == ["--a", "0"]
    assert strict_json.built_in(blocks.Code("x")) == {"text": "x"}
    assert strict_json.built_in(blocks.Code) is blocks.Code
