"""What a column's header says about it, and which row is the header."""

import re
from dataclasses import dataclass, replace

from ..errors import InputError
from .grid import Grid, Row
from .notation import looks_numeric, relative_power
from .numerals import tidy

# Within a role, earlier names are preferred.
NAMES = {
    "value": "value values measuredvalue measuredvalues centralvalue yi result results estimate "
    "mean measurement measurements measured val central effect x y",
    "label": "label labels name lab laboratory labname study experiment author authors institute "
    "participant collaboration id source reference ref slab",
    "group": "group groups method technique type category class",
    "dof": "dof df degreesoffreedom ndf nu ν nueff",
    "year": "year years yr date",
    "quantity": "quantity pdgid observable measurand",
    "factor": "k coveragefactor",
    "included": "included include use used",
    "unit": "unit units",
    "count": "n samplesize",
    "index": "index idx no nr num number row i run unnamed",
}
_ROLES = {name: role for role, names in NAMES.items() for name in names.split()}
_ERROR = re.compile(
    r"(?:std|standard|[xy])?(?:unc(?:ert(?:ainty|ainties)?)?|err(?:ors?)?|dev(?:iation)?)"
    r"|sigma|σ|sei?|sem|sd|std|stdev|u|uc|ux|d[xy]|δ[xy]?|plusminus"
)
_COMPONENT = re.compile(r"stat(?:s|istical)?|sys(?:t|tematic|tematics)?|theory|theo|lumi")
_SIGMAS = re.compile(r"(?<![\d.])(\d)[ _-]?(?:σ|sigma|sd|se)(?![a-z])", re.I)
_PLUS = {"plus", "p", "pos", "up", "upper", "hi", "high"}
_MINUS = {"minus", "m", "n", "neg", "down", "dn", "lo", "low", "lower"}
_BOUND = {"lower", "upper", "low", "high", "lo", "hi", "min", "max", "ci", "lb", "ub"}
_NOT_A_SIZE = {"bound", "bounds", "limit", "limits", "ci", "lb", "ub"}
_FILLER = {
    "standard",
    "std",
    "total",
    "tot",
    "combined",
    "abs",
    "absolute",
    "of",
    "value",
    "x",
    "y",
}
_SEARCHED_ROWS = 100
# Enough units to tell a row or a column of them from labels.
UNIT = re.compile(r"([afpnµμumckMGT]?(eV|s|Hz|m|g|K|b|V|J|W|Pa|Bq|mol|L)(/\w+)?|%|ppm|min|h|yr)")


@dataclass(frozen=True)
class Column:
    """A column and its `role`: a key of NAMES, "error", "bound", or "" if unknown.

    An error column has a `component` (empty for the whole uncertainty), may be one `side` of it,
    and has a `form`: "standard", "variance", "expanded" or "relative".
    """

    index: int
    title: str
    role: str = ""
    key: str = ""
    unit: str = ""
    component: str = ""
    side: str = ""
    form: str = "standard"
    factor: float | None = None

    def __str__(self) -> str:
        return f"'{self.title}'" if self.title else f"column {self.index + 1}"


def classify(index: int, title: str) -> Column:
    """Recognise a header, in any case and with its unit in brackets."""
    text = re.sub(r"[$\\{}]|mathrm", "", tidy(title))
    factor = re.search(r"\bk ?= ?(\d+(?:[.,]\d+)?)", text, flags=re.I)
    text = re.sub(r"[(\[] *[)\]]", "", text.replace(factor[0], "")) if factor else text
    text = re.sub(r"^(?:sigma|σ|se|u) ?(?:\^|\*\*) ?2\b", "variance", text, flags=re.I)
    if sigmas := _SIGMAS.search(text):
        factor, text = factor or sigmas, text.replace(sigmas[0], " sigma ")
    unit = ""
    for bracket in re.finditer(r"[(\[]([^()\[\]]*)[)\]]|\s/\s?(\S+)$|(%)", text):
        inside = next(filter(None, bracket.groups()), "").strip(" ,")
        if not (_COMPONENT.fullmatch(inside.lower().rstrip(".")) or inside in ("+", "-", "x")):
            unit = unit if inside == "sigma" else inside
            text = text.replace(bracket[0], " ")
    signed = re.sub(r"±|\+ ?/? ?-", " plusminus ", text.strip()).replace("+", " plus ")
    signed = re.sub(r"^-|-\)?$", " minus ", signed)
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", signed).lower())
    key = "".join(words)
    column = Column(index, title, key=key, unit=unit)
    if not key or re.fullmatch(r"unnamed\d*", key):
        return replace(column, role="index" if title.strip() in ("#", "") or key else "")
    if key in _ROLES:
        return replace(column, role=_ROLES[key])
    capital = bool(re.match(r"U(?![A-Za-z])", text))
    error = _error_column(column, [key] if _ERROR.fullmatch(key) else words, capital)
    if error and (factor or "95" in unit):
        given = float(factor[1].replace(",", ".")) if factor else None
        return replace(error, form="expanded", factor=given, unit="" if "95" in unit else unit)
    bound = bool(set(words) & (_BOUND | _NOT_A_SIZE))
    return error or replace(column, role="bound" if bound else "")


def _error_column(column: Column, words: list[str], capital_u: bool) -> Column | None:
    named = [word for word in words if _COMPONENT.fullmatch(word)]
    variance = bool({"vi", "var", "variance"} & set(words))
    sign_alone = words in (["plus"], ["minus"], ["up"], ["down"])
    expanded = capital_u or "expanded" in words
    if set(words) & _NOT_A_SIZE or not (
        named or variance or sign_alone or expanded or any(map(_ERROR.fullmatch, words))
    ):
        return None
    side = "plus" if set(words) & _PLUS else "minus" if set(words) & _MINUS else ""
    relative = bool({"rel", "relative", "fractional"} & set(words))
    unit = next((w for w in words if relative_power(w) is not None), column.unit)
    unit = "%" if {"percent", "pct"} & set(words) else unit
    expanded = expanded or "95" in words
    known = _PLUS | _MINUS | _FILLER | {"rel", "relative", "percent", "pct", "expanded", "95", unit}
    rest = [w for w in words if w not in known and not _ERROR.fullmatch(w)]
    component = "syst" if named and named[0].startswith("sys") else "".join(named)[:4]
    component += "".join(w for w in rest if w not in (*named, "vi", "var", "variance"))
    form = "variance" if variance else "expanded" if expanded else "standard"
    form = "relative" if relative and form == "standard" else form
    return replace(column, role="error", component=component, side=side, form=form, unit=unit)


def _recognised(cells: list[str]) -> int:
    return sum(classify(0, cell).role not in ("", "index") for cell in cells if cell.strip("-"))


def split_header(grid: Grid) -> tuple[list[Column], list[Row]]:
    """The columns and the data rows. Without a header, the columns have no titles."""
    header, rows = grid.header, grid.rows
    if header is None:
        header, rows = _find_header(grid)
    if not rows:
        raise InputError("the table has no rows; at least two measurements are needed")
    if header is None:
        grid.notes.append("no header")
        width = max(len(row.cells) for row in rows)
        return [Column(index, "") for index in range(width)], rows
    if (cells := [cell for cell in rows[0].cells if cell]) and all(
        re.fullmatch(r"[(\[]\D[^()]*[)\]]|-", cell) or UNIT.fullmatch(cell) for cell in cells
    ):
        units = [rows[0].cell(k).strip("()[]-") for k in range(len(header))]
        header = [f"{t} ({unit})" if unit else t for t, unit in zip(header, units, strict=True)]
        grid.notes.append(f"units from {rows[0].place}")
        rows = rows[1:]
    columns = [classify(index, title) for index, title in enumerate(header)]
    rows = [row for row in rows if row.cells != header]
    while rows and _is_footnote(rows[-1]):
        grid.notes.append(f"skipped as a footnote: {rows.pop().place}")
    if not rows:
        raise InputError("the table has no rows; at least two measurements are needed")
    return columns, [_fitted(row, columns, grid.separator) for row in rows]


def _is_footnote(row: Row) -> bool:
    numbers = sum(map(looks_numeric, row.cells))
    start = r"\*|(source|notes?|exported|generated|created|printed)\b"
    return not numbers and bool(re.match(start, row.cells[0], flags=re.I))


def _find_header(grid: Grid) -> tuple[list[str] | None, list[Row]]:
    rows, top = grid.rows, grid.rows[:_SEARCHED_ROWS]
    numbers = [sum(looks_numeric(c) and not _SIGMAS.match(c) for c in row.cells) for row in top]
    start = next((k for k, count in enumerate(numbers) if count > 1), len(top))
    scores = {k: _recognised(top[k].cells) for k in range(start) if not numbers[k]}
    first = next((k for k, count in enumerate(numbers) if count), len(top))
    # A header has the most known names, and of equals the one just above the first number.
    best = max(scores, key=lambda k: (scores[k], k < first, k), default=None)
    if best is not None and (scores[best] or best < first):
        filled = sum(map(bool, top[best].cells))
        if scores[best] > 1 or filled > 1 or sum(map(bool, rows[-1].cells)) == 1:
            if best:
                grid.notes.append(f"skipped as titles: all above {top[best].place}")
            return top[best].cells, rows[best + 1 :]
    if first and first < len(top):
        grid.notes.append(f"skipped as titles: all above {top[first].place}")
        rows = rows[first:]
    if grid.comment and rows and len(grid.comment) == len(rows[0].cells):
        names = not any(map(looks_numeric, grid.comment))
        if names and _recognised(grid.comment) >= min(2, len(grid.comment)):
            grid.notes.append("the header is the comment above the rows")
            return grid.comment, rows
    return None, rows


def _fitted(row: Row, columns: list[Column], separator: str) -> Row:
    """The row, which must not have more cells than the header unless its label has spaces."""
    surplus = len(row.cells) - len(columns)
    if surplus <= 0 or not any(row.cells[len(columns) :]):
        return row
    if separator == " " and columns[0].role == "label":
        label, rest = row.cells[: surplus + 1], row.cells[surplus + 1 :]
        digit_group = re.fullmatch(r"-?\d{1,3}", label[-1]) and re.match(r"\d{3}(?!\d)", rest[0])
        if not digit_group and not any(re.fullmatch(r"-?\d*[.,]\d+", word) for word in label):
            return Row(row.place, [" ".join(label), *rest])
    hints = {",": "quote decimal commas and labels", " ": "quote cells that hold spaces"}
    raise InputError(
        f"{row.place} has {len(row.cells)} cells, but the header has {len(columns)}; "
        f"{hints.get(separator, 'give every column a header')}, or name the --separator"
    )
