"""The built-in methods, and the named sets of them."""

from dataclasses import replace

from . import bayesian, classical, metrology, nuclear, paper, particle, robust

# Every built-in method ignores the rows outside `batch.mask`.
BUILT_IN = tuple(
    replace(method, handles_mask=True, trusted=True)
    for family in (robust, paper, classical, bayesian, nuclear, metrology, particle)
    for method in family.METHODS
)

# The method that `combine` puts first, for every table.
HEADLINE = "bayes-robust/exact"
# In a run without it, this one comes first, as programs written for release 0.1 expect.
SECOND_HEADLINE = "bayes-mixed/exact"

_PAPER = (
    "mean/t",
    *(f"weighted/{interval}" for interval in ("internal", "birge", "hc0", "hc1", "hc2", "hc3")),
    "weighted/bootstrap",
    "weighted/hpb",
    "mfv/bootstrap",
    "mfv/hpb",
    *(f"logistic/{interval}" for interval in ("ideal", "sandwich", "bootstrap", "hpb")),
)
SETS = {
    "paper": _PAPER,
    "default": tuple(
        dict.fromkeys(
            (
                HEADLINE,
                SECOND_HEADLINE,
                "bayes-normal/exact",
                *_PAPER,
                "pdg/scaled",
                "dl/wald",
                "reml/hksj",
            )
        )
    ),
    "quick": tuple(method.name for method in BUILT_IN if not method.samples),
    "nuclear": nuclear.SET,
    "metrology": metrology.SET,
    "particle": particle.SET,
}
