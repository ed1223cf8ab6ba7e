"""Delimited text and columns of whitespace: their separator, their comments and their cells."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from ... import limits
from ...errors import InputError
from ..notation import looks_numeric
from ..options import ReadOptions
from ..wording import brief, refusal
from .alignment import with_blank_cells
from .grid import Grid, Remark, Row, check_shape

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
_COMMENT = re.compile(r'\s*"?(?:#(?![A-Z/0]+[!?]|N/A)|%|//)')
_END_COMMENT = re.compile(r'(?<=[^\s,;|])[ \t]+#(?![A-Z/0]+[!?]|N/A|\d)([^"]*)$')
_RULE_OR_BLANK = re.compile(r":?[-=+]{3,}:?|")
_WITH_BRACKETS = re.compile(r"[-−+]?\d+(?:[.,]\d+)?(?: ?± ?[\d.,]+)? ?[(\[][^()\[\]]*[)\]]")
_TABS_AND_SPACES = re.compile(r"(?=.*\t)(?=.*\d {2,}[-+]?\d)[-+.\deE \t]+")
_NUMBERS_THEN_TEXT = re.compile(r"(?:[^\s,]+ +){0,3}(?:[-+]?\d+\.?\d* +){2}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_SAMPLE = 200
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_JOINS = ("±", "+-", "+/-", r"\pm", "×")


def text_grid(text: str, options: ReadOptions) -> Grid:
    """Split delimited text or columns of whitespace. Comments become remarks."""
    lines, separator = text.split("\n"), options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], flags=re.I):
        separator, lines[0] = separator or declared[1], ""
    start = _comment_start(options.comments)
    comments = {k: line for k, line in enumerate(lines, 1) if start.match(line)}
    for number in comments:
        lines[number - 1] = ""
    _check_length(lines)
    filled = list(islice(filter(str.strip, lines), _SAMPLE))
    # Labels such as "#1" can make every row look like a comment.
    shown = filled if len(filled) > 1 else [*filled, *list(comments.values())[-_SAMPLE:]]
    separator = separator or _separator([line[:5000] for line in shown], options.decimal)
    remarks = [
        Remark(f"line {k}", start.sub("", line, count=1).strip(f'#:" {separator}'), k)
        for k, line in comments.items()
    ]
    if separator == " " and options.comments != "none":
        remarks += _cut_end_comments(lines)
    return Grid(
        list(_rows(lines, separator)),
        [f"columns separated by {_SEPARATOR_NAMES.get(separator, repr(separator))}"],
        remarks=remarks,
        commented=[_comment_row(k, line, separator) for k, line in comments.items()],
        separator=separator,
        delimited=True,
        quoted=all(line.startswith('"') for line in filled),
    )


def _check_length(lines: list[str]) -> None:
    """Refuse too many rows before any is split. Titles and footnotes stand at the two ends."""
    if len(lines) > limits.ROWS:
        filled = list(filter(re.compile(r"\d").search, lines))
        ends = filled[:_SAMPLE] + filled[_SAMPLE:][-_SAMPLE:]
        usual = _numbers_in(filled[len(filled) // 2]) if filled else 0
        words = sum(_numbers_in(line) != usual for line in ends)
        check_shape(len(filled) - words, 1, titles=0)


def _numbers_in(line: str) -> int:
    return sum(map(looks_numeric, re.split(r"[\s,;|]+", line[:1000])))


def _comment_start(marks: str | None) -> re.Pattern[str]:
    if marks is None:
        return _COMMENT
    return re.compile("(?!)" if marks in ("none", "") else rf'\s*"?{re.escape(marks)}')


def _comment_row(number: int, line: str, separator: str) -> Row:
    """A comment's cells, with its mark still on the first."""
    line = line[:5000].strip()
    cells = _with_its_mark(_words(line)) if separator == " " else _split(line, separator)
    return Row(f"line {number}", cells, number)


def _with_its_mark(words: list[str]) -> list[str]:
    """The words of a line, with a lone mark of a comment joined to the one after it."""
    if len(words) > 1 and words[0] and not words[0].strip("#%/"):
        return [" ".join(words[:2]), *words[2:]]
    return words


def _split(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _cut_end_comments(lines: list[str]) -> list[Remark]:
    remarks = []
    for number, line in enumerate(lines, 1):
        if "#" in line and (match := _END_COMMENT.search(line)):
            kept = line[: match.start()]
            if any(map(looks_numeric, kept.split())):
                lines[number - 1], place = kept, f"line {number}"
                remarks.append(Remark(place, match[1].strip(), number, row=place))
    return remarks


def _separator(lines: list[str], decimal: str | None) -> str:
    lines = _without_prose(lines)
    data = [line.strip() for line in lines if re.search(r"\d", line)]
    words = [line for line in lines if not re.search(r"\d", line)]

    def splits(separator: str) -> bool:
        rows = (next(csv.reader([line], delimiter=separator)) for line in data)
        good = sum(len(row) > 1 and any(map(_is_result, row)) for row in rows)
        return 2 * good >= len(data) > 0

    # Without a header, tabs may only help spaces to align the columns.
    if not words and data and all(map(_TABS_AND_SPACES.fullmatch, data)):
        return " "
    # Tabs after commas only align the columns too.
    for separator in ";|" if all(re.search(r", *\t", line) for line in data) else "\t;|":
        if splits(separator):
            return separator
    # Free text, with commas in it, may follow numbers that spaces part.
    if data and "," not in "".join(words[-1:]) and all(map(_NUMBERS_THEN_TEXT.match, data)):
        return " "
    return _comma_or_blank(lines, data, words, decimal, splits(","))


def _comma_or_blank(
    lines: list[str], data: list[str], words: list[str], decimal: str | None, splits: bool
) -> str:
    if any("," in line.rstrip(", ") for line in words[-1:]) and all("," in x for x in data[-1:]):
        return ","
    if _are_spaced(data):
        return _blank(words)
    tokens = [token for line in data for token in line.split() if "," in token]
    could_be_marks = all(re.fullmatch(r'"?[^,.]*\d,\d[^,.]*"?', token) for token in tokens)
    if not (tokens and could_be_marks):
        return "," if splits or "," in "".join(lines) else _blank(words)
    if decimal == "." or not all(looks_numeric(token.strip('"')) for token in tokens):
        return ","
    if decimal is None and not words and not re.search(r"\s", "".join(data)):
        problem = f"'{brief(data[0])}' may be two columns, or have a decimal comma"
        raise refusal(problem, "--separator comma", "--decimal comma")
    return _blank(words)


def _are_spaced(data: list[str]) -> bool:
    """Whether most lines have no comma outside quotes, and a number after a space."""
    unquoted = [re.sub(r'"[^"]*"', lambda m: re.sub('[",]', "", m[0]), line) for line in data]
    spaced = [x for x in unquoted if "," not in x and any(map(looks_numeric, x.split()[1:]))]
    return 2 * len(spaced) > len(data) and not all(map(looks_numeric, spaced))


def _is_result(cell: str) -> bool:
    """Whether a cell is a number, or one that brackets follow, as in "1.3 (0.9, 1.7)"."""
    return looks_numeric(cell.strip()) or bool(_WITH_BRACKETS.fullmatch(cell.strip()))


def _blank(words: list[str]) -> str:
    """The separator when no row of numbers shows one: that of the header, if it has any."""
    return next((s for s in "\t;|" if any(s in line.strip() for line in words)), " ")


def _without_prose(lines: list[str]) -> list[str]:
    """The lines that are not sentences, whose commas say nothing of the separator."""
    sentence = re.compile(r'[^\t;|"]*[^\W\d]{2},? [a-z]{2,},? [a-z]{2,}[^\t;|"]*')

    def is_prose(line: str) -> bool:
        parts = re.split("[ ,]+", line.strip())
        if not sentence.fullmatch(line[:300]) or re.search(r",\S", line):
            return False
        return not looks_numeric(parts[-1]) and sum(map(looks_numeric, parts)) < 2

    kept = [line for line in lines if not is_prose(line)]
    return kept if len(kept) > 2 else lines


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        yield from _spaced_rows(lines)
        return
    # Some writers, HEPData's older ones among them, put each header in single quotes.
    first = next(filter(str.strip, lines), "")
    single = re.fullmatch(rf"'[^']*'(?:{re.escape(separator)}'[^']*')+", first.strip())
    reader = csv.reader(
        (line + "\n" for line in lines),
        delimiter=separator,
        quotechar="'" if single else '"',
        skipinitialspace=True,
    )
    start = 1
    try:
        for record in reader:
            if len(record) > limits.COLUMNS:
                check_shape(1, len(record))
            if reader.line_num > start and _runs_on(record, separator, reader.line_num, lines):
                raise InputError(f"line {start}: a quotation mark is not closed")
            cells = list(map(str.strip, record))
            if cells and (cells[0][:1].isalnum() or not all(map(_RULE_OR_BLANK.fullmatch, cells))):
                yield Row(f"line {start}", cells, start)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start}: {error}") from error


def _runs_on(record: list[str], separator: str, last: int, lines: list[str]) -> bool:
    """Whether a quoted cell of several lines has swallowed rows, or the end of the file."""
    if last == len(lines) and record[-1].endswith("\n") and '"' not in lines[-1]:
        return True
    inner = [line for cell in record if "\n" in cell for line in cell.split("\n")]
    pieces = [[piece.strip() for piece in line.split(separator)] for line in inner]
    return any(len(row) >= len(record) > 1 and any(map(looks_numeric, row[1:])) for row in pieces)


def _spaced_rows(lines: list[str]) -> Iterator[Row]:
    numbered = [(k, line.strip()) for k, line in enumerate(lines, 1) if line.strip(" \t-=")]
    check_shape(1, max((len(x.split()) for _, x in numbered if len(x) > limits.COLUMNS), default=0))
    # Aligned columns, two or more spaces apart, may hold single spaces in a cell.
    aligned = [re.split(r" *\t[ \t]*| {2,}", line) for _, line in numbered]
    body = aligned[-_SAMPLE:][1:] or aligned
    keep_spaces = _are_aligned(body)
    rows = []
    for (_, line), cells in zip(numbered, aligned, strict=True):
        whole = keep_spaces and len(cells) == len(body[0]) and '"' not in line
        words = cells if whole else _words(line)
        # Read as a row, "# 1 31.2 0.4" has the label "# 1". In a header, "#" names a column.
        marked = line[0] in "#%/" and any(map(looks_numeric, words))
        rows.append(_with_its_mark(words) if marked else words)
    rows = with_blank_cells([lines[number - 1] for number, _ in numbered], rows)
    for (number, _), cells in zip(numbered, rows, strict=True):
        yield Row(f"line {number}", cells, number)


def _are_aligned(rows: list[list[str]]) -> bool:
    if len({len(cells) for cells in rows}) != 1 or len(rows[0]) < 2:
        return False
    numbered = all(any(map(looks_numeric, cells[-2:])) for cells in rows)
    return numbered and not any(_is_several(cell) for cells in rows for cell in cells)


def _is_several(cell: str) -> bool:
    """Whether a piece of a line is two numbers, so that single spaces part columns too."""
    words = _words(cell)
    numbers = sum(looks_numeric(word) or bool(_DATE.fullmatch(word)) for word in words)
    return numbers > 1 and looks_numeric(words[0]) and not looks_numeric(cell)


def _words(line: str) -> list[str]:
    """Split at spaces, but keep "1.2 ± 0.3 (stat)", "value (s)" and quoted text together."""
    cells: list[str] = []
    for quoted, bare in _WORD.findall(line):
        previous = cells[-1] if cells else ""
        # A line that is all in brackets holds a unit for each column.
        bracket = bare.startswith(("(", "[")) and not re.fullmatch(
            r"[#%/ ]*([(\[]\S*[)\]] *)+", line
        )
        continues = bracket or bare.startswith(_JOINS) or previous.endswith(_JOINS)
        unclosed = sum(map(previous.count, "([")) > sum(map(previous.count, ")]"))
        asymmetric = bare[:1] in "+-−" and re.search(r"(±|\+-|\+/-| \+)\s*[\d.,]+$", previous)
        if cells and bare and (continues or unclosed or asymmetric):
            cells[-1] += " " + bare
        else:
            cells.append(bare or quoted.replace('""', '"'))
    return cells
