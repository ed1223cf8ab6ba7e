"""Runs chunks on Dask distributed. Results come back to the client, which alone writes files."""

from __future__ import annotations

import logging
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import astuple
from itertools import islice
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from klmodels.errors import InputError, check_count

from . import remote
from .jobs import Chunk, Job

if TYPE_CHECKING:
    from distributed import Client, Future

# How long a scheduler may have no workers, in seconds, before the run stops.
PATIENCE = 30.0
_RESUME = "Finished chunks are kept, and the same command resumes"
_log = logging.getLogger(__name__)


def _import_distributed() -> ModuleType:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--workers and --scheduler need Dask: in the klmodels checkout, run "
            'pip install ".[cluster]"'
        ) from error
    return distributed


def check_options(workers: int | None, scheduler: str | None) -> None:
    """Refuse, before any work, a cluster that cannot be had."""
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if workers is not None:
        check_count("the number of workers", workers, 1, 1024)
    _import_distributed()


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


def _local_client(stack: ExitStack, workers: int, device: str) -> Client:
    distributed = _import_distributed()
    options = {"nthreads": 1, "host": "127.0.0.1", "memory_limit": 0, "silence_logs": logging.ERROR}
    # Dask serves its health routes even without a dashboard, by default to everyone.
    hidden = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with _children_deaf_to_ctrl_c():
        cluster = distributed.SpecCluster(
            {
                number: {"cls": distributed.Nanny, "options": options | hidden | {"env": variables}}
                for number, variables in enumerate(worker_environments(workers, device))
            },
            {"cls": distributed.Scheduler, "options": hidden | {"host": "127.0.0.1", "port": 0}},
            silence_logs=logging.ERROR,
        )
        stack.enter_context(cluster)
    return stack.enter_context(distributed.Client(cluster, set_as_default=False))


def _remote_client(stack: ExitStack, scheduler: str) -> Client:
    try:
        client = _import_distributed().Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    return stack.enter_context(client)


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


def _rows(client: Client, future: Future, ours: str) -> pd.DataFrame:
    outcome: str
    content: Any
    outcome, content = future.result()
    if outcome == "different":
        worker = ", ".join(client.who_has([future]).get(future.key, ()))
        raise InputError(
            f"the Dask worker {worker} has {content}, and this process has {ours}; "
            f"install the same on every worker and restart it. {_RESUME}"
        )
    if outcome == "refused":
        raise InputError(content)
    return content


def run_chunks(
    job: Job, chunks: Sequence[Chunk], workers: int | None, scheduler: str | None
) -> Generator[tuple[Chunk, pd.DataFrame]]:
    """Yield each chunk of one job with its rows, as it ends.

    Dask reruns the chunks of a worker that dies. A worker with another klmodels stops the run.
    """
    distributed = _import_distributed()
    threads = max(1, (os.cpu_count() or 1) // workers) if workers else None
    fingerprint, task = remote.portable()
    ours, packed, waiting = fingerprint(), remote.pack(job), iter(chunks)
    running: dict[Future, Chunk] = {}
    with ExitStack() as stack:
        if workers is not None:
            client = _local_client(stack, workers, job.device)
        else:
            client = _remote_client(stack, str(scheduler))
        left = len(chunks)
        try:
            while left:
                # A short queue keeps memory bounded, and follows workers that join.
                spare = 2 * _threads_of(client) + 2 - len(running)
                for chunk in islice(waiting, max(spare, 0)):
                    arguments = (ours, packed, astuple(chunk), threads)
                    running[client.submit(task, *arguments, pure=False)] = chunk
                for future in _finished(list(running)):
                    yield running.pop(future), _rows(client, future, ours)
                    future.release()
                    left -= 1
        except distributed.KilledWorker as error:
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
