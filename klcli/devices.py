"""What a whole process, and its workers, may take of a GPU."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from klmodels.devices import has_card


def configure() -> None:
    """Set how JAX starts a GPU, where the user's environment does not say."""
    if "jax" in sys.modules:
        return  # The command runs inside someone's program, whose settings stand.
    # JAX would take 75% of a card at once, even for a page that only waits.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if not has_card():
        # The CUDA plugin's checks would only print that there is no driver.
        os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")


def cpu_only() -> None:
    """Asked for any device, JAX starts every backend. So the others are hidden before it loads."""
    if "jax" in sys.modules:
        return  # The command runs inside someone's program, whose settings stand.
    # JAX still initialises an installed CUDA plugin, whose own checks would call the driver.
    os.environ.update(
        JAX_PLATFORMS="cpu", CUDA_VISIBLE_DEVICES="", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1"
    )


def follow_study(words: Sequence[str]) -> None:
    """`cpu_only`, if one of `words` is a study's specification that says `device = "cpu"`."""
    import tomllib

    for path in map(Path, words):
        # A file that cannot be read is reported by the command.
        with suppress(OSError, ValueError):
            if path.is_file() and tomllib.loads(path.read_text("utf-8-sig")).get("device") == "cpu":
                cpu_only()
