"""Calibration of a method made by `model_method`, through the code that fits a user's table."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from numpyro.primitives import Messenger

from klmodels.errors import InputError
from klmodels.tables.batch import Batch

from ..methods.plugins import blamed
from ..methods.registry import Method, NotApplicableError, Workspace, methods_available
from ..methods.user import UserModel
from ..methods.user.model_fitting import bind, fit_equal_sizes
from ..methods.user.model_function import SiteShapes, inspected
from . import engine
from .request import Request
from .results import Calibration
from .simulator import Simulator, Sites


def user_model_of(method: str | Method) -> UserModel | None:
    """The user's model behind a method, or behind its registered name with or without the interval.

    >>> user_model_of("mfv/hpb") is None
    True
    """
    if isinstance(method, Method):
        return method.compute if isinstance(method.compute, UserModel) else None
    name = str(method).strip().lower()
    found = [
        known.compute
        for known in methods_available()
        if isinstance(known.compute, UserModel) and name in (known.name, known.name.split("/")[0])
    ]
    if len(found) > 1:
        raise InputError(f"'{name}' may be {' or '.join(m.name for m in found)}; name one")
    return found[0] if found else None


def calibrate_method(model: UserModel, request: Request) -> Calibration:
    """Simulate tables like the design by calling the model with `values=None`; rank the truth."""
    rows = request.design.consensus
    if rows.uncertainties is None:
        raise InputError("a design needs uncertainties, and this table has none")
    simulator, sites = _simulator(model, Batch.from_table(request.design))

    def tables(data: Sites, streams: np.ndarray) -> Batch:
        return Batch.from_arrays(
            data[simulator.observed[0]],
            rows.uncertainties,
            minus=rows.minus,
            plus=rows.plus,
            dof=rows.dof,
            groups=rows.groups,
            correlation=rows.correlation,
            streams=streams,
        )

    def infer(data: Sites, streams: np.ndarray) -> tuple[Sites, np.ndarray]:
        workspace = Workspace(tables(data, streams), request.settings)
        fit = fit_equal_sizes(model, request.sampler, workspace, every_site=True)
        draws = {name: engine.thinned(fit.chains.sites[name]) for name in simulator.parameters}
        return draws, fit.diagnostics.poor

    def compare(truth: Sites, data: Sites, streams: np.ndarray) -> Sites:
        if model.target not in truth:
            truth = simulator.quantities({n: array[:, None] for n, array in truth.items()}, data)
        return request.others_below(tables(data, streams), truth[model.target].ravel())

    described = {
        "target": model.target,
        "priors": dict.fromkeys(sites.latent, "as in the model"),
        "asymmetric": bool({"minus", "plus"} & set(model.columns)),
        "fault": None,
        "sampler": asdict(request.sampler),
    }
    return request.run(model.name, simulator, infer, compare, described)


class _EachRow(Messenger):
    """Draws a value for each row from a site that only its `obs` gave that shape."""

    def __init__(self, site: str, rows: int) -> None:
        super().__init__()
        self._site, self._rows = site, rows

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] == "sample" and message["name"] == self._site:
            likelihood = message["fn"]
            if not likelihood.event_shape:
                message["fn"] = likelihood.expand((self._rows,))


def _simulator(model: UserModel, design: Batch) -> tuple[Simulator, SiteShapes]:
    try:
        bound, columns = bind(model, design)
    except NotApplicableError as error:
        raise InputError(f"{model.name} cannot run on this design: {error}") from error
    sites = inspected(bound, columns)
    if len(sites.holding_values) != 1:
        raise InputError(
            f"to simulate tables, the model of {model.name} must pass its values whole and "
            "unchanged to one site, as obs=values"
        )
    without_values = {name: column[0] for name, column in columns.items()} | {"values": None}

    def generate() -> None:
        with _EachRow(sites.holding_values[0], int(design.counts[0])):
            bound.call(without_values)

    target = model.target
    if sites.latent.get(target):
        raise InputError(f"to be ranked, the target '{target}' of {model.name} must be a scalar")
    extra = {} if target in sites.latent else {target: lambda values: values[target].sum()}
    with blamed(f"called with values=None to simulate a table, the model of {model.name}"):
        simulator = Simulator(generate, sites.holding_values, extra=extra)
    return simulator, sites
