"""How a table was read: what changed its numbers, and its schema."""

from collections.abc import Iterable

from klmodels.tables.measurements import Measurements

from ..render.blocks import Block, Code, Medium, Section

_MOST_LINES = 12


def conversion_lines(*tables: Measurements) -> list[str]:
    """Each thing that changed a number, with its source and its off switch, once.

    >>> from klmodels import read
    >>> conversion_lines(read({"x": [5.1, 5.3], "2σ": [0.2, 0.4]}))[0][:38]
    "'2σ' gives errors that are divided by "
    """
    lines = list(dict.fromkeys(str(each) for t in tables for each in t.conversions))
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"{more:,} more are in the JSON"] if more > 1 else lines


def schema_section(tables: Iterable[Measurements]) -> Section:
    """The schema of the first table that has one, as the report shows it."""
    schema = next((table.schema for table in tables if table.schema), None)
    blocks: list[Block] = (
        ["Save this text, and pass it with --schema.", Code(schema.to_toml())] if schema else []
    )
    return Section("Schema", blocks, Medium.HTML, verbose=True)
