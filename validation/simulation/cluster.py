"""Runs chunks on Dask distributed. Results come back to the client, which alone writes files."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

import pandas as pd

from klmodels.errors import InputError, check_count

from .chunks import Chunk

# NumPyro's handler stack is global, so a worker with several threads runs one chunk at a time.
_ONE_AT_A_TIME = threading.Lock()


def _run(chunk: Chunk, threads: int | None) -> pd.DataFrame:
    with _ONE_AT_A_TIME:
        return chunk.run(threads)


def _import_distributed() -> Any:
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


def _connect(stack: ExitStack, workers: int | None, scheduler: str | None) -> Any:
    distributed = _import_distributed()
    if workers is not None:
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Dask serves its health routes even without a dashboard, by default to everyone.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.ERROR,
        )
        return stack.enter_context(distributed.Client(stack.enter_context(cluster)))
    try:
        return stack.enter_context(distributed.Client(scheduler, timeout=15))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error


def run_chunks(
    chunks: Sequence[Chunk], workers: int | None, scheduler: str | None
) -> Iterator[tuple[Chunk, pd.DataFrame]]:
    """Yield each chunk with its result as it ends. Dask reruns those of a worker that dies."""
    threads = max(1, (os.cpu_count() or 1) // workers) if workers else None
    with ExitStack() as stack:
        client, waiting = _connect(stack, workers, scheduler), iter(chunks)
        running: dict[Any, Chunk] = {}
        finished = _import_distributed().as_completed()

        def top_up() -> None:
            # A short queue keeps memory bounded, and follows workers that join.
            room = 2 * sum(client.nthreads().values()) + 2 - len(running)
            for chunk in islice(waiting, max(room, 0)):
                future = client.submit(_run, chunk, threads, pure=False)
                running[future] = chunk
                finished.add(future)

        top_up()
        for future in finished:
            yield running.pop(future), future.result()
            future.release()
            top_up()
