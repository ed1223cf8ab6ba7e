"""Rows that may be wild, a spread between studies, and an error that all share unawares.

The parts are in `hierarchical.quadrature.robust`, and docs/headline.md states the model.
"""

from functools import partial

import numpy as np

from klmodels.runtime import Progress
from klmodels.tables.batch import Batch

from ..quadrature.robust.constants import (
    LARGE_FACTOR,
    LARGE_SHARE,
    MU_REACH,
    WILD_DOF,
    WILD_WIDTH,
    constants_for,
)
from ..quadrature.robust.rows import Rows
from ..quadrature.robust.solution import RobustPosterior, robust_posterior
from . import common
from .data import Data
from .record import Kind, Model, Options, Quadrature
from .robust_inputs import robust_data
from .robust_studies import RobustStudies

REFERENCES = (
    "G. E. P. Box and G. C. Tiao, A Bayesian approach to some outlier problems, "
    "Biometrika 55, 119-129 (1968)",
    "D. C. Bailey, Not Normal: the uncertainties of scientific measurements, "
    "Royal Society Open Science 4, 160600 (2017)",
    common.GELMAN_2006,
)


def robust(data: Data) -> None:
    """x_i = mu + common errors + (tau and its own error, or a wild error)."""
    from . import robust_program

    robust_program.robust(data)


def _solve(batch: Batch, options: Options, progress: Progress) -> RobustPosterior:
    priors = partial(constants_for, factors=options.constants)
    return robust_posterior(batch, priors, progress=progress)


def _priors(batch: Batch, options: Options, unit: str) -> dict[str, str]:
    rows = Rows.of(batch)
    constants = constants_for(len(rows), options.constants)

    def width(size: float) -> str:
        return f"{batch.unit[0] * size:.3g} {unit}".rstrip()

    scale, if_wild = map(width, constants.tau_scale * rows.finest)
    instead = "" if scale == if_wild else f", or {if_wild} if the most precise row is wild"
    return {
        "mu": f"uniform within {width(MU_REACH * rows.reach)} of the median",
        "tau": f"half-t({constants.tau_dof:.2g} dof, scale {scale}{instead})",
        "wild rows": f"{constants.wild_share:.0%}, t({WILD_DOF:g} dof) and {WILD_WIDTH:g} times "
        "as wide",
        "hidden common error": f"{constants.hidden:.2f} times the internal error "
        f"({LARGE_SHARE:.0%}: {LARGE_FACTOR:g} times that)",
    }


def _cautions(batch: Batch, options: Options) -> list[str]:
    if batch.correlation is None:
        return []
    rows, count = Rows.of(batch), batch.counts[0]
    minus, plus = (np.asarray(side)[0, :count] for side in (batch.minus, batch.plus))
    if lost := np.count_nonzero(~np.isclose(minus, plus, atol=0) & (rows.minus == rows.plus)):
        return [f"the errors of {lost:,} correlated rows are symmetrised"]
    return []


_AS_CHOSEN = {"wild_share": 1.0, "tau_scale": 1.0, "hidden": 1.0}

ROBUST = Model(
    name="robust",
    summary="Wild rows, a spread between studies and a hidden common error, by NUTS",
    family=common.FAMILY,
    references=REFERENCES,
    uses_correlations=True,
    uses_both_sides=True,
    uses_dof=False,
    uses_groups=False,
    function=robust,
    data=lambda batch, options: robust_data(batch, options.constants),
    parameters=lambda options: common.mu_and_tau(options) | {"centre": Kind.LOCATION},
    scale_name="tau",
    priors=_priors,
    # These are factors on the model's own constants.
    variants={
        "the model's own priors": _AS_CHOSEN,
        "tau's scale at a fifth": _AS_CHOSEN | {"tau_scale": 0.2},
        "tau's scale five times as large": _AS_CHOSEN | {"tau_scale": 5.0},
        "wild rows a fifth as common": _AS_CHOSEN | {"wild_share": 0.2},
        "wild rows twice as common": _AS_CHOSEN | {"wild_share": 2.0},
        "a hidden common error of half the size": _AS_CHOSEN | {"hidden": 0.5},
        "a hidden common error of twice the size": _AS_CHOSEN | {"hidden": 2.0},
    },
    has_variance=lambda batch, options: batch.counts > 3,
    cautions=_cautions,
    studies=RobustStudies(),
    prior_grid=None,
    simulation_cuts={"tau": 10.0},
    quadrature=Quadrature(
        solve=_solve, solve_with_mu_prior=None, uses_dof=False, uses_both_sides=True
    ),
)
