"""A model together with the user's options: what it can serve, its priors and its cautions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from klmodels.errors import InputError, check_choice, check_positive
from klmodels.numerics.densities import NARROWEST_SIDE
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.shared_errors import error_shared_by_the_mean

from .catalogue import MODELS
from .common import group_counts
from .data import Data
from .priors import TauPrior, has_dof, median_uncertainty, typical_error
from .record import Kind, Model, Options, Solution
from .studies import NormalStudies

MOST_ROWS = 1000
MOST_CORRELATED_ROWS = 60
# An interval this much narrower than the shared error is so by more than Monte Carlo error.
_SHRUNK = 0.95


@dataclass(frozen=True)
class ModelChoice(Options):
    """The name of one of `MODELS`, with its options. Build it with `of`.

    >>> choice = ModelChoice.of("bayes-student/nuts", effect_dof="infer")
    >>> choice.model, choice.parameters
    ('student', ('mu', 'tau', 'nu'))
    """

    model: str = "normal"

    def __post_init__(self) -> None:
        check_choice("hierarchical model", self.model, MODELS)
        if self.effect_dof != "infer":
            check_positive("effect_dof, unless it is 'infer',", self.effect_dof)

    @classmethod
    def of(
        cls,
        model: str,
        tau_prior: TauPrior | str | None = None,
        effect_dof: float | str = 4.0,
        asymmetric: bool = False,
    ) -> ModelChoice:
        """From a model's or its method's name, and a prior given as text.

        A model whose priors are fixed gets its own, whatever `tau_prior` is.
        """
        name = str(model).removeprefix("bayes-").removesuffix("/nuts").removesuffix("/exact")
        prior = TauPrior.parse(tau_prior)
        choice = cls(name, effect_dof=effect_dof, asymmetric=asymmetric)
        if variants := choice.record.variants:
            return replace(choice, constants=dict(next(iter(variants.values()))))
        return replace(choice, tau_prior=prior)

    @property
    def record(self) -> Model:
        """The model itself."""
        return MODELS[self.model]

    @property
    def scale_name(self) -> str:
        """The site that measures how far the studies disagree."""
        return self.record.scale_name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The sites that do not belong to one study."""
        return tuple(self.record.parameters(self))

    @property
    def kinds(self) -> dict[str, Kind]:
        """How each parameter, and each study's true error "sigma", changes with the unit."""
        return {**self.record.parameters(self), "sigma": Kind.WIDTH}

    def obstacle(self, batch: Batch) -> str | None:
        """Why NUTS cannot fit this model to `batch`, or None if it can."""
        if batch.uncertainties is None:
            return "the table has no uncertainties"
        if self.record.uses_groups and len(batch.group_names) < 2:
            found = "no groups" if batch.groups is None else "only one group"
            return (
                f"the table has {found}; the {self.model} model needs two or more "
                "in a 'group' column"
            )
        correlated = batch.correlation is not None and self.record.uses_correlations
        if correlated and self.asymmetric and isinstance(self.record.studies, NormalStudies):
            return "asymmetric errors cannot be combined with correlations; use symmetrised errors"
        most = MOST_CORRELATED_ROWS if correlated else MOST_ROWS
        if batch.width > most:
            rows = "correlated rows" if correlated else "rows"
            return (
                f"NUTS is limited to {most:,} {rows} and the table has {batch.width:,}; "
                "bayes-normal/exact has no such limit"
            )
        return None

    def data(self, batch: Batch) -> Data:
        """The model's input for every data set of `batch`, with its constants in `extra`."""
        data = self.record.data(batch, self)
        constants = {name: np.full(len(batch), value) for name, value in self.constants.items()}
        return data.replace(extra=constants | dict(data.extra))

    def sampled_data(self, batch: Batch) -> Data:
        """As `data`, refusing a batch that NUTS cannot serve."""
        if obstacle := self.obstacle(batch):
            raise InputError(f"cannot fit the {self.model} model: {obstacle}")
        return self.data(batch)

    def solve(self, batch: Batch, progress: Progress = no_progress) -> Solution:
        """Integrate the model for every data set."""
        if self.record.quadrature is None:
            raise InputError(f"the {self.model} model has no quadrature; fit it by NUTS")
        return self.record.quadrature.solve(batch, self, progress)

    def independent_units(self, batch: Batch) -> np.ndarray:
        """The number of draws around mu in each data set: of groups, or else of studies."""
        return group_counts(batch) if self.record.uses_groups else batch.counts

    def has_variance(self, batch: Batch) -> np.ndarray:
        """Whether mu has a posterior variance, for each data set."""
        return self.record.has_variance(batch, self)

    def priors(self, batch: Batch, unit: str = "") -> dict[str, str]:
        """Every prior of a batch of one in words, in the data's units."""
        priors = self.record.priors(batch, self, unit)
        if self.record.uses_dof and has_dof(batch):
            size = f"{batch.widths(median_uncertainty(batch))[0]:.4g} {unit}".strip()
            priors["sigma"] = f"half-Cauchy({size}), at the median quoted uncertainty"
        return priors

    def variations(
        self, batch: Batch, unit: str, priors: Iterable[TauPrior | str] | None
    ) -> list[tuple[str, ModelChoice]]:
        """The model under each of `priors` on tau, or its usual others, with the prior in words."""
        if variants := self.record.variants:
            if priors is not None:
                raise InputError(
                    f"the priors of the {self.model} model are fixed, so it takes no priors on "
                    "tau; leave them out to see the variants that it lists"
                )
            return [(name, replace(self, constants=dict(each))) for name, each in variants.items()]
        if priors is None:
            usual = float(batch.widths(typical_error(batch))[0])
            others = [TauPrior("half-cauchy", usual * factor) for factor in (0.2, 5.0)]
            standard = [TauPrior(), *others, TauPrior("half-normal"), TauPrior.parse("nist")]
            priors = dict.fromkeys([self.tau_prior, *standard])
        chosen = list(map(TauPrior.parse, [priors] if isinstance(priors, str) else priors))
        if not chosen:
            raise InputError("name at least one prior")
        return [(prior.describe(batch, unit), replace(self, tau_prior=prior)) for prior in chosen]

    def cautions(self, batch: Batch) -> list[str]:
        """What a reader of this model's answer for a batch of one should know."""
        found = self.record.cautions(batch, self)
        if not self.has_variance(batch)[0]:
            units = "groups" if self.record.uses_groups else "studies"
            found.append(
                f"with only {self.independent_units(batch)[0]} {units} the posterior has no "
                "standard deviation, and the prior sets the width of the interval"
            )
        if self.asymmetric and isinstance(self.record.studies, NormalStudies):
            narrower = np.minimum(np.asarray(batch.minus), np.asarray(batch.plus))
            if np.any(narrower < NARROWEST_SIDE * batch.quoted()):
                found.append(
                    f"a one-sided error's other side was set to {NARROWEST_SIDE:.0%} of it"
                )
        return found

    def shared_error_cautions(self, data: Data, half_width: float, unit: float) -> Iterator[str]:
        """Where the model or its prior treats a declared shared error as if it were a row's own.

        `data` is one correlated table, whose consensus has a 68% interval of that `half_width`.
        """
        if isinstance(self.record.studies, NormalStudies):
            shared = error_shared_by_the_mean(data.uncertainties, data.correlation, data.own)
            if half_width < _SHRUNK * shared:
                yield (
                    f"it shrinks the declared shared error, which alone is ±{unit * shared:.2g}, "
                    f"to a 68% interval of ±{unit * half_width:.2g}. The model rescales "
                    "every error to the rows' scatter, which says nothing of a shared one; "
                    "use bayes-normal/exact or gls/internal"
                )
        own = np.median(data.own)
        if data.dof is not None and own < np.median(data.uncertainties) / 2:
            yield (
                "degrees of freedom make a row's whole error uncertain, the shared part too, so "
                "that part does not cancel between rows; bayes-normal/exact leaves them out"
            )
        by_default = not self.record.variants and self.tau_prior.scale == "median"
        if by_default and own < data.tau_scale / 2:
            yield (
                "the prior on tau is set mostly by errors that rows share, and through it they "
                "widen differences between rows or groups; their own errors would give "
                f"{self.tau_prior.family}:{unit * own:.2g}"
            )
