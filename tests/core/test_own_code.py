"""Users' substitutes and plain functions: never stale, and never usable without a solution."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import klmodels
import validation
from klmodels import Batch, InputError, Measurements, Substitute, fit, kernels, resample
from klmodels.estimation.functions import FunctionEstimator
from klmodels.kernels.state import usable
from klmodels.resampling import Design, resample_batch
from klmodels.tracing import Traced
from validation.methods.interface import Workspace

SMALL = Measurements([1.0, 2.0, 4.0, 8.0, 9.0], [1.0, 2.0, 1.0, 3.0, 1.0])


def weighted(values, uncertainties):
    return jnp.sum(values / uncertainties**2) / jnp.sum(uncertainties**-2)


def test_a_substitute_follows_what_its_density_reads(neutron):
    dof = np.array([1.0])

    def density(z):
        return -(dof[0] + 1) / 2 * jnp.log1p(z**2 / dof[0])

    same = Substitute("t", density)
    methods = validation.substitute_methods(same)[1:2]

    def estimate():
        return validation.compare(neutron, methods, replicates=2).results[0].estimate

    assert estimate() == pytest.approx(881.1641, abs=1e-4)
    assert same == Substitute("t", lambda z: density(z))
    dof[0] = 30
    assert same != Substitute("t", density) == same.current()
    assert estimate() == pytest.approx(883.9357, abs=1e-4)
    assert (same.solver, same.current().solver) == ("fixed-point", "fixed-point")
    dof[0] = 1000  # Log-concave as far as it is examined.
    assert same.current().solver == "newton"


def test_a_trace_sees_every_digit_of_nested_constants_and_keys():
    read = {"factor": 1.0, "key": jax.random.key(0), "array": np.arange(2000.0)}

    def function(x):
        inner = jax.lax.fori_loop(0, 2, lambda _, y: read["factor"] * y + read["array"], x)
        return inner + jax.random.normal(read["key"])

    seen = {Traced.of(function, np.zeros(2000)), Traced.of(function, np.ones(2000))}
    read["factor"] += 2**-52
    seen.add(Traced.of(function, np.zeros(2000)))
    read["key"] = jax.random.key(1)
    seen.add(Traced.of(function, np.zeros(2000)))
    read["array"][1000] = 0
    seen.add(Traced.of(function, np.zeros(2000)))
    assert len(seen) == 4


def test_huber_is_usable_exactly_where_it_solves_its_equations(neutron):
    k = 1.345
    huber = Substitute("huber", lambda z: -jnp.where(abs(z) < k, z**2 / 2, k * abs(z) - k**2 / 2))
    replicates = resample(neutron, huber, replicates=400)
    samples = neutron.values[np.random.default_rng(20260825).integers(0, 21, (400, 21))]
    centres = replicates.batch.locations(replicates.solution.location)[0]
    z = (samples - centres[:, None]) / replicates.solution.scale.T
    score = z.clip(-k, k)
    residual = np.abs([score.mean(axis=1), (score**2 - (abs(z) < k)).mean(axis=1)]).max(axis=0)
    assert_array_equal(np.isfinite(replicates.locations), residual < 1e-5)
    assert 40 < replicates.counts["stalled"] <= replicates.unresolved < 360
    assert replicates.interval() is None

    own = validation.compare(neutron, validation.substitute_methods(huber)[1:2], replicates=2)
    assert (own.results[0].status, own.results[0].estimate) == ("unresolved", None)
    for reason in (own.results[0].details["reason"], replicates.reason):
        assert "does not solve the equations" in reason
        assert "jumps near |z| = 1.3" in reason
    assert klmodels.LOGISTIC.jump_point() is None


def test_the_fixed_point_fails_on_light_shoulders_where_it_would_miss_the_root():
    light = Substitute("light", lambda z: -(z**2) / 2 - z**4, "fixed-point")
    with jax.enable_x64(True):
        status = jax.jit(lambda x: kernels.solve(light, x).status)(SMALL.values)
    assert not usable(status)


def test_a_density_that_jax_cannot_trace_is_refused():
    with pytest.raises(InputError, match=r"jax\.numpy"):
        Substitute("plain", lambda z: -np.log1p(z**2))


@pytest.mark.parametrize("rng", ["numpy", "jax"])
def test_a_weighted_mean_written_out_gives_the_built_in_replicates(neutron, rng):
    own, ours = (resample(neutron, e, "hpb", 500, rng=rng) for e in (weighted, "weighted"))
    assert_allclose(own.locations, ours.locations, rtol=1e-14)
    assert (own.estimator, own.counts) == ("weighted", {"converged": 500})


def test_a_function_sees_its_tables_own_units_and_rows_and_what_it_reads_now():
    shift = np.zeros(1)

    def top(values, uncertainties):
        return values.max() + uncertainties.size + shift[0]

    method = validation.estimator_methods("top", top)[0]
    batch = Batch.from_arrays([[1e3, 3e3, 9e3], [-0.2, -0.1, 0]], 5.0, counts=[3, 2])
    for expected in ([9003, 1.9], [9013, 11.9]):
        found = method.run(Workspace(batch, validation.Settings(replicates=2)))
        assert_allclose(batch.locations(found.estimate), expected)
        shift[0] = 10
    with pytest.raises(InputError, match="one length"):
        resample_batch(batch, [top], Design(replicates=2))


def test_a_tuning_constant_keeps_its_default():
    def clipped(values, k=2.0):
        return jnp.clip(values, 4 - k, 4 + k).mean()

    assert fit(SMALL, clipped).location == pytest.approx(4)
    assert fit(SMALL, jnp.median).location == pytest.approx(4)
    assert fit(SMALL, lambda x, u=None: u.max()).location == pytest.approx(3)
    assert fit(SMALL, lambda x, uncertainties=1: uncertainties.max()).location == pytest.approx(3)


def test_a_nan_is_a_counted_failure():
    found = resample(SMALL, lambda x: jnp.where(x.max() > 8.5, x.mean(), jnp.nan), replicates=500)
    without_nine = (np.random.default_rng(20260825).integers(0, 5, (500, 5)) != 4).all(axis=1)
    assert_array_equal(np.isnan(found.locations), without_nine)
    assert found.counts["not-a-number"] == found.unresolved == without_nine.sum()
    assert found.interval() is None
    assert "returned NaN" in found.reason
    assert "returned NaN" in found._repr_html_()


def test_a_function_that_jax_cannot_trace_runs_in_a_loop_with_a_note():
    def plain(values, uncertainties):
        return np.average(np.asarray(values), weights=uncertainties**-2)

    with pytest.warns(UserWarning, match="Python loop"):
        own = resample(SMALL, plain, "hpb", 200)
    assert_allclose(own.locations, resample(SMALL, "weighted", "hpb", 200).locations, rtol=1e-13)
    methods = [validation.estimator_methods(f.__name__ + "2", f)[1] for f in (plain, weighted)]
    looped, mapped = validation.compare(SMALL, methods, replicates=200).results
    assert (looped.low, looped.high) == pytest.approx(own.interval())
    assert [any("loop" in w for w in each.warnings) for each in (looped, mapped)] == [True, False]


def test_a_function_is_told_when_float64_rounds_its_values(recwarn):
    resample(Measurements(["1000000000.1", "1000000000.3"], 0.1), weighted, replicates=2)
    assert not recwarn
    with pytest.warns(UserWarning, match="more digits than float64"):
        fit(Measurements(["429228004229873.1", "429228004229873.3"], 0.1), weighted)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x, u: x, r"shape \(5,\)"), (lambda x, u: (x[0], u[0]), "a tuple")],
)
def test_a_function_must_return_one_number(function, message):
    with pytest.raises(InputError, match=f"one number.*{message}"):
        resample(SMALL, function, replicates=2)


def test_a_functions_own_fault_is_raised_and_not_blamed_on_tracing(recwarn):
    def needy(values, uncertainties, weights):
        return values @ weights

    with pytest.raises(TypeError) as raised:
        resample(SMALL, needy, replicates=2)
    assert raised.value.__notes__ == ["klmodels called it as needy(values, uncertainties)"]
    assert not recwarn


def test_replicates_that_were_not_kept_are_never_those_of_a_changed_function():
    shift = [0.0]
    methods = validation.estimator_methods("moved", lambda x: x.mean() + shift[0])[:1]
    many = validation.compare_many({"a": SMALL, "b": SMALL}, methods, replicates=2)
    first, second = (many[name].results[0].artifact for name in "ab")
    assert_allclose(first.locations, resample(SMALL, "mean", replicates=2).locations)
    shift[0] = 1.0
    with pytest.raises(InputError, match="has changed"):
        second.interval()


def test_a_function_runs_in_studies_audits_and_backtests_as_the_built_in_one_does():
    methods = [validation.estimator_methods("own", weighted)[1], "weighted/hpb"]
    spec = {"methods": methods, "datasets": 20, "replicates": 50}
    study = validation.simulate(spec | {"scenario": {"name": "a", "uncertainties": [1, 2, 1, 3]}})
    audit = validation.audit(SMALL.select([0, 1, 2, 3]), methods, datasets=20, replicates=50)
    dated = SMALL.replace(years=range(2000, 2005))
    tables = {"a": dated, "b": dated.select([0, 1, 2, 4])}
    scores = validation.backtest(tables, methods, replicates=50).scores
    for frame, column in ((study.summary, "width"), (audit.summary, "width"), (scores, "pit")):
        own, ours = (frame[frame["method"] == name][column] for name in ("own/hpb", "weighted/hpb"))
        assert len(own) and np.isfinite(own).all()
        assert_allclose(own, ours, rtol=1e-9)


@pytest.mark.parametrize(
    ("step", "error", "rounded"),
    [
        (1000, None, False),
        (100, None, True),
        (100, 900, True),
        (1000, 130, False),
        (1000, 120, True),
    ],
)
def test_rounding_shows_from_a_thousandth_of_the_spread_or_the_finest_error(step, error, rounded):
    # Here float64 has steps of 0.125.
    table = Measurements(
        [str(10**15 + k * step) for k in (-2, 0, 3)], error and [error, 5000, 5000]
    )
    assert bool(FunctionEstimator("f", max).cautions(Batch.from_table(table))) == rounded


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (lambda *columns: len(columns), 2),
        (lambda x, *rest: 1 + len(rest), 2),
        (lambda x, *, k=1: k, 1),
        (lambda x, axis=None: 1 if axis is None else 2, 1),
        (lambda x, u: np.array([2]), 2),
    ],
)
def test_a_function_gets_the_uncertainties_if_it_has_a_place_for_them(function, arguments):
    assert (
        FunctionEstimator("f", function)._caller()(SMALL.values, SMALL.uncertainties) == arguments
    )
