"""A backtest's cases: some results for a quantity, and the value that they are held against."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from klmodels.classical.blue import birge_factor, least_squares
from klmodels.errors import InputError, check_choice
from klmodels.readers import History, pdg_source, read_history
from klmodels.readers.accepting import as_table, doubts_of
from klmodels.tables.measurements import EXACT, Measurements

from .record_format import size_of

SELECTIONS = ("all-listed", "curated", "superseded-dropped")
# What stands for the selection where no rows are selected, since no table is cut.
KNOWN = "known-values"
PARTS = ("choosing", "held-out")
HALVES = ("choosing", "unseen")
# A reference this much more precise adds only 12% to the width of the comparison.
PRECISION_GAIN = 2.0
# With fewer earlier results, most methods cannot estimate the spread that a forecast needs.
LEAST_EARLIER = 3

# The PDG's codes for a kind of apparatus or analysis, which many experiments share. Its other
# codes each name one experiment.
_SHARED_TECHNIQUES = frozenset(
    """ASPK ASTR BC CALO CC CNTR COSM DBC DPWA ELEC EMUL FBC FIT HBC HEBC HLBC HYBR IPWA L+P LATT
    MMS MRS NMR OSPK PLAS PWA RVUE SPEC STRC THEO TRAP WIRE""".split()  # noqa: SIM905
)


class Listing(NamedTuple):
    """All the results for one quantity, with years.

    `accepted` marks those that an evaluator uses today, and `experiments` says who made each.
    Quantities of one `cluster` may share experiments, so they do not count as independent.
    """

    name: str
    table: Measurements
    accepted: np.ndarray
    experiments: tuple[str, ...]
    cluster: str


@dataclass(frozen=True, eq=False)
class TruthCase:
    """The results up to and including `cut_year` (NaN if unknown), and their reference.

    The reference lies `distance` above `table.offset`, which keeps every digit of a precise
    quantity, and has the standard uncertainty `reference_error`. `particle` is the case's cluster.

    >>> TruthCase("mass", Measurements([9, 11], 1.0), 1.5, 0.1, 1980, "pion").reference
    10.5
    """

    name: str
    table: Measurements
    distance: float
    reference_error: float
    cut_year: float
    particle: str

    @property
    def reference(self) -> float:
        """The later or known value, in the table's units."""
        return float(self.table.offset) + self.distance

    @property
    def part(self) -> str:
        """The part that the case's cluster is in; see `part_of`."""
        return part_of(self.particle)


def part_of(name: str, parts: tuple[str, str] = PARTS) -> str:
    """One of two `parts`, by the last bit of the SHA-256 of an identifier."""
    return parts[hashlib.sha256(name.encode()).digest()[-1] & 1]


def identity_of(case: TruthCase) -> Hashable:
    """What is equal for the same case in two selections."""
    rows = case.table.labels, case.table.exact_values
    return case.name, case.distance, case.reference_error, rows


def describe(cases: Sequence[TruthCase]) -> pd.DataFrame:
    """The columns of `TruthBacktest.scores` that say which case a row is about."""
    return pd.DataFrame(
        {
            "quantity": case.name,
            "particle": case.particle,
            "part": case.part,
            "rows": len(case.table),
            "size": size_of(len(case.table)),
            "cut_year": case.cut_year,
            "decade": np.nan if np.isnan(case.cut_year) else int(case.cut_year // 10 * 10),
        }
        for case in cases
    )


class Source(NamedTuple):
    """A user's tables, or None for the PDG's; where they come from; and the reader's doubts."""

    histories: dict[str, History] | None
    description: str
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Any, reading: Mapping[str, Any]) -> Source:
        """What `backtest` takes as its `data`, read. A quantity without a cluster is its own."""
        if data is None or (isinstance(data, str) and data.lower() == "pdg:all"):
            if reading:
                raise InputError("the reading flags need a DATA file")
            return cls(None, pdg_source.credit())
        named = {data.quantity: data} if isinstance(data, Measurements) else data
        # Another mapping is one table's columns.
        kinds = Measurements | History | str | Path | pd.DataFrame
        if not (isinstance(named, Mapping) and all(isinstance(t, kinds) for t in named.values())):
            named = read_history(data, **reading)
        histories = {}
        for name, each in named.items():
            history = each if isinstance(each, History) else History(as_table(each))
            name = name or "the table"
            histories[name] = history._replace(cluster=history.cluster or name)
        if not (tables := [history.table for history in histories.values()]):
            raise InputError("no quantity has two or more results")
        about = f"{tables[0].source or 'a table'}: " + "; ".join(tables[0].notes)
        given = isinstance(data, Mapping | Measurements)
        return cls(histories, "the given tables" if given else about, tuple(doubts_of(tables)))

    @property
    def known(self) -> bool:
        """Whether it gives the references itself, so that no table is cut."""
        return any(history.truth is not None for history in (self.histories or {}).values())

    def offered(self, selection: str, part: str | None) -> list[TruthCase | None]:
        """For each quantity in the `part`, its case or None. See `truth_cases`."""
        check_choice("selection", selection, SELECTIONS)
        if part is not None:
            check_choice("part", part, PARTS)
        own = (self.histories or {}).items()
        if self.known:
            return [_known(*each) for each in own if part in (None, part_of(each[1].cluster))]
        listings = [_listing_of(*each) for each in own] or _pdg_listings()
        wanted = (each for each in listings if part in (None, part_of(each.cluster)))
        return [_latest_case(listing, selection) for listing in wanted]

    def selected(
        self, selection: str | Iterable[str] | None, part: str | None = None
    ) -> dict[str, list[TruthCase | None]]:
        """What each selection offers, unless it has no cases, or just those of an earlier one."""
        if self.known:
            if selection is not None:
                raise InputError(
                    "a selection is of rows before a cut, and known values need no cut"
                )
            if any(cases := self.offered(SELECTIONS[0], part)):
                return {KNOWN: cases}
            raise InputError(f"no quantity with a known value is in the part '{part}'")
        names = selection.split(",") if isinstance(selection, str) else selection or SELECTIONS
        found: dict[Hashable, tuple[str, list[TruthCase | None]]] = {}
        for name in map(str.strip, names):
            if any(cases := self.offered(name, part)):
                found.setdefault(tuple(map(identity_of, filter(None, cases))), (name, cases))
        if not found:
            raise InputError(
                "no quantity has two or more results followed, in later years, by a value at least "
                f"{PRECISION_GAIN:g} times as precise as their weighted mean"
            )
        return dict(found.values())


def _known(name: str, history: History) -> TruthCase | None:
    """The case of all the rows that are not excluded, if the quantity has a known value."""
    if history.truth is None:
        return None
    table, error = history.table.consensus, history.truth_uncertainty
    truth = EXACT.create_decimal(str(history.truth))
    if not (truth.is_finite() and 0 <= error < np.inf):
        raise InputError(f"'{name}': {truth} ± {error} is no known value and uncertainty")
    last_year = np.nan if table.years is None else float(np.fmax.reduce(table.years))
    distance = float(EXACT.subtract(truth, table.offset))
    return TruthCase(name, table, distance, error, last_year, history.cluster)


def _cut(listing: Listing, earlier: np.ndarray, centred: float, error: float) -> TruthCase:
    """The case of the `earlier` rows, for a reference measured from the whole table's offset."""
    rows = listing.table.select(earlier)
    distance = centred + float(EXACT.subtract(listing.table.offset, rows.offset))
    last_year = float(np.asarray(rows.years).max())
    return TruthCase(listing.name, rows, distance, error, last_year, listing.cluster)


def next_case(name: str, table: Measurements) -> TruthCase | None:
    """The rows from before the latest year, if they are enough, against the first of that year."""
    table = table.consensus
    listing = _listing_of(name, History(table))
    years = np.asarray(table.years)
    earlier, latest = years < years.max(), np.argmax(years)
    if earlier.sum() < LEAST_EARLIER:
        return None
    return _cut(listing, earlier, table.centred[latest], np.asarray(table.uncertainties)[latest])


@cache
def _pdg_listings() -> tuple[Listing, ...]:
    """The PDG's listings. Where its code names no experiment, the first author stands for one."""

    def experiment(technique: str, label: str) -> str:
        named = technique and technique not in _SHARED_TECHNIQUES
        return technique if named else f"{technique} {label.rsplit(' ', 1)[0]}"

    return tuple(
        Listing(name, table, used, tuple(map(experiment, techniques, table.labels)), particle)
        for name, (table, used, techniques, particle) in pdg_source.listings().items()
    )


def _listing_of(name: str, history: History) -> Listing:
    """In a user's table the included rows are accepted, and a group or label is an experiment."""
    table = history.table
    if table.years is None or table.uncertainties is None:
        raise InputError(
            f"'{name}': a backtest needs a year and an uncertainty in every row, or else the "
            "target 'truth' and known values in a column 'truth'"
        )
    for row in np.flatnonzero(np.isnan(table.years))[:1]:
        raise InputError(f"'{name}', row '{table.labels[row]}': the year is missing")
    everything = table if table.included.all() else table.replace(included=None)
    return Listing(name, everything, table.included, table.groups or table.labels, history.cluster)


def _earlier_rows(listing: Listing, cut_year: float, selection: str) -> np.ndarray:
    years = np.asarray(listing.table.years)
    earlier = years <= cut_year
    if selection == "curated":
        return earlier & listing.accepted
    if selection == "superseded-dropped":
        # Accepted results stay: one experiment's results from separate data are all of use.
        experiments = np.array(listing.experiments)
        for row in np.flatnonzero(earlier & ~listing.accepted):
            successors = (experiments == experiments[row]) & (years > years[row])
            earlier[row] = not np.any(successors & (years <= cut_year))
    return earlier


def _scaled_mean(table: Measurements, rows: np.ndarray) -> tuple[float, float, float]:
    """Some rows' weighted mean less the table's offset, its internal error and Birge factor."""
    values, errors = table.centred[None, rows], np.asarray(table.uncertainties)[None, rows]
    correlation = None if table.correlation is None else table.correlation[np.ix_(rows, rows)]
    fit = least_squares(values, errors, errors > 0, correlation)
    return fit.location.item(), fit.se.item(), birge_factor(fit.chi_square, rows.sum() - 1).item()


def _latest_case(listing: Listing, selection: str) -> TruthCase | None:
    """The case at the latest cut year that gives one, or None.

    A cut must leave two or more earlier rows. The reference is the Birge-scaled weighted mean of
    the accepted rows after it, whose error must be at most half the earlier rows' internal error.
    """
    table = listing.table
    years = np.asarray(table.years)
    for cut_year in np.unique(years)[-2::-1]:
        earlier = _earlier_rows(listing, cut_year, selection)
        later = listing.accepted & (years > cut_year)
        if earlier.sum() < 2 or not later.any():
            continue
        reference, unscaled_error, factor = _scaled_mean(table, later)
        reference_error = factor * unscaled_error
        if PRECISION_GAIN * reference_error <= _scaled_mean(table, earlier)[1]:
            return _cut(listing, earlier, reference, reference_error)
    return None


def truth_cases(
    tables: Any = None, *, selection: str = "all-listed", part: str | None = None
) -> list[TruthCase]:
    """At most one case for each of the PDG's quantities, or for each of `tables`.

    `tables` is what `backtest` takes as its `data`. Those with known values are not cut.
    `selection` says which earlier rows count: "all-listed"; "curated", those still accepted
    today, which is hindsight; or "superseded-dropped", all but the rows no longer accepted whose
    experiment had published a later result by the cut year. `part` keeps the "choosing" or the
    "held-out" clusters.

    >>> table = Measurements([9, 11, 10.2], [1, 1, 0.1], years=[1970, 1980, 2000])
    >>> [case.name for case in truth_cases({"mass": table})]
    ['mass']
    """
    return list(filter(None, Source.of(tables, {}).offered(selection, part)))
