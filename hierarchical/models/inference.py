"""What a posterior offers for a batch, whether a sampler or a quadrature found it.

The posterior classes differ in what they know. A quadrature's `Solution` has only its nodes, and
cannot know its model, whose record holds the quadrature. An `Inference` has a model and its rows:
`IntegratedPosterior` adds them to a `Solution`, and `BatchPosterior` to chains. `Posterior` adds
one table's units and labels. A user's model has no record, so `validation.ModelPosterior` holds
draws alone; and `PanelPosterior` is a classical method's distribution, with no model behind it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from klmodels.distributions import Distribution, Draws, NormalMixture
from klmodels.notebook import as_html
from klmodels.tables.batch import Batch

from .choice import ModelChoice
from .data import Data
from .priors import has_dof
from .record import Solution

# A quadrature gives as many draws as NUTS gives one table. They are independent, and are laid out
# as chains only because ArviZ expects that.
_CHAINS, _DRAWS = 4, 2500


class Inference(ABC):
    """A model's posterior for each data set of a batch, in standardised units.

    `specification` is the model with its options, and `batch` the rows that were fitted. Every
    analysis reads this class, and so serves every algorithm. An algorithm that gives draws needs
    only the abstract members, since the others follow from its `sites`.
    """

    specification: ModelChoice
    batch: Batch

    @property
    @abstractmethod
    def sites(self) -> dict[str, np.ndarray]:
        """Draws by site, each (datasets, chains, draws, ...)."""

    @property
    @abstractmethod
    def poor(self) -> np.ndarray:
        """Whether each data set's answer cannot be trusted."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What a reader of the answer for a batch of one should know, the gravest first."""

    @abstractmethod
    def describe(self) -> str:
        """How the posterior of a batch of one was found, in a few words."""

    @property
    def sampler(self) -> Any:
        """The `Sampler` of the Markov chains; None if the draws are independent."""
        return None

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        """The Markov chains' own statistics, each (datasets, chains, draws)."""
        return {}

    @cached_property
    def data(self) -> Data:
        """The model's input for every data set."""
        return self.specification.data(self.batch)

    def priors(self, unit: str) -> dict[str, str]:
        """Every prior of a batch of one, in words."""
        return self.specification.priors(self.batch, unit)

    def pooled(self, site: str) -> np.ndarray:
        """The draws of one site with the chains joined, shape (datasets, draws, ...)."""
        draws = self.sites[site]
        return draws.reshape(len(draws), -1, *draws.shape[3:])

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Weights, and the sites to average over with them, each (datasets, points, ...)."""
        sites = {name: self.pooled(name) for name in self.sites}
        return np.full(sites["mu"].shape, 1 / sites["mu"].shape[1]), sites

    @property
    def location(self) -> Distribution:
        """The posterior of mu."""
        return Draws.of(self.pooled("mu"))

    @property
    def sd(self) -> np.ndarray:
        """The posterior standard deviation of mu; NaN where there is none."""
        spread = self.pooled("mu").std(axis=1, ddof=1)
        return np.where(self.specification.has_variance(self.batch), spread, np.nan)

    @property
    def scale(self) -> np.ndarray:
        """The posterior median of tau, or of the scale model's factor."""
        return np.median(self.pooled(self.specification.scale_name), axis=1)

    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        """The distribution of a new study's result, given its quoted uncertainty (per data set).

        The study shares no error with the table, and in the grouped model is of a new group.
        """
        return self.predict_each(np.reshape(uncertainty, (-1, 1)))

    def predict_each(self, errors: np.ndarray) -> NormalMixture:
        """As `predict`, with `errors` that broadcast against the draws, (datasets, draws)."""
        sites = {name: self.pooled(name) for name in self.specification.parameters}
        return self.specification.record.studies.predict(self.data, sites, errors)

    def _repr_html_(self) -> str:
        import pandas as pd

        median = self.batch.locations(self.location.quantile([0.5])[:, 0])
        frame = pd.DataFrame(
            {"median": median, "sd": self.batch.widths(self.sd), "poor": self.poor}
        )
        return as_html(f"bayes-{self.specification.model}: the consensus of each data set", frame)


@dataclass(frozen=True, eq=False)
class IntegratedPosterior(Inference):
    """The `solution` of a quadrature. See `Inference` for the members.

    Locations and predictions have no Monte Carlo error. Draws are made when first asked for.
    `specification` and `batch` are what the quadrature used, and `ignored` says what it left out.
    """

    specification: ModelChoice
    batch: Batch
    solution: Solution
    seed: int
    ignored: tuple[str, ...]

    @classmethod
    def of(cls, choice: ModelChoice, batch: Batch, solution: Solution, seed: int) -> Self:
        """From `choice.solve(batch)`. `seed` is for the draws that may be asked for later."""
        record, ignored = choice.record, []
        assert record.quadrature is not None
        if has_dof(batch) and not record.quadrature.uses_dof:
            sampled = choice.model if record.uses_dof else "normal"
            ignored.append(f"degrees of freedom are ignored; bayes-{sampled}/nuts uses them")
            batch = replace(batch, dof=None)
        if choice.asymmetric and not record.quadrature.uses_both_sides:
            sampled = choice.model if record.uses_both_sides else "normal"
            ignored.append(f"errors are symmetrised; bayes-{sampled}/nuts uses both sides")
            choice = replace(choice, asymmetric=False)
        return cls(choice, batch, solution, seed, tuple(ignored))

    @property
    def location(self) -> NormalMixture:
        return self.solution.location

    @property
    def sd(self) -> np.ndarray:
        return self.solution.sd

    @property
    def scale(self) -> np.ndarray:
        return self.solution.scale

    @property
    def poor(self) -> np.ndarray:
        return ~self.solution.resolved

    @cached_property
    def sites(self) -> dict[str, np.ndarray]:
        draws = self.solution.sample(_CHAINS * _DRAWS, np.random.default_rng([self.seed, 1]))
        return {
            name: values.reshape(len(values), _CHAINS, _DRAWS, *values.shape[2:])
            for name, values in draws.items()
        }

    def weighted_sites(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return self.solution.weighted_sites()

    def predict(self, uncertainty: ArrayLike = 0.0) -> NormalMixture:
        return self.solution.predict(uncertainty)

    def warnings(self) -> list[str]:
        failed = ["the quadrature did not converge"] if self.poor[0] else []
        return [*failed, *self.specification.cautions(self.batch), *self.ignored]

    def describe(self) -> str:
        return "by quadrature"
