"""Whether users' code still gives the results that were got from it earlier.

A hash of the source cannot see globals, closures, imported modules or data. So a few stored data
sets are computed again, and compared with allowance for rounding and for a sampler's noise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from klmodels.errors import InputError
from klmodels.tables.batch import Batch

# Rounding, as a fraction of an interval's width. Float32 on another device stays well below it.
ROUNDING = 1e-3
# The same for what is worked out in float64 without iteration.
FLOAT64_ROUNDING = 1e-7
# A relative change of the values that float32 can see, and that is still only rounding.
_NUDGE = 1e-6
# Data sets that are fitted again: in all, and the fewest and most in one series.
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


def nudged(batch: Batch, k: int) -> Batch:
    """The tables of rerun `k`. Another rounding brings out noise that a method has not declared."""
    return replace(batch, values=batch.values * (1 + k * _NUDGE))


def gives_other_results(
    stored: Iterable[pd.DataFrame | None],
    refits: Sequence[Callable[[np.ndarray, int], pd.DataFrame]],
    measures: Callable[[pd.DataFrame], tuple[pd.DataFrame, pd.Series]],
) -> bool:
    """Whether one piece of code no longer gives the rows that are `stored` of each series.

    For each series, `refit(numbers, k)` gives the rows of those data sets in rerun `k` of
    `differs`. `measures` takes from rows the columns to compare, and the width that they count in.
    """
    count, samples = int(np.clip(_FITTED // len(refits), _FEWEST, _MOST)), []
    for refit, rows in zip(refits, stored, strict=True):
        if rows is not None:
            first = first_few(rows, count)
            # A user who mends an exception changes the results of those data sets alone.
            failed = rows["dataset"][rows["error"] != ""].min()
            samples.append((refit, first))
            if failed > first["dataset"].max():
                samples.append((refit, rows[rows["dataset"] == failed]))
    if not samples:
        return False
    then = pd.concat(rows for _, rows in samples)
    columns, widths = measures(then)
    units = np.fmax(widths.to_numpy()[:, None], columns.abs().to_numpy())
    units = np.where(units > 0, units, 1.0)
    datasets = sum(rows["dataset"].nunique() for _, rows in samples)

    def by_dataset(rows: pd.DataFrame) -> np.ndarray:
        return (measures(rows)[0].to_numpy() / units).reshape(datasets, -1)

    def rerun(k: int) -> np.ndarray:
        parts = (refit(np.unique(rows["dataset"]), k) for refit, rows in samples)
        return by_dataset(pd.concat(rows.sort_values("dataset", kind="stable") for rows in parts))

    try:
        return differs(by_dataset(then), rerun)
    except InputError:
        # It fails on every one of these tables, which is a change unless it did so before.
        if (then["error"] != "").all():
            return False
        raise


def first_few(rows: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows within `count` of the first stored data set, in the order of the data sets."""
    few = rows[rows["dataset"] < rows["dataset"].min() + count]
    return few.sort_values("dataset", kind="stable")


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
    return len(stored) == len(found) and np.allclose(
        stored, found, FLOAT64_ROUNDING, FLOAT64_ROUNDING
    )
