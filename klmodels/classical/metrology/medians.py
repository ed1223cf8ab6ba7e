"""Two medians that use the quoted errors: Cox's procedure B, and the weighted median."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...runtime import Progress, no_progress
from ...tables.batch import Batch, padded_median
from ..blue import blue
from .draws import Purpose, blocks, generator

# Half the weight, to within this share, counts as exactly half in any unit.
_ROUNDING = 1e-12
# With fewer distinct values, redrawn rows give too few different medians. The limit is NIST's.
FEWEST_TO_REDRAW = 15


def perturbed_tables(
    values: np.ndarray,
    errors: np.ndarray,
    correlation: np.ndarray | None,
    replicates: int,
    random: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Normal draws around one table's `values`, in blocks of shape (replicates, rows)."""
    factor = None if correlation is None else np.linalg.cholesky(correlation).T
    for shape in blocks(replicates, len(values)):
        normals = random.standard_normal(shape)
        yield values + errors * (normals if factor is None else normals @ factor)


def perturbed_medians(
    batch: Batch, replicates: int, seed: int, progress: Progress = no_progress
) -> np.ndarray:
    """Cox's procedure B: the medians of tables drawn from N(x, C), shape (datasets, replicates).

    C is the quoted covariance. Their mean is the reference value, and their SD its uncertainty.

    With correlations, the draws are shifted together so that their GLS means average to the
    table's own. Otherwise the Monte Carlo noise of a large shared error would stay in the reference
    value, and swamp the rows' differences from it, in which that error cancels.

    >>> batch = Batch.from_arrays([[1.0, 5.0, 90.0]], 0.01)
    >>> batch.locations(perturbed_medians(batch, 100, seed=1).mean(axis=1)).round(1).tolist()
    [5.0]
    """
    medians, errors = np.empty((len(batch), replicates)), batch.quoted()
    weights = None if batch.correlation is None else blue(batch).weights
    for dataset, rows in enumerate(batch.counts.tolist()):
        values, parts, drift = batch.values[dataset, :rows], [], 0.0
        tables = perturbed_tables(
            values,
            errors[dataset, :rows],
            None if batch.correlation is None else batch.correlation[:rows, :rows],
            replicates,
            generator(seed, batch.streams[dataset], Purpose.PERTURBED_MEDIAN),
        )
        for block in tables:
            parts.append(padded_median(block))
            if weights is not None:
                drift += (block - values).sum(axis=0) @ weights[dataset, :rows] / replicates
        medians[dataset] = np.concatenate(parts) - drift
        progress("perturbed medians", dataset + 1, len(batch))
    return medians


def weighted_median(batch: Batch) -> np.ndarray:
    """The value with at most half of the weight 1 / u^2 on either side, shape (datasets,).

    If exactly half lies on each side of a gap, it is the middle of the gap.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], [0.5, 1.0, 1.0])
    >>> batch.locations(weighted_median(batch)).tolist()
    [1.0]
    """
    # The padding goes last, with no weight.
    values = np.where(batch.mask, batch.values, np.inf)
    return _weighted_medians(values, batch.mask / batch.quoted() ** 2)


def redraws_rows(values: np.ndarray) -> bool:
    """Whether one table has enough distinct `values` for the bootstrap that redraws its rows."""
    return len(np.unique(values)) >= FEWEST_TO_REDRAW


def weighted_median_replicates(
    batch: Batch, replicates: int, seed: int, progress: Progress = no_progress
) -> np.ndarray:
    """The NIST Decision Tree's bootstrap of the weighted median, shape (datasets, replicates).

    With 15 or more distinct values, rows are redrawn with replacement. With fewer, each value gets
    a Laplace error of SD u. If u has nu degrees of freedom it is drawn too, and with it the row's
    weight: as u k / chi-square(k), with k = 2 (nu + 1).

    >>> batch = Batch.from_arrays([[1.0, 50.0]], [2.0, 9.0])
    >>> batch.widths(weighted_median_replicates(batch, 20_000, seed=1).std(axis=1)).round().tolist()
    [2.0]
    """
    medians = np.empty((len(batch), replicates))
    for dataset, rows in enumerate(batch.counts.tolist()):
        random = generator(seed, batch.streams[dataset], Purpose.WEIGHTED_MEDIAN)
        values, errors = batch.values[dataset, :rows], batch.quoted()[dataset, :rows]
        if redraws_rows(values):
            draw = partial(_redrawn, values, errors)
        else:
            dof = np.full(rows, np.inf) if batch.dof is None else batch.dof[dataset, :rows]
            draw = partial(_with_laplace_errors, values, errors, dof)
        medians[dataset] = np.concatenate([draw(s, random) for s in blocks(replicates, rows)])
        progress("weighted medians", dataset + 1, len(batch))
    return medians


def _redrawn(
    values: np.ndarray, errors: np.ndarray, shape: tuple[int, int], random: np.random.Generator
) -> np.ndarray:
    # With the values in order, sorting the drawn positions sorts the resample, and is quicker.
    order = np.argsort(values, kind="stable")
    drawn = np.sort(random.integers(0, len(values), shape, dtype=np.int32), axis=1)
    return _middle(values[order].take(drawn), (errors[order] ** -2).take(drawn))


def _with_laplace_errors(
    values: np.ndarray,
    errors: np.ndarray,
    dof: np.ndarray,
    shape: tuple[int, int],
    random: np.random.Generator,
) -> np.ndarray:
    sds, uncertain = np.tile(errors, (shape[0], 1)), np.isfinite(dof)
    k = 2 * (dof[uncertain] + 1)
    sds[:, uncertain] *= k / random.chisquare(k, (shape[0], len(k)))
    return _weighted_medians(random.laplace(values, sds / np.sqrt(2)), sds**-2)


def _weighted_medians(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(values, axis=1)
    return _middle(np.take_along_axis(values, order, 1), np.take_along_axis(weights, order, 1))


def _middle(ordered: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Midway between where the running weight reaches half of the total, and where it passes it."""
    running, each = np.cumsum(weights, axis=1), np.arange(len(weights))
    half = running[:, -1:] / 2
    reaches, passes = running >= half * (1 - _ROUNDING), running > half * (1 + _ROUNDING)
    return (ordered[each, reaches.argmax(axis=1)] + ordered[each, passes.argmax(axis=1)]) / 2
