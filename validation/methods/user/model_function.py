"""A user's NumPyro function: what it asks for, how it is called, and what can be wrong with it."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers

from hierarchical.sampling.tracing import TRACING
from klmodels.errors import InputError

from ..plugins import blamed
from .model import UserModel

# Marks the sites that hold each observed site's log-density.
LOG_LIKELIHOOD = "log_likelihood:"


@dataclass(frozen=True)
class Bound:
    """A user's model as `driver.sample` calls it: with one mapping of a table's columns.

    `groups` are held here, not in the mapping, so that the model gets them as a NumPy array and
    can size a plate by them.
    """

    model: UserModel
    groups: tuple[int, ...] | None = None

    def call(self, columns: Mapping[str, Any]) -> None:
        """Run the function on the columns that its signature names."""
        known = (
            dict(columns) if self.groups is None else {**columns, "groups": np.array(self.groups)}
        )
        given = {name: known[column] for name, column in self.model.arguments if column in known}
        parameters = inspect.signature(self.model.function).parameters.values()
        leading = [given.pop(p.name, p.default) for p in parameters if p.kind is p.POSITIONAL_ONLY]
        self.model.function(*leading, **given)

    def __call__(self, columns: Mapping[str, Any]) -> None:
        for name, site in list(handlers.trace(self.call).get_trace(columns).items()):
            if site["type"] == "sample" and site["is_observed"]:
                numpyro.deterministic(LOG_LIKELIHOOD + name, _log_density(site))


@dataclass(frozen=True)
class SiteShapes:
    """The shapes of a model's sites, by kind and name. `observed` includes factors."""

    latent: Mapping[str, tuple[int, ...]]
    deterministic: Mapping[str, tuple[int, ...]]
    observed: Mapping[str, tuple[int, ...]]
    # The observed sites whose `obs` is the table's values, as they were given.
    holding_values: tuple[str, ...]


def inspected(bound: Bound, columns: Mapping[str, np.ndarray]) -> SiteShapes:
    """The model's sites for columns of shape (datasets, ...). A faulty model is refused."""
    return _inspected(bound, tuple((name, array.shape[1:]) for name, array in columns.items()))


@lru_cache(maxsize=256)
def _inspected(bound: Bound, shapes: tuple[tuple[str, tuple[int, ...]], ...]) -> SiteShapes:
    who = f"the model of {bound.model.name}"
    kinds: dict[str, dict[str, tuple[int, ...]]] = {
        "latent": {},
        "deterministic": {},
        "observed": {},
    }
    holding_values = []

    def start(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        if site["fn"].support.is_discrete:
            raise InputError(
                f"{who} has the discrete latent site '{site['name']}', which NUTS cannot sample; "
                "sum it out, as numpyro.distributions.MixtureGeneral does"
            )
        # Cut off from the values, so that a prior that looks at them does not count as a fit.
        return jnp.ones(site["fn"].shape(site["kwargs"]["sample_shape"]))

    def log_likelihood(values: Array, rest: dict[str, Array]) -> Array:
        model = handlers.substitute(handlers.seed(bound.call, 0), substitute_fn=start)
        total = jnp.zeros(())
        for name, site in handlers.trace(model).get_trace(rest | {"values": values}).items():
            if site["type"] == "sample" and site["is_observed"]:
                kinds["observed"][name] = jnp.shape(site["value"])
                terms = _log_density(site)
                if jnp.size(site["value"]) == values.size < terms.size:
                    raise InputError(
                        f"{who} counts each value {terms.size // values.size} times: at the site "
                        f"'{name}', {values.size} values broadcast to the shape {terms.shape}"
                    )
                total += terms.sum()
                if site["value"] is values:
                    holding_values.append(name)
            elif site["type"] in ("sample", "deterministic"):
                kind = "latent" if site["type"] == "sample" else "deterministic"
                kinds[kind][name] = jnp.shape(site["value"])
                if kind == "latent":
                    site["fn"].log_prob(site["value"])
            elif site["type"] == "param":
                raise InputError(f"{who} has the numpyro.param '{name}'; give it a prior instead")
        return total

    with TRACING, jax.enable_x64(True), numpyro.validation_enabled(True), blamed(who):
        rest = {name: jax.ShapeDtypeStruct(shape, float) for name, shape in shapes}
        program = jax.make_jaxpr(log_likelihood)(rest.pop("values"), rest)
    if not _depends_on_first_input(program.jaxpr):
        raise InputError(
            f"{who} never observes the values, so its posterior would be its prior; "
            "pass them to a sample site, as in numpyro.sample('x', ..., obs=values)"
        )
    target, known = bound.model.target, kinds["latent"] | kinds["deterministic"]
    if target not in known:
        raise InputError(
            f"{who} has no latent or deterministic site '{target}' to report; "
            f"it has {', '.join(known) or 'none'}; name the consensus with target="
        )
    if np.prod(known[target]) != 1:
        raise InputError(
            f"the target '{target}' of {bound.model.name} must be one number, and has the shape "
            f"{known[target]}; name the consensus with numpyro.deterministic"
        )
    if not kinds["latent"]:
        raise InputError(f"{who} has no latent site to sample")
    return SiteShapes(**kinds, holding_values=tuple(holding_values))


def _log_density(site: Mapping[str, Any]) -> Array:
    density = site["fn"].log_prob(site["value"])
    return density if site["scale"] is None else site["scale"] * density


def _depends_on_first_input(program: Any) -> bool:
    """Whether any chain of a jaxpr's operations leads from its first input to its output."""
    reached = {id(program.invars[0])}
    for operation in program.eqns:
        if any(id(variable) in reached for variable in operation.invars):
            reached.update(map(id, operation.outvars))
    return id(program.outvars[0]) in reached
