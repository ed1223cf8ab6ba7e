"""What a method adds to its answer for one table, as typed records in the user's units.

Views and figures read the records. `Result.details`, and so the JSON, is their `entries` merged.
A record that only one family of methods gives is declared in that family's file.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any, ClassVar

from klmodels.notebook import ShownByFields

if TYPE_CHECKING:
    import numpy as np

    from hierarchical.analysis.equivalence import Equivalence
    from klmodels.tables.batch import Batch
    from klmodels.tables.measurements import Measurements

# Past this many rows, lists with an entry for each row are left to the Python interface.
LISTED_ROWS = 200


@dataclass(frozen=True)
class Details(ShownByFields):
    """The base of what a method reports besides its estimate. Subclass it as a frozen dataclass.

    Every format shows the fields: single values in a line, or in a table if several methods give
    them, and a tuple of dataclasses as a table. The docstring's first paragraph is the caption.
    Give a location as a `Decimal` (see `Batch.exact`), so that it keeps every digit.

    `when_shown` is "always"; "verbose" for what belongs in the report and behind `--verbose`; or
    "own view" for what another part of the output shows. JSON and CSV hold all three.

    >>> ChiSquare(3.5, 4).entries()
    {'chi_square': 3.5, 'dof': 4}
    """

    when_shown: ClassVar[str] = "always"

    def in_words(self) -> str:
        """A sentence to show in place of the single values, or "" to have them listed.

        It is a template, such as "chi-square is {chi_square}; the error is {se}{unit}". Each field
        is filled in with suitable digits, and `unit` with a space and the table's unit.
        """
        return ""

    def entries(self) -> dict[str, Any]:
        """The record in JSON's types. A field that defaults to None, and is None, is left out."""
        given = ((field, getattr(self, field.name)) for field in fields(self))
        return {
            field.name: _in_json_types(value)
            for field, value in given
            if value is not None or field.default is not None
        }


class VerboseDetails(Details):
    """What belongs in the report and behind `--verbose`."""

    when_shown = "verbose"


class OwnViewDetails(Details):
    """What another part of the output shows."""

    when_shown = "own view"


def _in_json_types(value: Any) -> Any:
    """As `dataclasses.asdict`, but without its copy of every number, which is slow."""
    if isinstance(value, tuple | list):
        return [_in_json_types(item) for item in value]
    if isinstance(value, dict):
        return {key: _in_json_types(item) for key, item in value.items()}
    if is_dataclass(value):
        return {field.name: _in_json_types(getattr(value, field.name)) for field in fields(value)}
    return value


@dataclass(frozen=True)
class Iteration(VerboseDetails):
    """How each solver ended.

    `raw_scale` is the scale before the zero-scale rule set it to 0.
    """

    iterations: int
    ending: str
    dof: float | None = None
    raw_scale: float | None = None


@dataclass(frozen=True)
class ChiSquare(VerboseDetails):
    """The misfit of one common value, and its degrees of freedom."""

    chi_square: float
    dof: int
    birge_factor: float | None = None


@dataclass(frozen=True)
class Replicates(VerboseDetails):
    """How the resamples ended, and the Monte Carlo errors of the range's endpoints (mcse).
    Those at zero scale are used; a single unresolved one withholds the range.

    When the range is withheld, `conditional_low` and `conditional_high` are that of the rest.
    """

    replicates: int
    seed: int
    zero_scale: int
    unresolved: int
    statuses: Mapping[str, int]
    mcse_low: float
    mcse_high: float
    conditional_low: Decimal | None = None
    conditional_high: Decimal | None = None


@dataclass(frozen=True)
class PdgScaling(Details):
    """The two errors of the PDG's average, its scale factor, and the result as it would print."""

    minus: float
    plus: float
    scale_factor: float
    chi_square: float
    rows_in_scale_factor: int
    rounded: str

    def in_words(self) -> str:
        """The result by the PDG's rule of rounding, and where its scale factor comes from."""
        return (
            "{rounded}{unit} as the PDG would print it; scale factor {scale_factor}, from a "
            "chi-square of {chi_square} over {rows_in_scale_factor} of the rows."
        )


@dataclass(frozen=True)
class RowWeight:
    """A row's share of a linear estimate."""

    label: str
    weight: float


@dataclass(frozen=True)
class Weights(VerboseDetails):
    """Each row's weight. They sum to 1, and with correlations some may be negative."""

    weights: tuple[RowWeight, ...]

    @classmethod
    def of(cls, table: Measurements | None, weights: np.ndarray) -> Weights | None:
        """From the weights of a batch of one; None without a table, or past `LISTED_ROWS`."""
        if table is None or len(table.consensus) > LISTED_ROWS:
            return None
        return cls(tuple(map(RowWeight, table.consensus.labels, weights[0].tolist())))


@dataclass(frozen=True)
class WeightedSum(Details):
    """That the estimate is linear in the values, which gives it exact degrees of equivalence.

    The `weights` of the consensus's rows sum to 1. The method takes each error as `factor` times
    the quoted one, with `tau` added in quadrature. No output lists this.
    """

    weights: np.ndarray = field(compare=False)
    factor: float = 1.0
    tau: float = 0.0

    @classmethod
    def of(
        cls, batch: Batch, weights: np.ndarray, factor: float = 1.0, tau: float = 0.0
    ) -> WeightedSum:
        """From a batch of one, with any multiple of the weights and a standardised `tau`."""
        real = weights[batch.mask]
        return cls(real / real.sum(), float(factor), float(batch.unit[0] * tau))

    def entries(self) -> dict[str, Any]:
        """Nothing."""
        return {}


@dataclass(frozen=True)
class Heterogeneity(Details):
    """tau^2, Cochran's Q, I^2, and the Q-profile interval of tau."""

    tau2: float
    q: float
    i2_percent: float
    tau_low: float
    tau_high: float
    tau_at_zero: bool

    def in_words(self) -> str:
        """As a meta-analysis reports them."""
        return "Q = {q} and I² = {i2_percent}%; tau's interval is [{tau_low}, {tau_high}]{unit}."


@dataclass(frozen=True)
class Priors(OwnViewDetails):
    """Every prior in words, by the name of its parameter."""

    priors: Mapping[str, str]


@dataclass(frozen=True)
class PosteriorMean(VerboseDetails):
    """The posterior mean of the consensus.

    It is None where it has no variance to go with it.
    """

    mean: Decimal | None


@dataclass(frozen=True)
class Parameter(VerboseDetails):
    """The posterior median and credible interval of a parameter other than the consensus."""

    name: str
    median: float
    low: float
    high: float

    def entries(self) -> dict[str, Any]:
        """Such as "tau", "tau_low" and "tau_high"."""
        name = self.name
        return {name: self.median, f"{name}_low": self.low, f"{name}_high": self.high}


@dataclass(frozen=True)
class Prediction(VerboseDetails):
    """The credible interval of a new study's true value."""

    predictive_low: Decimal | None
    predictive_high: Decimal | None


@dataclass(frozen=True)
class SamplerSizes:
    """The number of chains, and the iterations in each."""

    chains: int
    warmup: int
    draws: int


@dataclass(frozen=True)
class Sampling(VerboseDetails):
    """The diagnostics of NUTS: the worst R-hat, and the consensus's effective sample sizes."""

    badly_sampled: bool
    rhat: float | None
    ess_bulk: float | None
    ess_tail: float | None
    divergences: int
    sampler: SamplerSizes


@dataclass(frozen=True)
class ErrorTreatment(VerboseDetails):
    """Whether asymmetric errors were "symmetrised", or used as a "split normal"."""

    errors: str


@dataclass(frozen=True)
class GroupPosterior:
    """A group's mean, with its credible interval."""

    group: str
    studies: int
    median: Decimal | None
    low: Decimal | None
    high: Decimal | None


@dataclass(frozen=True)
class GroupMeans(Details):
    """The posterior of each group's mean."""

    groups: tuple[GroupPosterior, ...]


@dataclass(frozen=True)
class Contrast:
    """The posterior of one group's mean minus another's."""

    contrast: str
    median: float
    low: float
    high: float
    probability_positive: float


@dataclass(frozen=True)
class Contrasts(OwnViewDetails):
    """Every difference of two group means."""

    contrasts: tuple[Contrast, ...]


@dataclass(frozen=True)
class Equivalences(OwnViewDetails):
    """Each row's degree of equivalence, left-out rows too."""

    degrees_of_equivalence: tuple[Equivalence, ...]


@dataclass(frozen=True)
class Calibrated(OwnViewDetails):
    """The nominal level at which a method's interval covers as often as was asked, and where."""

    calibrated_from: str
    world: str
    world_description: str
    nominal_level: float | None
    nominal_level_mcse: float | None
    datasets: int


@dataclass(frozen=True)
class Suspect:
    """A row that is probably wild, and the result without it.

    `row` counts from 0 in the whole table. `repair` is a slip that would explain it, in words
    such as "dividing it by 10", or None.
    """

    label: str
    probability: float
    row: int
    estimate_without: Decimal | None
    low_without: Decimal | None
    high_without: Decimal | None
    repair: str | None


@dataclass(frozen=True)
class Suspects(OwnViewDetails):
    """The rows that the method finds wild, the most probable first."""

    suspects: tuple[Suspect, ...]


@dataclass(frozen=True)
class Mode:
    """A peak of a posterior, and the probability of its basin."""

    location: Decimal | None
    probability: float


@dataclass(frozen=True)
class Modes(VerboseDetails):
    """The peaks of a posterior that has more than one, from low to high."""

    modes: tuple[Mode, ...]


@dataclass(frozen=True)
class RowCluster:
    """Rows that lie together: their median, and their number."""

    location: Decimal | None
    rows: int


@dataclass(frozen=True)
class Clusters(VerboseDetails):
    """The two clusters into which the rows fall, from low to high."""

    clusters: tuple[RowCluster, ...]
