"""The model with both a spread between studies and a factor on all errors, as a method."""

from collections.abc import Iterable
from dataclasses import dataclass

from hierarchical.models.mixed import MIXED
from hierarchical.posterior import Posterior
from hierarchical.quadrature.driver import Solution
from hierarchical.quadrature.mixed import MixedPosterior

from .bayesian import integrated_method
from .details import Details
from .interface import Workspace


@dataclass(frozen=True)
class ErrorFactor(Details):
    """The posterior median of the factor on all quoted errors."""

    when_shown = "verbose"

    error_factor: float


def _records(
    workspace: Workspace, solution: Solution, posterior: Posterior | None
) -> Iterable[Details]:
    assert isinstance(solution, MixedPosterior)
    yield ErrorFactor(round(float(solution.factor_median[0]), 2))


METHODS = (
    integrated_method(
        MIXED,
        "The posterior when studies may differ beyond their errors, and the errors may all be off "
        "by a common factor, with the data weighing the two.",
        _records,
    ),
)
