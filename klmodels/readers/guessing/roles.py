"""The columns that the user names, and those of labels, groups, quantities, units and coverages."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from ...errors import InputError
from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..coverage import STANDARD, only_coverage
from ..numerals import tidy
from ..units import conversion, is_unit, split_power
from ..wording import doubt
from .draft import Draft
from .headers import Column

_NAMEABLE = ("value", "label", "group", "dof", "year", "count", "lower", "upper")
_BY_HEADER = ("label", "group", "dof", "year", "factor", "level", "included", "excluded")
_LARGEST_FACTOR = 15  # Student's factor for 95% with one degree of freedom is 12.7
_MOST_PAIRED = 30  # columns that are compared two by two
_ROUNDING = 0.1  # the relative difference of two columns that still restate each other


def named_columns(draft: Draft) -> None:
    """Give the roles that the user named."""
    options = draft.options
    for role in (*_NAMEABLE, "unit", "coverage"):
        if (name := getattr(options, f"{role}_column")) not in (None, "none"):
            column = draft.find(name)
            draft.roles[_named_role(draft, role, column)] = column
    draft.lists["quantity"] = [draft.find(name) for name in options.keys]
    draft.lists["covariate"] = [draft.find(name) for name in options.covariates]
    # A covariate may be the year as well.
    for column in draft.lists["covariate"]:
        if column.role == "year" and draft.is_open("year"):
            draft.roles["year"] = column
    if "none" in (options.value_column, options.lower_column, options.upper_column):
        raise InputError("the value and its bounds cannot be none")


def _named_role(draft: Draft, role: str, column: Column) -> str:
    if role == "coverage":
        return "level" if column.role == "level" or _holds_levels(draft, column) else "factor"
    return "power" if role == "unit" and _holds_powers(draft, column) else role


def known_values(draft: Draft) -> None:
    """A history's "truth" and its uncertainty are no measurements, and its "cluster" no group."""
    for column in draft.free("truth", "truth uncertainty"):
        draft.roles[column.role] = column
    for column in draft.free("") if "truth" in draft.roles or draft.history else ():
        if column.key == "cluster":
            draft.roles["cluster"] = column


def roles_by_header(draft: Draft) -> None:
    """Of the columns whose header names a role, and whose cells fit it, take the best named."""
    for role in filter(draft.is_open, _BY_HEADER):
        found = [column for column in draft.free(role) if _fits(draft, column)]
        if found and not (role in ("factor", "level") and draft.options.coverage_column):
            draft.roles[role] = min(found, key=lambda c: v.NAMES[role].split().index(c.key))


def _fits(draft: Draft, column: Column) -> bool:
    contents, role = draft[column], column.role
    listed = "rest" in draft.options.uncertainty_column
    if role == "group" or (role == "label" and listed):
        # In a list of error sources, "Method" is one of them.
        a_source = listed and column.key == "method" and contents.numeric
        return column.key.startswith(role) or not (contents.fractional or a_source)
    if column.key in ("source", "ref", "reference"):  # of the whole table, if all are the same
        return len(contents.entries) > 1
    if role == "excluded":
        return contents.entries <= v.YES | v.NO
    if column.key == "use":  # which may as well say what a result was used for
        return bool(contents.entries & (v.YES | v.NO))
    return role != "level" or contents.size < 100  # "Cl" may be chlorine


def quantities(draft: Draft) -> None:
    """A "quantity" tells them apart. So does a "nuclide", unless it only names like rows."""
    sizes = [abs(x) for x in draft[draft.value].numbers] if "value" in draft.roles else []
    unlike = max(sizes, default=0) > 2 * min(sizes, default=0)
    found = sorted(draft.free("quantity"), key=lambda c: v.NAMES["quantity"].split().index(c.key))
    for column in (c for c in draft.free() if c.is_subject and not draft[c].fractional):
        cells = draft[column].cells
        if len(set(cells)) > 1 and (len(set(cells)) < len(cells) or unlike):
            found.append(column)
    draft.lists["quantity"] = found[:1]


def unit_columns(draft: Draft) -> None:
    """A column of units is headed so, or holds only units and follows the numbers.

    Beside a pure number, such as an odds ratio, it is about the outcome.
    """
    pure = "value" in draft.roles and draft.value.key in v.PURE_MEASURES and not draft.value.unit
    for column in [] if pure else draft.free("unit", "", "index"):
        before = draft.columns[column.index - 1]
        if column.role == "unit" and _names_the_rows(draft, column):
            draft.columns[column.index] = replace(column, role="")
        elif _holds_units(draft, column, before):
            subject = column.words - {"unit", "units", "of"}
            others = [c for c in draft.measured() if subject and subject <= c.words]
            of_errors = column.words & v.ERRORS or (
                "unit" in draft.roles and before.role == "error"
            )
            role = "error unit" if of_errors else "unit"
            theirs = others or (draft.headed and before in draft.measured())
            if not theirs and draft.is_open(role):
                draft.roles[role] = column


def _names_the_rows(draft: Draft, column: Column) -> bool:
    """Whether a first column "Unit" lists rock units or devices: all differ, and none is a unit."""
    cells = draft[column].cells
    return not column.index and 2 < len(cells) == len(set(cells)) and not any(map(is_unit, cells))


def _holds_units(draft: Draft, column: Column, before: Column) -> bool:
    if column.role == "unit":
        return not draft[column].numeric or column.key in v.NAMES["unit"].split()
    texts = list(dict.fromkeys(draft[column].cells))
    follows = column.index > (draft.index("value") or 0) and draft[before].numeric
    if not follows or not all(map(is_unit, texts)):
        return False
    # Single letters may as well be labels or flags, unless they convert into each other.
    if len(texts) == 1:
        return len(texts[0]) > 1 or texts[0] in "smghdKVJW%"
    return any(len(text) > 1 for text in texts) or (
        draft[column].entries <= {*"smhdya"} and all(conversion(x, texts[0]) for x in texts)
    )


def powers_of_ten(draft: Draft) -> None:
    """A column may give each row's power of ten, as an exponent or as the power itself."""
    for column in draft.free():
        if (column.role == "power" or column.key in ("scale", "factor")) and _holds_powers(
            draft, column
        ):
            draft.roles["power"] = column


def _holds_powers(draft: Draft, column: Column) -> bool:
    cells = draft[column].cells
    exponents = column.role == "power" and column.key != "multiplier"
    if exponents and all(re.fullmatch(r"[-+]?\d\d?", cell) for cell in cells):
        return True
    return bool(cells) and all(not split_power(tidy(cell))[1] for cell in cells)


def labels(draft: Draft) -> None:
    """Without a header that says so, the first column of varied text names the rows."""
    texts = [
        column for column in draft.free("", "index", "value") if _is_varied_text(draft, column)
    ]
    group = draft.roles.get("group")
    if group and draft.is_open("label") and group.key not in ("group", "groups"):
        cells = draft[group].cells
        if len(set(cells)) == len(cells) and not (texts and texts[0].index < group.index):
            draft.roles["label"] = group
    # A column such as "nuclide" is the label only for want of another.
    named = {*v.NAMES["label"].split()} - {"source", "name", "ref", "reference"}
    texts.sort(key=lambda column: (column.is_subject, not column.words & named))
    for role, column in zip(["label"] if draft.headed else ["label", "group"], texts, strict=False):
        if draft.is_open(role):
            draft.roles[role] = column


def _is_varied_text(draft: Draft, column: Column) -> bool:
    entries = draft[column].entries
    letters = column.index == 0 and entries <= {*"xyntf"}
    if draft[column].numeric or len(entries) < 2 or (entries <= v.YES | v.NO and not letters):
        return False
    return not all(map(only_coverage, entries))


def coverage_columns(draft: Draft) -> None:
    """Entries such as "2σ" give each row's coverage, as do numbers under a header that says so."""
    errors = len(draft.free("error")) + len(draft.errors)
    for column in draft.free():
        contents = draft[column]
        said = column.words - {"level", "factor", "probability", "value"}
        # With a unit, "K" is potassium or a rate constant.
        headed = (
            said and said <= {"coverage", "confidence", "conf", "k"} and not is_unit(column.unit)
        )
        multiples = column.key in ("sigma", "σ", "sigmas") and contents.entries <= {"1", "2", "3"}
        factors = contents.numeric and all(1 <= x < _LARGEST_FACTOR for x in contents.numbers)
        if _states_coverages(draft, column) or (multiples and errors > 1):
            draft.roles.setdefault("factor", column)
        elif headed and errors and (factors or _holds_levels(draft, column)):
            draft.roles.setdefault("factor" if factors else "level", column)


def _holds_levels(draft: Draft, column: Column) -> bool:
    numbers = draft[column].numbers if draft[column].numeric else []
    return bool(numbers) and all(50 <= x < 100 or 0.5 <= x < 1 for x in numbers)


def _states_coverages(draft: Draft, column: Column) -> bool:
    stated = set(draft[column].cells) - STANDARD
    if not stated or not all(map(only_coverage, stated)):
        return False
    # "95%" and "2s" could be a yield and a time, unless the header speaks of coverage.
    about = column.words & (v.INTERVALS | v.ERRORS | {"level", "coverage", "type"})
    return bool(about) or not any(re.fullmatch(r"[\d.,]+ ?[%su]?", cell) for cell in stated)


def factor_of_another_column(draft: Draft) -> Iterator[Doubt]:
    """If an unused column is k times another, then that other is the standard uncertainty."""
    if "factor" not in draft.roles or len(draft.errors) != 1:
        return
    factor, (error,) = draft.roles["factor"], draft.errors
    spare = [column for column in draft.free() if draft[column].numeric][:_MOST_PAIRED]
    for small, large in product([error, *spare], spare):
        rows = zip(*(draft[column].by_row for column in (factor, small, large)), strict=True)
        misfits = [abs(x / (k * u) - 1) for k, u, x in rows if k > 1 and u > 0 and x > 0]
        if not misfits or not all(misfit < _ROUNDING for misfit in misfits):
            continue
        if small is error:
            draft.errors = [replace(error, standard=True, expanded=False)]
            draft.note(f"is a standard uncertainty, since {large} is {factor} times it", error)
        elif not draft.options.names_errors:
            problem = f"{error} is used, though {factor} seems to expand {small} to {large}"
            yield doubt(problem, draft.errors_flags(), draft.errors_flags([small]), column=small)
        return


def leading_year(draft: Draft) -> None:
    """Without a header, whole numbers before the value that could be years are."""
    for column in [] if draft.headed else draft.free():
        early = column.index < (draft.index("value") or 0) and draft.is_open("year")
        if early and draft[column].counter == "year":
            draft.roles["year"] = column
