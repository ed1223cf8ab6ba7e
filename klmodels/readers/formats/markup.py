"""Text tables that declare their own layout: Markdown, and Astropy's ECSV."""

import re
from dataclasses import replace

from ...errors import InputError
from ..options import ReadOptions
from .delimited import text_grid
from .grid import Grid, Remark, Row, check_shape
from .hepdata import load_yaml

_RULE = re.compile(r"(?=.*\|)(?=.*-)[ \t|:+-]+")


def markdown_grids(text: str) -> list[Grid]:
    """A grid for each Markdown table, with the prose around it as remarks."""
    if "|" not in text:
        return []
    lines = text.split("\n")
    heads = {k for k in range(1, len(lines)) if _RULE.fullmatch(lines[k]) and "|" in lines[k - 1]}
    if not heads:
        return []
    grids: list[Grid] = []
    prose: list[Remark] = []
    inside = False
    for number, line in enumerate(lines, 1):
        if number in heads and not inside:
            grids.append(Grid([], ["a Markdown table"], remarks=prose, separator="|"))
            prose, inside = [], True
        if inside and "|" in line:
            if not _RULE.fullmatch(line):
                grids[-1].rows.append(Row(f"line {number}", _cells(line), number))
        elif line.strip(" +-="):
            # Prose follows its table up to the next heading, and from there leads to the next.
            leads = prose or not grids or line.startswith("#")
            remark = Remark(f"line {number}", _prose(line), number)
            (prose if leads else grids[-1].remarks).append(remark)
            inside = False
        elif not line.strip():
            inside = (
                inside and "|" in "".join(lines[number : number + 1]) and number + 1 not in heads
            )
    if grids:
        grids[-1].remarks += prose
    return grids


def _prose(line: str) -> str:
    """A line without its emphasis, and with a footnote's mark as in plain text."""
    line = re.sub(r"^(?:\[\^(\w)\]:|<sup>(\w)</sup>)", r"\1\2) ", line.strip("#> "))
    return re.sub(r"(?<![\w*\\])(\*\*?|_)([^\s*_][^*_]*)\1", r"\2", line).replace("\\*", "*")


def _cells(line: str) -> list[str]:
    check_shape(1, line.count("|") - 1)
    # As between any other separators, what stands before the first bar is column 1.
    cells = re.split(r"(?<!\\)\|", line.strip().removesuffix("|"))
    return [_unmarked(cell.strip()) for cell in cells]


def _unmarked(cell: str) -> str:
    cell = re.sub(r"\[([^\]]*)\]\(\S*\)", r"\1", cell).replace("\\|", "|").replace("\\*", "*")
    cell = re.sub(r"(\*\*|__|`)(.+?)\1", r"\2", cell).replace("&plusmn;", "±")
    cell = re.sub(r"\[\^(\w)\]", r"^{\1}", cell)
    cell = re.sub(r"<sup>(.*?)</sup>", r"^{\1}", re.sub(r"<sub>(.*?)</sub>", r"_{\1}", cell))
    return re.sub(r"^([*_])(.+)\1$", r"\2", re.sub(r"<br ?/?>|&nbsp;", " ", cell)).strip()


def ecsv_grid(text: str, options: ReadOptions) -> Grid:
    """An ECSV table, with the units and descriptions of its columns."""
    head = re.match(r"(?:#.*\n)*", text + "\n")
    lines = head[0].split("\n")[1:] if head else []
    documents = load_yaml("\n".join(x[2:] for x in lines if not x.startswith("##")))
    about = documents[0] if documents and isinstance(documents[0], dict) else {}
    described = about.get("datatype")
    if not isinstance(described, list) or not all(isinstance(each, dict) for each in described):
        raise InputError("its ECSV header does not list the columns under 'datatype'")
    separator = options.separator or ("," if about.get("delimiter") == "," else " ")
    grid = text_grid(text, replace(options, separator=separator))
    grid.notes, grid.commented = ["an ECSV table"], []
    # What the list of columns says is handed over column by column, below.
    start = next((k for k, line in enumerate(lines, 2) if line.startswith("# meta:")), len(lines))
    grid.remarks = [remark for remark in grid.remarks if remark.number >= start]
    for column in described:
        grid.describe(str(column.get("name")), column.get("unit"), column.get("description"))
    return grid
