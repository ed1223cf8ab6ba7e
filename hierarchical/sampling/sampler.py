"""Which algorithm fits a model, how long it runs, and what its output must show to be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from klmodels.errors import InputError, check_choice, check_count

ALGORITHMS = {"nuts": "NUTS", "svi": "mean-field SVI", "laplace": "the Laplace approximation"}
# One of `ALGORITHMS`, a NumPyro guide's class, or a function from a key and data to draws.
InferenceChoice = str | Callable[..., Any]


@dataclass(frozen=True)
class Sampler:
    """Sizes per chain, tuning, and the limits past which a fit is flagged as badly sampled.

    `target_accept` is the acceptance rate that warm-up tunes the step size for. A transition takes
    at most 2^`max_tree_depth` steps. `ess_limit` is for the bulk ESS of all chains together.
    For SVI and Laplace a chain is a fit from a start of its own, and SVI takes 3 `warmup` steps.

    >>> Sampler(chains=2).resized(None, None, draws=500).draws
    500
    """

    chains: int = 4
    warmup: int = 1000
    draws: int = 2500
    target_accept: float = 0.95
    max_tree_depth: int = 10
    rhat_limit: float = 1.01
    ess_limit: float = 400.0

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("warmup", 10), ("draws", 10)):
            check_count(name, getattr(self, name), least, 1_000_000)
        check_count("max_tree_depth", self.max_tree_depth, 1, 15)
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1; got {self.target_accept}")

    def resized(self, chains: int | None, warmup: int | None, draws: int | None) -> Sampler:
        """A copy with the sizes that are not None."""
        sizes = {"chains": chains, "warmup": warmup, "draws": draws}
        return replace(self, **{name: size for name, size in sizes.items() if size is not None})


# For one table, whose figures will be quoted.
THOROUGH = Sampler()
# For many data sets, where Monte Carlo error averages out. 600 draws cannot resolve R-hat to 1.01.
LIGHT = Sampler(2, 150, 300, target_accept=0.85, max_tree_depth=8, rhat_limit=1.05, ess_limit=100)


def guide_class(inference: object) -> Any:
    """The class of NumPyro's automatic guide that `inference` is, or is a `partial` of; or None."""
    made = inference.func if isinstance(inference, partial) else inference
    return made if isinstance(made, type) and hasattr(made, "sample_posterior") else None


def is_function(inference: InferenceChoice) -> bool:
    """Whether `inference` is a user's function that gives draws."""
    return callable(inference) and guide_class(inference) is None


def inference_name(inference: InferenceChoice) -> str:
    """The name by which results give an algorithm. Anything that is none is refused."""
    if isinstance(inference, str):
        check_choice("inference", inference, ALGORITHMS)
        return inference
    if not callable(inference) or (
        is_function(inference) and hasattr(inference, "sample_posterior")
    ):
        raise InputError(
            f"inference must be one of {', '.join(ALGORITHMS)}, a NumPyro guide's class (not an "
            f"instance), or a function of a key and the observed data; got {inference!r}"
        )
    made = inference.func if isinstance(inference, partial) else inference
    return str(getattr(made, "__name__", type(made).__name__))
