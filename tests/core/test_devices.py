"""All that can be shown of the GPU path without a GPU."""

import logging
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from klcli import devices as command_devices
from klmodels import (
    Batch,
    Execution,
    InputError,
    Measurements,
    Substitute,
    devices,
    resample,
    runtime,
)
from klmodels.estimation import estimators, plan
from klmodels.estimation.plan import Plan
from klmodels.kernels import Schedule, schedule
from klmodels.resampling import Design, engine

ESTIMATORS = ["mean", "weighted", "median", "mfv", "logistic"]


@pytest.mark.parametrize(
    ("estimator", "rows", "unrolled"),
    [("mfv", 4, True), ("logistic", 3, True), ("mfv", 9, False), ("median", 6, True)],
)
def test_the_gpu_schedule_gives_the_cpus_replicates(monkeypatch, estimator, rows, unrolled):
    table = Measurements(np.random.default_rng(rows).standard_t(2, rows), 0.3)
    cpu = resample(table, estimator, "hpb", 3000)
    if not unrolled:
        monkeypatch.setattr(schedule, "_UNROLLED_ROWS", 0)
    # So few lanes that they are refilled, and one row of padding where the rows are unrolled.
    monkeypatch.setattr(schedule, "GPU_LANES", 500)
    monkeypatch.setattr(plan, "_UNROLLED_WIDTH_STEP", rows + 1)
    if estimator == "median":
        monkeypatch.setattr(plan, "HEAVY_SAMPLES", 1)  # A light job's medians are NumPy's.
    gpu = resample(table, estimator, "hpb", 3000, schedule="gpu", batch_size=3000)
    assert_allclose(gpu.locations, cpu.locations, rtol=0, atol=1e-9)
    assert_allclose(gpu.scales, cpu.scales, rtol=0, atol=1e-9)
    assert_array_equal(gpu.solution.iterations, cpu.solution.iterations)
    assert gpu.counts == cpu.counts


@pytest.mark.parametrize("rows", [3, 21, 48])
def test_a_large_job_fills_an_h100_and_fuses_its_steps(monkeypatch, rows):
    found = card_plan(monkeypatch, rows, 10**7, 80)
    assert found.schedule.lanes >= 132 * 2048
    assert found.schedule.lanes % 2
    assert found.size % found.schedule.lanes == 0
    assert (found.schedule.form, found.schedule.fused >= 4) == ("unrolled", True)
    assert found.schedule.last_steps >= 100


@pytest.mark.parametrize(
    ("density", "rows", "fused"),
    [
        ("mfv", 24, 8),
        ("mfv", 48, 4),
        ("logistic", 5, 4),
        ("logistic", 32, 4),
        ("logistic", 48, 1),
        (lambda z: -jnp.log1p(z**2), 21, 4),
        (lambda z: -jnp.log1p(z**2), 40, 1),
    ],
)
def test_only_as_many_steps_are_fused_as_fit_into_a_kernel(density, rows, fused):
    own = callable(density)
    substitute = Substitute("own", density, "fixed-point") if own else estimators.resolve(density)
    found = Schedule.of("gpu", rows).for_solver(schedule.solver_for(substitute), rows)
    assert (found.fused, found.form) == (fused, "unrolled" if fused > 1 else "whole")


def test_a_long_table_is_not_unrolled_and_still_fills_a_card(monkeypatch):
    found = card_plan(monkeypatch, 2000, 10**6, 80).schedule
    assert (found.form, found.fused) == ("whole", 1)
    assert 132 * 2048 <= found.lanes * 2000 <= 2**25


@pytest.fixture
def card(monkeypatch):
    """A machine whose default device is a GPU, with five programs on it."""
    client = type("Client", (), {"live_executables": lambda self: [None] * 5})()
    gpu, real = SimpleNamespace(platform="gpu", client=client), jax.local_devices
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: real() if backend == "cpu" else [gpu]
    )
    return gpu


def test_auto_keeps_only_small_jobs_on_the_cpu(card):
    def platform(device, values):
        return Execution(device).for_job(values).devices()[0].platform

    assert [platform("auto", 4 * 21), platform("auto", 1000 * 21)] == ["cpu", "gpu"]
    assert [platform("gpu", 4 * 21), platform("cpu", 10**9)] == ["gpu", "cpu"]
    # These would fail on the made-up card.
    assert resample(Measurements([1, 2, 4]), "mean").unresolved == 0
    with pytest.raises(AttributeError, match="memory_stats"):
        resample(Measurements([1, 2, 4]), "mean", replicates=10**6)


def test_the_guard_on_memory_maps_counts_the_cpus_programs_beside_a_gpus(card):
    kernel = jax.jit(lambda x: x + 1)
    kernel(1.0)
    on_cpu = len(jax.local_devices("cpu")[0].client.live_executables())
    assert on_cpu > 0
    assert runtime._live_programs() == on_cpu + 5


@pytest.mark.parametrize("has_card", [False, True])
def test_a_plugin_that_cannot_start_gives_its_reason_and_no_traceback(
    monkeypatch, caplog, recwarn, has_card
):
    real, logger = jax.local_devices, logging.getLogger("jax._src.xla_bridge")

    def start(backend=None):
        if backend is None:
            logger.error("Jax plugin configuration error", exc_info=RuntimeError("cuInit failed"))
        return real(backend=backend)

    monkeypatch.setattr(jax, "local_devices", start)
    monkeypatch.setattr(devices, "_PLUGIN_FAULTS", [])
    monkeypatch.setattr(devices, "_RUNNING", set())
    monkeypatch.setattr(devices, "has_card", lambda: has_card)
    assert Execution().devices()
    assert not caplog.records
    assert ["cuInit failed" in str(each.message) for each in recwarn] == (
        [True] if has_card else []
    )
    message = devices.why_no_device("gpu", "Unknown backend")
    assert "cuInit failed" in message and "pip install" not in message
    assert ("finds no card" in message) != has_card


@pytest.mark.parametrize(("given", "expected"), [(None, "false"), ("true", "true")])
def test_no_command_takes_a_card_up_front_unless_asked(monkeypatch, given, expected):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    environment = {} if given is None else {name: given}
    monkeypatch.setattr(command_devices, "os", SimpleNamespace(environ=environment))
    monkeypatch.setattr(command_devices, "sys", SimpleNamespace(modules={}))
    command_devices.configure()
    assert environment[name] == expected


def test_the_whole_pipeline_lowers_for_cuda_without_host_callbacks(neutron):
    precision = 32
    tables = engine._tables(Batch.from_table(neutron), Design("hpb"), ["weighted"], None, precision)
    gpu = Schedule.of("gpu", 21)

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
        summary = lowered(estimators._summarise_on_device, samples.values, None, schedule=gpu)
        for estimator in map(estimators.resolve, ESTIMATORS):
            if isinstance(estimator, str):
                program, static = estimators._closed_form_on_device, {}
            else:
                program, static = estimators._iterate, {"schedule": gpu}
            solution = lowered(program, samples, summary, estimator=estimator, **static)
            assert solution.location.dtype == f"float{precision}"


SHARDED = """
import sys, jax, numpy as np, klmodels
from klmodels.resampling import Design, engine
def kernel(samples, plan):
    (device,) = samples.values.devices()
    location = np.asarray(samples.values)[:, :21].mean(axis=1)
    return location, np.full(len(location), device.id)
batch = klmodels.Batch.from_table(klmodels.read("example:neutron"))
execution = klmodels.Execution(batch_size=800)
design = Design("hpb", 4000, rng="jax")
np.save(sys.argv[1], engine.map_resamples(kernel, batch, design, execution=execution))
assert not jax.config.jax_enable_x64
"""


def test_three_devices_share_the_work_and_agree_with_one(neutron, tmp_path):
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    subprocess.run([sys.executable, "-c", SHARDED, tmp_path / "x.npy"], env=environment, check=True)
    locations, used = np.load(tmp_path / "x.npy")
    assert set(used[0]) == {0, 1, 2}
    alone = resample(neutron, "mean", "hpb", 4000, rng="jax").solution.location
    assert_allclose(locations, alone, rtol=0, atol=1e-12)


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


def call_bytes(found):
    return found.size * found.width * 8 * 12


def test_a_small_job_takes_little_of_a_large_card(monkeypatch):
    one_fit, replicates = (card_plan(monkeypatch, 100, samples) for samples in (1, 20_000))
    assert one_fit.size * one_fit.width * 8 < 10e6
    assert 20_000 <= replicates.size < 40_000
    assert card_plan(monkeypatch, 100, 10**7).size > 10 * replicates.size


@pytest.mark.parametrize("rows", [21, 1000, 100_000])
@pytest.mark.parametrize("threads", [None, 8])
def test_the_threads_of_a_card_together_leave_half_of_it_free(monkeypatch, rows, threads):
    found = card_plan(monkeypatch, rows, 10**8, 4, threads=threads)
    assert 2**30 / 2 < (threads or 2) * call_bytes(found) <= 2 * 2**30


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
