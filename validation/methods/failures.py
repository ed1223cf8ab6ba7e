"""Exceptions in users' code: whose they are, and how they are reported."""

import inspect
import sysconfig
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np

from klmodels.errors import InputError
from klmodels.runtime import Progress, no_progress

T = TypeVar("T")

# Code fails on everything if it fails on this many data sets of every batch. Code that works on
# half of them is taken for such once in a million times.
TRIALS = 20
_OURS = tuple(
    str(Path(__file__).parents[2] / package / "_").removesuffix("_")
    for package in ("klmodels", "hierarchical", "validation")
)
_LIBRARIES = (*(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")), *_OURS)


class MethodWarning(RuntimeWarning):
    """Something is wrong with a method's results, and the run went on."""


def one_by_one(
    who: str,
    attempt: Callable[[int], T],
    count: int,
    elsewhere: Iterable[Callable[[], object]] | None = None,
    progress: Progress = no_progress,
) -> list[T | Exception]:
    """`attempt(position)` for each of `count` data sets, or the exception that it raised.

    Code that fails on everything stops the run, with an `InputError` that names `who`. That is
    judged by the data sets at `spread(count)`, and then by the attempts `elsewhere` in the run.
    Where those are not known, fewer than `TRIALS` data sets are too few to judge by.
    """

    def tried(call: Callable[..., T], *position: int) -> T | Exception:
        try:
            return call(*position)
        except Exception as error:
            if ends_the_run(error, progress):
                raise
            return error

    found = {position: tried(attempt, position) for position in spread(count)}
    trials = chain(found.values(), map(tried, elsewhere or ()))  # type: ignore[arg-type]
    can_judge = elsewhere is not None or count >= TRIALS
    first = found.get(0)
    if can_judge and isinstance(first, Exception) and all(isinstance(t, Exception) for t in trials):
        # A fault of our own keeps its traceback.
        with blamed(who) if users_line(first) else nullcontext():
            raise first
    return [found[k] if k in found else tried(attempt, k) for k in range(count)]


def spread(count: int) -> list[int]:
    """Up to `TRIALS` positions, spread over data sets that may be in order of size."""
    return np.linspace(0, count - 1, min(count, TRIALS)).astype(int).tolist()


def ends_the_run(error: Exception, progress: Progress) -> bool:
    """Whether it is no fault of a data set. A caller stops a run by raising from `progress`."""
    return isinstance(error, MemoryError) or passed_through(error, progress)


def passed_through(error: BaseException, function: Callable[..., object]) -> bool:
    """Whether `function` was running when `error` was raised."""
    function = inspect.unwrap(function)
    while isinstance(function, partial):
        function = function.func
    code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)  # type: ignore[operator]
    return any(frame.f_code is code for frame, _ in traceback.walk_tb(error.__traceback__))


def users_line(error: BaseException) -> str:
    """The last file and line outside the libraries that `error` passed; empty if there is none."""
    frames = traceback.walk_tb(error.__traceback__)
    places = [(frame.f_code.co_filename, line) for frame, line in frames]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        places.append((error.filename, error.lineno))
    own = [f"{file}, line {line}" for file, line in places if not file.startswith(_LIBRARIES)]
    return own[-1] if own else ""


def traceback_of(error: BaseException) -> str:
    """The traceback without the frames by which klmodels reached the user's code."""
    report = traceback.TracebackException.from_exception(error)
    while report.stack and report.stack[0].filename.startswith(_OURS):
        del report.stack[0]
    return "".join(report.format()).rstrip()


def report_failures(failures: Iterable[tuple[str, str, str]]) -> tuple[str, ...]:
    """Warn once of each method that failed, and return the messages.

    A failure is the method's name, the Python expression that gives the table, and the traceback.
    """
    listed = list(failures)
    counts = Counter(method for method, _, _ in listed)
    first = {method: (table, text) for method, table, text in reversed(listed)}
    messages = tuple(
        f"{method} failed on {count:,} of the data sets; each counts as unresolved. The first is "
        f"{first[method][0]}\n{first[method][1]}"
        for method, count in counts.items()
    )
    for message in messages:
        warnings.warn(message, MethodWarning, stacklevel=3)
    return messages


@contextmanager
def blamed(who: str, only_in: Callable[..., object] | None = None) -> Iterator[None]:
    """Turn an exception from a user's code into an `InputError` that names the line.

    With `only_in`, an exception that did not pass through that function is left as it is.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if only_in is not None and not passed_through(error, only_in):
            raise
        place = f" at {line}" if (line := users_line(error)) else ""
        raise InputError(f"{who} raised {type(error).__name__}{place}: {_gist(error)}") from error


def _gist(error: BaseException) -> str:
    kind = type(error).__name__
    if kind.startswith("Tracer") or kind in (
        "ConcretizationTypeError",
        "NonConcreteBooleanIndexError",
    ):
        return (
            "JAX traces the model, so its arrays hold no numbers yet; "
            "use jax.numpy in place of numpy and math, and jnp.where in place of `if`"
        )
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return text.strip().partition("\n")[0] or "no message"
