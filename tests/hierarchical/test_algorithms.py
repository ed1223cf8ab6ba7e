"""The stages of NUTS, SVI and Laplace on plain potentials, and how the driver deals them out."""

import threading
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.autoguide import AutoMultivariateNormal
from scipy import stats

from hierarchical import MODELS
from hierarchical.sampling import approximations, driver, nuts
from hierarchical.sampling.lane import Lane, Target
from hierarchical.sampling.sampler import LIGHT, THOROUGH, Sampler
from klmodels import Execution


def test_the_manual_gives_the_samplers_sizes():
    manual = (Path(__file__).parents[2] / "docs/hierarchical.md").read_text(encoding="utf-8")
    for use, each in (("One table", THOROUGH), ("Many data sets", LIGHT)):
        assert f"| {use} | {each.chains} | {each.warmup:,} | {each.draws:,} |" in manual


def test_the_climb_follows_rosenbrocks_valley_and_keeps_out_of_a_region_without_density(run_once):
    def potential(w):
        valley = 100 * (w[1] - w[0] ** 2) ** 2 + (1 - w[0]) ** 2
        return jnp.where(w[0] < 1.3, valley, jnp.nan)

    starts = np.array([[-1.2, 1.0], [0.5, -2.0]])
    found = run_once(jax.vmap(lambda start: approximations._climb(potential, start)), starts)
    assert found.point == pytest.approx(np.ones((2, 2)), abs=1e-5)
    exact = np.linalg.inv([[802, -400], [-400, 200]])
    assert found.covariance == pytest.approx(np.tile(exact, (2, 1, 1)), rel=0.1)
    # A pin of today's path, on which the seeded draws of every approximation depend.
    assert found.evaluations.tolist() == [45, 34]


def test_svi_with_a_full_guide_finds_a_narrow_ridge_far_from_its_start(run_once):
    mean, root = np.array([3.0, -40.0]), np.array([[0.02, 0], [5.0, 0.5]])
    inverse, svi = (
        np.linalg.inv(root),
        approximations.Svi(Sampler(warmup=100), AutoMultivariateNormal),
    )
    target = Target(lambda w: jnp.sum((inverse @ (w - mean)) ** 2) / 2, "gpu")

    def fit(seed):
        state = svi.start(target, jnp.ones(2), jax.random.key(seed))
        state = jax.lax.fori_loop(0, svi.steps, svi.stepper(target, state), state)
        return svi.finish(target, state)

    draws, statistics = run_once(fit, 0)
    white = inverse @ (draws - mean).T
    assert statistics["converged"].all()
    assert white.mean(axis=1) == pytest.approx(0, abs=0.1)
    assert np.cov(white) == pytest.approx(np.eye(2), abs=0.2)
    # A pin of today's seeded draws, which follow Adam's steps, their number and the particles.
    assert white[:, 0] == pytest.approx([0.3021, -1.1339], abs=1e-4)


class State(NamedTuple):
    z: jax.Array
    diverging: float = 0.0
    num_steps: float = 3.0
    accept_prob: float = 0.9
    energy: float = 7.0
    potential_energy: float = 0.0
    z_grad: float = 0.0
    rng_key: float = 0.0


def test_nuts_keeps_the_transitions_after_warm_up(run_once, monkeypatch):
    def kernel(self, target, start, key):
        return State(start), lambda state: state._replace(z=state.z + 1)

    monkeypatch.setattr(nuts.Nuts, "_kernel", kernel)
    algorithm, target = nuts.Nuts(Sampler(warmup=12, draws=10)), Target(None, "cpu")

    def chain():
        state = algorithm.start(target, jnp.array([0.0, 100.0]), None)
        state = jax.lax.fori_loop(0, algorithm.steps, algorithm.stepper(target, state), state)
        return algorithm.finish(target, state)

    positions, statistics = run_once(chain)
    assert positions.tolist() == [[step, 100 + step] for step in range(13, 23)]
    assert {name: set(each) for name, each in statistics.items()} == {
        "diverging": {0},
        "num_steps": {3},
        "accept_prob": {0.9},
        "energy": {7},
    }


def test_a_chain_starts_where_it_is_told_and_else_within_two_of_zero(run_once):
    def model(data):
        numpyro.sample("a", dist.Normal().expand([500]))
        numpyro.sample("b", dist.Normal().expand([2]))

    def origin(words):
        lane = Lane(model, SimpleNamespace(start=lambda _, origin, key: origin), None, False, 0.0)
        frame, origin = lane.start("cpu", 0.0, None, words, {"b": jnp.array([7.0, jnp.nan])})
        return frame.place(origin)

    found = run_once(origin, np.array([5], np.uint32))
    assert found[500] == 7 and stats.kstest(found[:500], stats.uniform(-2, 4).cdf).pvalue > 1e-3
    # A pin of the key that these words give today, from which all seeded draws follow.
    assert found[501] == pytest.approx(-1.5036344)


def test_each_lane_gets_its_data_set_its_start_and_the_words_of_its_key(monkeypatch):
    def call(stages, steps, arguments, stopped):
        data, _, words, begin = arguments
        return {"data": data, "words": words, "begin": begin["mu"]}, {}

    monkeypatch.setattr(driver, "_compiled", lambda *_: None)
    monkeypatch.setattr(driver, "_in_slices", call)
    streams, starts = np.arange(7) * (2**32 + 3), np.arange(21.0).reshape(7, 3)
    reported = []
    found = driver.sample(
        MODELS["normal"].function,
        10.0 * np.arange(7),
        streams,
        Sampler(chains=3),
        execution=Execution("cpu"),
        progress=lambda *report: reported.append(report),
        starts={"mu": starts},
    ).sites
    assert found["data"].tolist() == [[10 * k] * 3 for k in range(7)]
    assert found["words"].tolist() == [[[0, k, 3 * k, c] for c in range(3)] for k in range(7)]
    assert found["begin"].tolist() == starts.tolist()
    assert {done for _, done, _ in reported} - {0} == {16, 21}
    assert reported[-1] == ("NUTS chains", 21, 21)


@pytest.mark.parametrize(
    ("seconds", "steps", "ends"), [(2**-7, 150, [4, 20, 84, 148, 150]), (2.0, 6, [4, 5, 6])]
)
def test_slices_grow_until_they_take_half_a_second(monkeypatch, seconds, steps, ends):
    clock = [100.0]

    def advance(common, lanes):
        first, last = common[0].tolist()
        clock[0] += seconds * (last - first)
        return [*lanes[-1], (first, last)]

    monkeypatch.setattr(driver, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    stages = lambda *_: (None, []), advance, lambda _, lanes: lanes[-1]
    found = driver._in_slices(stages, steps, (None, None), threading.Event())
    assert found == list(zip([0, *ends], ends, strict=False))
