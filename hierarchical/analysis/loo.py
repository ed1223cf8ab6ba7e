"""Comparing models by how well each predicts a study that it has not seen."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from klmodels.errors import InputError
from klmodels.notebook import as_html

from .arviz_adapter import psis_loo
from .fitted import FittedTable

if TYPE_CHECKING:
    import pandas as pd

_RELIABLE_K = 0.5  # Above this, importance weights have no variance, and a refit is cheap.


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
        return _se_of_sum(self.studies["elpd"].to_numpy())

    def _title(self) -> str:
        return f"Leave-one-study-out elpd {self.elpd:.2f} ± {self.se:.2f}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.studies.to_string(float_format='{:.2f}'.format)}"

    def _repr_html_(self) -> str:
        return as_html(self._title(), self.studies, number="{:.2f}")


def leave_one_out(posterior: FittedTable) -> LeaveOneOut:
    """Pareto-smoothed importance sampling, and a refit for each study where that is unreliable.

    A study's score is ln p(x_i | the other values).
    """
    import pandas as pd

    batch = posterior.batch
    elpd, pareto_k = psis_loo(posterior.draws("mu"), posterior.log_likelihood())
    refitted, poor = ~(pareto_k <= _RELIABLE_K), np.full(batch.width, posterior.poor)
    for study in np.flatnonzero(refitted):
        # Masking the row keeps the priors and the compiled sampler.
        masked = posterior.fitted.data.replace(real=batch.mask & (np.arange(batch.width) != study))
        without = posterior.refitted(posterior.specification, masked)
        densities = without.log_likelihood()[..., study]
        elpd[study] = special.logsumexp(densities) - np.log(densities.size)
        poor[study] = without.poor
    columns = {"elpd": elpd - np.log(batch.unit[0]), "pareto_k": pareto_k}
    columns |= {"refitted": refitted, "badly_sampled": poor}
    labels = pd.Index(posterior.table.consensus.labels, name="label")
    return LeaveOneOut(pd.DataFrame(columns, index=labels))


def compare_models(posteriors: Mapping[str, FittedTable] | Iterable[FittedTable]) -> pd.DataFrame:
    """Rank fits of one table by leave-one-study-out, best first.

    `elpd_diff` is a model's elpd minus the best one's, so it is never positive, and `diff_se` is
    the standard error of that paired difference. With few studies it is itself uncertain.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> table = Measurements([0.0, 1.0] * 10, 1.0)  # The errors are twice the scatter.
    >>> compare_models([integrate(table), integrate(table, "mixed")]).index.tolist()
    ['mixed', 'normal']
    """
    import pandas as pd

    if not isinstance(posteriors, Mapping):
        fits = list(posteriors)
        posteriors = {fit.specification.model: fit for fit in fits}
        if len(posteriors) < len(fits):
            raise InputError("two fits are of the same model; pass a dictionary that names them")
    if len(posteriors) < 2:
        raise InputError("a comparison needs at least two fits")
    if len({fit.table.consensus.exact_values for fit in posteriors.values()}) > 1:
        raise InputError("the fits are of different values, so their scores cannot be compared")
    scores = {name: leave_one_out(fit) for name, fit in posteriors.items()}
    best = max(scores.values(), key=lambda score: score.elpd).studies["elpd"].to_numpy()
    rows = {}
    for name, score in scores.items():
        gaps = score.studies["elpd"].to_numpy() - best
        rows[name] = {
            "elpd": score.elpd,
            "se": score.se,
            "elpd_diff": gaps.sum(),
            "diff_se": _se_of_sum(gaps),
            "refits": int(score.studies["refitted"].sum()),
            "badly_sampled": bool(score.studies["badly_sampled"].any()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd", ascending=False)


def _se_of_sum(terms: np.ndarray) -> float:
    return float(np.sqrt(len(terms)) * terms.std(ddof=1))
