import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from klmodels import InputError
from klmodels.distributions import Draws, NormalMixture, Scored, Wald

P = [0.00135, 0.15865, 0.5, 0.975]


@pytest.mark.parametrize("dof", [1, 2, 5, 40, 5000])
def test_student_t_as_a_mixture_keeps_its_quantiles(dof):
    wald = Wald(np.array([2.0]), np.array([3.0]), np.array([float(dof)]))
    expected = [stats.t.ppf(P, dof, 2, 3)]
    assert_allclose(wald.quantile(P), expected)
    assert_allclose(wald.mixture().quantile(P), expected, rtol=1e-4)


def test_mixture_quantiles_invert_the_cdf_across_a_gap():
    mixture = NormalMixture.of([[0.3, 0.7]], [[-50.0, 10.0]], [[0.1, 2.0]])
    points = mixture.quantile(P)[0]
    assert_allclose(0.3 * stats.norm.cdf(points, -50, 0.1) + 0.7 * stats.norm.cdf(points, 10, 2), P)


def test_draws_follow_numpy_and_count_ties_by_half():
    values = np.random.default_rng(0).normal(size=(3, 50))
    values[1, :7] = np.nan
    assert_allclose(Draws.of(values).quantile(P), np.nanquantile(values, P, axis=1).T)
    assert Draws.of(np.array([[0.0, 1, 1, 2]])).cdf(np.array([1.0])) == 0.5


def test_mixture_quantiles_invert_the_cdf_of_rough_mixtures():
    rng = np.random.default_rng(1)
    shape = (400, 120)
    weights = 10 ** rng.uniform(-40, 0, shape)
    means, sds = 3 * rng.standard_cauchy(shape), 10 ** rng.uniform(-2, 2, shape)
    means[:200] /= 1000
    mixture = NormalMixture.of(weights, means, sds)
    for probability, points in zip(P, mixture.quantile(P).T, strict=True):
        below = np.sum(mixture.weights * stats.norm.cdf(points[:, None], means, sds), axis=1)
        assert_allclose(below, probability, rtol=1e-8)


def test_mixture_quantiles_of_point_masses_and_of_failed_fits():
    weights = [[1, 2, 1], [0, 0, 0], [1, 1, 1]]
    mixture = NormalMixture.of(weights, [[1.0, 2, 7], [1, 2, 3], [5, 5, 5]], 0.0)
    assert_allclose(mixture.quantile([0.1, 0.6, 0.9]), [[1, 2, 7], [np.nan] * 3, [5] * 3])


def test_a_mixtures_moments_are_those_of_its_student_t():
    mixture = Wald(np.array([2.0]), np.array([3.0]), np.array([10.0])).mixture()
    assert_allclose([mixture.mean[0], mixture.variance[0]], stats.t.stats(10, 2, 3))


def test_a_mixtures_variance_includes_the_spread_of_its_means():
    mixture = NormalMixture.of([[1, 3]], [[0.0, 4.0]], [[1.0, 2.0]])
    # The second moment is (0 + 1) / 4 + 3 (16 + 4) / 4.
    assert_allclose([mixture.mean[0], mixture.variance[0]], [3, 61 / 4 - 9])


def test_the_moments_of_draws_leave_out_the_failures():
    draws = Draws.of([[1.0, np.inf, 2.0, 6.0, np.nan], [np.nan] * 4 + [3.0], [-np.inf] * 5])
    np.testing.assert_allclose(draws.mean, [3, 3, np.nan])
    np.testing.assert_allclose(draws.sd, [7**0.5, np.nan, np.nan])
    np.testing.assert_allclose(draws.median, [2, 3, np.nan])
    with pytest.raises(InputError, match=r"shape \(datasets, draws\); got \(3,\)"):
        Draws.of([1.0, 2.0, 3.0])


def test_a_quantile_is_the_same_whatever_was_asked_before():
    def mixture():
        return NormalMixture.of([[1, 2, 3], [1, 0, 0]], [[0.0, 1, 5]], [[1.0, 2, 1]])

    asked, fresh = mixture(), mixture().quantile(P)
    asked.quantile([0.5, 0.5])[:] = 0
    assert_allclose(asked.quantile(P), fresh, rtol=0)
    assert_allclose(fresh[1], stats.norm.ppf(P), atol=1e-12)


def test_two_half_normals_as_a_mixture():
    wald = Wald(np.array([2.0]), np.array([1.0]), upper_scale=np.array([3.0]))
    points = 2 + stats.norm.ppf(P) * [1, 1, 1, 3]
    assert_allclose(wald.quantile(P), [points])
    assert_allclose([wald.cdf(point[None])[0] for point in points], P)
    mixture = wald.mixture()
    assert_allclose(mixture.mean, 2 + 2 / np.sqrt(2 * np.pi), rtol=1e-4)
    assert_allclose(mixture.variance, 5 - 2 / np.pi, rtol=1e-4)


def test_a_mixtures_density_and_the_middle_of_a_point_mass():
    mixture = NormalMixture.of([[1, 3]], [[0.0, 4.0]], [[0.0, 2.0]])
    assert_allclose(mixture.cdf(np.zeros(1)), 1 / 8 + 0.75 * stats.norm.cdf(-2))
    density = stats.norm.pdf(1, [0, 4], [1.5, 2.5]) @ [0.25, 0.75]
    assert_allclose(mixture.widened(np.array([1.5])).log_density(np.ones(1)), np.log(density))


def test_the_error_of_a_quantile_of_even_draws_is_binomial():
    draws = Draws.of([np.linspace(0, 1, 10_001)])
    assert_allclose(draws.quantile_mcse([0.1, 0.5]), [[0.003, 0.005]], atol=1.1e-4)
    # The median of five has the rank 2 +- 1.1, which is rounded outwards.
    assert Draws.of([[0.0, 1, 4, 9, 16]]).quantile_mcse([0.5]) == 8
    assert_allclose(Draws.of([[1.0, np.nan, 5.0]]).mixture().variance, 4)


def test_a_distribution_known_by_its_scores_keeps_its_moments_and_leaves_out_infinity():
    class Normal(Scored):
        farthest_score = 6.0

        def at_scores(self, scores):
            return np.array([2 + 3 * scores, np.where(scores > 1.01, np.inf, scores)])

        cdf = None

    mixture = Normal().mixture()
    assert_allclose([mixture.mean[0], mixture.variance[0]], [2, 9], rtol=1e-6)
    assert_allclose(
        mixture.log_density(np.array([2.07, 0]))[0], stats.norm.logpdf(2.07, 2, 3), 1e-5
    )
    assert_allclose(mixture.mean[1], stats.truncnorm.mean(-6, 0.975 + 0.05), atol=1e-3)
    assert_allclose(Normal().quantile([0.5, 0.9])[1], [0, np.nan])


def test_a_side_takes_its_own_scale_however_near_the_location():
    wald = Wald(np.array([2.0]), np.array([0.1]), upper_scale=np.array([0.3]))
    assert_allclose(wald.quantile([0.4, 0.6]), 2 + stats.norm.ppf([[0.4, 0.6]]) * [0.1, 0.3])
    assert_allclose(wald.cdf(np.array([2.15])), stats.norm.cdf(0.5))


def test_one_or_two_draws_beside_failures():
    draws = Draws.of([[3.0, np.nan, np.nan], [1.0, 5.0, np.nan]])
    assert_allclose(draws.sd, [np.nan, 8**0.5])
    assert_allclose(draws.at_rank(np.array([[-2, 7], [-2, 7]])), [[3, 3], [1, 5]])
    assert_allclose(draws.cdf(np.array([4.0, 1.0])), [1, 0.25])


def test_a_quantile_that_starts_on_a_point_mass_counts_half_of_it():
    """The search starts at the mean, 0, below which lie 0.3 and half of 0.4."""
    mixture = NormalMixture.of([[0.3, 0.4, 0.3]], [[-1.0, 0.0, 1.0]], 0.0)
    assert_allclose(mixture.quantile([0.29, 0.5, 0.6, 0.71]), [[-1, 0, 0, 1]], atol=1e-9)
