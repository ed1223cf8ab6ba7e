"""Where and in what precision kernels run. Nothing here changes the importer's JAX settings."""

import gc
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from .devices import cpu_devices, host_devices, started, why_no_device
from .errors import InputError, check_choice, check_count

T = TypeVar("T")

# Called with the name of a task, the work done so far and the work in all.
Progress = Callable[[str, int, int], None]

# Compiled programs are dropped when they have added this many memory maps, which is about 700 MB.
# Linux ends a process at 65,530.
_MAPS_ALLOWED = 15_000
# Where maps cannot be counted, a program is taken to hold this many.
_MAPS_PER_PROGRAM = 100

# A job that works on fewer values side by side would leave nine in ten of a card's threads idle,
# and still pay for every launch.
SMALL_JOB = 2**13


def no_progress(task: str, done: int, total: int) -> None:
    """The default progress callback, which shows nothing."""


@dataclass(frozen=True)
class Execution:
    """How to run kernels. Only `precision` changes a result beyond rounding.

    `precision` applies to resampling; everything else is always float64. `schedule` is "cpu",
    "gpu" or "auto" (that of the device). `batch_size` is the number of replicates solved per
    call; by default it follows the work and the device's memory. `threads` feed the devices; by
    default there is one for each CPU core, or two for each GPU. `small` is set by `for_job`.

    JAX starts its devices once. If `device="cpu"` is what starts it, no GPU is touched, and the
    process has none from then on.

    >>> Execution("cpu", threads=3).thread_count()
    3
    """

    device: str = "auto"
    precision: int = 64
    schedule: str = "auto"
    batch_size: int | None = None
    threads: int | None = None
    small: bool = field(default=False, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        check_choice("device", self.device, ("auto", "cpu", "gpu"))
        check_choice("schedule", self.schedule, ("auto", "cpu", "gpu"))
        if self.precision not in (32, 64):
            raise InputError(f"the precision must be 64 or 32; got {self.precision}")
        if self.batch_size is not None:
            check_count("the batch size", self.batch_size, 1, 2**30)
        if self.threads is not None:
            check_count("the number of threads", self.threads, 1, 4096)

    def for_job(self, values: int, least: int = SMALL_JOB) -> "Execution":
        """The execution of a job that works on so many `values` side by side.

        That is its chains, tables or replicates times their rows. Below `least`, "auto" means the
        CPU. A device that was asked for by name stands.

        >>> Execution().for_job(4 * 21).devices()[0].platform
        'cpu'
        """
        return replace(self, small=self.device == "auto" and values < least)

    def devices(self) -> list[jax.Device]:
        """All local devices of the chosen kind. If there are none, JAX's own reason is given."""
        try:
            if self.device == "cpu":
                return cpu_devices()
            found = started(None if self.device == "auto" else self.device)
        except RuntimeError as error:
            raise InputError(why_no_device(self.device, str(error))) from error
        return (host_devices() or found) if self.small else found

    def thread_count(self) -> int:
        """How many batches are in flight at once."""
        devices = self.devices()
        if self.threads is not None:
            return self.threads
        if devices[0].platform != "cpu":
            return 2 * len(devices)
        affinity = getattr(os, "sched_getaffinity", None)
        return max(len(devices), len(affinity(0)) if affinity else os.cpu_count() or 1)

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Run in float64 on the chosen device. A new thread must enter this itself."""
        with jax.enable_x64(True), jax.default_device(self.devices()[0]):
            limit_programs()
            yield


def in_threads(
    function: Callable[..., T], arguments: Iterable[tuple[Any, ...]], threads: int
) -> Iterator[T]:
    """An ordered map that keeps only a few calls' arguments in memory."""
    pending: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for call in arguments:
            pending.append(pool.submit(function, *call))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class _ProgramBudget:
    """Watches what the process's compiled programs hold, and drops them when it is too much."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.programs = 0
        # The maps that dropping the programs does not free.
        self.floor = 0

    def enforce(self) -> None:
        programs = _live_programs()
        if programs == self.programs:
            return
        with self.lock:
            if _maps(programs) > self.floor + _MAPS_ALLOWED:
                jax.clear_caches()
                gc.collect()
                programs = _live_programs()
                self.floor = _maps(programs)
            self.programs = programs


def _live_programs() -> int:
    """Compiled programs on the default backend and on the CPU, which runs beside a GPU."""
    clients = {device.client for device in started(None) + host_devices()}
    return sum(len(client.live_executables()) for client in clients)


def _maps(programs: int) -> int:
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return programs * _MAPS_PER_PROGRAM


_BUDGET = _ProgramBudget()


def limit_programs() -> None:
    """Empty JAX's caches in memory if compiled programs have come to hold too much of it.

    JAX keeps every program for good, and a process that meets ever new shapes would run out of
    memory maps and crash. A program that is needed again is compiled again, or read from disk.
    `Execution.scope` and `evaluate` call this.
    """
    _BUDGET.enforce()


def evaluate(kernel: Callable[..., Any], *arrays: Any, **static: Any) -> Any:
    """Call a jitted kernel in float64 on copies of `arrays`, and return NumPy arrays.

    The copy matters: JAX caches its conversion of an array, so one that a 32-bit function has
    captured would silently keep its 32-bit rounding.

    >>> evaluate(jax.jit(lambda x: x / 3), np.ones(1)).dtype
    dtype('float64')
    """
    limit_programs()
    with jax.enable_x64(True):
        return jax.device_get(kernel(*jax.tree.map(np.array, arrays), **static))
