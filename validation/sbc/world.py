"""The simulated world of a built-in model: its design, its proper priors and its data sets."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hierarchical.data import Data
from hierarchical.models import MODELS
from hierarchical.priors import TauPrior, median_uncertainty
from hierarchical.specification import Specification
from klmodels.batch import Batch
from klmodels.measurements import Measurements

from .simulator import Simulator, Sites

_MU_PRIOR_WIDTH = 10.0  # In median quoted uncertainties.


def default_design() -> Measurements:
    """Eight studies in three groups, whose uncertainties fall from 2 to 0.5 with a median of 1."""
    uncertainties = [2.0, 1.6, 1.25, 1.0, 1.0, 0.8, 0.625, 0.5]
    return Measurements(np.zeros(8), uncertainties, groups=list("ABCABCAB"))


class World:
    """Simulates tables with the uncertainties, groups, dof and correlations of `design`.

    A prior that follows the data is no prior to simulate from, so each is fixed at the value it
    has for `design`. Everything is in the standardised units of `design`, around zero.
    """

    def __init__(self, specification: Specification, design: Measurements) -> None:
        self.design = Batch.from_table(design)
        template = specification.data(self.design).take(0)
        self.mu_sd = _MU_PRIOR_WIDTH * float(median_uncertainty(self.design)[0])
        self.priors = specification.priors(self.design, design.unit)
        self.priors["mu"] = f"normal(0, {self.design.widths([self.mu_sd])[0]:.4g})"
        fixed = TauPrior(template.tau_family, float(template.tau_scale))
        self.specification = replace(specification, tau_prior=fixed)
        self._template = template.replace(values=None, mu_prior=(0.0, self.mu_sd))

        options: dict[str, Any] = {}
        observed: tuple[str, ...] = ("value",)
        if template.dof is not None:
            observed += ("quoted_variance",)
            # A row with infinite dof has a sigma and a quoted variance that nothing uses.
            if unused := np.flatnonzero(np.isinf(template.dof)).tolist():
                options = {"omit": {f"sigma[{row}]" for row in unused}, "scored": ("value",)}
        model = partial(MODELS[specification.model], self._template)
        self.simulator = Simulator(model, observed, **options)

    def batch(self, data: Sites, streams: np.ndarray, dropped: int = 0) -> Batch:
        """Simulated data as the methods get it, without the last `dropped` rows."""
        design, errors = self.design, self._template.uncertainties
        if "quoted_variance" in data:
            uncertain = np.isfinite(self._template.dof)
            errors = np.where(uncertain, np.sqrt(data["quoted_variance"]), errors)
        sides = (1.0, 1.0) if self._template.sides is None else self._template.sides
        return Batch.from_arrays(
            data["value"],
            errors,
            minus=sides[0] * errors,
            plus=sides[1] * errors,
            counts=np.full(len(streams), design.width - dropped),
            dof=design.dof,
            groups=None if design.groups is None else design.groups.tolist(),
            correlation=design.correlation,
            streams=streams,
        )

    def data(self, batch: Batch) -> Data:
        """The model's input for `batch`, under the priors that generated it."""
        data = self.specification.data(batch)
        if data.dof is not None:
            data = data.replace(sigma_scale=self._template.sigma_scale / batch.unit)
        return data.replace(mu_prior=(batch.standardise(0.0), self.mu_sd / batch.unit))
