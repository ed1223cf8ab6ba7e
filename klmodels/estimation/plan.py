"""The shape in which samples go through the solvers' compiled programs."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from ..kernels.draws import Samples
from ..kernels.schedule import GPU_LANES, Schedule
from ..kernels.state import Arr
from ..kernels.summary import Summary
from ..runtime import Execution
from ..tables.shapes import width_for

# From here on a job gets programs of its own width. With this many samples, padding costs tenths
# of a second, and such a job is seldom alone: it is one chunk of a study or an audit.
HEAVY_SAMPLES = 100_000
# Padding so long a table for the default replicates costs more than a compilation.
_LONG_ROWS = 1024
# Samples per call on a CPU, in a light and in a heavy job, and the most values in a call.
_LIGHT_SIZE, _HEAVY_SIZE, _CPU_VALUES = 10_000, 25_000, 2**21
# Samples per call on a GPU. They serve a few fits, the default replicates, and heavy jobs.
_GPU_SIZES = (2**10, 2**15, GPU_LANES, 4 * GPU_LANES)
# A CPU solves fewer values than this in a tenth of a second, and a GPU's programs take seconds to
# compile. So `auto` leaves such a job on the CPU.
GPU_JOB = 2**21
# An unrolled kernel pays for each row of padding, in compiling too, so its widths are finer.
_UNROLLED_WIDTH_STEP = 8
# A call holds about twelve float64 arrays of the samples' shape.
_BYTES_PER_VALUE = 12 * 8


@dataclass(frozen=True)
class Plan:
    """The schedule, and the `size` and `width` of every call's samples.

    A light job takes its width from the shared ladder, and leaves all but the iterations to the
    host, so that it mostly compiles nothing. A `heavy` job has its own width, and runs wholly on
    the device.

    >>> cpu = Execution("cpu")
    >>> Plan.of(21, cpu, samples=20_000).width, Plan.of(21, cpu, samples=2_000_000).width
    (64, 21)
    """

    schedule: Schedule
    size: int
    width: int
    heavy: bool

    @classmethod
    def of(
        cls,
        rows: int,
        execution: Execution,
        device: jax.Device | None = None,
        *,
        samples: int = 1,
    ) -> Plan:
        """The plan for a job of `samples` samples in all, of at most `rows` rows each."""
        device = device or execution.devices()[0]
        native = "cpu" if device.platform == "cpu" else "gpu"
        heavy = samples >= HEAVY_SAMPLES
        kind = native if execution.schedule == "auto" else execution.schedule
        if heavy or rows > _LONG_ROWS:
            width = rows
        elif Schedule.of(kind, rows).form == "unrolled":
            width = rows + -rows % _UNROLLED_WIDTH_STEP
        else:
            width = width_for(rows)
        schedule = Schedule.of(kind, width)
        memory = (device.memory_stats() or {}).get("bytes_limit")
        if execution.batch_size is not None:
            size = execution.batch_size
        elif native == "gpu" and memory:
            size = _gpu_size(width, samples, memory, execution)
        else:
            size = max(1, min(_HEAVY_SIZE if heavy else _LIGHT_SIZE, _CPU_VALUES // width))
        if kind == "gpu":
            schedule = schedule.within(size)
        # Whole tiles, so that the kernels' arithmetic is the same at every batch size.
        return cls(schedule, max(1, size // schedule.lanes) * schedule.lanes, width, heavy)

    def on_device(
        self, samples: Samples[Arr], summary: Summary[Arr]
    ) -> tuple[Samples[Array], Summary[Array]]:
        """What the iterations read of the samples, and their summary: filled up to this shape.

        The filling is samples of zeros, which are constant and so end at once.
        """
        if not isinstance(samples.values, np.ndarray):
            return samples._replace(uncertainties=None, frames=None), summary
        needed, rows = samples.values.shape
        values = np.zeros((self.size, self.width), samples.values.dtype)
        values[:needed, :rows] = samples.values
        counts = None
        if self.masks(samples.counts is not None):
            given = np.full(needed, rows, np.int32) if samples.counts is None else samples.counts
            counts = self.filled(given)
        whole = Samples(values, None, None, counts, self.filled(samples.tolerance), samples.needed)
        return jax.device_put((whole, Summary(*map(self.filled, summary))))

    def filled(self, column: np.ndarray) -> np.ndarray:
        """One entry for each sample, followed by zeros up to `size`."""
        whole = np.zeros(self.size, column.dtype)
        whole[: len(column)] = column
        return whole

    def masks(self, padded: bool) -> bool:
        """Whether the programs read counts. On the ladder they always do, so one serves all."""
        return padded or not (self.heavy or self.width > _LONG_ROWS)


def _gpu_size(width: int, samples: int, memory: int, execution: Execution) -> int:
    """Enough samples for a thread's share of the work, within its share of half the card."""
    cards = len(execution.devices())
    threads = execution.threads or 2 * cards
    affordable = memory // 2 // -(-threads // cards) // (_BYTES_PER_VALUE * (width + 4))
    share = samples / threads
    wanted = next((size for size in _GPU_SIZES if size >= share), _GPU_SIZES[-1])
    return max(1, min(wanted, affordable))
