"""Applying the options that declare correlations to a table that has been read."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ..errors import InputError, unknown
from ..tables.components import Component, Sharing, describe_correlations
from ..tables.correlation import check_size
from ..tables.measurements import Measurements
from .formats.grid import Grid, Row
from .guessing.headers import component_name
from .notation import looks_numeric, parse_measurement
from .numerals import Notation
from .options import ReadOptions
from .sources import Source

_COLUMNS = ("component", "within", "between")


def with_correlations(table: Measurements, chosen: ReadOptions) -> Measurements:
    """`table` with the correlated components, or the matrix, that the options name."""
    if chosen.shared or chosen.component_correlations is not None:
        table = _with_shared_components(table, chosen)
    return table if chosen.correlation is None else _with_matrix(table, chosen)


def read_correlation(path: Any, decimal: str | None = None, encoding: str | None = None) -> Any:
    """A square matrix whose first row, and perhaps first column, holds the labels: a DataFrame.

    One triangle may be blank.

    >>> import numpy as np
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "matrix.csv")
    ...     _ = path.write_text(",A,B\\nA,1,0.5\\nB,0.5,1\\n")
    ...     np.asarray(read_correlation(path), float).tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """
    import pandas as pd

    with _loaded(path, ReadOptions(decimal=decimal, encoding=encoding)) as grid:
        rows = grid.rows if grid.header is None else [Row("the header", grid.header), *grid.rows]
        check_size(len(rows) - 1)
        if len(rows) < 3 or (
            len(rows) == len(rows[0].cells) == len(rows[-1].cells)
            and all(map(looks_numeric, rows[0].cells))
        ):
            raise InputError("a correlation matrix needs the table's labels in its first row")
        size, notation = len(rows) - 1, Notation((c for row in rows for c in row.cells), decimal)
        names, body = rows[0].cells[-size:], _with_upper_triangle(rows[1:])
        for row in (rows[0], *body):
            if len(row.cells) not in (size, size + 1):
                raise InputError(
                    f"it is not square: {size} rows, but {row.place} has {len(row.cells)} cells"
                )
        index = [row.cells[0] if len(row.cells) > size else names[k] for k, row in enumerate(body)]
        cells = [row.cells[-size:] for row in body]
        mirrored = index == names
        numbers = [
            [
                _correlation(cell or (cells[column][k] if mirrored else cell), notation, row.place)
                for column, cell in enumerate(cells[k])
            ]
            for k, row in enumerate(body)
        ]
        return pd.DataFrame(numbers, index=index, columns=names)


def _with_upper_triangle(rows: list[Row]) -> list[Row]:
    """Rows that each end at the diagonal, filled up with blank cells."""
    width = len(rows[-1].cells)
    if any(len(row.cells) != width - k for k, row in enumerate(reversed(rows))):
        return rows
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]


def _correlation(cell: str, notation: Notation, place: str) -> float:
    """A correlation, which may be in percent."""
    try:
        value, errors, unit = parse_measurement(cell, notation)
    except InputError as error:
        raise InputError(f"{place}: the correlation {error}") from None
    if errors or unit not in ("", "%"):
        raise InputError(f"{place}: the correlation '{cell}' is not a single number")
    return float(value.scaleb(-2) if unit else value)


@contextmanager
def _loaded(source: Any, options: ReadOptions) -> Iterator[Grid]:
    """A small file's one grid, as it stands. Errors inside get the file's name."""
    source = Source(source)
    try:
        grids = source.grids(options)
        yield next((grid for grid in grids if len(grid.rows) > 1), (*grids, Grid([], []))[0])
    except InputError as error:
        raise InputError(f"{source.prefix}{error}") from None


def _with_matrix(table: Measurements, chosen: ReadOptions) -> Measurements:
    matrix, notes = chosen.correlation, ["correlations as given"]
    if isinstance(matrix, str | os.PathLike):
        notes = [f"correlations from {matrix}"]
        matrix = read_correlation(matrix, chosen.decimal, chosen.encoding)
    listed = [name for name in getattr(matrix, "columns", ()) if isinstance(name, str)]
    extra = [name for name in listed if name not in table.labels]
    # A matrix may cover more than was selected. With a row missing too, it is mislabelled.
    if extra and set(table.consensus.labels) <= set(listed):
        matrix = matrix.drop(index=extra, columns=extra, errors="ignore")
        notes.append("in the matrix but not in the table: " + ", ".join(extra))
    correlated = table.replace(correlation=matrix)
    if len(matrix) < len(table):
        rows = zip(table.labels, table.included, strict=True)
        absent = [label for label, included in rows if not included and label not in listed]
        notes.append("not in the matrix, and so taken as uncorrelated: " + ", ".join(absent))
    return correlated.replace(notes=(*table.notes, *notes))


def _with_shared_components(table: Measurements, chosen: ReadOptions) -> Measurements:
    if not table.components:
        raise InputError("correlations need uncertainties, and the table has none")
    components = {component.name: component for component in table.components}
    declared: dict[str, Component] = {}

    def declare(name: str, sharing: Sharing) -> Component:
        alike = [known for known in components if known.casefold() == name.casefold()]
        alike = alike or [k for k in components if component_name(k) == component_name(name)]
        if name not in components and len(alike) != 1:
            raise unknown("uncertainty component", name, components)
        component = replace(components.get(name) or components[alike[0]], shared=sharing)
        if declared.setdefault(component.name, component).correlations != component.correlations:
            raise InputError(f"component '{name}' is given two different correlations")
        return component

    notes = [_note(declare(*_parsed(declaration, components))) for declaration in chosen.shared]
    if (source := chosen.component_correlations) is not None:
        for place, name, sharing in _listed(source, chosen):
            try:
                declare(name, sharing)
            except InputError as error:
                raise InputError(f"{place}{error}") from None
        origin = f"from {source}" if isinstance(source, str | os.PathLike) else "as given"
        notes.append(f"the components' correlations {origin}")
        if rest := [k for k, c in components.items() if k not in declared and not c.is_correlated]:
            notes.append("not listed there, and so taken as independent: " + ", ".join(rest))
    return table.replace(
        components=[declared.get(component.name, component) for component in table.components],
        notes=(*table.notes, *notes),
    )


def _parsed(declaration: str, components: Mapping[str, Component]) -> tuple[str, Sharing]:
    """The component and the sharing in "syst", "syst:group" or "syst:0.5"."""
    if declaration in components or ":" not in declaration:
        return declaration, "all"
    name, _, across = (part.strip() for part in declaration.rpartition(":"))
    if across in ("", "all", "group"):
        return name, across or "all"
    try:
        return name, float(across.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(
            f"unknown way to share a component '{across}'; after '{name}:' write all, group or a "
            "correlation such as 0.5"
        ) from None


def _note(component: Component) -> str:
    scope = {"all": "by all rows", "group": "within each group"}.get(str(component.shared))
    scope = scope or f"with {describe_correlations(*component.correlations)}"
    return f"'{component.name}' is shared {scope}"


def _listed(source: Any, chosen: ReadOptions) -> Iterator[tuple[str, str, Sharing]]:
    """The place, component and correlations of each entry of a file, DataFrame or mapping."""
    if isinstance(source, Mapping) and set(source) != set(_COLUMNS):
        yield from (("", str(name), sharing) for name, sharing in source.items())
        return
    prefix = f"{source}: " if isinstance(source, str | os.PathLike) else ""
    options = ReadOptions(decimal=chosen.decimal, encoding=chosen.encoding)
    with _loaded(source, options) as grid:
        rows = list(grid.rows)
        header = grid.header or (rows.pop(0).cells if rows else [])
        titles = [title.strip().lower() for title in header]
        for title in _COLUMNS:
            if title not in titles:
                raise InputError(f"it needs the columns {','.join(_COLUMNS)}, and has no '{title}'")
        if not rows:
            raise InputError("it lists no component")
        cells = [[row.cell(titles.index(title)) for title in _COLUMNS] for row in rows]
        notation = Notation((cell for each in cells for cell in each[1:]), chosen.decimal)
        for row, (name, *pair) in zip(rows, cells, strict=True):
            within, between = (_correlation(x, notation, f"{row.place} ({name})") for x in pair)
            yield f"{prefix}{row.place}: ", name.strip(), (within, between)
