"""The batched sampler: keys, schedules, devices and diagnostics."""

import os
import re
import subprocess
import sys
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from hierarchical import MODELS, Data, Sampler, exact_posterior, fit_batch
from hierarchical.analysis.arviz_adapter import _arviz
from hierarchical.sampling import driver
from hierarchical.sampling.diagnostics import diagnose, measures
from hierarchical.sampling.sampler import LIGHT
from klmodels import Batch, Execution


@pytest.fixture(scope="module")
def batch():
    errors = np.geomspace(0.5, 2, 5)
    return Batch.from_arrays(np.random.default_rng(0).normal(size=(40, 5)) * 2, errors)


def test_draws_follow_the_seed_and_stream_and_nothing_recompiles(batch):
    whole = fit_batch(batch, seed=3).pooled("mu")
    compilations = driver._compiled.cache_info().misses
    picked = [31, 2, 17]
    np.testing.assert_array_equal(fit_batch(batch.take(picked), seed=3).pooled("mu"), whole[picked])
    assert not np.isin(fit_batch(batch.take(picked), seed=4).pooled("mu"), whole).any()
    twins = Batch.from_arrays([[0, 1, 2, 3, 5]] * 3, 1.0, streams=[1, 2, 2**32 + 1])
    chains = fit_batch(twins, tau_prior="half-cauchy:3").chains.sites["mu"]
    assert len(np.unique(chains[:, :, -1])) == 6
    assert driver._compiled.cache_info().misses == compilations


@pytest.mark.parametrize("schedule", ["cpu", "gpu"])
def test_both_schedules_agree_with_quadrature(batch, schedule):
    posterior = fit_batch(batch, execution=Execution(schedule=schedule))
    medians = exact_posterior(batch).location.quantile([0.5])[:, 0]
    ess = posterior.diagnostics.ess_bulk["mu"]
    pulls = (posterior.location.cdf(medians) - 0.5) / np.sqrt(0.25 / ess)
    assert abs(pulls.mean()) < 4 / np.sqrt(len(batch))
    assert np.abs(pulls).max() < 4.5


def test_virtual_devices_give_the_draws_of_one(batch, tmp_path):
    script = """
import sys, jax, numpy as np, hierarchical, klmodels
assert jax.local_device_count() == 3
values = np.random.default_rng(0).normal(size=(40, 5)) * 2
batch = klmodels.Batch.from_arrays(values, np.geomspace(0.5, 2, 5))
np.save(sys.argv[1], hierarchical.fit_batch(batch).pooled("mu"))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "mu.npy"], env=environment, check=True)
    one = fit_batch(batch, execution=Execution("cpu")).pooled("mu")
    np.testing.assert_array_equal(np.load(tmp_path / "mu.npy"), one)


@pytest.mark.parametrize("inference", ["nuts", "svi"])
def test_it_lowers_for_cuda_without_host_callbacks(batch, inference):
    program = jax.jit(driver.program(MODELS["student"], LIGHT, ("mu",), inference))
    with jax.enable_x64(True):
        words = np.zeros((len(batch), 4), np.uint32)
        exported = jax.export.export(program, platforms=["cuda"])(Data.from_batch(batch), words)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert not any(word in text for word in ("stablehlo.send", "infeed", "outfeed", "xla_cpu"))
    assert not [name for name in re.findall(r"custom_call @([\w.]+)", text) if "callback" in name]


@pytest.mark.parametrize("memory", [-0.4, 0.0, 0.9])
def test_diagnostics_match_arviz(memory):
    draws = np.random.default_rng(4).standard_t(3, (4, 1001))
    for step in range(1, 1001):
        draws[:, step] += memory * draws[:, step - 1]
    draws = draws.round(1)  # Rejected proposals make ties.
    arviz, found = _arviz()[0], measures(draws)
    assert found["rhat"] == pytest.approx(float(arviz.rhat(draws)), abs=1e-6)
    assert found["ess_bulk"] == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=1e-3)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert found["ess_tail"] == pytest.approx(float(tail), rel=1e-3)


def test_each_kind_of_poor_fit_is_flagged():
    draws = np.random.default_rng(5).normal(size=(5, 4, 1000))
    diverging = np.zeros(draws.shape)
    draws[1, 0] += 1
    draws[2] = 7.0
    draws[3, 1, 5] = np.nan
    diverging[4, 2, 9] = 1
    found = diagnose({"mu": draws}, diverging, Sampler())
    assert found.poor.tolist() == [False, True, True, True, True]
    assert found.problems(0) == [] and found.problems(4) == ["1 transitions diverged"]
    assert "R-hat" in found.problems(1)[0]


def test_an_abandoned_run_stops_at_its_next_slice(batch, monkeypatch):
    spans, call = [], driver._Stage.__call__

    def recorded(stage, common, lanes):
        if common:
            spans.append(common[0].tolist())
            abandoned.wait(60)
        return call(stage, common, lanes)

    def progress(task, done, total):
        assert (task, done, total) == ("NUTS chains", 0, 80)
        raise KeyboardInterrupt

    whole, abandoned = fit_batch(batch).pooled("mu"), threading.Event()
    monkeypatch.setattr(driver, "_SLICE_SECONDS", 1e-6)
    # The length of the slices, here one step, changes nothing.
    np.testing.assert_array_equal(fit_batch(batch.take([0, 1])).pooled("mu"), whole[:2])
    monkeypatch.setattr(driver, "_SLICE_SECONDS", 0.2)
    monkeypatch.setattr(driver, "threading", SimpleNamespace(Event=lambda: abandoned))
    monkeypatch.setattr(driver._Stage, "__call__", recorded)
    with pytest.raises(KeyboardInterrupt):
        fit_batch(batch, execution=Execution(threads=1), progress=progress)
    assert spans in ([], [[0, 4]])


@pytest.mark.parametrize(("datasets", "small"), [(1, True), (4, True), (5, False)])
def test_few_chains_stay_on_the_cpu(monkeypatch, datasets, small):
    def devices(execution):
        raise StopIteration(execution.small)

    monkeypatch.setattr(Execution, "devices", devices)
    rows = 10_000 if datasets == 1 else 500
    with pytest.raises(StopIteration, match=str(small)):
        driver.sample(None, np.ones((datasets, rows)), np.arange(datasets), Sampler())
