"""Long work that ends when its client hangs up."""

import json
import threading
import traceback
from collections.abc import Callable, Iterator

from flask import Response

from klmodels.errors import InputError
from klmodels.runtime import Progress

from ..render.text import plain

# A closed connection is noticed only on writing to it.
_HEARTBEAT_SECONDS = 0.1


class Cancelled(BaseException):
    """Raised by a progress callback. Like Ctrl-C, it passes what counts a method's failures."""


def response(work: Callable[[Progress], object]) -> Response:
    """The `lines` of `work`, each sent as it comes."""
    return Response(lines(work), mimetype="application/x-ndjson")


def lines(work: Callable[[Progress], object]) -> Iterator[str]:
    """Run `work` on a thread. Yield {"progress": [task, done, total]}, then "answer" or "error".

    Once the iterator is closed, the work ends at its next report of progress.
    """
    cancelled = threading.Event()
    latest: list[object] = ["starting", 0, 0]
    outcome: dict[str, object] = {}

    def progress(task: str, done: int, total: int) -> None:
        if cancelled.is_set():
            raise Cancelled
        latest[:] = task, int(done), int(total)

    def run() -> None:
        try:
            outcome["answer"] = work(progress)
        except Cancelled:
            pass
        except Exception as error:
            outcome["error"] = explained(error)

    worker = threading.Thread(target=run, daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            yield json.dumps({"progress": latest[:]}) + "\n"
            worker.join(_HEARTBEAT_SECONDS)
        yield json.dumps(outcome) + "\n"
    finally:
        cancelled.set()


def explained(error: Exception) -> str:
    """What to tell the user. A fault of ours has its traceback printed on the terminal."""
    if isinstance(error, InputError):
        return plain(str(error))
    if isinstance(error, MemoryError):
        return "out of memory; ask for fewer replicates or rows"
    traceback.print_exception(error)
    return "this is a fault in klmodels, not in your input; the terminal has the details"
