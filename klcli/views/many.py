"""The sections of `combine` for many quantities: an overview, then one tidy table."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

from klmodels import Measurements
from validation import Comparison, Result
from validation.comparison.results import SCHEMA
from validation.methods.catalogue import HEADLINE
from validation.methods.details import Calibrated

from ..render.blocks import Block, Bullets, Medium, Only, Picture, Section, Table, Warnings
from ..render.formats import document
from . import answer, combine, details, documents, record, report, results
from .findings import Survey
from .reading import conversion_lines, schema_section
from .wording import FLAG, first_few, from_source, names_of, percent

# How many quantities the overview ranks, how many of them it draws, and how many warnings of one
# kind, and how many notes, are spelt out.
_RANKED = {Medium.TERMINAL: 10, Medium.HTML: 50}
_DRAWN = 6
_LISTED, _NOTES = 20, 5
# A browser is slow to lay out a longer table.
_MOST_PAGE_ROWS = 10_000


def sections(survey: Survey) -> list[Section]:
    """Everything that `combine --by` has to say, for `render.formats.as_text`."""
    count, failed = len(survey.comparisons), len(survey.comparisons.errors)
    subject = f"{count:,} {'quantity' if count == 1 else 'quantities'}{from_source(survey.source)}"
    found = [
        Section(
            "Overview",
            [
                subject + (f"; {failed:,} could not be combined." if failed else "."),
                Bullets(conversion_lines(*survey.tables.values())),
                Warnings(_warnings(survey)),
                *(Only(medium, partial(_overview, survey, medium)) for medium in _RANKED),
                Only(Medium.HTML, partial(_forests, survey)),
            ],
            data=partial(_document, survey),
            records=partial(_records, survey),
            page=("Combined measurements", subject),
        ),
        Section("Results", [Only(medium, partial(_results, survey, medium)) for medium in Medium]),
    ]
    if survey.choices.further_tables:
        names, medium = list(survey.findings), Medium.ANY
    else:
        # A field's own tables come unasked, so only the report has them, for the worst quantities.
        names, medium = [concern.name for concern in survey.concerns[:_DRAWN]], Medium.HTML
    for name in names:
        further = combine.further_sections(survey.findings[name])
        found += (_of_quantity(section, name, medium) for section in further)
    found += (_background(name, survey) for name in survey.findings)
    if survey.findings:
        first = next(iter(survey.findings.values())).comparison
        notes = partial(_remarks, survey, results.reading_notes, "notes", _NOTES)
        found += [
            Section("Input", [Only(Medium.SCREEN, lambda: [Bullets(notes())])]),
            schema_section([first.table]),
            report.methods_used(first),
            report.provenance(
                survey.command, survey.choices.settings, survey.source, first.table.source_sha256
            ),
        ]
    return found


def _warnings(survey: Survey) -> list[str]:
    """The reader's doubts, and the quantities without a result."""
    errors = [f"{name}: {error}" for name, error in survey.comparisons.errors.items()]
    history = next((each.history for each in survey.findings.values()), None)
    return [
        *_remarks(survey, lambda table: map(str, table.doubts), "doubts", _LISTED),
        *record.warnings(history),
        *first_few(errors, _LISTED, "more quantities could not be combined"),
    ]


def _remarks(
    survey: Survey, about: Callable[[Measurements], Iterable[str]], kind: str, most: int
) -> list[str]:
    """Those about the whole file, which every quantity has; then `most` of the others."""
    found = names_of((name, text) for name, table in survey.tables.items() for text in about(table))
    common, others = [], []
    for text, names in found.items():
        if len(names) == len(survey.findings):
            common.append(text)
        else:
            others.append(f"{' and '.join(first_few(names, 1))}: {text}")
    return common + first_few(others, most, f"more {kind} are in the JSON")


def _answer(name: str, comparison: Comparison, result: Result, style: str) -> dict[str, object]:
    """The cells that say what `result` is, by their columns."""
    table = comparison.table
    return {
        "quantity": name,
        "description": "" if table.quantity == name else table.quantity,
        "rows": len(table.consensus),
        "method": result.method,
        "result": result.written(style, table),
        "unit": table.unit or ("log" if table.log else ""),
        "ratio": results.ratio_text(result, style) if table.log else "",
    }


def _tidy(rows: list[dict[str, object]], caption: str, medium: Medium) -> Table:
    """All the `rows`, without the columns that are empty. Only the report has the descriptions."""
    hidden = None if medium is Medium.HTML else "description"
    cells = [{name: item or None for name, item in row.items() if name != hidden} for row in rows]
    # Any result but the headline's would mislead without its method's name.
    names = {str(row.get("method", HEADLINE)).removesuffix(f" {FLAG}") for row in rows}
    return Table.of(
        cells, caption, limit=len(rows), spare=["method"] if names == {HEADLINE} else []
    )


def _overview(survey: Survey, medium: Medium) -> Iterator[Table | str]:
    concerns = survey.concerns
    if not concerns:
        yield "No combined quantity shows a sign of trouble."
        return
    rows = []
    for concern in concerns[: _RANKED[medium]]:
        comparison = survey.findings[concern.name].comparison
        doubts = set(map(str, comparison.table.doubts))
        why = ["the reading is in doubt"] if doubts else []
        why += [reason for reason in concern.reasons if reason not in doubts]
        cells = _answer(concern.name, comparison, comparison.leading, survey.choices.style)
        rows.append(cells | {"why": "; ".join(why)})
    caption = f"The {len(rows)} most in need of a look, of {len(concerns):,} that give cause."
    if len(rows) == len(concerns):
        caption = "The quantities in need of a look, the worst first."
    yield _tidy(rows, caption, medium)


def _forests(survey: Survey) -> Iterator[Picture]:
    from validation.figures.forests import forest_sheets

    for rank, concern in enumerate(survey.concerns[:_DRAWN], 1):
        _, figure, caption = next(forest_sheets(survey.findings[concern.name].comparison))
        yield Picture(figure, f"{concern.name}. {caption}", f"forest-rank-{rank}")


def _results(survey: Survey, medium: Medium) -> Iterator[Table | Bullets]:
    # Twenty methods for each quantity would bury the answers, unless they were asked for by name.
    # The report has them all if they fit, since every quantity must have its row.
    only_leading = not survey.choices.named
    if medium is Medium.HTML:
        count = sum(len(each.comparison.results) for each in survey.findings.values())
        only_leading = count > _MOST_PAGE_ROWS
    rows: list[dict[str, object]] = []
    shown = []
    for name, outcome in survey.comparisons.items():
        if name not in survey.findings:
            rows.append({"quantity": name, "note": str(outcome)})
            continue
        comparison, history = survey.findings[name].comparison, survey.findings[name].history
        records = record.records(comparison, history) if history else {}
        for result in _leading_rows(comparison) if only_leading else comparison.by_family():
            cells = _answer(name, comparison, result, survey.choices.style)
            cells["record"] = record.cell(records.get(result.method))
            rows.append(cells | _cautions(comparison, result))
            shown.append(result)
    caption = f"The errors span each method's {percent(survey.choices.settings.level)} interval."
    if only_leading:
        caption += " CSV and JSON hold the other methods, and --methods chooses some."
    yield _tidy(rows, caption, medium)
    notes = results.legend(shown)
    if any(str(row.get("method")).endswith(FLAG) for row in rows):
        notes.append(f"{FLAG} marks a result with a warning, which CSV and JSON give in full.")
    yield Bullets(notes)


def _leading_rows(comparison: Comparison) -> list[Result]:
    """The leading result, and its calibrated range if one was asked for."""
    first = comparison.leading
    calibrated = (result for result in comparison if result.record(Calibrated))
    return [first, *(r for r in calibrated if r.details["calibrated_from"] == first.method)]


def _cautions(comparison: Comparison, result: Result) -> dict[str, object]:
    """The "method" with its flag, and a "note". The answer's are those of a first line."""
    if result.status != "ok":
        return {"method": results.flagged(result), "note": f"{result.status}: {result.reason}"}
    if result is comparison.answer and (causes := answer.alarms(comparison, result)):
        return {"method": f"{result.method} {FLAG}", "note": "; ".join(causes)}
    return {"method": results.flagged(result), "note": ""}


def _of_quantity(section: Section, name: str, medium: Medium) -> Section:
    """One quantity's section among the others'. Its data are in that quantity's own document."""
    title = f"{name}: {section.title}"
    return Section(title, section.blocks, section.medium & medium, verbose=section.verbose)


def _background(name: str, survey: Survey) -> Section:
    """One quantity's priors, and the details that are not among its further tables."""
    comparison = survey.findings[name].comparison

    def blocks() -> Iterator[Block]:
        yield Bullets(results.priors(comparison))
        if not survey.choices.further_tables:
            yield from details.blocks(comparison, {"always", "verbose"})

    return Section(f"{name}: Background", [Only(Medium.BRIEF, blocks)], Medium.BRIEF, verbose=True)


def _document(survey: Survey) -> dict[str, Any]:
    def one(name: str, outcome: object) -> dict[str, Any]:
        findings = survey.findings.get(name)
        if findings is None:
            return {"name": name, "error": str(outcome), "results": [], "warnings": [str(outcome)]}
        further = document(combine.further_sections(findings))
        return {"name": name} | documents.document(findings) | further

    return {
        "schema": SCHEMA,
        "level": survey.choices.settings.level,
        "quantities": [one(name, outcome) for name, outcome in survey.comparisons.items()],
        "overview": [asdict(concern) for concern in survey.concerns],
        "warnings": _warnings(survey),
        "command": survey.command,
    }


def _records(survey: Survey) -> Table:
    rows: list[dict[str, object]] = []
    for name, outcome in survey.comparisons.items():
        if name in survey.findings:
            rows += (
                {"quantity": name} | row for row in documents.rows(survey.findings[name].comparison)
            )
        else:
            rows.append({"quantity": name, "status": "error", "reason": str(outcome)})
    return documents.tidy(rows)
