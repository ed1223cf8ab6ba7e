"""Tables for LaTeX. They need only booktabs, and are plain ASCII whatever the labels are."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import compress, pairwise

from .blocks import Block, Bullets, Code, Facts, Lead, Medium, Section, Table, Warnings
from .text import plain

_PREAMBLE_NOTE = (
    r"% \input this file. It needs \usepackage{booktabs}; with graphicx, a wide table is shrunk."
)
# The table is in box 0. Without graphicx, one that is too wide stands out equally on both sides.
_FITTED = (
    r"  \ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}",
    r"    \else\typeout{Overfull table: load graphicx to shrink it}\fi\fi",
    r"  \makebox[\linewidth]{\usebox0}",
)

# Heights in points, and characters to a line, on a page of the 10-point article class.
_PAGE, _RULES, _ROW, _HEADING, _CAPTION_LINE, _NOTE_LINE = 530, 40, 11, 16, 12, 9.5
_CAPTION_LETTERS, _NOTE_LETTERS, _CELL_LETTERS = 65, 75, 22
# Rows with raised and lowered errors need this much more height.
_STRETCH = 1.25
# LaTeX can hold only a few dozen floats before it must place them.
_FLOATS_HELD = 12
# A column of text with more characters than this is set as a paragraph.
_WRAPPED_COLUMN = 30

_NUMBER = re.compile(r"\(?[-+<>]?\d(?:[-+±\d.(), \[\]]|e[-+]?\d)*")
_NUMBER_IN_PROSE = re.compile(
    r"((?<![\w^])\(?-?\d+(?:\.\d+)?(?: ± [\d.]+| \+[\d.]+ -[\d.]+|\([-+\d]+\))?\)?(?:e-?\d+)?)"
)
# The two sides of "881.0 +1.6 -1.3" and of "881.0(+16-13)".
_SIDES = re.compile(r" (\+[\d.]+) (-[\d.]+)|(?<=\()(\+\d+)(-\d+)")
_SYMBOLS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*`"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "±": r"$\pm$",
    "−": "$-$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "°": r"$^\circ$",
    "–": "--",
    "—": "---",
    "’": "'",
    "‘": "`",
    "“": "``",
    "”": "''",
    **{letter: rf"{{\{name}}}" for letter, name in zip("øØłŁı", "oOlLi", strict=True)},
    **{"ß": r"{\ss}", "æ": r"{\ae}", "Æ": r"{\AE}", "œ": r"{\oe}"},
    **{raised: f"$^{{{c}}}$" for raised, c in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
}
# Combining marks, and the accent command for each.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def render(sections: Iterable[Section]) -> str:
    r"""A float for each table. Text goes beneath a table of its section, or the nearest one."""
    floats: list[tuple[Table, str, list[str]]] = []
    waiting: list[str] = []
    for section in sections:
        for block in section.shown(Medium.LATEX):
            if isinstance(block, Table):
                floats.append((block, section.title, waiting))
                waiting = []
            else:
                waiting += _sentences(block)
            if floats and floats[-1][1] == section.title:
                floats[-1][2].extend(waiting)
                waiting = []
    if floats:
        floats[-1][2].extend(waiting)
    written = [text for each in floats for text in _floats(*each)]
    for position in range(_FLOATS_HELD, len(written), _FLOATS_HELD):
        written[position] = "\\clearpage\n" + written[position]
    return "".join([_PREAMBLE_NOTE + "\n", *written])


def _sentences(block: Block) -> list[str]:
    """A block as paragraphs of LaTeX."""
    match block:
        case Lead():
            # It will be quoted, so its numbers are set as in the tables. They are the odd parts.
            parts = _NUMBER_IN_PROSE.split(f"{block.text}. {block.explanation}")
            return ["".join((_number if k % 2 else escape)(part) for k, part in enumerate(parts))]
        case Warnings():
            texts = [f"Warning: {item.rstrip('.')}." for item in block.items]
        case Bullets():
            texts = list(block.items)
        case Facts():
            texts = [f"{name}: {value}" for name, value in block.items.items()]
        case Code():
            texts = block.text.splitlines()
        case _:
            texts = [str(block)]
    return list(map(escape, texts))


def escape(text: object) -> str:
    r"""`text` as LaTeX that prints it. A character that pdflatex lacks prints as its code point."""
    # Two hyphens in a row would be joined into a dash.
    parts = re.split("(?<=-)(?=-)", unicodedata.normalize("NFC", plain(text)))
    return "{}".join("".join(map(_character, part)) for part in parts)


@cache
def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base in _GREEK and not marks:
        name = unicodedata.name(base).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if base.isupper() else name.lower()}$"
    if base.isascii() and all(mark in _ACCENTS for mark in marks):
        text = _character(base)
        for mark in marks:
            text = f"\\{_ACCENTS[mark]}{{{text}}}"
        return text
    return f"{{[U+{ord(character):04X}]}}"


def _number(text: str) -> str:
    r"""A number, with any errors, as mathematics. Anything else stays text."""
    if not _NUMBER.fullmatch(text):
        return escape(text)
    text = _SIDES.sub(lambda sides: "^{{{}}}_{{{}}}".format(*filter(None, sides.groups())), text)
    text = re.sub(r"e([-+]?\d+)", lambda power: rf"\times10^{{{int(power[1])}}}", text)
    # A sign that is left after a number belongs to an error, and must not be spaced as a sum.
    text = re.sub(r"(?<=[\d )])([-+])", r"{\1}", text)
    return "$" + text.replace(" ± ", r"\pm{}").replace(" ", r"\ ") + "$"


def _lines(text: str, letters: int) -> int:
    return max(1, math.ceil(len(text) / letters))


def _pieces(heights: Sequence[float], room: float) -> list[range]:
    """Runs of the items with these `heights`, each of which fits in `room`."""
    starts, used = [0], 0.0
    for position, height in enumerate(heights):
        if used + height > room and position > starts[-1]:
            starts, used = [*starts, position], 0.0
        used += height
    return [range(start, stop) for start, stop in pairwise([*starts, len(heights)]) if stop > start]


def _floats(content: Table, title: str, notes: Sequence[str]) -> Iterator[str]:
    """A captioned `table` with `notes` beneath; several, if one would not fit on a page."""
    header, rows, numeric = content.as_text()
    caption = f"{title}. {content.closing}".strip(". ") + "."
    # The first column holds names, and a name such as 1e5 stays as typed.
    numeric = [False, *numeric[1:]]
    wrapped = [
        not number and max(map(len, column)) > _WRAPPED_COLUMN
        for number, column in zip(numeric, zip(header, *rows, strict=True), strict=True)
    ]
    layout = "".join(
        "r" if number else r"p{0.32\linewidth}" if wrap else "l"
        for number, wrap in zip(numeric, wrapped, strict=True)
    )
    stretch = _STRETCH if any(_SIDES.search(text) for row in rows for text in row) else 1

    def heading(position: int) -> list[str]:
        if position not in content.headings:
            return []
        text = escape(content.headings[position])
        return [rf"    \addlinespace\multicolumn{{{len(header)}}}{{@{{}}l}}{{\itshape {text}}} \\"]

    def line(row: Sequence[str]) -> str:
        cells = ((_number if n else escape)(text) for text, n in zip(row, numeric, strict=True))
        return "    " + " & ".join(cells) + r" \\"

    def height(position: int) -> float:
        lines = [_lines(text, _CELL_LETTERS) for text in compress(rows[position], wrapped)]
        above = _HEADING if position in content.headings else 0
        return stretch * (_ROW * max(lines, default=1) + above)

    def tabular(positions: range) -> list[str]:
        return [
            rf"  \caption{{{'Continued.' if positions.start else escape(caption)}}}",
            r"  \smallskip",
            *([rf"  \renewcommand{{\arraystretch}}{{{stretch}}}"] if stretch > 1 else []),
            rf"  \sbox0{{\begin{{tabular}}{{@{{}}{layout}@{{}}}}",
            r"    \toprule",
            line(header),
            r"    \midrule",
            *(text for row in positions for text in (*heading(row), line(rows[row]))),
            r"    \bottomrule",
            r"  \end{tabular}}",
            *_FITTED,
        ]

    # The rows and then the notes fill one float after another.
    heights = [*map(height, range(len(rows)))]
    heights += [_NOTE_LINE * _lines(note, _NOTE_LETTERS) for note in notes]
    room = _PAGE - _RULES - _CAPTION_LINE * _lines(caption, _CAPTION_LETTERS)
    for piece in _pieces(heights, room):
        positions = range(piece.start, min(piece.stop, len(rows)))
        beneath = [notes[item - len(rows)] for item in piece if item >= len(rows)]
        lines = [r"\begin{table}[htbp]", r"  \centering\small"]
        if positions:
            lines += tabular(positions)
        else:
            beneath.insert(0, r"\textit{Notes to the table, continued.}")
        if beneath:
            lines.append(r"  \par\smallskip\parbox{\linewidth}{\footnotesize\raggedright")
            lines += [rf"    {note}\par" for note in beneath] + ["  }"]
        yield "\n".join([*lines, r"\end{table}", ""])
