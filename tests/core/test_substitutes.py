"""Autodiff against the paper's closed forms, and the hand-tuned forms against autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import paper_reference
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import klmodels
from klmodels import CAUCHY, GAUSSIAN, LOGISTIC, InputError, Substitute, kernels
from klmodels.kernels.reductions import Sample

X, M, S = np.array([-40.0, -3.0, 0.1, 0.7, 0.9, 5.0, 300.0]), 0.7, 1.9
D = X - M
T = np.tanh(D / (2 * S))


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize(
    ("substitute", "score", "curvature", "family"),
    [
        (GAUSSIAN, D / S**2, D**2 / S**4 - 1 / S**2, stats.norm),
        (CAUCHY, 2 * D / (S**2 + D**2), 2 * (3 * D**2 - S**2) / (S**2 + D**2) ** 2, stats.cauchy),
        (LOGISTIC, T / S, (1.5 * T**2 - 0.5) / S**2, stats.logistic),
    ],
)
def test_closed_forms(substitute, score, curvature, family):
    assert_allclose(substitute.score(X, M, S), score, atol=1e-13)
    assert_allclose(substitute.curvature(X, M, S), curvature, atol=1e-13)
    assert_allclose(substitute.log_density(D / S), family.logpdf(D / S))


def test_logistic_jacobian_is_the_appendix_one():
    assert_allclose(LOGISTIC.jacobian(X, M, S), paper_reference.logistic_system(X, M, S)[1])


def test_tuned_logistic_equations_are_the_general_ones_rescaled():
    score, curvature = Substitute.equations(LOGISTIC, jnp.array(D))
    assert_allclose(LOGISTIC.equations(D), [score, curvature / 1.5], atol=1e-14)


@pytest.mark.parametrize("rows", [5, 11, 20, 21, 23, 24])
@pytest.mark.parametrize("dof", [1, 4, 30])
def test_tuned_student_update_is_the_general_one(dof, rows):
    def update(a, b, c, d):
        return b / a, d / c

    student, values = klmodels.student(dof), np.random.default_rng(rows).standard_t(2, (rows, 3))
    values[0] = 1e60
    sample = Sample(jnp.array(values))
    general = Substitute.fixed_point_sums(student, sample, 0.3, S)
    assert_allclose(update(*student.fixed_point_sums(sample, 0.3, S)), update(*general), rtol=1e-9)


def test_a_users_student_t_with_one_degree_of_freedom_is_mfv(neutron):
    own = Substitute("own", lambda x, m, s: jax.scipy.stats.t.logpdf(x, 1, m, s))
    fit, mfv = klmodels.fit(neutron, own), klmodels.fit(neutron, "mfv")
    assert (round(fit.location, 3), round(fit.scale, 3)) == (881.164, 5.733)
    assert_allclose(fit.covariance, mfv.covariance)
    ours, theirs = (klmodels.resample(neutron, each, "bootstrap", 500) for each in (own, "mfv"))
    assert ours.zero_scale == theirs.zero_scale > 0
    assert_allclose(ours.locations, theirs.locations, atol=1e-6)


def test_the_gaussian_substitute_gives_the_mean_and_its_error():
    solution = kernels.solve(GAUSSIAN, X)
    assert_allclose(solution[:2], [X.mean(), X.std()])
    covariance = kernels.covariance(GAUSSIAN, jnp.array(X), *solution[:2])
    assert_allclose(covariance[0, 0], X.var() / len(X))


def test_a_log_concave_density_gets_newton():
    assert Substitute("secant", lambda z: -jnp.logaddexp(z, -z)).solver == "newton"


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda z: -jnp.abs(z), "rounded peak"),
        (lambda x, m, s: -((x - m) ** 2) / s, "not a location-scale family"),
    ],
)
def test_unsuitable_densities_are_refused(density, message):
    with pytest.raises(InputError, match=message):
        Substitute("bad", density)


def test_a_density_that_overflows_is_told_how_to_be_written():
    table = klmodels.Measurements([10.1, 9.8, 10.0, 101, 10.2, 10.05, 9.9, 10.1])
    naive = Substitute("secant", lambda z: -jnp.log(jnp.cosh(z)))
    fit, replicates = klmodels.fit(table, naive), klmodels.resample(table, naive, replicates=100)
    assert fit.status == "unresolved"
    for reason in (fit.reason, replicates.reason):
        assert "overflowed" in reason
        assert "jnp.logaddexp(z, -z)" in reason
    assert Substitute("secant", lambda z: -jnp.logaddexp(z, -z)).overflow_point() == np.inf
