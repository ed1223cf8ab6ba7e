"""What the sampler is asked for a user's model, and what is reported of the draws that it gives."""

from types import SimpleNamespace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import deterministic, factor, handlers, sample
from numpyro.infer.autoguide import AutoNormal
from scipy import stats

import klmodels
from hierarchical.sampling import driver
from hierarchical.sampling.sampler import LIGHT, THOROUGH
from klmodels import Batch, InputError, Measurements
from validation import Workspace, compare, model_method
from validation.methods.user.model_fitting import _log_likelihood, hints_for
from validation.methods.user.model_function import LOG_LIKELIHOOD, ModelSites, bind, inspected

TABLE = Measurements([10.0, 14.0, 11.0], [1.0, 2.0, 3.0], labels="abc", unit="s")
NOISE = np.random.default_rng(0).normal(size=(2, 1000))


def laboratory(values, uncertainties):
    mu, tau = sample("mu", dist.Normal(10, 5)), sample("tau", dist.HalfNormal())
    effect = sample("effect", dist.Normal(0, tau).expand(values.shape))
    deterministic("mean", mu + effect.mean())
    sample("x", dist.Normal(mu + effect, uncertainties), obs=values)


METHOD = model_method("lab/nuts", laboratory)


@pytest.fixture
def sampler(monkeypatch):
    """Stands in for the sampler: it notes what it is asked, and gives every data set `sites`."""
    rows = NOISE[..., None] + np.arange(3)
    given = SimpleNamespace(
        sites={"mu": 12 + NOISE, "tau": np.exp(NOISE), "effect": rows, "mean": 99 + NOISE},
        statistics={"diverging": np.zeros(NOISE.shape, bool)},
    )
    given.sites[LOG_LIKELIHOOD + "x"] = -rows

    def drawn(bound, columns, streams, sizes, **options):
        given.asked = options | {"sizes": sizes}
        return driver.Chains(
            *(
                {name: np.stack([each] * len(streams)) for name, each in part.items()}
                for part in (given.sites, given.statistics)
            )
        )

    monkeypatch.setattr(driver, "sample", drawn)
    return given


def test_one_table_keeps_every_site_and_many_keep_the_scalars(sampler):
    compare(TABLE, METHOD)
    assert (sampler.asked["keep"], sampler.asked["sizes"]) == (None, THOROUGH)
    METHOD.run(Workspace(Batch.from_tables([TABLE, TABLE])))
    assert (sampler.asked["keep"], sampler.asked["sizes"]) == (("mu", "tau"), LIGHT)


def test_a_site_with_an_entry_for_each_row_is_diagnosed_for_one_table_only(sampler):
    sampler.sites["effect"][0] += 5
    result = compare(TABLE, METHOD).answer
    assert result.details["badly_sampled"]
    assert result.warnings[0].startswith("badly sampled, so do not quote it: R-hat is 1.")
    many = METHOD.run(Workspace(Batch.from_tables([TABLE, TABLE])))
    assert not many.rates["badly_sampled"].any()


def test_scalar_sites_are_summarised_unless_their_name_is_taken(sampler):
    result = compare(TABLE, METHOD, level=0.8).answer
    found = [result.details[name] for name in ("tau_low", "tau", "tau_high")]
    assert found == pytest.approx(np.quantile(np.exp(NOISE), [0.1, 0.5, 0.9]))
    assert float(result.details["mean"]) == pytest.approx(12 + NOISE.mean())
    assert not {"effect", "mu", "mean_low", "converged"} & set(result.details)
    assert result.warnings == ()


def test_the_posterior_carries_the_table_and_the_chains(sampler):
    table = klmodels.read("example:neutron").select(slice(3))
    posterior = compare(table, METHOD, seed=5).answer.artifact
    assert (posterior.labels, posterior.unit, posterior.seed) == (tuple(table.labels), "s", 5)
    assert posterior.input_sha256 == table.sha256 != ""
    assert (posterior.observed, list(posterior.statistics)) == ("x", ["diverging"])
    assert posterior.statistics["diverging"].shape == NOISE.shape
    assert posterior.columns["values"] == pytest.approx(table.values)
    assert posterior.log_likelihood["x"].tolist() == (-sampler.sites["effect"]).tolist()


@pytest.mark.parametrize("converged", [True, False])
def test_an_approximation_says_whether_it_converged(sampler, converged):
    sampler.statistics = {"converged": np.full(NOISE.shape, converged)}
    result = compare(TABLE, model_method("lab/svi", laboratory, inference="svi")).answer
    found = [result.details[name] for name in ("inference", "converged", "badly_sampled")]
    assert found == ["svi", converged, not converged]
    assert result.artifact.statistics == {} and "ess_bulk" not in result.details


@pytest.mark.parametrize(
    ("statistic", "reason"), [("diverging", "the sampler found no"), ("converged", "the optimiser")]
)
def test_lost_draws_are_put_down_to_the_algorithm_that_lost_them(sampler, statistic, reason):
    sampler.sites["mu"][1] = np.nan
    sampler.statistics = {statistic: np.zeros(NOISE.shape, bool)}
    assert compare(TABLE, METHOD).answer.reason.startswith(reason)


def test_a_target_of_shape_one_is_one_number(sampler):
    sampler.sites["mu"] = sampler.sites["mu"][..., None]
    assert compare(TABLE, METHOD).answer.estimate == pytest.approx(12 + np.median(NOISE))


def test_an_inference_function_is_counted_table_by_table():
    steps = []
    method = model_method("lab/own", laboratory, inference=lambda key, _: {"mu": NOISE[0]})
    method.run(Workspace(Batch.from_tables([TABLE] * 2), progress=lambda *step: steps.append(step)))
    assert steps == [("fits", 1, 2), ("fits", 2, 2)]


def test_a_guides_class_goes_to_the_sampler_although_it_can_be_called(sampler):
    method = model_method("lab/guide", laboratory, inference=AutoNormal)
    compare(TABLE, method)
    assert sampler.asked["inference"] is AutoNormal and method.on_device


def test_the_hints_are_the_values_in_order_with_their_errors():
    hints = hints_for(Batch.from_table(TABLE), "mu")
    assert np.ravel(hints.values) == pytest.approx([10, 11, 14])
    assert np.ravel(hints.widths) == pytest.approx([1, 3, 2])


def test_sites_are_told_apart_by_what_they_read():
    def model(values, uncertainties):
        mu = sample("mu", dist.Normal())
        deterministic("shifted", values - mu)
        sample("x", dist.Normal(mu, uncertainties), obs=values)
        sample("control", dist.Normal(mu), obs=1.0)
        factor("selection", -uncertainties)
        factor("tilt", mu * values.sum())

    found = inspected(*bind(model_method("a/b", model).compute, Batch.from_table(TABLE)))
    assert found == ModelSites(
        latent={"mu": ()},
        deterministic={"shifted": (3,)},
        observed={"x": (3,), "control": (), "selection": (3,), "tilt": ()},
        factors=["selection", "tilt"],
        holding_values=["x"],
        reading_values=["x", "tilt"],
        reading_table=["x", "selection", "tilt"],
    )


def test_a_tempered_site_has_its_tempered_log_likelihood():
    def model(values):
        with handlers.scale(scale=0.25):
            sample("x", dist.Normal(deterministic("m", sample("mu", dist.Normal()))), obs=values)

    bound, _ = bind(model_method("a/b", model).compute, Batch.from_table(TABLE))
    trace = handlers.trace(handlers.substitute(bound, {"mu": 11.0}))
    found = jax.jit(lambda x: trace.get_trace({"values": x})[LOG_LIKELIHOOD + "x"]["value"])
    expected = stats.norm.logpdf(TABLE.values, 11) / 4
    assert np.asarray(found(TABLE.values)) == pytest.approx(expected, rel=1e-5)


def test_only_a_factor_that_reads_the_table_row_by_row_joins_the_rows():
    shapes = {"control": (), "residuals": (2,), "rows": (2,), "prior": (2,), "whole": ()}
    sites = ModelSites(
        observed=shapes,
        factors=["rows", "prior", "whole"],
        reading_values=["residuals"],
        reading_table=["residuals", "rows", "whole"],
    )
    terms = {name: np.full((1, 1, *shapes[name]), 2**k) for k, name in enumerate(shapes)}
    found = {name: each.tolist() for name, each in _log_likelihood(terms, sites, 2).items()}
    assert found == {"control": [[1]], "residuals": [[[6, 6]]]}


def test_a_method_is_described_by_its_summary_its_docstring_or_its_algorithm():
    def documented(values, years):
        """A drift.

        At length.
        """

    assert METHOD.summary == "Your own NumPyro model, by NUTS"
    assert model_method("a/b", documented, summary="Mine").summary == "Mine"
    method = model_method("a/b", documented)
    assert (method.summary, method.uses_years, method.uses_covariates) == ("A drift", True, False)
    for arguments in ((laboratory, "a/b"), ("a/b", None), ("a/b", laboratory, 1)):
        with pytest.raises(InputError, match="takes a name, a function and the name of a site"):
            model_method(*arguments)


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (lambda x=None, scale=None: 0, ["values"]),
        (lambda x, u, nu=4, *rest, **more: 0, ["values", "uncertainties"]),
        (lambda x, dof=None: 0, ["values"]),
        (lambda x, dof: 0, ["values", "dof"]),
    ],
)
def test_a_parameter_with_a_default_gets_only_what_it_names_and_the_table_has(model, columns):
    assert list(model_method("a/b", model).compute.columns_of(Batch.from_table(TABLE))) == columns


def test_groups_are_bound_only_if_the_model_takes_them_and_the_table_has_them():
    optional = model_method("a/b", lambda values, groups=None: 0).compute
    plain, grouped = (Batch.from_table(TABLE.replace(groups=each)) for each in (None, "aba"))
    assert bind(optional, grouped)[0].groups == (0, 1, 0)
    assert bind(optional, plain)[0].groups is bind(METHOD.compute, grouped)[0].groups is None


def test_a_model_without_the_values_or_with_a_third_unknown_column_is_refused():
    with pytest.raises(InputError, match="must take the values"):
        model_method("a/b", lambda x=3: 0)
    for model in (lambda x, u, third: 0, lambda third, values: 0):
        with pytest.raises(InputError, match="'third'"):
            model_method("a/b", model)


def test_a_model_that_broadcasts_the_values_is_told_how_often_each_counts():
    def model(values):
        sample("x", dist.Normal(sample("mu", dist.Normal()) + np.zeros((2, 1))), obs=values)

    with pytest.raises(InputError, match=r"each value 2 times: .* 3 values .* shape \(2, 3\)"):
        compare(TABLE, model_method("a/b", model))
