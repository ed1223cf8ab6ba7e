"""Drivers that run a solver's one step function: on one sample, or on a queue of many."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..substitutes import Substitute
from .fixed_point import FixedPoint
from .newton import Newton
from .reductions import Sample
from .state import TOLERANCE, Solution, Start, Status
from .summary import Summary, summarise

_STRAGGLER_SHARE = 25
# For `jax.jit(..., compiler_options=...)`. Since JAX 0.12 this pass takes the lanes' inner loop for
# a small one, and compiles it without vector instructions: two to three times slower.
COMPILER_OPTIONS = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}


def solver_for(substitute: Substitute) -> Any:
    """The iteration that the substitute prescribes."""
    return Newton(substitute) if substitute.solver == "newton" else FixedPoint(substitute)


def initial_state(solver: Any, values: Array, tolerance: Any) -> Any:
    """The solver's state before its first step on `values` of shape (n, ...)."""
    summary = summarise(values)
    tolerance = jnp.broadcast_to(jnp.asarray(tolerance, values.dtype), summary.median.shape)
    return solver.begin(solver.start(summary, len(values), tolerance))


def solve(substitute: Substitute, values: Any, tolerance: Any = TOLERANCE) -> Solution:
    """Solve for the location and scale of standardised `values` of shape (n,).

    It works under `vmap`, but every sample then waits for the slowest: see `solve_many`.
    """
    values = jnp.asarray(values)
    values = values.astype(jnp.result_type(values, 1.0))
    solver = solver_for(substitute)
    return _finish(solver, Sample(values), initial_state(solver, values, tolerance)).solution


def _running(state: Any) -> Array:
    return state.solution.status == int(Status.RUNNING)


def _finish(solver: Any, sample: Sample, state: Any) -> Any:
    return lax.while_loop(lambda s: jnp.any(_running(s)), lambda s: solver.step(sample, s), state)


@dataclass(frozen=True)
class Schedule:
    """How many samples step together, and the least number of steps between refills."""

    lanes: int
    steps: int = 1

    @classmethod
    def of(cls, kind: str, rows: int) -> "Schedule":
        """The "cpu" schedule keeps its lanes in cache; the "gpu" one fills a card."""
        if kind == "cpu":
            return cls(
                lanes=400 if rows <= 64 else 100 if rows <= 512 else 24 if rows <= 4096 else 4
            )
        return cls(lanes=max(8, min(16_384, 2**22 // rows)), steps=8)


def by_tiles(function: Callable[..., Any], lanes: int, *arrays: Any) -> Any:
    """Apply a lanes-last kernel to `lanes` samples at a time; `arrays` have samples first."""
    samples = len(arrays[0])
    lanes = min(lanes, samples)

    def tiled(array: Array) -> Array:
        padding = [(0, -samples % lanes)] + [(0, 0)] * (array.ndim - 1)
        padded = jnp.pad(array, padding, mode="edge") if samples % lanes else array
        return padded.reshape(-1, lanes, *array.shape[1:]).swapaxes(1, -1)

    results = lax.map(lambda tile: function(*tile), jax.tree.map(tiled, arrays))
    return jax.tree.map(lambda result: result.reshape(-1)[:samples], results)


def summarise_many(
    samples: Array, counts: Array | None, schedule: Schedule, with_mad: bool = True
) -> Summary:
    """Summarise `samples` of shape (samples, n)."""
    return by_tiles(lambda x, n: summarise(x, n, with_mad), schedule.lanes, samples, counts)


def solve_many(
    substitute: Substitute,
    samples: Array,
    schedule: Schedule,
    counts: Array | None = None,
    tolerance: Any = TOLERANCE,
    summary: Summary | None = None,
) -> Solution:
    """Solve every row of `samples`, of shape (samples, n), with its first `counts` values."""
    solver = solver_for(substitute)
    if summary is None:
        summary = summarise_many(samples, counts, schedule, with_mad=isinstance(solver, Newton))
    size = samples.shape[1] if counts is None else counts
    tolerance = jnp.broadcast_to(jnp.asarray(tolerance, samples.dtype), len(samples))
    return drain(solver, samples, counts, solver.start(summary, size, tolerance), schedule)


def drain(
    solver: Any, samples: Array, counts: Array | None, starts: Start, schedule: Schedule
) -> Solution:
    """Run a queue of samples through a fixed number of lanes, in one loop on the device.

    After each round of steps, a lane whose sample has ended stores its result and takes the next
    sample in the queue. A slow sample therefore occupies one lane and holds up nothing else, and
    no shape ever changes. A sample's result does not depend on its lane or its neighbours.
    """
    total = len(samples)
    lanes = min(schedule.lanes, total)
    steps = max(schedule.steps, solver.steps_per_round)

    def pick(array: Array, held: Array) -> Array:
        return array.at[held].get(mode="promise_in_bounds")

    def sample_of(held: Array) -> Sample:
        # A gather and a transpose would be folded into a layout that does not vectorise.
        width = samples.shape[1]
        values = pick(
            samples.reshape(-1), held * width + jnp.arange(width, dtype=held.dtype)[:, None]
        )
        return Sample(values, None if counts is None else pick(counts, held))

    def stored(results: Solution, held: Array, state: Any) -> Any:
        def put(whole: Array, part: Array) -> Array:
            return whole.at[held].set(part, mode="promise_in_bounds", unique_indices=True)

        return jax.tree.map(put, results, state.solution)

    def one_round(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, held, taken, results = carry
        free = ~_running(state)
        ticket = taken + jnp.cumsum(free, dtype=jnp.int32) - 1
        refill = free & (ticket < total)
        held = lax.select(refill, ticket, held)
        fresh = solver.begin(Start(*(pick(field, held) for field in starts)))
        state = jax.tree.map(lambda new, old: lax.select(refill, new, old), fresh, state)
        sample = sample_of(held)
        state = lax.fori_loop(0, steps, lambda _, current: solver.step(sample, current), state)
        return state, held, jnp.minimum(ticket[-1] + 1, total), stored(results, held, state)

    stragglers = lanes // _STRAGGLER_SHARE if solver.has_stragglers else 0
    first = solver.begin(Start(*(field[:lanes] for field in starts)))
    state, held, _, results = lax.while_loop(
        lambda carry: (carry[2] < total) | (jnp.sum(_running(carry[0])) > stragglers),
        one_round,
        (first, jnp.arange(lanes, dtype=jnp.int32), jnp.int32(lanes), starts.solution()),
    )
    results = stored(results, held, state)
    if stragglers:
        # The last few can need thousands of steps, so they are repacked into narrow lanes.
        last = jnp.argsort(~_running(state))[:stragglers]
        state, held = jax.tree.map(lambda array: pick(array, last), (state, held))
        results = stored(results, held, _finish(solver, sample_of(held), state))
    return Solution(*results)
