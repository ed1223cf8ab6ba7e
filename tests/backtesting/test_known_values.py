"""Backtests on known values, and what a user's method is given in any backtest."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from klmodels import InputError, Measurements
from klmodels.readers import History
from validation import Estimates, Method, backtest, truth_cases
from validation.methods.failures import MethodWarning

ROUNDS = pd.DataFrame(
    {
        "quantity": list("aabbbcc"),
        "cluster": list("xxxxxyy"),
        "value": [9.0, 12.0, 1.0, 2.0, 6.0, 50.0, 54.0],
        "uncertainty": [1.0, 1.0, 2.0, 2.0, 2.0, 3.0, 3.0],
        "truth": [10.0, 10.0, 5.0, 5.0, 5.0, 60.0, 60.0],
        "truth_uncertainty": [0.0, 0.0, 0.5, 0.5, 0.5, 0.0, 0.0],
    }
)
# The weighted means, and the forecasts' standard deviations.
MEANS, SDS = np.array([10.5, 3.0, 52.0]), np.sqrt([1 / 2, 4 / 3 + 0.25, 9 / 2])
SHORT = Measurements([9, 11, 10, 10.2], [1, 1, 1, 0.1], years=[1970, 1980, 1990, 2000])
LONG = Measurements([*range(9), 4.1], [*[1] * 9, 0.1], years=range(1990, 2000))


def method(compute):
    return Method("mine/wald", "confidence", "", compute)


def test_all_rows_are_scored_against_the_known_value_without_years():
    result = backtest(ROUNDS, "weighted/internal", target="truth")
    scores, forecast, truths = result.scores, stats.norm(MEANS, SDS), [10, 5, 60]
    assert scores["rows"].tolist() == [2, 3, 2]
    assert scores["pit"].tolist() == pytest.approx(forecast.cdf(truths))
    internal = np.sqrt([1 / 2, 4 / 3, 9 / 2])
    assert scores["log_score"].tolist() == pytest.approx(forecast.logpdf(truths) + np.log(internal))
    # At 95% the cluster x held twice, and y missed: their deviations sum to 2/3 and -2/3.
    row = result.rows().iloc[1]
    assert row[["clusters", "coverage", "coverage_se"]].tolist() == pytest.approx([2, 2 / 3, 4 / 9])
    assert result.rows("decade").empty
    assert "assigned from those same results" in result.limits[0]
    assert "Quantities scored: 3; skipped: 0." in result._repr_html_()


def test_known_values_beat_years_and_those_without_one_are_skipped():
    known = {"a": History(SHORT.replace(included=[0, 1, 1, 1]), Decimal(7), 0.25), "b": LONG}
    (case,) = truth_cases(known)
    assert (case.table.values.tolist(), case.reference) == ([11, 10, 10.2], pytest.approx(7))
    assert (case.reference_error, case.cut_year, case.particle) == (0.25, 2000, "a")
    assert backtest(known, "dl/wald", target="truth").skipped == 1
    assert "only with --target truth" in backtest(known, "dl/wald").doubts[0]
    assert not backtest({"b": LONG}, "dl/wald").doubts


def test_a_known_value_keeps_every_digit():
    clock = Measurements(["429228004229873.001", "429228004229873.003"], 1e-3)
    known = {"clock": History(clock, Decimal("429228004229873.0025"))}
    pit = backtest(known, "weighted/internal", target="truth").scores["pit"].item()
    assert pit == pytest.approx(stats.norm.cdf(0.5 * np.sqrt(2)))


def test_results_without_uncertainties_are_measured_by_their_standard_error():
    known = {"a": History(Measurements([1, 2, 6]), 4), "b": History(Measurements([5, 8]), 4)}
    scores = backtest(known, "mean/t", target="truth").scores
    expected = stats.t([2, 1], [3, 6.5], [np.sqrt(7 / 3), 1.5])
    assert scores["pit"].tolist() == pytest.approx(expected.cdf(4), abs=1e-6)
    assert scores["width_0.95"].tolist() == pytest.approx(stats.t.ppf(0.975, [2, 1]) / 1.959964)


def test_draws_have_a_log_score_against_an_exact_value():
    normal = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    drawn = method(lambda workspace: Estimates.from_draws(normal[None] / workspace.batch.unit))
    known = {"a": History(Measurements([0, 3], np.sqrt(2)), 1)}
    row = backtest(known, [drawn], target="truth").scores.iloc[0]
    assert row["pit"] == pytest.approx(stats.norm.cdf(1), abs=1e-3)
    assert row["log_score"] == pytest.approx(stats.norm.logpdf(1, 0, np.hypot(1, 0.25)), abs=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ROUNDS, {"selection": "curated"}, "known values need no cut"),
        (ROUNDS, {"target": "next"}, "the target 'truth' and known values"),
        ({"a": History(SHORT, 1, -1.0)}, {}, "no known value and uncertainty"),
        ({"a": History(SHORT, np.nan)}, {}, "no known value and uncertainty"),
        ({"S042": History(SHORT, 1)}, {"part": "held-out"}, "is in the part 'held-out'"),
    ],
)
def test_what_known_values_cannot_do_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        backtest(data, "dl/wald", **({"target": "truth"} | options))


def test_the_command_on_known_values(tmp_path):
    from klcli.main import app

    ROUNDS.to_csv(tmp_path / "rounds.csv", index=False)
    asked = [
        "backtest",
        str(tmp_path / "rounds.csv"),
        "--target",
        "truth",
        "--methods",
        "gls/internal",
    ]
    printed = " ".join(CliRunner().invoke(app, asked).stdout.split())
    assert "Cases: 3 (known-values); clusters: 2" in printed
    assert "held against the known value" in printed
    document = json.loads(CliRunner().invoke(app, [*asked, "--format", "json"]).stdout)
    assert [row["coverage"] for row in document["results"][:3]] == pytest.approx(
        [1 / 3, 2 / 3, 2 / 3]
    )


def test_a_mapping_may_name_each_tables_file(tmp_path):
    SHORT.to_frame().to_csv(tmp_path / "short.csv", index=False)
    (case,) = truth_cases({"short": tmp_path / "short.csv"})
    assert (case.name, len(case.table), case.reference) == ("short", 3, pytest.approx(10.2))


@pytest.mark.parametrize("target", ["next", "truth"])
def test_a_plain_method_is_given_no_padding(target):
    def plain_mean(workspace):
        values = workspace.batch.values
        return Estimates.wald(values.mean(1), values.std(1, ddof=1) / np.sqrt(values.shape[1]))

    # The three earlier rows have the mean 10 and the standard error 1 / sqrt(3).
    unit = 0.1 if target == "next" else 3**-0.5
    expected = stats.norm(10, np.sqrt(1 / 3 + 0.01)).logpdf(10.2) + np.log(unit)
    for tables in ({"short": SHORT}, {"short": SHORT, "long": LONG}):
        scores = backtest(tables, [method(plain_mean)], target=target).scores
        assert scores["log_score"][0] == pytest.approx(expected)


@pytest.mark.parametrize("target", ["next", "truth"])
def test_an_exception_is_that_cases_failure(target):
    def picky(workspace):
        if workspace.batch.width > 3:
            raise ZeroDivisionError("too long")
        return Estimates.wald(np.zeros(len(workspace.batch)), np.ones(len(workspace.batch)))

    longest = Measurements(range(21), [*[1] * 20, 0.01], years=range(21))
    tables = {"long": LONG, "short": SHORT, "in another batch": longest}
    with pytest.warns(MethodWarning, match="failed on 2 .* 'long', in its rows up to 1998"):
        result = backtest(tables, [method(picky), "dl/wald"], target=target)
    assert result.scores["pit"].isna().tolist()[:6] == [True, False, True, False, False, False]
    assert "ZeroDivisionError: too long" in result.to_dict()["failures"][0]
    with pytest.raises(InputError, match="raised ZeroDivisionError"):
        backtest({"long": LONG}, [method(picky)], target=target)


@pytest.mark.parametrize("target", ["next", "truth"])
def test_years_and_covariates_follow_their_rows(target):
    seen = []

    def compute(workspace):
        batch = workspace.batch
        heat = batch.covariates.get("heat", np.zeros_like(batch.values))
        seen.extend(np.stack([batch.locations(batch.values), batch.years, heat], -1).tolist())
        return Estimates.wald(np.zeros(len(batch)), np.ones(len(batch)))

    hot = SHORT.replace(covariates={"heat": [1, 2, 3, 4]}).select([3, 2, 0, 1])
    backtest({"hot": hot, "plain": SHORT}, [method(compute)], target=target)
    assert seen == [
        [[10, 1990, 3], [9, 1970, 1], [11, 1980, 2]],
        [[9, 1970, 0], [11, 1980, 0], [10, 1990, 0]],
    ]


def test_truths_that_differ_in_their_last_digits_are_refused():
    rows = {"value": ["429228004229873.1", "429228004229872.9"], "uncertainty": [0.2, 0.2]}
    with pytest.raises(InputError, match="differ in their truth"):
        truth_cases(rows | {"truth": ["429228004229873", "429228004229837"]})
