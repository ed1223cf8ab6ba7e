"""The three tests of the NIST Decision Tree, and the model that they lead to."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import special

from ...levels import PAPER_SEED
from ...notebook import ShownByFields
from ...tables.batch import Batch, padded_median
from ..blue import least_squares
from .draws import Purpose, blocks, generator

# A hypothesis is rejected when its p-value is below its size.
HOMOGENEITY_SIZE, NORMALITY_SIZE = 0.10, 0.05
# The size of the test of symmetry by NIST's manual, and by its program.
SYMMETRY_SIZES = (0.01, 0.05)
# The range in which Royston's p-value of the Shapiro-Wilk test holds.
FEWEST_ROWS, MOST_ROWS = 3, 5000
# With fewer, the test of symmetry could hardly reach its size.
FEWEST_REPLICATES = 999


class Leaf(IntEnum):
    """Where the tree ends. NONE is for a table too short or too long to be tested.

    >>> Leaf(decision_tree(Batch.from_arrays([[1.0, 2.0]], 1.0)).leaf[0]).name
    'NONE'
    """

    NONE = -1
    DERSIMONIAN_LAIRD = 0
    WEIGHTED_MEDIAN = 1
    NORMAL_EFFECTS = 2
    LAPLACE_EFFECTS = 3
    SKEW_EFFECTS = 4


@dataclass(frozen=True, eq=False)
class TreeTests(ShownByFields):
    """Each test's statistic and p-value, and the `Leaf` code, all of shape (datasets,).

    A test that was not made has NaN.

    >>> tests = decision_tree(Batch.from_arrays([[1.0, 2.0, 3.0]], 1.0), every_test=False)
    >>> tests.q.round(9).tolist(), tests.homogeneity_p.round(3).tolist(), tests.symmetry_p.tolist()
    ([2.0], [0.368], [nan])
    """

    q: np.ndarray
    homogeneity_p: np.ndarray
    shapiro_w: np.ndarray
    normality_p: np.ndarray
    asymmetry: np.ndarray
    symmetry_p: np.ndarray
    leaf: np.ndarray


def decision_tree(
    batch: Batch,
    replicates: int = 20_000,
    seed: int = PAPER_SEED,
    *,
    every_test: bool = True,
    symmetry_size: float = SYMMETRY_SIZES[0],
) -> TreeTests:
    """Test homogeneity, normality and symmetry, taking the rows as independent.

    The tests are Cochran's Q; Shapiro and Wilk's, of (x_i - median) / u_i; and Miao, Gel and
    Gastwirth's, of x. The leaf of a homogeneous table does not depend on its symmetry, so without
    `every_test` that bootstrap is skipped.

    >>> tests = decision_tree(Batch.from_arrays([[1.0, 2.0, 3.0, 4.0]], 0.1), replicates=200)
    >>> Leaf(tests.leaf[0]).name
    'NORMAL_EFFECTS'
    """
    replicates = max(replicates, FEWEST_REPLICATES)
    (q, homogeneity_p), errors = cochran(batch), batch.quoted()
    testable = (batch.counts >= FEWEST_ROWS) & (batch.counts <= MOST_ROWS)
    shapiro_w, normality_p, asymmetry, symmetry_p = np.full((4, len(batch)), np.nan)
    for dataset in np.flatnonzero(testable):
        rows = batch.counts[dataset]
        values = batch.values[dataset, :rows]
        scores = (values - padded_median(values)) / errors[dataset, :rows]
        shapiro_w[dataset], normality_p[dataset] = _normality(scores)
        if every_test or homogeneity_p[dataset] < HOMOGENEITY_SIZE:
            random = generator(seed, batch.streams[dataset], Purpose.SYMMETRY)
            asymmetry[dataset], symmetry_p[dataset] = _symmetry(values, replicates, random)
    leaf = leaves(homogeneity_p, normality_p, symmetry_p, symmetry_size)
    return TreeTests(q, homogeneity_p, shapiro_w, normality_p, asymmetry, symmetry_p, leaf)


def cochran(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Cochran's Q and its p-value, taking the rows as independent."""
    q = least_squares(batch.values, batch.quoted(), batch.mask, None).chi_square
    return q, special.chdtrc(batch.counts - 1.0, q)


def leaves(
    homogeneity_p: np.ndarray, normality_p: np.ndarray, symmetry_p: np.ndarray, symmetry_size: float
) -> np.ndarray:
    """The `Leaf` code to which the p-values of each data set lead."""
    homogeneous, normal = homogeneity_p >= HOMOGENEITY_SIZE, normality_p >= NORMALITY_SIZE
    branches = {
        Leaf.NONE: np.isnan(normality_p),
        Leaf.DERSIMONIAN_LAIRD: homogeneous & normal,
        Leaf.WEIGHTED_MEDIAN: homogeneous,
        Leaf.SKEW_EFFECTS: symmetry_p < symmetry_size,
        Leaf.NORMAL_EFFECTS: normal,
    }
    return np.select(list(branches.values()), list(branches), Leaf.LAPLACE_EFFECTS)


def _normality(scores: np.ndarray) -> tuple[float, float]:
    from scipy.stats import shapiro

    spread = np.ptp(scores)
    if spread == 0:
        # Identical values are no evidence against any shape.
        return 1.0, 1.0
    result = shapiro(scores / spread)
    return float(result.statistic), float(result.pvalue)


def _asymmetry(samples: np.ndarray) -> np.ndarray:
    """sqrt(n) (mean - median) / J, scaled to be standard normal for long normal samples.

    J is sqrt(pi / 2) times the mean distance from the median.
    """
    deviations = samples - padded_median(samples)[..., None]
    spread = np.sqrt(np.pi / 2) * np.abs(deviations).mean(axis=-1)
    ratio = deviations.mean(axis=-1) / np.where(spread > 0, spread, 1)
    return ratio * np.sqrt(samples.shape[-1] / (np.pi / 2 - 1))


def _symmetry(
    values: np.ndarray, replicates: int, random: np.random.Generator
) -> tuple[float, float]:
    """The statistic, and how often flipping the signs of x - mean at random gives one as large."""
    observed, centred = float(_asymmetry(values)), np.sort(values - values.mean())
    as_large = 0
    for shape in blocks(replicates, len(values)):
        flipped = np.where(random.integers(0, 2, shape, dtype=bool), centred, -centred)
        # A short table often draws its own signs again, which must count despite rounding.
        as_large += int(np.count_nonzero(np.abs(_asymmetry(flipped)) >= abs(observed) - 1e-9))
    # The table itself counts as one draw, so p is never 0.
    return observed, (as_large + 1) / (replicates + 1)
