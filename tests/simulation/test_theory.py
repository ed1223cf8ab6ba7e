"""Simulated results against closed forms. Tolerances are four Monte Carlo standard errors."""

import numpy as np
import pytest
from scipy import stats

from klmodels import Batch
from klmodels.estimators import fit_batch
from validation import Scenario, simulate

U = np.array([0.3, 0.5, 1.0, 2.0, 2.0])
H = U**-2 / np.sum(U**-2)
INTERNAL = np.sum(U**-2) ** -0.5


def run(methods, datasets=4000, replicates=1000, **scenario):
    scenario = {"name": "s", "uncertainties": U.tolist()} | scenario
    spec = {"datasets": datasets, "methods": methods, "scenario": [scenario]}
    return simulate(spec | {"replicates": replicates})


def assert_near(row, measure, expected):
    assert abs(row[measure] - expected) < 4 * row[f"{measure}_mcse"], (measure, row[measure])


def test_the_mean_of_s_g_squared():
    squares = run("weighted/hc0", underquoted=2.0).results("s")["scale"] ** 2
    assert abs(squares.mean() - 4 * (1 - np.sum(H**2))) < 4 * squares.sem()


@pytest.mark.parametrize(
    ("world", "sd"),
    [
        ({}, INTERNAL),
        ({"between": 2.0}, np.sqrt(INTERNAL**2 + 4 * np.sum(H**2))),
        ({"groups": 1, "shared": 0.5}, np.hypot(INTERNAL, 0.5)),
        ({"groups": 1, "correlation": 0.5}, np.sqrt((INTERNAL**2 + np.sum(H * U) ** 2) / 2)),
    ],
)
def test_the_coverage_of_the_internal_interval(world, sd):
    for _, row in run("weighted/internal", **world).summary.iterrows():
        z = stats.norm.ppf((1 + row["level"]) / 2)
        assert_near(row, "coverage", 2 * stats.norm.cdf(z * INTERNAL / sd) - 1)
        assert_near(row, "empirical_se", sd)
        assert_near(row, "quantile_se", sd)
        assert_near(row, "bias", 0)
        assert row["width"] == pytest.approx(2 * z * INTERNAL)
        assert row["bias_mcse"] == pytest.approx(sd / np.sqrt(4000), rel=0.05)


def test_efficiency_of_the_plain_mean():
    row = run("mean/t").summary.iloc[0]
    assert_near(row, "efficiency", INTERNAL**2 / (np.sum(U**2) / 25))
    assert_near(row, "quantile_efficiency", INTERNAL**2 / (np.sum(U**2) / 25))


def test_the_logistic_variance_is_three_s_squared_over_n():
    row = run("logistic/ideal", uncertainties="equal", size=200, errors="logistic").summary.iloc[0]
    expected = np.sqrt(3 * (np.sqrt(3) / np.pi) ** 2 / 200)
    assert_near(row, "empirical_se", expected)
    assert_near(row, "coverage", 0.6827)


@pytest.mark.parametrize(
    ("estimator", "family"), [("mfv", stats.cauchy), ("logistic", stats.logistic)]
)
def test_the_curvature_scale_recovers_the_true_scale(estimator, family):
    batch = Batch.from_arrays(family.rvs(5, 2.5, size=(50, 2000), random_state=1))
    scales = batch.widths(fit_batch(batch, estimator).scale)
    assert abs(scales.mean() - 2.5) < 4 * stats.sem(scales)


def test_under_skew_the_median_has_a_target_of_its_own():
    study = run("median/bootstrap", 1000, 20, uncertainties="equal", size=21, errors="skewed")
    row = study.summary.iloc[0]
    assert_near(row, "population_value", (stats.gamma.median(2) - 2) / np.sqrt(2))
    assert row["population_bias"] == pytest.approx(row["bias"] - row["population_value"])
    assert row["coverage_bias_eliminated"] > row["coverage"]


def test_without_moments_only_quantile_measures_are_given():
    row = run("mean/t", uncertainties="equal", size=5, errors="cauchy").summary.iloc[0]
    assert row[["bias", "rmse", "empirical_se"]].isna().all()
    assert "no variance" in row["note"]
    assert_near(row, "median_error", 1)  # the mean of Cauchy errors is Cauchy


def test_withheld_ranges_are_counted():
    # One bootstrap replicate of five rows has exactly four alike with probability 100 / 5^5.
    row = run("logistic/bootstrap", 1000, 20).summary.iloc[0]
    assert_near(row, "withheld", 1 - (1 - 100 / 5**5) ** 20)
    assert_near(row, "replicates_unresolved", 100 / 5**5)
    assert row["coverage_all"] == pytest.approx(row["coverage"] * row["usable"] / 1000)


@pytest.mark.parametrize(
    ("fields", "mean"),
    [
        ({"errors": "asymmetric"}, -0.8 / np.sqrt(2 * np.pi)),
        ({"outlier": 10.0}, 2.0),
        ({"contamination": 0.25, "contamination_shift": 8.0}, 2.0),
    ],
)
def test_the_mean_error_of_lopsided_scenarios(fields, mean):
    means = Scenario("s", "equal", 5, **fields).arrays(1, 0, 4000)[0].mean(axis=1)
    assert abs(means.mean() - mean) < 4 * stats.sem(means)
