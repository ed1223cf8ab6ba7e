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
        "The uncertainty; repeat for components, or say rest (all further numbers) or none.",
    ),
    "minus_column": (list[str], "COLUMN", "The size of a lower error; repeat for each pair."),
    "plus_column": (list[str], "COLUMN", "The size of an upper error; repeat for each pair."),
    "variance_column": (list[str], "COLUMN", "The squared uncertainty; repeat for components."),
    "lower_column": (str, "COLUMN", "The lower end of each value's interval."),
    "upper_column": (str, "COLUMN", "The upper end of each value's interval."),
    "bounds_level": (float, "LEVEL", "The level of those intervals, such as 0.95."),
    "count_column": (
        str,
        "COLUMN",
        "Sample sizes n: standard deviations are divided by the root of n; or none.",
    ),
    "label_column": (str, "COLUMN", "The rows' labels, or none."),
    "group_column": (str, "COLUMN", "The rows' groups, or none."),
    "dof_column": (str, "COLUMN", "Degrees of freedom, or none."),
    "year_column": (str, "COLUMN", "The year of each result."),
    "quantity_column": (str, "COLUMN", "Which quantity each row measures, or none."),
    "covariates": (list[str], "COLUMN", "Numbers that your own model takes; may be repeated."),
    "select": (list[str], "COLUMN=TEXT", "Read only the rows with this entry; may be repeated."),
    "exclude": (list[str], "LABEL", "Leave a row out of the consensus; may be repeated."),
    "keep": (
        list[str],
        "LABEL",
        "A row is a measurement, whatever it looks like; may be repeated.",
    ),
    "skip_missing": (bool, "", "Pass over rows without a value or an uncertainty."),
    "coverage_factor": (float, "K", "The uncertainties are expanded: divide them by K."),
    "uncertainty_unit": (str, "UNIT", "The uncertainties' unit, such as keV, %, relative or same."),
    "notation": (str, "ensdf|plain", "With ensdf, 47.12 6 is 47.12 ± 0.06."),
    "log": (bool, "", "The values are ratios, with errors on the log scale."),
    "decimal": (str, "point|comma", "The decimal mark."),
    "separator": (
        str,
        "CHAR",
        "The column separator: a character, comma, semicolon, tab or space.",
    ),
    "encoding": (str, "NAME", "The text encoding, such as cp1251."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
    "table": (str, "N|all", "Which of a file's tables, counted from 1."),
    "transpose": (bool, "", "The table has a column for each measurement."),
    "comments": (str, "MARK", "What begins a comment line, or none."),
    "hidden": (str, "read|skip", "What to do with a workbook's hidden or struck-out cells."),
    "correlation": (str, "FILE", "A correlation matrix with the table's labels."),
    "shared": (
        list[str],
        "COMPONENT[:group|:RHO]",
        "A component shared by all rows, within groups, or with the correlation RHO.",
    ),
    "component_correlations": (
        str,
        "FILE",
        "Each component's correlation within and between groups.",
    ),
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
        flag = "--" + name.replace("_", "-").replace("covariates", "covariate")
        option = typer.Option(flag, metavar=metavar or None, help=words)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper
