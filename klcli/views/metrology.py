"""A key comparison's sections: equivalence, the consistent subset, and the Decision Tree."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from decimal import Decimal
from typing import Any

from klmodels import Measurements
from klmodels.classical.metrology import largest_consistent_subset
from klmodels.classical.metrology.subset import SIGNIFICANCE, subset_obstacle
from klmodels.digits import Digits, significant, with_error
from klmodels.errors import InputError
from validation import Comparison, KeyComparison, PosteriorTable, figures, key_comparison
from validation.methods.metrology import FAMILY, ROWS_NEEDED, Decision, decide, leaf_method

from ..render.blocks import Block, Medium, Only, Picture, Section, Table, Warnings
from .findings import Findings
from .results import flagged, in_unit, with_unit
from .wording import sentence

# The most rows whose bilateral matrix fits a terminal or a paper, and the page.
_NARROW_MATRIX, _WIDE_MATRIX = 5, 30
_LISTED_PAIRS = 10


def sections(findings: Findings) -> Iterator[Section]:
    """Equivalence against a `--reference`; with that or a method of the field, the diagnostics."""
    comparison, style = findings.comparison, findings.choices.style
    if findings.reference is not None:
        yield from _key_comparison(comparison, findings.reference.method, style)
    wanted = findings.reference is not None or any(r.family == FAMILY for r in comparison)
    if wanted and comparison.table.uncertainties is not None:
        yield _subset(comparison.table, style)
        yield _tree(comparison)


def _key_comparison(comparison: Comparison, method: str, style: str) -> Iterator[Section]:
    title = "Degrees of equivalence"
    try:
        found = key_comparison(comparison, method)
    except InputError as refusal:
        # The methods have run by now, and their results are still worth showing.
        data = {"method": method, "rows": [], "reason": str(refusal)}
        yield Section(title, [Warnings([str(refusal)])], data={"degrees_of_equivalence": data})
        return

    caption = f"Each value minus the reference value of {method}, with its expanded uncertainty U."
    picture = Picture(lambda: figures.plot_key_comparison(found), caption, "equivalence")
    blocks: list[Block] = [_reference(found, style), picture, _degrees(found)]
    yield Section(title, blocks, data={"degrees_of_equivalence": found.to_dict()})
    yield Section(
        "Bilateral degrees of equivalence",
        [
            Only(Medium.BRIEF, lambda: _bilateral(found, _NARROW_MATRIX)),
            Only(Medium.HTML, lambda: _bilateral(found, _WIDE_MATRIX)),
        ],
    )


def _reference(found: KeyComparison, style: str) -> str:
    result, table = found.reference, found.table
    value = result.exact["estimate"] or Decimal(0)
    digits = Digits.of(table, [value], [result.se])
    opening = f"Reference value, by {flagged(result)}:"
    if result.se is None:
        return f"{opening} {with_unit(digits(value), table)}; it has no standard uncertainty."
    return (
        f"{opening} {with_unit(with_error(value, result.se, digits, style), table)}; expanded "
        f"uncertainty {with_unit(digits.width(found.reference_expanded), table)} (k = 2)."
    )


def _digits(difference: float, expanded: float) -> Digits:
    return Digits.two_of(expanded or abs(difference) or 1, expanded)


def _en(number: float | None) -> str:
    if number is None:
        return ""
    return f"{number:+z.2f}" if abs(number) < 1e4 else f"{number:+.2e}"


def _correlations(table: Measurements) -> str:
    if table.correlation is None:
        return "The rows are taken as independent."
    return "The declared correlations are used."


def _degree(row: Mapping[str, Any]) -> list[str]:
    """A row's label and difference, with its standard and its expanded uncertainty."""
    digits = _digits(row["difference"], row["expanded"])
    label = row["label"] if row["included"] else f"{row['label']} (left out)"
    widths = map(digits.width, (row["uncertainty"], row["expanded"]))
    return [label, digits.width(row["difference"], signed=True), *widths]


def posterior_equivalence(table: Measurements, found: PosteriorTable) -> Section:
    """The degrees of equivalence under a posterior, where no `--reference` is named."""
    caption = (
        f"{in_unit(table)}Each value minus the consensus of {flagged(found.result)}, with the "
        "standard deviation u and 95% half-width U95 of that difference under the model."
    )
    listed = Table(["label", "difference", "u", "U95"], map(_degree, found.rows), caption)
    data = {"method": found.result.method, "rows": found.rows}
    return Section("Degrees of equivalence", [listed], data={"degrees_of_equivalence": data})


def _degrees(found: KeyComparison) -> Table:
    rows = [
        [*_degree(vars(row)), _en(row.en), "yes" if abs(row.en or 0) > 1 else ""]
        for row in found.degrees
    ]
    caption = (
        f"{in_unit(found.table)}d is the value minus the reference value, and En = d/U. "
        f"{'Approximate: ' if found.approximate else ''}{sentence(found.formula)} "
        f"{_correlations(found.table)}"
    )
    return Table(["label", "d", "u", "U", "En", "|En| > 1"], rows, caption)


def _bilateral(found: KeyComparison, widest: int) -> Iterator[Block]:
    """The matrix if it has at most `widest` rows, and otherwise the pairs that disagree most."""
    labels, en = found.table.labels, found.bilateral_en

    def pair(first: int, second: int) -> str:
        difference = found.bilateral[first, second]
        expanded = found.bilateral_expanded[first, second]
        digits = _digits(difference, expanded)
        text = f"{digits.width(difference, signed=True)} ± {digits.width(expanded)}"
        power = f"e{digits.exponent}"
        return f"({text.replace(power, '')}){power}" if digits.exponent else text

    apart = found.pairs_apart()
    summary = f"Pairs with |En| > 1: {len(apart):,} of {len(labels) * (len(labels) - 1) // 2:,}."
    basis = f"U is twice the quoted error of the difference. {_correlations(found.table)}"
    if len(labels) <= widest:
        rows = [
            [label, *("" if row == column else pair(row, column) for column in range(len(labels)))]
            for row, label in enumerate(labels)
        ]
        caption = f"{in_unit(found.table)}Row minus column, ± U. {basis} {summary}"
        yield Table(["", *labels], rows, caption)
        return
    holders = "The report and the JSON hold" if len(labels) <= _WIDE_MATRIX else "The JSON holds"
    yield f"{summary} {holders} the whole matrix."
    if apart:
        worst = [[f"{labels[i]} − {labels[j]}", pair(i, j), _en(en[i, j])] for i, j in apart]
        yield Table(["pair", "d ± U", "En"], worst, in_unit(found.table) + basis, _LISTED_PAIRS)


def _subset(table: Measurements, style: str) -> Section:
    obstacle = subset_obstacle(table)
    found = None if obstacle else largest_consistent_subset(table)
    if found is None or found.mean is None:
        reason = obstacle or f"no two rows agree at p >= {SIGNIFICANCE}"
        data, text = {"reason": reason}, f"None is given: {reason}."
    else:
        data = asdict(found)
        fit = (
            f"chi-square {significant(found.chi_square)} on {len(found.kept) - 1}, "
            f"p = {significant(found.p_value, 2)}"
        )
        text = f"All {len(found.kept)} rows are consistent: {fit}."
        if found.dropped:
            mean = with_error(
                found.mean, found.se, Digits.of(table, [found.mean], [found.se]), style
            )
            dropped = ", ".join(f"'{label}'" for label in found.dropped)
            text = (
                f"{len(found.kept)} of {len(table.consensus)} rows are consistent, without "
                f"{dropped}: {fit}. Their weighted mean, {with_unit(mean, table)}, is a diagnostic "
                "and no consensus, since the rows were picked for agreeing."
            )
        if table.correlation is not None:
            text += f" {_correlations(table)}"
    return Section("Largest consistent subset", [text], data={"consistent_subset": data})


def _tree(comparison: Comparison) -> Section:
    title = "NIST Decision Tree"
    ran = next((found for result in comparison if (found := result.record(Decision))), None)
    decision = ran or decide(comparison.table, comparison.settings)
    if decision is None:
        data = {"decision_tree": {"reason": ROWS_NEEDED}}
        return Section(title, [f"No leaf is reached: {ROWS_NEEDED}."], data=data)
    rows = [
        (
            verdict.hypothesis,
            verdict.test,
            significant(verdict.statistic, 4),
            significant(verdict.p_value, 2) if verdict.p_value >= 1e-4 else "< 0.0001",
            f"{verdict.size:g}",
            "rejected" if verdict.rejected else "not rejected",
        )
        for verdict in decision.tests
    ]
    caption = f"The tests lead to the leaf '{decision.leaf}', which is {decision.leaf_method} here"
    if ran:
        kind = leaf_method(decision.leaf_method).kind
        caption += f". Its {kind} interval is that of tree/nist, and ignores the choice made."
    else:
        caption += "; add tree/nist to --methods for its result."
        caption += "".join(f" {sentence(line)}" for line in decision.at_other_sizes())
    if comparison.table.correlation is not None:
        caption += " The tests and the leaf do not use the declared correlations."
    header = ["hypothesis", "test", "statistic", "p", "rejects below", "verdict"]
    table = Table(header, rows, caption, spare=["statistic"])
    return Section(title, [table], data={"decision_tree": decision.entries()})
