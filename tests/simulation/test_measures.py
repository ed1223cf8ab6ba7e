"""Performance measures on samples whose answers are known, and how they are written."""

import numpy as np
import pandas as pd
import pytest

from klcli.views.simulated import never_usable, percent, with_error
from validation import Scenario
from validation.simulation.evaluation import RATES
from validation.simulation.measures import (
    _quantile_measures,
    _root_mean,
    mean,
    proportion,
    quantile,
    summarise,
)


def test_rates_means_and_quantiles_with_their_errors():
    assert proportion([True, False, False, False]) == (0.25, pytest.approx(3**0.5 / 8))
    assert mean(np.array([1.0, 3.0, np.nan])) == pytest.approx((2, 1))
    assert quantile(np.arange(101.0)) == (50, 6)


def test_a_summary_of_normal_estimates():
    count, rng = 4000, np.random.default_rng(0)
    estimate, reference = 2 * rng.normal(size=count), rng.normal(size=count)
    outcome = np.arange(count) % 10 == 0
    ends = np.where(outcome, np.nan, [estimate - 2, estimate + 2])
    columns = {"estimate": estimate, "reference": reference, "se": 2.0, "scale": 7.0}
    columns |= {"outcome": outcome.astype(int), "low_0": ends[0], "high_0": ends[1]}
    rows = pd.DataFrame({"method": "m"} | columns | dict.fromkeys(RATES, 0.5))
    (row,) = summarise(Scenario("a", size=3), rows, [0.6827]).to_dict("records")
    expected = {"bias": 0, "empirical_se": 2, "rmse": 2, "quantile_se": 2, "median_bias": 0}
    expected |= {"efficiency": 0.25, "quantile_efficiency": 0.25, "median_error": 2 * 0.6745}
    expected |= {"coverage": 0.6827, "coverage_all": 0.9 * 0.6827}
    for name, value in expected.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_mcse"], name
    # The median of |z| has a relative error of 1.166 / sqrt(count).
    errors = {"bias": 2, "rmse": 2**0.5, "efficiency": 0.5, "quantile_efficiency": 0.825}
    for name, error in errors.items():
        assert row[f"{name}_mcse"] == pytest.approx(error / count**0.5, rel=0.4), name
    exact = ("usable", "withheld", "width", "model_se", "median_scale", "zero_scale")
    assert [row[name] for name in exact] == pytest.approx([3600, 0.1, 4, 2, 7, 0.5])


def test_figures_are_written_to_their_errors():
    assert (percent(0.683, 0.01), percent(np.nan, 0)) == ("68.3 ± 1.0", "")
    assert with_error(1.23456, 0.012) == "1.235 ± 0.012"
    assert with_error(1.23456e-9, 1.2e-11) == "(1.235 ± 0.012)e-9"
    assert (with_error(1.23456, 0), with_error(np.nan, 1)) == ("1.23", "")
    summary = pd.DataFrame({"method": ["a", "a", "b"], "usable": [0, 1, 0]})
    assert [line[:9] for line in never_usable(summary)] == ["b gave no"]


def summary_of(estimate, population=None, **scenario):
    columns = {"method": "m", "estimate": estimate, "reference": 2 * estimate, "outcome": 0}
    columns |= {"se": 1.0, "scale": 1.0, "low_0": estimate - 1, "high_0": estimate + 1}
    rows = pd.DataFrame(columns | dict.fromkeys(RATES, 0.0))
    return summarise(Scenario("a", size=3, **scenario), rows, [0.6827], population).iloc[0]


def test_the_measures_of_three_estimates_worked_by_hand():
    population = pd.DataFrame({"method": ["m", "m", "other"], "estimate": [1.0, 3.0, 99.0]})
    row = summary_of(np.array([0.5, 2.5, 6.0]), population, errors="skewed")
    sd = 7.75**0.5
    expected = {"bias": 3, "bias_mcse": sd / 3**0.5, "empirical_se": sd, "efficiency": 4}
    expected |= {"population_value": 2, "population_bias": 1, "median_bias": 2.5}
    expected |= {"population_bias_mcse": np.hypot(sd / 3**0.5, 1), "model_se_mcse": 0}
    expected |= {"efficiency_mcse": 0}  # The reference is twice the estimate in every data set.
    expected |= {"coverage": 1 / 3, "coverage_bias_eliminated": 1 / 3, "mean_width": 2}
    assert row[list(expected)].tolist() == pytest.approx(list(expected.values()))
    symmetric = summary_of(np.array([0.5, 2.5, 6.0]))
    assert symmetric[["population_value", "population_value_mcse"]].tolist() == [0, 0]


def test_each_measure_needs_enough_data_sets():
    one, two, few, enough = (summary_of(np.arange(1.0, n + 1)) for n in (1, 2, 99, 100))
    assert one[["bias", "rmse", "median_bias", "model_se"]].isna().all()
    assert two[["bias", "median_bias", "model_se"]].tolist() == [1.5, 1.5, 1]
    assert np.isnan(few["quantile_efficiency"]) and enough["quantile_efficiency"] == 4


def test_the_error_of_the_quantile_efficiency_is_the_scatter_of_twenty_sections():
    estimate, reference = np.random.default_rng(1).normal(size=(2, 107))
    ratios = [np.median(abs(reference[k::20])) / np.median(abs(estimate[k::20])) for k in range(20)]
    whole = (np.median(abs(reference)) / np.median(abs(estimate))) ** 2
    error = whole * np.log(np.square(ratios)).std(ddof=1) / 20**0.5
    found = _quantile_measures(estimate, reference)["quantile_efficiency"]
    assert found == pytest.approx((whole, error))
    assert _root_mean(np.zeros(3)) == (0, 0)
