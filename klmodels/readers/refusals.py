"""Completing a refusal: all its causes, and a command that has been tried and reads the table."""

import shlex
from itertools import islice

from ..errors import InputError
from .options import ReadOptions
from .reading import Reader
from .sources import Source

_MOST_CAUSES = 12
_MOST_BYTES = 5_000_000  # a larger file is not read again to look for further causes
_QUANTITIES_TRIED = 30


def complete(error: InputError, source: Source, options: ReadOptions, history: bool) -> None:
    """Follow each cause's remedy to the next cause, and put them all in the error's message.

    The error itself is kept, since its class and its fields tell callers more. If the remedies get
    through, its `options` are those that do, and the message ends with them. Its `lines` are the
    message's own: a line break in a user's cell or file name never starts one.
    """
    lines, last = _lines(error), error
    while (remedy := getattr(last, "remedy", "")) and len(lines) <= _MOST_CAUSES:
        try:
            options = options.with_flags(remedy)
            if source.size <= _MOST_BYTES:
                _try(Reader(source, options, history).open())
        except InputError as further:
            if _lines(further)[0] in lines:
                break
            lines, last = lines + _lines(further), further
        else:
            vars(error)["options"] = options
            lines += ["With the first choice in each case:", f"  {_command(source, options)}"]
            break
    lines[:1] = [source.prefix + lines[0], *([f"Also, {source.garbled}"] if source.garbled else [])]
    vars(error)["lines"] = [" ".join(line.splitlines()) for line in lines]
    error.args = ("\n".join(vars(error)["lines"]),)


def _lines(error: InputError) -> list[str]:
    return list(getattr(error, "lines", None) or [str(error)])


def _try(reader: Reader) -> None:
    """Read the source. Of several quantities, a few that cannot be read do not stop the rest."""
    sets, errors = reader.sets(), []
    if len(sets) > 1 and not (reader.options.keys or reader.history or reader.saved):
        raise reader.several_quantities(sets)
    for rows in islice(sets.values(), _QUANTITIES_TRIED):
        try:
            reader.table(rows)
        except InputError as error:
            errors.append(error)
    remediable = [error for error in errors if getattr(error, "remedy", "")]
    tried = min(len(sets), _QUANTITIES_TRIED)
    if len(errors) == tried or 2 * len(remediable) > tried:
        raise (remediable or errors)[0]


def _command(source: Source, options: ReadOptions) -> str:
    if source.is_file:
        return shlex.join(["klmodels", "combine", source.name, *options.flags()])
    shown = {k: x for k, x in options.given().items() if isinstance(x, str | int | float | tuple)}
    keywords = "".join(f", {name}={entry!r}" for name, entry in shown.items())
    # Such as a schema or a matrix: too long to show, but the call needs it.
    keywords += "".join(f", {name}={name}" for name in options.given() if name not in shown)
    return f"klmodels.{'read_many' if options.keys else 'read'}(source{keywords})"
