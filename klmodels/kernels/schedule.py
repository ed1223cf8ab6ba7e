"""Drivers that run a solver's one step function: on one sample, or on a queue of many."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ..errors import check_choice
from .derivatives import with_derivatives
from .fixed_point import FixedPoint
from .newton import Newton
from .reductions import Sample
from .solver import Solver, SolverState, State
from .state import TOLERANCE, Solution, Start, Status
from .substitutes import Substitute
from .summary import Summary, summarise

# The queue's loop ends when only one lane in this many is still running.
STRAGGLER_SHARE = 25
# An H100 holds 132 times 2,048 threads, and an A100 fewer. The number is odd because XLA would
# otherwise give four lanes to each thread, which then runs out of registers.
GPU_LANES = 132 * 2048 + 1
# Longer samples get fewer lanes on a GPU, where their rows are summed side by side too.
_GPU_VALUES = 2**25
# The steps in one GPU kernel, and the most rows that are ever written out for it.
_MOST_FUSED, _FEWEST_FUSED, _UNROLLED_ROWS = 8, 4, 48
# XLA splits a kernel of about 6,000 operations, after a minute of compiling. This many mostly fuse.
_KERNEL_OPERATIONS = 4000
# The stragglers' steps between two reads by the host, each of which empties a GPU's queue.
_GPU_LAST_STEPS = 256
# The lanes on a CPU, by the most rows, so that their values stay in the second-level cache.
_CPU_LANES = {32: 1000, 64: 400, 512: 100, 4096: 24}
_FEWEST_LANES = 4
# For `jax.jit(..., compiler_options=...)`; a GPU ignores them. Since JAX 0.12 the first pass takes
# the lanes' inner loop for a small one, and compiles it without vector instructions. The second
# hands small kernels to other cores, which have batches of their own. Without the analysis of
# regions, each step would copy the lanes' state.
COMPILER_OPTIONS = {
    "xla_disable_hlo_passes": "small-while-loop-hoisting,cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}


def solver_for(substitute: Substitute) -> Solver[Any]:
    """The iteration that the substitute prescribes."""
    return Newton(substitute) if substitute.solver == "newton" else FixedPoint(substitute)


def solve(
    substitute: Substitute, values: ArrayLike, tolerance: ArrayLike = TOLERANCE
) -> Solution[Array]:
    """Solve for the location and scale of standardised `values` of shape (n,).

    It works under `vmap`, but every sample then waits for the slowest: see `solve_many`.

    Location and scale have derivatives of any order, forward and reverse, with respect to the
    values and to whatever the substitute's density reads. They are those of the root, by the
    implicit function theorem, and are NaN unless the status is CONVERGED: at zero scale too.

    >>> from klmodels import GAUSSIAN
    >>> solution = jax.jit(solve, static_argnums=0)(GAUSSIAN, jnp.array([1.0, 5.0]))
    >>> round(float(solution.location), 4), round(float(solution.scale), 4)
    (3.0, 2.0)
    >>> jax.grad(lambda x: solve(GAUSSIAN, x).location)(jnp.array([1.0, 5.0])).round(4).tolist()
    [0.5, 0.5]
    """
    rows = jnp.asarray(values)
    rows = rows.astype(jnp.result_type(rows, 1.0))
    solver, sample = solver_for(substitute), Sample(rows)

    def iterate() -> Solution[Array]:
        limit = jnp.broadcast_to(jnp.asarray(tolerance, rows.dtype), rows.shape[1:])
        first = solver.begin(solver.start(summarise(rows), len(rows), limit))
        return lax.while_loop(_any_running, partial(solver.step, sample), first).solution

    return with_derivatives(substitute, sample, iterate)


def _running(state: SolverState) -> Array:
    return state.solution.status == int(Status.RUNNING)


def _any_running(state: SolverState) -> Array:
    return jnp.any(_running(state))


def _operations_per_row(solver: Solver[Any]) -> int:
    """About how many operations one more row adds to a step."""

    def count(program: Any) -> int:
        nested = ([p for p in each.params.values() if hasattr(p, "eqns")] for each in program.eqns)
        return sum(sum(map(count, programs)) or 1 for programs in nested)

    def residual(x: Array) -> Array:
        return solver.residual(Sample(x, None, "unrolled"), x[0], x[0], x[0])

    one, two = (count(jax.make_jaxpr(residual)(jnp.ones(rows))) for rows in (1, 2))
    # Of what autodiff writes for a user's density, the compiler finds half unused or repeated.
    return two - one if solver.substitute.built_in else (two - one) // 2


@dataclass(frozen=True)
class Schedule:
    """How many samples step together, and how their steps are grouped. It changes only rounding.

    `steps` is the least number between refills of the lanes, and `last_steps` the least between
    looks at the stragglers. Up to `fused` steps are written out in a row, for a GPU to make one
    kernel of them. For that, `form` must be "unrolled": sums over rows are then written out too.
    The other forms are "blocks", for a CPU, and "whole", for long samples on a GPU.

    >>> gpu = Schedule.of("gpu", 21)
    >>> Schedule.of("cpu", 21).lanes, gpu.lanes, gpu.fused
    (1000, 270337, 8)
    """

    lanes: int
    steps: int = 1
    last_steps: int = 1
    fused: int = 1
    form: str = "blocks"

    @classmethod
    def of(cls, kind: str, rows: int) -> Schedule:
        """The "cpu" schedule keeps its lanes in cache; the "gpu" one fills a card."""
        check_choice("schedule", kind, ("cpu", "gpu"))
        if kind == "cpu":
            return cls(next((n for most, n in _CPU_LANES.items() if rows <= most), _FEWEST_LANES))
        lanes = max(_FEWEST_LANES, min(GPU_LANES, _GPU_VALUES // rows))
        if rows > _UNROLLED_ROWS:
            return cls(lanes, 1, _GPU_LAST_STEPS, 1, "whole")
        return cls(lanes, 1, _GPU_LAST_STEPS, _MOST_FUSED, "unrolled")

    def within(self, samples: int) -> Schedule:
        """The same schedule, with no more lanes than there are `samples`."""
        return replace(self, lanes=min(self.lanes, samples))

    def for_solver(self, solver: Solver[Any], rows: int) -> Schedule:
        """The same schedule, with as many `fused` steps as fit into a kernel: if few do, none."""
        if self.form != "unrolled":
            return self
        fitting = _KERNEL_OPERATIONS // (rows * _operations_per_row(solver))
        if fitting < _FEWEST_FUSED:
            return replace(self, fused=1, form="whole")
        # A solver without stragglers ends in too few steps to repay compiling the longest kernel.
        longest = fitting >= self.fused and solver.has_stragglers
        return self if longest else replace(self, fused=min(self.fused, _FEWEST_FUSED))

    def round_length(self, solver: Solver[Any], least: int) -> int:
        """The steps in a round of at least `least`: what the solver asks for, in whole kernels."""
        steps = max(least, solver.steps_per_round)
        return steps + -steps % self.fused

    def advance(
        self, solver: Solver[State], sample: Sample[Array], steps: int, state: State
    ) -> State:
        """Take a round of steps. Their number is fixed, so a GPU's host reads nothing."""
        steps, fused = self.round_length(solver, steps), self.fused
        return lax.fori_loop(0, steps, lambda _, now: solver.step(sample, now), state, unroll=fused)


def summarise_many(
    samples: Array, counts: Array | None, schedule: Schedule, with_mad: bool = True
) -> Summary[Array]:
    """Summarise `samples` of shape (samples, n), one tile of the schedule's lanes at a time."""
    total = len(samples)
    lanes = min(schedule.lanes, total)
    # A summary is made once, which would not repay the compiling of unrolled rows.
    form = "whole" if schedule.form == "unrolled" else schedule.form

    def tiled(array: Array) -> Array:
        """From (samples, ...) to (tiles, lanes, ...). The last sample fills up the last tile."""
        padding = [(0, -total % lanes)] + [(0, 0)] * (array.ndim - 1)
        padded = jnp.pad(array, padding, mode="edge") if total % lanes else array
        return padded.reshape(-1, lanes, *array.shape[1:])

    tiles = jax.tree.map(tiled, (samples, counts))
    results = lax.map(lambda tile: summarise(tile[0].T, tile[1], with_mad, form), tiles)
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
    It has the derivatives of `solve`.

    >>> from klmodels import GAUSSIAN
    >>> compiled = jax.jit(solve_many, static_argnums=(0, 2))
    >>> solution = compiled(GAUSSIAN, jnp.array([[1.0, 5.0], [0.0, 2.0]]), Schedule(2))
    >>> [round(location, 4) for location in solution.location.tolist()]
    [3.0, 1.0]
    """
    solver, samples = solver_for(substitute), jnp.asarray(samples)

    def iterate() -> Solution[Array]:
        known = summary or summarise_many(samples, counts, schedule, with_mad=solver.needs_mad)
        size = samples.shape[1] if counts is None else counts
        limits = jnp.broadcast_to(jnp.asarray(tolerance, samples.dtype), len(samples))
        return drain(solver, samples, counts, solver.start(known, size, limits), schedule, needed)

    return with_derivatives(substitute, Sample(samples.T, counts, "whole"), iterate)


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
        return whole.at[held].set(part, mode="promise_in_bounds")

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
    schedule = schedule.for_solver(solver, width)
    lanes = min(schedule.lanes, len(samples))
    queued = len(samples) if needed is None else jnp.maximum(needed, lanes).astype(jnp.int32)
    stragglers = lanes // STRAGGLER_SHARE if solver.has_stragglers else 0

    def sample_of(held: Array) -> Sample[Array]:
        # A gather and a transpose would be folded into a layout that does not vectorise.
        positions = held * width + jnp.arange(width, dtype=held.dtype)[:, None]
        values = _pick(samples.reshape(-1), positions)
        return Sample(values, None if counts is None else _pick(counts, held), schedule.form)

    def one_round(queue: _Queue[State]) -> _Queue[State]:
        # The free lanes draw consecutive tickets, each the number of a waiting sample.
        free = ~_running(queue.state)
        ticket = queue.taken + jnp.cumsum(free, dtype=jnp.int32) - 1
        refill = free & (ticket < queued)
        held = lax.select(refill, ticket, queue.held)
        fresh = solver.begin(Start(*(_pick(field, held) for field in starts)))
        state = jax.tree.map(lambda new, old: lax.select(refill, new, old), fresh, queue.state)

        state = schedule.advance(solver, sample_of(held), schedule.steps, state)
        taken = jnp.minimum(ticket[-1] + 1, queued)
        return _Queue(state, held, taken, _stored(queue.results, held, state))

    def busy(queue: _Queue[State]) -> Array:
        return (queue.taken < queued) | (jnp.sum(_running(queue.state)) > stragglers)

    first = solver.begin(Start(*(field[:lanes] for field in starts)))
    every_lane = jnp.arange(lanes, dtype=jnp.int32)
    queue = _Queue(first, every_lane, jnp.int32(lanes), starts.solution())
    state, held, _, results = lax.while_loop(busy, one_round, queue)
    if stragglers:
        # The last few can need thousands of steps, so they are repacked into narrow lanes.
        # Spare ones repeat the first lane. A sort would take a GPU dozens of launches.
        running = _running(state)
        place = jnp.where(running, jnp.cumsum(running, dtype=jnp.int32) - 1, stragglers)
        last = jnp.zeros_like(held, shape=stragglers).at[place].set(every_lane, mode="drop")
        state, held = jax.tree.map(lambda array: _pick(array, last), (state, held))
        advance = partial(schedule.advance, solver, sample_of(held), schedule.last_steps)
        results = _stored(results, held, lax.while_loop(_any_running, advance, state))
    return results
