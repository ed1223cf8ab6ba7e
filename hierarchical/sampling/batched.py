"""A hierarchical model fitted by NUTS, SVI or Laplace to every data set of a batch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from klmodels.runtime import Execution, Progress, no_progress
from klmodels.tables.batch import Batch

from ..models.choice import ModelChoice
from ..models.data import Data
from ..models.inference import Inference
from ..models.priors import TauPrior
from . import driver, peaks
from .cross_check import CrossCheck, sampling_warnings
from .diagnostics import Diagnostics
from .sampler import LIGHT, InferenceChoice, Sampler


@dataclass(frozen=True, eq=False)
class BatchPosterior(Inference):
    """Draws and diagnostics for each data set, in the batch's standardised units.

    It is an `Inference`, which describes the members that have no description here. A single
    discrepant table has a `cross_check` of its draws against a quadrature, unless a grid
    would have taken too long, which leaves it `unsearched`.

    >>> posterior = fit_batch(Batch.from_arrays(np.arange(10.0).reshape(2, 5), 1.0))
    >>> posterior.sites["mu"].shape  # data sets, chains, draws
    (2, 2, 300)
    >>> posterior.location.interval(0.95).shape
    (2, 2)
    """

    specification: ModelChoice
    batch: Batch
    chains: driver.Chains
    diagnostics: Diagnostics
    cross_check: CrossCheck | None = None
    unsearched: bool = False

    @property
    def sampler(self) -> Sampler:
        return self.diagnostics.sampler

    @property
    def sites(self) -> dict[str, np.ndarray]:
        return self.chains.sites

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        return self.chains.statistics

    @property
    def poor(self) -> np.ndarray:
        return self.diagnostics.poor | (self.cross_check is not None and self.cross_check.failed)

    def warnings(self) -> list[str]:
        series = [self.sites[name][0] for name in ("mu", self.specification.scale_name)]
        found = sampling_warnings(self.diagnostics, self.cross_check, series, self.batch)
        if self.unsearched:
            found.append(
                "the rows are discrepant, and with these options a search for other peaks of the "
                "posterior would take too long; compare the answer with a simpler model's"
            )
        return found + self.specification.cautions(self.batch)

    def describe(self) -> str:
        return (
            f"{self.sampler.chains} chains of {self.sampler.draws:,} draws, "
            f"{self.diagnostics.divergences[0]} divergences"
        )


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

    >>> fit_batch(Batch.from_arrays(np.arange(10.0).reshape(2, 5), 1.0)).pooled("mu").shape
    (2, 600)
    """
    choice = ModelChoice.of(model, tau_prior, effect_dof, asymmetric)
    data = choice.sampled_data(batch)
    return run(choice, batch, data, sampler, seed, execution, progress, keep=choice.parameters)


def run(
    choice: ModelChoice,
    batch: Batch,
    data: Data,
    sampler: Sampler,
    seed: int,
    execution: Execution | None = None,
    progress: Progress = no_progress,
    keep: tuple[str, ...] | None = None,
    inference: InferenceChoice = "nuts",
) -> BatchPosterior:
    """Sample `data`, which is `choice.data(batch)` or a variation of it.

    `keep` names the sites to keep, the model's parameters among them; by default, all, which
    is for a single table. Chains on discrepant data start in the competing peaks of the posterior.
    """
    effort = peaks.FOR_ONE_TABLE if keep is None else peaks.FOR_EACH_OF_MANY
    found = [peaks.explore(choice, batch, data.take(i), i, effort) for i in range(len(batch))]
    chains = driver.sample(
        choice.record.function,
        data,
        batch.streams,
        sampler,
        inference=inference,
        seed=seed,
        keep=keep,
        fuse=data.correlation is None,
        execution=execution,
        progress=progress,
        starts=peaks.starting_points(choice, data, found, sampler.chains),
    )
    # The sampler's own coordinates say nothing that the sites they stand for do not.
    sites = {name: draws for name, draws in chains.sites.items() if not name.endswith("_z")}
    diagnostics = chains.diagnose(choice.parameters, sampler)
    check = None
    if keep is None and found[0].margins is not None:
        mu, scale = sites["mu"][0].ravel(), sites[choice.scale_name][0].ravel()
        check = CrossCheck.of(found[0].margins, mu, scale, diagnostics.least_ess[0])
    unsearched = not all(each.searched for each in found)
    kept = driver.Chains(sites, chains.statistics)
    return BatchPosterior(choice, batch, kept, diagnostics, check, unsearched)
