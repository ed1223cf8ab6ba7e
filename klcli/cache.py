"""JAX's compilation cache, for the command line only.

Whoever can write the cache can run code in this process, so it is private or it is not used.
It is set through JAX's environment variables: that imports nothing, and workers inherit it.
"""

import os
import stat
import sys
from pathlib import Path

from .output import terminal

_LARGEST_BYTES = 500_000_000


def folder() -> Path:
    """KLMODELS_CACHE_DIR, or the platform's cache folder for this user."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("KLMODELS_CACHE_DIR")
    return (Path(chosen).expanduser() if chosen else user_cache_path("klmodels")).resolve()


def obstacle(place: Path) -> str | None:
    """Why `place` cannot hold the cache, or None. It is created, mode 0700, if it is missing."""
    try:
        place.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        place.mkdir(mode=0o700, exist_ok=True)
        if not hasattr(os, "geteuid"):
            return None  # Windows keeps a profile private by access lists, not by modes.
        found = place.lstat()
        if not stat.S_ISDIR(found.st_mode):
            return "it is a link, not a folder"
        if found.st_uid != os.geteuid():
            return "another user owns it"
        if found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return "other users can write to it"
        for parent in place.parents:
            above = parent.stat()
            open_to_all = above.st_mode & stat.S_IWOTH and not above.st_mode & stat.S_ISVTX
            if open_to_all or above.st_uid not in (0, os.geteuid()):
                return f"other users can replace what is in {parent}"
        place.chmod(0o700)
    except OSError as error:
        return error.strerror or str(error)
    return None


def configure(wanted: bool = True) -> None:
    """Turn the cache on or off for this process and its children, before JAX is imported."""
    if "jax" in sys.modules:
        return  # The command runs inside someone's program, whose settings stand.
    if wanted and os.environ.get("KLMODELS_NO_CACHE", "") in ("", "0"):
        place = folder() / "compiled"
        reason = obstacle(place)
        if reason is None:
            os.environ.update(
                JAX_COMPILATION_CACHE_DIR=str(place),
                JAX_COMPILATION_CACHE_MAX_SIZE=str(_LARGEST_BYTES),
                JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
                JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES="-1",
            )
            return
        terminal.warn(
            f"not using the compilation cache {place}: {reason}; "
            "set KLMODELS_CACHE_DIR to a private folder, or pass --no-cache"
        )
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
