"""The entry point: the list of commands, and the exit codes."""

import sys

import typer

from klmodels.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Combine measurements that disagree, and see how often each method is right."""


def main() -> None:
    """Run the command line. Bad input ends in one message and exit code 2."""
    try:
        app()
    except InputError as error:
        print(f"klmodels: {error}", file=sys.stderr)
        sys.exit(2)
