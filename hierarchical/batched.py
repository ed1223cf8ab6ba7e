"""A hierarchical model fitted by NUTS to every data set of a batch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from klmodels.batch import Batch
from klmodels.distributions import Draws, NormalMixture
from klmodels.runtime import Execution, Progress, no_progress

from . import nuts
from .data import Data
from .diagnostics import Diagnostics, diagnose
from .models import MODELS
from .priors import TauPrior
from .sampler import LIGHT, Sampler
from .specification import Specification

STUDY_SITES = ("study_mean", "error_sd", "effect_sd", "sigma")
LOCATION_SITES = ("mu", "group_mean")
WIDTH_SITES = ("tau", "tau_group", "sigma")
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class BatchPosterior:
    """Draws and diagnostics for each data set, in the batch's standardised units."""

    specification: Specification
    batch: Batch
    chains: nuts.Chains
    diagnostics: Diagnostics

    def pooled(self, site: str) -> np.ndarray:
        """The draws of one site with the chains joined, shape (datasets, draws, ...)."""
        draws = self.chains.sites[site]
        return draws.reshape(len(draws), -1, *draws.shape[3:])

    @property
    def location(self) -> Draws:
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

    def predict(self, uncertainty: Any = 0.0) -> NormalMixture:
        """The distribution of a new study's result, given its quoted uncertainty (per data set).

        In the grouped model the study belongs to a new group.
        """
        return self.predict_each(np.reshape(uncertainty, (-1, 1)))

    def predict_each(self, errors: np.ndarray) -> NormalMixture:
        """As `predict`, with `errors` that broadcast against the draws, (datasets, draws)."""
        model, mu = self.specification.model, self.pooled("mu")
        if model == "scale":
            return NormalMixture.of(1.0, mu, self.pooled("factor") * errors)
        # An evenly spread sequence stands in for the new study's random mixing variable.
        even = (0.5 + _GOLDEN * np.arange(mu.shape[1])) % 1
        effect = self.pooled("tau")
        if model == "student":
            nu: Any = self.specification.effect_dof
            half = (self.pooled("nu") if nu == "infer" else nu) / 2
            effect = effect * np.sqrt(half / special.gammaincinv(half, even))
        elif model == "laplace":
            effect = effect * np.sqrt(-np.log(even))
        elif model == "grouped":
            effect = np.hypot(effect, self.pooled("tau_group"))
        return NormalMixture.of(1.0, mu, np.hypot(effect, errors))


def fit_batch(
    batch: Batch,
    model: str = "normal",
    *,
    tau_prior: TauPrior | str | None = None,
    effect_dof: float | str = 4.0,
    asymmetric: bool = False,
    sampler: Sampler = LIGHT,
    seed: int = 0,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> BatchPosterior:
    """Fit `model` to every data set in one compiled program. The options are those of `fit`.

    A data set's draws depend on `seed` and on its number in `batch.streams`, and not on the other
    data sets. Sites that belong to single studies are not kept.
    """
    specification = Specification.of(model, tau_prior, effect_dof, asymmetric)
    data = specification.data(batch)
    return run(specification, batch, data, sampler, seed, execution, progress)


def run(
    specification: Specification,
    batch: Batch,
    data: Data,
    sampler: Sampler,
    seed: int,
    execution: Execution | None = None,
    progress: Progress = no_progress,
    extra_sites: tuple[str, ...] = (),
) -> BatchPosterior:
    """Sample `data`, which is `specification.data(batch)` or a variation of it."""
    chains = nuts.sample(
        MODELS[specification.model],
        data,
        batch.streams,
        sampler,
        seed=seed,
        keep=specification.parameters + extra_sites,
        fuse=data.correlation is None,
        execution=execution,
        progress=progress,
    )
    monitored = {name: chains.sites[name] for name in specification.parameters}
    diagnostics = diagnose(monitored, chains.statistics["diverging"], sampler)
    return BatchPosterior(specification, batch, chains, diagnostics)
