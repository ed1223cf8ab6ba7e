"""What the solvers share: their statuses, their state and their stopping threshold."""

from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# An array on a device or on the host: a record holds one kind or the other.
Arr = TypeVar("Arr", Array, np.ndarray)

# The paper's 1e-5 s, in units of a batch's power of ten.
TOLERANCE = 1e-5


class Status(IntEnum):
    """How a fit ended. The first three are usable; the rest are the paper's "unresolved".

    >>> Status.ZERO_SCALE.word, Status.CONSTANT.reason
    ('zero-scale', 'all values are equal')
    """

    CONVERGED = 0
    ZERO_SCALE = 1
    CONSTANT = 2
    TWO_SUPPORT = 3
    NON_FINITE = 4
    EARLY_ZERO = 5
    SINGULAR = 6
    LINE_SEARCH = 7
    ITERATION_CAP = 8
    RUNNING = 9
    STALLED = 10
    NOT_A_NUMBER = 11

    @property
    def word(self) -> str:
        """The name used in every output."""
        return self.name.lower().replace("_", "-")

    @property
    def reason(self) -> str:
        """The status as a clause."""
        return _REASONS[self]


_REASONS = {
    Status.CONVERGED: "the iteration converged",
    Status.ZERO_SCALE: "the scale contracted to zero on one value",
    Status.CONSTANT: "all values are equal",
    Status.TWO_SUPPORT: (
        "there are only two distinct values, one at least three times as frequent as the other, "
        "so no solution has a positive scale"
    ),
    Status.NON_FINITE: "an update was not finite",
    Status.EARLY_ZERO: "the scale reached zero before the iteration settled",
    Status.SINGULAR: "the Jacobian was singular or ill-conditioned",
    Status.LINE_SEARCH: "no shortened Newton step reduced the residual",
    Status.ITERATION_CAP: "the iteration cap was reached",
    Status.RUNNING: "the iteration has not ended",
    Status.STALLED: "the iteration stalled at a point that does not solve the equations",
    Status.NOT_A_NUMBER: "the function returned NaN or infinity",
}


def usable(status: np.ndarray) -> np.ndarray:
    """Whether status codes stand for a fit that gave an estimate."""
    return status <= int(Status.CONSTANT)


def at_zero_scale(status: np.ndarray) -> np.ndarray:
    """Whether status codes stand for a usable fit whose scale is reported as zero."""
    return usable(status) & (status != int(Status.CONVERGED))


class Solution(NamedTuple, Generic[Arr]):
    """Where an iteration stands, with an entry for each sample. `status` holds `Status` codes.

    `scale` is raw: it is not set to zero in the zero-scale limit. See `reported`.

    >>> from klmodels import GAUSSIAN, kernels
    >>> solution = kernels.solve(GAUSSIAN, [1.0, 5.0])
    >>> round(float(solution.location), 4), Status(int(solution.status)).name
    (3.0, 'CONVERGED')
    """

    location: Arr
    scale: Arr
    status: Arr
    iterations: Arr


class Start(NamedTuple):
    """A sample's starting point and thresholds. `reference` is the paper's s_ref."""

    location: Array
    scale: Array
    status: Array
    tolerance: Array
    reference: Array

    def solution(self) -> Solution[Array]:
        """The state before the first step."""
        return Solution(self.location, self.scale, self.status, jnp.zeros_like(self.status))


def first_status(like: Array, *cases: tuple[Array, Status]) -> Array:
    """The status of the first case that holds; RUNNING if none does. It has `like`'s shape."""
    status = lax.full_like(like, int(Status.RUNNING), jnp.int32)
    for condition, code in reversed(cases):
        status = lax.select(condition, lax.full_like(status, int(code)), status)
    return status


def threshold(tolerance: Array, location: Array, scale: Array) -> Array:
    """The stopping threshold, raised to what the floating-point type can resolve.

    In float64 the floor matters only beyond 1e9 units; it is what lets float32 stop.

    >>> float(threshold(TOLERANCE, jnp.float32(2**20), 0.0))
    1.0
    """
    return jnp.maximum(tolerance, 8 * jnp.finfo(location.dtype).eps * (jnp.abs(location) + scale))


def reported(solution: Solution[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Location and scale as the paper reports them: scale 0 at the limit, NaN if unresolved."""
    scale = np.where(at_zero_scale(solution.status), 0.0, solution.scale)
    good = usable(solution.status)
    return np.where(good, solution.location, np.nan), np.where(good, scale, np.nan)
