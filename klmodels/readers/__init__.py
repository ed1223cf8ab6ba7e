"""Reading tables as people keep them. docs/input.md is the reference."""

from .account import (
    ROLE_OPTIONS,
    ColumnAccount,
    Reading,
    RowAccount,
    SeveralQuantitiesError,
    described_input,
)
from .api import History, examine, read, read_history, read_many, read_quantities
from .cells import Conversion
from .correlations import read_correlation
from .notation import Quantity, parse_measurement
from .options import ReadOptions
from .schema import Field, Schema

__all__ = [
    "ROLE_OPTIONS",
    "ColumnAccount",
    "Conversion",
    "Field",
    "History",
    "Quantity",
    "ReadOptions",
    "Reading",
    "RowAccount",
    "Schema",
    "SeveralQuantitiesError",
    "described_input",
    "examine",
    "parse_measurement",
    "read",
    "read_correlation",
    "read_history",
    "read_many",
    "read_quantities",
]
