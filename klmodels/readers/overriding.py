"""Fitting a saved schema to a file, and the flags that override any schema's entries."""

from collections import Counter
from dataclasses import replace

from ..errors import InputError
from .coverage import normal_factor
from .formats.grid import Grid
from .options import ReadOptions
from .schema import ERROR_ROLES, SOURCE_ROLES, Field, Schema, checked
from .wording import RefusalError, some

# The roles that each option gives, and takes from any other column.
_ROLES_OF = {
    "value_column": ("value",),
    "names_sources": (*SOURCE_ROLES, "upper"),
    "coverage_column": ("factor", "level"),
    "unit_column": ("unit", "power"),
    "covariates": ("covariate",),
    "effect": ("treated", "control", "value", *SOURCE_ROLES, "upper"),
    **{f"{x}_column": (x,) for x in ("label", "group", "dof", "year", "quantity", "count")},
}


def fitted(schema: Schema, grid: Grid) -> Schema:
    """The schema with its columns where this grid has their headers; refused if it lacks any."""
    header = grid.header or []
    width = max(len(header), *(len(row.cells) for row in grid.rows))
    counts, columns, faults = Counter(header), [], []
    for column in schema.columns:
        in_place = header[column.number - 1 : column.number] == [column.header]
        if in_place or (not column.header and column.number <= width):
            columns.append(column)
        elif column.header and counts[column.header] == 1:
            columns.append(replace(column, number=header.index(column.header) + 1))
        elif column.role != "unused":
            faults.append(f"{column} ({column.role})")
    if faults:
        found = f"its headers are {some(map(repr, header))}" if header else "it has no header"
        raise InputError(f"it does not fit the schema, which needs {some(faults)}; {found}")
    _check_rest(schema, grid, width)
    return replace(schema, columns=tuple(columns))


def _check_rest(schema: Schema, grid: Grid, width: int) -> None:
    columns = schema.columns
    if not any(each.header for each in schema.columns) and width > max(c.number for c in columns):
        raise InputError(f"it does not fit the schema, which does not list its {width} columns")
    noted = {remark.row for remark in grid.remarks}
    for place in (key for key, _ in schema.row_factors if " " in key and key not in noted):
        raise InputError(f"it does not fit the schema, whose row_factors need a note on {place}")


def with_named_columns(saved: Schema, proposed: Schema, options: ReadOptions) -> Schema:
    """A saved schema in which the roles that flags name are as `proposed` has them."""
    # `overridden` drops a role that is named as "none", together with what depends on it.
    named = [name for name in _ROLES_OF if (getattr(options, name) or "none") != "none"]
    roles = {role for name in named for role in _ROLES_OF[name]}
    new = proposed.having(*roles)
    taken = {each.number for each in new if each.role != "covariate"}
    kept = [c for c in saved.columns if c.role not in roles and c.number not in taken]
    taken |= {each.number for each in kept}
    kept += [Field(c.number, c.header) for c in saved.columns if c.number not in taken]
    return checked(replace(saved, columns=(*new, *kept), effect=options.effect or saved.effect))


def overridden(schema: Schema, options: ReadOptions) -> Schema:
    """The schema with what the flags say about coverage, sample sizes, units and scale."""
    dropped = {
        r for name, each in _ROLES_OF.items() if getattr(options, name) == "none" for r in each
    }
    if options.uncertainty_unit is not None:
        dropped.add("error unit")
    columns = []
    for column in schema.columns:
        if column.role in dropped:
            columns.append(Field(column.number, column.header))
        elif column.role in SOURCE_ROLES:
            column = replace(column, form="size") if options.no_root else column
            columns.append(_with_unit(_with_coverage(column, schema, options), options))
        else:
            columns.append(column)
    _check_uses(schema, options)
    logarithm = schema.logarithm or ("take" if options.log and not schema.effect else "")
    return replace(
        schema,
        columns=tuple(columns),
        logarithm="" if options.no_log else logarithm,
        **options.schema_entries(),
    )


def _check_uses(schema: Schema, options: ReadOptions) -> None:
    if options.bounds_level is not None and not schema.first("lower", "interval"):
        raise RefusalError(
            "--bounds-level needs bounds: name them with --lower-column and --upper-column, or "
            "for errors at that level pass "
            f"--coverage-factor {normal_factor(options.bounds_level):.3g}"
        )
    if options.uncertainty_unit is not None and not schema.first(*ERROR_ROLES, "attached"):
        raise InputError("--uncertainty-unit needs errors that are sizes, and not bounds")
    if schema.effect and (options.coverage_factor or options.log or options.count_column):
        raise InputError("--effect goes with none of --coverage-factor, --count-column and --log")


def _with_coverage(column: Field, schema: Schema, options: ReadOptions) -> Field:
    if options.count_column == "none":
        column = replace(column, root_n=False)
    elif options.count_column and not any(each.root_n for each in schema.columns):
        column = replace(column, root_n=True)
    if options.bounds_level is not None and column.role in ("lower", "interval"):
        factor, source = normal_factor(options.bounds_level), "--bounds-level"
    elif options.coverage_factor is not None:
        factor, source = options.coverage_factor, "--coverage-factor"
    elif options.coverage_column == "none" and schema.first("factor", "level"):
        return replace(column, row_coverage="cell")
    elif options.coverage_column not in (None, "none") and column.row_coverage != "must":
        alone = len(schema.having(*SOURCE_ROLES)) == 1
        return replace(column, row_coverage="may") if alone else column
    else:
        return column
    return replace(column, coverage_factor=factor, row_coverage="ignored", coverage_source=source)


def _with_unit(column: Field, options: ReadOptions) -> Field:
    given = options.uncertainty_unit
    if given is None or column.role in ("lower", "interval"):
        return column
    scale = column.scale if column.scale in ("ln", "log10") else ""
    if given == "%" or given.endswith("relative"):
        scale = "relative"
    elif given.endswith("absolute"):
        scale = "absolute"
    unit = given.removesuffix("relative").removesuffix("absolute").strip()
    return replace(column, unit=unit, scale=scale, unit_source="--uncertainty-unit")
