"""Track records by field and from a user's own past, and how they are worded."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from klcli.views import record as view
from klmodels import InputError, Measurements
from klmodels.readers import History
from validation import Estimates, Method, calibrate, compare, track_record
from validation.backtesting import track_record as records
from validation.backtesting.record_format import cases_needed
from validation.backtesting.track_record import FIELDS, history_of
from validation.methods.catalogue import BUILT_IN, HEADLINE

THREE = Measurements([1, 2, 4], 1.0)
BIRGE, INTERNAL = "weighted/birge", "weighted/internal"


def past(count, rows=3, factor=2.0, name="q"):
    """Known values at the quantiles of an error that is `factor` times the quoted one."""
    errors = factor * stats.norm.ppf((np.arange(count) + 0.5) / count) / np.sqrt(rows)
    table = Measurements(np.arange(rows) - (rows - 1) / 2, 1.0)
    return {f"{name}{k}": History(table, error) for k, error in enumerate(errors)}


@cache
def stored(field):
    return json.loads((records.FOLDER / f"{field}.json").read_bytes())["methods"]


def pooled(field, method, level):
    """The fraction that held, over every size."""
    entry, place = stored(field)[method], {0.6827: 3, 0.95: 8}[level]
    sizes = [kept for size, kept in entry.items() if size != "any size"]
    return sum(kept["held"][place] for kept in sizes) / sum(kept["cases"] for kept in sizes)


# Another script's extraction of each source: its cases, and its percentages at 68.27 and 95.
@pytest.mark.parametrize(
    ("field", "cases", "headline", "birge"),
    [
        ("half-lives", 349, (67, 94), (55, 80)),
        ("cross-sections", 79, (53, 92), (44, 73)),
        ("trials", 1089, (76, 97), (64, 89)),
        ("radiocarbon", 96, (74, 96), (58, 86)),
        ("star-clusters", 1359, (34, 67), (24, 46)),
        ("psychology", 14, (14, 36), (14, 36)),
    ],
)
def test_each_field_agrees_with_an_independent_extraction(field, cases, headline, birge):
    for method, percents in ((HEADLINE, headline), (BIRGE, birge)):
        for level, percent in zip((0.6827, 0.95), percents, strict=True):
            error = np.sqrt(percent * (100 - percent) / cases)
            assert abs(100 * pooled(field, method, level) - percent) < 3 * error
    assert stored(field).keys() == stored("particle").keys()


def test_the_report_and_the_shipped_records_agree():
    summary = pd.read_csv(Path(__file__).parents[2] / "reports/fields/summary.csv")
    for row in summary.query("by == 'all'").to_dict("records"):
        if row["usable"]:
            held = row["given_68.27"] / 100 * row["usable"] / row["cases"]
            assert pooled(row["field"], row["method"], 0.6827) == pytest.approx(held, abs=6e-4)


def test_another_version_of_the_format_is_refused(tmp_path, monkeypatch):
    text = (records.FOLDER / "psychology.json").read_bytes()
    (tmp_path / "later.json").write_bytes(text.replace(b'"version": 2', b'"version": 3'))
    monkeypatch.setattr(records, "FOLDER", tmp_path)
    with pytest.raises(InputError, match="not in version 2"):
        track_record(BIRGE, 3, history=records.Field("later", "", ""))


def test_a_field_is_named_or_a_history_given():
    with pytest.raises(InputError, match="did you mean 'trials'"):
        track_record(BIRGE, 3, field="trial")
    with pytest.raises(InputError, match="not both"):
        track_record(BIRGE, 3, field="trials", history=past(2))
    with pytest.raises(InputError, match="world 'history', not 'worst'"):
        calibrate(compare(THREE, BIRGE), field="trials")


def test_a_history_without_known_values_is_cut_by_year():
    dated = Measurements([9, 11, 10.2], [1, 1, 0.1], years=[1970, 1980, 2000])
    record = track_record(
        INTERNAL, 2, history={"near": dated, "far": dated.replace(values=[9, 11, 20])}
    )
    assert (record.field, record.cases, record.held) == ("own", 2, 0.5)
    with pytest.raises(InputError, match=r"in the history: .* needs a year"):
        track_record(INTERNAL, 2, history=THREE)


def test_star_clusters_take_levels_beyond_those_recorded_and_say_where_none_will_do():
    comparison = compare(THREE.select([0, 1]), [HEADLINE, BIRGE], level=0.95)
    plain, _, wide, none = calibrate(comparison, "history", field="star-clusters")
    assert wide.details["nominal_level"] > 0.9973
    assert wide.high - wide.low > 2 * (plain.high - plain.low)
    assert "in star clusters" in wide.summary
    assert wide.warnings == (FIELDS["star-clusters"].caveat,)
    assert none.status == "withheld"
    assert "no level reaches 95%" in none.reason


def test_too_few_cases_calibrate_nothing():
    assert [cases_needed(level) for level in (0.5, 0.8, 0.95, 0.9973)] == [20, 25, 100, 1852]
    row = calibrate(compare(THREE, BIRGE), "history", field="psychology").results[1]
    assert row.status == "withheld"
    assert "14 real tables of any size are too few to calibrate 68.27%: it takes 20" in row.reason
    few, enough = (track_record(INTERNAL, 3, history=past(count)) for count in (19, 20))
    assert (few.too_few, few.nominal_level, view.cell(few)) == (True, None, "7 of 19: too few")
    assert (enough.too_few, view.cell(enough)) == (False, "40% of 20")
    assert str(few).endswith("known value in 7 of 19 cases, which are too few to judge by")
    assert "held the known value in 40% of 20 cases." in enough._repr_html_()


def test_a_size_with_too_few_cases_gives_way_to_all_sizes():
    mixed = history_of(history=past(20, 2, 1.0, "short") | past(19, 3))
    two, three, nine = (track_record(INTERNAL, rows, history=mixed) for rows in (2, 3, 9))
    assert [(each.size, each.cases) for each in (two, three)] == [("2 rows", 20), ("any size", 39)]
    assert (two.held, three.held) == pytest.approx((14 / 20, 21 / 39))
    assert nine == three

    def caution(rows):
        comparison = compare(Measurements(range(rows), 1.0), INTERNAL)
        return calibrate(comparison, "history", history=mixed).results[1].warnings[0]

    assert caution(2) == mixed.caveat
    assert caution(3).endswith("Too few of its tables have 3-4 rows, so those of any size count.")
    assert caution(4).endswith("None of its tables has over 3 rows, and yours has 4.")


@pytest.mark.parametrize(("factor", "words"), [(2, "nominal level 95"), (5, "level of 5.0")])
def test_a_users_own_method_is_calibrated_on_their_own_past(factor, words):
    def compute(workspace):
        batch = workspace.batch
        return Estimates.wald(batch.values.mean(1), batch.quoted()[:, 0] / np.sqrt(batch.width))

    mine = Method("mine/wald", "confidence", "", compute)
    comparison = compare(THREE, [mine])
    plain, row = calibrate(comparison, "history", history=past(200, factor=factor))
    assert row.high - row.estimate == pytest.approx(factor * plain.se, rel=0.01)
    assert words in row.summary
    assert "200 tables of 3-4 rows in your history" in row.summary
    unscored = calibrate(comparison, "history", field="trials").results[1]
    assert "pass them as --history" in unscored.reason


def test_a_history_is_scored_afresh_in_each_call_but_once_in_a_run():
    width, calls = [1.0], []

    def compute(workspace):
        calls.append(len(workspace.batch))
        return Estimates.wald(np.zeros(calls[-1]), np.full(calls[-1], width[0]))

    mine, tables = Method("mine/wald", "confidence", "", compute), past(20)
    narrow = track_record(mine, 3, history=tables)
    width[0] = 100
    assert track_record(mine, 3, history=tables).held == 1 > narrow.held
    one_run = history_of(history=tables)
    for level in (0.5, 0.9):
        track_record(mine, 3, level, history=one_run)
    assert calls == [20, 20, 20]


def test_the_sentence_gives_the_range_over_the_fields_and_names_the_worst():
    comparison = compare(THREE, [HEADLINE, replace(BUILT_IN[1], name="mine/exact")])
    held = {field: track_record(HEADLINE, 3, field=field).held for field in FIELDS}
    sentence = view.sentence(comparison, HEADLINE)
    assert "from 6 fields" in sentence
    assert (
        f"{held['star-clusters']:.0%} (star clusters, the worst) to {max(held.values()):.0%}"
        in sentence
    )
    assert "in psychology, 2 of 14, too few" in sentence
    assert view.sentence(comparison, HEADLINE, FIELDS["trials"]).startswith(
        "In clinical trials, on tables of 3-4 rows, it held the later value in "
        f"{held['trials']:.0%}"
    )
    assert view.sentence(comparison, "mine/exact") == ""
    assert view.sentence(comparison, "mine/exact", FIELDS["trials"]).startswith("It has no record")
    entry = view.entries(comparison, FIELDS["trials"])[HEADLINE]
    assert (entry["track_record"]["field"], entry["track_record"]["held"]) == (
        "trials",
        held["trials"],
    )
    gists = entry["track_records"]
    assert {field: gist["held_given"] for field, gist in gists.items()} == pytest.approx(held)


def test_a_record_in_one_field_alone_is_no_range(monkeypatch):
    monkeypatch.setattr(view, "FIELDS", {"trials": FIELDS["trials"]})
    assert view.sentence(compare(THREE, BIRGE), BIRGE).startswith("In clinical trials, on tables")


def test_the_legend_explains_only_the_marks_that_are_there():
    (marked,) = view.explanation(compare(Measurements(range(99), 1.0), [HEADLINE, "mfv/sandwich"]))
    (plain,) = view.explanation(compare(THREE, BIRGE))
    for words in ("'none in' counts", "* on cases", "(none had more than 45 rows)"):
        assert words in marked
        assert words not in plain
    assert view.cell(track_record("pdg/scaled", 21)).endswith("% of 290")
    assert view.cell(track_record(HEADLINE, 2)) == "67% of 196*"
    assert view.cell(track_record("logistic/bootstrap", 21)).endswith("% of 85, none in 207")
