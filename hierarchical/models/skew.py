"""Skew Student-t study effects, as in the NIST Decision Tree.

An effect is tau (delta |Z1| + sqrt(1 - delta^2) Z2) / sqrt(G), with standard normal Z1 and Z2,
G ~ Gamma(nu / 2, rate nu / 2) and delta = alpha / sqrt(1 + alpha^2). Given |Z1| and G it is
normal, so only those two are sampled for each study.

The consensus mu is NIST's: the effects' location parameter plus tau delta sqrt(2 / pi), which is
their mean at G = 1. Unlike their exact mean, which it approaches as nu grows, it exists for any nu.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from klmodels.tables.batch import Batch

from .data import Data
from .effects import Effects, evenly_spread
from .record import Kind, Options, Sites
from .student import STUDENT, effect_precisions
from .studies import NormalStudies

SLANT_SD = 4.0
_MEAN_FOLD, _LARGEST_FOLD = (2 / np.pi) ** 0.5, 4.5
# Powers of this number's inverse spread points evenly over a square.
_PLASTIC = 1.324717957244746


def skew(data: Data) -> None:
    """Study effects are tau times skew-t, with slant alpha ~ N(0, 4^2) and `data.effect_dof`."""
    import jax.numpy as jnp
    import numpyro.distributions as dist

    from . import blocks

    rows, mixing = data.real.shape, effect_precisions(data)
    alpha = blocks.latent("alpha", dist.Normal(0.0, SLANT_SD), data, 0.0, SLANT_SD)
    errors, tau = blocks.true_errors(data), blocks.spread("tau", data)
    # An effect is `shift`, plus `slope` times the fold |Z1|, plus a normal part of SD `effect_sd`.
    effect_sd = tau / jnp.sqrt(mixing * (1 + alpha**2))
    slope = alpha * effect_sd
    shift = -_MEAN_FOLD * tau * alpha / jnp.sqrt(1 + alpha**2)

    # A strong slant ties mu and the folds closely together. So mu is placed by the effects' mean
    # and variance, and each fold by its own conditional law. This shapes only the coordinates.
    values = 0.0 if data.values is None else data.values - shift
    rest = errors**2 + effect_sd**2
    weights = data.real / (rest + slope**2 * (1 - _MEAN_FOLD**2))
    mu = blocks.consensus(data, weights.sum(), jnp.sum(weights * (values - slope * _MEAN_FOLD)))
    fold_precision = 1 + data.real * slope**2 / rest
    score = data.real * slope * (values - mu) / rest / jnp.sqrt(fold_precision)
    # The fold is a normal cut off at zero. This is the peak and the width of its logarithm.
    log_peak = jnp.arcsinh(score / 2)
    centre, width = log_peak - jnp.log(fold_precision) / 2, (1 + jnp.exp(2 * log_peak)) ** -0.5
    fold = blocks.latent("fold", dist.HalfNormal(1.0).expand(rows), data, centre, width)
    blocks.observe(data, mu + shift + slope * fold, errors, effect_sd)


def _normal_part(
    sites: Sites, fold: np.ndarray, mixing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and SD of a true value minus mu, over tau, given its fold and G."""
    sd_at_one = (1 + sites["alpha"] ** 2) ** -0.5
    delta, stretch = sites["alpha"] * sd_at_one, mixing**-0.5
    return delta * (fold * stretch - _MEAN_FOLD), sd_at_one * stretch


def _effects(data: Data, sites: Sites) -> Effects:
    """Gauss-Legendre nodes in the fold, crossed with even steps in ln G.

    The former crowd towards 0, where the short tail comes from. The SD of ln G is about
    (nu / 2)^-1/2.
    """
    half = np.asarray(sites.get("nu", data.effect_dof))[..., None] / 2
    points, rule = np.polynomial.legendre.leggauss(24)
    grid = np.meshgrid(_LARGEST_FOLD * (points + 1) / 2, np.linspace(-28, 4, 33))
    fold, steps = (axis.ravel() for axis in grid)
    log_mixing = steps / np.sqrt(half)
    mixing = np.exp(log_mixing)
    means, sds = _normal_part({"alpha": sites["alpha"][..., None]}, fold, mixing)
    log_weights = half * (log_mixing - mixing) - fold**2 / 2 + np.resize(np.log(rule), len(fold))
    return Effects(sites["tau"], log_weights, means, sds, {"mixing": mixing, "fold": fold})


class _SkewStudies(NormalStudies):
    def new_effects(self, data: Data, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """From quantiles, since nodes for every draw of a whole batch would not fit in memory."""
        draws = sites["mu"].shape[-1]
        first, second = (evenly_spread(draws, _PLASTIC**-power) for power in (1, 2))
        half = np.asarray(sites.get("nu", data.effect_dof)) / 2
        fold, mixing = special.ndtri((1 + first) / 2), special.gammaincinv(half, second) / half
        mean, sd = _normal_part(sites, fold, mixing)
        return sites["tau"] * mean, sites["tau"] * sd


def _prior_grid(data: Data) -> tuple[Sites, np.ndarray]:
    """Student's grid, at the middle of each fifth of the slant's prior."""
    assert STUDENT.prior_grid is not None
    sites, log_prior = STUDENT.prior_grid(data)
    slants = SLANT_SD * special.ndtri(np.arange(0.1, 1, 0.2))
    nodes = {name: np.repeat(values, len(slants)) for name, values in sites.items()}
    return nodes | {"alpha": np.tile(slants, len(log_prior))}, np.repeat(log_prior, len(slants))


def _cautions(batch: Batch, options: Options) -> list[str]:
    return [
        "the consensus is the mean of skewed effects by NIST's formula, which leaves out their "
        "heavy tail: it lies between their location parameter and their exact mean"
    ]


SKEW = replace(
    STUDENT,
    name="skew",
    summary="Skew Student-t study effects, for values with one long tail",
    family="Metrology",
    references=(
        "A. Azzalini and A. Capitanio, Distributions generated by perturbation of symmetry with "
        "emphasis on a multivariate skew t-distribution, Journal of the Royal Statistical Society "
        "B 65, 367-389 (2003)",
        "A. Possolo, A. Koepke, D. Newton and M. R. Winchester, Decision tree for key comparisons, "
        "Journal of Research of the National Institute of Standards and Technology 126, 126007 "
        "(2021)",
    ),
    function=skew,
    parameters=lambda options: {**STUDENT.parameters(options), "alpha": Kind.NUMBER},
    priors=lambda *given: STUDENT.priors(*given) | {"alpha": f"normal(0, {SLANT_SD:g})"},
    cautions=_cautions,
    studies=_SkewStudies(effects=_effects, effects_have_variance=STUDENT.studies.has_variance),
    prior_grid=_prior_grid,
)
