"""Calibration of the hierarchical models, with other methods ranked on the same data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from functools import partial

import numpy as np

from hierarchical import batched
from hierarchical.exact import exact_posterior
from hierarchical.priors import TauPrior, has_dof
from hierarchical.sampler import Sampler
from hierarchical.specification import MODEL_NAMES, Specification
from klmodels.errors import InputError, check_choice, unknown
from klmodels.measurements import Measurements
from klmodels.runtime import Execution, Progress, no_progress

from ..registry import Method, Outcome, Workspace, methods_available, resolve
from ..settings import Settings
from . import engine
from .mixed_world import MixedWorld
from .results import DRAWS, Calibration
from .simulator import Sites
from .world import World, default_design

EXACT = "bayes-normal/exact"
MIXED = "bayes-mixed/exact"
METHODS = (EXACT, MIXED, *(f"bayes-{model}/nuts" for model in MODEL_NAMES))
COMPARED = (
    "weighted/internal",
    "weighted/birge",
    "weighted/hpb",
    "mfv/bootstrap",
    "mfv/hpb",
    "logistic/sandwich",
    "reml/hksj",
)
# Deliberate mistakes, to show that the test can fail.
FAULTS = {
    "prior": "the posterior is only the prior",
    "drop-one": "the posterior ignores the last study",
    "narrow": "the posterior of mu is 20% too narrow",
}
_NARROWING = 0.8


def calibrate(
    method: str,
    *,
    datasets: int = 1000,
    design: Measurements | None = None,
    tau_prior: TauPrior | str | None = None,
    effect_dof: float | str = 4.0,
    asymmetric: bool = False,
    compare: str | Iterable[str | Method] = COMPARED,
    replicates: int = 999,
    fault: str | None = None,
    sampler: Sampler = engine.SAMPLER,
    seed: int = 0,
    alpha: float = 0.01,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Simulate tables from a hierarchical model's priors, fit them, and rank the truth.

    `method` is one of `METHODS`; without an interval it means NUTS, if the model has that. The
    tables take their uncertainties, groups, degrees of freedom and correlations from `design`. The
    registry methods in `compare` run on the same tables, with `replicates` where they resample.
    `fault` names one of `FAULTS` to commit on purpose.

    >>> calibrate("bayes-normal/exact", datasets=200, fault="prior", compare=()).failures
    ('log_likelihood',)
    """
    name = _method(method)
    engine.check_sampler(sampler)
    if fault is not None:
        check_choice("fault", fault, FAULTS)
    others = resolve(compare) if compare and compare != "none" else ()
    execution = execution or Execution()
    settings = Settings(
        replicates=replicates,
        seed=seed,
        rng="jax",
        device=execution.device,
        schedule=execution.schedule,
    )
    table = default_design() if design is None else design
    world: World
    if name != MIXED:
        model = name.split("/")[0]
        world = World(Specification.of(model, tau_prior, effect_dof, asymmetric), table)
    elif tau_prior is None:
        world = MixedWorld(table)
    else:
        raise InputError(f"the priors of {MIXED} are fixed, so it takes no prior on tau")
    sampled = name.endswith("/nuts")
    if not sampled and (asymmetric or has_dof(world.design)):
        raise InputError(
            f"{name} has neither asymmetric errors nor degrees of freedom; "
            "calibrate bayes-normal/nuts on this design"
        )
    if fault == "drop-one" and world.design.width < 3:
        raise InputError("the fault 'drop-one' needs a design of at least three studies")

    def infer(data: Sites, streams: np.ndarray) -> tuple[Sites, np.ndarray]:
        if fault == "prior":
            return _from_prior(world, streams, seed), np.zeros(len(streams), bool)
        batch = world.batch(data, streams, dropped=fault == "drop-one")
        random = np.random.default_rng([seed, 1, int(streams[0])])
        if isinstance(world, MixedWorld):
            with execution.scope():
                draws = world.posterior_draws(batch, random)
            poor = np.isnan(draws["mu"][:, -1])
        elif name == EXACT:
            prior = world.specification.tau_prior
            with execution.scope():
                exact = exact_posterior(batch, prior, location_prior=(0.0, world.mu_sd))
            draws = exact.sample(DRAWS, random)
            poor = ~exact.resolved
        else:
            sites = world.simulator.parameters
            fitted = batched.run(
                world.specification, batch, world.data(batch), sampler, seed, execution,
                extra_sites=sites,
            )  # fmt: skip
            draws = {site: engine.thinned(fitted.chains.sites[site]) for site in sites}
            poor = fitted.diagnostics.poor
        draws |= {s: batch.locations(draws[s]) for s in batched.LOCATION_SITES if s in draws}
        draws |= {s: batch.widths(draws[s]) for s in batched.WIDTH_SITES if s in draws}
        if fault == "narrow":
            centre = np.median(draws["mu"], axis=1, keepdims=True)
            draws["mu"] = centre + _NARROWING * (draws["mu"] - centre)
        return draws, poor

    rows = table.consensus
    return engine.run(
        name if fault is None else f"{name} with the fault '{fault}'",
        world.simulator,
        infer,
        compare=partial(_probability_integral, world, others, settings),
        datasets=datasets,
        seed=seed,
        alpha=alpha,
        settings={
            "priors": world.priors,
            "asymmetric": asymmetric,
            "fault": fault,
            "sampler": asdict(sampler) if sampled else None,
            "replicates": replicates,
            "design": {
                "source": table.source or None,
                "uncertainties": np.asarray(rows.uncertainties).tolist(),
                "groups": None if rows.groups is None else list(rows.groups),
                "degrees_of_freedom": has_dof(world.design),
                "correlated": rows.correlation is not None,
            },
        },
        progress=progress,
    )


def _method(text: str) -> str:
    name = str(text).strip().lower()
    for candidate in (
        name,
        *(f"{prefix}{name}/{way}" for way in ("nuts", "exact") for prefix in ("", "bayes-")),
    ):
        if candidate in METHODS:
            return candidate
    if name in {method.name for method in methods_available()}:
        raise InputError(
            f"'{name}' has no model here to simulate from; rank it on a model's data sets, as in "
            f"`klmodels sbc {EXACT} --compare {name}`"
        )
    raise unknown("hierarchical method", name, METHODS)


def _from_prior(world: World, streams: np.ndarray, seed: int) -> Sites:
    fresh = (streams[:, None] * DRAWS + np.arange(DRAWS)).ravel()
    draws, _ = world.simulator.draw(seed + 1, fresh)
    return {name: a.reshape(len(streams), DRAWS, *a.shape[1:]) for name, a in draws.items()}


def _probability_integral(
    world: World,
    methods: tuple[Method, ...],
    settings: Settings,
    truth: Sites,
    data: Sites,
    streams: np.ndarray,
) -> Sites:
    """Each method's CDF at the true consensus; NaN where it gave no interval."""
    batch = world.batch(data, streams)
    workspace = Workspace(batch, settings, methods=tuple(method.name for method in methods))
    found = {}
    for method in methods:
        estimates = method.run(workspace)
        below = estimates.distribution.cdf(batch.standardise(truth["mu"]))
        found[method.name] = np.where(estimates.outcomes == Outcome.OK, below, np.nan)
    return found
