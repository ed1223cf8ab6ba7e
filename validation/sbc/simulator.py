"""A NumPyro model as a source of true parameters, data sets and test quantities."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from numpyro import distributions, handlers

from hierarchical.sampling.diagnostics import constant
from hierarchical.sampling.driver import stacks_matrices
from hierarchical.sampling.tracing import TRACING
from klmodels.errors import InputError, check_choice
from klmodels.runtime import evaluate

from ..methods.failures import blamed
from ..methods.user.model_function import is_factor
from ..simulation.staleness import model_signature

Sites = dict[str, np.ndarray]
Quantity = Callable[[Mapping[str, Array]], Array]

LOG_LIKELIHOOD = "log_likelihood"
_KEY_TAG = 0x534243  # Keeps these keys apart from those that the methods derive from the seed.
_OR_GIVEN = "or draw the truth from the posterior, with given= (--given)"


class Site(NamedTuple):
    """A site of the `kind` "latent", "observed" or "deterministic".

    It is `free` if it is drawn, and its support fixes no element, as it does the diagonal of a
    correlation matrix.
    """

    kind: str
    shape: tuple[int, ...]
    dtype: np.dtype
    free: bool


class Simulator:
    """Draws from `model()`, whose `observed` sites are the data and whose others are parameters.

    The test quantities are every element of every parameter and, if `deterministic`, of every such
    site, except those named in `omit`; the joint log-likelihood of the `scored` sites; and the
    `extra` functions of all the sites. Unless the truth is `from_prior`, it is handed to `draw`,
    and the model may have improper priors, factors and other data.
    """

    def __init__(
        self,
        model: Callable[[], Any],
        observed: tuple[str, ...],
        *,
        from_prior: bool = True,
        deterministic: bool = True,
        scored: tuple[str, ...] | None = None,
        extra: Mapping[str, Quantity] | None = None,
        omit: Collection[str] = (),
    ) -> None:
        self._model, self.observed, self._scored = model, observed, scored or observed
        self._extra, self._omit = dict(extra or {}), omit
        sites = sites_of(model, partial(_checked_start, from_prior))
        drawn = {name: site for name, site in sites.items() if site.kind == "latent"}
        if not observed:
            raise InputError("name at least one observed site")
        for name in observed:
            check_choice("sample site", name, drawn)
        self.parameters = {name: site for name, site in drawn.items() if name not in observed}
        if not self.parameters:
            raise InputError("every sample site is observed, so there is nothing to calibrate")
        for name in {LOG_LIKELIHOOD, *self.parameters}.intersection(self._extra):
            raise InputError(f"the test quantity '{name}' exists already; choose another name")
        # A user's own test quantity takes the place of a deterministic site with its name.
        taken = {LOG_LIKELIHOOD, *self._extra}
        derived = (name for name, site in sites.items() if site.kind == "deterministic")
        self._derived = [name for name in derived if deterministic and name not in taken]

    def draw(
        self, seed: int, streams: np.ndarray, truth: Sites | None = None
    ) -> tuple[Sites, Sites]:
        """Parameters and the data they generate, one set for each stream number."""
        sites = self._evaluate(Simulator._draw_all, seed, streams, self._typed(truth or {}))
        for name in (*self.parameters, *self.observed):
            if broken := np.count_nonzero(~all_finite(sites[name])):
                raise InputError(
                    f"the model simulates NaN or infinity at the site '{name}', in {broken} of "
                    f"{len(streams)} data sets; check that its priors allow only valid arguments"
                )
        return {n: sites[n] for n in self.parameters}, {n: sites[n] for n in self.observed}

    def quantities(self, parameters: Sites, data: Sites) -> Sites:
        """Every test quantity as (datasets, draws), from parameters (datasets, draws, ...)."""
        with blamed("a test quantity"):
            computed = self._evaluate(Simulator._measure_all, self._typed(parameters), data)
        names = (*self._derived, *self._extra, LOG_LIKELIHOOD)
        arrays = parameters | {name: computed[name] for name in names}
        found = {}
        for name, array in sorted(arrays.items(), key=lambda item: item[1].ndim):
            for index in np.ndindex(array.shape[2:]):
                label = f"{name}[{','.join(map(str, index))}]" if index else name
                if label not in self._omit:
                    found[label] = array[(..., *index)].astype(float)
        return found

    def is_fixed(self, quantity: str, values: np.ndarray) -> np.ndarray:
        """For each data set's `values`, whether they are of a site that no draw moves."""
        names = {quantity, quantity.rpartition("[")[0]}
        if any(site.free for name, site in self.parameters.items() if name in names):
            # At a large offset, a parameter's whole posterior can be as narrow as rounding.
            return (values == values[:, :1]).all(axis=1)
        return constant(values, axis=1) & bool(names & {*self.parameters, *self._derived})

    def signature(self) -> list[float]:
        """Numbers that change with the model or with a test quantity."""

        def with_quantities() -> None:
            values = _values(handlers.trace(self._model).get_trace())
            for name, function in self._extra.items():
                numpyro.deterministic(f"quantity {name}", jnp.asarray(function(values)))

        with blamed("a test quantity"):
            return model_signature(with_quantities)

    def _typed(self, parameters: Sites) -> Sites:
        """A user's draws arrive as floats, and a model may index an array by a discrete one."""
        found = {}
        for name, draws in parameters.items():
            dtype = self.parameters[name].dtype
            found[name] = draws.astype(float if dtype.kind == "f" else dtype)
            if dtype.kind != "f" and np.any(found[name] != draws):
                raise InputError(f"the site '{name}' is discrete, and its draws are not integers")
        return found

    def _evaluate(self, method: Callable[..., Any], *arrays: Any) -> Sites:
        """Run a method that maps a function `over` arrays: all at once, unless that could hang."""
        # The simulator is a static argument, and each call of SBC makes a new one.
        kernel = jax.jit(method, static_argnames=("self", "over"))
        with TRACING, jax.enable_x64(True):
            stacked = stacks_matrices(kernel.lower(self, *arrays, over=_vectorised).as_text())
            return evaluate(
                partial(kernel, self), *arrays, over=_in_turn if stacked else _vectorised
            )

    def _draw_all(self, seed: Array, streams: Array, truth: Sites, over: Callable[..., Any]) -> Any:
        def draw(stream: Array, truth: Sites) -> dict[str, Array]:
            key = jax.random.fold_in(jax.random.fold_in(jax.random.key(_KEY_TAG), seed), stream)
            model = handlers.seed(handlers.substitute(self._model, truth), key)
            trace = handlers.trace(model).get_trace()
            return {name: trace[name]["value"] for name in (*self.parameters, *self.observed)}

        return over(draw, streams, truth)

    def _measure_all(self, parameters: Sites, data: Sites, over: Callable[..., Any]) -> Any:
        def measure(data: Sites, draw: Sites) -> dict[str, Array]:
            trace = handlers.trace(handlers.substitute(self._model, draw | data)).get_trace()
            values = _values(trace)
            found = {name: jnp.asarray(values[name]) for name in self._derived}
            found |= {name: jnp.asarray(extra(values)) for name, extra in self._extra.items()}
            terms = [trace[name]["fn"].log_prob(values[name]).sum() for name in self._scored]
            return found | {LOG_LIKELIHOOD: jnp.stack(terms).sum()}

        return over(lambda one, draws: over(partial(measure, one), draws), data, parameters)


def all_finite(array: np.ndarray) -> np.ndarray:
    """For each data set on the first axis, whether all its numbers are finite."""
    return np.isfinite(array).reshape(len(array), -1).all(axis=1)


def _values(trace: Mapping[str, Any]) -> dict[str, Array]:
    return {name: site["value"] for name, site in trace.items()}


def _vectorised(function: Callable[..., Any], *arrays: Any) -> Any:
    return jax.vmap(function)(*arrays)


def _in_turn(function: Callable[..., Any], *arrays: Any) -> Any:
    return lax.map(lambda each: function(*each), arrays)


def _is_improper(prior: Any) -> bool:
    if getattr(prior, "_mask", True) is False or isinstance(prior, distributions.ImproperUniform):
        return True
    return hasattr(prior, "base_dist") and _is_improper(prior.base_dist)


def _is_free(prior: Any) -> bool:
    support = prior.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support.event_dim == 0 and not isinstance(prior, distributions.Delta)


def _checked_start(from_prior: bool, site: dict[str, Any]) -> Array | None:
    """A value for a site that has no draws. If the truth is `from_prior`, there may be none."""
    if site["type"] != "sample":
        return None
    name, prior = site["name"], site["fn"]
    if from_prior and is_factor(site):
        raise InputError(
            f"the site '{name}' is a numpyro.factor, which has no draws; simulate from a model "
            f"with a distribution in its place and pass this one as fitted=, {_OR_GIVEN}"
        )
    if from_prior and site["is_observed"]:
        raise InputError(
            f"the site '{name}' is already observed; calibration simulates the data, so call "
            f"the model with obs=None, {_OR_GIVEN}"
        )
    if site["is_observed"] or not _is_improper(prior):
        return None
    if from_prior:
        raise InputError(
            f"the site '{name}' has an improper prior, which has no draws; make it proper, "
            f"{_OR_GIVEN}"
        )
    return prior.support.feasible_like(jnp.zeros(prior.shape(site["kwargs"]["sample_shape"])))


def sites_of(model: Callable[[], Any], start: Callable[..., Any]) -> dict[str, Site]:
    """The model's sites in order, without computing any. `start` may give a site its value."""
    found = {}

    def run() -> None:
        started = handlers.substitute(handlers.seed(model, 0), substitute_fn=start)
        for name, site in handlers.trace(started).get_trace().items():
            kind = site["type"]
            if kind == "sample":
                kind = "observed" if site["is_observed"] else "latent"
            elif kind != "deterministic":
                continue
            value, free = jnp.asarray(site["value"]), kind == "latent" and _is_free(site["fn"])
            found[name] = Site(kind, value.shape, value.dtype, free)

    with TRACING, jax.enable_x64(True):
        jax.eval_shape(run)
    return found
