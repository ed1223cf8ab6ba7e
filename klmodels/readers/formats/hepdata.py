"""HEPData's YAML and JSON tables. Its CSV is ordinary delimited text."""

import re
from contextlib import suppress
from typing import Any

from ... import limits
from ...errors import InputError
from ..numerals import Typed
from ..wording import brief
from .grid import Grid, Remark, Row, check_cells, check_shape


def is_yaml(text: str) -> bool:
    """Whether the text is a HEPData table or submission."""
    return bool(re.search(r"(?m)^(?:dependent_variables|data_file):", text))


def load_yaml(text: str) -> list[Any]:
    """The documents in a YAML text. Every scalar stays text, so numbers keep their digits."""
    import yaml

    if len(text) > limits.YAML_BYTES:
        raise InputError(f"it is larger than the limit of {limits.YAML_BYTES:,} bytes of YAML")
    try:
        return list(yaml.load_all(text, Loader=yaml.BaseLoader))
    except RecursionError:
        raise InputError("it is YAML that is nested too deeply") from None
    except yaml.YAMLError as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())[:200]}") from error


def yaml_grids(text: str) -> list[Grid]:
    """A grid for each dependent variable of a HEPData file."""
    found = grids(load_yaml(text))
    if not found:
        raise InputError("it is a HEPData submission without values; name one of its data files")
    return found


def grids(documents: list[Any]) -> list[Grid]:
    """A grid for each dependent variable in the documents that are HEPData tables."""
    found: list[Grid] = []
    cells = 0
    try:
        for table in documents:
            if isinstance(table, dict) and "dependent_variables" in table:
                for variable in table["dependent_variables"]:
                    # YAML's aliases can repeat a long list many times in a short file, and
                    # an entry costs about as much as ten cells of text.
                    cells += sum(1 + len(each.get("errors") or ()) for each in variable["values"])
                    check_cells(10 * cells)
                    found.append(_grid(table, variable))
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"it does not follow HEPData's layout ({brief(repr(error))})") from error
    return found


def _scalar(item: object) -> str:
    if isinstance(item, dict | list):
        raise TypeError("a list or a mapping stands where a value should")
    return "" if item is None else str(item).strip()


def _grid(table: dict[str, Any], variable: dict[str, Any]) -> Grid:
    axes, about = table.get("independent_variables") or [], variable.get("header", {})
    name, unit = _scalar(about.get("name")), _scalar(about.get("units"))
    errors = [_errors(entry, unit) for entry in variable["values"]]
    sources = list(dict.fromkeys(source for row in errors for source in row))
    check_shape(len(errors), 2 * len(sources) + len(axes))
    binned = [axis for axis in axes if any("low" in entry for entry in axis["values"][:100])]
    rows = []
    for index, (entry, sizes) in enumerate(zip(variable["values"], errors, strict=True)):
        label = [", ".join(_position(axis["values"][index]) for axis in axes)] if axes else []
        sides = [side for source in sources for side in sizes.get(source, ("", ""))]
        edges = [Typed(_scalar(axis["values"][index].get("low"))) for axis in binned]
        cells = [*label, *edges, *map(Typed, [_scalar(entry["value"]), *sides])]
        rows.append(Row(f"value {index + 1}", cells, index + 1))
    header = ["label"] if axes else []
    header += [f"{_scalar(axis['header']['name'])} LOW" for axis in binned]
    header += ["value", *(f"{source} {sign}" for source in sources for sign in "-+")]
    grid = Grid(rows, ["a HEPData table"], header, quantity=name, unit=unit)
    return _described(grid, table, variable)


def _described(grid: Grid, table: dict[str, Any], variable: dict[str, Any]) -> Grid:
    qualifiers = [_scalar(each.get("value")) for each in variable.get("qualifiers") or ()]
    grid.name = " ".join([grid.quantity, *qualifiers])
    texts = {"the description": _scalar(table.get("description")), "the header": grid.name}
    grid.remarks = [Remark(place, text) for place, text in texts.items() if text]
    for each in variable.get("qualifiers") or ():
        if (key := _scalar(each.get("name"))) in ("CL", "C.L.", "Confidence level"):
            grid.remarks.append(Remark("the qualifiers", f"{key}: {_scalar(each.get('value'))}"))
    return grid


def _position(entry: dict[str, Any]) -> str:
    if "value" in entry:
        return _scalar(entry["value"])
    return f"bin {_scalar(entry['low'])} to {_scalar(entry['high'])}"


def _errors(entry: dict[str, Any], unit: str) -> dict[str, tuple[str, str]]:
    """Each source's shifts, down and up, with their signs."""

    def shift(item: object) -> str:
        text = _scalar(item) or "0"
        # Here a percentage is always of the value, even if that is a percentage itself.
        if unit == "%" and text.endswith("%"):
            # What is no number is left for the cell's own refusal.
            with suppress(ValueError):
                return repr(float(text[:-1]) * abs(float(entry["value"])) / 100)
        return text

    found: dict[str, tuple[str, str]] = {}
    listed = entry.get("errors") or ()
    for number, error in enumerate(listed, 1):
        source = _scalar(error.get("label")) or ("error" if len(listed) == 1 else f"error {number}")
        source += f" {number}" if source in found else ""
        if "asymerror" in error:
            found[source] = (shift(error["asymerror"]["minus"]), shift(error["asymerror"]["plus"]))
        else:
            size = shift(error["symerror"]).lstrip("+-")
            found[source] = ("-" + size, size)
    return found
