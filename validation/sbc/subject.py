"""What is calibrated: a model that simulates data sets, and a way to fit them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hierarchical.sampling.sampler import InferenceChoice, Sampler, inference_name
from klmodels.errors import InputError
from klmodels.runtime import Execution
from klmodels.tables.batch import Batch

from ..methods.failures import one_by_one, traceback_of
from ..methods.user.model_draws import call_inference, checked_draws, evenly_spaced
from .results import DRAWS
from .simulator import Simulator, Sites

# About eight iterations lie between the draws that are ranked, which leaves them near independent.
SAMPLER = Sampler(chains=2, warmup=300, draws=800, rhat_limit=1.05, ess_limit=DRAWS)
# Fits of the given data have stream numbers from here, beyond those of any simulated data set.
GIVEN_STREAMS = 2**40
# Truths taken from one run of NUTS on the given data. They lie 40 iterations apart.
_TRUTHS_PER_RUN = 250


@dataclass(frozen=True)
class Fitting:
    """How the data sets are fitted."""

    inference: InferenceChoice
    sampler: Sampler
    seed: int
    execution: Execution


@dataclass(frozen=True, eq=False)
class Fits:
    """`DRAWS` draws of each parameter, (datasets, DRAWS, ...), which are NaN where a fit failed.

    `poor` flags the badly sampled fits, and `errors` holds tracebacks by the data set's position.
    """

    draws: Sites
    poor: np.ndarray
    errors: Mapping[int, str] = field(default_factory=dict)


class Subject(ABC):
    """A model with its design. If data are `given`, the truth comes from their posterior.

    `target` is the consensus, and `design` a batch of one that the fitted tables are like; a model
    of other data has neither. `described` holds what the results depend on. A data set's fit may
    depend on the others in its run of `together` stream numbers.
    """

    name: str
    simulator: Simulator
    described: dict[str, Any]
    given: Sites | None = None
    target: str | None = None
    design: Batch | None = None
    by_quadrature = False
    together = 1
    _latest: tuple[int, tuple[Sites, list[str]]] | None = None

    @abstractmethod
    def fit(self, truth: Sites, data: Sites, streams: np.ndarray, fitting: Fitting) -> Fits:
        """The posterior of each data set. The `truth` is only a last resort for a start."""

    @abstractmethod
    def sample_given(self, stream: int, fitting: Fitting) -> tuple[Sites, list[str]]:
        """Many draws by NUTS given the `given` data, (draws, ...), and what is wrong with them."""

    def signature(self) -> list[float]:
        """Numbers that change with any model that the subject runs."""
        return self.simulator.signature()

    def tables(self, data: Sites, streams: np.ndarray) -> Batch:
        """Simulated data as methods get them, if there is a `design`."""
        raise NotImplementedError

    def posterior(self, stream: int, fitting: Fitting) -> tuple[Sites, list[str]]:
        """The run of `sample_given` that serves a data set."""
        run = int(stream) // _TRUTHS_PER_RUN
        if self._latest is None or self._latest[0] != run:
            self._latest = run, self.sample_given(GIVEN_STREAMS + run, fitting)
            if not all(np.isfinite(each).all() for each in self._latest[1][0].values()):
                raise InputError("NUTS found no parameters at which the given data have a density")
        return self._latest[1]

    def truth_given(self, stream: int, fitting: Fitting) -> tuple[Sites, list[str]]:
        """One data set's true parameters in posterior SBC, and what is wrong with their fit."""
        draws, problems = self.posterior(stream, fitting)
        place = evenly_spaced(count_of(draws), _TRUTHS_PER_RUN)[stream % _TRUTHS_PER_RUN]
        return taken(draws, place), problems

    def simulate(self, streams: np.ndarray, fitting: Fitting) -> tuple[Sites, Sites, list[str]]:
        """True parameters, data, and for each data set any doubt about its truth."""
        if self.given is None:
            return *self.simulator.draw(fitting.seed, streams), [""] * len(streams)
        truths, problems = zip(*(self.truth_given(k, fitting) for k in streams), strict=True)
        doubts = ["; ".join(each) for each in problems]
        return *self.simulator.draw(fitting.seed, streams, stacked(truths)), doubts

    def checked(self, function: Callable[..., Any], answer: Any) -> Sites:
        """The draws of every parameter in what a user's inference function returned."""
        shapes = {name: site.shape for name, site in self.simulator.parameters.items()}
        return checked_draws(function, answer, shapes, shapes, DRAWS)

    def fit_by_function(
        self, observed: Sequence[Any], streams: np.ndarray, fitting: Fitting
    ) -> Fits:
        """Call the user's function on each of the `observed`. An exception is one failed fit."""
        function, errors = fitting.inference, {}
        assert callable(function)
        draws = {
            name: np.full((len(streams), DRAWS, *site.shape), np.nan)
            for name, site in self.simulator.parameters.items()
        }
        answers = one_by_one(
            f"the inference function {inference_name(function)}",
            lambda k: call_inference(function, observed[k], fitting.seed, streams[k]),
            len(streams),
            # The run's first chunk is judged however short it is, since nothing came before.
            elsewhere=None if streams[0] else (),
        )
        for position, answer in enumerate(answers):
            if isinstance(answer, Exception):
                errors[position] = traceback_of(answer)
                continue
            for name, found in self.checked(function, answer).items():
                draws[name][position] = found[evenly_spaced(len(found), DRAWS)]
        return Fits(draws, np.zeros(len(streams), bool), errors)


def count_of(sites: Sites) -> int:
    """The length of the first axis, which all the sites share."""
    return len(next(iter(sites.values())))


def taken(sites: Sites, index: Any) -> Sites:
    """Each site's array at `index`."""
    return {name: array[index] for name, array in sites.items()}


def stacked(each: Sequence[Sites]) -> Sites:
    """The sites of several data sets, with those on a new first axis."""
    return {name: np.array([sites[name] for sites in each]) for name in each[0]}


def thinned(draws: np.ndarray) -> np.ndarray:
    """`DRAWS` evenly spaced draws for each data set, from (datasets, chains, draws, ...)."""
    pooled = draws.reshape(len(draws), -1, *draws.shape[3:])
    return pooled[:, evenly_spaced(pooled.shape[1], DRAWS)]


def doubled(design: Batch) -> Batch:
    """A batch of one with its rows twice over. The two halves share no error."""
    arrays = {each.name: getattr(design, each.name) for each in fields(design)}
    twice: dict[str, Any] = {
        name: np.tile(array, 2) for name, array in arrays.items() if np.ndim(array) == 2
    }
    if design.groups is not None:
        twice["groups"] = np.tile(design.groups, 2)
    if design.correlation is not None:
        twice["correlation"] = block_diag(design.correlation, design.correlation)
    covariates = {name: np.tile(column, 2) for name, column in design.covariates.items()}
    return replace(design, **twice, counts=2 * design.counts, covariates=covariates)


def tables_like(
    design: Batch, values: np.ndarray, streams: np.ndarray, stretch: Any = 1.0, dropped: int = 0
) -> Batch:
    """Tables with `values` and all else from `design`, its errors times `stretch`.

    The last `dropped` rows are left out.
    """
    errors = {
        name: stretch * design.widths(column)
        for name in ("uncertainties", "minus", "plus", "systematic", "relative")
        if (column := getattr(design, name)) is not None
    }
    return Batch.from_arrays(
        values,
        **errors,
        counts=np.full(len(streams), design.width - dropped),
        dof=design.dof,
        groups=None if design.groups is None else design.groups.tolist(),
        correlation=design.correlation,
        streams=streams,
        years=design.years,
        covariates=design.covariates,
    )
