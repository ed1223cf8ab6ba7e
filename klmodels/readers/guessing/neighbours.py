"""What headers say when each is read beside the others: whose error, which side, which arm."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from .. import vocabulary as v
from ..units import is_unit, split_power
from .draft import Arm, Draft
from .headers import Column, classify, described
from .titles import split_title, words_of


def _change(draft: Draft, column: Column, **changes: object) -> None:
    draft.columns[column.index] = replace(column, **changes)  # type: ignore[arg-type]


def _read_as(draft: Draft, column: Column, spelt: str, **changes: object) -> None:
    """Give a column the meaning of another header. It keeps its own name and unit."""
    meant = classify(column.index, spelt)
    _change(draft, meant, title=column.title, key=column.key, unit=column.unit, **changes)


def _words(column: Column) -> list[str]:
    return [word.text for word in words_of(split_title(column.title).name)]


def uranium(draft: Draft) -> None:
    """Beside thorium, or in ppm before an age, "U" is an element and no expanded uncertainty."""
    for column in [c for c in draft.columns if c.key == "u" and c.title.startswith("U")]:
        before, after = draft.columns[: column.index], draft.columns[column.index + 1 :]
        thorium = {c.key for c in (*before[-1:], *after[:2])} & {"th", "thu", "uth"}
        dated = column.unit == "ppm" and any(c.words & {"age", "date"} for c in after)
        if thorium or (dated and not any(c.role == "value" for c in before)):
            _read_as(draft, column, "uranium")


def symbols(draft: Draft) -> None:
    """A symbol's neighbour tells its meaning: "sigma" before "dsigma", or "U95" after "L95"."""
    for left, right in pairwise(list(draft.columns)):
        if re.fullmatch(r"(sigma|σ|n|k) (d|δ|delta)\1", f"{left.key} {right.key}"):
            _read_as(draft, left, "symbol")
            _read_as(draft, right, "error", owner=left.index)
        for lower, upper in (
            x for x in ((left, right), (right, left)) if _are_ends(x[0].key, x[1].key)
        ):
            level = "".join(re.findall(r"(?<!\d)(68|9[059])(?!\d)", lower.key)[:1])
            _read_as(draft, lower, f"lower {level}% CI" if level else "lower CI")
            _read_as(draft, upper, f"upper {level}% CI" if level else "upper CI")


def _are_ends(left: str, right: str) -> bool:
    """Whether two headers of an interval differ only in words such as "l" and "u"."""
    swaps = ((m, upper) for lower, upper in v.LETTERED_ENDS for m in re.finditer(lower, left))
    swapped = any(left[: m.start()] + upper + left[m.end() :] == right for m, upper in swaps)
    return swapped and bool(re.search(r"ci|(?<!\d)(68|9[059])(?!\d)", left)) and "low" not in left


def further_parts(draft: Draft) -> None:
    """After a part of the error, "Δ1" is another. Beside "Systematic", so is "Random"."""
    only_systematic = {c.component for c in draft.columns} & {"stat", "syst"} == {"syst"}
    for column in list(draft.columns):
        before = draft.columns[column.index - 1]
        if before.role == "error" and before.component and re.fullmatch(r"δ\d", column.key):
            _change(draft, column, role="error", component=column.key[1])
        elif only_systematic and column.key == "random":
            _change(draft, column, role="error", component="stat")


def samples(draft: Draft) -> None:
    """A size with a mean and a deviation, or with events, under one tag: Ne, Me and Se."""
    for count in list(draft.columns):
        for shape in _shapes(count.key, "count") if draft[count].numeric else ():
            mean, spread, events = (
                _nearest(draft, count, [shape.format(word) for word in v.ARM_WORDS[kind]])
                for kind in ("mean", "spread", "events")
            )
            if mean and spread:
                form = "variance" if spread.key == shape.format("var") else "spread"
                _change(draft, count, role="count", owner=mean.index)
                role = "" if mean.role == "bound" else mean.role  # as in "M Low"
                _change(draft, mean, role=role, side="", words=mean.words | {"mean"})
                _read_as(draft, spread, "sd", form=form, owner=mean.index)
                draft.arms.append(Arm(shape.format(""), (mean, spread, count)))
                break
            events = events or _tagged_counts(draft, count, shape)
            if events and not draft[events].fractional:
                draft.arms.append(Arm(shape.format(""), (events, count)))
                break


def outcomes(draft: Draft) -> None:
    """Without their sizes, arms may count events and non-events: tpos and tneg, or ai and bi."""
    for rest in [] if draft.arms else [c for c in draft.columns if c.role != "error"]:
        for shape in _shapes(v.METAFOR_EVENTS.get(rest.key, rest.key), "non-events"):
            events = _nearest(draft, rest, [shape.format(word) for word in v.ARM_WORDS["events"]])
            if events and all(map(str.isdigit, draft[events].cells + draft[rest].cells)):
                draft.arms.append(Arm(shape.format(""), (events, replace(rest, form="non-events"))))
                break


def _tagged_counts(draft: Draft, count: Column, shape: str) -> Column | None:
    """A column with a sample's tag whose numbers never exceed its size, whatever it counts."""
    before, after = shape.split("{}")
    # The "n" that ends "intervention" is no word, and a tag of one letter needs a longer word.
    word = count.key.removeprefix(before).removesuffix(after)
    lettered = len(before + after) > 1 and (word in count.words or not before)
    telling = lettered or (before + after and len(word) > 1)
    for column in draft.free("") if telling else ():
        pairs = zip(draft[column].by_row, draft[count].by_row, strict=True)
        tagged = column.key.startswith(before) and column.key.endswith(after)
        if (
            tagged
            and column != count
            and draft[column].numeric
            and not any(x > n for x, n in pairs)
        ):
            return column
    return None


def _shapes(key: str, kind: str) -> Iterator[str]:
    """Each way in which a header could be a `kind` of column, with a gap in place of that word."""
    for word in v.ARM_WORDS[kind]:
        yield from (key[: m.start()] + "{}" + key[m.end() :] for m in re.finditer(word, key))


def _nearest(draft: Draft, count: Column, keys: list[str]) -> Column | None:
    """The column of numbers with the first of these keys that no earlier sample has."""

    def key(column: Column) -> str:
        return v.METAFOR_EVENTS.get(column.key, column.key)

    taken = {column.index for arm in draft.arms for column in arm.columns} | {count.index}
    found = [c for c in draft.columns if key(c) in keys and c.index not in taken]
    return min(
        (c for c in found if draft[c].numeric), key=lambda c: keys.index(key(c)), default=None
    )


def strata(draft: Draft) -> None:
    """In "low.effect" followed by "low.se", "low" names a subgroup, and no bound or side."""
    for left, right in pairwise(list(draft.columns)):
        valued = left.role == "bound" and left.words & v.MEASURANDS and not left.words & v.BOUNDS
        if valued and right.role == "error" and left.words & right.words & v.ENDS.keys():
            _change(draft, left, role="", side="")
            _change(draft, right, side="", component="", unexplained=(), owner=left.index)


def bracketed_owners(draft: Draft) -> None:
    """The brackets of "Var (yi)", and of "SE (men)" beside "Effect (men)", name the owner."""
    errors = [c for c in draft.columns if c.role == "error" and c.owner is None and c.unit]
    for column in (c for c in errors if not is_unit(split_power(c.unit)[1] or "%")):
        found = [c for c in draft.measured() if column.unit in (c.title, c.unit)]
        if len(found) == 1 and found[0].unit != column.unit:
            _change(draft, column, owner=found[0].index, unit="")
        elif len(found) == 1 and any(other.unit != column.unit for other in errors):
            _change(draft, column, owner=found[0].index)


def owners(draft: Draft) -> None:
    """An error or a bound whose header holds another column's name belongs to that column."""
    names = _names(draft)
    sided = {(column.component, column.side) for column in draft.columns if column.role == "error"}
    paired = {name for name, side in sided if side == "minus" and (name, "plus") in sided}
    for column in [
        c for c in draft.columns if c.role in ("", "error", "bound") and c.owner is None
    ]:
        for name, rest in _without_a_name(column, names):
            others = [index for index in names[name] if index != column.index]
            is_a_side = name in v.SIDES and column.component in paired
            if others and not is_a_side and (found := _owned(column, rest)):
                owner = max((k for k in others if k < column.index), default=others[0])
                # Beside a column "mean", the "SD of the mean" is still a standard error.
                form = column.form if {"of", "mean"} <= column.words else found.form
                _change(draft, found, owner=owner, form=form)
                break


def _names(draft: Draft) -> dict[str, list[int]]:
    """The columns of numbers by each name that an error could call them."""
    names: dict[str, list[int]] = {}
    for column in (c for c in draft.free("", "value", "epoch") if draft[c].numeric):
        words = _words(column)
        unitless = words[:-1] if column.ending and words[0] not in v.VALUE_WORDS else words
        stem = ["x" if word == "xbar" else word for word in words if word not in v.VALUE_WORDS]
        stem = stem or [word for word in words if word not in v.MEANS]
        for name in {"".join(each) for each in (words, unitless, stem)} - {""}:
            names.setdefault(name, []).append(column.index)
    return names


def _without_a_name(column: Column, names: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    """Each other column's name that is in a header, longest first, with the rest of the header."""
    text = split_title(column.title).name
    words = words_of(text)[:20]
    found = []
    for first, last in ((a, b) for a in range(len(words)) for b in range(a, len(words))):
        name = "".join(word.text for word in words[first : last + 1])
        found.append((name, f"{text[: words[first].start]} {text[words[last].end :]}"))
    # A word that is understood is not cut up: "syst" is no error of "t".
    understood = column.role and not column.unexplained and column.key not in ("dx", "dy", "ux")
    for cut in range(1, 0 if understood else min(len(column.key), 40)):
        start, end = column.key[:cut], column.key[cut:]
        found += [(end, start), (start, end)] if len(end) > 1 else [(end, start)]
    return iter(sorted((x for x in found if x[0] in names), key=lambda x: -len(x[0])))


def _owned(column: Column, rest: str) -> Column | None:
    rest = re.sub(r"[(\[] *[)\]]", " ", rest).strip(" _.")
    words = [word.text for word in words_of(rest)]
    if words and words[0] in v.WEAK_ERRORS and set(words[1:]) <= {*v.SIDES, *v.COMPONENTS}:
        spelt = " ".join([{"v": "var", "s": "sd"}.get(words[0], "err"), *words[1:]])
        found = described(column, spelt)
        return found and replace(found, weak=True)
    found = described(column, rest) if words else None
    return found if found and found.role in ("error", "bound") else None


def tags(draft: Draft) -> None:
    """Beside y1 and y2, the errors se1 and se2 are theirs, and not two parts of one."""
    if any(column.role == "value" for column in draft.columns):
        return
    families: dict[str, dict[str, int]] = {}
    for column in draft.free(""):
        if len(words := _words(column)) > 1 and draft[column].numeric:
            families.setdefault("".join(words[:-1]), {})[words[-1]] = column.index
            families.setdefault("".join(words[1:]), {})[words[0]] = column.index
    tagged = {tag: k for each in families.values() if len(each) > 1 for tag, k in each.items()}
    for column in list(draft.columns):
        tag = next((word for word in column.unexplained if word in tagged), None)
        if tag and column.owner is None:
            component = column.component.removesuffix("".join(column.unexplained))
            _change(draft, column, owner=tagged[tag], component=component, unexplained=())


def signed_pairs(draft: Draft) -> None:
    """Neighbours that differ only in a sign, such as "JES +" and "JES -", are an error's sides."""
    for left, right in pairwise(list(draft.columns)):
        names = [_words(left), _words(right)]
        signs = [v.SIDES[words[-1]] for words in names if words and words[-1] in v.SIGNS]
        if len(set(signs)) != 2 or names[0][:-1] != names[1][:-1]:
            continue
        # "K+" and "K-" may as well be two particles, unless a value comes before them.
        follows = left.index > 0 and draft[draft.columns[left.index - 1]].numeric
        name = "".join(word for word in names[0][:-1] if word not in v.TOTALS)
        for column, side in zip((left, right), signs, strict=True):
            if column.role == "error":
                _change(draft, column, side=side, unexplained=())
            elif follows and column.role in ("", "bound"):
                weak = " " not in column.title
                _change(draft, column, role="error", side=side, component=name, weak=weak)


def capital_sides(draft: Draft) -> None:
    """In astronomers' catalogues, E_M beside e_M is the upper error of M."""
    lower = {c.title[2:]: c for c in draft.columns if c.role == "error" and c.title[:2] == "e_"}
    for upper in [c for c in draft.columns if c.title[:2] == "E_" and c.title[2:] in lower]:
        _change(draft, upper, side="plus")
        _change(draft, lower[upper.title[2:]], side="minus")
