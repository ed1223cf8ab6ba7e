"""A NumPyro model as a source of true parameters, data sets and test quantities."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro import distributions, handlers

from hierarchical.sampling.driver import stacks_matrices
from hierarchical.sampling.tracing import TRACING
from klmodels.errors import InputError, check_choice
from klmodels.runtime import evaluate

Sites = dict[str, np.ndarray]
Quantity = Callable[[Mapping[str, Array]], Array]

LOG_LIKELIHOOD = "log_likelihood"
_KEY_TAG = 0x534243  # Keeps these keys apart from those that the methods derive from the seed.


class Simulator:
    """Draws from `model()`, whose `observed` sites are the data and whose others are parameters.

    The test quantities are every element of every parameter except those named in `omit`, the
    joint log-likelihood of the `scored` sites, and the `extra` functions of all the sites.

    >>> import numpyro
    >>> def model():
    ...     mu = numpyro.sample("mu", distributions.Normal())
    ...     numpyro.sample("y", distributions.Normal(mu).expand([3]))
    >>> truth, data = Simulator(model, ("y",)).draw(0, np.arange(10))
    >>> truth["mu"].shape, data["y"].shape
    ((10,), (10, 3))
    """

    def __init__(
        self,
        model: Callable[[], Any],
        observed: tuple[str, ...],
        *,
        scored: tuple[str, ...] | None = None,
        extra: Mapping[str, Quantity] | None = None,
        omit: Collection[str] = (),
    ) -> None:
        self._model, self._scored = model, scored or observed
        self._extra, self._omit = dict(extra or {}), omit
        names = _sample_sites(model)
        if not observed:
            raise InputError("name at least one observed site")
        for name in observed:
            check_choice("sample site", name, names)
        self.observed = observed
        self.parameters = tuple(name for name in names if name not in observed)
        if not self.parameters:
            raise InputError("every sample site is observed, so there is nothing to calibrate")
        for name in {LOG_LIKELIHOOD, *self.parameters}.intersection(self._extra):
            raise InputError(f"the test quantity '{name}' exists already; choose another name")
        self._draw = jax.jit(self._draw_all, static_argnames="over")
        self._measure = jax.jit(self._measure_all, static_argnames="over")

    def draw(self, seed: int, streams: np.ndarray) -> tuple[Sites, Sites]:
        """Parameters from the prior and the data they generate, one set for each stream number."""
        sites = _evaluate(self._draw, seed, streams)
        for name in (*self.parameters, *self.observed):
            if broken := np.count_nonzero(
                ~np.isfinite(sites[name].reshape(len(streams), -1)).all(1)
            ):
                raise InputError(
                    f"the model simulates NaN or infinity at the site '{name}', in {broken} of "
                    f"{len(streams)} data sets; check that its priors allow only valid arguments"
                )
        return {n: sites[n] for n in self.parameters}, {n: sites[n] for n in self.observed}

    def quantities(self, parameters: Sites, data: Sites) -> Sites:
        """Every test quantity as (datasets, draws), from parameters (datasets, draws, ...)."""
        computed = _evaluate(self._measure, parameters, data)
        arrays = parameters | {name: computed[name] for name in (*self._extra, LOG_LIKELIHOOD)}
        found = {}
        for name, array in sorted(arrays.items(), key=lambda item: item[1].ndim):
            for index in np.ndindex(array.shape[2:]):
                label = f"{name}[{','.join(map(str, index))}]" if index else name
                if label not in self._omit:
                    found[label] = array[(..., *index)]
        return found

    def is_parameter(self, quantity: str) -> bool:
        """Whether a test quantity is a parameter, or an element of one."""
        return quantity in self.parameters or quantity.rpartition("[")[0] in self.parameters

    def _draw_all(self, seed: Array, streams: Array, over: Callable[..., Any]) -> Any:
        return over(partial(self._draw_one, seed), streams)

    def _measure_all(self, parameters: Sites, data: Sites, over: Callable[..., Any]) -> Any:
        def each_draw(dataset: tuple[Sites, Sites]) -> Any:
            return over(partial(self._measure_one, data=dataset[1]), dataset[0])

        return over(each_draw, (parameters, data))

    def _draw_one(self, seed: Array, stream: Array) -> dict[str, Array]:
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(_KEY_TAG), seed), stream)
        trace = handlers.trace(handlers.seed(self._model, key)).get_trace()
        return {name: trace[name]["value"] for name in (*self.parameters, *self.observed)}

    def _measure_one(self, parameters: Sites, data: Sites) -> dict[str, Array]:
        trace = handlers.trace(handlers.substitute(self._model, parameters | data)).get_trace()
        values = {name: site["value"] for name, site in trace.items()}
        found = {name: jnp.asarray(function(values)) for name, function in self._extra.items()}
        terms = [trace[name]["fn"].log_prob(values[name]).sum() for name in self._scored]
        return found | {LOG_LIKELIHOOD: jnp.stack(terms).sum()}


def _evaluate(kernel: Any, *arrays: Any) -> Sites:
    """Run a kernel that maps a function `over` arrays: all at once, unless that could hang."""
    with TRACING, jax.enable_x64(True):
        stacked = stacks_matrices(kernel.lower(*arrays, over=_vectorised).as_text())
        return evaluate(kernel, *arrays, over=lax.map if stacked else _vectorised)


def _vectorised(function: Callable[[Any], Any], arrays: Any) -> Any:
    return jax.vmap(function)(arrays)


def _sample_sites(model: Callable[[], Any]) -> list[str]:
    """The model's sample sites in order. Refuses a model that cannot generate its own data."""
    names: list[str] = []

    def check(site: dict[str, Any]) -> None:
        if site["type"] != "sample":
            return
        name, prior = site["name"], site["fn"]
        if site["is_observed"]:
            raise InputError(
                f"the site '{name}' is already observed or is a factor; calibration simulates "
                "the data, so call the model with obs=None and without factors"
            )
        while prior is not None:
            switched_off = getattr(prior, "_mask", True) is False
            if switched_off or isinstance(prior, distributions.ImproperUniform):
                raise InputError(f"the site '{name}' has an improper prior, which has no draws")
            prior = getattr(prior, "base_dist", None)
        names.append(name)

    def run() -> None:
        handlers.seed(handlers.substitute(model, substitute_fn=check), 0)()

    with TRACING, jax.enable_x64(True):
        jax.eval_shape(run)
    return names
