"""The built-in methods, and the named sets of them."""

from . import bayesian, classical, headline, paper

BUILT_IN = (headline.METHOD, *paper.METHODS, *classical.METHODS, *bayesian.METHODS)

# The method that `combine` puts first, for every table.
HEADLINE = headline.METHOD.name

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
            (HEADLINE, "bayes-normal/exact", *_PAPER, "pdg/scaled", "dl/wald", "reml/hksj")
        )
    ),
    "quick": tuple(method.name for method in BUILT_IN if not method.name.endswith("/nuts")),
}
