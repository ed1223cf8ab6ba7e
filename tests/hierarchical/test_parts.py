"""The grids, densities and priors under the models, against closed forms and SciPy."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import hierarchical
from hierarchical import MODELS, Data, TauPrior
from hierarchical.analysis.arviz_adapter import distinct
from hierarchical.models import common
from hierarchical.models.choice import ModelChoice
from hierarchical.models.effects import true_error_nodes
from hierarchical.models.priors import typical_error
from hierarchical.quadrature import driver, mixed, sums
from klmodels import Batch, Component, InputError, Measurements
from klmodels.distributions import NormalMixture
from klmodels.numerics import densities
from klmodels.numerics.grids import Axis
from klmodels.tables import shared_errors
from validation import compare
from validation.methods.bayesian import integrated_method, sampled_method

PROBABILITIES = np.array([0.001, 0.025, 0.3, 0.5, 0.975])
PAIR = Batch.from_arrays([0.0, 3.0], 1.0)


def law_of_effects(model, data, **sites):
    """The mixture that stands for a study's effect, at tau = 2."""
    sites = {"mu": 0.0, "tau": 2.0} | sites
    effects = MODELS[model].studies.effects(data, {k: np.array([v]) for k, v in sites.items()})
    log_weights, means, sds = effects.nodes()
    return NormalMixture(np.exp(log_weights), means, sds)


@pytest.mark.parametrize("dof", [1, 4, 30, 300])
@pytest.mark.parametrize("inferred", [False, True])
def test_student_effects_have_students_quantiles(dof, inferred):
    data = Data.from_batch(PAIR, effect_dof="infer" if inferred else dof).take(0)
    law = law_of_effects("student", data, **({"nu": dof} if inferred else {}))
    assert law.quantile(PROBABILITIES)[0] == pytest.approx(
        stats.t.ppf(PROBABILITIES, dof, scale=2), rel=2e-3, abs=1e-9
    )


def test_a_new_result_under_student_effects_with_thirty_degrees_of_freedom():
    sites = {"mu": np.zeros((1, 4000)), "tau": np.ones((1, 4000))}
    new = MODELS["student"].studies.predict(Data.from_batch(PAIR, effect_dof=30), sites, 0.2)
    # Student's own point is 2.042, and an error of 0.2 adds about 0.2^2 x 1.96 / 2.
    point = new.quantile([0.975]).item()
    below = stats.t(30).expect(lambda effect: special.ndtr((point - effect) / 0.2))
    assert below == pytest.approx(0.975, abs=1e-4)


def test_laplace_effects_have_the_standard_deviation_tau():
    found = law_of_effects("laplace", Data.from_batch(PAIR).take(0)).quantile(PROBABILITIES)[0]
    assert found == pytest.approx(stats.laplace.ppf(PROBABILITIES, scale=2**0.5), abs=1e-4)


def test_a_true_error_is_its_quoted_one_over_a_chi():
    """With so many degrees of freedom, the prior on it has no say."""
    data = Data.from_batch(Batch.from_arrays([1.0, 3.0], 2.0, dof=[400, np.inf])).take(0)
    sigma, log_weights = true_error_nodes(data)
    assert np.all(sigma[1] == 2)
    logs, weights = np.log(sigma[0] / 2), np.exp(log_weights[0])
    assert weights @ logs == pytest.approx(0, abs=2 / 400)
    assert weights @ logs**2 == pytest.approx(1 / 800, rel=0.02)


@pytest.mark.parametrize(
    ("model", "options", "site", "prior"),
    [
        ("normal", {"tau_prior": "half-cauchy:2"}, "tau", stats.halfcauchy(scale=2)),
        ("laplace", {"tau_prior": "half-normal:2"}, "tau", stats.halfnorm(scale=2)),
        ("grouped", {"tau_prior": "half-normal:2"}, "tau_group", stats.halfnorm(scale=2)),
        ("scale", {}, "factor", stats.lognorm(1)),
        ("student", {"effect_dof": "infer"}, "nu", stats.gamma(2, loc=1, scale=10)),
    ],
)
def test_a_models_grid_has_its_prior(model, options, site, prior):
    batch = Batch.from_arrays([0.0, 3.0], 1.0, groups="ab")
    data = ModelChoice.of(model, **options).data(batch).take(0)
    sites, log_prior = MODELS[model].prior_grid(data)
    found = special.softmax(log_prior) @ (1 / (1 + sites[site]))
    assert found == pytest.approx(prior.expect(lambda x: 1 / (1 + x)), rel=0.02)


def test_the_priors_in_words():
    batch = Batch.from_arrays([10.0, 30.0, 70.0], [5.0, 20.0, 90.0], dof=4, groups="aab")
    usual = "half-Cauchy(20 s), at the median quoted uncertainty"
    assert ModelChoice.of("grouped").priors(batch, "s") == {
        "mu": "flat",
        **dict.fromkeys(["tau", "tau_group", "sigma"], usual),
    }
    assert ModelChoice.of("student").priors(batch)["nu"] == "fixed at 4"
    assert ModelChoice.of("mixed").priors(batch, "s")["tau"].startswith("flat below 10 s")
    assert TauPrior.parse("nist").describe(batch) == (
        "half-Cauchy(29.65), at 1.4826 MAD of the values"
    )
    five = Batch.from_arrays(np.arange(5) * 10.0, [2.0, 3, 4, 4, 4])
    assert ModelChoice.of("robust").priors(five, "s") == {
        "mu": "uniform within 4.4e+07 s of the median",
        "tau": "half-t(0.25 dof, scale 2 s, or 3 s if the most precise row is wild)",
        "wild rows": "15%, t(0.5 dof) and 3 times as wide",
        "hidden common error": "1.20 times the internal error (5%: 4 times that)",
    }


@pytest.mark.parametrize(("groups", "warned"), [("abca", True), ("abcd", False)])
def test_few_groups_draw_a_caution(groups, warned):
    batch = Batch.from_arrays(np.arange(4.0), 1.0, groups=groups)
    assert bool(ModelChoice.of("grouped").cautions(batch)) == warned
    cut = Batch.from_arrays([[1, 2, 3]] * 2, 1.0, groups="aab", counts=[3, 2])
    assert common.group_counts(cut).tolist() == [2, 1]


@pytest.mark.parametrize(("minus", "warned"), [(0.009, True), (0.011, False)])
def test_a_side_that_is_widened_draws_a_caution(minus, warned):
    batch = Batch.from_arrays(np.arange(4.0), 1.0, minus=minus, plus=2 - minus)
    assert bool(ModelChoice.of("normal", asymmetric=True).cautions(batch)) == warned
    assert not ModelChoice.of("normal").cautions(batch)


def test_what_rows_share():
    errors, matrix = np.full(2, 5.0), np.array([[1, 0.64], [0.64, 1]])
    batch = Batch.from_arrays([0.0, 2.0], errors, correlation=matrix)
    assert batch.widths(typical_error(batch)) == pytest.approx([3])
    assert "less the error common" in TauPrior().describe(batch)
    own = np.full(2, 3.0)
    assert shared_errors.error_shared_by_the_mean(errors, matrix, own) == pytest.approx(4)
    parts = [Component("stat", [1.0, 2.0]), Component("syst", [3.0, 7.0], shared="all")]
    assert shared_errors.own_errors_of(Measurements([0, 1], components=parts)) == pytest.approx(
        [1, 2]
    )


def test_the_split_normal_is_the_same_in_numpy_and_jax():
    gap = np.linspace(-4, 9, 14)
    expected = np.log(stats.norm.pdf(gap / np.where(gap > 0, 3, 0.5)) * 2 / 3.5)
    assert densities.split_normal_log_density(gap, 0.5, 3.0) == pytest.approx(expected)
    with jax.enable_x64(True):
        traced = jax.jit(densities.split_normal_log_density)(jnp.asarray(gap), 0.5, 3.0)
    assert np.asarray(traced) == pytest.approx(expected)
    unblurred = densities.side_log_densities(gap, 0.5, 3.0, np.zeros(1))
    assert np.logaddexp(*unblurred) == pytest.approx(expected)


def test_a_split_normal_with_an_effect_is_their_convolution():
    errors = np.linspace(-30, 30, 60_001)
    joint = np.exp(densities.split_normal_log_density(errors, 0.5, 3.0))
    joint *= stats.norm.pdf(errors, 1.0, 2.0)
    gap = np.ones(20_000)
    found = np.exp(densities.side_log_densities(gap[:1], 0.5, 3.0, 2.0))[:, 0]
    sides = [integrate.trapezoid(half, dx=1e-3) for half in (joint[:30_001], joint[30_000:])]
    assert found == pytest.approx(sides, rel=1e-5)
    draws = densities.draw_errors_given_gap(gap, 0.5, 3.0, 2.0, np.random.default_rng(0))
    below = np.cumsum(joint) / joint.sum()
    assert stats.kstest(draws, lambda x: np.interp(x, errors, below)).pvalue > 1e-3


def test_quantiles_between_nodes():
    """A half-normal that starts at the mirror, and a normal whose axis is shorter and padded."""
    axis = Axis(np.array([0.0, -6.0]), np.array([6.0, 6.0]), np.array([0.25, 0.6]))
    masses = driver.normalised(-(axis.nodes**2) / 2, [axis])
    half, whole = axis.quantiles(masses, PROBABILITIES)
    assert stats.halfnorm.cdf(half) == pytest.approx(PROBABILITIES, abs=1e-4)
    assert stats.norm.cdf(whole) == pytest.approx(PROBABILITIES, abs=1e-4)


def test_the_rule_finds_narrow_and_distant_peaks_and_gives_up_on_a_spike():
    """The second lies midway between two first nodes, where odd and even ones agree by chance."""
    places, widths = np.array([5.0, 5.25, 31.0, 3.3]), np.array([1.0, 0.05, 0.7, 1e-30])

    def weigh(datasets, axes):
        z = (axes[0].nodes - places[datasets, None]) / widths[datasets, None]
        return driver.Weighed(-(z**2) / 2, [(axes[0].nodes,)])

    accuracy = driver.Accuracy(depth=13, disagreement=0.01, steps=20, filled=0.5, most_nodes=500)
    first = Axis(np.zeros(4), np.full(4, 10.0), np.full(4, 0.5))
    rules = driver.integrate(weigh, [first], np.ones(4), accuracy)
    weights, t, converged = driver.joined(
        [(rule.datasets, (rule.weights, *rule.at_nodes, rule.converged)) for rule in rules]
    )
    assert converged.tolist() == [True, True, True, False]
    assert np.sum(weights * t, axis=1)[:3] == pytest.approx(places[:3], rel=1e-5)
    variances = np.sum(weights * (t - places[:, None]) ** 2, axis=1)
    assert variances[:3] == pytest.approx(widths[:3] ** 2, rel=1e-3)


def test_a_mixed_rule_that_is_too_coarse_is_refined_or_reported(monkeypatch):
    table = Measurements([0.0, 3.0, 1.0, -2.0, 9.0], [1, 1.5, 1, 2, 0.4])
    right = compare(table, "bayes-mixed/exact").results[0]
    monkeypatch.setattr(mixed, "_ACCURACY", mixed._ACCURACY._replace(steps=6))
    refined = compare(table, "bayes-mixed/exact").results[0]
    # The manual promises 0.001 in probability, which at this end is 0.002 of the interval.
    assert refined.low == pytest.approx(right.low, abs=0.002 * (right.high - right.low))
    monkeypatch.setattr(mixed, "_ACCURACY", mixed._ACCURACY._replace(most_nodes=7))
    failed = compare(table, "bayes-mixed/exact").results[0]
    assert (failed.status, failed.reason) == ("unresolved", "the quadrature did not converge")


def test_four_rows_have_the_whole_of_students_variance():
    """It comes from far further out than the probability does."""
    values = np.array([1.0, 2, 4, 9])
    batch = Batch.from_arrays(values, 1e-6)
    sd = batch.widths(hierarchical.mixed_posterior(batch).sd)
    assert sd == pytest.approx([stats.sem(values) * 3**0.5], rel=1e-3)


def test_coordinates_are_distinct_whatever_the_labels():
    for labels in itertools.product(["a", "a [1]", "a [2]", "a [1] [1]"], repeat=4):
        found = distinct(labels)
        assert len(set(found)) == 4
        assert all(
            new == old for new, old in zip(found, labels, strict=True) if labels.count(old) < 2
        )
    assert distinct(("a", "b", "a")) == ["a [1]", "b", "a [3]"]


def test_a_method_never_runs_another_model_of_the_same_name():
    with pytest.raises(InputError, match="another model named 'normal'"):
        sampled_method(replace(MODELS["student"], name="normal"))
    method = integrated_method(MODELS["normal"], "Normal effects", lambda *_: ["a warning"])
    assert (method.handles_mask, method.on_device, method.samples) == (True, False, False)
    assert compare(Measurements([1, 2, 4], 1), [method]).results[0].warnings == ("a warning",)


@pytest.mark.parametrize(("below", "kept"), [(14.7, True), (14.9, False)])
def test_a_peak_may_hide_between_nodes_as_far_as_the_rows_can_curve_it(below, kept):
    """Twenty rows at a step of 0.6 can hide 1.8, on top of the depth of 13. A slope hides none."""
    log_mass = np.array([[0, -13.1, -30, -below, -30]]) + 5
    found = driver._may_matter(log_mass, np.array([0.6]), np.array([20]), 13.0)
    assert found.tolist() == [[True, False, False, kept, False]]


@pytest.mark.parametrize("order", list(itertools.permutations([1e-5, 1.0, 1e5])))
def test_errors_that_span_many_decades_keep_their_smallest_eigenvalue(order):
    errors, matrix = np.array([order]), 0.5 + 0.5 * np.eye(3)
    variances, _ = sums.eigenbasis(errors, matrix)
    # Each is the variance of a row given the larger ones.
    assert np.sort(variances[0]) == pytest.approx([2e-10 / 3, 0.75, 1e10], rel=1e-4, abs=0)


@pytest.mark.parametrize("model", ["normal", "robust"])
def test_progress_is_reported_for_a_batch_in_parts_and_not_for_one_table(model):
    batch = Batch.from_arrays([[0.0, 1.0, 2.0], [0.0, 1e9, 0.0]], 1.0, counts=[3, 2])
    reports = []
    for part in (batch.take([0]), batch):
        ModelChoice.of(model).solve(part, lambda task, *counts: reports.append(counts))
    assert reports == [(1, 2), (2, 2)]
