"""Even grids, and the split normal's draws, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from klmodels.numerics import densities
from klmodels.numerics.grids import Axis, disagreement


def test_an_axis_ends_at_the_first_node_at_or_past_its_end():
    axis = Axis(np.array([0.1, 1.0, 1.0]), np.array([0.4, 1.51, 1.0]), np.array([0.1, 0.25, 2.0]))
    assert axis.counts.tolist() == [4, 4, 1]
    assert axis.nodes == pytest.approx(
        np.array([[0.1, 0.2, 0.3, 0.4], [1, 1.25, 1.5, 1.75], [1] * 4])
    )


def test_the_quantiles_of_a_cosine_series_are_exact_between_its_nodes():
    # The last wave is the fastest that five nodes can hold. The last data set has no law.
    waves = np.array([0, 1, 3, 4, 0])[:, None] * np.pi / 2
    axis = Axis(np.full(5, 3.0), np.full(5, 5.0), np.full(5, 0.5))
    masses = (1 + 0.5 * np.cos(waves * (axis.nodes - 3))) * [0.5, 1, 1, 1, 0.5]
    masses[-1, 0] = np.nan
    wanted = [0.03, 0.3, 0.62, 0.9]
    found = axis.quantiles(masses, wanted) - 3
    assert found[0] / 2 == pytest.approx(wanted)
    below = (found[1:4] + 0.5 * np.sin(waves[1:4] * found[1:4]) / waves[1:4]) / 2
    # On fine steps h, trapezoids and lines err by h^2 (1/12 + 1/8) times the steepest slope.
    assert below == pytest.approx(np.tile(wanted, (3, 1)), abs=5 / 24 / 32**2 * np.pi / 2)
    assert np.isnan(found[-1]).all()


def test_odd_and_even_nodes_are_compared_along_the_last_axis_alone():
    weights = np.array([[[0.1, 0.3, 0.1], [0.3, 0.1, 0.1]], [[0.125, 0.25, 0.125]] * 2])
    assert disagreement(weights) == pytest.approx([0.1 + 0.3, 0])


@pytest.mark.parametrize("effect_sd", [0.0, 0.4])
def test_an_error_drawn_from_its_gap_has_the_split_normals_law(effect_sd):
    random, count = np.random.default_rng(1), 4000
    errors = densities.split_normal_draws(random.random(count), random.normal(size=count), 0.2, 0.7)
    gaps = errors + effect_sd * random.normal(size=count)
    again = densities.draw_errors_given_gap(gaps, 0.2, 0.7, effect_sd, random)

    def cdf(x):
        side = np.where(x > 0, 0.7, 0.2)
        return (0.2 + side * (2 * stats.norm.cdf(x / side) - 1)) / 0.9

    assert min(stats.kstest(each, cdf).pvalue for each in (errors, again)) > 1e-3
    assert np.std(gaps - again) == pytest.approx(effect_sd, rel=4 / (2 * count) ** 0.5)
