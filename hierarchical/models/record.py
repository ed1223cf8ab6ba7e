"""The record of a hierarchical model: all that differs between one model and another.

Nothing else in the package asks for a model's name. No field of `Model` has a default: a model that
is like the usual ones says so, by `common.usual_model`. This file imports no NumPyro, and neither
does a model's own file until its function runs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol

import numpy as np

from klmodels.distributions import NormalMixture
from klmodels.runtime import Progress
from klmodels.tables.batch import Batch

from ..quadrature.driver import Solution as Solution
from .data import Data
from .priors import TauPrior

# Values of a model's sites by name, in standardised units. The leading axes count draws.
Sites = Mapping[str, np.ndarray]


class Kind(Enum):
    """How a parameter changes with the unit: as a value does, as an error does, or not at all."""

    LOCATION = "location"
    WIDTH = "width"
    NUMBER = "number"


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user chose. `constants` are those of one of the record's `variants`."""

    tau_prior: TauPrior = field(default_factory=TauPrior)
    effect_dof: float | str = 4.0
    asymmetric: bool = False
    constants: Mapping[str, float] = field(default_factory=dict)


class Studies(Protocol):
    """What a model says of single studies, given draws of its parameters.

    Except in `predict`, `data` is one data set and each site has shape (draws, ...). Everything
    is standardised. `studies.NormalStudies` is the usual implementation.
    """

    @property
    def always_repeats(self) -> bool:
        """Whether rows are judged by `repeats` even without correlations, and not by `predict`."""

    def predict(self, data: Data, sites: Sites, errors: np.ndarray) -> NormalMixture:
        """A new study's result. Sites are (datasets, draws), and `errors` broadcast to that."""

    def has_variance(self, data: Data) -> bool:
        """Whether a repeat of a study has a variance, given the parameters."""

    def log_likelihood(self, data: Data, sites: Sites) -> np.ndarray:
        """Each value's log-density given the other values, (draws, rows).

        All that is the study's own is integrated out: leave-one-out would otherwise predict a
        study from itself.
        """

    def true_values(self, data: Data, sites: Sites, random: np.random.Generator) -> np.ndarray:
        """One draw of each study's true value per draw of the parameters, (draws, rows)."""

    def shrinkage(self, data: Data, sites: Sites) -> np.ndarray:
        """How far each study is pulled in, from 0 (not at all) to 1, (draws, rows)."""

    def replicate(self, data: Data, sites: Sites, random: np.random.Generator) -> np.ndarray:
        """One new table per draw, with new study effects, (draws, rows)."""

    def repeats(
        self,
        data: Data,
        sites: Sites,
        covariance: np.ndarray | None,
        own: np.ndarray,
        fitted: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A repeat of each study, less the estimate's own error.

        `covariance` is the quoted one of the whole table (None without correlations), `own` each
        row's unshared error, and `fitted` marks the rows that are in `data`.
        Gives a mean and an SD, each (draws, all rows).
        """


@dataclass(frozen=True, kw_only=True)
class Quadrature:
    """A model's posterior without a sampler, and what it takes from a table.

    `solve` has a flat prior on mu. `solve_with_mu_prior`, if there is one, takes the mean and SD of
    a normal prior in the data's units. Calibration uses it; without it, that cuts the flat prior
    off and discards draws, which is slow if the other priors have very long tails.
    """

    solve: Callable[[Batch, Options, Progress], Solution]
    solve_with_mu_prior: Callable[[Batch, Options, tuple[float, float]], Solution] | None = None
    uses_dof: bool = False
    uses_both_sides: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A hierarchical model. Calling it with a `Data` runs its NumPyro `function`.

    `function` observes the site "value", or generates it when `data.values` is None. `data` builds
    its input for a whole batch. `parameters` names the sites that belong to no single study, "mu"
    first, and `scale_name` the one that measures disagreement. `priors` states those of a batch
    of one in words, given the unit's name. `has_variance` says, per data set, whether mu has a
    posterior variance, and `cautions` what else a reader of one table's answer should know.

    `variants` is empty if the prior on tau is the user's to choose. Otherwise the priors are
    fixed, and it lists sets of constants by label, the model's own first. They reach the record's
    functions as `options.constants`, and `function` as `data.extra`. Calibration cuts off each
    improper prior named in `simulation_cuts` at so many median uncertainties, and passes the cut
    as `data.extra["NAME_cut"]`. `prior_grid` covers the parameters other than mu with nodes and
    their log prior probabilities, for the search for second peaks, which needs
    `NormalStudies`. With None, that search uses the `quadrature` if there is one.

    >>> from hierarchical import MODELS
    >>> list(MODELS["scale"].parameters(Options())), MODELS["scale"].scale_name
    (['mu', 'factor'], 'factor')
    """

    name: str
    summary: str
    family: str
    references: tuple[str, ...]
    uses_correlations: bool
    uses_both_sides: bool
    uses_dof: bool
    uses_groups: bool
    function: Callable[[Data], None]
    data: Callable[[Batch, Options], Data]
    parameters: Callable[[Options], Mapping[str, Kind]]
    scale_name: str
    priors: Callable[[Batch, Options, str], dict[str, str]]
    variants: Mapping[str, Mapping[str, float]]
    has_variance: Callable[[Batch, Options], np.ndarray]
    cautions: Callable[[Batch, Options], list[str]]
    studies: Studies
    prior_grid: Callable[[Data], tuple[Sites, np.ndarray]] | None
    simulation_cuts: Mapping[str, float]
    quadrature: Quadrature | None

    def __call__(self, data: Data) -> None:
        self.function(data)
