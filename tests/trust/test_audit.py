import json
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from klcli.main import app
from klmodels import InputError, Measurements
from validation import Estimates, Method, Scenario, audit, calibrate, compare, verify_calibration
from validation.trust import calibration
from validation.trust.auditing import _verdict
from validation.trust.levels import needed_level

SMALL = Measurements([1, 2, 4, 8, 9], [0.5, 1, 1, 1, 2])


def true_sd(table, between):
    leverage = table.uncertainties**-2 / np.sum(table.uncertainties**-2)
    return np.sqrt(np.sum(leverage**2 * (table.uncertainties**2 + between**2)))


def test_audited_coverage_matches_the_closed_form(neutron):
    result = audit(neutron, "weighted/internal")
    rows = result.summary.set_index("world")
    for scenario in (world.scenario for world in result.worlds[:5]):
        ratio = true_sd(neutron, 0) / true_sd(neutron, scenario.between) / scenario.underquoted
        row = rows.loc[scenario.name]
        assert abs(row.coverage - (2 * stats.norm.cdf(ratio) - 1)) < 4 * row.coverage_mcse
    assert "Coverage of the 68.27% intervals" in result._repr_html_()
    assert repr(result) == result.verdicts["weighted/internal"]
    assert result.to_frame().equals(result.summary)
    assert result.worlds[4].scenario.underquoted == pytest.approx(1.909, abs=5e-4)
    assert (
        "too seldom, and least in the world 'group-offsets'" in result.verdicts["weighted/internal"]
    )


def test_the_audit_keeps_the_tables_correlations():
    table = SMALL.replace(correlation=0.3 * np.eye(5) + 0.7)
    coverage = audit(table, "gls/internal,weighted/internal").by_world("coverage")["quoted"]
    assert abs(coverage["gls/internal"] - 0.6827) < 4 * 0.0147
    assert coverage["weighted/internal"] < 0.6


def test_the_command_gives_strict_json_and_a_page(tmp_path):
    flags = ["--methods", "weighted/hc0,bayes-grouped/nuts", "--datasets", "50", "--format", "json"]
    asked = ["audit", "-", *flags, "--report", str(tmp_path / "audit.html")]
    rows = "value,uncertainty\n1,1\n2,1\n4,1\n8,1\n9,2\n"
    printed = CliRunner().invoke(app, asked, input=rows).stdout
    document = json.loads(printed, parse_constant=pytest.fail)
    first, never = document["results"][:2]
    assert (first["world"], first["method"]) == ("quoted", "weighted/hc0")
    assert first["coverage_mcse"] == pytest.approx(
        np.sqrt(first["coverage"] * (1 - first["coverage"]) / 50)
    )
    assert (document["schema"], document["n"]) == (1, 5) and 2 < document["truth"] < 8
    assert document["verdicts"]["bayes-grouped/nuts"].startswith("The 68.27% bayes-grouped/nuts")
    assert "never available" in document["verdicts"]["bayes-grouped/nuts"]
    assert (never["usable"], never["coverage"]) == (0, None)
    assert "shared by all studies" in (tmp_path / "audit.html").read_text(encoding="utf-8")


def test_an_audit_needs_uncertainties():
    with pytest.raises(InputError, match="needs its uncertainties"):
        audit(Measurements([1, 2, 3]))


def test_the_calibrated_range_has_the_width_that_theory_asks(neutron):
    plain = compare(neutron, "weighted/internal")
    original, row = calibrate(plain, "underquoted", datasets=4000)
    assert original is plain.results[0]
    assert row.method == "weighted/internal-calibrated"
    wanted = 2 * stats.norm.cdf(1.9089) - 1
    assert abs(row.details["nominal_level"] - wanted) < 4 * row.details["nominal_level_mcse"]
    half_width = stats.norm.ppf((1 + row.details["nominal_level"]) / 2) * original.se
    assert row.high - row.estimate == pytest.approx(half_width)


def test_the_worst_world_is_the_one_that_needs_the_widest_range():
    row = calibrate(compare(SMALL, "weighted/hc0"), datasets=500).results[1]
    quoted = calibrate(compare(SMALL, "weighted/hc0"), "quoted", datasets=500).results[1]
    assert row.details["world"].startswith("between")
    assert row.low < quoted.low


def test_no_level_makes_a_bootstrap_of_five_rows_cover_99_percent():
    # All five values lie on one side of the truth once in 16 times.
    comparison = compare(SMALL, "mean/bootstrap", level=0.99, replicates=200)
    row = calibrate(comparison, "quoted", replicates=200).results[1]
    assert (row.status, row.low) == ("withheld", None)
    assert "no level reaches 99%" in row.details["reason"]
    # There are enough data sets for twenty to lie outside the interval.
    assert row.details["datasets"] == 2000


def test_the_whole_procedure_covers_fresh_tables():
    truth = Scenario("fresh", SMALL.uncertainties.tolist())
    row = verify_calibration(truth, "weighted/hc0", "quoted", tables=400, datasets=50).iloc[0]
    assert abs(row.coverage - 0.6827) < 4 * row.coverage_mcse
    assert row.median_calibrated_width > row.median_plain_width > 0
    assert (row.withheld, row.tables) == (0, 400) and row.median_nominal_level > 0.6827
    assert row.plain_coverage < 0.6827 - 4 * row.plain_coverage_mcse


@pytest.mark.parametrize(
    ("lowest", "usable", "width", "ending"),
    [
        (
            0.801,
            100,
            5.9,
            "covers 80-100% here: never short by more than three Monte Carlo errors.",
        ),
        (0.799, 100, 5.9, "too seldom, and least in the world 'wild-rows'."),
        (0.9, 98, 5.9, "missing for up to 2.0% of tables, which count as misses."),
        (0.9, 100, 8.0, "The wild rows make it 4 times as wide."),
    ],
)
def test_a_verdict_turns_at_three_monte_carlo_errors(lowest, usable, width, ending):
    # At the level 0.9, three errors of 81 data sets are 0.1.
    columns = {
        "world": ["quoted", "wild-rows"],
        "coverage_all": [1, lowest],
        "width": [0.2, width / 10],
    }
    rows = pd.DataFrame(columns | {"datasets": 81, "usable": [81, 0.81 * usable]})
    assert _verdict("m", rows, 0.9).endswith(ending)
    assert "more than it claims" in _verdict("m", rows, 0.5)


def test_the_calibrated_level_is_the_conformal_order_statistic():
    needed = np.arange(1, 20) / 20
    pit = (1 + needed * (-1) ** np.arange(19)) / 2
    assert needed_level(pit, 0.78)[::2] == pytest.approx((0.8, 1))
    assert needed_level(pit, 0.94)[0] == pytest.approx(0.95)
    assert needed_level(pit, 0.96) == (None, None, 1)
    failed = np.where(needed > 0.72, np.nan, pit)
    assert needed_level(failed, 0.69)[::2] == pytest.approx((0.7, 14 / 19))
    assert needed_level(failed, 0.71) == (None, None, 14 / 19)


def test_chunks_side_by_side_give_the_audit_of_one_thread():
    options = {"datasets": 30, "replicates": 40}
    methods = "weighted/birge,weighted/hpb,bayes-normal/exact"
    alone, together = (audit(SMALL, methods, threads=n, **options).summary for n in (1, 2))
    pd.testing.assert_frame_equal(alone, together)


def test_a_users_method_is_audited_in_the_callers_thread():
    threads = set()

    def first(workspace):
        threads.add(threading.current_thread())
        return Estimates.wald(workspace.batch.values[:, 0], workspace.batch.uncertainties[:, 0])

    audit(SMALL, [Method("first/quoted", "confidence", "", first)], datasets=4, threads=2)
    assert threads == {threading.current_thread()}


def first_row(factor=1.0, **rest):
    def compute(workspace):
        batch = workspace.batch
        return Estimates.wald(batch.values[:, 0], factor * batch.uncertainties[:, 0], **rest)

    return Method("first/quoted", "confidence", "", compute)


def test_a_level_needs_enough_data_sets_to_leave_one_outside():
    comparison = compare(SMALL, [first_row()], level=0.75)
    with pytest.raises(InputError, match=r"calibrate a 0\.75 range .* from 4 "):
        calibrate(comparison, "quoted", datasets=3)
    row = calibrate(comparison, "quoted", datasets=4).results[1]
    level = 100 * row.details["nominal_level"]
    assert f"nominal level {level:.6g}%, to cover 75% if the quoted errors are right" in row.summary
    assert calibrate(comparison, "quoted").results[1].details["datasets"] == 1000


def test_where_no_level_will_do_the_worst_world_is_the_one_that_reaches_least():
    row = calibrate(compare(SMALL, [first_row(0.1)]), datasets=200).results[1]
    assert (row.status, row.details["world"]) == ("withheld", "between-high")


def test_a_method_without_an_interval_keeps_its_own_reason():
    plain, row = calibrate(compare(SMALL, [first_row(np.nan)]), "quoted", datasets=20)
    assert (row.status, row.reason) == (plain.status, plain.reason)


def test_a_verification_counts_a_withheld_range_as_a_miss_and_gives_the_widths():
    truth = Scenario("fresh", [1.0, 2.0], truth=50)
    row = verify_calibration(truth, [first_row(0.001)], "quoted", tables=2, datasets=10).iloc[0]
    assert row[["coverage", "withheld"]].tolist() == [0, 1]
    assert row.median_plain_width == pytest.approx(0.002, rel=1e-3)
    with pytest.raises(InputError, match="tables"):
        verify_calibration(truth, "mean/t", tables=1)


def test_each_verified_table_is_calibrated_with_a_seed_of_its_own(monkeypatch):
    seeds, steps = [], []

    def levels(table, methods, settings, *_):
        seeds.append(settings.seed)
        return {"first/quoted": SimpleNamespace(record=SimpleNamespace(nominal_level=0.95))}

    monkeypatch.setattr(calibration, "simulated_levels", levels)
    options = {"tables": 3, "seed": 2**31 - 4, "progress": lambda *step: steps.append(step[1:])}
    row = verify_calibration(Scenario("fresh", [1.0, 2.0]), [first_row()], **options).iloc[0]
    # Two apart, since HPB draws from the seed after the bootstrap's.
    assert (seeds, steps) == ([2**31 - 2, 0, 2], [(1, 3), (2, 3), (3, 3)])
    assert (row.median_nominal_level, row.median_calibrated_width) == pytest.approx((0.95, 3.91993))
