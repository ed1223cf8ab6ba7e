"""The kernels against a scalar transcription of the paper's appendix."""

import jax
import numpy as np
import paper_reference
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import klmodels
from klmodels import CAUCHY, LOGISTIC, Batch, Measurements, kernels
from klmodels.estimation.estimators import fit_batch
from klmodels.kernels import Status, fixed_point, newton, summary
from klmodels.kernels.state import reported


def rough_tables(seed, datasets, rows):
    """Heavy-tailed tables, half of them with ties."""
    rng = np.random.default_rng(seed)
    values = rng.standard_cauchy((datasets, rows))
    picks = rng.integers(0, rows, (datasets // 2, rows))
    values[: datasets // 2] = np.take_along_axis(values[: datasets // 2], picks, axis=1)
    return values


@pytest.mark.parametrize("rows", [5, 21])
def test_mfv_takes_the_prescribed_path(rows):
    batch = Batch.from_arrays(rough_tables(rows, 300, rows))
    solution = fit_batch(batch, "mfv")
    location, scale, iterations = np.transpose([paper_reference.mfv(x) for x in batch.values])
    assert_allclose(reported(solution), [location, scale], atol=1e-8)
    assert_array_equal(solution.iterations, iterations)
    assert (solution.status == Status.ZERO_SCALE).any()


def test_logistic_takes_the_prescribed_path_through_halvings_and_failures():
    batch = Batch.from_arrays(rough_tables(1, 600, 5))
    location, scale, halvings = np.transpose([paper_reference.logistic(x) for x in batch.values])
    assert_allclose(reported(fit_batch(batch, "logistic")), [location, scale], atol=1e-7)
    assert halvings.any()
    assert np.isnan(location).any()


@pytest.mark.parametrize(
    ("rows", "form"), [(2, "blocks"), (12, "blocks"), (37, "blocks"), (33, "whole")]
)
def test_summary_matches_numpy_with_ties_and_padding(rows, form):
    values = rough_tables(rows, 40, rows)
    counts = np.random.default_rng(0).integers(2, rows + 1, 40)
    with jax.enable_x64(True):
        found = jax.jit(kernels.summarise, static_argnames="form")(values.T, counts, form=form)
    tables = [x[:count] for x, count in zip(values, counts, strict=True)]
    assert_array_equal(found.median, [np.median(x) for x in tables])
    assert_array_equal(found.mad, [np.median(np.abs(x - np.median(x))) for x in tables])
    assert_allclose(found.sd, [x.std() for x in tables], atol=1e-14)
    assert_array_equal(found.at_minimum, [sum(x == x.min()) for x in tables])
    assert_array_equal(found.at_maximum, [sum(x == x.max()) for x in tables])


def test_the_network_sorts_at_every_width():
    for rows in range(1, summary._NETWORK_ROWS + 1):
        values = np.random.default_rng(rows).normal(size=(rows, 500))
        for i, j in summary._exchanges(rows):
            values[[i, j]] = np.sort(values[[i, j]], axis=0)
        assert (np.diff(values, axis=0) > 0).all()


def test_solve_works_under_jit_and_vmap():
    values = rough_tables(2, 8, 5)
    with jax.enable_x64(True):
        solution = jax.jit(jax.vmap(lambda x: kernels.solve(CAUCHY, x)))(values)
    assert_allclose(solution.location, [paper_reference.mfv(x)[0] for x in values], atol=1e-9)


@pytest.mark.parametrize(("module", "substitute"), [(fixed_point, CAUCHY), (newton, LOGISTIC)])
def test_the_iteration_cap_ends_unresolved(monkeypatch, module, substitute):
    monkeypatch.setattr(module, "ITERATION_CAP", 2)
    with jax.enable_x64(True):
        solution = kernels.solve(substitute, np.array([0.0, 1, 3, 9, 40]))
    assert (solution.status, solution.iterations) == (Status.ITERATION_CAP, 2)


def test_two_support_samples():
    # With multiplicities 3 and 2 the appendix gives t_a^2 = 2/9 and t_b^2 = 1/2.
    below, above = np.arctanh(np.sqrt([2 / 9, 1 / 2]))
    fit = klmodels.fit(Measurements([0, 0, 0, 1, 1]), "logistic")
    assert_allclose([fit.location, fit.scale], np.array([below, 0.5]) / (below + above), atol=1e-7)
    lopsided = klmodels.fit(Measurements([0, 0, 0, 0, 1]), "logistic")
    assert (lopsided.status, lopsided.ending) == ("unresolved", "two-support")
    assert lopsided.location is None


@pytest.mark.parametrize("estimator", ["mean", "median", "mfv", "logistic"])
def test_a_constant_table_has_zero_scale(estimator):
    fit = klmodels.fit(Measurements([0.1] * 5), estimator)
    assert (fit.location, fit.scale, fit.status, fit.ending) == (0.1, 0, "ok", "constant")


def test_the_zero_scale_limit_keeps_its_raw_scale():
    fit = klmodels.fit(Measurements([2, 2, 2, 3, 7]), "mfv")
    assert (fit.scale, fit.ending, fit.errors, fit.residual) == (0, "zero-scale", {}, None)
    assert 0 < fit.raw_scale <= 1e-5
    assert fit.location == pytest.approx(2)


def test_history_runs_from_the_start_through_the_audit(neutron):
    fit = klmodels.fit(neutron, "mfv")
    history = fit.history
    assert (history.locations[0], history.scales[0]) == (881.5, pytest.approx(43 * 3**0.5 / 2))
    assert (history.stop, len(history.locations) - 1, fit.audit.iterations) == (48, 50, 50)
    assert history.locations[48] == pytest.approx(fit.location, abs=1e-11)
    assert klmodels.fit(neutron, "mfv", tolerance=1e-2).iterations < 48


def test_a_fit_and_its_history_are_in_the_tables_units():
    x = 1000 * np.array([-1.2, 0.1, 0.4, 1.0, 2.2, 6.0, 9.5])
    fit, small = (klmodels.fit(Measurements(x / k), tolerance=2 / k) for k in (1, 1000))
    path, residuals = [(np.median(x), 3**0.5 / 2 * np.ptp(x))], []
    for _ in range(fit.audit.iterations + 1):
        location, scale = path[-1]
        weight, distance = 1 / (scale**2 + (x - location) ** 2), x - location
        shift = weight @ distance / weight.sum()
        square = 3 * np.sum((weight * distance) ** 2) / np.sum(weight**2)
        path.append((location + shift, square**0.5))
        residuals.append(max(abs(shift) / np.ptp(x), abs(square - scale**2) / (square + scale**2)))
    history, changes = fit.history, np.abs(np.diff(path, axis=0))
    assert history.stop == fit.iterations == 1 + np.argmax(changes.max(axis=1) < 2)
    assert_allclose(np.c_[history.locations, history.scales], path[:-1])
    assert_allclose(history.residuals, residuals[1:], rtol=1e-6)
    assert_allclose(fit.last_change, changes[history.stop - 1])
    assert_allclose([fit.scale, fit.raw_scale], path[history.stop][1])
    assert_allclose(
        [fit.residual, fit.audit.residual], [residuals[history.stop], residuals[-1]], 1e-6
    )
    assert fit.audit.passed and residuals[-1] < 1e-6 <= residuals[-2]
    assert_allclose(fit.covariance, 1e6 * small.covariance)
    assert fit.errors == {"sandwich": pytest.approx(fit.covariance[0, 0] ** 0.5)}


def test_the_logistic_errors_are_those_of_the_appendix():
    x = 100 * np.array([-1.2, 0.1, 0.4, 1.0, 2.2, 6.0, 9.5])
    fit = klmodels.fit(Measurements(x), "logistic")
    point = fit.location, fit.scale
    terms = np.transpose([paper_reference.logistic_system(x[[k]], *point)[0] for k in range(7)])
    moves = np.linalg.solve(paper_reference.logistic_system(x, *point)[1], terms) / 7
    assert_allclose(fit.covariance, moves @ moves.T)
    assert fit.errors["ideal"] == pytest.approx(fit.scale * (3 / 7) ** 0.5)


def test_closed_forms_of_padded_tables_in_several_calls():
    rng, counts = np.random.default_rng(0), [5, 3, 4, 2, 5]
    x, u = 100 * rng.normal(size=(5, 5)), rng.uniform(20, 90, (5, 5))
    batch = Batch.from_arrays(x, u, counts=counts)
    two_at_once = klmodels.Execution(schedule="gpu", batch_size=2)
    mean, weighted = (fit_batch(batch, name, None, two_at_once) for name in ("mean", "weighted"))
    for k, count in enumerate(counts):
        values, weights = x[k, :count], u[k, :count] ** -2
        centre = np.average(values, weights=weights)
        factor = np.linalg.norm(weights * (values - centre)) / weights.sum() ** 0.5
        assert_allclose(
            [batch.locations(weighted.location)[k], weighted.scale[k]], [centre, factor]
        )
        assert_allclose(batch.widths(mean.scale)[k], values.std())
    table = Measurements(x[-1], u[-1])
    assert klmodels.fit(table, "weighted").scale == pytest.approx(factor)
    assert klmodels.fit(table, "mean").errors == {"t": pytest.approx(x[-1].std() / 2)}
