"""How a chain finds the posterior of a user's model, and moves between its peaks."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from hierarchical.sampling import slicing, survey
from klmodels.runtime import evaluate

SIZE = 500
HINTS = survey.Hints(np.array([100.0, 140.0]), np.array([3.0, 15.0]), target="mu")


def for_many_keys(function):
    return evaluate(
        jax.jit(lambda: jax.lax.map(function, jax.random.split(jax.random.key(0), SIZE)))
    )


def model():
    numpyro.sample("a", dist.Normal(-5.0, 1e-9))
    numpyro.sample("mu", dist.LogNormal(0.0, 1e-9))
    numpyro.sample("tau", dist.LogNormal(1.0, 1e-9))


def test_slices_settle_in_the_bulk_of_any_scale():
    """Having settled, the point is a draw from the density."""
    means, sds = np.array([3e5, -2e-9]), np.array([1e3, 1e-12])

    def potential(point):
        return jnp.sum(((point - means) / sds) ** 2) / 2

    def settle(key):
        start = jnp.zeros(2)
        return slicing.settle(potential, start, potential(start), jnp.array([True, False]), key)

    frame, heights = for_many_keys(settle)
    z = (frame.centre - means) / sds
    assert heights == pytest.approx(np.sum(z**2, axis=1) / 2)
    assert all(stats.kstest(column, "norm").pvalue > 1e-3 for column in z.T)
    ratios = np.median(frame.scale, axis=0) / sds
    assert np.all((ratios > 1) & (ratios < 3))


def test_guesses_take_more_and_more_from_the_table():
    hints = survey.Hints(HINTS.values, HINTS.widths, {"a": 7.0}, target="mu")

    def guess(number, anchor):
        return survey._guess(model, hints, number, anchor, jax.random.key(0))

    numbers, anchors = np.array([0, 0, 1, 2, 16, 2047]), np.array([np.nan, 0, 1, 0.4, 0, np.nan])
    a, log_mu, log_tau = evaluate(jax.jit(jax.vmap(guess)), numbers, anchors).T
    assert a == pytest.approx([-5, -5, -5, 100, -5, 7])
    assert np.exp(log_mu[:5]) == pytest.approx([1, 100, 140, 100, 1])
    assert np.exp(log_tau[:5]) == pytest.approx([np.e, np.e, 25, np.hypot(20, 3), np.e])


def test_a_jump_comes_from_the_density_by_which_it_is_corrected():
    frame = slicing.Frame(np.array([0.0, 4.0, 0.0]), np.array([1.0, 0.5, 1.0]), True)
    start = np.array([0.3, 1.2, -0.4])

    def jump(key):
        def unravel(position):
            return dict(zip(("a", "mu", "tau"), position, strict=True))

        return survey.jumps(model, HINTS, frame, unravel)(key, jnp.asarray(start))

    positions, corrections = for_many_keys(jump)
    assert np.all(positions[:, ::2] == start[::2])
    # The coordinate is ln mu, in the frame.
    law = stats.cauchy((np.log(HINTS.values) - 4) / 0.5, HINTS.widths / HINTS.values / 0.5)
    points = positions[:, 1:2]
    assert stats.kstest(law.cdf(points).mean(axis=1), "uniform").pvalue > 1e-3
    assert corrections == pytest.approx(np.log(law.pdf(1.2).sum() / law.pdf(points).sum(axis=1)))
