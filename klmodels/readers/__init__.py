"""Reading tables as people keep them. docs/input.md is the reference."""

from .account import ROLE_OPTIONS, ColumnAccount, Reading, RowAccount, SeveralQuantitiesError
from .api import History, examine, read, read_history, read_many, read_quantities
from .correlations import read_correlation
from .notation import Quantity, parse_measurement
from .options import ReadOptions

__all__ = [
    "ROLE_OPTIONS",
    "ColumnAccount",
    "History",
    "Quantity",
    "ReadOptions",
    "Reading",
    "RowAccount",
    "SeveralQuantitiesError",
    "examine",
    "parse_measurement",
    "read",
    "read_correlation",
    "read_history",
    "read_many",
    "read_quantities",
]
