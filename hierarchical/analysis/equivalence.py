"""Degrees of equivalence: how far each study lies from the consensus, and how far it might."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from klmodels.distributions import NormalMixture
from klmodels.notebook import ShownByFields
from klmodels.tables.measurements import Measurements
from klmodels.tables.shared_errors import own_errors_of

from ..models.inference import Inference
from ..quadrature.driver import joined

# Rows whose quantiles are solved together, which bounds the memory.
_ROWS_AT_ONCE = 32


@dataclass(frozen=True)
class Equivalence(ShownByFields):
    """A study's value minus the consensus, in the data's units.

    `uncertainty` is the standard deviation of that difference under the posterior predictive
    (None where there is none), and `expanded` is half the width of its central 95%. Both include
    the between-study spread, as in the NIST Consensus Builder. An error that the row shares with
    the consensus cancels in them, as it does in the difference.

    >>> row = Equivalence("A", True, difference=0.3, uncertainty=0.1, expanded=0.2)
    >>> abs(row.difference) > row.expanded  # The study is out at 95%.
    True
    """

    label: str
    included: bool
    difference: float
    uncertainty: float | None
    expanded: float


def degrees_of_equivalence(table: Measurements, fitted: Inference) -> list[Equivalence]:
    """One for every row of the table, left-out rows too."""
    studies, unit = fitted.specification.record.studies, float(fitted.batch.unit[0])
    consensus = float(fitted.location.quantile([0.5])[0, 0])
    differences = table.centred - fitted.batch.centre[0] - unit * consensus
    has_variance = np.isfinite(fitted.sd[0]) and studies.has_variance(fitted.data.take(0))
    laws, found = repeats(table, fitted), []
    while some := list(itertools.islice(laws, _ROWS_AT_ONCE)):
        parts = [([row], (law.weights, law.means, law.sds)) for row, law in enumerate(some)]
        together = NormalMixture(*joined(parts))
        halves = np.diff(together.interval(0.95))[:, 0] / 2
        found += (unit * np.column_stack([np.sqrt(together.variance), halves])).tolist()
    rows = zip(table.labels, table.included.tolist(), differences.tolist(), found, strict=True)
    return [
        Equivalence(label, included, difference, sd if has_variance else None, expanded)
        for label, included, difference, (sd, expanded) in rows
    ]


def repeats(table: Measurements, fitted: Inference) -> Iterator[NormalMixture]:
    """For each row of the table, where a repeat of its study would fall, in standardised units.

    A repeat has a new effect and a new error of its own, and shares the errors that its row does.
    """
    model, data, unit = fitted.specification.record, fitted.data.take(0), fitted.batch.unit[0]
    quoted = np.asarray(table.uncertainties) / unit
    covariance, own = None, quoted
    if table.correlation is not None and model.uses_correlations:
        covariance = table.correlation * np.outer(quoted, quoted)
        own = own_errors_of(table) / unit
    if covariance is not None or model.studies.always_repeats:
        weights, sites = fitted.weighted_sites()
        points = {name: values[0] for name, values in sites.items()}
        means, sds = model.studies.repeats(data, points, covariance, own, table.included)
        for mean, sd in zip(means.T, sds.T, strict=True):
            yield NormalMixture.of(weights, mean, sd)
        return
    position = np.cumsum(table.included) - 1
    for row, error in enumerate(quoted):
        if data.dof is not None and table.included[row] and np.isfinite(data.dof[position[row]]):
            yield fitted.predict_each(fitted.pooled("sigma")[..., position[row]])
        else:
            yield fitted.predict(error)
