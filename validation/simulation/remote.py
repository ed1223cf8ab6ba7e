"""What a Dask worker does with a chunk.

A task crosses the scheduler as bytes and one self-contained function. So the scheduler needs no
klmodels, and each task checks the worker's own before it trusts it, however late the worker joined.
"""

from __future__ import annotations

import pickle
import threading
import uuid
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pandas as pd

from klmodels.errors import InputError

from ..methods.plugins import Plugin, registered_briefly
from .jobs import Chunk, Job

# A chunk uses all the cores or the card that its worker has.
_ONE_AT_A_TIME = threading.Lock()


def portable() -> tuple[Callable[[], str], Callable[..., tuple[str, Any]]]:
    """The functions `fingerprint` and `task`. Being local, they are pickled whole, not by name."""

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

    def task(expected: str, *arguments: Any) -> tuple[str, Any]:
        """("different", the worker's fingerprint), or else what `run` gives."""
        import importlib

        if (found := fingerprint()) != expected:
            return "different", found
        return importlib.import_module("validation.simulation.remote").run(*arguments)

    return fingerprint, task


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
    plugins: tuple[Plugin, ...]
    plugins, job, _ = pickle.loads(packed)
    with registered_briefly(plugins):
        try:
            return pickle.loads(job)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"a worker cannot load the study's methods or generators: {error}; "
                "install that module on the workers, or put the code in a plugin"
            ) from error


def run(
    packed: bytes, chunk: tuple[Any, ...], threads: int | None
) -> tuple[str, pd.DataFrame | str]:
    """("done", a chunk's rows), or ("refused", the message of an `InputError`)."""
    try:
        with _ONE_AT_A_TIME:
            return "done", _unpacked(packed).compute(Chunk(*chunk), threads)
    except InputError as error:
        return "refused", str(error)
