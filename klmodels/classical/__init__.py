"""The averages that users are already obliged to quote.

Each function answers for every data set of a `Batch`, in its standardised units. For one table in
its own units, use `validation.compare`.
"""

from .blue import Blue, blue
from .heterogeneity import RandomEffects, q_profile, random_effects
from .pdg_procedure import PdgAverage, pdg_average

__all__ = [
    "Blue",
    "PdgAverage",
    "RandomEffects",
    "blue",
    "pdg_average",
    "q_profile",
    "random_effects",
]
