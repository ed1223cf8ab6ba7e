"""Which column holds the values, or which two arms give them."""

import re
from dataclasses import replace
from itertools import pairwise, product

from ...errors import InputError
from .. import vocabulary as v
from ..effects import EFFECTS
from ..wording import RefusalError, flag, refusal, some
from .draft import Arm, Draft
from .headers import Column

_MOST_COMPARED, _MOST_ERRORS = 30, 4  # columns that are compared with each other


def two_arms(draft: Draft) -> None:
    """Summaries of two arms need --effect, unless the table also has effects with their errors."""
    effect = draft.options.effect
    if any(draft.options.arms):
        treated, control = (_named_arm(draft, names) for names in draft.options.arms)
        if len({column.index for column in treated + control}) < 2 * len(treated):
            raise InputError("one column is named twice in --treated and --control")
        draft.lists |= {"treated": treated, "control": control}
    elif arms := _pair_of_arms(draft, len(EFFECTS[effect].columns) if effect else None):
        if effect or not _has_effects(draft):
            raise _needs_an_effect(draft, *arms)
    elif effect:
        columns = ",".join(EFFECTS[effect].columns)
        raise InputError(f"--effect {effect} needs --treated and --control, each as {columns}")


def _named_arm(draft: Draft, names: tuple[str, ...]) -> list[Column]:
    """An arm's columns. Its size may be a sum of events and non-events, as in "a,a+b"."""
    rest = names[-1].removeprefix(f"{names[0]}+")
    if len(names) == 2 and rest != names[1] and all(c.title != names[1] for c in draft.columns):
        return [draft.find(names[0]), replace(draft.find(rest), form="non-events")]
    columns = [draft.find(name) for name in names]
    for arm in (arm for arm in draft.arms if arm.columns[-1].form == "non-events"):
        if arm.columns[-1].index == columns[-1].index:
            role = "treated" if names == draft.options.arms[0] else "control"
            problem = f"{columns[-1]} counts non-events, and is not the arm's size"
            raise refusal(problem, flag(role, _listed(draft, arm)))
    return columns


def _has_effects(draft: Draft) -> bool:
    armed = {column.index for arm in draft.arms for column in arm.columns}
    others = [c for c in draft.free() if armed.isdisjoint((c.index, c.owner)) and draft[c].numeric]
    found = any(
        c.role == "error" or c.side or draft[c].has_errors or draft[c].has_intervals for c in others
    )
    return found or draft.options.names_sources


def _needs_an_effect(draft: Draft, treated: Arm, control: Arm) -> InputError:
    choices = [name for name, each in EFFECTS.items() if len(each.columns) == len(treated.columns)]
    names = [_listed(draft, arm) for arm in (treated, control)]
    return RefusalError(
        f"it has two arms, {some(treated.columns)} and {some(control.columns)}; name their "
        f"contrast with --effect {' or '.join(choices)}, and say which is which with --treated "
        "and --control",
        f"--effect {draft.options.effect or choices[0]} {flag('treated', names[0])} "
        + flag("control", names[1]),
    )


def _pair_of_arms(draft: Draft, width: int | None) -> list[Arm]:
    """The first two arms of one kind, with the one that is called a control last."""
    for size in [width] if width else (3, 2):
        if len(arms := [arm for arm in draft.arms if len(arm.columns) == size][:2]) == 2:
            return sorted(arms, key=lambda arm: _is_a_control(draft, arm))
    return []


def _is_a_control(draft: Draft, arm: Arm) -> bool:
    """Whether an arm is called a control in its headers, or in a column of treatments."""
    tagged = (c for c in draft.columns if arm.tag and c.key.endswith(arm.tag))
    entries = {entry for column in tagged for entry in draft[column].entries if len(entry) > 1}
    return bool({arm.tag, *entries} & v.CONTROLS or re.match("no.|.*control", arm.tag))


def _listed(draft: Draft, arm: Arm) -> str:
    """An arm as --treated and --control take it."""
    names = [str(c.index + 1) if "," in c.title else draft.name(c) for c in arm.columns]
    if arm.columns[-1].form == "non-events":
        names[-1] = "+".join(names)
    return ",".join(names)


def value_column(draft: Draft) -> None:
    """Find the column of values. Naming the errors never loses one that is found without."""
    candidates = _narrowed(draft) if draft.headed else [_without_header(draft)]
    if len(candidates) != 1 and draft.errors:
        named = {column.index for column in draft.errors}
        unaided = [c for c in _narrowed(replace(draft, errors=[])) if c.index not in named]
        candidates = unaided if len(unaided) == 1 else candidates
    if len(candidates) != 1:
        raise _no_one_value(draft, candidates)
    draft.roles["value"] = candidates[0]


def _no_one_value(draft: Draft, candidates: list[Column]) -> InputError:
    ranked = sorted(candidates, key=lambda column: _promise(draft, column), reverse=True)
    names = [f"{c} ({c.index + 1})" if draft.name(c) != c.title else c for c in ranked]
    found = f"could be any of {some(names)}" if ranked else "was not found"
    among = f" among {some(draft.free())}" if draft.free() and not ranked else ""
    # Unless errors go with it, or it alone has decimals, the first is no likelier than the rest.
    decimals = [column for column in ranked if draft[column].fractional]
    likely = [column for column in ranked[:1] if _promise(draft, column)[0] or decimals == [column]]
    # One arm of a trial is never offered for the whole.
    if any(column.words & v.CONTROLS for column in ranked if _promise(draft, column)[0]):
        likely, among = [], ", which may be arms of a trial, whose contrast needs --effect"
    return RefusalError(
        f"the column of values {found}{among}; name it with --value-column{arms_hint(draft)}",
        draft.flag("value", *likely),
    )


def arms_hint(draft: Draft) -> str:
    """The end of a refusal, where four or more columns of whole numbers could be two arms."""
    counts = [c for c in draft.columns if draft[c].numeric and not draft[c].fractional]
    return ", or counts of two arms with --effect, --treated and --control" if counts[3:] else ""


def _promise(draft: Draft, column: Column) -> tuple[bool, ...]:
    """How likely a column is to hold the values, to put the likeliest first."""
    errors = draft.errors or draft.free("error", "bound")
    near = [c for c in errors if c.owner == column.index or _follows(draft, c, column)]
    suited = any(draft.suits(column, error) for error in near if error.role == "error")
    measurand = bool(column.words & v.MEASURANDS)
    with_errors = bool(near) or draft[column].has_errors
    return with_errors, measurand, not column.is_covariate, suited, draft[column].fractional


def _follows(draft: Draft, error: Column, column: Column) -> bool:
    """Whether a nameless error comes after a column, past flags, statistics and sparse ones."""
    if error.owner is not None or error.index <= column.index:
        return False
    between = draft.columns[column.index + 1 : error.index]
    filled = [c for c in (column, *between) if len(draft[c].cells) >= len(draft[error].cells) / 2]
    varied = [c for c in filled if not (c.is_derived or draft[c].entries <= v.YES | v.NO)]
    return varied == [column]


def _narrowed(draft: Draft) -> list[Column]:
    """The candidates, after each test in turn has narrowed them."""
    candidates = _candidates(draft)
    tests = (
        _no_arm_or_test,
        _by_name,
        _with_own_errors,
        _first_of_a_list,
        _between_bounds,
        _by_axis,
        _by_arithmetic,
        _before_the_errors,
    )
    for narrow in tests:
        if len(candidates) > 1:
            candidates = narrow(draft, candidates) or candidates
    return candidates


def _candidates(draft: Draft) -> list[Column]:
    named = draft.free("value")
    if len(plain := [column for column in named if column.key.startswith("value")]) == 1:
        return plain
    # A header such as "Age ± 2σ" reads as an error's, but the cells show that it holds both.
    both = [column for column in draft.free("error", "bound") if draft[column].has_errors]
    free = draft.free()
    columns = sorted([*free, *draft.errors], key=lambda column: column.index)
    pairs = [(a, b) for a, b in pairwise(columns) if b.role in ("error", "bound")]
    pairs = [(a, b) for a, b in pairs if draft[a].numeric and a in free]
    disguised = [column for column, error in pairs if _is_in_disguise(draft, column, error)]
    found = sorted({*draft.measured(), *both, *disguised}, key=lambda column: column.index)
    return found or named or draft.free("epoch") or _for_want_of_another(draft, pairs)


def _for_want_of_another(draft: Draft, pairs: list[tuple[Column, Column]]) -> list[Column]:
    """The largest "sigma", "Age (2σ)", "Cl" or "Date" that errors follow."""
    varied = (c for c, _ in pairs if not draft[c].counter and (c.role != "level" or draft[c].span))
    found = [column for column in varied if not column.words <= v.FIRM_ERRORS]
    return sorted(found, key=lambda column: draft[column].size)[-1:]


def _is_in_disguise(draft: Draft, column: Column, error: Column) -> bool:
    """Whether an error follows a "Max load", a "sigma (mb)" or a calibration's "Deviation"."""
    if error.component or error.role != "error" or column.owner is not None:
        return False
    if column.role == "bound":
        lone = sum(each.role == "bound" for each in draft.columns) == 1
        return lone and bool(column.words - v.BOUNDS - v.HARMLESS - {*v.ENDS})
    earlier = [c for c in draft.measured() if c.index < column.index]
    if column.words & {"sigma", "σ"}:
        in_barns = re.fullmatch(r"[fpnμum]?b(arns?)?", column.unit)
        return bool(in_barns) and all(c.unit not in ("", column.unit) for c in earlier)
    nominal = all("nominal" in c.words or draft.is_too_coarse(c, error) for c in earlier)
    uncertain = nominal and error.words & {"u", "uc", "unc", "uncertainty"}
    deviation = column.words & {"deviation", "dev", "error"} and column.form == "size"
    return bool(
        deviation and not column.side and (uncertain or column.words & {"from", "indication"})
    )


def _no_arm_or_test(draft: Draft, candidates: list[Column]) -> list[Column]:
    armed = {column.index for arm in _pair_of_arms(draft, None) for column in arm.columns}
    others = armed | {column.index for column in candidates if column.key in v.TESTS}
    owners = {error.owner for error in draft.errors}
    return [c for c in candidates if c.index not in others or c.index in owners]


def _by_name(draft: Draft, candidates: list[Column]) -> list[Column]:
    # The words of "Result (95% CI)" are those that its coverage leaves.
    names = {*v.NAMES["value"].split()} - v.AXES
    named = [c for c in candidates if c.key in names or (c.coverage and "".join(c.words) in names)]
    owners = {error.owner for error in draft.errors or draft.free("error")}
    owning = [column for column in candidates if column.index in owners]
    return owning if len(named) > 1 and owning else named


def _with_own_errors(draft: Draft, candidates: list[Column]) -> list[Column]:
    """The columns with errors in their cells, or with errors that bear their name."""
    errors = [c for c in draft.errors or draft.free("error") if c.index > candidates[0].index]
    owners = {error.owner for error in errors}
    attached = [column for column in candidates if draft[column].has_errors]
    # RevMan restates a logarithm and its error as a ratio with its interval.
    if attached and len(errors) == 1 and (before := draft.columns[errors[0].index - 1]).logarithm:
        return [before]
    if None in owners and not attached:
        return []
    return [column for column in candidates if column.index in owners or column in attached]


def _between_bounds(draft: Draft, candidates: list[Column]) -> list[Column]:
    """The column that lies between the bounds in every row."""
    ends = [c for c in draft.columns if c.role == "bound" and c.side]
    if len(ends) != 2 or any(draft[column].numeric for column in draft.free("error")):
        return []

    def is_between(column: Column) -> bool:
        rows = zip(*(draft[each].by_row for each in (column, *ends)), strict=True)
        return not any(x < min(a, b) or x > max(a, b) for x, a, b in rows)

    return list(filter(is_between, candidates))


def _first_of_a_list(draft: Draft, candidates: list[Column]) -> list[Column]:
    """A list of error sources follows the value, and none of them is as large."""
    first, *others = [draft[column].size for column in candidates]
    listed = "rest" in draft.options.uncertainty_column and first > max(others)
    return candidates[:1] if listed and not candidates[0].is_covariate else []


def _by_arithmetic(draft: Draft, candidates: list[Column]) -> list[Column]:
    """Over its error, the value gives a test statistic, and a variance gives that error again."""
    plain = (c for c in draft.errors or draft.free("error") if not (c.is_part or c.relative))
    errors = [draft[column] for column in plain][:_MOST_ERRORS]
    rest = [c for c in candidates if not any(u.is_quotient(draft[c], u) for u in errors)]
    decimals = [column for column in rest if draft[column].fractional][:_MOST_COMPARED]
    triples = product(decimals, decimals, errors)
    found = {x for t, x, u in triples if draft[t].is_quotient(draft[x], u)}
    return [column for column in rest if column in found] or rest


def _by_axis(draft: Draft, candidates: list[Column]) -> list[Column]:
    return [column for column in candidates if column.key in v.AXES]


def _before_the_errors(draft: Draft, candidates: list[Column]) -> list[Column]:
    """The column that all the errors follow, if no earlier one is as likely to be theirs."""
    errors = [c for c in draft.errors or draft.free("error") if c not in candidates]
    before = [c for c in candidates if errors and c.index < errors[-1].index]
    if not before or any(draft[column].has_errors for column in candidates):
        return []
    error = next((c for c in errors if c.owner is None), errors[0])
    return (
        before[-1:] if before[-1].index < error.index and _is_theirs(draft, before, error) else []
    )


def _is_theirs(draft: Draft, before: list[Column], error: Column) -> bool:
    """Whether the last of the columns before an error has no rival for it."""
    earlier, last = [column for column in before[:-1] if not column.is_covariate], before[-1]
    by_unit = error.unit and [c for c in before if c.unit == error.unit] == [last]
    # HEPData puts the value just before its signed errors.
    if not earlier or by_unit or error.is_shift:
        return True
    named = last.words & v.MEASURANDS or last.logarithm
    rivals = [c for c in earlier if draft.suits(c, error) and (not named or c.words & v.MEASURANDS)]
    likely = draft.suits(last, error) and (named or not last.is_covariate)
    return bool(likely) and last.index == error.index - 1 and not rivals


def _without_header(draft: Draft) -> Column:
    measured = draft.measured()
    numeric = [column for column in draft.free() if draft[column].numeric]
    with_errors = [column for column in measured if draft[column].has_errors]
    if not numeric:
        raise InputError("no column holds numbers; name the --separator, or the --data-rows")
    if len(with_errors) == 1:
        return with_errors[0]
    count = len(measured) + len(draft.errors)
    dated = len(measured) > 1 and count > 2 and draft[measured[0]].dated
    if not measured or dated or (numeric[0] not in measured and count < 2):
        problem = f"there is no header, and {numeric[0]} could be the value or a year or index"
        likeliest = (measured[1:] if dated else measured or numeric)[0]
        raise refusal(problem, draft.flag("value", likeliest), "another")
    return measured[0]
