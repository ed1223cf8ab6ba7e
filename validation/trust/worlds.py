"""The worlds in which a user's table is simulated, some of them fitted to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hierarchical.exact import exact_posterior
from klmodels.batch import Batch
from klmodels.errors import InputError
from klmodels.measurements import Measurements

from ..settings import Settings
from ..simulation.scenario import Scenario

WORLDS = (
    "quoted",
    "between-low",
    "between-fitted",
    "between-high",
    "underquoted",
    "heavy-tails",
    "outlier",
)
_TAU_QUANTILES = {"between-low": 0.05, "between-fitted": 0.5, "between-high": 0.95}
_LEAST_FACTOR = 1.5
_TAIL_DOF = 3.0
_OUTLIER = 5.0

ASSUMPTIONS = (
    "An error shared by all studies cannot be seen in the data. No world has one, and with one "
    "every interval covers less often than shown.",
    "The worlds are examples, one fault at a time. Coverage in them is no guarantee in another.",
    "Simulated tables have this table's size, groups and correlations. Its uncertainties are "
    "symmetrised and taken as exactly known.",
    "All studies aim at one true value. Groups have no offsets of their own.",
    "The between-study spreads and the under-quoting factor are fitted to this same table.",
)


@dataclass(frozen=True, eq=False)
class World:
    """A scenario with the table's own uncertainties, and what it supposes in words."""

    scenario: Scenario
    description: str

    @property
    def name(self) -> str:
        """One of `WORLDS`."""
        return self.scenario.name


def birge_ratio(batch: Batch) -> float:
    """sqrt(chi-square / (n - 1)) of a batch of one, with its correlations."""
    columns = np.stack([batch.values[0], np.ones(batch.width)], axis=1) / batch.quoted().T
    if batch.correlation is not None:
        columns = np.linalg.solve(np.linalg.cholesky(batch.correlation), columns)
    values, ones = columns.T
    residuals = values - ones * (ones @ values) / (ones @ ones)
    return float(np.sqrt(residuals @ residuals / (batch.width - 1)))


def fit_worlds(table: Measurements, settings: Settings) -> tuple[World, ...]:
    """Every world of `WORLDS`, for this table."""
    if table.uncertainties is None:
        raise InputError("simulating this table needs its uncertainties, and it has none")
    batch, unit = Batch.from_table(table), f" {table.unit}".rstrip()
    with settings.execution.scope():
        posterior = exact_posterior(batch, settings.tau_prior)
    spreads = batch.widths(posterior.tau_quantile(list(_TAU_QUANTILES.values())))[0]
    ratio = birge_ratio(batch)
    factor = max(ratio, _LEAST_FACTOR)
    origin = "the Birge ratio" if ratio >= factor else f"the Birge ratio is only {ratio:.2f}"

    def world(name: str, description: str, **fields: Any) -> World:
        return World(Scenario(name, table, **fields), description)

    return (
        world("quoted", "the quoted errors are right"),
        *(
            world(
                name,
                f"studies differ by an SD of {tau:.3g}{unit} (the posterior's {p:.0%} point)",
                between=float(tau),
            )
            for (name, p), tau in zip(_TAU_QUANTILES.items(), spreads, strict=True)
        ),
        world(
            "underquoted",
            f"every error is {factor:.3g} times the quoted one ({origin})",
            underquoted=factor,
        ),
        world(
            "heavy-tails",
            f"errors are the quoted ones times Student's t with {_TAIL_DOF:g} degrees of freedom",
            errors="student",
            dof=_TAIL_DOF,
        ),
        world(
            "outlier",
            f"one study, picked at random, is too high by {_OUTLIER:g} times its uncertainty",
            outlier=_OUTLIER,
        ),
    )
