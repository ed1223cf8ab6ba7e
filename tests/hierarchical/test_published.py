"""The figures behind the published reports, which a change of the code must not move unawares.

Other tests show that these are right, to the accuracy of a dense grid. But the reports quote a
seed's draws, and those follow the nodes, the chains' starts and the samplers' coordinates to the
last digit. After a deliberate change, run this file to store new figures, and rerun the reports.
"""

import json
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

from hierarchical import MODELS
from hierarchical.models.choice import ModelChoice
from hierarchical.models.inference import IntegratedPosterior
from hierarchical.sampling import peaks
from klmodels import Batch
from klmodels.classical import doubted_posterior
from klmodels.runtime import evaluate

STORED = Path(__file__).with_name("published.json")
VALUES, ERRORS = [10.1, 9.8, 10.0, 15.2, 10.2, 10.06], np.array([1, 2, 1.1, 1.5, 3, 0.7]) / 10
GROUPS, ROWS = np.array([0, 0, 1, 1, 2, 2]), np.arange(30.0)
STATE = ("study_mean", "error_sd", "effect_sd")


def table(values=VALUES, errors=ERRORS, **options):
    return Batch.from_arrays(values, errors, groups=np.resize(GROUPS, len(values)), **options)


def within_groups(rows):
    return np.where(np.eye(rows), 1, 0.2 + 0.3 * np.equal.outer(*[np.arange(rows) // 2] * 2))


TABLES = {
    "a wild row": table(),
    "two rows": table([0.0, 7.0], [1.0, 0.6]),
    "agreeing rows": table([1.0, 1.02, 0.97, 1.01], [1, 2, 0.8, 1.3]),
    "two clusters": table([0.0, 0.4, 300, 301, 0.9], [0.3, 0.5, 0.4, 2.0, 0.01]),
    "thirty rows": table(29 * np.sin(ROWS**2), 0.3 + ROWS / 9),
    "two hundred rows": table(3 * np.sin(np.arange(200.0) ** 2), 1.7),
    "two sides": table(minus=0.6 * ERRORS, plus=1.4 * ERRORS),
    "dof": table(dof=[2, 5, np.inf, 3, 40, 9]),
    "correlated": table(correlation=within_groups(6)),
    "the best of nine wild": table(
        [900, *np.sin(ROWS[:8])], 1 + ROWS[:9] / 9, correlation=within_groups(9)
    ),
    "nine correlated": table(
        4 * np.sin(ROWS[:9] ** 2), 1 + ROWS[:9] / 9, correlation=within_groups(9)
    ),
}


def integrated(model, name):
    solution = ModelChoice.of(model).solve(TABLES[name])
    laws = solution.location, solution.predict(), solution.predict(0.4), solution.predict(1e-7)
    draws = solution.sample(50, np.random.default_rng(0))
    return [
        *(law.quantile([0.002, 0.84]) for law in laws),
        solution.scale,
        solution.location.weights.shape[1],
        *(np.mean(each) for each in draws.values()),
    ]


def explored(model, name, budget=3e7, mu_prior=None, **options):
    choice, batch = ModelChoice.of(model, **options), TABLES[name]
    data = choice.data(batch).take(0).replace(mu_prior=mu_prior)
    found = peaks.explore(choice, batch, data, 0, peaks.Effort(budget, 400))
    medians = [np.interp(0.5, margin.below, margin.points) for margin in found.margins or ()]
    return [
        found.searched,
        *medians,
        *(np.sum(found.starts[site]) for site in sorted(found.starts)),
    ]


def thinned(model, name, budget):
    return explored(model, name, float(budget), asymmetric=name == "two sides")


def exported(model, name):
    choice, batch = ModelChoice.of(model), TABLES[name]
    return [IntegratedPosterior.of(choice, batch, choice.solve(batch), 0).sites["mu"][0, :, 0]]


def density(model, name, **options):
    """The log posterior where each of the sampler's coordinates is 0.3."""

    def coordinate(site):
        free = site["type"] == "sample" and site["name"].endswith("_z")
        return np.full(site["fn"].shape(), 0.3) if free else None

    function = handlers.substitute(MODELS[model].function, substitute_fn=coordinate)
    data = ModelChoice.of(model, **options).data(TABLES[name]).take(0)
    quick = {"xla_backend_optimization_level": 0}
    kernel = jax.jit(lambda data: log_density(function, (data,), {}, {})[0], compiler_options=quick)
    return [evaluate(kernel, data)]


def gridded(model, name, variant=0):
    """The nodes on which the search for peaks weighs the priors."""
    choice = ModelChoice.of(model)
    data = choice.variations(TABLES[name], "", None)[variant][1].data(TABLES[name]).take(0)
    sites, log_prior = MODELS[model].prior_grid(data)
    return [len(log_prior), log_prior.sum(), *(np.log(nodes).sum() for nodes in sites.values())]


def derived(model, name, **options):
    """What follows from seeded draws of the parameters."""
    choice, random = ModelChoice.of(model, **options), np.random.default_rng(0)
    stack, studies = choice.data(TABLES[name]), MODELS[model].studies
    data = stack.take(0)
    sites = {site: random.uniform(0.3, 2, 7) for site in choice.parameters}
    new = studies.predict(stack, {site: at[None] for site, at in sites.items()}, np.array([[0.4]]))
    found = [new.quantile([0.1, 0.7]), studies.log_likelihood(data, sites).sum()]
    if model == "skew":
        shape = (7, len(data.values))
        sites |= {site: random.uniform(0.3, 2, shape) for site in STATE}
    drawn = studies.true_values(data, sites, random), studies.replicate(data, sites, random)
    return [*found, *(np.arcsinh(each).sum() for each in drawn)]


def doubted(prior, name):
    posterior = doubted_posterior(TABLES[name], prior)
    summits = np.sum(posterior.summits(), axis=0)
    return [posterior.quantile([0.002, 0.84]), len(posterior.panels.owners), summits[:3]]


CASES = [
    *(
        partial(integrated, model, name)
        for model in ("robust", "normal", "mixed")
        for name in TABLES
        if name not in ("dof", "two hundred rows")
        and (model == "robust" or not ("sides" in name or "nine" in name))
    ),
    *(partial(explored, model, "a wild row") for model in MODELS),
    *(partial(explored, model, "dof") for model in ("normal", "scale", "mixed")),
    partial(explored, "student", "a wild row", effect_dof="infer"),
    partial(explored, "scale", "two sides", asymmetric=True),
    partial(explored, "mixed", "a wild row", mu_prior=(30.0, 9.0)),
    *(partial(thinned, "scale", "two sides", budget) for budget in ("1e3", "1e4", "1e5", "3e5")),
    *(partial(thinned, "laplace", "dof", budget) for budget in ("1e6", "3e6")),
    partial(exported, "normal", "a wild row"),
    partial(explored, "grouped", "two clusters"),
    partial(explored, "grouped", "thirty rows", budget=3e5),
    partial(explored, "laplace", "correlated", budget=3e6),
    *(partial(density, model, "a wild row") for model in ("laplace", "scale", "grouped", "mixed")),
    partial(density, "robust", "two sides"),
    partial(density, "skew", "dof", effect_dof="infer"),
    *(partial(density, model, "correlated") for model in ("grouped", "robust")),
    partial(gridded, "scale", "two rows", variant=1),
    partial(gridded, "mixed", "two rows", variant=1),
    partial(gridded, "normal", "two hundred rows"),
    partial(derived, "skew", "a wild row"),
    partial(derived, "mixed", "two sides", asymmetric=True),
    partial(derived, "normal", "dof"),
    *(partial(derived, model, "correlated") for model in ("mixed", "robust")),
    partial(derived, "robust", "two sides"),
    *(partial(doubted, "jeffreys", name) for name in ("two rows", "two clusters")),
    *(partial(doubted, prior, "a wild row") for prior in ("sivia", "sceptical")),
    partial(doubted, "sivia", "two rows"),
]


def label(case):
    return ", ".join([case.func.__name__, *case.args]) + "".join(
        f", {key}" for key in case.keywords
    )


def figures(case):
    return np.concatenate([np.ravel(each) for each in case()]).tolist()


@pytest.mark.parametrize("case", CASES, ids=label)
def test_the_figures_are_those_that_were_published(case):
    assert figures(case) == pytest.approx(json.loads(STORED.read_text())[label(case)], rel=1e-7)


if __name__ == "__main__":
    rounded = {label(case): [float(f"{x:.10g}") for x in figures(case)] for case in CASES}
    lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in rounded.items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
