"""Finding where, and on what scale, the posterior of a user's model lies.

NumPyro starts a chain within 2 of zero, and adapts well only to parameters whose SD is within a
few decades of 1. A model in the table's own units may have its mass at 6.674e-11 +- 1e-15. So
each chain first surveys its posterior: it takes the best of some guesses, then settles by slice
sampling, which needs neither a scale nor a gradient. The fit runs in coordinates centred and
scaled by what was found. The change is linear and fixed first, so the posterior is unchanged.

Everything here works on one chain, with the latent sites unconstrained and joined in one vector.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from numpyro import handlers
from numpyro.distributions import transforms

from .slicing import Frame, Potential, settle

Unravel = Callable[[Array], dict[str, Array]]
# From a key and a position to a proposed position and log q(old) - log q(new).
Proposal = Callable[[Array, Array], tuple[Array, Array]]

_GUESSES = 16
_MOST_GUESSES = 2048  # While none has a density above zero.
_ANCHORS = (0.0, 0.25, 0.5, 0.75, 1.0, float("nan"))  # Quantiles of the values, and a free search.
# A peak is a rival within this of the heaviest in log mass (2% of it), plus the estimates' noise.
_RIVAL, _RIVAL_PER_COORDINATE = 4.0, 2.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Hints:
    """What is known of a posterior beforehand. Arrays have the data sets on their first axis.

    `values` and `widths`, (datasets, rows), are measurements of the site `target`, from the lowest
    value to the highest. It may peak near any of them. `fallback` holds, by site, values of a
    density above zero, for a chain whose own guesses find none.
    """

    values: ArrayLike | None = None
    widths: ArrayLike | None = None
    fallback: Mapping[str, ArrayLike] = field(default_factory=dict)
    target: str | None = field(default=None, metadata={"static": True})


def survey(
    model: Callable[[], Any],
    potential: Potential,
    unravel: Unravel,
    hints: Hints,
    key: Array,
    chain: Array,
    size: int,
) -> Frame:
    """A point in the bulk of exp(-potential), and each coordinate's SD there given the others.

    `size` is the number of coordinates. A latent target is tried at several measurements. Of the
    peaks that may matter, a `chain` with an even number takes the lowest and one with an odd number
    the highest, so that R-hat shows it if NUTS cannot pass between them.
    """
    sites = unravel(jnp.zeros(size))
    index = _index(sites, hints)

    def settled(anchor: Array, key: Array) -> tuple[Frame, Array]:
        guess_key, slice_key = jax.random.split(key)
        start, height = _best_guess(model, potential, hints, anchor, guess_key)
        leading = jnp.ones(size, bool)
        if index is not None:
            # The other sites first adjust to the target's place, or they would drag it away.
            leading = jnp.arange(size) != index
        elif hints.target is not None:
            # No guess can set a deterministic target. What it is made from settles first, or the
            # rows' own effects would swell to bridge the gap, and take for ever to come back.
            def target(point: Array) -> Array:
                return _trace(model, unravel(point))[hints.target]["value"].sum()

            leading = jax.grad(target)(start) != 0
        return settle(potential, start, height, leading, slice_key)

    if index is None:
        return settled(jnp.array(jnp.nan), key)[0]
    anchors = jnp.array(_ANCHORS)
    frames, heights = lax.map(
        lambda pair: settled(*pair), (anchors, jax.random.split(key, len(anchors)))
    )
    # Density times volume. One random point estimates it, with an error that grows with `size`.
    log_mass = jnp.where(frames.found, jnp.log(frames.scale).sum(axis=1) - heights, -jnp.inf)
    rival = log_mass >= log_mass.max() - (_RIVAL + _RIVAL_PER_COORDINATE * size**0.5)
    place = jnp.where(chain % 2 == 0, 1, -1) * frames.centre[:, index]
    chosen = jnp.argmin(jnp.where(rival, place, jnp.inf))
    return Frame(*(part[chosen] for part in frames))


def _index(sites: Mapping[str, Array], hints: Hints) -> int | None:
    """The target's coordinate, if it is latent and has measurements. Sites lie in name order."""
    if hints.target is None or hints.target not in sites or hints.values is None:
        return None
    return sum(site.size for name, site in sites.items() if name < hints.target)


def _trace(model: Callable[[], Any], free: Mapping[str, Array]) -> dict[str | None, Any]:
    """The model's sites, given the unconstrained values of the latent ones."""

    def constrained(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["name"] not in free:
            return None
        return transforms.biject_to(site["fn"].support)(free[site["name"]])

    return handlers.trace(handlers.substitute(model, substitute_fn=constrained)).get_trace()


def _best_guess(
    model: Callable[[], Any], potential: Potential, hints: Hints, anchor: Array, key: Array
) -> tuple[Array, Array]:
    def guess(number: ArrayLike) -> Array:
        return _guess(model, hints, jnp.asarray(number), anchor, jax.random.fold_in(key, number))

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        number, _, lowest = state
        return (number < _GUESSES) | (jnp.isinf(lowest) & (number < _MOST_GUESSES))

    def try_another(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, best, lowest = state
        point = guess(number)
        height = potential(point)
        better = jnp.isfinite(height) & (height < lowest)
        return number + 1, jnp.where(better, point, best), jnp.where(better, height, lowest)

    nowhere = jnp.zeros(jax.eval_shape(guess, 0).shape)
    return lax.while_loop(unfinished, try_another, (jnp.array(0), nowhere, jnp.array(jnp.inf)))[1:]


def _guess(
    model: Callable[[], Any], hints: Hints, number: Array, anchor: Array, key: Array
) -> Array:
    """Draw the sites from their priors in turn, with some of them taken from the measurements.

    Guesses take four kinds in rotation: the priors alone; the target at a measured value; every
    positive site at the table's spread as well; and every real site at a measured value as well.
    The value is a random one. Given an `anchor`, the first guesses all take that quantile.
    """
    anchored = ~jnp.isnan(anchor) & (number < _GUESSES)
    kind = jnp.where(anchored, 1 + number % 3, number % 4)
    share = jnp.where(anchored, anchor, jax.random.uniform(key))
    free: dict[str, Array] = {}

    def choose(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        name, prior = site["name"], site["fn"]
        constrain = transforms.biject_to(prior.support)
        shape = prior.shape(site["kwargs"]["sample_shape"])
        site_key = jax.random.fold_in(key, len(free) + 1)
        point = jnp.zeros(constrain.inverse_shape(shape))

        def prefer(value: ArrayLike, wanted: ArrayLike) -> Array:
            moved = constrain.inv(jnp.broadcast_to(jnp.asarray(value, float), shape))
            return jnp.where(wanted & jnp.isfinite(moved), moved, point)

        try:
            point = prefer(prior.sample(site_key, site["kwargs"]["sample_shape"]), True)
        except NotImplementedError:  # An improper prior has no draws.
            point = jax.random.uniform(site_key, point.shape, minval=-2, maxval=2)
        if hints.values is not None and hints.widths is not None:
            values = jnp.asarray(hints.values)
            row = jnp.minimum(share * len(values), len(values) - 1).astype(int)
            elementwise = getattr(constrain, "base_transform", constrain)
            if name == hints.target:
                point = prefer(values[row], kind >= 1)
            elif isinstance(elementwise, transforms.ExpTransform):
                point = prefer(jnp.hypot(values.std(), jnp.asarray(hints.widths)[row]), kind >= 2)
            elif isinstance(elementwise, transforms.IdentityTransform):
                point = prefer(values if shape == values.shape else values[row], kind == 3)
        if name in hints.fallback:
            point = prefer(hints.fallback[name], number == _MOST_GUESSES - 1)
        free[name] = point
        return constrain(point)

    handlers.substitute(model, substitute_fn=choose)()
    return ravel_pytree(free)[0]


def jumps(
    model: Callable[[], Any],
    hints: Hints,
    frame: Frame,
    unravel: Unravel,
) -> Proposal | None:
    """A Metropolis proposal that moves the target to near one of the measurements, in `frame`.

    Discrepant values give a heavy-tailed likelihood several peaks, which NUTS seldom leaves. The
    proposal is an equal mixture of Cauchy densities, one on each value with its width. There is
    none unless the target is a latent site.
    """
    sites = unravel(frame.centre)
    if (index := _index(sites, hints)) is None:
        return None
    free = transforms.biject_to(_trace(model, sites)[hints.target]["fn"].support).inv
    peaks, widths = (part.ravel() for part in jax.jvp(free, (hints.values,), (hints.widths,)))
    # A value outside the target's support lends its share to the chain's own neighbourhood.
    usable = jnp.isfinite(peaks) & jnp.isfinite(widths) & (widths != 0)
    peaks = jnp.where(usable, (peaks - frame.centre[index]) / frame.scale[index], 0.0)
    widths = jnp.where(usable, jnp.abs(widths) / frame.scale[index], 1.0)

    def log_density(point: Array) -> Array:
        return jnp.log(jnp.sum(widths / (widths**2 + (point - peaks) ** 2)))

    def propose(key: Array, position: Array) -> tuple[Array, Array]:
        which, where = jax.random.uniform(key, (2,))
        row = (which * len(peaks)).astype(int)
        point = peaks[row] + widths[row] * jnp.tan(jnp.pi * (where - 0.5))
        return position.at[index].set(point), log_density(position[index]) - log_density(point)

    return propose
