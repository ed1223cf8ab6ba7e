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
from klmodels.estimation.fitting import failure_note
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
        (
            klmodels.student(),
            5 * D / (4 * S**2 + D**2),
            10 * (3 * D**2 - 2 * S**2) / (4 * S**2 + D**2) ** 2,
            stats.t(4),
        ),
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

    student, values = klmodels.student(dof), np.random.default_rng(rows).standard_t(2, (24, 3))
    values[0] = 1e60
    # One shape for every length, so that the general terms are compiled once.
    terms = jax.jit(Substitute.fixed_point_terms, static_argnums=0)(student, values - 0.3, S)
    sample, general = Sample(values[:rows]), np.array(terms)[:, :rows].sum(axis=1)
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


class Unexamined(Substitute):
    def current(self):
        return self


def given_by(monkeypatch, value, slope):
    """A substitute of which every function has this `value` and `slope`, worked out in NumPy."""

    def with_slope(function, z):
        pair = value(np.asarray(z)), slope(np.asarray(z))
        return pair if function.__name__ == "influence" else [(each, each) for each in pair]

    monkeypatch.setattr(kernels.substitutes, "with_slope", with_slope)
    return Unexamined("own", lambda z: z)


@pytest.mark.parametrize(
    ("at", "size", "found"),
    [
        (15.9005, 0.021, 15.9),
        (-15.9005, 0.021, 15.9),
        (1.0005, 0.019, None),
        (16.1, 1, None),
        (-16.1, 1, None),
    ],
)
def test_a_jump_is_told_from_a_steep_curvature(monkeypatch, at, size, found):
    own = given_by(monkeypatch, lambda z: 900 * z**2 + size * (z > at), lambda z: 1800 * z)
    assert own.jump_point() == pytest.approx(found, abs=1.1e-3)


@pytest.mark.parametrize(("at", "found"), [(1.5, 1.5), (-700, 700), (9e8, 9e8), (1.1e9, np.inf)])
def test_an_overflow_is_placed_within_three_percent(monkeypatch, at, found):
    own = given_by(monkeypatch, np.sin, lambda z: np.where(z / at > 1, np.inf, 0))
    assert found <= own.overflow_point() <= 1.03 * found


@pytest.mark.parametrize(
    ("at", "slope", "concave"),
    [(8, -2e-8, False), (-8, -2e-8, False), (7.5, -1, False), (8, -0.9e-8, True), (9, -1, True)],
)
def test_concavity_is_examined_within_eight_scales(monkeypatch, at, slope, concave):
    own = given_by(monkeypatch, np.sin, lambda z: np.where(z == at, slope, 0.5))
    assert own._is_log_concave() == concave


@pytest.mark.parametrize(("score", "slope"), [(-1.1e-8, 1), (0, 0), (0, np.inf)])
def test_a_peak_must_be_at_zero_and_rounded(monkeypatch, score, slope):
    with pytest.raises(InputError, match="rounded peak"):
        given_by(monkeypatch, lambda z: z + score, np.vectorize(lambda z: slope))._is_log_concave()


@pytest.mark.parametrize(("scale", "blamed"), [(0.41, False), (0.39, True), (np.nan, True)])
def test_an_overflow_is_blamed_only_if_a_failed_fit_came_near_it(monkeypatch, scale, blamed):
    monkeypatch.setattr(Unexamined, "overflow_point", lambda self, bits: {32: 40}[bits])
    monkeypatch.setattr(Unexamined, "jump_point", lambda self: None)
    status = np.array([kernels.Status.CONVERGED, kernels.Status.LINE_SEARCH])
    solution = kernels.Solution(None, np.array([1e-9, scale], np.float32), status, None)
    # Twice the range is 40 scales of 0.4.
    batch = klmodels.Batch.from_arrays([1, 3, 9])
    note = failure_note(batch, Unexamined("own", abs), solution)
    assert "beyond about 40 scales" in note if blamed else note == ""
    assert failure_note(batch, CAUCHY, solution) == ""


def test_a_rows_spread_is_positive_within_rounding_and_may_be_negative_beyond_it():
    # Near zero, this density's spread is -3 z^2.
    light, eps = Unexamined("light", lambda z: -(z**2) / 2 - z**4), np.finfo(float).eps
    z = np.sqrt(np.array([0, 8, 24, 1e9]) * eps / 3)
    spread = jax.jit(light.fixed_point_terms)(z, 1.0)[3]
    assert_allclose(spread[:2], eps)
    assert_allclose(spread[2:], -3 * z[2:] ** 2, rtol=0.2)


def test_a_student_needs_degrees_of_freedom():
    with pytest.raises(InputError, match="degrees of freedom"):
        klmodels.student(0)
