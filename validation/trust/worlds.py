"""The worlds in which a user's table is simulated, some of them fitted to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from klmodels.errors import InputError
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from ..methods.settings import Settings
from ..simulation.scenario import Scenario
from .fitting import WILD_DISTANCE, group_spread, underquoting, unshared_errors, wild_offsets

WORLDS = (
    "quoted",
    "between-low",
    "between-fitted",
    "between-high",
    "underquoted",
    "heavy-tails",
    "outlier",
    "group-offsets",
    "wild-rows",
)
# What a table must have for each world that not every table has.
NEEDS = {
    "group-offsets": "two or more groups",
    "wild-rows": f"a row that lies over {WILD_DISTANCE:g} times too far from the others",
}
# What `calibrate` takes.
CALIBRATIONS = ("history", "worst", *WORLDS)
_TAU_QUANTILES = {"between-low": 0.05, "between-fitted": 0.5, "between-high": 0.95}
# A table that looks consistent may still be under-quoted, so that world is never the quoted one.
_LEAST_FACTOR = 1.5
# The heaviest tails of whole degrees of freedom that still have a variance.
_TAIL_DOF = 3.0
# In its own uncertainties: plainly wrong, but not so far off as to be seen at a glance.
_OUTLIER = 5.0

ASSUMPTIONS = (
    "An error shared by all studies cannot be seen in the data. No world has one that the table "
    "does not declare, and with one every interval covers less often than shown.",
    "The worlds are examples, one fault at a time. Coverage in them is no guarantee in another.",
    "Simulated tables have this table's size, groups and correlations. Its uncertainties are "
    "symmetrised and taken as exactly known.",
    "All studies aim at one true value, which is put at this table's consensus.",
    "The sizes of the spreads, the under-quoting and any offsets are fitted to this same table.",
)
_UNSPLIT = (
    "Simulated tables have only total errors. A method that treats systematic or relative errors "
    "apart takes the whole error for one."
)
_COVARIATES = (
    "Simulated rows keep their covariates, which have no effect on the values in any world. The "
    "built-in methods ignore them."
)
_CORRELATED = (
    "Declared shared errors are normal and as quoted in every world. The faults concern each "
    "row's own error: its unshared components or, with a matrix, the part that can be independent."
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


@dataclass(frozen=True, eq=False)
class _Errors:
    """A generator of errors in which a fault touches only each row's `own` error.

    `shared` is a square root of the rest of the covariance, if there is any. The faults mean what
    `Scenario`'s fields of the same names do, and `offsets` are added to every table.
    """

    built_in = True  # So its chunks may run in threads.

    own: np.ndarray
    shared: np.ndarray | None
    underquoted: float = 1.0
    errors: str = "normal"
    dof: float = _TAIL_DOF
    outlier: float = 0.0
    offsets: np.ndarray | float = 0.0

    @classmethod
    def of(cls, table: Measurements) -> "_Errors":
        own, total = unshared_errors(table), np.asarray(table.uncertainties)
        if table.correlation is None:
            return cls(own, None)
        # The rest is singular where an error is fully shared, so it has no Cholesky factor.
        variances, axes = np.linalg.eigh(table.correlation - np.diag((own / total) ** 2))
        return cls(own, total[:, None] * axes * np.sqrt(np.maximum(variances, 0)))

    def __call__(self, rng: np.random.Generator, quoted: np.ndarray) -> np.ndarray:
        rows, heavy = len(quoted), self.errors == "student"
        standard = rng.standard_t(self.dof, rows) if heavy else rng.standard_normal(rows)
        standard[rng.integers(rows)] += self.outlier
        errors = self.underquoted * self.own * standard + self.offsets
        return errors if self.shared is None else errors + self.shared @ rng.standard_normal(rows)


def assumptions_for(table: Measurements) -> tuple[str, ...]:
    """`ASSUMPTIONS`, and those that this table's correlations, components and wild rows add."""
    rows = table.consensus
    applies = {
        _CORRELATED: rows.correlation is not None,
        _UNSPLIT: rows.systematic is not None or rows.relative is not None,
        _COVARIATES: bool(rows.covariates),
    }
    added = [sentence for sentence in applies if applies[sentence]]
    return (*ASSUMPTIONS, *added, *filter(None, [wild_note(rows)]))


def wild_note(table: Measurements) -> str:
    """A sentence on the rows that the worlds are fitted without; empty if there are none."""
    rows = table.consensus
    wild = [f"'{rows.labels[row]}'" for row in np.flatnonzero(wild_offsets(rows))]
    if not wild:
        return ""
    named = ", ".join(wild[:5]) + (f" and {len(wild) - 5:,} more" if len(wild) > 5 else "")
    return (
        f"The worlds are fitted without {named}, far from the other rows. Only the world "
        "'wild-rows' has such a fault, so it is the one that resembles this table."
    )


def _fit_normal_model(
    table: Measurements, own: np.ndarray, settings: Settings
) -> tuple[float, np.ndarray]:
    """The `bayes-normal` posterior's median of the consensus, and its `_TAU_QUANTILES`."""
    from hierarchical.models.normal import exact_posterior
    from hierarchical.models.priors import TauPrior

    prior, batch = TauPrior.parse(settings.tau_prior), Batch.from_table(table)
    if table.correlation is not None and prior.scale == "median":
        # A shared error says nothing of how far studies differ.
        prior = replace(prior, scale=_typical(own))
    with settings.execution.scope():
        posterior = exact_posterior(batch, prior)
    consensus = batch.locations(posterior.location.quantile([0.5])).item()
    return consensus, batch.widths(posterior.tau_quantile(list(_TAU_QUANTILES.values())))[0]


def _typical(own: np.ndarray) -> float:
    return float(np.median(own[own > 0]))


def fit_worlds(table: Measurements, settings: Settings) -> tuple[World, ...]:
    """The worlds of `WORLDS` that this table has, centred on its consensus.

    One wild row would make every fitted fault absurdly large. So the worlds are fitted without
    such rows, which get a world of their own.
    """
    if table.uncertainties is None:
        raise InputError("simulating this table needs its uncertainties, and it has none")
    rows = table.consensus
    errors, offsets = _Errors.of(rows), wild_offsets(rows)
    tame, own = rows.select(offsets == 0), errors.own[offsets == 0]
    truth, spreads = _fit_normal_model(tame, own, settings)
    unit = f" {table.unit}".rstrip()
    worlds = []

    def add(name: str, description: str, **fields: Any) -> None:
        worlds.append(World(Scenario(name, rows, truth=truth, **fields), description))

    def in_own_errors(**fault: Any) -> dict[str, Any]:
        return fault if errors.shared is None else {"generator": replace(errors, **fault)}

    add("quoted", "the quoted errors are right")
    for (name, probability), tau in zip(_TAU_QUANTILES.items(), spreads, strict=True):
        origin = f"the posterior's {probability:.0%} point"
        add(name, f"studies differ by an SD of {tau:.3g}{unit} ({origin})", between=float(tau))
    fitted = underquoting(tame, own)
    factor = max(fitted, _LEAST_FACTOR)
    whose = ""
    origin = "the Birge ratio" if fitted >= factor else f"the Birge ratio is only {fitted:.2f}"
    if tame.correlation is not None:
        whose = "unshared "
        origin = "which fits the scatter" if fitted >= factor else "more than the scatter needs"
    description = f"every {whose}error is {factor:.3g} times the quoted one ({origin})"
    add("underquoted", description, **in_own_errors(underquoted=factor))
    law = f"Student's t with {_TAIL_DOF:g} degrees of freedom"
    description = f"{whose}errors are the quoted ones times {law}"
    add("heavy-tails", description, **in_own_errors(errors="student", dof=_TAIL_DOF))
    fault = f"too high by {_OUTLIER:g} times its {whose}uncertainty"
    add("outlier", f"one study, picked at random, is {fault}", **in_own_errors(outlier=_OUTLIER))
    if len(set(rows.groups or ())) > 1:
        fitted, least = group_spread(tame), _typical(own)
        spread = max(fitted, least)
        origin = "as the groups' means suggest" if fitted > least else "a typical row's own error"
        description = f"each group has an offset, with an SD of {spread:.3g}{unit} ({origin})"
        add("group-offsets", description, shared=spread)
    if offsets.any():
        largest = offsets[np.argmax(np.abs(offsets))]
        subject = "the wild row is" if len(tame) == len(rows) - 1 else "the wild rows are"
        description = f"{subject} as far off as in this table, by up to {largest:+.3g}{unit}"
        add("wild-rows", description, generator=replace(errors, offsets=offsets))
    return tuple(worlds)
