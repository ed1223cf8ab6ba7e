import jax
import pytest

from validation.sbc.simulator import Simulator


@pytest.fixture(autouse=True)
def unoptimised_draws(monkeypatch):
    """A model's random draws take up to seconds to optimise, and milliseconds to run."""
    draw = Simulator.draw

    def unoptimised(*arguments):
        jax.config.update("jax_disable_most_optimizations", True)
        try:
            return draw(*arguments)
        finally:
            jax.config.update("jax_disable_most_optimizations", False)

    monkeypatch.setattr(Simulator, "draw", unoptimised)
