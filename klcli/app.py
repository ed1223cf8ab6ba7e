"""The list of commands, and the options that every command takes.

A command imports the libraries inside its function, so that `--help` stays quick.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from klmodels.errors import InputError

from . import cache, devices
from .commands.options import flag
from .render import terminal
from .render.text import plain

BROKEN_PIPE = 141
# In the order of --help. Each is the function of that name, in its module under commands/.
_COMMANDS = (
    *("combine", "show", "serve", "methods", "reproduce"),
    *("audit", "simulate", "backtest", "search", "sbc", "selftest"),
)

_NO_CACHE = "With any command: do not keep compiled code between runs (or set KLMODELS_NO_CACHE=1)."
_PLUGIN = "With any command: run a file that registers methods, such as your own model. Repeatable."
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
            discard_output()
            sys.exit(BROKEN_PIPE)


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """The common options, then a group for each `rich_help_panel`, without loading Rich."""
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            title = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if line := parameter.get_help_record(ctx):
                groups.setdefault(parameter.rich_help_panel or title, []).append(line)
        for title, lines in groups.items():
            if lines:
                with formatter.section(title):
                    formatter.write_dl(lines)

    def get_params(self, ctx: Any) -> list[Any]:
        """With --plugin, for the help. `run` has taken it off the line before parsing."""
        plugin = copy(next(p for p in ctx.find_root().command.params if p.name == "plugin"))
        plugin.expose_value = False
        parameters = super().get_params(ctx)
        return [*parameters[:-1], plugin, *parameters[-1:]]  # --help stays last.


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
for _name in _COMMANDS:
    app.command(cls=_Command)(getattr(import_module(f"klcli.commands.{_name}"), _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"klmodels {version('klmodels')}")
        raise typer.Exit


@app.callback()
def _root(
    no_cache: Annotated[bool, flag(_NO_CACHE, name="--no-cache")] = False,
    plugin: Annotated[list[str] | None, flag(_PLUGIN, "FILE.py")] = None,
    version: Annotated[
        bool, flag("Show the version.", name="--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Combine measurements that disagree, and see how often each method is right."""


def run(given: Sequence[str]) -> None:
    """Apply the options that may stand anywhere on the line, then run the command."""
    words = [word for word in given if word != "--no-cache"]
    files, words = _extracted("--plugin", words)
    if not words or {"-h", "--help", "--version"} & set(words):
        app(words, prog_name="klmodels")
        return
    cache.configure(wanted="--no-cache" not in given)
    devices.configure()
    chosen, _ = _extracted("--device", words)
    if chosen[-1:] == ["cpu"]:
        devices.cpu_only()
    if "simulate" in words[:1]:
        devices.follow_study(words[1:])
    with _plain_warnings(), _plugins(files):
        app(words, prog_name="klmodels")


def _extracted(option: str, words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The values of `option`, and the other words. Nothing after `--` is an option."""
    values, others, remaining = [], [], iter(words)
    for word in remaining:
        if word == "--":
            others += [word, *remaining]
        elif word.startswith(f"{option}="):
            values.append(word.partition("=")[2])
        elif word != option:
            others.append(word)
        elif (value := next(remaining, None)) is None or value.startswith("--"):
            raise InputError(f"{option} needs a value after it")
        else:
            values.append(value)
    return values, others


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print Python's warnings as our own: without our source line, and with users' text as text."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        print("\n".join(map(plain, f"warning: {message}".splitlines())), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def _plugins(files: Sequence[str]) -> Iterator[None]:
    if not files:
        yield
        return
    from validation.methods.plugins import Plugin, active, registered

    with registered(map(Plugin.read, files)):
        for plugin in active():
            if not plugin.methods:
                terminal.warn(f"{plugin.file} registers no method; call validation.register in it")
        yield


def discard_output() -> None:
    """Keep Python from complaining again when it flushes a dead standard output at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
