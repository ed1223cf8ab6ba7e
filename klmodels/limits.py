"""Sizes past which input is refused at once. docs/input.md lists them."""

FILE_BYTES = 200_000_000  # also after decompression
WORKBOOK_EXPANSION = 5  # a workbook's XML may be this many times FILE_BYTES
YAML_BYTES = 2_000_000  # it is parsed a hundred times slower than JSON
ROWS = 1_000_000
COLUMNS = 5_000
CELLS = 50_000_000
COVARIANCE_ROWS = 3_000
REPLICATES = 50_000_000
RESAMPLED_VALUES = 20_000_000_000  # replicates times rows, for one table
SEED = 2**32 - 2
# Fourth powers of standardised values and uncertainties must stay inside float64.
DYNAMIC_RANGE = 1e60
