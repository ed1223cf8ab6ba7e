"""One known table, and ways to write and check it."""

import io
import math
import re
import shlex

from numpy.testing import assert_allclose

from klmodels import read

LABELS, VALUES, ERRORS = ["Aa", "Bb", "Cc"], [31.2, 31.5, 30.9], [0.4, 0.6, 0.8]
Z95 = 1.959963984540054  # Abramowitz and Stegun, table 26.5

_SWITCHES = {"log", "skip_missing", "transpose", "no_log", "no_root", "ignore_cell_units"}
_NUMBERS = {"bounds_level", "coverage_factor"}
_REPEATED = {"exclude", "keep", "select", "shared"} | {
    f"{name}_column" for name in ("uncertainty", "minus", "plus", "variance")
}


def keywords(flags):
    """The keywords of `read` for flags of the command line."""
    options, words = {}, iter(shlex.split(flags) if isinstance(flags, str) else flags)
    for word in words:
        name = word[2:].replace("-", "_")
        if name in _REPEATED:
            options.setdefault(name, []).append(next(words))
        else:
            options[name] = name in _SWITCHES or (float if name in _NUMBERS else str)(next(words))
    return options


def from_text(text, flags=""):
    return read(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **keywords(flags))


def written(layout):
    """A file from a layout, in which the line with <...> is written once for each known row.

    Between the angle brackets stands an expression in the label s, the row number i, the value x
    and its standard uncertainty u.
    """

    def line(form, names):
        def evaluate(match):
            result = eval(match[1], {"z": Z95, "exp": math.exp}, names)
            return f"{result:.10g}" if isinstance(result, float) else str(result)

        return re.sub(r"<([^<>]+)>", evaluate, form)

    rows = [
        {"s": s, "i": i, "x": x, "u": u}
        for i, (s, x, u) in enumerate(zip(LABELS, VALUES, ERRORS, strict=True), 1)
    ]
    lines = []
    for form in layout.split("\n"):
        lines += [line(form, names) for names in rows] if re.search("<.+>", form) else [form]
    return "\n".join(lines) + "\n"


def assert_known(table):
    """The rows in use are the known ones."""
    assert_allclose(table.consensus.values, VALUES, rtol=1e-8)
    assert_allclose(table.consensus.uncertainties, ERRORS, rtol=1e-6)
