"""What a calibration's plots and verdict show, for ranks that are made by hand."""

from dataclasses import replace

import numpy as np
import pytest

from klmodels.figures import style
from validation.sbc import Calibration, Ranks, plot_contraction, plot_families, plot_quantity
from validation.sbc.figures import overview
from validation.sbc.uniformity import band

EVEN = Ranks.of("mu", np.arange(200))
LOW = Ranks.of("low", np.arange(200) // 2)


def run(*quantities, comparisons=(), alpha=0.01):
    return Calibration("it", 200, alpha, quantities, comparisons, 0, {})


def edges(axes):
    """The lower and upper edge of the band, at the middle rank."""
    x, y = axes.collections[0].get_paths()[0].vertices.T
    return y[np.isclose(x, 0.5)].min(), y[np.isclose(x, 0.5)].max()


def test_the_line_is_the_ecdf_less_the_uniform_in_the_band_of_all_quantities():
    even, low = (plot_quantity(run(EVEN, LOW), name) for name in ("mu", "low"))
    x, y = low.lines[0].get_data()
    assert x == pytest.approx(np.arange(201) / 200)
    assert y == pytest.approx(np.minimum(x, 1 - x))
    assert even.lines[0].get_ydata() == pytest.approx(0)
    assert edges(low) == pytest.approx([end[99] / 200 - 0.5 for end in band(200, 200, 0.005)])
    assert (low.get_title(), low.lines[0].get_color()) == ("low: fails", style.VERMILION)
    assert (even.get_title(), even.get_xlim()) == ("mu", (0, 1))


def test_the_families_have_the_band_of_one_method_and_count_what_is_missing():
    none = Ranks.of("none", np.full(200, -1))
    axes = plot_families(run(EVEN, LOW, comparisons=(LOW, none), alpha=0.05))
    labels = ["95% band for one method", "it", "low", "none (200 without an interval)"]
    assert axes.get_legend_handles_labels()[1] == labels
    assert edges(axes) == pytest.approx([end[99] / 200 - 0.5 for end in band(200, 200, 0.05)])
    assert np.isnan(axes.lines[2].get_ydata()[1:-1]).all()
    assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == 3


def test_points_beyond_the_contraction_plot_are_crosses_at_its_edge():
    z, x = np.array([1, -9.9, 11, -11, 0, np.nan]), np.array([0.5, -0.9, 0, 0, -1.1, 0])
    axes = plot_contraction(run(replace(EVEN, z_scores=z, contractions=x)), "mu")
    dots, crosses = (each.get_offsets().tolist() for each in axes.collections)
    assert (dots, crosses) == ([[0.5, 1], [-0.9, -9.9]], [[0, 10], [0, -10], [-1, 0]])
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-1.05, 1.05, -10.5, 10.5))
    plain = plot_contraction(run(replace(EVEN, z_scores=z[:1], contractions=x[:1])), "mu")
    assert (*plain.get_xlim(), *plain.get_ylim()) == pytest.approx((-0.05, 1.05, -4, 4))
    (stripe,) = plain.patches
    corners = stripe.get_patch_transform().transform(stripe.get_path().vertices)
    assert (set(corners[:, 1]), plain.lines[0].get_xdata()[0]) == ({-2, 2}, 0)


def test_the_overview_keeps_the_worst_sixteen_in_their_order():
    evens = [replace(EVEN, name=f"q{k}") for k in range(16)]
    tilted = Ranks.of("tilted", np.append(np.arange(195), [0] * 5))
    unranked = replace(EVEN, name="unranked", failed=1)
    figure = overview(run(*evens, tilted, unranked), contraction=True)
    titles = [*(f"q{k}" for k in range(14)), "tilted", "unranked"]
    assert [axes.get_title() for axes in figure.axes] == titles
    assert figure.axes[0].get_gridspec().get_geometry() == (4, 4)


@pytest.mark.parametrize(("count", "ending"), [(8, "q7)."), (9, "q7, ...).")])
def test_a_verdict_names_eight_failures(count, ending):
    result = run(EVEN, *(replace(LOW, name=f"q{k}") for k in range(count)))
    assert f"{count} of {count + 1} test quantities" in result.verdict
    assert result.verdict.endswith(ending)


def test_a_quantity_fails_at_alpha_over_their_number_and_a_comparison_at_alpha():
    tilted = Ranks.of("tilted", np.append(np.arange(194), [0] * 6))
    p = tilted.p_value
    for factor, uniform in ((0.9, [1, 1, 1]), (1.9, [1, 1, 0]), (2.1, [1, 0, 0])):
        result = run(EVEN, tilted, comparisons=(tilted,), alpha=factor * p)
        assert result.to_frame()["uniform"].tolist() == uniform


def test_the_record_of_ranks():
    record = Ranks.of("x", np.array([4, 5, 31, 32, 167, 168, 194, 195, -1])).record()
    assert [record[key] for key in ("usable", "failed", "coverage_68")] == [8, 1, 0.25]
    assert record["coverage_95"] == 0.75
    assert record["coverage_95_mcse"] == pytest.approx((0.75 * 0.25 / 8) ** 0.5)
    nothing = Ranks.of("x", np.array([-1]))
    assert nothing.coverage(0.68) == (None, None) and nothing.p_value is None
    assert "failed" in nothing._repr_html_()
