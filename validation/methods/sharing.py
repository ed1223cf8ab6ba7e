"""How tables that are compared together share the heavy part of each method.

Every table keeps a workspace of its own, so its result, details and warnings come from the code
that would serve it alone. What a method asks for through `batched` is computed at once for
all tables of the same shape, and each takes its part.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from .interface import Workspace

T = TypeVar("T")


def batched(workspace: Workspace, key: Hashable, compute: Callable[[Batch], T]) -> T:
    """`compute(workspace.batch)`, run once for each `key`, and for many tables at a time.

    `compute` may read only the settings and the batch that it is given, without its groups. It
    returns arrays with the data sets on their first axis, alone or in tuples, dicts and
    dataclasses. For anything else there is `Workspace.once`.

    >>> batched(Workspace(Batch.from_arrays([[1.0, 2.0]])), "rows", lambda batch: batch.counts)
    array([2])
    """

    def own() -> T:
        if isinstance(workspace, SharedWorkspace):
            whole = workspace.shared.result((workspace.users_keys, key), compute)
            if whole is not None:
                part: T = _part_of(whole, workspace)
                return part
        return compute(workspace.batch)

    return workspace.once(key, own)


@dataclass(eq=False)
class SharedBatch:
    """Tables with the same `shape_of`, and what has been computed for them all."""

    tables: Sequence[Measurements] = ()
    _results: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def _batch(self) -> Batch:
        return Batch.from_tables(self.tables, with_groups=False)

    def batch_of(self, position: int) -> Batch:
        """What `Batch.from_table` gives for one of the tables, at a tenth of the cost."""
        rows = self.tables[position].consensus
        if rows.groups is not None:
            return Batch.from_table(rows)
        part = self._batch.take(slice(position, position + 1))
        return replace(part, centre=part.centre - float(rows.offset), offset=rows.offset)

    def result(self, key: Hashable, compute: Callable[[Batch], T]) -> T | None:
        """`compute` of all the tables, or None if each must do it alone."""
        if key not in self._results:
            try:
                self._results[key] = compute(self._batch) if len(self.tables) > 1 else None
            except Exception:
                # The table at fault meets the same error again alone, and the others go on.
                self._results[key] = None
        result: T | None = self._results[key]
        return result


@dataclass(eq=False)
class SharedWorkspace(Workspace):
    """The workspace of table number `position` of a shared batch."""

    shared: SharedBatch = field(default_factory=SharedBatch)
    position: int = 0


def shape_of(table: Measurements) -> Hashable:
    """What the tables of a shared batch have in common, so that none is padded or filled in."""
    rows = table.consensus
    optional = (rows.uncertainties, rows.dof, rows.systematic, rows.relative, rows.years)
    matrix = None if rows.correlation is None else rows.correlation.tobytes()
    return len(rows), tuple(column is None for column in optional), matrix, tuple(rows.covariates)


def _part_of(whole: Any, workspace: SharedWorkspace) -> Any:
    """One table's part of a result for its shared batch, as if computed for a batch of one."""
    if isinstance(whole, np.ndarray):
        if whole.shape[:1] != (len(workspace.shared.tables),):
            raise TypeError("`batched` takes only arrays with the data sets on their first axis")
        return whole[workspace.position : workspace.position + 1]
    if whole is None:
        return None
    if isinstance(whole, Batch):
        return workspace.batch
    if isinstance(whole, dict):
        return {name: _part_of(item, workspace) for name, item in whole.items()}
    if isinstance(whole, tuple | list):
        items = [_part_of(item, workspace) for item in whole]
        return getattr(whole, "_make", type(whole))(items)
    if is_dataclass(whole):
        part = copy(whole)
        vars(part).update(_part_of(vars(whole), workspace))
        return part
    return whole
