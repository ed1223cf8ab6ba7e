"""How a chain finds the posterior of a user's model, and moves between its peaks."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from hierarchical.sampling import slicing, survey

SIZE = 500
HINTS = survey.Hints(np.array([100.0, 140.0]), np.array([3.0, 15.0]), target="mu")


@pytest.fixture
def for_many_keys(run_once):
    return lambda function: run_once(
        lambda seed: jax.lax.map(function, jax.random.split(jax.random.key(seed), SIZE)), 0
    )


def model():
    numpyro.sample("a", dist.Normal(-5.0, 1e-9))
    numpyro.sample("mu", dist.LogNormal(0.0, 1e-9))
    numpyro.sample("tau", dist.LogNormal(1.0, 1e-9))


def unravel(position):
    return dict(zip(("a", "mu", "tau"), position, strict=True))


def test_slices_settle_in_the_bulk_of_any_scale(for_many_keys):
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
    # A pin of today's seeded walks, from which the draws of every user's model follow.
    assert [*z.mean(axis=0), *ratios] == pytest.approx(
        [-0.00862, -0.03699, 2.81842, 2.90498], abs=1e-5
    )


def test_guesses_take_more_and_more_from_the_table(run_once):
    hints = survey.Hints(HINTS.values, HINTS.widths, {"a": 7.0}, target="mu")

    def guess(number, anchor):
        return survey._guess(model, hints, number, anchor, jax.random.key(0))

    numbers, anchors = np.array([0, 0, 1, 2, 16, 2047]), np.array([np.nan, 0, 1, 0.4, 0, np.nan])
    a, log_mu, log_tau = run_once(jax.vmap(guess), numbers, anchors).T
    assert a == pytest.approx([-5, -5, -5, 100, -5, 7])
    assert np.exp(log_mu[:5]) == pytest.approx([1, 100, 140, 100, 1])
    assert np.exp(log_tau[:5]) == pytest.approx([np.e, np.e, 25, np.hypot(20, 3), np.e])


def test_a_jump_comes_from_the_density_by_which_it_is_corrected(for_many_keys):
    frame = slicing.Frame(np.array([0.0, 4.0, 0.0]), np.array([1.0, 0.5, 1.0]), True)
    start = np.array([0.3, 1.2, -0.4])

    def jump(key):
        return survey.jumps(model, HINTS, frame, unravel)(key, jnp.asarray(start))

    positions, corrections = for_many_keys(jump)
    assert np.all(positions[:, ::2] == start[::2])
    # The coordinate is ln mu, in the frame.
    law = stats.cauchy((np.log(HINTS.values) - 4) / 0.5, HINTS.widths / HINTS.values / 0.5)
    points = positions[:, 1:2]
    assert stats.kstest(law.cdf(points).mean(axis=1), "uniform").pvalue > 1e-3
    assert corrections == pytest.approx(np.log(law.pdf(1.2).sum() / law.pdf(points).sum(axis=1)))


def test_free_guesses_rotate_through_their_kinds_and_take_any_row(run_once):
    def flat_and_rows():
        numpyro.sample("flat", dist.ImproperUniform(dist.constraints.real, (), ()))
        numpyro.sample("rows", dist.Normal().expand([2]))

    def guess(number):
        key = jax.random.fold_in(jax.random.key(0), number)
        return survey._guess(flat_and_rows, HINTS, number, jnp.nan, key)

    found = run_once(jax.vmap(guess), np.arange(800)).reshape(200, 4, 3)
    assert stats.kstest(found[:, :3, 0].ravel(), stats.uniform(-2, 4).cdf).pvalue > 1e-3
    assert stats.kstest(found[:, :3, 1:].ravel(), "norm").pvalue > 1e-3
    assert np.all(found[:, 3, 1:] == HINTS.values)
    assert found[:, 3, 0].mean() == pytest.approx(120, abs=4 * 20 / 200**0.5)
    # A pin of today's seeded guess.
    assert found[0, 0] == pytest.approx([0.68477, -0.24241, -1.57476], abs=1e-5)


def test_guessing_goes_on_only_until_a_point_has_a_density(run_once, monkeypatch):
    """Guess k is the point k + 1, and those before `first` have the potential `before`."""
    monkeypatch.setattr(survey, "_guess", lambda model, hints, number, *_: number[None] + 1.0)

    def best(first, before):
        def potential(point):
            return jnp.where(point[0] >= first, -point[0], before)

        return survey._best_guess(None, potential, HINTS, jnp.nan, jax.random.key(0))

    firsts, before = np.array([2, 0, 100, 2048, 2049]), np.array([-99, 0, -np.inf, np.nan, np.inf])
    points, heights = run_once(jax.vmap(best), firsts, before)
    assert points[:, 0].tolist() == [1, 16, 100, 2048, 0]
    assert heights.tolist() == [-99, -16, -100, -2048, np.inf]


@pytest.fixture
def settled_at_once(monkeypatch):
    """Each search ends with mu at its anchor, or at 0.6, and 10 added to the sites that led."""

    def best_guess(model, potential, hints, anchor, key):
        start = jnp.array([0.0, jnp.nan_to_num(anchor, nan=0.6), 0.0])
        return start, potential(start)

    def settle(potential, start, height, leading, key):
        scales = jnp.full(3, jnp.exp(start[1]))
        return slicing.Frame(start + 10 * leading, scales, jnp.isfinite(height)), height

    monkeypatch.setattr(survey, "_best_guess", best_guess)
    monkeypatch.setattr(survey, "settle", settle)


def test_chains_take_the_lowest_and_the_highest_rival_peak_in_turn(run_once, settled_at_once):
    """With three coordinates, a rival lies within 4 + 2.5 sqrt(3) = 8.33 in log mass."""
    places = np.array([0, 0.25, 0.5, 0.6, 0.75, 1])
    cases = [
        *((chain, [8.3, 9, 0, 9, 9, 8.3], chain % 2) for chain in range(4)),
        (0, [8.4, 8.3, 0, 9, 8.3, 8.4], 0.25),
        (1, [8.4, 8.3, 0, 9, 8.3, 8.4], 0.75),
        (0, [np.nan, 9, 0, 1, 9, 9], 0.5),
        (1, [np.nan, 9, 0, 1, 9, 9], 0.6),
    ]

    def centre(chain, depths):
        def potential(point):
            return 20 + 3 * point[1] + depths[jnp.abs(places - point[1]).argmin()]

        return survey.survey(model, potential, unravel, HINTS, jax.random.key(0), chain, 3).centre

    chains, depths, expected = map(np.array, zip(*cases, strict=True))
    found = run_once(jax.vmap(centre), chains, depths)
    assert found.tolist() == [[10, place, 10] for place in expected]


def test_what_a_deterministic_target_is_made_from_settles_first(run_once, settled_at_once):
    def derived():
        numpyro.deterministic("half", numpyro.sample("a", dist.Normal()) / 2)

    def centres():
        return [
            survey.survey(derived, jnp.sum, unravel, hints, jax.random.key(0), 0, 3).centre
            for hints in (survey.Hints(HINTS.values, HINTS.widths, target="half"), survey.Hints())
        ]

    assert np.array(run_once(centres)).tolist() == [[10, 0.6, 0], [10, 10.6, 10]]


def test_a_value_outside_the_targets_support_lends_its_jumps_to_the_frame(run_once):
    frame = slicing.Frame(np.array([0.0, 4.0, 0.0]), np.array([1.0, 0.5, 1.0]), True)
    hints = survey.Hints(np.array([-1.0]), np.array([3.0]), target="mu")

    def jump(position):
        return survey.jumps(model, hints, frame, unravel)(jax.random.key(0), position)

    position, correction = run_once(jump, np.array([0.3, 1.2, -0.4]))
    assert correction == pytest.approx(stats.cauchy.logpdf(1.2) - stats.cauchy.logpdf(position[1]))
    uniform = run_once(lambda seed: jax.random.uniform(jax.random.key(seed), (2,)), 0)
    assert position[1] == pytest.approx(stats.cauchy.ppf(uniform[1]))
