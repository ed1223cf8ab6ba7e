"""A model's quadrature, as an `Inference`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from klmodels.distributions import NormalMixture
from klmodels.errors import InputError
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch

from ..quadrature.driver import Solution
from .choice import ModelChoice
from .inference import Inference
from .priors import has_dof

# As many draws as NUTS gives one table. They are independent, and are laid out as chains only
# because ArviZ expects that.
_CHAINS, _DRAWS = 4, 2500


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


def run(
    choice: ModelChoice,
    batch: Batch,
    seed: int = 0,
    progress: Progress = no_progress,
    apply: Callable[[Callable[[Batch], Solution]], Solution] | None = None,
) -> IntegratedPosterior:
    """Integrate a model for every data set. `seed` is for the draws that may be asked for later.

    `apply`, if given, is handed the solver and returns its solution for `batch`. It may have that
    from a larger batch.
    """
    record, quadrature = choice.record, choice.record.quadrature
    if quadrature is None:
        raise InputError(f"the {choice.model} model has no quadrature; fit it by NUTS")
    ignored = []
    if not quadrature.uses_dof and has_dof(batch):
        sampled = choice.model if record.uses_dof else "normal"
        ignored.append(f"degrees of freedom are ignored; bayes-{sampled}/nuts uses them")
        batch = replace(batch, dof=None)
    if not quadrature.uses_both_sides and choice.asymmetric:
        sampled = choice.model if record.uses_both_sides else "normal"
        ignored.append(f"errors are symmetrised; bayes-{sampled}/nuts uses both sides")
        choice = replace(choice, asymmetric=False)

    def solve(given: Batch) -> Solution:
        used = given if quadrature.uses_dof else replace(given, dof=None)
        solution = quadrature.solve(used, choice, progress)
        if len(given) > len(batch):
            # It is cached, and costs far less for all the tables at once than for each.
            _ = solution.scale
        return solution

    solution = solve(batch) if apply is None else apply(solve)
    return IntegratedPosterior(choice, batch, solution, seed, tuple(ignored))
