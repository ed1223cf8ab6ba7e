"""Running methods on simulated data sets, with a row of results for each pair."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from klmodels.tables.batch import Batch

from ..methods.interface import Method, Outcome, Workspace
from ..methods.settings import Settings

RATES = ("zero_scale", "badly_sampled", "replicates_zero_scale", "replicates_unresolved")


def evaluate(
    batch: Batch,
    methods: Sequence[Method],
    settings: Settings,
    levels: Sequence[float],
    others: Callable[[], Iterable[Batch]] = tuple,
    backwards: bool = False,
) -> pd.DataFrame:
    """Run the methods on data sets whose true value is `batch.offset`: a row for each pair.

    Every location is given as its distance from the true value.
    `pit` is the probability that the method's distribution puts below the truth. `reference` is
    the weighted mean, against which efficiency is measured. `low_k` and `high_k` are the
    endpoints at the k-th level. What a method does not give is NaN. `error` is the traceback, if
    the method raised an exception. `others` is as for `Workspace`. To run the methods
    `backwards` changes no row, nor their order.
    """
    names = tuple(method.name for method in methods)
    workspace = Workspace(batch, settings, methods=names, others=others)
    batch = replace(batch, offset=Decimal(0))
    tables = describe_tables(batch)
    truth, nothing = batch.standardise(0.0), np.full(len(batch), np.nan)
    probabilities = [p for level in levels for p in ((1 - level) / 2, (1 + level) / 2)]
    parts = {}
    for method in methods[::-1] if backwards else methods:
        estimates = method.run(workspace)
        ends = batch.locations(estimates.distribution.quantile(probabilities))
        outcome = estimates.outcomes
        broken = (outcome == Outcome.OK) & ~np.isfinite(ends).all(axis=1)
        outcome = np.where(broken, Outcome.WITHHELD, outcome)
        ok, estimated = outcome == Outcome.OK, outcome <= Outcome.WITHHELD
        scale = nothing if estimates.scale is None else estimates.scale
        columns = {
            "dataset": np.arange(len(batch)),
            "method": np.full(len(batch), method.name),
            "outcome": outcome.astype(np.int8),
            **tables,
            "estimate": np.where(estimated, batch.locations(estimates.estimate), np.nan),
            "se": nothing if estimates.se is None else batch.widths(estimates.se),
            "scale": scale if method.scale_is_factor else batch.widths(scale),
            "pit": np.where(ok, estimates.distribution.cdf(truth), np.nan),
        }
        for k in range(len(levels)):
            columns[f"low_{k}"], columns[f"high_{k}"] = np.where(ok, ends.T[2 * k :][:2], np.nan)
        columns |= {
            name: np.full(len(batch), estimates.rates.get(name, np.nan), float) for name in RATES
        }
        columns["error"] = np.full(len(batch), "", object)
        columns["error"][list(estimates.failures)] = list(estimates.failures.values())
        parts[method.name] = columns
    return pd.DataFrame({k: np.concatenate([parts[name][k] for name in names]) for k in columns})


def describe_tables(batch: Batch) -> dict[str, np.ndarray]:
    """The columns that depend on the data sets alone: `reference` and `checksum`."""
    batch = replace(batch, offset=Decimal(0))
    errors, quoted = batch.locations(batch.values), batch.widths(batch.quoted())
    weighted = np.average(batch.values, axis=1, weights=batch.quoted() ** -2)
    # Each row has weights of its own, so that a change of order or of any one number shows.
    angles = np.arange(1, batch.width + 1)
    checksum = errors @ np.cos(angles) + quoted @ (2 + np.sin(angles))
    return {"reference": batch.locations(weighted), "checksum": checksum}


def failures_in(results: pd.DataFrame, call: str) -> list[tuple[str, str, str]]:
    """The exceptions, for `report_failures`. `call` gives a table, once a number and ")" end it."""
    failed = results[results["error"] != ""]
    return [(row.method, f"{call}{row.dataset})", row.error) for row in failed.itertuples()]
