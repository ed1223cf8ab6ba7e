"""Skew Student-t effects, against SciPy's skew normal mixed over a gamma precision."""

import numpy as np
import pytest
from scipy import special, stats

import hierarchical
from hierarchical.models.skew import SKEW
from klmodels import Batch, Measurements
from validation import compare
from validation.methods.metrology import LEAVES, Decision
from validation.methods.registry import resolve

LOG_PRECISION = np.arange(-12.0, 3.0, 0.5)


def density(gap, error, tau, alpha):
    """Of a value minus mu, with nu = 4. Given G, an effect plus an error is skew normal."""
    total, gap = 0.0, gap + np.sqrt(2 / np.pi) * tau * alpha / np.hypot(1, alpha)
    for precision in np.exp(LOG_PRECISION):
        variance = tau**2 / precision + error**2
        delta = alpha * tau / np.sqrt((1 + alpha**2) * precision * variance)
        z = gap / np.sqrt(variance)
        normal = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi * variance)
        weight = 0.5 * precision * stats.gamma.pdf(precision, 2, scale=0.5)
        total = total + weight * 2 * normal * special.ndtr(z * delta / np.sqrt(1 - delta**2))
    return total


def test_a_skewed_table_reaches_the_skew_leaf_and_its_posterior():
    values = 10 + np.array([5, 19, 17, 20, 43, 9, 380, 105, 221, 290, 3, 93]) / 100
    result = compare(Measurements(values, 0.1), "tree/nist", replicates=2000, draws=1000).results[0]
    assert result.record(Decision).leaf_method == "bayes-skew/nuts"
    assert not result.details["badly_sampled"]

    step = 0.04
    mu, tau, alpha = np.ix_(np.arange(9, 13, step), np.geomspace(0.1, 6, 20), np.arange(-4, 18))
    prior_scale = stats.median_abs_deviation(values, scale="normal")
    posterior = tau * stats.halfcauchy.pdf(tau, scale=prior_scale) * stats.norm.pdf(alpha, 0, 4)
    for value in values:
        posterior = posterior * density(value - mu, 0.1, tau, alpha)
    margin = posterior.sum(axis=(1, 2)) / posterior.sum()
    # What the formula of NIST's program gives. The location parameter is at 9.88.
    assert margin @ mu.ravel() == pytest.approx(10.68, abs=0.005)
    found = np.interp(
        [result.low, result.estimate, result.high], mu.ravel() + step / 2, margin.cumsum()
    )
    chances = np.array([0.15865, 0.5, 0.84135])
    effective = min(result.details["ess_bulk"], result.details["ess_tail"])
    assert (np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / effective)).all()
    differences = [row["difference"] for row in result.details["degrees_of_equivalence"]]
    np.testing.assert_allclose(differences, values - result.estimate)


@pytest.mark.parametrize("alpha", [-3.0, 0.0, 6.0])
def test_the_likelihood_and_the_prediction_of_one_study(alpha):
    values, draws = np.array([-6.0, -1.0, 0.0, 2.0, 9.0]), 20_000
    data = hierarchical.Data.from_batch(Batch.from_arrays(values, 0.5)).take(0)
    sites = {"mu": np.array([0.3]), "tau": np.array([2.0]), "alpha": np.array([alpha])}
    found = SKEW.studies.log_likelihood(data, sites)[0]
    # The nodes are for leave-one-out scores, whose own error is far above 3% of a density.
    np.testing.assert_allclose(np.exp(found), density(values - 0.3, 0.5, 2.0, alpha), rtol=0.03)

    repeated = {name: np.tile(value, (1, draws)) for name, value in sites.items()}
    predicted = SKEW.studies.predict(data, repeated, np.array([[0.5]]))
    below = 0.02 * density(np.arange(-99.99, 1, 0.02), 0.5, 2.0, alpha).sum()
    error = np.sqrt(below * (1 - below) / draws)
    assert predicted.cdf(np.array([1.3]))[0] == pytest.approx(below, abs=4 * error)


def test_every_leaf_and_the_whole_set_are_registered():
    assert all(resolve(name)[0].name == name for _, name in LEAVES.values())
    assert {"bayes-skew/nuts", "tree/nist", "pmm/wald"} < {m.name for m in resolve("metrology")}
