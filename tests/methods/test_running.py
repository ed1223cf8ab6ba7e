"""What a user's method is given, what it may give back, and what happens when it raises."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import pytest

from klmodels import Batch, InputError, Measurements
from klmodels.distributions import Distribution, Draws, NormalMixture, Wald
from validation import (
    Details,
    Estimates,
    Explanation,
    Method,
    Workspace,
    batched,
    compare,
    compare_many,
    key_comparison,
    methods_available,
    register,
)
from validation.methods.details import WeightedSum
from validation.methods.failures import MethodWarning, blamed, one_by_one, report_failures, spread
from validation.methods.interface import NotApplicableError, Outcome
from validation.methods.registry import resolve, temporarily

TABLE = Measurements([10.0, 30.0, 20.0, 60.0], [1.0, 2.0, 2.0, 4.0])
RAGGED = Batch.from_arrays(
    [[1, 2, 6, 0], [4, 8, 0, 0], [1, 2, 3, 6], [5, 6, 10, 0]],
    1.0,
    counts=[3, 2, 4, 3],
    years=[2001, 2002, 2003, 2004],
    covariates={"dose": np.arange(16.0).reshape(4, 4)},
)


def method(compute, **fields):
    return Method("own/wald", "confidence", "", compute, **fields)


def mean(workspace):
    values = workspace.batch.values
    estimate, ones = values.mean(1), np.ones(len(values))
    return Estimates.wald(
        estimate,
        ones / values.shape[1],
        scale=workspace.batch.covariates.get("dose", values)[:, -1],
        rates={"zero_scale": ones * (values.shape[1] == 3)},
        predict=lambda quoted: NormalMixture.of(1.0, estimate[:, None], quoted[:, None]),
    )


def test_a_plain_method_sees_no_padding():
    found = method(mean).run(Workspace(RAGGED))
    assert RAGGED.locations(found.estimate) == pytest.approx([3, 6, 3, 7])
    assert found.se == pytest.approx([1 / 3, 1 / 2, 1 / 4, 1 / 3])
    assert found.scale.tolist() == [2, 5, 11, 14]
    assert found.rates["zero_scale"].tolist() == [1, 0, 0, 1]
    direct, points = Wald(found.estimate, found.se), np.array([0.1, 2.2, 0.9, 1.4])
    assert found.distribution.interval(0.9) == pytest.approx(direct.interval(0.9))
    assert found.distribution.cdf(points) == pytest.approx(direct.cdf(points))
    assert found.distribution.mixture().cdf(points) == pytest.approx(direct.cdf(points))
    assert found.predict(points).variance == pytest.approx(points**2)
    masked = method(mean, handles_mask=True).run(Workspace(RAGGED))
    assert masked.se.tolist() == [1 / 4] * 4


def test_a_size_that_a_method_cannot_serve_costs_no_other():
    def three_or_more(workspace):
        if workspace.batch.width < 3:
            raise NotApplicableError("too few rows")
        return mean(workspace)

    assert method(three_or_more).run(Workspace(RAGGED)).outcomes.tolist() == [0, 3, 0, 0]


masked_or_not = pytest.mark.parametrize("handles_mask", [False, True])


@masked_or_not
def test_a_plain_method_cannot_spoil_another(handles_mask):
    def rude(workspace):
        workspace.batch.values.sort(axis=1)
        batched(workspace, "weighted", lambda batch: batch.values.sort(axis=1) or batch.counts)
        return mean(workspace)

    expected = compare(TABLE, "weighted/birge").results[0].estimate
    methods = [method(rude, handles_mask=handles_mask), "weighted/birge"]
    assert compare(TABLE, methods).results[1].estimate == expected
    many = compare_many({"a": TABLE, "b": TABLE}, methods)
    assert many["b"].results[1].estimate == pytest.approx(expected)


ONE = np.ones(1)


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (None, "must return Estimates, not NoneType"),
        ((ONE, ONE), "must return Estimates, not tuple"),
        (Estimates.wald(ONE, -ONE), "`se` must be zero or more"),
        (Estimates.wald(1.0, ONE), r"`estimate` must .* shape \(1,\); got shape \(\)"),
        (Estimates.wald(ONE, np.ones(4)), r"`se` must .* got shape \(4,\)"),
        (Estimates.wald(ONE, ONE, outcome=[7]), "codes of Outcome"),
        (Estimates.wald(ONE, ONE, rates={"zero_scale": np.ones(3)}), "rate 'zero_scale'"),
        (Estimates(ONE, np.ones((1, 9))), "must be a Distribution, not ndarray.*from_draws"),
        (Estimates(ONE, Wald(ONE, -ONE)), "must not lie above the upper"),
        (Estimates(ONE, Wald(ONE, 1.0)), "quantiles for each of 1 data sets"),
        (Estimates(ONE, Draws.of(np.ones((2, 9)))), "quantiles for each of 1 data sets"),
        (Estimates(ONE, NormalMixture.of([[1]], 0.0, -1.0)), "SDs must be zero or more"),
        (Estimates(ONE, NormalMixture.of([[1], [1]], 0.0, 1.0)), "must hold 1 mixtures"),
    ],
)
def test_a_wrong_answer_is_refused_with_what_was_expected(answer, expected):
    with pytest.raises(InputError, match=f"own/wald gave a wrong answer: .*{expected}"):
        compare(TABLE, [method(lambda workspace: answer)])


@masked_or_not
def test_what_explain_and_predict_give_is_checked(handles_mask):
    answer = Estimates.wald(ONE, ONE, explain=dict, predict=abs)
    wrong = method(lambda _: answer, handles_mask=handles_mask)
    with pytest.raises(InputError, match=r"`explain` of .* must return Explanation, not dict"):
        compare(TABLE, wrong)
    with pytest.raises(InputError, match="must return NormalMixture, not ndarray"):
        wrong.run(Workspace(Batch.from_table(TABLE))).predict(ONE)


@masked_or_not
def test_an_answer_in_the_tables_own_units_is_doubted(recwarn, handles_mask):
    def answering(estimate):
        own = method(lambda _: Estimates.wald([estimate], ONE), handles_mask=handles_mask)
        return compare(Measurements([878.0, 880.0, 888.0], 1.0), own)

    # The furthest error bar ends 9 from the middle value.
    answering(-89)
    assert not recwarn
    for estimate in (-91, 882):
        with pytest.warns(MethodWarning, match="far outside the values"):
            answering(estimate)


def test_methods_may_be_nested_but_not_bare_functions():
    found = compare(TABLE, [(method(mean),), "mean/t,weighted/birge"])
    assert [result.method for result in found] == ["own/wald", "mean/t", "weighted/birge"]
    with pytest.raises(InputError, match=r"not a method yet.*estimator_methods"):
        compare(TABLE, [mean])
    with pytest.raises(InputError, match="one Method at a time; got a tuple"):
        register((method(mean),))


def test_an_answer_of_draws():
    draws = np.linspace(10, 50, 401)[None]

    def own_units(workspace):
        return Estimates.from_draws(draws, batch=workspace.batch)

    (result,) = compare(TABLE, [method(own_units)], level=0.9)
    assert (result.low, result.estimate, result.high) == pytest.approx((12, 30, 48))
    assert result.se == pytest.approx(draws.std(ddof=1))
    given = Estimates.from_draws(draws, [40.0], batch=Batch.from_table(TABLE))
    assert given.estimate.tolist() == [2.0]
    lost = Estimates.from_draws([[1, 2, 3], [1, np.inf, 3], [np.nan] * 3])
    assert lost.outcomes.tolist() == [Outcome.OK, Outcome.WITHHELD, Outcome.UNRESOLVED]
    with pytest.raises(InputError, match=r"shape \(datasets, draws\); got \(3,\)"):
        Estimates.from_draws([1, 2, 3])


def fragile(workspace):
    if (workspace.batch.counts == 3).any():
        raise ZeroDivisionError("three rows")
    return mean(workspace)


def test_an_exception_costs_only_its_data_sets():
    found = method(fragile).run(Workspace(RAGGED))
    assert found.outcomes.tolist() == [2, 0, 0, 2]
    assert RAGGED.locations(found.estimate)[1:3] == pytest.approx([6, 3])
    assert list(found.failures) == [0, 3]
    assert "in fragile" in found.failures[0] and "interface.py" not in found.failures[0]
    failures = [("own/wald", f"tables[{k}]", text) for k, text in found.failures.items()]
    with pytest.warns(MethodWarning, match=r"(?s)on 2 of .*tables\[0\].*Error: three rows"):
        report_failures(failures)


def test_only_a_method_that_fails_everywhere_stops_a_run():
    threes = RAGGED.take([0, 3])
    with pytest.raises(InputError, match=r"own/wald raised ZeroDivisionError at .*line \d+: three"):
        method(fragile).run(Workspace(threes, others=lambda: [threes]))
    found = method(fragile).run(Workspace(threes, others=lambda: [threes, RAGGED]))
    assert list(found.failures) == [0, 1]
    calls = []
    with pytest.raises(InputError):
        method(calls.append).run(Workspace(Batch.from_arrays(np.eye(500, 3), 1.0)))
    assert len(calls) == 21


def test_a_method_written_for_one_table_is_run_one_by_one_and_told_so():
    def single(workspace):
        return Estimates.wald([workspace.batch.values.mean()], [1.0])

    with pytest.warns(MethodWarning, match=r"(?s)one by one.*shape \(2,\)"):
        found = method(single).run(Workspace(RAGGED))
    assert RAGGED.locations(found.estimate) == pytest.approx([3, 6, 3, 7])
    with pytest.warns(MethodWarning, match="one by one"):
        assert not method(single).run(Workspace(RAGGED.take([0, 3]))).failures


def test_a_caller_who_stops_the_run_is_not_taken_for_a_failure():
    def stop(*_):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        method(lambda w: w.progress("", 0, 1)).run(Workspace(RAGGED, progress=stop))


def test_code_is_broken_only_after_enough_trials_or_with_nowhere_else_to_try():
    def odd_only(position):
        return 1 / (position % 2)

    def never(position):
        raise ValueError(position)

    assert [each == 1 for each in one_by_one("f", odd_only, 50)] == [False, True] * 25
    assert [error.args[0] for error in one_by_one("f", never, 19)] == list(range(19))
    for count, elsewhere in ((20, None), (1, [])):
        with pytest.raises(InputError, match="f raised ValueError at"):
            one_by_one("f", never, count, elsewhere)


def test_a_part_that_reports_no_rate_has_none_of_it_unless_it_has_no_answer():
    flagged = Estimates.wald(ONE, ONE, rates={"zero_scale": ONE})
    parts = [flagged, Estimates.wald(ONE, ONE), Estimates.wald(np.nan * ONE, ONE)]
    joined = Estimates.joined(4, [(np.array([k]), part) for k, part in enumerate(parts)])
    np.testing.assert_array_equal(joined.rates["zero_scale"], [1, 0, np.nan, np.nan])


def test_a_users_own_distribution_is_checked_too():
    class Backwards(Distribution):
        cdf = mixture = None

        def quantile(self, probabilities):
            return -np.array([probabilities])

    with pytest.raises(InputError, match="must not lie above the upper"):
        Estimates(ONE, Backwards()).check(1)


def test_an_error_is_placed_in_the_users_file_and_only_the_named_function_is_blamed():
    def in_numpy():
        np.average([1.0], weights=[0.0])

    with pytest.raises(InputError, match=r"at .*test_running.py, line"), blamed("it", in_numpy):
        in_numpy()
    with pytest.raises(ZeroDivisionError), blamed("it", mean):
        in_numpy()


def test_details_leave_out_only_what_is_none_by_default():
    @dataclass(frozen=True)
    class Own(Details):
        needed: float | None
        given: float | None = None
        absent: float | None = None

    assert Own(None, 2.0).entries() == {"needed": None, "given": 2.0}
    for rows, listed in ((200, True), (201, False)):
        result = compare(Measurements(range(rows), 1.0), "pmm/wald").answer
        assert ("weights" in result.details) == listed


def test_a_warning_of_failures_points_at_the_caller():
    with pytest.warns(MethodWarning) as caught:
        compare_many({"a": TABLE, "b": TABLE.select([0, 1, 2])}, method(fragile))
    assert caught[0].filename == __file__


def test_the_trials_are_spread_from_the_first_data_set_to_the_last():
    assert spread(3) == [0, 1, 2]
    assert spread(191) == list(range(0, 191, 10))


def test_without_uncertainties_an_answer_is_doubted_by_the_values_alone(recwarn):
    def answering(estimate):
        def compute(workspace):
            return Estimates.wald(workspace.batch.standardise([estimate]), ONE)

        compare(Measurements([-2.0, 0.0, 8.0]), method(compute, needs_uncertainties=False))

    answering(79)
    assert not recwarn
    with pytest.warns(MethodWarning, match="far outside the values"):
        answering(81)


def test_a_weighted_sum_takes_the_errors_as_quoted_unless_told_otherwise():
    def compute(workspace):
        explanation = Explanation.of(WeightedSum(np.array([0.5, 0.5])))
        return Estimates.wald(workspace.batch.values.mean(1), ONE, explain=lambda: explanation)

    found = key_comparison(Measurements([0, 1], [0.3, 0.4]), method(compute))
    assert [row.expanded for row in found.degrees] == pytest.approx([0.5, 0.5])


def test_layers_of_methods_come_off_the_registry_in_any_order():
    before = methods_available()
    first, second = method(mean), method(fragile)
    with ExitStack() as outer, ExitStack() as inner:
        outer.enter_context(temporarily([first]))
        inner.enter_context(temporarily([second]))
        assert resolve("own") == (second,)
        with pytest.raises(InputError, match="two different methods are named 'own/wald'"):
            resolve([first, "own"])
        outer.close()
        assert resolve(" OWN/wald,,own") == (second,)
    assert methods_available() == before == resolve("all")
    with pytest.raises(InputError, match="no method was named"):
        resolve(",")
    with pytest.raises(InputError, match="estimator/interval in lower case"):
        register(replace(first, name="Own"))
