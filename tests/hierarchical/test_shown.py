"""The numbers that a posterior prints and draws are its own."""

import numpy as np
import pytest
from scipy import stats

import hierarchical
from klmodels import Batch, Measurements
from validation import ModelPosterior


@pytest.fixture(scope="module")
def known():
    """With tau held at zero the consensus is N(120, 5^2), and so is each study's true value."""
    table = Measurements(
        [100, 120, 125, 135, 200], 10.0, labels="abcde", included=[True] * 4 + [False], unit="s"
    )
    return hierarchical.integrate(table, tau_prior="half-normal:1e-5")


def bars(container):
    """The two ends of each horizontal error bar."""
    return np.array(container.lines[2][0].get_segments())[:, :, 0]


def test_the_summary_is_rounded_to_its_intervals(known):
    title, _, mu, _, priors = repr(known).splitlines()
    assert title == "bayes-normal: 4 studies, by quadrature; medians and 68.27% intervals"
    assert mu.split() == ["mu", "120.0", "115.0", "125.0"]
    assert priors == "priors: mu flat; tau half-normal(1e-05 s)"
    assert known.summary(0.95).loc["mu", "high"] == pytest.approx(stats.norm.ppf(0.975, 120, 5))
    assert (known.sd, known.scale) == pytest.approx(
        (5, stats.halfnorm.median(scale=1e-5)), rel=1e-3
    )


def test_the_histogram_is_a_density(known):
    ax = hierarchical.plot_posterior(known)
    density, edges, _ = ax.patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(0.99, abs=1e-3)
    assert ax.lines[0].get_xdata()[0] == pytest.approx(120, abs=4 * 1.25 * 5 / 100)
    assert (ax.get_xlabel(), ax.get_title("left")) == ("consensus (s)", "bayes-normal")


def test_shrinkage_is_drawn_beside_the_quoted_errors(known):
    ax = hierarchical.plot_shrinkage(known)
    quoted, true = map(bars, ax.containers)
    assert quoted == pytest.approx(np.add.outer([100, 120, 125, 135], [-10, 10]))
    assert true == pytest.approx(np.tile([115, 125], (4, 1)), abs=4 * 1.5 * 5 / 100)
    assert ax.get_xlim() == pytest.approx((88, 147))


def test_equivalence_is_drawn_with_the_row_left_out_apart(known):
    included, left_out = map(bars, hierarchical.plot_equivalence(known).containers)
    half = stats.norm.ppf(0.975) * np.hypot(10, 5)
    assert included == pytest.approx(np.add.outer([-20, 0, 5, 15], [-half, half]))
    assert left_out == pytest.approx(np.add.outer([80], [-half, half]))


def test_the_check_marks_the_tables_own_statistic(known):
    ax = hierarchical.plot_predictive_check(known)
    assert (ax.lines[0].get_xdata()[0], ax.get_xscale()) == (pytest.approx(6.5), "log")
    assert ax.patches[0].get_data()[0].sum() == pytest.approx(0.996, abs=1e-3)
    skew = hierarchical.plot_predictive_check(known, statistic="skew of pulls")
    assert skew.get_xscale() == "linear"


def test_the_export_is_in_the_tables_units(known):
    built = known.to_arviz()
    mu = built["posterior"]["mu"].values[..., None]
    expected = stats.norm.logpdf([100, 120, 125, 135], mu, 10)
    assert built["log_likelihood"]["value"].values == pytest.approx(expected)
    assert built["constant_data"]["uncertainty"].values.tolist() == [10] * 4


def test_results_show_themselves_in_a_notebook(known):
    assert "<td>120</td>" in known.fitted._repr_html_()
    assert "<td>6.5</td>" in known.predictive_check()._repr_html_()
    assert "<td>80</td>" in known.equivalence_records()[-1]._repr_html_()
    batch = Batch.from_arrays([[0.0, 1.0, 2.0, 7.0]], 1.0)
    assert "<td>1.5</td>" in hierarchical.exact_posterior(batch, "half-normal:1e-6")._repr_html_()


def test_the_histogram_is_shaded_over_its_interval_and_reaches_past_it(known):
    for level, reach in ((0.9, 0.99), (0.998, 0.998)):
        ax = hierarchical.plot_posterior(known, site="tau", level=level)
        edges, band = ax.patches[0].get_data()[1], ax.patches[1]
        ends = [edges[0], band.get_x(), band.get_x() + band.get_width(), edges[-1]]
        below = [np.mean(known.draws("tau") < end) for end in ends]
        assert below == pytest.approx(0.5 + np.array([-reach, -level, level, reach]) / 2, abs=2e-4)
        assert (band.get_label(), ax.get_xlabel()) == (
            f"{level:.1%} interval".replace(".0", ""),
            "tau (s)",
        )


def test_each_study_has_its_own_line_with_the_first_on_top(known):
    ax = hierarchical.plot_shrinkage(known, level=0.9)
    quoted, true = (each.lines[0].get_ydata().astype(float) for each in ax.containers)
    assert (quoted + true) / 2 == pytest.approx(ax.get_yticks()) and np.all(true - quoted < 0.5)
    assert np.all(quoted < true) and ax.containers[1].get_label() == "true value, 90%"
    bottom, top = ax.get_ylim()
    assert -1 < top < quoted[0] and true[-1] < bottom < 4
    ax = hierarchical.plot_equivalence(known)
    assert ax.lines[0].get_xdata()[0] == 0 and ax.containers[1].lines[0].get_ydata() == [4]


def test_a_long_table_gets_a_taller_figure_and_fewer_labels():
    labels = ["x" * 30, "b", "The first twenty lettXXers and the last"] + [
        str(k) for k in range(58)
    ]
    posterior = hierarchical.integrate(Measurements(np.arange(61) % 3, 1.0, labels=labels))
    ax = hierarchical.plot_equivalence(posterior)
    shown = [each.get_text() for each in ax.get_yticklabels()]
    assert shown == ["x" * 30, "The first twenty let… the last", *labels[4::2]]
    assert ax.get_yticks().tolist() == list(range(0, 61, 2))
    assert 0.26 < ax.figure.get_figheight() / 60 < 0.28 and len(ax.containers) == 1


@pytest.mark.parametrize(
    ("centre", "error", "shown"),
    [
        (5.0, 0.02, ["5.0000", "4.9900", "5.0100"]),
        (5e-9, 2e-11, ["5.0000e-09", "4.9900e-09", "5.0100e-09"]),
        (1e-11, 2.2e-11, ["1.00e-11", "-1.00e-12", "2.10e-11"]),
        (5e6, 2e4, ["5.0000e+06", "4.9900e+06", "5.0100e+06"]),
        (5000.0, 200.0, ["5000", "4900", "5100"]),
    ],
)
def test_the_summary_keeps_three_digits_of_its_interval_in_any_unit(centre, error, shown):
    table = Measurements([centre] * 4, error)
    posterior = hierarchical.integrate(table, tau_prior=f"half-normal:{error / 1e6}")
    assert repr(posterior).splitlines()[2].split()[1:] == shown


@pytest.mark.parametrize(("centre", "relative"), [(2**35, False), (2**36, True)])
def test_an_origin_is_taken_off_when_float64_blurs_the_interval(centre, relative):
    """The quartiles are 1.08 apart, and floats here are 0.8e-5 or 1.5e-5 apart."""
    table = Measurements([centre + 1] * 4, 1.6)
    posterior = hierarchical.integrate(table, tau_prior="half-normal:1e-6")
    assert posterior.origin == (centre + 1 if relative else 0)
    assert posterior.located(0.0) == (0 if relative else centre + 1)


def test_a_users_model_shows_its_scalars_and_thins_long_traces():
    draws = np.random.default_rng(0).normal(size=(2, 1001))
    sites = {"rows": np.ones((2, 1001, 3))} | dict.fromkeys("abcde", draws + 9) | {"mu": draws}
    posterior = ModelPosterior("m/nuts", "mu", sites, {}, {}, {}, "x", (), "s", 0, "", ())
    assert (
        "<p>m/nuts: 2 chains of 1,001 draws of rows, a, b, c, d, e, mu</p>"
        in posterior._repr_html_()
    )
    assert "of mu, a, b, c, d, shaded" in posterior.caption
    assert f"<td>{draws.std(ddof=1):.10g}</td>" in posterior._repr_html_()
    left, right, *others = posterior.figure(0.9).axes
    assert [ax.get_xlabel() for ax in (left, *others[::2])] == ["mu (s)", *"abcd"]
    steps, heights = right.lines[1].get_data()
    assert steps[:2].tolist() == [0, 3] and heights.tolist() == draws[1, steps].tolist()
    (density, edges, _), (_, shaded, _) = (patch.get_data() for patch in left.patches)
    assert density @ np.diff(edges) == pytest.approx(0.996, abs=2e-3)
    assert shaded[[0, -1]] == pytest.approx(np.quantile(draws, [0.05, 0.95]))
    edges = posterior.figure(0.996).axes[0].patches[0].get_data()[1]
    assert edges[[0, -1]] == pytest.approx(np.quantile(draws, [0.001, 0.999]))


def test_a_wide_table_keeps_a_margin_in_proportion_to_its_range():
    table = Measurements([1000.0, 1100.0, 1200.0], 0.01)
    ax = hierarchical.plot_shrinkage(hierarchical.integrate(table))
    assert ax.get_xlim() == pytest.approx((990, 1210), abs=0.02)


def test_a_statistic_of_zero_is_shown_on_a_linear_axis_and_a_small_one_is_not():
    same, near = (
        hierarchical.plot_predictive_check(hierarchical.integrate(Measurements([1, 1, last], 1.0)))
        for last in (1.0, 1.5)
    )
    assert (same.get_xscale(), near.get_xscale()) == ("linear", "log")
    assert [len(ax.patches[0].get_data()[0]) for ax in (same, near)] == [40, 40]


def test_the_look_of_the_figures(known):
    """A pin of today's sizes: bands lie behind and have no edge, and markers are small."""
    ax = hierarchical.plot_posterior(known)
    histogram, band = ax.patches
    assert ax.figure.get_size_inches().tolist() == [6.5, 3.5] and len(histogram.get_data()[0]) == 50
    assert (band.get_alpha(), band.get_linewidth(), band.get_zorder()) == (0.15, 0, 0)
    ax = hierarchical.plot_shrinkage(known)
    (band,), points = ax.patches, ax.containers[0].lines[0]
    assert (band.get_alpha(), band.get_linewidth()) == (0.2, 0)
    assert (points.get_markersize(), points.get_linewidth()) == (3.5, 1.2)
    ax = hierarchical.plot_equivalence(known)
    assert (ax.lines[0].get_linewidth(), ax.containers[0].lines[0].get_markersize()) == (0.8, 4)
    assert ax.get_ylim() == pytest.approx((4.6, -0.6))
