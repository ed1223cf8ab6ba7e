import jax
import numpy as np
import paper_reference
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import klmodels
from klmodels import Batch, Component, InputError, Measurements, resample
from klmodels.kernels.draws import random_design
from klmodels.resampling import Design, resample_batch


def test_replicates_are_the_papers_estimator_on_the_papers_draws(neutron):
    rng = np.random.default_rng(20260826)
    rows, z = rng.integers(0, 21, (4000, 21)), rng.standard_normal((4000, 21))
    samples = neutron.values[rows] + z * np.where(z < 0, neutron.minus[rows], neutron.plus[rows])
    for name, solver in (("mfv", paper_reference.mfv), ("logistic", paper_reference.logistic)):
        result = resample(neutron, name, "hpb", 4000)
        expected = np.array([solver(x)[:2] for x in samples[:150]])
        assert_allclose(np.c_[result.locations, result.scales][:150], expected, atol=1e-7)
    closed = {
        "mean": samples.mean(axis=1),
        "median": np.median(samples, axis=1),
        "weighted": np.average(samples, axis=1, weights=neutron.uncertainties[rows] ** -2),
    }
    for name, expected in closed.items():
        assert_allclose(resample(neutron, name, "hpb", 4000).locations, expected, rtol=1e-14)


@pytest.mark.parametrize("rng", ["numpy", "jax"])
def test_the_batch_size_changes_nothing(neutron, rng):
    whole, cut = (resample(neutron, "mfv", "hpb", 9000, rng=rng, batch_size=n) for n in (None, 700))
    assert_array_equal(whole.locations, cut.locations)
    assert_array_equal(whole.solution.iterations, cut.solution.iterations)


@pytest.mark.parametrize("rng", ["numpy", "jax"])
def test_a_data_sets_replicates_depend_on_neither_neighbours_nor_padding(rng):
    values = np.random.default_rng(3).normal(size=(3, 21))
    design = Design("hpb", 300, rng=rng)
    names = ["mfv", "weighted"]
    padded = resample_batch(Batch.from_arrays(values, 1.0, counts=[21, 5, 9]), names, design)
    alone = resample_batch(Batch.from_arrays(values[1, :5], 1.0, streams=[1]), names, design)
    for many, one in zip(padded, alone, strict=True):
        assert_allclose(many.location[1], one.location[0], atol=1e-9)


def test_device_draws_pick_rows_evenly_and_perturb_each_side_by_its_own_error():
    errors = Component("e", [1.0] * 5, [3.0] * 5)
    mean = resample(Measurements([0] * 5, components=[errors]), "mean", "hpb", rng="jax").locations
    expected = 2 / np.sqrt(2 * np.pi)
    spread = np.sqrt((5 - expected**2) / 5)
    assert abs(mean.mean() - expected) < 4 * spread / np.sqrt(len(mean))
    assert abs(mean.std() / spread - 1) < 4 / np.sqrt(len(mean))
    # The mean of powers of ten spells out how often each row was drawn.
    sums = np.rint(5 * resample(Measurements(10 ** np.arange(5)), "mean", rng="jax").locations)
    assert stats.chisquare([np.sum(sums // 10**k % 10) for k in range(5)]).pvalue > 1e-3


def test_an_unresolved_replicate_withholds_the_range():
    result = resample(Measurements([1, 2, 4, 8, 9]), "logistic", replicates=5000)
    rows = np.random.default_rng(20260825).integers(0, 5, (5000, 5))
    four_alike = sum(np.bincount(row).max() == 4 for row in rows)
    assert result.unresolved == result.counts["two-support"] == four_alike
    assert result.interval() is None
    assert f"{four_alike} of 5,000" in result.reason
    assert_allclose(
        result.conditional_interval(0.9), np.nanquantile(result.locations, [0.05, 0.95])
    )


@pytest.mark.parametrize(("factor", "offset"), [(1e-11, 0), (1, 1e9), (1e30, 0)])
@pytest.mark.parametrize("estimator", ["mfv", "logistic", "weighted"])
def test_results_follow_the_unit_and_offset(neutron, estimator, factor, offset):
    errors = [Component(c.name, c.minus * factor, c.plus * factor) for c in neutron.components]
    moved = Measurements(neutron.values * factor + offset, components=errors)
    fits = [klmodels.fit(table, estimator) for table in (neutron, moved)]
    assert fits[0].iterations == fits[1].iterations
    assert (fits[1].location - offset) / factor == pytest.approx(fits[0].location, abs=1e-6)
    old, new = (resample(table, estimator, "hpb", 1000).interval() for table in (neutron, moved))
    assert_allclose((np.array(new) - offset) / factor, old, rtol=0, atol=1e-6)


def test_new_data_sizes_and_replicate_counts_compile_nothing(neutron, caplog):
    resample(neutron, "mfv", "hpb", 100)
    klmodels.fit(neutron, "mfv")
    with jax.log_compiles(True):
        jax.config.update("jax_log_compiles", True)  # the worker threads read the global flag
        try:
            resample(neutron.replace(values=neutron.values**2), "mfv", "hpb", 30_000, seed=5)
            for rows in (17, 40, 64):
                table = Measurements(np.resize(neutron.values, rows), 1.0)
                resample(table, "mfv", "bootstrap", 100)
                resample(table, "weighted", "hpb", 100)
                klmodels.fit(table, "mfv")
            assert "Compiling" not in caplog.text
            jax.jit(lambda x: x + 1)(1)
            assert "Compiling" in caplog.text
        finally:
            jax.config.update("jax_log_compiles", False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "hpb"}, "needs uncertainties"),
        ({"estimator": "mvf"}, "did you mean 'mfv'"),
        ({"replicates": 10**12}, "replicates"),
        ({"seed": -1}, "seed"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        resample(Measurements([1, 2, 4, 8, 9]), **options)


def test_each_half_of_a_random_word_gives_an_index_or_a_normal():
    streams, replicates = np.array([[0, 7, 2**32 - 1], [5, 0, 123_456]], np.uint32)
    with jax.enable_x64(True), jax.threefry_partitionable(True):
        key = jax.random.key(2**40 + 17, impl="threefry2x32")
        indices, normals = random_design(key, streams, replicates, np.full(3, 1000), 6, True)
        folded = map(jax.random.fold_in, map(jax.random.fold_in, [key] * 3, streams), replicates)
        words = np.array([jax.random.bits(each, (6,), np.uint64) for each in folded])
    assert indices.tolist() == ((words >> 32) * 1000 >> 32).tolist()
    assert_allclose(normals, stats.norm.ppf(((words % 2**32 >> 9) + 0.5) / 2**23), atol=2e-5)
