"""Slice sampling by coordinates: it finds the bulk of a density of any scale, with no gradient."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

# Minus the log-density at a position.
Potential = Callable[[Array], Array]

_QUIET_SWEEPS = 4  # Sweeps in a row that find no higher density end the search.
_MOST_SWEEPS = 300
_MOST_TRIALS = 400  # For one slice: enough to grow or shrink by some 100 decades.
_BRACKET_IN_SDS = 4.0


class Frame(NamedTuple):
    """Coordinates w of about unit scale. `found` says whether `centre` has a density."""

    centre: Array
    scale: Array
    found: Array

    def place(self, w: Array) -> Array:
        """The position that w stands for."""
        return jnp.where(self.found, self.centre, jnp.nan) + self.scale * w


class _Walk(NamedTuple):
    point: Array
    height: Array  # The potential at `point`.
    brackets: Array  # Each coordinate's last bracket: its width when a point was accepted.
    earlier: Array  # The brackets of the sweep before.
    lowest: Array
    quiet: Array
    sweeps: Array
    moving: Array  # Which coordinates a sweep updates.


def settle(
    potential: Potential, start: Array, height: Array, leading: Array, key: Array
) -> tuple[Frame, Array]:
    """Slice-sample one coordinate at a time until the density stops rising: `leading`, then all.

    `height` is the potential at `start`, and that at the final point is returned with the frame.
    An optimiser would not do: a hierarchical model's density has no maximum as tau goes to 0.
    """

    def update(index: Array, walk: _Walk) -> _Walk:
        value, height, bracket = _slice(
            lambda value: potential(walk.point.at[index].set(value)),
            walk.point[index],
            walk.height,
            walk.brackets[index],
            jnp.where(walk.moving[index], _MOST_TRIALS, 0),
            jax.random.fold_in(key, walk.sweeps * start.size + index),
        )
        point, brackets = walk.point.at[index].set(value), walk.brackets.at[index].set(bracket)
        return walk._replace(point=point, height=height, brackets=brackets)

    def sweep(walk: _Walk) -> _Walk:
        walk = lax.fori_loop(0, start.size, update, walk._replace(earlier=walk.brackets))
        quiet = jnp.where(walk.height < walk.lowest - 1, 0, walk.quiet + 1)
        widen = (quiet == _QUIET_SWEEPS) & ~walk.moving.all()
        return walk._replace(
            lowest=jnp.minimum(walk.lowest, walk.height),
            quiet=jnp.where(widen, 0, quiet),
            moving=walk.moving | widen,
            sweeps=walk.sweeps + 1,
        )

    found, ones, zero = jnp.isfinite(height), jnp.ones_like(start), jnp.array(0)
    walk = lax.while_loop(
        lambda walk: found & (walk.quiet < _QUIET_SWEEPS) & (walk.sweeps < _MOST_SWEEPS),
        sweep,
        _Walk(start, height, ones, ones, height, zero, zero, leading),
    )
    # One bracket may be short by chance, and two in a row seldom are.
    return Frame(
        walk.point, jnp.maximum(walk.brackets, walk.earlier) / _BRACKET_IN_SDS, found
    ), walk.height


class _Trial(NamedTuple):
    low: Array  # The bracket, relative to the old value.
    high: Array
    misses: Array  # Ends in a row found outside the slice. After two, the bracket shrinks.
    step: Array
    height: Array
    accepted: Array
    number: Array


def _slice(
    potential: Potential, value: Array, height: Array, radius: Array, trials: Array, key: Array
) -> tuple[Array, Array, Array]:
    """One slice update on a line: the new value, its potential, and the width of its bracket.

    The bracket grows until both its ends are outside the slice, then shrinks towards the old value
    until a random point of it is inside. One loop does both, so the model is compiled once.
    """
    ceiling = height + jax.random.exponential(key)

    def attempt(trial: _Trial) -> _Trial:
        growing = trial.misses < 2
        share = jax.random.uniform(jax.random.fold_in(key, trial.number))
        end = jnp.where(trial.number % 2 == 0, trial.low, trial.high)
        step = jnp.where(growing, end, trial.low + share * (trial.high - trial.low))
        height = potential(value + step)
        inside = jnp.isfinite(height) & (height <= ceiling)
        stretch, cut = jnp.where(growing & inside, 4.0, 1.0), ~growing & ~inside
        return _Trial(
            low=jnp.where(cut & (step < 0), step, stretch * trial.low),
            high=jnp.where(cut & (step >= 0), step, stretch * trial.high),
            misses=jnp.where(growing & inside, 0, trial.misses + 1),
            step=step,
            height=height,
            accepted=~growing & inside,
            number=trial.number + 1,
        )

    zero = jnp.array(0)
    last = lax.while_loop(
        lambda trial: ~trial.accepted & (trial.number < trials),
        attempt,
        _Trial(-radius, radius, zero, 0 * radius, height, jnp.array(False), zero),
    )
    return (
        jnp.where(last.accepted, value + last.step, value),
        jnp.where(last.accepted, last.height, height),
        jnp.where(last.accepted, last.high - last.low, radius),
    )
