"""Calls from several threads give their serial results, and never hang."""

import subprocess
import sys
import threading

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

from hierarchical import MODELS
from hierarchical.sampling import driver
from hierarchical.sampling.lane import Lane
from hierarchical.sampling.sampler import Sampler
from klmodels import Execution
from klmodels.runtime import evaluate
from validation.sbc import simulator

# In a process of its own: everything is traced for the first time, and a deadlock ends with it.
SCRIPT = """
import faulthandler
faulthandler.dump_traceback_later(380, exit=True)  # Shows where every thread waits.

from concurrent.futures import ThreadPoolExecutor
import numpy as np, hierarchical, klmodels, validation

values, errors = np.arange(12.0) % 5, np.linspace(0.5, 2, 12)
table = klmodels.Measurements(values, errors, correlation=0.3 + 0.7 * np.eye(12))
sampler = hierarchical.Sampler(chains=2, warmup=20, draws=1000, max_tree_depth=1)

def fit():
    posterior = hierarchical.fit(table, "normal", sampler=sampler)
    return posterior.draws("mu").tobytes(), repr(posterior.predictive_check())

def compare():
    return validation.compare(table, "gls/birge,bayes-normal/exact").to_frame().to_csv()

def simulate():
    study = {"datasets": 20, "methods": "dl/wald", "scenario": {"size": 4}}
    return repr(validation.simulate(study))

calls = [fit, fit, compare, simulate, fit, fit, compare, simulate]
with ThreadPoolExecutor(8) as pool:
    together = list(pool.map(lambda call: call(), calls))
serial = {call: call() for call in set(calls)}
assert together == [serial[call] for call in calls]
"""


def test_public_calls_give_their_serial_results_and_correlated_nuts_does_not_hang():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=400)


@pytest.mark.parametrize(
    ("stack", "schedule", "alone"), [((), "cpu", False), ((), "gpu", False), ((3,), "cpu", True)]
)
def test_only_a_model_that_stacks_matrices_gives_lapack_a_stack(
    monkeypatch, stack, schedule, alone
):
    """Stacked LAPACK calls are what deadlock XLA's thread pool."""

    def model(x):
        matrix = numpyro.sample("s", dist.HalfNormal()) * np.broadcast_to(np.eye(2), (*stack, 2, 2))
        numpyro.deterministic("factor", jax.numpy.linalg.cholesky(matrix))

    monkeypatch.setattr(jax.stages.Lowered, "compile", jax.stages.Lowered.as_text)
    lane = Lane(model, None, None, False, 0.0)
    text, runs_alone = driver._stage(
        lambda _, position: lane.sites(0.0, position),
        schedule,
        jax.devices("cpu")[0],
        (),
        (np.zeros((4, 1), np.float32),),
    )
    assert driver._UNFUSABLE.search(text)
    assert driver.stacks_matrices(text) == runs_alone == alone


def test_calibration_gives_lapack_no_stack(monkeypatch):
    """Two multivariate sites, each vectorised over draws, would hang a process with two cores."""

    def model():
        scale = numpyro.sample("scale", dist.Uniform(1, 2))
        numpyro.sample("y", dist.MultivariateNormal(np.zeros(2), scale * np.eye(2)))

    def checked(kernel, *arrays, **static):
        assert not driver.stacks_matrices(
            kernel.func.lower(*kernel.args, *arrays, **static).as_text()
        )
        return evaluate(kernel, *arrays, **static)

    monkeypatch.setattr(simulator, "evaluate", checked)
    world = simulator.Simulator(model, ("y",))
    truth, data = world.draw(0, np.arange(3))
    scales = np.outer(truth["scale"], [1, 2])
    found = world.quantities({"scale": scales}, data)["log_likelihood"]
    squares = np.sum(data["y"] ** 2, axis=1, keepdims=True)
    np.testing.assert_allclose(found, -squares / (2 * scales) - np.log(2 * np.pi * scales))


@pytest.mark.parametrize("threads", [1, 3])
def test_nuts_runs_on_as_many_threads_as_it_is_given(monkeypatch, threads):
    seen, everyone = set(), threading.Barrier(threads, timeout=60)

    def call(stages, steps, arguments, stopped):
        seen.add(threading.get_ident())
        everyone.wait()
        return {"mu": arguments[0]}, {}

    monkeypatch.setattr(driver, "_compiled", lambda *_: None)
    monkeypatch.setattr(driver, "_in_slices", call)
    execution, model = Execution("cpu", threads=threads), MODELS["normal"].function
    driver.sample(model, np.ones(6), np.arange(6), Sampler(chains=16), execution=execution)
    assert len(seen) == threads
