"""Drivers that run a solver's one step function: on one sample, or on a queue of many."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .fixed_point import FixedPoint
from .newton import Newton
from .reductions import Sample
from .solver import Solver, SolverState, State
from .state import TOLERANCE, Solution, Start, Status
from .substitutes import Substitute
from .summary import Summary, summarise

# The queue's loop ends when only one lane in this many is still running.
_STRAGGLER_SHARE = 25
# For `jax.jit(..., compiler_options=...)`. Since JAX 0.12 this pass takes the lanes' inner loop for
# a small one, and compiles it without vector instructions: two to three times slower.
COMPILER_OPTIONS = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}


def solver_for(substitute: Substitute) -> Solver[Any]:
    """The iteration that the substitute prescribes.

    >>> from klmodels import LOGISTIC
    >>> type(solver_for(LOGISTIC)).__name__
    'Newton'
    """
    return Newton(substitute) if substitute.solver == "newton" else FixedPoint(substitute)


def solve(
    substitute: Substitute, values: ArrayLike, tolerance: ArrayLike = TOLERANCE
) -> Solution[Array]:
    """Solve for the location and scale of standardised `values` of shape (n,).

    It works under `vmap`, but every sample then waits for the slowest: see `solve_many`.

    >>> from klmodels import GAUSSIAN
    >>> solution = jax.jit(solve, static_argnums=0)(GAUSSIAN, jnp.array([1.0, 5.0]))
    >>> round(float(solution.location), 4), round(float(solution.scale), 4)
    (3.0, 2.0)
    """
    rows = jnp.asarray(values)
    rows = rows.astype(jnp.result_type(rows, 1.0))
    solver, summary = solver_for(substitute), summarise(rows)
    limit = jnp.broadcast_to(jnp.asarray(tolerance, rows.dtype), summary.median.shape)
    first = solver.begin(solver.start(summary, len(rows), limit))
    return _finish(solver, Sample(rows), first).solution


def _running(state: SolverState) -> Array:
    return state.solution.status == int(Status.RUNNING)


def _finish(solver: Solver[State], sample: Sample[Array], state: State) -> State:
    return lax.while_loop(lambda s: jnp.any(_running(s)), lambda s: solver.step(sample, s), state)


@dataclass(frozen=True)
class Schedule:
    """How many samples step together, and the least number of steps between refills.

    >>> Schedule.of("cpu", 21)
    Schedule(lanes=400, steps=1)
    """

    lanes: int
    steps: int = 1

    @classmethod
    def of(cls, kind: str, rows: int) -> Schedule:
        """The "cpu" schedule keeps its lanes in cache; the "gpu" one fills a card."""
        if kind == "cpu":
            return cls(
                lanes=400 if rows <= 64 else 100 if rows <= 512 else 24 if rows <= 4096 else 4
            )
        return cls(lanes=max(8, min(16_384, 2**22 // rows)), steps=8)


def summarise_many(
    samples: Array, counts: Array | None, schedule: Schedule, with_mad: bool = True
) -> Summary[Array]:
    """Summarise `samples` of shape (samples, n), one tile of the schedule's lanes at a time.

    >>> compiled = jax.jit(summarise_many, static_argnums=2)
    >>> compiled(jnp.array([[1.0, 2.0], [3.0, 7.0]]), None, Schedule(2)).median.tolist()
    [1.5, 5.0]
    """
    total = len(samples)
    lanes = min(schedule.lanes, total)

    def tiled(array: Array) -> Array:
        """From (samples, ...) to (tiles, ..., lanes). The last sample fills up the last tile."""
        padding = [(0, -total % lanes)] + [(0, 0)] * (array.ndim - 1)
        padded = jnp.pad(array, padding, mode="edge") if total % lanes else array
        return padded.reshape(-1, lanes, *array.shape[1:]).swapaxes(1, -1)

    tiles = jax.tree.map(tiled, (samples, counts))
    results = lax.map(lambda tile: summarise(tile[0], tile[1], with_mad), tiles)
    return jax.tree.map(lambda result: result.reshape(-1)[:total], results)


def solve_many(
    substitute: Substitute,
    samples: Array,
    schedule: Schedule,
    counts: Array | None = None,
    tolerance: ArrayLike = TOLERANCE,
    summary: Summary[Array] | None = None,
    needed: Array | None = None,
) -> Solution[Array]:
    """Solve every row of `samples`, of shape (samples, n), with its first `counts` values.

    Given `needed`, only that many samples are sure to be solved, and the time follows their number.

    >>> from klmodels import GAUSSIAN
    >>> compiled = jax.jit(solve_many, static_argnums=(0, 2))
    >>> solution = compiled(GAUSSIAN, jnp.array([[1.0, 5.0], [0.0, 2.0]]), Schedule(2))
    >>> [round(location, 4) for location in solution.location.tolist()]
    [3.0, 1.0]
    """
    solver, samples = solver_for(substitute), jnp.asarray(samples)
    if summary is None:
        summary = summarise_many(samples, counts, schedule, with_mad=solver.needs_mad)
    size = samples.shape[1] if counts is None else counts
    limits = jnp.broadcast_to(jnp.asarray(tolerance, samples.dtype), len(samples))
    return drain(solver, samples, counts, solver.start(summary, size, limits), schedule, needed)


class _Queue(NamedTuple, Generic[State]):
    """Each lane's state and the sample it holds, how many samples have had a lane, all results."""

    state: State
    held: Array
    taken: Array
    results: Solution[Array]


def _pick(array: Array, positions: Array) -> Array:
    return array.at[positions].get(mode="promise_in_bounds")


def _stored(results: Solution[Array], held: Array, state: SolverState) -> Solution[Array]:
    """`results`, with each lane's solution in the place of the sample that it holds."""

    def put(whole: Array, part: Array) -> Array:
        return whole.at[held].set(part, mode="promise_in_bounds", unique_indices=True)

    return jax.tree.map(put, results, state.solution)


def drain(
    solver: Solver[State],
    samples: Array,
    counts: Array | None,
    starts: Start,
    schedule: Schedule,
    needed: Array | None = None,
) -> Solution[Array]:
    """Run a queue of samples through a fixed number of lanes, in one loop on the device.

    After each round of steps, a lane whose sample has ended stores its result and takes the next
    sample in the queue. A slow sample therefore occupies one lane and holds up nothing else, and
    no shape ever changes. A sample's result does not depend on its lane or its neighbours.
    Shapes, `needed` and an example are in `solve_many`.
    """
    width = samples.shape[1]
    lanes = min(schedule.lanes, len(samples))
    queued = len(samples) if needed is None else jnp.maximum(needed, lanes).astype(jnp.int32)
    steps = max(schedule.steps, solver.steps_per_round)
    stragglers = lanes // _STRAGGLER_SHARE if solver.has_stragglers else 0

    def sample_of(held: Array) -> Sample[Array]:
        # A gather and a transpose would be folded into a layout that does not vectorise.
        positions = held * width + jnp.arange(width, dtype=held.dtype)[:, None]
        values = _pick(samples.reshape(-1), positions)
        return Sample(values, None if counts is None else _pick(counts, held))

    def one_round(queue: _Queue[State]) -> _Queue[State]:
        # The free lanes draw consecutive tickets, each the number of a waiting sample.
        free = ~_running(queue.state)
        ticket = queue.taken + jnp.cumsum(free, dtype=jnp.int32) - 1
        refill = free & (ticket < queued)
        held = lax.select(refill, ticket, queue.held)
        fresh = solver.begin(Start(*(_pick(field, held) for field in starts)))
        state = jax.tree.map(lambda new, old: lax.select(refill, new, old), fresh, queue.state)

        sample = sample_of(held)
        state = lax.fori_loop(0, steps, lambda _, current: solver.step(sample, current), state)
        taken = jnp.minimum(ticket[-1] + 1, queued)
        return _Queue(state, held, taken, _stored(queue.results, held, state))

    def busy(queue: _Queue[State]) -> Array:
        return (queue.taken < queued) | (jnp.sum(_running(queue.state)) > stragglers)

    first = solver.begin(Start(*(field[:lanes] for field in starts)))
    queue = _Queue(first, jnp.arange(lanes, dtype=jnp.int32), jnp.int32(lanes), starts.solution())
    state, held, _, results = lax.while_loop(busy, one_round, queue)
    if stragglers:
        # The last few can need thousands of steps, so they are repacked into narrow lanes.
        last = jnp.argsort(~_running(state))[:stragglers]
        state, held = jax.tree.map(lambda array: _pick(array, last), (state, held))
        results = _stored(results, held, _finish(solver, sample_of(held), state))
    return results
