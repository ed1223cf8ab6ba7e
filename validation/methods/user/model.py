"""A user's own NumPyro model as a method. NumPyro is imported only when the method runs."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hierarchical.sampling.sampler import Sampler
from klmodels.errors import InputError, check_choice

from ..registry import Estimates, Method, Workspace

OPTIONAL_COLUMNS = ("minus", "plus", "dof", "groups", "covariance")


@dataclass(frozen=True, eq=False)
class UserModel:
    """The `compute` of a method made by `model_method`.

    `arguments` pairs each of the function's parameters with the column that it is given, and
    `required` lists the columns whose parameter has no default. Compiled code is kept by this
    object's identity, so making the method again picks up changed globals.
    """

    name: str
    function: Callable[..., object]
    target: str
    arguments: tuple[tuple[str, str], ...]
    required: tuple[str, ...]
    sampler: Sampler | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the function takes."""
        return tuple(column for _, column in self.arguments)

    def __call__(self, workspace: Workspace) -> Estimates:
        from .model_fitting import estimates

        return estimates(self, workspace)


def model_method(
    name: str,
    model: Callable[..., object],
    target: str = "mu",
    *,
    summary: str | None = None,
    references: Iterable[str] = (),
    sampler: Sampler | None = None,
) -> Method:
    """A method that fits `model(values, uncertainties)` by NUTS, and reports the site `target`.

    The function gets one table in its own units, as arrays of shape (rows,). It also gets `minus`,
    `plus`, `dof`, `groups` (codes from 0) and `covariance` (rows, rows) if its signature names
    them. The estimate is the posterior median, and the interval is equal-tailed. `summary` is one
    line for tables of results, by default the first of the function's docstring. `sampler`
    replaces the default sizes and tuning.

    >>> import numpyro, numpyro.distributions as dist
    >>> def lab_model(values, uncertainties, dof):
    ...     mu = numpyro.sample("mu", dist.Normal(880, 50))
    ...     numpyro.sample("x", dist.StudentT(dof, mu, uncertainties), obs=values)
    >>> method = model_method("mine/nuts", lab_model, target="mu")
    >>> method.kind, method.uses_dof, method.uses_correlations
    ('credible', True, False)
    """
    if not (isinstance(name, str) and callable(model) and isinstance(target, str)):
        raise InputError(
            "model_method takes a name, a function and the name of a site, "
            'as in model_method("mine/nuts", lab_model, target="mu")'
        )
    fitted = UserModel(name, model, target, *_arguments(name, model), sampler)
    columns = set(fitted.columns)
    described = inspect.getdoc(model) if inspect.isroutine(model) else None
    return Method(
        name,
        "credible",
        summary or (described or "Your own NumPyro model, by NUTS").splitlines()[0].rstrip("."),
        fitted,
        needs_uncertainties=bool(
            {"uncertainties", "minus", "plus", "covariance"} & {*fitted.required}
        ),
        uses_correlations="covariance" in columns,
        uses_both_sides=bool({"minus", "plus"} & columns),
        uses_dof="dof" in columns,
        uses_groups="groups" in columns,
        samples=True,
        family="Your models",
        references=(references,) if isinstance(references, str) else tuple(references),
    )


def _arguments(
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
