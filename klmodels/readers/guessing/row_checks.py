"""Doubts about single rows: summaries, placeholders, repeats, and rows that a note sets aside."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from statistics import quantiles, stdev

from ...tables.measurements import EXACT, Doubt
from .. import vocabulary as v
from ..applying import RowChoice
from ..formats.grid import Remark, Row
from ..notation import from_last_digits, split_mark
from ..numerals import Percentage, tidy
from ..units import conversion
from ..wording import RefusalError, brief, doubt, flag, some
from .contents import is_number, rough_value
from .draft import Draft
from .remarks import quoted, read_remarks
from .result import Result, passing, without_numbers
from .unread import OTHERWISE, STANDARD

_BY_CHANCE = 0.02  # a coincidence that is expected in fewer tables than this draws a doubt
_FAR = 20  # scatters from the median, where a value no longer belongs to the others
_UNLIKE, _HUGE = 10, 50  # times the median, where an error is unusual, and no longer an error
_ROUNDED = 0.03  # the relative difference of an error from one that it was computed as
_YEARS_DIFFER = 2.1e-5  # the years in use, of 365.2422 and 365.25 days
_SENTINELS = {-999.0, -9999.0, -99.0, -99.9, -99.99, -999.9, -999.99, 99.99, 999.0, 9999.0, 99.999}


def summary_rows(draft: Draft, choice: RowChoice) -> None:
    """A row that is plainly a summary, or correlations, must be excluded or confirmed."""
    rows, label = [r for r in draft.rows if r.number not in choice.excluded], draft.index("label")
    keys = {column.index for column in draft.lists.get("quantity", ())}
    kinds: dict[str, list[Row]] = {"a summary of other rows": [], "correlations": []}
    for index in {0, label} - keys - {draft.index("value"), None}:
        stems = without_numbers([row.cell(index) for row in rows])
        kinds["a summary of other rows"] += [rows[k] for k in passing(_reads_as_summary, stems)]
        if index == label:
            named = (rows[k] for k in passing(v.CORRELATION.match, stems))
            kinds["correlations"] += [r for r in named if all(map(_could_correlate, r.cells))]
    for kind, found in kinds.items():
        unconfirmed = [row for row in found if row.number not in choice.confirmed]
        # Rows that are all called "... average" are not summaries of each other.
        if unconfirmed and len(found) < len(rows):
            # A label that other rows bear too would exclude those as well.
            others = Counter(choice.labels.values()) - Counter(r.cell(label) for r in found)
            names = [r.place if others[x := choice.labels[r.number]] else x for r in unconfirmed]
            raise RefusalError(
                f"{some(map(choice.place, unconfirmed), 5)}: it reads as {kind}; leave it out with "
                f"--exclude or, if it is a measurement, pass {flag('keep', names[0])}",
                " ".join(flag("exclude", name) for name in list(dict.fromkeys(names))[:20]),
            )


def _could_correlate(cell: str) -> bool:
    return not abs(rough_value(cell)) > 1


def _reads_as_summary(text: str) -> bool:
    return len(text) < 80 and bool(v.SUMMARY.fullmatch(text) or v.ADOPTED.fullmatch(text))


def named_like_summaries(result: Result) -> Iterator[Doubt]:
    """A row's name may suggest a summary or a reference value, or set it aside."""
    labels, stems = result.labels, result.stems
    found = passing(lambda stem: v.MAYBE_SUMMARY.search(stem[:80].replace("_", " ")), stems)
    if 2 * len(found) <= len(labels):
        yield from result.doubt(found, "though its name suggests a summary")
    marked = passing(lambda stem: len(stem) > 4 and _sets_aside(stem), stems)
    yield from result.doubt(marked, "though its label sets it aside")
    names, joined = set(labels), passing(re.compile("[+&]").search, stems)
    joined = [k for k in joined if names.issuperset(re.split(r" ?[+&] ?", labels[k]))]
    yield from result.doubt(joined, "though its name joins those of other rows")


def computed_from_the_others(result: Result) -> Iterator[Doubt]:
    """A row is the weighted mean of the others, or the last is their mean, with such an error."""
    offsets, errors, last = result.offsets, result.errors, len(result.rows) - 1
    if last < 3 or not all(errors):
        return
    best = errors.index(min(errors))
    if _is_the_weighted_mean(result, best):
        yield from result.doubt([best], "but equals the others' weighted mean")
    elif _equals(result, last, math.fsum(offsets[:last]) / last):
        sizes = (stdev(offsets[:last]) / root for root in (1, math.sqrt(last)))
        if any(math.isclose(errors[last], size, rel_tol=_ROUNDED) for size in sizes):
            yield from result.doubt([last], "but equals the mean of the other rows")


def _is_the_weighted_mean(result: Result, k: int) -> bool:
    error, count = result.errors[k], len(result.rows)
    # Half the others have the median error at most, which settles it for most long tables.
    if not error < 2 * result.error / math.sqrt(count - 1):
        return False
    mean, its_error, _ = result.weighted([other for other in range(count) if other != k])
    return math.isclose(error, its_error, rel_tol=_ROUNDED) and _equals(result, k, mean)


def _equals(result: Result, k: int, computed: float) -> bool:
    # It is rounded to its last digit, and the rounding of the other rows moves it a little too.
    slack = min(max(0.6 * result.step(k), 0.01 * result.errors[k]), 0.1 * result.errors[k])
    return abs(computed - result.offsets[k]) < slack


def closing_row(result: Result) -> Iterator[Doubt]:
    """The last row may count the others, or alone have no label."""
    last, label = len(result.rows) - 1, result.draft.index("label")
    if result.labels[last] in ("N", "n") and result.values[last] == last:
        yield from result.doubt([last], "but counts the other rows")
    elif last > 1 and result.where(lambda cell: not cell, label) == [last]:
        yield from result.doubt([last], "but comes last without a label, like a summary")


def rows_out_of_line(result: Result) -> Iterator[Doubt]:
    """A wild row is data. It is doubted only if a slip in the table would explain it."""
    reach, slips = _FAR * max(result.deviation, result.error), dict[str, list[int]]()
    error = result.error if len(result.rows) > 2 else min(result.errors)
    least, most = error / _UNLIKE, error * _UNLIKE
    for k, (offset, own) in enumerate(zip(result.offsets, result.errors, strict=True)):
        far = abs(offset - result.centre) > reach > 0
        if (far or not least <= own <= most) and (
            slip := (far and _slip_in_the_value(result, k)) or _slip_in_the_error(result, k, error)
        ):
            slips.setdefault(slip, []).append(k)
    for slip, found in slips.items():
        yield from result.doubt(found, f"though {slip}")
    for column in result.draft.errors if result.draft.errors[1:] else ():
        found = result.where({"?", "#N/A"}.__contains__, column.index)
        yield from result.doubt(found, "though a part of its uncertainty is a placeholder")


def _slip_in_the_value(result: Result, k: int) -> str:
    value, error, usual = result.values[k], result.errors[k], result.error
    if value in _SENTINELS or (
        value in (0, 1) and abs(result.offsets[k] - result.centre) > 10 * error
    ):
        return "its value looks like a placeholder"
    centre = result.values[0] + result.centre
    for factor in (1e-6, 1e-3, 1e3, 1e6) if abs(centre) > 5 * usual else ():
        # A row in another unit agrees with the others once it is converted, and has a like error.
        agrees = abs(value / factor - centre) < 5 * (error / factor + usual)
        if agrees and usual / _FAR < error / factor < usual * _FAR:
            return "it would agree in another unit"
    return "a blank may have shifted its numbers" if _is_short(result, k) else ""


def _slip_in_the_error(result: Result, k: int, usual: float) -> str:
    draft, row, error = result.draft, result.rows[k], result.errors[k]
    cells = [row.cell(column.index) for column in draft.errors]
    if error > _HUGE * usual and _SENTINELS.intersection(map(rough_value, cells)):
        return "its uncertainty has a placeholder"
    if error > _HUGE * usual and _is_short(result, k):
        return "a blank may have shifted its numbers"
    like_the_others = usual / 3.2 < error * result.step(k) < usual * 3.2
    if error > usual and like_the_others and from_last_digits(row.cell(draft.index("value"))):
        return "its error may count last digits, as with --notation ensdf"
    formats = ({isinstance(x, Percentage) for x in draft[c].cells} for c in draft.errors)
    mixed = error < usual and {True, False} in formats
    return "its error lacks the percent format of the others" if mixed else ""


def _is_short(result: Result, k: int) -> bool:
    """Between spaces, a blank cell lets those after it slip into the wrong columns."""
    draft = result.draft
    return draft.grid.separator == " " and len(result.rows[k].cells) < len(draft.columns)


def length_of_a_year(result: Result) -> Iterator[Doubt]:
    """A row that was converted from or to years may be so precise that their length matters."""
    for k, record in enumerate(result.records if result.applied.other_units else ()):
        found = conversion(record.unit, result.applied.unit)
        moved = _YEARS_DIFFER * abs(result.values[k]) if found and found.uses_year else 0
        if found and moved > 0.3 * result.errors[k] > 0:
            yield from result.doubt([k], f"but is so precise that it matters whether {found.text}")


def repeated_rows(result: Result) -> Iterator[Doubt]:
    """A row may come twice, or repeat a value and error in more digits than chance would match."""
    rows, first = result.rows, dict[tuple[float, float], int]()
    pairs = enumerate(zip(result.offsets, result.errors, strict=True))
    twins = {k: first[each] for k, each in pairs if first.setdefault(each, k) != k}
    seen = {tuple(rows[k].cells): k for k in sorted({*twins, *twins.values()}, reverse=True)}
    copies = [k for k in twins if seen[tuple(rows[k].cells)] != k]
    if "label" in result.draft.roles:
        yield from result.doubt(copies, "but repeats an earlier row, and counts twice")
    if len(rows) < 4 or not result.error or not (others := sorted(twins.keys() - copies)):
        return
    low, _, high = quantiles(result.errors)
    for k in others:
        # The error is presumed to be rounded to the value's last digit that is not zero.
        step = 10.0 ** int(EXACT.normalize(result.records[k].value).as_tuple().exponent)
        same_value, same_error = step / (3 * result.error), step / max(2 * (high - low), step)
        if math.comb(len(rows), 2) * same_value * same_error < _BY_CHANCE:
            problem = f"but has the value and error of {rows[twins[k]].place}, and may count twice"
            yield from result.doubt([k], problem)
            return


def marked_rows(result: Result) -> Iterator[Doubt]:
    """A column such as "outlier" or "superseded by", or weights of 0 and 1, may leave rows out."""
    draft = result.draft
    for column in result.unused:
        verdict = column.words & v.VERDICTS or column.key in v.WEIGHTS
        entries = {row.cell(column.index).lower() for row in draft.rows} if verdict else set()
        marks = all(x in v.YES | v.NO or len(x) < 3 for x in entries) and len(entries) < 4
        if column.key in v.WEIGHTS:
            marks = set(draft[column].numbers) == {0, 1}
        if len(entries) > 1 and (marks or "by" in column.words):
            choose = flag("select", f"{draft.name(column)}=...")
            keep = flag("keep", result.rows[0].place)
            yield column.doubt("marks some rows, but all are used", keep, choose, "--exclude")


def notes_on_rows(result: Result) -> Iterator[Doubt]:
    """A row's note or footnote may set it aside, call it a summary, or give it another width."""
    options, count = result.draft.options, len(result.rows)
    settled = options.coverage_factor or options.uncertainty_unit or options.schema
    for text, found in sorted(_notes(result).items())[:5]:
        if _sets_aside(text) or (_is_no_measurement(text) and 3 * len(found) <= count):
            yield from result.doubt(found, f"though it is marked '{brief(text)}'")
        elif _states_a_width(text) and not settled and len(found) == count:
            problem = f"every row is marked '{brief(text)}', which is not applied to the errors"
            yield doubt(problem, STANDARD, *OTHERWISE)
        elif _states_a_width(text) and not settled:
            problem = f"but '{brief(text)}' is not applied, as a --coverage-column would be"
            yield from result.doubt(found, problem)


def _notes(result: Result) -> dict[str, list[int]]:
    """The rows that bear each note that matters."""
    draft, found = result.draft, dict[str, list[int]]()

    def matters(text: str) -> bool:
        return _sets_aside(text) or _states_a_width(text) or _is_no_measurement(text)

    for column in draft.descriptive():
        worded = not draft[column].numeric or column.role == "group"  # as "2s" is, under "type"
        if worded and column.index != draft.index("label"):
            for k in result.where(matters, column.index):
                found.setdefault(result.rows[k].cell(column.index), []).append(k)
    said, marks = draft.said, result.applied.reader.marks
    for k, row in enumerate(result.rows if said.footnotes else ()):
        borne = {row.place, marks.get(row.place), split_mark(row.cell(draft.index("label")))[1]}
        for key in said.footnotes.keys() & borne:
            text = said.footnotes[key].text
            if _sets_aside(text) or (_states_a_width(text) and key not in said.marked):
                found.setdefault(text, []).append(k)
    return found


def _sets_aside(text: str) -> bool:
    return bool(v.SET_ASIDE.search(text[:500]))


def _is_no_measurement(note: str) -> bool:
    own = v.OWN_PARTS.search(note)  # as in "mean of 3 runs"
    return note.lower() in v.COMPUTED or bool(v.SUMMARY.fullmatch(note[:80]) and not own)


@lru_cache(maxsize=10_000)
def _states_a_width(text: str) -> bool:
    # Reading a remark is slow, and most notes have no word of the kind.
    if not re.search(r"(?i)\d ?[%σs]|[k=] ?\d|tw|prob|expanded|err|unc|rel|p\.e|conf|cov", text):
        return False
    said = read_remarks([Remark("", text)])
    stated = [*said.coverages, *said.unsure, *said.marked.values()]
    hinted = said.hints.keys() & {"expanded", "relative", "variance"}
    return any(coverage.factor != 1 for coverage, _ in stated) or bool(hinted or said.error_unit)


def set_aside_by_a_remark(result: Result) -> Iterator[Doubt]:
    """A remark may set aside the rows that it names, the one below it, or those of some look."""
    draft, options = result.draft, result.draft.options
    general = (r for r in draft.grid.remarks[:200] if r not in draft.said.footnotes.values())
    for remark in [remark for remark in general if _sets_aside(remark.text)][:5]:
        words = " ".join(["", *re.findall(r"[\w-]+", remark.text[:500]), ""])
        names = (" ".join(re.findall(r"[\w-]+", label)) for label in result.labels)
        found = [k for k, x in enumerate(names) if x[1:] and not x.isdigit() and f" {x} " in words]
        below = [k for k, row in enumerate(result.rows) if k and row.number == remark.number + 1]
        if found := found or (below if draft.grid.numbered_by_line else []):
            yield from result.doubt(found, f"though {quoted(remark)} may set it aside")
        elif v.APPEARANCE.search(remark.text) and not (options.exclude or options.keep):
            problem = f"all rows are used, though {quoted(remark)} sets some aside by their looks"
            yield doubt(problem, flag("keep", result.rows[0].place), "--exclude for each")


def skipped_with_numbers(result: Result) -> Iterator[Doubt]:
    """A row that is skipped for lack of an error may have it in a column that the others lack."""
    draft, applied = result.draft, result.applied
    skipped = [row for row, _ in applied.unread if row.number not in applied.choice.excluded]
    skipped = [row for row in skipped if is_number(row.cell(draft.index("value")))]
    for column in result.unused if skipped else ():
        theirs = [row.place for row in skipped if is_number(row.cell(column.index))]
        if theirs and 2 * len(result.where(is_number, column.index)) < len(result.rows):
            problem = f"{some(theirs, 5)}: skipped, though {column} may give its uncertainty"
            yield doubt(problem, draft.errors_flags(), "that column too", column=column)
            return


def concealed_cells(result: Result) -> Iterator[Doubt]:
    """A sheet may hide or strike out a row, hide a column, or merge a value with the one above."""
    draft, grid = result.draft, result.draft.grid
    for how in ("hidden", "struck out") if grid.concealed else ():
        if found := [k for k, r in enumerate(result.rows) if grid.concealed.get(r.place) == how]:
            problem = f"{some(result.rows[k].place for k in found)}: {how} in the sheet, but used"
            yield doubt(problem, "--hidden read", "--hidden skip", row=result.positions[found[0]])
    value = draft.index("value")
    for index in grid.hidden_columns & {value, *(column.index for column in draft.errors)}:
        problem = "is hidden in the sheet, but used"
        yield draft.columns[index].doubt(problem, "--hidden read", "--hidden skip")
    found = [
        k
        for k, r in enumerate(result.rows if grid.merged else ())
        if (r.place, value) in grid.merged
    ]
    yield from result.doubt(found, "though its value is merged with the one above")


def groups_spelt_twice(result: Result) -> Iterator[Doubt]:
    """Two groups may differ only in case or a final point."""
    spellings: dict[str, str] = {}
    column = result.draft.roles.get("group")
    for name in dict.fromkeys(row.cell(column.index) for row in result.rows) if column else ():
        first = spellings.setdefault(tidy(name).casefold().rstrip("."), name)
        if column and first != name and len(name) > 2:
            problem = f"the groups '{brief(first)}' and '{brief(name)}' count as two"
            yield doubt(problem, result.draft.flag("group", column), column=column)
            return
