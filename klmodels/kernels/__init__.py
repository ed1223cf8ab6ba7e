"""Pure array functions, which work under `jit` and `vmap` in the caller's precision.

They take standardised values with the rows on the first axis: shape (n,) for one sample, or
(n, lanes) for many at once. Lanes come last so that a CPU's vector registers, and a GPU's
adjacent threads, each hold one row of several samples.
"""

from .derivatives import covariance
from .schedule import Schedule, solve, solve_many
from .solver import Solver
from .state import Solution, Status
from .summary import Summary, summarise

__all__ = [
    "Schedule",
    "Solution",
    "Solver",
    "Status",
    "Summary",
    "covariance",
    "solve",
    "solve_many",
    "summarise",
]
