"""Chooses the priors of `bayes-robust`, and writes candidates.csv beside itself.

It sees only the choosing part of the PDG's particles, and the published scenarios with a seed of
its own. The priors at 21, 5 and 2 rows are chosen in that order: of the candidates that meet the
aims in simulation, the one with the best log score on the real tables that it governs.
"""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from hierarchical.quadrature.robust.priors import Constants, constants_for
from hierarchical.quadrature.robust.solution import robust_posterior
from klmodels import Batch
from validation.backtesting.cases import truth_cases
from validation.simulation.specification import specification

HERE = Path(__file__).parent
SEED, DATASETS = 101, 1000
LEVELS = np.array([0.6827, 0.95, 0.9973])
# The aims are 65%, 93% and 1.5 times; these leave room for Monte Carlo error.
LEAST_COVERAGE, MOST_WIDTH = np.array([0.67, 0.94]), 1.48
# One faulty entry in the database must not decide the choice.
LEAST_DENSITY = 1e-4
HONEST = "right [equal, n=21]"
START = {
    2: Constants(0.05, 2.0, 0.3, 0.6),
    5: Constants(0.15, 0.25, 1.0, 1.0),
    21: Constants(0.1, 0.25, 0.5, 0.7),
}
# By knot: the rows that it governs, the candidates for tau's degrees of freedom and scale and for
# the hidden error, and the scenarios in which coverage is lowest.
STEPS = {
    21: (
        range(6, 10**6),
        ((0.25, 0.5), (0.15, 0.3, 0.6), (0.6, 0.7, 0.8)),
        (HONEST, "dominant [n=21, between=1]", "spread [n=21, between=0.5]"),
    ),
    5: (
        range(3, 21),
        ((0.25, 0.5), (0.5, 1.0, 2.0), (0.8, 1.0, 1.2)),
        ("dominant [n=5, between=1]", "spread [n=5, between=2]"),
    ),
    2: (range(2, 5), ((1.0, 2.0, 4.0), (0.1, 0.3, 1.0), (0.4, 0.6, 0.8)), ()),
}


def coverage(probabilities):
    return np.mean(np.abs(2 * probabilities[:, None] - 1) <= LEVELS, axis=0)


def internal_error(batch):
    return np.sum(batch.mask / batch.quoted() ** 2, axis=1) ** -0.5


def on_history(posterior, batch, cases):
    errors = np.array([case.reference_error for case in cases]) / batch.unit
    later = batch.standardise([case.reference for case in cases])
    forecast = posterior.location.widened(errors)
    scores = forecast.log_density(later) + np.log(internal_error(batch))
    found = {"log_score": np.maximum(scores, np.log(LEAST_DENSITY)).mean()}
    return found | {
        f"history_{k}": c for k, c in zip(LEVELS, coverage(forecast.cdf(later)), strict=True)
    }


def in_simulation(posteriors, batches):
    lowest, width = np.ones(2), 0.0
    for name, batch in batches.items():
        location = posteriors[name].location
        lowest = np.minimum(lowest, coverage(location.cdf(batch.standardise(0.0)))[:2])
        for level in LEVELS[:2] if name == HONEST else ():
            internal = 2 * special.ndtri((1 + level) / 2) * internal_error(batch)
            width = max(width, np.median(np.diff(location.interval(level))[:, 0] / internal))
    meets = bool(np.all(lowest >= LEAST_COVERAGE) and width <= MOST_WIDTH)
    return {"lowest_0.6827": lowest[0], "lowest_0.95": lowest[1], "width": width, "meets": meets}


def candidates(knots, knot, cases, scenarios):
    governed, (dofs, scales, hiddens), hardest = STEPS[knot]
    cases = [case for case in cases if len(case.table) in governed]
    batches = {name: scenarios[name].simulate(SEED, 0, DATASETS) for name in hardest}
    real = Batch.from_tables([case.table for case in cases])
    for dof, scale, hidden in itertools.product(dofs, scales, hiddens):
        tried = knots[knot]._replace(tau_dof=dof, tau_scale=scale, hidden=hidden)
        priors = partial(constants_for, knots=knots | {knot: tried})
        found = {name: robust_posterior(b, priors) for name, b in (batches | {"": real}).items()}
        scores = on_history(found[""], real, cases) | in_simulation(found, batches)
        yield {"rows": knot} | tried._asdict() | scores


def main():
    cases = truth_cases(selection="all-listed", part="choosing")
    study = specification(HERE.parent / "coverage/spec.toml")
    scenarios = {scenario.name: scenario for scenario in study.scenarios}
    knots, frames = dict(START), []
    for knot in STEPS:
        frame = pd.DataFrame(candidates(knots, knot, cases, scenarios))
        best = frame[frame["meets"]]["log_score"].idxmax()
        knots[knot] = Constants(*frame.loc[best, list(Constants._fields)].astype(float))
        frames.append(frame.assign(chosen=frame.index == best))
        print(knot, knots[knot])
    pd.concat(frames).round(4).to_csv(HERE / "candidates.csv", index=False)


if __name__ == "__main__":
    main()
