"""Where and in what precision kernels run. Nothing here changes the importer's JAX settings."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .errors import InputError, check_choice, check_count

# Called with the name of a task, the work done so far and the work in all.
Progress = Callable[[str, int, int], None]


def no_progress(task: str, done: int, total: int) -> None:
    """The default progress callback, which shows nothing."""


@dataclass(frozen=True)
class Execution:
    """How to run kernels. Only `precision` changes a result beyond rounding.

    `precision` applies to resampling; everything else is always float64. `schedule` is "cpu",
    "gpu" or "auto" (that of the device). `batch_size` is the number of replicates solved per
    call; by default it follows the device's memory. `threads` feed the devices; by default there
    is one for each CPU core, or two for each GPU.
    """

    device: str = "auto"
    precision: int = 64
    schedule: str = "auto"
    batch_size: int | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("device", self.device, ("auto", "cpu", "gpu"))
        check_choice("schedule", self.schedule, ("auto", "cpu", "gpu"))
        if self.precision not in (32, 64):
            raise InputError(f"the precision must be 64 or 32; got {self.precision}")
        if self.batch_size is not None:
            check_count("the batch size", self.batch_size, 1, 2**30)
        if self.threads is not None:
            check_count("the number of threads", self.threads, 1, 4096)

    def devices(self) -> list[Any]:
        """All local devices of the chosen kind."""
        try:
            return jax.local_devices(backend=None if self.device == "auto" else self.device)
        except RuntimeError as error:
            raise InputError(
                f"JAX finds no {self.device.upper()}. For an NVIDIA card, install its driver and "
                'the cuda extra (in the klmodels checkout: pip install ".[cuda]"); '
                "otherwise choose --device cpu"
            ) from error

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
            yield


def evaluate(kernel: Callable[..., Any], *arrays: Any, **static: Any) -> Any:
    """Call a jitted kernel in float64 on copies of `arrays`, and return NumPy arrays.

    The copy matters: JAX caches its conversion of an array, so one that a 32-bit function has
    captured would silently keep its 32-bit rounding.
    """
    with jax.enable_x64(True):
        return jax.device_get(kernel(*jax.tree.map(np.array, arrays), **static))
