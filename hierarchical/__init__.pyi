from .exact import ExactPosterior as ExactPosterior
from .exact import exact_posterior as exact_posterior
from .priors import TauPrior as TauPrior
