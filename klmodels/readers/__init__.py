"""Reading tables as people keep them. docs/input.md is the reference."""

from .api import read, read_correlation, read_quantities
from .notation import Quantity, parse_measurement
from .options import ReadOptions

__all__ = [
    "Quantity",
    "ReadOptions",
    "parse_measurement",
    "read",
    "read_correlation",
    "read_quantities",
]
