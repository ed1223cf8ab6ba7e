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

from klmodels import Batch, Execution, InputError, Measurements, resample
from klmodels.estimation import estimators
from klmodels.estimation.plan import Plan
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
    tables = engine._tables(Batch.from_table(neutron), Design("hpb"), ["weighted"], None, precision)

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
        samples = lowered(engine._draw_on_device, tables, np.arange(4), None, **options)
        summary = lowered(estimators._summarise_on_device, samples.values, None, schedule=schedule)
        for estimator in map(estimators.resolve, ESTIMATORS):
            if isinstance(estimator, str):
                program, static = estimators._closed_form_on_device, {}
            else:
                program, static = estimators._iterate, {"schedule": schedule}
            solution = lowered(program, samples, summary, estimator=estimator, **static)
            assert solution.location.dtype == f"float{precision}"


SHARDED = """
import sys, jax, numpy as np, klmodels
from klmodels.resampling import Design, engine
from klmodels.estimation.estimators import estimate_all
def kernel(samples, plan):
    (device,) = samples.values.devices()
    location = estimate_all([klmodels.CAUCHY], samples, plan)[0].location
    return location, np.full(len(location), device.id)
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


def card_plan(monkeypatch, rows, samples, gigabytes=24, **options):
    stats = {"bytes_limit": gigabytes * 2**30}
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
    monkeypatch.setattr(Execution, "devices", lambda self: [card])
    return Plan.of(rows, Execution(**options), samples=samples)


def call_bytes(plan):
    return plan.size * plan.width * 8 * 12


def test_a_small_job_takes_little_of_a_large_card(monkeypatch):
    one_fit, replicates = (card_plan(monkeypatch, 100, samples) for samples in (1, 20_000))
    assert one_fit.size * one_fit.width * 8 < 10e6
    assert 20_000 <= replicates.size < 40_000
    assert card_plan(monkeypatch, 100, 10**7).size > 10 * replicates.size


@pytest.mark.parametrize("rows", [21, 1000, 100_000])
@pytest.mark.parametrize("threads", [None, 8])
def test_the_threads_of_a_card_together_leave_half_of_it_free(monkeypatch, rows, threads):
    plan = card_plan(monkeypatch, rows, 10**8, 4, threads=threads)
    assert 2**30 / 2 < (threads or 2) * call_bytes(plan) <= 2 * 2**30


BROKEN_PLUGIN = """
import sys, jax, klmodels
from jax.extend.backend import register_backend_factory
def start():
    print("touched")
    raise RuntimeError("the driver is too old")
register_backend_factory("rocm", start, priority=500, fail_quietly=sys.argv[1] == "gpu")
try:
    print(klmodels.fit({"value": [1, 3]}, "mean", device=sys.argv[1]).location)
except klmodels.InputError as error:
    print(error)
assert not jax.config.jax_platforms
"""


@pytest.mark.parametrize("device", ["auto", "gpu", "cpu"])
def test_a_plugin_that_fails_shows_its_cause_unless_the_cpu_is_chosen(device):
    environment = {name: text for name, text in os.environ.items() if name != "JAX_PLATFORMS"}
    command = [sys.executable, "-c", BROKEN_PLUGIN, device]
    printed = subprocess.check_output(command, env=environment, text=True)
    if device == "cpu":
        assert printed == "2.0\n"
    else:
        assert "the driver is too old" in printed
        assert "--device cpu" in printed
