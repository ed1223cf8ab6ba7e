"""Progress on standard error, shown only once the work proves long."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from .text import plain

_BAR = 20
# In seconds: between redrawings of the bar, between lines of a log, and before either begins.
_REDRAW, _LOG_LINE, _SHORT_WORK = 0.1, 10.0, 1.5


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a `klmodels.runtime.Progress` callback; any thread may call it.

    A terminal gets one line with a bar and the time left, erased at the end. A log gets a plain
    line every ten seconds.
    """
    meter = Meter(sys.stderr)
    try:
        yield meter
    finally:
        meter.erase()


class Meter:
    """The callback behind `progress`, on any stream and clock."""

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream, self._clock, self._terminal = stream, clock, stream.isatty()
        self._pause = _REDRAW if self._terminal else _LOG_LINE
        self._next = clock() + max(self._pause, _SHORT_WORK)
        self._starts: dict[str, tuple[float, int]] = {}
        self._shown = 0
        self._lock = threading.Lock()

    def __call__(self, task: str, done: int, total: int) -> None:
        with self._lock:
            now = self._clock()
            if task not in self._starts or done < self._starts[task][1]:
                self._starts[task] = (now, done)
            began, first = self._starts[task]
            if done >= total:
                del self._starts[task]
            if now < self._next or total <= 0 or (done >= total and not self._terminal):
                return
            self._next = now + self._pause
            line = f"{done:,}/{total:,}"
            if first < done < total:
                line += f", about {_duration((now - began) * (total - done) / (done - first))} left"
            self._show(plain(task), line, min(done / total, 1.0))

    def _show(self, task: str, line: str, fraction: float) -> None:
        if self._terminal:
            bar = "#" * round(_BAR * fraction)
            text = f"{task} [{bar:<{_BAR}}] {line}"[: shutil.get_terminal_size().columns - 1]
            self._stream.write("\r" + text.ljust(self._shown))
            self._shown = len(text)
        else:
            self._stream.write(f"{task}: {line}\n")
        self._stream.flush()

    def erase(self) -> None:
        """Remove the bar, if one is showing."""
        with self._lock:
            if self._shown:
                self._stream.write("\r" + " " * self._shown + "\r")
                self._stream.flush()
                self._shown = 0


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
