"""One table's BLUE taken apart: the uncertainty by source, the pulls, and other correlations."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..tables.batch import Batch
from ..tables.components import Component, correlation_of
from ..tables.measurements import Measurements
from .blue import Blue, least_squares

# A variance below this share of the quoted one is rounding error.
_VANISHING = 1e-12


def has_sources(table: Measurements) -> bool:
    """Whether the covariance is known source by source, which a matrix alone does not tell."""
    return table.correlation is None or any(c.is_correlated for c in table.components)


def contributions(table: Measurements, weights: np.ndarray) -> np.ndarray:
    """What each component adds to the error of a weighted sum of the consensus's rows.

    That is sqrt(a' C_k a), for weights a and the component's covariance C_k. The squares add up to
    the variance. Shape (components,), in the table's units.

    >>> errors = [Component("stat", 2.0), Component("syst", 3.0, shared="all")]
    >>> contributions(Measurements([1, 2, 3, 4], components=errors), np.full(4, 0.25)).tolist()
    [1.0, 3.0]
    """
    rows, variances = table.consensus, []
    for component in rows.components:
        parts = weights * component.size
        linked = component.is_correlated
        variances.append(
            parts @ (component.correlation_matrix(rows.groups) @ parts if linked else parts)
        )
    return np.sqrt(np.maximum(variances, 0))


def pulls(batch: Batch, fit: Blue) -> np.ndarray:
    """(x - estimate) / sqrt(u^2 - se^2), shape (datasets, width): each is standard normal.

    It is NaN for padding, and for a row that alone decides the estimate.
    """
    variances = batch.quoted() ** 2 - fit.se[:, None] ** 2
    known = batch.mask & (variances > _VANISHING * batch.quoted() ** 2)
    return (batch.values - fit.location[:, None]) / np.sqrt(np.where(known, variances, np.nan))


def varied_blue(table: Measurements, names: Collection[str], strength: float) -> Blue | None:
    """BLUE with the correlations of the components in `names` varied, in standardised units.

    From `strength` 0 to 1 they grow in proportion, from none to those declared; from 1 to 2 they
    move on in a line to full correlation. A matrix of the whole is varied as one, up to 1. The
    result is None where the covariance is singular.

    >>> errors = [Component("stat", 2.0), Component("syst", 2.0, shared=0.5)]
    >>> table = Measurements([1, 3], components=errors)
    >>> [round(float(varied_blue(table, ["syst"], s).se[0]) ** 2, 9) for s in (0, 1, 2)]
    [4.0, 5.0, 6.0]
    """
    rows, batch = table.consensus, Batch.from_table(table)
    if rows.uncertainties is None:
        raise InputError("correlations need uncertainties, and the table has none")

    def varied(declared: np.ndarray) -> np.ndarray:
        return min(strength, 1) * declared + max(strength - 1, 0) * (1 - declared)

    def changed(component: Component) -> Component:
        within, between = varied(np.array(component.correlations)).tolist()
        return replace(component, shared=(within, between))

    if has_sources(table):
        components = [changed(c) if c.name in names else c for c in rows.components]
        linked = [component for component in components if component.is_correlated]
        matrix = correlation_of(linked, rows.uncertainties, rows.groups)
    else:
        matrix = varied(np.asarray(rows.correlation))
        np.fill_diagonal(matrix, 1.0)
    if np.linalg.eigvalsh(matrix)[0] < _VANISHING:
        return None
    return least_squares(batch.values, batch.quoted(), batch.mask, matrix)
