"""A hierarchical model fitted to one table, and what can be asked of it."""

from __future__ import annotations

import itertools
from dataclasses import asdict, dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from klmodels.batch import Batch
from klmodels.distributions import NormalMixture
from klmodels.errors import InputError, check_choice, check_level, check_positive
from klmodels.measurements import Measurements
from klmodels.runtime import Execution, Progress, no_progress

from . import batched, display
from .data import Data
from .diagnostics import measures
from .equivalence import Equivalence, degrees_of_equivalence
from .priors import TauPrior
from .sampler import THOROUGH, Sampler
from .specification import Specification

if TYPE_CHECKING:
    import pandas as pd

    from .checks import PredictiveCheck
    from .comparison import LeaveOneOut

_LEVEL = 0.6827


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The result of `fit`, in the data's units. `fitted` holds the standardised draws.

    Draws, frames and figures give locations minus `origin`. That is 0 unless the values have
    more digits than float64 can hold.
    """

    table: Measurements
    fitted: batched.BatchPosterior
    seed: int
    execution: Execution | None = None

    @property
    def specification(self) -> Specification:
        """The model and its options."""
        return self.fitted.specification

    @property
    def batch(self) -> Batch:
        """The standardised rows that were fitted."""
        return self.fitted.batch

    @property
    def data(self) -> Data:
        """What the model function was given."""
        return self.specification.data(self.batch).take(0)

    @property
    def location(self) -> float:
        """The posterior median of the consensus."""
        return float(self.batch.locations(self.fitted.location.quantile([0.5]))[0, 0])

    @property
    def sd(self) -> float | None:
        """The posterior standard deviation of the consensus, or None where there is none."""
        sd = float(self.batch.widths(self.fitted.sd)[0])
        return sd if np.isfinite(sd) else None

    @property
    def scale(self) -> float:
        """The posterior median of tau, or of the scale model's factor."""
        return float(np.median(self.draws(self.specification.scale_name)))

    @property
    def priors(self) -> dict[str, str]:
        """Every prior, in words."""
        return self.specification.priors(self.batch, self.table.unit)

    @property
    def poor(self) -> bool:
        """Whether the chains failed their diagnostics."""
        return bool(self.fitted.diagnostics.poor[0])

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader should know, a poor fit first."""
        found = self.specification.cautions(self.batch)
        if problems := self.fitted.diagnostics.problems():
            advice = "do not quote this fit; rerun it with more warm-up and draws"
            found.insert(0, f"badly sampled: {', '.join(problems)}; {advice}")
        return tuple(found)

    @cached_property
    def origin(self) -> Decimal:
        """What is subtracted from locations in draws, frames and figures."""
        low, high = self.batch.widths(self.fitted.location.interval(0.5))[0]
        resolved = np.spacing(abs(self.location)) < 1e-5 * (high - low)
        return Decimal(0) if resolved else self.batch.offset

    def located(self, standardised: Any) -> np.ndarray:
        """Standardised locations in the data's units, minus `origin`."""
        centred = self.batch.centre[0] + self.batch.unit[0] * np.asarray(standardised)
        return centred + (0.0 if self.origin else float(self.batch.offset))

    def interval(self, level: float = _LEVEL) -> tuple[float, float]:
        """The equal-tailed credible interval of the consensus."""
        low, high = self.batch.locations(self.fitted.location.interval(level))[0]
        return float(low), float(high)

    def predictive_interval(
        self, level: float = _LEVEL, uncertainty: float = 0.0
    ) -> tuple[float, float]:
        """Where a new study that quotes `uncertainty` will fall; with 0, its true value."""
        if uncertainty != 0:
            check_positive("the new study's uncertainty", uncertainty)
        new = self.fitted.predict(uncertainty / self.batch.unit)
        low, high = self.batch.locations(new.interval(level))[0]
        return float(low), float(high)

    @property
    def sites(self) -> tuple[str, ...]:
        """The names that `draws` accepts."""
        return self.specification.parameters + ("sigma",) * ("sigma" in self.fitted.chains.sites)

    def draws(self, site: str = "mu") -> np.ndarray:
        """The draws of one of `sites`, shape (chains, draws, ...)."""
        check_choice("site", site, self.sites)
        draws = self.fitted.chains.sites[site][0]
        if site == "sigma":
            draws = np.where(np.isfinite(np.asarray(self.batch.dof)), draws, self.batch.quoted())
        if site in batched.LOCATION_SITES:
            return self.located(draws)
        return draws * self.batch.unit[0] if site in batched.WIDTH_SITES else draws

    def summary(self, level: float = _LEVEL) -> pd.DataFrame:
        """Each parameter's median and interval, with R-hat and effective sample sizes."""
        import pandas as pd

        series = {site: self.draws(site) for site in self.specification.parameters}
        if "group_mean" in series:
            means = np.moveaxis(series.pop("group_mean"), -1, 0)
            names = (f"group_mean[{name}]" for name in self.batch.group_names)
            series |= dict(zip(names, means, strict=True))
        rows = {name: quantiles(draws, level) | measures(draws) for name, draws in series.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    def contrast_records(self, level: float = _LEVEL) -> list[dict[str, Any]]:
        """The rows of `contrasts`, as dictionaries."""
        if self.specification.model != "grouped":
            raise InputError("contrasts need the grouped model: fit(table, 'grouped')")
        names, means = self.batch.group_names, self.fitted.pooled("group_mean")[0]
        found = []
        for first, second in itertools.combinations(range(len(names)), 2):
            gap = (means[:, second] - means[:, first]) * self.batch.unit[0]
            found.append(
                {"contrast": f"{names[second]} - {names[first]}"}
                | quantiles(gap, level)
                | {"probability_positive": float(np.mean(gap > 0))}
            )
        return found

    def contrasts(self, level: float = _LEVEL) -> pd.DataFrame:
        """Every difference of two group means: the later group in the table minus the earlier."""
        import pandas as pd

        return pd.DataFrame(self.contrast_records(level)).set_index("contrast")

    def equivalence_records(self) -> list[Equivalence]:
        """The rows of `degrees_of_equivalence`, as records."""
        position = np.cumsum(self.table.included) - 1
        sigma = self.draws("sigma") / self.batch.unit[0] if "sigma" in self.sites else None

        def repeat(row: int, quoted: float) -> NormalMixture:
            if sigma is None or not self.table.included[row]:
                return self.fitted.predict(quoted)
            return self.fitted.predict_each(sigma[..., position[row]].reshape(1, -1))

        model, nu = self.specification.model, self.specification.effect_dof
        heavy = model == "student" and (isinstance(nu, str) or nu <= 2)
        consensus = float(self.fitted.location.quantile([0.5])[0, 0])
        finite = self.sd is not None and not heavy
        return degrees_of_equivalence(self.table, self.batch, consensus, repeat, finite)

    def degrees_of_equivalence(self) -> pd.DataFrame:
        """Each row's value minus the consensus, left-out rows too. See `Equivalence`."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.equivalence_records())).set_index("label")

    def shrinkage(self, level: float = _LEVEL) -> pd.DataFrame:
        """Each study's value beside the posterior of its own true value.

        `shrinkage` is the posterior mean of sigma^2 / (sigma^2 + the effect's variance): 0 if the
        study keeps its own value, 1 if it is pulled all the way to the consensus or its group.
        """
        from .studies import shrinkage

        return shrinkage(self, level)

    def predictive_check(self) -> PredictiveCheck:
        """Compare the table with tables replicated from the posterior."""
        from .checks import predictive_check

        return predictive_check(self)

    def loo(self) -> LeaveOneOut:
        """Score the prediction of each study from the others."""
        from .comparison import leave_one_out

        return leave_one_out(self)

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, or a `DataTree` under 1.x."""
        from .export import to_arviz

        return to_arviz(self)

    def to_netcdf(self, path: str | Path) -> None:
        """Write `to_arviz()` as netCDF, which either generation of ArviZ reads."""
        from .arviz_adapter import write_netcdf

        write_netcdf(self.to_arviz(), path)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def quantiles(draws: np.ndarray, level: float) -> dict[str, float]:
    """The median and the equal-tailed interval of all `draws`."""
    check_level(level)
    points = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    return dict(zip(("median", "low", "high"), points.tolist(), strict=True))


def fit(
    table: Measurements,
    model: str = "normal",
    *,
    tau_prior: TauPrior | str | None = None,
    effect_dof: float | str = 4.0,
    asymmetric: bool = False,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    sampler: Sampler = THOROUGH,
    seed: int = 0,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> Posterior:
    """Fit "normal", "student", "laplace", "scale" or "grouped" to `table` by NUTS.

    The prior on the consensus is flat; `tau_prior` is text such as "half-normal:2" or "nist".
    `effect_dof` is the Student model's degrees of freedom, or "infer". `asymmetric` uses the
    split-normal likelihood in place of symmetrised errors. The table's degrees of freedom and
    correlations are used when it has them. `chains`, `warmup` and `draws` resize `sampler`.

    >>> low, high = fit(Measurements([9.0, 10.0, 11.0], [0.5, 0.5, 0.5])).interval(0.95)
    >>> low < 10 < high
    True
    """
    if not isinstance(table, Measurements):
        raise InputError(
            f"fit needs Measurements, as from klmodels.read; got {type(table).__name__}"
        )
    specification = Specification.of(model, tau_prior, effect_dof, asymmetric)
    batch = Batch.from_table(table)
    fitted = batched.run(
        specification,
        batch,
        specification.data(batch),
        sampler.resized(chains, warmup, draws),
        seed,
        execution,
        progress,
        batched.STUDY_SITES,
    )
    return Posterior(table, fitted, seed, execution)
