"""From a grid of text to `Measurements`."""

import re
from collections.abc import Sequence
from decimal import Context
from typing import Any

from ...errors import InputError
from ...tables.measurements import Component, Doubt, Measurements
from ..formats.grid import Grid, Row
from ..numerals import Notation
from ..options import ReadOptions
from ..units import as_written
from ..wording import brief, some
from .bounds import check_sides
from .cells import read_records
from .contents import Contents
from .conversions import Record, in_unit
from .error_columns import choose_errors
from .findings import Findings
from .headers import Column, classify, name_of
from .interpretation import interpret
from .layout import Layout
from .leftovers import account_for_columns
from .mixtures import doubt_a_mixture
from .named_errors import name_errors, spell_components
from .neighbours import classify_all
from .plausibility import doubt_the_sizes
from .roles import choose_roles, is_subject, name_roles
from .row_text import MissingError, RowText
from .rows import Rows, account_for_rows
from .selection import RowChoice, selected
from .summaries import doubt_summaries
from .titles import key_of
from .unclear_widths import doubt_the_widths
from .unsure_value import doubt_the_value
from .value_column import choose_value


class Sheet:
    """A framed grid. `understand` gives its columns their roles, and `measurements` reads rows.

    >>> grid = Grid([Row("line 2", ["1.5", "0.1"]), Row("line 3", ["1.7", "0.2"])], [])
    >>> sheet = Sheet(grid, ReadOptions()).understand()
    >>> sheet.measurements(sheet.rows).uncertainties.tolist()
    [0.1, 0.2]
    """

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid, self.options, self.rows = grid, options, grid.rows
        contents = Contents(grid.rows)
        if grid.header is None:
            columns = [Column(k, "") for k in range(max(len(row.cells) for row in grid.rows))]
        else:
            columns = classify_all(grid.header, grid.column_units, contents.numeric)
        self.layout = Layout(columns, contents, options, Findings(), glued=grid.glued)
        # What the last call of `measurements` made of each column, and of each row by its place.
        self.findings = Findings()
        self.fates: dict[str, int | str] = {}

    def understand(self) -> "Sheet":
        """Select the rows, and apply the rules that concern whole columns."""
        layout, options = self.layout, self.options
        self._fill_quantities()
        if options.select:
            self.rows = selected(self.rows, layout.columns, options.select)
            layout.contents = Contents(self.rows)
        self._choose_columns()
        self.meaning = interpret(layout, self.grid)
        account_for_columns(layout)
        doubt_the_value(layout)
        doubt_the_widths(layout)
        self._note_empty_errors()
        numeric = [layout.value, *layout.errors]
        numeric += [layout.roles[role] for role in ("lower", "upper") if role in layout.roles]
        cells = (row.cell(column.index) for row in self.rows for column in numeric)
        # Semicolons are the separator of places where a point may group thousands.
        self.notation = Notation(cells, options.decimal, self.grid.separator == ";")
        self.choice = RowChoice(layout, self.rows, self.grid.minus_excludes)
        return self

    def _choose_columns(self) -> None:
        try:
            for rule in _COLUMN_RULES:
                rule(self.layout)
        except InputError as error:
            firsts = [row.cells[0] for row in self.rows[:100]]
            named = [cell for cell in firsts if classify(0, cell).role == "error"]
            if named and not self.options.transpose:
                raise InputError(
                    f"the first column has the entry '{brief(named[0])}', so if each column is a "
                    f"measurement, pass --transpose; as it stands, {error}"
                ) from None
            raise

    def _fill_quantities(self) -> None:
        """A quantity that is named only in its first row holds for the rows below."""
        for column in self.layout.columns:
            if column.role != "quantity" and not is_subject(column):
                continue
            entries = [row.cell(column.index) for row in self.rows]
            named = [entry for entry in entries if entry]
            if entries[0] and len(set(named)) == len(named) < len(entries):
                entry = ""
                for row in self.rows:
                    entry = row.cell(column.index) or entry
                    row.cells.extend([""] * (column.index + 1 - len(row.cells)))
                    row.cells[column.index] = entry
                self.layout.findings.note("continues in its blank cells", column)
                self.layout.contents = Contents(self.rows)

    def _note_empty_errors(self) -> None:
        layout = self.layout
        for column in [] if layout.named else layout.columns:
            if (
                column.role == "error"
                and not column.side
                and not layout.contents.cells(column.index)
            ):
                layout.findings.note("is empty", column)
                if self.grid.sheet and column.component:
                    layout.findings.doubt(
                        f"{column} is empty, as formulas are whose values were never stored; open "
                        "and save the workbook, or name the errors with --uncertainty-column",
                        column,
                    )

    def by_quantity(self) -> dict[str, list[Row]]:
        """The rows of each quantity."""
        sets: dict[str, list[Row]] = {}
        column = self.layout.index("quantity")
        for row in self.rows:
            sets.setdefault(row.cell(column), []).append(row)
        return sets

    def shared_names(self) -> tuple[str, ...]:
        """`--shared`, with each header replaced by the name of its component."""
        names = {}
        for column in self.layout.errors:
            header = self.layout.columns[column.index]
            for alias in (header.component, name_of(header), header.title, name_of(column)):
                names[key_of(alias)] = name_of(column)
        split = (declaration.partition(":") for declaration in self.options.shared)
        return tuple(names.get(key_of(name), name) + colon + how for name, colon, how in split)

    def measurements(self, rows: Sequence[Row], **fields: Any) -> Measurements:
        """The table of some of the rows. `fields` go to its constructor."""
        layout, meaning = self.layout, self.meaning
        self.findings, self.fates = Findings(), {}
        self.choice.refuse_summaries([row for row in rows if self.choice.is_included(row)])
        reader = RowText(layout, meaning, self.notation, self.findings)
        kept, records = self._records(rows, reader)
        flags = [self.choice.is_included(row) for row in kept]
        labels = [self.choice.labels[row.place] for row in kept]
        used = [k for k, included in enumerate(flags) if included]
        if len(used) > 1:
            in_use = Rows(
                reader,
                self.grid,
                rows=[kept[k] for k in used],
                records=[records[k] for k in used],
                labels=[labels[k] for k in used],
                positions=used,
                vouched=self.choice.vouched,
            )
            for rule in (doubt_summaries, account_for_rows, doubt_the_sizes):
                rule(in_use)
            # Sections begin with a heading, so without one at the top there are none.
            bare = [
                self.choice.place(row)
                for row in rows
                if not any(row.cells[1:]) and row.place in self.fates
            ]
            doubt_a_mixture(in_use, bare if rows[0].place in self.fates else [])
        if left_out := [
            label for label, included in zip(labels, flags, strict=True) if not included
        ]:
            self.findings.note("left out of the consensus: " + some(left_out))
        names = list(dict.fromkeys(name for record in records for name in record.errors))
        self.fates |= {row.place: position for position, row in enumerate(kept)}

        def column(role: str) -> list[str] | None:
            index = layout.index(role)
            return None if index is None else [row.cell(index) for row in kept]

        groups, years, quantities = column("group"), column("year"), column("quantity")
        title = (
            re.sub(r"\s*(?:[(\[±（]|\+/-).*", "", layout.value.title)
            if layout.value.role != "value"
            else ""
        )
        defaults = {
            "unit": self._unit(records[0].unit, kept[0]) if records else "",
            "quantity": self.grid.quantity
            or (quantities or [""])[0] * self.grid.marks_sets
            or title,
        }
        of_the_file = filter(None, [self.grid.garbled, *self.grid.doubts])
        doubts = [*map(Doubt, of_the_file), *layout.findings.doubts, *self.findings.doubts]
        if self.options.covariates:
            named = [(name, layout.find(name).index) for name in self.options.covariates]
            defaults["covariates"] = {
                name: [float(reader.parse(row.cell(k), name).value) for row in kept]
                for name, k in named
            }
        return Measurements(
            [r.value.ln(_LOGARITHMS) if meaning.takes_logarithm else r.value for r in records],
            components=[_component(name, records, name in reader.relative) for name in names],
            labels=labels if "label" in layout.roles or len(kept) < len(rows) else None,
            groups=groups and [g if g.lower() not in _NO_GROUP else "(none)" for g in groups],
            years=years and [_year(text) for text in years],
            dof=[record.dof for record in records] if "dof" in layout.roles else None,
            included=flags,
            correlation=self.grid.correlation,
            notes=self._notes(bool(names), reader),
            places=[row.place for row in kept],
            doubts=doubts,
            log=meaning.log,
            **(defaults | fields),
        )

    def _unit(self, unit: str, first: Row) -> str:
        """The unit as the file writes it. A logarithm is that of the value's ratio to its unit."""
        value = self.layout.value
        unit = as_written(unit, value.title + first.cell(value.index))
        if not (unit and self.meaning.takes_logarithm):
            return unit
        return f"ln(value/({unit}))" if re.search("[ /]", unit) else f"ln(value/{unit})"

    def _records(self, rows: Sequence[Row], reader: RowText) -> tuple[list[Row], list[Record]]:
        """The rows that can be read. An excluded one need not be, nor a missing one if skipped."""
        outcomes = list(read_records(reader, rows))
        with_errors = any(isinstance(each, Record) and each.errors for each in outcomes)
        pairs = zip(rows, outcomes, strict=True)
        units = [
            x.unit for row, x in pairs if isinstance(x, Record) and self.choice.is_included(row)
        ]
        unit = self.meaning.unit if self.meaning.unit in units or not units else units[0]
        kept: list[Row] = []
        records, skipped = [], []
        for row, outcome in zip(rows, outcomes, strict=True):
            if (
                isinstance(outcome, Record)
                and with_errors
                and not any(map(any, outcome.errors.values()))
            ):
                zero = "the uncertainty must be above zero; got 0"
                outcome = MissingError(zero if outcome.errors else "the uncertainty is missing")
            if isinstance(outcome, Record) and outcome.unit != unit:
                try:
                    outcome = in_unit(outcome, unit, reader, self.choice.place(row), len(kept))
                except InputError as error:
                    outcome = error
            if isinstance(outcome, Record):
                kept.append(row)
                records.append(outcome)
                continue
            self.fates[row.place] = str(outcome)
            missing = isinstance(outcome, MissingError)
            if not self.choice.is_included(row):
                self.findings.note(
                    f"excluded and not shown, since {outcome}: {self.choice.place(row)}"
                )
            elif missing and self.options.skip_missing:
                skipped.append(row.place)
            else:
                advice = "; pass over such rows with --skip-missing" * missing
                raise InputError(f"{self.choice.place(row)}: {outcome}{advice}")
        if skipped:
            self.findings.note(f"skipped for a missing value or uncertainty: {some(skipped)}")
        return kept, records

    def _notes(self, has_errors: bool, reader: RowText) -> list[str]:
        layout = self.layout
        used = [f"value from {layout.value}"]
        if layout.errors:
            used.append(f"uncertainty from {some(layout.errors, 30)}")
        elif not layout.roles.keys() & {"lower", "interval"}:
            used.append("uncertainty written with the value" if has_errors else "no uncertainty")
        used += [
            f"{role} from {column}" for role, column in layout.roles.items() if role != "value"
        ]
        notes = [*self.grid.notes, "; ".join(used), *["decimal commas"] * self.notation.uses_comma]
        notes += list(layout.findings.notes)[:30]
        if unused := layout.free():
            notes.append(f"not used: {some(unused)}")
        if self.options.select:
            notes.append("only rows with " + " and ".join(self.options.select))
        if reader.marked:
            notes.append(f"footnote marks dropped: {some(reader.marked)}")
        if reader.one_sided:
            notes.append(
                f"one side given, so taken as symmetric: {some(dict.fromkeys(reader.one_sided))}"
            )
        return [*notes, *list(self.findings.notes)[:60]]


_COLUMN_RULES = (
    name_roles,
    name_errors,
    choose_value,
    choose_roles,
    choose_errors,
    check_sides,
    spell_components,
)
_LOGARITHMS = Context(prec=20)
_NO_GROUP = {"", "-", "--", "–", "—", "na", "n/a", "nan", "none", "null", "#n/a"}


def _component(name: str, records: Sequence[Record], relative: bool) -> Component:
    minus, plus = zip(*(record.errors.get(name, (0.0, 0.0)) for record in records), strict=True)
    return Component(name, minus, plus, relative=relative)


def _year(text: str) -> float | None:
    match = re.search(r"(?<!\d)[12]\d{3}(\.\d+$)?", text)
    return float(match[0]) if match else None
