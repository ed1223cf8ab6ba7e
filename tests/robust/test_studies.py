"""What the headline says of single rows, given its parameters, and when it speaks up."""

from decimal import Decimal
from functools import partial

import jax
import numpy as np
import pytest
from numpyro.distributions import StudentT
from scipy import optimize, special, stats

import validation
from hierarchical import MODELS
from hierarchical.models.choice import ModelChoice
from hierarchical.models.robust_program import _mu_prior, _Results, _Spread
from hierarchical.quadrature.robust import findings
from klmodels import Batch, Measurements
from klmodels.distributions import NormalMixture
from klmodels.runtime import evaluate
from validation.methods import robust

STUDIES, SIZE, SHARE = MODELS["robust"].studies, 4000, 0.15
MU, CENTRE, TAU = 1.0, 0.4, 0.8
VALUES, ERRORS = np.array([0.0, 4.0, -1.0, 1.0, 900.0]), np.array([1.0, 1.5, 0.5, 2.0, 1.0])
QUICK = {"xla_backend_optimization_level": 0}  # For a program that runs once.
PAIR = np.eye(5)
PAIR[0, 1] = PAIR[1, 0] = 0.6


def given(size=SIZE, **options):
    """The five rows' data, whose standardised units are their own, and fixed parameters."""
    batch = Batch.from_arrays(VALUES - 1, ERRORS, **options)
    assert (batch.unit, batch.centre) == (1, 0)
    sites = {"mu": MU, "centre": CENTRE, "tau": TAU}
    return ModelChoice.of("robust").data(batch).take(0), {
        name: np.full(size, value) for name, value in sites.items()
    }


def laws(errors=ERRORS):
    """A value as regular and as wild. The best row's error is then taken as the next best."""
    wild = stats.t(0.5, CENTRE, 3 * np.hypot(np.maximum(errors, 1.0), TAU))
    return stats.norm(CENTRE, np.hypot(errors, TAU)), wild


def test_a_rows_density_shrinkage_and_true_value():
    (data, sites), (regular, wild) = given(), laws()
    x = data.values
    density = (1 - SHARE) * regular.pdf(x) + SHARE * wild.pdf(x)
    assert STUDIES.log_likelihood(data, sites)[0] == pytest.approx(np.log(density))
    chance, pull = SHARE * wild.pdf(x) / density, ERRORS**2 / (ERRORS**2 + TAU**2)
    assert STUDIES.shrinkage(data, sites)[0] == pytest.approx(chance + (1 - chance) * pull)
    truths = STUDIES.true_values(data, sites, np.random.default_rng(0))
    for row in (1, 4):
        known = stats.norm(MU + (1 - pull[row]) * (x[row] - CENTRE), TAU * pull[row] ** 0.5)
        mixed = chance[row] * stats.norm(MU, TAU).cdf(truths[:, row])
        mixed += (1 - chance[row]) * known.cdf(truths[:, row])
        assert stats.kstest(mixed, "uniform").pvalue > 1e-3


@pytest.fixture
def quick_student(monkeypatch):
    """Student's t by Bailey's polar formula, since JAX's gamma sampler takes seconds to compile."""

    def sample(law, key, sample_shape=()):
        radius, angle = jax.random.uniform(key, (2, *sample_shape, *law.batch_shape))
        size = (law.df * (radius ** (-2 / law.df) - 1)) ** 0.5
        return law.loc + law.scale * size * jax.numpy.cos(2 * np.pi * angle)

    monkeypatch.setattr(StudentT, "sample", sample)


def robust_data(**extra):
    batch = Batch.from_arrays([0.0, 4.0, -1.0, 1.0, 7.0], [2.0, 2.5, 0.5, 3.0, 4.0])
    data = ModelChoice.of("robust").data(batch).take(0)
    return data.replace(extra=data.extra | extra)


def test_the_prior_on_tau_has_a_scale_for_each_case_and_ends_at_its_cut(quick_student):
    data = robust_data(tau_cut=9.0, wild_share=0.4, tau_scale=0.7, tau_dof=1.5)

    def drawn(data, seed):
        prior = _Spread(data)
        tau = jax.lax.map(prior.sample, jax.random.split(jax.random.key(seed), 2000))
        return tau, prior.middle, prior.support.lower_bound

    tau, middle, least = evaluate(jax.jit(drawn, compiler_options=QUICK), data, 0)
    below = (2 * stats.t.cdf(np.r_[tau, 9][:, None] / [0.35, 1.4], 1.5) - 1) @ [0.6, 0.4]
    assert stats.kstest(below[:-1] / below[-1], "uniform").pvalue > 1e-3 and tau.max() < 9
    assert (least, 9 * special.expit(middle)) == pytest.approx((0, 1 / (1 / 2 + 1 / 9)))


def test_the_prior_on_mu_is_its_own_unless_calibration_gives_one():
    """The values span 8, the largest error is 4, and the median is at the centre of the batch."""
    data = robust_data()
    own, shifted, cut = (
        _mu_prior(each)
        for each in (data, robust_data(middle=1.0, mu_reach=3.0), robust_data(mu_cut=5.0))
    )
    found = [(prior.low, prior.high) for prior in (own, shifted, cut)]
    assert found == [(-12e6, 12e6), (-2, 4), (-5, 5)]
    given = _mu_prior(data.replace(mu_prior=(2.0, 3.0)))
    assert (given.loc, given.scale) == (2, 3)


def test_replicates_and_the_numpyro_model_draw_from_the_same_law(quick_student):
    """The two linked rows share a variance of 0.9, which counts nine times over in a wild one."""
    data, sites = given(correlation=PAIR)
    regular, wild = laws()[0], laws(np.sqrt(ERRORS**2 + 8 * np.array([0.9, 0.9, 0, 0, 0])))[1]

    @partial(jax.jit, compiler_options=QUICK)
    def draw(data, log_odds, seed):
        results = _Results(data, CENTRE, TAU, log_odds)
        return jax.vmap(results.sample)(jax.random.split(jax.random.key(seed), SIZE))

    drawn, tame = (
        evaluate(draw, data, np.full(5, special.logit(share)), 0) for share in (SHARE, 0)
    )
    for tables in (STUDIES.replicate(data, sites, np.random.default_rng(0)), drawn):
        below = (1 - SHARE) * regular.cdf(tables) + SHARE * wild.cdf(tables)
        assert stats.kstest(below.ravel(), "uniform").pvalue > 1e-3
    root = np.linalg.cholesky(PAIR * np.outer(ERRORS, ERRORS) + TAU**2 * np.eye(5))
    white = np.linalg.solve(root, (tame - CENTRE).T)
    assert np.cov(white) == pytest.approx(np.eye(5), abs=4 * (2 / SIZE) ** 0.5)
    # A larger upper error says that the truth lies above the value.
    lopsided = data.replace(extra=data.extra | {"plus": 3 * data.extra["plus"]})
    below = evaluate(draw, lopsided, np.full(5, -np.inf), 0)[:, 3] < CENTRE
    minus, plus = np.hypot([2, 6], TAU)
    assert below.mean() == pytest.approx(plus / (minus + plus), abs=2 / SIZE**0.5)


def test_a_linked_row_is_judged_given_its_companion():
    data, sites = given(1, correlation=PAIR)
    x, covariance = data.values - CENTRE, PAIR * np.outer(ERRORS, ERRORS) + TAU**2 * np.eye(5)
    joint = stats.multivariate_normal(cov=covariance[:2, :2]).pdf(x[:2])
    regular = joint / stats.norm.pdf(x[0], scale=covariance[0, 0] ** 0.5)
    # It shares a variance of 0.9, which counts nine times over if it is wild.
    wild = stats.t.pdf(x[1], 0.5, scale=3 * np.sqrt(1.5**2 + 8 * 0.9 + TAU**2))
    expected = np.log((1 - SHARE) * regular + SHARE * wild)
    assert STUDIES.log_likelihood(data, sites)[0, 1] == pytest.approx(expected)


def test_a_repeat_of_a_linked_row_leaves_out_the_wild_one():
    data, sites = given(1, correlation=PAIR)
    quoted, own = PAIR * np.outer(ERRORS, ERRORS), np.sqrt(ERRORS**2 - [0.9, 0.9, 0, 0, 0])
    means, sds = STUDIES.repeats(data, sites, quoted, own, np.ones(5, bool))
    weights = np.linalg.solve(quoted[:4, :4] + TAU**2 * np.eye(4), np.ones(4))
    assert means[0] == pytest.approx([weights @ data.values[:4] / weights.sum()] * 5)
    shared = 0.9 * weights[:2].sum() / weights.sum()
    variance = 1.5**2 + TAU**2 + 1 / weights.sum() - 2 * shared
    assert sds[0, 1] ** 2 == pytest.approx(variance)


def warnings(values, **fields):
    result = validation.compare(Measurements(values, 1.0, **fields), "bayes-robust/exact").headline
    return " | ".join(result.warnings), result.details


@pytest.mark.parametrize(("wild", "counted"), [(3, False), (4, True)])
def test_many_suspects_are_counted_and_the_farthest_named(wild, counted):
    values = np.r_[np.linspace(-1, 1, 12), 1e4 * (-2.0) ** np.arange(wild)]
    text, details = warnings(values)
    assert [each["row"] for each in details["suspects"]] == list(range(12, 12 + wild))[::-1]
    assert text.count("is probably wild (over 99%)") == 3
    assert (f"{wild} rows in all are probably wild" in text) == counted


@pytest.mark.parametrize(("rows", "far", "summed"), [(7, 0, None), (8, 0, 5), (60, 6, 5)])
def test_it_says_when_too_few_correlated_rows_were_tried(rows, far, summed):
    values = np.random.default_rng(0).normal(0, 0.3, rows)
    values[rows - far :] = 4.5 * (-1.0) ** np.arange(far)
    correlation = np.eye(rows) + 0.1 * (np.eye(rows, k=1) + np.eye(rows, k=-1))
    text, details = warnings(values, correlation=correlation)
    assert details.get("wild_rows_summed") == summed
    assert ("too few of the correlated rows" in text) == bool(far)


@pytest.mark.parametrize(("value", "repair"), [("114", "dividing it by 10"), ("116", None)])
def test_a_repair_must_come_within_three_errors(value, repair):
    assert findings.repair(Decimal(value), 0.3, Decimal(10), 0.4) == repair


@pytest.mark.parametrize(
    ("values", "errors", "sizes"),
    [
        ([0, 0, 0, 6.1, 6.1], 1.0, (3, 2)),
        ([0, 0, 0, 5.9, 5.9], 1.0, None),
        # The scatter is 1, over 6 - 2 degrees of freedom.
        ([-1, 0, 1, 8.1, 9.1, 10.1], 0.1, (3, 3)),
        ([-1, 0, 1, 7.9, 8.9, 9.9], 0.1, None),
        ([0, 0, 0, 50, 100, 100], [1, 1, 1, 5.1, 1, 1], (3, 2)),
        ([0] * 12 + [50] * 3, 1.0, (12, 3)),
        ([0] * 13 + [50] * 2, 1.0, None),
    ],
)
def test_what_counts_as_two_clusters(values, errors, sizes):
    found = findings.two_clusters(np.array(values, float), np.resize(errors, len(values)))
    assert (found and tuple(rows for _, rows in found)) == sizes


@pytest.mark.parametrize(
    ("weight", "distance", "count"), [(0.5, 3.1, 1), (0.5, 3.6, 2), (0.04, 20, 1), (0.06, 20, 2)]
)
def test_a_second_peak_needs_a_dip_and_some_weight(weight, distance, count):
    """Two equal normals dip to half their height when they are 3.33 apart."""
    mixture = NormalMixture.of([[1 - weight, weight]], np.array([[0.0, distance]]), 1.0)
    assert len(findings.peaks(mixture)) == count


def test_a_new_result_from_draws_is_regular_or_wild_about_the_centre():
    data, sites = given()
    stack, sites = jax.tree.map(lambda array: array[None], (data, sites))
    regular, wild = laws(np.array(0.3))
    points = STUDIES.predict(stack, sites, np.array([[0.3]])).quantile([0.01, 0.2, 0.95])[0]
    below = (1 - SHARE) * regular.cdf(points) + SHARE * wild.cdf(points)
    assert below == pytest.approx([0.01, 0.2, 0.95], abs=2 / SIZE)
    true = STUDIES.predict(stack, sites, np.zeros((1, 1)))
    assert (true.mean[0], true.variance[0]) == pytest.approx((MU, TAU**2))


@pytest.mark.parametrize("error", [1.0, 1e-3])
def test_a_row_is_named_from_odds_of_nine_to_one(error):
    named = []
    for far in (0.2, 3.5, 4.5, 5.5, 7):
        table = Measurements([*np.linspace(-1, 1, 12), far], [1.0] * 12 + [error])
        result = validation.compare(table, "bayes-robust/exact").headline
        chance = result.artifact.fitted.solution.grid().wild_probabilities[0, -1]
        named.append(chance > 0.9)
        assert bool(result.details["suspects"]) == (chance > 0.9)
        if 0.9 < chance < 0.99:
            assert f"is probably wild ({chance:.0%})" in result.warnings[0]
    assert any(named) and not all(named)


def test_the_warning_gives_the_result_without_the_row():
    values = [0.3, -0.6, 0.1, 0.9]
    rest = validation.compare(Measurements(values, 1.0), "bayes-robust/exact").headline
    text, _ = warnings([*values, 70])
    assert f"without it the result is {rest.estimate:.1f} [{rest.low:.1f}, {rest.high:.1f}]" in text


def test_at_most_twenty_suspects_are_listed(monkeypatch):
    monkeypatch.setattr(robust, "_MOST_REFITTED_ROWS", 80)
    text, details = warnings(np.r_[np.linspace(-1, 1, 60), 1e4 * (-1.1) ** np.arange(21)])
    assert len(details["suspects"]) == 20 and "21 rows in all" in text and "without" not in text


@pytest.mark.parametrize(("value", "repair"), [(1190, "dividing it by 10"), (1500, None)])
def test_a_repair_allows_for_the_spread_between_studies(value, repair):
    """The rows scatter by 8, which is far more than their errors."""
    _, details = warnings([*np.linspace(88, 112, 20), value])
    assert [each["repair"] for each in details["suspects"]] == [repair]


@pytest.mark.parametrize(("value", "divisor"), [("150", 10), ("185", 100)])
def test_of_two_repairs_the_closer_is_named(value, divisor):
    assert findings.repair(Decimal(value), 0.01, Decimal(10), 3.0) == f"dividing it by {divisor}"


def test_clusters_are_placed_to_the_digits_of_the_errors():
    text, _ = warnings([0.123, 0.2, 0.0, 5000.678, 5000.9, 5000.1])
    assert "near 0.1 (3 rows) and 5000.7 (3 rows)" in text


@pytest.mark.parametrize(("link", "shares"), [(0.9e-6, False), (1.1e-6, True)])
def test_a_repeat_is_about_the_centre_unless_rows_share_more_than_rounding(link, shares):
    """The link is a share of the least variance. The hidden error is then in the centre."""
    data, sites = given(1)
    quoted = np.diag(ERRORS**2) + link * 0.25 * (PAIR == 0.6)
    means, _ = STUDIES.repeats(data, sites, quoted, ERRORS, np.ones(5, bool))
    assert np.all(means == CENTRE) != shares


@pytest.mark.parametrize(("odds", "heeded"), [(0.0088, True), (0.0082, False)])
def test_a_linked_row_is_not_judged_given_one_that_is_far_out(odds, heeded):
    """That is below odds of 1 in 100 of being regular, times the prior share of regular rows."""
    data, sites = given(1, correlation=PAIR)
    regular, wild = laws()[0], laws(np.sqrt(ERRORS**2 + 8 * 0.9))[1]
    far = optimize.brentq(lambda x: (0.85 * regular.pdf(x) / wild.pdf(x))[1] - 0.15 * odds, 1, 20)
    data = data.replace(values=np.where(np.arange(5) == 1, far, data.values))
    alone = np.log(0.85 * regular.pdf(data.values) + 0.15 * wild.pdf(data.values))[0]
    assert (STUDIES.log_likelihood(data, sites)[0, 0] != pytest.approx(alone)) == heeded


def test_linked_rows_that_lose_their_two_sides_are_counted():
    """The first two rows are linked, and of these only the second has two sides."""
    sides = {"minus": ERRORS * [1, 0.9, 0.9, 0.9, 1], "plus": ERRORS * [1, 1.1, 1.1, 1.1, 1]}
    linked, free = (
        ModelChoice.of("robust").cautions(Batch.from_arrays(VALUES, ERRORS, **sides, **options))
        for options in ({"correlation": PAIR}, {})
    )
    assert (linked, free) == (["the errors of 1 correlated rows are symmetrised"], [])


@pytest.mark.parametrize(
    ("values", "sizes"),
    [
        ([0, 0, 0, 18.1, 18.1], (3, 2)),
        ([0, 0, 0, 17.9, 17.9], None),
        # A bridge of rows leaves a gap of just over, and just under, half the distance.
        ([0] * 8 + [9.9, 30.1] + [40] * 8, (9, 9)),
        ([0] * 8 + [10.1, 29.9] + [40] * 8, None),
    ],
)
def test_two_clusters_are_the_same_anywhere_and_need_a_gap(values, sizes):
    found = findings.two_clusters(np.array(values) + 700.0, np.full(len(values), 3.0))
    assert (found and tuple(rows for _, rows in found)) == sizes


def test_peaks_far_from_zero_have_their_places_and_probabilities():
    """The second and third components have too shallow a dip between them to be two peaks."""
    means, sds = np.array([100.0, 110.0, 113.0, 120.0]), 1.0
    weights = np.array([0.25, 0.2, 0.3, 0.25])
    places, masses = zip(*findings.peaks(NormalMixture.of([weights], means, sds)), strict=True)
    below = stats.norm.cdf([[106.5], [116.5]], means, sds) @ weights
    assert places == (100, 113, 120) and masses == pytest.approx(np.diff([0, *below, 1]))


def test_a_variant_multiplies_the_models_own_constants():
    batch, choice = Batch.from_arrays(VALUES, ERRORS), ModelChoice.of("robust")
    varied = dict(choice.variations(batch, "", None))["wild rows twice as common"]
    assert varied.data(batch).extra["wild_share"] == pytest.approx([2 * SHARE])


def test_the_weighted_nodes_are_the_posterior_of_the_centre():
    solution = ModelChoice.of("robust").solve(Batch.from_arrays(VALUES, ERRORS))
    (weights, sites), grid = solution.weighted_sites(), solution.grid()
    for name, nodes, others in (("centre", grid.centre, (1, 2)), ("tau", grid.tau, (1, 3))):
        expected = np.sum(grid.weights.sum(axis=others) * np.arctan(nodes))
        assert np.sum(weights * np.arctan(sites[name])) == pytest.approx(expected, abs=1e-4)
