"""bayes-mixed/exact against a dense grid over (ln s, ln tau) in plain NumPy."""

import numpy as np
import pytest
from scipy import special, stats

from hierarchical import mixed_posterior
from klmodels import Batch, Measurements
from validation import compare

P = np.array([0.025, 0.15865, 0.5, 0.84135, 0.975])
RNG = np.random.default_rng(0)
WIDE = RNG.uniform(0.2, 3, 100)


def dense(x, u, correlation=None):
    """Weights, means and SDs of mu, then tau and s, on the grid."""
    variances, basis = np.linalg.eigh(
        np.outer(u, u) * (np.eye(len(u)) if correlation is None else correlation)
    )
    x, ones = x @ basis, basis.sum(axis=0)
    edges = np.linspace(np.log(0.25), np.log(20), 201)
    tau = np.geomspace(1e-6 * u.min(), 1e7 * (np.ptp(x) + u.max()), 1500)
    rows = []
    for log_s in (edges[1:] + edges[:-1]) / 2:
        w = 1 / (np.exp(2 * log_s) * variances + tau[:, None] ** 2)
        mean = w @ (x * ones) / (w @ ones**2)
        log_p = np.sum(np.log(w) - w * (x - mean[:, None] * ones) ** 2, axis=1) / 2
        log_p += np.log(
            tau / np.hypot(tau, np.median(u) / 2) / (1 + log_s**2) / (w @ ones**2) ** 0.5
        )
        rows.append([log_p, mean, (w @ ones**2) ** -0.5, tau, np.exp(log_s) + 0 * tau])
    log_p, *rest = np.concatenate(rows, axis=1)
    return special.softmax(log_p), *rest


TABLES = [
    ([1, 3], [0.2, 0.3], None),
    ([3] * 5, [0.5] * 5, None),
    ([0, 0.1, -0.2, 0.3, 1e5], [1e-3, 1, 1, 2, 30], None),
    ([0, 0.1, 9, 9.2, 4], [0.1, 0.1, 0.2, 0.2, 5], 0.5 + 0.5 * np.eye(5)),
    (RNG.normal(0, np.hypot(2 * WIDE, 1)), WIDE, None),
]


@pytest.fixture(scope="module", params=TABLES)
def case(request):
    x, u, correlation = request.param
    x, u = np.array(x, float), np.array(u)
    return x, u, correlation, dense(x, u, correlation)


def test_quantiles_and_prediction(case):
    x, u, correlation, (weights, means, sds, tau, s) = case
    batch = Batch.from_arrays(x, u, correlation=correlation)
    posterior = mixed_posterior(batch)
    for ours, widths in (
        (posterior.location, sds),
        (posterior.predict(0.7 / batch.unit), np.sqrt(sds**2 + tau**2 + (0.7 * s) ** 2)),
    ):
        points = batch.locations(ours.quantile(P))[0]
        assert special.ndtr((points[:, None] - means) / widths) @ weights == pytest.approx(
            P, abs=5e-4
        )


def test_the_medians_of_tau_and_the_error_factor(case):
    x, u, correlation, (weights, _, _, *grids) = case
    result = compare(Measurements(x, u, correlation=correlation), "bayes-mixed/exact").headline
    medians = []
    for grid in grids:
        nodes, index = np.unique(grid, return_inverse=True)
        margin = np.bincount(index, weights)
        medians.append(np.interp(0.5, np.cumsum(margin) - margin / 2, nodes))
    assert result.scale == pytest.approx(medians[0], rel=5e-3)
    assert result.details["error_factor"] == pytest.approx(medians[1], rel=5e-3, abs=0.006)


def test_far_beyond_the_quoted_errors_it_is_students_t():
    x = np.array([1.0, 2, 4, 8, 9, 12])
    result = compare(Measurements(x, 1e-6), "bayes-mixed/exact", level=0.95).headline
    assert (result.low, result.high) == pytest.approx(
        stats.t.interval(0.95, 5, x.mean(), stats.sem(x)), rel=1e-3
    )
    assert result.se == pytest.approx(stats.sem(x) * np.sqrt(5 / 3), rel=2e-3)


def test_padding_and_units_change_nothing(neutron):
    one = Batch.from_table(neutron)
    x, u = (1e-11 * np.resize(column, 32) for column in (neutron.values, neutron.uncertainties))
    other = Batch.from_arrays(x, u, counts=[21])
    ours, theirs = (b.locations(mixed_posterior(b).location.quantile(P)) for b in (one, other))
    np.testing.assert_allclose(1e11 * theirs, ours, rtol=1e-12)


def test_three_studies_give_no_moment():
    result = compare(Measurements([1, 2, 4], 1.0), "bayes-mixed/exact").headline
    assert result.se is None
    assert "no standard deviation" in result.warnings[0]
