"""Objectives with more than one peak, and the root finder under them."""

import numpy as np
import pytest

from klmodels import Batch, Component, Measurements, classical
from klmodels.classical.gamma_variance import _outer_roots
from klmodels.classical.heterogeneity import Peak
from klmodels.classical.metrology.subset import _best_correlated, _best_independent
from validation import compare
from validation.methods.classical import _second_peak


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_reml_takes_the_higher_peak_and_names_the_other():
    table = Measurements(
        [-0.0559, -16.6, 0.475, -0.107, -33.4, -0.0923, 34.2, 0.231],
        [0.46, 7.3, 0.4, 0.16, 6.0, 0.22, 25.0, 0.047],
    )
    result = compare(table, "reml/wald").results[0]
    found = (result.estimate, result.se, result.scale)
    assert found == pytest.approx((-4.7368, 4.3748, 11.2816), abs=5e-5)
    other = (float(result.details["second_peak_estimate"]), result.details["second_peak_se"])
    assert other == pytest.approx((0.078, 0.113), abs=5e-4)
    height = np.exp(-result.details["second_peak_deficit"] / 2)
    expected = f"second peak, {height:.0%} as high, at tau = 0.16, where the average is 0.08 ± 0.11"
    assert expected in result.warnings[0]
    small = compare(Measurements(table.values * 1e-9, table.uncertainties * 1e-9), "reml/wald")
    assert "the average is (0.8 ± 1.1)e-10" in small.results[0].warnings[0]


def test_a_much_lower_peak_draws_no_warning():
    result = compare(Measurements([0, 0, 0, 80], [0.01, 0.01, 0.01, 8]), "reml/wald").results[0]
    assert result.details["second_peak_deficit"] > 3.84
    assert result.warnings == ()


@pytest.mark.parametrize(("move", "widening", "warned"), [(0.19, 1.19, 0), (0.21, 1, 1), (0, 2, 1)])
def test_a_rival_peak_matters_only_if_its_answer_differs(move, widening, warned):
    batch = Batch.from_arrays([[1.0, 2.0, 15.0]], 1.0)
    fit = classical.random_effects(batch)
    rival = Peak(fit.location + move * fit.se, widening * fit.se, fit.tau_squared, np.ones(1))
    assert len(_second_peak(batch, fit._replace(rival=rival))[1]) == warned


@pytest.mark.parametrize("rows", [3, 8])
def test_reml_finds_both_peaks_that_a_dense_grid_finds(rows):
    rng = np.random.default_rng(rows)
    errors = 10 ** rng.uniform(-2, 2, (1000, rows))
    batch = Batch.from_arrays(errors * rng.standard_t(2, errors.shape), errors)

    def deviance(tau_squared):
        weights = 1 / (batch.uncertainties**2 + tau_squared)
        mean = np.average(batch.values, axis=1, weights=weights)[:, None]
        terms = weights * (batch.values - mean) ** 2 - np.log(weights)
        return terms.sum(axis=1) + np.log(weights.sum(axis=1))

    fit = classical.random_effects(batch, "reml")
    dense = np.array([deviance(t) for t in [0, *np.geomspace(1e-8, 1e12, 800)]])
    assert fit.converged.all()
    assert np.max(deviance(fit.tau_squared[:, None]) - dense.min(axis=0)) < 1e-8
    # Two peaks are distinct if the deviance between them rises visibly above both.
    from_left, from_right = (np.minimum.accumulate(dense[::way])[::way] for way in (1, -1))
    two = (dense - np.maximum(from_left, from_right)).max(axis=0) > 0.05
    assert two.sum() > 50
    assert np.isfinite(fit.rival.deficit[two]).all()


def test_the_pdg_average_names_its_other_fixed_point():
    table = Measurements([0, 50], components=[Component("error", [0.2, 10], [4, 10])])
    result = compare(table, "pdg/scaled").results[0]
    near, far = map(float, result.details["fixed_points"])
    assert far == pytest.approx(50 * 16 / 116)
    assert near / ((1.6 + 3.8 * near) / 4.2) ** 2 == pytest.approx((50 - near) / 100)
    assert "also reproduces itself" in result.warnings[0]


def test_a_pdg_iteration_that_hops_for_ever_gives_its_resting_point():
    values, minus, plus = np.array([[1.38, -1.48], [0.11, 3.3], [1.02, 0.67]])

    def iterated(mean):
        errors = [
            np.interp(mean - x, [-a, b], [a, b])
            for x, a, b in zip(values, minus, plus, strict=True)
        ]
        return np.average(values, weights=1 / np.square(errors))

    table = Measurements(values, components=[Component("error", minus, plus)])
    mean = compare(table, "pdg/scaled").results[0].estimate
    assert iterated(mean) == pytest.approx(mean, abs=1e-9)
    assert (iterated(mean + 1e-4) - mean) / 1e-4 < -1


def test_the_pdgs_fixed_points_are_those_of_a_dense_grid():
    rng, several = np.random.default_rng(0), 0
    for _ in range(150):
        # Two lopsided rows, and a loose one far away that pulls steadily at them.
        minus, plus = np.r_[rng.uniform(0.1, 1, 2), 10], np.r_[rng.uniform(2, 8, 2), 10]
        values = rng.normal([0, 0, 70], [1, 1, 30])
        batch = Batch.from_arrays(values, (minus + plus) / 2, minus=minus, plus=plus)
        values, minus, plus = batch.values[0], batch.minus[0], batch.plus[0]
        grid = np.linspace((values - minus).min(), (values + plus).max(), 20_000)
        sizes = [
            np.interp(grid - x, [-a, b], [a, b])
            for x, a, b in zip(values, minus, plus, strict=True)
        ]
        pull = ((values[:, None] - grid) / np.square(sizes)).sum(axis=0)
        count = np.sum((pull[:-1] > 0) & (pull[1:] <= 0))
        assert max(1, len(classical.pdg_fixed_points(batch))) == count
        several += count > 1
    assert several > 10


def test_the_outer_roots_of_a_rows_bias_are_those_of_its_cubic():
    rng = np.random.default_rng(2)
    stiffness = 1 + 10 ** rng.uniform(-1, 3, 400)
    # Three roots need a reach of over three times the stiffness.
    reach = stiffness * 10 ** rng.uniform(-0.3, 1.5, 400)
    each = (np.roots([a, -a, c, -1]) for a, c in zip(reach, stiffness, strict=True))
    real = [np.sort(roots[roots.imag == 0].real) for roots in each]
    assert sum(len(roots) == 3 for roots in real) > 50
    first, last = np.array([(roots[0], roots[-1]) for roots in real]).T
    expected = ((first, first < 1 / 3), (last, last > 1 / 3))
    for (where, found), (roots, there) in zip(
        _outer_roots(reach, stiffness), expected, strict=True
    ):
        assert where.tolist() == np.flatnonzero(there).tolist()
        np.testing.assert_allclose(found, roots[there], rtol=1e-10)


@pytest.mark.parametrize(
    ("values", "errors"),
    [
        ([85, 23, 54, 48, 97, 81], [10, 7, 2, 1, 12, 8]),
        ([46, 36, 68, 93], [4, 5, 5, 11]),
        ([10, 41, 62, 50], [1, 14, 19, 5]),
        ([3, 82, 79, 77, 89], [2, 6, 1, 4, 6]),
    ],
)
def test_coxs_crossings_find_subsets_that_the_values_and_their_midpoints_miss(values, errors):
    values, errors = np.array([values, errors], float)
    tried = _best_correlated(values, errors, np.eye(len(values)))
    assert list(map(set, _best_independent(values, errors))) == list(map(set, tried))


@pytest.mark.parametrize(("deficit", "warned"), [(3.8, 1), (3.9, 0)])
def test_a_rival_peak_matters_only_if_a_test_at_95_percent_cannot_reject_it(deficit, warned):
    batch = Batch.from_arrays([[1.0, 2.0, 15.0]], 1.0)
    fit = classical.random_effects(batch)
    rival = Peak(fit.location + fit.se, fit.se, fit.tau_squared, np.array([deficit]))
    assert len(_second_peak(batch, fit._replace(rival=rival))[1]) == warned


def test_an_interval_reaches_another_peak_just_when_its_level_does():
    batch = Batch.from_arrays([0, 0.1, 0.2, 20, 20.2], 1.0)
    fit = classical.errors_on_errors(batch, 0.6)
    score = np.sqrt(np.nanmax(fit.rises) / fit.bartlett[0])
    assert score > 1.5
    (short, long), middle = batch.locations(fit.at_scores(score * np.array([0.99, 1.01])))[0], 10
    assert short < middle and long > 20
    assert fit.at_scores(np.zeros(1))[0] == fit.location
