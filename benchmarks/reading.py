"""Reading large tables: CPU seconds from a file's bytes to `Measurements`, or to its refusal.

Prints one JSON object. An argument sets the number of rows.
"""

import io
import json
import sys
import time
from contextlib import suppress

import numpy as np

import klmodels
from klmodels import limits

LAYOUTS = {
    "Plain rows": ("label,value,error", "run {},{:.4f},{:.4f}"),
    "`x ± stat ± syst` cells": ("label,value", "run {},{:.4f} ± {:.4f} ± 0.25"),
}


def _file(header: str, form: str, rows: int) -> bytes:
    generator = np.random.default_rng(0)
    errors = generator.uniform(0.2, 0.9, rows)
    lines = map(form.format, range(rows), generator.normal(100, errors), errors)
    return "\n".join([header, *lines]).encode()


def _seconds(data: bytes) -> float:
    start = time.process_time()
    with suppress(klmodels.InputError):
        klmodels.read(io.BytesIO(data))
    return time.process_time() - start


def timings(rows: int = 100_000) -> dict[str, float]:
    _seconds(_file(*LAYOUTS["Plain rows"], 10))  # the imports
    times = {f"{name}, {rows:,}": _seconds(_file(*each, rows)) for name, each in LAYOUTS.items()}
    if rows >= 100_000:
        too_long = b"label,value,error\n" + b"run,100.25,0.5\n" * (limits.ROWS + 1)
        times[f"Refusing {limits.ROWS + 1:,} rows"] = _seconds(too_long)
    return times


if __name__ == "__main__":
    print(json.dumps(timings(*map(int, sys.argv[1:]))))
