"""The two public calls. Each only says what is calibrated; one engine runs it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hierarchical.models.catalogue import MODELS
from hierarchical.models.choice import ModelChoice
from hierarchical.models.priors import TauPrior
from hierarchical.models.record import Options
from hierarchical.sampling.sampler import ALGORITHMS, InferenceChoice, Sampler, inference_name
from klmodels.errors import InputError
from klmodels.readers.accepting import as_table
from klmodels.runtime import Execution, Progress, no_progress
from klmodels.tables.batch import Batch
from klmodels.tables.measurements import Measurements

from ..methods.catalogue import BUILT_IN
from ..methods.failures import blamed
from ..methods.interface import Method
from ..methods.registry import methods_available, resolve
from ..methods.user import UserModel
from .built_in import BuiltInModel, default_design
from .engine import CalibrationJob
from .results import Calibration
from .simulator import Quantity
from .subject import SAMPLER, Fitting, Subject
from .user_model import AnyModel, MethodModel

COMPARED = (
    "weighted/internal",
    "weighted/birge",
    "weighted/hpb",
    "mfv/bootstrap",
    "mfv/hpb",
    "logistic/sandwich",
    "reml/hksj",
)


def calibrate(
    method: str | Method,
    *,
    datasets: int = 1000,
    design: Any = None,
    tau_prior: TauPrior | str | None = None,
    effect_dof: float | str = 4.0,
    asymmetric: bool = False,
    compare: str | Iterable[str | Method] = COMPARED,
    replicates: int = 999,
    fault: str | None = None,
    sampler: Sampler = SAMPLER,
    seed: int = 0,
    alpha: float = 0.01,
    execution: Execution | None = None,
    progress: Progress = no_progress,
    inference: InferenceChoice | None = None,
    given: Any = None,
    model: str | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Calibration:
    """Simulate tables from a model, fit them by `method`, and rank the truth.

    A hierarchical method, or one from `model_method`, simulates from its own model, and every
    parameter is ranked. "bayes-NAME" means NUTS, or the quadrature of a model whose priors are
    fixed; `inference` chooses another algorithm, as in `calibrate_model`. Any other method gets a
    verdict on its consensus, on tables from the hierarchical `model`, by default "normal".

    The tables are like `design`, a table or a source, in all but their values. With a table
    `given` in its place, the truth comes from that table's posterior, and each fit is of it and a
    simulated second table (posterior SBC). The methods in `compare` run on the same tables, with
    `replicates` where they resample. `fault` is "prior", "drop-one" or "narrow", a mistake to make
    on purpose. `out`, `workers` and `scheduler` are as in `validation.simulate`.

    >>> calibrate("bayes-normal/exact", datasets=200, fault="prior", compare=()).failures
    ('log_likelihood',)
    """
    table, is_given = _table(design, given), given is not None
    chosen, judged = _chosen(method, inference), None
    subject: Subject
    if isinstance(chosen, Method) and isinstance(own := chosen.compute, UserModel) and not model:
        if fault or tau_prior or asymmetric or effect_dof != Options.effect_dof:
            raise InputError(
                f"{own.name} is your own model, so it takes no fault, prior on tau, effect_dof "
                "or asymmetric"
            )
        inference = inference or own.inference
        name = _titled(own.name, inference, own.inference)
        fitted = replace(own, inference=inference)
        subject = MethodModel(name, fitted, Batch.from_table(table), is_given)
    else:
        if isinstance(chosen, Method) or model:
            judged, chosen = _judged(chosen, inference, fault), (model or "normal", "nuts")
        choice = ModelChoice.of(chosen[0], tau_prior, effect_dof, asymmetric)
        if tau_prior is not None and choice.record.variants:
            raise InputError(
                f"the priors of bayes-{choice.model} are fixed, so it takes none on tau"
            )
        sampled = chosen[1] != "exact"
        name = f"bayes-{choice.model}" if judged else f"bayes-{choice.model}/{chosen[1]}"
        subject = BuiltInModel(name, choice, table, sampled, is_given, fault)
        inference = inference or (chosen[1] if sampled else "nuts")
    job = CalibrationJob(
        subject=subject,
        fitting=Fitting(inference, sampler, seed, execution or Execution()),
        datasets=datasets,
        judged=judged,
        compared=_compared(compare, judged),
        replicates=replicates,
        described={"replicates": replicates, "design": _described(table, is_given)},
    )
    return job.run(alpha, out, workers, scheduler, progress)


def calibrate_model(
    model: Callable[..., Any],
    observed: str | Sequence[str],
    *,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    fitted: Callable[..., Any] | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    datasets: int = 1000,
    sampler: Sampler = SAMPLER,
    seed: int = 0,
    alpha: float = 0.01,
    execution: Execution | None = None,
    progress: Progress = no_progress,
    inference: InferenceChoice = "nuts",
    given: Mapping[str, ArrayLike] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Calibration:
    """Simulate from `model(*args, **kwargs)`, fit each data set, and rank the truth.

    `inference` is "nuts", "svi" (mean-field), "laplace", the class of a NumPyro guide, or a
    function `(key, observed)` from one data set by site to at least 199 draws of each latent site.
    `fitted` is the model that is fitted, if that is to differ: a reparameterisation or an
    approximation with the same site names. The test quantities are the latent and deterministic
    sites, the log-likelihood, and `quantities`: JAX functions of all sites by name, data included.

    Priors must be proper, and the `observed` sites left to be drawn (`obs=None`), unless their
    data are `given`. The truth then comes from the posterior, and each fit is of those data and a
    simulated repeat (posterior SBC). `out`, `workers` and `scheduler` are as in `calibrate`.

    >>> import numpyro, numpyro.distributions as dist
    >>> def model():
    ...     numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal()), 1))
    >>> def conjugate(key, observed):
    ...     random = np.random.default_rng(key.tolist())
    ...     return {"mu": random.normal(observed["y"] / 2, 0.5**0.5, 199)}
    >>> result = calibrate_model(model, "y", inference=conjugate, datasets=100)
    >>> [ranks.name for ranks in result.quantities], result.calibrated
    (['mu', 'log_likelihood'], True)
    """
    names = (observed,) if isinstance(observed, str) else tuple(observed)
    data = None if given is None else _given_data(given, names)
    shapes = {name: None if data is None else data[name].shape for name in names}
    title = _titled(getattr(fitted or model, "__name__", "the model"), inference, "nuts")
    with blamed("the model"):
        simulating = partial(model, *args, **(kwargs or {}))
        other = None if fitted is None else partial(fitted, *args, **(kwargs or {}))
        subject = AnyModel(title, simulating, shapes, data, other, quantities)
    fitting = Fitting(inference, sampler, seed, execution or Execution())
    job = CalibrationJob(subject=subject, fitting=fitting, datasets=datasets)
    return job.run(alpha, out, workers, scheduler, progress)


def _table(design: Any, given: Any) -> Measurements:
    if design is not None and given is not None:
        raise InputError("a given table is its own design, so name only one of the two")
    source = design if given is None else given
    table = default_design() if source is None else as_table(source)
    if table.uncertainties is None:
        raise InputError("a design needs uncertainties, and this table has none")
    return table


def _titled(name: str, inference: InferenceChoice, usual: InferenceChoice) -> str:
    algorithm = inference_name(inference)
    return name if inference == usual else f"{name} by {algorithm}"


def _chosen(method: str | Method, inference: InferenceChoice | None) -> Method | tuple[str, str]:
    """A hierarchical model with the name of its algorithm, or else the method that is meant."""
    if isinstance(method, Method) and method not in BUILT_IN:
        return method
    name = (method.name if isinstance(method, Method) else str(method)).strip().lower()
    for known in methods_available():
        if known.name == name and known not in BUILT_IN:
            return known
    if found := _hierarchical(name, inference):
        return found
    methods = resolve([method])
    if len(methods) > 1:
        raise InputError(f"'{name}' may be {' or '.join(each.name for each in methods)}; name one")
    return methods[0]


def _hierarchical(name: str, inference: InferenceChoice | None) -> tuple[str, str] | None:
    """A bare "student" is the model, and "student/hpb" the paper's estimator."""
    estimator, _, algorithm = name.partition("/")
    if (record := MODELS.get(estimator.removeprefix("bayes-"))) is None:
        return None
    if algorithm == "exact" and record.quadrature:
        if inference is not None:
            raise InputError(f"{name} is a quadrature; to choose the inference, name {estimator}")
        return record.name, algorithm
    if algorithm and algorithm not in ALGORITHMS:
        return None
    # A model with fixed priors is run by its quadrature in everyday use.
    usual = "exact" if record.variants and record.quadrature else "nuts"
    return record.name, (algorithm or usual) if inference is None else inference_name(inference)


def _judged(
    chosen: Method | tuple[str, str], inference: InferenceChoice | None, fault: str | None
) -> Method:
    """The method that is to get a verdict on its consensus alone."""
    if inference is not None or fault:
        raise InputError(
            "a method that is judged on another model's tables runs as it is, so it takes no "
            "inference or fault"
        )
    return chosen if isinstance(chosen, Method) else resolve("bayes-{}/{}".format(*chosen))[0]


def _compared(compare: str | Iterable[str | Method], judged: Method | None) -> tuple[Method, ...]:
    others = resolve(compare) if compare and compare != "none" else ()
    return tuple(other for other in others if other != judged)


def _described(table: Measurements, given: bool) -> dict[str, Any]:
    rows, batch = table.consensus, Batch.from_table(table)
    columns = [rows.minus, rows.plus, rows.dof, rows.correlation, batch.years]
    columns += [*batch.covariates.values(), rows.centred if given else None]
    numbers = b"".join(np.asarray(each).tobytes() for each in columns if each is not None)
    return {
        "source": table.source or None,
        "doubts": [str(doubt) for doubt in table.doubts],
        "uncertainties": np.asarray(rows.uncertainties).tolist(),
        "groups": None if rows.groups is None else list(rows.groups),
        "degrees_of_freedom": rows.dof is not None and bool(np.isfinite(rows.dof).any()),
        "correlated": rows.correlation is not None,
        "sha256": hashlib.sha256(numbers).hexdigest(),
    }


def _given_data(given: Mapping[str, ArrayLike], names: tuple[str, ...]) -> dict[str, np.ndarray]:
    if not isinstance(given, Mapping) or set(given) != set(names):
        raise InputError(f"given must map each observed site to its data: {', '.join(names)}")
    data = {name: np.array(given[name]) for name in names}
    for name, array in data.items():
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise InputError(f"the given data of the site '{name}' must be finite numbers")
    return data
