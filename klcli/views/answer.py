"""The top of the output: the line that gets quoted, and what to worry about before quoting it."""

from klmodels import Measurements
from klmodels.digits import Digits, quoted, significant
from klmodels.levels import ONE_SIGMA
from validation import Comparison, Result
from validation.backtesting.track_record import Field
from validation.comparison.cautions import groups_disagree, rows_scatter
from validation.methods.catalogue import HEADLINE
from validation.methods.details import Clusters, Modes

from ..render.blocks import Lead, Table
from . import record
from .findings import Findings
from .results import digits_for, in_unit, ratio_text, with_unit
from .wording import FLAG, counted, percent, probability, sentence

# With fewer rows than this, the priors decide how wide the interval is.
_ENOUGH_ROWS = 4
# The headline widens for any scatter. But this much more often means a wrong unit or column.
_SUSPICIOUS_BIRGE_FACTOR = 5
# The list of suspects is cut short, so its length is no count of a great many.
_COUNTED_SUSPECTS = 10
# An error this close to the Birge-scaled one has allowed for the scatter as well as that does.
_NEARLY = 0.9
# So that 0.683 counts as one sigma.
_SAME_LEVEL = 5e-4


def headline(comparison: Comparison, style: str = "pm", history: Field | None = None) -> Lead:
    """The answer's estimate, with errors that reach the ends of its interval; or why not."""
    result, table, level = comparison.answer, comparison.table, comparison.settings.level
    causes = alarms(comparison, result)
    alarm = f" {FLAG} {'; '.join(causes)}: see below" if causes else ""
    estimate, low, high = (result.exact[name] for name in ("estimate", "low", "high"))
    if estimate is None or low is None or high is None:
        text = (
            "No headline result" if result.method == HEADLINE else f"No result by {result.method}"
        )
        why = f"{result.method} is {result.status.replace('-', ' ')}: {sentence(result.reason)}"
        if comparison.leading is not result:
            why += " To make another method the answer, name it first in --methods."
        return Lead(text + alarm, why)
    text, digits = quoted(estimate, low, high, style, table)
    text, interval = with_unit(text, table), with_unit(digits.interval(low, high), table)
    if table.log:
        text += f" on the log scale, a ratio of {ratio_text(result, style)}"
        interval += " on the log scale"
    if not _is_one_sigma(comparison):
        text += f" ({percent(level)} interval, not one standard uncertainty)"
    if result.kind == "descriptive":
        interval += ", which promises no coverage"
    spanned = f"The errors span the {percent(level)} {result.kind} interval {interval}."
    explanation = f"{spanned} {record.sentence(comparison, result.method, history)}"
    return Lead(f"{text}, by {result.method}{alarm}", explanation.rstrip())


def _is_one_sigma(comparison: Comparison) -> bool:
    return abs(comparison.settings.level - ONE_SIGMA) <= _SAME_LEVEL


def alarms(comparison: Comparison, result: Result) -> list[str]:
    """What someone who reads only the numbers of `result` must know, in a few words each."""
    causes = ["the file may be misread"] if comparison.table.doubts else []
    if result.status != "ok":
        return causes
    if causes := causes + (_misfits(comparison, result) or _scatter(comparison, result)):
        return causes
    if (rows := len(comparison.table.consensus)) < _ENOUGH_ROWS:
        return [f"only {rows} rows"]
    return [counted(len(result.warnings), "warning")] if result.warnings else []


def _misfits(comparison: Comparison, result: Result) -> list[str]:
    misfits = []
    if (found := result.record(Modes)) and (count := len(found.modes)) > 1:
        misfits.append(f"the posterior has {'two' if count == 2 else count} modes")
    elif result.record(Clusters):
        misfits.append("the rows form two clusters")
    if count := len(comparison.suspects):
        few = count < _COUNTED_SUSPECTS
        misfits.append(counted(count, "suspect row") if few else "many suspect rows")
    if groups_disagree(comparison.weighted):
        misfits.append("the groups disagree")
    return misfits


def _scatter(comparison: Comparison, result: Result) -> list[str]:
    """The rows' scatter, if it is suspiciously large, or if the result's error leaves it out."""
    weighted = comparison.weighted
    if weighted is None:
        return []
    allowed_for = (result.width or 0) >= _NEARLY * weighted.errors["birge"]
    if weighted.birge_factor < _SUSPICIOUS_BIRGE_FACTOR and (
        allowed_for or not rows_scatter(weighted)
    ):
        return []
    return [f"the scatter is {significant(weighted.birge_factor, 2)} times the errors"]


def worries(findings: Findings) -> list[str]:
    """Every warning once: the reader's doubts, the answer's own, the table's, then the rest."""
    comparison = findings.comparison
    doubts = set(map(str, comparison.table.doubts))
    own = tuple(f": {warning}" for warning in comparison.answer.warnings)
    return sorted(findings.warnings, key=lambda text: (text not in doubts, not text.endswith(own)))


def _value_as_read(table: Measurements, row: int) -> str:
    """A row's value with every digit. A logarithm has no last digit, so its error sets one."""
    value = table.exact_values[row]
    if not table.log:
        return str(value).lower()
    error = None if table.uncertainties is None else float(table.uncertainties[row]) / 100
    return Digits.of(table, [value], [error])(value)


def suspects_table(comparison: Comparison, style: str = "pm") -> Table | None:
    """The rows that the headline finds wild, and its result without each; None if there is none."""
    if comparison.headline is None or not comparison.suspects:
        return None
    table = comparison.table
    digits = digits_for(table, [comparison.headline])
    rows = []
    for suspect in comparison.suspects:
        centre, low, high = suspect.estimate_without, suspect.low_without, suspect.high_without
        without = digits(centre)
        if centre is not None and low is not None and high is not None:
            without = quoted(centre, low, high, style, table)[0]
        rows.append(
            {
                "suspect row": suspect.label,
                "value": _value_as_read(table, suspect.row),
                "P(wild)": probability(suspect.probability),
                "result without it": without,
                "fits after": suspect.repair,
            }
        )
    caption = (
        f"{in_unit(table)}{comparison.headline.method} discounts these rows; other methods may not."
    )
    if not _is_one_sigma(comparison):
        caption += f" The errors span {percent(comparison.settings.level)} intervals."
    return Table.of(rows, caption)
