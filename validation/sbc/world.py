"""The simulated world of a built-in model: its design, its proper priors and its data sets."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hierarchical.models import integrated
from hierarchical.models.choice import ModelChoice
from hierarchical.models.priors import TauPrior, has_dof, median_uncertainty
from hierarchical.models.record import Kind, Solution
from hierarchical.sampling import batched
from hierarchical.sampling.sampler import Sampler
from klmodels.errors import InputError
from klmodels.runtime import Execution
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .engine import thinned
from .results import DRAWS
from .simulator import Simulator, Sites

_MU_PRIOR_WIDTH = 10.0  # In median quoted uncertainties.
# A uniform prior is far wider: a table near its edge may leave almost no draws inside it.
_MU_CUT = 1000.0
_PROPOSALS = 100_000  # In each round, over all the data sets that still lack draws.
_ROUNDS = 100


def default_design() -> Measurements:
    """Eight studies in three groups, whose uncertainties fall from 2 to 0.5 with a median of 1.

    >>> default_design().groups[:4]
    ('A', 'B', 'C', 'A')
    """
    uncertainties = [2.0, 1.6, 1.25, 1.0, 1.0, 0.8, 0.625, 0.5]
    return Measurements(np.zeros(8), uncertainties, groups=list("ABCABCAB"))


class PriorWorld:
    """Simulates tables with the uncertainties, groups, dof and correlations of `design`.

    A prior that follows the data is no prior to simulate from, so each is fixed at the value it
    has for `design`, and an improper one is cut off where the model's record says. If the model
    is to be `sampled`, or its quadrature takes a prior, mu is normal. Otherwise it is uniform: the
    posterior under cut priors is the method's own, given that the parameters lie inside the cuts.
    So the method runs unchanged, and its draws outside them are discarded.

    Everything is in the standardised units of `design`, around zero.

    >>> PriorWorld(ModelChoice.of("mixed"), default_design(), sampled=False).priors["mu"]
    'uniform(-1000, 1000)'
    """

    def __init__(self, choice: ModelChoice, design: Measurements, sampled: bool) -> None:
        self.design = Batch.from_table(design)
        if not sampled:
            _check_quadrature(choice, self.design)
        template = choice.sampled_data(self.design).take(0)
        typical, unit = float(median_uncertainty(self.design)[0]), float(self.design.unit[0])
        self._mu_width = _MU_PRIOR_WIDTH * typical
        self._cuts = {name: cut * typical for name, cut in choice.record.simulation_cuts.items()}
        self.priors = choice.priors(self.design, design.unit)
        for name, cut in self._cuts.items():
            self.priors[name] += f", cut off at {unit * cut:.4g}"
        quadrature = choice.record.quadrature
        self._solve = None if quadrature is None else quadrature.solve_with_mu_prior
        if sampled or self._solve:
            self.priors["mu"] = f"normal(0, {unit * self._mu_width:.4g})"
            template = template.replace(mu_prior=(0.0, self._mu_width))
        else:
            self._cuts["mu"] = cut = _MU_CUT * typical
            self.priors["mu"] = f"uniform(-{unit * cut:g}, {unit * cut:g})"
        if not choice.record.variants:
            fixed = TauPrior(template.tau_family, float(template.tau_scale))
            choice = replace(choice, tau_prior=fixed)
        self.choice = choice
        cuts = {f"{name}_cut": cut for name, cut in self._cuts.items()}
        self._template = template.replace(values=None, extra={**template.extra, **cuts})

        options: dict[str, Any] = {}
        observed: tuple[str, ...] = ("value",)
        if template.dof is not None:
            observed += ("quoted_variance",)
            # A row with infinite dof has a sigma and a quoted variance that nothing uses.
            if unused := np.flatnonzero(np.isinf(template.dof)).tolist():
                options = {"omit": {f"sigma[{row}]" for row in unused}, "scored": ("value",)}
        model = partial(choice.record.function, self._template)
        self.simulator = Simulator(model, observed, **options)

    def batch(self, data: Sites, streams: np.ndarray, dropped: int = 0) -> Batch:
        """Simulated data as the methods get it, without the last `dropped` rows."""
        design, errors = self.design, self._template.uncertainties
        if "quoted_variance" in data:
            uncertain = np.isfinite(self._template.dof)
            errors = np.where(uncertain, np.sqrt(data["quoted_variance"]), errors)
        sides = (1.0, 1.0) if self._template.sides is None else self._template.sides
        return Batch.from_arrays(
            data["value"],
            errors,
            minus=sides[0] * errors,
            plus=sides[1] * errors,
            counts=np.full(len(streams), design.width - dropped),
            dof=design.dof,
            groups=None if design.groups is None else design.groups.tolist(),
            correlation=design.correlation,
            streams=streams,
        )

    def sampled_draws(
        self, batch: Batch, sampler: Sampler, seed: int, execution: Execution
    ) -> tuple[Sites, np.ndarray]:
        """`DRAWS` draws by NUTS under the priors that generated `batch`, and the poor fits."""
        data, template = self.choice.data(batch), self._template
        cuts = {f"{name}_cut": cut / batch.unit for name, cut in self._cuts.items()}
        data = data.replace(
            mu_prior=(batch.standardise(0.0), self._mu_width / batch.unit),
            tau_scale=template.tau_scale / batch.unit,
            sigma_scale=None if data.dof is None else template.sigma_scale / batch.unit,
            extra={**data.extra, **cuts},
        )
        names = self.simulator.parameters
        keep = self.choice.parameters + names
        fitted = batched.run(self.choice, batch, data, sampler, seed, execution, keep=keep)
        draws = {name: thinned(fitted.sites[name]) for name in names}
        return self._unstandardised(draws, batch), fitted.poor

    def integrated_draws(
        self, batch: Batch, random: np.random.Generator
    ) -> tuple[Sites, np.ndarray]:
        """`DRAWS` draws from the quadrature inside the cuts, and where too few fell inside."""
        solution = self._solution(batch)
        if not self._cuts:
            return self._unstandardised(solution.sample(DRAWS, random), batch), ~solution.resolved
        kept = {name: np.full((len(batch), DRAWS), np.nan) for name in self.simulator.parameters}
        found, short = np.zeros(len(batch), int), np.arange(len(batch))
        for _ in range(_ROUNDS):
            # The few data sets whose posterior lies mostly outside get ever more proposals.
            proposals = solution.sample(_PROPOSALS // len(short) + DRAWS, random)
            draws = self._unstandardised(proposals, batch.take(short))
            inside = np.all([np.abs(draws[name]) < cut for name, cut in self._cuts.items()], axis=0)
            place = found[short, None] + np.cumsum(inside, axis=1) - 1
            take = inside & (place < DRAWS)
            for name, values in kept.items():
                values[short[np.nonzero(take)[0]], place[take]] = draws[name][take]
            found[short] += take.sum(axis=1)
            short = short[(found[short] < DRAWS) & solution.resolved]
            if not short.size:
                break
            solution = self._solution(batch.take(short))
        return kept, found < DRAWS

    def _solution(self, batch: Batch) -> Solution:
        if self._solve:
            return self._solve(batch, self.choice, (0.0, self._mu_width))
        return integrated.run(self.choice, batch).solution

    def _unstandardised(self, draws: Sites, batch: Batch) -> Sites:
        convert = {Kind.LOCATION: batch.locations, Kind.WIDTH: batch.widths}
        kinds = self.choice.kinds
        return {
            name: convert[kinds[name]](values) if kinds.get(name) in convert else values
            for name, values in draws.items()
        }


def _check_quadrature(choice: ModelChoice, design: Batch) -> None:
    """Refuse to simulate what the model has and its quadrature would ignore."""
    record, quadrature = choice.record, choice.record.quadrature
    assert quadrature is not None
    sides = choice.asymmetric and not quadrature.uses_both_sides
    if sides or (has_dof(design) and record.uses_dof and not quadrature.uses_dof):
        raise InputError(
            f"bayes-{choice.model}/exact has no {'asymmetric errors' if sides else 'dof'}; "
            f"calibrate bayes-{choice.model}/nuts on this design"
        )
