"""Calibration of any NumPyro model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpyro import handlers

from hierarchical import nuts
from hierarchical.diagnostics import diagnose
from hierarchical.sampler import Sampler
from klmodels.errors import InputError
from klmodels.runtime import Execution, Progress, no_progress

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
    simulator = Simulator(lambda: model(*args, **(kwargs or {})), names, extra=quantities)

    def conditioned(data: Sites) -> None:
        handlers.condition(fitted or model, data)(*args, **(kwargs or {}))

    def infer(data: Sites, streams: np.ndarray) -> tuple[Sites, np.ndarray]:
        chains = nuts.sample(
            conditioned,
            data,
            streams,
            sampler,
            seed=seed,
            keep=simulator.parameters,
            execution=execution,
        )
        for name in sorted(set(simulator.parameters) - set(chains.sites)):
            raise InputError(f"the fitted model has no site '{name}', which the model has")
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
