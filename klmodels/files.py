"""Writing files so that a crash leaves the old file or the new one, never half of one."""

import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PARTIAL_PREFIX = ".partial-"


def check_writable(target: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before any long work, a file that cannot be written or that is one of `inputs`."""
    target = Path(target)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if target.exists():
            if any(Path(source).exists() and target.samefile(source) for source in inputs):
                raise InputError(f"will not write {target}: it is the input")
            if not target.is_file():
                raise InputError(f"cannot write {target}: it is not a regular file")
            if not os.access(target, os.W_OK):
                raise InputError(f"cannot write {target}: it is read-only")
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from error


def make_folder(folder: str | Path) -> Path:
    """Create `folder` if need be, and refuse it unless files can be written there."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in the folder {folder}: {error.strerror}") from error
    return folder


@contextmanager
def atomic(target: str | Path) -> Iterator[Path]:
    """Yield a path with the same suffix to write to; it replaces `target` on success."""
    final = Path(target).resolve()
    partial = final.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}{Path(target).suffix}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(final)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(target: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(target) as partial:
        partial.write_bytes(text.encode())
