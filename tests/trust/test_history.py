import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from klmodels import InputError, Measurements
from klmodels.readers import pdg_source
from validation import Estimates, Method, Scenario, Settings, calibrate, compare, verify_calibration
from validation.backtesting.record_format import RECORDED_LEVELS, read_entry
from validation.backtesting.track_record import FIELDS, track_record
from validation.methods.registry import resolve

SMALL = Measurements([1, 2, 4, 8, 9], [0.5, 1, 1, 1, 2])
(BIRGE,) = resolve("weighted/birge")
MINE = replace(BIRGE, name="mine/birge")


def test_the_stored_record_agrees_with_an_independent_pilot():
    # A NumPy script's figures for two rows, on 452 cases of the 2026 edition.
    for method, pilot in (("weighted/birge", [59, 87, 94]), ("mfv/hpb", [63, 87, 95])):
        for level, percent in zip((0.6827, 0.95, 0.9973), pilot, strict=True):
            record = track_record(method, 2, level)
            assert abs(record.held - percent / 100) < 0.005 + record.held_se


def test_the_lookup_needs_neither_pandas_nor_the_pdg():
    code = (
        "import sys; sys.modules.update(pdg=None, pandas=None)\n"
        "from validation.backtesting.track_record import track_record\n"
        "print(track_record('dl/wald', 3))"
    )
    assert "held the later value" in subprocess.check_output(
        [sys.executable, "-c", code], text=True
    )


def test_a_record_is_only_for_the_method_that_earned_it():
    assert track_record(BIRGE, 5) == track_record("weighted/birge", 500)
    assert track_record(BIRGE, 4).size == "3-4 rows"
    assert track_record(replace(BIRGE, compute=lambda workspace: None), 5) is None
    other_prior = Settings(tau_prior="half-normal")
    assert track_record("bayes-normal/exact", 5, settings=other_prior) is None
    assert track_record(BIRGE, 5, settings=other_prior) is not None
    assert track_record(BIRGE, 5, 0.9999) is track_record(BIRGE, 5, 0.249) is None
    assert track_record(BIRGE, 5, 0.25).level == 0.25
    assert track_record("tree/nist", 2) is track_record("tree/nist", 2, field="trials") is None
    assert track_record("lwm/wald", 5, settings=Settings(lwm_level=0.95)) is None


def test_levels_between_those_recorded_are_interpolated_in_the_normal_score():
    scores = stats.norm.ppf((1 + np.array(RECORDED_LEVELS)) / 2)
    kept = {"cases": 1000, "failed": 0, "most_rows": 2, "held_out": False, "held": 100 * scores}
    kept |= {"held_se": scores, "nominal_z": [*(1.5 * scores[:-2]), None, None]}
    entry = {"2 rows": kept | {"nominal_z_se": scores}}
    record, z = read_entry("it", entry, 2, 0.92), stats.norm.ppf(0.96)
    assert (record.held, record.nominal_level) == pytest.approx(
        (z / 10, 2 * stats.norm.cdf(1.5 * z) - 1)
    )
    assert read_entry("it", entry, 2, 0.975).nominal_level is not None
    assert read_entry("it", entry, 2, 0.98).nominal_level is None


def test_the_range_is_the_methods_own_at_the_level_that_history_supports():
    plain, row = calibrate(compare(SMALL, "weighted/birge"), "history")
    record = track_record(BIRGE, 5)
    assert row.high - row.estimate == pytest.approx(
        stats.norm.ppf((1 + record.nominal_level) / 2) * plain.se
    )
    assert (row.details["world"], row.details["datasets"]) == ("history", record.cases)
    assert row.warnings == (FIELDS["particle"].caveat,)


@pytest.mark.parametrize(
    ("method", "options", "reason"),
    [
        ("weighted/birge", {"level": 0.9973}, "too few to calibrate 99.73%: it takes 1,852"),
        ("weighted/birge", {"level": 0.9999}, "only for levels from 25% to 99.73%"),
        ("weighted/hc0", {"level": 0.95, "rows": 2}, "no level reaches 95% on real tables of 2"),
        ("bayes-normal/exact", {"tau_prior": "half-cauchy:5"}, "in this table's units"),
    ],
)
def test_a_range_that_history_does_not_support_is_withheld(method, options, reason):
    settings = {name: value for name, value in options.items() if name != "rows"}
    table = SMALL.select(slice(options.get("rows")))
    row = calibrate(compare(table, method, **settings), "history").results[1]
    assert (row.status, row.low) == ("withheld", None)
    assert reason in row.reason and "cannot serve other" not in row.reason
    assert not row.warnings and (row.details["datasets"] == 0) == ("real tables" not in row.reason)


def test_an_unregistered_method_is_scored_afresh_and_agrees_with_the_stored_record():
    pytest.importorskip("pdg")
    _, _, stored, fresh = calibrate(compare(SMALL, [BIRGE, MINE]), "history")
    assert fresh.method == "mine/birge-calibrated"
    assert fresh.high == pytest.approx(stored.high)


def test_without_the_extra_an_unregistered_method_is_told_what_it_needs(monkeypatch):
    monkeypatch.setattr(pdg_source, "find_spec", lambda name: None)
    pdg_source.credit.cache_clear()
    _, _, stored, fresh = calibrate(compare(SMALL, [BIRGE, MINE]), "history")
    assert (stored.status, fresh.status) == ("ok", "withheld")
    assert "need the pdg extra" in fresh.reason


def test_calibrating_twice_gives_each_row_one_name():
    once = calibrate(compare(SMALL, [MINE]), "quoted", datasets=50)
    again = calibrate(once, "quoted", methods="mine/birge", datasets=60)
    assert [row.details.get("datasets") for row in again] == [None, 60]
    other = calibrate(again, "outlier", datasets=50)
    assert [row.method.removeprefix("mine/birge") for row in other] == [
        "",
        "-calibrated",
        "-calibrated-outlier",
    ]
    with pytest.raises(InputError, match="leave out the number of data sets"):
        calibrate(once, "history", datasets=50)


def test_a_verification_does_not_depend_on_where_the_truth_lies():
    found = [
        verify_calibration(
            Scenario("fresh", [1, 1, 2], truth=truth), [BIRGE], "quoted", tables=6, datasets=20
        )
        for truth in (0.0, 880.0)
    ]
    assert found[0]["coverage"].item() == found[1]["coverage"].item() > 0


@pytest.mark.parametrize("world", ["quoted", "history"])
@pytest.mark.parametrize("change", [{"shift": 0.01}, {"se": 1.01}, {"se": np.nan}])
def test_a_method_that_was_edited_after_the_comparison_is_refused(world, change):
    now = {"shift": 0.0, "se": 1.0}

    def compute(workspace):
        batch = workspace.batch
        return Estimates.wald(
            batch.values.mean(1) + now["shift"] / batch.unit, now["se"] / batch.unit
        )

    clock = Measurements([f"429228004229873.00{k}" for k in (1, 2, 4)], 1.0)
    options = {"datasets": 20} if world == "quoted" else {"field": "trials"}
    comparison = compare(clock, [Method("mine/wald", "confidence", "", compute)])
    now["se"] += 1e-5
    assert len(calibrate(comparison, world, **options).results) == 2
    now.update(change)
    with pytest.raises(InputError, match=r"mine/wald now gives another result .* compare again"):
        calibrate(comparison, world, **options)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_an_edit_is_measured_in_widths_of_the_interval(unit):
    se = [1.0]

    def compute(workspace):
        return Estimates.wald(np.zeros(1), se[0] * workspace.batch.uncertainties[:, 0])

    table = Measurements([0, 3 * unit], unit)
    comparison = compare(table, [Method("mine/wald", "confidence", "", compute)])
    se[0] = 1.0009
    assert len(calibrate(comparison, "history", field="trials").results) == 2
    se[0] = 1.0011
    with pytest.raises(InputError, match="so it has changed"):
        calibrate(comparison, "history", field="trials")


def test_a_namesake_does_not_calibrate_a_stored_comparison():
    (internal,) = resolve("weighted/internal")
    mine = pickle.loads(pickle.dumps(compare(SMALL, [replace(internal, name="weighted/birge")])))
    with pytest.raises(InputError, match="weighted/birge now gives another result"):
        calibrate(mine, "history")
    built_in = pickle.loads(pickle.dumps(compare(SMALL, "weighted/birge")))
    assert calibrate(built_in, "history").results[1].status == "ok"


def test_an_unseeded_samplers_noise_is_no_edit():
    rng, centre = np.random.default_rng(0), [0.0]

    def compute(workspace):
        return Estimates.from_draws(rng.normal(centre[0], size=(len(workspace.batch), 1000)))

    comparison = compare(SMALL, [Method("mine/draws", "credible", "", compute)])
    assert len(calibrate(comparison, "quoted", datasets=20).results) == 2
    centre[0] = 1.0
    with pytest.raises(InputError, match="so it has changed"):
        calibrate(comparison, "quoted", datasets=20)
