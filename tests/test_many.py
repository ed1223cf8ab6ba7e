import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from klmodels import Component, Doubt, InputError, Measurements
from klmodels.tables.shapes import DATASETS
from validation import Estimates, Method, compare
from validation.comparison.many import _batches, compare_many
from validation.methods.sharing import batched


def assorted_tables():
    """Pairs or more of each kind, so that every kind shares a batch."""
    rng, tables = np.random.default_rng(4), {}
    for copy in range(2):
        for rows in (2, 5):
            errors = 10 ** rng.uniform(-1, 0.5, rows)
            values = 10 ** (3 * copy) + rng.standard_t(2, rows)
            tables[f"plain {rows} {copy}"] = Measurements(values, errors)
        tables |= {
            f"bare {copy}": Measurements(values),
            f"grouped {copy}": Measurements(values, errors, groups=["aabbc", "xyxyx"][copy]),
            f"dof {copy}": Measurements(values, errors, dof=[3, 9, None, 4, 20]),
            f"correlated {copy}": Measurements(values, errors, correlation=0.6 * np.eye(5) + 0.4),
            f"sides {copy}": Measurements(values, components=[Component("e", errors, 2 * errors)]),
            f"excluded {copy}": Measurements(values, errors, included=[1, 0, 0, 1, 0]),
        }
    return tables | {"tied": Measurements([3, 3, 3, 3, 4], 0.5)}


def flattened(item, path=""):
    if not isinstance(item, dict | list | tuple):
        return {path: item if item is None or isinstance(item, str) else float(item)}
    pairs = item.items() if isinstance(item, dict) else enumerate(item)
    return {k: v for key, each in pairs for k, v in flattened(each, f"{path}/{key}").items()}


def test_each_quantity_gets_what_it_would_get_alone():
    tables, methods = assorted_tables(), "default,gls,pm/wald"
    many = compare_many(tables, methods, replicates=100)
    assert list(many) == list(tables)
    assert not many.errors
    for name, table in tables.items():
        alone = flattened(compare(table, methods, replicates=100).to_dict())
        expected = {
            path: pytest.approx(item, rel=1e-7) if isinstance(item, float) else item
            for path, item in alone.items()
        }
        assert flattened(many[name].to_dict()) == expected, name


def test_replicates_are_not_kept_but_come_back_the_same():
    tables = {"a": Measurements([1, 2, 4, 8], 1.0), "b": Measurements([3, 1, 9, 4], 2.0)}
    options = {"replicates": 5000, "tolerance": 0.1, "seed": 3}
    many = pickle.loads(pickle.dumps(compare_many(tables, "mfv/hpb", **options)))
    assert len(pickle.dumps(many)) < 5000 * 8
    alone = compare(tables["b"], "mfv/hpb", **options)
    assert_array_equal(many["b"]["mfv/hpb"].artifact.locations, alone["mfv/hpb"].artifact.locations)


def test_tables_share_the_work_and_a_bad_one_stops_nothing(tmp_path):
    sizes = []

    def first_row(batch):
        sizes.append(len(batch))
        if (batch.locations(batch.values) == 13).any():
            raise ZeroDivisionError("unlucky")
        return batch.values[:, 0], batch.uncertainties[:, 0]

    method = Method(
        "first/quoted", "confidence", "", lambda w: Estimates.wald(*batched(w, "row", first_row))
    )
    tables = {k: Measurements([k, 20, 30], 1.0) for k in range(4)} | {
        "unlucky": Measurements([13, 14], 1.0),
        "its neighbour": Measurements([15, 16], 1.0),
        "unread": InputError("line 3: no value"),
        "missing": tmp_path / "missing.csv",
        "one row": {"value": [1.0], "uncertainty": [0.1]},
    }
    steps = []
    with pytest.warns(RuntimeWarning, match=r"(?s)failed on 1 of.*tables\['unlucky'\].*unlucky"):
        many = compare_many(tables, [method], progress=lambda *step: steps.append(step))
    # The unlucky table fails with its neighbour and alone, and the method then works on another.
    assert sizes == [4, 2, 1, 1, 1]
    assert steps[-1] == ("quantities", 9, 9)
    frame = many.to_frame().set_index("quantity")
    assert frame.estimate.dropna().to_dict() == {0: 0, 1: 1, 2: 2, 3: 3, "its neighbour": 15}
    assert list(many.errors) == ["unread", "missing", "one row"]
    assert frame.status["unlucky"] == "unresolved"
    assert "raised ZeroDivisionError: unlucky" in frame.reason["unlucky"]
    broken = compare_many({"unlucky": tables["unlucky"]}, [method])
    assert "first/quoted raised ZeroDivisionError at" in str(broken["unlucky"])
    documents = many.to_dict()["quantities"]
    assert [each["name"] for each in documents] == list(map(str, tables))
    assert documents[6]["error"] == "line 3: no value"


def test_the_tidy_table_keeps_the_methods_warnings():
    frame = compare_many({"q": Measurements([1, 1.01], 1.0)}, "dl").to_frame().set_index("method")
    assert "agree so well" in frame.warnings["dl/hksj"]
    assert "agree so well" not in frame.warnings["dl/wald"]
    assert "say little" in frame.warnings["dl/wald"]


def test_quantities_are_ranked_by_their_trouble():
    tables = {
        "calm": Measurements([0, 0.5], 1.0),
        "three sigma": Measurements([0, 3 * 2**0.5], 1.0),
        "doubted": Measurements([0, 0.5], 1.0, doubts=[Doubt("is 0,5 a decimal?")]),
        "five sigma": Measurements([0, 5 * 2**0.5], 1.0),
    }
    ranked = compare_many(tables, "weighted/internal").ranked()
    assert [each.name for each in ranked] == ["doubted", "five sigma", "three sigma", "calm"]
    assert [each.score for each in ranked[1:3]] == pytest.approx([5, 3])
    assert not ranked[-1].reasons


def test_groups_that_disagree_raise_a_quantitys_rank():
    # Each group's mean has an error of 1 / sqrt(2), so their difference has an error of 1.
    tables = {"q": Measurements([0, 0, 3, 3], 1.0, groups="aabb")}
    (concern,) = compare_many(tables, "weighted/internal").ranked()
    assert concern.score == pytest.approx(3)
    assert concern.reasons[0] == "the groups disagree at 3.0 sigma"


def test_methods_that_disagree_count_in_units_of_their_error():
    # The mean is 4, with a t interval of one degree of freedom; the weighted mean is 1.6.
    tables = {"q": Measurements([0, 8], [50, 100])}
    (concern,) = compare_many(tables, "mean/t,weighted/internal", level=0.5).ranked()
    errors = 4 * stats.t.ppf(0.75, 1) / stats.norm.ppf(0.75), 2000**0.5
    assert concern.score == pytest.approx(2.4 / np.mean(errors))


def test_a_sign_of_trouble_is_worded_from_two_sigma_on():
    tables = {sigmas: Measurements([0, sigmas * 2**0.5], 1.0) for sigmas in (1.9, 2.1)}
    reasons = [each.reasons for each in compare_many(tables, "weighted/internal").ranked()]
    assert reasons == [("the scatter exceeds the uncertainties at 2.1 sigma",), ()]
    (concern,) = compare_many({"bare": Measurements([0, 1])}, "dl/wald").ranked()
    assert (concern.urgent, concern.reasons) == (True, ("no method gave an interval",))


def test_a_batch_is_shared_only_up_to_a_number_of_rows_and_of_tables():
    short, long = Measurements([1, 2], 1.0), Measurements(np.arange(10_001), 1.0)
    most = DATASETS[-1]
    tables = dict.fromkeys(range(most + 1), short) | {"a": long, "b": long}
    assert [len(names) for names in _batches(tables)] == [most, 1, 1, 1]


def test_a_quantity_without_an_interval_has_no_disagreement():
    assert compare_many({"bare": Measurements([0, 1])}, "dl/wald").ranked()[0].score == 0


def test_a_long_list_of_quantities_is_cut_short_in_print_and_a_slip_in_a_name_is_met():
    many = compare_many({f"q{k:02}": InputError("unread") for k in range(41)}, "dl/wald")
    lines = repr(many).splitlines()
    assert len(lines) == 1 + 40 + 1 and "q20" not in repr(many) and "q40" in lines[-1]
    with pytest.raises(KeyError, match="did you mean 'q07'"):
        many["q07x"]
