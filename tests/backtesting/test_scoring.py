"""The scores of hand-made answers, and how cases are batched and summed up."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from klmodels import Batch, Measurements
from klmodels.distributions import Wald
from klmodels.readers import History
from validation import Estimates, backtest, plot_backtest, track_record, truth_cases
from validation.backtesting.cases import Source, TruthCase, part_of
from validation.backtesting.scoring import Targets, _alike, _targets, needed_score, truth_measures

PAIR = Measurements([9, 11], 1.0)


def test_the_score_that_is_needed_is_measured_from_the_median():
    median, zero = np.full(5, 40.0), np.zeros(5)
    targets = Targets(median + np.array([0.6, -0.6, 0.1, -0.1, 0]), zero, zero, zero)
    assert_allclose(
        needed_score(Wald(median, zero + 0.2), median, targets, 0.95), [3, 3, 0.5, 0.5, 0]
    )


def test_draws_are_smoothed_by_a_quarter_of_their_width_and_a_point_has_no_density():
    draws = np.array([np.linspace(0.7, 1.1, 101), np.full(101, 0.9), np.linspace(0.7, 1.1, 101)])
    estimates = Estimates.from_draws(draws, rates={"badly_sampled": np.array([0.5, 0, 0])})
    targets = Targets(np.array([1.15, 1.15, np.nan]), np.zeros(3), np.full(3, 0.8), np.full(3, 2.0))
    with np.errstate(all="ignore"):
        (found,) = truth_measures(estimates, targets)
    density = stats.norm.pdf(1.15, draws[0], 0.2 * 0.6827 / 4).mean()
    assert_allclose(found["log_score"][:2], [np.log(2 * density), -np.inf])
    assert found["badly_sampled"].tolist() == [True, False, False]


def test_an_interval_without_ends_is_withheld_and_a_failure_stays_one():
    estimates = Estimates.wald(np.array([0, 0, np.nan]), np.array([1, np.nan, 1]))
    with np.errstate(all="ignore"):
        (found,) = truth_measures(estimates, Targets(*np.ones((4, 3))))
    assert found["status"].tolist() == ["ok", "withheld", "unresolved"]


def test_only_tables_with_the_same_columns_and_no_correlations_share_a_batch():
    linked = PAIR.replace(correlation=[[1, 0.5], [0.5, 1]])
    tables = [PAIR, linked, linked, Measurements([9, 11]), PAIR.replace(years=[1, 2]), PAIR]
    cases = [TruthCase("", table, 0, 0, 0, "") for table in tables]
    assert list(_alike(cases)) == [[0, 5], [1], [2], [3], [4]]


def test_values_without_errors_are_measured_by_their_scatter_or_else_their_unit():
    tables = {"a": Measurements([0, 1]), "b": Measurements([0, 1, 2, 3]), "c": Measurements([2, 2])}
    known = {name: History(table, 3) for name, table in tables.items()}
    cases = truth_cases(known)
    batch = Batch.from_tables(list(tables.values()))
    errors = batch.widths(_targets(cases, batch).internal)
    assert_allclose(errors, [0.5, stats.sem([0, 1, 2, 3]), 1])


def test_a_part_has_its_own_cases_in_the_summary_and_the_differences():
    names = {"S042": 10.5, "S041": 9, "abc": 13}
    known, seen = {name: History(PAIR, truth) for name, truth in names.items()}, []
    known["long"] = History(Measurements(range(17), 1.0), 7)
    methods = ["weighted/internal", "weighted/birge"]
    result = backtest(known, methods, target="truth", progress=lambda *step: seen.append(step[1:]))
    assert (seen, result.settings.replicates) == ([(1, 4), (2, 4), (3, 4), (4, 4)], 1000)
    assert list(result.scores)[:2] == ["method", "selection"]
    for part in ("choosing", "held-out"):
        inside = result.scores[[part_of(name) == part for name in result.scores["quantity"]]]
        means = inside.groupby("method")[["log_score", "interval_score"]].mean()
        gains = [result.advantage(*methods, score, part=part)[0] for score in means]
        assert_allclose(gains, (means.loc[methods[0]] - means.loc[methods[1]]) * [1, -1])
        row = result.rows(part=part).iloc[-1]
        assert row["cases"] == len(inside) / 2
    widths = result.scores.query("method == 'weighted/birge'")["width_0.95"]
    assert result.rows().iloc[-1]["width"] == pytest.approx(widths.median())


def test_the_part_is_the_last_bit_of_the_hash():
    for name in "abcdefghijkl":
        odd = int(hashlib.sha256(name.encode()).hexdigest(), 16) % 2
        assert (part_of(name) == "held-out") == odd


def test_a_source_and_a_record_say_what_they_are(tmp_path):
    pd.DataFrame({"value": [1, 2], "error": 1, "truth": 3}).to_csv(tmp_path / "a.csv", index=False)
    assert "a.csv: " in Source.of(tmp_path / "a.csv", {}).description
    assert "(field: particle), at 95%" in track_record("dl/wald", 2, 0.95)._repr_html_()


def test_one_interval_is_enough_for_a_mark():
    result = backtest({"a": History(PAIR, 10)}, "weighted/birge", target="truth")
    mark = plot_backtest(result, 0.95, Figure().subplots()).containers[0][0]
    assert mark.get_xdata().tolist() == [100]
