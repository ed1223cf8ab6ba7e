"""A model with its options: what it can serve, and its priors in words."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from klmodels.batch import Batch
from klmodels.errors import InputError, check_choice, check_positive

from .data import NARROWEST_SIDE, Data
from .priors import (
    DOF_LEAST,
    DOF_RATE,
    DOF_SHAPE,
    FACTOR_LOG_SD,
    TauPrior,
    has_dof,
    has_variance,
    median_uncertainty,
)

MODEL_NAMES = ("normal", "student", "laplace", "scale", "grouped")
MOST_ROWS = 1000
MOST_CORRELATED_ROWS = 60


@dataclass(frozen=True)
class Specification:
    """One of `MODEL_NAMES`, its prior on tau, and how it treats effects and errors."""

    model: str = "normal"
    tau_prior: TauPrior = field(default_factory=TauPrior)
    effect_dof: float | str = 4.0
    asymmetric: bool = False

    def __post_init__(self) -> None:
        check_choice("hierarchical model", self.model, MODEL_NAMES)
        if self.effect_dof != "infer":
            check_positive("effect_dof, unless it is 'infer',", self.effect_dof)

    @classmethod
    def of(
        cls,
        model: str,
        tau_prior: TauPrior | str | None = None,
        effect_dof: float | str = 4.0,
        asymmetric: bool = False,
    ) -> Specification:
        """From a model's name, with or without "bayes-", and a prior given as text."""
        name = str(model).removeprefix("bayes-").removesuffix("/nuts")
        return cls(name, TauPrior.parse(tau_prior), effect_dof, asymmetric)

    @property
    def scale_name(self) -> str:
        """The site that measures how far the studies disagree."""
        return "factor" if self.model == "scale" else "tau"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The sites that do not belong to one study."""
        extra: tuple[str, ...] = ("tau_group", "group_mean") if self.model == "grouped" else ()
        if self.model == "student" and self.effect_dof == "infer":
            extra = ("nu",)
        return ("mu", self.scale_name, *extra)

    def obstacle(self, batch: Batch) -> str | None:
        """Why this model cannot serve `batch`, or None if it can."""
        if batch.uncertainties is None:
            return "the table has no uncertainties"
        if self.model == "grouped" and len(batch.group_names) < 2:
            found = "no groups" if batch.groups is None else "only one group"
            return f"the table has {found}; the grouped model needs two or more in a 'group' column"
        if batch.correlation is not None and self.asymmetric:
            return "asymmetric errors cannot be combined with correlations; use symmetrised errors"
        correlated = batch.correlation is not None
        most = MOST_CORRELATED_ROWS if correlated else MOST_ROWS
        if batch.width > most:
            return (
                f"NUTS is limited to {most:,}{' correlated' * correlated} rows and the table has "
                f"{batch.width:,}; bayes-normal/exact has no such limit"
            )
        return None

    def data(self, batch: Batch) -> Data:
        """The model's input for every data set of `batch`."""
        if obstacle := self.obstacle(batch):
            raise InputError(f"cannot fit the {self.model} model: {obstacle}")
        return Data.from_batch(
            batch,
            None if self.model == "scale" else self.tau_prior,
            effect_dof=self.effect_dof,
            asymmetric=self.asymmetric,
            grouped=self.model == "grouped",
        )

    def independent_units(self, batch: Batch) -> np.ndarray:
        """The number of draws around mu in each data set: of groups, or else of studies."""
        if self.model != "grouped" or batch.groups is None:
            return batch.counts
        # Codes are in order of first appearance, and padding is at the end.
        return np.maximum.accumulate(batch.groups)[batch.counts - 1] + 1

    def has_variance(self, batch: Batch) -> np.ndarray:
        """Whether mu has a posterior variance, for each data set."""
        units = self.independent_units(batch)
        finite = has_variance(self.tau_prior.family, units) | (self.model == "scale")
        if self.model == "student" and not isinstance(self.effect_dof, str):
            finite &= units * (self.effect_dof + 1) > 3
        return finite

    def priors(self, batch: Batch, unit: str = "") -> dict[str, str]:
        """Every prior of a batch of one in words, in the data's units."""
        priors = {"mu": "flat"}
        if self.model == "scale":
            priors["factor"] = f"log-normal(0, {FACTOR_LOG_SD:g})"
        else:
            priors["tau"] = self.tau_prior.describe(batch, unit)
        if self.model == "grouped":
            priors["tau_group"] = priors["tau"]
        if self.model == "student":
            inferred = f"{DOF_LEAST:g} + gamma(shape {DOF_SHAPE:g}, rate {DOF_RATE:g})"
            priors["nu"] = (
                inferred if self.effect_dof == "infer" else f"fixed at {self.effect_dof:g}"
            )
        if has_dof(batch):
            size = f"{batch.widths(median_uncertainty(batch))[0]:.4g} {unit}".strip()
            priors["sigma"] = f"half-Cauchy({size}), at the median quoted uncertainty"
        return priors

    def cautions(self, batch: Batch) -> list[str]:
        """What a reader of this model's answer for a batch of one should know."""
        found = []
        units = int(self.independent_units(batch)[0])
        if self.model == "grouped" and units <= 3:
            found.append(
                f"with only {units} groups, the prior on tau_group largely sets the uncertainty "
                "of the consensus and the shrinkage of the contrasts; compare several priors"
            )
        if not self.has_variance(batch)[0]:
            found.append(
                "with so few studies or groups the posterior has no standard deviation, "
                "and the prior sets the width of the interval"
            )
        if self.asymmetric and np.any(
            np.minimum(batch.minus, batch.plus) < NARROWEST_SIDE * batch.quoted()  # type: ignore[arg-type]
        ):
            found.append(f"a one-sided error's other side was set to {NARROWEST_SIDE:.0%} of it")
        return found
