"""Which columns hold the labels, groups, quantities, units and coverages."""

import re
from dataclasses import replace

from ..numerals import tidy
from ..units import conversion, is_unit, split_power
from . import vocabulary as v
from .contents import rough_value
from .coverage import STANDARD, only_coverage
from .headers import Column
from .layout import NO, YES, Layout

_NAMEABLE = ("value", "label", "group", "dof", "year", "quantity", "count", "lower", "upper")


_BY_HEADER = (
    "label",
    "group",
    "dof",
    "year",
    "quantity",
    "factor",
    "level",
    "included",
    "excluded",
)


def name_roles(layout: Layout) -> None:
    """Give the roles that the user named."""
    for role in _NAMEABLE:
        if (name := getattr(layout.options, f"{role}_column")) not in (None, "none"):
            layout.roles[role] = layout.find(name)
    for column in layout.free():
        role = {"truth": "truth", "truthuncertainty": "truth uncertainty"}.get(column.key)
        if role or (column.key == "cluster" and any(c.key == "truth" for c in layout.columns)):
            layout.roles[role or "cluster"] = column


def choose_roles(layout: Layout) -> None:
    """Find the optional columns: by their headers, and then by their contents."""
    for rule in (
        _roles_by_header,
        _subject,
        _units,
        _powers_of_ten,
        _labels,
        _coverage_by_contents,
        _coverage_by_numbers,
        _leading_year,
    ):
        rule(layout)


def _roles_by_header(layout: Layout) -> None:
    contents, rest = layout.contents, "rest" in layout.options.uncertainty_column
    for role in filter(layout.is_open, _BY_HEADER):
        found = [column for column in layout.free() if column.role == role]
        if role in ("group", "label") and (rest or role == "group"):
            # In a list of error sources, "Method" is one of them.
            found = [c for c in found if c.key.startswith(role) or not contents.fractional(c.index)]
        if role == "group" and rest:
            found = [c for c in found if c.key != "method" or not contents.numeric(c.index)]
        if role == "excluded":
            found = [c for c in found if {*map(str.lower, contents.cells(c.index))} <= YES | NO]
        if role == "included":  # "use" may as well say what a result was used for
            found = [c for c in found if c.key != "use" or _has_a_yes_or_no(layout, c)]
        if role == "level":  # "Cl" may be chlorine
            found = [c for c in found if contents.size(c.index) < 100]
        if found:
            layout.roles[role] = min(found, key=lambda c: v.NAMES[role].split().index(c.key))


def _has_a_yes_or_no(layout: Layout, column: Column) -> bool:
    return any(cell.lower() in YES | NO for cell in layout.contents.cells(column.index))


def is_subject(column: Column) -> bool:
    """Whether a header, such as "nuclide" or "analyte name", may say what a row measures."""
    return bool(column.words & v.SUBJECTS) and column.words <= v.SUBJECTS | {"name", "id", "type"}


def _subject(layout: Layout) -> None:
    """A column such as "nuclide" tells quantities apart, unless it only names like rows."""
    contents = layout.contents
    sizes = [abs(rough_value(cell)) for cell in contents.cells(layout.value.index)] or [0]
    for column in filter(is_subject, layout.free()):
        entries = contents.cells(column.index)
        several = len(set(entries)) > 1 and not contents.fractional(column.index)
        apart = len(set(entries)) < len(entries) or max(sizes) > 2 * min(sizes)
        if several and apart and layout.is_open("quantity"):
            layout.roles["quantity"] = column


def _units(layout: Layout) -> None:
    """A column of units is headed so, or holds only units and follows the numbers."""
    for column in layout.free():
        units = list(dict.fromkeys(layout.contents.cells(column.index)))
        before = layout.columns[column.index - 1]
        if column.role != "unit":
            follows = column.index > layout.value.index and layout.contents.numeric(before.index)
            if column.role not in ("", "index") or not follows or not _are_units(units):
                continue
        elif layout.contents.numeric(column.index) and column.key not in v.NAMES["unit"].split():
            continue
        elif _names_the_rows(layout, column):
            layout.columns[column.index] = replace(column, role="")
            continue
        subject = column.words - {"unit", "units", "of"}
        others = [c for c in layout.measured() if subject and subject <= c.words]
        of_errors = column.words & v.ERRORS or ("unit" in layout.roles and before.role == "error")
        if not others and (before not in layout.measured() or not layout.headed):
            layout.roles.setdefault("error unit" if of_errors else "unit", column)


def _names_the_rows(layout: Layout, column: Column) -> bool:
    """Whether a first column "Unit" lists rock units or devices: all differ, and none is a unit."""
    cells = layout.contents.cells(column.index)
    return not column.index and 2 < len(cells) == len(set(cells)) and not any(map(is_unit, cells))


def _are_units(texts: list[str]) -> bool:
    if not all(map(is_unit, texts)):
        return False
    # Single letters may as well be labels or flags, unless they convert into each other.
    if len(texts) == 1:
        return len(texts[0]) > 1 or texts[0] in "smghdKVJW%"
    return any(len(text) > 1 for text in texts) or (
        {*map(str.lower, texts)} <= {*"smhdya"} and all(conversion(x, texts[0]) for x in texts)
    )


def _labels(layout: Layout) -> None:
    """Without a header that says so, the first column of varied text names the rows."""
    texts = []
    for column in layout.free():
        entries = {cell.lower() for cell in layout.contents.cells(column.index)}
        unknown = column.role in ("", "index", "value") and not layout.contents.numeric(
            column.index
        )
        flags = entries <= YES | NO and (
            column.index > 0 or not entries <= {"x", "y", "n", "t", "f"}
        )
        if unknown and len(entries) > 1 and not flags and not all(map(only_coverage, entries)):
            texts.append(column)
    group = layout.roles.get("group")
    if group and layout.is_open("label") and group.key not in ("group", "groups"):
        cells = layout.contents.cells(group.index)
        if len(set(cells)) == len(cells) and not (texts and texts[0].index < group.index):
            layout.roles["label"] = group
    # A column such as "nuclide" is the label only for want of another.
    texts.sort(key=is_subject)
    for role, column in zip(
        ("label",) if layout.headed else ("label", "group"), texts, strict=False
    ):
        if layout.is_open(role):
            layout.roles[role] = column


def _coverage_by_contents(layout: Layout) -> None:
    """A column of entries such as "2σ" and "95% CL" gives each row's coverage."""
    for column in layout.free():
        cells = set(layout.contents.cells(column.index))
        # "95%" and "2s" could be a yield and a time, unless the header speaks of coverage.
        bare = any(re.fullmatch(r"[\d.,]+ ?[%su]?", cell) for cell in cells)
        about = column.words & (v.INTERVALS | v.ERRORS | {"level", "coverage", "type"})
        stated = cells - STANDARD
        if stated and all(map(only_coverage, stated)) and (about or not bare):
            layout.roles.setdefault("factor", replace(column, role="factor"))


def _coverage_by_numbers(layout: Layout) -> None:
    """Under "coverage" or "confidence", the numbers show whether they are factors or levels."""
    errors = sum(column.role == "error" for column in layout.free()) + len(layout.errors)
    for column in layout.free():
        cells = layout.contents.cells(column.index)
        numbers = [rough_value(cell) for cell in cells]
        said = column.words - {"level", "factor", "probability", "value"}
        if said and said <= {"coverage", "confidence", "conf", "k"} and errors:
            if said == {"k"} and is_unit(column.unit):  # potassium, or a rate constant
                continue
            if all(1 <= number < 15 for number in numbers):
                layout.roles.setdefault("factor", column)
            elif all(50 <= number < 100 or 0.5 <= number < 1 for number in numbers):
                layout.roles.setdefault("level", column)
        elif column.key in ("sigma", "σ", "sigmas") and errors > 1 and {*cells} <= {"1", "2", "3"}:
            layout.roles.setdefault("factor", column)


def _powers_of_ten(layout: Layout) -> None:
    """A column may give each row's power of ten, as an exponent or as the power itself."""
    for column in layout.free():
        cells = layout.contents.cells(column.index)
        exponents = column.role == "power" and column.key != "multiplier"
        if (exponents and all(re.fullmatch(r"[-+]?\d\d?", cell) for cell in cells)) or (
            (column.role == "power" or column.key in ("scale", "factor"))
            and all(not split_power(tidy(cell))[1] for cell in cells)
        ):
            layout.roles["power"] = column


def _leading_year(layout: Layout) -> None:
    for column in [] if layout.headed else layout.free():
        early = column.index < layout.value.index and layout.is_open("year")
        if early and layout.contents.counter(column.index) == "year":
            layout.roles["year"] = column
