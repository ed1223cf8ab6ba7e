"""The first line, the worries, and the styles, whichever method is the headline."""

import csv
import io
import json
import math
import re
import sys
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import validation
from klcli.render import formats, page, terminal
from klcli.render.blocks import Medium, Picture, Section, Table
from klcli.views import combine, results
from klcli.views.findings import Choices, Findings, investigate
from klcli.views.record import cell as record_cell
from klmodels import Measurements
from klmodels.digits import Digits, quoted, with_error
from klmodels.tables.measurements import Doubt
from validation.backtesting.track_record import FIELDS, track_record
from validation.figures import comparison_plates
from validation.methods.catalogue import HEADLINE, SETS
from validation.methods.details import Clusters, Mode, Modes, Suspect, Suspects

CALM = Measurements([10.0, 10.2, 9.8, 9.9], [0.1] * 4)
TYPO = Measurements([10.0, 10.2, 99.5, 9.9], [0.1] * 4, labels="ABCD")
SUSPECT = Suspect("C", 0.999, 2, *map(Decimal, ("10.03", "9.93", "10.13")), "dividing it by 10")


def led_by(table, estimate="10", low="9.3", high="10.7", level=0.6827, **changes):
    """A comparison whose headline has these numbers, and a far larger standard deviation."""
    comparison = validation.compare(table, "weighted/internal", level=level)
    exact = {"estimate": Decimal(estimate), "low": Decimal(low), "high": Decimal(high)}
    first = replace(comparison.results[0], method=HEADLINE, exact=exact, se=1.3, **changes)
    return replace(comparison, results=(first, *comparison.results))


def text(comparison, output_format="table", **choices):
    findings = Findings(comparison, Choices(**choices))
    return formats.as_text(combine.sections(findings), output_format)


def first_line(comparison, **choices):
    return text(comparison, **choices).splitlines()[0]


def test_the_first_line_spans_the_interval_and_not_the_standard_deviation():
    assert first_line(led_by(CALM)) == f"10.0 ± 0.7, by {HEADLINE}"
    assert first_line(led_by(TYPO, high="11.5")).startswith("10.0 +1.5 -0.7, by")
    assert "(95% interval, not one standard uncertainty)" in first_line(led_by(TYPO, level=0.95))
    assert first_line(led_by(TYPO), style="paren").startswith("10.0(7), by")


def test_quoted_errors_reach_the_ends_of_any_interval():
    random = np.random.default_rng(0)
    for _ in range(300):
        centre, down, up = random.uniform([-500, 1, 1], [500, 9, 9]) * 10.0 ** random.integers(
            -3, 2
        )
        shown, digits = quoted(*(Decimal(str(x)) for x in (centre, centre - down, centre + up)))
        value, *sides = (float(number) for number in re.findall(r"-?[\d.]+", shown))
        # One error may stand for two that are within 10%, so each is within 5% of it.
        slack = 0.5 * 10.0**digits.place + 0.05 * (up + down) / 2 * (len(sides) == 1)
        assert abs(value - centre) <= 0.5 * 10.0**digits.place
        assert [sides[0], abs(sides[-1])] == pytest.approx([up, down], abs=slack)


@pytest.mark.parametrize(
    ("value", "error", "paren", "ensdf"),
    [
        ("10988.3", 29.2, "10988(29)", "10988 29"),
        ("878.6892", 1.24, "878.7(12)", "878.7 12"),
        ("0.05123", 0.00061, "0.0512(6)", "0.0512 6"),
        ("12345", 678.0, "12300(700)", "1.23E4 7"),
        ("-6.6742898e-11", 3.76e-16, "-6.67429(4)e-11", "-6.67429E-11 4"),
    ],
)
def test_styles_give_the_error_in_units_of_the_last_digit(value, error, paren, ensdf):
    digits = Digits.of(None, [Decimal(value)], [error])
    shown = [with_error(Decimal(value), error, digits, style) for style in ("paren", "ensdf")]
    assert shown == [paren, ensdf]


def test_a_style_reaches_the_table(run, file):
    source = file("value,uncertainty\n" + "10988,58\n" * 4)
    asked = ("combine", source, "--methods", "weighted/internal", "--style")
    assert re.search(r"weighted/internal +10988 29 ", run(*asked, "ensdf").out)
    assert "10988(29)" in run(*asked, "paren", "--format", "latex").out


def test_the_first_line_shows_what_would_make_it_unsafe_to_quote():
    modes = Modes((Mode(Decimal(9), 0.5), Mode(Decimal(11), 0.5)))
    assert "(!) the posterior has two modes" in first_line(led_by(TYPO, records=(modes,)))
    assert "(!) 1 suspect row" in first_line(led_by(TYPO, records=(Suspects((SUSPECT,)),)))
    assert "(!) 1 warning" in first_line(led_by(CALM, warnings=("it is odd",)))
    assert "misread" in first_line(led_by(TYPO.replace(doubts=[Doubt("is k 2?")])))


def test_the_first_line_names_too_few_rows_and_a_scatter_far_beyond_the_errors():
    assert "(!) only 2 rows:" in first_line(led_by(Measurements([10.0, 10.1], 0.1)))
    # Four values that lie 3 from their mean give a chi-square of 3600 on 3.
    assert "is 35 times the errors" in first_line(led_by(Measurements([7, 13, 7, 13], 0.1)))


def test_a_value_near_zero_takes_its_power_of_ten_from_its_error():
    for error, shown in (("2.7e-6", "(0.0 ± 2.7)e-6"), ("2.7e-4", "0.00000 ± 0.00027")):
        assert quoted(Decimal("1e-12"), -Decimal(error), Decimal(error))[0] == shown


def test_the_shorter_side_of_a_lopsided_interval_is_not_rounded_to_zero():
    ends = map(Decimal, ("0.54", "-0.06", "100000.02"))
    assert quoted(*ends, table=CALM)[0] == "0.5 +99999.5 -0.6"


def test_a_record_short_of_all_does_not_read_as_all():
    nearly = replace(track_record("weighted/birge", 2), held=454 / 455, cases=455)
    assert record_cell(nearly) == "99.8% of 455"


def test_doubts_come_before_the_other_worries_and_the_methods():
    comparison = led_by(TYPO.replace(doubts=[Doubt("is k 2?")]), warnings=("it is odd",))
    for output_format in ("table", "html"):
        shown = text(comparison, output_format).rpartition("What to worry about")[2]
        order = [shown.index(words) for words in ("is k 2?", "it is odd", "scatter", "confidence")]
        assert order == sorted(order)


def test_a_missing_headline_is_explained():
    named = text(validation.compare(Measurements([1, 2, 3, 4]), "dl/wald"))
    assert named.startswith("No result by dl/wald\n") and "name it first" not in named
    failed = text(validation.compare(Measurements([1, 2, 3, 4]), [HEADLINE, "mean/t"]))
    assert failed.startswith("No headline result\n")
    assert "no uncertainties" in failed.splitlines()[1] and "name it first" in " ".join(
        failed.split()
    )


def test_a_suspect_row_is_listed_and_ringed_and_the_others_stay_readable():
    comparison = led_by(TYPO, "10.03", "9.9", "10.16", records=(Suspects((SUSPECT,)),))
    assert re.search(r"C +99.5 +>0.99 +10.03 ± 0.10 +dividing it by 10", text(comparison))
    full, zoom = comparison_plates(comparison, ["forest"])[0].figure.axes
    ring = next(line for line in full.lines if line.get_label() == "suspect")
    assert ring.get_xydata().tolist() == [[99.5, 3]]
    assert 9 < zoom.get_xlim()[0] < 9.8 < 10.3 < zoom.get_xlim()[1] < 11


def test_warnings_are_not_repeated_on_one_screen(run, data, monkeypatch):
    with monkeypatch.context() as patch:
        for stream in (sys.stdout, sys.stderr):
            patch.setattr(stream, "isatty", lambda: True)
        table = run("combine", data, "--methods", "weighted/internal")
        other = run("combine", data, "--methods", "weighted/internal", "--format", "csv")
    assert ("groups disagree" in table.out, table.err) == (True, "")
    assert "groups disagree" in other.err


def test_rows_are_grouped_by_family_with_their_records(run, data):
    asked = ("combine", data, "--methods", "dl/wald,weighted/birge,reml/wald")
    out = run(*asked).out
    order = [out.index(f"\n{word}") for word in ("Random effects", "dl/", "reml/", "weighted/")]
    assert order == sorted(order)
    record = track_record("weighted/birge", 4)
    assert re.search(f"weighted/birge .* {record.held:.0%} of {record.cases}", out)
    assert "(particle)" in out and "(star clusters, the worst)" in " ".join(out.split())
    listed = json.loads(run(*asked, "--format", "json").out)["results"][1]["track_record"]
    assert (listed["held"], listed["size"]) == (record.held, "3-4 rows")


def test_logarithms_are_also_given_as_ratios_in_every_format():
    table = Measurements(np.log([1, 2, 4, 8]), [0.2] * 4, log=True)
    comparison = validation.compare(table, "weighted/internal")
    expected = [math.sqrt(8) * math.exp(shift) for shift in (0, -0.1, 0.1)]
    ratio = json.loads(text(comparison, "json"))["results"][0]["ratio"]
    assert list(ratio.values()) == pytest.approx(expected, rel=1e-5)
    (row,) = csv.DictReader(io.StringIO(text(comparison, "csv")))
    assert float(row["ratio_high"]) == pytest.approx(expected[2], rel=1e-5)
    assert all("2.83" in text(comparison, each) for each in ("table", "latex", "html"))
    assert "a ratio of 1.00 ± 0.05" in first_line(led_by(table, "0", "-0.05", "0.05"))
    assert "a ratio of 1.00 [0.0498, 20.1]" in first_line(led_by(table, "0", "-3", "3"))
    (forest,) = comparison_plates(comparison, ["forest"])
    assert forest.figure.axes[0].get_xlabel() == "ln(value)"


def test_only_a_page_draws_a_figure():
    sections = [Section("A", [Picture(lambda: 1 / 0, "")], records=Table(["n"], [[1]]))]
    for output_format in ("table", "json", "csv", "latex"):
        formats.as_text(sections, output_format)
    with pytest.raises(ZeroDivisionError):
        page.fragment(sections)


def test_a_narrow_terminal_drops_only_the_spare_columns(capsys, monkeypatch):
    table = Table(["name", "value", "extra"], [["a" * 20, "1.2345678", "b" * 20]], spare=["extra"])
    for columns, kept in (("80", True), ("40", False)):
        monkeypatch.setenv("COLUMNS", columns)
        terminal.show([Section("", [table])])
        out = capsys.readouterr().out
        assert ("1.2345678" in out, "bbb" in out, "No room" not in out) == (True, kept, kept)


def test_a_wide_terminal_or_a_file_loses_no_column(capsys, monkeypatch):
    table = Table(["value", "extra"], [["1" * 90, "b" * 20]], spare=["extra"])
    monkeypatch.setenv("COLUMNS", "130")
    terminal.show([Section("", [table])])
    monkeypatch.setenv("COLUMNS", "40")
    assert "bbb" in capsys.readouterr().out
    assert "bbb" in formats.as_text([Section("", [table])], "table")


def test_a_reference_is_one_method_and_joins_the_run():
    findings = investigate(TYPO, Choices("mean/t", reference="DL/wald"))
    assert (findings.reference.method, findings.choices.equivalence) == ("dl/wald", True)
    with pytest.raises(ValueError, match="one method"):
        Choices(reference="mfv")


def test_the_first_method_named_is_the_answer():
    found = investigate(CALM, Choices("weighted/internal,mean/t", equivalence=True))
    assert found.comparison.headline.method == HEADLINE
    assert first_line(found.comparison) == "9.98 ± 0.05, by weighted/internal"
    assert "by mean/t" in text(validation.compare(CALM, "mean/t,weighted/internal"), "latex")
    ranged = text(validation.compare(CALM, "mean/hpb", replicates=500))
    assert "which promises no coverage" in " ".join(ranged.split())
    assert "no coverage" not in text(validation.compare(CALM, "mean/t"))


def test_an_answer_whose_error_leaves_out_the_scatter_is_flagged():
    # The chi-square is 4 d^2 on 3, whose 1% point is 11.3.
    def line(distance, method):
        return first_line(validation.compare(Measurements([-distance, distance] * 2, 1.0), method))

    assert "(!) the scatter is 2.0 times the errors" in line(1.75, "weighted/internal")
    assert "(!)" not in line(1.65, "weighted/internal") + line(4.2, "weighted/birge")
    assert "(!) the scatter is 5.1 times" in line(4.4, "weighted/birge")


def test_the_first_screen_is_short_and_verbose_has_the_rest(run, file, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    source = file("value,uncertainty\n10.1,0.2\n10.4,0.3\n9.8,0.25\n10.9,0.4\n")
    short, long = (run("combine", source, *flags).out for flags in ([], ["--verbose"]))
    assert len(short.splitlines()) <= 49
    assert all(f"\n{name} " in short for name in SETS["default"])
    for words in ("priors: ", "credible: holds", "Further details", "mfv/hpb: dihesion 0.439"):
        assert words in long and words not in short
    assert "--verbose" in short and "--verbose" not in long
    assert (
        "value from" in short
        and max(map(len, short.splitlines())) <= 100
        and "No room" not in short
    )
    assert "priors: " in run("combine", source, "--format", "latex").out


def test_default_methods_that_do_not_apply_are_named_but_get_no_empty_row():
    comparison = validation.compare(Measurements([1, 2, 4]), "mean/t,dl/wald")
    unasked, named = text(comparison), text(comparison, methods="mean/t,dl/wald")
    assert "- dl/wald: not-applicable" in unasked and "\ndl/wald " not in unasked
    assert "\ndl/wald " in named


def test_a_field_chooses_the_record_that_is_shown_and_calibrated_on(run, data):
    asked = ("combine", data, "--methods", "weighted/birge", "--field", "trials")
    record = track_record("weighted/birge", 4, field="trials")
    out = " ".join(run(*asked).out.split())
    assert "In clinical trials" in out and "record (trials)" in out and record.share in out
    found = json.loads(run(*asked, "--calibrate", "history", "--format", "json").out)["results"]
    assert found[0]["track_record"]["held"] == record.held
    assert found[1]["details"]["nominal_level"] == record.nominal_level
    pairs = track_record("weighted/birge", 2, field="trials")
    assert run(*asked, "--by", "group").out.count(pairs.share) >= 2
    listed = "".join(run("combine", "--help").out.split())
    assert all(name in listed for name in FIELDS)


def test_a_history_of_ones_own_gives_the_record_and_is_never_overwritten(run, data, file):
    # Each mean is 0 +- 0.5, and three truths in four lie within that.
    truths = [0.1, -0.2, 0.3, 5.0] * 10
    rows = (f"q{k},{x},1,{truth},0\n" for k, truth in enumerate(truths) for x in (-1, 1, -2, 2))
    past = file("quantity,value,uncertainty,truth,truth_uncertainty\n" + "".join(rows), "past.csv")
    asked = ("combine", data, "--methods", "weighted/internal", "--history", past)
    out = " ".join(run(*asked).out.split())
    assert "In your history" in out and "75% of 40" in out
    assert "it is the input" in run(*asked, "--output", past).err


def test_the_first_line_counts_modes_and_suspects_while_it_can():
    def alarm(*records):
        return first_line(led_by(TYPO, records=records)).partition("(!) ")[2]

    assert alarm(Modes((Mode(Decimal(9), 1 / 3),) * 3)).startswith("the posterior has 3 modes")
    assert alarm(Modes((Mode(Decimal(9), 1),)), Clusters(())).startswith("the rows form two")
    assert alarm(Suspects((SUSPECT,) * 9)).startswith("9 suspect rows")
    assert alarm(Suspects((SUSPECT,) * 10)).startswith("many suspect rows")
    assert "(!) only 3 rows" in first_line(led_by(CALM.select([0, 1, 3])))
    assert ["standard" in first_line(led_by(CALM, level=x)) for x in (0.683, 0.6835)] == [0, 1]


def test_a_suspect_logarithm_has_two_more_digits_than_its_error():
    table = Measurements(np.log([10.0, 10.2, 99.5, 9.9]), 0.3, log=True)
    assert re.search(r"\nC +4\.6002 ", text(led_by(table, records=(Suspects((SUSPECT,)),))))


def test_a_ratio_has_errors_only_while_its_ends_share_a_digit():
    table = CALM.replace(log=True)
    assert "ratio of 1.0 +9.0 -0.9," in first_line(led_by(table, "0", "-2.3", "2.3"))
    assert "ratio of 1.00 [0.0993, 10.1]," in first_line(led_by(table, "0", "-2.31", "2.31"))


def test_many_groups_are_left_to_the_report():
    for count, listed in ((1, False), (12, True), (13, False)):
        table = Measurements(np.sin(np.arange(26)), 1.0, groups=np.arange(26) % count)
        sections = combine.sections(Findings(validation.compare(table, "mean/t")))
        (groups,) = (each for each in sections if each.title == "Groups")
        assert bool(groups.shown(Medium.TERMINAL)) == listed
        assert ("add bayes-grouped" in str(groups.shown(Medium.HTML))) == (count > 1)


def test_each_prior_gets_the_digits_of_the_narrowest_and_a_poor_fit_its_mark():
    comparison = validation.compare(CALM, "weighted/birge")
    ends = {"median": Decimal("10.123"), "low": Decimal("9.871"), "high": Decimal("10.449")}
    row = ends | {"prior": "a", "badly_sampled": False, "shift": -0.001, "width_ratio": 1}
    rows = [row, row | {"prior": "b", "badly_sampled": True, "high": Decimal(19), "shift": 0.5}]
    found = validation.PosteriorTable(comparison.answer, rows)
    assert results.prior_sensitivity(comparison, found).blocks[0].rows == [
        ["a", "10.12", "9.87", "10.45", "", "+0.00", "1.00"],
        ["b (poor fit)", "10.12", "9.87", "19.00", "", "+0.50", "1.00"],
    ]
