"""Whether users' code still gives the results that a folder holds.

A hash of the source cannot see globals, closures, imported modules or data. So a few stored data
sets are computed again, and compared with allowance for rounding and for a sampler's noise.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from klmodels.errors import InputError
from klmodels.tables.batch import Batch

from ..methods.interface import Method
from ..methods.settings import Settings
from .evaluation import describe_tables, evaluate
from .scenario import Scenario

# Rounding, as a fraction of an interval's width. Float32 on another device stays well below it.
ROUNDING = 1e-3
# The same for what is worked out in float64 without iteration.
_EXACT = 1e-7
# A relative change of the values that float32 can see, and that is still only rounding.
_NUDGE = 1e-6
# Data sets that are drawn again in each scenario: one block of `Scenario.arrays`.
_DRAWN = 50
# Data sets that are fitted again: in all, and the fewest and most in one scenario.
_FITTED, _FEWEST, _MOST = 64, 4, 16
# Reruns that measure a method's noise. Each of the two limits is passed by chance less than once
# in a thousand times, even by noise that all data sets share.
_RERUNS = 8
_SHIFT_IN_SDS, _TIMES_THE_SCATTER = 8.0, 4.0
# What a missing number counts as, in widths: further off than noise moves one that is there.
_MISSING = 1e3


def differs(stored: np.ndarray, rerun: Callable[[int], np.ndarray]) -> bool:
    """Whether results of shape (datasets, columns), each of order one, came from other code.

    `rerun(0)` repeats the stored run as nearly as it can. `rerun(k)` changes whatever may change
    between two runs of the same code, such as a sampler's seed.
    """

    def filled(results: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(results), results, _MISSING)

    stored, repeated = filled(stored), filled(rerun(0))
    if np.abs(stored - repeated).max() <= ROUNDING:
        return False
    runs = np.array([stored, repeated, *(filled(rerun(k)) for k in range(1, _RERUNS))])
    if np.ptp(runs[1:], axis=0).max() <= ROUNDING:
        return True
    # Quantiles over the data sets, so that a chain that got stuck now and then decides nothing.
    residuals = runs - np.median(runs, axis=0)
    shift, scatter = np.median(residuals, axis=1), np.quantile(np.abs(residuals), 0.75, axis=1)
    # The median of few data sets can vary less than it should, so its usual error is a floor.
    noise = np.maximum(shift[1:].std(axis=0, ddof=1), scatter[1:].mean(axis=0) / len(stored) ** 0.5)
    shifted = np.abs(shift[0] - shift[1:].mean(axis=0)) > _SHIFT_IN_SDS * noise + ROUNDING
    scattered = scatter[0] > _TIMES_THE_SCATTER * scatter[1:].max(axis=0) + ROUNDING
    return bool((shifted | scattered).any())


def model_signature(model: Callable[[], object]) -> list[float]:
    """Each site's value and log-density at one fixed point of a NumPyro model, summed by site.

    It shows a change of prior that is far too small to be told from a sampler's noise.
    """
    import jax
    import jax.numpy as jnp
    from numpyro import handlers
    from numpyro.distributions import biject_to

    from hierarchical.sampling.tracing import TRACING

    # NumPy's stream, unlike JAX's, does not depend on a setting.
    rng = np.random.default_rng(0)

    def point(site: dict[str, Any]) -> Any:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        shape = site["fn"].shape(site["kwargs"]["sample_shape"])
        if site["fn"].support.is_discrete:
            return jnp.ones(shape, int)
        transform = biject_to(site["fn"].support)
        return transform(jnp.asarray(rng.uniform(-1, 1, transform.inverse_shape(shape))))

    def sums() -> list[Any]:
        fixed = handlers.substitute(handlers.seed(model, 0), substitute_fn=point)
        found = []
        for site in handlers.trace(fixed).get_trace().values():
            if site["type"] in ("sample", "deterministic"):
                found.append(jnp.sum(site["value"]))
            if site["type"] == "sample":
                scale = 1 if site["scale"] is None else site["scale"]
                found.append(jnp.sum(scale * site["fn"].log_prob(site["value"])))
        return found

    with TRACING, jax.enable_x64(True):
        return np.nan_to_num(np.array(jax.jit(sums)(), float)).tolist()


def same_signature(stored: Sequence[float], found: Sequence[float]) -> bool:
    """Whether two signatures agree but for rounding."""
    return len(stored) == len(found) and np.allclose(stored, found, _EXACT, _EXACT)


def generator_changed(scenario: Scenario, seed: int, stored: pd.DataFrame) -> bool:
    """Whether the scenario now draws other tables than those of its `stored` rows."""
    rows = stored.drop_duplicates("dataset")
    rows = rows[rows["dataset"] < rows["dataset"].min() + _DRAWN]
    batch = _drawn(scenario, seed, rows["dataset"].to_numpy())
    for name, found in describe_tables(batch).items():
        # Folders of format 1 have no checksum.
        if name in rows and (np.abs(rows[name] - found) > _EXACT * (batch.unit + abs(found))).any():
            return True
    return False


def _drawn(scenario: Scenario, seed: int, numbers: np.ndarray) -> Batch:
    return scenario.simulate(seed, numbers[0], numbers[-1] - numbers[0] + 1).take(
        numbers - numbers[0]
    )


def to_recompute(stored: pd.DataFrame, scenarios: int) -> list[pd.DataFrame]:
    """Of one method's rows in one scenario, the first few, and the first at which it raised.

    A user who mends an exception changes the results of those data sets alone.
    """
    first = stored.head(int(np.clip(_FITTED // scenarios, _FEWEST, _MOST)))
    failed = stored[stored["error"] != ""].head(1)
    return [first, failed] if len(failed) and failed.index[0] not in first.index else [first]


def method_changed(
    method: Method,
    samples: Sequence[tuple[Scenario, pd.DataFrame]],
    settings: Settings,
    levels: Sequence[float],
    same_versions: bool,
) -> bool:
    """Whether the method now gives other results than the rows of `samples` hold.

    With the `same_versions` of the packages its random numbers are the same, and only rounding can
    send a chain elsewhere. Otherwise a method that draws them is allowed the noise of a new seed.
    """
    ends = [f"{end}_{k}" for k in range(len(levels)) for end in ("low", "high")]
    columns = ["estimate", "se", "scale", *ends]
    batches = [_drawn(each, settings.seed, rows["dataset"].to_numpy()) for each, rows in samples]
    stored = pd.concat(rows for _, rows in samples)
    quoted = np.concatenate([batch.widths(batch.quoted().min(axis=1)) for batch in batches])
    width = (stored["high_0"] - stored["low_0"]).to_numpy()
    units = np.fmax(np.where(width > 0, width, quoted)[:, None], stored[columns].abs().to_numpy())
    has_noise = (method.samples or method.resamples) and not same_versions

    def rerun(k: int) -> np.ndarray:
        seed = (settings.seed + 2 * k) % 2**31 if has_noise else settings.seed
        frames = []
        for batch in batches:
            # Another order and another rounding bring out noise that a method has not declared.
            order = np.roll(np.arange(len(batch)), k)
            moved = replace(batch, values=batch.values * (1 + k * _NUDGE)).take(order)
            rows = evaluate(moved, [method], replace(settings, seed=seed), levels, lambda: batches)
            frames.append(rows[columns].to_numpy()[np.argsort(order)])
        return np.concatenate(frames) / units

    try:
        return differs(stored[columns].to_numpy() / units, rerun)
    except InputError:
        # It fails on every one of these tables, which is a change unless it did so before.
        if (stored["error"] != "").all():
            return False
        raise
