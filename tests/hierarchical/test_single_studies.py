"""Single studies at fixed parameters, against the algebra of jointly normal variables."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hierarchical import MODELS, Data, TauPrior
from hierarchical.models.choice import ModelChoice
from hierarchical.models.effects import Effects
from hierarchical.models.studies import NormalStudies
from klmodels import Batch

VALUES, ERRORS = np.array([0.7, -2.0, 3.1]), np.array([0.6, 1.5, 2.2])
CORRELATION = np.array([[1, 0.3, -0.2], [0.3, 1, 0.5], [-0.2, 0.5, 1]])
MU, TAU, FACTOR = 0.4, 1.3, 1.7
SIZE = 8000


def rows(**fields):
    return Data(VALUES, ERRORS, np.ones(3, bool), 1.0).replace(**fields)


def sites(size=1, **more):
    given = {"mu": MU, "tau": TAU, "factor": FACTOR} | more
    return {name: np.repeat([value], size, axis=0) for name, value in given.items()}


def assert_normal(draws, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert white.mean(axis=1) == pytest.approx(0, abs=4 / SIZE**0.5)
    assert np.cov(white) == pytest.approx(np.eye(len(mean)), abs=4 * (2 / SIZE) ** 0.5)


@pytest.mark.parametrize("correlated", [False, True])
def test_true_values_replicates_and_densities_under_a_shifted_effect(correlated):
    studies = replace(
        MODELS["mixed"].studies, effects=lambda data, at: Effects(at["tau"], means=np.array([0.5]))
    )
    data, random = rows(correlation=CORRELATION if correlated else None), np.random.default_rng(0)
    mean, between = np.full(3, MU + 0.5 * TAU), TAU**2 * np.eye(3)
    within = (CORRELATION if correlated else np.eye(3)) * np.outer(ERRORS, ERRORS) * FACTOR**2
    gain = between @ np.linalg.inv(within + between)
    truths = studies.true_values(data, sites(SIZE), random)
    assert_normal(truths, mean + gain @ (VALUES - mean), gain @ within)
    assert_normal(studies.replicate(data, sites(SIZE), random), mean, within + between)

    def joint(kept):
        covariance = (within + between)[np.ix_(kept, kept)]
        return stats.multivariate_normal.logpdf(VALUES[kept], mean[kept], covariance)

    given_others = [joint([0, 1, 2]) - joint(others) for others in ([1, 2], [0, 2], [0, 1])]
    assert studies.log_likelihood(data, sites())[0] == pytest.approx(given_others)
    own = FACTOR * 0.8 * ERRORS
    found = studies.shrinkage(data.replace(own=0.8 * ERRORS), sites())
    assert found[0] == pytest.approx(1 / (1 + (TAU / own) ** 2))


def test_a_repeat_in_a_group_less_the_best_linear_estimate():
    """Three rows were fitted and drew their own errors and shifts. The second was left out."""
    fitted, own = np.array([True, False, True, True]), np.array([0.5, 0.9, 1.2, 2.0])
    loads = np.array([0.4, 0.7, 0.9, -0.3])
    quoted = np.diag(own**2) + np.outer(loads, loads)
    errors, stretch = np.sqrt(np.diag(quoted)), np.array([1.4, 1, 0.7, 2.0])
    membership, shifts = np.eye(2)[[0, 1, 0]], np.array([0.3, -0.1, 0.6])
    data = rows(uncertainties=errors[fitted], membership=membership)
    data = data.replace(correlation=(quoted / np.outer(errors, errors))[np.ix_(fitted, fitted)])
    drawn = sites(
        tau_group=0.8,
        group_mean=[1.0, -2.0],
        study_mean=membership @ [1.0, -2.0] + shifts,
        error_sd=(stretch * errors)[fitted],
        effect_sd=[TAU] * 3,
    )
    means, sds = MODELS["grouped"].studies.repeats(data, drawn, quoted, own, fitted)
    own, loads = stretch * own, stretch * loads
    apart = np.diag(own[fitted] ** 2 + TAU**2) + 0.8**2 * membership @ membership.T
    weights = np.linalg.solve(apart + np.outer(loads[fitted], loads[fitted]), np.ones(3))
    weights /= weights.sum()
    assert means[0] == pytest.approx([weights @ (VALUES - shifts)] * 4)
    shared = (loads - weights @ loads[fitted]) ** 2
    assert sds[0] ** 2 == pytest.approx(
        own**2 + TAU**2 + 0.8**2 + shared + weights @ apart @ weights
    )


def test_a_repeat_keeps_its_own_error_and_effect_where_no_such_parts_could_exist():
    """The third row is said to share with the others what would make their errors cancel twice."""
    quoted = np.array([[9.0, 0, 12], [0, 9, 12], [12, 12, 16]])
    data = Data(np.array([1.0, 3.0]), np.full(2, 3.0), np.ones(2, bool), 1.0, correlation=np.eye(2))
    studies = NormalStudies(effects=lambda data, at: Effects(at["tau"], means=np.array([0.5])))
    fitted = np.array([True, True, False])
    means, sds = studies.repeats(data, sites(), quoted, np.array([3, 3, 0.6]), fitted)
    assert (means[0, 2], sds[0, 2]) == pytest.approx((2, np.hypot(0.6, TAU)))


@pytest.mark.parametrize(
    ("sd", "weight", "enough"),
    [(15.1, 0.5, True), (14.9, 0.5, False), (2.0, 0.0015, True), (2.0, 0.0017, False)],
)
def test_the_widest_node_spans_the_values_or_is_too_improbable_to_matter(sd, weight, enough):
    """Three real rows span 1 + 8 / 2 errors, and so cost a spread 5^-4 = 0.0016."""
    data = Data(np.array([-3.0, 1, 5, 99]), np.array([1.0, 2, 7, 50]), np.arange(4) < 3, 1.0)
    nodes = np.log([1 - weight, weight]), np.zeros(1), np.array([1.0, sd])
    studies = NormalStudies(effects=lambda data, at: Effects(at["tau"], *nodes))
    grid = {"tau": np.array([0.1, 7.0, 30.0])}
    assert studies.nodes_suffice(data, grid) == enough
    assert studies.grid_cost(data, grid) == 6
    assert NormalStudies().nodes_suffice(data, grid)
    with pytest.raises(ValueError, match="need the sites of"):
        studies.state(data, sites(3))


def test_a_chain_starts_a_groups_rows_at_their_likeliest_mean():
    """The lone row has a large true error if its group's mean is held near mu, and else not."""
    values, real = np.array([-1.0, 0.0, 1.0, 40.0, -70.0]), np.arange(5) < 4
    data = Data(values, np.ones(5), real, 1.0, dof=np.full(5, 3.0), sigma_scale=1.0)
    data = data.replace(membership=np.eye(2)[[0, 0, 0, 1, 1]])
    # Moving the mean costs (44 / tau_group)^2 / 2, and leaving the row wild about 14.
    starts = {"mu": np.full(2, -4.0), "tau": np.full(2, 0.5), "tau_group": np.array([7.0, 10.0])}
    held, moved = MODELS["grouped"].studies.likeliest(data, starts)["sigma"]
    assert held[3] > 10 and moved[3] < 2 and np.all(held[:3] < 2)


def test_a_masked_row_has_no_say_in_the_grid_of_its_group():
    studies, mu = MODELS["grouped"].studies, np.linspace(-20, 20, 401)
    data = rows(real=np.array([True, False, True]), membership=np.eye(2)[[0, 0, 1]])
    grid, edges = {"tau": np.array([TAU]), "tau_group": np.array([2.0])}, np.r_[mu - 0.05, 20.05]
    expected = stats.norm.logpdf(VALUES, mu[210], np.sqrt(ERRORS**2 + TAU**2 + 4))[::2].sum()
    found = studies.log_likelihood_grid(data, grid, mu, edges)[0, 210]
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("model", ["student", "skew"])
@pytest.mark.parametrize(("dof", "finite"), [(2, False), (2.1, True), ("infer", False)])
def test_effects_have_a_variance_above_two_degrees_of_freedom(model, dof, finite):
    assert MODELS[model].studies.has_variance(rows(effect_dof=dof)) == finite
    assert ("nu" in ModelChoice.of(model, effect_dof=dof).parameters) == (dof == "infer")


def test_nists_prior_and_a_small_common_error_are_put_in_words():
    batch = Batch.from_arrays([10.0, 11.0, 12.0], 3.0)
    assert TauPrior.parse("nist").describe(batch) == (
        "half-Cauchy(1.483), at 1.4826 MAD of the values"
    )
    shared = Batch.from_arrays([10.0, 12.0], 3.0, correlation=0.1 + 0.9 * np.eye(2))
    assert TauPrior().describe(shared).endswith("less the error common to all rows")
    assert [str(TauPrior.parse(text)) for text in ("nist", "half-normal:2.0")] == [
        "half-cauchy:mad",
        "half-normal:2",
    ]


@pytest.mark.parametrize(("minus", "warned"), [(0.029, True), (0.031, False)])
def test_the_narrowest_side_is_a_share_of_the_rows_own_error(minus, warned):
    batch = Batch.from_arrays(np.arange(4.0), 3.0, minus=minus, plus=6 - minus)
    assert bool(ModelChoice.of("normal", asymmetric=True).cautions(batch)) == warned
