"""The numbers that a posterior prints and draws are its own."""

import numpy as np
import pytest
from scipy import stats

import hierarchical
from klmodels import Batch, Measurements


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
