"""The Particle Data Group's measurements, from the database that the `pdg` package ships.

The database is queried directly: the package's objects take minutes to walk for all quantities.
"""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..measurements import Component, Measurements
from .notation import parse_measurement

# A listing may have several columns. The one that is averaged is VALUE, or else the first.
_MEASUREMENTS = """
    SELECT m.pdgid, m.id, r.document_id, r.publication_year, v.unit_text, v.value,
           v.error_negative, v.error_positive, v.limit_type, v.value_text
    FROM pdgmeasurement_values v
    JOIN pdgmeasurement m ON m.id = v.pdgmeasurement_id
    JOIN pdgreference r ON r.id = m.pdgreference_id
    WHERE v.used_in_average AND (:id IS NULL OR m.pdgid = :id)
    ORDER BY m.pdgid, m.sort, m.id, v.column_name != 'VALUE', v.sort
"""
_AVERAGES = """
    SELECT pdgid, value, error_negative, error_positive, coalesce(scale_factor, 1) FROM pdgdata
    WHERE value_type = 'AC' AND limit_type IS NULL AND error_positive > 0
      AND edition = (SELECT value FROM pdginfo WHERE name = 'edition')
    ORDER BY sort DESC
"""


class Published(NamedTuple):
    """A weighted average as the PDG published it."""

    value: float
    minus: float
    plus: float
    scale_factor: float


class Match(NamedTuple):
    """A quantity, and how many measurements its average uses."""

    identifier: str
    description: str
    measurements: int


def _query(statement: str, **parameters: Any) -> list[Any]:
    package = find_spec("pdg")
    if package is None or package.origin is None:
        raise InputError(
            'PDG data need the pdg extra: in the klmodels checkout, run pip install ".[pdg]"'
        )
    address = Path(package.origin).with_name("pdg.sqlite").as_uri() + "?mode=ro"
    with closing(sqlite3.connect(address, uri=True)) as database:
        return database.execute(statement, parameters).fetchall()


@cache
def credit() -> str:
    """Whose data these are."""
    info = dict(_query("SELECT name, value FROM pdginfo"))
    citation = info["citation"].replace("<i>", "").replace("</i>", "")
    return f"data from the Review of Particle Physics, {citation}, {info['license']}"


@cache
def _descriptions() -> dict[str, str]:
    return dict(_query("SELECT pdgid, description FROM pdgid"))


def _used(identifier: str | None) -> dict[str, list[Any]]:
    """Each quantity's measurements that enter its average, without limits."""
    found: dict[str, list[Any]] = defaultdict(list)
    seen = set()
    for quantity, number, *row, minus, plus, limit, text in _query(_MEASUREMENTS, id=identifier):
        if number not in seen and not limit:
            if not (minus or plus):
                row[-1], minus, plus = _from_text(text)
            if minus or plus:
                found[quantity].append((*row, abs(minus or 0), abs(plus or 0)))
        seen.add(number)
    return found


def _from_text(text: str | None) -> tuple[Any, float, float]:
    """A value and its two errors. With three or more components, the database has only text."""
    try:
        value, errors, _ = parse_measurement(text or "")
    except InputError:
        return None, 0.0, 0.0
    return value, math.hypot(*(e.minus for e in errors)), math.hypot(*(e.plus for e in errors))


def _table(identifier: str, rows: Sequence[Any]) -> Measurements:
    labels, years, units, values, minus, plus = zip(*rows, strict=True)
    return Measurements(
        values,
        components=[Component("uncertainty", minus, plus)],
        labels=[" ".join(label.split()) for label in labels],
        years=years,
        quantity=_descriptions()[identifier],
        unit=units[0] or "",
        source=f"pdg:{identifier}",
        notes=(credit(), "the measurements used in the PDG's average, without their correlations"),
    )


def load(identifier: str) -> Measurements:
    """The measurements that the PDG averages for a quantity, such as "S017T"."""
    known = {name.upper(): name for name in _descriptions()}.get(identifier.strip().upper())
    if known is None:
        raise InputError(f"the PDG has no '{identifier}'; find one with `klmodels search WORDS`")
    rows = _used(known)[known]
    if len(rows) < 2:
        raise InputError(
            f"the PDG averages {len(rows)} of the measurements of {known} "
            f"({_descriptions()[known]}); at least two are needed"
        )
    table = _table(known, rows)
    return table.replace(notes=(*table.notes, *_suspect_rows(table, _averages().get(known))))


def _averages() -> dict[str, Published]:
    return {name: Published(*numbers) for name, *numbers in _query(_AVERAGES)}


def _suspect_rows(table: Measurements, published: Published | None) -> list[str]:
    """A few entries of the database have lost a power of ten. They are kept, with a note."""
    if published is None or not published.value:
        return []
    errors = np.hypot(np.asarray(table.uncertainties), published.plus)
    far = np.abs(table.values - published.value) > 5 * errors
    return [
        f"'{table.labels[row]}' is {table.values[row] / published.value:.0f} times the published "
        "average: the database may have its power of ten wrong"
        for row in np.flatnonzero(far & (table.values / published.value > 8))
    ]


def load_all() -> dict[str, tuple[Measurements, Published]]:
    """Every published average of two or more measurements, with those measurements."""
    averages = _averages()
    return {
        name: (_table(name, rows), averages[name])
        for name, rows in _used(None).items()
        if len(rows) > 1 and name in averages
    }


# The listings write these particles by their symbols.
_SYMBOLS = {
    "neutron": "n",
    "proton": "p",
    "electron": "e",
    "muon": "mu",
    "pion": "pi",
    "kaon": "k",
    "top": "t",
    "higgs": "h",
    "lifetime": "life",
}


def search(words: str) -> list[Match]:
    """Loadable quantities whose description has all the words; short descriptions come first.

    "neutron lifetime" finds "n MEAN LIFE".
    """

    def has(word: str, text: str) -> bool:
        symbols = {part.rstrip("+-0") for part in text.replace("-quark", " quark").split()}
        return _SYMBOLS.get(word, word) in symbols or (len(word) > 1 and word in text)

    wanted = words.lower().split()
    matches = [
        Match(name, _descriptions()[name], len(rows))
        for name, rows in _used(None).items()
        if len(rows) > 1 and all(has(w, f"{name} {_descriptions()[name]}".lower()) for w in wanted)
    ]
    return sorted(matches, key=lambda match: (len(match.description), match.identifier))
