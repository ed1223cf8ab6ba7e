"""The registry's methods on batches: python methods.py PART [TABLES]. Prints one JSON object."""

import json
import sys
import time
from typing import Any

import numpy as np

from klmodels import Batch, Measurements
from validation import Method, Workspace, methods_available
from validation.methods.catalogue import HEADLINE
from validation.methods.interface import Outcome
from validation.methods.registry import resolve

ROWS, HEADLINE_TABLES, FIELD_TABLES, LONG_ROWS = 21, 2_000, 10_000, 100_000


def made_up(datasets: int, rows: int = ROWS, seed: int = 0, skew: float = 0.1) -> Batch:
    """Discrepant tables far from zero, with unequal sides and a systematic part to each error."""
    rng = np.random.default_rng(seed)
    errors = 10 ** rng.uniform(-0.5, 0.5, (datasets, rows))
    values = 1000 + rng.normal(0, np.hypot(errors, 1))
    sides = {"minus": (1 - skew) * errors, "plus": (1 + skew) * errors}
    return Batch.from_arrays(values, errors, systematic=0.6 * errors, **sides)


def timed(method: Method, batch: Batch, table: Measurements | None = None) -> dict[str, float]:
    """The seconds for an estimate and one interval of every table, and how many got none."""
    start = time.perf_counter()
    workspace = Workspace(batch, table=table, methods=(method.name,))
    estimates = method.run(workspace)
    estimates.distribution.interval(workspace.settings.level)
    failed = int(np.count_nonzero(estimates.outcomes != Outcome.OK))
    return {"seconds": time.perf_counter() - start, "tables": len(batch), "failed": failed}


def headline(batch: int = HEADLINE_TABLES) -> dict[str, Any]:
    """Warm, in a batch and for one table; cold, for one very long table."""
    (method,) = resolve(HEADLINE)
    found = {}
    for name, tables in (("batch", batch), ("one", 1)):
        timed(method, made_up(min(tables, 256), seed=1))
        found[name] = timed(method, made_up(tables))
    return {"name": HEADLINE, **found, "long": timed(method, made_up(1, LONG_ROWS))}


def symmetric(tables: int = FIELD_TABLES) -> dict[str, Any]:
    """The headline on symmetric tables, with its compilation."""
    return timed(resolve(HEADLINE)[0], made_up(tables, skew=0.0))


def fields(tables: int = FIELD_TABLES) -> dict[str, Any]:
    """Each method that neither samples nor resamples, with any compilation."""
    batch = made_up(tables)
    chosen = [m for m in methods_available() if not (m.samples or m.resamples)]
    return {"methods": {method.name: timed(method, batch) for method in chosen}}


if __name__ == "__main__":
    part = {"headline": headline, "symmetric": symmetric, "fields": fields}[sys.argv[1]]
    print(json.dumps(part(*map(int, sys.argv[2:]))))
