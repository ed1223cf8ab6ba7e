"""LaTeX tables: tabular and its kin, and AASTeX's deluxetable."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise

from ..notation import looks_numeric
from .grid import Grid, Remark, Row, check_shape

# A group in braces, with groups inside it to three levels.
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"
_KINDS = r"(?:tabular[xy]?|longtable|array|deluxetable|supertabular|tblr)\*?"
_BEGIN = re.compile(rf"\\begin\{{({_KINDS})\}}((?:\s*\[[^\]]*\]|[ \t]*{_GROUP}){{0,3}})")
_PROSE = re.compile(
    rf"\\(?:(?:table)?caption|tablecomments|tablefoot|footnote|tablenotetext\s*({_GROUP}))"
    rf"\s*(?:\[[^\]]*\])?({_GROUP})"
)
_RULES = re.compile(
    r"\\(?:(?:begin|end)\{\w+\*?\}|(?:top|mid|bottom)rule(?:\[.*?\])?|hline|tableline|centering|"
    r"addlinespace(?:\[.*?\])?|c(?:line|midrule)(?:\(\w*\))?\{.*?\}|end(?:first)?head|"
    rf"end(?:last)?foot|(?:noalign|label|rowcolor|vspace|tablerefs)\s*{_GROUP})"
)
_ROW_END = re.compile(r"\\\\\*?(?:\[[^\]]*(?:pt|ex|em|mm|cm)\])?|\\(?:tabularnewline|cr|nl)\b")
_SPAN = re.compile(rf"\\multicolumn\s*\{{(\d{{1,3}})\}}\s*{_GROUP}\s*({_GROUP})")
_WRAPPER = re.compile(
    r"\\(?:textbf|textit|emph|textrm|colhead|makecell|thead|mbox|cutinhead|sidehead|"
    rf"multirow\s*{_GROUP}\s*{_GROUP})\s*({_GROUP})"
)
# The comments of plain text count too, but for a row that is labelled "#1".
_COMMENT = re.compile(r"(?m)^\s*?#(?!\w+\s*&).*|(?<!\\)%.*")
_SIUNITX = rf"\\(?:SI|qty)\s*({_GROUP})\s*({_GROUP})"


def grids(text: str, errors: Collection[str] = ()) -> list[Grid]:
    r"""A grid for each table in the text, or none if it is not LaTeX.

    Glued columns become one cell and keep their numbers, unless `errors` names one of them.
    With "none" among `errors`, the glued errors are dropped.
    """
    if "&" not in text or "\\" not in text:
        return []
    original, text = text, _COMMENT.sub(lambda match: _blank(match[0]), text)
    starts = [match for match in _BEGIN.finditer(text) if not _is_inside_a_cell(text, match)]
    if not starts and not re.search(r"(?m)(?<!\\)&.*\\\\", text[:100_000]):
        return []
    found, above = [], 0
    marks: list[re.Match[str] | None] = [*starts, None] if starts else [None, None]
    for begin, following in pairwise(marks):
        start, limit = begin.end() if begin else 0, following.start() if following else len(text)
        end = text.find(rf"\end{{{begin[1]}}}", start, limit) if begin else -1
        end = limit if end < 0 else end
        # Captions and notes belong to the float around the table.
        closing = re.compile(r"\\end\{table\*?\}").search(text, end, limit)
        below = closing.end() if closing else end if following else limit
        grid = _grid(text, start, end, begin[2] if begin else "", errors)
        grid.remarks += _remarks(original, text, above, start, end, below)
        found.append(grid)
        above = below
    return found


def _blank(text: str) -> str:
    """Spaces in place of some text, so that what follows keeps its line and position."""
    return re.sub(r"[^\n]", " ", text)


def _is_inside_a_cell(text: str, begin: re.Match[str]) -> bool:
    """Whether a tabular only breaks the lines of a cell, as table editors write it."""
    return bool(re.fullmatch(r"(\[.\])?\{@\{\}.@\{\}\}", begin[2].strip()))


def _remarks(
    original: str, text: str, above: int, start: int, end: int, below: int
) -> Iterator[Remark]:
    def remark(position: int, words: str) -> Remark:
        line = text.count("\n", 0, position) + 1
        return Remark(f"line {line}", " ".join(words.split()), line)

    for match in _PROSE.finditer(text, above, below):
        mark = match[1][1:-1] + ") " if match[1] else ""
        yield remark(match.start(), mark + match[2][1:-1])
    for match in re.compile(r"(?<!\\)%+([^&\n]*)$", re.M).finditer(original, above, below):
        yield remark(match.start(), match[1])
    for first, last in ((max(above, start - 2000), start), (end, min(below, end + 2000))):
        outside = _PROSE.sub(lambda match: _blank(match[0]), text[first:last])
        for match in re.finditer(r".*[a-z]{2} [a-z]{2}.*", outside):
            yield remark(first + match.start(), re.sub(r"\\item\s*\[(.*?)\]", r"\1)", match[0]))


def _grid(text: str, start: int, end: int, arguments: str, errors: Collection[str]) -> Grid:
    body = _PROSE.sub(lambda match: _blank(match[0]), text[start:end])
    if "\\startdata" in body:
        body = _deluxe_rows(body)
    body = re.sub(
        r"\\begin\{tabular\}(?:\[.\])?\{@\{\}.@\{\}\}(.*?)\\end\{tabular\}",
        lambda match: match[1].replace("\\\\", " "),
        body,
    )
    grid, line = Grid([], ["a LaTeX table"], separator="&"), text.count("\n", 0, start) + 1
    for count, part in enumerate(_ROW_END.split(_RULES.sub(lambda m: _blank(m[0]), body)), 1):
        first = line + part[: len(part) - len(part.lstrip())].count("\n")
        line += part.count("\n")
        check_shape(count, part.count("&"))
        cells = _cells(part)
        filled = [cell for cell in cells if cell]
        if len(filled) > 1 or (filled and looks_numeric(filled[0])) or (filled and "&" in part):
            grid.rows.append(Row(f"line {first}", cells, count))
        elif filled:
            grid.remarks.append(Remark(f"line {first}", filled[0], first))
    return _glued(grid, arguments, errors)


def _glued(grid: Grid, arguments: str, errors: Collection[str]) -> Grid:
    joints, wanted = _joints(arguments), {name.lower() for name in errors}
    signs = [k for k, joint in joints.items() if "±" in joint]
    names = {row.cell(k).lower() for row in grid.rows[:3] for k in signs}
    if wanted & {*names, *(str(k + 1) for k in signs)}:
        joints = {k: joint for k, joint in joints.items() if k not in signs}
    elif "none" in wanted:
        joints |= dict.fromkeys(signs, "")
    grid.glued = {k for k in signs if k in joints}
    grid.rows = [row._replace(cells=_joined(row.cells, joints)) for row in grid.rows]
    return grid


def _deluxe_rows(body: str) -> str:
    """A deluxetable's head and data as the rows of a tabular, each on its own line still."""
    before, _, data = body.partition("\\startdata")
    head = re.search(rf"\\tablehead\s*({_GROUP})", before)
    if head:
        kept = _blank(before[: head.start(1)]) + head[1][1:-1] + "\\\\"
        before = kept + _blank(before[head.end() :])
    data = re.sub(rf"\\(?:cutinhead|sidehead)\s*{_GROUP}", lambda m: m[0] + "\\\\", data)
    return (before if head else _blank(before)) + data.partition("\\enddata")[0]


def _joints(arguments: str) -> dict[int, str]:
    r"""The columns that are glued to the one before by @{$\pm$} or @{.}, with that sign."""
    groups = re.findall(_GROUP, arguments)
    layout = groups[-1][1:-1] if groups else ""
    layout = re.sub(rf"\*\{{(\d\d?)\}}({_GROUP})", lambda m: m[2][1:-1] * int(m[1]), layout)
    joints, count = {}, 0
    for token in re.findall(rf"[@!<>]\s*{_GROUP}|[a-zA-Z](?:\[.*?\]|{_GROUP})*", layout):
        if token[0].isalpha():
            count += 1
        elif token[0] in "@!" and re.search(r"\\pm|±", token):
            joints[count] = " ± "
        elif re.fullmatch(r"@\{\$?[.,]\$?\}", token):
            joints[count] = token.strip("@{}$")
    return joints


def _cells(row: str) -> list[str]:
    cells = []
    for cell in re.split(r"(?<!\\)&", row.replace("\\twocolhead", "\\multicolumn{2}{c}")):
        span = _SPAN.search(cell)
        text = cell.replace(span[0], span[2][1:-1]) if span else cell
        cells += [_unmarked(text), *[""] * (int(span[1]) - 1 if span else 0)]
    return cells


def _joined(cells: list[str], joints: dict[int, str]) -> list[str]:
    joined = list(cells)
    for index in sorted(joints, reverse=True):
        if 0 < index < len(joined) and joined[index]:
            if joints[index]:  # without a sign, the cell is dropped
                joined[index - 1] += joints[index] + joined[index]
            joined[index] = ""
    return joined


def _unmarked(cell: str) -> str:
    cell = re.sub(r"\\(?:tablenotemark|tnote|tablefootmark)\s*\{(.*?)\}", r"^{\1}", cell)
    cell = re.sub(r"\\footnotemark\[(\w)\]", r"^{\1}", cell)
    cell = re.sub(r"\\(?:nodata|[lc]?dots)\b", "...", _WRAPPER.sub(lambda m: m[1][1:-1], cell))
    cell = re.sub(_SIUNITX, lambda m: m[1][1:-1] + " " + m[2][1:-1].replace("\\", ""), cell)
    citation = r"~?\\cite\w*(?:\[.*?\])*\{(.*?)\}"
    # A citation is dropped, unless it is all that names the row.
    cell = re.sub(citation, "", cell).strip() or re.sub(citation, r"\1", cell)
    return " ".join(re.sub(r"\\([&_#])", r"\1", cell).replace("~", " ").split())
