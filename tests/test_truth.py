import json
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from klmodels import Component, InputError, Measurements
from klmodels.distributions import Draws, Wald
from klmodels.readers import pdg_source
from validation import Estimates, Method, backtest, compare, track_record
from validation.backtesting import cases
from validation.backtesting.cases import part_of, truth_cases
from validation.backtesting.clustered import clustered_mean, clustered_quantile
from validation.backtesting.record_format import entry_of, read_entry, record_text
from validation.backtesting.scoring import Targets, interval_score, needed_score

# A is superseded by its own later result; the last two rows are discrepant and precise.
MASS = Measurements(
    [12, 11, 9, 10.0, 10.4],
    [2, 1, 1, 0.1, 0.1],
    years=[1960, 1970, 1979, 2000, 2001],
    labels="AABCD",
    included=[False, True, True, True, True],
)


def simulated(count, underquoted):
    """Three earlier rows whose errors are `underquoted`, and an honest later one."""
    rng, errors = np.random.default_rng(5), np.array([1.0, 1.0, 2.0, 0.3])
    values = 50 + rng.normal(size=(count, 4)) * errors * [*[underquoted] * 3, 1]
    years = [1990, 1990, 1991, 2000]
    return {f"q{k}": Measurements(row, errors, years=years) for k, row in enumerate(values)}


@pytest.fixture(scope="module")
def doubled():
    return backtest(simulated(1500, 2.0), "weighted/internal,weighted/birge", target="truth")


@pytest.mark.parametrize(
    ("selection", "values"),
    [("all-listed", [12, 11, 9]), ("curated", [11, 9]), ("superseded-dropped", [11, 9])],
)
def test_a_case_is_cut_where_the_scaled_reference_is_twice_as_precise(selection, values):
    (case,) = truth_cases({"mass": MASS}, selection=selection)
    assert (case.table.values.tolist(), case.cut_year) == (values, 1979)
    assert (case.reference, case.reference_error) == pytest.approx((10.2, 0.2))


def test_the_latest_cut_is_taken_and_only_accepted_rows_are_the_reference():
    table = Measurements([9, 11, 10, 10.1, 77], [1, 1, 0.2, 0.09, 0.01], years=range(5))
    (case,) = truth_cases({"a": table.replace(included=[True] * 4 + [False])})
    assert (len(case.table), case.reference) == (3, pytest.approx(10.1))
    assert not truth_cases({"a": Measurements([9, 11, 10], [1, 1, 0.36], years=range(3))})
    assert truth_cases({"a": Measurements([9, 11, 10], [1, 1, 0.35], years=range(3))})


def test_a_row_is_not_superseded_by_what_came_after_the_cut():
    (case,) = truth_cases({"a": MASS.replace(labels="CABCD")}, selection="superseded-dropped")
    assert len(case.table) == 3


def test_a_shared_error_is_not_averaged_away_in_the_reference():
    correlation = np.eye(5)
    correlation[3, 4] = correlation[4, 3] = 0.6
    (case,) = truth_cases({"a": MASS.replace(values=[12, 11, 9, 10, 10], correlation=correlation)})
    assert case.reference_error == pytest.approx(0.1 * np.sqrt(0.8))


def test_scores_are_those_of_the_table_combined_alone():
    scores = backtest({"mass": MASS}, "weighted/birge", target="truth").scores
    assert scores["selection"].tolist() == ["all-listed", "curated"]  # the third repeats one
    birge, internal = compare(
        MASS.replace(included=None).select([0, 1, 2]), "weighted/birge,gls/internal"
    )
    forecast, row = stats.norm(birge.estimate, np.hypot(birge.se, 0.2)), scores.iloc[0]
    assert row["pit"] == pytest.approx(forecast.cdf(10.2))
    assert row["log_score"] == pytest.approx(forecast.logpdf(10.2) + np.log(internal.se))
    assert row["width_0.95"] == pytest.approx(birge.se / internal.se)
    assert (row["size"], row["decade"]) == ("3-4 rows", 1970)

    # The textbook form of the weighted interval score: widths, and penalties for misses.
    def compressed(x):
        return np.arcsinh((x - internal.estimate) / internal.se)

    total, truth = abs(compressed(forecast.median()) - compressed(10.2)) / 2, compressed(10.2)
    for level in (0.6827, 0.95, 0.9973):
        low, high = compressed(np.array(forecast.interval(level)))
        total += (1 - level) / 2 * (high - low) + max(low - truth, 0) + max(truth - high, 0)
    assert row["interval_score"] == pytest.approx(total / 3.5)


def test_a_method_sees_each_table_where_it_lies_and_no_digit_is_lost():
    seen = []

    def compute(workspace):
        batch = workspace.batch
        seen.extend(
            zip(
                batch.locations(batch.values[:, 0]),
                batch.minus[:, 0] / batch.plus[:, 0],
                batch.streams,
                strict=True,
            )
        )
        return Estimates.wald(batch.values[:, 0], batch.quoted()[:, 0])

    digits = [f"429228004229873.00{end}" for end in (1, 3, 2)]
    errors = Component("u", [5e-4, 1e-3, 1e-4], [15e-4, 1e-3, 1e-4])
    clock = Measurements(digits, components=[errors], years=range(3))
    first_row = Method("first/wald", "confidence", "", compute)
    result = backtest({"clock": clock}, [first_row], target="truth")
    assert seen == [pytest.approx((429228004229873.0, 1 / 3, zlib.crc32(b"clock") % 2**31))]
    assert result.scores["pit"].item() == pytest.approx(stats.norm.cdf(1 / np.hypot(1, 0.1)))


def test_coverage_of_underquoted_errors_matches_the_closed_form(doubled):
    internal = 2.25**-0.5
    ratio = np.hypot(internal, 0.3) / np.hypot(2 * internal, 0.3)
    for row in doubled.rows().query("method == 'weighted/internal'").itertuples():
        expected = 2 * stats.norm.cdf(ratio * stats.norm.ppf((1 + row.level) / 2)) - 1
        error = np.sqrt(expected * (1 - expected) / 1500)
        assert abs(row.coverage - expected) < 4 * error
        assert row.coverage_se == pytest.approx(np.sqrt(row.coverage * (1 - row.coverage) / 1499))


@pytest.mark.parametrize("score", ["log_score", "interval_score"])
def test_scaling_underquoted_errors_is_a_paired_advantage(doubled, score):
    gain, error = doubled.advantage("weighted/birge", "weighted/internal", score)
    pairs = doubled.scores.pivot(index="quantity", columns="method", values=score)
    assert gain > 4 * error
    assert error == pytest.approx((pairs["weighted/birge"] - pairs["weighted/internal"]).sem())


def test_history_supports_the_level_that_doubles_an_underquoted_error(doubled):
    scores = doubled.scores.query("method == 'weighted/internal'")
    record = read_entry("it", entry_of(scores), rows=3, level=0.6827)
    # The error of a quantile of |z|, from the density there.
    error = np.sqrt(0.6827 * 0.3173 / 1500) / (2 * stats.norm.pdf(1)) * 2.1
    assert abs(stats.norm.ppf((1 + record.nominal_level) / 2) - 2) < 4 * error
    assert record.nominal_level_se == pytest.approx(2 * stats.norm.pdf(2) * error, rel=0.5)
    assert record.held == doubled.rows()["coverage"].iloc[0]
    apart = read_entry("it", entry_of(scores, held_out=True), rows=4, level=0.6827)
    assert apart.cases == sum(part_of(f"q{k}") == "held-out" for k in range(1500))
    assert "held-out cases" in str(apart)


def test_a_level_is_needed_for_what_the_references_own_error_does_not_explain():
    one = np.ones(3)
    targets = Targets(np.array([5.0, -5.0, 2.0]), 3 / stats.norm.ppf(0.975) * one, 0 * one, one)
    assert needed_score(Wald(0 * one, 2 * one), 0 * one, targets, 0.95) == pytest.approx([2, 2, 0])
    bounded = Draws.of(np.tile([-1.0, 0, 1], (3, 1)))
    assert needed_score(bounded, 0 * one, targets, 0.95).tolist() == [np.inf, np.inf, 0]


def test_the_interval_score_is_proper_and_tames_a_faulty_entry():
    truth, one = np.random.default_rng(2).normal(3, 2, 20_000), np.ones(20_000)
    probabilities = [0.5, 0.15865, 0.84135, 0.025, 0.975, 0.00135, 0.99865]

    def score(mean, sd, reference=truth):
        quantiles = np.outer(one, stats.norm(mean, sd).ppf(probabilities))
        return interval_score(quantiles, Targets(reference, one, 0 * one, one))

    for wrong in ((3, 1.5), (3, 2.7), (2.5, 2), (3.5, 2)):
        loss = score(*wrong) - score(3, 2)
        assert loss.mean() > 4 * stats.sem(loss)
    assert score(0, 1, 1e6 * one).max() < 15


def test_copies_within_a_cluster_add_no_precision():
    sample = np.random.default_rng(3).normal(size=400)
    copies, clusters = np.repeat(sample, 9), np.repeat(np.arange(400), 9)
    assert clustered_mean(copies, clusters) == pytest.approx((sample.mean(), stats.sem(sample)))
    alone = clustered_quantile(sample, np.arange(400), 0.5)
    assert clustered_quantile(copies, clusters, 0.5) == pytest.approx(alone, rel=0.1)
    # Half of 0 to 100 lie below 50, give or take 5%, which is 5 in their values.
    assert clustered_quantile(np.arange(101), np.arange(101), 0.5) == pytest.approx(
        (50, 5), rel=1e-3
    )
    assert np.isnan(clustered_mean([1, 2], [0, 0])[1])


def test_the_summary_clusters_by_particle(doubled):
    scores = doubled.scores.assign(particle=lambda rows: rows["pit"] > 0.1)
    plain, lumped = doubled.rows().iloc[0], replace(doubled, scores=scores).rows().iloc[0]
    assert lumped["particles"] == 2
    assert lumped["coverage_all_se"] > 5 * plain["coverage_all_se"]
    assert lumped["coverage_se"] == lumped["coverage_all_se"]


def test_paired_differences_are_clustered_by_particle_too(doubled):
    copies = doubled.scores.assign(quantity=lambda rows: rows["quantity"] + " again")
    twice = replace(doubled, scores=pd.concat([doubled.scores, copies]))
    pair = ("weighted/birge", "weighted/internal")
    assert twice.advantage(*pair) == pytest.approx(doubled.advantage(*pair))


def test_failed_fits_are_counted_and_the_record_is_of_the_intervals_given():
    def compute(workspace):
        estimate = np.where(np.arange(len(workspace.batch)) % 2, np.nan, 0.0)
        return Estimates.wald(estimate, np.ones(len(estimate)) / workspace.batch.unit)

    method = Method("half/wald", "confidence", "", compute)
    result = backtest(simulated(60, 1), [method], target="truth")
    hits = (np.abs(2 * result.scores["pit"].dropna() - 1) <= 0.6827).to_numpy(float)
    row = result.rows().iloc[0]
    expected = [60, 30, hits.mean(), hits.mean() / 2]
    assert 0.5 < hits.mean() < 1
    assert row[["cases", "usable", "coverage", "coverage_all"]].tolist() == pytest.approx(expected)
    record = read_entry("half", entry_of(result.scores), rows=3, level=0.6827)
    assert [record.cases, record.given, record.held_given, record.held] == pytest.approx(expected)
    assert record.held_given_se == pytest.approx(stats.sem(hits), abs=5e-4)
    assert record.held_se == pytest.approx(stats.sem([*hits, *[0] * 30]), abs=5e-4)
    assert f"{hits.mean():.0%} of 30 cases (and gave no interval in 30 more)" in str(record)
    # Only an interval that is given is ever calibrated, so the failures do not count against it.
    needed = result.scores["needed_0.6827"].quantile(0.6827)
    assert record.nominal_level == pytest.approx(2 * stats.norm.cdf(needed) - 1, abs=1e-3)


@pytest.mark.parametrize(("flagged", "copies"), [(0, 19), (3, 20)])
def test_the_view_warns_of_bad_sampling_and_of_few_clusters_only_when_so(flagged, copies):
    from klcli.render.formats import as_text
    from klcli.views.backtest_view import sections

    def compute(workspace):
        count = len(workspace.batch)
        rates = {"badly_sampled": np.arange(count) < flagged}
        return Estimates.wald(np.zeros(count), np.ones(count), rates=rates)

    methods = [Method("chain/wald", "credible", "", compute), "dl/wald"]
    result = backtest(simulated(copies, 1), methods, target="truth")
    printed = " ".join(as_text(sections(result), "table").split())
    assert printed.count("badly sampled") == (1 if flagged else 0)
    assert ("chain/wald: badly sampled in 3 of the cases" in printed) == bool(flagged)
    assert ("too few independent clusters" in printed) == (copies == 19)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "trut"}, "did you mean 'truth'"),
        ({"part": "held-out"}, "belong to the target 'truth'"),
        ({"target": "truth", "half": "unseen"}, "belongs to the target 'next'"),
        ({"target": "truth", "selection": "curate"}, "did you mean 'curated'"),
        ({"target": "truth", "data": Measurements([1, 2, 3], 1.0, years=range(3))}, "2 times as"),
        ({"target": "truth", "data": Measurements([1, 2, 3], 1.0)}, "needs a year"),
    ],
)
def test_what_cannot_be_backtested_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        backtest(**({"data": MASS, "methods": "dl/wald"} | options))


def test_the_command_on_a_users_table(tmp_path):
    from klcli.main import app

    lines = [
        f"<b>{name},{year:.0f},{value},{error}"
        for name, table in simulated(6, 1).items()
        for year, value, error in zip(table.years, table.values, table.uncertainties, strict=True)
    ]
    (tmp_path / "in.csv").write_text("\n".join(["quantity,year,value,error", *lines]))
    flags = ["--target", "truth", "--methods", "dl/wald,weighted/hc3", "--out", str(tmp_path)]
    printed = CliRunner().invoke(app, ["backtest", str(tmp_path / "in.csv"), *flags]).stdout
    assert "too few independent clusters (6)" in printed
    document = json.loads((tmp_path / "backtest.json").read_text(), parse_constant=pytest.fail)
    assert (document["target"], document["quantities"]) == ("truth", 6)
    assert document["differences"][1]["pairs"] == 6
    assert "data:image/svg" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_pdg_cases_agree_with_an_independent_pilot():
    pytest.importorskip("pdg")
    result = backtest(None, "weighted/birge", target="truth", selection="all-listed")
    scores = result.scores
    assert scores.groupby("particle")["part"].nunique().max() == 1
    assert (scores["quantity"].str[:4] == scores["particle"]).all()
    # A NumPy script's figures on 1,117 cases of the 2026 edition, rounded to whole percents.
    # The cases that only one of the two has can move a figure by their share.
    for short, count, pilot in ((True, 452, [59, 87, 94]), (False, 662, [54, 81, 92])):
        pit = scores["pit"][(scores["rows"] == 2) == short]
        assert abs(len(pit) / count - 1) < 0.02
        found = [100 * np.mean(np.abs(2 * pit - 1) <= level) for level in (0.6827, 0.95, 0.9973)]
        assert found == pytest.approx(pilot, abs=0.5 + 100 * abs(len(pit) / count - 1))


def test_the_split_is_fixed():
    assert (part_of("S042"), part_of("S041")) == ("choosing", "held-out")


def test_the_summary_has_sizes_and_decades_only_where_they_are_documented():
    tables = {"S041": MASS, "S042": MASS.replace(years=[1960, 1970, 1981, 2000, 2001])}
    result = backtest(tables, "weighted/birge", target="truth")
    kept = set(result.summary[["selection", "part", "by"]].itertuples(index=False, name=None))
    parts = ("all", "choosing", "held-out")
    expected = {("all-listed", part, by) for part in parts for by in ("all", "size")}
    expected |= {("curated", part, "all") for part in parts}
    assert kept == expected | {("all-listed", "all", "decade"), ("curated", "all", "size")}
    assert set(result.rows("decade")["group"]) == {"1970s", "1980s"}
    assert set(result.rows("size", "curated")["group"]) == {"2 rows"}
    assert result.differences(part="choosing")["pairs"].tolist() == [1]
    assert "interval_score" in repr(result)
    short = Measurements([1, 2], 1.0, years=[1, 2])
    half = backtest(tables | {"b": short}, "dl/wald", target="truth", part=part_of("b"))
    assert (half.quantities, half.skipped) == (1, 1)


def test_an_entry_is_stored_to_three_decimals_and_no_score_beyond_seven(doubled):
    scores = doubled.scores.query("method == 'weighted/internal'")
    for needed, stored in ((6.98765, 6.988), (7.1, None)):
        entry = entry_of(scores.assign(**{"needed_0.25": needed}))
        assert entry["3-4 rows"]["nominal_z"][0] == stored
    document = json.loads(record_text("a source", {"a/b": entry, "c/d": entry}))
    assert (document["source"], document["methods"]) == ("a source", {"a/b": entry, "c/d": entry})
    for count, pooled in ((100, False), (99, True)):
        sizes = np.repeat(["2 rows", "3-4 rows", "5 or more rows"], [count, 700, 800 - count])
        assert ("any size" in entry_of(scores.assign(size=sizes))) == pooled


@pytest.mark.parametrize(
    ("level", "held", "share"),
    [
        (0.99, 0.99, "99% of"),
        (0.99, 0.996, "99.6% of"),
        (0.99, 1, "100% of"),
        (0.9973, 0.9, "90.0%"),
    ],
)
def test_a_share_near_certainty_has_a_decimal(level, held, share):
    record = replace(
        track_record("weighted/birge", 2), level=level, held=held, cases=1000, failed=0
    )
    assert record.share.startswith(share)


def test_a_kind_of_apparatus_is_no_experiment_in_the_listings(monkeypatch):
    table = MASS.replace(labels=["DOE 60", "DOE 70", "ROE 79", "POE 00", "LOE 01"])
    listing = (table, table.included, ("HBC", "HBC", "HBC", "", "ALEP"), "pion")
    monkeypatch.setattr(pdg_source, "listings", lambda: {"mass": listing})
    (found,) = cases._pdg_listings.__wrapped__()
    assert found.experiments == ("HBC DOE", "HBC DOE", "HBC ROE", " POE", "ALEP")
