"""The entry point and the exit codes.

It imports next to nothing, so that Ctrl-C is handled, and a shadowed package is noticed, before
anything slow or foreign is loaded. The commands are listed in `app`.
"""

import gc
import io
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

from . import interrupts

BAD_INPUT, BUG = 2, 70

_PACKAGES = ("klmodels", "hierarchical", "validation")


def __getattr__(name: str) -> object:
    if name == "app":
        from .app import app

        return app
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit. Bad input ends in one message and exit code 2.

    Without `arguments` it is the process's own command, and takes charge of Ctrl-C.
    """
    try:
        if arguments is not None:
            _run(arguments)
        else:
            # By default the collector rescans JAX's and Matplotlib's modules again and again.
            gc.set_threshold(50_000, 20, 100)
            with interrupts.ending_quietly():
                _run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(interrupts.INTERRUPTED)


def _run(given: Sequence[str]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for package in _PACKAGES:
        if advice := shadowed(package):
            _fail(advice)

    from klmodels.errors import InputError

    from . import app

    try:
        app.run(given)
    except InputError as error:
        # Only a refusal's own lines are lines: a break in a user's text never starts one.
        _fail(getattr(error, "lines", None) or str(error))
    except MemoryError:
        _fail("out of memory; ask for fewer replicates, draws or methods")
    except OSError as error:
        app.discard_output()
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception:
        import traceback

        traceback.print_exc()
        _fail("this is a fault in klmodels, not in your input", BUG)


def shadowed(package: str) -> str | None:
    """What to do if importing `package` would give something other than ours. Nothing is run."""
    ours = Path(__file__).resolve().parents[1] / package / "__init__.py"
    found = find_spec(package)
    reinstall = "then install klmodels again, best in a virtual environment of its own"
    if found is None or found.origin is None:
        # Uninstalling another distribution of the same name takes our __init__.py with it.
        return f"the package '{package}', a part of klmodels, is missing; install klmodels again"
    origin = Path(found.origin).resolve()
    if origin == ours:
        if b"lazy_loader.attach_stub" in ours.read_bytes():
            return None
        return (
            f"another package named '{package}' has overwritten klmodels' own in {ours.parent}; "
            f"run `pip uninstall {package}`, {reinstall}"
        )
    hides = f"{origin.parent if origin.name == '__init__.py' else origin} hides klmodels' own "
    if {"site-packages", "dist-packages"} & set(origin.parts):
        return f"{hides}package '{package}'; run `pip uninstall {package}`, {reinstall}"
    return (
        f"{hides}package '{package}'; rename it, or run klmodels from another folder "
        "and keep this one off PYTHONPATH"
    )


def _fail(message: str | Sequence[str], code: int = BAD_INPUT) -> NoReturn:
    from .render.text import plain

    lines = [message] if isinstance(message, str) else message
    print("klmodels:", "\n".join(map(plain, lines)), file=sys.stderr)
    sys.exit(code)
