"""All that can be shown of the GPU path without a GPU."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from klmodels import Batch, Execution, InputError, Measurements, estimators, resample
from klmodels.estimators import Plan
from klmodels.kernels import Schedule
from klmodels.resampling import Design, engine

ESTIMATORS = ["mean", "weighted", "median", "mfv", "logistic", "student"]


@pytest.mark.parametrize("estimator", ["mfv", "logistic"])
def test_the_gpu_schedule_gives_the_cpu_schedules_replicates(neutron, estimator):
    cpu = resample(neutron, estimator, "hpb", 30_000, rng="jax")
    gpu = resample(neutron, estimator, "hpb", 30_000, rng="jax", schedule="gpu", batch_size=30_000)
    assert_allclose(gpu.locations, cpu.locations, rtol=0, atol=1e-9)
    assert gpu.counts == cpu.counts


@pytest.mark.parametrize("precision", [64, 32])
def test_the_whole_pipeline_lowers_for_cuda_without_host_callbacks(neutron, precision):
    tables = engine.prepare(Batch.from_table(neutron), Design("hpb"), True, None, precision)

    schedule = Schedule.of("gpu", 21)

    def lowered(program, *arrays, **static):
        exported = jax.export.export(program, platforms=["cuda"])(*arrays, **static)
        text = exported.mlir_module()
        assert exported.platforms == ("cuda",)
        assert not re.search(
            r"custom_call @\w*callback|stablehlo\.(infeed|outfeed|send|recv)", text
        )
        return jax.tree.unflatten(exported.out_tree, exported.out_avals)

    with jax.enable_x64(True):
        options = {"size": 65_536, "perturb": True, "padded": False}
        samples = lowered(engine.draw, tables, np.arange(4), None, **options)
        summary = lowered(estimators._summarise, samples.values, None, schedule=schedule)
        for estimator in map(estimators.resolve, ESTIMATORS):
            solution = lowered(
                estimators._estimate, samples, summary, estimator=estimator, schedule=schedule
            )
            assert solution.location.dtype == f"float{precision}"


SHARDED = """
import sys, jax, numpy as np, klmodels
from klmodels.resampling import Design, engine
from klmodels.estimators import estimate_all
def kernel(samples, plan):
    (device,) = samples.values.devices()
    location = estimate_all([klmodels.CAUCHY], samples, plan.schedule)[0].location
    return location, np.full(plan.size, device.id)
batch = klmodels.Batch.from_table(klmodels.read("example:neutron"))
execution = klmodels.Execution(batch_size=700)
design = Design("hpb", 4000, rng="jax")
np.save(sys.argv[1], engine.map_resamples(kernel, batch, design, execution=execution))
assert not jax.config.jax_enable_x64
"""


def test_three_devices_share_the_work_and_agree_with_one(neutron, tmp_path):
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    subprocess.run([sys.executable, "-c", SHARDED, tmp_path / "x.npy"], env=environment, check=True)
    locations, devices = np.load(tmp_path / "x.npy")
    assert set(devices[0]) == {0, 1, 2}
    assert_array_equal(
        locations, resample(neutron, "mfv", "hpb", 4000, rng="jax").solution.location
    )


@pytest.mark.parametrize("scheme", ["bootstrap", "hpb"])
@pytest.mark.parametrize("estimator", ["weighted", "mfv", "logistic"])
def test_float32_endpoints_are_within_monte_carlo_error(neutron, estimator, scheme):
    double, single = (resample(neutron, estimator, scheme, precision=p) for p in (64, 32))
    assert single.solution.location.dtype == np.float32
    assert single.unresolved == 0
    assert (
        np.abs(np.subtract(single.interval(), double.interval())) < double.endpoint_mcse()
    ).all()


def test_float32_warns_and_then_refuses_as_the_spread_widens(neutron):
    def with_outlier(value):
        return neutron.replace(values=[*neutron.values[:-1], value])

    with pytest.warns(UserWarning, match="near the limit"):
        resample(with_outlier(1e5), replicates=100, precision=32)
    with pytest.raises(InputError, match="--precision 64"):
        resample(with_outlier(1e8), replicates=100, precision=32)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_is_explained():
    with pytest.raises(InputError, match=r"\[cuda\]"):
        resample(Measurements([1, 2, 3]), device="gpu")


def test_the_batch_size_follows_the_cards_memory():
    def size(gigabytes):
        stats = {"bytes_limit": gigabytes * 2**30}
        card = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
        return Plan.of(1000, Execution(), card).size

    assert size(16) == pytest.approx(4 * size(4), rel=0.1)
    assert size(4) * 1000 * 8 * 12 < 4 * 2**30
