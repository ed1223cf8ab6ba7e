"""One method's answer for a table, and all the answers side by side."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from decimal import Decimal
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

import numpy as np

from klmodels.digits import Digits, difference, quoted, significant
from klmodels.errors import unknown
from klmodels.estimation.weighting import WeightedMean
from klmodels.notebook import as_html
from klmodels.readers import described_input
from klmodels.tables.measurements import Measurements

from ..methods.catalogue import HEADLINE, SECOND_HEADLINE
from ..methods.details import Details, Suspect, Suspects
from ..methods.interface import Method
from ..methods.settings import Settings

SCHEMA = 1
# The numbers of a result, as a frame has them.
NUMBERS = ("estimate", "se", "low", "high", "scale")
D = TypeVar("D", bound=Details)
# A warning that more methods than this all share is said of "every method".
_NAMED_METHODS = 3


@dataclass(frozen=True, eq=False)
class Result:
    """One method's answer in the user's units, with None for what it does not give.

    `exact` holds "estimate", "low" and "high" with every digit; the attributes of those names
    round them to float64. When `status` is not "ok", `details["reason"]` says why. `records`
    holds the details as typed records, and `artifact` what figures draw from, such as a posterior.

    >>> from validation import compare
    >>> result = compare(Measurements([0.0, 10.0], [3.0, 4.0]), "weighted/birge")["weighted/birge"]
    >>> result.status, round(result.estimate, 9), round(result.se, 9)
    ('ok', 3.6, 4.8)
    """

    method: str
    kind: str
    status: str
    exact: Mapping[str, Decimal | None]
    se: float | None
    scale: float | None
    scale_name: str
    summary: str = field(repr=False)
    details: Mapping[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    artifact: Any = field(default=None, repr=False)
    records: tuple[Details, ...] = field(default=(), repr=False)
    family: str = field(default=Method.family, repr=False)
    references: tuple[str, ...] = field(default=(), repr=False)

    def record(self, kind: type[D]) -> D | None:
        """The first of `records` that is of this `kind`, if the method gave one."""
        return next((record for record in self.records if isinstance(record, kind)), None)

    @property
    def reason(self) -> str:
        """Why there is no interval; empty if there is one."""
        return str(self.details.get("reason", ""))

    def _rounded(self, name: str) -> float | None:
        number = self.exact[name]
        return None if number is None else float(number)

    @property
    def estimate(self) -> float | None:
        """The combined value."""
        return self._rounded("estimate")

    @property
    def low(self) -> float | None:
        """The interval's lower endpoint."""
        return self._rounded("low")

    @property
    def high(self) -> float | None:
        """The interval's upper endpoint."""
        return self._rounded("high")

    @property
    def width(self) -> float | None:
        """What sets the digits worth showing: the standard error, or else half the interval."""
        low, high = self.exact["low"], self.exact["high"]
        if low is None or high is None:
            return self.se
        half = float(difference(high, low)) / 2
        # Long tails can make a posterior's standard deviation far wider than its interval.
        return self.se if self.se and self.se < 2 * half else half

    def written(self, style: str = "pm", table: Measurements | None = None) -> str:
        """The estimate with the errors that reach the ends of its interval, or else alone.

        `style` is "pm", "paren" or "ensdf". The `table` sets the digits where there is no width.
        """
        estimate, low, high = (self.exact[name] for name in ("estimate", "low", "high"))
        if estimate is not None and low is not None and high is not None and (table or low < high):
            return quoted(estimate, low, high, style, table)[0]
        return self._digits(table)(estimate)

    def _digits(self, table: Measurements | None) -> Digits:
        estimate = self.exact["estimate"]
        if table is None and estimate is not None and not self.width:
            return Digits(int(estimate.normalize().as_tuple().exponent))
        return Digits.of(table, [estimate], [self.width])

    def shown(self, table: Measurements | None = None) -> dict[str, str]:
        """The result as a row of text, rounded to the digits that its width allows."""
        digits = self._digits(table)
        return {
            "method": self.method,
            "estimate": digits(self.exact["estimate"]),
            "se": digits.width(self.se),
            "low": digits(self.exact["low"]),
            "high": digits(self.exact["high"]),
            "kind": self.kind if self.status == "ok" else f"{self.status}: {self.reason}",
            "scale": "" if self.scale is None else f"{self.scale_name} {significant(self.scale)}",
        }

    def _repr_html_(self) -> str:
        entries = {name: text for name, text in self.shown().items() if text}
        single = {k: v for k, v in self.details.items() if not isinstance(v, list | tuple)}
        return as_html(self.summary, entries | single, warnings=self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The result as `combine --format json` gives it, with `Decimal` locations."""
        return {
            "method": self.method,
            "kind": self.kind,
            "status": self.status,
            "estimate": self.exact["estimate"],
            "se": self.se,
            "low": self.exact["low"],
            "high": self.exact["high"],
            "scale": self.scale,
            "details": dict(self.details),
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results for one table. Index it by a method's name.

    `warnings` are about the table; each result has its own as well. `weighted` holds the
    influence and group diagnostics, if the table has uncertainties. `methods` are those that ran.

    >>> from validation import compare
    >>> comparison = compare(Measurements([0.0, 10.0], [3.0, 4.0]), "mean/t,weighted/birge")
    >>> {result.method: round(result.estimate, 9) for result in comparison}
    {'mean/t': 5.0, 'weighted/birge': 3.6}
    """

    table: Measurements
    settings: Settings
    results: tuple[Result, ...]
    warnings: tuple[str, ...]
    weighted: WeightedMean | None
    methods: tuple[Method, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        # A user's method may be a closure, which pickle refuses. The results do not need it.
        return vars(self) | {"methods": ()}

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, method: str) -> Result:
        for result in self.results:
            if result.method == method:
                return result
        raise unknown("result", method, [result.method for result in self.results])

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False), *self.all_warnings])

    def _repr_html_(self) -> str:
        import pandas as pd

        table, answer = self.table, self.answer
        value = f"{answer.written(table=table)} {table.unit}".rstrip()
        first = f"{value}, by {answer.method}." if answer.status == "ok" else None
        rows = pd.DataFrame(result.shown(table) for result in self.by_family())
        scale = " Values are natural logarithms." if table.log else ""
        level = f"Errors and intervals are at {100 * self.settings.level:.12g}%.{scale}"
        return as_html(first, rows, level, warnings=self.all_warnings)

    @property
    def answer(self) -> Result:
        """The result of the first method that was named, which by default is the headline.

        It may have no interval: see its `status`.
        """
        return self.results[0]

    @property
    def leading(self) -> Result:
        """The first result that has an interval; if none has, the `answer`."""
        return next((result for result in self if result.status == "ok"), self.answer)

    def by_family(self) -> list[Result]:
        """The results as tables list them: by family, and in each those that do not apply last."""
        results = sorted(self, key=lambda result: result.status == "not-applicable")
        families = list(dict.fromkeys(result.family for result in results))
        return sorted(results, key=lambda result: families.index(result.family))

    @property
    def headline(self) -> Result | None:
        """The result of the method that comes first by default, if it ran and gave one."""
        ran = {result.method: result for result in self.results}
        first = ran.get(HEADLINE) or ran.get(SECOND_HEADLINE)
        return first if first is not None and first.status == "ok" else None

    @property
    def suspects(self) -> tuple[Suspect, ...]:
        """The rows that the headline finds wild."""
        found = self.headline.record(Suspects) if self.headline else None
        return found.suspects if found else ()

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """The table's warnings, then the results', each once with the methods it concerns."""
        methods: dict[str, list[str]] = {}
        for result in self.results:
            for warning in result.warnings:
                methods.setdefault(warning, []).append(result.method)
        answered = [result.method for result in self.results if result.estimate is not None]

        def listed(names: list[str]) -> str:
            every = names == answered and len(names) > _NAMED_METHODS
            return "every method" if every else ", ".join(names)

        return (*self.warnings, *(f"{listed(names)}: {text}" for text, names in methods.items()))

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per method."""
        import pandas as pd

        columns = ("method", "kind", "status", *NUMBERS, "reason")
        frame = pd.DataFrame({name: [getattr(result, name) for result in self] for name in columns})
        return frame.astype(dict.fromkeys(NUMBERS, float))

    def to_dict(self) -> dict[str, Any]:
        """The document of `combine --format json`, with `Decimal` locations."""
        table, weighted = self.table, self.weighted
        return {
            "schema": SCHEMA,
            "n": len(table.consensus),
            "level": self.settings.level,
            "answer": self.answer.method if self.answer.status == "ok" else None,
            "headline": self.headline.method if self.headline else None,
            "results": [result.to_dict() for result in self.results],
            "warnings": list(self.all_warnings),
            "suspects": [asdict(suspect) for suspect in self.suspects],
            "groups": [asdict(group) for group in weighted.groups] if weighted else [],
            "influence": _influence(weighted) if weighted else None,
            "input": {
                "source": table.source,
                "sha256": table.sha256,
                "quantity": table.quantity,
                "unit": table.unit,
                "rows": len(table),
                "excluded": [table.labels[row] for row in np.flatnonzero(~table.included)],
                "notes": list(table.notes),
                "doubts": [str(doubt) for doubt in table.doubts],
                "log": table.log,
                **described_input(table),
            },
            "settings": asdict(self.settings),
            "versions": versions(),
        }


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    return dict(_installed())


@cache
def _installed() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("klmodels", "jax", "numpy", "scipy", "numpyro", "arviz"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def _influence(weighted: WeightedMean) -> dict[str, Any]:
    heaviest, mover = int(np.argmax(weighted.leverage)), int(np.argmax(np.abs(weighted.shifts)))
    return {
        "chi_square": weighted.chi_square,
        "p_value": weighted.p_value,
        "effective_count": weighted.effective_count,
        "top_three_weight": weighted.top_three_weight,
        "largest_weight": {
            "label": weighted.labels[heaviest],
            "weight": float(weighted.leverage[heaviest]),
        },
        "largest_shift": {"label": weighted.labels[mover], "shift": float(weighted.shifts[mover])},
    }
