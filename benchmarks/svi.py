"""SBC by batched SVI against a loop over NumPyro's `SVI`.

    python benchmarks/svi.py [--datasets 1000] [--peer-datasets 3]

prints one JSON object. Our time is for the whole calibration: compiling, simulating, two fits of
each data set, diagnostics and ranks. The peer only fits, once each, with the same guide, steps and
particles. It is timed on a few data sets after one untimed fit, and scaled to the whole number.

`SVI.run` compiles again for each data set, which is most of its time. So the same loop is also
timed with the whole fit under one `jax.jit`, as a user who knows that would write it.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpyro import optim
from numpyro.infer import SVI, Trace_ELBO, autoguide
from nuts import UNCERTAINTIES, forget_compilations, timed, users_model, without_disk_cache

from hierarchical.sampling import approximations as ours
from klmodels import Batch
from validation import Workspace, model_method
from validation.sbc import calibrate_model
from validation.sbc.results import DRAWS
from validation.sbc.subject import SAMPLER

TARGET = 100
STEPS = ours.Svi(SAMPLER).steps


def peer_fit(key: jax.Array, y: jax.Array) -> jax.Array:
    """One data set's draws of mu."""

    def rate(number: jax.Array) -> jax.Array:
        return ours.FIRST_RATE * (ours.LAST_RATE / ours.FIRST_RATE) ** (number / STEPS)

    guide = autoguide.AutoDiagonalNormal(users_model)
    svi = SVI(
        users_model, guide, optim.Adam(rate, b2=ours.GRADIENT_MEMORY), Trace_ELBO(ours.PARTICLES)
    )
    fitted = svi.run(key, STEPS, UNCERTAINTIES, y, progress_bar=False)
    return guide.sample_posterior(key, fitted.params, sample_shape=(DRAWS,))["mu"]


def loop(fit: Callable[..., jax.Array], tables: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The draws, the seconds of a first fit, and the mean seconds of those after it."""
    with jax.enable_x64(True):
        _, first = timed(lambda: np.asarray(fit(jax.random.key(0), tables[0])))
        draws, seconds = timed(
            lambda: [np.asarray(fit(jax.random.key(k), y)) for k, y in enumerate(tables)]
        )
    return np.array(draws), first, seconds / len(tables)


def largest_gap(tables: np.ndarray, theirs: np.ndarray) -> float:
    """Between our posterior means of mu and the peer's, in posterior SDs."""
    method = model_method(
        "mine/svi", lambda x, u: users_model(u, x), inference="svi", sampler=SAMPLER
    )
    batch = Batch.from_arrays(tables, UNCERTAINTIES)
    centres = batch.locations(method.run(Workspace(batch)).estimate)
    return float(np.max(np.abs(centres - theirs.mean(axis=1)) / theirs.std(axis=1)))


def svi_against_numpyro(datasets: int = 1000, peer_datasets: int = 3) -> dict[str, Any]:
    """The timings, and whether both sides find the same posteriors."""
    noise = np.random.default_rng(0).standard_normal((peer_datasets, len(UNCERTAINTIES)))
    tables = noise * np.hypot(UNCERTAINTIES, 1.5)
    options = {"args": (UNCERTAINTIES,), "datasets": datasets, "inference": "svi"}
    with without_disk_cache():
        theirs, _, plain = loop(peer_fit, tables)
        _, compiling, jitted = loop(jax.jit(peer_fit), tables)
        forget_compilations()
        result, cold = timed(calibrate_model, users_model, "y", **options)
        _, warm = timed(calibrate_model, users_model, "y", **options)
    gap = largest_gap(tables, theirs)
    return {
        "datasets": datasets,
        "peer_datasets": peer_datasets,
        "steps": STEPS,
        "cold_seconds": cold,
        "warm_seconds": warm,
        "not_converged": result.badly_sampled,
        "loop_seconds_scaled": plain * datasets,
        "jitted_loop_seconds_scaled": compiling + jitted * (datasets - 1),
        "times_loop": plain * datasets / cold,
        "target": TARGET,
        "largest_gap_in_sds": gap,
        # The mean of the peer's draws has the error SD / sqrt(DRAWS), and either optimiser less.
        "agree": gap < 4 * np.sqrt(2 / DRAWS).item(),
    }


def main() -> None:
    """Run the benchmark; exit 1 if the answers disagree."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--peer-datasets", type=int, default=3)
    options = parser.parse_args()
    found = svi_against_numpyro(options.datasets, options.peer_datasets)
    print(json.dumps({"device": jax.devices()[0].device_kind, **found}, indent=2))
    raise SystemExit(not found["agree"])


if __name__ == "__main__":
    main()
