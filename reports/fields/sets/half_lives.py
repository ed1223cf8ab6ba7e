"""Half-lives in seconds, from ENSDF's comments: github.com/tardis-sn/carsus-data-nndc."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from common import cut_by_year, main

SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "|ms": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1.0}
SECONDS |= {"m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "y": 365.2422 * 86400}
# Such as "8.91 ms {I20} (1970Es03)": the error is in units of the last digit.
RESULT = re.compile(
    r"(?<![\w.+-])(?P<number>\d+(?:\.(?P<decimals>\d+))?)\s*"
    rf"(?P<unit>{'|'.join(map(re.escape, SECONDS))})\s*"
    r"(?:\{[Ii]| )(?:(?P<both>\d+)|\+(?P<plus>\d+)-(?P<minus>\d+))\}?\s*"
    r"[(\[](?P<key>(?P<year>19\d\d|20[0-2]\d)[A-Z][A-Za-z]\w\w)(?P<remark>[^)\]]*)"
)
# A comment may mix mean lives or widths with half-lives, or give one power of ten for many values.
UNCLEAR = re.compile(r"\|t|\|G|10\{\+|\dE\+?\d|(?i:mean[ -]?li[fv]e|lifetime|width)")
NO_MEASUREMENT = re.compile(r"evaluat|compil|recommend|review|nubase|[<>]", re.IGNORECASE)
# NUBASE's editions, and the evaluations of Holden and of Woods.
EVALUATIONS = {"1997Au04", "2003Au02", "2012Au07", "2017Au03", "2021Ko07", "1990Ho28", "2004Wo02"}


def comments(file: Path) -> dict[tuple[str, str], str]:
    """The comment on the half-life of each adopted level, by nuclide and energy."""
    found: dict[tuple[str, str], str] = {}
    adopted, level, wanted = False, None, False
    for line in file.read_text(encoding="latin-1").splitlines():
        if not line.strip() or (line[5:9] == "    " and line[9:10] != " "):
            adopted, level = line[9:23] == "ADOPTED LEVELS", None
        elif adopted and line[5:8] == "  L":
            level, wanted = (line[:5].strip(), line[9:19].strip()), False
        elif level and line[6:8].upper() == "CL":
            if line[5] == " ":
                wanted = bool(re.match(r"T(\$| )", line[9:]))
            if wanted:
                found[level] = f"{found.get(level, '')} {line[9:].strip()}"
    return found


def results(comment: str) -> Iterator[dict[str, object]]:
    end = 0
    for found in RESULT.finditer(comment):
        # What introduces a value stands between it and the one before.
        around, end = comment[end : found.start()][-30:] + found["remark"], found.end()
        if found["key"] in EVALUATIONS or NO_MEASUREMENT.search(around):
            continue
        unit = SECONDS[found["unit"]]
        digit = unit / 10 ** len(found["decimals"] or "")
        errors = {side: int(found["both"] or found[side]) * digit for side in ("minus", "plus")}
        if min(errors.values()) > 0:
            row = {"key": found["key"], "year": int(found["year"])}
            yield row | {"value": float(found["number"]) * unit} | errors


def tables(clone: Path) -> Iterator[pd.DataFrame | None]:
    for file in sorted((clone / "ensdf").glob("ensdf.*")):
        for (nuclide, energy), comment in comments(file).items():
            if not UNCLEAR.search(comment) and len(found := list(results(comment))) > 2:
                rows = pd.DataFrame(found).drop_duplicates("key")
                yield cut_by_year(rows.assign(quantity=f"{nuclide}:{energy}", cluster=nuclide))


if __name__ == "__main__":
    main(tables, __doc__)
