"""Runs chunks on Dask distributed. Results come back to the client, which alone writes files.

A task crosses the scheduler as bytes and one self-contained function. So the scheduler needs no
klmodels, and each task checks the worker's own before it trusts it, however late the worker joined.
"""

from __future__ import annotations

import logging
import os
import pickle
import shutil
import signal
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import pandas as pd

from klmodels.errors import InputError, check_count

from ..methods.plugins import registered_briefly
from .jobs import Chunk, Computed, Job, Runner

if TYPE_CHECKING:
    from distributed import Client, Future

# How long a scheduler may have no workers, in seconds, before the run stops.
PATIENCE = 30.0
_RESUME = "Finished chunks are kept, and the same command resumes"
# A chunk uses all the cores or the card that its worker has.
_ONE_AT_A_TIME = threading.Lock()
_log = logging.getLogger(__name__)


def runner(workers: int | None, scheduler: str | None) -> Runner | None:
    """What runs chunks on the cluster, if one is asked for. One that cannot be had is refused."""
    if workers is None and scheduler is None:
        return None
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if workers is not None:
        check_count("the number of workers", workers, 1, 1024)
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise InputError(
            "--workers and --scheduler need Dask: in the klmodels checkout, run "
            'pip install ".[cluster]"'
        ) from error
    return partial(run_chunks, workers=workers, scheduler=scheduler)


def run_chunks(
    job: Job, chunks: Sequence[Chunk], workers: int | None, scheduler: str | None
) -> Computed:
    """Yield each chunk of one job with its rows, as it ends.

    Dask reruns the chunks of a worker that dies. A worker with another klmodels stops the run.
    """
    from distributed import Client, KilledWorker

    threads = max(1, (os.cpu_count() or 1) // workers) if workers else None
    task, packed, waiting = _portable_task(), pack(job), iter(chunks)
    running: dict[Future, Chunk] = {}
    with ExitStack() as stack:
        where = _local_cluster(stack, workers, job.execution.device) if workers else scheduler
        try:
            client = stack.enter_context(Client(where, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {where}: {error}") from error
        left = len(chunks)
        try:
            while left:
                # A short queue keeps memory bounded, and follows workers that join.
                spare = 2 * _threads_of(client) + 2 - len(running)
                for chunk in islice(waiting, max(spare, 0)):
                    running[client.submit(task, packed, tuple(chunk), threads, pure=False)] = chunk
                for future in _finished(list(running)):
                    if isinstance(rows := future.result(), str):
                        raise InputError(rows)
                    yield running.pop(future), rows
                    future.release()
                    left -= 1
        except KilledWorker as error:
            raise InputError(
                f"one chunk killed several workers, perhaps for want of memory. {_RESUME}"
            ) from error
        except (OSError, CancelledError) as error:
            raise InputError(f"lost the Dask scheduler: {error}. {_RESUME}") from error


def _finished(futures: list[Future]) -> list[Future]:
    """Those that have ended, after waiting up to a second for one."""
    deadline = time.monotonic() + 1
    while not (done := [f for f in futures if f.done()]) and time.monotonic() < deadline:
        time.sleep(0.02)
    return done


def _threads_of(client: Client) -> int:
    """How many tasks the cluster can run at once. With no workers, wait a while and say so."""
    deadline, told = time.monotonic() + PATIENCE, False
    while not (threads := sum(client.nthreads().values())):
        address = client.scheduler_info()["address"]
        if time.monotonic() > deadline:
            raise InputError(
                f"the Dask scheduler at {address} has had no workers for {PATIENCE:g} s; "
                f"start some with `dask worker {address} --nthreads 1`. {_RESUME}"
            )
        if not told:
            _log.warning("the Dask scheduler at %s has no workers; waiting %g s", address, PATIENCE)
            told = True
        time.sleep(0.2)
    return int(threads)


def _cards() -> list[str]:
    """The NVIDIA cards that this process may use. Asking JAX would take their memory."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [card for card in visible.replace(" ", "").split(",") if card not in ("", "-1")]
    if (program := shutil.which("nvidia-smi")) is None:
        return []
    try:
        listing = subprocess.run([program, "-L"], capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [str(card) for card in range(sum(r.startswith("GPU ") for r in listing.splitlines()))]


def worker_environments(workers: int, device: str) -> list[dict[str, str]]:
    """The variables of each local worker: cards are assigned in turn, and none is preallocated.

    By default JAX takes 75% of every card that it sees, so a second process would find no room.
    """
    if device == "cpu":
        return [{"JAX_PLATFORMS": "cpu"}] * workers
    sparing, cards = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}, _cards()
    if not cards:
        return [sparing] * workers
    return [sparing | {"CUDA_VISIBLE_DEVICES": cards[k % len(cards)]} for k in range(workers)]


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal interrupts every process of the command. The client alone should answer it.

    A blocked signal is inherited by the threads started in the block, and by their processes.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _local_cluster(stack: ExitStack, workers: int, device: str) -> Any:
    from distributed import Nanny, Scheduler, SpecCluster

    # Dask serves its health routes even without a dashboard, by default to everyone.
    hidden = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = hidden | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    nannies = {
        number: {"cls": Nanny, "options": options | {"env": variables}}
        for number, variables in enumerate(worker_environments(workers, device))
    }
    scheduler = {"cls": Scheduler, "options": hidden | {"port": 0}}
    with _children_deaf_to_ctrl_c():
        return stack.enter_context(SpecCluster(nannies, scheduler, silence_logs=logging.ERROR))


def _portable_task() -> Callable[..., pd.DataFrame | str]:
    """`run`, behind a check of the worker. Being local, it is pickled whole and not by name."""

    def fingerprint() -> str:
        """The version, and a hash of the source: two checkouts can share a version number."""
        import hashlib
        import importlib
        import importlib.metadata
        import pathlib

        try:
            packages = [
                importlib.import_module(n) for n in ("klmodels", "hierarchical", "validation")
            ]
        except ImportError as error:
            return f"no klmodels that can be imported ({error})"
        # Remembered, because a worker keeps running the code it loaded when its files change.
        known = vars(packages[0])
        if "_fingerprint" not in known:
            digest = hashlib.sha256()
            for package in packages:
                folder = pathlib.Path(package.__file__ or "missing/__init__.py").parent
                sources = folder.rglob("*.py") if hasattr(package, "__path__") else ()
                for name in sorted(path.relative_to(folder).as_posix() for path in sources):
                    digest.update((folder / name).read_bytes().replace(b"\r\n", b"\n"))
            try:
                version = importlib.metadata.version("klmodels")
            except ImportError:
                version = "of unknown version"
            known["_fingerprint"] = f"klmodels {version} (source {digest.hexdigest()[:12]})"
        return str(known["_fingerprint"])

    ours = fingerprint()

    def task(*arguments: Any) -> Any:
        import importlib

        from distributed import get_worker

        if (found := fingerprint()) != ours:
            return (
                f"the Dask worker {get_worker().address} has {found}, and this process has {ours}; "
                f"install the same on every worker and restart it. {_RESUME}"
            )
        return importlib.import_module("validation.simulation.cluster").run(*arguments)

    return task


def pack(job: Job) -> bytes:
    """The job for `run`. Its plugins go first, since its methods may be defined in them.

    No two runs have the same bytes, so a worker never serves one with what it loaded for another.
    """
    import cloudpickle

    try:
        return pickle.dumps((job.plugins, cloudpickle.dumps(job), uuid.uuid4()))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"cannot send the study's methods or generators to the workers: {error}"
        ) from error


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Job:
    """Kept between chunks, so that a user's model stays one object and is compiled once."""
    plugins, job, _ = pickle.loads(packed)
    with registered_briefly(plugins):
        try:
            return pickle.loads(job)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"a worker cannot load the study's methods or generators: {error}; "
                "install that module on the workers, or put the code in a plugin"
            ) from error


def run(packed: bytes, chunk: tuple[Any, ...], threads: int | None) -> pd.DataFrame | str:
    """On a worker: a chunk's rows, or the message of the `InputError` that ends the run."""
    try:
        with _ONE_AT_A_TIME:
            return _unpacked(packed).compute(Chunk(*chunk), threads)
    except InputError as error:
        return str(error)
