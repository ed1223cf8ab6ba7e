"""The only file that knows how ArviZ 0.x and 1.x differ."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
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
    groups: dict[str, dict[str, np.ndarray]],
    coords: dict[str, list[str]] | None = None,
    dims: dict[str, list[str]] | None = None,
    attrs: dict[str, Any] | None = None,
) -> Any:
    """An `InferenceData` or a `DataTree`. `attrs` go on the posterior group."""
    arviz, modern = _arviz()
    if modern:
        built = arviz.from_dict(groups, coords=coords, dims=dims)
    else:
        built = arviz.from_dict(**groups, coords=coords, dims=dims)
    built["posterior"].attrs.update(attrs or {})
    return built


def sample_stats(statistics: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The statistics of NUTS under ArviZ's names."""
    return {
        "diverging": statistics["diverging"] > 0,
        "n_steps": statistics["num_steps"].astype(int),
        "acceptance_rate": statistics["accept_prob"],
        "energy": statistics["energy"],
    }


def distinct(labels: tuple[str, ...]) -> list[str]:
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
    built = container({"posterior": {"mu": mu}, "log_likelihood": {"value": log_likelihood}})
    with warnings.catch_warnings():
        # Both generations warn of a large k, which the caller reads and acts on.
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        if modern:
            result = arviz.loo(built, pointwise=True)
        else:
            result = arviz.loo(built, pointwise=True, scale="log")
    return np.array(result.elpd_i if modern else result.loo_i), np.array(result.pareto_k)
