"""The robust model's priors, which depend on the number of rows.

reports/headline says how they were chosen.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

# A wild row's error is Student's t with half a degree of freedom. Its tails are so long that a
# distant row says next to nothing about mu, and next to nothing about tau.
WILD_DOF = 0.5
WILD_WIDTH = 3.0
WILD_HEIGHT = math.gamma(0.75) / math.gamma(0.25) / math.sqrt(math.pi * WILD_DOF)
# Student's t is a normal whose precision is gamma distributed. These are nodes for its SD.
_LOG_PRECISION = np.arange(-25.0, 4.0, 2.0)
_MASS = np.exp(WILD_DOF / 2 * (_LOG_PRECISION - np.exp(_LOG_PRECISION)))
WILD_SDS, WILD_WEIGHTS = np.exp(-_LOG_PRECISION / 2), _MASS / _MASS.sum()
# Now and then the error that all studies share unawares is far larger than usual.
LARGE_SHARE, LARGE_FACTOR = 0.05, 4.0
# The prior on mu is uniform for this many times the table's reach, either side of its median.
MU_REACH = 1e6


class Constants(NamedTuple):
    """The priors for one table.

    A row is wild with probability `wild_share`. tau is half-Student-t with `tau_dof` degrees of
    freedom, and a scale of `tau_scale` times the smallest error. The hidden common error has an
    SD of `hidden` times the internal error.
    """

    wild_share: float
    tau_dof: float
    tau_scale: float
    hidden: float


KNOTS = {
    2: Constants(wild_share=0.05, tau_dof=1.0, tau_scale=0.3, hidden=0.6),
    5: Constants(wild_share=0.15, tau_dof=0.25, tau_scale=1.0, hidden=1.2),
    21: Constants(wild_share=0.1, tau_dof=0.25, tau_scale=0.3, hidden=0.7),
}


def constants_for(
    rows: int,
    factors: Mapping[str, float] | None = None,
    knots: Mapping[int, Constants] = KNOTS,
) -> Constants:
    """The priors for a table of so many rows, each times its entry in `factors`, if it has one.

    Between `knots` each constant is a power of the number of rows, so one more row never changes
    the answer by a jump. Past the last they stay as they are.

    >>> round(constants_for(1000, {"hidden": 2}).hidden / KNOTS[21].hidden, 6)
    2.0
    """
    sizes, logs = np.log(list(knots)), np.log(list(knots.values()))
    return Constants(
        *(
            math.exp(np.interp(math.log(rows), sizes, column)) * (factors or {}).get(name, 1.0)
            for name, column in zip(Constants._fields, logs.T, strict=True)
        )
    )
