"""A user's own NumPyro model as a method. NumPyro is imported only when the method runs."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable

from hierarchical.sampling.sampler import (
    ALGORITHMS,
    InferenceChoice,
    Sampler,
    inference_name,
    is_function,
)
from klmodels.errors import InputError

from ..interface import Estimates, Method, Workspace
from .model_columns import ModelFunction, matched_arguments


class UserModel(ModelFunction):
    """The `compute` of a method made by `model_method`."""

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
    inference: InferenceChoice = "nuts",
) -> Method:
    """A method that fits `model(values, uncertainties)`, and reports the site `target`.

    The function gets one table in its own units, as arrays of shape (rows,). It also gets `minus`,
    `plus`, `dof`, `groups` (codes from 0), `covariance` (rows, rows), `years` and `covariates` (by
    name) if its signature names them. The estimate is the posterior median, and the interval is
    equal-tailed. `summary` is one line for tables of results, by default the first of the
    function's docstring. `sampler` replaces the default sizes and tuning.

    `inference` is "nuts", "svi" (mean-field), "laplace", the class of a NumPyro guide, or a
    function `(key, observed)` that returns draws by site, the target among them. `observed` maps
    the site that observes the values, and each column that the model takes, to one table's array.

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
    fitted = UserModel(name, model, target, *matched_arguments(name, model), sampler, inference)
    columns, algorithm = set(fitted.columns), inference_name(inference)
    plain = f"Your own NumPyro model, by {ALGORITHMS.get(algorithm, algorithm)}"
    described = inspect.getdoc(model) if inspect.isroutine(model) else None
    return Method(
        name,
        "credible",
        summary or (described or plain).splitlines()[0].rstrip("."),
        fitted,
        needs_uncertainties=bool(
            {"uncertainties", "minus", "plus", "covariance"} & {*fitted.required}
        ),
        uses_correlations="covariance" in columns,
        uses_both_sides=bool({"minus", "plus"} & columns),
        uses_dof="dof" in columns,
        uses_groups="groups" in columns,
        uses_years="years" in columns,
        uses_covariates="covariates" in columns,
        samples=True,
        trusted=True,
        on_device=not is_function(inference),
        family="Your models",
        references=(references,) if isinstance(references, str) else tuple(references),
    )
