"""The one ordered table of rules. CONTRIBUTING says how to add one.

A rule may change the draft, yield doubts, or raise a refusal. Beside each stand the options that
settle its question: if any of them is given, the rule is not run. "long_history" marks the rules
that chance alone would set off in a history of many quantities.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from ...tables.measurements import Doubt
from ..options import ReadOptions
from . import (
    agreement,
    bounds,
    error_units,
    errors,
    framing,
    header_row,
    lost_rows,
    meaning,
    neighbours,
    pooling,
    roles,
    row_checks,
    unread,
    unused,
    value,
)

Rule = Callable[..., Iterable[Doubt] | None]

RULES: dict[str, dict[Rule, str]] = {
    # Where the table begins and ends. These take the grid and the options.
    "frame": {
        lost_rows.hash_labels: "comments",
        framing.transposition: "",
        framing.declared_rows: "",
        header_row.header: "header_row data_rows",
        header_row.header_in_a_comment: "header_row",
        header_row.continued_header: "",
        framing.notes_beside_the_table: "",
        framing.closing_formulas: "data_rows",
        framing.footnotes: "data_rows",
        framing.spaced_header: "",
        framing.row_names: "",
        framing.surplus_cells: "",
        framing.headless_errors: "",
        framing.continued_quantities: "",
        lost_rows.rows_in_comments: "",
        lost_rows.rows_set_aside: "data_rows",
    },
    # What the headers say beside each other. From here on, the rules take the draft.
    "headers": {
        neighbours.uranium: "",
        neighbours.symbols: "",
        neighbours.samples: "",
        neighbours.outcomes: "",
        neighbours.further_parts: "",
        neighbours.strata: "",
        neighbours.bracketed_owners: "",
        neighbours.owners: "",
        neighbours.tags: "",
        neighbours.signed_pairs: "",
        neighbours.capital_sides: "",
    },
    "roles": {
        roles.named_columns: "",
        errors.named_errors: "",
        roles.known_values: "",
        value.two_arms: "value_column",
        value.value_column: "value_column effect",
        roles.roles_by_header: "",
        roles.quantities: "quantity_column",
        roles.unit_columns: "",
        roles.powers_of_ten: "unit_column",
        roles.labels: "",
        roles.coverage_columns: "coverage_column effect",
        roles.leading_year: "",
    },
    "errors": {
        errors.the_rest: "",
        errors.headed_as_errors: "names_sources",
        errors.about_something_else: "names_sources",
        errors.best_named: "names_sources",
        errors.beside_the_value: "names_sources",
        errors.sides_by_sign: "names_sources",
        errors.not_also_in_the_cells: "names_sources",
        errors.whole_or_parts: "names_sources",
        errors.plainest_form: "names_sources",
        errors.parts_that_add_up: "names_sources",
        errors.lone_number: "names_sources",
        errors.both_sides: "names_sources",
        errors.lone_part: "names_sources",
        bounds.bounds: "names_sources",
        errors.unnamed_errors: "names_sources",
        bounds.ends_as_errors: "",
        roles.factor_of_another_column: "coverage_column",
        errors.spelt_components: "",
    },
    # The stages from here on are run for each quantity on its own.
    "remarks": {meaning.what_remarks_say: ""},
    "meaning": {
        bounds.intervals_for_gaps: "",
        meaning.last_digits: "notation",
        meaning.coverages: "coverage_factor",
        meaning.usual_level: "coverage_factor bounds_level",
        meaning.students_factor: "coverage_factor",
        meaning.sample_sizes: "count_column",
        error_units.attached_errors: "",
        error_units.value_unit_in_a_remark: "",
        error_units.lettered_units: "uncertainty_unit",
        error_units.error_unit_in_a_remark: "uncertainty_unit",
        error_units.percent_format: "uncertainty_unit",
        error_units.multiplied_errors: "uncertainty_unit",
        error_units.bare_fractions: "uncertainty_unit",
        meaning.log_scale: "no_log",
    },
    "columns": {
        error_units.relative_or_absolute: "uncertainty_unit",
        error_units.errors_of_logarithms: "uncertainty_unit",
        meaning.unlogged_ratios: "no_log names_errors",
        unread.unread_remarks: "",
        unused.further_sources: "names_errors",
        unused.unused_errors: "names_errors",
        unused.odd_parts: "names_errors",
        unused.mirrored_columns: "value_column names_errors",
        unused.pending_correction: "value_column",
        unused.error_of_another_column: "names_errors",
        unused.value_without_header: "value_column",
        unread.unread_words: "coverage_factor",
        unread.columns_about_errors: "coverage_factor coverage_column uncertainty_unit",
        unread.odd_factors: "coverage_factor coverage_column",
    },
    # These take the draft and the choice of rows.
    "labels": {row_checks.summary_rows: ""},
    # These take the result: the rows as the schema reads them.
    "rows": {
        pooling.mixed_measures: "",
        row_checks.marked_rows: "exclude keep",
        row_checks.named_like_summaries: "",
        row_checks.computed_from_the_others: "long_history",
        row_checks.closing_row: "",
        row_checks.rows_out_of_line: "",
        row_checks.repeated_rows: "long_history",
        row_checks.notes_on_rows: "",
        row_checks.set_aside_by_a_remark: "",
        row_checks.skipped_with_numbers: "names_sources",
        row_checks.concealed_cells: "",
        row_checks.groups_spelt_twice: "group_column",
        row_checks.length_of_a_year: "",
        agreement.lost_signs: "",
        agreement.remarks_against_the_schema: "coverage_factor bounds_level",
        pooling.split_by_a_column: "one_quantity",
        pooling.split_otherwise: "one_quantity long_history",
    },
    "conversions": {
        agreement.unnamed_sources: "",
        agreement.worse_after_conversion: "",
        agreement.errors_in_last_digits: "notation",
        agreement.lost_zeros: "",
        agreement.errors_on_another_scale: "uncertainty_unit long_history",
        agreement.restated_errors: "names_errors coverage_factor",
        agreement.lopsided_bounds: "no_log",
    },
}


def settled_by(options: ReadOptions) -> frozenset[str]:
    """The names in the table that these options give."""
    names = {name for stage in RULES.values() for each in stage.values() for name in each.split()}
    return frozenset(name for name in names if getattr(options, name, None))


@lru_cache(maxsize=100)
def _open_rules(stage: str, settled: frozenset[str]) -> list[Rule]:
    return [rule for rule, names in RULES[stage].items() if settled.isdisjoint(names.split())]


def run(stage: str, settled: frozenset[str], *subjects: Any) -> list[Doubt]:
    """Run a stage's rules that are not settled, and give their doubts with the rules' names."""
    return [
        replace(doubt, rule=rule.__name__.replace("_", "-"))
        for rule in _open_rules(stage, settled)
        for doubt in rule(*subjects) or ()
    ]
