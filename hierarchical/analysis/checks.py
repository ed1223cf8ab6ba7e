"""Checks of a fit: could it have produced this table, and does it predict a study left out?"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from klmodels.distributions import NormalMixture
from klmodels.notebook import as_html

from ..models.data import Data

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class LeaveOneOut:
    """Each study's log predictive density given the others, per unit of the data.

    `studies` has `elpd`, the `pareto_k` of importance sampling, whether the model was `refitted`
    without the study because k was above 0.5, and whether the fit used was `badly_sampled`.

    >>> import pandas as pd
    >>> LeaveOneOut(pd.DataFrame({"elpd": [-1.0, -3.0]})).elpd
    -4.0
    """

    studies: pd.DataFrame

    @property
    def elpd(self) -> float:
        """The sum over studies. Higher is better."""
        return float(self.studies["elpd"].sum(skipna=False))

    @property
    def se(self) -> float:
        """The standard error of `elpd`, sqrt(n) times the SD of the n studies' scores."""
        return float(np.sqrt(len(self.studies)) * self.studies["elpd"].std(skipna=False))

    def _title(self) -> str:
        return f"Leave-one-study-out elpd {self.elpd:.2f} ± {self.se:.2f}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.studies.to_string(float_format='{:.2f}'.format)}"

    def _repr_html_(self) -> str:
        return as_html(self._title(), self.studies, number="{:.2f}")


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


def predictive_check(
    data: Data, tables: np.ndarray, repeats: Iterable[NormalMixture], studies: pd.DataFrame
) -> PredictiveCheck:
    """From replicated `tables`, (chains, draws, rows), and the law of a repeat of each study.

    `studies` holds the values in the table's units.
    """
    import pandas as pd

    from ..sampling.diagnostics import mcse_of_mean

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
        pairs = zip(repeats, data.values, strict=True)
        shares = 1 - np.ravel([law.cdf(value[None]) for law, value in pairs])
    return PredictiveCheck(
        pd.DataFrame.from_dict(rows, orient="index"),
        studies.assign(p_value=shares),
        {name: draws.ravel() for name, draws in replicated.items()},
    )
