"""The robust model's `Data`: what `Rows` and `Constants` hold, as arrays of one width."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from klmodels.tables.batch import Batch

from ..quadrature.robust.constants import MU_REACH, constants_for
from ..quadrature.robust.grid import parts_of
from ..quadrature.robust.linked import LinkedRows
from ..quadrature.robust.rows import Rows
from .data import Data


def robust_data(batch: Batch, factors: Mapping[str, float]) -> Data:
    """Every data set of a batch. What only this model reads is in `extra`.

    That is each row's "minus", "plus", "own" and "wild_error", which row is the "best", the two
    "finest" errors, the declared "common" error, the "middle" and the "mu_reach" of the prior on
    mu, and the `Constants`. With correlations it also has those of `_sets`.

    >>> data = robust_data(Batch.from_arrays([1.0, 2.0, 4.0], [0.5, 0.2, 0.3]), {}).take(0)
    >>> data.extra["finest"].tolist(), data.extra["best"].tolist()
    ([0.2, 0.3], [False, True, False])
    """
    tables = [Rows.of(batch, dataset) for dataset in range(len(batch))]
    entries = [_entries(rows, batch.width, factors) for rows in tables]
    if any(rows.linked.any() for rows in tables):
        parts = [parts_of(rows, constants_for(len(rows), factors))[-1] for rows in tables]
        linked = [part if isinstance(part, LinkedRows) else None for part in parts]
        most = max(len(part.sets) for part in linked if part)
        for entry, part in zip(entries, linked, strict=True):
            entry |= _sets(part, most, batch.width)
    extra = {name: np.array([entry[name] for entry in entries]) for name in entries[0]}
    return Data.from_batch(batch, asymmetric=True).replace(dof=None, sigma_scale=None, extra=extra)


def _entries(rows: Rows, width: int, factors: Mapping[str, float]) -> dict[str, np.ndarray]:
    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, (0, width - len(rows)), constant_values=1.0)

    found = {
        "minus": padded(rows.minus),
        "plus": padded(rows.plus),
        "own": padded(rows.own),
        "wild_error": padded(rows.wild_errors),
        "best": np.arange(width) == rows.best,
        "finest": rows.finest,
        "common": rows.common,
        "middle": np.median(rows.values),
        "mu_reach": MU_REACH * rows.reach,
    }
    found |= constants_for(len(rows), factors)._asdict()
    return {name: np.asarray(value) for name, value in found.items()}


def _sets(part: LinkedRows | None, most: int, width: int) -> dict[str, np.ndarray]:
    """The "linked" rows and their "covariance"; and for each of `most` sets of wild ones, whether
    it is "counted", the "sets" themselves, and the "basis" and "variances" of the regular rows.

    Every direction that is not a regular row's has the variance "stand_in".
    """
    stand_in = part.stand_in**2 if part else 1.0
    linked, covariance = np.zeros(width, bool), np.eye(width)
    sets, basis = np.zeros((most, width), bool), np.zeros((most, width, width))
    variances, count = np.full((most, width), stand_in), len(part.sets) if part else 1
    if part:
        members, size = part.members, len(part.members)
        linked[members], covariance[np.ix_(members, members)] = True, part.rows.covariance
        sets[:count, members], basis[:count, members, :size] = part.sets, part.basis
        variances[:count, :size] = part.variances
    return {
        "linked": linked,
        "covariance": covariance,
        "counted": np.arange(most) < count,
        "sets": sets,
        "basis": basis,
        "variances": variances,
        "stand_in": np.asarray(stand_in),
    }
