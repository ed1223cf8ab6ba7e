"""What the errors mean: their notation, coverage, sample sizes and scale."""

import math
import re
from collections.abc import Iterator

from ...errors import InputError
from ...tables.measurements import Doubt
from .. import vocabulary as v
from ..coverage import Coverage, normal_factor, split_statement
from ..notation import from_last_digits, split_mark
from ..numerals import tidy
from ..wording import doubt, refusal
from .contents import SAMPLE
from .draft import Draft
from .headers import Column
from .remarks import Statement, quoted, read_remarks

_SPREAD_OF_A_MEAN = ("sdmean", "stdmean")  # or the deviation that goes with the column "mean"
SAME_FACTOR = 0.025  # 1.96 and 2 count as one coverage
_MANY_DOF = 60  # from here on, Student's factor is within 2% of the normal one


def what_remarks_say(draft: Draft) -> None:
    """Read the titles, comments and footnotes that may be about the columns in use."""
    grid, value = draft.grid, draft.roles.get("value")
    draft.unit = (value.unit if value else "") or grid.unit
    if not grid.remarks:
        return
    columns = [value, *draft.errors, *draft.bounds] if value else []
    used = {"", *(column.title for column in columns)}
    among_rows = range(
        grid.rows[0].number + 1, grid.rows[-1].number if grid.numbered_by_line else 0
    )
    named = columns[:2] if len(draft.errors) == 1 else columns[:1]
    subjects = {word for column in named for word in column.words}
    remarks = [remark for remark in grid.remarks if remark.column in used]
    draft.said = read_remarks(remarks, draft.labels, among_rows, subjects)


def last_digits(draft: Draft) -> None:
    """In ENSDF's notation, "47.12 6" is 47.12 ± 0.06."""
    hint = draft.said.hints.get("last digits")
    if any(column.words & v.LAST_DIGITS for column in (draft.value, *draft.errors)):
        draft.last_digits = True
    elif draft.errors:
        # A column of "(10)" and "(9)" is the concise notation, cut in two.
        whole = r"\(\d+\)|[-+]?\d+" if hint else r"\(\d+\)"
        cells = [cell for column in draft.errors for cell in draft[column].cells]
        draft.last_digits = bool(cells) and all(re.fullmatch(whole, cell) for cell in cells)
    else:
        cells = draft[draft.value].cells
        draft.last_digits = draft.grid.last_digits or _cells_count_last_digits(cells, bool(hint))


def _cells_count_last_digits(cells: list[str], hinted: bool) -> bool:
    fitting = [cell for cell in cells if from_last_digits(cell)]
    spaced = [x for x in fitting if re.search(r"\d(?: [^\W\d]+)? (?:\{I|\d{1,2}(?!\d))", x)]
    if not spaced:
        # Among cells such as "7.20(14)", the sides of "7.36 +12-10" are in last digits too.
        concise = [cell for cell in cells if re.search(r"\d\(\d+\)", cell)]
        decimal = fitting and all("." in cell for cell in fitting)
        return bool(decimal and (concise or hinted)) and len(concise + fitting) == len(cells)
    # "245.061 12" may also be 245.06112, with its digits in groups of three.
    grouped = all(re.search(r"[.,](\d{3} )+\d+( \D+)?$", cell) for cell in spaced)
    if grouped and not hinted and len(spaced) == len(fitting):
        problem = f"'{spaced[0]}' may have an error in last digits, or digits in groups"
        raise refusal(problem, "--notation ensdf", "--notation plain")
    return hinted or not grouped


def coverages(draft: Draft) -> Iterator[Doubt]:
    """An error's coverage is in its own header, else in the value's header or the remarks."""
    doubted = set()
    for column in draft.sources:
        interval = draft.holds_intervals(column)
        if interval and draft.options.bounds_level is not None:
            continue
        stated = _in_a_header(draft, column, interval)
        found, unsure = _remarks_on(draft, column, interval)
        lacking = stated is None or (stated.kind == "level" and column.expanded)
        if lacking and not column.standard and len({x.coverage.factor for x in found}) == 1:
            coverage, remark = found[0]
            stated = coverage._replace(text=f"'{coverage.text}' in {remark.place}")
            draft.confirmations[stated.text] = f"--coverage-factor {stated.factor:.7g}"
        elif not (column.expanded and lacking):
            # The parts and sides of an error share their remarks, so one doubt speaks for all.
            for place, each in _rivals(draft, column, stated, found, unsure):
                if place not in doubted:
                    doubted.add(place)
                    yield each
        if stated:
            draft.coverages[column.index] = stated


def _in_a_header(draft: Draft, column: Column, interval: bool) -> Coverage | None:
    upper = draft.roles.get("upper", column) if interval else column
    for each in (column, upper) if column.standard else (column, upper, draft.value):
        if each.coverage:
            header = "its header" if each is column else f"the header {each}"
            return each.coverage._replace(text=f"'{each.coverage.text}' in {header}")
    return None


def _remarks_on(
    draft: Draft, column: Column, interval: bool
) -> tuple[list[Statement], list[Statement]]:
    """The coverages that the remarks plainly give to all of a column, and those that they may."""
    said, borne = draft.said, _marks_borne(draft) if draft.said.marked else set()
    # A footnote whose mark no row bears speaks for the whole table.
    unborne = {key: entry for key, entry in said.marked.items() if key not in borne}
    general = [entry for key, entry in unborne.items() if not _is_referred_to(draft, key)]
    titles = ("", column.title, draft.value.title)
    found = [entry for entry in said.coverages + general if entry.remark.column in titles]
    found = [entry for entry in found if not (column.expanded and entry.coverage.factor == 1)]
    # Where both are stated, a level is that of the intervals and a factor that of the errors.
    found = [entry for entry in found if (entry.coverage.kind == "level") == interval] or found
    return found, said.unsure + [entry for entry in unborne.values() if entry not in general]


def _marks_borne(draft: Draft) -> set[str]:
    borne = set()
    for row in draft.grid.rows:
        cells = [row.cell(each.index) for each in (*draft.roles.values(), *draft.errors)]
        borne |= {row.place, *(split_mark(cell)[1] for cell in cells)}
        borne |= {cell[-1] for cell in cells if re.fullmatch(r"[-+.\d]+ ?[abc]", cell)}
    return borne


def _is_referred_to(draft: Draft, mark: str) -> bool:
    """Whether only some rows bear a footnote's mark, after their label or in a column of marks."""
    rows, label = draft.rows[:SAMPLE], draft.index("label")
    raised = [bool(re.search(rf"\^\W*{re.escape(mark)}\W*$", tidy(r.cell(label)))) for r in rows]
    if any(raised):
        return not all(raised)
    return any(
        len(cells) < len(rows) and any(mark in re.split(r"[ ,;()\[\]]+", cell) for cell in cells)
        for cells in (draft[column].cells for column in draft.free())
    )


def _rivals(
    draft: Draft,
    column: Column,
    stated: Coverage | None,
    found: list[Statement],
    unsure: list[Statement],
) -> Iterator[tuple[str, Doubt]]:
    """The first remark that gives another coverage than the one in use, and the doubt about it."""
    used = stated.factor if stated else 1.0
    if "factor" in draft.roles or _explained_otherwise(draft, column, stated, found + unsure):
        return
    rivals = [
        (remark, f"{coverage.factor:.4g}")
        for coverage, remark in found + ([] if stated else unsure)
        if not math.isclose(coverage.factor, used, rel_tol=SAME_FACTOR)
        # In "reference value 31.2 ± 0.3 (k=2)", the factor is that of its own error.
        and not (column.standard and re.search(r"\d ?± ?\d", remark.text))
    ]
    if stated is None and "expanded" in draft.said.hints:
        rivals.append((draft.said.hints["expanded"], "K"))
    for remark, factor in rivals[:1]:
        problem = (
            f"{quoted(remark)} may say how wide the errors are, but {column} is taken for "
            f"{used:.4g} times the standard uncertainty"
        )
        confirm, other = f"--coverage-factor {used:.4g}", f"--coverage-factor {factor}"
        yield remark.place, doubt(problem, confirm, other, "a --coverage-column", column=column)


def _explained_otherwise(
    draft: Draft, column: Column, stated: Coverage | None, said: list[Statement]
) -> bool:
    """Whether remarks repeat the header, or may be about an interval or an expanded uncertainty."""
    others = (each for each in draft.columns if each.index != column.index)
    if (column.standard or stated) and any(each.has_a_width for each in others):
        return True
    return stated is not None and any(entry.coverage.factor == stated.factor for entry in said)


def usual_level(draft: Draft) -> Iterator[Doubt]:
    """An unstated level of confidence is usually 95%. Other bounds could be anything."""
    for column in filter(draft.holds_intervals, draft.sources):
        stated = column.index in draft.coverages or draft.lists_coverages
        if stated or all(split_statement(cell)[1] for cell in draft[column].cells):
            continue
        if column.words & {"range", "iqr"}:
            raise InputError(
                f"{column} gives the spread of observations, which is no uncertainty; add a column "
                "of standard errors, and give the values alone"
            )
        problem = f"the level of the bounds in {column} is not stated"
        if not (column.words & v.INTERVALS or draft.options.lower_column or draft.fallback):
            raise refusal(problem, "--bounds-level 0.95", "another level")
        draft.coverages[column.index] = Coverage(normal_factor(0.95), "the usual 95%", "level")
        yield doubt(f"{problem}, and is taken as 95%", "--bounds-level 0.95", column=column)


def students_factor(draft: Draft) -> Iterator[Doubt]:
    """With few degrees of freedom, the authors of a 95% interval may have used Student's factor."""
    dof = draft[draft.roles["dof"]].numbers if "dof" in draft.roles else []
    for column in draft.sources if dof and min(dof) < _MANY_DOF else ():
        stated = draft.coverages.get(column.index)
        if stated and stated.kind == "level" and not (column.expanded or "factor" in draft.roles):
            problem = "is divided by the normal factor, and not by Student's for its dof"
            confirm = f"--coverage-factor {stated.factor:.4g}"
            yield column.doubt(problem, confirm, "a --coverage-column")


def sample_sizes(draft: Draft) -> Iterator[Doubt]:
    """A standard deviation beside a sample size n gives the standard error SD / √n."""
    mean, hinted = bool(draft.value.words & v.MEANS), "spread" in draft.said.hints
    spreads = _spreads(draft, mean, hinted)
    counts = [c for c in draft.free("count") if c.owner in (None, draft.value.index)]
    counts = [column for column in counts if draft[column].numeric]
    if spreads and not counts:
        counts = _could_count(draft, draft.measured()) if mean else []
        yield from () if counts else _other_counts(draft, spreads[0])
    possible = spreads or (_possible_spreads(draft) if mean else [])
    if possible and counts:
        yield from _divide(draft, possible[0], counts[0], bool(spreads), hinted or mean)


def _spreads(draft: Draft, mean: bool, hinted: bool) -> list[Column]:
    forms = ("spread", "variance") if mean else ("spread",)
    found = [
        c for c in draft.sources if c.form in forms and c.key not in ("vi", *_SPREAD_OF_A_MEAN)
    ]
    return found or [column for column in draft.sources if hinted and not column.standard]


def _divide(
    draft: Draft, spread: Column, count: Column, plain: bool, of_a_mean: bool
) -> Iterator[Doubt]:
    """Divide a plain deviation by √n, unless the user named it, and doubt what is unsure."""
    divide, leave = draft.flag("count", count), "--count-column none"
    options = draft.options
    if not plain or (
        options.names_errors and (spread is not draft.value or options.variance_column)
    ):
        problem = f"is used as it stands, and not divided by the root of {count}"
        yield spread.doubt(problem, leave, divide)
        return
    draft.roles["count"] = count
    sure = of_a_mean and (count.role == "count" or count.words <= v.COUNTS | v.HARMLESS)
    if not sure or (spread.form == "variance" and "spread" not in draft.said.hints):
        problem = f"is taken for the scatter of {count} single observations"
        yield spread.doubt(problem, divide, leave)


def _could_count(draft: Draft, columns: list[Column]) -> list[Column]:
    named = (column for column in columns if column.words & v.COUNTS or column.title == "#")
    return [column for column in named if all(map(str.isdigit, draft[column].cells))]


def _possible_spreads(draft: Draft) -> list[Column]:
    """A mean's "sigma", or what a remark calls its standard deviation, may be either kind."""
    called_so = "deviation" in draft.said.hints or any("SD" in x for x in draft[draft.value].cells)
    return [
        column
        for column in draft.sources
        if column.key in {"sigma", "σ", *_SPREAD_OF_A_MEAN}
        or (called_so and not (column.standard or column.component))
    ]


def _other_counts(draft: Draft, spread: Column) -> Iterator[Doubt]:
    """A sample size may have an unusual header, or stand in the label or a remark."""
    numbered = [c for c in draft.free() if c.title == "#" and not draft[c].counter]
    if counts := _could_count(draft, draft.measured() + numbered):
        where, divide = f"{counts[0]} may be a sample size", draft.flag("count", counts[0])
    elif any(re.search(r"\b[nN] ?= ?\d", label) for label in draft.labels):
        where, divide = "the labels give sample sizes", "them as a --count-column"
    elif remark := draft.said.hints.get("count"):
        where, divide = f"{quoted(remark)} may give a sample size", "√n as --coverage-factor"
    else:
        return
    if draft.options.coverage_factor is None:
        problem = f"is not divided by √n, though {where}"
        yield spread.doubt(problem, "--count-column none", divide)


def _is_named_as_a_ratio(value: Column) -> bool:
    spelt_out = "ratio" in value.words and value.words & {"odds", "risk", "hazard", "rate"}
    short = value.key in v.RATIOS or value.words & (v.RATIOS - {"or"})
    return bool(spelt_out or short or re.match(r"a?OR\b|[Ee]xp ?\(", value.title))


def log_scale(draft: Draft) -> Iterator[Doubt]:
    """A ratio whose errors are those of its logarithm is combined as that logarithm."""
    value, asked = draft.value, draft.options.log
    if draft.holds_logarithms:
        if asked and (value.logarithm == "log10" or draft.unit in ("dex", "mag")):
            raise InputError(f"{value} holds decimal logarithms already; leave out --log")
        if asked:
            draft.logarithm = "given"
            draft.note("is taken to hold natural logarithms already", value)
        return
    named = _is_named_as_a_ratio(value)
    logged = [c for c in draft.errors if c.logarithm or (c.unit == "dex" and draft.unit)]
    if asked or logged or (named and any(map(draft.holds_intervals, draft.sources))):
        draft.logarithm = "take"
    # While "se_log" is the error of a logarithm, "log_sigma" may be the logarithm of an error.
    for error in [] if asked or named else logged[:1]:
        if re.fullmatch(r"(ln|log|log10)(sigma|σ|s[de]|std|err(or)?|unc\w*|var\w*)", error.key):
            problem = "is taken for the error of a logarithm, not the logarithm of an error"
            yield error.doubt(problem, "--log")


def unlogged_ratios(draft: Draft) -> Iterator[Doubt]:
    """The error of what a header, a remark or a column calls a ratio is usually its logarithm's."""
    value, errors = draft.value, draft.errors
    if draft.logarithm or draft.holds_logarithms or not errors or errors[0].owner is not None:
        return
    listed = any(draft[column].measures & v.RATIO_MEASURES for column in draft.descriptive())
    positive = min(draft[value].numbers, default=0) > 0
    if _is_named_as_a_ratio(value) or (positive and (listed or "ratios" in draft.said.hints)):
        problem = "is used as it stands, but a ratio's error is usually its logarithm's"
        yield value.doubt(problem, "--no-log", "--log")
