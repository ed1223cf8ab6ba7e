"""Rows that may be wild, a spread between studies, and an error that all share unawares.

Its priors and densities are in `hierarchical.quadrature.robust`.
docs/headline.md states the model.
"""

from functools import partial

import numpy as np

from klmodels.runtime import Progress
from klmodels.tables.batch import Batch

from ..quadrature.robust import priors
from ..quadrature.robust.density import Density
from ..quadrature.robust.grid import density_of
from ..quadrature.robust.likelihood import WildSets
from ..quadrature.robust.solution import RobustPosterior, robust_posterior
from ..quadrature.robust.tables import Tables
from . import common
from .data import Data
from .record import Kind, Options, Quadrature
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


def _data(batch: Batch, options: Options) -> Data:
    """What only this model reads is in `extra`.

    That is most of `Tables`, the `Constants`, and the "middle" and "mu_reach" of the prior on mu.
    With linked rows it also has all that `_linked` gives.
    """
    entries, densities = [], []
    for dataset in range(len(batch)):
        table = Tables.of(batch, [dataset])
        constants = priors.constants_for(table.rows, options.constants)
        entry = {"finest": table.finest[0], "common": table.common[0], **constants._asdict()}
        entry |= {"middle": np.median(table.values), "mu_reach": priors.MU_REACH * table.reach[0]}
        for name in ("minus", "plus", "own", "wild_errors", "best"):
            entry[name] = np.full(batch.width, False if name == "best" else 1.0)
            entry[name][: table.rows] = getattr(table, name)[0]
        entries.append(entry)
        densities.append(density_of(table, constants))
    extra = {name: np.array([entry[name] for entry in entries]) for name in entries[0]}
    if any(density.sets for density in densities):
        extra |= _linked(densities, batch.width)
    return Data.from_batch(batch, asymmetric=True).replace(dof=None, sigma_scale=None, extra=extra)


def _linked(densities: list[Density], width: int) -> dict[str, np.ndarray]:
    """The "linked" rows, their "covariance" and their `WildSets`, padded to one shape.

    "counted" marks the sets that are no padding. A table without linked rows has an empty one.
    """
    tables, most = len(densities), max(len(each.sets.wild) for each in densities if each.sets)
    linked, covariance = np.zeros((tables, width), bool), np.tile(np.eye(width), (tables, 1, 1))
    wild, basis = np.zeros((tables, most, width), bool), np.zeros((tables, most, width, width))
    variances, stand_in, counts = np.ones(wild.shape), np.ones(tables), np.ones(tables, int)
    for table, density in enumerate(densities):
        if sets := density.sets:
            rows, (count, size) = np.flatnonzero(density.tables.linked), sets.wild.shape
            linked[table, rows], counts[table], stand_in[table] = True, count, sets.stand_in
            covariance[table][np.ix_(rows, rows)] = density.tables.covariance[0]
            wild[table][:count, rows], basis[table][:count, rows, :size] = sets.wild, sets.basis
            variances[table] = sets.stand_in
            variances[table, :count, :size] = sets.variances
    padded = WildSets(wild, linked[:, None] & ~wild, basis, variances, stand_in)
    counted = np.arange(most) < counts[:, None]
    return {"linked": linked, "covariance": covariance, "counted": counted, **padded._asdict()}


def _solve(batch: Batch, options: Options, progress: Progress) -> RobustPosterior:
    constants = partial(priors.constants_for, factors=options.constants)
    return robust_posterior(batch, constants, progress=progress)


def _priors(batch: Batch, options: Options, unit: str) -> dict[str, str]:
    table = Tables.of(batch, [0])
    constants = priors.constants_for(table.rows, options.constants)

    def width(size: float) -> str:
        return f"{batch.unit[0] * size:.3g} {unit}".rstrip()

    scale, if_wild = map(width, constants.tau_scale * table.finest[0])
    instead = "" if scale == if_wild else f", or {if_wild} if the most precise row is wild"
    return {
        "mu": f"uniform within {width(priors.MU_REACH * table.reach[0])} of the median",
        "tau": f"half-t({constants.tau_dof:.2g} dof, scale {scale}{instead})",
        "wild rows": f"{constants.wild_share:.0%}, t({priors.WILD_DOF:g} dof) and "
        f"{priors.WILD_WIDTH:g} times as wide",
        "hidden common error": f"{constants.hidden:.2f} times the internal error "
        f"({priors.LARGE_SHARE:.0%}: {priors.LARGE_FACTOR:g} times that)",
    }


def _cautions(batch: Batch, options: Options) -> list[str]:
    if batch.correlation is None:
        return []
    table = Tables.of(batch, [0])
    minus, plus = (np.asarray(side)[0, : table.rows] for side in (batch.minus, batch.plus))
    if lost := np.count_nonzero(~np.isclose(minus, plus, atol=0) & (table.minus == table.plus)):
        return [f"the errors of {lost:,} correlated rows are symmetrised"]
    return []


_AS_CHOSEN = {"wild_share": 1.0, "tau_scale": 1.0, "hidden": 1.0}

ROBUST = common.usual_model(
    name="robust",
    summary="Wild rows, a spread between studies and a hidden common error, by NUTS",
    references=REFERENCES,
    uses_dof=False,
    function=robust,
    data=_data,
    parameters=lambda options: common.mu_and_tau(options) | {"centre": Kind.LOCATION},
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
    quadrature=Quadrature(solve=_solve, uses_both_sides=True),
)
