"""A hierarchical model as a subject: its design, its proper priors, and its planted faults."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from hierarchical.models.choice import ModelChoice
from hierarchical.models.data import Data
from hierarchical.models.priors import TauPrior, has_dof, median_uncertainty
from hierarchical.models.record import Kind, Solution
from hierarchical.models.studies import NormalStudies
from hierarchical.sampling import batched
from hierarchical.sampling.sampler import THOROUGH, is_function
from klmodels.errors import InputError, check_choice
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .results import DRAWS
from .simulator import Simulator, Sites
from .subject import Fits, Fitting, Subject, count_of, doubled, stacked, tables_like, taken, thinned

# Deliberate mistakes, to show that the test can fail.
FAULTS = {
    "prior": "the posterior is only the prior",
    "drop-one": "the posterior ignores the last study",
    "narrow": "the posterior of mu is 20% too narrow",
}
_NARROWING = 0.8
_MU_PRIOR_WIDTH = 10.0  # In median quoted uncertainties.
# A uniform prior is far wider: a table near its edge may leave almost no draws inside it.
_MU_CUT = 1000.0
# A quadrature draws for so many data sets from one generator.
_TOGETHER = 25
_PROPOSALS = 10_000  # In each round, over those of them that still lack draws.
_ROUNDS = 1000


def default_design() -> Measurements:
    """Eight studies in three groups, whose uncertainties fall from 2 to 0.5 with a median of 1."""
    uncertainties = [2.0, 1.6, 1.25, 1.0, 1.0, 0.8, 0.625, 0.5]
    return Measurements(np.zeros(8), uncertainties, groups=list("ABCABCAB"))


class BuiltInModel(Subject):
    """Simulates tables with the uncertainties, groups, dof and correlations of `table`.

    A prior that follows the data is no prior to simulate from, so each is fixed at the value it
    has for `table`, and an improper one is cut off where the model's record says. If the model
    is to be `sampled`, or its quadrature takes a prior, mu is normal. Otherwise it is uniform: the
    posterior under cut priors is the method's own, given that the parameters lie inside the cuts.
    So the method runs unchanged, and its draws outside them are discarded.

    If the table's values are `given`, nothing is cut. The model is then that of a table twice as
    long, whose second half are new studies with the same quoted errors and groups. The truth, the
    new studies' own effects included, is its posterior with their values masked out.

    Everything is in the standardised units of `table`, around zero.
    """

    target = "mu"
    design: Batch

    def __init__(
        self,
        name: str,
        choice: ModelChoice,
        table: Measurements,
        sampled: bool,
        given: bool = False,
        fault: str | None = None,
    ) -> None:
        first = Batch.from_table(table)
        design = doubled(first) if given else first
        _check(choice, design, sampled, given, fault)
        self.name = name if fault is None else f"{name} with the fault '{fault}'"
        self.by_quadrature, self.together = not sampled, 1 if sampled else _TOGETHER
        self._fault, self._unit = fault, float(design.unit[0])
        priors = choice.priors(first, table.unit)
        template = choice.data(design).take(0)
        if not choice.record.variants:
            fixed = TauPrior(template.tau_family, float(choice.data(first).take(0).tau_scale))
            choice = replace(choice, tau_prior=fixed)
            template = template.replace(tau_scale=fixed.scale)
        self.choice = choice

        typical = float(median_uncertainty(design)[0])
        cuts = {site: cut * typical for site, cut in choice.record.simulation_cuts.items()}
        proper = {s: f"{priors[s]}, cut off at {self._unit * cut:.4g}" for s, cut in cuts.items()}
        self._mu_width, quadrature = _MU_PRIOR_WIDTH * typical, choice.record.quadrature
        self._solve = None if quadrature is None or given else quadrature.solve_with_mu_prior
        if sampled or self._solve:
            proper["mu"] = f"normal(0, {self._unit * self._mu_width:.4g})"
            template = template.replace(mu_prior=(0.0, self._mu_width))
        else:
            cuts["mu"] = _MU_CUT * typical
            proper["mu"] = "uniform(-{0:g}, {0:g})".format(self._unit * cuts["mu"])
        extra = {**template.extra, **{f"{site}_cut": cut for site, cut in cuts.items()}}
        self._template = template = template.replace(values=None, extra=extra)
        self._cuts = {} if given else cuts
        self.given = {"value": first.values[0]} if given else None
        self.described = {
            "priors": priors if given else priors | proper,
            "asymmetric": choice.asymmetric,
            "fault": fault,
        }

        sides = (1.0, 1.0) if template.sides is None else template.sides
        minus, plus = (side * design.quoted() for side in sides)
        unit, centre = np.ones(1), np.zeros(1)
        self.design = replace(
            design, minus=minus, plus=plus, unit=unit, centre=centre, offset=Decimal(0)
        )
        self.simulator = _simulator(choice, template)

    def simulate(self, streams: np.ndarray, fitting: Fitting) -> tuple[Sites, Sites, list[str]]:
        truth, data, doubts = super().simulate(streams, fitting)
        if self.given is not None:
            data["value"] = np.where(self._is_given, self.design.values, data["value"])
            if "quoted_variance" in data:
                data["quoted_variance"] = np.tile(self.design.quoted() ** 2, (len(streams), 1))
        return truth, data, doubts

    @property
    def _is_given(self) -> np.ndarray:
        return np.arange(self.design.width)[None] < self.design.width // 2

    def sample_given(self, stream: int, fitting: Fitting) -> tuple[Sites, list[str]]:
        batch = tables_like(self.design, self.design.values, np.array([stream]))
        data = self.choice.data(batch)
        # Priors that depend on the rows are those of the whole table.
        data = data.replace(real=self._is_given, extra={**data.extra, "prior_rows": data.real})
        fitted = batched.run(self.choice, batch, data, THOROUGH, fitting.seed, fitting.execution)
        draws = {name: fitted.pooled(name) for name in self.simulator.parameters}
        problems = fitted.warnings()[:1] if fitted.poor[0] else []
        return taken(self._unstandardised(draws, batch), 0), problems

    def tables(self, data: Sites, streams: np.ndarray, dropped: int = 0) -> Batch:
        stretch: Any = 1.0
        if "quoted_variance" in data:
            quoted = np.sqrt(data["quoted_variance"]) / self.design.quoted()
            stretch = np.where(np.isfinite(self._template.dof), quoted, 1.0)
        return tables_like(self.design, data["value"], streams, stretch, dropped)

    def fit(self, truth: Sites, data: Sites, streams: np.ndarray, fitting: Fitting) -> Fits:
        if self._fault == "prior":
            return Fits(self._before_the_data(streams, fitting), np.zeros(len(streams), bool))
        batch = self.tables(data, streams, dropped=int(self._fault == "drop-one"))
        if is_function(fitting.inference):
            fits = self._by_function(batch, fitting)
        elif self.by_quadrature:
            fits = self._by_quadrature(batch, fitting)
        else:
            fits = self._by_sampler(batch, fitting)
        if self._fault == "narrow":
            centre = np.median(fits.draws["mu"], axis=1, keepdims=True)
            fits.draws["mu"] = centre + _NARROWING * (fits.draws["mu"] - centre)
        return fits

    def _before_the_data(self, streams: np.ndarray, fitting: Fitting) -> Sites:
        """Draws from the prior, or in posterior SBC from the posterior of the given table alone."""
        if self.given is None:
            fresh = (streams[:, None] * DRAWS + np.arange(DRAWS)).ravel()
            draws, _ = self.simulator.draw(fitting.seed + 1, fresh)
            return {name: a.reshape(len(streams), DRAWS, *a.shape[1:]) for name, a in draws.items()}
        found = []
        for stream in streams:
            draws, _ = self.posterior(stream, fitting)
            random = np.random.default_rng([fitting.seed, 1, stream])
            found.append(taken(draws, random.choice(count_of(draws), DRAWS)))
        return stacked(found)

    def _by_function(self, batch: Batch, fitting: Fitting) -> Fits:
        """A user's function works in the units of the design."""
        values, errors = batch.locations(batch.values), batch.widths(batch.quoted())
        observed = [
            {"value": self._unit * x[real], "uncertainties": self._unit * u[real]}
            for x, u, real in zip(values, errors, batch.mask, strict=True)
        ]
        fits = self.fit_by_function(observed, batch.streams, fitting)
        for name, draws in fits.draws.items():
            if self.choice.kinds.get(name) in (Kind.LOCATION, Kind.WIDTH):
                draws /= self._unit
        return fits

    def _by_sampler(self, batch: Batch, fitting: Fitting) -> Fits:
        """Draws under the priors that generated `batch`."""
        data, template = self.choice.data(batch), self._template
        if self.given is None:
            cuts = {f"{name}_cut": cut / batch.unit for name, cut in self._cuts.items()}
            data = data.replace(
                mu_prior=(batch.standardise(0.0), self._mu_width / batch.unit),
                tau_scale=template.tau_scale / batch.unit,
                sigma_scale=None if data.dof is None else template.sigma_scale / batch.unit,
                extra={**data.extra, **cuts},
            )
        names = tuple(self.simulator.parameters)
        fitted = batched.run(
            self.choice,
            batch,
            data,
            fitting.sampler,
            fitting.seed,
            fitting.execution,
            keep=self.choice.parameters + names,
            inference=fitting.inference,
        )
        draws = {name: thinned(fitted.sites[name]) for name in names}
        return Fits(self._unstandardised(draws, batch), fitted.poor)

    def _by_quadrature(self, batch: Batch, fitting: Fitting) -> Fits:
        """Draws from the quadrature inside the cuts. A fit is poor if too few fell inside."""
        draws = {name: np.full((len(batch), DRAWS), np.nan) for name in self.simulator.parameters}
        found, runs = np.zeros(len(batch), int), batch.streams // _TOGETHER
        for run in np.unique(runs):
            random = np.random.default_rng([fitting.seed, 1, run])
            short = np.flatnonzero(runs == run)
            for _ in range(_ROUNDS):
                with fitting.execution.scope():
                    solution = self._solution(batch.take(short))
                # The few data sets whose posterior lies mostly outside get ever more proposals.
                size = DRAWS + (_PROPOSALS // len(short) if self._cuts else 0)
                proposed = self._unstandardised(solution.sample(size, random), batch.take(short))
                inside = np.broadcast_to(solution.resolved[:, None], (len(short), size))
                for name, cut in self._cuts.items():
                    inside = inside & (np.abs(proposed[name]) < cut)
                place = found[short, None] + np.cumsum(inside, axis=1) - 1
                take = inside & (place < DRAWS)
                for name, values in draws.items():
                    values[short[np.nonzero(take)[0]], place[take]] = proposed[name][take]
                found[short] += take.sum(axis=1)
                short = short[(found[short] < DRAWS) & solution.resolved]
                if not short.size:
                    break
        return Fits(draws, found < DRAWS)

    def _solution(self, batch: Batch) -> Solution:
        if self._solve:
            return self._solve(batch, self.choice, (0.0, self._mu_width))
        return self.choice.solve(batch)

    def _unstandardised(self, draws: Sites, batch: Batch) -> Sites:
        convert = {Kind.LOCATION: batch.locations, Kind.WIDTH: batch.widths}
        kinds = self.choice.kinds
        return {
            name: convert[kinds[name]](values) if kinds.get(name) in convert else values
            for name, values in draws.items()
        }


def _simulator(choice: ModelChoice, template: Data) -> Simulator:
    options: dict[str, Any] = {}
    observed: tuple[str, ...] = ("value",)
    if template.dof is not None:
        observed += ("quoted_variance",)
        # A row with infinite dof has a sigma and a quoted variance that nothing uses.
        if unused := np.flatnonzero(np.isinf(template.dof)).tolist():
            options = {"omit": {f"sigma[{row}]" for row in unused}, "scored": ("value",)}
    # These models' deterministic sites only restate their parameters, row by row.
    model = partial(choice.record.function, template)
    return Simulator(model, observed, deterministic=False, **options)


def _check(
    choice: ModelChoice, design: Batch, sampled: bool, given: bool, fault: str | None
) -> None:
    """Refuse what the model cannot simulate, or what its quadrature would ignore."""
    record, quadrature = choice.record, choice.record.quadrature
    if fault is not None:
        check_choice("fault", fault, FAULTS)
    if obstacle := choice.obstacle(design):
        both = " to the table and a second like it" if given else ""
        raise InputError(f"cannot fit the {choice.model} model{both}: {obstacle}")
    if given and design.correlation is not None and not isinstance(record.studies, NormalStudies):
        raise InputError(
            f"posterior SBC of the {choice.model} model needs a table without correlations, since "
            "it cannot mask out several correlated rows"
        )
    if fault == "drop-one" and design.width < 3:
        raise InputError("the fault 'drop-one' needs a design of at least three studies")
    if sampled or quadrature is None:
        return
    sides = choice.asymmetric and not quadrature.uses_both_sides
    if sides or (has_dof(design) and record.uses_dof and not quadrature.uses_dof):
        raise InputError(
            f"bayes-{choice.model}/exact has no {'asymmetric errors' if sides else 'dof'}; "
            f"calibrate bayes-{choice.model}/nuts on this design"
        )
