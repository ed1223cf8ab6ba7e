"""The path of one table's iteration, step by step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..kernels.diagnostics import trace
from ..kernels.fixed_point import Audit
from ..kernels.reductions import Sample
from ..kernels.schedule import solver_for
from ..kernels.solver import Solver
from ..kernels.state import Status
from ..kernels.substitutes import Substitute
from ..kernels.summary import summarise
from ..runtime import evaluate
from ..tables.batch import Batch
from ..tables.shapes import width_for
from .estimators import tolerances


@dataclass(frozen=True, eq=False)
class History:
    """The iterates, from the starting point (index 0). Those past `stop` belong to the audit.

    `residuals[k - 1]` is the equation residual of iterate k.
    """

    locations: np.ndarray
    scales: np.ndarray
    residuals: np.ndarray
    stop: int


@dataclass(frozen=True)
class AuditResult:
    """Where the fixed-point iteration ends when it goes on until its residual is below 1e-6."""

    passed: bool
    iterations: int
    residual: float


class Replay(NamedTuple):
    """The fields of a `Fit` that come from its path. See there for their meaning."""

    history: History
    last_change: tuple[float, float] | None
    residual: float | None
    audit: AuditResult | None


def replay(batch: Batch, substitute: Substitute, tolerance: float | None = None) -> Replay:
    """Walk the iteration of a batch of one, keeping every iterate, and go on with the audit."""
    values = batch.padded(width_for(batch.width)).values[0]
    count, unit = np.array(batch.counts[0], np.int32), float(batch.unit[0])
    fixed = (Sample(values, count), summarise(values, count), tolerances(batch, tolerance)[0])
    # The location, scale and residual after each number of iterations.
    iterates: dict[int, tuple[float, float, float]] = {}

    def walk(solver: Solver[Any], state: Any) -> Any:
        while True:
            state, steps, residuals = evaluate(partial(trace, solver), *fixed, state)
            points = zip(steps.location, steps.scale, residuals.tolist(), strict=True)
            iterates.update(zip(steps.iterations.tolist(), points, strict=True))
            if steps.status[-1] != Status.RUNNING:
                return state

    state = walk(solver_for(substitute), None)
    stop, last_change, residual, audit = len(iterates) - 1, None, None, None
    if stop:
        change = unit * np.abs(np.subtract(iterates[stop], iterates[stop - 1]))
        last_change = float(change[0]), float(change[1])
    if state.solution.status == Status.CONVERGED:
        residual = iterates[stop][2]
        if substitute.solver == "fixed-point":
            again = state.solution._replace(status=np.int32(Status.RUNNING))
            end = walk(Audit(substitute), state._replace(solution=again)).solution
            passed, steps = bool(end.status == Status.CONVERGED), int(end.iterations)
            audit = AuditResult(passed, steps, iterates[steps][2])
    locations, scales, residuals = np.transpose(list(iterates.values()))
    history = History(batch.locations(locations[None])[0], unit * scales, residuals[1:], stop)
    return Replay(history, last_change, residual, audit)
