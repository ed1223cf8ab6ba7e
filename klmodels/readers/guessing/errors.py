"""Which columns make up the uncertainty. Each rule drops some, or refuses where none is plain."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...errors import InputError
from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..wording import RefusalError, refusal, some
from .bounds import enclosing_flags
from .draft import Draft
from .headers import Column
from .titles import split_title
from .value import arms_hint

_NAME_THEM = "name it with --uncertainty-column (once for each component)"
# Sources of error lie within a factor of ten of the largest known one, or of a hundred while they
# stay below a fifth of the value.
_ALIKE, _STILL_ALIKE, _PART_OF_THE_VALUE = 10, 100, 0.2
_LARGEST_PERCENT = 50  # above it, a column in percent is a yield or a recovery
_MOST_PARTS = 200  # in a longer list of sources, sums are not looked for


def named_errors(draft: Draft) -> None:
    """Take the errors that the user named. Their headers still say what they mean."""
    options = draft.options
    plain = [draft.find(x) for x in options.uncertainty_column if x not in ("none", "rest")]
    sides = {(column.component, column.side) for column in plain}
    for column in plain:
        paired = {(column.component, "minus"), (column.component, "plus")} <= sides
        if column.role == "bound" and column.side and (column.words & v.BOUNDS or paired):
            raise InputError(
                f"{column} is the end of an interval, not the size of an error; "
                "name the two ends with --lower-column and --upper-column"
            )
        _add(draft, column if paired else replace(column, side=""))
    for name in options.variance_column:
        _add(draft, replace(draft.find(name), side="", form="variance"))
    for names in options.side_columns:
        minus, plus = map(draft.find, names)
        shared = minus.component if minus.component == plus.component else ""
        name = _unused_name(draft, shared or "asymmetric")
        draft.errors.append(replace(minus, side="minus", component=name))
        draft.errors.append(replace(plus, side="plus", component=name))
    used = [column.index for column in (*draft.roles.values(), *draft.errors)]
    if len(set(used)) < len(used):
        raise InputError("one column is named for two roles")


def _unused_name(draft: Draft, name: str) -> str:
    taken = {column.component for column in draft.errors}
    return name if name not in taken else f"{name} {len(draft.errors) + 1}"


def _add(draft: Draft, column: Column) -> None:
    """Add a component that keeps its header's spelling, unless that is a usual name."""
    if not column.side:
        usual = column.role == "error" and column.component and not column.unexplained
        name = (column if usual or column.component.isdigit() else replace(column, role="")).name
        column = replace(column, role="error", component=_unused_name(draft, name))
    draft.errors.append(column)


def of_a_size(draft: Draft, columns: Sequence[Column], beside: Sequence[Column]) -> list[Column]:
    """Those of the columns whose numbers are of a size with the errors, or else with each other."""
    sizes = sorted(draft[column].size for column in beside or columns)
    usual = (sizes[-1] if beside else sizes[(len(sizes) - 1) // 2]) if sizes else 0.0
    small = min(_STILL_ALIKE * usual, _PART_OF_THE_VALUE * draft[draft.value].size)
    return [column for column in columns if draft[column].size <= max(_ALIKE * usual, small)]


def could_be_errors(draft: Draft, columns: Sequence[Column]) -> list[Column]:
    """Those of the columns that have the size, sign and unit of errors, and no other use."""
    owners, unit = {column.owner for column in draft.columns}, draft.value.unit
    return [
        column
        for column in of_a_size(draft, columns, draft.errors)
        if column.index not in owners and not column.is_covariate
        if min(draft[column].numbers, default=0) >= 0
        if not unit or column.unit in ("", "%", unit)
    ]


def is_lone_part(errors: Sequence[Column]) -> bool:
    """Whether the errors have a statistical or a systematic part, but not both."""
    kinds = {v.PARTS.get(c.key) or v.PARTS.get(c.component) or c.component[:4] for c in errors}
    return len(kinds & {"stat", "syst"}) == 1


def the_rest(draft: Draft) -> Iterator[Doubt]:
    """With "rest", add each further column of numbers but for totals, covariates and values."""
    if "rest" not in draft.options.uncertainty_column:
        return
    # In a list of sources, "eScale" is one of them and not the error of "Scale".
    draft.columns = [replace(c, owner=None) if c.weak else c for c in draft.columns]
    errors = _of_this_value(draft, draft.free("error"))
    rest = [c for c in draft.free() if draft[c].numeric and (c in errors or _is_a_source(draft, c))]
    likely = of_a_size(draft, rest, errors)
    # "Luminosity" is a source of error if it is of a size with the others, and otherwise is not.
    parts = _without_sums(draft, [c for c in rest if c in likely or not c.is_covariate])
    if not parts and not draft.errors:
        raise InputError("--uncertainty-column rest finds no further column of numbers")
    for column in parts:
        _add(draft, column)
    likely += of_a_size(draft, parts, ()) + errors
    for column in (c for c in parts if c not in likely):
        percent = column.unit == "%" or draft[column].cells[0].endswith("%")
        if not (percent and draft[column].size <= _LARGEST_PERCENT):
            problem = "is added as an error, but it is far larger than the others"
            yield column.doubt(problem, draft.errors_flags(), "it without that one")


def _is_a_source(draft: Draft, column: Column) -> bool:
    if column.index < draft.value.index or any(c.owner == column.index for c in draft.columns):
        return False
    if column.role in ("label", "group", "unit", "bound", "count", "index"):
        return column.key == "method" or (draft[column].fractional and not column.words & v.BOUNDS)
    return not (column.role or draft[column].counter == "year" or column.is_derived)


def _without_sums(draft: Draft, errors: list[Column]) -> list[Column]:
    largest = sorted(errors, key=lambda column: -draft[column].size)[:4]
    for column in largest if 1 < len(errors) <= _MOST_PARTS else ():
        if _is_a_sum(
            draft, column, [c for c in errors if c is not column and c.side == column.side]
        ):
            draft.note("is the sum of other errors, and is not added to them", column)
            errors = [c for c in errors if c is not column]
    return errors


def _is_a_sum(draft: Draft, column: Column, others: list[Column]) -> bool:
    own_parts = [c for c in others if c.component.startswith(column.component)]
    if column.total and len(own_parts) > 1:
        return True
    families = (others, [c for c in others if c.component != "stat"], own_parts)
    plain = not column.unexplained and (column.role == "error" or column.total)
    return plain and any(draft.is_sum(column, family) for family in families)


def _of_this_value(draft: Draft, errors: list[Column]) -> list[Column]:
    """Drop the errors that bear another column's name. Those of its logarithm may serve."""
    value, kept = draft.value, []
    for column in errors:
        owner = draft.columns[column.owner] if column.owner is not None else value
        if owner.index == value.index:
            kept.append(column)
        elif owner.logarithm and re.sub("^(log10|ln|log)", "", owner.key) == value.key:
            kept.append(replace(column, logarithm=owner.logarithm))
        else:
            draft.note(f"belongs to {owner}", column)
    return kept


def headed_as_errors(draft: Draft) -> None:
    """Begin with the value's columns that are headed as errors, and the blank other side of any."""

    def is_filled(column: Column) -> bool:
        # Faulty cells are refused by name, but "var" may list variables, and "stat" statistics.
        mostly = 2 * len(draft[column].numbers) >= len(draft[column].cells)
        digits = mostly or not (column.component or column.key == "var")
        return draft[column].numeric or bool(digits and not (column.unexplained or column.weak))

    errors = list(filter(is_filled, draft.free("error")))
    halves = {(column.component, column.owner) for column in errors if column.side}
    empty = [c for c in draft.columns if c.role == "error" and c.side and not draft[c].cells]
    errors += [column for column in empty if (column.component, column.owner) in halves]
    draft.errors = _of_this_value(draft, errors)


def about_something_else(draft: Draft) -> None:
    """Beside a plain error, drop a statistic, a luminosity, and another value with its error."""
    plain = [c for c in draft.errors if not (c.component or c.weak or draft[c].has_errors)]

    def is_other(column: Column) -> bool:
        huge = draft[column].size > 3 * _ALIKE * draft[plain[0]].size
        signed = min(draft[column].numbers, default=0) < 0 < max(draft[column].numbers, default=0)
        # As "σ above model" is, beside "u(G)". A source of error would say that it is one.
        odd = (
            plain[0].owner is not None
            and column.unexplained
            and not column.words & (v.FIRM_ERRORS | {*v.SIDES})
        )
        valued = all(re.match(r"[-+.\d]+ ?±", x) for x in draft[column].cells or [""])
        statistic = column.words & v.STATISTICS or (column.key == "lumi" and huge)
        return bool(statistic or valued or (odd and (huge or signed)))

    draft.errors = [column for column in draft.errors if not (plain and is_other(column))]


def best_named(draft: Draft) -> None:
    """A firm name beats a weak one, and one that names the value beats a nameless one."""
    errors = [column for column in draft.errors if not column.weak] or draft.errors
    owned = {(c.component, c.side) for c in errors if c.owner is not None}
    draft.errors = [
        c for c in errors if c.owner is not None or c.total or (c.component, c.side) not in owned
    ]


def beside_the_value(draft: Draft) -> None:
    """Of several values that are each followed by errors, each has those that follow it."""
    following, measured = draft.following(draft.value), draft.measured()
    near = [column for column in draft.errors if column in following]
    names = {column.component for column in near}

    def is_anothers(column: Column) -> bool:
        follows_another = any(other.index < column.index for other in measured)
        repeats = column.component in names or ("" in names and column.unexplained)
        stray = near and column.index < draft.value.index and not (column.component or column.total)
        return (
            column not in near
            and column.owner is None
            and bool(stray or (follows_another and repeats))
        )

    draft.errors = [column for column in draft.errors if not is_anothers(column)]


def sides_by_sign(draft: Draft) -> None:
    """Of err1 and err2, one that is always negative is the other's lower side."""
    negative = [c for c in draft.errors if all(x[0] in "-−" for x in draft[c].cells)]
    numbered = all(c.component.isdigit() and not c.side for c in draft.errors)
    if numbered and len(draft.errors) == 2 and len(negative) == 1:
        sides = {c: "minus" if c in negative else "plus" for c in draft.errors}
        draft.errors = [replace(c, component="", side=side) for c, side in sides.items()]


def not_also_in_the_cells(draft: Draft) -> None:
    """Errors in the value's cells and in columns may be parts, or restate each other."""
    if draft[draft.value].has_errors:
        if not all(column.weak or column.relative for column in draft.errors):
            parts = all(column.component for column in draft.errors)
            likely = [draft.errors_flags(), draft.errors_flags([])]
            problem = (
                f"{draft.value} holds errors, and {some(draft.errors)} adds to or restates them"
            )
            raise refusal(problem, *(likely if parts else likely[::-1]))
        draft.errors = []


def whole_or_parts(draft: Draft) -> None:
    """A total is used in place of its parts, unless one of them is to be shared."""
    whole = [column for column in draft.errors if not column.component]
    parts = [column for column in draft.errors if column.component]
    if not whole or not parts:
        return
    totals = [column for column in whole if column.total]
    if not totals and not any(
        draft.is_sum(c, [p for p in parts if p.side == c.side]) for c in whole
    ):
        usual = [column for column in parts if not column.unexplained]
        raise _parts_or_restatements(draft, draft.errors, _first_form(draft, whole) + usual)
    draft.errors = parts if draft.options.shares else totals or whole


def _first_form(draft: Draft, errors: list[Column]) -> list[Column]:
    """The first of some errors, or of those after the value, with its other side if it is one."""
    first = min(errors, key=lambda column: column.index < draft.value.index)
    pair = [c for c in errors if first.side and c.component == first.component and c.side]
    return list({column.side: column for column in reversed(pair)}.values()) or [first]


def _parts_or_restatements(draft: Draft, errors: list[Column], likely: list[Column]) -> InputError:
    problem = f"{some(errors)} could be parts of the uncertainty or restate it"
    return refusal(problem, draft.errors_flags(likely), "the whole or each part in that way")


def plainest_form(draft: Draft) -> None:
    """Of one error in several forms, take two sides before one, and the least converted."""

    def rank(column: Column) -> tuple[bool, ...]:
        expanded = column.expanded or bool(column.coverage and column.coverage.factor != 1)
        fraction = column.relative or column.unit in {"%", "ppm"} - {draft.value.unit}
        converted = column.form not in ("size", "spread") or expanded or fraction
        unstored = {cell[0] for cell in draft[column].cells} == {"="}
        return (not column.side, unstored or converted, unstored, column.form == "spread", fraction)

    kept = []
    for name in dict.fromkeys(column.component for column in draft.errors):
        forms = [column for column in draft.errors if column.component == name]
        best = [column for column in forms if rank(column) == min(map(rank, forms))]
        unsided = [c for c in forms if not c.side and c.key != "uncertainty" and not rank(c)[1]]
        if len({c.side for c in best}) < len(best) or (best[0].side and unsided):
            others = [column for column in draft.errors if column.component != name]
            raise _parts_or_restatements(draft, forms, _first_form(draft, best) + others)
        kept += best
    draft.errors = _without_sums(draft, kept)


def parts_that_add_up(draft: Draft) -> None:
    """Parts with unusual names are added only where they cannot be two estimates of the whole."""
    errors, names = draft.errors, {column.component for column in draft.errors}
    usual = all(re.fullmatch(r"(stat|syst|theo|lumi)\w*|\d+|[ab]|rand(om)?", x) for x in names)
    restated = any(set(column.unexplained) & v.RESTATEMENTS for column in errors)
    if len(names) < 2 or usual or all(column.is_shift for column in errors):
        return
    if restated or "stat" not in names:
        sources = not restated and any(column.words & v.SOURCES for column in errors)
        raise _parts_or_restatements(
            draft, errors, errors if sources else _first_form(draft, errors)
        )


def lone_number(draft: Draft) -> None:
    """One numbered part alone, such as "sigma2", is more likely a square or a multiple."""
    names = {column.component for column in draft.errors}
    if len(names) == 1 and re.fullmatch(r"(stat|syst)?([02-9]|\d\d+)", min(names)):
        raise RefusalError(
            f"the number in {some(draft.errors)} is unclear; for a square pass "
            f"{draft.flag('variance', draft.errors[0])}, and otherwise {draft.errors_flags()}, "
            "with --coverage-factor if it is a multiple"
        )


def both_sides(draft: Draft) -> None:
    """One side of an error needs the other."""
    slots = {(column.component, column.side) for column in draft.errors}
    other = {"plus": "minus", "minus": "plus", "": ""}
    if lone := [c for c in draft.errors if (c.component, other[c.side]) not in slots]:
        symmetric = [replace(c, side="") if c in lone else c for c in draft.errors]
        problem, both = (
            f"{lone[0]} is one side of an error",
            "both --minus-column and --plus-column",
        )
        raise refusal(f"{problem}, unless it is symmetric", draft.errors_flags(symmetric), both)


def lone_part(draft: Draft) -> None:
    """A statistical error beside further numbers of its size is not the whole."""
    errors = draft.errors
    if not is_lone_part(errors):
        return
    spare = [column for column in draft.measured() if column.index > draft.value.index]
    sources = could_be_errors(draft, spare)
    totals, parts = [c for c in sources if c.total], [c for c in errors + sources if not c.total]
    if len(totals) == 1 and draft.is_sum(totals[0], parts) and not draft.options.shares:
        draft.errors = [replace(totals[0], role="error")]
    elif sources:
        every = "--uncertainty-column rest" if sources == spare else draft.errors_flags(parts)
        remedy = draft.errors_flags(totals[:1]) if totals else every
        problem = f"{some(errors)} is only a part of the error, and {some(sources)} could be more"
        raise refusal(problem, remedy, "each part as an --uncertainty-column")
    elif len({column.component for column in errors}) == 1:
        draft.note("is the only part of the uncertainty that is given", errors[0])


def unnamed_errors(draft: Draft) -> None:
    """No header names an error: the table has none or, without a header, it follows the value."""
    value = draft.value
    if draft.errors or draft.bounds or draft[value].has_errors:
        return
    if not draft.headed:
        _errors_without_header(draft)
        return
    errors = [column for column in draft.columns if column.role == "error"]
    owners = {column.owner for column in errors}
    spare = [column for column in draft.measured() if column.index not in owners]
    # A column with errors of its own is another value.
    followed = {column.index - 1 for column in errors}
    likely = [c for c in spare if not c.is_covariate and c.index not in followed]
    if spare or owners - {None, value.index}:
        raise _no_named_error(draft, likely, spare)
    # An empty column of errors counts, so that its rows are refused by name.
    draft.errors = [column for column in errors if not draft[column].cells][:1]


def _no_named_error(draft: Draft, likely: list[Column], spare: list[Column]) -> InputError:
    value, advice = draft.value, "to read the values alone, pass --uncertainty-column none"
    if likely:
        advice = (
            f"if one of {some(likely, 5)} is a standard uncertainty, {_NAME_THEM}, if a variance, "
            "with --variance-column, or else pass --uncertainty-column none"
        )
    if any(column.words & v.WEIGHTS for column in spare):
        advice = f"weights are not uncertainties; {advice}"
    # Whole numbers without errors are more likely counts than measurements.
    remedy = _likeliest_error(draft) or (draft.errors_flags() if draft[value].fractional else "")
    if ends := enclosing_flags(draft):
        advice, remedy = f"for an interval pass {ends}; {advice}", ends
    return RefusalError(
        f"no header names an uncertainty of {value}; {advice}{arms_hint(draft)}", remedy
    )


def _likeliest_error(draft: Draft) -> str:
    """The flag of the column after the value, if its header or its size is that of an error."""
    value = draft.value
    for column in (c for c in draft.free() if c.index == value.index + 1 and draft[c].numeric):
        hinted = column.role == "error" or column.words & (v.WEAK_ERRORS | v.OTHER_WIDTHS)
        small = (
            draft[column].size < draft[value].size / 2 or min(draft[value].numbers, default=0) < 0
        )
        suited = small and draft.suits(value, column) and not column.is_covariate
        if (hinted or suited) and min(draft[column].numbers, default=-1) >= 0:
            variance = column.form == "variance" or "v" in column.words
            return draft.flag("variance" if variance else "uncertainty", column)
    return ""


def _errors_without_header(draft: Draft) -> None:
    value = draft.value
    after = [c for c in draft.free() if c.index > value.index and draft[c].numeric]
    if len(after) < 2:
        draft.errors = [replace(column, role="error") for column in after]
        return
    # Two columns are likely sides if they bear signs, or are equal in some rows.
    first, second = (draft[column] for column in after[:2])
    signs = [{cell[0] for cell in each.cells} & {*"+-−"} for each in (first, second)]
    paired = any(signs) or any(a == b for a, b in zip(first.by_row, second.by_row, strict=True))
    minus, plus = after[:2] if signs[0] == {"-"} or not any(signs) else after[1::-1]
    parts = [after[0], *(c for c in of_a_size(draft, after[1:], after[:1]) if draft[c].fractional)]
    likely = [replace(minus, side="minus"), replace(plus, side="plus")] if paired else parts
    named = enclosing_flags(draft) or draft.errors_flags(likely[:2])
    problem = f"no header says what {some(after, 4)} hold, after the value in {value}"
    others = "each part as an --uncertainty-column", "another --value-column", "a --dof-column"
    found = refusal(problem, f"{draft.flag('value', value)} {named}", *others)
    # Three or more columns that could be errors can be read in too many ways to offer one.
    raise RefusalError(str(found)) if parts[2:] and "lower" not in named else found


def spelt_components(draft: Draft) -> None:
    """A file of the components' correlations calls them by their headers."""
    if draft.options.component_correlations is not None:
        draft.errors = [
            c if c.side or not c.title else replace(c, component=split_title(c.title).name)
            for c in draft.errors
        ]
