"""The headline gives a table the same answer in a batch, on the device, as alone in NumPy."""

import numpy as np
import pytest
from scipy import stats

from hierarchical.quadrature.robust import device
from hierarchical.quadrature.robust.grid import Peaks
from hierarchical.quadrature.robust.solution import robust_posterior
from klmodels import Batch
from validation.methods.registry import resolve

PROBABILITIES = [0.025, 0.15865, 0.5, 0.975]
TABLES = 2 * device.LEAST_TABLES


def awkward(kind, rows):
    random = np.random.default_rng(rows)
    errors = 10 ** random.uniform(-0.5, 0.5, (TABLES, rows))
    values, options = random.normal(0, np.hypot(errors, 1)), {}
    if kind == "wild":
        values[:, 0] = 10 ** random.uniform(1, 12, TABLES)
        errors[:, 0] = 10 ** random.uniform(-6, 0, TABLES)
    elif kind == "asymmetric":
        lower = random.uniform(0.1, 1.9, errors.shape)
        options = {"minus": lower * errors, "plus": (2 - lower) * errors}
    elif kind == "clusters":
        values[:, ::2] += 10 ** random.uniform(0.5, 4, (TABLES, 1))
    elif kind == "common":
        errors = np.hypot(errors[0], 2)
        options = {"correlation": np.where(np.eye(rows), 1, 4 / np.outer(errors, errors))}
    elif kind == "padded":
        options = {"counts": np.resize([rows, rows, 2, rows, 3], TABLES)}
    return Batch.from_arrays(values, errors, **options)


def answers(posterior, errors):
    points = posterior.location.quantile(PROBABILITIES), posterior.predict(errors).quantile([0.9])
    return np.hstack([*points, posterior.tau_quantile([0.1, 0.5])])


@pytest.mark.parametrize(
    ("kind", "rows"),
    [("wild", 30), ("asymmetric", 21), ("clusters", 40), ("common", 4), ("padded", 6)],
)
def test_the_device_agrees_with_numpy(monkeypatch, kind, rows):
    calls, on_device = [], device.log_likelihood
    monkeypatch.setattr(device, "log_likelihood", lambda *a: calls.append(1) or on_device(*a))
    batch, errors = awkward(kind, rows), np.resize([0.0, 0.7], TABLES)
    together = robust_posterior(batch)
    assert calls and together.resolved.all()
    found = answers(together, errors)
    calls.clear()
    for table in range(0, TABLES, 7):
        alone = robust_posterior(batch.take([table]))
        assert answers(alone, errors[table])[0] == pytest.approx(found[table], rel=1e-6, abs=1e-8)
        chances = together.grid(table).wild_probabilities
        assert alone.grid().wild_probabilities == pytest.approx(chances, abs=1e-9)
    assert not calls
    assert together.grid(0).density.tables.rows == rows


def test_the_device_multiplies_no_more_densities_than_float64_holds():
    """Each of these rows is wild, with a density of about 1e-19."""
    rows = np.tile(np.array([1e12, 1.0, 1.0, 1.0])[:, None], (40, 1, 1))
    found = device.log_likelihood(
        rows, np.zeros((1, 1)), np.zeros((1, 1)), np.ones((2, 1), int), 0.1
    )
    assert found.item() == pytest.approx(40 * np.log(0.1 * stats.t.pdf(1e12, 0.5, scale=3)))


def test_one_compiled_program_serves_every_length():
    device._product.clear_cache()
    for rows in (3, 50):
        robust_posterior(awkward("plain", rows))
    assert device._product._cache_size() == 1
    assert [method.on_device for method in resolve("bayes-robust/exact,bayes-mixed/exact")] == [
        True,
        False,
    ]


def test_a_table_that_cannot_be_resolved_spoils_no_other():
    values = np.tile([0.0, 1.0, 0.5, 2.0], (TABLES, 1))
    values[3] = [0, 1, 1e17, 1e17 + 16]
    posterior = robust_posterior(Batch.from_arrays(values, 1.0))
    assert np.flatnonzero(~posterior.resolved).tolist() == [3]
    draws = posterior.sample(2, np.random.default_rng(0))["mu"]
    found = np.hstack([answers(posterior, 1.0), draws])
    assert np.isnan(found[3]).all() and np.isfinite(np.delete(found, 3, axis=0)).all()


def test_nodes_of_the_centre_are_where_their_steps_put_them():
    peaks = Peaks(np.array([[0.0, 1e9, 3.0], [1.0, 1.0, 1.0]]), np.array([[1e-6, 5.0, 1e3]] * 2))
    peaks.widths[1, 1:] = np.inf
    steps = np.tile(np.linspace(-90, 90, 301), (2, 1))
    assert peaks.stretched(peaks.centre(steps)) == pytest.approx(steps, abs=1e-5)
