"""What a request may ask for. Anything that is not listed here is refused.

A table comes as its contents, never as a path. The reading options that name files are not among
`READING_OPTIONS`, and methods are chosen only as one of the `SETS`.
"""

import base64
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from klmodels.errors import InputError, check_choice, check_count
from klmodels.readers import ROLE_OPTIONS
from validation.methods.catalogue import HEADLINE
from validation.methods.registry import resolve
from validation.methods.settings import Settings

from ..views.findings import Choices

# These keep an answer to seconds, since the page asks again after every change.
MOST_BYTES = 2_000_000
MOST_ROWS = 1000
MOST_REPLICATES = 100_000
MOST_DATASETS = 5000
USUAL_DATASETS = 1000
USE_THE_COMMAND = "the command line takes more"

SETS = {
    "default": "General",
    "nuclear": "Nuclear data",
    "metrology": "Metrology",
    "particle": "Particle physics",
    "paper": "Golovko's paper",
}
ROLES = {
    "value": "value",
    "uncertainty": "uncertainty",
    "minus": "error (−)",
    "plus": "error (+)",
    "variance": "variance",
    "lower": "lower end",
    "upper": "upper end",
    "label": "label",
    "group": "group",
    "dof": "deg. freedom",
    "year": "year",
    "quantity": "quantity",
    "count": "sample size",
    "unit": "unit",
    "factor": "coverage factor",
    "unused": "not used",
}


class Option(NamedTuple):
    """A keyword of `klmodels.read` as a control: its title, its type, and a menu's entries."""

    title: str
    kind: type
    choices: tuple[str, ...] = ()


# The options that have a place of their own on the page, and those under "More".
_PROMINENT = {"coverage_factor": float, "sheet": str}
READING_OPTIONS = {
    "table": Option("Table number, or all", str),
    "separator": Option("Separator", str, ("comma", "semicolon", "tab", "space")),
    "decimal": Option("Decimal mark", str, ("point", "comma")),
    "notation": Option("Notation", str, ("plain", "ensdf")),
    "uncertainty_unit": Option("Unit of the uncertainties", str),
    "bounds_level": Option("Level of the rows' intervals", float),
    "encoding": Option("Encoding", str),
    "comments": Option("Comment mark", str),
    "hidden": Option("Hidden cells", str, ("read", "skip")),
    "select": Option("Only rows with COLUMN=TEXT", list),
    "keep": Option("Rows confirmed as measurements", list),
    "shared": Option("Components that rows share", list),
    "skip_missing": Option("Skip incomplete rows", bool),
    "transpose": Option("A column per measurement", bool),
    "log": Option("Ratios, on the log scale", bool),
    "no_log": Option("No logarithm", bool),
    "no_root": Option("No root of variances", bool),
    "ignore_cell_units": Option("Ignore units in the cells", bool),
    "header_row": Option("Line of the header, or none", str),
    "data_rows": Option("Lines of the data, FIRST:LAST", str),
    "effect": Option("Effect of two arms", str, ("md", "smd", "log-or", "log-rr")),
    "treated": Option("Treated arm: MEAN,SD,N or EVENTS,N", str),
    "control": Option("Control arm", str),
}
_OPTION_TYPES = _PROMINENT | {name: option.kind for name, option in READING_OPTIONS.items()}
_SOURCE_TYPES = dict.fromkeys(("text", "file", "name", "example", "pdg"), str)
_ORDER_TYPES = {
    "source": dict,
    "options": dict,
    "roles": dict,
    "quantity": str,
    "out": list,
    "methods": str,
    "sampling": bool,
    "level": float,
    "style": str,
    "field": str,
    "replicates": float,
    "datasets": float,
}
_TYPE_NAMES = {
    str: "text",
    float: "a number",
    bool: "true or false",
    list: "a list of texts",
    dict: "a JSON object",
}


@dataclass(frozen=True)
class Source:
    """A table's `contents` and what to call it; or, without contents, a built-in table's name."""

    name: str
    contents: bytes | None = None

    @classmethod
    def of(cls, given: object) -> "Source":
        """From {"text": ...}, {"file": base64, "name": ...}, {"example": ...} or {"pdg": ...}."""
        fields = checked("source", given, _SOURCE_TYPES)
        kinds = fields.keys() - {"name"}
        if len(kinds) != 1:
            raise InputError("give one table: pasted text, a file, an example or a PDG quantity")
        (kind,) = kinds
        if kind in ("example", "pdg"):
            if fields[kind] == "all":
                raise InputError("the page takes one quantity at a time")
            return cls(f"{kind}:{fields[kind]}")
        try:
            text = fields[kind]
            contents = text.encode() if kind == "text" else base64.b64decode(text, validate=True)
        except ValueError:
            raise InputError("the table was damaged on its way; give it again") from None
        if len(contents) > MOST_BYTES:
            raise too_large()
        return cls(_file_name(fields.get("name", "")), contents)

    def opened(self) -> str | io.BytesIO:
        """What to give the reader. Contents go as a stream, which cannot be taken for a path."""
        if self.contents is None:
            return self.name
        stream = io.BytesIO(self.contents)
        stream.name = self.name
        return stream


@dataclass(frozen=True)
class Order:
    """One request, checked.

    `roles` has the user's corrections by column number, `quantity` the one chosen of several, and
    `out` the keys of the rows that are ticked out. `datasets` is the size of an audit.
    """

    source: Source
    options: Mapping[str, Any]
    roles: Mapping[int, str]
    quantity: str | None
    out: frozenset[str]
    choices: Choices
    datasets: int

    @classmethod
    def of(cls, given: object, device: str = "auto") -> "Order":
        """From a request's JSON. The `device` is the server's, and no request can choose it."""
        fields = checked("request", given, _ORDER_TYPES)
        methods = fields.get("methods", "default")
        check_choice("set of methods", methods, SETS)
        settings = {name: fields[name] for name in ("level", "replicates") if name in fields}
        if "replicates" in settings:
            check_count("the number of replicates", settings["replicates"], 100, MOST_REPLICATES)
        datasets = fields.get("datasets", USUAL_DATASETS)
        check_count("the number of simulated tables", datasets, 20, MOST_DATASETS)
        return cls(
            Source.of(fields.get("source", {})),
            checked("reading options", fields.get("options", {}), _OPTION_TYPES),
            _roles(fields.get("roles", {})),
            fields.get("quantity"),
            frozenset(fields.get("out", ())),
            Choices(
                _methods(methods, sampling=fields.get("sampling", False)),
                Settings(**settings, device=device),
                fields.get("style", "pm"),
                field=fields.get("field"),
            ),
            datasets,
        )


def checked(what: str, given: object, types: Mapping[str, type]) -> dict[str, Any]:
    """A JSON object that has only the keys of `types`, each of its type. Nulls are dropped."""
    if not isinstance(given, dict):
        raise InputError(f"the {what} must be a JSON object")
    fields = {name: item for name, item in given.items() if item is not None}
    for name, item in fields.items():
        if name not in types:
            raise InputError(f"the page does not take '{name[:50]}' in the {what}")
        if not _is_of(types[name], item):
            raise InputError(f"{name.replace('_', ' ')} must be {_TYPE_NAMES[types[name]]}")
        # A table's own text is the reader's to judge. All else becomes a word of a command line.
        if name != "text" and isinstance(item, str | list) and "\0" in "".join(item):
            raise InputError(f"{name.replace('_', ' ')} cannot hold a null character")
    return fields


def too_large() -> InputError:
    """The refusal of an upload past `MOST_BYTES`."""
    return InputError(f"the page takes tables of up to {MOST_BYTES / 1e6:g} MB; {USE_THE_COMMAND}")


def sampled(methods: str) -> list[str]:
    """Those of a set's methods that run Markov chains, and so take seconds."""
    return [method.name for method in resolve(methods) if method.samples]


def _is_of(kind: type, item: Any) -> bool:
    if kind is float:
        return type(item) in (int, float) and abs(item) < 1e300
    if kind is list:
        return type(item) is list and all(_is_of(str, entry) for entry in item)
    return type(item) is kind


def _methods(chosen: str, *, sampling: bool) -> str:
    """A set as `--methods`, with the headline, and without its `sampled` methods unless asked."""
    names, slow = [method.name for method in resolve(chosen)], sampled(chosen)
    listed = [name for name in names if name not in slow] if slow and not sampling else [chosen]
    return ",".join(listed if HEADLINE in names else [HEADLINE, *listed])


def _roles(given: dict[str, Any]) -> dict[int, str]:
    for number, role in given.items():
        if not re.fullmatch(r"[1-9][0-9]{0,3}", number):
            raise InputError("a role belongs to a column's number, counted from 1")
        if not isinstance(role, str):
            raise InputError("a role must be text")
        check_choice("role", role, [*ROLE_OPTIONS, "unused"])
    return {int(number): role for number, role in given.items()}


def _file_name(given: str) -> str:
    """The name for messages and the command line, where it must not read as a flag or a source."""
    name = "".join(filter(str.isprintable, re.split(r"[/\\]", given)[-1]))[-200:] or "pasted.txt"
    return f"./{name}" if name.startswith(("-", "example:", "pdg:")) else name
