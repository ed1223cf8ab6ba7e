"""The paper's estimators as methods: what each declares, and what becomes of its replicates."""

import numpy as np
import pytest

from klmodels import Batch, InputError, Measurements
from klmodels.kernels.state import Solution, Status
from validation import Settings, Workspace, compare, estimator_methods
from validation.methods import paper
from validation.methods.registry import resolve

TABLE = Measurements([1, 2, 4, 8, 9], 1.0)


def declaring(field, methods=paper.METHODS):
    return {method.name for method in methods if getattr(method, field)}


def named(*parts):
    return {method.name for method in paper.METHODS if set(parts) & set(method.name.split("/"))}


def test_what_the_papers_methods_declare():
    assert declaring("resamples") == named("bootstrap", "hpb")
    assert declaring("uses_both_sides") == named("hpb")
    assert declaring("needs_uncertainties") == named("weighted", "hpb")
    assert declaring("scale_is_factor") == named("weighted")
    assert declaring("on_device") == named("bootstrap", "hpb", "ideal", "sandwich")
    assert {m.name for m in paper.METHODS if m.kind == "descriptive"} == declaring("resamples")
    assert named("t", "ideal") == {"mean/t", "logistic/ideal"}


def test_a_users_estimator_is_resampled_and_sees_no_padding():
    methods = estimator_methods("own", np.mean)
    assert declaring("resamples", methods) == {"own/bootstrap", "own/hpb"}
    assert not declaring("handles_mask", methods)
    for arguments in ((3, np.mean), ("", np.mean), ("own/x", np.mean), ("own", "mean")):
        with pytest.raises(InputError, match="takes a name without '/' and then a function"):
            estimator_methods(*arguments)


@pytest.fixture
def statuses(monkeypatch):
    """The endings of 101 replicates, which lie evenly from 0 to 100 in the table's units."""
    codes = np.full((1, 101), Status.CONVERGED)

    def given(batch, estimators, design, **options):
        locations = batch.standardise(np.arange(101.0)[:, None]).T
        return [Solution(locations, np.ones(codes.shape), codes, np.ones_like(codes))]

    monkeypatch.setattr(paper, "resample_batch", given)
    return codes


def test_one_unresolved_replicate_withholds_the_range_and_one_at_zero_scale_does_not(statuses):
    statuses[0, :3] = Status.ZERO_SCALE
    result = compare(TABLE, "mean/bootstrap", replicates=101, level=0.5).answer
    assert (result.low, result.high, result.details["zero_scale"]) == pytest.approx((25, 75, 3))
    assert "conditional_low" not in result.details

    statuses[0, -1] = Status.ITERATION_CAP
    result = compare(TABLE, "mean/bootstrap", replicates=101, level=0.5).answer
    assert (result.status, result.low, result.details["unresolved"]) == ("withheld", None, 1)
    rest = [float(result.details[f"conditional_{end}"]) for end in ("low", "high")]
    assert rest == pytest.approx([24.75, 74.25])
    workspace = Workspace(Batch.from_table(TABLE), Settings(replicates=101))
    rates = resolve("mean/bootstrap")[0].run(workspace).rates
    found = [rates[f"replicates_{name}"].item() for name in ("zero_scale", "unresolved")]
    assert found == pytest.approx([3 / 101, 1 / 101])


@pytest.mark.parametrize("precision", [32, 64])
def test_a_wide_table_is_doubted_in_32_bits_only(statuses, precision):
    table = Measurements([1, 2, 4, 8, 1e6], 1.0)
    result = compare(table, "mean/bootstrap", replicates=101, precision=precision).answer
    assert any("32-bit" in text for text in result.warnings) == (precision == 32)


def test_a_fit_that_will_be_resampled_is_planned_for_all_its_replicates(statuses, monkeypatch):
    jobs, fit = [], paper.estimators.fit_batch

    def noting(*arguments):
        jobs.append(arguments[-1])
        return fit(*arguments[:-1])

    monkeypatch.setattr(paper.estimators, "fit_batch", noting)
    for methods in ("mean/t", "mean/t,mean/hpb"):
        compare(TABLE, methods, replicates=101)
    assert jobs == [0, 101]


def test_estimators_share_their_replicates_without_uncertainties_too(statuses, monkeypatch):
    passes, given = [], paper.resample_batch

    def noting(batch, estimators, design, **options):
        passes.append(estimators)
        return given(batch, estimators, design) * len(estimators)

    monkeypatch.setattr(paper, "resample_batch", noting)
    methods = "mean/bootstrap,weighted/bootstrap,median/bootstrap"
    compare(Measurements(TABLE.values), methods, replicates=101)
    assert passes == [["mean", "median"]]
