"""Quadrature against reference values, closed forms and a brute-force dense integral."""

import subprocess
import sys

import dense_posteriors as dense
import numpy as np
import pytest
import xarray
from scipy import stats

from hierarchical import TauPrior, exact_posterior
from klmodels import Batch, InputError, Measurements

PROBABILITIES = [0.025, 0.5, 0.975]


def summary(batch, prior=None):
    posterior = exact_posterior(batch, prior)
    return (
        batch.locations(posterior.mean),
        batch.widths(posterior.sd),
        batch.locations(posterior.location.quantile(PROBABILITIES)),
        batch.widths(posterior.tau_quantile(PROBABILITIES)),
    )


def brute_force(values, covariance, prior):
    """Tau, its weights, and mu's mean and SD given it, by dense algebra on a long fine grid."""
    tau = np.exp(np.linspace(-32, 26, 58_001))
    total = covariance + tau[:, None, None] ** 2 * np.eye(len(values))
    inverse = np.linalg.inv(total)
    precision = inverse.sum(axis=(1, 2))
    mean = (inverse @ values).sum(axis=1) / precision
    residuals = values - mean[:, None]
    misfit = np.einsum("ti,tij,tj->t", residuals, inverse, residuals)
    density = prior.logpdf(tau) + np.log(tau)
    density -= (misfit + np.linalg.slogdet(total)[1] + np.log(precision)) / 2
    weights = np.exp(density - density.max())
    return tau, weights / weights.sum(), mean, precision**-0.5


def assert_matches_brute_force(table, text):
    family, scale = text.split(":")
    prior = (stats.halfcauchy if family == "half-cauchy" else stats.halfnorm)(scale=float(scale))
    covariance = np.diag(table.uncertainties**2) if table.covariance is None else table.covariance
    tau, weights, means, sds = brute_force(table.values, covariance, prior)
    mean, sd, points, taus = (a[0] for a in summary(Batch.from_table(table), text))
    expected_mean = weights @ means
    expected_sd = np.sqrt(weights @ (sds**2 + (means - expected_mean) ** 2))
    if len(table) > 2:
        assert (mean, sd) == pytest.approx((expected_mean, expected_sd), abs=1e-3 * expected_sd)
    below = [weights @ stats.norm.cdf(point, means, sds) for point in points]
    # Moving a normal's 2.5% point by 0.001 SD changes its probability by 6e-5.
    assert below == pytest.approx(PROBABILITIES, abs=5e-5)
    cumulative = np.cumsum(weights) - weights / 2
    assert np.interp(taus, tau, cumulative) == pytest.approx(PROBABILITIES, abs=5e-4)


def test_reference_posteriors(tables, pcb28):
    """Computed by an independent NumPy quadrature: mean, SD, three quantiles, median tau."""
    for table, prior, expected in (
        (
            tables["neutron"],
            "half-cauchy:5",
            [881.6849, 1.2531, 879.5044, 881.5844, 884.4394, 3.3069],
        ),
        (pcb28, "nist", [33.5897, 0.7861, 32.0402, 33.5823, 35.1778, 1.5446]),
    ):
        mean, sd, points, taus = (a[0] for a in summary(Batch.from_table(table), prior))
        assert [mean, sd, *points, taus[1]] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    "prior", ["half-cauchy:1e-6", "half-cauchy:0.3", "half-cauchy:1e5", "half-normal:0.01"]
)
@pytest.mark.parametrize("name", ["two_discrepant", "dominant", "three"])
def test_tau_far_from_its_prior_scale(tables, name, prior):
    three = Measurements([0.0, 1.0, 5.0], [0.3, 1.0, 0.6])
    assert_matches_brute_force(tables.get(name, three), prior)


@pytest.mark.parametrize("prior", ["half-cauchy:1e4", "half-normal:1e9"])
def test_a_posterior_too_wide_for_the_first_grid_is_refined(prior):
    table = Measurements([0.0, 1e-9, 3e-9], 1e-12)
    assert exact_posterior(Batch.from_table(table), prior).nodes[0] > 65
    assert_matches_brute_force(table, prior)


@pytest.mark.parametrize("errors", [[0.3, 1.0, 0.6], [1e-5, 1.0, 0.6]])
def test_correlations(errors):
    correlation = np.array([[1, 0.7, -0.2], [0.7, 1, 0.1], [-0.2, 0.1, 1]])
    table = Measurements([0.0, 1.0, 2.5], errors, correlation=correlation)
    assert_matches_brute_force(table, "half-cauchy:0.5")


@pytest.mark.parametrize("correlated", [False, True])
def test_padding_and_neighbours_change_nothing(correlated):
    random = np.random.default_rng(1)
    values, errors = random.normal(size=(3, 6)) * 3, random.uniform(0.5, 2, (3, 6))
    correlation = 0.6 * np.eye(6) + 0.4 if correlated else None
    padded = summary(Batch.from_arrays(values, errors, counts=[6, 3, 2], correlation=correlation))
    for row, count in enumerate([6, 3, 2]):
        block = correlation[:count, :count] if correlated else None
        alone = summary(
            Batch.from_arrays(values[row, :count], errors[row, :count], correlation=block)
        )
        for together, single in zip(padded, alone, strict=True):
            np.testing.assert_allclose(together[row], single[0], rtol=1e-8)


def test_two_studies_have_a_variance_only_under_a_light_tailed_prior(tables):
    batch = Batch.from_table(tables["two_discrepant"])
    assert np.isnan(exact_posterior(batch).sd[0])
    assert np.isfinite(exact_posterior(batch, "half-normal").sd[0])


def test_a_change_of_unit(tables):
    table = tables["dominant"]
    tiny = Batch.from_arrays(table.values * 1e-11, table.uncertainties * 1e-11)
    for scaled, plain in zip(summary(tiny), summary(Batch.from_table(table)), strict=True):
        np.testing.assert_allclose(scaled * 1e11, plain, rtol=1e-8)


def test_many_rows_reach_the_large_sample_limit():
    values = np.random.default_rng(2).normal(0, np.hypot(1, 3), 100_000)
    batch = Batch.from_arrays(values, 1.0)
    mean, sd, _, taus = (a[0] for a in summary(batch))
    assert mean == pytest.approx(values.mean(), abs=1e-3 * sd)
    assert sd == pytest.approx(stats.sem(values), rel=1e-3)
    assert taus[1] == pytest.approx(np.sqrt(values.var() - 1), rel=1e-4)
    new = batch.locations(exact_posterior(batch).predict(1 / batch.unit).quantile([0.975]))
    assert new[0, 0] == pytest.approx(stats.norm.ppf(0.975, mean, values.std()), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("half-couchy:5", "did you mean 'half-cauchy'"),
        ("half-normal:-1", "above zero"),
        ("half-normal:nan", "above zero"),
        ("half-normal:wide", "got wide"),
        ("half-normal:", "above zero"),
        ("nist:2", "its own scale"),
        ("half-cauchy:1e200", "in the data's units"),
    ],
)
def test_bad_priors(tables, text, message):
    with pytest.raises(InputError, match=message):
        exact_posterior(Batch.from_table(tables["dominant"]), text)


def test_nists_prior_says_when_ties_leave_it_no_scale():
    batch = Batch.from_arrays([5.0, 5.0, 5.0, 9.0], [10.0, 20.0, 40.0, 50.0])
    words = TauPrior.parse("nist").describe(batch, "s")
    assert words.startswith("half-Cauchy(30 s)") and "MAD of the values is zero" in words


def test_a_quadrature_loads_no_heavy_library_and_exports_without_numpyro(tmp_path):
    script = """
import sys, klmodels, validation
table = klmodels.Measurements([1, 2, 4, 3], 1.0)
for result in validation.compare(table, "bayes-normal/exact,bayes-mixed/exact"):
    assert result.details["priors"] and result.artifact.equivalence_records()
assert not {"numpyro", "arviz", "pandas", "matplotlib", "scipy.stats"} & set(sys.modules)
import arviz
before = "numpyro" in sys.modules  # ArviZ 1.x imports it for its own converters.
result.artifact.to_netcdf(sys.argv[1])
assert ("numpyro" in sys.modules) == before and "hierarchical.sampling.nuts" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "fit.nc"], check=True)
    draws = xarray.load_dataset(tmp_path / "fit.nc", group="posterior", engine="h5netcdf")
    assert set(draws) == {"mu", "tau", "factor", "theta"}
    below = draws["mu"].values < 2.5
    assert below.mean() == pytest.approx(0.5, abs=4 * np.sqrt(0.25 / below.size))


def test_a_normal_prior_on_the_consensus_counts_as_one_more_row():
    values, errors = np.array([[10.0, 40.0, 25.0], [300.0, -100.0, 0.0]]), np.array([5.0, 20, 10])
    batch, tau = Batch.from_arrays(values, errors), np.geomspace(1e-4, 1e5, 600)[:, None]
    posterior = exact_posterior(batch, "half-cauchy:9", location_prior=(-30.0, 25.0))
    new = posterior.predict(np.array([3.0, 70.0]) / batch.unit)
    for dataset, error in enumerate([3.0, 70.0]):
        rows, variances = np.r_[values[dataset], -30], np.c_[errors**2 + tau**2, 0 * tau + 25**2]
        prior = np.log(tau / (9**2 + tau**2))[:, 0]
        weights, means, sds = dense.given_covariances(rows, variances[:, None] * np.eye(4), prior)
        mean, square = weights @ means, weights @ (sds**2 + means**2)
        assert batch.locations(posterior.mean)[dataset] == pytest.approx(mean, rel=1e-4)
        assert batch.widths(new.variance**0.5)[dataset] ** 2 == pytest.approx(
            square - mean**2 + weights @ tau[:, 0] ** 2 + error**2, rel=2e-3
        )
