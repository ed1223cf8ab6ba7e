"""What a scenario and a specification accept, and the tables that they stand for."""

import pickle
from functools import partial

import numpy as np
import pytest

from klmodels import Component, InputError, Measurements
from validation import Scenario, simulate, simulated_table
from validation.simulation.specification import specification


def scenarios(**entry):
    return specification({"scenario": {"name": "a"} | entry}).scenarios


# Release 0.2.0 drew these, so its folders can be continued only while they stay.
@pytest.mark.parametrize(
    ("fields", "value", "pooled"),
    [
        ({"size": 4, "uncertainties": "log-uniform", "errors": "skewed"}, -0.25636206, 3.45569741),
        ({"size": 2000, "outlier": 5.0, "contamination": 0.1}, 1.96413615, -8.92228778),
        ({"size": 60_000, "between": 1.0}, 1.27522164, 1.53445155),
    ],
)
def test_the_tables_are_those_of_earlier_releases(fields, value, pooled):
    scenario = Scenario("a", **fields)
    one, long = scenario.simulate(3, 51, 1), scenario.pooled(3, 2, 6)
    found = one.locations(one.values)[0, 1], long.locations(long.values)[1, 5]
    assert found == pytest.approx((value, pooled), abs=1e-8)
    assert one.streams.tolist() == [1756872310]


@pytest.mark.parametrize(
    ("name", "lowest", "highest"),
    [
        ("between", 0, 1e100),
        ("shared", 0, 1e100),
        ("contamination", 0, 1),
        ("correlation", 0, 0.999),
        ("asymmetry", -0.99, 0.99),
        ("outlier", -1e100, 1e100),
    ],
)
def test_a_number_is_refused_just_outside_its_range(name, lowest, highest):
    make = partial(Scenario, "a", size=4, groups=2)
    for inside in (lowest, highest):
        assert getattr(make(**{name: inside}), name) == inside
    for outside in (1.0001 * lowest - 1e-9, 1.0001 * highest, True, "1", np.nan):
        with pytest.raises(InputError, match=f"{name} must be"):
            make(**{name: outside})


CORRELATED = Measurements([1, 2], 1.0, groups="aa", correlation=[[1, 0.5], [0.5, 1]])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"size": 1}, "the size"),
        ({"size": 3, "n": 3}, "give the sizes once"),
        ({"size": 3, "between": []}, "between is empty"),
        ({"uncertainties": []}, "uncertainties is empty"),
        ({"size": 3, "ratio": 2}, "ratio belongs to"),
        ({"size": 3, "groups": 4}, "number of groups"),
        ({"size": 3, "groups": 0}, "number of groups"),
        ({"size": 3, "shared": 1}, "act within groups"),
        ({"size": 3, "correlation": 0.5}, "act within groups"),
        ({"size": 50_000, "groups": 1, "correlation": 0.5}, "size of a correlated table"),
        ({"uncertainties": CORRELATED, "correlation": 0.1}, "correlations of its own"),
        ({"uncertainties": [1, 2], "size": 3}, "the size is 3, but there are 2"),
        ({"uncertainties": Measurements([1, 2])}, "needs its uncertainties"),
        ({"uncertainties": [None]}, "must be a list, a table or a pattern"),
        ({"uncertainties": "absent.csv"}, r"(?<!pattern ')absent\.csv"),
        ({"uncertainties": "example:neutron", "reading": 2}, "reading is a table"),
        ({"size": 3, "reading": {"coverage_factor": 2}}, "come from a file"),
        ({"size": 3, "generator": "own.txt:f"}, "named as 'file.py:function'"),
        ({"size": 3, "generator": "absent.py:f"}, "cannot load the generator file"),
    ],
)
def test_a_scenario_that_makes_no_sense_is_refused(entry, message):
    with pytest.raises(InputError, match=f"scenario 'a': .*{message}"):
        scenarios(**entry)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"datasets": 1}, "datasets"),
        ({"chunk": 0}, "chunk"),
        ({"levels": []}, "levels is empty"),
        ({"scenario": []}, "there is no"),
        ({"scenario": [3]}, "each scenario is a table"),
        ({"plugins": [3]}, "plugins lists files"),
    ],
)
def test_a_study_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        specification({"scenario": {"size": 2}} | keys)


def test_the_smallest_study_and_the_range_of_its_tables():
    spec = {"datasets": 2, "chunk": 1, "methods": "mean/t", "scenario": Scenario("a", size=2)}
    assert simulate(spec).summary["usable"].tolist() == [2, 2]
    assert [len(simulated_table(spec, "a", k)) for k in (0, 1)] == [2, 2]
    for beyond in (-1, 2):
        with pytest.raises(InputError, match="the data set's number"):
            simulated_table(spec, "a", beyond)
    with pytest.raises(InputError, match="the generator must be a function"):
        Scenario("a", size=2, generator="own.py:f")


def test_a_grid_names_only_what_varies():
    found = scenarios(size=[3], errors=["normal", "cauchy"], between=[0.5, 1], generator=np.hypot)
    assert [each.name for each in found][1:3] == [
        "a [normal, between=1]",
        "a [cauchy, between=0.5]",
    ]
    found = scenarios(size=3, generator=[np.hypot, np.add])
    assert [each.name for each in found] == ["a [generator=hypot]", "a [generator=add]"]


def test_files_are_read_beside_the_specification_with_its_options(tmp_path):
    (tmp_path / "t.csv").write_text("label,value,uncertainty\nA,1,2\nB,5,4\n")
    (tmp_path / "r.csv").write_text(",A,B\nA,1,0.3\nB,0.3,1\n")
    (tmp_path / "g.py").write_text("def twice(rng, u):\n    return 2 * u\n")
    (tmp_path / "s.toml").write_text(
        '[[scenario]]\nuncertainties = "t.csv"\ngenerator = "g.py:twice"\n'
        'reading = { coverage_factor = 2, correlation = "r.csv" }\n'
    )
    (scenario,) = pickle.loads(pickle.dumps(specification(tmp_path / "s.toml").scenarios))
    table = scenario.measurements(1, 0)
    assert (table.values.tolist(), table.uncertainties.tolist()) == ([5, 7], [1, 2])
    assert table.correlation[0, 1] == 0.3
    with pytest.raises(InputError, match="cannot read"):
        specification(tmp_path / "absent.toml")


def test_parameters_are_described_in_the_types_of_json():
    given = {"a": np.array([1.0, np.inf]), "b": (None, "x", np.int8(2)), "c": {}}
    described = Scenario("a", size=2, generator=np.hypot, parameters=given).describe()
    assert described["parameters"] == {"a": [1.0, "inf"], "b": [None, "x", 2], "c": "dict"}


def test_asymmetric_errors_have_the_tables_own_sides_if_it_has_any():
    table = Measurements([0, 0], components=[Component("u", [1, 2], [3, 2])])
    own = Scenario("a", table, errors="asymmetric").measurements(1, 0)
    assert (own.minus.tolist(), own.plus.tolist()) == ([1, 2], [3, 2])
    made = Scenario("a", [1, 2], errors="asymmetric", asymmetry=0.25).measurements(1, 0)
    assert (made.minus.tolist(), made.plus.tolist()) == ([0.75, 1.5], [1.25, 2.5])


def test_faults_are_sized_in_each_rows_uncertainty_and_groups_repeat_in_long_tables():
    def errors(**fields):
        return Scenario("a", [2, 4, 8], generator=lambda rng, u: u, **fields).arrays(1, 0, 30)[0]

    assert (
        errors(contamination=1, contamination_scale=3, contamination_shift=2) == [10, 20, 40]
    ).all()
    assert (np.sort(errors(outlier=5) / [2, 4, 8]) == [1, 1, 6]).all()
    assert Scenario("a", size=3, groups=2).pooled(1, 1, 7).groups.tolist() == [0, 1, 0, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("dof", "note"), [(2, "no variance"), (2.1, "no fourth"), (4, "no fourth"), (4.1, "^$")]
)
def test_the_note_on_moments_follows_the_degrees_of_freedom(dof, note):
    scenario = {"size": 3, "errors": "student", "dof": dof}
    summary = simulate({"datasets": 4, "methods": "mean/t", "scenario": scenario}).summary
    assert summary["note"].str.contains(note).all()
    assert summary["bias"].isna().all() == (dof == 2)


@pytest.mark.parametrize(
    ("fields", "symmetric"),
    [
        ({"contamination": 0.1}, True),
        ({"contamination_shift": 2}, True),
        ({"contamination": 0.1, "contamination_shift": 2}, False),
        ({"outlier": 2}, False),
        ({"errors": "asymmetric"}, False),
        ({"generator": np.hypot}, False),
    ],
)
def test_a_scenario_is_symmetric_unless_something_shifts_its_errors(fields, symmetric):
    assert Scenario("a", size=2, **fields).symmetric == symmetric


def test_the_smallest_correlated_scenario_with_cauchy_errors():
    scenario = Scenario("a", size=2, groups=1, correlation=0.5, errors="cauchy")
    assert (scenario.measurements(1, 0).groups, scenario.tail_dof) == (("group 1",) * 2, 1)
    assert np.diff(scenario.simulate(1, 0, 3).streams).tolist() == [1, 1]
    assert [each.name for each in specification({"scenario": [{"size": 2}] * 2}).scenarios] == [
        "scenario 1",
        "scenario 2",
    ]
