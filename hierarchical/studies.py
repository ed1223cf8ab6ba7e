"""Each study's own true value. The models integrate it out, so it is drawn afterwards."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from scipy import special

from klmodels.runtime import evaluate

from .posterior import quantiles
from .split_normal import side_log_densities

if TYPE_CHECKING:
    from .posterior import Posterior

_side_log_densities = jax.jit(side_log_densities)


def true_values(posterior: Posterior) -> np.ndarray:
    """One exact conditional draw per posterior draw: (chains, draws, studies), standardised."""
    sites, data = posterior.fitted.chains.sites, posterior.data
    mean, error, effect = (sites[name][0] for name in ("study_mean", "error_sd", "effect_sd"))
    if posterior.specification.model == "scale":
        return mean
    random = np.random.default_rng(posterior.seed)
    if data.sides is not None:
        return data.values + _split_gap(mean - data.values, data.sides, error, effect, random)
    # Matheron's rule: draw truth and value from the prior, then move the truth by the regression
    # on how far the observed value lies from the drawn one.
    truth = mean + effect * random.standard_normal(mean.shape)
    noise = random.standard_normal(mean.shape)
    if data.correlation is None:
        return truth + (data.values - truth - error * noise) * effect**2 / (effect**2 + error**2)
    miss = data.values - truth - error * (noise @ np.linalg.cholesky(data.correlation).T)
    for chain, (errors, effects) in enumerate(zip(error, effect, strict=True)):
        total = errors[:, :, None] * data.correlation * errors[:, None, :]
        total += effects[:, :, None] ** 2 * np.eye(len(data.values))
        truth[chain] += effects**2 * np.linalg.solve(total, miss[chain][:, :, None])[:, :, 0]
    return truth


def _split_gap(
    gap: np.ndarray,
    sides: np.ndarray,
    error: np.ndarray,
    effect: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Truth minus value under split-normal errors: pick a side, then a truncated normal on it."""
    minus, plus = sides[0] * error, sides[1] * error
    below, above = evaluate(_side_log_densities, gap, minus, plus, effect)
    sign = np.where(random.random(gap.shape) < special.expit(above - below), 1.0, -1.0)
    side = np.where(sign > 0, plus, minus)
    share = side**2 / (side**2 + effect**2)
    centre, sd = sign * gap * share, effect * np.sqrt(share)
    tail = special.log_ndtr(centre / sd) - random.standard_exponential(gap.shape)
    return sign * (centre - sd * special.ndtri_exp(tail))


def shrinkage(posterior: Posterior, level: float) -> pd.DataFrame:
    """The table that `Posterior.shrinkage` describes."""
    batch, fitted = posterior.batch, posterior.fitted
    truths = posterior.located(true_values(posterior))
    error, effect = fitted.pooled("error_sd")[0], fitted.pooled("effect_sd")[0]
    frame = pd.DataFrame(
        [quantiles(truths[..., study], level) for study in range(batch.width)],
        index=pd.Index(posterior.table.consensus.labels, name="label"),
    )
    frame.insert(0, "value", posterior.located(batch.values[0]))
    frame.insert(1, "uncertainty", batch.widths(batch.quoted())[0])
    frame["shrinkage"] = np.mean(error**2 / (error**2 + effect**2), axis=0)
    return frame
