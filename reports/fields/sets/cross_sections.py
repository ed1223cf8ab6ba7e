"""Thermal neutron cross sections in barns, from EXFOR: github.com/arjankoning1/resonancetables."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from common import cut_by_year, main

REACTIONS = ("n-g", "n-f", "n-tot", "n-el", "n-a", "n-p")
THERMAL_MEV = 2.53e-8
# A Maxwellian average equals the thermal value only for a cross section that falls as 1/v. These
# elements have isotopes with a resonance near thermal energy, as have most beyond thorium.
NOT_ONE_OVER_V = {"RH", "CD", "IN", "XE", "PM", "SM", "EU", "GD", "ER", "YB", "LU", "IR", "HG"}
THORIUM = 90
ROW = re.compile(
    r"^(?P<entry>\w{5})-\S+ .*? (?P<year>\d{4}) +(?P<energy>\S+) +\S+"
    r" +(?P<value>\S+) +(?P<plus>\S+)(?P<codes>.*)$",
    re.MULTILINE,
)


def measured(file: Path) -> pd.DataFrame:
    """The experimental rows for the whole reaction, and not for one state of its product."""
    for block in file.read_text(encoding="latin-1").split("# Header:")[1:]:
        if not re.search(r"Residual:.*?Nuclide: \S+-\d+-[A-Z]", block, re.DOTALL):
            experimental = block.partition("#   Recom.")[0]
            rows = [found.groupdict() for found in ROW.finditer(experimental)]
            numbers = {"year": int, "energy": float, "value": float, "plus": float}
            return pd.DataFrame(rows, columns=list(ROW.groupindex)).astype(numbers)
    return pd.DataFrame()


def tables(clone: Path) -> Iterator[pd.DataFrame | None]:
    for reaction in REACTIONS:
        for file in sorted((clone / "files/exforfiles" / reaction).glob("*.txt")):
            target = re.fullmatch(r"(\d+)-([A-Z]+)-(\d+)", file.stem)
            if target is None or (rows := measured(file)).empty:
                continue
            charge, element, mass = target.groups()
            codes = [""]
            if reaction == "n-g" and element not in NOT_ONE_OVER_V and int(charge) <= THORIUM:
                codes += ["MXW", "AV"]
            # Within 1.5% in energy, a 1/v cross section is within 0.75% of its thermal value.
            thermal = (rows["energy"] / THERMAL_MEV - 1).abs() < 0.015
            rows = rows[thermal & rows["codes"].str.strip().isin(codes) & (rows["plus"] > 0)]
            names = {"quantity": f"{reaction}:{file.stem}", "cluster": f"{element}-{mass}"}
            yield cut_by_year(rows.drop_duplicates("entry").assign(minus=rows["plus"], **names))


if __name__ == "__main__":
    main(tables, __doc__)
