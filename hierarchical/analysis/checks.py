"""Posterior predictive checks: could the fitted model have produced this table?"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from klmodels.notebook import as_html

from ..models.data import Data
from .equivalence import repeats
from .fitted import FittedTable

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """Statistics of the table against those of replicated tables, which have new study effects.

    `statistics` has a row for each statistic: its observed value, the replicates' median, and
    `p_value`, the share of replicates at or above the observed value, with its Monte Carlo error.
    `studies` has the same share for each study's value. A share near 0 or 1 shows a misfit. These
    are not uniform under the model: the table is used twice, which draws them towards 1/2.
    `replicated` holds each statistic's replicates.

    With correlations, the chi-square uses the covariance, pulls are over each row's own error,
    and a study is compared with repeats that share its shared errors.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> posterior.predictive_check().statistics.index[0]
    'chi-square'
    """

    statistics: pd.DataFrame
    studies: pd.DataFrame
    replicated: dict[str, np.ndarray]

    def __repr__(self) -> str:
        return str(self.statistics.to_string(float_format="{:.3g}".format))

    def _repr_html_(self) -> str:
        return as_html("Posterior predictive check", self.statistics, number="{:.3g}")


def _statistics(values: np.ndarray, data: Data) -> dict[str, np.ndarray]:
    """Statistics without a unit, of tables along the last axis."""
    deviations = values - np.median(values, axis=-1, keepdims=True)
    # In units of the errors, decorrelated if need be, the weighted mean is a plain regression.
    whitened, design = deviations / data.uncertainties, 1 / data.uncertainties
    if data.correlation is not None:
        whitening = np.linalg.inv(np.linalg.cholesky(data.correlation))
        whitened, design = whitened @ whitening.T, whitening @ design
    residuals = whitened - (whitened @ design / (design @ design))[..., None] * design
    pulls = deviations / (data.uncertainties if data.own is None else data.own)
    size = np.abs(pulls)
    return {
        "chi-square": np.sum(residuals**2, axis=-1),
        "median pull": np.median(size, axis=-1),
        "largest pull": size.max(axis=-1),
        "skew of pulls": pulls.sum(axis=-1) / np.maximum(size.sum(axis=-1), 1e-300),
    }


def predictive_check(posterior: FittedTable) -> PredictiveCheck:
    """The check that `Posterior.predictive_check` returns."""
    import pandas as pd

    from ..sampling.diagnostics import mcse_of_mean

    data, tables = posterior.data, posterior.replicates()
    replicated, rows = _statistics(tables, data), {}
    for name, observed in _statistics(data.values, data).items():
        above = replicated[name] >= observed
        rows[name] = {
            "observed": float(observed),
            "replicated": np.median(replicated[name]),
            "p_value": above.mean(),
            "p_value_mcse": mcse_of_mean(above * 1.0),
        }
    if data.correlation is None:
        shares = (tables >= data.values).mean(axis=(0, 1))
    else:
        # A whole new table has new shared errors too, which would hide a discrepant row.
        laws = itertools.compress(repeats(posterior), posterior.table.included)
        shares = 1 - np.ravel([law.cdf(x[None]) for law, x in zip(laws, data.values, strict=True)])
    studies = pd.DataFrame(
        {"value": posterior.located(data.values), "p_value": shares},
        index=pd.Index(posterior.table.consensus.labels, name="label"),
    )
    return PredictiveCheck(
        pd.DataFrame.from_dict(rows, orient="index"),
        studies,
        {name: draws.ravel() for name, draws in replicated.items()},
    )
