"""The flags that say how to read a table, declared once for every command that reads one.

@with_reading_flags
def audit(data: Data, *, reading: dict[str, Any]) -> None:
    table = klmodels.read(data, **reading)
"""

import functools
import inspect
import shlex
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA", help="A file, - for standard input, example:neutron or pdg:S017T."
    ),
]

# Each keyword of `klmodels.read`, by its group in --help: its type, its metavar and its help.
_GROUPS: dict[str, dict[str, tuple[Any, str, str]]] = {
    "Reading: which columns": {
        "value_column": (str, "COLUMN", "The column of values: its header, or its number from 1."),
        "uncertainty_column": (list[str], "COLUMN", "Repeat for components; or rest, or none."),
        "minus_column": (list[str], "COLUMN", "The size of a lower error; repeat for each pair."),
        "plus_column": (list[str], "COLUMN", "The size of an upper error; repeat for each pair."),
        "variance_column": (list[str], "COLUMN", "The squared uncertainty; repeat for components."),
        "lower_column": (str, "COLUMN", "The lower end of each value's interval."),
        "upper_column": (str, "COLUMN", "The upper end of each value's interval."),
        "label_column": (str, "COLUMN", "The rows' labels, or none."),
        "group_column": (str, "COLUMN", "The rows' groups, or none."),
        "dof_column": (str, "COLUMN", "Degrees of freedom, or none."),
        "year_column": (str, "COLUMN", "The year of each result."),
        "quantity_column": (list[str], "COLUMN", "Which quantity each row measures, or none."),
        "covariates": (list[str], "COLUMN", "Numbers that your own model takes; may be repeated."),
        "schema": (str, "FILE", "Read the table as this saved schema says."),
        "save_schema": (str, "FILE", "Save how the table is read, to edit and reuse."),
    },
    "Reading: which rows": {
        "select": (list[str], "COLUMN=TEXT", "Read only rows with this entry; may be repeated."),
        "exclude": (list[str], "LABEL", "Leave a row out of the consensus; may be repeated."),
        "keep": (list[str], "LABEL", "Confirm that a row is a measurement; may be repeated."),
        "skip_missing": (bool, "", "Pass over rows without a value or an uncertainty."),
    },
    "Reading: what the numbers mean": {
        "coverage_factor": (float, "K", "The uncertainties are expanded: divide them by K."),
        "coverage_column": (str, "COLUMN", "Each row's coverage factor or level, or none."),
        "bounds_level": (float, "LEVEL", "The level of the rows' intervals, such as 0.95."),
        "count_column": (str, "COLUMN", "Sample sizes, whose roots divide deviations; or none."),
        "uncertainty_unit": (str, "UNIT", "Such as keV, %, relative or same."),
        "unit_column": (str, "COLUMN", "Each row's unit or power of ten, or none."),
        "ignore_cell_units": (bool, "", "Do not apply units that are written in the cells."),
        "notation": (str, "ensdf|plain", "With ensdf, 47.12 6 is 47.12 ± 0.06."),
        "log": (bool, "", "The values are ratios, with errors on the log scale."),
        "no_log": (bool, "", "Take no logarithm, whatever the headers suggest."),
        "no_root": (bool, "", "Take errors as they stand, though they are read as variances."),
        "effect": (str, "md|smd|log-or|log-rr", "Compute this contrast of two arms."),
        "treated": (
            str,
            "COLUMNS",
            "The treated arm: MEAN,SD,N or EVENTS,N; N may be EVENTS+REST.",
        ),
        "control": (str, "COLUMNS", "The control arm, likewise."),
    },
    "Reading: correlations": {
        "shared": (list[str], "COMPONENT[:group|:RHO]", "A component that rows have in common."),
        "correlation": (str, "FILE", "A correlation matrix with the table's labels."),
        "component_correlations": (str, "FILE", "Correlations within and between groups."),
    },
    "Reading: where the table is": {
        "sheet": (str, "NAME", "The sheet of a workbook."),
        "table": (str, "N|all", "Which of a file's tables, counted from 1."),
        "header_row": (str, "N|none", "The line, or a sheet's row, that holds the header."),
        "data_rows": (str, "FIRST:LAST", "The lines that hold the data; either may be left out."),
        "transpose": (bool, "", "The table has a column for each measurement."),
        "separator": (str, "CHAR", "A character, or comma, semicolon, tab or space."),
        "decimal": (str, "point|comma", "The decimal mark."),
        "encoding": (str, "NAME", "The text encoding, such as cp1251."),
        "comments": (str, "MARK", "What begins a comment line, or none."),
        "hidden": (str, "read|skip", "What to do with a workbook's hidden or struck-out cells."),
    },
}
_FLAGS = {name: (*entry, title) for title, each in _GROUPS.items() for name, entry in each.items()}


def _flag(name: str) -> str:
    return "--covariate" if name == "covariates" else "--" + name.replace("_", "-")


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `reading` parameter by the flags. It gets those that were given."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        flags = {name: arguments.pop(name, None) for name in _FLAGS}
        try:
            command(**arguments, reading={k: v for k, v in flags.items() if v not in (None, [])})
        except ValueError as error:
            if hasattr(error, "options"):
                _end_with_this_command(error, command.__name__)
            raise

    signature = inspect.signature(command, eval_str=True)
    parameters = [each for name, each in signature.parameters.items() if name != "reading"]
    for name, (kind, metavar, words, group) in _FLAGS.items():
        option = typer.Option(
            _flag(name), metavar=metavar or None, help=words, rich_help_panel=group
        )
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def _end_with_this_command(error: Any, name: str) -> None:
    """End a refusal with the user's own command, with the reading flags that get through."""
    flags = error.options.flags()
    if name in ("show", "backtest"):
        flags = ["--quantity-column" if word == "--by" else word for word in flags]
    if sys.argv[1:2] != [name] or (name != "combine" and "--by" in flags):
        return
    switches = {_flag(each): kind is bool for each, (kind, *_) in _FLAGS.items()} | {"--by": False}
    kept, words = [], iter(sys.argv[1:])
    for word in words:
        if word.partition("=")[0] not in switches:
            kept.append(word)
        elif not switches.get(word, True):
            next(words, None)
    error.lines[-1] = f"  {shlex.join(['klmodels', *kept, *flags])}"
