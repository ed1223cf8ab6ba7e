"""Screens priors for x_i ~ N(mu, s^2 u_i^2 + tau^2), and writes candidates.csv beside itself.

It uses the published scenarios with a seed of its own, and only the choosing half of the PDG's
quantities. All candidates share one grid over (s, tau), so each is a reweighting.
"""

import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtr

from klmodels.readers import pdg_source
from validation.backtesting.cases import cases_of, half_of, padded
from validation.simulation.specification import specification

HERE = Path(__file__).parent
SEED, DATASETS = 101, 2000
LEVELS = np.array([0.6827, 0.95, 0.9973])
# tau is in units of the median quoted uncertainty. Both grids are even in a logarithm.
TAU = 0.02 * np.sinh(np.arange(0.075, 15, 0.15))
S = np.exp(np.arange(-1.4, 3.1, 0.2))


def power_tail(size: np.ndarray, knee: float, power: float) -> np.ndarray:
    """Flat below the knee, and falling as size^-power above. Power 2 is the half-Cauchy."""
    return (1 + (size / knee) ** 2) ** (-power / 2)


def priors() -> dict[tuple[str, str], np.ndarray]:
    on_tau = {
        f"knee {knee:g}, power {power:g}": power_tail(TAU, knee, power) * np.hypot(TAU, 0.02)
        for knee, power in itertools.product((0.1, 0.25, 0.5, 1, 2), (2, 1, 0.5))
    }
    on_tau["none"] = np.eye(len(TAU))[0]
    log_s = np.log(S)
    on_s = {"1": np.isclose(S, 1) * 1.0}
    for width in (0.1, 0.3, 1):
        on_s[f"log s half-Cauchy({width:g})"] = power_tail(log_s, width, 2) * np.heaviside(
            log_s.round(9), 0.5
        )
        on_s[f"log s Cauchy({width:g})"] = power_tail(log_s, width, 2)
    return {(t, s): np.outer(on_s[s], on_tau[t]).ravel() for t in on_tau for s in on_s}


@jax.jit
def forecasts(tables, weights):
    """Each prior's PIT and density at `point`, for mu or (if `new` > 0) a new result."""

    def one(table):
        values, errors, mask, typical, point, new = table
        s, tau = (grid.ravel() for grid in jnp.meshgrid(S, TAU * typical, indexing="ij"))
        precision = 1 / ((s * errors[:, None]) ** 2 + tau**2)
        w = precision * mask[:, None]
        mean = values @ w / w.sum(0)
        deviance = (w * (values[:, None] - mean) ** 2 - mask[:, None] * jnp.log(precision)).sum(0)
        deviance += jnp.log(w.sum(0))
        likelihood = jnp.exp((deviance.min() - deviance) / 2)
        sd = jnp.sqrt(1 / w.sum(0) + (new > 0) * ((s * new) ** 2 + tau**2))
        z = (point - mean) / sd
        return likelihood * jnp.stack(
            [z * 0 + 1, ndtr(z), jnp.exp(-(z**2) / 2) / sd / (2 * np.pi) ** 0.5]
        )

    total, pit, density = (jax.lax.map(one, tables) @ weights).swapaxes(0, 1)
    return pit / total, density / total


def evaluate(batch, point, new, weights):
    typical = np.nanmedian(np.where(batch.mask, batch.uncertainties, np.nan), axis=1)
    tables = (batch.values, batch.uncertainties, batch.mask * 1.0, typical, point, new)
    return map(np.asarray, forecasts(tables, weights))


def covered(pit: np.ndarray) -> np.ndarray:
    return (np.abs(2 * pit - 1)[..., None] <= LEVELS).mean(axis=0)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    candidates = priors()
    weights = np.array(list(candidates.values())).T
    coverages = []
    for scenario in specification(HERE.parent / "coverage/spec.toml").scenarios:
        if (
            scenario.rows >= 5
            and scenario.symmetric
            and not (scenario.shared or scenario.correlation)
        ):
            batch = scenario.simulate(SEED, 0, DATASETS)
            coverages.append(
                covered(next(evaluate(batch, batch.standardise(0.0), np.zeros(DATASETS), weights)))
            )
    lowest = np.min(coverages, axis=0)

    tables = {k: t for k, (t, _) in pdg_source.load_all().items() if half_of(k) == "choosing"}
    pits, scores = [], []
    for cases in padded(cases_of(tables)):
        pit, density = evaluate(cases.batch, cases.value, cases.uncertainty, weights)
        pits.append(pit)
        scores.append(np.log(density * cases.uncertainty[:, None]))
    pdg, score = covered(np.concatenate(pits)), np.concatenate(scores)
    errors = np.sqrt(LEVELS * (1 - LEVELS) / len(score))
    pd.DataFrame(
        {
            "lowest_68": lowest[:, 0],
            "lowest_95": lowest[:, 1],
            "scenarios_missed": (np.array(coverages)[..., :2] < [0.65, 0.93])
            .any(axis=2)
            .sum(axis=0),
            "scenarios": len(coverages),
            "datasets": DATASETS,
            "pdg_68": pdg[:, 0],
            "pdg_95": pdg[:, 1],
            "pdg_99.73": pdg[:, 2],
            "pdg_worst_in_se": (np.abs(pdg - LEVELS) / errors).max(axis=1),
            "pdg_log_score": score.mean(axis=0),
            "pdg_log_score_se": score.std(axis=0, ddof=1) / len(score) ** 0.5,
            "pdg_quantities": len(score),
        },
        pd.MultiIndex.from_tuples(candidates, names=["tau", "s"]),
    ).to_csv(HERE / "candidates.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
