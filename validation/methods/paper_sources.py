"""Whom to cite for the paper's estimators and their intervals."""

from klmodels.estimation.estimators import Estimator
from klmodels.kernels.substitutes import Substitute

from .classical import BIRGE

GOLOVKO = (
    "V. V. Golovko, Information-loss location estimation and curvature-scale analysis of physical "
    "measurements: a Gaussian, Cauchy, and logistic neutron-lifetime benchmark, manuscript"
)
_STEINER = (
    "F. Steiner, Most frequent value procedures (a short monograph), Geophysical Transactions 34, "
    "139-260 (1988)"
)
_ROUSSEEUW = (
    "P. J. Rousseeuw and S. Verboven, Robust estimation in very small samples, Computational "
    "Statistics & Data Analysis 40, 741-758 (2002)"
)
_STUDENT = "Student, The probable error of a mean, Biometrika 6, 1-25 (1908)"
_WHITE = (
    "H. White, A heteroskedasticity-consistent covariance matrix estimator and a direct test for "
    "heteroskedasticity, Econometrica 48, 817-838 (1980)"
)
_MACKINNON = (
    "J. G. MacKinnon and H. White, Some heteroskedasticity-consistent covariance matrix estimators "
    "with improved finite sample properties, Journal of Econometrics 29, 305-325 (1985)"
)
_HUBER = (
    "P. J. Huber, The behavior of maximum likelihood estimates under nonstandard conditions, "
    "Proceedings of the Fifth Berkeley Symposium on Mathematical Statistics and Probability 1, "
    "221-233 (1967)"
)
_EFRON = (
    "B. Efron, Bootstrap methods: another look at the jackknife, The Annals of Statistics 7, 1-26 "
    "(1979)"
)
_HPB = (
    "V. V. Golovko, Estimation of Ru-97 half-life using the most frequent value method and "
    "bootstrapping techniques, arXiv:2410.19988 (2024)"
)

# The means and the median are older than any of these. Any other substitute is the paper's.
_OF_ESTIMATOR: dict[Estimator, tuple[str, ...]] = {
    "student": (GOLOVKO,),
    "mfv": (_STEINER, GOLOVKO),
    "logistic": (GOLOVKO, _ROUSSEEUW),
}
_OF_INTERVAL = {
    "t": (_STUDENT,),
    "internal": (BIRGE,),
    "birge": (BIRGE,),
    "hc0": (_WHITE, GOLOVKO),
    "hc1": (_MACKINNON,),
    "hc2": (_MACKINNON,),
    "hc3": (_MACKINNON,),
    "ideal": (),
    "sandwich": (_HUBER,),
    "bootstrap": (_EFRON,),
    "hpb": (_HPB,),
}


def references(estimator: Estimator, interval: str) -> tuple[str, ...]:
    """The estimator's sources, then the interval's."""
    own = (GOLOVKO,) if isinstance(estimator, Substitute) else _OF_ESTIMATOR.get(estimator, ())
    return own + _OF_INTERVAL[interval]
