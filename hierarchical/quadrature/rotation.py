"""Correlated errors as independent ones, in the eigenbasis of their covariance.

If C = U diag(v) U', then C + tau^2 I = U diag(v + tau^2) U' for every tau. One decomposition per
data set therefore serves every evaluation of a normal likelihood.
"""

import numpy as np

from klmodels.tables.batch import Batch

# Past this ratio of uncertainties, the small eigenvalues of C itself lose too many digits.
_WELL_SCALED = 1e3


def independent_rows(batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, variances and design, each (datasets, width), with values ~ N(design mu, variances).

    The design is 0 in padding, and 1 elsewhere when there are no correlations.

    >>> batch = Batch.from_arrays([0.0, 2.0], 1.0, correlation=np.array([[1, 0.5], [0.5, 1]]))
    >>> independent_rows(batch)[1].round(9).tolist()
    [[0.5, 1.5]]
    """
    values, variances = batch.values.copy(), batch.quoted() ** 2
    design = batch.mask.astype(float)
    if batch.correlation is None:
        return values, variances, design
    for count in np.unique(batch.counts):
        rows = np.ix_(batch.counts == count, np.arange(count))
        errors, correlation = batch.quoted()[rows], batch.correlation[:count, :count]
        if (errors.max(axis=1) < _WELL_SCALED * errors.min(axis=1)).all():
            variances[rows], basis = np.linalg.eigh(
                errors[:, :, None] * correlation * errors[:, None, :]
            )
        else:
            basis, singular, _ = np.linalg.svd(errors[:, :, None] * np.linalg.cholesky(correlation))
            variances[rows] = singular**2
        values[rows] = np.einsum("dij,di->dj", basis, values[rows])
        design[rows] = basis.sum(axis=1)
    return values, variances, design
