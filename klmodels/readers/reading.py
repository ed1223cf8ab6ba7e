"""The three stages in turn: a source's grid, a saved or proposed schema, and its tables."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..errors import InputError
from ..tables.measurements import Doubt, Measurements
from .applying import Applied, RowChoice, measurements, read_rows, refuse_unread
from .cells import RowReader
from .correlations import with_correlations
from .formats.grid import Grid, Row
from .guessing import proposal, roles, rules
from .guessing.draft import Draft, copied
from .guessing.headers import Column, classify
from .guessing.result import Result
from .guessing.tables import choose_table
from .numerals import Notation
from .options import ReadOptions
from .overriding import fitted, overridden, with_named_columns
from .schema import Schema
from .sources import Source
from .wording import RefusalError, brief, flag, not_found, refusal, some


def framed(grid: Grid, options: ReadOptions) -> Grid:
    """A copy of a grid whose rows are only data, under a `header` if it has one."""
    grid = copied(grid)
    grid.doubts += rules.run("frame", rules.settled_by(options), grid, options)
    return grid


class Reader:
    """Reads one source with some options. `draft`, `schema` and `applied` are how far it got."""

    def __init__(self, source: Source, options: ReadOptions, history: bool = False) -> None:
        self.source, self.history, self.options = source, history, options.under_schema()
        self.settled = rules.settled_by(self.options)
        self.draft: Draft | None = None
        self.schema: Schema | None = None
        self.applied: Applied | None = None
        self.refusal: InputError | None = None  # of the whole, whose quantities may yet be read
        self._choices: dict[object, RowChoice] = {}

    def open(self) -> "Reader":
        """Find the table and its columns' roles."""
        options = self.options
        self.grid = grid = framed(
            choose_table(self.source.grids(options), options, framed), options
        )
        width = max(len(row.cells) for row in grid.rows)
        columns = [classify(k, title) for k, title in enumerate(grid.header or ())]
        columns = [replace(c, unit=grid.column_units.get(c.title, c.unit)) for c in columns]
        columns = columns or [Column(k, "") for k in range(width)]
        self.draft = self.blank = Draft(grid, options, grid.rows, columns, history=self.history)
        rules.run("headers", self.settled, self.blank)
        self.rows = _selected(self.blank)
        self.saved = options.schema and self._saved_schema()
        try:
            self.whole = self._with_roles(self.rows)
        except InputError as error:
            if not options.keys or len(self.draft.lists.get("quantity", ())) < len(options.keys):
                raise
            self.whole, self.refusal = self.draft, error
        return self

    def _saved_schema(self) -> Schema:
        """The user's schema, fitted to the grid, with the columns that flags name."""
        options, saved = self.options, fitted(self.options.schema, self.grid)
        draft = self.blank.on(self.rows)
        if (value := saved.first("value")) and not (options.value_column or options.effect):
            draft.options = replace(options, value_column=value.number)
        if options.names_sources or options.effect:
            for stage in ("roles",) if options.effect else ("roles", "errors", "meaning"):
                rules.run(stage, rules.settled_by(draft.options), draft)
        else:
            roles.named_columns(draft)
        return with_named_columns(saved, proposal.proposed(draft), options)

    def _with_roles(self, rows: list[Row]) -> Draft:
        self.draft = draft = self.blank.on(rows)
        if self.saved:
            proposal.adopt(draft, overridden(self.saved, self.options))
            return draft
        try:
            for stage in ("roles",) if self.options.effect else ("roles", "errors"):
                draft.doubts += rules.run(stage, self.settled, draft)
        except InputError as error:
            draft.errors = draft.errors if self.options.names_errors else []  # mere candidates
            firsts = (classify(0, row.cells[0]) for row in rows[:100])
            named = [c.title for c in firsts if c.role == "error" and not c.unexplained]
            if self.grid.transposed or not named or "--effect" in getattr(error, "remedy", ""):
                raise
            problem = f"'{brief(named[0])}' heads a row, as if each column were a measurement"
            raise refusal(f"{error}; but {problem}", "--transpose") from None
        return draft

    def sets(self) -> dict[str, list[Row]]:
        """The rows of each quantity, by its name."""
        keys = [column.index for column in self.whole.lists.get("quantity", ())]
        if not keys:
            return {"": self.rows}
        sets: dict[tuple[str, ...], list[Row]] = {}
        for row in self.rows:
            sets.setdefault(tuple(map(row.cell, keys)), []).append(row)
        return {_joined(entries): rows for entries, rows in sets.items()}

    def several_quantities(self, sets: dict[str, list[Row]]) -> RefusalError:
        """The refusal of a call that wants one table."""
        keys, first = self.whole.lists["quantity"], next(iter(sets.values()))[0]
        each = " ".join(flag("by", self.whole.name(key)) for key in keys)
        one = " ".join(flag("select", f"{self.whole.name(c)}={first.cell(c.index)}") for c in keys)
        sure = self.options.keys or keys[0].role == "quantity"
        others = [one] if sure else [one, "--quantity-column none if they are one after all"]
        return refusal(
            f"it holds {len(sets):,} quantities ({some(map(brief, sets), 3)})", each, *others
        )

    def table(self, rows: list[Row], **fields: Any) -> Measurements:
        """The table of some rows, which choose anew if the columns of the whole do not serve."""
        try:
            if self.refusal:
                raise self.refusal
            return self._table(self.whole.on(rows), fields)
        except InputError:
            if self.saved or len(rows) == len(self.rows):
                raise
            return self._table(self._with_roles(rows), fields)

    def schema_so_far(self) -> Schema:
        """The last schema that was applied or, after an early refusal, the draft of one."""
        if self.schema or not self.draft:
            return self.schema or Schema()
        if "value" in self.draft.roles:
            with suppress(InputError):
                return self._schema_of(self.draft.on(self.draft.rows))
        return proposal.proposed(self.draft)

    def choice(self, schema: Schema) -> RowChoice:
        """The labels and exclusions of all selected rows, so that a name serves every quantity."""
        key = tuple(schema.having("label", "included", "excluded"))
        if key not in self._choices:
            self._choices[key] = RowChoice(self.rows, schema)
        return self._choices[key]

    def _table(self, draft: Draft, fields: dict[str, Any]) -> Measurements:
        options, self.draft, self.applied = self.options, draft, None
        guessing = not (self.saved or options.effect)
        self.schema = schema = self._plain_schema or self._schema_of(draft)
        self.applied = applied = read_rows(draft.rows, schema, self.choice(schema))
        rules.run("labels", self.settled, draft, applied.choice)
        refuse_unread(applied)
        result = Result(draft, applied)
        for stage in ("rows", "conversions") if guessing else ("rows",):
            draft.doubts += rules.run(stage, self.settled, result) if len(result.rows) > 1 else []
        notes = [f"{column} {text}" if column else text for column, text in draft.notes[:30]]
        doubts = dict.fromkeys([*self.grid.doubts, *self._new_columns(), *draft.doubts])
        fields = (
            {"quantity": self._quantity(draft), "doubts": list(doubts)}
            | self.source.fields
            | fields
        )
        table = measurements(applied, self.grid, notes, **fields)
        return with_correlations(
            table, replace(options, shared=schema.shared) if schema.shared else options
        )

    def _schema_of(self, draft: Draft) -> Schema:
        guessing = not (self.saved or self.options.effect)
        for stage in ("remarks", "meaning", "columns") if guessing else ("remarks",):
            draft.doubts += rules.run(stage, self.settled, draft)
        schema = overridden(self.saved or proposal.proposed(draft), self.options)
        return replace(schema, shared=proposal.shared_names(schema))

    @cached_property
    def _plain_schema(self) -> Schema | None:
        """The one schema of many quantities, if they have nothing but bare values and errors."""
        whole = self.whole.on(self.rows)
        if self.refusal or not whole.lists.get("quantity") or whole.free() or self.grid.remarks:
            return None
        with suppress(InputError):
            schema = self._schema_of(whole)
            bare = RowReader(schema, self.rows, Notation()).bare_records()
            if bare and len(whole.errors) == 1 and not (whole.doubts or whole.notes):
                return schema
        return None

    def _new_columns(self) -> list[Doubt]:
        """A column that a saved schema does not list may bear on the numbers."""
        listed = {each.number - 1 for each in self.saved.columns} if self.saved else None
        bearing = ("error", "bound", "factor", "level", "unit", "power", "included", "excluded")
        advice = "is not in the schema, and is not used; list it there, with a role or as unused"
        return [
            Doubt(f"{column} {advice}", column=column.title, rule="new-column", flag="--schema")
            for column in self.whole.free(*bearing, "quantity")
            if listed is not None and column.index not in listed
        ]

    def _quantity(self, draft: Draft) -> str:
        """The quantity's name: the format's, or the value's header if that is not just "value"."""
        value, keys = draft.roles.get("value"), draft.lists.get("quantity")
        if self.grid.quantity or (self.grid.marks_sets and keys):
            return self.grid.quantity or draft.rows[0].cell(keys[0].index if keys else None)
        named = value is not None and value.role != "value"
        return re.sub(r"\s*(?:[(\[±（]|\+/-).*", "", value.title) if value and named else ""


def _joined(entries: tuple[str, ...]) -> str:
    quoted = (repr(entry) if " / " in entry and len(entries) > 1 else entry for entry in entries)
    return " / ".join(quoted)


def _selected(draft: Draft) -> list[Row]:
    """The rows that, for each column that `--select` names, hold one of the texts asked for."""
    wanted: dict[int, set[str]] = {}
    for condition in draft.options.select:
        name, equals, text = condition.partition("=")
        if not equals:
            raise InputError(f"--select takes COLUMN=TEXT, as in method=Bottle; got '{condition}'")
        index = draft.find(name).index
        present = dict.fromkeys(row.cell(index) for row in draft.rows)
        if text.strip().lower() not in map(str.lower, present):
            raise not_found(f"entry under '{name}'", text, present)
        wanted.setdefault(index, set()).add(text.strip().lower())
    rows = draft.rows
    for index, texts in wanted.items():
        rows = [row for row in rows if row.cell(index).lower() in texts]
    if not rows:
        raise InputError("no row has " + " and ".join(draft.options.select))
    return rows
