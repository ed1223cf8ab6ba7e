"""The flags that say how to read a table, declared once for every command that reads one.

@with_reading_flags
def audit(data: Data, *, reading: dict[str, Any]) -> None:
    table = klmodels.read(data, **reading)
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA", help="A file, - for standard input, example:neutron or pdg:S017T."
    ),
]

# Each keyword of `klmodels.read`: its type, its metavar and its help.
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "value_column": (str, "COLUMN", "The column of values: its header, or its number from 1."),
    "uncertainty_column": (
        list[str],
        "COLUMN",
        "The uncertainty; repeat for components, or say none.",
    ),
    "minus_column": (str, "COLUMN", "The size of the lower error."),
    "plus_column": (str, "COLUMN", "The size of the upper error."),
    "label_column": (str, "COLUMN", "The rows' labels, or none."),
    "group_column": (str, "COLUMN", "The rows' groups, or none."),
    "dof_column": (str, "COLUMN", "Degrees of freedom, or none."),
    "year_column": (str, "COLUMN", "The year of each result."),
    "quantity_column": (str, "COLUMN", "Which quantity each row measures."),
    "select": (list[str], "COLUMN=TEXT", "Read only the rows with this entry; may be repeated."),
    "exclude": (list[str], "LABEL", "Leave a row out of the consensus; may be repeated."),
    "coverage_factor": (float, "K", "The uncertainties are expanded: divide them by K."),
    "decimal": (str, "point|comma", "The decimal mark."),
    "separator": (
        str,
        "CHAR",
        "The column separator: a character, comma, semicolon, tab or space.",
    ),
    "encoding": (str, "NAME", "The text encoding, such as cp1251."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
    "correlation": (str, "FILE", "A correlation matrix with the table's labels."),
    "shared": (list[str], "COMPONENT[:group]", "A component shared by all rows, or within groups."),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `reading` parameter by the flags. It gets those that were given."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        flags = {name: arguments.pop(name, None) for name in _FLAGS}
        command(**arguments, reading={k: v for k, v in flags.items() if v not in (None, [])})

    signature = inspect.signature(command, eval_str=True)
    parameters = [each for name, each in signature.parameters.items() if name != "reading"]
    for name, (kind, metavar, words) in _FLAGS.items():
        option = typer.Option("--" + name.replace("_", "-"), metavar=metavar, help=words)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper
