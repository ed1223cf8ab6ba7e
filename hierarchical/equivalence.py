"""Degrees of equivalence: how far each study lies from the consensus, and how far it might."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from klmodels.batch import Batch
from klmodels.distributions import NormalMixture
from klmodels.measurements import Measurements


@dataclass(frozen=True)
class Equivalence:
    """A study's value minus the consensus, in the data's units.

    `uncertainty` is the standard deviation of that difference under the posterior predictive
    (None where there is none), and `expanded` is half the width of its central 95%. Both include
    the between-study spread, as in the NIST Consensus Builder.
    """

    label: str
    included: bool
    difference: float
    uncertainty: float | None
    expanded: float


def degrees_of_equivalence(
    table: Measurements,
    batch: Batch,
    consensus: float,
    predict: Callable[[int, float], NormalMixture],
    has_variance: bool,
) -> list[Equivalence]:
    """One for every row of `table`, left-out rows too.

    `consensus` is in the standardised units of `batch`, and so is `predict(row, uncertainty)`,
    the distribution of a repeat of that row's study.
    """
    unit, found = float(batch.unit[0]), []
    differences = table.centred - batch.centre[0] - unit * consensus
    for row, quoted in enumerate(np.asarray(table.uncertainties)):
        repeat = predict(row, quoted / unit)
        low, high = repeat.quantile([0.025, 0.975])[0]
        mean = np.sum(repeat.weights * repeat.means)
        variance = np.sum(repeat.weights * (repeat.sds**2 + (repeat.means - mean) ** 2))
        found.append(
            Equivalence(
                table.labels[row],
                bool(table.included[row]),
                float(differences[row]),
                unit * float(np.sqrt(variance)) if has_variance else None,
                unit * float(high - low) / 2,
            )
        )
    return found
