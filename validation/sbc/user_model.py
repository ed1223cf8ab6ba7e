"""Calibration of any NumPyro model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer import init_to_uniform

from hierarchical.sampling import driver
from hierarchical.sampling.diagnostics import diagnose
from hierarchical.sampling.sampler import Sampler
from hierarchical.sampling.survey import Hints
from hierarchical.sampling.tracing import TRACING
from klmodels.errors import InputError
from klmodels.runtime import Execution, Progress, no_progress

from ..methods.plugins import blamed
from . import engine
from .results import Calibration
from .simulator import Quantity, Simulator, Sites


def calibrate_model(
    model: Callable[..., Any],
    observed: str | Sequence[str],
    *,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    fitted: Callable[..., Any] | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    datasets: int = 1000,
    sampler: Sampler = engine.SAMPLER,
    seed: int = 0,
    alpha: float = 0.01,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Simulate from `model(*args, **kwargs)`, fit each data set by NUTS, and rank the truth.

    Priors must be proper, and the `observed` sites must be left to be drawn (`obs=None`). `fitted`
    is the model that NUTS is given, if that is to differ: a reparameterisation or an
    approximation with the same site names. `quantities` adds test quantities, each a JAX function
    of a mapping from site names to values, data included.

    >>> import numpyro, numpyro.distributions as dist
    >>> def model():
    ...     numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal()), 1).expand([3]))
    >>> [ranks.name for ranks in calibrate_model(model, "y", datasets=20).quantities]
    ['mu', 'log_likelihood']
    """
    engine.check_sampler(sampler)
    names = (observed,) if isinstance(observed, str) else tuple(observed)
    with blamed("the model"):
        simulator = Simulator(lambda: model(*args, **(kwargs or {})), names, extra=quantities)

    def conditioned(data: Sites) -> None:
        handlers.condition(fitted or model, data)(*args, **(kwargs or {}))

    def infer(data: Sites, streams: np.ndarray) -> tuple[Sites, np.ndarray]:
        truth = simulator.draw(seed, streams)[0]
        if fitted is not None and streams[0] == 0:
            _check_fitted(conditioned, truth, data)
        chains = driver.sample(
            conditioned,
            data,
            streams,
            sampler,
            seed=seed,
            keep=simulator.parameters,
            fuse=True,
            execution=execution,
            # A chain that starts at the truth hides poor mixing, so that is its last resort.
            hints=Hints(fallback=truth),
        )
        poor = diagnose(chains.sites, chains.statistics["diverging"], sampler).poor
        return {name: engine.thinned(draws) for name, draws in chains.sites.items()}, poor

    return engine.run(
        getattr(fitted or model, "__name__", "the model"),
        simulator,
        infer,
        datasets=datasets,
        seed=seed,
        alpha=alpha,
        settings={"sampler": asdict(sampler), "observed": list(names)},
        progress=progress,
    )


def _check_fitted(conditioned: Callable[[Sites], None], truth: Sites, data: Sites) -> None:
    """Refuse a fitted model that does not observe the data, or whose parameters are others."""
    observed: set[str] = set()
    shapes: dict[str, tuple[int, ...]] = {}

    def record(one: Sites) -> None:
        started = handlers.substitute(handlers.seed(conditioned, 0), substitute_fn=init_to_uniform)
        for name, site in handlers.trace(started).get_trace(one).items():
            if site["type"] == "sample" and site["is_observed"]:
                observed.add(name)
            elif site["type"] in ("sample", "deterministic"):
                shapes[name] = np.shape(site["value"])

    with TRACING, jax.enable_x64(True), blamed("the fitted model"):
        jax.eval_shape(record, {name: array[0] for name, array in data.items()})
    for name in sorted(set(data) - observed):
        raise InputError(f"the fitted model has no sample site '{name}', so it never sees the data")
    for name, array in truth.items():
        if name not in shapes:
            raise InputError(f"the fitted model has no site '{name}', which the model has")
        if shapes[name] != array.shape[1:]:
            raise InputError(
                f"the site '{name}' has the shape {array.shape[1:]} in the model, "
                f"and {shapes[name]} in the fitted model"
            )
