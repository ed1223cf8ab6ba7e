"""The outcome of a calibration run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from klmodels.notebook import as_html

from . import uniformity

if TYPE_CHECKING:
    import pandas as pd

DRAWS = 199  # Ranks then take 200 values, so the central 68% and 95% are whole bins.
SCHEMA = 1
# A median and its central 68.27%. Unlike a mean and an SD, they exist under a Cauchy prior.
ONE_SIGMA = (0.15865, 0.5, 0.84135)
# What `klmodels sbc --out` writes.
FILES = (
    "calibration.json",
    "summary.csv",
    "quantities.png",
    "contraction.png",
    "families.png",
    "report.html",
)
_NOTABLE_SHARE = 0.05  # Of badly sampled fits: enough to bend the ranks by themselves.
_NAMED = 8  # Failed quantities that the verdict names.


@dataclass(frozen=True, eq=False)
class Ranks:
    """A histogram of the truth's rank. `failed` counts the data sets that gave no rank.

    For each data set, `z_scores` is (median - truth) / w, where w is half the posterior's central
    68.27% interval, and `contractions` is 1 - (w / w0)^2, where w0 is the same for all the truths.
    Both are NaN without a rank, or where the width that they divide by is zero.

    >>> ranks = Ranks.of("mu", np.array([*range(200), -1]))
    >>> ranks.usable, ranks.failed, ranks.coverage(0.68)[0]
    (200, 1, 0.68)
    """

    name: str
    counts: np.ndarray
    failed: int
    z_scores: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    contractions: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)

    @classmethod
    def of(cls, name: str, ranks: np.ndarray, places: np.ndarray | None = None) -> Ranks:
        """From one rank per data set, 0 to `DRAWS`, or -1 for a failure.

        `places` has the truth, the posterior's median and its w, shape (datasets, 3).
        """
        counts, failed = np.bincount(ranks[ranks >= 0], minlength=DRAWS + 1), int(sum(ranks < 0))
        if places is None:
            return cls(name, counts, failed)
        truth, median, width = places.T
        with np.errstate(divide="ignore", invalid="ignore"):
            low, _, high = np.quantile(truth, ONE_SIGMA)
            scores = np.array([(median - truth) / width, 1 - (2 * width / (high - low)) ** 2])
        return cls(name, counts, failed, *np.where(np.isfinite(scores), scores, np.nan))

    def _repr_html_(self) -> str:
        return as_html(self.record(), number="{:.3g}")

    @property
    def usable(self) -> int:
        """The number of data sets in the histogram."""
        return int(self.counts.sum())

    @cached_property
    def p_value(self) -> float | None:
        """Of uniformity, for this histogram alone. It is never reported below 1e-9."""
        return uniformity.p_value(self.counts) if self.usable else None

    def coverage(self, level: float) -> tuple[float | None, float | None]:
        """The share of usable ranks in the central `level`, and its Monte Carlo error."""
        if not self.usable:
            return None, None
        tail = round((1 - level) / 2 * len(self.counts))
        share = float(self.counts[tail : len(self.counts) - tail].sum() / self.usable)
        return share, float(np.sqrt(share * (1 - share) / self.usable))

    def record(self) -> dict[str, Any]:
        """Everything but the histogram."""
        found: dict[str, Any] = {"name": self.name, "usable": self.usable, "failed": self.failed}
        found["p_value"] = self.p_value
        for percent in (68, 95):
            name = f"coverage_{percent}"
            found[name], found[f"{name}_mcse"] = self.coverage(percent / 100)
        known = self.contractions[np.isfinite(self.contractions)]
        return found | {"median_contraction": float(np.median(known)) if known.size else None}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The ranks of every test quantity, and a verdict.

    `comparisons` holds the ranks of the true consensus under other methods' distributions, on the
    same data sets; they do not enter the verdict. Fits that were `badly_sampled` stay in the ranks.
    `warnings` report exceptions in users' code, and doubts about the fit of the given data.

    >>> always_lowest = Ranks.of("mu", np.zeros(50, int))
    >>> Calibration("mine", 50, 0.01, (always_lowest,), (), 0, {}).failures
    ('mu',)
    """

    method: str
    datasets: int
    alpha: float
    quantities: tuple[Ranks, ...]
    comparisons: tuple[Ranks, ...]
    badly_sampled: int
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    @property
    def threshold(self) -> float:
        """The p-value at which one quantity fails: `alpha` over their number (Bonferroni)."""
        return self.alpha / len(self.quantities)

    @property
    def failures(self) -> tuple[str, ...]:
        """The quantities whose ranks are not uniform, or that some data set could not rank."""
        return tuple(
            ranks.name
            for ranks in self.quantities
            if ranks.failed or (ranks.p_value or 0.0) <= self.threshold
        )

    @property
    def calibrated(self) -> bool:
        """No quantity fails. A correct posterior is rejected with probability at most `alpha`."""
        return not self.failures

    @property
    def verdict(self) -> str:
        """The verdict in a sentence."""
        failures, sets = self.failures, f"{self.datasets:,} data sets"
        where = " around the given data" if self.settings.get("truth") == "posterior" else ""
        if model := self.settings.get("simulated_from"):
            where = f" on tables from {model}{where}"
            passed = f"the true consensus has uniform ranks over {sets}"
            failed = f"the true consensus does not have uniform ranks over {sets}"
        else:
            scope = f"{len(self.quantities)} test quantities over {sets}"
            names = ", ".join(failures[:_NAMED]) + (", ..." if len(failures) > _NAMED else "")
            passed = f"none of {scope} departs from uniform ranks"
            failed = f"{len(failures)} of {scope} failed ({names})"
        if self.calibrated:
            return f"{self.method} is calibrated{where}: {passed}."
        verdict = f"{self.method} is not calibrated{where}: {failed}."
        if unranked := max(ranks.failed for ranks in self.quantities):
            verdict += f" {unranked:,} of the data sets gave no rank, which is itself a failure."
        if self.badly_sampled > _NOTABLE_SHARE * self.datasets:
            cause = (
                "did not converge, so the fault may lie with the optimiser: try more warm-up"
                if self._optimised
                else "were badly sampled, so the fault may lie with the sampler: try longer chains"
            )
            verdict += f" {self.badly_sampled:,} fits {cause}, or another parameterisation."
        return verdict

    def _records(self) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        failures = set(self.failures)
        return (
            [r.record() | {"uniform": r.name not in failures} for r in self.quantities],
            [
                r.record() | {"uniform": None if r.p_value is None else r.p_value > self.alpha}
                for r in self.comparisons
            ],
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each test quantity and each compared method."""
        import pandas as pd

        quantities, comparisons = self._records()
        rows = [{"role": "quantity"} | record for record in quantities]
        return pd.DataFrame(rows + [{"role": "comparison"} | record for record in comparisons])

    def to_dict(self) -> dict[str, Any]:
        """Everything, in types that JSON has."""
        quantities, comparisons = self._records()
        every = zip(quantities + comparisons, self.quantities + self.comparisons, strict=True)
        for record, ranks in every:
            record["rank_counts"] = ranks.counts.tolist()
        return {
            "schema": SCHEMA,
            "method": self.method,
            "calibrated": self.calibrated,
            "datasets": self.datasets,
            "alpha": self.alpha,
            "threshold": self.threshold,
            "failures": list(self.failures),
            "badly_sampled": self.badly_sampled,
            "warnings": list(self.warnings),
            "settings": dict(self.settings),
            "quantities": quantities,
            "comparisons": comparisons,
        }

    @property
    def cautions(self) -> list[str]:
        """The `warnings`, after the reader's doubts about the design and the count of poor fits."""
        found = list(self.settings.get("design", {}).get("doubts", ()))
        if self.badly_sampled:
            state = "did not converge" if self._optimised else "were badly sampled"
            found.append(f"{self.badly_sampled:,} of {self.datasets:,} fits {state}; all count")
        return [*found, *self.warnings]

    @property
    def _optimised(self) -> bool:
        return self.settings.get("inference") not in (None, "nuts")

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=False, float_format="{:.3g}".format, max_rows=60)
        return "\n".join([self.verdict, *self.cautions, table])

    def _repr_html_(self) -> str:
        return as_html(self.verdict, self.to_frame(), warnings=self.cautions, number="{:.3g}")
