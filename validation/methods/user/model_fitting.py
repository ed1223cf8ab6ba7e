"""Fitting a user's model to every data set of a batch, in the tables' own units and rows."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from hierarchical.sampling import driver
from hierarchical.sampling.diagnostics import Diagnostics, diagnose
from hierarchical.sampling.sampler import LIGHT, THOROUGH, Sampler
from hierarchical.sampling.survey import Hints
from klmodels.distributions import Draws
from klmodels.tables.batch import Batch

from ..bayesian import sampling_record
from ..details import Details, Parameter, PosteriorMean
from ..plugins import blamed
from ..registry import Estimates, Explanation, NotApplicableError, Outcome, Workspace
from .model import UserModel
from .model_function import LOG_LIKELIHOOD, Bound, SiteShapes, inspected
from .model_posterior import ModelPosterior

# Stands for the infinite dof of an exactly known uncertainty, at which densities are NaN.
EXACT_DOF = 1e6
# The steps of float64 that the smallest uncertainty must span, at the size of the values.
_LEAST_STEPS = 100
_REASONS = {
    "digits": "in the table's own units, float64 cannot resolve the uncertainties; "
    "subtract a round number from the values",
    "no density": "the sampler found no parameters at which the model's density is finite and "
    "above zero; check its supports, and that no scale can be negative",
    "stuck": "the chains never moved; the model's gradient may be NaN",
}


@dataclass(frozen=True, eq=False)
class Fit:
    """The chains of data sets with one number of rows."""

    columns: dict[str, np.ndarray]
    sites: SiteShapes
    chains: driver.Chains
    diagnostics: Diagnostics


def bind(model: UserModel, batch: Batch) -> tuple[Bound, dict[str, np.ndarray]]:
    """The model and its columns (datasets, rows) in the user's units, for tables of one size."""
    rows = int(batch.counts[0])
    columns = {"values": batch.locations(batch.values[:, :rows])}
    if batch.uncertainties is not None:
        for name in ("uncertainties", "minus", "plus"):
            columns[name] = batch.widths(getattr(batch, name)[:, :rows])
        if "covariance" in model.columns:
            errors = columns["uncertainties"]
            correlation = np.eye(rows) if batch.correlation is None else batch.correlation
            shared = correlation[..., :rows, :rows]
            columns["covariance"] = shared * errors[:, :, None] * errors[:, None, :]
    if batch.dof is not None:
        columns["dof"] = np.minimum(batch.dof[:, :rows], EXACT_DOF)
    elif "dof" in model.required:
        columns["dof"] = np.full((len(batch), rows), EXACT_DOF)
    groups = None
    if batch.groups is not None and "groups" in model.columns:
        groups = tuple(batch.groups[:rows].tolist())
    elif "groups" in model.required:
        raise NotApplicableError("the model takes groups, and the table has none")
    return Bound(model, groups), {name: columns[name] for name in columns if name in model.columns}


def estimates(model: UserModel, workspace: Workspace) -> Estimates:
    """The posterior of the target for each data set. Each number of rows compiles once."""
    batch, settings = workspace.batch, workspace.settings
    sampler = model.sampler or (LIGHT if workspace.table is None else THOROUGH)
    sampler = sampler.resized(settings.chains, settings.warmup, settings.draws)
    draws = np.full((len(batch), sampler.chains, sampler.draws), np.nan)
    poor = np.zeros(len(batch), bool)
    resolvable, fit = _resolvable(batch), None
    for count in np.unique(batch.counts[resolvable]):
        members = np.flatnonzero(resolvable & (batch.counts == count))
        part = Workspace(batch.take(members), settings, progress=workspace.progress)
        fit = fit_equal_sizes(model, sampler, part, every_site=workspace.table is not None)
        draws[members] = fit.chains.sites[model.target].reshape(-1, *draws.shape[1:])
        poor[members] = fit.diagnostics.poor
    lost = ~np.isfinite(draws).all(axis=(1, 2))
    stuck = (draws == draws[:, :, :1]).all(axis=(1, 2))
    draws[lost | stuck] = np.nan
    standardised = batch.standardise(draws.reshape(len(batch), -1).T).T
    location = Draws.of(standardised)

    def explain() -> Explanation:
        if fit is None or lost[0] or stuck[0]:
            cause = "digits" if fit is None else "no density" if lost[0] else "stuck"
            return Explanation.of(reason=_REASONS[cause])
        return _explain(model, fit, workspace)

    return Estimates(
        estimate=location.quantile([0.5])[:, 0],
        distribution=location,
        se=standardised.std(axis=1, ddof=1),
        outcome=np.where(resolvable, Outcome.OK, Outcome.NOT_APPLICABLE),
        rates={"badly_sampled": poor},
        explain=explain,
    )


def _widths(batch: Batch) -> np.ndarray:
    """Each row's uncertainty in the user's units. Without any, the table's unit stands in."""
    return batch.widths(
        np.ones_like(batch.values) if batch.uncertainties is None else batch.uncertainties
    )


def _resolvable(batch: Batch) -> np.ndarray:
    steps = _widths(batch) / np.spacing(np.abs(batch.locations(batch.values)).clip(1e-100))
    return np.all(steps >= _LEAST_STEPS, axis=1, where=batch.mask)


def fit_equal_sizes(
    model: UserModel, sampler: Sampler, workspace: Workspace, every_site: bool
) -> Fit:
    """Sample the workspace's data sets, which all have one number of rows.

    Unless `every_site`, only the target and the scalar latent sites are kept and diagnosed: among
    many data sets, sites with an entry for each row would take most of the time and memory.
    """
    batch = workspace.batch
    bound, columns = bind(model, batch)
    sites = inspected(bound, columns)
    latent = [name for name, shape in sites.latent.items() if every_site or not shape]
    monitored = list(dict.fromkeys([model.target, *latent]))
    order = np.argsort(columns["values"], axis=1)
    values, widths = (np.take_along_axis(a, order, 1) for a in (columns["values"], _widths(batch)))
    with blamed(f"the model of {model.name}", only_in=model.function):
        chains = driver.sample(
            bound,
            columns,
            batch.streams,
            sampler,
            seed=workspace.settings.seed,
            keep=None if every_site else tuple(monitored),
            fuse=True,
            execution=workspace.settings.execution,
            progress=workspace.progress,
            hints=Hints(values, widths, target=model.target),
        )
    draws = {name: chains.sites[name] for name in monitored}
    return Fit(columns, sites, chains, diagnose(draws, chains.statistics["diverging"], sampler))


def _explain(model: UserModel, fit: Fit, workspace: Workspace) -> Explanation:
    found, level = fit.diagnostics, workspace.settings.level
    sites = {name: draws[0] for name, draws in fit.chains.sites.items()}
    scores = {name: sites.pop(LOG_LIKELIHOOD + name, None) for name in fit.sites.observed}
    records: list[Details] = [
        PosteriorMean(Decimal(repr(float(sites[model.target].mean())))),
        sampling_record(found, model.target, bool(found.poor[0])),
    ]
    # A parameter's name becomes a key of the result's details, and must not replace another.
    taken = {model.target, "reason", *(key for record in records for key in record.entries())}
    for name, draws in sites.items():
        if draws.ndim == 2 and name not in taken:
            points = np.quantile(draws.astype(float), [0.5, (1 - level) / 2, (1 + level) / 2])
            records.append(Parameter(name, *points.tolist()))
    warnings = []
    if found.poor[0]:
        warnings.append(f"badly sampled, so do not quote it: {'; '.join(found.problems())}")
    warnings += _far_from_the_data(model.target, sites[model.target], workspace.batch)
    table = workspace.table
    posterior = ModelPosterior(
        method=model.name,
        target=model.target,
        sites=sites,
        statistics={name: values[0] for name, values in fit.chains.statistics.items()},
        log_likelihood={name: score for name, score in scores.items() if score is not None},
        columns={name: column[0] for name, column in fit.columns.items()},
        observed=(*fit.sites.holding_values, "values")[0],
        labels=() if table is None else tuple(table.consensus.labels),
        unit="" if table is None else table.unit,
        seed=workspace.settings.seed,
        input_sha256="" if table is None else table.sha256,
        warnings=tuple(warnings),
    )
    return Explanation.of(*records, warnings=warnings, artifact=posterior)


def _far_from_the_data(target: str, draws: np.ndarray, batch: Batch) -> list[str]:
    """A prior written for other units, or for another quantity, shows in this way."""
    values, widths = batch.locations(batch.values)[batch.mask], _widths(batch)[batch.mask]
    median = np.median(draws)
    if np.min(values - 5 * widths) <= median <= np.max(values + 5 * widths):
        return []
    return [
        f"the posterior median of {target}, {median:.6g}, lies beyond every measurement by more "
        "than five times its uncertainty; check that the priors are in the table's units"
    ]
