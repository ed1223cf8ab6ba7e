"""One chain of NumPyro's NUTS, as an `Algorithm`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from .lane import Target
from .sampler import Sampler
from .slicing import Potential
from .survey import Proposal

_STATISTICS = ("diverging", "num_steps", "accept_prob", "energy")


class _Chain(NamedTuple):
    now: HMCState
    rows: Array  # One for each draw: the position, then the statistics.


@dataclass(frozen=True)
class Nuts:
    """A step is one transition, followed by the target's jump if it has one."""

    sampler: Sampler
    name = "NUTS chains"

    @property
    def steps(self) -> int:
        return self.sampler.warmup + self.sampler.draws

    def _kernel(self, target: Target, start: Any, key: Array) -> tuple[HMCState, Any]:
        """The first state and the transition, which NumPyro sets up as it makes that state."""
        initialise, transition = hmc(target.potential, algo="NUTS")
        state = initialise(
            start,
            self.sampler.warmup,
            target_accept_prob=self.sampler.target_accept,
            max_tree_depth=self.sampler.max_tree_depth,
            rng_key=key,
        )
        return state, transition

    def start(self, target: Target, origin: Array, key: Array) -> _Chain:
        now = target.fused(lambda: self._kernel(target, origin, key)[0])
        return _Chain(now, jnp.zeros((self.sampler.draws, origin.size + len(_STATISTICS))))

    def stepper(self, target: Target, state: _Chain) -> Callable[[Array, _Chain], _Chain]:
        known = ParamInfo(state.now.z, state.now.potential_energy, state.now.z_grad)
        transition = self._kernel(target, known, state.now.rng_key)[1]

        def step(number: Array, chain: _Chain) -> _Chain:
            now = transition(chain.now)
            statistics = jnp.array([getattr(now, name) for name in _STATISTICS], dtype=float)
            # Warm-up writes to the first row, and the first draw overwrites that.
            draw = jnp.maximum(number - self.sampler.warmup, 0)
            rows = chain.rows.at[draw].set(jnp.concatenate([now.z, statistics]))
            if target.jump is not None:
                now = _metropolis(target.potential, target.jump, now)
            return _Chain(now, rows)

        return step

    def finish(self, target: Target, state: _Chain) -> tuple[Array, dict[str, Array]]:
        positions, statistics = jnp.split(state.rows, [state.now.z.size], axis=1)
        return positions, dict(zip(_STATISTICS, statistics.T, strict=True))


def _metropolis(potential: Potential, propose: Proposal, state: HMCState) -> HMCState:
    """One Metropolis-Hastings step, which like a step of NUTS leaves the posterior as it is."""
    next_key, proposal_key, accept_key = jax.random.split(state.rng_key, 3)
    position, correction = propose(proposal_key, state.z)
    height, slope = jax.value_and_grad(potential)(position)
    log_ratio = state.potential_energy - height + correction
    accepted = jnp.isfinite(height) & (jnp.log(jax.random.uniform(accept_key)) < log_ratio)
    return state._replace(
        z=jnp.where(accepted, position, state.z),
        z_grad=jnp.where(accepted, slope, state.z_grad),
        potential_energy=jnp.where(accepted, height, state.potential_energy),
        rng_key=next_key,
    )
