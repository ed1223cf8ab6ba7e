"""How tables that are compared together share the heavy part of each method.

Every table keeps a workspace of its own, so its result, details and warnings come from the code
that would serve it alone. What a method asks for through `batched` is computed at once for
all tables of the same shape, and each takes its part.
"""

from collections.abc import Callable, Hashable
from copy import copy, deepcopy
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np

from klmodels.tables.batch import Batch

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

    def of_all(tables: Batch) -> T | None:
        try:
            # The tables' own batches are views of this one, and a user's code may sort in place.
            return compute(deepcopy(tables) if workspace.users_keys else tables)
        except Exception:
            # The table at fault meets the same error again alone, and the others go on.
            return None

    def own() -> T:
        whole = workspace.whole
        if whole is not None and len(whole.batch) > 1:
            found = whole.once((workspace.users_keys, key), lambda: of_all(whole.batch))
            if found is not None:
                part: T = _part_of(found, workspace.batch, workspace.position, len(whole.batch))
                return part
        return compute(workspace.batch)

    return workspace.once(key, own)


def _part_of(result: Any, batch: Batch, position: int, tables: int) -> Any:
    """The part at `position` of a result for many `tables`, as if computed for `batch` alone."""

    def part(whole: Any) -> Any:
        if isinstance(whole, np.ndarray):
            if whole.shape[:1] != (tables,):
                raise TypeError(
                    "`batched` takes only arrays with the data sets on their first axis"
                )
            return whole[position : position + 1]
        if isinstance(whole, Batch):
            return batch
        if isinstance(whole, dict):
            return {name: part(item) for name, item in whole.items()}
        if isinstance(whole, tuple | list):
            return getattr(whole, "_make", type(whole))(map(part, whole))
        if is_dataclass(whole):
            whole = copy(whole)
            vars(whole).update(part(vars(whole)))
        return whole

    return part(result)
