"""A user's NumPyro function: what it asks for, how it is called, and what can be wrong with it."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers

from hierarchical.sampling.sampler import is_function
from hierarchical.sampling.tracing import TRACING
from klmodels.errors import InputError
from klmodels.tables.batch import Batch

from ..failures import blamed
from .model_columns import COVARIATE, ModelFunction

# Marks the sites that hold each observed site's log-density.
LOG_LIKELIHOOD = "log_likelihood:"


@dataclass(frozen=True)
class Bound:
    """A user's model as `driver.sample` calls it: with one mapping of a table's columns.

    `groups` are held here, not in the mapping, so that the model gets them as a NumPy array and
    can size a plate by them.
    """

    model: ModelFunction
    groups: tuple[int, ...] | None = None

    def known(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """One table's columns under the names that a signature has for them."""
        found: dict[str, Any] = {} if self.groups is None else {"groups": np.array(self.groups)}
        for name, column in columns.items():
            if name.startswith(COVARIATE):
                found.setdefault("covariates", {})[name.removeprefix(COVARIATE)] = column
            else:
                found[name] = column
        return found

    def observed(self, columns: Mapping[str, Any], position: int, sites: list[str]) -> Any:
        """What an inference function gets: one table's columns, and its values under `sites`."""
        table = self.known({name: column[position] for name, column in columns.items()})
        return table | dict.fromkeys(sites, table["values"])

    def call(self, columns: Mapping[str, Any]) -> None:
        """Run the function on the columns that its signature names."""
        known = self.known(columns)
        given = {name: known[column] for name, column in self.model.arguments if column in known}
        parameters = inspect.signature(self.model.function).parameters.values()
        leading = [given.pop(p.name, p.default) for p in parameters if p.kind is p.POSITIONAL_ONLY]
        self.model.function(*leading, **given)

    def __call__(self, columns: Mapping[str, Any]) -> None:
        for name, site in list(handlers.trace(self.call).get_trace(columns).items()):
            if site["type"] == "sample" and site["is_observed"]:
                numpyro.deterministic(LOG_LIKELIHOOD + name, log_density(site))


def bind(model: ModelFunction, batch: Batch) -> tuple[Bound, dict[str, np.ndarray]]:
    """The model and its columns, each (datasets, rows), for a batch without padding."""
    groups = None
    if batch.groups is not None and "groups" in model.columns:
        groups = tuple(batch.groups.tolist())
    return Bound(model, groups), model.columns_of(batch)


@dataclass
class ModelSites:
    """A model's sites by kind, with their shapes. `observed` includes the `factors`."""

    latent: dict[str, tuple[int, ...]] = field(default_factory=dict)
    deterministic: dict[str, tuple[int, ...]] = field(default_factory=dict)
    observed: dict[str, tuple[int, ...]] = field(default_factory=dict)
    factors: list[str] = field(default_factory=list)
    # The observed sites whose `obs` is the table's values, as they were given.
    holding_values: list[str] = field(default_factory=list)
    # The observed sites whose log-density depends on the values, and on any column.
    reading_values: list[str] = field(default_factory=list)
    reading_table: list[str] = field(default_factory=list)


def inspected(bound: Bound, columns: Mapping[str, np.ndarray]) -> ModelSites:
    """The model's sites for columns of shape (datasets, ...). A faulty model is refused."""
    who, sites = f"the model of {bound.model.name}", ModelSites()

    def start(site: dict[str, Any]) -> Array | None:
        if site["type"] == "param":
            raise InputError(
                f"{who} has the numpyro.param '{site['name']}'; give it a prior instead"
            )
        if site["type"] != "sample" or site["is_observed"]:
            return None
        discrete = site["fn"].support.is_discrete
        if discrete and not is_function(bound.model.inference):
            raise InputError(
                f"{who} has the discrete latent site '{site['name']}', which NUTS, SVI and Laplace "
                "cannot fit; sum it out, as numpyro.distributions.MixtureGeneral does, or give a "
                "sampler of your own as inference="
            )
        # Cut off from the values, so that a prior that looks at them does not count as a fit.
        return jnp.ones(
            site["fn"].shape(site["kwargs"]["sample_shape"]), int if discrete else float
        )

    def log_likelihoods(values: Array, rest: dict[str, Array]) -> list[Array]:
        model = handlers.substitute(handlers.seed(bound.call, 0), substitute_fn=start)
        found = []
        for name, site in handlers.trace(model).get_trace(rest | {"values": values}).items():
            if site["type"] == "sample" and site["is_observed"]:
                terms = log_density(site)
                if jnp.size(site["value"]) == values.size < terms.size:
                    raise InputError(
                        f"{who} counts each value {terms.size // values.size} times: at the site "
                        f"'{name}', {values.size} values broadcast to the shape {terms.shape}"
                    )
                found.append(terms)
                sites.observed[name] = terms.shape
                if site["value"] is values:
                    sites.holding_values.append(name)
                if is_factor(site):
                    sites.factors.append(name)
            elif site["type"] == "sample":
                sites.latent[name] = jnp.shape(site["value"])
                site["fn"].log_prob(site["value"])
            elif site["type"] == "deterministic":
                sites.deterministic[name] = jnp.shape(site["value"])
        return found

    with TRACING, jax.enable_x64(True), numpyro.validation_enabled(True), blamed(who):
        rest = {name: jax.ShapeDtypeStruct(each.shape[1:], float) for name, each in columns.items()}
        program = jax.make_jaxpr(log_likelihoods)(rest.pop("values"), rest).jaxpr
    sites.reading_values += compress(sites.observed, _reached(program, program.invars[:1]))
    sites.reading_table += compress(sites.observed, _reached(program, program.invars))
    _check(bound.model, sites)
    return sites


def _check(model: ModelFunction, sites: ModelSites) -> None:
    who, target = f"the model of {model.name}", model.target
    if not sites.reading_values:
        raise InputError(
            f"{who} never observes the values, so its posterior would be its prior; "
            "pass them to a sample site, as in numpyro.sample('x', ..., obs=values)"
        )
    known = sites.latent | sites.deterministic
    if target not in known:
        raise InputError(
            f"{who} has no latent or deterministic site '{target}' to report; "
            f"it has {', '.join(known) or 'none'}; name the consensus with target="
        )
    if np.prod(known[target]) != 1:
        raise InputError(
            f"the target '{target}' of {model.name} must be one number, and has the shape "
            f"{known[target]}; name the consensus with numpyro.deterministic"
        )
    if not sites.latent:
        raise InputError(f"{who} has no latent site to sample")


def log_density(site: Mapping[str, Any]) -> Array:
    """The terms that a traced sample site adds to the model's log-density."""
    density = site["fn"].log_prob(site["value"])
    return density if site["scale"] is None else site["scale"] * density


def is_factor(site: Mapping[str, Any]) -> bool:
    """Whether a sample site was made by `numpyro.factor`."""
    return bool(site["is_observed"] and site["infer"].get("is_auxiliary"))


def _reached(program: Any, inputs: Sequence[Any]) -> list[bool]:
    """For each output of a jaxpr, whether a chain of its operations leads there from `inputs`."""
    reached = set(map(id, inputs))
    for operation in program.eqns:
        if any(id(variable) in reached for variable in operation.invars):
            reached.update(map(id, operation.outvars))
    return [id(output) in reached for output in program.outvars]
