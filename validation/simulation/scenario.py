"""A world in which tables are simulated, and the simulation itself."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from itertools import cycle, islice
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from klmodels import limits
from klmodels.errors import InputError, check_choice, check_count, check_positive
from klmodels.readers.accepting import as_table
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import EXACT, Component, Measurements

from ..methods.failures import blamed
from .generators import argument_names, identity, in_json

PATTERNS = ("equal", "log-uniform", "dominant")
ERRORS = ("normal", "logistic", "student", "cauchy", "skewed", "asymmetric")
# The `skewed` errors are gamma-distributed with this shape, which makes their skewness 1.41.
_GAMMA_SHAPE = 2.0
_DEFAULT_RATIO = {"log-uniform": 10.0, "dominant": 5.0}


def is_source(uncertainties: object) -> bool:
    """Whether a scenario's `uncertainties` are something to read: no pattern, list or table."""
    if isinstance(uncertainties, str):
        return uncertainties not in PATTERNS
    return isinstance(uncertainties, Path | Mapping) or hasattr(uncertainties, "columns")


@dataclass(frozen=True, eq=False)
class Scenario:
    """How simulated tables come about. docs/simulation.md defines every field.

    `uncertainties` is a list; a table or its source, whose groups, correlations, years and
    covariates carry over; or a pattern with a `size`. `generator(rng, uncertainties, **parameters)`
    returns one table's errors in place of the built-in `errors`, or `(errors, uncertainties)`. It
    also gets `years` or `covariates` if its signature names them. `truth` is the value that the
    tables measure. It matters only to a method that knows where values should lie, as a model with
    a prior on the consensus does.

    >>> tables = Scenario("lifetimes", [0.3, 0.5, 1.0], truth=880).simulate(1, first=0, count=50)
    >>> tables.values.shape, round(tables.locations(tables.values).mean())
    ((50, 3), 880)
    """

    name: str
    uncertainties: Any = "equal"
    size: int | None = None
    ratio: float | None = None
    errors: str = "normal"
    dof: float = 3.0
    asymmetry: float = 0.4
    between: float = 0.0
    underquoted: float = 1.0
    contamination: float = 0.0
    contamination_scale: float = 10.0
    contamination_shift: float = 0.0
    outlier: float = 0.0
    groups: int | None = None
    shared: float = 0.0
    correlation: float = 0.0
    generator: Callable[..., Any] | None = None
    truth: float = 0.0
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("kind of errors", self.errors, ERRORS)
        self._check_numbers()
        if self.parameters and self.generator is None:
            raise InputError("parameters are passed to a generator, and there is none")
        if not (self.generator is None or callable(self.generator)):
            raise InputError(f"the generator must be a function; got {self.generator!r}")
        word = isinstance(self.uncertainties, str) and not set(":./\n") & set(self.uncertainties)
        if word:
            check_choice("uncertainty pattern", self.uncertainties, PATTERNS)
            if self.size is None:
                raise InputError(f"the pattern '{self.uncertainties}' needs sizes")
            check_count("the size", self.size, 2, limits.ROWS)
        else:
            self._adopt_table()
        if self.ratio is not None:
            check_positive("ratio", self.ratio)
            if self.uncertainties not in _DEFAULT_RATIO:
                raise InputError("ratio belongs to the patterns log-uniform and dominant")
        if self.groups is not None:
            check_count("the number of groups", self.groups, 1, self.rows)
        if (self.shared or self.correlation) and self._group_names() is None:
            raise InputError("shared and correlation act within groups: set groups, such as 3")
        if self.correlation and self.table is not None and self.table.correlation is not None:
            raise InputError("the table has correlations of its own; leave correlation out")
        if self.correlation:
            check_count("the size of a correlated table", self.rows, 2, limits.COVARIANCE_ROWS)

    def _check_numbers(self) -> None:
        for name in ("dof", "underquoted", "contamination_scale"):
            check_positive(name, getattr(self, name))
        anything = (-1e100, 1e100, "a number")
        for name, (low, high, words) in {
            "between": (0, 1e100, "0 or more"),
            "shared": (0, 1e100, "0 or more"),
            "contamination": (0, 1, "a fraction from 0 to 1"),
            "correlation": (0, 0.999, "from 0 to 0.999"),
            "asymmetry": (-0.99, 0.99, "from -0.99 to 0.99"),
            "outlier": anything,
            "truth": anything,
            "contamination_shift": anything,
        }.items():
            given = getattr(self, name)
            number = isinstance(given, Real) and not isinstance(given, bool)
            if not (number and low <= float(given) <= high):
                raise InputError(f"{name} must be {words}; got {given!r}")

    def _adopt_table(self) -> None:
        table = self.uncertainties
        if is_source(table):
            table = as_table(table)
        if not isinstance(table, Measurements):
            if not np.iterable(table):
                raise InputError(f"uncertainties must be a list, a table or a pattern: {table!r}")
            table = Measurements([0 for _ in table], table)
        table = table.consensus
        if table.uncertainties is None:
            raise InputError("simulating a table needs its uncertainties, and it has none")
        if self.size not in (None, len(table)):
            raise InputError(f"the size is {self.size}, but there are {len(table)} uncertainties")
        object.__setattr__(self, "uncertainties", table)

    @property
    def table(self) -> Measurements | None:
        """The table that lends its uncertainties, unless a pattern does."""
        return None if isinstance(self.uncertainties, str) else self.uncertainties

    @property
    def rows(self) -> int:
        """Measurements per simulated table."""
        return len(self.table) if self.table is not None else int(self.size or 0)

    @property
    def symmetric(self) -> bool:
        """Whether errors are known to be symmetric, so that every estimator targets 0."""
        shifted = self.outlier or (self.contamination and self.contamination_shift)
        return not (shifted or self.generator or self.errors in ("skewed", "asymmetric"))

    @property
    def tail_dof(self) -> float:
        """The errors have moments below this order."""
        if self.generator is not None:
            return np.inf
        return {"cauchy": 1.0, "student": self.dof}.get(self.errors, np.inf)

    def describe(self) -> dict[str, Any]:
        """The scenario in JSON's types, with everything that its data sets depend on."""
        described = {each.name: getattr(self, each.name) for each in fields(self)}
        described["parameters"] = {name: in_json(item) for name, item in self.parameters.items()}
        described["size"] = self.rows
        if self.table is not None:
            arrays = ("uncertainties", "minus", "plus", "groups", "correlation")
            described["uncertainties"] = {
                name: np.asarray(getattr(self.table, name)).tolist() for name in arrays
            }
            columns = self._columns()
            described["years"] = in_json(columns["years"])
            described["covariates"] = {k: v.tolist() for k, v in columns["covariates"].items()}
        if self.generator is not None:
            described["generator"] = identity(self.generator)
        return described

    def _group_names(self) -> tuple[str, ...] | None:
        if self.groups is not None:
            return tuple(f"group {row % self.groups + 1}" for row in range(self.rows))
        return None if self.table is None else self.table.groups

    def _columns(self, rows: int | None = None) -> dict[str, Any]:
        """The table's years and covariates, repeated to fill so many `rows`."""
        if (table := self.table) is None:
            return {"years": None, "covariates": {}}
        cycled = np.arange(rows or len(table)) % len(table)
        return {
            "years": None if table.years is None else table.years[cycled],
            "covariates": {name: column[cycled] for name, column in table.covariates.items()},
        }

    def _correlation(self) -> np.ndarray | None:
        if not self.correlation:
            return None if self.table is None else self.table.correlation
        names = np.array(self._group_names())
        return np.where(np.eye(self.rows), 1.0, self.correlation * np.equal.outer(names, names))

    def simulate(self, seed: int, first: int, count: int) -> Batch:
        """Data sets `first` to `first + count - 1`.

        Each depends only on the seed, the scenario and its own number.
        """
        streams = (zlib.crc32(self.name.encode()) + first + np.arange(count)) % 2**31
        arrays = self.arrays(seed, first, count)
        return self._batch(arrays, correlation=self._correlation(), streams=streams)

    def pooled(self, seed: int, tables: int, rows: int) -> Batch:
        """Long tables, each of many data sets end to end: on them an estimator nears its target."""
        arrays = self.arrays(seed, 0, tables * -(-rows // self.rows), purpose=1)
        return self._batch([array.reshape(tables, -1)[:, :rows] for array in arrays])

    def _batch(self, arrays: list[np.ndarray], **rest: Any) -> Batch:
        errors, quoted, minus, plus = arrays
        rows, names = errors.shape[1], self._group_names()
        groups = None if names is None else list(islice(cycle(names), rows))
        rest |= self._columns(rows) | {"minus": minus, "plus": plus, "groups": groups}
        return replace(Batch.from_arrays(errors, quoted, **rest), offset=self._offset)

    @property
    def _offset(self) -> Decimal:
        # Held apart from the errors, the true value costs them no digits however large it is.
        return Decimal(repr(float(self.truth)))

    def measurements(self, seed: int, number: int) -> Measurements:
        """One data set as a table, such as a user would bring."""
        values, _, minus, plus = (array[0] for array in self.arrays(seed, number, 1))
        return Measurements(
            [EXACT.add(self._offset, Decimal(repr(error))) for error in values.tolist()],
            components=[Component("uncertainty", minus, plus)],
            groups=self._group_names(),
            correlation=self._correlation(),
            **self._columns(),
        )

    def arrays(self, seed: int, first: int, count: int, purpose: int = 0) -> list[np.ndarray]:
        """The errors (values less `truth`), quoted uncertainties, and their two sides."""
        size = max(1, min(50, 50_000 // self.rows))
        name, correlation = zlib.crc32(self.name.encode()), self._correlation()
        factor = None if correlation is None else np.linalg.cholesky(correlation)
        blocks = [
            self._block(np.random.default_rng([seed, name, purpose, block]), size, factor)
            for block in range(first // size, (first + count - 1) // size + 1)
        ]
        start = first % size
        return [np.concatenate(part)[start : start + count] for part in zip(*blocks, strict=True)]

    def _block(
        self, rng: np.random.Generator, datasets: int, factor: np.ndarray | None
    ) -> tuple[np.ndarray, ...]:
        shape = (datasets, self.rows)
        quoted = self._quoted(rng, shape)
        minus, plus = self._sides(quoted)
        if self.generator is not None:
            errors, returned = self._generated(self.generator, rng, quoted)
            if not np.array_equal(returned, quoted):
                quoted = minus = plus = returned
        else:
            standard = self._standard_errors(rng, shape)
            if factor is not None:
                standard = standard @ factor.T
            # A large upper error says the truth may lie far above, so the value far below.
            errors = standard * np.where(standard < 0, plus, minus)
        errors *= self.underquoted
        bad = rng.random(shape) < self.contamination
        spoiled = errors * self.contamination_scale + self.contamination_shift * quoted
        errors = np.where(bad, spoiled, errors)
        chosen = np.arange(self.rows) == rng.integers(self.rows, size=(datasets, 1))
        errors += self.outlier * quoted * chosen + self.between * rng.standard_normal(shape)
        if self.shared:
            names, codes = np.unique(np.array(self._group_names()), return_inverse=True)
            errors += self.shared * rng.standard_normal((datasets, len(names)))[:, codes]
        return errors, quoted, minus, plus

    def _quoted(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        if self.table is not None:
            return np.ones(shape) * self.uncertainties.uncertainties
        ratio = self.ratio or _DEFAULT_RATIO.get(self.uncertainties, 1.0)
        if self.uncertainties == "log-uniform":
            return ratio ** rng.uniform(-0.5, 0.5, shape)
        quoted = np.ones(shape)
        quoted[:, 0] /= ratio
        return quoted

    def _sides(self, quoted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.errors != "asymmetric":
            return quoted, quoted
        table = self.uncertainties
        if self.table is not None and not np.array_equal(table.minus, table.plus):
            return np.ones_like(quoted) * table.minus, np.ones_like(quoted) * table.plus
        return quoted * (1 - self.asymmetry), quoted * (1 + self.asymmetry)

    def _standard_errors(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        if self.errors == "logistic":
            return rng.logistic(0, np.sqrt(3) / np.pi, shape)
        if self.errors == "skewed":
            return (rng.standard_gamma(_GAMMA_SHAPE, shape) - _GAMMA_SHAPE) / np.sqrt(_GAMMA_SHAPE)
        if np.isfinite(self.tail_dof):
            return rng.standard_t(self.tail_dof, shape)
        return rng.standard_normal(shape)

    def _generated(
        self, generator: Callable[..., Any], rng: np.random.Generator, quoted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The errors of each table that `quoted` has a row for, and its uncertainties."""
        place, wanted = f"the generator of scenario '{self.name}'", argument_names(generator)
        columns = {name: item for name, item in self._columns().items() if name in wanted}
        errors, uncertainties = np.empty_like(quoted), quoted.copy()
        expected = (
            f"{place} must return {self.rows} finite numbers, or a pair (errors, uncertainties) "
            f"of {self.rows} each with the uncertainties above zero"
        )
        with blamed(place):
            for table, row in enumerate(quoted):
                answer = generator(rng, row.copy(), **(columns | dict(self.parameters)))
                if isinstance(answer, tuple | list) and len(answer) == 2 and np.ndim(answer[0]):
                    answer, returned = answer
                    if np.shape(returned) != row.shape:
                        raise InputError(expected)
                    uncertainties[table] = returned
                if np.shape(answer) != row.shape:
                    raise InputError(expected)
                errors[table] = answer
        if not (np.isfinite([errors, uncertainties]).all() and (uncertainties > 0).all()):
            raise InputError(expected)
        return errors, uncertainties
