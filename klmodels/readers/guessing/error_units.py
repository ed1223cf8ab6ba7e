"""Each error's unit, and whether one such as ppm makes it relative."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..numerals import Percentage
from ..units import conversion, fraction_power, is_concentration, is_unit, split_power
from ..wording import doubt, flag, refusal
from .draft import Draft
from .headers import Column, classify
from .remarks import quoted
from .titles import split_title
from .unread import SAME

_ABSURD = 1000  # errors this many times the scatter of the values are no possible reading
# A bare relative error above this is as likely in percent. An RSD or CV usually is.
_LARGE_FRACTION, _LARGE_RSD = 0.3, 0.1


def _unit(name: str) -> str:
    return flag("uncertainty-unit", name.strip())


def _put(draft: Draft, old: Column, new: Column) -> None:
    draft.errors = [new if column is old else column for column in draft.errors]
    draft.attached = new if draft.attached is old else draft.attached


def attached_errors(draft: Draft) -> None:
    """The errors written with the values are described by what follows the header's "±"."""
    value = draft.value
    if draft.errors or not draft[value].has_errors or draft.holds_intervals(value):
        return
    if any(re.search("%|‰|pp[mb]", cell) for cell in draft[value].cells):
        return
    # The sign in "W± mass" is a charge.
    before, *after = re.split(r"(?<!\b[A-Zπ])±|\+/-|(?<![\^{])\\pm", value.title, maxsplit=1)
    part, own_unit = classify(value.index, "± " + "".join(after)), split_title(before).unit
    # In "Age ± error (Ma)" the unit serves both. In "Age ± % error" it does not.
    known = part.unit and is_unit(split_power(part.unit)[1] or "%")
    if known and (own_unit or re.fullmatch(r"[^(\[]*%[^)\]]*", after[0])):
        draft.unit = own_unit
    else:
        part = replace(part, unit="")
    draft.attached = replace(part, title=value.title, ending="")


def value_unit_in_a_remark(draft: Draft) -> Iterator[Doubt]:
    """With "masses in MeV" as a remark, an error in keV needs converting."""
    unit = draft.said.value_unit
    if draft.unit or not unit or "unit" in draft.roles:
        return
    other = [c for c in draft.errors if c.unit not in ("", unit) and conversion(c.unit, unit)]
    if draft.said.error_unit:
        draft.unit = unit
    elif other and fraction_power(unit) is None:
        draft.unit = unit
        if draft.options.uncertainty_unit is None:
            problem = f"a remark's '{unit}' is taken for the value's, so {other[0]} is converted"
            yield doubt(problem, _unit(other[0].unit), SAME, column=other[0])


def lettered_units(draft: Draft) -> None:
    """The last letters of "halflife_d" and "unc_h" are units, since one converts to the other."""
    value = draft.value
    for column in draft.sizes:
        ours = column.unit or column.ending
        # The value's header may be a unit itself, such as "mag" or "days".
        theirs = draft.unit or value.ending or (value.title if len(value.title) > 2 else "")
        is_a_side = column.side and not column.unit and column.ending in v.SIDES
        if is_a_side or (column.unit and draft.unit) or ours == theirs:
            continue
        if is_unit(ours) and is_unit(theirs) and conversion(ours, theirs):
            draft.unit = theirs
            unexplained = tuple(word for word in column.unexplained if word != ours.lower())
            _put(draft, column, replace(column, unit=ours, unexplained=unexplained))


def error_unit_in_a_remark(draft: Draft) -> Iterator[Doubt]:
    """A remark's unit of errors matters if the value has one, or if it may make them relative."""
    if not draft.said.error_unit:
        return
    unit, remark = draft.said.error_unit
    source = f"'{unit}' in {remark.place}"
    relative = unit == "%" and re.search(r"(?i)\brelative\b(?! to)", remark.text)
    scaling = fraction_power(unit) is not None or split_power(unit)[0]
    sure = relative or draft.unit or "unit" in draft.roles
    if unit == (draft.unit or draft.said.value_unit) or not (sure or scaling):
        return
    for column in [column for column in draft.sizes if not column.unit]:
        words = column.words | {"relative"} if relative else column.words
        _put(draft, column, replace(column, unit=unit, words=words, unit_source=source))
        draft.confirmations[source] = _unit(unit)
        if not sure:
            problem = f"{quoted(remark)} is applied to {column} alone, but the values may share it"
            yield doubt(problem, _unit(unit), SAME, column=column)


def percent_format(draft: Draft) -> Iterator[Doubt]:
    """Beside a value that a sheet shows as a percentage, a plain error is a fraction as well."""
    if not any(isinstance(cell, Percentage) for cell in draft[draft.value].cells):
        return
    for column in [c for c in draft.errors if not (c.unit or c.relative)]:
        if not all(cell.endswith("%") for cell in draft[column].cells):
            source = f"the percent format of {draft.value}"
            _put(draft, column, replace(column, unit="1e2 %", unit_source=source))
            problem = f"only {draft.value} has a percent format, so 0.01 in {column} is taken as 1%"
            yield doubt(problem, _unit("1e2 %"), SAME, column=column)


def multiplied_errors(draft: Draft) -> None:
    """Under "error × 10^3", the errors may have been multiplied by that, or have to be."""
    for column in draft.errors:
        power, name = split_power(column.unit)
        if power > 0 and "×" in column.unit and not column.relative and column.unit != draft.unit:
            # Values under "×10^4" count as in units of 1e4, so their errors are scaled from there.
            smaller = (2 * split_power(draft.unit)[0] if "×" in draft.unit else 0) - power
            problem = f"{column} may have been multiplied by 1e{power}, or have to be"
            raise refusal(problem, _unit(f"1e{smaller} {name}"), _unit(f"1e{power} {name}"))


def bare_fractions(draft: Draft) -> Iterator[Doubt]:
    """A relative error without a unit is a fraction, but a large one is more likely in percent."""
    for column in (c for c in draft.errors if c.relative and not c.unit):
        size = 0 if any(cell[-1] in "%‰mb" for cell in draft[column].cells) else draft[column].size
        if size >= 1:
            raise refusal(f"{column} is too large for a fraction", _unit("%"), _unit("relative"))
        if size > (_LARGE_RSD if column.words & {"rsd", "cv"} else _LARGE_FRACTION):
            problem = "is taken for a fraction, not percent"
            yield column.doubt(problem, _unit("relative"), _unit("%"))


def relative_or_absolute(draft: Draft) -> Iterator[Doubt]:
    """An error in ppm is relative, unless the value is a concentration; the header may not tell."""
    unit, values = draft.unit, draft[draft.value]
    if "unit" in draft.roles or any(re.search(r"[^\W\de]$|%$", cell) for cell in values.cells):
        return
    for column in (c for c in draft.errors if not (c.relative or c.words & v.ABSOLUTE)):
        name = split_power(column.unit)[1]
        if fraction_power(name) is None or name == unit or not _is_either(name, unit):
            continue
        readings = [
            _unit(f"{name} relative"),
            SAME if name == "%" or not unit else _unit(f"{name} absolute"),
        ]
        absolute = name != "%" and unit not in ("", "%")
        if unit or not draft[column].size > _ABSURD * values.span > 0:
            problem = f"is taken as {'absolute' if absolute else 'relative to the value'}"
            yield column.doubt(problem, *(readings[::-1] if absolute else readings))


def _is_either(name: str, unit: str) -> bool:
    if name == "%":
        return unit.endswith("%")  # as beside "wt%"
    return unit in ("", "%") or (is_concentration(unit) and fraction_power(unit) is None)


def errors_of_logarithms(draft: Draft) -> Iterator[Doubt]:
    """An error in dex makes its value a logarithm, and one in percent seldom belongs to one."""
    value = draft.value
    plain = value.words & v.MEASURANDS and min(draft[value].numbers, default=0) > 0
    for column in draft.errors:
        name = split_power(column.unit)[1]
        if value.logarithm and (column.relative or name == "%"):
            problem = f"is taken as relative to the logarithm {value}, not to the quantity"
            yield column.doubt(problem, _unit(name or "relative"))
        elif name == "dex" and plain and not (draft.unit or value.logarithm or draft.options.log):
            problem = f"is in dex, so {value} is taken to hold logarithms"
            yield column.doubt(problem, SAME, "--log")
