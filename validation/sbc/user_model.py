"""A user's NumPyro model as a subject: any model, or that of a method from `model_method`.

In posterior SBC the two data sets share every latent site, a row's own effect too: the second is
a repeat of the same measurements. The prior and any factor count once.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer import init_to_feasible
from numpyro.primitives import Messenger

from hierarchical.sampling import driver
from hierarchical.sampling.diagnostics import Diagnostics
from hierarchical.sampling.sampler import THOROUGH, inference_name, is_function
from hierarchical.sampling.survey import Hints
from klmodels.errors import InputError
from klmodels.tables.batch import Batch

from ..methods.failures import blamed
from ..methods.interface import NotApplicableError
from ..methods.user.model_columns import ModelFunction
from ..methods.user.model_draws import call_inference
from ..methods.user.model_fitting import hints_for
from ..methods.user.model_function import bind, inspected, log_density
from ..simulation.staleness import model_signature
from .simulator import Quantity, Simulator, Sites, sites_of
from .subject import (
    GIVEN_STREAMS,
    Fits,
    Fitting,
    Subject,
    count_of,
    doubled,
    tables_like,
    taken,
    thinned,
)


class AnyModel(Subject):
    """Simulates from `model()`, and fits `fitted()` or else the model itself.

    `observed` has the shape of each observed site's data, where that is known.
    """

    def __init__(
        self,
        name: str,
        model: Callable[[], Any],
        observed: Mapping[str, tuple[int, ...] | None],
        given: Sites | None = None,
        fitted: Callable[[], Any] | None = None,
        quantities: Mapping[str, Quantity] | None = None,
    ) -> None:
        self.name, self.given, self._model, self._fitted = name, given, model, fitted or model
        shapes = {site: shape for site, shape in observed.items() if shape is not None}
        self.simulator = Simulator(
            _Unobserved(model, shapes), tuple(observed), from_prior=given is None, extra=quantities
        )
        self.described = {"observed": list(observed), "quantities": list(quantities or ())}
        if given is not None:
            numbers = b"".join(array.astype(float).tobytes() for array in given.values())
            self.described["given_sha256"] = hashlib.sha256(numbers).hexdigest()
        if fitted is not None:
            self._check_fitted()

    def conditioned(self, data: Sites) -> None:
        """The model that is fitted to one simulated data set, and to the given one with it."""
        if self.given is None:
            handlers.condition(self._fitted, data)()
            return
        first = handlers.trace(handlers.condition(self._fitted, self.given)).get_trace()
        shared = {name: site["value"] for name, site in first.items() if site["type"] == "sample"}
        with handlers.block():
            second = handlers.trace(handlers.condition(self._fitted, shared | data)).get_trace()
        numpyro.factor("second data set", sum(log_density(second[name]).sum() for name in data))

    def hints(self, data: Sites) -> Hints:
        """What is known of the posterior of each data set."""
        return Hints()

    def joined(self, data: Sites) -> Sites:
        """Each data set after the given one, if there is one, end to end."""
        return data | {
            name: np.array([np.concatenate(np.atleast_1d(first, second)) for second in data[name]])
            for name, first in (self.given or {}).items()
        }

    def observations(self, data: Sites) -> list[Any]:
        """What a user's function gets for each data set."""
        return [taken(data, position) for position in range(count_of(data))]

    def _sample(
        self, model: Any, data: Sites, streams: np.ndarray, fitting: Fitting, hints: Hints
    ) -> tuple[Sites, Diagnostics]:
        names = tuple(self.simulator.parameters)
        chains = driver.sample(
            model,
            data,
            streams,
            fitting.sampler,
            inference=fitting.inference,
            seed=fitting.seed,
            keep=names,
            fuse=True,
            execution=fitting.execution,
            hints=hints,
        )
        return chains.sites, chains.diagnose(names, fitting.sampler)

    def fit(self, truth: Sites, data: Sites, streams: np.ndarray, fitting: Fitting) -> Fits:
        if is_function(fitting.inference):
            return self.fit_by_function(self.observations(self.joined(data)), streams, fitting)
        # A chain that starts at the truth hides poor mixing, so that is its last resort.
        hints = replace(self.hints(data), fallback=truth)
        draws, diagnostics = self._sample(self.conditioned, data, streams, fitting, hints)
        return Fits({name: thinned(each) for name, each in draws.items()}, diagnostics.poor)

    def sample_given(self, stream: int, fitting: Fitting) -> tuple[Sites, list[str]]:
        data = taken(self.given or {}, np.newaxis)
        draws, diagnostics = self._sample(
            lambda data: handlers.condition(self._model, data)(),
            data,
            np.array([stream]),
            replace(fitting, inference="nuts", sampler=THOROUGH),
            self.hints(data),
        )
        pooled = {name: np.concatenate(each[0]) for name, each in draws.items()}
        return pooled, diagnostics.problems()

    def truth_given(self, stream: int, fitting: Fitting) -> tuple[Sites, list[str]]:
        """A user's function draws the truth too, since NUTS may not be able to."""
        if not (callable(function := fitting.inference) and is_function(function)):
            return super().truth_given(stream, fitting)
        seed, stream = fitting.seed, GIVEN_STREAMS + stream
        (observed,) = self.observations(taken(self.given or {}, np.newaxis))
        with blamed(f"on the given data, the inference function {inference_name(function)}"):
            answer = call_inference(function, observed, seed, stream)
        draws = self.checked(function, answer)
        return taken(draws, np.random.default_rng([seed, stream]).integers(count_of(draws))), []

    def _example(self) -> Sites:
        return self.given or taken(self.simulator.draw(0, np.arange(1))[1], 0)

    def signature(self) -> list[float]:
        return super().signature() + model_signature(partial(self.conditioned, self._example()))

    def _check_fitted(self) -> None:
        """Refuse a fitted model that does not observe the data, or whose parameters are others."""
        data = self._example()
        with blamed("the fitted model"):
            sites = sites_of(handlers.condition(self._fitted, data), init_to_feasible)
        observed = {name for name, site in sites.items() if site.kind == "observed"}
        for name in sorted(set(data) - observed):
            raise InputError(f"the fitted model has no sample site '{name}' to see the data")
        for name, site in self.simulator.parameters.items():
            if name not in sites.keys() - observed:
                raise InputError(f"the fitted model has no site '{name}', which the model has")
            if sites[name].shape != site.shape:
                raise InputError(
                    f"the site '{name}' has the shape {site.shape} in the model, "
                    f"and {sites[name].shape} in the fitted model"
                )


class MethodModel(AnyModel):
    """The model of a method, on tables like `design`, whose values count if they are `given`.

    To simulate from the prior it is called with `values=None`. A prior that reads the values is no
    prior to draw from, but in posterior SBC it reads the given ones, and so stays fixed.
    """

    target: str
    design: Batch

    def __init__(self, name: str, method: ModelFunction, design: Batch, given: bool) -> None:
        try:
            self._bound, columns = bind(method, design)
        except NotApplicableError as error:
            raise InputError(f"{method.name} cannot run on this design: {error}") from error
        sites = inspected(self._bound, columns)
        if len(sites.holding_values) != 1:
            raise InputError(
                f"to simulate tables, the model of {method.name} must pass its values whole and "
                "unchanged to one sample site, as obs=values. If its likelihood is a "
                "numpyro.factor, pass it as fitted= to calibrate_model, beside a model that draws"
            )
        self._site, self.target, self._first = sites.holding_values[0], method.target, design
        if sites.latent.get(self.target):
            raise InputError(f"to be ranked, the target '{self.target}' must be a scalar")
        self._columns = taken(columns, 0)
        self.design = doubled(design) if given else design
        model = partial(self._bound.call, self._columns | ({} if given else {"values": None}))
        data = {self._site: self._columns["values"]} if given else None
        extra = {self.target: self._as_scalar} if sites.deterministic.get(self.target) else {}
        called = "" if given else "called with values=None to simulate a table, "
        with blamed(f"{called}the model of {method.name}"):
            super().__init__(name, model, {self._site: (design.width,)}, data, quantities=extra)
        self.described |= {
            "target": self.target,
            "priors": dict.fromkeys(sites.latent, "as in the model"),
            "asymmetric": bool({"minus", "plus"} & set(method.columns)),
            "fault": None,
        }

    def _as_scalar(self, sites: Mapping[str, Any]) -> Any:
        return sites[self.target].sum()

    def conditioned(self, data: Sites) -> None:
        if self.given is None:
            self._bound.call(self._columns | {"values": data[self._site]})
        else:
            super().conditioned(data)

    def tables(self, data: Sites, streams: np.ndarray) -> Batch:
        return tables_like(self.design, self.joined(data)[self._site], streams)

    def _as_tables(self, data: Sites) -> Batch:
        """Data sets as tables, whether or not each has been joined to the given one."""
        values = data[self._site]
        design = self._first if values.shape[1] == self._first.width else self.design
        return tables_like(design, values, np.arange(len(values)))

    def hints(self, data: Sites) -> Hints:
        return hints_for(self._as_tables(data), self.target)

    def observations(self, data: Sites) -> list[Any]:
        bound, columns = bind(self._bound.model, self._as_tables(data))
        return [bound.observed(columns, k, [self._site]) for k in range(count_of(data))]


class _Unobserved(Messenger):
    """Draws the sites in `shapes` afresh, with those shapes, which only `obs` may have given."""

    def __init__(self, model: Callable[[], Any], shapes: Mapping[str, tuple[int, ...]]) -> None:
        super().__init__()
        self.fn, self._shapes = model, shapes

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] != "sample" or message["name"] not in self._shapes:
            return
        name, likelihood = message["name"], message["fn"]
        shape = self._shapes[name]
        with suppress(ValueError):
            likelihood = likelihood.expand(shape[: len(shape) - likelihood.event_dim])
        if (drawn := likelihood.shape(message["kwargs"]["sample_shape"])) != shape:
            raise InputError(f"the site '{name}' has the shape {drawn}, and its data have {shape}")
        message.update(fn=likelihood, value=None, is_observed=False)
