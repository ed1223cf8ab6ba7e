import jax
import numpy as np
import paper_reference
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import klmodels
from klmodels import Batch, Component, Execution, InputError, Measurements, resample
from klmodels.estimation.estimators import fit_batch
from klmodels.kernels import Solution, Status
from klmodels.kernels.draws import random_design
from klmodels.resampling import Design, Resampling, engine, resample_batch
from klmodels.resampling.design import block_size, numpy_draws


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


def test_what_is_read_from_replicates():
    batch = Batch.from_arrays([400.0, 700, 900])
    locations = np.random.default_rng(0).normal(size=(1, 4000))
    status = np.zeros((1, 4000), int)
    status[0, :3] = Status.ZERO_SCALE, Status.CONSTANT, Status.ZERO_SCALE
    solution = Solution(locations, np.full((1, 4000), 2.0), status, status)
    result, weighted = (Resampling(name, Design(), batch, solution) for name in ("mfv", "weighted"))
    assert result.counts == {"converged": 3997, "zero-scale": 2, "constant": 1}
    assert (result.zero_scale, result.unresolved, result.reason) == (3, 0, None)
    assert (result.scales[2:4].tolist(), weighted.scales[2:4].tolist()) == ([0, 200], [0, 2])
    ends = 700 + 100 * np.quantile(locations, [0.15865, 0.84135])
    assert_allclose([result.interval(), result.conditional_interval()], [ends, ends])
    errors = 100 * result.distribution.quantile_mcse([0.15865, 0.84135])[0]
    assert_allclose(result.endpoint_mcse(), errors)
    for text in (
        "{:.12g} to {:.12g}".format(*result.interval()),
        "{:.2g} and {:.2g}".format(*errors),
    ):
        assert text in result._repr_html_()


def test_draws_come_in_blocks_of_four_million_values_at_most():
    assert [block_size(rows) for rows in (1000, 1001, 10**7)] == [4000, 3996, 1]
    batch = Batch.from_arrays(np.eye(3)[:2], counts=[3, 2], streams=[0, 9])
    design = Design("hpb", 4, seed=0)
    filled, short = (list(numpy_draws(batch, design, 3, fill)) for fill in (True, False))
    assert [len(indices) for indices, _ in filled + short] == [3, 3, 3, 3, 3, 2]
    # JAX would copy an array that is not aligned.
    assert not any(array.ctypes.data % 64 for block in filled for array in block)
    indices, normals = map(np.concatenate, zip(*short, strict=True))
    for rows, seed, first in ((3, 1, 0), (2, [1, 9], 4)):
        rng, own = np.random.default_rng(seed), np.s_[first : first + 4, :rows]
        assert_array_equal(indices[own], rng.integers(0, rows, (4, rows), np.int32))
        assert_array_equal(normals[own], rng.standard_normal((4, rows)))


def test_the_fewest_and_most_replicates(monkeypatch):
    table, seen = Measurements([1, 2, 4]), []
    assert resample(table, "mean").design == Design() == Design("bootstrap", 20_000, 20260825)
    with pytest.raises(InputError, match="replicates"):
        Design(replicates=1)
    monkeypatch.setattr(engine.limits, "RESAMPLED_VALUES", 15)
    options = {"schedule": "gpu", "batch_size": 2, "progress": lambda *step: seen.append(step)}
    resample(table, "mean", replicates=5, **options)
    assert seen == [("bootstrap", done, 5) for done in (2, 4, 5)]
    with pytest.raises(InputError, match="6 replicates of 3 rows are past the limit of 15"):
        resample(table, "mean", replicates=6)


@pytest.mark.parametrize(
    ("far", "errors"), [(1, None), (0.25, 0.25), (0, lambda ratio: [0.5, 1, ratio / 2])]
)
def test_float32_warns_from_a_ratio_of_ten_thousand_and_refuses_from_a_million(far, errors):
    def finding(ratio):
        quoted = errors(ratio) if callable(errors) else errors
        return engine.float32_warning(Batch.from_arrays([-2, 0, far * ratio or 2], quoted))

    assert finding(0.99e4) is None
    assert "1.0e+04 times" in finding(1.001e4) and "9.9e+05 times" in finding(0.99e6)
    with pytest.raises(InputError, match="too wide"):
        finding(1.01e6)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(UserWarning) as caught:
        resample(Measurements([0, 1, 2, 1e5]), lambda x: float(x[0]), replicates=2, precision=32)
    assert [each.filename for each in caught] == [__file__] * 2


def test_a_job_is_placed_by_all_its_values_and_keeps_the_device_asked_for(monkeypatch):
    jobs = []
    monkeypatch.setattr(
        Execution, "for_job", lambda self, values, least: jobs.append((self.device, values)) or self
    )
    batch, cpu = Batch.from_arrays(np.eye(3)[:2]), Execution("cpu")
    resample_batch(batch, ["mean"], Design(replicates=5), execution=cpu)
    fit_batch(batch, "mean", None, cpu, job=7)
    klmodels.fit(Measurements([1, 2, 4]), device="cpu")
    assert jobs == [("cpu", values) for values in (30, 21, 3, 3, 3)]


def test_every_other_call_takes_the_estimators_backwards_with_the_same_results(monkeypatch):
    batch, names = Batch.from_arrays([1, 2, 9], [1, 2, 3]), ["mean", "weighted", "median"]
    design, orders, real = Design(replicates=6), [], engine.estimate_all
    alone = [resample_batch(batch, [name], design)[0].location for name in names]
    monkeypatch.setattr(engine, "estimate_all", lambda *a: orders.append(a[0]) or real(*a))
    execution = Execution(schedule="gpu", batch_size=2, threads=1)
    together = resample_batch(batch, names, design, execution=execution)
    assert orders == [names, names[::-1], names]
    assert_array_equal([each.location for each in together], alone)


def test_a_function_in_a_python_loop_gets_one_thread(monkeypatch):
    monkeypatch.setattr(engine, "map_resamples", lambda *_, execution, **rest: execution.threads)
    batch, execution = Batch.from_arrays([1, 2]), Execution(threads=3)
    functions = (lambda x: float(x[0]), lambda x: x[0])
    assert [resample_batch(batch, [f], Design(), execution=execution) for f in functions] == [1, 3]


def test_batches_share_few_shapes_and_only_float32_refuses_a_wide_one():
    def tables(count):
        return engine._tables(Batch.from_arrays(np.ones((count, 2)), 1.0), Design(), [], None, 64)

    assert [len(tables(count).values) for count in (1, 2, 257)] == [1, 256, 512]
    assert tables(1).minus is tables(1).plus is None
    wide, design = Batch.from_arrays([0, 1, 2, 1e8]), Design(replicates=2)
    assert np.isfinite(resample_batch(wide, ["mean"], design)[0].location).all()
    with pytest.raises(InputError, match="too wide"):
        resample_batch(wide, ["mean"], design, execution=Execution(precision=32))
