"""A user's plain function of one table, as an estimator of many samples."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ..errors import InputError
from ..kernels.draws import Samples
from ..kernels.state import Solution, Status
from ..tables.batch import Batch
from ..tables.shapes import power_of_two
from ..tracing import Traced
from .plan import Plan

# Rounding to float64 by more than this share of a table's spread or finest error shows in a range.
_VISIBLE_ROUNDING = 1e-3


@dataclass(frozen=True)
class FunctionEstimator:
    """`function(values, uncertainties)`, which gives one number from one table in its own units.

    `for_batch` fills in the rest: the `rows` of each table, and the `traced` function, or else
    the `obstacle` that keeps JAX from tracing it.
    """

    name: str
    function: Callable[..., Any] = field(hash=False)
    rows: int = 0
    traced: Traced | None = None
    obstacle: str = ""

    def for_batch(self, batch: Batch) -> FunctionEstimator:
        """The estimator for what the function computes now, on tables like these."""
        if batch.is_padded:
            raise InputError(f"'{self.name}' sees whole tables, so they must be of one length")
        column = jax.ShapeDtypeStruct((batch.width,), np.float64)
        try:
            traced = Traced.of(
                self._caller(), column, None if batch.uncertainties is None else column
            )
        except InputError:
            raise
        except Exception as error:
            # If the fault is the function's and not the tracing's, the loop will meet it again.
            return replace(self, rows=batch.width, traced=None, obstacle=type(error).__name__)
        return replace(self, rows=batch.width, traced=traced, obstacle="")

    def _caller(self) -> Callable[[Any, Any], Any]:
        """The function with both arguments, whether or not it takes both, and a checked answer."""
        count = 1 if _takes_one(self.function) else 2

        def call(*columns: Any) -> Any:
            try:
                answer = self.function(*columns[:count])
            except Exception as error:
                given = "values" if count == 1 else "values, uncertainties"
                error.add_note(f"klmodels called it as {self.name}({given})")
                raise
            shape = () if isinstance(answer, int | float) else getattr(answer, "shape", None)
            if shape not in ((), (1,)):
                found = f"an array of shape {shape}" if shape else f"a {type(answer).__name__}"
                raise InputError(f"'{self.name}' must return one number, but returned {found}")
            return answer[0] if shape else answer

        return call

    def cautions(self, batch: Batch) -> list[str]:
        """What the user should know of how the function is run on `batch`."""
        found = []
        if self.obstacle:
            found.append(
                f"JAX cannot trace '{self.name}' ({self.obstacle}), so it runs in a Python loop "
                "on the CPU, which is slow; write it in jax.numpy, with jnp.where for choices"
            )
        finest = 1.0 if batch.uncertainties is None else batch.uncertainties.min(axis=1).clip(max=1)
        if (
            np.spacing(np.abs(frames(batch)[:, 0])) > _VISIBLE_ROUNDING * finest * batch.unit
        ).any():
            found.append(
                f"the values have more digits than float64 holds, so '{self.name}' sees them "
                "rounded; subtract a reference value from the table first"
            )
        return found

    def estimate(self, samples: Samples[Any], plan: Plan) -> Solution[np.ndarray]:
        """Each needed sample's standardised estimate. It has no scale."""
        needed, columns = int(samples.needed), (samples.values, samples.uncertainties)
        arrays = (*jax.tree.map(lambda column: column[:, : self.rows], columns), samples.frames)
        if self.traced is None:
            (values, errors, frame), function = jax.device_get(arrays), self._caller()
            errors = [None] * needed if errors is None else errors
            each = zip(values[:needed], errors, frame, strict=False)
            location = np.array([_standardised(function, *sample) for sample in each], float)
        else:
            if isinstance(samples.values, np.ndarray):
                # Few shapes, few compilations. The spare places repeat the last sample.
                size = min(plan.size, power_of_two(needed))
                arrays = jax.tree.map(lambda a: a.take(range(size), 0, mode="clip"), arrays)
            location = np.asarray(_mapped(arrays, self.traced, plan.schedule.lanes))[:needed]
        finite = np.isfinite(location)
        status = np.where(finite, Status.CONVERGED, Status.NOT_A_NUMBER).astype(np.int32)
        return Solution(location, np.full(needed, np.nan), status, np.zeros(needed, np.int32))


def warn_about(estimator: object, batch: Batch) -> None:
    """Give the caller of a public function the cautions about a plain function that has run."""
    if isinstance(estimator, FunctionEstimator):
        for caution in estimator.cautions(batch):
            warnings.warn(caution, stacklevel=3)


def frames(batch: Batch) -> np.ndarray:
    """Each data set's origin and unit, shape (datasets, 2)."""
    return np.stack([batch.locations(np.zeros(len(batch))), batch.unit], axis=1)


def _takes_one(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
        placed = [each for each in parameters if each.kind < each.KEYWORD_ONLY]
        if len(placed) < 2:
            return len(placed) == 1 and placed[0].kind != inspect.Parameter.VAR_POSITIONAL
        # A tuning constant, as in f(values, k=1.345), or NumPy's axis, must keep its default.
        second = placed[1]
        tunes = second.default is not None and second.default is not second.empty
        return second.name == "axis" or (tunes and second.name != "uncertainties")
    return False


def _standardised(function: Callable[..., Any], values: Any, errors: Any, frame: Any) -> Any:
    """`function` of one sample in the user's units, brought back to the batch's."""
    origin, unit = frame
    quoted = None if errors is None else unit * errors.astype(np.float64)
    return (function(origin + unit * values.astype(np.float64), quoted) - origin) / unit


@partial(jax.jit, static_argnames=("function", "lanes"))
def _mapped(arrays: tuple[Any, ...], function: Traced, lanes: int) -> Array:
    # One `vmap` over all the samples would multiply the function's memory by their number.
    return lax.map(lambda sample: _standardised(function, *sample), arrays, batch_size=lanes)
