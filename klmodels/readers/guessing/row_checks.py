"""Doubts about single rows: summaries, placeholders, repeats, and rows that a note sets aside."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from statistics import median, quantiles, stdev

import numpy as np

from ...tables.measurements import EXACT, Doubt
from .. import vocabulary as v
from ..applying import Applied, RowChoice, final_value
from ..formats.grid import Remark, Row
from ..notation import split_mark
from ..numerals import tidy
from ..wording import RefusalError, brief, doubt, flag, some
from .contents import SAMPLE, is_number, rough_value
from .draft import Draft
from .remarks import quoted, read_remarks

_BY_CHANCE = 0.02  # a coincidence that is expected in fewer tables than this draws a doubt
_FAR = 20  # scatters from the median, where a value no longer belongs to the others
_HUGE = 50  # times the median, where an error no longer does
_ROUNDED = 0.03  # the relative difference of an error from one that it was computed as
_SENTINELS = {-999.0, -9999.0, -99.0, -99.9, -99.99, -999.9, -999.99, 99.99, 999.0, 9999.0, 99.999}


def _median(numbers: list[float]) -> float:
    # NumPy's is faster for long lists, but costs much more for each of many short ones.
    return float(np.median(numbers)) if len(numbers) > SAMPLE else median(numbers or [0.0])


class Result:
    """The rows that enter one consensus, as the checks see them: `offsets` are from the first,
    on the table's scale, and `values` are as written.
    """

    def __init__(self, draft: Draft, applied: Applied) -> None:
        self.draft, self.applied, choice = draft, applied, applied.choice
        self.positions = [k for k, r in enumerate(applied.rows) if r.number not in choice.excluded]
        self.rows = [applied.rows[k] for k in self.positions]
        self.records = [applied.records[k] for k in self.positions]
        self.labels = [choice.labels[row.number] for row in self.rows]
        self.stems = _without_numbers(self.labels)
        self.values = [float(record.value) for record in self.records]
        scaled = [final_value(record, applied.reader) for record in self.records]
        self.offsets = [float(value - scaled[0]) for value in scaled]
        self.errors = [math.hypot(*map(sum, r.errors.values())) / 2 for r in self.records]
        self.centre, self.error = _median(self.offsets), _median(self.errors)
        self.deviation = _median([abs(x - self.centre) for x in self.offsets])
        self.unused = draft.free()
        texts = [*self.unused, *(c for role, c in draft.roles.items() if role == "group")]
        self.text_columns = [column for column in texts if not draft[column].numeric]

    def step(self, k: int) -> float:
        """The size of a unit in the last digit of a row's value."""
        return float(f"1e{self.records[k].value.as_tuple().exponent}")

    def is_far(self, k: int) -> bool:
        """Whether a row's value lies far outside the scatter and the errors of all."""
        return abs(self.offsets[k] - self.centre) > _FAR * max(self.deviation, self.error) > 0

    def where(self, test: Callable[[str], object], index: int | None) -> list[int]:
        """The rows whose cell in a column passes a test."""
        return _passing(test, [row.cell(index) for row in self.rows])

    def doubt(self, found: Sequence[int], problem: str) -> Iterator[Doubt]:
        """One doubt about some rows, unless they are confirmed, with the flags for the first."""
        found = [k for k in found if self.rows[k].number not in self.applied.choice.confirmed]
        for first in found[:1]:
            row, label = self.rows[first], self.labels[first]
            shared = self.draft.grid.counts(self.draft.index("label"))[label] > 1
            name = row.place if shared or len(label) > 60 else label
            places = some((f"{self.rows[k].place} ({brief(self.labels[k])})" for k in found), 5)
            flags = (flag("keep", name), flag("exclude", name))
            yield doubt(f"{places}: {problem}", *flags, row=self.positions[first])


def summary_rows(draft: Draft, choice: RowChoice) -> None:
    """A row that is plainly a summary, or correlations, must be excluded or confirmed."""
    rows, label = [r for r in draft.rows if r.number not in choice.excluded], draft.index("label")
    keys = {column.index for column in draft.lists.get("quantity", ())}
    kinds: dict[str, list[Row]] = {"a summary of other rows": [], "correlations": []}
    for index in {0, label} - keys - {draft.index("value"), None}:
        stems = _without_numbers([row.cell(index) for row in rows])
        kinds["a summary of other rows"] += [rows[k] for k in _passing(_reads_as_summary, stems)]
        named = [rows[k] for k in _passing(v.CORRELATION.match, stems)] if index == label else []
        kinds["correlations"] += [
            r for r in named if not any(abs(rough_value(x)) > 1 for x in r.cells)
        ]
    for kind, found in kinds.items():
        unconfirmed = [row for row in found if row.number not in choice.confirmed]
        # Rows that are all called "... average" are not summaries of each other.
        if unconfirmed and len(found) < len(rows):
            raise _not_measurements(unconfirmed, kind, choice)


def _not_measurements(rows: list[Row], kind: str, choice: RowChoice) -> RefusalError:
    # A label that measurements bear too would exclude those as well.
    counts = Counter(choice.labels.values())
    labelled = ((choice.labels[row.number], row.place) for row in rows)
    names = [x if counts[x] == 1 or _reads_as_summary(x) else place for x, place in labelled]
    return RefusalError(
        f"{some(map(choice.place, rows), 5)}: it reads as {kind}; leave it out with --exclude or, "
        f"if it is a measurement, pass {flag('keep', names[0])}",
        " ".join(flag("exclude", name) for name in list(dict.fromkeys(names))[:20]),
    )


def _reads_as_summary(text: str) -> bool:
    return len(text) < 80 and bool(v.SUMMARY.fullmatch(text) or v.ADOPTED.fullmatch(text))


def _without_numbers(texts: list[str]) -> list[str]:
    """Labels with their long numbers as 0, so that "run 1234" and "run 1235" are judged once."""
    stems = re.sub(r"[0-9][0-9]+", "0", "\0".join(texts)).split("\0")
    return stems if len(stems) == len(texts) else texts


def _passing(test: Callable[[str], object], texts: list[str]) -> list[int]:
    """Where texts pass a test, to which each different one is put once."""
    passed = set(filter(test, set(texts)))
    return [k for k, text in enumerate(texts) if text in passed] if passed else []


def marked_rows(result: Result) -> Iterator[Doubt]:
    """A column of yes and no, under a header such as "outlier", may leave rows out."""
    draft = result.draft
    selected = {draft.find(text.partition("=")[0]).index for text in draft.options.select}
    for column in (c for c in result.unused if c.words & v.VERDICTS and c.index not in selected):
        entries = {row.cell(column.index).lower() for row in draft.rows}
        if 1 < len(entries) < 4 and all(x in v.YES | v.NO or len(x) < 3 for x in entries):
            problem = f"{column} marks some rows, but all are used"
            choose = flag("select", f"{draft.name(column)}=...")
            yield doubt(
                problem, flag("keep", result.rows[0].place), choose, "--exclude", column=column
            )


def named_like_summaries(result: Result) -> Iterator[Doubt]:
    """A row's name or note may suggest a summary, a reference value, or other rows joined."""
    labels, stems = result.labels, result.stems
    found = _passing(lambda stem: v.MAYBE_SUMMARY.search(stem[:80].replace("_", " ")), stems)
    if 2 * len(found) <= len(labels):
        yield from result.doubt(found, "it is used, though its name suggests a summary")
    marked = _passing(lambda stem: len(stem) > 4 and _sets_aside(stem), stems)
    yield from result.doubt(marked, "it is used, though its label sets it aside")
    names, joined = set(labels), _passing(re.compile("[+&]").search, stems)
    joined = [k for k in joined if names.issuperset(re.split(r" ?[+&] ?", labels[k]))]
    yield from result.doubt(joined, "it is used, though its name joins those of other rows")


def noted_as_summaries(result: Result) -> Iterator[Doubt]:
    """A few rows' entry in a column of text may call them averages or predictions."""

    def is_no_measurement(note: str) -> bool:
        own = v.OWN_PARTS.search(note) or v.ADOPTED.fullmatch(note)  # "mean of 3 runs", "adopted"
        return note.lower() in v.COMPUTED or (_reads_as_summary(note) and not own)

    for column in result.text_columns:
        marked = result.where(is_no_measurement, column.index)
        if marked and 3 * len(marked) <= len(result.rows):
            entry = brief(result.rows[marked[0]].cell(column.index))
            yield from result.doubt(marked, f"it is used, though '{entry}' suggests no measurement")


def weighted_mean_of_the_others(result: Result) -> Iterator[Doubt]:
    """A row is the weighted mean of the others, with that mean's error."""
    errors = result.errors
    if len(errors) < 4 or not 0 < min(errors) <= max(errors) < 1e150:
        return
    best = errors.index(min(errors))
    weights = [0 if k == best else (errors[best] / u) ** 2 for k, u in enumerate(errors)]
    if sum(weights) and abs(sum(weights) ** -0.5 - 1) < _ROUNDED:
        mean = sum(x * w for x, w in zip(result.offsets, weights, strict=True)) / sum(weights)
        # It is rounded to its last digit, and the weights' rounding moves it a little too.
        slack = min(max(0.6 * result.step(best), 0.01 * errors[best]), 0.1 * errors[best])
        if abs(mean - result.offsets[best]) < slack:
            yield from result.doubt([best], "it is used, but equals the others' weighted mean")


def closing_summary(result: Result) -> Iterator[Doubt]:
    """The last row may be the others' mean or their number, or alone have no label."""
    *others, last = result.offsets
    error, k, label = result.errors[-1], len(others), result.draft.index("label")
    central = k > 2 and abs(sum(others) / k - last) < min(0.6 * result.step(k), 0.1 * error)
    sizes = (stdev(others), stdev(others) / k**0.5) if central else ()
    if any(abs(size / error - 1) < _ROUNDED for size in sizes):
        yield from result.doubt([k], "it is used, but equals the mean of the other rows")
    elif result.labels[k] in ("N", "n") and result.values[k] == k:
        yield from result.doubt([k], "it is used, but counts the other rows")
    elif (
        label is not None
        and k > 1
        and not result.rows[k].cell(label)
        and result.where(lambda x: not x, label) == [k]
    ):
        yield from result.doubt([k], "it is used, but comes last without a label, like a summary")


def placeholders(result: Result) -> Iterator[Doubt]:
    """Numbers such as -999 stand for missing data, and a part that is "?" is not known to be 0."""
    found = [
        k
        for k, x in enumerate(result.values)
        if (x in _SENTINELS or x == 0 or x == 1) and result.is_far(k)
        if x in _SENTINELS or abs(result.offsets[k] - result.centre) > 10 * result.errors[k]
    ]
    yield from result.doubt(found, "it is used, though its value looks like a placeholder")
    parts = len(result.draft.errors) > 1  # a whole error that is missing has been refused
    huge = [k for k, error in enumerate(result.errors) if error > _HUGE * result.error]
    for column in result.draft.errors:
        found = [k for k in huge if rough_value(result.rows[k].cell(column.index)) in _SENTINELS]
        found += result.where({"?", "#N/A"}.__contains__, column.index) if parts else []
        yield from result.doubt(found, "it is used, though its uncertainty has a placeholder")


def repeated_rows(result: Result) -> Iterator[Doubt]:
    """A row may come twice, or repeat a value and error in more digits than chance would match."""
    rows, first = result.rows, dict[tuple[float, float], int]()
    pairs = enumerate(zip(result.offsets, result.errors, strict=True))
    twins = {k: first[each] for k, each in pairs if first.setdefault(each, k) != k}
    seen: dict[tuple[str, ...], int] = {}
    suspects = sorted({*twins, *twins.values()})
    copies = {k for k in suspects if seen.setdefault(tuple(rows[k].cells), k) != k}
    if "label" in result.draft.roles:
        yield from result.doubt(sorted(copies), "it repeats an earlier row, and counts twice")
    if len(rows) < 4 or not (result.error and twins):
        return
    low, _, high = quantiles(result.errors)
    for k in (k for k in twins if k not in copies):
        # The error is presumed to be rounded to the value's last digit that is not zero.
        step = 10.0 ** int(EXACT.normalize(result.records[k].value).as_tuple().exponent)
        same_value, same_error = step / (3 * result.error), step / max(2 * (high - low), step)
        if math.comb(len(rows), 2) * same_value * same_error < _BY_CHANCE:
            problem = f"it has the value and error of {rows[twins[k]].place}, and may count twice"
            yield from result.doubt([k], problem)
            return


def notes_on_rows(result: Result) -> Iterator[Doubt]:
    """A row's note, comment or footnote may set it aside, or give its error another width."""
    options = result.draft.options
    settled = options.coverage_factor or options.uncertainty_unit or options.schema
    for text, found in sorted(_notes(result, bool(settled)).items())[:5]:
        if _sets_aside(text):
            yield from result.doubt(found, f"it is used, though it is marked '{brief(text)}'")
        elif len(found) == len(result.rows):
            problem = f"every row is marked '{brief(text)}', which is not applied to the errors"
            yield doubt(problem, "--coverage-factor 1", "another", "an --uncertainty-unit")
        else:
            problem = (
                f"'{brief(text)}' is not applied to its error, as a --coverage-column would be"
            )
            yield from result.doubt(found, problem)


def _notes(result: Result, settled: bool) -> dict[str, list[int]]:
    """The rows that bear each note that matters."""
    said, label = result.draft.said, result.draft.index("label")
    found: dict[str, list[int]] = {}

    def matters(text: str) -> bool:
        return _sets_aside(text) or (not settled and _states_a_width(text))

    for column in result.text_columns:
        for k in result.where(matters, column.index):
            found.setdefault(result.rows[k].cell(column.index), []).append(k)
    for k, row in enumerate(result.rows if said.footnotes else ()):
        keys = {
            row.place,
            result.applied.reader.marks.get(row.place),
            split_mark(row.cell(label))[1],
        }
        for key in said.footnotes.keys() & keys:
            text = said.footnotes[key].text
            if _sets_aside(text) or (matters(text) and key not in said.marked):
                found.setdefault(text, []).append(k)
    return found


def _sets_aside(text: str) -> bool:
    return bool(v.SET_ASIDE.search(text[:500]))


@lru_cache(maxsize=10_000)
def _states_a_width(text: str) -> bool:
    if not re.search(
        r"(?i)\d ?[%σs]|[k=] ?\d|two|twice|prob|expanded|err|unc|rel|p\.e|conf|cov", text
    ):
        return False
    said = read_remarks([Remark("", text)])
    stated = [*said.coverages, *said.unsure, *said.marked.values()]
    hinted = said.hints.keys() & {"expanded", "percent", "relative", "variance"}
    return any(coverage.factor != 1 for coverage, _ in stated) or bool(hinted or said.error_unit)


def set_aside_by_a_column(result: Result) -> Iterator[Doubt]:
    """A weight of 0 among weights of 1 leaves a row out, as does an entry under "superseded by"."""
    for column in result.unused:
        if column.key in v.WEIGHTS and set(result.draft[column].numbers) == {0, 1}:
            found = result.where(lambda cell: rough_value(cell) == 0, column.index)
            yield from result.doubt(found, f"it is used, though {column} is 0")
        elif "by" in column.words and _sets_aside(column.title.replace("_", " ")):
            found = result.where(lambda cell: cell.lower() not in v.MISSING, column.index)
            yield from result.doubt(found, f"it is used, though it has an entry under {column}")


def set_aside_by_a_remark(result: Result) -> Iterator[Doubt]:
    """A remark may set aside the rows that it names, the one below it, or those of some look."""
    draft = result.draft
    footnotes = draft.said.footnotes.values()
    general = (r for r in draft.grid.remarks[:200] if not r.borrowed and r not in footnotes)
    for remark in [remark for remark in general if _sets_aside(remark.text)][:5]:
        if found := _rows_meant_by(remark, result):
            yield from result.doubt(found, f"it is used, though {quoted(remark)} may set it aside")
        elif v.APPEARANCE.search(remark.text) and not (draft.options.exclude or draft.options.keep):
            problem = f"all rows are used, though {quoted(remark)} sets some aside by their looks"
            yield doubt(problem, flag("keep", result.rows[0].place), "--exclude for each")


def _rows_meant_by(remark: Remark, result: Result) -> list[int]:
    words = " ".join(["", *re.findall(r"[\w-]+", remark.text[:500]), ""])
    labels = (" ".join(re.findall(r"[\w-]+", label)) for label in result.labels)
    named = [
        k for k, x in enumerate(labels) if len(x) > 1 and not x.isdigit() and f" {x} " in words
    ]
    if named or result.draft.grid.separator == "&" or result.draft.grid.transposed:
        return named
    return [k for k, row in enumerate(result.rows) if k and row.number == remark.number + 1]


def skipped_with_numbers(result: Result) -> Iterator[Doubt]:
    """A row that is skipped for lack of an error may have it in a column that the others lack."""
    draft, applied = result.draft, result.applied
    skipped = [row for row, _ in applied.unread if row.number not in applied.choice.excluded]
    skipped = [row for row in skipped if is_number(row.cell(draft.index("value")))]
    for column in (c for c in (draft.free() if skipped else ()) if draft[c].numeric):
        theirs = [row.place for row in skipped if is_number(row.cell(column.index))]
        if theirs and 2 * len(result.where(is_number, column.index)) < len(result.rows):
            problem = f"{some(theirs, 5)}: skipped, though {column} may give its uncertainty"
            yield doubt(problem, draft.errors_flags(), "that column too", column=column)
            return


def short_rows(result: Result) -> Iterator[Doubt]:
    """Between spaces, a blank cell lets those after it slip into the wrong columns."""
    widths = [len(row.cells) for row in result.rows] if result.draft.grid.separator == " " else []
    widest = max(widths, default=0)
    short = [k for k, width in enumerate(widths) if width < widest]
    if 2 * len(short) <= len(widths):
        found = [k for k in short if result.is_far(k) or result.errors[k] > _HUGE * result.error]
        yield from result.doubt(found, "it is used, though a blank may have shifted its numbers")


def concealed_cells(result: Result) -> Iterator[Doubt]:
    """A sheet may hide or strike out a row, hide a column, or merge a value with the one above."""
    draft, grid = result.draft, result.draft.grid
    for how in ("hidden", "struck out") if grid.concealed else ():
        if found := [k for k, r in enumerate(result.rows) if grid.concealed.get(r.place) == how]:
            problem = f"{some(result.rows[k].place for k in found)}: {how} in the sheet, but used"
            yield doubt(problem, "--hidden read", "--hidden skip", row=result.positions[found[0]])
    values = [c for role, c in draft.roles.items() if role == "value"]
    for column in (c for c in values + draft.errors if c.index in grid.hidden_columns):
        problem = f"{column} is hidden in the sheet, but used"
        yield doubt(problem, "--hidden read", "--hidden skip", column=column)
    for column in values if grid.merged else ():
        found = [k for k, row in enumerate(result.rows) if (row.place, column.index) in grid.merged]
        yield from result.doubt(found, "its value is merged with the one above, and counts again")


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
