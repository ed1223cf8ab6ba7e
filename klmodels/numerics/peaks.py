"""The search for peaks: finding them on a grid, weighing them, and placing them exactly."""

import numpy as np

from .ragged import Function
from .roots import STEP_CAP, find_roots

_GOLDEN = (3 - 5**0.5) / 2
# Within this of its top a log-likelihood is a parabola; the second part allows for its rounding.
_PARABOLIC, _PARABOLIC_RELATIVE = 1e-7, 1e-13


def narrowest_peak(distances: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The least width of a likelihood's peak at these `distances` from the rows, on the last axis.

    A row with heavy tails acts from afar as if its error were its distance. A grid whose steps
    follow this width misses no peak, and spends few nodes between distant rows.
    """
    return np.asarray((1 / (variances + distances**2)).sum(axis=-1) ** -0.5)


def is_peak(heights: np.ndarray) -> np.ndarray:
    """Whether each node is above the one before and not below the next, along the last axis.

    The first and last nodes have one neighbour to beat. A flat top counts once.

    >>> is_peak(np.array([3, 1, 2, 2, 0])).tolist()
    [True, False, True, False, False]
    """
    found = np.ones(heights.shape, bool)
    found[..., 1:] &= heights[..., 1:] > heights[..., :-1]
    found[..., :-1] &= heights[..., :-1] >= heights[..., 1:]
    return found


def basins(heights: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of each peak of a grid, and the mass that lies on its slopes, largest first.

    The grid may have any number of axes. Peaks without mass are left out.

    >>> heights = np.array([1.0, 2.0, 0.5, 3.0, 4.0])
    >>> [each.tolist() for each in basins(heights, heights)]
    [[4, 1], [7.5, 3.0]]
    """
    window = (3,) * heights.ndim
    padded = np.pad(heights, 1, constant_values=-np.inf)
    around = np.lib.stride_tricks.sliding_window_view(padded, window).reshape(heights.size, -1)
    moves = np.array(np.unravel_index(around.argmax(axis=1), window)) - 1
    cells = np.indices(heights.shape).reshape(heights.ndim, -1)
    # Each cell points to its highest neighbour. Following the pointers leads to a peak.
    top = np.ravel_multi_index(tuple(cells + moves), heights.shape, mode="clip")
    for _ in range(heights.size.bit_length()):
        top = top[top]
    mass = np.bincount(top, masses.ravel())
    peaks = np.argsort(-mass)[: np.count_nonzero(mass)]
    return peaks, mass[peaks]


def peaks_from_slope(
    slope: Function, owners: np.ndarray, grid: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The owner and place of each root at which `slope` falls through zero between two nodes.

    Each owner's nodes are together in `grid`, in increasing order. `tolerance` is a share of the
    distance between the two nodes.

    >>> peaks_from_slope(lambda _, x: np.cos(x), np.zeros(9, int), np.arange(9.0), 1e-9)[1].round(4)
    array([1.5708, 7.854 ])
    """
    slopes = slope(owners, grid)
    before = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (owners[:-1] == owners[1:]))
    ends, heights = (grid[before], grid[before + 1]), (slopes[before], slopes[before + 1])
    allowed, whose = tolerance * (ends[1] - ends[0]), owners[before]
    return whose, find_roots(slope, ends, allowed, heights=heights, owners=whose)


def refine_minima(
    function: Function, owners: np.ndarray, places: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The place and height of a minimum in each bracket: (3, brackets), lowest in the middle.

    Golden sections, which no pole or kink upsets, narrow it until the function is a parabola.
    """
    places, heights, active = places.copy(), heights.copy(), np.arange(len(owners))
    for _ in range(STEP_CAP):
        rise = heights[:, active].max(axis=0) - heights[1, active]
        active = active[rise > _PARABOLIC + _PARABOLIC_RELATIVE * np.abs(heights[1, active])]
        if not active.size:
            break
        low, middle, high = places[:, active]
        far = np.where(high - middle > middle - low, 2, 0)
        point = middle + _GOLDEN * (places[far, active] - middle)
        height = function(owners[active], point)
        better = height < heights[1, active]
        # A better point becomes the middle, and the old middle the near end; a worse, the far end.
        end = np.where(better, 2 - far, far)
        for array, new in ((places, point), (heights, height)):
            old = array[1, active]
            array[end, active] = np.where(better, old, new)
            array[1, active] = np.where(better, new, old)
    (below, above), (left, right) = places[::2] - places[1], heights[::2] - heights[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        vertex = (left * above**2 - right * below**2) / (2 * (left * above - right * below))
    best = places[1] + np.where(np.isfinite(vertex), vertex, 0.0)
    return best, function(owners, best)
