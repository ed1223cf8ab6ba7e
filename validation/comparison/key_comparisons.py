"""A key comparison's output: every row against a reference value, and against every other row."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from klmodels.errors import InputError
from klmodels.notebook import ShownByFields, as_html
from klmodels.tables.measurements import Measurements

from ..methods.details import LISTED_ROWS
from ..methods.registry import Method, resolve
from ..methods.settings import Settings
from .equivalence_rules import COVERAGE_FACTOR, covariance_of, differences_from
from .one_table import as_table, compare
from .results import Comparison, Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Degree(ShownByFields):
    """A row's degree of equivalence: its `difference` from the reference value, and `expanded`.

    `uncertainty` is the standard one, None where it does not exist. `en` is the difference over
    `expanded`, None where that is zero.

    >>> table = Measurements([0.0, 6.0], [3.0, 4.0])
    >>> first = key_comparison(table, "weighted/internal").degrees[0]
    >>> round(first.difference, 9), round(first.expanded, 9), round(first.en, 9)
    (-2.16, 3.6, -0.6)
    """

    label: str
    included: bool
    difference: float
    uncertainty: float | None
    expanded: float
    en: float | None


@dataclass(frozen=True, eq=False)
class KeyComparison:
    """The degrees of equivalence against `reference`, in the table's unit.

    `formula` says how their uncertainties were found, and `approximate` that it is not the
    method's own. `bilateral[i, j]` is x_i - x_j, and `bilateral_expanded[i, j]` is twice its error
    by the quoted covariance, whatever the reference. Declared correlations are always used.

    >>> found = key_comparison(Measurements([0.0, 6.0], [3.0, 4.0]), "weighted/internal")
    >>> round(found.reference_expanded, 9), found.bilateral_en.tolist()
    (4.8, [[0.0, -0.6], [0.6, 0.0]])
    """

    table: Measurements
    reference: Result
    degrees: tuple[Degree, ...]
    formula: str
    approximate: bool
    bilateral: np.ndarray = field(repr=False)
    bilateral_expanded: np.ndarray = field(repr=False)

    def _heading(self) -> str:
        caveat = " (approximate)" if self.approximate else ""
        return f"Against {self.reference.method}; {self.formula}{caveat}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.to_frame().to_string()}"

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self.to_frame(), warnings=self.reference.warnings)

    @property
    def reference_expanded(self) -> float | None:
        """Twice the reference value's standard uncertainty, if it has one."""
        return None if self.reference.se is None else COVERAGE_FACTOR * self.reference.se

    @property
    def bilateral_en(self) -> np.ndarray:
        """Each pair's difference over its expanded uncertainty; 0 on the diagonal."""
        return self.bilateral / np.where(self.bilateral_expanded > 0, self.bilateral_expanded, 1)

    def pairs_apart(self) -> list[tuple[int, int]]:
        """The positions of each two rows whose |En| is above 1, the farthest apart first."""
        sizes = np.abs(self.bilateral_en)
        pairs = [(first, second) for first, second in np.argwhere(np.triu(sizes > 1)).tolist()]
        return sorted(pairs, key=lambda pair: -sizes[pair])

    def to_frame(self) -> pd.DataFrame:
        """The degrees of equivalence, with a row per label."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.degrees)).set_index("label")

    def to_dict(self) -> dict[str, Any]:
        """What `combine --reference METHOD --format json` gives, with `Decimal` locations."""
        return {
            "method": self.reference.method,
            "reference_value": self.reference.exact["estimate"],
            "reference_uncertainty": self.reference.se,
            "reference_expanded": self.reference_expanded,
            "formula": self.formula,
            "approximate": self.approximate,
            "rows": [asdict(degree) for degree in self.degrees],
            "bilateral": {
                "difference": self.bilateral.tolist(),
                "expanded": self.bilateral_expanded.tolist(),
                "en": self.bilateral_en.tolist(),
            },
        }


def key_comparison(
    table: Any, reference: str | Method = "weighted/internal", **options: Any
) -> KeyComparison:
    """Compare every row of `table`, left-out rows too, with the result of the method `reference`.

    `table` is anything that `compare` takes, and `options` are its settings. It may also be a
    `Comparison` in which that method has run. The table may have up to `LISTED_ROWS` rows.

    >>> found = key_comparison(Measurements([0.0, 6.0], [3.0, 4.0]), "weighted/internal")
    >>> [round(degree.en, 9) for degree in found.degrees], found.bilateral_expanded[0, 1].item()
    ([-0.6, 0.6], 10.0)
    """
    if isinstance(table, Comparison):
        settings = Settings.of(table.settings, **options)
        # A result's own name comes first, since a user's method need not be registered.
        named = (result for result in table if result.method == reference)
        result = next(named, None) or table[_one_method(reference).name]
        return _against(_checked(table.table), result, settings)
    comparison = compare(_checked(as_table(table)), [_one_method(reference)], **options)
    return _against(comparison.table, comparison.results[0], comparison.settings)


def _one_method(reference: str | Method) -> Method:
    methods = resolve([reference])
    if len(methods) > 1:
        listed = ", ".join(method.name for method in methods)
        raise InputError(f"the reference must be one method, but '{reference}' names {listed}")
    return methods[0]


def _checked(table: Measurements) -> Measurements:
    if table.uncertainties is None:
        raise InputError("a key comparison needs uncertainties, and the table has none")
    if len(table) > LISTED_ROWS:
        raise InputError(
            f"a key comparison is limited to {LISTED_ROWS} rows, and the table has {len(table):,}"
        )
    return table


def _against(table: Measurements, reference: Result, settings: Settings) -> KeyComparison:
    if reference.estimate is None:
        raise InputError(f"{reference.method} gives no reference value: {reference.reason}")
    found = differences_from(table, reference, settings)
    columns = (table.included, found.differences, found.uncertainties, found.expanded)
    degrees = tuple(
        Degree(
            label,
            included,
            difference,
            None if np.isnan(uncertainty) else uncertainty,
            expanded,
            difference / expanded if expanded > 0 else None,
        )
        for label, included, difference, uncertainty, expanded in zip(
            table.labels, *(column.tolist() for column in columns), strict=True
        )
    )
    covariance, own = covariance_of(table), np.asarray(table.uncertainties) ** 2
    bilateral = np.subtract.outer(table.centred, table.centred)
    expanded = COVERAGE_FACTOR * np.sqrt(np.maximum(np.add.outer(own, own) - 2 * covariance, 0))
    return KeyComparison(
        table, reference, degrees, found.formula, found.approximate, bilateral, expanded
    )
