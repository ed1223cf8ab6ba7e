"""What the audit's worlds take from a table: its rows' own errors, wild rows and sizes of faults.

A declared shared error is taken as right. So nothing here changes when an error common to all
rows is added to the table.
"""

import numpy as np

from hierarchical.models.priors import MAD_TO_SD
from klmodels.classical.blue import birge_ratio, least_squares
from klmodels.numerics.roots import find_roots
from klmodels.tables.measurements import Measurements

# Far beyond any honest tail, and well short of a slipped decimal or a wrong unit.
WILD_DISTANCE = 10.0


def unshared_errors(table: Measurements) -> np.ndarray:
    """The part of each row's uncertainty that it shares with no other row, shape (rows,).

    It is the components that are not declared shared, in quadrature. A bare matrix C does not say
    what is shared. There, within each set of linked rows, the own variances are the conditional
    ones, 1 / (C^-1)_ii, times the largest factor that leaves the rest of C a covariance.
    The rest is simulated, so it must be one, which the simpler `shared_errors` do not promise.
    """
    total = np.asarray(table.uncertainties)
    if table.correlation is None:
        return total
    unshared = [each.size for each in table.components if not each.is_correlated]
    if 0 < len(unshared) < len(table.components) and np.any(unshared):
        return np.hypot.reduce(unshared, axis=0)

    from scipy.sparse.csgraph import connected_components

    count, sets = connected_components(table.correlation != 0)
    own = np.empty(len(table))
    for rows in (sets == number for number in range(count)):
        block = table.correlation[np.ix_(rows, rows)]
        conditional = np.diag(np.linalg.inv(block)) ** -0.5
        factor = np.linalg.eigvalsh(block / np.outer(conditional, conditional))[0]
        own[rows] = total[rows] * conditional * np.sqrt(factor)
    return own


def wild_offsets(table: Measurements) -> np.ndarray:
    """Each wild row's distance from the middle row, and 0 for the others.

    A row is wild if that distance is over ten times its error and the values' robust SD (1.4826
    MAD), in quadrature. If over a quarter of the rows are, they are a second cluster, not slips.
    """
    errors = np.asarray(table.uncertainties)
    middle = np.argsort(table.centred, kind="stable")[(len(table) - 1) // 2]
    distances = table.centred - table.centred[middle]
    variances = errors**2 + errors[middle] ** 2
    if table.correlation is not None:
        variances = variances - 2 * table.correlation[middle] * errors * errors[middle]
    spread = MAD_TO_SD * np.median(np.abs(table.centred - np.median(table.centred)))
    wild = distances**2 > WILD_DISTANCE**2 * (np.maximum(variances, 0) + spread**2)
    few = len(table) > 2 and wild.sum() <= max(1, len(table) // 4)
    return np.where(wild & few, distances, 0.0)


def underquoting(table: Measurements, own: np.ndarray) -> float:
    """The factor on the rows' `own` errors that makes chi-square equal to its n - 1.

    Without correlations it is the Birge ratio. With them, it is 1 for a table that is consistent.
    """
    total = np.asarray(table.uncertainties)

    def ratio(factor: float) -> float:
        errors, correlation = np.sqrt(total**2 + (factor**2 - 1) * own**2), table.correlation
        if correlation is not None:
            correlation = correlation * np.outer(total / errors, total / errors)
            np.fill_diagonal(correlation, 1.0)
        fit = least_squares(table.centred[None], errors[None], errors[None] > 0, correlation)
        return birge_ratio(fit.chi_square, len(table) - 1).item()

    plain = ratio(1.0)
    if table.correlation is None or plain <= 1:
        return plain if table.correlation is None else 1.0

    # Enlarging only a part of the errors takes a larger factor than enlarging all of them. Rows
    # with no error of their own may disagree at any factor, and then the Birge ratio stands in.
    highest = 1e8 * plain
    if ratio(highest) > 1:
        return plain

    def excess(_: np.ndarray, log_factor: np.ndarray) -> np.ndarray:
        return np.log([ratio(np.exp(log_factor.item()))])

    return np.exp(find_roots(excess, (np.zeros(1), np.log([highest])), 1e-12)).item()


def group_spread(table: Measurements) -> float:
    """The SD of one offset per group, by the method of moments; 0 if the groups agree.

    With Z the groups' indicators, A = Z' C^-1 Z, and r the residuals of the common mean, the
    groups explain a chi-square of Q = b' A^-1 b, where b = Z' C^-1 r. Offsets of variance s^2
    raise its mean from G - 1 by s^2 (tr A - |A 1|^2 / 1' A 1).
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    names, codes = np.unique(np.array(table.groups), return_inverse=True)
    if len(names) < 2:
        return 0.0
    # In units of a typical error, A can neither overflow nor underflow.
    unit = np.median(np.asarray(table.uncertainties))
    values, errors = table.centred / unit, np.asarray(table.uncertainties) / unit
    mean = least_squares(values[None], errors[None], errors[None] > 0, table.correlation).location
    design = weighted = sparse.csc_array((1 / errors, (np.arange(len(table)), codes)))
    if table.correlation is not None:
        weighted = sparse.csc_array(np.linalg.solve(table.correlation, design.toarray()))
    information, pulls = (design.T @ weighted).tocsc(), weighted.T @ ((values - mean) / errors)
    excess = pulls @ spsolve(information, pulls) - (len(names) - 1)
    totals = information.sum(axis=1)
    growth = information.trace() - totals @ totals / totals.sum()
    return float(unit * np.sqrt(excess / growth)) if excess > 0 and growth > 0 else 0.0
