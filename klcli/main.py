"""The entry point: the list of commands, and the exit codes.

A command imports the libraries inside its function, so that `--help` stays quick.
"""

import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from klmodels.errors import InputError

from . import cache
from .commands import audit, backtest, combine, methods, reproduce, sbc, search, simulate
from .output.text import plain

BAD_INPUT, BUG, INTERRUPTED, BROKEN_PIPE = 2, 70, 130, 141

_EXAMPLES = """\b
Examples:
  klmodels combine example:neutron
  klmodels combine results.csv --report results.html
  klmodels combine --help

Exit codes: 0 success, 1 a failed check, 2 bad input.
"""


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        # Typer would end a broken pipe with exit code 1, which here means a failed check.
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:
            _discard_output()
            sys.exit(BROKEN_PIPE)


# Help is plain text. A paragraph that starts with a line holding only \b is not rewrapped.
app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(combine.combine)
app.command()(methods.methods)
app.command()(reproduce.reproduce)
app.command()(audit.audit)
app.command()(simulate.simulate)
app.command()(backtest.backtest)
app.command()(search.search)
app.command()(sbc.sbc)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"klmodels {version('klmodels')}")
        raise typer.Exit


@app.callback()
def _root(
    no_cache: Annotated[
        bool,
        typer.Option(
            "--no-cache",
            help="With any command: do not keep compiled code between runs "
            "(or set KLMODELS_NO_CACHE=1).",
        ),
    ] = False,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Combine measurements that disagree, and see how often each method is right."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit. Bad input ends in one message and exit code 2."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        if given and not {"-h", "--help", "--version"} & set(given):
            cache.configure(wanted="--no-cache" not in given)
        app([word for word in given if word != "--no-cache"], prog_name="klmodels")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("out of memory; ask for fewer replicates, draws or methods")
    except OSError as error:
        _discard_output()
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception:
        traceback.print_exc()
        _fail("this is a fault in klmodels, not in your input", BUG)


def _fail(message: str, code: int = BAD_INPUT) -> NoReturn:
    print(f"klmodels: {plain(message)}", file=sys.stderr)
    sys.exit(code)


def _discard_output() -> None:
    """Keep Python from complaining again when it flushes a dead standard output at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
