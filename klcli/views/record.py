"""Each method's record on real tables of about the size of the user's.

`history` is the field that the user chose, or their own past. Without one, the column of records is
particle physics, and the sentence under the answer covers every field.
"""

from typing import Any

from validation import Comparison
from validation.backtesting.record_format import ANY_SIZE, LEAST_CASES, TrackRecord, size_of
from validation.backtesting.track_record import FIELDS, PARTICLE, Field

from .wording import percent

# Rarer failures cannot move a whole percentage, and would only widen the table. JSON has them.
_NOTABLE_FAILURES = 0.01


def records(comparison: Comparison, history: Field | None = None) -> dict[str, TrackRecord]:
    """The record of each method that gave an interval and has one, by its name."""
    usable = {result.method for result in comparison if result.status == "ok"}
    methods = [method for method in comparison.methods if method.name in usable]
    rows = len(comparison.table.consensus)
    found = (history or PARTICLE).records(methods, rows, comparison.settings)
    return {name: record for name, record in found.items() if record}


def _in_each_field(comparison: Comparison, name: str) -> list[TrackRecord]:
    methods = [method for method in comparison.methods if method.name == name]
    rows, settings = len(comparison.table.consensus), comparison.settings
    found = (field.records(methods, rows, settings).get(name) for field in FIELDS.values())
    return [record for record in found if record]


def heading(history: Field | None = None) -> str:
    """The title of the column of records."""
    return f"record ({(history or PARTICLE).name})"


def _often_failed(record: TrackRecord) -> bool:
    return record.failed >= _NOTABLE_FAILURES * record.cases


def cell(record: TrackRecord | None) -> str:
    """Such as "54% of 660", with a star if those cases were held out; blank without a record."""
    if record is None:
        return ""
    text = f"{record.share}*" if record.held_out else record.share
    if _often_failed(record):
        text += f", none in {record.failed:,}"
    return f"{text}: too few" if record.given < LEAST_CASES else text


def sentence(comparison: Comparison, method: str, history: Field | None = None) -> str:
    """What stands under the answer: the method's record in the chosen field, or in all of them."""
    rows = len(comparison.table.consensus)
    if history is not None:
        if (record := records(comparison, history).get(method)) is None:
            return f"It has no record in {history.title}."
        return f"In {history.title}, on {_tables([record], rows)}, it {record}."
    found = sorted(_in_each_field(comparison, method), key=lambda record: record.held_given)
    enough = [record for record in found if record.given >= LEAST_CASES]
    if len(enough) < 2:
        return sentence(comparison, method, FIELDS[enough[0].field]) if enough else ""
    worst, best = enough[0], enough[-1]
    places = 1 if worst.level > 0.99 else 0
    text = (
        f"On real tables from {len(enough)} fields, this interval held the later value in "
        f"{worst.held_given:.{places}%} ({FIELDS[worst.field].title}, the worst) to "
        f"{best.held_given:.{places}%} ({FIELDS[best.field].title}) of the cases"
    )
    for few in (record for record in found if record.given < LEAST_CASES):
        text += f"; in {FIELDS[few.field].title}, {few.share}, too few to judge by"
    return f"{text}. Choose your own with --field."


def _tables(found: list[TrackRecord], rows: int) -> str:
    sizes = {record.size for record in found}
    text = "tables of " + (sizes.pop() if len(sizes) == 1 else f"{size_of(rows)} or {ANY_SIZE}")
    most_rows = max(record.most_rows for record in found)
    return f"{text} (none had more than {most_rows} rows)" if rows > most_rows else text


def explanation(comparison: Comparison, history: Field | None = None) -> list[str]:
    """What the column of records means, and its caveat; nothing if it is empty."""
    found = list(records(comparison, history).values())
    if not found:
        return []
    text = (
        f"record: how often the method's {percent(found[0].level)} interval held the reference, on "
        f"real {_tables(found, len(comparison.table.consensus))}"
    )
    if any(map(_often_failed, found)):
        text += "; 'none in' counts the further tables for which it gave no interval"
    if any(record.held_out for record in found):
        text += "; * on cases that played no part in choosing it"
    return [f"{text}. {(history or PARTICLE).caveat}"]


def warnings(history: Field | None = None) -> list[str]:
    """The reader's doubts about a user's own history."""
    return [f"in the history: {doubt}" for doubt in history.doubts] if history else []


def entries(comparison: Comparison, history: Field | None = None) -> dict[str, dict[str, Any]]:
    """What JSON adds to each result: the record of the column, and its gist in every field."""
    found, caveat = records(comparison, history), (history or PARTICLE).caveat
    added: dict[str, dict[str, Any]] = {}
    for result in comparison:
        record = found.get(result.method)
        fields = _in_each_field(comparison, result.method) if result.status == "ok" else []
        added[result.method] = {
            "track_record": record and _with_given(record) | {"caveat": caveat},
            "track_records": {each.field: _gist(each) for each in fields},
        }
    return added


def _with_given(record: TrackRecord) -> dict[str, Any]:
    derived = ("given", "held_given", "too_few")
    return vars(record) | {name: getattr(record, name) for name in derived}


def _gist(record: TrackRecord) -> dict[str, Any]:
    names = ("size", "given", "failed", "held_given", "held_given_se")
    return {name: getattr(record, name) for name in names}
