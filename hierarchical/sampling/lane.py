"""One fit of a NumPyro model to one data set, as pure functions that JAX can map and compile.

Every algorithm has three stages: it starts, takes steps, and finishes with draws. The steps can be
taken in slices of any length, with the same result.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer import init_to_feasible
from numpyro.infer.util import constrain_fn, potential_energy

from klmodels.errors import InputError, check_choice

from .slicing import Frame, Potential
from .survey import Hints, Proposal, jumps, survey

Model = Callable[[Any], Any]

_KEY_TAG = 0x4E555453  # Keeps these keys apart from those of resampling under the same seed.


@dataclass(frozen=True)
class Target:
    """What an algorithm is given: minus the log posterior, in coordinates of about unit scale.

    `jump` may propose a move to another peak. `schedule` is "gpu", "cpu" or "fused".
    """

    potential: Potential
    schedule: str
    jump: Proposal | None = None

    def fused(self, work: Callable[[], Any]) -> Any:
        """`work()`, as one kernel under the schedule "fused"."""
        return _as_one_kernel(work) if self.schedule == "fused" else work()

    @property
    def may_vectorise(self) -> bool:
        """Only an unfused CPU program can call LAPACK, which must get no stack of matrices."""
        return self.schedule != "cpu"

    def at_each(self, function: Callable[[Array], Any], points: Array) -> Any:
        """`function` of each row of `points`."""
        return jax.vmap(function)(points) if self.may_vectorise else lax.map(function, points)


class Algorithm(Protocol):
    """A hashable record of an algorithm's settings. Its state is any pytree."""

    @property
    def name(self) -> str:
        """What progress is counted in."""

    @property
    def steps(self) -> int:
        """The number of steps between start and finish."""

    def start(self, target: Target, origin: Array, key: Array) -> Any:
        """The state before the first step."""

    def stepper(self, target: Target, state: Any) -> Callable[[Array, Any], Any]:
        """The function from a step's number and the state to the next state."""

    def finish(self, target: Target, state: Any) -> tuple[Array, dict[str, Array]]:
        """Positions (draws, coordinates), and statistics (draws,) by name."""


class Lane:
    """The stages of `algorithm` on `model`, for data shaped like `example`. Hold `TRACING`.

    `keep` and `surveyed` (whether there are hints) are as in `driver.sample`.
    """

    def __init__(
        self,
        model: Model,
        algorithm: Algorithm,
        keep: tuple[str, ...] | None,
        surveyed: bool,
        example: Any,
    ) -> None:
        self.model, self.algorithm, self.keep = model, algorithm, keep
        # NumPyro gives no density outside a support only when it validates. Our own models need no
        # such check, but a user's Uniform(mu - 1, mu + 1) is nothing else.
        self._validation = partial(numpyro.validation_enabled, surveyed)
        self.latent = jax.eval_shape(partial(_unconstrained, model), example)
        self.size = sum(site.size for site in self.latent.values())
        # The stages call the potential in several places, and one trace serves them all.
        self.potential = jax.jit(self._potential)

    def unravel(self, position: Array) -> dict[str, Array]:
        """The unconstrained latent sites, which lie in `position` in the order of their names."""
        zeros = {name: jnp.zeros(site.shape) for name, site in self.latent.items()}
        return dict(ravel_pytree(zeros)[1](position))

    def _potential(self, data: Any, position: Array) -> Array:
        # Under SVI it is called from within a model, whose handlers must not see these sites.
        with handlers.block(), self._validation():
            return potential_energy(self.model, (data,), {}, self.unravel(position))

    def sites(self, data: Any, position: Array) -> dict[str, Array]:
        """The latent and deterministic sites to keep, at one position."""
        free = self.unravel(position)
        with self._validation():
            found = constrain_fn(self.model, (data,), {}, free, return_deterministic=True)
        return {name: found[name] for name in found if self.keep is None or name in self.keep}

    def _target(self, schedule: str, data: Any, frame: Frame, hints: Hints | None = None) -> Target:
        jump = None
        if hints is not None:
            with self._validation():
                jump = jumps(partial(self.model, data), hints, frame, self.unravel)
        return Target(lambda w: self.potential(data, frame.place(w)), schedule, jump)

    def start(
        self,
        schedule: str,
        data: Any,
        hints: Hints | None,
        words: Array,
        begin: Mapping[str, Array],
    ) -> tuple[Frame, Any]:
        """The coordinates to work in, and the algorithm's first state.

        `words` are the integers from which the key is made, the last being the chain's number.
        """
        key = jax.random.key(_KEY_TAG)
        for word in words:
            key = jax.random.fold_in(key, word)
        start_key, key = jax.random.split(key)
        origin = jnp.zeros(self.size)
        if hints is None:
            frame = Frame(origin, jnp.ones(self.size), jnp.array(True))
            drawn = self.unravel(jax.random.uniform(start_key, origin.shape, minval=-2, maxval=2))
            for name, given in begin.items():
                check_choice("latent site", name, drawn)
                drawn[name] = jnp.where(jnp.isnan(given), drawn[name], given)
            origin = ravel_pytree(drawn)[0]
        else:
            survey_key, key = jax.random.split(key)
            model, potential = partial(self.model, data), partial(self.potential, data)
            search = (model, potential, self.unravel, hints, survey_key, words[-1], self.size)
            with self._validation():
                frame = Target(potential, schedule).fused(lambda: survey(*search))
        return frame, self.algorithm.start(self._target(schedule, data, frame), origin, key)

    def advance(
        self, schedule: str, span: Array, data: Any, hints: Hints | None, frame: Frame, state: Any
    ) -> Any:
        """The state after the steps numbered from `span[0]` up to `span[1]`."""
        target = self._target(schedule, data, frame, hints)
        step = self.algorithm.stepper(target, state)
        return target.fused(lambda: lax.fori_loop(span[0], span[1], step, state))

    def finish(
        self, schedule: str, data: Any, frame: Frame, state: Any
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The draws of the sites to keep, and the algorithm's statistics, each (draws, ...)."""
        target = self._target(schedule, data, frame)
        positions, statistics = self.algorithm.finish(target, state)
        return target.at_each(lambda w: self.sites(data, frame.place(w)), positions), statistics


def _as_one_kernel(work: Callable[[], Any]) -> Any:
    """XLA's CPU runtime otherwise dispatches each tiny operation on its own.

    `work` must end with a loop: XLA fails to compile it if its last operation can be split between
    threads. XLA aborts the process if it finds that an argument of the kernel is unused, so all
    that `work` reads is joined in one.
    """
    program, results = jax.make_jaxpr(work, return_shape=True)()
    read = {k: each for k, each in enumerate(program.consts) if isinstance(each, jax.core.Tracer)}
    keys = [k for k, each in read.items() if jnp.issubdtype(each.dtype, jax.dtypes.prng_key)]
    joined, split = ravel_pytree(read | {k: jax.random.key_data(read[k]) for k in keys})

    def kernel(joined: Array) -> Any:
        parts = split(joined)
        parts |= {k: jax.random.wrap_key_data(parts[k]) for k in keys}
        constants = [parts.get(k, each) for k, each in enumerate(program.consts)]
        return jax.core.eval_jaxpr(program.jaxpr, constants)

    found = set_xla_metadata(jax.jit(kernel)(joined), xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(results), found)


def _unconstrained(model: Model, data: Any) -> dict[str, Array]:
    def feasible(site: dict[str, Any]) -> Any:
        if site["type"] == "sample" and not site["is_observed"] and site["fn"].support.is_discrete:
            raise InputError(
                f"NUTS, SVI and Laplace cannot fit the discrete site '{site['name']}'; sum it out, "
                "or give a sampler of your own as inference="
            )
        return init_to_feasible(site)

    started = handlers.substitute(handlers.seed(model, 0), substitute_fn=feasible)
    found = {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in handlers.trace(started).get_trace(data).items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    if not found:
        raise InputError("the model has no unobserved sample site")
    return found
