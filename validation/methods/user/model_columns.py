"""What a user's model is given: the columns that its signature names, in the table's own units."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hierarchical.sampling.sampler import InferenceChoice, Sampler
from klmodels.errors import InputError, check_choice
from klmodels.tables.batch import Batch

from ..interface import NotApplicableError

OPTIONAL_COLUMNS = ("minus", "plus", "dof", "groups", "covariance", "years", "covariates")
# Among the columns, each covariate's name has this in front.
COVARIATE = "covariates."
# Stands for the infinite dof of an exactly known uncertainty, at which densities are NaN.
EXACT_DOF = 1e6


@dataclass(frozen=True, eq=False)
class ModelFunction:
    """A user's function, and how `model_method` was asked to fit it.

    `arguments` pairs each of the function's parameters with the column that it is given, and
    `required` lists the columns whose parameter has no default.
    """

    name: str
    function: Callable[..., object]
    target: str
    arguments: tuple[tuple[str, str], ...]
    required: tuple[str, ...]
    sampler: Sampler | None = None
    inference: InferenceChoice = "nuts"

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the function takes."""
        return tuple(column for _, column in self.arguments)

    def columns_of(self, batch: Batch) -> dict[str, np.ndarray]:
        """Those of them that a batch without padding has, each (datasets, rows), but the groups."""
        found = {"values": batch.locations(batch.values)}
        if batch.uncertainties is not None:
            for name in ("uncertainties", "minus", "plus"):
                found[name] = batch.widths(getattr(batch, name))
            if "covariance" in self.columns:
                errors = found["uncertainties"]
                shared = np.eye(batch.width) if batch.correlation is None else batch.correlation
                found["covariance"] = shared * errors[:, :, None] * errors[:, None, :]
        if batch.dof is not None:
            found["dof"] = np.minimum(batch.dof, EXACT_DOF)
        elif "dof" in self.required:
            found["dof"] = np.full(batch.values.shape, EXACT_DOF)
        if batch.years is not None and not np.isnan(batch.years).all():
            found["years"] = batch.years
        present = {"groups": batch.groups is not None, "covariates": bool(batch.covariates)}
        for name, is_there in (present | {"years": "years" in found}).items():
            if name in self.required and not is_there:
                raise NotApplicableError(f"the model takes {name}, and the table has none")
        found = {name: column for name, column in found.items() if name in self.columns}
        if "covariates" in self.columns:
            found |= {COVARIATE + name: column for name, column in batch.covariates.items()}
        return found


def matched_arguments(
    name: str, model: Callable[..., object]
) -> tuple[tuple[tuple[str, str], ...], tuple[str, ...]]:
    """Match parameters to columns: by name, and failing that the first two by their place."""
    parameters = [
        parameter
        for parameter in inspect.signature(model).parameters.values()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    named = {parameter.name for parameter in parameters}
    leading = ("values", "uncertainties")
    pairs, required = [], []
    for place, parameter in enumerate(parameters):
        column, needed = parameter.name, parameter.default is parameter.empty
        if column not in (*leading, *OPTIONAL_COLUMNS):
            # A parameter with a default of its own, such as nu=4, is the user's business.
            if not (needed or (place == 0 and parameter.default is None)):
                continue
            if place < len(leading) and leading[place] not in named:
                column = leading[place]
            check_choice(f"argument of {name}'s model:", column, (*leading, *OPTIONAL_COLUMNS))
        pairs.append((parameter.name, column))
        if needed:
            required.append(column)
    if "values" not in dict(pairs).values():
        raise InputError(
            f"the model of {name} must take the values, as in model(values, uncertainties)"
        )
    return tuple(pairs), tuple(required)
