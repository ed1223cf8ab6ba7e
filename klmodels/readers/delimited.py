"""Text files: their encoding, their separator, and their cells."""

import codecs
import csv
import re
from collections.abc import Iterator

from ..errors import InputError
from .grid import Grid, Row
from .notation import looks_numeric
from .options import ReadOptions

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_COMMENT = re.compile(r'\s*"?(?:#(?![A-Z/0]+[!?]|N/A)|%|//)')
_SAMPLE = 200
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_JOINS = ("±", "+-", "+/-", r"\pm", "×")
_LATEX_RULES = re.compile(
    r"\\(?:begin\{(?:tabular|longtable|array)[x*]?\}.*|end\{\w+\*?\}|"
    r"(?:top|mid|bottom)rule|hline|addlinespace(?:\[.*?\])?|c(?:line|midrule)(?:\(\w*\))?\{.*?\})"
)


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and how it was decoded."""
    name = encoding or next((n for mark, n in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if name is None and head.count(0) > len(head) // 4:
        name = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, how = data.decode(name or "utf-8"), (name or "utf-8").upper()
    except LookupError:
        raise InputError(f"unknown encoding '{name}'; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if name:
            raise InputError(f"it is not {name} text ({error}); name it with --encoding") from None
        text, how = data.decode(errors="replace"), "UTF-8, with stray bytes shown as \ufffd"
        if 3 * text.count("\ufffd") > len(re.findall(r"[^\0-\x7f]", text)):
            text = data.decode("cp1252", errors="replace")
            how = "not UTF-8, so taken as Windows-1252 (if labels look wrong, use --encoding)"
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is not a text file or an xlsx workbook")
    text = re.sub("\r+\n|[\r\x85\u2028]", "\n", text)
    return re.sub(r"(?m)^```\w*$", "", text), how


def text_grid(text: str, options: ReadOptions) -> Grid:
    """Split delimited text, columns of whitespace, or a LaTeX tabular."""
    lines, separator = text.split("\n"), options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], flags=re.I):
        separator, lines[0] = separator or declared[1], ""
    comments = {k: line for k, line in enumerate(lines) if _COMMENT.match(line)}
    lines = ["" if k in comments else line for k, line in enumerate(lines)]
    filled = [line for line in lines[: 50 * _SAMPLE] if line.strip()][:_SAMPLE]
    if separator is None and any(re.search(r"(?<!\\)&.*\\\\", line) for line in filled):
        return Grid(list(_latex_rows(lines)), ["a LaTeX table"], separator="&")
    separator = separator or _separator(filled, options.decimal)
    rows = list(_rows(lines, separator))
    notes = [f"columns separated by {_SEPARATOR_NAMES.get(separator, repr(separator))}"]
    grid = Grid(rows, notes, separator=separator)
    if comments:
        numbers = ", ".join(str(k + 1) for k in list(comments)[:12]) + "..." * (len(comments) > 12)
        notes.append(f"skipped as comments: line{'s' * (len(comments) > 1)} {numbers}")
        first = next((k for k, line in enumerate(lines) if line.strip()), 0)
        if above := [line for k, line in comments.items() if k < first]:
            bare = _COMMENT.sub("", above[-1], count=1)
            grid.comment = next((row.cells for row in _rows([bare], separator)), None)
    return grid


def _separator(lines: list[str], decimal: str | None) -> str:
    data = [line.strip() for line in lines if re.search(r"\d", line)]
    words = [line for line in lines if not re.search(r"\d", line)]

    def splits(separator: str) -> bool:
        rows = (next(csv.reader([line[:5000]], delimiter=separator)) for line in data)
        good = sum(len(row) > 1 and any(looks_numeric(c.strip()) for c in row) for row in rows)
        return 2 * good >= len(data) > 0

    for separator in "\t;|":
        if splits(separator):
            return separator
    if any("," in line.rstrip(", ") for line in words[-1:]) and all("," in x for x in data[-1:]):
        return ","
    tokens = [token for line in data for token in line.split() if "," in token]
    could_be_marks = all(re.fullmatch(r'"?[^,.]*\d,\d[^,.]*"?', token) for token in tokens)
    if not (tokens and could_be_marks):
        return "," if splits(",") or any("," in line for line in lines) else _blank(words)
    if decimal == "." or not all(looks_numeric(token.strip('"')) for token in tokens):
        return ","
    if decimal is None and not words and all(re.fullmatch(r"\S+", line) for line in data):
        raise InputError(
            f"'{data[0]}' is ambiguous: two columns, or a decimal comma? "
            "Say which with --separator comma or --decimal comma"
        )
    return _blank(words)


def _blank(words: list[str]) -> str:
    """The separator when no row of numbers shows one: that of the header, if it has any."""
    return next((s for s in "\t;|" if any(s in line.strip() for line in words)), " ")


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        yield from _spaced_rows(lines)
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cell.count(separator) and cell.count("\n") > 1 for cell in cells) or (
                record and reader.line_num == len(lines) > start and record[-1].endswith("\n")
            ):
                raise InputError(f"line {start}: a quotation mark is not closed")
            if any(cells) and not all(re.fullmatch(r":?-{3,}:?|", cell) for cell in cells):
                yield Row(f"line {start}", cells)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start}: {error}") from error


def _spaced_rows(lines: list[str]) -> Iterator[Row]:
    numbered = [(k, line.strip()) for k, line in enumerate(lines, 1) if line.strip(" \t-=")]
    # Aligned columns, two or more spaces apart, may hold single spaces in a cell.
    aligned = [re.split(r" *\t[ \t]*| {2,}", line) for _, line in numbered]
    body = aligned[-_SAMPLE:][1:] or aligned
    keep_spaces = len({len(cells) for cells in body}) == 1 and len(body[0]) > 1
    keep_spaces = keep_spaces and all(
        looks_numeric(cells[-1]) or looks_numeric(cells[-2]) for cells in body
    )
    for (number, line), cells in zip(numbered, aligned, strict=True):
        whole = keep_spaces and len(cells) == len(body[0]) and '"' not in line
        yield Row(f"line {number}", cells if whole else _words(line))


def _words(line: str) -> list[str]:
    """Split at spaces, but keep "1.2 ± 0.3 (stat)", "value (s)" and quoted text together."""
    cells: list[str] = []
    for quoted, bare in _WORD.findall(line):
        previous = cells[-1] if cells else ""
        continues = bare.startswith((*_JOINS, "(", "[")) or previous.endswith(_JOINS)
        unclosed = previous.count("(") > previous.count(")")
        asymmetric = bare[:1] in "+-−" and re.search(r"(±|\+-|\+/-| \+)\s*[\d.,]+$", previous)
        if cells and bare and (continues or unclosed or asymmetric):
            cells[-1] += " " + bare
        else:
            cells.append(bare or quoted.replace('""', '"'))
    return cells


def _latex_rows(lines: list[str]) -> Iterator[Row]:
    pending, start = "", 0
    for number, line in enumerate(lines, 1):
        if re.match(r"\s*\\begin\{(tabular|longtable|array)", line):
            pending = ""
        *ended, rest = re.split(r"\\\\(?:\[.*?\])?", re.sub(r"(?<!\\)%.*", "", line))
        if re.search(r"\\end\{(tabular|longtable|array)", rest) or number == len(lines):
            ended, rest = [*ended, rest], ""
        for part in ended:
            cells = re.split(r"(?<!\\)&", pending + " " + _LATEX_RULES.sub("", part))
            if len(cells) > 1:
                yield Row(f"line {start if pending.strip() else number}", [*map(_unmarked, cells)])
            pending = ""
        start = start if pending.strip() else number
        pending += " " + _LATEX_RULES.sub("", rest)


def _unmarked(cell: str) -> str:
    cell = re.sub(r"~?\\(?:cite\w*|label)\{.*?\}", "", cell)
    cell = re.sub(r"\\(?:textbf|textit|emph|multicolumn\{1\}\{.*?\})\{(.*)\}", r"\1", cell)
    return re.sub(r"\\([&_#])", r"\1", cell).replace("~", " ").strip()
