"""The one registry of methods, which `combine`, `simulate`, `audit` and `backtest` all use."""

import re
from collections import ChainMap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from klmodels.errors import InputError, check_choice, unknown

from .catalogue import BUILT_IN, SETS

# Released programs import the interface from here.
from .interface import Estimates as Estimates
from .interface import Explanation as Explanation
from .interface import Method as Method
from .interface import NotApplicableError as NotApplicableError
from .interface import Outcome as Outcome
from .interface import Workspace as Workspace
from .settings import Settings as Settings


@cache
def _registry() -> ChainMap[str, Method]:
    return ChainMap({method.name: method for method in BUILT_IN})


@contextmanager
def temporarily(methods: Iterable[Method] = ()) -> Iterator[dict[str, Method]]:
    """Lay `methods`, and whatever the block registers, over the registry until the block ends."""
    registry, layer = _registry(), {method.name: method for method in methods}
    # The list is replaced and not changed, since another thread may be reading it.
    registry.maps = [layer, *registry.maps]
    try:
        yield layer
    finally:
        registry.maps = [each for each in registry.maps if each is not layer]


def register(method: Method, *, replace: bool = False) -> Method:
    """Add a method, which every command's Python call can then name.

    A name that is taken needs `replace`:

    >>> (birge,) = resolve("weighted/birge")
    >>> register(birge, replace=True).name
    'weighted/birge'
    """
    if not isinstance(method, Method):
        raise InputError(f"register takes one Method at a time; got a {type(method).__name__}")
    if not re.fullmatch(r"[a-z0-9][a-z0-9_.-]*/[a-z0-9][a-z0-9_.-]*", method.name):
        raise InputError(f"a method's name is estimator/interval in lower case: '{method.name}'")
    check_choice("kind of interval", method.kind, ("confidence", "credible", "descriptive"))
    if method.name in _registry() and not replace:
        raise InputError(f"the method '{method.name}' exists; pass replace=True to replace it")
    _registry()[method.name] = method
    return method


def methods_available() -> tuple[Method, ...]:
    """Every registered method.

    >>> [method.name for method in methods_available() if method.name.startswith("mfv/")]
    ['mfv/sandwich', 'mfv/bootstrap', 'mfv/hpb']
    """
    return tuple(_registry().values())


def flattened(methods: Any) -> list[Any]:
    """Names and methods, from any nesting of lists, such as `estimator_methods` beside a name."""
    if isinstance(methods, str):
        return methods.split(",")
    if callable(methods):
        raise InputError(
            "a function is not a method yet: make one of it with validation.estimator_methods, "
            "validation.model_method or validation.Method"
        )
    nested = isinstance(methods, Iterable)
    return [item for each in methods for item in flattened(each)] if nested else [methods]


def resolve(methods: str | Method | Iterable[Any] | None = None) -> tuple[Method, ...]:
    """The methods named by a list or a comma-separated string, each once.

    A name may also be a set ("default", "paper", "quick", "all"), or an estimator, which stands
    for all its intervals.
    """
    registry = _registry()
    found: dict[str, Method] = {}

    def add(method: Method) -> None:
        if found.setdefault(method.name, method) != method:
            raise InputError(f"two different methods are named '{method.name}'; rename one")

    for item in flattened("default" if methods is None else methods):
        if isinstance(item, Method):
            add(item)
            continue
        name = str(item).strip().lower()
        names = SETS.get(name) or [
            known for known in registry if name in ("all", known, known.split("/")[0])
        ]
        if name and not names:
            raise unknown("method", name, [*registry, *SETS, "all"])
        for known in names:
            add(registry[known])
    if not found:
        raise InputError("no method was named; `klmodels methods` lists them")
    return tuple(found.values())
