"""The published and peer figures of the methods of particle physics, and what users are told."""

import re
from pathlib import Path

import numpy as np
import pytest
from fields.evaluator_tables import asymmetric, only
from scipy import integrate

import klmodels
from klcli.main import main
from klmodels import Component, InputError, Measurements
from validation import compare
from validation.methods.blue import Pulls, Sources, scan_correlations
from validation.methods.details import Modes

SHARED = Path(__file__).parents[3] / "shared"
# The six results in the PDG's average of the charged kaon's mass, in MeV.
KAON = Measurements(
    [493.691, 493.657, 493.670, 493.640, 493.636, 493.696], [0.04, 0.02, 0.029, 0.054, 0.011, 0.007]
)
POSTERIORS = "bayes-sivia,bayes-jeffreys,bayes-sceptical"


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip("the table is others' data, and is not kept in this project")
    return SHARED / name


def test_the_lhc_top_mass():
    """ATLAS-CONF-2013-102; the further digits are those of a peer program."""
    path = shared("reference/fields/lhc_top_2013.csv")
    correlations = shared("reference/fields/lhc_top_2013_correlations.csv")
    table = klmodels.read(path, uncertainty_column="rest", component_correlations=correlations)
    result = only(table, "gls/internal")
    assert (result.estimate, result.se) == pytest.approx((173.288795, 0.946354), abs=5e-7)
    assert (round(result.details["chi_square"], 1), result.details["dof"]) == (1.8, 4)
    weights = [row["weight"] for row in result.details["weights"]]
    assert weights == pytest.approx([0.226696, 0.036638, 0.604732, -0.081769, 0.213703], abs=5e-7)
    record = result.record(Sources)
    assert (record.statistical, record.systematic) == pytest.approx((0.23, 0.92), abs=5e-3)
    sizes = {source.name: round(source.uncertainty, 4) for source in record.sources}
    assert [sizes[name] for name in ("bJES", "CR", "Rad")] == [0.4352, 0.4311, 0.3201]


@pytest.mark.parametrize(
    ("form", "expected"),
    [("variance", (2.7540, 0.2860, 0.2630)), ("sigma", (2.7578, 0.2930, 0.2719))],
)
def test_barlows_three_results(form, expected):
    """The example in Barlow's "Asymmetric statistical errors"."""
    result = only(asymmetric([1.9, 2.4, 3.1], [0.5, 0.8, 0.4], [0.7, 0.6, 0.5]), f"barlow/{form}")
    found = (result.estimate, result.details["plus"], result.details["minus"])
    assert found == pytest.approx(expected, abs=5e-5)
    assert (result.high - result.estimate, result.estimate - result.low) == pytest.approx(
        expected[1:], abs=1e-4
    )


@pytest.mark.parametrize(
    ("third", "epsilon", "estimate", "bartlett", "interval", "half_digit"),
    [
        (10, 0.2, 10, 1.0565, (9.3424, 10.6576), 5e-5),
        (20, 0.2, 10.748, 1.0617, (9.975, 11.535), 5e-4),
        (20, 0.5, 10.198, 1.3311, (9.258, 11.178), 5e-4),
    ],
)
def test_errors_on_errors(third, epsilon, estimate, bartlett, interval, half_digit):
    """Figures that the package gvm-combinations confirms."""
    errors = [Component("stat", 1.0), Component("syst", 1.0)]
    table = Measurements([8, 9, third, 11, 12], components=errors)
    result = only(table, "gvm/profile", error_on_error=epsilon)
    found = (result.estimate, result.low, result.high)
    assert found == pytest.approx((estimate, *interval), abs=half_digit)
    assert result.details["bartlett"] == pytest.approx(bartlett, abs=5e-5)
    assert result.details["uncertain_errors"] == ["syst"]


@pytest.mark.parametrize(
    ("prior", "expected"), [("jeffreys", (6.6742396, 0.0000975)), ("sivia", (6.6742434, 0.0000783))]
)
def test_the_constant_of_gravitation(prior, expected):
    """Trassinelli and Maxton's average of CODATA 2018's data, and their package's."""
    details = only(shared("inputs/G_codata2018.csv"), f"bayes-{prior}/exact").details
    assert (float(details["mode"]), details["curvature_error"]) == pytest.approx(expected, abs=5e-8)


def test_the_sceptical_kaon_mass():
    """D'Agostini, arXiv:2001.03466. His SD is 0.01608; the whole posterior's is 0.01609."""
    result = only(KAON, "bayes-sceptical/exact", level=0.95)
    mean = float(result.details["mean"])
    assert (mean, result.estimate, result.low) == pytest.approx(
        (493.6678, 493.6666, 493.6394), abs=5e-5
    )
    assert result.high == pytest.approx(493.696, abs=5e-4)

    def moment(power):
        def integrand(shift):
            pulls = (KAON.values - mean - shift) / KAON.uncertainties
            return shift**power * np.prod((0.6 + pulls**2 / 2) ** -1.8)

        return integrate.quad(integrand, -1, 1, points=KAON.values - mean, epsabs=0)[0]

    assert result.se == pytest.approx(np.sqrt(moment(2) / moment(0)), rel=1e-7)
    assert round(result.se, 4) == round(0.01608, 4)


def test_all_three_posteriors_say_that_the_kaon_mass_has_two_modes():
    for result in compare(KAON, POSTERIORS):
        low, high = result.record(Modes).modes
        assert 493.65 < low.location < 493.67 < high.location < 493.70
        assert low.probability + high.probability == pytest.approx(1)
        assert "two modes" in result.warnings[0]
    for result in compare(Measurements([1.0, 1.3, 0.8, 1.1], 0.3), POSTERIORS):
        assert (result.record(Modes), result.warnings) == (None, ())


def test_a_modes_probability_is_that_of_its_basin():
    table = Measurements([0.0, 8.0], [1.0, 1.2])
    grid = np.linspace(-300, 300, 600_001)
    density = np.prod(
        (0.6 + ((grid[:, None] - table.values) / table.uncertainties) ** 2 / 2) ** -1.8, 1
    )
    between = (grid > 1) & (grid < 7)
    trough = grid[between][density[between].argmin()]
    first = only(table, "bayes-sceptical/exact").record(Modes).modes[0]
    assert first.probability == pytest.approx(
        density[grid < trough].sum() / density.sum(), abs=1e-4
    )


def test_jeffreys_needs_four_rows_for_a_variance():
    three, four = (only(Measurements(range(n), 1.0), "bayes-jeffreys/exact") for n in (3, 4))
    assert (three.status, three.se, three.details["mean"]) == ("ok", None, None)
    assert "no variance" in three.warnings[0]
    assert four.se > 0


def peelle(own_is_relative, norm_is_relative):
    own = Component("own", [0.15, 0.10], relative=own_is_relative)
    norm = Component("norm", [0.3, 0.2], shared="all", relative=norm_is_relative)
    return Measurements([1.5, 1.0], components=[own, norm])


def test_iterating_cures_peelles_puzzle():
    marked, unmarked = (only(peelle(flag, flag), "gls/iterative") for flag in (True, False))
    for result in (marked, unmarked):
        assert (result.estimate, result.se) == pytest.approx((1.25, 1.25 * np.sqrt(0.005 + 0.04)))
    assert marked.warnings == ()
    assert "taken as proportional" in unmarked.warnings[0]


def test_only_the_errors_marked_relative_are_rescaled():
    # A shared fraction of one common value cancels from the weights.
    weights = np.array([0.15, 0.10]) ** -2
    mean = np.average([1.5, 1.0], weights=weights)
    result = only(peelle(False, True), "gls/iterative")
    assert (result.estimate, result.se**2) == pytest.approx(
        (mean, 1 / weights.sum() + (0.2 * mean) ** 2)
    )
    assert result.details["rescaled"] == ["norm"]


def test_iterative_blue_is_a_fixed_point_without_correlations():
    values, fixed, fraction = np.array([4.0, 6.0, 9.0]), np.array([1, 0.2, 0.5]), [0.05, 0.3, 0.1]
    errors = [Component("fixed", fixed), Component("scale", values * fraction, relative=True)]
    estimate = only(Measurements(values, components=errors), "gls/iterative").estimate
    weights = 1 / (fixed**2 + (estimate * np.array(fraction)) ** 2)
    assert estimate == pytest.approx(np.average(values, weights=weights), rel=1e-9)


@pytest.mark.parametrize(
    ("table", "method", "status", "reason"),
    [
        (Measurements([-1, 2], 1.0), "gls/iterative", "unresolved", "one sign"),
        (Measurements([1, 2], 1.0, log=True), "gls/iterative", "not-applicable", "logarithms"),
        (asymmetric([1, 2], [0, 1], [1, 1]), "barlow/sigma", "unresolved", "zero on one side"),
        (
            asymmetric([0, 10], [2, 1], [1, 2]),
            "barlow/variance",
            "unresolved",
            "'2' is positive only above 8.0, and that of '1' only below 2.0",
        ),
        (asymmetric([0, 0.1], 1, 9), "barlow/sigma", "withheld", "no upper end"),
        (Measurements([1, 1e20], 1.0), "gvm/profile", "unresolved", "double precision"),
    ],
)
def test_a_missing_answer_has_its_reason(table, method, status, reason):
    result = only(table, method, level=0.99)
    assert result.status == status
    assert reason in result.reason


def test_a_second_peak_of_a_likelihood_is_named_and_the_interval_spans_it():
    result = only(Measurements([0, 0.1, 20, 20.2], 1.0), "gvm/profile")
    assert result.estimate == pytest.approx(0.05, abs=1.0)
    assert float(result.details["other_peaks"][0]) == pytest.approx(20.1, abs=1.0)
    assert "another peak" in result.warnings[0]
    assert result.high > 19


@pytest.fixture
def two_experiments():
    errors = [
        Component("stat", [0.3, 0.5, 0.4, 0.6]),
        Component("scale", [0.5, 0.9, 0.3, 0.4], shared=(1, 0.5)),
        Component("model", [0.2, 0.1, 0.6, 0.3], shared=0.8),
    ]
    return Measurements([10.0, 11.2, 9.6, 10.5], components=errors, groups="aabb")


def test_sources_and_pulls_follow_from_the_covariance(two_experiments):
    result = only(two_experiments, "gls/internal")
    weights = np.array([row["weight"] for row in result.details["weights"]])
    record, model = result.record(Sources), weights * [0.2, 0.1, 0.6, 0.3]
    assert sum(source.uncertainty**2 for source in record.sources) == pytest.approx(result.se**2)
    assert record.sources[2].uncertainty ** 2 == pytest.approx(
        0.8 * model.sum() ** 2 + 0.2 * model @ model
    )
    assert record.statistical == pytest.approx(np.linalg.norm(weights * [0.3, 0.5, 0.4, 0.6]))
    residual = np.eye(4) - weights
    spread = np.sqrt(np.diag(residual @ two_experiments.covariance @ residual.T))
    pulls = [row.pull for row in result.record(Pulls).pulls]
    assert pulls == pytest.approx(residual @ two_experiments.values / spread)


def test_the_scan_is_blue_with_the_correlations_changed(two_experiments):
    together, scale, _ = scan_correlations(two_experiments).correlation_scan
    assert (together.source, scale.source) == (None, "scale")
    cases = [
        (together.points[0], two_experiments.share("scale", 0).share("model", 0)),
        (scale.points[2], two_experiments.share("scale", (0.5, 0.25))),
        (scale.points[4], two_experiments),
        (scale.points[6], two_experiments.share("scale", (1, 0.75))),
        (together.points[8], two_experiments.share("scale").share("model")),
    ]
    for point, table in cases:
        direct = only(table, "gls/internal")
        assert (float(point.estimate), point.se) == pytest.approx((direct.estimate, direct.se))


def test_a_matrix_is_scanned_as_a_whole_and_has_no_sources(two_experiments):
    plain = two_experiments.share("scale", 0).share("model", 0)
    table = plain.replace(correlation=two_experiments.correlation)
    assert only(table, "gls/internal").record(Sources) is None
    (whole,) = scan_correlations(table).correlation_scan
    ends = [only(each, "gls/internal").se for each in (plain, table)]
    assert [whole.points[0].se, whole.points[-1].se] == pytest.approx(ends)
    with pytest.raises(InputError, match="limited to 500 rows"):
        scan_correlations(Measurements(range(501), 1.0))


def test_iterative_blue_warns_of_a_second_resting_point():
    errors = [Component("fixed", [0, 2]), Component("scale", [0.05, 0], relative=True)]
    result = only(Measurements([1, 100], components=errors), "gls/iterative")
    low, _, high = np.sort(np.roots([1, -100, 1600, -1600]))
    assert result.estimate == pytest.approx(low)
    assert f"settles at {high:.2f} instead" in result.warnings[0]


def test_the_manuals_example_prints_what_the_manual_shows(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/particle.md").read_text(encoding="utf-8")
    mass, sources, commands, shown = re.findall(r"^```\w+\n(.*?)^```", page, flags=re.S | re.M)
    monkeypatch.chdir(tmp_path)
    Path("mass.csv").write_text(mass)
    Path("sources.csv").write_text(sources)
    for command in commands.splitlines():
        with pytest.raises(SystemExit) as ending:
            main(command.split()[1:])
        assert ending.value.code == 0
    assert " ".join(shown.split()) in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("epsilon", [1e-200, 1e200])
def test_an_error_on_error_that_cannot_be_squared_is_refused(epsilon):
    with pytest.raises(InputError, match="error_on_error is a fraction"):
        compare(Measurements([1, 2], 1.0), "gvm", error_on_error=epsilon)
