"""From a finished draft to its schema, and from a saved schema to a draft that can be checked."""

from dataclasses import replace

from .. import vocabulary as v
from ..notation import without_latex
from ..numerals import Notation
from ..schema import ERROR_ROLES, Field, Schema
from .draft import Draft
from .headers import Column, classify, component_name


def proposed(draft: Draft) -> Schema:
    """The schema that says what the rules have found so far."""
    grid, value = draft.grid, draft.roles.get("value")
    fields = (
        [_field(value, "value", unit=draft.unit, unit_source=_why_logged(draft))] if value else []
    )
    fields += [_source(draft, column) for column in draft.sources]
    for role, column in draft.roles.items():
        if role not in ("value", "lower", "interval"):
            fields.append(_field(column, role, unit=column.unit if role[:5] == "truth" else ""))
    names = dict(zip(draft.lists.get("covariate", ()), draft.options.covariates, strict=False))
    for role, columns in draft.lists.items():
        fields += [_listed(column, role, str(names.get(column, ""))) for column in columns]
    fields += [_field(column, "unused") for column in draft.free()]
    return Schema(
        tuple(fields),
        sheet=grid.sheet,
        separator=grid.separator if grid.delimited else "",
        transpose=grid.transposed,
        decimal=_decimal_mark(draft, fields),
        notation="ensdf" if draft.last_digits else "plain",
        logarithm=draft.logarithm,
        effect=draft.options.effect or "",
        row_factors=tuple((key, each.coverage.factor) for key, each in draft.said.marked.items()),
        minus_excludes=grid.minus_excludes or (value is not None and value.key == "measuredvalues"),
        split_totals=draft.options.shares,
    )


def _field(column: Column, role: str, **entries: object) -> Field:
    return Field(column.index + 1, column.title, role, **entries)  # type: ignore[arg-type]


def _listed(column: Column, role: str, given: str) -> Field:
    """A covariate keeps the name that the user gave it, unless that is the column's number."""
    if role == "covariate":
        return _field(
            column, role, name=column.title if given.isdigit() and column.title else given
        )
    form = column.form if column.form == "non-events" else "size"
    return _field(column, role, unit="" if role == "quantity" else column.unit, form=form)


def _why_logged(draft: Draft) -> str:
    return "--log" if draft.options.log else "the headers of the value and its errors"


def _source(draft: Draft, column: Column) -> Field:
    """The field of a column that gives the uncertainty."""
    stated = draft.coverages.get(column.index)
    spreads = [c for c in draft.sources if c.form != "size"] or draft.sources
    field = Field(
        column.index + 1,
        column.title,
        coverage_factor=stated.factor if stated else 1.0,
        coverage_source=stated.text if stated else "",
        row_coverage="cell" if column.standard else _row_coverage(draft, column),
        root_n="count" in draft.roles and column in spreads,
    )
    if draft.holds_intervals(column):
        role = "lower" if column is draft.roles.get("lower") else "interval"
        return replace(field, role=role, fallback=draft.fallback)
    if column is draft.roles.get("value"):
        # Under "Mean (SD)", "31.2 (4)" has an SD of 4, where "31.2(4)" would have 0.4.
        brackets = column.form == "spread" or bool(column.words & v.STANDARD_ERRORS)
        field = replace(field, role="attached", name=_tags(column), brackets=brackets)
        return _with_unit(field, draft.attached) if draft.attached else field
    role, form = column.side or "uncertainty", "size" if column.form == "spread" else column.form
    field = replace(field, role=role, form=form, name=column.name, signed=_is_signed(draft, column))
    return _with_unit(field, column)


def _row_coverage(draft: Draft, column: Column) -> str:
    """Each row must state its coverage if the error is expanded, or if a column lists factors."""
    stated = draft.coverages.get(column.index)
    listed = "factor" in draft.roles and draft[draft.roles["factor"]].numeric
    unknown = column.expanded and (stated is None or stated.kind == "level")
    return "must" if unknown or (listed and stated is None) else "may"


def _with_unit(field: Field, column: Column) -> Field:
    scale = "relative" if column.relative else "absolute" if column.words & v.ABSOLUTE else ""
    source = column.unit_source or "its header"
    return replace(field, unit=column.unit, scale=scale or column.logarithm, unit_source=source)


def _tags(value: Column) -> str:
    """The names of a cell's errors, if the header lists a total among them: "x ± total ± stat"."""
    parts = [classify(0, part) for part in without_latex(value.title).split("±")[1:]]
    named = len(parts) > 1 and any(part.total for part in parts)
    return " ± ".join("total" if part.total else part.component for part in parts) if named else ""


def _is_signed(draft: Draft, column: Column) -> bool:
    """Whether an error's sides are HEPData's shifts, which are written with their signs."""
    lower = [c for c in draft.errors if c.side == "minus" and c.name == column.name]
    if not (column.is_shift and lower):
        return False
    upper = [c for c in draft.errors if c.side == "plus" and c.name == column.name]
    negative = [sum(cell[0] == "-" for cell in draft[c].cells) for c in lower + upper]
    return 2 * negative[0] >= len(draft[lower[0]].cells) or any(negative[1:])


def _decimal_mark(draft: Draft, fields: list[Field]) -> str:
    """The decimal mark, if the numbers show only one. Otherwise each must show its own."""
    wordy = ("label", "group", "quantity", "year", "unit", "error unit", "cluster", "unused")
    indices = [each.number - 1 for each in fields if each.role not in wordy]
    text = "\n".join(["\n".join([row.cell(index) for row in draft.rows]) for index in indices])
    distrusted = draft.grid.separator == ";"
    if "," not in text:
        return "." if not distrusted or Notation([text], None, True).marks == {"."} else ""
    return "," if "." not in text and Notation([text]).marks == {","} else ""


def adopt(draft: Draft, schema: Schema) -> None:
    """Give a draft the roles of a saved schema, so that its rows can be checked."""
    draft.roles, draft.lists, draft.errors = {}, {}, []
    for field in (each for each in schema.columns if each.role not in ("unused", "attached")):
        column = draft.columns[field.number - 1]
        if field.role in ERROR_ROLES:
            draft.errors.append(column)
        elif field.role in ("quantity", "covariate", "treated", "control"):
            draft.lists.setdefault(field.role, []).append(column)
        else:
            draft.roles[field.role] = column


def shared_names(schema: Schema) -> tuple[str, ...]:
    """The schema's `shared`, with each header replaced by the name of its component."""
    names = {}
    for field in schema.having(*ERROR_ROLES) if schema.shared else ():
        header = classify(0, field.header)
        for alias in (header.component, component_name(field.header), field.header, field.name):
            names[classify(0, alias).key] = field.name
    split = (declaration.partition(":") for declaration in schema.shared)
    return tuple(
        names.get(component_name(name), names.get(classify(0, name).key, name)) + colon + how
        for name, colon, how in split
    )
