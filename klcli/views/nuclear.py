"""What the nuclear-data methods did to a table: the rows that they changed, and what to check."""

from collections.abc import Iterator
from decimal import Decimal

from klmodels import Measurements
from klmodels.digits import Digits, significant
from validation import Result
from validation.methods.nuclear import Adjustments, Evaluation

from ..render.blocks import Bullets, Facts, Medium, Only, Section, Table
from .findings import Findings
from .results import in_unit, with_unit
from .wording import first_few

_LISTED_ROWS = 60
_LISTED_MARKS = 12


def sections(findings: Findings) -> list[Section]:
    """One section, if any of the field's methods gave a result."""
    table = findings.comparison.table
    checked = {r: found for r in findings.comparison if (found := r.record(Evaluation))}
    if not checked:
        return []
    variants = Facts({result.method: found.variant for result, found in checked.items()})
    blocks = [
        _adjusted(table, list(checked)),
        Bullets([*_fits(table, list(checked)), *_checks(table, checked)]),
        Only(Medium.HTML, variants),
    ]
    return [Section("Nuclear-data evaluation", blocks)]


def _adjusted(table: Measurements, results: list[Result]) -> Table | None:
    """A row for each measurement that any method changed, and a column for each method."""
    changes = {
        result.method: {row.row: row for row in found.adjusted}
        for result in results
        if (found := result.record(Adjustments)) and found.adjusted
    }
    quoted = {row.row: row.quoted for rows in changes.values() for row in rows.values()}
    lines = []
    for position, error in sorted(quoted.items()):
        value, cells = table.exact_values[position], []
        digits = _digits(value, error)
        for rows in changes.values():
            if position not in rows:
                cells.append("")
            elif (used := rows[position].used) is None:
                cells.append("dropped")
            else:
                cells.append(f"{digits.width(used)} (×{significant(used / error)})")
        lines.append([table.labels[position], digits(value), digits.width(error), *cells])
    caption = f"{in_unit(table)}The errors that each method used in place of the quoted ones."
    header = ["label", "value", "quoted", *changes]
    return Table(header, lines, caption, _LISTED_ROWS, spare=["value"]) if lines else None


def _digits(value: Decimal, error: float) -> Digits:
    """Two digits of `error`, so that a small enlargement shows; three if the value has them."""
    digits = Digits.two_of(error, value)
    finer = int(value.normalize().as_tuple().exponent) < digits.place
    return Digits.two_of(error / 10, value) if finer else digits


def _fits(table: Measurements, results: list[Result]) -> Iterator[str]:
    for result in results:
        if found := result.record(Adjustments):
            count = found.adjusted_count
            rows = f"{count:,} of {len(table.consensus):,} rows" if count else "no row"
            fit = f"chi-square {significant(found.chi_square)} on {found.dof:,}"
            yield f"{result.method}: {rows} changed; {fit}."


def _checks(table: Measurements, checked: dict[Result, Evaluation]) -> Iterator[str]:
    first = next(iter(checked.values()))
    if marks := first_few([f"'{table.labels[row]}'" for row in first.chauvenet], _LISTED_MARKS):
        yield f"Chauvenet's criterion marks {', '.join(marks)}. A mark drops no row."
    else:
        yield "Chauvenet's criterion marks no row."
    if below := [result.method for result, found in checked.items() if found.below_smallest_input]:
        smallest = with_unit(significant(first.smallest_input), table)
        yield (
            f"{', '.join(below)}: the error is below the smallest input's, {smallest}. Where the "
            "rows may share a systematic error, evaluators often quote that instead."
        )
