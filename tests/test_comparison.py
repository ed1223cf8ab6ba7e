import pickle
from dataclasses import replace
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import klmodels
import validation
from klmodels import Component, InputError, Measurements
from validation import Estimates, Method, Result, compare
from validation.comparison.chronology import _retraces, chronology
from validation.methods import paper, registry


def first_row(workspace):
    return Estimates.wald(workspace.batch.values[:, 0], workspace.batch.uncertainties[:, 0])


@pytest.fixture
def own_registry(monkeypatch):
    methods = dict(registry._registry())
    monkeypatch.setattr(registry, "_registry", lambda: methods)


def test_the_neutron_table_draws_its_warnings(neutron):
    comparison = compare(neutron, "mean/t,mfv/hpb", replicates=500)
    text = " ".join(comparison.warnings)
    assert "groups disagree" in text
    assert "'Gonzalez 2021' carries 57%" in text
    expected = stats.t.interval(0.6827, 20, neutron.values.mean(), stats.sem(neutron.values))
    assert (comparison["mean/t"].low, comparison["mean/t"].high) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(comparison)).to_frame().equals(comparison.to_frame())


def test_a_consistent_table_draws_none():
    assert not compare(Measurements([1, 2, 1.5, 1.2, 1.7], 0.5), "weighted/birge").all_warnings


def test_scatter_within_groups_is_no_disagreement_between_them():
    table = Measurements([1, 2, 4, 8, 9], 0.1, groups="ababa")
    assert "groups disagree" not in " ".join(compare(table, "weighted/birge").warnings)


def test_without_uncertainties_the_equal_status_methods_remain():
    comparison = compare(Measurements([1, 2, 4, 8, 9]), "paper", replicates=200)
    served = {result.method for result in comparison if result.status != "not-applicable"}
    assert served == {
        "mean/t",
        "mfv/bootstrap",
        *(f"logistic/{name}" for name in ("ideal", "sandwich", "bootstrap")),
    }


@pytest.mark.parametrize("values", [[3] * 5, [3, 3, 3, 3, 4], [3, 3, 3, 4, 9], [1, 2]])
def test_degenerate_tables_give_a_result_or_a_reason(values):
    for result in compare(Measurements(values, 0.5), "quick", replicates=200):
        if result.status == "ok":
            assert result.low <= result.high, result.method
            assert np.isfinite(result.estimate), result.method
        else:
            assert result.low is None
            assert "no finite answer" not in result.details["reason"], result.method


def test_a_method_that_ignores_correlations_says_so():
    table = Measurements([1, 2, 4, 8, 9], 1.0, correlation=0.7 * np.eye(5) + 0.3)
    plain, gls = compare(table, "weighted/internal,gls/internal")
    assert "ignored" in plain.warnings[0]
    assert not gls.warnings


def test_a_registered_method_serves_compare_and_simulate(own_registry):
    validation.register(Method("first/quoted", "confidence", "The first row.", first_row))
    result = compare(Measurements([10, 30, 70], [2, 3, 4]), "first/quoted").results[0]
    assert (result.estimate, result.se) == (10, 2)
    spec = {"methods": "first", "datasets": 10, "scenario": [{"uncertainties": [2, 3, 4]}]}
    widths = validation.simulate(spec).summary["width"]
    assert widths.tolist() == pytest.approx([4, 4 * 1.959964], rel=1e-4)
    with pytest.raises(InputError, match="exists"):
        validation.register(Method("mfv/hpb", "confidence", "", first_row))


def test_a_users_substitute_becomes_three_methods():
    gaussian = klmodels.Substitute("own", lambda z: -jnp.square(z) / 2)
    methods = [*validation.substitute_methods(gaussian), "mean/hpb"]
    comparison = compare(Measurements([1, 2, 4, 8, 9], 1.0), methods, replicates=200)
    assert comparison["own/hpb"].low == pytest.approx(comparison["mean/hpb"].low)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "mfv/hbp"}, "did you mean 'mfv/hpb'"),
        ({"level": 68}, "between 0 and 1"),
        ({"replicate": 5}, "did you mean 'replicates'"),
    ],
)
def test_bad_options_are_refused(neutron, options, message):
    with pytest.raises(InputError, match=message):
        compare(neutron, **options)


@pytest.mark.parametrize("shared", [None, "all"])
def test_the_history_of_iterative_blue_rescales_by_the_true_values(shared):
    values, own = np.array([1.5, 1.0, 1.2, 0.9]), np.array([0.1, 0.05, 0.2, 0.1])
    errors = [Component("stat", own), Component("norm", 0.2 * values, shared=shared, relative=True)]
    table = Measurements(values, components=errors, years=[1990, 1995, 2000, 2005])
    path = chronology(compare(table, "gls/iterative")).paths["gls/iterative"]
    for rows, estimate in enumerate(path[:, 0] + float(table.offset), start=2):
        # At rest the relative error is the same for every row, so if shared it moves no weight.
        variances = own[:rows] ** 2 + (0 if shared else 0.2 * estimate) ** 2
        assert estimate == pytest.approx(np.average(values[:rows], weights=1 / variances))


def test_the_history_keeps_every_digit_under_a_large_offset():
    values = [f"429228004229873.{digits}" for digits in ("001", "005", "012")]
    table = Measurements(values, 0.001, years=[2008, 2011, 2015])
    path = chronology(compare(table, "weighted/internal")).paths["weighted/internal"]
    assert path[:, 0] == pytest.approx([-0.002, 0.001])


@pytest.mark.parametrize(
    ("field", "drawn"),
    [
        ("nuclear", "lwm nrm rajeval evm pm"),
        ("particle", "gls gvm bayes-sivia bayes-jeffreys bayes-sceptical"),
    ],
)
def test_the_history_shows_a_fields_own_methods_and_no_line_twice(field, drawn):
    # With symmetric errors, tiny beside the values, five of the particle set are the weighted mean.
    values = 1e6 + np.array([12, -29, 5.3, 1.2, 4.9, 3.8])
    table = Measurements(values, [9, 6, 2.1, 0.4, 1, 1.2], years=range(1980, 1986))
    found = chronology(compare(table, field, replicates=100))
    assert [name.split("/")[0] for name in found.paths] == drawn.split()


def warned(values, errors=1.0, **columns):
    table = Measurements(values, errors, **columns)
    return " ".join(compare(table, "weighted/internal").warnings)


@pytest.mark.parametrize(("p_value", "expected"), [(0.009, True), (0.011, False)])
def test_scatter_and_groups_are_warned_of_below_one_percent(p_value, expected):
    # Two rows at +-d and three at 0 have a chi-square of 2 d^2 on 4.
    distance = (stats.chi2.isf(p_value, 4) / 2) ** 0.5
    assert ("scatter more" in warned([-distance, 0, 0, 0, distance])) == expected
    # Two pairs of equal rows have means whose difference has an error of 1.
    apart = stats.norm.isf(p_value / 2)
    text = warned([0, 0, apart, apart], groups="aabb")
    assert (f"'b' lies {apart:.3g} above 'a'" in text) == expected


@pytest.mark.parametrize(
    ("others", "weight", "expected"),
    [(1, 2.1, True), (1, 1.9, False), (4, 4.1, True), (4, 3.9, False)],
)
def test_a_row_dominates_when_it_outweighs_the_rest(others, weight, expected):
    text = warned([1.0] + [0.0] * others, [weight**-0.5] + [1.0] * others)
    share = weight / (weight + others)
    words = f"carries {share:.0%} of the weight, and leaving it out moves the weighted mean by "
    assert (f"{words}{-share:+.3g}" in text) == expected


def test_fewer_than_five_rows_say_little():
    assert "4 measurements say little" in warned([0, 1, 0, 1])
    assert not warned([0, 1, 0, 1, 0])


def test_covariates_are_said_to_be_ignored_once_for_all_methods():
    table = Measurements([1, 2, 1.5, 1.2, 1.7], 0.5, covariates={"depth": range(5)})
    own = Method("own/wald", "confidence", "", first_row, uses_covariates=True)
    plain, using = compare(table, ["weighted/internal", own])
    assert plain.warnings == ("the given covariates are ignored (depth)",)
    assert plain.details["ignores_covariates"] and not using.warnings
    four = "weighted/internal,weighted/hc0,weighted/hc1,mean/t"
    assert compare(table, four).all_warnings == (f"every method: {plain.warnings[0]}",)
    assert compare(table, [*four.split(","), own]).all_warnings[0].startswith("weighted/internal, ")


def test_the_answer_is_the_first_method_named_and_leads_only_with_an_interval():
    bare = compare(Measurements([1, 2, 4]), "dl/wald,mean/t")
    assert (bare.answer.method, bare.leading.method) == ("dl/wald", "mean/t")
    assert bare.to_dict()["answer"] is None
    assert [result.method for result in bare.by_family()] == ["mean/t", "dl/wald"]
    found = compare(Measurements([1, 2, 4], 1.0), "dl/wald,mean/t,reml/wald")
    assert (found.to_dict()["answer"], found.to_dict()["headline"]) == ("dl/wald", None)
    assert [result.method for result in found.by_family()] == ["dl/wald", "reml/wald", "mean/t"]


def test_the_document_names_the_rows_that_carry_the_mean():
    table = Measurements([0, 1, 30, 5], [1, 2, 4, 1], labels="abcd", included=[1, 1, 1, 0])
    document = compare(table, "weighted/internal").to_dict()
    mean = (1 / 4 + 30 / 16) / (21 / 16)
    assert (document["schema"], document["n"], document["input"]["excluded"]) == (1, 3, ["d"])
    influence = document["influence"]
    assert influence["largest_weight"] == {"label": "a", "weight": pytest.approx(16 / 21)}
    assert influence["largest_shift"] == {"label": "a", "shift": pytest.approx(6.8 - mean)}


def test_results_show_themselves_with_every_digit_that_counts():
    values = [f"429228004229873.0{digit}" for digit in "1234"]
    table = Measurements(values, [0.002, 0.01, 0.01, 0.01], unit="Hz", labels=["<b>", *"abc"])
    comparison = compare(table, "mean/t,weighted/internal")
    many = validation.compare_many({"<i>": table, "bad": InputError("no <rows>")}, "mean/t")
    shown = [each._repr_html_() for each in (comparison, comparison.answer, many)]
    assert all("429228004229873.025" in html and "<b>" not in html for html in shown)
    assert "429228004229873.025 ± 0.008 Hz, by mean/t." in shown[0] and "&lt;b&gt;" in shown[0]
    assert shown[2].index("no &lt;rows&gt;") < shown[2].index("&lt;i&gt;")
    tied = compare(Measurements(["1.25", "1.25"]), "mean/t").answer
    assert tied.written() == "1.25" and "values are tied" in tied.warnings[0]


def test_a_posterior_serves_python_as_it_serves_the_command_line():
    table = Measurements([1.0, 2.0, 4.0, 5.0], 1.0, labels="abcd")
    comparison = compare(table, "mean/t,bayes-normal/exact")
    result = comparison["bayes-normal/exact"]
    degrees, varied = (
        call(comparison)
        for call in (validation.degrees_of_equivalence, validation.prior_sensitivity)
    )
    assert degrees.result is varied.result is validation.posterior_result(comparison) is result
    assert degrees.to_frame().difference.tolist() == pytest.approx([-2, -1, 1, 2], abs=1e-6)
    assert float(varied.rows[0]["high"]) == pytest.approx(result.high)
    assert "bayes-normal/exact" in varied._repr_html_()
    assert validation.degrees_of_equivalence(table).result.method == "bayes-robust/exact"
    with pytest.raises(InputError, match=r"no sensitivity table from bayes-robust.*no uncert"):
        validation.prior_sensitivity(Measurements([1, 2, 4]))


def test_the_warnings_word_their_numbers():
    assert "on 1 degree of freedom (p = 0.005)" in warned([0, 4])
    assert "on 2 degrees of freedom (p < 1e-15)" in warned([0, 0, 40])
    assert "'c' lies 30 above 'a'" in warned([15, 15, 10, 10, 40, 40], groups="bbaacc")
    assert "carries 60%" in warned([1, 0, 0], [3**-0.5, 1, 1])


def result(se, estimate="10.123", low="9.123", high="12.123", **fields):
    exact = {"estimate": estimate, "low": low, "high": high}
    exact = {name: text and Decimal(text) for name, text in exact.items()}
    known = {"status": "ok", "scale": None, "details": {}} | fields
    return Result("own/x", "credible", exact=exact, se=se, scale_name="tau", summary="", **known)


def test_a_results_width_is_its_error_unless_that_exceeds_its_whole_interval():
    assert [result(se).width for se in (None, 0.0, 0.4, 2.9, 3.1)] == [1.5, 1.5, 0.4, 2.9, 1.5]
    assert result(7.0, low=None).width == result(7.0, high=None).width == 7


def test_a_result_is_written_to_the_digits_that_it_has():
    assert result(None).written() == "10.1 +2.0 -1.0"
    assert result(None, low=None, high=None).written() == "10.123"
    assert result(None, low="10.123", high="10.123").written() == "10.123"
    shown = result(1.0, scale=0.5).shown()
    assert (shown["estimate"], shown["kind"], shown["scale"]) == ("10.1", "credible", "tau 0.500")
    withheld = result(1.0, status="withheld", details={"reason": "why", "rows": [7], "n": 3})
    assert (withheld.shown()["kind"], withheld.shown()["scale"]) == ("withheld: why", "")
    assert "<th>n</th>" in withheld._repr_html_() and "rows" not in withheld._repr_html_()


def test_a_notebook_states_the_level():
    table = Measurements([1, 2], 1.0)
    assert "are at 90%" in compare(table, "mean/t", level=0.9)._repr_html_()
    assert "at 90%" in validation.compare_many({"q": table}, "mean/t", level=0.9)._repr_html_()


def test_a_history_has_only_cheap_methods_that_answered_and_needs_years():
    years = [1990, 1995, 2000, 2005]
    table = Measurements([-1, 5, 2, 9], [1, 2, 1, 3], years=years, groups="aabb")
    seen = []

    def by_groups(workspace):
        seen.append(workspace.batch.groups is not None)
        return first_row(workspace)

    def drawn(uses_groups, table=table):
        own = Method("first/quoted", "confidence", "", by_groups, uses_groups=uses_groups)
        found = chronology(
            compare(table, ["gls/iterative,median/perturbed,mean/t", own], replicates=50)
        )
        return found and list(found.paths)

    assert drawn(True) == ["mean/t", "first/quoted"] and seen == [True] * 4
    seen.clear()
    assert drawn(False) == ["mean/t", "first/quoted"] and seen == [True] + [False] * 3
    assert drawn(False, Measurements([1, 2, 3], 1.0)) is None


@pytest.mark.parametrize(("shift", "lines"), [(0.009, 1), (0.011, 2)])
def test_a_line_within_a_hundredth_of_an_interval_of_another_is_not_drawn(shift, lines):
    def moved(workspace):
        found = first_row(workspace)
        return Estimates.wald(found.estimate + 2 * shift * found.se, found.se)

    methods = [Method(f"{f.__name__}/x", "confidence", "", f) for f in (first_row, moved)]
    table = Measurements([1, 2, 4], 3.0, years=[1990, 1995, 2000])
    assert len(chronology(compare(table, methods)).paths) == lines


def test_a_fit_reports_how_it_ended():
    spread, tied = Measurements([10, 20, 45, 70, 30]), Measurements([3, 3, 3, 3, 4])
    found = compare(spread, "mfv/sandwich,student/sandwich,logistic/ideal")
    assert [result.details.get("dof") for result in found] == [None, 4, None]
    assert "raw_scale" not in found.answer.details
    assert found.answer.se == pytest.approx(klmodels.fit(spread).errors["sandwich"])
    replayed = found.answer.record(paper.SolverPath).fit
    assert replayed.location + float(spread.offset) == pytest.approx(found.answer.estimate)
    ideal = found["logistic/ideal"]
    assert ideal.se == pytest.approx(ideal.scale * (3 / 5) ** 0.5)
    collapsed = compare(tied, "mfv/sandwich").answer
    assert (collapsed.status, collapsed.scale) == ("withheld", 0)
    assert 0 <= collapsed.details["raw_scale"] < 1e-3
    assert collapsed.reason.endswith("so the large-sample error does not exist")


def test_estimators_share_one_pass_over_the_replicates(monkeypatch):
    passes, resample = [], paper.resample_batch

    def noting(batch, estimators, *arguments, **options):
        passes.append(estimators)
        return resample(batch, estimators, *arguments, **options)

    monkeypatch.setattr(paper, "resample_batch", noting)
    methods = "mean/bootstrap,weighted/bootstrap,mfv/sandwich"
    for errors in (1.0, None):
        found = compare(Measurements([1, 2, 4, 8, 9], errors), methods, replicates=200)
    assert passes == [["mean", "weighted"], ["mean"]]
    assert (found.answer.status, found.answer.warnings) == ("ok", ())


def test_the_headline_is_the_second_choice_only_where_the_first_did_not_run():
    def headline(**statuses):
        results = (
            replace(result(1.0, status=status), method=f"bayes-{name}/exact")
            for name, status in statuses.items()
        )
        found = validation.Comparison(None, None, tuple(results), (), None).headline
        return found and found.method

    assert headline(mixed="ok", robust="ok") == headline(robust="ok") == "bayes-robust/exact"
    assert headline(mixed="ok") == "bayes-mixed/exact"
    assert headline(mixed="ok", robust="withheld") is headline(normal="ok") is None


@pytest.mark.parametrize(("rows", "steps"), [(3, 2), (41, 40), (60, 40), (2500, 20)])
def test_a_long_history_is_thinned_but_keeps_both_ends(rows, steps):
    years = 1900 + np.arange(rows) * min(rows, 60) // rows
    table = Measurements(np.arange(rows), 1.0, years=years)
    found = chronology(compare(table, "weighted/internal"))
    assert (len(found.years), found.counts[-1]) == (steps, rows)
    assert found.counts[0] == max(2, np.sum(years == 1900))
    path = found.paths["weighted/internal"] + float(table.offset)
    assert path[:, 0] == pytest.approx((found.counts - 1) / 2)


def test_a_history_starts_with_the_first_method_and_then_those_asked_for():
    table = Measurements([12, -29, 5.3, 1.2], [9, 6, 2.1, 0.4], years=range(1980, 1984))
    found = chronology(compare(table, "weighted/internal,dl/wald,evm/wald"))
    assert list(found.paths) == ["weighted/internal", "evm/wald", "dl/wald"]


def test_a_history_uses_correlations_that_only_its_last_rows_have():
    correlation = np.eye(4)
    correlation[2, 3] = correlation[3, 2] = 0.8
    table = Measurements([0, 1, 5, 9], 1.0, correlation=correlation, years=range(1980, 1984))
    comparison = compare(table, "gls/internal")
    last = chronology(comparison).paths["gls/internal"][-1, 0] + float(table.offset)
    assert last == pytest.approx(comparison.answer.estimate)


def test_a_line_that_is_missing_where_it_would_differ_is_not_drawn():
    drawn = np.array([[0.0, -1, 1], [5, 4, 6]])
    assert _retraces(np.array([[np.nan] * 3, [5, 4, 6]]), drawn)
    assert not _retraces(np.array([[3, np.nan, np.nan], [5, 4, 6]]), drawn)
