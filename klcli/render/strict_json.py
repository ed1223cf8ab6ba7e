"""JSON that any parser accepts: null in place of NaN, and decimals with every digit."""

import json
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from decimal import Decimal
from typing import Any

_quote = json.JSONEncoder().encode
_SCALARS: dict[type, Callable[[Any], str]] = {
    str: _quote,
    int: repr,
    float: lambda number: repr(number) if math.isfinite(number) else "null",
    Decimal: lambda number: str(number) if number.is_finite() else "null",
    bool: lambda truth: "true" if truth else "false",
    type(None): lambda _: "null",
}


def dumps(document: Any) -> str:
    """Indented JSON with a final line end.

    Takes what `json` takes, and also `Decimal`, NumPy scalars and arrays, dataclasses, paths and
    DataFrames (as a list of rows). A number that is not finite becomes null.
    """
    return _encode(document, "") + "\n"


def _encode(value: Any, margin: str) -> str:
    # Nearly every value is of a plain type, and thousands of quantities make a million values.
    if scalar := _SCALARS.get(type(value)):
        return scalar(value)
    if type(value) not in (dict, list):
        value = built_in(value)
    inner = margin + "  "
    if isinstance(value, Mapping):
        items = [
            f"{inner}{_quote(str(key))}: {_encode(item, inner)}" for key, item in value.items()
        ]
        return "{\n" + ",\n".join(items) + f"\n{margin}}}" if items else "{}"
    if isinstance(value, list | tuple):
        parts = [_encode(item, inner) for item in value]
        if sum(map(len, parts)) < 60 and not any("\n" in part for part in parts):
            return "[" + ", ".join(parts) + "]"
        return "[\n" + ",\n".join(inner + part for part in parts) + f"\n{margin}]"
    return _SCALARS.get(type(value), json.dumps)(value)


def one_line(document: Any) -> str:
    """What `dumps` gives, without its line ends. Those within a string are escaped, and stay."""
    return re.sub(r"\n *", "", _encode(document, ""))


def built_in(value: Any) -> Any:
    """An array, a dataclass, a path or a DataFrame in Python's own types; all else as it is."""
    if hasattr(value, "itertuples"):
        return value.to_dict("records")
    if hasattr(value, "tolist"):
        return value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if type(value).__name__ in ("NAType", "NaTType") else value
