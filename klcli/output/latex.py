"""Tables for LaTeX. They need only booktabs, and are plain ASCII whatever the labels are."""

import re
import unicodedata
from collections.abc import Sequence

from .page import Table
from .text import grid, numeric_columns, plain

PREAMBLE_NOTE = r"% \input this file; it needs \usepackage{booktabs}."

_ROWS_PER_FLOAT = 32
_WRAPPED_COLUMN = 30
_NUMBER = re.compile(r"([-+<>]?\d+\.?\d*)(?:e([-+]?\d+))?")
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


def escape(text: object) -> str:
    r"""`text` as LaTeX that prints it. A character that pdflatex lacks prints as its code point.

    >>> print(escape("TR&D_96 Müller"))
    TR\&D\_96 M\"{u}ller
    """
    return "".join(map(_character, unicodedata.normalize("NFC", plain(text))))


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
    match = _NUMBER.fullmatch(text)
    if match is None:
        return escape(text)
    return f"${match[1]}$" if match[2] is None else rf"${match[1]}\times10^{{{int(match[2])}}}$"


def table(content: Table, notes: Sequence[str] = ()) -> str:
    """A captioned `table` with `notes` beneath; several, if one would not fit on a page."""
    header, rows = grid(content.header, content.rows)
    # The first column holds names, and a name such as 1e5 stays as typed.
    numeric = [False, *numeric_columns(len(header), rows)[1:]]
    wrapped = [
        max(map(len, column)) > _WRAPPED_COLUMN for column in zip(header, *rows, strict=True)
    ]
    layout = "".join(
        "r" if number else r"p{0.28\linewidth}" if wrap else "l"
        for number, wrap in zip(numeric, wrapped, strict=True)
    )

    def line(row: Sequence[str]) -> str:
        cells = ((_number if n else escape)(text) for text, n in zip(row, numeric, strict=True))
        return "    " + " & ".join(cells) + r" \\"

    step = _ROWS_PER_FLOAT // (3 if any(wrapped) else 1)
    lines = []
    for start in range(0, len(rows), step):
        lines += [
            r"\begin{table}[htbp]",
            r"  \centering\small",
            rf"  \caption{{{'Continued.' if start else escape(content.caption)}}}",
            r"  \smallskip",
            rf"  \begin{{tabular}}{{@{{}}{layout}@{{}}}}",
            r"    \toprule",
            line(header),
            r"    \midrule",
            *map(line, rows[start : start + step]),
            r"    \bottomrule",
            r"  \end{tabular}",
        ]
        if notes and start + step >= len(rows):
            lines.append(r"  \par\smallskip\parbox{\linewidth}{\footnotesize\raggedright")
            lines += [rf"    {escape(note)}\par" for note in notes] + ["  }"]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"
