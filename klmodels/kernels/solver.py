"""What a solver provides, so that any driver in `schedule` can run it."""

from __future__ import annotations

from typing import ClassVar, Protocol, TypeVar

from jax import Array

from .reductions import Sample
from .state import Solution, Start
from .substitutes import Substitute
from .summary import Summary


class SolverState(Protocol):
    """A named tuple of arrays with one entry for each lane, among them the `solution` so far."""

    @property
    def solution(self) -> Solution[Array]:
        """Where the iteration stands."""


State = TypeVar("State", bound=SolverState)


class Solver(Protocol[State]):
    """An iteration for a substitute's location and scale, such as `FixedPoint` or `Newton`.

    It is hashable, since it is a static argument of compiled programs. Its methods are pure and
    work lane by lane: what one sample does must not depend on its neighbours.

    >>> from klmodels import CAUCHY
    >>> from klmodels.kernels.schedule import solver_for
    >>> solver_for(CAUCHY).has_stragglers
    True
    """

    # The steps to take between refills of the lanes: a fraction of what a fit usually needs.
    steps_per_round: ClassVar[int]
    # Whether a few samples may need a hundred times as many steps as the rest.
    has_stragglers: ClassVar[bool]
    # Whether `start` reads the MAD, which costs a second median.
    needs_mad: ClassVar[bool]

    @property
    def substitute(self) -> Substitute:
        """The density whose equations are solved."""

    def start(self, summary: Summary[Array], size: Array | int, tolerance: Array) -> Start:
        """The starting point. A sample that needs no iteration gets its final status here."""

    def begin(self, start: Start) -> State:
        """The state before the first step."""

    def step(self, sample: Sample[Array], state: State) -> State:
        """One step. It leaves an ended sample as it is, and ends every sample within a cap."""

    def residual(
        self, sample: Sample[Array], location: Array, scale: Array, reference: Array
    ) -> Array:
        """How far a point is from solving the equations, without unit."""
