"""Sources of uncertainty, and the correlations between rows that they cause."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, check_choice

Sharing: TypeAlias = str | float | tuple[float, float]

_NAMED_SHARINGS = {"all": (1.0, 1.0), "group": (1.0, 0.0)}
_STATISTICAL = re.compile(r"(?<![a-z])(?:[ude]?stat(?:s|istics?|istical|err)?|type.?a)(?![a-z])")


@dataclass(frozen=True, eq=False)
class Component:
    """One source of uncertainty, with a size for every row (0 where a row lacks it).

    `plus` defaults to `minus`. `shared` says how the source is correlated between rows: fully,
    across "all" rows or within each "group"; with one correlation for every pair; or with a pair of
    correlations, (within a group, between groups). `relative` marks a source whose size was worked
    out as a fraction of each measured value.

    >>> Component("syst", [0.3, 0.4], shared="group").correlations
    (1.0, 0.0)
    """

    name: str
    minus: Any
    plus: Any = None
    shared: Sharing | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.shared, str):
            check_choice("way to share a component", self.shared, _NAMED_SHARINGS)
        try:
            correlations = self.correlations
        except (TypeError, ValueError):
            raise InputError(
                f"component '{self.name}': give one correlation, or two (within and between "
                f"groups); got {self.shared}"
            ) from None
        for correlation in correlations:
            if not -1 <= correlation <= 1:
                raise InputError(
                    f"component '{self.name}': the correlation {correlation:g} is outside -1 to 1"
                )

    @property
    def correlations(self) -> tuple[float, float]:
        """The correlation of two rows of one group, and of two rows of different groups."""
        if self.shared is None:
            return 0.0, 0.0
        if isinstance(self.shared, str):
            return _NAMED_SHARINGS[self.shared]
        within, between = np.broadcast_to(np.asarray(self.shared, dtype=float), 2).tolist()
        return within, between

    @property
    def is_correlated(self) -> bool:
        """Whether the source links any two rows."""
        return any(self.correlations)

    @property
    def is_statistical(self) -> bool:
        """Whether its name has a word such as "stat", "statistical" or "type A"."""
        return bool(_STATISTICAL.search(self.name.lower()))

    @property
    def size(self) -> np.ndarray:
        """The mean of the two sides, for each row."""
        plus = self.minus if self.plus is None else self.plus
        return np.add(self.minus, plus) / 2

    def correlation_matrix(self, groups: Sequence[str] | None) -> np.ndarray:
        """This source's own correlations, shape (rows, rows), refused if no errors can have them.

        >>> Component("syst", [1, 1, 1], shared=(1, 0.5)).correlation_matrix("aab")[0].tolist()
        [1.0, 1.0, 0.5]
        """
        (within, between), present = self.correlations, self.size > 0
        matrix = np.full((len(present), len(present)), between)
        if within != between:
            if groups is None:
                raise InputError(
                    f"component '{self.name}' is shared within groups, but the table has no groups"
                )
            codes = np.unique(list(groups), return_inverse=True)[1]
            matrix[np.equal.outer(codes, codes)] = within
        np.fill_diagonal(matrix, 1.0)
        # Otherwise it is a sum of a common, a group's and a row's own error, and so possible.
        if present.any() and not 0 <= between <= within:
            smallest = np.linalg.eigvalsh(matrix[np.ix_(present, present)])[0]
            if smallest < -1e-9:
                raise InputError(
                    f"component '{self.name}': no {present.sum()} errors can have "
                    f"{describe_correlations(within, between)}; the matrix is not positive "
                    f"definite (smallest eigenvalue {smallest:.3g})"
                )
        return matrix


def describe_correlations(within: float, between: float) -> str:
    """A source's correlations in words."""
    if within == between:
        return f"a correlation of {within:g}"
    return f"a correlation of {within:g} within groups and {between:g} between them"


def correlation_of(
    components: Sequence[Component], totals: np.ndarray, groups: Sequence[str] | None
) -> np.ndarray:
    """The rows' correlation matrix: the sum over sources of rho_ij s_i s_j / (u_i u_j).

    `totals` are the rows' whole uncertainties u, so independent sources need not be listed.

    >>> correlation_of([Component("syst", [3, 3], shared="all")], np.array([5, 5]), None)[0]
    array([1.  , 0.36])
    """
    matrix = np.zeros((len(totals), len(totals)))
    for component in components:
        fraction = component.size / totals
        matrix += component.correlation_matrix(groups) * np.outer(fraction, fraction)
    np.fill_diagonal(matrix, 1.0)
    return matrix
