"""Running the chosen methods on one table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from klmodels.estimation.weighting import weigh, weighted_mean
from klmodels.readers.accepting import as_table
from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from ..methods.failures import blamed
from ..methods.interface import Estimates, Method, Outcome, Workspace
from ..methods.registry import resolve
from ..methods.settings import Settings
from ..methods.sharing import batched
from .cautions import narrow_warnings, table_warnings
from .results import Comparison, Result


def compare(
    table: Any,
    methods: str | Iterable[str | Method] | None = None,
    settings: Settings | None = None,
    *,
    progress: Progress = no_progress,
    **options: Any,
) -> Comparison:
    """Run `methods` (by default, the default set) on `table`, or on anything `read` takes.

    `options` are fields of `Settings`, such as `level` or `replicates`.

    >>> compare(Measurements([1.0, 3.0], [1.0, 1.0]), "weighted/internal").results[0].estimate
    2.0
    """
    table, chosen = as_table(table), resolve(methods)
    settings = Settings.of(settings, **options)
    settings.execution.devices()
    names = tuple(method.name for method in chosen)
    workspace = Workspace(Batch.from_table(table), settings, table, names, progress)
    return comparison_of(table, chosen, workspace)[0]


def comparison_of(
    table: Measurements, methods: tuple[Method, ...], workspace: Workspace
) -> tuple[Comparison, dict[str, str]]:
    """The comparison in the table's own `workspace`, and each failed method's traceback."""
    results: list[Result] = []
    raised = {}
    for method in methods:
        workspace.progress("methods", len(results), len(methods))
        estimates = method.run(workspace)
        results.append(result_of(method, estimates, workspace))
        if estimates.failures:
            raised[method.name] = estimates.failures[0]
    workspace.progress("methods", len(results), len(methods))
    weighted = None
    if table.uncertainties is not None:
        weighted = weighted_mean(table, workspace.batch, batched(workspace, "weighted", weigh))
    warnings = tuple(table_warnings(table, weighted))
    return Comparison(
        table, workspace.settings, tuple(results), warnings, weighted, methods
    ), raised


def result_of(method: Method, estimates: Estimates, workspace: Workspace) -> Result:
    """A batch of one's estimates, back in the user's units."""
    batch, outcome = workspace.batch, Outcome(estimates.outcomes[0])
    own = blamed(f"the method {method.name}", only_in=estimates.explain)
    with workspace.settings.execution.scope(), own:
        explanation = estimates.explain()
    details = {key: item for each in explanation.records for key, item in each.entries().items()}
    details |= explanation.details
    warnings = explanation.warnings
    low = high = np.nan
    if outcome == Outcome.OK:
        low, high = estimates.distribution.interval(workspace.settings.level)[0]
        if not np.isfinite(low + high):
            outcome, low, high = Outcome.WITHHELD, np.nan, np.nan
        elif low == high:
            warnings += (
                "the interval has no width because values are tied, not because it is exact",
            )
    if outcome == Outcome.OK:
        warnings += tuple(narrow_warnings(workspace, high - low))
    else:
        details.setdefault("reason", "the method gave no finite answer")
    has_estimate = outcome <= Outcome.WITHHELD
    if has_estimate and batch.correlation is not None and not method.uses_correlations:
        details["ignores_correlations"] = True
        warnings += ("the given correlations are ignored",)
    if has_estimate and batch.covariates and not method.uses_covariates:
        details["ignores_covariates"] = True
        warnings += (f"the given covariates are ignored ({', '.join(batch.covariates)})",)

    def number(array: np.ndarray | None, unit: float) -> float | None:
        known = has_estimate and array is not None and np.isfinite(array[0])
        return unit * float(np.asarray(array)[0]) if known else None

    ends = {"estimate": estimates.estimate[0] if has_estimate else np.nan, "low": low, "high": high}
    unit = float(batch.unit[0])
    return Result(
        method=method.name,
        kind=method.kind,
        status=outcome.word,
        exact={name: batch.exact(value) for name, value in ends.items()},
        se=number(estimates.se, unit),
        scale=number(estimates.scale, 1.0 if method.scale_is_factor else unit),
        scale_name=method.scale_name,
        summary=method.summary,
        details=details,
        warnings=warnings,
        artifact=explanation.artifact,
        records=explanation.records,
        family=method.family,
        references=method.references,
    )
