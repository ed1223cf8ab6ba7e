"""The posterior of a user's model for one table, as ArviZ data and as a figure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hierarchical.analysis.arviz_adapter import container, write_netcdf
from klmodels.errors import check_choice
from klmodels.notebook import as_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = 5
_TRACE_POINTS = 500


@dataclass(frozen=True, eq=False, repr=False)
class ModelPosterior:
    """The `artifact` of a result from `model_method`. Everything is in the model's own units.

    `sites` (latent and deterministic), `statistics` and `log_likelihood` (by observed site) have
    shape (chains, draws, ...). `columns` are what the model was given, and `observed` is the
    site that holds the values.

    >>> sites = {"mu": np.random.default_rng(0).normal(880, 0.3, size=(4, 100))}
    >>> posterior = ModelPosterior("mine/nuts", "mu", sites, {}, {}, {}, "x", (), "s", 0, "", ())
    >>> posterior
    <mine/nuts: 4 chains of 100 draws of mu>
    >>> posterior.figure().axes[0].get_xlabel()
    'mu (s)'
    """

    method: str
    target: str
    sites: Mapping[str, np.ndarray]
    statistics: Mapping[str, np.ndarray]
    log_likelihood: Mapping[str, np.ndarray]
    columns: Mapping[str, np.ndarray]
    observed: str
    labels: tuple[str, ...]
    unit: str
    seed: int
    input_sha256: str
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        chains, draws = self.sites[self.target].shape[:2]
        return f"<{self.method}: {chains} chains of {draws:,} draws of {', '.join(self.sites)}>"

    def _repr_html_(self) -> str:
        import pandas as pd

        scalars = {name: self.sites[name].astype(float).ravel() for name in self._scalars}
        rows = {name: (np.median(d), d.mean(), d.std(ddof=1)) for name, d in scalars.items()}
        summary = pd.DataFrame.from_dict(rows, orient="index", columns=["median", "mean", "sd"])
        return as_html(repr(self)[1:-1], summary, warnings=self.warnings, number="{:.10g}")

    def draws(self, site: str | None = None) -> np.ndarray:
        """A site's draws, by default the target's, with shape (chains, draws, ...)."""
        check_choice("site", site or self.target, self.sites)
        return self.sites[site or self.target]

    def to_arviz(self) -> Any:
        """Posterior, log-likelihood, sampler statistics and data. Rows are named "study"."""
        given = dict(self.columns)
        values = given.pop("values")
        groups = {
            "posterior": self.sites,
            "log_likelihood": self.log_likelihood,
            "sample_stats": self.statistics,
            "observed_data": {self.observed: values},
            "constant_data": given,
        }
        drawn = {**self.sites, **self.log_likelihood}
        by_row = [name for name, column in given.items() if column.ndim == 1]
        by_row += [name for name, draws in drawn.items() if draws.shape[2:] == values.shape]
        # Dimensions go by name, and a multivariate site has one log-likelihood for all its rows.
        if self.observed not in self.log_likelihood:
            by_row.append(self.observed)
        attributes = {
            "model": self.method,
            "target": self.target,
            "unit": self.unit,
            "seed": self.seed,
            "input_sha256": self.input_sha256,
            "warnings": "\n".join(self.warnings),
        }
        return container(groups, attributes, study=(self.labels, by_row))

    def to_netcdf(self, path: str | Path) -> None:
        """Write `to_arviz()` to a file, atomically."""
        write_netcdf(self.to_arviz(), path)

    @property
    def caption(self) -> str:
        """What `figure` shows."""
        names = ", ".join(self._scalars[:_PANELS])
        return (
            f"{self.method}: the posterior of {names}, shaded over the credible "
            "interval, and each chain's draws in order."
        )

    @property
    def _scalars(self) -> list[str]:
        scalars = [name for name, draws in self.sites.items() if draws.ndim == 2]
        return list(dict.fromkeys([self.target, *scalars]))

    def figure(self, level: float = 0.6827) -> Figure:
        """A histogram and the chains' traces, for the target and up to four other scalar sites."""
        from klmodels.figures import style

        names = self._scalars[:_PANELS]
        figure, rows = style.new_figure(
            len(names), 2, size=(9.0, 0.4 + 2.3 * len(names)), squeeze=False
        )
        for name, (left, right) in zip(names, rows, strict=True):
            draws: np.ndarray = self.sites[name].astype(float)
            draws = draws.reshape(len(draws), -1)
            unit = f" ({self.unit})" if self.unit and name == self.target else ""
            label = style.literal(name + unit, 40)
            _histogram(left, draws.ravel(), level)
            left.set(xlabel=label, ylabel="posterior density", yticks=[])
            every = -(-draws.shape[1] // _TRACE_POINTS)
            right.plot(np.arange(0, draws.shape[1], every), draws.T[::every], lw=0.5, alpha=0.8)
            right.set(xlabel="draw", ylabel=label)
        return figure


def _histogram(axes: Axes, draws: np.ndarray, level: float) -> None:
    from klmodels.figures import style

    tail = min(0.002, (1 - level) / 4)
    first, low, high, last = np.quantile(draws, [tail, (1 - level) / 2, (1 + level) / 2, 1 - tail])
    # Heavy tails would squeeze the peak into one bin.
    first, last = max(first, low - 4 * (high - low)), min(last, high + 4 * (high - low))
    counts, edges = np.histogram(draws, 60, (first, last))
    density = counts / (draws.size * np.diff(edges))
    axes.stairs(density, edges, color=style.BLUE, lw=1.5)
    axes.stairs(density, edges.clip(low, high), color=style.SKY, alpha=0.4, fill=True)
    axes.locator_params(axis="x", nbins=5)
