"""Batches, their padding, and the bound on compiled programs."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import klmodels
from klmodels import Batch, InputError, Measurements, runtime
from klmodels.estimation import estimators, plan
from klmodels.tables.shapes import on_ladder


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": [3, 4]}, "data set 2: the count .* got 4"),
        ({"counts": [0, 3]}, "data set 1: the count"),
        ({"counts": [2.5, 3]}, "whole number"),
        ({"counts": [3]}, "2 data sets but 1 counts"),
        ({"correlation": np.eye(2)}, r"shape \(2, 2\)"),
        ({"correlation": np.where(np.eye(3), 1, -0.9)}, "not positive definite"),
        ({"correlation": np.eye(3) + np.eye(3, k=1) / 2}, "not symmetric"),
        ({"correlation": 2 * np.eye(3)}, "must be 1"),
        ({"minus": [1, -1, 1]}, "row 2: the minus error"),
        ({"dof": 0}, "degrees of freedom"),
        ({"groups": "ab"}, "3 rows but 2 groups"),
        ({"plus": [1, 1]}, "fit the shape"),
    ],
)
def test_a_batch_refuses_what_no_table_could_hold(options, message):
    with pytest.raises(InputError, match=message):
        Batch.from_arrays([[1, 2, 3], [4, 5, 7]], 1.0, **options)


def test_stacked_tables_are_standardised_as_each_is_alone():
    tables = [
        Measurements(["1e9", "1000000000.003", "1000000000.001"], 0.001, dof=[3, None, 9]),
        Measurements([50, 700, 20, 9, 300], [1, 2, 3, 4, 5], included=[1, 1, 0, 1, 1]),
    ]
    stacked = Batch.from_tables(tables)
    for k, table in enumerate(tables):
        alone = Batch.from_table(table).padded(stacked.width)
        assert_array_equal(stacked.values[k], alone.values[0])
        assert_array_equal(stacked.uncertainties[k], alone.uncertainties[0])
        assert_allclose(stacked.locations(stacked.values)[k], alone.locations(alone.values)[0])
    assert stacked.dof.tolist() == [[3, np.inf, 9, np.inf], [np.inf] * 4]
    with pytest.raises(InputError, match="same groups"):
        Batch.from_tables([tables[0], tables[0].replace(groups="aab")])


def test_the_ladder_shows_a_kernel_few_shapes_and_trims_its_results():
    shapes = set()

    def kernel(batch, extra):
        shapes.add(batch.values.shape)
        return {"rows": batch.values * extra[:, None], "grid": np.ones((len(batch), batch.width))}

    for datasets, rows in [(20, 3), (300, 16), (600, 9)]:
        batch = Batch.from_arrays(np.random.default_rng(rows).normal(size=(datasets, rows)))
        found = on_ladder(kernel, batch, np.arange(datasets), per_row=["rows"])
        assert_array_equal(found["rows"], batch.values * np.arange(datasets)[:, None])
        assert found["grid"].shape == (datasets, 16)
    assert shapes == {(256, 16)}


@pytest.mark.parametrize("estimator", ["mean", "weighted", "median", "mfv", "logistic"])
def test_light_and_heavy_jobs_give_the_same_replicates(monkeypatch, neutron, estimator):
    light = klmodels.resample(neutron, estimator, "hpb", 3000)
    monkeypatch.setattr(plan, "HEAVY_SAMPLES", 1)
    heavy = klmodels.resample(neutron, estimator, "hpb", 3000)
    assert_allclose(light.locations, heavy.locations, rtol=1e-12)
    assert_allclose(light.scales, heavy.scales, rtol=1e-9)
    assert_array_equal(light.solution.iterations, heavy.solution.iterations)


def test_programs_are_dropped_when_they_hold_too_much(monkeypatch):
    held = []
    budget = runtime._ProgramBudget()
    client = jax.local_devices()[0].client
    others = len(client.live_executables())
    kernel = jax.jit(lambda x: 2 * x)
    monkeypatch.setattr(runtime, "_BUDGET", budget)
    # Each program counts as a third of what is allowed. The other tests keep theirs.
    monkeypatch.setattr(runtime, "_maps", lambda n: (n - others) * runtime._MAPS_ALLOWED // 3)
    monkeypatch.setattr(jax, "clear_caches", kernel.clear_cache)
    for size in range(1, 12):
        assert runtime.evaluate(kernel, np.ones(size)).sum() == 2 * size
        held.append(len(client.live_executables()) - others)
    assert max(held) == 4


@pytest.mark.parametrize(
    ("rows", "samples", "options", "expected"),
    [
        (21, 99_999, {}, (400, 10_000, 64)),
        (21, 100_000, {}, (1000, 25_000, 21)),
        (200, 1, {}, (100, 8100, 256)),
        (5000, 1, {}, (4, 416, 5000)),
        (21, 1, {"batch_size": 900}, (400, 800, 64)),
        (21, 1, {"schedule": "gpu"}, (10_000, 10_000, 24)),
    ],
)
def test_lanes_batch_and_width_on_a_cpu(rows, samples, options, expected):
    found = plan.Plan.of(rows, klmodels.Execution("cpu", **options), samples=samples)
    assert (found.schedule.lanes, found.size, found.width) == expected


def test_a_studys_own_fits_use_the_programs_of_its_replicates(monkeypatch):
    import validation

    widths, real = set(), estimators._iterate

    def iterate(samples, summary, estimator, schedule):
        widths.add(samples.values.shape)
        return real(samples, summary, estimator, schedule)

    monkeypatch.setattr(estimators, "_iterate", iterate)
    monkeypatch.setattr(plan, "HEAVY_SAMPLES", 3000)
    validation.compare("example:neutron", "mfv/hpb", replicates=3000)
    assert widths == {(25_000, 21)}
