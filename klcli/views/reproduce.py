"""The sections of `reproduce`: the paper's figures beside ours."""

from collections.abc import Iterable
from itertools import groupby

from validation import figures
from validation.reproduction.checks import Check, Reproduction

from ..render.blocks import Lead, Medium, Only, Picture, Section, Table

_SOURCE = (
    'V. V. Golovko, "Information-Loss Location Estimation and Curvature-Scale Analysis of '
    'Physical Measurements": 21 neutron lifetimes, in seconds. The table is a benchmark of '
    "methods; no row here is a recommended lifetime."
)
_COLUMNS = ("topic", "name", "description", "published", "computed", "matches", "note")


def sections(reproduction: Reproduction) -> list[Section]:
    """A table for each topic, and the verdict last, where the eye rests."""
    checks, wrong = reproduction.checks, reproduction.mismatches

    def drawings() -> list[Picture]:
        return [Picture(p.figure, p.caption, p.name) for p in figures.paper_plates(reproduction)]

    names = ", ".join(check.name for check in wrong)
    verdict = f"{len(wrong)} of {len(checks)} figures do not match: {names}."
    records = ([getattr(check, column) for column in _COLUMNS] for check in checks)
    return [
        Section("", [_SOURCE], records=Table(_COLUMNS, records)),
        *(Section(topic, [_table(found)]) for topic, found in groupby(checks, lambda c: c.topic)),
        Section("", [f"* {check.name}: {check.note}." for check in checks if check.note]),
        Section("Figures", [Only(Medium.HTML, drawings)]),
        Section("Verdict", [Lead(verdict if wrong else f"All {len(checks)} figures match.")]),
    ]


def _table(checks: Iterable[Check]) -> Table:
    rows = [
        [
            check.description,
            check.name if check.name[0].isupper() else "(in the text)",
            check.published,
            check.computed,
            ("ok" if check.matches else "MISMATCH") + (" *" if check.note else ""),
        ]
        for check in checks
    ]
    return Table(["quantity", "macro", "published", "computed", "check"], rows)
