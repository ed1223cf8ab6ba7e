"""Derivatives of fits, against finite differences of a separate root finder and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import klmodels
from klmodels import CAUCHY, GAUSSIAN, LOGISTIC, Measurements, Substitute, kernels

X = np.array([-1.2, 0.1, 0.4, 1.0, 2.2, 6.0])
TIGHT = 1e-12


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def root(x, dof=None):
    """The Student-t substitute's (M, S), or without `dof` the logistic's."""

    def equations(point):
        z = (x - point[0]) / point[1]
        if dof is None:
            return np.tanh(z / 2).sum(), (np.tanh(z / 2) ** 2 - 1 / 3).sum()
        return (z / (dof + z**2)).sum(), (((dof + 2) * z**2 - dof) / (dof + z**2) ** 2).sum()

    return optimize.root(equations, [0.6, 1.4], tol=1e-14).x


def slopes(function, x, step=1e-4):
    moves = step * np.eye(len(x))
    return np.stack([function(x + move) - function(x - move) for move in moves], -1) / (2 * step)


def point(substitute, x):
    return jnp.stack(kernels.solve(substitute, x, TIGHT)[:2])


def test_forward_derivatives_under_jit_and_vmap():
    found = jax.jit(jax.vmap(jax.jacfwd(lambda x: point(LOGISTIC, x))))(np.stack([X, X[::-1]]))
    assert_allclose(found[0], slopes(root, X), atol=1e-7)
    assert_allclose(found[1], found[0][:, ::-1], atol=1e-12)


def test_a_users_density_is_differentiated_in_what_it_reads():
    def ours(dof):
        return point(Substitute("t", lambda z: -(dof + 1) / 2 * jnp.log1p(z**2 / dof)), X)

    expected = slopes(lambda dof: root(X, dof[0]), np.array([3.0]))[:, 0]
    assert_allclose(jax.jit(jax.jacfwd(ours))(3.0), expected, atol=1e-7)


def test_second_derivatives_in_a_value_and_the_degrees_of_freedom():
    def ours(p):
        return point(klmodels.student(p[0]), jnp.append(X[:-1], p[1]))

    def theirs(p):
        return root(np.append(X[:-1], p[1]), p[0])

    def first(p):
        return (jax.jacrev(ours)(p),) * 2

    p = np.array([3.0, X[-1]])
    hessian, jacobian = jax.jit(jax.jacfwd(first, has_aux=True))(p)
    assert_allclose(jacobian, slopes(theirs, p), atol=1e-7)
    assert_allclose(hessian, slopes(lambda q: slopes(theirs, q, 1e-3), p, 1e-3), atol=1e-5)


def test_the_gaussian_location_moves_by_one_over_n():
    gradient = jax.jit(jax.grad(lambda x: kernels.solve(GAUSSIAN, x).location))(X)
    assert_allclose(gradient, 1 / len(X))


def test_only_converged_samples_of_a_queue_have_derivatives():
    samples = np.array([X, [2, 2, 2, 2, 3, 7], [1.0] * 6])

    def total(x):
        solution = kernels.solve_many(CAUCHY, x, kernels.Schedule(2), tolerance=TIGHT)
        return solution.location.sum(), solution

    gradient, solution = jax.jit(jax.grad(total, has_aux=True))(samples)
    assert solution.status.tolist() == [0, kernels.Status.ZERO_SCALE, kernels.Status.CONSTANT]
    assert_allclose(solution.location[1:], [2, 1])
    assert_allclose(gradient[0], slopes(lambda x: root(x, 1), X)[0], atol=1e-7)
    assert np.isnan(gradient[1:]).all()


def test_a_fit_propagates_correlated_errors_through_each_rows_influence():
    errors, correlation = np.arange(1.0, 7.0), 0.7 * np.eye(6) + 0.3
    found = klmodels.fit(Measurements(100 * X, errors, correlation=correlation), "logistic")
    shifts = slopes(root, X)[0] * errors
    assert_allclose(found.influence * errors, shifts, atol=1e-6)
    assert found.propagated_error == pytest.approx(np.sqrt(shifts @ correlation @ shifts))


def test_closed_forms_propagate_their_errors_and_the_median_has_none():
    table = Measurements([1.0, 5.0, 9.0, 2.0], [3.0, 4.0, 1.0, 12.0], included=[1, 1, 0, 1])
    mean, weighted, median = (klmodels.fit(table, name) for name in ("mean", "weighted", "median"))
    assert mean.propagated_error == pytest.approx(13 / 3)
    assert weighted.propagated_error == pytest.approx(weighted.errors["internal"])
    assert (median.influence, median.propagated_error) == (None, None)
    tied = klmodels.fit(Measurements([2, 2, 2, 3, 7], 1.0), "mfv")
    assert (tied.influence, tied.propagated_error) == (None, None)
    assert klmodels.fit(Measurements([1, 2]), "mean").propagated_error is None
