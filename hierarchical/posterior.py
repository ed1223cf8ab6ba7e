"""A hierarchical model fitted to one table, and what can be asked of it in the table's units."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from klmodels.distributions import median_and_ends
from klmodels.errors import InputError, check_choice, check_positive
from klmodels.levels import ONE_SIGMA
from klmodels.notebook import as_html
from klmodels.runtime import Execution
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements
from klmodels.tables.shared_errors import own_errors_of

from .analysis import arviz_adapter, checks, equivalence
from .models.choice import ModelChoice
from .models.data import Data
from .models.inference import Inference, IntegratedPosterior
from .models.priors import TauPrior
from .models.record import Kind, Sites, Studies
from .sampling.sampler import THOROUGH

if TYPE_CHECKING:
    import pandas as pd

# Locations are shown whole if float64 resolves this share of the consensus's interquartile range.
_RESOLUTION = 1e-5
_RELIABLE_K = 0.5  # Above this, importance weights have no variance, and a refit is cheap.
_DIAGNOSTIC_FORMS = {"rhat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f"}


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The result of `fit` or `integrate`, in the data's units.

    Draws, frames and figures give locations minus `origin`. That is 0 unless the values have
    more digits than float64 can hold. `fitted` is the same posterior in standardised units.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([9.0, 10.0, 11.0], 0.5, labels="abc"))
    >>> posterior.degrees_of_equivalence()["difference"].round(6).abs().to_dict()
    {'a': 1.0, 'b': 0.0, 'c': 1.0}
    """

    table: Measurements
    fitted: Inference
    seed: int
    execution: Execution | None = None

    @property
    def specification(self) -> ModelChoice:
        """The model and its options."""
        return self.fitted.specification

    @property
    def batch(self) -> Batch:
        """The standardised rows that were fitted."""
        return self.fitted.batch

    @property
    def studies(self) -> Studies:
        """What the model says of single studies."""
        return self.specification.record.studies

    @cached_property
    def data(self) -> Data:
        """What the model function was given, with `own` as the table's components declare it."""
        data = self.fitted.data.take(0)
        if data.own is None:
            return data
        return data.replace(own=own_errors_of(self.table)[self.table.included] / self.batch.unit[0])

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
        return float(self.converted(self.specification.scale_name, self.fitted.scale[0]))

    @property
    def priors(self) -> dict[str, str]:
        """Every prior, in words."""
        return self.fitted.priors(self.table.unit)

    @property
    def poor(self) -> bool:
        """Whether the chains failed their checks, or the quadrature did not converge."""
        return bool(self.fitted.poor[0])

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader should know, a poor fit first."""
        found, choice = self.fitted.warnings(), self.specification
        if self.batch.correlation is not None and self.data.own is not None:
            low, high = self.fitted.location.interval(ONE_SIGMA)[0]
            found += choice.shared_error_cautions(self.data, (high - low) / 2, self.batch.unit[0])
        return tuple(found)

    @cached_property
    def origin(self) -> Decimal:
        """What is subtracted from locations in draws, frames and figures."""
        low, high = self.batch.widths(self.fitted.location.interval(0.5))[0]
        resolved = np.spacing(abs(self.location)) < _RESOLUTION * (high - low)
        return Decimal(0) if resolved else self.batch.offset

    def located(self, standardised: ArrayLike) -> np.ndarray:
        """Standardised locations in the data's units, minus `origin`."""
        centred = self.batch.centre[0] + self.batch.unit[0] * np.asarray(standardised)
        return centred + (0.0 if self.origin else float(self.batch.offset))

    def interval(self, level: float = ONE_SIGMA) -> tuple[float, float]:
        """The equal-tailed credible interval of the consensus."""
        low, high = self.batch.locations(self.fitted.location.interval(level))[0]
        return float(low), float(high)

    def predictive_interval(
        self, level: float = ONE_SIGMA, uncertainty: float = 0.0
    ) -> tuple[float, float]:
        """Where a new study that quotes `uncertainty` will fall; with 0, its true value.

        The study shares no declared error with the table.
        """
        if uncertainty != 0:
            check_positive("the new study's uncertainty", uncertainty)
        new = self.fitted.predict(uncertainty / self.batch.unit)
        low, high = self.batch.locations(new.interval(level))[0]
        return float(low), float(high)

    @property
    def sites(self) -> tuple[str, ...]:
        """The names that `draws` accepts."""
        parameters = self.specification.parameters
        return parameters if self.data.dof is None else (*parameters, "sigma")

    def draws(self, site: str = "mu") -> np.ndarray:
        """The draws of one of `sites`, shape (chains, draws, ...)."""
        check_choice("site", site, self.sites)
        draws = self.fitted.sites[site][0]
        if site == "sigma":
            draws = np.where(np.isfinite(np.asarray(self.batch.dof)), draws, self.batch.quoted())
        return self.converted(site, draws)

    def converted(self, site: str, standardised: np.ndarray) -> np.ndarray:
        """Values of one of `sites` in the data's units."""
        kind = self.specification.kinds[site]
        if kind is Kind.LOCATION:
            return self.located(standardised)
        return standardised * self.batch.unit[0] if kind is Kind.WIDTH else standardised

    @property
    def standardised(self) -> Sites:
        """Every site's draws with the chains joined, as a model's `studies` take them."""
        return {name: self.fitted.pooled(name)[0] for name in self.fitted.sites}

    def by_chain(self, pooled: np.ndarray) -> np.ndarray:
        """An array with an entry for each draw, reshaped to (chains, draws, ...)."""
        return pooled.reshape(*self.fitted.sites["mu"].shape[1:], *pooled.shape[1:])

    def random(self, purpose: str) -> np.random.Generator:
        """A generator that follows the seed, and is independent of those for other purposes."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def refitted(self, choice: ModelChoice, data: Data | None = None) -> Self:
        """The same rows under other options, by the same means; or a variation of their `data`.

        A quadrature knows no such variation, which is therefore sampled.
        """
        if data is None and choice == self.specification:
            return self
        if data is None and self.fitted.sampler is None:
            exact = IntegratedPosterior.of(choice, self.batch, choice.solve(self.batch), self.seed)
            return replace(self, fitted=exact)
        from .sampling import batched

        given, sampler = data or choice.sampled_data(self.batch), self.fitted.sampler or THOROUGH
        fitted = batched.run(choice, self.batch, given, sampler, self.seed, self.execution)
        return replace(self, fitted=fitted)

    def true_values(self) -> np.ndarray:
        """Each study's own true value at each draw: (chains, draws, studies), standardised."""
        random = self.random("true values")
        return self.by_chain(self.studies.true_values(self.data, self.standardised, random))

    def replicates(self) -> np.ndarray:
        """A table from the model at each draw, in the same form as `true_values`."""
        random = self.random("replicates")
        return self.by_chain(self.studies.replicate(self.data, self.standardised, random))

    def log_likelihood(self) -> np.ndarray:
        """Each value's log-density given the others, with all that is its own integrated out."""
        return self.by_chain(self.studies.log_likelihood(self.data, self.standardised))

    def summary(self, level: float = ONE_SIGMA) -> pd.DataFrame:
        """Each parameter's median and interval, with R-hat and effective sample sizes.

        A quadrature has no diagnostics, and all but its consensus and scale come from draws.
        """
        import pandas as pd

        from .sampling.diagnostics import measures

        series = {site: self.draws(site) for site in self.specification.parameters}
        if "group_mean" in series:
            means = np.moveaxis(series.pop("group_mean"), -1, 0)
            names = (f"group_mean[{name}]" for name in self.batch.group_names)
            series |= dict(zip(names, means, strict=True))
        rows = {name: quantiles(draws, level) for name, draws in series.items()}
        if self.fitted.sampler is None:
            points = self.fitted.location.quantile(median_and_ends(level))[0]
            rows["mu"] = dict(zip(rows["mu"], self.located(points).tolist(), strict=True))
            rows[self.specification.scale_name]["median"] = self.scale
        else:
            rows = {name: rows[name] | measures(draws) for name, draws in series.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    def contrast_records(self, level: float = ONE_SIGMA) -> list[dict[str, Any]]:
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

    def contrasts(self, level: float = ONE_SIGMA) -> pd.DataFrame:
        """Every difference of two group means: the later group in the table minus the earlier."""
        import pandas as pd

        return pd.DataFrame(self.contrast_records(level)).set_index("contrast")

    def equivalence_records(self) -> list[equivalence.Equivalence]:
        """The rows of `degrees_of_equivalence`, as records."""
        return equivalence.degrees_of_equivalence(self.table, self.fitted)

    def degrees_of_equivalence(self) -> pd.DataFrame:
        """Each row's value minus the consensus, left-out rows too. See `Equivalence`."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.equivalence_records())).set_index("label")

    def shrinkage(self, level: float = ONE_SIGMA) -> pd.DataFrame:
        """Each study's value beside the posterior of its own true value.

        `shrinkage` is the posterior mean of sigma^2 / (sigma^2 + the effect's variance): 0 if the
        study keeps its own value, 1 if it is pulled all the way to the consensus or its group.
        With correlations, sigma is the part of the error that the study shares with no other.
        """
        truths = self.located(self.true_values())
        return self._by_study(
            value=self.located(self.data.values),
            uncertainty=self.batch.widths(self.batch.quoted())[0],
            **quantiles(truths, level, axis=(0, 1)),
            shrinkage=self.studies.shrinkage(self.data, self.standardised).mean(axis=0),
        )

    def predictive_check(self) -> checks.PredictiveCheck:
        """Compare the table with tables replicated from the posterior."""
        repeats = equivalence.repeats(self.table, self.fitted)
        included = itertools.compress(repeats, self.table.included)
        studies = self._by_study(value=self.located(self.data.values))
        return checks.predictive_check(self.data, self.replicates(), included, studies)

    def loo(self) -> checks.LeaveOneOut:
        """Score each study by ln p(its value | the other values).

        That is by Pareto-smoothed importance sampling, or by a refit where this is unreliable.
        """
        elpd, pareto_k = arviz_adapter.psis_loo(self.draws("mu"), self.log_likelihood())
        refitted, poor = ~(pareto_k <= _RELIABLE_K), np.full(len(elpd), self.poor)
        for study in np.flatnonzero(refitted):
            # Masking the row keeps the priors and the compiled sampler.
            others = self.batch.mask & (np.arange(len(elpd)) != study)
            without = self.refitted(self.specification, self.fitted.data.replace(real=others))
            densities = without.log_likelihood()[..., study]
            elpd[study] = special.logsumexp(densities) - np.log(densities.size)
            poor[study] = without.poor
        elpd -= np.log(self.batch.unit[0])
        scores = self._by_study(elpd=elpd, pareto_k=pareto_k, refitted=refitted, badly_sampled=poor)
        return checks.LeaveOneOut(scores)

    def _by_study(self, **columns: ArrayLike) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(columns, index=pd.Index(self.table.consensus.labels, name="label"))

    def prior_sensitivity(
        self,
        priors: Iterable[TauPrior | str] | None = None,
        *,
        level: float = ONE_SIGMA,
        relative: bool = False,
    ) -> pd.DataFrame:
        """The consensus under other priors, by the same means. See `prior_sensitivity`.

        With `relative`, locations are less the table's `offset`, so that they keep every digit.
        """
        import pandas as pd

        probabilities, choice = median_and_ends(level), self.specification
        batch = replace(self.batch, offset=Decimal(0)) if relative else self.batch
        labels, varied = zip(*choice.variations(batch, self.table.unit, priors), strict=True)
        fits = [self.refitted(each) for each in varied]
        points = np.vstack([fit.fitted.location.quantile(probabilities) for fit in fits]).T
        median, width = points[0], points[2] - points[1]
        columns = {
            **dict(zip(("median", "low", "high"), batch.locations([points])[0], strict=True)),
            "sd": np.array([fit.sd for fit in fits], float),
            choice.scale_name: [fit.scale for fit in fits],
            "shift": (median - median[0]) / (width[0] / 2),
            "width_ratio": width / width[0],
            "badly_sampled": [fit.poor for fit in fits],
        }
        return pd.DataFrame(columns, index=pd.Index(labels, name="prior"))

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, or a `DataTree` under 1.x.

        `theta` is each study's true value. The log-likelihood has it integrated out, so `arviz.loo`
        leaves out whole studies. A quadrature gives independent draws, and no sampler statistics.
        """
        batch, draws = self.batch, {name: self.draws(name) for name in self.sites}
        groups = {
            "posterior": draws | {"theta": self.located(self.true_values())},
            "posterior_predictive": {"value": self.located(self.replicates())},
            "log_likelihood": {"value": self.log_likelihood() - np.log(batch.unit[0])},
            "observed_data": {"value": self.located(batch.values[0])},
            "constant_data": {"uncertainty": batch.widths(batch.quoted())[0]},
            "sample_stats": {name: values[0] for name, values in self.fitted.statistics.items()},
        }
        attrs = {
            "model": f"bayes-{self.specification.model}",
            "inference": self.fitted.describe(),
            "origin": str(self.origin),
            "unit": self.table.unit,
            "seed": self.seed,
            "input_sha256": self.table.sha256,
            "badly_sampled": int(self.poor),
            "warnings": "\n".join(self.warnings),
        }
        attrs |= {f"prior_{name}": prior for name, prior in self.priors.items()}
        study = self.table.consensus.labels, ("theta", "sigma", "value", "uncertainty")
        group = batch.group_names, ("group_mean",)
        return arviz_adapter.container(groups, attrs, study=study, group=group)

    def to_netcdf(self, path: str | Path) -> None:
        """Write `to_arviz()` as netCDF, which either generation of ArviZ reads."""
        arviz_adapter.write_netcdf(self.to_arviz(), path)

    def __repr__(self) -> str:
        title, summary, *notes = self._shown()
        warnings = [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([title, summary.to_string(), *notes, *warnings])

    def _repr_html_(self) -> str:
        return as_html(*self._shown(), warnings=self.warnings)

    def _shown(self) -> list[Any]:
        """A title, the summary with each row to the third digit of its interval, and notes."""
        frame = self.summary(ONE_SIGMA)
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
            f"{self.fitted.describe()}; medians and {ONE_SIGMA:.2%} intervals"
        )
        priors = "priors: " + "; ".join(f"{name} {prior}" for name, prior in self.priors.items())
        origin = [f"locations are relative to {self.origin}"] if self.origin else []
        return [title, summary, priors, *origin]


def quantiles(draws: np.ndarray, level: float, axis: Any = None) -> dict[str, Any]:
    """The median and the equal-tailed interval of `draws`: of them all, or along an `axis`."""
    points = np.quantile(draws, median_and_ends(level), axis=axis)
    return dict(zip(("median", "low", "high"), points.tolist(), strict=True))
