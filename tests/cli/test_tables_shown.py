"""The cells of the views' tables where a number is missing or extreme, and where lists end."""

from dataclasses import dataclass, replace
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest

import validation
from klcli.render.blocks import Medium, Table, pictures, warnings
from klcli.render.formats import as_text
from klcli.views import (
    answer,
    combine,
    details,
    documents,
    many,
    metrology,
    nuclear,
    particle,
    reading,
    record,
    report,
    results,
    show,
)
from klcli.views.findings import Choices, Findings, investigate, investigate_many
from klmodels import Component, Doubt, InputError, Measurements
from klmodels.readers import examine
from validation import Details, Settings, TrackRecord
from validation.backtesting.track_record import Field
from validation.methods.catalogue import HEADLINE
from validation.methods.details import Calibrated, Contrast, Contrasts, Suspect, Suspects

CALM = Measurements([10.0, 10.2, 9.8, 9.9], 0.1)
METHOD = "weighted/internal"


def changed(table=CALM, numbers=("10", "9.9", "10.1"), **changes):
    """A comparison whose one result has this estimate and these ends."""
    found = validation.compare(table, METHOD)
    exact = dict(zip(("estimate", "low", "high"), (x and Decimal(x) for x in numbers), strict=True))
    return replace(found, results=(replace(found.answer, exact=exact, **changes),))


def blocks(sections, title, medium=Medium.TERMINAL):
    return [block for each in sections if each.title == title for block in each.shown(medium)]


def table_of(sections, title, medium=Medium.TERMINAL):
    return next(block for block in blocks(sections, title, medium) if isinstance(block, Table))


def waves(count, error=1.0, **columns):
    return Measurements(np.sin(np.arange(count)), error, **columns)


def test_an_estimate_without_an_interval_stands_alone():
    lone = changed(CALM.replace(log=True), ("0.5", None, None), status="unresolved")
    assert answer.headline(lone).text == f"No result by {METHOD}"
    assert results.results_table(lone, "paren").rows[0][1:4] == ["0.50", "", ""]
    assert results.ratios_table(lone).rows == [[METHOD, "1.65", "", ""]]
    assert results.ratios_table(changed(lone.table, (None,) * 3)).rows == []
    endless = changed(lone.table, ("0.5", "0", "900"))
    assert results.ratio_text(endless.answer) == "1.65"
    whole = changed(lone.table, ("0", "-0.05", "0.05"))
    assert results.ratios_table(whole).rows == [[METHOD, "1.00 ± 0.05", "0.95", "1.05"]]
    assert results.ratios(changed(numbers=("1", "-800", "690")).answer) == {
        "estimate": Decimal("2.7182818284590452"),
        "low": 0,
        "high": pytest.approx(Decimal(690).exp()),
    }


def test_the_ends_get_the_digits_of_the_errors_as_they_are_written():
    lopsided = changed(numbers=("10", "9.98", "11"), se=0.5)
    assert results.results_table(lopsided, "paren").rows[0][2:4] == ["9.980", "11.000"]
    for start, ends in (("123456789", ["low", "high"]), ("1234567890", ["below", "above"])):
        found = changed(numbers=[start + end for end in (".2", ".1", ".3")], se=0.1)
        assert results.results_table(found).header[3:5] == ends


def test_scales_are_explained_only_where_there_are_some():
    for scale, column in ((None, []), (0.25, ["scale"])):
        found = changed(scale=scale, scale_name="tau")
        assert results.results_table(found).header[7:] == column
        assert results.scales(found) == [f"{METHOD}: tau 0.250." for _ in column]
        legend = blocks(combine.sections(Findings(found)), "Legend and priors")[0].items
        assert legend[-1].startswith("A scale describes") == bool(column)


def test_only_a_calibrated_range_that_was_given_is_described():
    records = (Calibrated(METHOD, "worst", "", 0.9, 0.01, 100),)
    assert results.calibrations(changed(records=records, summary="So")) == [f"{METHOD}: So."]
    assert results.calibrations(changed(records=records, status="unresolved")) == []


@pytest.mark.parametrize(("half", "median"), [(0.35, "5.12"), (0.36, "5.1"), (0.9, "5.1")])
def test_a_contrast_and_a_prior_get_the_digits_of_half_their_interval(half, median):
    contrast = Contrast("b - a", 5.123, 5 - half, 5 + half, 0.5)
    found = changed(records=(Contrasts((contrast,)),))
    assert results.contrasts_table(found).rows[0][1] == median
    row = {"median": Decimal("5.123"), "low": Decimal(5 - half), "high": Decimal(5 + half)}
    row |= {"prior": "a", "badly_sampled": False, "shift": 0, "width_ratio": 1}
    shown = results.prior_sensitivity(found, validation.PosteriorTable(found.answer, [row]))
    assert shown.blocks[0].rows[0][1] == median


def test_a_suspect_without_an_interval_has_the_estimate_alone():
    suspects = Suspects((Suspect("C", 0.9, 2, Decimal("10.0321"), None, None, None),))
    table = CALM.replace(log=True, uncertainties=0.5)
    found = changed(table, method=HEADLINE, records=(suspects,), se=0.1)
    assert answer.suspects_table(found).rows == [["C", "9.800", "0.90", "10.03"]]
    assert answer.suspects_table(changed(method=HEADLINE)) is None


def test_an_error_near_the_birge_scaled_one_has_allowed_for_the_scatter():
    table = Measurements([-3, 3] * 2, 1.0)  # That error is sqrt(3).
    for share, flagged in ((0.89, True), (0.91, False)):
        found = changed(table, ("0", "-9", "9"), se=share * 3**0.5)
        assert bool(answer.alarms(found, found.answer)) == flagged


def test_worries_come_as_doubts_then_the_answers_then_the_tables():
    found = changed(CALM.replace(doubts=[Doubt("doubt")]), warnings=("own",))
    found = replace(found, warnings=("table", "doubt"))
    assert answer.worries(Findings(found)) == ["doubt", f"{METHOD}: own", "table"]
    page = Findings(found, omissions=["no room"])._repr_html_()
    assert page.startswith(found._repr_html_()) and "<li>no room</li>" in page


def test_choices_are_checked_against_each_other():
    for options in ({"audit": True}, {"calibrate": "worst"}):
        assert Choices(METHOD, datasets=2, **options).datasets == 2
        with pytest.raises(InputError, match="from 2 to 10,000,000"):
            Choices(METHOD, datasets=1, **options)
    for calibrate in (None, "history"):
        with pytest.raises(InputError, match="--datasets belongs to"):
            Choices(METHOD, datasets=2, calibrate=calibrate)
    with pytest.raises(InputError, match="takes one method"):
        Choices(reference="dl/wald,mean/t")
    sampled = "bayes-normal/nuts,bayes-student/nuts"
    assert len(Choices(f"{sampled},{HEADLINE}", netcdf=True).chosen()) == 3
    with pytest.raises(InputError, match="holds one posterior"):
        Choices(sampled, netcdf=True)
    assert [Choices(METHOD, audit=audit).further_tables for audit in (True, False)] == [1, 0]


def track(field="particle", **changes):
    usual = TrackRecord(METHOD, 0.6827, "3-4 rows", 4, 200, 0, 0.5, 0.1, False, None, None, field)
    return replace(usual, **changes)


def fields(monkeypatch, *records):
    class Kept(Field):
        def records(self, methods, *_):
            return {m.name: each for m in methods for each in records if each.field == self.name}

    found = {each.field: Kept(each.field, each.field.upper(), "Mind.") for each in records}
    monkeypatch.setattr(record, "FIELDS", found)
    return found


def test_a_record_says_when_it_is_thin_or_often_without_an_interval():
    cells = [record.cell(track(failed=failed, held=0.495)) for failed in (1, 2)]
    assert cells == ["50% of 199", "50% of 198, none in 2"]
    assert [record.cell(track(cases=n)) for n in (18, 20)] == ["9 of 18: too few", "50% of 20"]


def test_the_sentence_under_the_answer_spans_the_fields_with_enough_cases(monkeypatch):
    found, thin = changed(), track("t", cases=10)
    fields(monkeypatch, track("a", held=0.7), thin, track("b", held=0.4), track("c"), track("d"))
    assert record.sentence(found, METHOD) == (
        "On real tables from 4 fields, this interval held the later value in 40% (B, the worst) "
        "to 70% (A) of the cases; in T, 5 of 10, too few to judge by. Choose your own with --field."
    )
    fields(monkeypatch, track("a", level=0.9973), track("b", level=0.9973, held=0.4))
    assert "in 40.0% (B, the worst) to 50.0% (A)" in record.sentence(found, METHOD)
    history = fields(monkeypatch, track("a"), thin)["a"]
    alone = "In A, on tables of 3-4 rows, it held the later value in 50% of 200 cases."
    assert record.sentence(found, METHOD) == alone
    assert "(none had more than 4 rows)" in record.sentence(changed(waves(5)), METHOD)
    assert set(record.entries(found, history)[METHOD]["track_records"]) == {"a", "t"}
    failed = record.entries(changed(status="unresolved"), history)
    assert failed == {METHOD: {"track_record": None, "track_records": {}}}
    assert record._tables([track(), track(size="x")], 2) == "tables of 2 rows or any size"


def test_provenance_and_csv_leave_out_only_what_says_nothing():
    for sha256 in ("", "ab"):
        (facts,) = report.provenance("", Settings(), "a.csv", sha256).shown(Medium.HTML)
        assert facts.items.get("SHA-256 of the input") == (sha256 or None)
        assert "level 0.6827" in facts.items["settings"] and "None" not in facts.items["settings"]
    header = documents.tidy([{"quantity": "a"}]).header
    assert header[:2] == ["quantity", "method"] and header[-1] == "table_warnings"


def test_details_without_a_docstring_get_no_caption_and_long_lists_end():
    @dataclass(frozen=True)
    class Plain(Details):
        steps: tuple
        sizes: tuple

    found = changed(records=(Plain(({"k": 1},) * 31, tuple(range(13))),))
    line, listed = details.blocks(found, {"always"})
    assert line.items[0].endswith("10, 11 and 1 more.")
    assert listed.closing == f"{METHOD}: steps. 1 more rows are not shown."


def test_en_is_marked_past_one_and_gets_a_power_of_ten_when_it_is_huge():
    # Each difference from the mean of two rows has U = sqrt(2).
    def cells(difference):
        found = validation.key_comparison(Measurements([0, 2**1.5 * difference], 1.0))
        return metrology._degrees(found).rows[1][-2:]

    assert [cells(en) for en in (0, 0.99, 1.01)] == [["+0.00", ""], ["+0.99", ""], ["+1.01", "yes"]]
    assert (cells(9999)[0], cells(10_001)[0]) == ("+9999.00", "+1.00e+04")


@pytest.mark.parametrize(
    ("rows", "medium", "whole"),
    [(5, "TERMINAL", True), (6, "TERMINAL", False), (30, "HTML", True), (31, "HTML", False)],
)
def test_a_bilateral_matrix_is_given_only_where_it_fits(rows, medium, whole):
    sections = metrology._key_comparison(validation.compare(waves(rows), METHOD), METHOD, "pm")
    (shown,) = blocks(sections, "Bilateral degrees of equivalence", Medium[medium])
    assert isinstance(shown, Table) == whole


def test_the_diagnostics_say_what_they_make_of_correlations():
    # The chi-square is 4 d^2 on 3, whose p is 0.00015 here if the rows are independent.
    table = Measurements([-2.25, 2.25] * 2, 1.0)
    for shared in (0, 0.01):
        found = investigate(table.share("uncertainty", shared), Choices(METHOD, reference=METHOD))
        *_, subset, tree = metrology.sections(found)
        assert subset.blocks[0].endswith("correlations are used.") == bool(shared)
        assert tree.blocks[0].caption.endswith("the declared correlations.") == bool(shared)
        assert tree.blocks[0].rows[0][3] == "0.00015"


def test_an_adjusted_error_has_a_third_digit_only_if_its_value_has():
    assert [nuclear._digits(Decimal(x), 0.25)(0.25) for x in ("1.25", "1.255")] == ["0.25", "0.250"]
    assert nuclear._digits(Decimal("1.255"), 0.15)(0.15) == "0.150"
    table = Measurements(np.arange(61) ** 2, 1.0)
    adjusted = tuple(SimpleNamespace(row=row, quoted=1.0, used=None) for row in range(61))
    result = SimpleNamespace(method="m", record=lambda _: SimpleNamespace(adjusted=adjusted))
    listed = nuclear._adjusted(table, [result])
    assert listed.rows[0][-1] == "dropped" and listed.closing.endswith(
        " 1 more rows are not shown."
    )


def test_blue_lists_the_largest_source_first_and_says_where_a_scan_is_singular():
    errors = [Component("small", 0.3, shared=0.5), Component("large", 0.4, shared=0.5)]
    table = Measurements([1.0, 3.0], components=errors)
    found = particle.sections(investigate(table, Choices("gls/internal", scan_correlations=True)))
    sources = table_of(found, "BLUE: uncertainty by source")
    assert [row[0] for row in sources.rows] == ["large", "small", "total"]
    scan = table_of(found, "BLUE: scan of the correlations")
    # The variance of the mean is 0.25 (1 + rho) / 2.
    assert scan.rows[0][:3] == ["all together", "2.00 ± 0.35", "singular"]
    assert "BLUE gives 2.00 ± 0.43." in scan.caption
    table = table.replace(components=[Component("stat", 0.3), errors[1]])
    lead = particle.sections(investigate(table, Choices("gls/internal")))[0].blocks[0]
    assert lead == "2.00 ± 0.21 (stat) ± 0.35 (syst)"


def test_long_tables_of_one_quantity_end_or_are_left_to_the_report():
    for rows, medium in ((30, Medium.ANY), (31, Medium.HTML)):
        assert (
            particle.sections(investigate(waves(rows), Choices("gls/internal")))[-1].medium
            == medium
        )
    found = validation.compare(waves(501, groups=np.arange(501) % 101), METHOD)
    assert results.groups_table(found).closing.endswith(" 1 more rows are not shown.")
    read = table_of([combine._input(found.table)], "Input", Medium.HTML)
    assert read.closing == "1 more rows are not shown." and read.rows[-1][0] == "row 500"
    assert show.rows_table(waves(1001)).closing == read.closing
    assert Table(["n"], [[1]] * 1001).closing == read.closing
    assert Table(["n"], [[1]] * 1000).closing == ""
    for count, last in ((13, "12"), (14, "2 more are in the JSON")):
        assert reading.conversion_lines(CALM.replace(conversions=range(count)))[12:] == [last]


def test_an_overview_ranks_more_on_the_page_and_draws_the_worst(monkeypatch):
    monkeypatch.setattr("validation.figures.forests.forest_sheets", lambda _: iter([("", 0, "")]))
    tables = {f"q{k}": Measurements([0, 9 + k], 1.0, quantity=f"q{k or 'x'}") for k in range(51)}
    sections = many.sections(investigate_many(tables, Choices(METHOD)))
    assert table_of(sections, "Overview", Medium.HTML).caption.startswith("The 50 most")
    assert list(pictures(sections[:1])) == [f"forest-rank-{rank}" for rank in range(1, 7)]
    listed = table_of(sections, "Results", Medium.HTML)
    assert [row[:2] for row in listed.rows[:2]] == [["q0", "qx"], ["q1", None]]
    assert "CSV and JSON hold the other" not in listed.caption and not listed.spare
    assert many._tidy([{"method": f"{HEADLINE} (!)"}], "", Medium.TERMINAL).spare == ["method"]
    one = many.sections(investigate_many({"a": CALM}, Choices(METHOD)))
    assert as_text(one, "table").startswith("Overview\n1 quantity.\n") and not warnings(one)


def test_show_lists_the_rows_that_are_not_in_the_table_and_each_columns_first_cell():
    columns = {
        "label": ["x" * 41, *range(22)],
        "value": [1.5, 2.5, *[None] * 21],
        "error": [1] * 23,
    }
    sections = show.sections(examine(columns, skip_missing=True))
    absent = table_of(sections, "Not in the table")
    assert (absent.rows[0][0], absent.closing) == ("row 3", "1 more rows are not shown.")
    assert table_of(sections, "Columns").rows[0] == [1, "label", "x" * 40, "label"]
    noted = table_of(show.sections(examine({"x": [5.1, 5.3], "2σ": [0.2, 0.4]})), "Columns")
    assert noted.header[-1] == "note"
    wide = {"value": [1.5, 2.5]} | {f"remark {k}": ["a", "b"] for k in range(60)}
    assert show.columns(examine(wide))[0].blocks[0].closing == absent.closing
    tables = dict.fromkeys(map(str, range(51)), CALM)
    assert "first 50 are shown" in show.quantities(tables)[-1].blocks[0]


def test_show_has_plain_values_and_a_column_for_each_of_a_few_components():
    table = Measurements(["1e-7", "1e-6", "1e19", "1e20"], covariates={"year": 3, "T": 4})
    shown = show.rows_table(table)
    assert [row[1] for row in shown.rows] == ["1e-7", "0.000001", "1" + "0" * 19, "1e+20"]
    assert shown.header[2:] == ["year", "covariate T"]
    parts = [Component(name, 1, 2) for name in ("uncertainty", *"bcde")]
    for count, header in ((4, ["uncertainty (sides)", *"bcd"]), (5, [])):
        assert show.rows_table(CALM.replace(components=parts[:count])).header[3:] == header


def test_the_number_of_simulated_tables_reaches_the_audit(monkeypatch):
    monkeypatch.setattr(validation, "audit", lambda *_, progress, **sizes: sizes)
    for datasets, sizes in ((None, {}), (7, {"datasets": 7})):
        assert investigate(CALM, Choices(METHOD, audit=True, datasets=datasets)).audit == sizes


def test_two_groups_have_their_means_and_shares_of_the_weight():
    found = validation.compare(Measurements([1, 3, 8], [1, 1, 2], groups="aab"), METHOD)
    assert results.groups_table(found).rows == [
        ("a", 2, "2.0", "2.0", "0.7", "88.89"),
        ("b", 1, "8.0", "8.0", "2.0", "11.11"),
    ]
