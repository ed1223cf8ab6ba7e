"""Fitting a user's model to every data set of a batch, in the tables' own units and rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from hierarchical.posterior import quantiles
from hierarchical.sampling import driver
from hierarchical.sampling.diagnostics import Diagnostics
from hierarchical.sampling.sampler import LIGHT, THOROUGH, inference_name, is_function
from hierarchical.sampling.survey import Hints
from klmodels.tables.batch import Batch

from ..bayesian import sampling_record
from ..details import Details, Parameter, PosteriorMean
from ..failures import blamed
from ..interface import Estimates, Explanation, Outcome, Workspace
from .model_columns import ModelFunction
from .model_draws import call_inference, checked_draws, evenly_spaced
from .model_function import LOG_LIKELIHOOD, Bound, ModelSites, bind, inspected
from .model_posterior import ModelPosterior

# The steps of float64 that the smallest uncertainty must span, at the size of the values.
_LEAST_STEPS = 100
# With fewer draws from a user's function, the ends of a 95% interval are its extreme draws.
_LEAST_DRAWS = 40
# A posterior median this many uncertainties beyond every value is suspect.
_FAR = 5
_REASONS = {
    "digits": "in the table's own units, float64 cannot resolve the uncertainties; "
    "subtract a round number from the values",
    "year": "the model takes years, and a row has none",
    "no density": "the sampler found no parameters at which the model's density is finite and "
    "above zero; check its supports, and that no scale can be negative",
    "no peak": "the optimiser did not converge to a smooth peak with a finite density; try NUTS",
    "not finite": "the inference function gave draws that are not finite",
    "stuck": "the draws are all the same; the model's gradient may be NaN",
}


@dataclass(frozen=True)
class Approximation(Details):
    """An optimised approximation: whether it converged, and how far its restarts agree (R-hat)."""

    inference: str
    badly_sampled: bool
    converged: bool
    rhat: float | None


@dataclass(frozen=True, eq=False)
class _Fit:
    """The draws of the data sets that could be fitted. A user's function has no `diagnostics`."""

    columns: dict[str, np.ndarray]
    sites: ModelSites
    chains: driver.Chains
    diagnostics: Diagnostics | None


def estimates(model: ModelFunction, workspace: Workspace) -> Estimates:
    """The posterior of the target for each data set of a batch without padding."""
    batch = workspace.batch
    steps = _widths(batch) / np.spacing(np.abs(batch.locations(batch.values)).clip(1e-100))
    resolvable = np.all(steps >= _LEAST_STEPS, axis=1)
    years = model.columns_of(batch).get("years", batch.values)
    served = resolvable & np.isfinite(years).all(axis=1)
    if not served.any():
        reason = _REASONS["year" if resolvable[0] else "digits"]
        return Estimates.missing(len(batch), Outcome.NOT_APPLICABLE, reason)
    fit = _fit(model, batch.take(served), workspace)
    found = fit.chains.sites[model.target]
    draws = np.full((len(batch), *found.shape[1:3]), np.nan)
    draws[served] = found.reshape(found.shape[:3])
    lost = ~np.isfinite(draws).all(axis=(1, 2))
    stuck = (draws == draws[:, :, :1]).all(axis=(1, 2))
    draws[lost | stuck] = np.nan
    poor = np.zeros(len(batch), bool)
    if fit.diagnostics is not None:
        poor[served] = fit.diagnostics.poor

    def explain() -> Explanation:
        if not (lost[0] or stuck[0]):
            return _explain(model, fit, workspace)
        cause = "no peak" if "converged" in fit.chains.statistics else "no density"
        if stuck[0] or fit.diagnostics is None:
            cause = "stuck" if stuck[0] else "not finite"
        return Explanation.of(reason=_REASONS[cause])

    return Estimates.from_draws(
        draws.reshape(len(batch), -1),
        batch=batch,
        outcome=np.where(served, Outcome.OK, Outcome.NOT_APPLICABLE),
        rates={"badly_sampled": poor},
        explain=explain,
    )


def _widths(batch: Batch) -> np.ndarray:
    """Each row's uncertainty in the user's units. Without any, the table's unit stands in."""
    return batch.widths(
        np.ones_like(batch.values) if batch.uncertainties is None else batch.uncertainties
    )


def hints_for(batch: Batch, target: str) -> Hints:
    """The values of each data set, as measurements of the `target`."""
    values = batch.locations(batch.values)
    order = np.argsort(values, axis=1)
    values, widths = (np.take_along_axis(each, order, 1) for each in (values, _widths(batch)))
    return Hints(values, widths, target=target)


def _fit(model: ModelFunction, batch: Batch, workspace: Workspace) -> _Fit:
    """Among many data sets only the target and the scalar latent sites are kept and diagnosed,
    since sites with an entry for each row would take most of the time and memory."""
    settings, every_site = workspace.settings, workspace.table is not None
    bound, columns = bind(model, batch)
    sites = inspected(bound, columns)
    if callable(model.inference) and is_function(model.inference):
        draws = _own_draws(model.inference, bound, columns, sites, batch.streams, workspace)
        return _Fit(columns, sites, driver.Chains(draws, {}), None)
    sampler = model.sampler or (THOROUGH if every_site else LIGHT)
    sampler = sampler.resized(settings.chains, settings.warmup, settings.draws)
    latent = [name for name, shape in sites.latent.items() if every_site or not shape]
    monitored = tuple(dict.fromkeys([model.target, *latent]))
    with blamed(f"the model of {model.name}", only_in=model.function):
        chains = driver.sample(
            bound,
            columns,
            batch.streams,
            sampler,
            inference=model.inference,
            seed=settings.seed,
            keep=None if every_site else monitored,
            fuse=True,
            execution=settings.execution,
            progress=workspace.progress,
            hints=hints_for(batch, model.target),
        )
    return _Fit(columns, sites, chains, chains.diagnose(monitored, sampler))


def _own_draws(
    function: Callable[..., Any],
    bound: Bound,
    columns: dict[str, np.ndarray],
    sites: ModelSites,
    streams: np.ndarray,
    workspace: Workspace,
) -> dict[str, np.ndarray]:
    """The draws of a user's function, as one chain, thinned to the fewest that a data set got."""
    target, shapes = bound.model.target, sites.latent | sites.deterministic
    if workspace.table is None:
        shapes = {target: shapes[target]}
    found = []
    for position, stream in enumerate(streams):
        table = bound.observed(columns, position, sites.holding_values)
        answer = call_inference(function, table, workspace.settings.seed, stream)
        found.append(checked_draws(function, answer, shapes, [target], _LEAST_DRAWS))
        workspace.progress("fits", position + 1, len(streams))
    size = min(len(draws[target]) for draws in found)
    return {
        name: np.array([[draws[name][evenly_spaced(len(draws[name]), size)]] for draws in found])
        for name in found[0]
    }


def _diagnostic_record(model: ModelFunction, found: Diagnostics) -> Details:
    sampling = sampling_record(found, model.target, bool(found.poor[0]))
    if found.converged is None:
        return sampling
    name = inference_name(model.inference)
    return Approximation(name, sampling.badly_sampled, bool(found.converged[0]), sampling.rhat)


def _explain(model: ModelFunction, fit: _Fit, workspace: Workspace) -> Explanation:
    found, table = fit.diagnostics, workspace.table
    sites = {name: draws[0] for name, draws in fit.chains.sites.items()}
    terms = {name: sites.pop(LOG_LIKELIHOOD + name, None) for name in fit.sites.observed}
    records: list[Details] = [PosteriorMean(Decimal(repr(float(sites[model.target].mean()))))]
    warnings = []
    if found is not None:
        records.append(_diagnostic_record(model, found))
        if found.poor[0]:
            warnings.append(f"badly sampled, so do not quote it: {'; '.join(found.problems())}")
    # A parameter's name becomes a key of the result's details, and must not replace another.
    taken = {model.target, "reason", *(key for record in records for key in record.entries())}
    for name, draws in sites.items():
        if draws.ndim == 2 and name not in taken:
            points = quantiles(draws.astype(float), workspace.settings.level)
            records.append(Parameter(name, **points))
    # The target of a regression, such as its slope, need not lie among the values.
    if not {"years", "covariates"} & set(model.columns):
        warnings += _far_from_the_data(model.target, sites[model.target], workspace.batch)
    by_chains = found is not None and found.converged is None
    posterior = ModelPosterior(
        method=model.name,
        target=model.target,
        sites=sites,
        statistics={name: each[0] for name, each in fit.chains.statistics.items() if by_chains},
        log_likelihood=_log_likelihood(terms, fit.sites, workspace.batch.width),
        columns={name: column[0] for name, column in fit.columns.items()},
        observed=(*fit.sites.holding_values, "values")[0],
        labels=() if table is None else tuple(table.consensus.labels),
        unit="" if table is None else table.unit,
        seed=workspace.settings.seed,
        input_sha256="" if table is None else table.sha256,
        warnings=tuple(warnings),
    )
    return Explanation.of(*records, warnings=warnings, artifact=posterior)


def _log_likelihood(terms: dict[str, Any], sites: ModelSites, rows: int) -> dict[str, np.ndarray]:
    """The log-likelihood by site, with the factors that belong to it added to that of the values.

    Those are the factors that read the values, or that read the table and have a term for each
    row. Any other is part of the prior. Terms that are not all by row are summed.
    """
    if any(each is None for each in terms.values()):
        return {}
    found = {name: each for name, each in terms.items() if name not in sites.factors}
    readers = [name for name in sites.reading_values if name in found]
    name_of_values = (*sites.holding_values, *readers, "values")[0]
    parts = [found[name_of_values]] if name_of_values in found else []
    for name in sites.factors:
        by_row = sites.observed[name] == (rows,) and name in sites.reading_table
        if by_row or name in sites.reading_values:
            parts.append(terms[name])
    if len({part.shape for part in parts}) > 1:
        parts = [part.reshape(*part.shape[:2], -1).sum(axis=2) for part in parts]
    if parts:
        found[name_of_values] = np.sum(parts, axis=0)
    return found


def _far_from_the_data(target: str, draws: np.ndarray, batch: Batch) -> list[str]:
    """A prior written for other units, or for another quantity, shows in this way."""
    values, widths = batch.locations(batch.values), _widths(batch)
    median = np.median(draws)
    if np.min(values - _FAR * widths) <= median <= np.max(values + _FAR * widths):
        return []
    return [
        f"the posterior median of {target}, {median:.6g}, lies beyond every measurement by more "
        "than five times its uncertainty; check that the priors are in the table's units"
    ]
