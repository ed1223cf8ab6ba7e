"""Many roots at once: between brackets without a derivative, or by steps such as Newton's.

A search that has ended is evaluated no more, so no root depends on the others in its call. SciPy's
solvers are not used, because the default methods would have to wait for their import.
"""

import numpy as np
from numpy.typing import ArrayLike

from .ragged import Function

# Enough to halve a bracket down to rounding, even if only every other step halves it.
STEP_CAP = 200
# A few units in the last place of a float: no tolerance can be finer.
ROUNDING = 1e-15
# A search has usually ended by now. If not, it has met a kink, a pole or a jump, or it cycles.
_PATIENCE = 10


def find_roots(
    function: Function,
    ends: tuple[np.ndarray, np.ndarray],
    tolerance: ArrayLike,
    *,
    heights: tuple[np.ndarray, np.ndarray] | None = None,
    owners: np.ndarray | None = None,
) -> np.ndarray:
    """A root between each pair of `ends`, by regula falsi with Anderson and Bjorck's correction.

    `function(owners, points)` is asked only about the searches that are still going, and `owners`
    defaults to their numbers. Its `heights` at the ends, if known, save two calls. They must be
    finite and not of one sign. A root that is not within `tolerance` after `STEP_CAP` steps is NaN.

    >>> squares = np.array([2.0, 9.0])
    >>> find_roots(lambda i, x: x**2 - squares[i], (np.zeros(2), squares), 1e-12).round(6).tolist()
    [1.414214, 3.0]
    """
    old, new = ends
    roots, active = np.full(len(old), np.nan), np.arange(len(old))
    owners = active if owners is None else owners
    old_height, new_height = heights or (function(owners, old), function(owners, new))
    allowed = np.broadcast_to(tolerance, roots.shape)
    for step in range(STEP_CAP):
        failed = np.isnan(new_height)
        done = (np.abs(new - old) <= allowed + ROUNDING * np.abs(new)) | (new_height == 0) | failed
        if done.any():
            roots[active[done]] = np.where(failed, np.nan, new)[done]
            state = (active, old, new, old_height, new_height, allowed)
            active, old, new, old_height, new_height, allowed = (each[~done] for each in state)
        if not active.size:
            break
        # A search that drags on bisects every other step, so its bracket is sure to shrink.
        bisect = step > _PATIENCE and step % 2
        share = 0.5 if bisect else new_height / (new_height - old_height)
        # Stepping by at least half the tolerance closes the bracket from the far side too.
        least = (allowed + ROUNDING * np.abs(new)) / (2 * np.abs(old - new))
        point = new + np.clip(share, least, 1 - least) * (old - new)
        height = function(owners[active], point)
        same_side = (height > 0) == (new_height > 0)
        damping = 1 - height / new_height
        damped = old_height * np.where(damping > 0, damping, 0.5)
        old_height = np.where(same_side, damped, new_height)
        old, new, new_height = np.where(same_side, old, new), point, height
    return roots


def follow_steps(
    step: Function,
    start: np.ndarray,
    tolerance: ArrayLike = 0.0,
    *,
    relative: float = ROUNDING,
    bracket: tuple[np.ndarray, np.ndarray] | None = None,
    cap: int = STEP_CAP,
) -> np.ndarray:
    """Add `step(searches, points)` to each point until a step is within its tolerance.

    The step may be Newton's, Halley's or a fixed-point iteration's. `searches` numbers those that
    are still going. A search ends with a step of at most `tolerance + relative * |point|`, which is
    taken. One that has not ended after `cap` steps, or whose step is NaN, is NaN.

    With a `bracket` (low, high), each step must point towards the root, and narrows the bracket.
    A step that would leave it, an infinite one included, is replaced by bisection. So is a step
    of a search that drags on, unless it is under half the one before.

    >>> follow_steps(lambda _, x: (2 - x**2) / (2 * x), np.ones(1), 1e-9).round(6).tolist()
    [1.414214]
    """
    roots, active, here = np.full(len(start), np.nan), np.arange(len(start)), start
    allowed = np.broadcast_to(tolerance, roots.shape)
    if bracket is not None:
        low, high = (np.array(end, dtype=float) for end in bracket)
        # Floats never run out around zero, so bisection needs a floor there.
        floor, last = ROUNDING**2 * (high - low), high - low
    for count in range(cap):
        if not active.size:
            break
        change = step(active, here)
        there = here + change
        going = np.abs(change) > allowed[active] + relative * np.abs(here)
        if bracket is not None:
            low[active] = below = np.where(change > 0, here, low[active])
            high[active] = above = np.where(change < 0, here, high[active])
            astray = (there <= below) | (there >= above)
            if count > _PATIENCE:
                astray |= np.abs(change) > last[active] / 2
            there = np.where(going & astray, (below + above) / 2, there)
            last[active] = np.abs(there - here)
            going &= (there != here) & (above - below > floor[active])
        if not going.all():
            roots[active[~going]] = there[~going]
            active, there = active[going], there[going]
        here = there
    return roots
