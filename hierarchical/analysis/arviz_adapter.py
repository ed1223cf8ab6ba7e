"""The only file that knows how ArviZ 0.x and 1.x differ."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from klmodels.files import atomic, check_writable


def _arviz() -> tuple[Any, bool]:
    """The module, and whether it is of the 1.x generation."""
    with warnings.catch_warnings():
        # 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz, not arviz.__version__.startswith("0.")


def container(
    groups: Mapping[str, Mapping[str, np.ndarray]],
    attrs: Mapping[str, Any],
    **dimensions: tuple[Sequence[str], Iterable[str]],
) -> Any:
    """An `InferenceData` or a `DataTree`, without the empty groups. `attrs` go on the posterior.

    "sample_stats" holds the statistics of NUTS under NumPyro's names. Each of the `dimensions` has
    its labels, which may be empty, and the names of the arrays that end in it.
    """

    def allowed(name: str) -> str:
        # netCDF keeps the slash for its groups, and NumPyro's scopes put one in a site's name.
        return name.replace("/", ".")

    named = {
        group: {allowed(name): array for name, array in arrays.items()}
        for group, arrays in groups.items()
        if arrays
    }
    if statistics := named.get("sample_stats"):
        named["sample_stats"] = {
            "diverging": statistics["diverging"] > 0,
            "n_steps": statistics["num_steps"].astype(int),
            "acceptance_rate": statistics["accept_prob"],
            "energy": statistics["energy"],
        }
    coords = {dim: distinct(labels) for dim, (labels, _) in dimensions.items() if labels}
    dims = {allowed(name): [dim] for dim, (_, names) in dimensions.items() for name in names}
    arviz, modern = _arviz()
    if modern:
        built = arviz.from_dict(named, coords=coords, dims=dims)
    else:
        built = arviz.from_dict(**named, coords=coords, dims=dims)
    built["posterior"].attrs.update(attrs)
    return built


def distinct(labels: Sequence[str]) -> list[str]:
    """Coordinates must be unique, so a repeated label gets its row number until it is.

    >>> distinct(("a", "a", "a [1]"))
    ['a [1] [1]', 'a [2]', 'a [1]']
    """
    counts, found = Counter(labels), list(labels)
    for row, label in enumerate(labels):
        # Two rows never end in the same number, so a new name can only meet a label.
        while counts[label] > 1 and found[row] in counts:
            found[row] += f" [{row + 1}]"
    return found


def write_netcdf(built: Any, path: str | Path) -> None:
    """Write a container atomically. The engine is named because 1.x installs none of its own."""
    check_writable(path)
    with atomic(path) as partial:
        built.to_netcdf(str(partial), engine="h5netcdf")


def psis_loo(mu: np.ndarray, log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each study's leave-one-out log predictive density by PSIS, and its Pareto k.

    `mu` has shape (chains, draws) and `log_likelihood` (chains, draws, studies).
    """
    arviz, modern = _arviz()
    built = container({"posterior": {"mu": mu}, "log_likelihood": {"value": log_likelihood}}, {})
    with warnings.catch_warnings():
        # Both generations warn of a large k, which the caller reads and acts on.
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        if modern:
            result = arviz.loo(built, pointwise=True)
        else:
            result = arviz.loo(built, pointwise=True, scale="log")
    return np.array(result.elpd_i if modern else result.loo_i), np.array(result.pareto_k)
