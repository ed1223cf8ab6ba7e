"""One step of each solver from hand-made states, with a lane on either side of each rule."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from klmodels import CAUCHY, LOGISTIC
from klmodels.kernels import Solution, Status, Summary
from klmodels.kernels.fixed_point import Audit, FixedPoint, FixedPointState
from klmodels.kernels.newton import Newton, NewtonState, System
from klmodels.kernels.state import at_zero_scale, threshold, usable

USERS = SimpleNamespace(built_in=False)
NAN, INF = np.nan, np.inf


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def run(function, *arguments):
    return jax.device_get(jax.jit(function)(*arguments))


def words(solution):
    return [Status(code).word for code in solution.status]


def running(location, scale, iterations):
    status = np.full(len(scale), Status.RUNNING, np.int32)
    return Solution(np.full(len(scale), location), scale, status, iterations.astype(np.int32))


def fixed_point_steps(monkeypatch, solvers, cases):
    """From the location 5, with the threshold 0.001 and an s_ref of 10."""
    old, shift, new, iterations = np.array([case[:4] for case in cases], float).T
    state = FixedPointState(running(5.0, old, iterations), 1e-3, 10.0)
    monkeypatch.setattr(FixedPoint, "update", lambda self, sample, *_: sample)
    ends = run(lambda *given: [each.step(*given).solution for each in solvers], (shift, new), state)
    return state.solution, Solution(5 + shift, new, None, iterations + 1), ends


def test_how_a_fixed_point_step_ends(monkeypatch):
    # The old scale, the shift, the new scale and the steps so far; the paper's end and a user's.
    cases = [
        (2, 0.9e-3, 2 + 1.9e-4, 0, "converged", "converged"),
        (2, 0, 2 + 2.1e-4, 0, "converged", "running"),
        (2, -1.1e-3, 2, 0, "running", "running"),
        (2, 0, 2 - 1.1e-3, 0, "running", "running"),
        (1.5e-3, 0, 0.9e-3, 0, "zero-scale", "zero-scale"),
        (1.5e-3, 0, 1.1e-3, 0, "converged", "running"),
        (2, 0, 0, 0, "early-zero", "early-zero"),
        (2, NAN, 2, 0, "non-finite", "non-finite"),
        (2, 0, INF, 0, "non-finite", "non-finite"),
        (2, 1, 1, 99_998, "running", "running"),
        (2, 1, 1, 99_999, "iteration-cap", "iteration-cap"),
    ]
    _, moved, ends = fixed_point_steps(monkeypatch, map(FixedPoint, (CAUCHY, USERS)), cases)
    assert list(zip(*map(words, ends), strict=True)) == [case[4:] for case in cases]
    for k in (0, 1, 3):
        assert_allclose(ends[0][k], moved[k], rtol=1e-15)


def test_the_audit_stays_where_it_passes_and_otherwise_steps_on(monkeypatch):
    cases = [
        (2, 0.9e-5, 2 + 1.8e-6, 3, "converged"),
        (2, -1.1e-5, 2, 3, "running"),
        (2, 0, 2 - 2.2e-6, 3, "running"),
        (2, NAN, 2, 3, "non-finite"),
        (2, 0, 0.9e-3, 3, "zero-scale"),
        (2, 0, 1.1e-3, 3, "running"),
        (2, 1, 1, 99_998, "running"),
        (2, 1, 1, 99_999, "iteration-cap"),
    ]
    old, moved, (end,) = fixed_point_steps(monkeypatch, [Audit(CAUCHY)], cases)
    assert words(end) == [case[4] for case in cases]
    for k in (0, 1, 3):
        assert_allclose(end[k], [old[k][0], *moved[k][1:]], rtol=1e-15)


def test_how_a_newton_step_ends(monkeypatch):
    usual = {"shift": 1, "stretch": -0.5, "before": 0.2, "halvings": 0, "iterations": 7}
    usual |= {"score": 0.1, "curvature": -0.05, "a": 1, "b": 0, "c": 0, "d": 1}
    small = {"shift": -0.9e-3, "stretch": 0.9e-3}
    # At the trial point (4, 1.5), rounding explains a residual of 4 eps (1 + 4 / 1.5).
    rounding = 44 / 3 * np.finfo(float).eps
    # Whether the trial point is accepted; the paper's end, and a user's if it is another.
    cases = [
        ({"a": 2, "b": 3, "c": -1, "d": 4, "halvings": 5}, True, "running"),
        ({"score": -0.3, "halvings": 31}, False, "running"),
        ({"curvature": 0.3, "halvings": 32}, False, "line-search"),
        ({"stretch": -1.95}, False, "running"),
        ({"shift": 0, "stretch": 0, "before": INF}, True, "running"),
        ({"before": INF, "score": NAN}, True, "non-finite"),
        ({"score": 0.9 * rounding, "curvature": 0}, True, "converged"),
        ({"score": 1.1 * rounding, "curvature": 0}, True, "running"),
        (small | {"score": 4e-4, "curvature": -4e-4}, True, "converged"),
        (small | {"score": 6e-4, "curvature": 0, "halvings": 7}, True, "converged", "running"),
        (small | {"score": 0, "curvature": -6e-4, "halvings": 8}, True, "converged", "stalled"),
        (small | {"shift": -1.1e-3}, True, "running"),
        (small | {"stretch": -1.1e-3}, True, "running"),
        ({"d": 1e-15}, True, "singular"),
        ({"iterations": 498}, True, "running"),
        ({"iterations": 499}, True, "iteration-cap"),
    ]
    columns = np.array([list((usual | case[0]).values()) for case in cases]).T
    shift, stretch, before, halvings, iterations = columns[:5]
    solution = running(3.0, np.full(len(cases), 2.0), iterations)
    state = NewtonState(solution, before, shift, stretch, halvings.astype(np.int32), 1e-3, 0.1)
    monkeypatch.setattr(Newton, "system", lambda self, sample, *_: sample)
    papers, users = run(
        lambda *given: [Newton(each).step(*given) for each in (LOGISTIC, USERS)],
        System(*columns[5:]),
        state,
    )
    assert words(papers.solution) == [case[2] for case in cases]
    assert words(users.solution) == [case[-1] for case in cases]
    accepted = np.array([case[1] for case in cases])
    assert_allclose(papers.solution[:2], [3 + accepted * shift, 2 + accepted * stretch])
    assert_allclose(papers.solution.iterations, iterations + accepted * np.isfinite(before))
    assert_allclose(papers.halvings, ~accepted * (halvings + 1))
    pending = np.array([papers.shift, papers.stretch]).T
    assert_allclose(pending[0], 1.5 * np.linalg.solve([[2, 3], [-1, 4]], [0.1, -0.05]))
    assert_allclose(pending[1], [0.5, -0.25])


@pytest.mark.parametrize(("dtype", "limit"), [(np.float64, 1e14), (np.float32, 1e6)])
def test_a_jacobian_is_regular_up_to_the_papers_condition_number(dtype, limit):
    # The matrix [[3, 4], [6, 8 + e]] has the condition number 125 / 3e.
    e = 125 / 3 / (limit * np.array([0.96, 1.04]))
    system = System(*np.array(np.broadcast_arrays(0, 0, 3, 4, 6, 8 + e), dtype))
    assert run(lambda system: system.regular, system).tolist() == [True, False]


def test_where_newton_starts():
    # The range, SD and MAD, the rows at each end and in all; the first scale and status.
    cases = [
        (0.9e-10, 4e-11, 0, 1, 1, 3, 0, "constant"),
        (1.1e-10, 4e-11, 0, 1, 1, 3, 1e-9, "running"),
        (50, 20, 0.5, 1, 1, 3, 0.5 / np.log(3), "running"),
        (50, np.pi, 0, 5, 2, 7, 3**0.5, "running"),
        (50, np.pi, 0, 2, 5, 7, 3**0.5, "running"),
        (50, np.pi, 0, 6, 2, 9, 3**0.5, "running"),
        (50, np.pi, 0, 6, 2, 8, 3**0.5, "two-support"),
        (50, np.pi, 0, 2, 6, 8, 3**0.5, "two-support"),
    ]
    spread, sd, mad, low, high, size, scale = np.array([case[:7] for case in cases]).T
    summary, solver = Summary(1.0, 1 + spread, 7.0, sd, 2.0, mad, low, high), Newton(LOGISTIC)
    first = run(lambda *given: solver.begin(solver.start(*given)), summary, size, 1e-5)
    assert words(first.solution) == [case[7] for case in cases]
    assert_allclose(first.solution.scale, scale)
    assert_allclose(first.floor, 1e-10 * np.maximum(spread, 1))


def test_the_threshold_rises_to_eight_roundings_of_location_and_scale():
    found = run(threshold, 1e-5, np.array([3.0, -(2.0**52)]), np.array([1.0, 2.0**51]))
    assert found.tolist() == [1e-5, 12]


def test_each_status_has_its_own_code_and_the_first_three_are_usable():
    codes = np.array(list(Status.__members__.values()))
    assert codes.tolist() == list(range(len(codes)))
    assert np.flatnonzero(usable(codes)).tolist() == [0, 1, 2]
    assert np.flatnonzero(at_zero_scale(codes)).tolist() == [1, 2]
