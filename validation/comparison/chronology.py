"""Each method's average as the results came in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from klmodels.tables.batch import Batch
from klmodels.tables.measurements import EXACT, Measurements

from ..methods.catalogue import SETS
from ..methods.interface import Method, Outcome, Workspace
from ..methods.settings import Settings
from .results import Comparison

# More lines than this cannot be told apart, nor more steps seen.
_MOST_METHODS, _MOST_STEPS = 5, 40
# Two estimates closer than this share of the narrower interval are one line in a plot.
_SAME_LINE = 0.01
# The rows of all the steps together, which is what a long table costs.
_MOST_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Chronology:
    """The average of all results up to each of `years`, which number `counts`.

    `paths` holds, for each method, an array of shape (years, 3): the estimate and the two ends of
    its interval, minus the table's `offset`, with NaN where there is none.
    """

    years: np.ndarray
    counts: np.ndarray
    paths: dict[str, np.ndarray]


def chronology(comparison: Comparison) -> Chronology | None:
    """The history of a few of the methods that ran; None without two years that have an average.

    Rows without a year are left out. A long history is thinned to at most 40 of its years.
    A method whose average is another's in every year is passed over.
    """
    table = comparison.table.consensus
    methods = _candidates(comparison)
    if table.years is None or not methods:
        return None
    dated = np.flatnonzero(np.isfinite(table.years))
    order = dated[np.argsort(table.years[dated], kind="stable")]
    years, per_year = np.unique(table.years[order], return_counts=True)
    counts = np.cumsum(per_year)
    steps = np.flatnonzero(counts >= 2)
    if len(steps) < 2:
        return None
    most = int(np.clip(_MOST_ROWS // len(order), 2, _MOST_STEPS))
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, most).round().astype(int))]
    prefixes = [table.select(order[:count]) for count in counts[steps]]
    spaces = _workspaces(prefixes, methods, comparison.settings)
    # Each prefix is centred on its own offset, and a float of that could not hold every digit.
    origins = np.array([float(EXACT.subtract(each.offset, table.offset)) for each in prefixes])
    paths: dict[str, np.ndarray] = {}
    for method in methods:
        path = origins[:, None] + np.concatenate([_path(method, space) for space in spaces])
        if not any(_retraces(path, drawn) for drawn in paths.values()):
            paths[method.name] = path
        if len(paths) == _MOST_METHODS:
            break
    return Chronology(years[steps], counts[steps], paths)


def _candidates(comparison: Comparison) -> list[Method]:
    """The methods that neither sample nor resample, those most wanted in the plot first.

    After the first come those outside the default set, which were asked for by name or by field.
    Then each family has a turn.
    """
    cheap = [
        method
        for method in comparison.methods
        if comparison[method.name].status == "ok" and not (method.samples or method.resamples)
    ]
    asked_for = [method for method in cheap if method.name not in SETS["default"]]
    families: dict[str, list[Method]] = {}
    for method in cheap:
        families.setdefault(method.family, []).append(method)
    in_turn = [method for turn in zip_longest(*families.values()) for method in turn if method]
    return list({method.name: method for method in (*cheap[:1], *asked_for, *in_turn)}.values())


def _workspaces(
    prefixes: Sequence[Measurements], methods: Sequence[Method], settings: Settings
) -> list[Workspace]:
    """One padded batch; but correlations and groups belong to a whole batch, so then one each."""
    names, last = tuple(method.name for method in methods), prefixes[-1]
    grouped = last.groups is not None and any(method.uses_groups for method in methods)
    if last.correlation is None and not grouped:
        return [Workspace(Batch.from_tables(prefixes, with_groups=False), settings, None, names)]
    return [Workspace(Batch.from_table(prefix), settings, prefix, names) for prefix in prefixes]


def _path(method: Method, workspace: Workspace) -> np.ndarray:
    """The estimate and the interval's ends of each data set, minus its own table's offset."""
    estimates = method.run(workspace)
    ends = estimates.distribution.interval(workspace.settings.level)
    outcomes = estimates.outcomes[:, None]
    centre = np.where(outcomes <= Outcome.WITHHELD, estimates.estimate[:, None], np.nan)
    return workspace.batch.widths(
        np.hstack([centre, np.where(outcomes == Outcome.OK, ends, np.nan)])
    )


def _retraces(path: np.ndarray, drawn: np.ndarray) -> bool:
    """Whether a line would lie on one already drawn in every year, and so show nothing new."""
    width = np.nan_to_num(np.fmin(path[:, 2] - path[:, 1], drawn[:, 2] - drawn[:, 1]))
    close = np.abs(path[:, 0] - drawn[:, 0]) <= _SAME_LINE * width
    return bool((close | np.isnan(path[:, 0])).all())
