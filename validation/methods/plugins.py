"""Python files that register methods."""

from __future__ import annotations

import hashlib
import linecache
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType

from klmodels.errors import InputError

from .failures import blamed
from .interface import Method
from .registry import temporarily

_LOADING = threading.RLock()
_active: list[Plugin] = []


@dataclass(frozen=True)
class Plugin:
    """A file that registers methods. It holds the source, so workers need not see the file."""

    file: str
    source: str

    @classmethod
    def read(cls, file: str | Path, folder: Path = Path()) -> Plugin:
        """Read `file`, relative to `folder`, without running it."""
        path = folder / Path(file).expanduser()
        try:
            return cls(str(path), path.read_bytes().decode("utf-8").removeprefix("\ufeff"))
        except OSError as error:
            raise InputError(f"cannot read the plugin {path}: {error.strerror}") from error
        except UnicodeDecodeError as error:
            raise InputError(f"the plugin {path} is not a Python file in UTF-8") from error

    @property
    def sha256(self) -> str:
        """The hash of the source, by which a study's folder notices changed code."""
        return hashlib.sha256(self.source.encode()).hexdigest()

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        # Its methods can be unpickled only once it has run, so they stay behind.
        return Plugin, (self.file, self.source)

    @cached_property
    def methods(self) -> tuple[Method, ...]:
        """What the file registers, after which the registry is put back.

        It runs once each time that it is read, since the data that it loads may have changed.
        """
        # Under a name in sys.modules, the file's functions can be pickled and its classes defined.
        module = ModuleType(f"klmodels_plugin_{self.sha256[:16]}")
        module.__file__ = self.file
        sys.modules[module.__name__] = module
        lines = self.source.splitlines(keepends=True)
        linecache.cache[self.file] = (len(self.source), None, lines, self.file)
        with _LOADING, temporarily() as added, blamed(f"the plugin {self.file}"):
            try:
                exec(compile(self.source, self.file, "exec", dont_inherit=True), vars(module))
            except InputError as error:
                raise InputError(f"the plugin {self.file}: {error}") from error
        return tuple(added.values())


def active() -> tuple[Plugin, ...]:
    """The plugins whose methods are registered, in the order in which they were given."""
    return tuple(_active)


@contextmanager
def registered(plugins: Iterable[Plugin]) -> Iterator[None]:
    """Register the plugins' methods for the length of the block. Equal code counts once."""
    with ExitStack() as stack:
        for plugin in plugins:
            if all(plugin.source != other.source for other in _active):
                stack.enter_context(temporarily(plugin.methods))
                _active.append(plugin)
                stack.callback(_active.remove, plugin)
        yield


@contextmanager
def registered_briefly(plugins: Iterable[Plugin]) -> Iterator[None]:
    """As `registered`, for a short block, during which no other thread loads a plugin."""
    with _LOADING, registered(plugins):
        yield
