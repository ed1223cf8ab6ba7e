"""From a path, a stream, an example or a Python object to the grid of one table."""

import hashlib
import os
import sys
from importlib import resources
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, check_choice
from .formats.detect import grids_of
from .formats.grid import Grid, check_grid
from .formats.objects import object_grid
from .options import ReadOptions

_EXAMPLES = {
    "neutron": {
        "quantity": "neutron lifetime",
        "unit": "s",
        "credit": "the compilation of Zhang et al. (2022) as tabulated by Golovko: a benchmark, "
        "from which no lifetime is recommended",
    }
}


class Source:
    """A source's contents, read once. `fields` are those of its tables that tell of it."""

    def __init__(self, source: Any) -> None:
        self.is_file = isinstance(source, str | os.PathLike) or hasattr(source, "read")
        self.name = self.prefix = self.garbled = ""
        self.fields: dict[str, Any] = {}
        if not self.is_file:
            self._grid = object_grid(source)
            check_grid(self._grid)
            self.size = 10 * sum(len(row.cells) for row in self._grid.rows)  # about, as text
            return
        self.name = str(getattr(source, "name", "a stream") if hasattr(source, "read") else source)
        self.prefix = "standard input: " if self.name == "-" else f"{self.name}: "
        self.is_file = self.name != "a stream"
        try:
            self._data, self.fields = _contents(source)
        except InputError as error:
            raise InputError(f"{self.prefix}{error}") from None
        self._credit, self.size = self.fields.pop("credit", ""), len(self._data)
        self.fields |= {
            "source": self.name,
            "source_sha256": hashlib.sha256(self._data).hexdigest(),
        }

    def grids(self, options: ReadOptions) -> list[Grid]:
        """The grid of each table that the source marks as separate."""
        if not self.name:
            return [self._grid]
        grids = grids_of(self._data, options, self.name)
        for grid in grids[:1]:
            grid.notes[:0] = [self._credit] if self._credit else []
            self.garbled = next((str(each) for each in grid.doubts if each.rule == "encoding"), "")
        return grids


def _contents(source: Any) -> tuple[bytes, dict[str, Any]]:
    if isinstance(source, str) and source.startswith("example:"):
        name = source.removeprefix("example:")
        check_choice("example", name, _EXAMPLES)
        return (resources.files("klmodels") / f"data/{name}.csv").read_bytes(), dict(
            _EXAMPLES[name]
        )
    too_large = InputError(f"it is larger than the limit of {limits.FILE_BYTES:,} bytes")
    try:
        if source == "-":
            source = getattr(sys.stdin, "buffer", sys.stdin)
        if hasattr(source, "read"):
            data = source.read(limits.FILE_BYTES + 1)
        elif Path(source).stat().st_size > limits.FILE_BYTES:
            raise too_large
        else:
            with Path(source).open("rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    if len(data) > limits.FILE_BYTES:
        raise too_large
    return data.encode() if isinstance(data, str) else data, {}
