"""Both sides of the limits at which the fields' methods change their answer, or give none."""

import numpy as np
import pytest
from scipy import stats

from klmodels import Batch, Component, InputError, Measurements, classical
from klmodels.classical import sources
from klmodels.classical.metrology import Leaf, tree
from klmodels.classical.metrology.subset import subset_obstacle
from validation import compare
from validation.methods import blue, nuclear
from validation.methods.interface import NotApplicableError, Workspace


@pytest.mark.parametrize(("share", "limited"), [(0.49, False), (0.51, True)])
def test_lwm_limits_a_row_from_half_the_weight_on(share, limited):
    weights = np.array([share, *[(1 - share) / 2] * 2])
    batch = Batch.from_arrays([0, 100, 100], weights**-0.5)
    location = batch.locations(classical.limited_weights(batch).mean.location)
    assert location == pytest.approx([50 if limited else 51])


def test_lwm_reaches_the_most_precise_row_and_not_one_nearly_as_precise():
    batch = Batch.from_arrays([[9, 10, 30, 11]], [1.0, 1.2, 1.01, 1.2])
    assert classical.limited_weights(batch).most_precise.tolist() == [0]


@pytest.mark.parametrize(("share", "warned"), [(0.009, False), (0.011, True)])
def test_lwm_names_another_level_only_if_the_digits_would_show_it(share, warned):
    batch = Batch.from_arrays([0, 1, 2], 30.0)
    found = classical.limited_weights(batch)
    found.mean.location[:] += share * found.se
    assert bool(list(nuclear._at_other_levels(batch, 0.9, found))) == warned


def test_normalised_residuals_of_one_far_row_take_one_round_and_have_no_tie():
    found = classical.normalised_residuals(Batch.from_arrays([0, 0, 0, 9], 1.0))
    assert (found.rounds.tolist(), found.tied.tolist()) == ([1], [False])


@pytest.mark.parametrize(("error", "strides"), [(30.0, False), (31.0, True)])
def test_rajeval_takes_strides_after_500_rounds_and_ends_on_the_same_round(error, strides):
    # Each round adds the mean's variance to the last row's, until that row passes.
    passing = (1.5 * error / stats.norm.ppf(0.5 + 0.5**1.25)) ** 2 - 1 / 4
    variance, rounds = error**2, 0
    while variance < passing:
        variance, rounds = variance + 1 / (4 + 1 / variance), rounds + 1
    table = Measurements([0, 0, 0, 0, 1.5 * error], [1, 1, 1, 1, error])
    details = compare(table, "rajeval").answer.details
    assert details["rounds"] == rounds
    assert details["variant"].endswith("strides after round 500") == (rounds > 500) == strides


def test_rajevals_outliers_are_judged_without_the_padding():
    values = np.c_[np.tile([3.0, 4.5, 5.0, 7.5], (40, 1)), np.linspace(8, 10, 40)]
    padded = Batch.from_arrays(np.pad(values, ((0, 0), (0, 3))), 0.3, counts=[5] * 40)
    alone, found = (
        np.isinf(classical.rajeval(batch).uncertainties[:, 4])
        for batch in (Batch.from_arrays(values, 0.3), padded)
    )
    assert 0 < alone.sum() < 40 and found.tolist() == alone.tolist()


def test_lwm_of_two_equally_precise_rows_limits_neither():
    batch = Batch.from_arrays([0, 10], 1.0)
    found = classical.limited_weights(batch)
    assert (found.mean.rounds[0], batch.widths(found.plain_se)[0]) == pytest.approx((0, 5))


def test_a_pull_exists_until_its_row_alone_decides_the_estimate():
    batch = Batch.from_arrays([[0, 3, 3]] * 2, [[1e-3, 1, 1], [1e-7, 1, 1]])
    found = sources.pulls(batch, classical.blue(batch))[:, 0]
    assert found == pytest.approx([-3 / (0.5 + 1e-6) ** 0.5, np.nan], nan_ok=True)


def test_one_pair_of_fully_correlated_rows_makes_a_scan_singular():
    linked = Measurements(
        [1, 2, 4], components=[Component("e", [1, 1, 0], shared=0.5), Component("stat", [0, 0, 1])]
    )
    assert sources.varied_blue(linked, ["e"], 1.9) is not None
    assert sources.varied_blue(linked, ["e"], 2) is None


def test_a_pools_rows_have_their_quoted_sd_from_two_degrees_of_freedom_on():
    dof = np.array([2.5, 3.5])
    batch = Batch.from_arrays(np.zeros((2, 2)), 1.0, dof=dof[:, None])
    found = batch.locations(classical.linear_pool(batch).distribution.quantile([0.75]))[:, 0]
    assert found == pytest.approx(stats.t.ppf(0.75, dof) / stats.t.std(dof))


def test_the_finest_scale_of_a_likelihood_is_its_curvature_where_the_rows_agree():
    batch = Batch.from_arrays([4, 4], [1, 2], systematic=[0.6, 1.5])
    landscape = classical.errors_on_errors(batch, 0.4).landscape
    step = 1e-3 * landscape.finest
    assert landscape.deviance(np.arange(1), step) == pytest.approx([1e-6], rel=1e-4)


def test_the_longest_tables_that_are_served():
    def rows(count, **more):
        return Measurements(np.arange(count), 1.0, **more)

    assert subset_obstacle(rows(200)) is None
    assert subset_obstacle(rows(201)).endswith("200 rows, and the table has 201")
    assert subset_obstacle(rows(16, correlation=0.5 + np.eye(16) / 2)) is None
    assert "16 correlated rows" in subset_obstacle(rows(17, correlation=0.5 + np.eye(17) / 2))
    with pytest.raises(InputError, match="limited to 500 rows; the table has 501"):
        blue.scan_correlations(rows(501))
    with pytest.raises(NotApplicableError, match="limited to 10,000 rows"):
        nuclear._quadratic(Workspace(Batch.from_arrays(np.arange(10_001.0))), len)
    counts = [2, 3, 5000, 5001]
    batch = Batch.from_arrays(np.tile(np.arange(5001.0), (4, 1)), 1e6, counts=counts)
    leaves = classical.decision_tree(batch, every_test=False).leaf
    assert (leaves == Leaf.NONE).tolist() == [True, False, False, True]


@pytest.mark.parametrize(("p_value", "dropped"), [(0.051, 0), (0.049, 1)])
def test_a_subset_is_consistent_from_five_percent_on(p_value, dropped):
    # Two rows at 0 and one at d have a chi-square of 2 d^2 / 3.
    distance = (1.5 * stats.chi2.isf(p_value, 2)) ** 0.5
    subset = classical.largest_consistent_subset(Measurements([0, 0, distance], 1.0))
    assert len(subset.dropped) == dropped


@pytest.mark.parametrize(
    ("p_values", "leaf"),
    [
        ((0.101, 0.051, 0.0), "DERSIMONIAN_LAIRD"),
        ((0.101, 0.049, 0.0), "WEIGHTED_MEDIAN"),
        ((0.099, 0.051, 0.011), "NORMAL_EFFECTS"),
        ((0.099, 0.049, 0.011), "LAPLACE_EFFECTS"),
        ((0.099, 0.051, 0.009), "SKEW_EFFECTS"),
    ],
)
def test_the_tree_branches_at_nists_sizes(p_values, leaf):
    (code,) = tree.leaves(*np.array(p_values)[:, None], tree.SYMMETRY_SIZES[0])
    assert Leaf(code).name == leaf


def test_the_statistic_of_symmetry_does_not_depend_on_the_quoted_errors():
    values = np.array([0, 0.01, 0.02, 0.1])
    spread = np.sqrt(np.pi / 2) * np.abs(values - 0.015).mean()
    expected = 2 * (values.mean() - 0.015) / spread / np.sqrt(np.pi / 2 - 1)
    for scale in (1, 1e3):
        assert tree._asymmetry(scale * values) == pytest.approx(expected)


def test_the_range_of_the_error_on_error():
    batch = Batch.from_arrays([0, 1], 1.0)
    assert classical.errors_on_errors(batch, 1e-12).bartlett == pytest.approx([1])
    with pytest.raises(InputError, match="from 1e-12 to 100; got 101"):
        classical.errors_on_errors(batch, 101)


@pytest.mark.parametrize(("share", "kept"), [(0.99, True), (1.01, False)])
def test_the_pdgs_scale_factor_drops_a_row_from_three_root_n_errors_on(share, kept):
    # With two unit errors and a third u, u = 3 sqrt(3) (2 + u^-2)^-1/2 gives u^2 = 13.
    values, errors = np.array([-2, 2, 9]), np.array([1, 1, share * 13**0.5])
    found = classical.pdg_average(Batch.from_arrays(values, errors))
    squares = ((values - np.average(values, weights=errors**-2)) / errors)[: 2 + kept] ** 2
    assert found.kept.tolist() == [[True, True, kept]]
    assert found.factor**2 == pytest.approx([squares.sum() / (1 + kept)])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_resting_point_of_the_pdg_may_lie_inside_the_last_rows_bar(sign):
    minus, plus = ([0.2, 3], [4, 3])[::sign]
    batch = Batch.from_arrays([0, sign * 6.5], [2.1, 3], minus=minus, plus=plus)
    points = sign * batch.locations([classical.pdg_fixed_points(batch)])[0]
    assert (len(points), points.max()) == (2, pytest.approx(6.5 * 16 / 25))


def test_a_hundred_copies_of_a_table_have_its_resting_points():
    def points(copies):
        values, minus, plus = np.tile([[0, 50], [0.2, 10], [4, 10]], copies)
        batch = Batch.from_arrays(values, (minus + plus) / 2, minus=minus, plus=plus)
        return batch.locations([classical.pdg_fixed_points(batch)])[0]

    assert points(100) == pytest.approx(points(1))


@pytest.mark.parametrize(("pull", "warned"), [(0.255, True), (0.24, False)])
def test_the_pdgs_other_resting_point_is_named_beside_a_distant_row(pull, warned):
    table = Measurements([0, pull * 1e4], components=[Component("error", [1, 100], [4, 100])])
    assert (
        any("reproduces itself" in text for text in compare(table, "pdg").answer.warnings) == warned
    )


@pytest.mark.parametrize("unit", [1, 40])
def test_a_likelihoods_standard_error_is_half_its_one_sigma_interval(unit):
    # Two equal rows of Barlow's "sigma" form reach 1 where (1.5 + d / 2) / d = +-sqrt(2).
    table = Measurements([5 * unit] * 2, components=[Component("error", unit, 3 * unit)])
    result = compare(table, "barlow/sigma").answer
    minus, plus = unit * 1.5 / (2**0.5 + np.array([0.5, -0.5]))
    found = (result.details["minus"], result.details["plus"], result.se)
    assert found == pytest.approx((minus, plus, (minus + plus) / 2))


def test_the_q_profile_is_at_95_percent_unless_asked_otherwise():
    batch = Batch.from_arrays([0, 30, 60], 1.0)
    expected = 1800 / stats.chi2.ppf([0.975, 0.025], 2) - 1
    assert classical.q_profile(batch)[0] * batch.unit**2 == pytest.approx(expected)


def test_seeded_medians_and_tests_stay_what_they_were():
    """A pin of today's draws, so that a published seed goes on giving its published figures."""
    batch = Batch.from_arrays([1.0, 2.0, 4.0, 8.0, 9.5], 1.0)
    medians = (classical.perturbed_medians, classical.weighted_median_replicates)
    found = [batch.locations(each(batch, 10, 1))[0, 0] for each in medians]
    found += classical.decision_tree(batch, 999, 1).symmetry_p.tolist()
    assert found == pytest.approx([3.409092, 4.787967, 0.633], abs=1e-6)
