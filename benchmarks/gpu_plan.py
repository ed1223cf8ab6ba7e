"""What resampling would ask of a GPU: counts from the compiled programs, and no timing.

The programs are compiled for each card. How often their loops run follows from the steps that the
same replicates take on the CPU. Prints one JSON object.
"""

import json
import sys
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import numpy as np
from report import Report, script

REPLICATES = (200_000, 10_000_000)
BASELINE = "jit(vmap(while_loop))"
# Launches and reads of release 0.2.0's schedule on an H100, counted in the same way.
RELEASED = {
    ("mfv", 200_000): (16_483, 2_124),
    ("mfv", 10_000_000): (547_990, 58_615),
    ("logistic", 200_000): (3_980, 382),
    ("logistic", 10_000_000): (164_184, 15_341),
}


def loop_trips(steps: np.ndarray, schedule: Any, solver: Any) -> list[int]:
    """The rounds of `drain` and of its stragglers, for samples that need so many `steps`."""
    from klmodels.kernels.schedule import STRAGGLER_SHARE

    lanes = schedule.lanes
    stragglers = lanes // STRAGGLER_SHARE if solver.has_stragglers else 0
    left, waiting, rounds = steps[:lanes].copy(), steps[lanes:], 0
    while len(waiting) or (left > 0).sum() > stragglers:
        free = np.flatnonzero(left <= 0)[: len(waiting)]
        left[free], waiting = waiting[: len(free)], waiting[len(free) :]
        left -= schedule.round_length(solver, schedule.steps)
        rounds += 1
    return [
        rounds,
        -(-max(int(left.max()), 0) // schedule.round_length(solver, schedule.last_steps)),
    ]


def pipeline(card: str, substitute: Any, table: Any, replicates: int, **options: Any) -> Any:
    """The plan of an HPB job on one card, and its programs: the draw, the summary, the solver."""
    from gpu_compiler import CARDS, compile_for

    from klmodels import Batch, Execution
    from klmodels.estimation import estimators
    from klmodels.estimation.plan import Plan
    from klmodels.kernels.schedule import solver_for
    from klmodels.resampling import Design, engine

    batch, compiled = Batch.from_table(table), partial(compile_for, card, **options)
    # JAX lets a process have three quarters of a card.
    stats = {"bytes_limit": CARDS[card].memory * 3 // 4}
    device = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
    plan = Plan.of(batch.width, Execution(), device, samples=replicates)
    tables = engine._tables(batch, Design("hpb"), [], None, 64)
    shape = {"size": plan.size, "perturb": True, "padded": False}
    draw = compiled(engine._draw_on_device, tables, np.arange(4), None, **shape)
    samples, with_mad = draw.results, solver_for(substitute).needs_mad
    summarise = partial(compiled, estimators._summarise_on_device, schedule=plan.schedule)
    summary = summarise(samples.values, None, with_mad=with_mad)
    iterate = partial(compiled, estimators._iterate, schedule=plan.schedule)
    return plan, (draw, summary, iterate(samples, summary.results, estimator=substitute))


def _case(card: str, substitute: Any, table: Any, steps: np.ndarray) -> dict[str, list[int]]:
    """Launches, reads, bytes of memory and bytes spilled: ours, and those of a plain `vmap`."""
    import jax
    from gpu_compiler import Count, compile_for, count

    from klmodels import kernels
    from klmodels.kernels.schedule import solver_for

    plan, (draw, summary, solve) = pipeline(card, substitute, table, len(steps))
    plain = jax.jit(jax.vmap(partial(kernels.solve, substitute)))
    vmapped = compile_for(card, plain, draw.results.values)
    ours, theirs, solver = Count(), Count(), solver_for(substitute)
    for first in range(0, len(steps), plan.size):
        part = steps[first : first + plan.size]
        trips = loop_trips(part, plan.schedule.for_solver(solver, plan.width), solver)
        ours = ours.plus(count(draw.thunks + summary.thunks + solve.thunks, iter(trips)))
        theirs = theirs.plus(count(draw.thunks + vmapped.thunks, iter([int(part.max())])))
    tools = {"klmodels": (ours, [draw, summary, solve]), BASELINE: (theirs, [draw, vmapped])}
    return {
        tool: [*total, max(p.memory for p in programs), max(p.spilled for p in programs)]
        for tool, (total, programs) in tools.items()
    }


def main() -> None:
    from gpu_compiler import CARDS

    import klmodels

    table, cases = klmodels.read("example:neutron"), []
    for substitute in (klmodels.CAUCHY, klmodels.LOGISTIC):
        solution = klmodels.resample(table, substitute, "hpb", max(REPLICATES), rng="jax").solution
        # Newton's first step evaluates the start. Its halvings are not recorded, and not counted.
        steps = solution.iterations[0] + (substitute.solver == "newton")
        for size in REPLICATES:
            for card in CARDS:
                cases.append(
                    [substitute.name, size, card, _case(card, substitute, table, steps[:size])]
                )
    print(json.dumps({"cases": cases}))


def counts(report: Report) -> None:
    """The part `gpu-plan` of run.py."""
    if not (find_spec("jax_cuda12_plugin") or find_spec("jax_cuda13_plugin")):
        print("gpu-plan is skipped: it needs JAX's CUDA plugin; see docs/gpu.md", file=sys.stderr)
        return
    report.table(
        "HPB replicates", "Card", "Tool", "Launches", "Host reads", "MB a call", "Bytes spilled"
    )
    for name, size, card, tools in script("gpu_plan.py")["cases"]:
        for tool, (launches, reads, memory, spilled) in tools.items():
            work = f"{size:,} of `{name}`"
            report.row(work, card, tool, f"{launches:,}", f"{reads:,}", memory / 2**20, spilled)
        if card == "H100":
            pairs = zip(
                ("launches", "reads"), tools["klmodels"], RELEASED[name, size], strict=False
            )
            for what, now, before in pairs:
                report.target(
                    f"{name}, {size:,}, {what} over those of 0.2.0", now / before, most=0.1
                )


if __name__ == "__main__":
    main()
