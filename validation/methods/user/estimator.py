"""A user's plain function of one table as methods, with the bootstrap and HPB."""

from collections.abc import Callable
from typing import Any

from klmodels.errors import InputError
from klmodels.estimation.functions import FunctionEstimator

from ..interface import Method
from ..paper import Description, methods_of


def estimator_methods(name: str, function: Callable[..., Any]) -> tuple[Method, ...]:
    """The methods `name/bootstrap` and `name/hpb`, to pass to a comparison or to `register`.

    `function(values, uncertainties)` gives one number from one table, in the table's own units.
    Both arrays have shape (n,), without padding. Written in `jax.numpy`, it is vmapped over the
    draws that the built-in estimators get, on their device. See `klmodels.resample`.

    >>> import jax.numpy as jnp
    >>> from validation import compare
    >>> def trimmed(values, uncertainties):
    ...     return jnp.sort(values)[1:-1].mean()
    >>> methods = estimator_methods("trimmed", trimmed)
    >>> compare({"value": [0, 2, 4, 90]}, methods, replicates=100)["trimmed/bootstrap"].estimate
    3.0
    """
    if not isinstance(name, str) or not name or "/" in name or not callable(function):
        raise InputError(
            "estimator_methods takes a name without '/' and then a function, as in "
            f"estimator_methods('trimmed', trimmed); got {name!r} and {function!r}"
        )
    description = Description(f"The estimator '{name}'", "", "Your own estimators")
    return tuple(methods_of(FunctionEstimator(name, function), description))
