"""Batched NUTS against one MCMC per data set, a user's model against ours, and SBC against simuk.

    python benchmarks/nuts.py [--datasets 500 1000] [--peer-datasets 3] [--model normal]

prints one JSON object. Our time is for every data set, compilation and diagnostics included. The
peers are timed on a few data sets after one untimed fit, with the same model and sampler sizes.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from decimal import Decimal
from importlib.metadata import version
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.experimental.compilation_cache import compilation_cache
from numpyro.infer import MCMC, NUTS
from scipy import stats

import hierarchical
import klmodels
import validation
from hierarchical.models.choice import ModelChoice
from hierarchical.sampling import driver
from hierarchical.sampling.diagnostics import mcse_of_mean
from hierarchical.sampling.sampler import LIGHT
from validation.methods.registry import resolve
from validation.sbc import calibrate_model

TARGETS = {500: 100, 1000: 150}
TAU_SCALE = 3.0
CHAIN_METHODS = ("sequential", "vectorized")
UNCERTAINTIES = np.geomspace(0.3, 30, 21)
TUNING = {"target_accept_prob": LIGHT.target_accept, "max_tree_depth": LIGHT.max_tree_depth}


@contextmanager
def without_disk_cache() -> Iterator[None]:
    before = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)
        compilation_cache.reset_cache()


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def forget_compilations() -> None:
    jax.clear_caches()
    driver._compiled.cache_clear()


def _simulated(datasets: int) -> klmodels.Batch:
    errors = np.random.default_rng(0).standard_normal((datasets, len(UNCERTAINTIES)))
    values = errors * np.hypot(UNCERTAINTIES, 2.0)
    return klmodels.Batch.from_arrays(values, UNCERTAINTIES, groups=[0, 1, 2] * 7)


def _one_at_a_time(model: str, datasets: int, chain_method: str) -> tuple[list[np.ndarray], float]:
    """Each data set's draws of mu, and the mean seconds per fit."""
    data = ModelChoice.of(model).data(_simulated(datasets))

    def fit(index: int) -> np.ndarray:
        mcmc = MCMC(
            NUTS(hierarchical.MODELS[model], **TUNING),
            num_warmup=LIGHT.warmup,
            num_samples=LIGHT.draws,
            num_chains=LIGHT.chains,
            chain_method=chain_method,
            progress_bar=False,
        )
        mcmc.run(jax.random.key(index), data.take(index))
        return np.asarray(mcmc.get_samples(group_by_chain=True)["mu"])

    with jax.enable_x64(True):
        fit(0)
        draws, seconds = timed(lambda: [fit(index) for index in range(datasets)])
    return draws, seconds / datasets


def batched_nuts(
    sizes: Sequence[int] = tuple(TARGETS), peer_datasets: int = 3, model: str = "normal"
) -> dict[str, Any]:
    """Throughput against a new MCMC per data set, by the faster of its two chain methods."""
    with without_disk_cache():
        peers = {way: _one_at_a_time(model, peer_datasets, way) for way in CHAIN_METHODS}
        theirs, fresh = min(peers.values(), key=lambda peer: peer[1])
        runs = []
        for size in sizes:
            forget_compilations()
            posterior, cold = timed(hierarchical.fit_batch, _simulated(size), model)
            _, warm = timed(hierarchical.fit_batch, _simulated(size), model)
            largest = max(
                abs(ours.mean() - peer.mean()) / np.hypot(mcse_of_mean(ours), mcse_of_mean(peer))
                for ours, peer in zip(posterior.chains.sites["mu"], theirs, strict=False)
            )
            runs.append(
                {
                    "datasets": size,
                    "cold_seconds": cold,
                    "warm_seconds": warm,
                    "times_new_mcmc": fresh * size / cold,
                    "target": TARGETS.get(size),
                    "badly_sampled": int(posterior.diagnostics.poor.sum()),
                    "largest_gap_in_mcse": float(largest),
                    "agree": bool(largest < 4),
                }
            )
    return {
        "model": model,
        "sampler": asdict(LIGHT),
        "peer_datasets": peer_datasets,
        "new_mcmc_seconds_per_dataset": {way: peer[1] for way, peer in peers.items()},
        "runs": runs,
    }


def _copy_of_normal(values: jax.Array, uncertainties: jax.Array) -> None:
    """bayes-normal as a user would write it, with nothing done to help the sampler."""
    mu = numpyro.sample("mu", dist.ImproperUniform(dist.constraints.real, (), ()))
    tau = numpyro.sample("tau", dist.HalfCauchy(TAU_SCALE))
    numpyro.sample("x", dist.Normal(mu, jnp.sqrt(uncertainties**2 + tau**2)), obs=values)


def own_model(datasets: int = 1000) -> dict[str, Any]:
    """A user's copy of the normal model against the built-in, as methods, on tables near 880."""
    batch = replace(_simulated(datasets), offset=Decimal(880))
    settings = validation.Settings(tau_prior=f"half-cauchy:{TAU_SCALE}")
    methods = {
        "built_in": resolve("bayes-normal/nuts")[0],
        "own": validation.model_method("copy/nuts", _copy_of_normal),
    }
    exact = resolve("bayes-normal/exact")[0].run(validation.Workspace(batch, settings))
    found: dict[str, Any] = {}
    with without_disk_cache():
        for name, method in methods.items():
            forget_compilations()
            found[name] = {}
            for state in ("cold", "warm"):
                before = time.process_time()
                estimates, seconds = timed(method.run, validation.Workspace(batch, settings))
                found[name][f"{state}_seconds"] = seconds
                found[name][f"{state}_cpu_seconds"] = time.process_time() - before
            # The share of draws below the exact median is one half, up to Monte Carlo error.
            shares = estimates.distribution.cdf(exact.estimate)
            found[name]["badly_sampled"] = int(estimates.rates["badly_sampled"].sum())
            found[name]["median_gap_in_mcse"] = float((shares.mean() - 0.5) / stats.sem(shares))
    ratios = {
        f"{measure}_ratio": found["own"][measure] / found["built_in"][measure]
        for measure in found["own"]
        if measure.endswith("seconds")
    }
    agree = all(abs(each["median_gap_in_mcse"]) < 4 for each in found.values())
    return {"datasets": datasets, **found, **ratios, "target_ratio": 2, "agree": agree}


def users_model(errors: np.ndarray, y: Any = None) -> None:
    mu = numpyro.sample("mu", dist.Normal(0.0, 10.0))
    tau = numpyro.sample("tau", dist.HalfNormal(2.0))
    numpyro.sample("y", dist.Normal(mu, (errors**2 + tau**2) ** 0.5), obs=y)


def sbc_against_simuk(datasets: int = 1000, peer_datasets: int = 3) -> dict[str, Any]:
    """SBC of one plain NumPyro model. simuk ranks a single chain, so both sides run one.

    Each side simulates its own data, so agreement means only that neither rejects the model.
    """
    try:
        import simuk
    except ImportError as error:
        return {"skipped": f"simuk cannot be imported: {error}"}
    sampler = replace(LIGHT, chains=1, draws=LIGHT.chains * LIGHT.draws)

    def peer(count: int) -> np.ndarray:
        study = simuk.SBC(
            NUTS(users_model, **TUNING),
            num_simulations=count,
            sample_kwargs={"num_warmup": sampler.warmup, "num_samples": sampler.draws},
            seed=count,
            data_dir={"errors": UNCERTAINTIES, "y": np.zeros(len(UNCERTAINTIES))},
        )
        study.run_simulations()
        return np.ravel(study.simulations["prior_sbc"]["mu"])

    with without_disk_cache():
        with jax.enable_x64(True):
            peer(1)
            ranks, theirs = timed(peer, peer_datasets)
        forget_compilations()
        result, ours = timed(
            calibrate_model,
            users_model,
            "y",
            args=(UNCERTAINTIES,),
            datasets=datasets,
            sampler=sampler,
        )
    uniform = stats.kstest((ranks + 0.5) / (sampler.draws + 1), "uniform").pvalue > result.alpha
    return {
        "simuk": version("simuk"),
        "datasets": datasets,
        "peer_datasets": peer_datasets,
        "cold_seconds": ours,
        "simuk_seconds_per_dataset": theirs / peer_datasets,
        "times_simuk": theirs / peer_datasets * datasets / ours,
        "agree": bool(result.calibrated and uniform),
    }


def main() -> None:
    """Run the benchmarks; exit 1 if the answers disagree."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, nargs="+", default=list(TARGETS))
    parser.add_argument("--peer-datasets", type=int, default=3)
    parser.add_argument("--model", choices=list(hierarchical.MODELS), default="normal")
    options = parser.parse_args()
    batched = batched_nuts(options.datasets, options.peer_datasets, options.model)
    sbc = sbc_against_simuk(max(options.datasets), options.peer_datasets)
    own = own_model(max(options.datasets))
    device = jax.devices()[0].device_kind
    print(json.dumps({"device": device, "nuts": batched, "own_model": own, "sbc": sbc}, indent=2))
    raise SystemExit(not all(run.get("agree", True) for run in [*batched["runs"], own, sbc]))


if __name__ == "__main__":
    main()
