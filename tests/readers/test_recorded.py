"""Made-up tables keep their numbers, notes, doubts and refusals, word for word.

`recorded.txt` is the reader's own output, and so no independent check: it shows what a change to
one rule does to other files. After a deliberate change, run this file and read the difference:

    python tests/readers/test_recorded.py && git diff tests/readers/recorded.txt

A new case is a line of `===`, then the file's text and the options in JSON on one line each.
"""

import io
import json
from pathlib import Path

import pytest

from klmodels import InputError
from klmodels.readers import read, read_many

RECORDED = Path(__file__).with_name("recorded.txt")


def listed(numbers):
    return " ".join(f"{x:.7g}" for x in numbers[:8])


def described(table):
    if isinstance(table, InputError):
        return [f"refused: {line}" for line in str(table).split("\n")]
    lines = [
        f"{table.quantity} [{table.unit}] {' '.join(table.labels[:8])}: {listed(table.values)}"
    ]
    lines += [f"{c.name}: -{listed(c.minus)} +{listed(c.plus)}" for c in table.components]
    lines += [f"{x}: {listed(y)}" for x in ("dof", "years") if (y := getattr(table, x)) is not None]
    lines += ["; ".join(table.notes), *(f"undone by {each.switch}" for each in table.conversions)]
    return lines + [
        f"{doubt.rule} ({doubt.row}, {doubt.column}): {doubt}" for doubt in table.doubts
    ]


def outcome(text, options):
    source = io.BytesIO(text.encode())
    try:
        several = options.get("quantity_column", "none") != "none" and "select" not in options
        tables = read_many(source, **options).values() if several else [read(source, **options)]
    except InputError as error:
        tables = [error]
    return [" ".join(line.split()) for table in tables for line in described(table)]


def cases():
    blocks = (each.splitlines() for each in RECORDED.read_text("utf-8").split("===\n")[1:])
    return [(json.loads(text), json.loads(options), lines) for text, options, *lines in blocks]


@pytest.mark.parametrize(("text", "options", "lines"), cases(), ids=range(len(cases())))
def test_as_recorded(text, options, lines):
    assert outcome(text, options) == lines


if __name__ == "__main__":
    blocks = [
        [json.dumps(text, ensure_ascii=False), json.dumps(options), *outcome(text, options)]
        for text, options, _ in cases()
    ]
    RECORDED.write_text("".join("\n".join(["===", *each, ""]) for each in blocks), "utf-8")
