"""Fitting a hierarchical model to one table, under one prior or several, and ranking fits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from klmodels import limits
from klmodels.errors import InputError, check_count
from klmodels.levels import ONE_SIGMA
from klmodels.readers.accepting import as_table_with_warnings
from klmodels.runtime import Execution, Progress, no_progress
from klmodels.tables.batch import Batch

from .analysis.checks import LeaveOneOut
from .models.choice import ModelChoice
from .models.inference import IntegratedPosterior
from .models.priors import TauPrior, has_dof
from .posterior import Posterior
from .sampling.sampler import THOROUGH, Sampler

if TYPE_CHECKING:
    import pandas as pd


def fit(
    table: Any,
    model: str = "normal",
    *,
    tau_prior: TauPrior | str | None = None,
    effect_dof: float | str = 4.0,
    asymmetric: bool = False,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    sampler: Sampler = THOROUGH,
    seed: int = 0,
    execution: Execution | None = None,
    progress: Progress = no_progress,
) -> Posterior:
    """Fit one of `MODELS`, such as "student", by NUTS, to `table` or anything `read` takes.

    The prior on the consensus is flat; `tau_prior` is text such as "half-normal:2" or "nist", and
    does not apply to a model whose priors are fixed.
    `effect_dof` is the Student model's degrees of freedom, or "infer". `asymmetric` uses the
    split-normal likelihood in place of symmetrised errors. The table's degrees of freedom and
    correlations are used when it has them. `chains`, `warmup` and `draws` resize `sampler`.

    >>> from klmodels import Measurements
    >>> low, high = fit(Measurements([9.0, 10.0, 11.0], [0.5, 0.5, 0.5])).interval(0.95)
    >>> low < 10 < high
    True
    """
    from .sampling import batched

    table = as_table_with_warnings(table)
    choice = ModelChoice.of(model, tau_prior, effect_dof, asymmetric)
    batch = Batch.from_table(table)
    data, sampler = choice.sampled_data(batch), sampler.resized(chains, warmup, draws)
    fitted = batched.run(choice, batch, data, sampler, seed, execution, progress)
    return Posterior(table, fitted, seed, execution)


def integrate(
    table: Any,
    model: str = "normal",
    *,
    tau_prior: TauPrior | str | None = None,
    asymmetric: bool = False,
    seed: int = 0,
) -> Posterior:
    """As `fit`, for a model that has a quadrature: no sampler, and no Monte Carlo error.

    `seed` is for the independent draws behind shrinkage, checks, LOO and the ArviZ data.

    >>> from klmodels import Measurements
    >>> round(integrate(Measurements([9.0, 10.0, 11.0], 0.5), "mixed").location, 6)
    10.0
    """
    table = as_table_with_warnings(table)
    check_count("the seed", seed, 0, limits.SEED)
    choice = ModelChoice.of(model, tau_prior, asymmetric=asymmetric)
    batch = Batch.from_table(table)
    return Posterior(table, IntegratedPosterior.of(choice, batch, choice.solve(batch), seed), seed)


def prior_sensitivity(
    table: Any,
    model: str = "normal",
    priors: Iterable[TauPrior | str] | None = None,
    *,
    level: float = ONE_SIGMA,
    **options: Any,
) -> pd.DataFrame:
    """The consensus under each of `priors` on tau, one row each.

    The default priors are the default half-Cauchy, the same at a fifth of and at five times its
    scale, the half-normal, and NIST's. `shift` is the change in the median, and `width_ratio` the
    interval's width, both over the first row's half-width and width. A model whose priors
    are fixed takes no `priors`, and is varied as its record says. A model is solved by quadrature
    unless it needs NUTS; `options` are those of `fit`.

    >>> from klmodels import Measurements
    >>> table = Measurements([1.0, 2.0, 4.0], [0.5, 0.5, 0.5])
    >>> prior_sensitivity(table, priors=["half-cauchy:1", "half-normal:1"]).index.tolist()
    ['half-Cauchy(1)', 'half-normal(1)']
    """
    table = as_table_with_warnings(table)
    quadrature = ModelChoice.of(model).record.quadrature
    if quadrature and not options and (quadrature.uses_dof or not has_dof(Batch.from_table(table))):
        return integrate(table, model).prior_sensitivity(priors, level=level)
    if priors is not None and not isinstance(priors, str) and (priors := list(priors)):
        options["tau_prior"] = priors[0]  # So that the first fit is one of those asked for.
    return fit(table, model, **options).prior_sensitivity(priors, level=level)


def compare_models(posteriors: Mapping[str, Posterior] | Iterable[Posterior]) -> pd.DataFrame:
    """Rank fits of one table by leave-one-study-out, best first.

    `elpd_diff` is a model's elpd minus the best one's, so it is never positive, and `diff_se` is
    the standard error of that paired difference. With few studies it is itself uncertain.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> table = Measurements([0.0, 1.0] * 10, 1.0)  # The errors are twice the scatter.
    >>> compare_models([integrate(table), integrate(table, "mixed")]).index.tolist()
    ['mixed', 'normal']
    """
    import pandas as pd

    if not isinstance(posteriors, Mapping):
        fits = list(posteriors)
        posteriors = {fit.specification.model: fit for fit in fits}
        if len(posteriors) < len(fits):
            raise InputError("two fits are of the same model; pass a dictionary that names them")
    if len(posteriors) < 2:
        raise InputError("a comparison needs at least two fits")
    if len({fit.table.consensus.exact_values for fit in posteriors.values()}) > 1:
        raise InputError("the fits are of different values, so their scores cannot be compared")
    scores = {name: fit.loo() for name, fit in posteriors.items()}
    best, rows = max(scores.values(), key=lambda score: score.elpd), {}
    for name, score in scores.items():
        gaps = LeaveOneOut(score.studies[["elpd"]] - best.studies[["elpd"]].to_numpy())
        rows[name] = {
            "elpd": score.elpd,
            "se": score.se,
            "elpd_diff": gaps.elpd,
            "diff_se": gaps.se,
            "refits": int(score.studies["refitted"].sum()),
            "badly_sampled": bool(score.studies["badly_sampled"].any()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd", ascending=False)
