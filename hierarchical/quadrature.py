"""The kernel behind the exact posterior of the normal model.

Given tau, the consensus is normal with precision W = sum w_i, w_i = 1 / (u_i^2 + tau^2), and

    p(tau | x) is proportional to p(tau) W^(-1/2) prod w_i^(1/2) exp(-Q(tau) / 2).

With tau = knee sinh(s) the integrand is even and analytic in s and decays at least
exponentially, so the trapezoid rule converges geometrically. The range of s is narrowed around
the posterior's mass, wherever the prior put its own.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .priors import log_kernel

_DEPTH = 18.0  # The grid covers log-densities down to this far below the highest.
_TAIL = 12.0  # E-folds of tau past every scale in the problem at which the search starts.
_PASSES = 12
_BLOCK = 2**19  # Nodes times rows evaluated at once.


class Problem(NamedTuple):
    """One data set: values ~ N(design mu, variances + tau^2) in the rows where `real`.

    The prior on mu is normal with `prior_mean` and `prior_precision`, which is 0 for a flat one.
    """

    values: Array
    variances: Array
    design: Array
    real: Array
    tau_scale: Array
    prior_mean: Array
    prior_precision: Array
    has_variance: Array


class Grid(NamedTuple):
    """Nodes tau = knee sinh(s), s evenly spaced from `low` to `high`, and mu given each.

    `error` is the gap between the rules on the odd and on the even nodes. The error of the whole
    rule is about its square.
    """

    knee: Array
    low: Array
    high: Array
    error: Array
    weights: Array
    means: Array
    sds: Array


def conditional(problem: Problem, tau: Array) -> tuple[Array, Array, Array]:
    """The log marginal likelihood of tau (up to a constant), and mu's mean and precision."""
    total = jnp.where(problem.real, problem.variances + tau**2, 1.0)
    weighted = problem.design / total
    precision = jnp.sum(weighted * problem.design) + problem.prior_precision
    mean = (
        jnp.sum(weighted * problem.values) + problem.prior_precision * problem.prior_mean
    ) / precision
    misfit = jnp.sum((problem.values - problem.design * mean) ** 2 / total + jnp.log(total))
    misfit += problem.prior_precision * (mean - problem.prior_mean) ** 2
    return -(misfit + jnp.log(precision)) / 2, mean, precision


def _solve(problem: Problem, family: str, nodes: int) -> Grid:
    sds = jnp.sqrt(problem.variances)
    knee = jnp.minimum(jnp.min(jnp.where(problem.real, sds, jnp.inf)), problem.tau_scale)
    largest = jnp.max(jnp.where(problem.real, sds + jnp.abs(problem.values), 0.0))
    largest += problem.tau_scale + jnp.abs(problem.prior_mean)
    index = jnp.arange(nodes, dtype=float)

    def at(s: Array) -> tuple[Array, Array, Array]:
        ratio = jnp.sinh(s)
        likelihood, mean, precision = conditional(problem, knee * ratio)
        prior = log_kernel(family, knee * ratio / problem.tau_scale) + jnp.log1p(ratio**2) / 2
        return likelihood + prior, mean, precision

    def narrow(state: tuple) -> tuple:
        passes, _, (low, high), _ = state
        step = (high - low) / (nodes - 1)
        grid = low + step * index
        block = max(1, _BLOCK // problem.values.size)
        results = jax.vmap(at)(grid) if block >= nodes else lax.map(at, grid, batch_size=block)
        density, _, precision = results
        # With few studies, the variance of mu comes from much further out than the mass does.
        moment = jnp.where(problem.has_variance, density - jnp.log(precision), density)
        keep = (density >= density.max() - _DEPTH) | (moment >= moment.max() - _DEPTH)
        first = jnp.maximum(jnp.min(jnp.where(keep, grid, high)) - step, low)
        last = jnp.minimum(jnp.max(jnp.where(keep, grid, low)) + step, high)
        return passes + 1, (low, high), (first, last), results

    def shrinking(state: tuple) -> Array:
        passes, (low, high), (first, last), _ = state
        return (passes < _PASSES) & (last - first < 0.7 * (high - low))

    zero = jnp.zeros(())
    start = (zero, jnp.log(2 * largest / knee) + _TAIL)
    _, (low, high), _, (density, means, precision) = lax.while_loop(
        shrinking, narrow, (0, (zero, zero + jnp.inf), start, (index, index, index))
    )
    ends = (index == 0) | (index == nodes - 1)
    weights = jnp.exp(density - density.max()) * jnp.where(ends, 0.5, 1.0)
    weights /= weights.sum()
    error = jnp.abs(jnp.sum(weights * (1 - 2 * (index % 2))))
    return Grid(knee, low, high, error, weights, means, lax.rsqrt(precision))


@partial(jax.jit, static_argnames=("family", "nodes"))
def solve(problems: Problem, *, family: str, nodes: int) -> Grid:
    """The grid of every data set; each array of `problems` has the data sets on its first axis."""
    return jax.vmap(lambda problem: _solve(problem, family, nodes))(problems)
