"""Compiles resampling, NUTS and SVI for a GPU, and fails if the solvers' steps do not fuse."""

import sys
from concurrent.futures import ThreadPoolExecutor

import gpu_plan
import jax
import jax.numpy as jnp
import numpy as np
from gpu_compiler import Thunk, compile_for

import klmodels
from hierarchical.models.catalogue import MODELS
from hierarchical.models.data import Data
from hierarchical.sampling import driver
from hierarchical.sampling.sampler import LIGHT
from klmodels.kernels.schedule import solver_for

LEAST_STEPS_PER_KERNEL = 4
LONG = 2000
OWN = klmodels.Substitute("own", lambda z: -2.5 * jnp.log1p(z**2 / 4))
# The time to compile grows with the rows, so only the estimators of the paper get its 21.
CASES = [
    ("H100", klmodels.LOGISTIC, 21),
    ("H100", klmodels.CAUCHY, 21),
    ("A100", klmodels.student(), 5),
    ("A100", OWN, 12),
    ("A100", klmodels.LOGISTIC, LONG),
]


def _has_open_loop(thunks: list[Thunk]) -> bool:
    return any((t.kind == "kWhile" and t.trips is None) or _has_open_loop(t.body) for t in thunks)


def resampling(card: str, substitute: klmodels.Substitute, rows: int) -> bool:
    table = klmodels.Measurements(np.arange(rows), 1.0)
    plan, (draw, summary, solve) = gpu_plan.pipeline(card, substitute, table, 200_000, spills=False)
    solver = solver_for(substitute)
    schedule = plan.schedule.for_solver(solver, rows)
    fewest = min(
        schedule.round_length(solver, least) / solve.dividing_launches(loop.body)
        for loop, least in zip(
            solve.open_loops, (schedule.steps, schedule.last_steps), strict=False
        )
    )
    reads = any(map(_has_open_loop, [draw.thunks, summary.thunks, *(t.body for t in solve.thunks)]))
    # A long table's steps cannot fuse, which shows that this count notices when they do not.
    as_expected = (fewest >= LEAST_STEPS_PER_KERNEL) == (rows < LONG) and not reads
    findings = f"{fewest:g} steps in a kernel, {'with' if reads else 'no'} reads within a round"
    print(
        "ok    " if as_expected else "FAILED", f"{substitute.name}, {rows} rows, {card}: {findings}"
    )
    return as_expected


def posteriors(inference: str) -> None:
    batch = klmodels.Batch.from_arrays(np.random.default_rng(0).normal(size=(256, 16)), 1.0)
    program = jax.jit(driver.program(MODELS["normal"], LIGHT, ("mu",), inference))
    words = np.zeros((len(batch), 4), np.uint32)
    compiled = compile_for("H100", program, Data.from_batch(batch), words, spills=False)
    print("ok    ", f"batched {inference} compiles, and holds {compiled.memory / 2**20:.0f} MB")


def main() -> None:
    with ThreadPoolExecutor(2) as pool:
        fused = pool.map(resampling, *zip(*CASES, strict=True))
        for inference in ("nuts", "svi"):
            posteriors(inference)
        if not all(list(fused)):
            sys.exit("the GPU's schedule no longer compiles as docs/gpu.md says")


if __name__ == "__main__":
    main()
