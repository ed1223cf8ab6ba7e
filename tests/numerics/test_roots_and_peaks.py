"""The shared root finders and search for peaks, against closed forms."""

import numpy as np
import pytest
from scipy import optimize

from klmodels.numerics import peaks, ragged
from klmodels.numerics.roots import find_roots, follow_steps


@pytest.mark.parametrize("function", [np.cbrt, np.sign, np.expm1, lambda x: x**9])
def test_roots_of_steep_flat_and_broken_functions(function):
    ends = np.array([-1.0, -30.0]), np.array([40.0, 0.7])
    assert np.abs(find_roots(lambda _, x: function(x), ends, 1e-9)).max() <= 1e-9


def test_a_smooth_root_takes_few_steps_and_a_nan_gives_nan():
    calls, squares = [], np.array([7.0, np.nan, 2.0])

    def excess(owners, points):
        calls.append(len(owners))
        return points**2 - squares[owners]

    roots = find_roots(excess, (np.zeros(2), np.full(2, 2.0)), 1e-13, owners=np.array([2, 1]))
    np.testing.assert_allclose(roots, [2**0.5, np.nan], rtol=1e-12)
    assert len(calls) <= 11
    assert calls[-1] == 1


def test_steps_that_never_rest_give_nan_and_leave_the_others_alone():
    factors = np.array([-0.5, -2.0, np.nan])
    found = follow_steps(lambda i, x: factors[i] * (x - 3), np.zeros(3), 1e-12)
    np.testing.assert_allclose(found, [3, np.nan, np.nan], atol=1e-11)


@pytest.mark.parametrize("root", [0.0, 0.3])
@pytest.mark.parametrize(
    "step", [lambda x: -3 * x, lambda x: -1.9999 * x, lambda x: np.where(x > 0, -np.inf, np.inf)]
)
def test_a_bracket_tames_steps_that_overshoot(step, root):
    bracket = np.array([-1.0]), np.array([5.0])
    found = follow_steps(lambda _, x: step(x - root), np.array([4.0]), bracket=bracket)
    assert found[0] == pytest.approx(root, abs=1e-14)


def test_basins_hold_the_weights_of_two_separate_normals():
    x, y = np.meshgrid(np.linspace(-10, 10, 41), np.linspace(-8, 8, 33), indexing="ij")
    density = 0.3 * np.exp(-((x + 5) ** 2 + y**2) / 2) + 0.7 * np.exp(
        -((x - 5) ** 2 + (y - 2) ** 2) / 2
    )
    cells, masses = peaks.basins(density, density / density.sum())
    assert (x.flat[cells].tolist(), y.flat[cells].tolist()) == ([5, -5], [2, 0])
    np.testing.assert_allclose(masses, [0.7, 0.3], atol=1e-5)


def test_a_slope_is_not_followed_from_one_owner_to_the_next():
    owners, grid = np.array([0, 0, 1, 1, 2, 2]), np.tile([0.0, 1.0], 3)
    tops = np.array([2.0, -1.0, 0.25])
    whose, places = peaks.peaks_from_slope(lambda i, x: tops[i] - x, owners, grid, 1e-12)
    assert (whose.tolist(), places.tolist()) == ([2], [0.25])


def test_a_minimum_at_a_kink_is_placed():
    places = np.array([[-1.0], [0.5], [3.0]])
    found = peaks.refine_minima(lambda _, x: abs(x - 0.7), np.arange(1), places, abs(places - 0.7))
    np.testing.assert_allclose(np.ravel(found), [0.7, 0], atol=2e-7)


def test_blocks_give_what_one_call_gives():
    owners, points = np.arange(10), np.linspace(0, 1, 10)
    np.testing.assert_array_equal(ragged.in_blocks(np.add, 2**13)(owners, points), owners + points)


def counted(function):
    def noting(_, points):
        noting.points += points.tolist()
        return function(points)

    noting.points = []
    return noting


SMOOTH = [
    (lambda x: np.exp(x) - 20, 0, 5),
    (lambda x: x**5 - 3, 0.5, 3),
    (lambda x: np.log(x) - 1, 0.1, 30),
    (lambda x: np.tanh(x - 1.2) + 0.1, -2, 6),
    (lambda x: 1e-3 * (x**2 - 50), 1, 10),
    (lambda x: 1e3 * (1 / x - 0.3), 1, 9),
]


def test_smooth_roots_take_about_as_many_steps_as_brents_method():
    ours = theirs = 0
    for function, low, high in SMOOTH:
        noting, ends = counted(function), np.array([[low], [high]], float)
        root, report = optimize.brentq(function, low, high, xtol=1e-9, full_output=True)
        assert find_roots(noting, ends, 1e-9)[0] == pytest.approx(root, abs=1e-9)
        assert low <= min(noting.points) and max(noting.points) <= high
        ours, theirs = ours + len(noting.points), theirs + report.function_calls
    assert ours <= 1.2 * theirs


def test_no_tolerance_means_the_last_digits():
    noting = counted(lambda x: (x - 1e6) ** 3 - 2)
    (root,) = find_roots(noting, np.array([[1e6], [1e6 + 3]]), 0.0)
    assert root == pytest.approx(1e6 + 2 ** (1 / 3), abs=1e-9)
    assert len(noting.points) < 20


def test_a_jump_costs_at_most_twice_what_bisection_does():
    noting = counted(lambda x: np.where(x > 0.3, 1e-9, -1e9))
    assert find_roots(noting, np.array([[0.0], [1.0]]), 2**-30)[0] == pytest.approx(0.3, abs=2**-30)
    assert len(noting.points) <= 2 + 11 + 2 * 30


def test_a_peak_is_placed_to_a_share_of_its_step_wherever_the_grid_lies():
    grid = 1e3 + 1e-3 * np.arange(3.0)
    top = grid[1] + 3e-4
    _, found = peaks.peaks_from_slope(lambda _, x: np.cbrt(top - x), np.zeros(3, int), grid, 1e-4)
    assert found == pytest.approx([top], abs=1e-7)


@pytest.mark.parametrize("floor", [0.0, 1e3])
def test_golden_sections_stay_in_their_bracket_and_shrink_it_at_their_rate(floor):
    def lopsided(x):
        return floor + np.exp(x) - x

    places, noting = np.array([[-1.0], [-0.9], [3.0]]), counted(lopsided)
    found = peaks.refine_minima(noting, np.arange(1), places, lopsided(places))
    np.testing.assert_allclose(np.ravel(found), [0, floor + 1], atol=1e-7)
    assert min(noting.points) > -1 and max(noting.points) < 3
    # The search ends when x^2 / 2 is 1e-7 at both ends, and the bracket falls by 0.618 a step.
    steps = np.log(4 / (2 * 2e-7**0.5)) / np.log(1 / 0.618)
    assert steps - 1 < len(noting.points) < steps + 4


def test_a_flat_bracket_keeps_its_middle():
    places = np.array([[0.0], [2.0], [3.0]])
    found = peaks.refine_minima(lambda _, x: 0 * x, np.arange(1), places, 0 * places)
    assert np.ravel(found).tolist() == [2, 0]


def test_a_distant_row_widens_the_narrowest_peak_as_if_its_error_were_its_distance():
    distances = np.array([[0.0, 0.0], [4.0, 0.0], [4.0, 4.0]])
    expected = [3 / 2**0.5, (1 / 25 + 1 / 9) ** -0.5, 5 / 2**0.5]
    assert peaks.narrowest_peak(distances[None], np.full(2, 9.0))[0] == pytest.approx(expected)


def test_a_basin_at_the_edge_is_one_cell_of_its_own():
    heights = np.array([5.0, 1.0, 2.0, 3.0, 4.0, 0.0, 6.0])
    cells, masses = peaks.basins(heights, np.array([1.0, 2, 4, 8, 16, 32, 64]))
    assert (cells.tolist(), masses.tolist()) == ([6, 4, 0], [96, 28, 3])


def test_each_owner_has_one_least_key():
    owners, keys = np.array([1, 0, 1, 1, 3, 0]), np.array([5.0, 4, 2, 7, 9, 1])
    assert ragged.least_of_each(owners, keys).tolist() == [5, 2, 4]


def test_no_block_is_larger_than_the_cache_allows():
    sizes = []
    ragged.in_blocks(lambda _, x: sizes.append(len(x)) or x, 2**20)(np.arange(3), np.ones(3))
    assert sizes == [1, 1, 1]
