"""Posterior predictive checks: could the fitted model have produced this table?"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpyro import handlers

from klmodels.runtime import evaluate

from .data import Data
from .diagnostics import mcse_of_mean
from .models import MODELS
from .priors import DOF_LEAST

if TYPE_CHECKING:
    from .posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """Statistics of the table against those of replicated tables, which have new study effects.

    `statistics` has a row for each statistic: its observed value, the replicates' median, and
    `p_value`, the share of replicates at or above the observed value, with its Monte Carlo error.
    `studies` has the same share for each study's value. A share near 0 or 1 shows a misfit. These
    are not uniform under the model: the table is used twice, which draws them towards 1/2.
    `replicated` holds each statistic's replicates.
    """

    statistics: pd.DataFrame
    studies: pd.DataFrame
    replicated: dict[str, np.ndarray]

    def __repr__(self) -> str:
        return str(self.statistics.to_string(float_format="{:.3g}".format))

    def _repr_html_(self) -> str:
        return str(self.statistics.to_html(float_format="{:.3g}".format))


def replicate(posterior: Posterior) -> np.ndarray:
    """One table from the model per posterior draw: (chains, draws, studies), standardised."""
    fitted = posterior.fitted
    shared = {name: fitted.pooled(name)[0] for name in posterior.sites}
    if "nu" in shared:
        shared["nu_excess"] = shared.pop("nu") - DOF_LEAST
    # Any proper prior will do for mu, which is given.
    data = posterior.data.replace(values=None, mu_prior=(0.0, 1.0))
    values = evaluate(_replicate, data, shared, posterior.seed, model=fitted.specification.model)
    return np.reshape(values, (*fitted.chains.sites["mu"].shape[1:], -1))


@partial(jax.jit, static_argnames="model")
def _replicate(data: Data, shared: dict[str, Array], seed: Array, *, model: str) -> Array:
    def one(draw: dict[str, Array], key: Array) -> Array:
        given = handlers.seed(handlers.substitute(MODELS[model], draw), key)
        return handlers.trace(given).get_trace(data)["value"]["value"]

    return jax.vmap(one)(shared, jax.random.split(jax.random.key(seed), len(shared["mu"])))


def _statistics(values: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    """Statistics without a unit, of tables along the last axis."""
    weights = errors**-2
    weighted = np.average(values, weights=weights, axis=-1, keepdims=True)
    pulls = (values - np.median(values, axis=-1, keepdims=True)) / errors
    size = np.abs(pulls)
    return {
        "chi-square": np.sum(weights * (values - weighted) ** 2, axis=-1),
        "median pull": np.median(size, axis=-1),
        "largest pull": size.max(axis=-1),
        "skew of pulls": pulls.sum(axis=-1) / np.maximum(size.sum(axis=-1), 1e-300),
    }


def predictive_check(posterior: Posterior) -> PredictiveCheck:
    """The check that `Posterior.predictive_check` returns."""
    values, errors = posterior.batch.values[0], posterior.batch.quoted()[0]
    tables = replicate(posterior)
    replicated, rows = _statistics(tables, errors), {}
    for name, observed in _statistics(values, errors).items():
        above = replicated[name] >= observed
        rows[name] = {
            "observed": float(observed),
            "replicated": np.median(replicated[name]),
            "p_value": above.mean(),
            "p_value_mcse": mcse_of_mean(above * 1.0),
        }
    studies = pd.DataFrame(
        {"value": posterior.located(values), "p_value": (tables >= values).mean(axis=(0, 1))},
        index=pd.Index(posterior.table.consensus.labels, name="label"),
    )
    return PredictiveCheck(
        pd.DataFrame.from_dict(rows, orient="index"),
        studies,
        {name: draws.ravel() for name, draws in replicated.items()},
    )
