"""What a comparison's posterior can say besides its interval.

Each call takes a `Comparison`, or anything that `compare` takes. It uses the headline's posterior,
or else the first that can serve. If none can, the headline is run with the same settings.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any

from klmodels.errors import InputError
from klmodels.notebook import as_html
from klmodels.runtime import Progress, no_progress
from klmodels.tables.measurements import EXACT

from ..methods.catalogue import HEADLINE
from .one_table import compare
from .results import Comparison, Result

# The headline's priors are fixed, so this method stands in when one is chosen for tau.
_TAKES_A_TAU_PRIOR = "bayes-normal/exact"
# Each row costs a search for its own 95% points, and a longer list is read by nobody.
_EQUIVALENCE_ROWS = 1000


@dataclass(frozen=True, eq=False)
class PosteriorTable:
    """What was worked out from one `result`'s posterior, as `rows` of names and values.

    >>> found = degrees_of_equivalence(compare("example:neutron", "bayes-normal/exact"))
    >>> found.result.method, found.to_frame().shape
    ('bayes-normal/exact', (21, 5))
    """

    result: Result
    rows: list[dict[str, Any]]

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame. Locations stay `Decimal`."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def _repr_html_(self) -> str:
        origin = f"From the posterior of {self.result.method}."
        return as_html(origin, self.to_frame(), warnings=self.result.warnings)


def prior_sensitivity(comparison: Any, *, progress: Progress = no_progress) -> PosteriorTable:
    """The consensus under other priors, as `combine --prior-sensitivity` gives it.

    The first row is the posterior as it stands. Each has the `prior` in words, the `median`, `low`
    and `high` as `Decimal`, the median's `shift` in half-widths of the first row's interval, and
    the `width_ratio` to that interval. If the settings have a `tau_prior`, the posterior is that of
    a model which takes one.

    >>> rows = prior_sensitivity(compare("example:neutron", "bayes-normal/exact")).rows
    >>> len(rows), rows[0]["shift"], rows[0]["width_ratio"]
    (5, 0.0, 1.0)
    """
    comparison = _compared(comparison, progress)
    chosen = comparison.settings.tau_prior is not None

    def serves(posterior: Any) -> bool:
        # A model with variants of its own has fixed priors, and did not take the chosen one.
        able = hasattr(posterior, "prior_sensitivity")
        return able and not (chosen and posterior.specification.record.variants)

    result = _serving(comparison, serves, progress, _TAKES_A_TAU_PRIOR if chosen else HEADLINE)
    with _posterior_for("sensitivity", comparison, result) as posterior:
        frame = posterior.prior_sensitivity(level=comparison.settings.level, relative=True)
    rows = frame.reset_index().to_dict("records")
    # The frame is in float64, relative to the offset, which is put back exactly.
    for row in rows:
        for name in ("median", "low", "high"):
            row[name] = EXACT.add(Decimal(repr(row[name])), comparison.table.offset)
    return PosteriorTable(result, rows)


def degrees_of_equivalence(comparison: Any, *, progress: Progress = no_progress) -> PosteriorTable:
    """Each value minus the consensus, as `combine --equivalence` gives it, for up to 1,000 rows.

    A row has its `label`, whether it is `included`, the `difference`, and that difference's
    standard `uncertainty` and 95% half-width (`expanded`) under the model. For any other method's
    reference value, see `key_comparison`.

    >>> row = degrees_of_equivalence(compare("example:neutron", "bayes-normal/exact")).rows[0]
    >>> list(row)
    ['label', 'included', 'difference', 'uncertainty', 'expanded']
    """
    comparison = _compared(comparison, progress)
    result = _serving(comparison, lambda each: hasattr(each, "equivalence_records"), progress)
    with _posterior_for("equivalence", comparison, result) as posterior:
        if len(comparison.table) > _EQUIVALENCE_ROWS:
            raise InputError(
                f"it is made for at most {_EQUIVALENCE_ROWS:,} rows; for more, call "
                "degrees_of_equivalence() of that result's artifact in Python"
            )
        return PosteriorTable(result, list(map(asdict, posterior.equivalence_records())))


def posterior_result(comparison: Any, *, progress: Progress = no_progress) -> Result:
    """The result whose `artifact` is the posterior that `combine --netcdf` exports.

    If exactly one of the methods samples, it is that one's, even where the headline ran.

    >>> posterior_result(compare("example:neutron", "mean/t,bayes-normal/exact")).method
    'bayes-normal/exact'
    """
    comparison = _compared(comparison, progress)

    def serves(posterior: Any) -> bool:
        return hasattr(posterior, "to_netcdf")

    sampled = [comparison[method.name] for method in comparison.methods if method.samples]
    # One that failed is still the one that was asked for, and has the reason.
    if len(sampled) == 1 and (serves(sampled[0].artifact) or sampled[0].status != "ok"):
        return sampled[0]
    return _serving(comparison, serves, progress)


def _compared(source: Any, progress: Progress) -> Comparison:
    if isinstance(source, Comparison):
        return source
    return compare(source, HEADLINE, progress=progress)


def _serving(
    comparison: Comparison,
    serves: Callable[[Any], bool],
    progress: Progress,
    otherwise: str = HEADLINE,
) -> Result:
    """The first result whose posterior `serves`; else that of the method `otherwise`."""
    results = [*filter(None, [comparison.headline]), *comparison]
    able = [result for result in results if serves(result.artifact)]
    able += [result for result in results if result.method == otherwise]
    if able:
        return able[0]
    return compare(comparison.table, otherwise, comparison.settings, progress=progress).answer


@contextmanager
def _posterior_for(what: str, comparison: Comparison, result: Result) -> Iterator[Any]:
    """The result's posterior, on the comparison's device. A refusal then names the method."""
    try:
        if result.artifact is None:
            raise InputError(result.reason or "it has no posterior")
        with comparison.settings.execution.scope():
            yield result.artifact
    except InputError as error:
        raise InputError(f"no {what} table from {result.method}: {error}") from error
