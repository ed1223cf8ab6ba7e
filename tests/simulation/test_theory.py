"""Simulated results against closed forms.

Tolerances are four Monte Carlo standard errors. Those errors are worked out here, and the ones
that the summary reports are checked against them.
"""

import numpy as np
import pytest
from scipy import stats

from klmodels import Batch
from klmodels.estimation.estimators import fit_batch
from validation import Scenario, simulate

U = np.array([0.3, 0.5, 1.0, 2.0, 2.0])
H = U**-2 / np.sum(U**-2)
INTERNAL = np.sum(U**-2) ** -0.5


def run(methods, datasets=4000, replicates=1000, **scenario):
    scenario = {"name": "s", "uncertainties": U.tolist()} | scenario
    spec = {"datasets": datasets, "methods": methods, "scenario": [scenario]}
    return simulate(spec | {"replicates": replicates})


def assert_near(row, measure, expected, error, slack=0.15):
    """`slack` allows for the noise in the reported error, and in `error` if that is simulated."""
    assert abs(row[measure] - expected) < 4 * error, (measure, row[measure])
    assert row[f"{measure}_mcse"] == pytest.approx(error, rel=slack), measure


def binomial(rate, count):
    return np.sqrt(rate * (1 - rate) / count)


def of_quantile(probability, density, count):
    """A quantile's error, and the slack for an estimate of it from the spacing of m values."""
    spanned = 2 * np.sqrt(count * probability * (1 - probability))
    return binomial(probability, count) / density, 4 / np.sqrt(spanned)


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
        coverage = 2 * stats.norm.cdf(z * INTERNAL / sd) - 1
        assert_near(row, "coverage", coverage, binomial(coverage, 4000))
        assert_near(row, "empirical_se", sd, sd / np.sqrt(2 * 4000))
        assert_near(row, "rmse", sd, sd / np.sqrt(2 * 4000))
        assert_near(row, "quantile_se", sd, *of_quantile(0.6827, 2 * stats.norm.pdf(1) / sd, 4000))
        assert_near(row, "bias", 0, sd / np.sqrt(4000), slack=0.05)
        assert row["width"] == pytest.approx(2 * z * INTERNAL)
        assert row["model_se"] == pytest.approx(INTERNAL)


def test_efficiency_of_the_plain_mean():
    row = run("mean/t").summary.iloc[0]
    expected = INTERNAL**2 / (np.sum(U**2) / 25)
    # Their errors are the spread over 300 repeats of the whole study.
    errors = np.random.default_rng(0).normal(size=(300, 4000, 5)) * U
    weighted, plain = np.abs(errors @ H), np.abs(errors.mean(axis=2))
    by_moments = np.mean(weighted**2, axis=1) / np.mean(plain**2, axis=1)
    by_medians = (np.median(weighted, axis=1) / np.median(plain, axis=1)) ** 2
    assert_near(row, "efficiency", expected, by_moments.std(), slack=0.25)
    # The reported error is an SD of 20 sections.
    assert_near(row, "quantile_efficiency", expected, by_medians.std(), 4 / np.sqrt(2 * 19))


def test_the_logistic_variance_is_three_s_squared_over_n():
    row = run("logistic/ideal", uncertainties="equal", size=200, errors="logistic").summary.iloc[0]
    expected = np.sqrt(3 * (np.sqrt(3) / np.pi) ** 2 / 200)
    assert_near(row, "empirical_se", expected, expected / np.sqrt(2 * 4000))
    assert_near(row, "coverage", 0.6827, binomial(0.6827, 4000))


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
    skewed = stats.gamma(2, loc=-np.sqrt(2), scale=1 / np.sqrt(2))
    error = binomial(0.5, 50 * 2000) / skewed.pdf(skewed.median())  # 50 tables of 2,000 rows
    assert_near(row, "population_value", skewed.median(), error, 4 / np.sqrt(2 * 49))
    assert row["population_bias"] == pytest.approx(row["bias"] - row["population_value"])
    assert row["coverage_bias_eliminated"] > row["coverage"]


def test_without_moments_only_quantile_measures_are_given():
    row = run("mean/t", uncertainties="equal", size=5, errors="cauchy").summary.iloc[0]
    assert row[["bias", "rmse", "empirical_se"]].isna().all()
    assert "no variance" in row["note"]
    # The mean of Cauchy errors is Cauchy.
    assert_near(row, "median_error", 1, *of_quantile(0.5, 1 / np.pi, 4000))


def test_withheld_ranges_are_counted():
    # One bootstrap replicate of five rows has exactly four alike with probability 100 / 5^5.
    row = run("logistic/bootstrap", 1000, 20).summary.iloc[0]
    one, any_of_20 = 100 / 5**5, 1 - (1 - 100 / 5**5) ** 20
    assert_near(row, "withheld", any_of_20, binomial(any_of_20, 1000))
    assert_near(row, "replicates_unresolved", one, binomial(one, 20 * 1000))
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


@pytest.mark.parametrize(
    ("fields", "law"),
    [
        ({"contamination": 0.3, "contamination_scale": 4.0}, [(0.7, 1.0), (0.3, 4.0)]),
        ({"contamination": 0.3}, [(0.7, 1.0), (0.3, 10.0)]),
        ({"underquoted": 2.0, "between": 1.5}, [(1.0, 2.5)]),
    ],
)
def test_errors_follow_their_mixture_of_normals(fields, law):
    errors = Scenario("s", "equal", 5, **fields).arrays(1, 0, 2000)[0].ravel()
    fit = stats.kstest(errors, lambda x: sum(w * stats.norm.cdf(x / sd) for w, sd in law))
    assert fit.pvalue > 1e-4


def test_the_true_value_moves_the_tables_and_no_built_in_result():
    moved = Scenario("s", U.tolist(), truth=880.0)
    errors = moved.arrays(1, 3, 1)[0][0]
    np.testing.assert_allclose(moved.measurements(1, 3).values, 880 + errors, rtol=1e-15)
    for batch in (moved.simulate(1, 3, 1), moved.pooled(1, 1, 5)):
        assert np.abs(batch.locations(batch.values) - 880).max() < 6 * U.max()
    assert run("weighted/birge", 50, truth=880.0).summary.equals(run("weighted/birge", 50).summary)


def test_student_errors_have_their_degrees_of_freedom():
    errors = Scenario("s", "equal", 5, errors="student", dof=1.5).arrays(1, 0, 2000)[0].ravel()
    assert stats.kstest(errors, stats.t(1.5).cdf).pvalue > 1e-4


def test_the_patterns_of_uncertainties_span_their_ratio():
    quoted = Scenario("s", "log-uniform", 5, ratio=100.0).arrays(1, 0, 2000)[1].ravel()
    assert stats.kstest(quoted, stats.loguniform(0.1, 10).cdf).pvalue > 1e-4
    assert Scenario("s", "dominant", 3).arrays(1, 0, 1)[1].tolist() == [[0.2, 1, 1]]


def test_each_table_has_its_probability_below_the_truth():
    study = run("weighted/internal", 50, truth=880.0)
    rows = study.results("s")
    np.testing.assert_allclose(rows["pit"], stats.norm.cdf(-rows["estimate"] / INTERNAL))
    widths = 2 * stats.norm.ppf((1 + study.summary["level"]) / 2) * INTERNAL
    np.testing.assert_allclose(study.summary["mean_width"], widths)


def test_groups_share_a_correlation_and_an_offset():
    count, quoted = 4000, np.array([1.0, 2.0, 3.0, 1.0])
    scenario = Scenario("a", quoted, groups=2, correlation=0.5, shared=2.0, between=1.5)
    batch = scenario.simulate(1, 0, count)
    together = np.equal.outer([0, 1, 0, 1], [0, 1, 0, 1])
    correlation = np.where(np.eye(4), 1, 0.5 * together)
    assert batch.correlation == pytest.approx(correlation)
    expected = correlation * np.outer(quoted, quoted) + 4 * together + 2.25 * np.eye(4)
    error = np.sqrt((np.outer(expected.diagonal(), expected.diagonal()) + expected**2) / count)
    assert (np.abs(np.cov(batch.locations(batch.values).T) - expected) < 4 * error).all()
