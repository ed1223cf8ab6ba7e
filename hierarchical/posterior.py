"""A hierarchical model fitted to one table, and what can be asked of it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from klmodels import limits
from klmodels.errors import InputError, check_count
from klmodels.notebook import as_html
from klmodels.readers.accepting import as_table_with_warnings
from klmodels.runtime import Execution, Progress, no_progress
from klmodels.tables.batch import Batch

from .analysis import checks, equivalence, export, loo, sensitivity
from .analysis.arviz_adapter import write_netcdf
from .analysis.fitted import LEVEL, FittedTable, quantiles
from .models import integrated
from .models.choice import ModelChoice
from .models.priors import TauPrior, has_dof
from .sampling.sampler import THOROUGH, Sampler

if TYPE_CHECKING:
    import pandas as pd

_DIAGNOSTIC_FORMS = {"rhat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f"}


class Posterior(FittedTable):
    """The result of `fit` or `integrate`, in the data's units.

    Draws, frames and figures give locations minus `origin`. That is 0 unless the values have
    more digits than float64 can hold.

    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([9.0, 10.0, 11.0], 0.5, labels="abc"))
    >>> posterior.degrees_of_equivalence()["difference"].round(6).abs().to_dict()
    {'a': 1.0, 'b': 0.0, 'c': 1.0}
    """

    def contrast_records(self, level: float = LEVEL) -> list[dict[str, Any]]:
        """The rows of `contrasts`, as dictionaries."""
        if "group_mean" not in self.sites:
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

    def contrasts(self, level: float = LEVEL) -> pd.DataFrame:
        """Every difference of two group means: the later group in the table minus the earlier."""
        import pandas as pd

        return pd.DataFrame(self.contrast_records(level)).set_index("contrast")

    def equivalence_records(self) -> list[equivalence.Equivalence]:
        """The rows of `degrees_of_equivalence`, as records."""
        return equivalence.degrees_of_equivalence(self)

    def degrees_of_equivalence(self) -> pd.DataFrame:
        """Each row's value minus the consensus, left-out rows too. See `Equivalence`."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.equivalence_records())).set_index("label")

    def shrinkage(self, level: float = LEVEL) -> pd.DataFrame:
        """Each study's value beside the posterior of its own true value.

        `shrinkage` is the posterior mean of sigma^2 / (sigma^2 + the effect's variance): 0 if the
        study keeps its own value, 1 if it is pulled all the way to the consensus or its group.
        With correlations, sigma is the part of the error that the study shares with no other.
        """
        import pandas as pd

        truths = np.moveaxis(self.located(self.true_values()), -1, 0)
        labels = pd.Index(self.table.consensus.labels, name="label")
        frame = pd.DataFrame([quantiles(study, level) for study in truths], index=labels)
        frame.insert(0, "value", self.located(self.batch.values[0]))
        frame.insert(1, "uncertainty", self.batch.widths(self.batch.quoted())[0])
        frame["shrinkage"] = self.studies.shrinkage(self.data, self.standardised).mean(axis=0)
        return frame

    def predictive_check(self) -> checks.PredictiveCheck:
        """Compare the table with tables replicated from the posterior."""
        return checks.predictive_check(self)

    def loo(self) -> loo.LeaveOneOut:
        """Score the prediction of each study from the others."""
        return loo.leave_one_out(self)

    def prior_sensitivity(
        self,
        priors: Iterable[TauPrior | str] | None = None,
        *,
        level: float = LEVEL,
        relative: bool = False,
    ) -> pd.DataFrame:
        """The consensus under other priors, by the same means. See `prior_sensitivity`.

        With `relative`, locations are less the table's `offset`, so that they keep every digit.
        """
        return sensitivity.tabulate(self, priors, level, relative)

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, or a `DataTree` under 1.x."""
        return export.to_arviz(self)

    def to_netcdf(self, path: str | Path) -> None:
        """Write `to_arviz()` as netCDF, which either generation of ArviZ reads."""
        write_netcdf(self.to_arviz(), path)

    def __repr__(self) -> str:
        title, summary, *notes = self._shown()
        warnings = [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([title, summary.to_string(), *notes, *warnings])

    def _repr_html_(self) -> str:
        return as_html(*self._shown(), warnings=self.warnings)

    def _shown(self) -> list[Any]:
        """A title, the summary with each row to the third digit of its interval, and notes."""
        frame = self.summary(LEVEL)
        summary = frame.astype(object)
        for name, row in frame.iterrows():
            points, width = row[["median", "low", "high"]], row["high"] - row["low"]
            decimals = 2 - int(np.floor(np.log10(width))) if width > 0 else 6
            digits = max(2, int(np.log10(np.abs(points).max() + 1e-300) // 1) + decimals)
            form = f".{decimals}f" if 0 <= decimals <= 8 else f".{digits}e"
            summary.loc[name] = [
                format(row[key], _DIAGNOSTIC_FORMS.get(key, form)) for key in frame
            ]
        title = (
            f"bayes-{self.specification.model}: {self.batch.width} studies, "
            f"{self.fitted.describe()}; medians and {LEVEL:.2%} intervals"
        )
        priors = "priors: " + "; ".join(f"{name} {prior}" for name, prior in self.priors.items())
        origin = [f"locations are relative to {self.origin}"] if self.origin else []
        return [title, summary, priors, *origin]


def fit(
    table: Any,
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
    """Fit one of `MODELS`, such as "student", by NUTS, to `table` or anything `read` takes.

    The prior on the consensus is flat; `tau_prior` is text such as "half-normal:2" or "nist", and
    does not apply to a model whose priors are fixed.
    `effect_dof` is the Student model's degrees of freedom, or "infer". `asymmetric` uses the
    split-normal likelihood in place of symmetrised errors. The table's degrees of freedom and
    correlations are used when it has them. `chains`, `warmup` and `draws` resize `sampler`.

    >>> from klmodels import Measurements
    >>> low, high = fit(Measurements([9.0, 10.0, 11.0], [0.5, 0.5, 0.5])).interval(0.95)
    >>> low < 10 < high
    True
    """
    from .sampling import batched

    table = as_table_with_warnings(table)
    choice = ModelChoice.of(model, tau_prior, effect_dof, asymmetric)
    batch = Batch.from_table(table)
    data, sampler = choice.sampled_data(batch), sampler.resized(chains, warmup, draws)
    fitted = batched.run(choice, batch, data, sampler, seed, execution, progress)
    return Posterior(table, fitted, seed, execution)


def integrate(
    table: Any,
    model: str = "normal",
    *,
    tau_prior: TauPrior | str | None = None,
    asymmetric: bool = False,
    seed: int = 0,
) -> Posterior:
    """As `fit`, for a model that has a quadrature: no sampler, and no Monte Carlo error.

    `seed` is for the independent draws behind shrinkage, checks, LOO and the ArviZ data.

    >>> from klmodels import Measurements
    >>> round(integrate(Measurements([9.0, 10.0, 11.0], 0.5), "mixed").location, 6)
    10.0
    """
    table = as_table_with_warnings(table)
    check_count("the seed", seed, 0, limits.SEED)
    choice = ModelChoice.of(model, tau_prior, asymmetric=asymmetric)
    return Posterior(table, integrated.run(choice, Batch.from_table(table), seed), seed)


def prior_sensitivity(
    table: Any,
    model: str = "normal",
    priors: Iterable[TauPrior | str] | None = None,
    *,
    level: float = 0.6827,
    **options: Any,
) -> pd.DataFrame:
    """The consensus under each of `priors` on tau, one row each.

    The default priors are the default half-Cauchy, the same at a fifth of and at five times its
    scale, the half-normal, and NIST's. `shift` is the change in the median, and `width_ratio` the
    interval's width, both over the first row's half-width and width. A model whose priors
    are fixed takes no `priors`, and is varied as its record says. A model is solved by quadrature
    unless it needs NUTS; `options` are those of `fit`.

    >>> from klmodels import Measurements
    >>> table = Measurements([1.0, 2.0, 4.0], [0.5, 0.5, 0.5])
    >>> prior_sensitivity(table, priors=["half-cauchy:1", "half-normal:1"]).index.tolist()
    ['half-Cauchy(1)', 'half-normal(1)']
    """
    table = as_table_with_warnings(table)
    quadrature = ModelChoice.of(model).record.quadrature
    if quadrature and not options and (quadrature.uses_dof or not has_dof(Batch.from_table(table))):
        return integrate(table, model).prior_sensitivity(priors, level=level)
    if priors is not None and not isinstance(priors, str) and (priors := list(priors)):
        options["tau_prior"] = priors[0]  # So that the first fit is one of those asked for.
    return fit(table, model, **options).prior_sensitivity(priors, level=level)
