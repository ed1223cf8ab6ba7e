"""What one wild row, or a declared shared error, does to `bayes-robust/exact`.

Writes wild-row.csv and shared-error.csv beside itself.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from hierarchical.quadrature.robust.solution import robust_posterior
from klmodels import Batch

HERE = Path(__file__).parent
SEED, TABLES, SHARED_TABLES = 1, 40, 2000
CLEAN_ROWS = (4, 5, 8, 20)
DISTANCES = (3, 5, 8, 15, 100, 1e6)
PRECISIONS = (1e-4, 0.1, 1, 10)


def answers(values, errors):
    """The estimate and half the 68.27% interval of each table."""
    batch = Batch.from_arrays(values, errors)
    points = robust_posterior(batch).location.quantile([0.15865, 0.5, 0.84135])
    low, median, high = batch.locations(points).T
    return median, (high - low) / 2


def wild_row(random):
    """Half the clean tables have equal errors, and half errors that span a factor of 10.

    The distance is in the largest of the clean rows' median error, their SD, and the row's error.
    """
    for rows in CLEAN_ROWS:
        errors = 10 ** (
            random.uniform(-0.5, 0.5, (TABLES, rows)) * (np.arange(TABLES) % 2)[:, None]
        )
        values = errors * random.standard_normal(errors.shape)
        clean, half = answers(values, errors)
        typical = np.median(errors, axis=1)
        for distance, precision in itertools.product(DISTANCES, PRECISIONS):
            scale = np.maximum(max(precision, 1) * typical, values.std(axis=1, ddof=1))
            added = np.c_[values, clean + distance * scale], np.c_[errors, precision * typical]
            moved, widened = answers(*added)
            shift, ratio = np.abs(moved - clean) / half, widened / half
            yield {
                "rows": rows + 1,
                "distance": distance,
                "error_over_median": precision,
                "tables": TABLES,
                "safe": int(np.sum((shift < 0.5) & (ratio < 1.5))),
                "largest_shift": shift.max(),
                "largest_widening": ratio.max(),
                "least_widening": ratio.min(),
            }


def shared_error(random):
    """The errors are exactly right. The shared one is common to all, to groups, or of any size."""
    for rows, ratio, kind in itertools.product((5, 12), (1, 5, 50), ("all", "groups", "unequal")):
        sizes = ratio * (np.linspace(0.7, 1.3, rows) if kind == "unequal" else np.ones(rows))
        groups = np.arange(rows) % 3 * (kind == "groups")
        covariance = np.outer(sizes, sizes) * np.equal.outer(groups, groups) + np.eye(rows)
        errors = np.sqrt(np.diag(covariance))
        values = random.multivariate_normal(np.zeros(rows), covariance, SHARED_TABLES)
        batch = Batch.from_arrays(values, errors, correlation=covariance / np.outer(errors, errors))
        below = robust_posterior(batch).location.cdf(batch.standardise(0.0))
        found = {"rows": rows, "ratio": ratio, "shared_by": kind, "tables": SHARED_TABLES}
        for level in (0.6827, 0.95):
            covered = np.mean(np.abs(2 * below - 1) <= level)
            found[f"coverage_{level}"] = covered
            found[f"mcse_{level}"] = np.sqrt(covered * (1 - covered) / SHARED_TABLES)
        yield found


if __name__ == "__main__":
    for name, study in (("wild-row", wild_row), ("shared-error", shared_error)):
        frame = pd.DataFrame(study(np.random.default_rng(SEED)))
        frame.round(4).to_csv(HERE / f"{name}.csv", index=False)
