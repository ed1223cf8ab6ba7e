import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from klmodels import Measurements, weighted_mean


def test_shifts_are_what_leaving_a_row_out_does(neutron):
    result, weights = weighted_mean(neutron), neutron.uncertainties**-2
    without = [
        np.average(np.delete(neutron.values, i), weights=np.delete(weights, i)) for i in range(21)
    ]
    assert_allclose(result.location + result.shifts, without, rtol=1e-14)
    assert result.errors["hc0"] == pytest.approx(result.scale * result.errors["internal"])


def test_hc1_is_birge_at_equal_uncertainties(neutron):
    errors = weighted_mean(neutron.replace(uncertainties=2.0)).errors
    assert errors["hc1"] == pytest.approx(errors["birge"])


def test_a_row_with_all_the_weight_leaves_hc3_finite():
    result = weighted_mean(Measurements([5, 1, 2, 3, 2], [1e-12, 1, 1, 1, 1]))
    assert result.errors["hc3"] == pytest.approx(3)
    assert result.shifts[0] == pytest.approx(-3)


X = 500 + 100 * np.array([1.0, 2.5, 9.0, 7.0, -3.0, 12.0, 4.0])
U = 100 * np.array([1.0, 0.4, 2.0, 1.5, 0.7, 0.9, 3.0])
CODES = np.array([0, 0, 1, 1, 0, 1, 2])


def by_least_squares(design, covariance, values):
    """The estimates, their covariance and the chi-square."""
    precision = np.linalg.inv(covariance)
    errors = np.linalg.inv(design.T @ precision @ design)
    estimates = errors @ design.T @ precision @ values
    residuals = values - design @ estimates
    return estimates, errors, residuals @ precision @ residuals


def test_the_errors_are_mackinnon_and_whites():
    result, h = weighted_mean(Measurements(X, U)), U**-2 / np.sum(U**-2)
    pulls = h * (X - h @ X)
    factors = {"hc0": 1, "hc1": 7 / 6, "hc2": 1 / (1 - h), "hc3": (1 - h) ** -2}
    expected = {name: np.sum(factor * pulls**2) ** 0.5 for name, factor in factors.items()}
    expected["internal"] = np.sum(U**-2) ** -0.5
    expected["birge"] = expected["internal"] * np.linalg.norm((X - h @ X) / U) / 6**0.5
    assert result.errors == pytest.approx(expected)
    assert (result.groups, result.groups_p_value, result.gls_location) == ((), None, None)


@pytest.mark.parametrize("shared", [0, 0.4])
def test_the_diagnostics_and_groups_are_those_of_least_squares(shared):
    correlation = shared ** np.abs(np.subtract.outer(range(7), range(7)))
    table = Measurements(X, U, groups="aabbabc", correlation=correlation if shared else None)
    result, covariance, ones = weighted_mean(table), correlation * np.outer(U, U), np.ones((7, 1))
    (mean,), _, chi_square = by_least_squares(ones, covariance, X)
    h = np.linalg.solve(covariance, ones)[:, 0] / np.linalg.inv(covariance).sum()
    assert (result.correlated, result.gls_location or result.location) == pytest.approx(
        (bool(shared), mean)
    )
    expected = {"chi_square": chi_square, "reduced_chi_square": chi_square / 6}
    expected |= {"p_value": stats.chi2.sf(chi_square, 6), "birge_factor": (chi_square / 6) ** 0.5}
    expected |= {"effective_count": 1 / (h @ h), "top_three_weight": sum(sorted(h)[4:])}
    assert_allclose([getattr(result, name) for name in expected], list(expected.values()))
    for row, kept in enumerate(np.eye(7) == 0):
        without = by_least_squares(ones[kept], covariance[np.ix_(kept, kept)], X[kept])[0]
        assert_allclose(mean + result.shifts[row], without)

    design = np.eye(3)[CODES]
    means, errors, within = by_least_squares(design, covariance, X)
    found = [(g.count, g.mean, g.weighted_mean, g.se, g.weight) for g in result.groups]
    counts = design.sum(axis=0)
    expected = [counts, X @ design / counts, means, errors.diagonal() ** 0.5, h @ design]
    assert_allclose(np.array(found, float).T, expected)
    assert_allclose(result.groups_p_value, stats.chi2.sf((chi_square - within) / (within / 4), 2))


def test_two_groups_are_compared_and_one_is_not():
    one, two = (weighted_mean(Measurements([0, 3], [0.6, 0.8], groups=g)) for g in ("aa", "ab"))
    assert (one.groups_p_value, two.groups_p_value) == (None, pytest.approx(2 * stats.norm.sf(3)))
