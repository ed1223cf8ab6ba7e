"""One table with its posterior, in the table's units. The analyses read this."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from klmodels.errors import check_choice, check_level, check_positive
from klmodels.runtime import Execution
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements
from klmodels.tables.shared_errors import error_shared_by_the_mean, own_errors_of

from ..models import integrated
from ..models.choice import ModelChoice
from ..models.data import Data
from ..models.inference import Inference
from ..models.record import Kind, Sites, Studies
from ..models.studies import NormalStudies
from ..sampling.sampler import THOROUGH

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 0.6827
# An interval this much narrower than the shared error is so by more than Monte Carlo error.
_SHRUNK = 0.95
# Locations are shown whole if float64 resolves this share of the consensus's interquartile range.
_RESOLUTION = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class FittedTable:
    """The part of a `Posterior` that needs no analysis. `fitted` is standardised."""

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
        return (*self.fitted.warnings(), *self._shared_error_warnings())

    def _shared_error_warnings(self) -> Iterator[str]:
        """Where a model or its prior treats a declared shared error as if it were a row's own."""
        if self.batch.correlation is None or self.data.own is None:
            return
        data, choice, unit = self.data, self.specification, self.batch.unit[0]
        if isinstance(self.studies, NormalStudies):
            low, high = self.fitted.location.interval(LEVEL)[0]
            shared = error_shared_by_the_mean(data.uncertainties, data.correlation, data.own)
            if (high - low) / 2 < _SHRUNK * shared:
                yield (
                    f"it shrinks the declared shared error, which alone is ±{unit * shared:.2g}, "
                    f"to a 68% interval of ±{unit * (high - low) / 2:.2g}. The model rescales "
                    "every error to the rows' scatter, which says nothing of a shared one; "
                    "use bayes-normal/exact or gls/internal"
                )
        own = np.median(data.own)
        if data.dof is not None and own < np.median(data.uncertainties) / 2:
            yield (
                "degrees of freedom make a row's whole error uncertain, the shared part too, so "
                "that part does not cancel between rows; bayes-normal/exact leaves them out"
            )
        by_default = not choice.record.variants and choice.tau_prior.scale == "median"
        if by_default and own < data.tau_scale / 2:
            yield (
                "the prior on tau is set mostly by errors that rows share, and through it they "
                "widen differences between rows or groups; their own errors would give "
                f"{choice.tau_prior.family}:{unit * own:.2g}"
            )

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

    def interval(self, level: float = LEVEL) -> tuple[float, float]:
        """The equal-tailed credible interval of the consensus."""
        low, high = self.batch.locations(self.fitted.location.interval(level))[0]
        return float(low), float(high)

    def predictive_interval(
        self, level: float = LEVEL, uncertainty: float = 0.0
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
            return replace(self, fitted=integrated.run(choice, self.batch))
        from ..sampling import batched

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

    def summary(self, level: float = LEVEL) -> pd.DataFrame:
        """Each parameter's median and interval, with R-hat and effective sample sizes.

        A quadrature has no diagnostics, and all but its consensus and scale come from draws.
        """
        import pandas as pd

        from ..sampling.diagnostics import measures

        series = {site: self.draws(site) for site in self.specification.parameters}
        if "group_mean" in series:
            means = np.moveaxis(series.pop("group_mean"), -1, 0)
            names = (f"group_mean[{name}]" for name in self.batch.group_names)
            series |= dict(zip(names, means, strict=True))
        rows = {name: quantiles(draws, level) for name, draws in series.items()}
        if self.fitted.sampler is None:
            points = self.fitted.location.quantile([0.5, (1 - level) / 2, (1 + level) / 2])[0]
            rows["mu"] = dict(zip(rows["mu"], self.located(points).tolist(), strict=True))
            rows[self.specification.scale_name]["median"] = self.scale
        else:
            rows = {name: rows[name] | measures(draws) for name, draws in series.items()}
        return pd.DataFrame.from_dict(rows, orient="index")


def quantiles(draws: np.ndarray, level: float) -> dict[str, float]:
    """The median and the equal-tailed interval of all `draws`."""
    check_level(level)
    points = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    return dict(zip(("median", "low", "high"), points.tolist(), strict=True))
