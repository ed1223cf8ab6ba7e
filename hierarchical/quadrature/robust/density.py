"""Whole tables' density under the robust model, on a grid of tau and the centre."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from klmodels.numerics.grids import taken

from ..sums import BLOCK
from . import device, likelihood
from .likelihood import LEAST_LOG, WildSets, joint_densities, wild_density
from .priors import Constants
from .tables import Tables


@dataclass(frozen=True, eq=False)
class Density:
    """The joint density of some tables with tau and the centre. `sets` are those of linked rows."""

    tables: Tables
    constants: Constants
    sets: WildSets | None

    def take(self, tables: Any) -> Density:
        """Some of the tables."""
        return replace(self, tables=taken(self.tables, tables))

    @property
    def knee(self) -> np.ndarray:
        """The least tau at which the likelihood or the prior changes."""
        core = self.constants.tau_scale * self.constants.tau_dof**0.5
        return self.tables.finest[:, :1] * min(1.0, core)

    def internal_error(self, tau: np.ndarray) -> np.ndarray:
        """Shape (tables, case, tau)."""
        return likelihood.internal_error(
            self.tables.own, ~self.tables.best, self.tables.finest, tau
        )

    def _columns(self, rows: np.ndarray) -> np.ndarray:
        """The value and three errors of the marked rows, (rows, 4, tables)."""
        tables = self.tables
        columns = np.array([tables.values, tables.minus, tables.plus, tables.wild_errors])
        return columns[:, rows].reshape(4, len(rows), -1).transpose(2, 0, 1)

    def joint_densities(
        self, rows: np.ndarray, tau: np.ndarray, centre: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The marked rows as regular and as wild, in blocks of (rows, tables, tau, centre)."""
        columns, size = self._columns(rows), max(1, BLOCK // (tau.size * centre.shape[1]))
        for start in range(0, len(columns), size):
            value, minus, plus, error = columns[start : start + size, ..., None, None].swapaxes(
                0, 1
            )
            sides = (plus, plus) if np.array_equal(minus, plus) else (minus, plus)
            gap, share = centre[:, None] - value, self.constants.wild_share
            yield joint_densities(gap, *sides, error, tau[..., None], share)

    def log_density(self, tau: np.ndarray, centre: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Shape (tables, case, tau, centre). `sizes` counts each axis's nodes without padding."""
        tables, share = self.tables, self.constants.wild_share
        others, best = ~tables.linked & ~tables.best, ~tables.linked & tables.best
        if len(tau) >= device.LEAST_TABLES:
            rest = device.log_likelihood(self._columns(others), tau, centre, sizes, share)
        else:
            rest = np.zeros((*tau.shape, centre.shape[1]))
            for regular, wild in self.joint_densities(others, tau, centre):
                rest += np.log(regular + wild).sum(axis=0)
        prior = likelihood.tau_log_prior(self.constants, tables.finest, tau)
        total = rest[:, None] + prior[..., None]
        for cases in self.joint_densities(best, tau, centre):
            for case, density in enumerate(cases):
                total[:, case] += np.log(np.maximum(density[0], np.finfo(float).tiny))
        if self.sets is not None:
            total += self.by_set(self.sets, tau[0], centre[0])[1]
        return np.asarray(total)

    def by_set(
        self, sets: WildSets, tau: np.ndarray, centre: np.ndarray
    ) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """The linked rows' density: for each case, its sets and their terms; and its logarithm.

        The terms are (sets, tau, centre), relative to the largest. The logarithm of their whole sum
        is (case, tau, centre).
        """
        tables, share, ever = self.tables, self.constants.wild_share, sets.wild.any(axis=0)
        values, errors = tables.values[tables.linked], tables.wild_errors[tables.linked]
        gap = centre - values[ever, None, None]
        wild = np.log(share * wild_density(gap, errors[ever, None, None], tau[:, None]))
        terms = sets.regular_log_density(sets.rotated(values), sets.rotated(1.0), tau, centre)
        terms += np.tensordot(sets.wild[:, ever].astype(float), wild, axes=1)
        terms += np.log1p(-share) * sets.regular.sum(axis=1)[:, None, None]
        cases, logs = [], np.full((2, *terms.shape[1:]), -np.inf)
        for case, marks in enumerate((sets.regular, sets.wild)):
            # If the best row is not linked, every set belongs to both cases.
            members = np.flatnonzero(marks[:, tables.best[tables.linked]].all(axis=1))
            peak = terms[members].max(axis=0, initial=-np.inf)
            densities = np.exp(np.maximum(terms[members] - peak, LEAST_LOG))
            if members.size:
                logs[case] = peak + np.log(densities.sum(axis=0))
            cases.append((members, densities))
        return cases, logs
