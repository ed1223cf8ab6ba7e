"""Every chosen method's answer for one table, side by side."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from decimal import Decimal
from importlib import metadata
from typing import Any

import numpy as np

from klmodels.batch import Batch
from klmodels.errors import unknown
from klmodels.measurements import Measurements
from klmodels.runtime import Progress, no_progress
from klmodels.weighting import WeightedMean, weighted_mean

from .registry import Estimates, Method, Outcome, Workspace, resolve
from .settings import Settings

SCHEMA = 1
_DOMINANT_WEIGHT = 0.5
_SIGNIFICANT = 0.01


@dataclass(frozen=True, eq=False)
class Result:
    """One method's answer in the user's units, with None for what it does not give.

    `exact` holds "estimate", "low" and "high" with every digit; the attributes of those names
    round them to float64. When `status` is not "ok", `details["reason"]` says why.
    """

    method: str
    kind: str
    status: str
    exact: Mapping[str, Decimal | None]
    se: float | None
    scale: float | None
    scale_name: str
    summary: str = field(repr=False)
    details: Mapping[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    artifact: Any = field(default=None, repr=False)

    def _rounded(self, name: str) -> float | None:
        number = self.exact[name]
        return None if number is None else float(number)

    @property
    def estimate(self) -> float | None:
        """The combined value."""
        return self._rounded("estimate")

    @property
    def low(self) -> float | None:
        """The interval's lower endpoint."""
        return self._rounded("low")

    @property
    def high(self) -> float | None:
        """The interval's upper endpoint."""
        return self._rounded("high")

    def to_dict(self) -> dict[str, Any]:
        """The result as `combine --format json` gives it, with `Decimal` locations."""
        return {
            "method": self.method,
            "kind": self.kind,
            "status": self.status,
            "estimate": self.exact["estimate"],
            "se": self.se,
            "low": self.exact["low"],
            "high": self.exact["high"],
            "scale": self.scale,
            "details": dict(self.details),
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results for one table. Index it by a method's name.

    `warnings` are about the table; each result has its own as well. `weighted` holds the
    influence and group diagnostics, if the table has uncertainties.
    """

    table: Measurements
    settings: Settings
    results: tuple[Result, ...]
    warnings: tuple[str, ...]
    weighted: WeightedMean | None

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, method: str) -> Result:
        for result in self.results:
            if result.method == method:
                return result
        raise unknown("result", method, [result.method for result in self.results])

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.all_warnings])

    def _repr_html_(self) -> str:
        from html import escape

        warnings = "".join(f"<li>{escape(warning)}</li>" for warning in self.all_warnings)
        table = self.to_frame().to_html(index=False, na_rep="")
        return f"{table}<p>Intervals at {100 * self.settings.level:g}%.</p><ul>{warnings}</ul>"

    @property
    def headline(self) -> Result | None:
        """The result of the method chosen in advance to come first, if it ran and gave one."""
        from .methods import HEADLINE

        return next((r for r in self.results if r.method == HEADLINE and r.status == "ok"), None)

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """The table's warnings, then the results', each once with the methods it concerns."""
        methods: dict[str, list[str]] = {}
        for result in self.results:
            for warning in result.warnings:
                methods.setdefault(warning, []).append(result.method)
        return (*self.warnings, *(f"{', '.join(n)}: {text}" for text, n in methods.items()))

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per method."""
        import pandas as pd

        numbers = ["estimate", "se", "low", "high", "scale"]
        frame = pd.DataFrame(
            {name: getattr(result, name) for name in ("method", "kind", "status", *numbers)}
            | {"reason": result.details.get("reason", "")}
            for result in self.results
        )
        return frame.astype(dict.fromkeys(numbers, float))

    def to_dict(self) -> dict[str, Any]:
        """The document of `combine --format json`, with `Decimal` locations."""
        table, weighted = self.table, self.weighted
        return {
            "schema": SCHEMA,
            "n": len(table.consensus),
            "level": self.settings.level,
            "headline": self.headline.method if self.headline else None,
            "results": [result.to_dict() for result in self.results],
            "warnings": list(self.all_warnings),
            "groups": [asdict(group) for group in weighted.groups] if weighted else [],
            "influence": _influence(weighted) if weighted else None,
            "input": {
                "source": table.source,
                "sha256": table.sha256,
                "quantity": table.quantity,
                "unit": table.unit,
                "rows": len(table),
                "excluded": [table.labels[row] for row in np.flatnonzero(~table.included)],
                "notes": list(table.notes),
            },
            "settings": asdict(self.settings),
            "versions": versions(),
        }


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    found = {"python": platform.python_version()}
    for package in ("klmodels", "jax", "numpy", "scipy", "numpyro", "arviz"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def _influence(weighted: WeightedMean) -> dict[str, Any]:
    heaviest, mover = int(np.argmax(weighted.leverage)), int(np.argmax(np.abs(weighted.shifts)))
    return {
        "chi_square": weighted.chi_square,
        "p_value": weighted.p_value,
        "effective_count": weighted.effective_count,
        "top_three_weight": weighted.top_three_weight,
        "largest_weight": {
            "label": weighted.labels[heaviest],
            "weight": float(weighted.leverage[heaviest]),
        },
        "largest_shift": {"label": weighted.labels[mover], "shift": float(weighted.shifts[mover])},
    }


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
    results: list[Result] = []
    for method in chosen:
        progress("methods", len(results), len(chosen))
        results.append(result_of(method, method.run(workspace), workspace))
    progress("methods", len(results), len(chosen))
    with settings.execution.scope():
        weighted = None if table.uncertainties is None else weighted_mean(table)
    return Comparison(table, settings, tuple(results), tuple(_warnings(table, weighted)), weighted)


def as_table(source: Any) -> Measurements:
    """`source` itself if it is a table; otherwise what `klmodels.read` makes of it."""
    if isinstance(source, Measurements):
        return source
    from klmodels import read

    return read(source)


def result_of(method: Method, estimates: Estimates, workspace: Workspace) -> Result:
    """A batch of one's estimates, back in the user's units."""
    batch, outcome = workspace.batch, Outcome(estimates.outcomes[0])
    with workspace.settings.execution.scope():
        explanation = estimates.explain()
    details, warnings = dict(explanation.details), explanation.warnings
    low = high = np.nan
    if outcome == Outcome.OK:
        low, high = estimates.distribution.interval(workspace.settings.level)[0]
        if not np.isfinite(low + high):
            outcome, low, high = Outcome.WITHHELD, np.nan, np.nan
        elif low == high:
            warnings += (
                "the interval has no width because values are tied, not because it is exact",
            )
    if outcome != Outcome.OK:
        details.setdefault("reason", "the method gave no finite answer")
    has_estimate = outcome <= Outcome.WITHHELD
    if has_estimate and batch.correlation is not None and not method.uses_correlations:
        details["ignores_correlations"] = True
        warnings += ("the given correlations are ignored",)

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
    )


def _warnings(table: Measurements, weighted: WeightedMean | None) -> Iterator[str]:
    if len(table.consensus) < 5:
        yield (
            f"{len(table.consensus)} measurements say little about their own scatter: "
            "resampled and residual-based intervals are unreliable, and priors matter"
        )
    if weighted is None:
        yield "the table has no uncertainties, so only the equal-status methods apply"
        return
    if weighted.p_value < _SIGNIFICANT and table.correlation is None:
        yield (
            f"the measurements scatter more than their uncertainties allow: chi-square "
            f"{weighted.chi_square:.1f} on {len(weighted.labels) - 1} degrees of freedom "
            f"({_probability(weighted.p_value)})"
        )
    if weighted.groups_p_value is not None and weighted.groups_p_value < _SIGNIFICANT:
        ordered = sorted(weighted.groups, key=lambda group: group.weighted_mean)
        low, high = ordered[0], ordered[-1]
        yield (
            f"the groups disagree ({_probability(weighted.groups_p_value)}): '{high.name}' lies "
            f"{float(high.weighted_mean - low.weighted_mean):.3g} above '{low.name}', "
            "so one pooled value may describe neither"
        )
    row = int(np.argmax(weighted.leverage))
    # Of two rows one always has half the weight; it dominates when it has twice the other's.
    if weighted.leverage[row] > (_DOMINANT_WEIGHT if len(weighted.labels) > 2 else 2 / 3):
        yield (
            f"one measurement dominates: '{weighted.labels[row]}' carries "
            f"{weighted.leverage[row]:.0%} of the weight, and leaving it out moves the weighted "
            f"mean by {weighted.shifts[row]:+.3g}"
        )


def _probability(p_value: float) -> str:
    return f"p = {p_value:.1g}" if p_value > 1e-15 else "p < 1e-15"
