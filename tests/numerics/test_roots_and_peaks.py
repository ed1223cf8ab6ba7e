"""The shared root finders and search for peaks, against closed forms."""

import numpy as np
import pytest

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
