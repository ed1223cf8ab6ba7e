"""A model's quadrature, as calibration asks for it."""

from klmodels.tables.batch import Batch

from .choice import ModelChoice
from .inference import IntegratedPosterior


def run(choice: ModelChoice, batch: Batch) -> IntegratedPosterior:
    """Integrate a model for every data set."""
    return IntegratedPosterior.of(choice, batch, choice.solve(batch), 0)
